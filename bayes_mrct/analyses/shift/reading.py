"""From a trial and an endpoint to the arrays of the covariate-shift method."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from bayes_mrct.analyses.shift.patients import Patients, allocation_differs, tertiles
from bayes_mrct.analyses.shift.pseudo import pseudo_observations, restricted_mean
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial, limits
from bayes_mrct.endpoints import Binary, Continuous
from bayes_mrct.endpoints.regression import Reading
from bayes_mrct.endpoints.survival import TimeToEvent
from bayes_mrct.errors import DataWarning, InputError, listing

Supported = Continuous | Binary | TimeToEvent
#: An arm of a region that has fewer patients than this does not set the default horizon.
_LEAST_FOR_HORIZON = 20
#: A curve has truly fallen to zero only if this many of its last patients all had the event.
_LAST_EVENTS = 5


@dataclass(frozen=True)
class Sample:
    """The patients, with the names that a result needs.

    ``levels`` is by modifier. ``sizes`` is by region, and counts those left out for having one arm.
    """

    patients: Patients
    rows: Rows
    arms: tuple[str, str]
    measure: str
    horizon: float | None
    levels: dict[str, tuple[str, ...]]
    sizes: Array


@dataclass(frozen=True)
class _Outcome:
    """One value a patient, each from the given row, and the terms in which to compare them."""

    values: Array
    row: Array
    measure: str
    sign: int
    null: float
    horizon: float | None = None


def read_sample(
    trial: Trial,
    endpoint: Supported,
    modifiers: tuple[str, ...],
    categorical: tuple[str, ...],
    horizon: float | None,
) -> Sample:
    """Check the columns, and turn the endpoint into one number a patient."""
    reading = _read(trial, endpoint, modifiers)
    rows, design = reading.rows, reading.design
    two_arms = design.totals().min(axis=1) > 0
    if two_arms.sum() < 2:
        raise InputError(
            f"{rows.source}: covariate shift needs at least two regions that have both arms. "
            "Check the region and arm columns, or join regions with `pooling`."
        )
    if lone := listing(np.array(rows.regions)[~two_arms]):
        rows.notes.append(DataWarning(f"Covariate shift leaves out {lone}, with one arm only."))
    used = two_arms[design.region]
    if isinstance(endpoint, TimeToEvent):
        outcome = _survival(endpoint, reading, used, horizon)
    elif isinstance(endpoint, Binary):
        outcome = _binary(endpoint, reading, used)
    else:
        values, scale = rows.numeric(endpoint.outcome), reading.scale
        measure = f"difference in mean {endpoint.outcome}"
        outcome = _Outcome(values, np.arange(len(rows)), measure, scale.sign, scale.null)
    sizes = design.totals(np.bincount(outcome.row)).astype(int)
    values, row = outcome.values[used[outcome.row]], outcome.row[used[outcome.row]]
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"{rows.source}: every patient has the same outcome, so the {outcome.measure} is "
            "zero everywhere. Check the endpoint's columns and their coding."
        )

    if strays := sorted({*map(rows.resolve, categorical)} - {*map(rows.resolve, modifiers)}):
        raise InputError(f"`categorical` names {listing(map(repr, strays))}, not a modifier.")
    coded = {rows.resolve(name) for name in (*categorical, *endpoint.categorical)}
    found = [_levels(rows, name, rows.resolve(name) in coded, row) for name in modifiers]
    levels = np.column_stack([codes for codes, _ in found])
    limits.check_shape("The modifiers' levels", len(levels), sum(len(n) for _, n in found))

    if stratified := allocation_differs(sizes[two_arms]):
        rows.notes.append(
            DataWarning(
                "The share of treated patients differs between regions by more than chance, so "
                "arms are compared within regions, and regions are weighed by their size."
            )
        )
    region, treated = design.region[row].astype(np.intp), design.treated[row]
    # A fixed order keeps the order of the rows from reaching the bootstrap or a learner.
    order = np.lexsort([values, *levels.T, treated, region])
    patients = Patients(
        outcome=values[order],
        region=region[order],
        treated=treated[order],
        levels=levels[order],
        n_regions=design.n_regions,
        sign=outcome.sign,
        null=outcome.null,
        stratified=stratified,
    )
    names = {modifier: names for modifier, (_, names) in zip(modifiers, found, strict=True)}
    return Sample(
        patients, rows, reading.arms, outcome.measure, outcome.horizon, names, sizes.sum(axis=1)
    )


def _read(trial: Trial, endpoint: Supported, modifiers: tuple[str, ...]) -> Reading:
    if isinstance(endpoint, TimeToEvent):
        columns = endpoint._columns
    elif isinstance(endpoint, Binary):
        columns = [c for c in (endpoint.outcome, endpoint.events, endpoint.total) if c is not None]
    else:
        columns = [endpoint.outcome]
    counted = isinstance(endpoint, Binary) and endpoint.outcome is None
    view = trial.select([], repeated=True)
    taken = [view.resolve(column) for column in (*columns, *modifiers)]
    for modifier in modifiers:
        if taken.count(view.resolve(modifier)) > 1:
            raise InputError(
                f"The modifier {modifier!r} is named twice, or is the endpoint itself. "
                "Remove it from modifiers."
            )
        if view.resolve(modifier) in (view.resolve(trial.options[key]) for key in _keys(trial)):
            raise InputError(f"{modifier!r} gives the region or the arm, so it is no modifier.")
    plain = replace(endpoint, covariates=(), categorical=())
    return plain._read(trial, [*columns, *modifiers], anchored=False, repeated=counted)


def _keys(trial: Trial) -> list[str]:
    return ["region"] if trial.control is None else ["region", "arm"]


def _levels(rows: Rows, name: str, coded: bool, row: Array) -> tuple[Array, tuple[str, ...]]:
    """Each patient's level of a modifier, and the levels' names."""
    # Taken apart from the regions, since a level may well coincide with one.
    column = rows.take(slice(None)).covariates([name], False, [name] * coded)
    if column.is_dummy.any():
        codes, names = rows.labels(name)
        return codes[row].astype(np.intp), names
    values = column.matrix[row, 0]
    codes, cuts = tertiles(values)
    if len(np.unique(values)) == len(cuts) + 1:
        return codes, tuple(f"{value:g}" for value in (*cuts, values.max()))
    inner = (f"({low:g}, {high:g}]" for low, high in pairwise(cuts))
    return codes, (f"<= {cuts[0]:g}", *inner, f"> {cuts[-1]:g}")


def _binary(endpoint: Binary, reading: Reading, used: Array) -> _Outcome:
    """Events as ones. An odds ratio margin becomes a difference at the control arm's risk."""
    events, total = endpoint._counts(reading.rows)
    limits.check_shape(f"{reading.rows.source}, as one row a patient,", int(total.sum()), 1)
    row = np.repeat(np.arange(len(total)), total.astype(np.intp))
    values = (np.arange(len(row)) - (np.cumsum(total) - total)[row] < events[row]).astype(float)
    null, risk = 0.0, values[(used & ~reading.design.treated)[row]].mean()
    if reading.scale.null:
        null = _margin(special.expit(special.logit(risk) + reading.scale.null) - risk, "risk")
    return _Outcome(values, row, "risk difference", reading.scale.sign, null)


def _survival(
    endpoint: TimeToEvent, reading: Reading, used: Array, horizon: float | None
) -> _Outcome:
    """Pseudo-observations within each region and arm, whose censoring may well differ.

    A hazard ratio margin becomes the difference that it would make to the control arm's curve.
    """
    rows, design = reading.rows, reading.design
    time, event, _ = endpoint._times(rows)
    sizes = design.totals().ravel()
    cells = np.split(np.argsort(design.cell, kind="stable"), np.cumsum(sizes)[:-1])
    reach = np.array([_reach(time[cell[used[cell]]], event[cell[used[cell]]]) for cell in cells])
    control, treated = used & ~design.treated, used & design.treated
    longest = min(time[used].max(), *(_reach(time[arm], event[arm]) for arm in (control, treated)))
    if horizon is None:
        horizon = float(reach[sizes >= _LEAST_FOR_HORIZON].min(initial=longest))
    elif horizon > longest:
        raise InputError(
            f"The horizon, {horizon:g}, is past the follow-up in {endpoint.time!r}, which covers "
            f"both arms only to {longest:g}. Give a horizon within it, in that column's units."
        )
    if not (used & event & (time < horizon)).any():
        raise InputError(f"There is no event before the horizon, {horizon:g}. Give a later one.")
    if short := [
        f"{rows.regions[cell // 2]} ({reading.arms[cell % 2]}, to {reach[cell]:g})"
        for cell in np.flatnonzero(reach < horizon)
    ]:
        rows.notes.append(
            DataWarning(
                f"The horizon, {horizon:g}, is past the follow-up in {listing(short)}. Survival "
                "after that is unknown there, so the curve's last value is carried forward and "
                "the effect may be far out. Prefer an earlier horizon."
            )
        )
    values = np.empty(len(time))
    for cell in filter(len, cells):
        values[cell] = pseudo_observations(time[cell], event[cell], horizon)
    null = 0.0
    if reading.scale.null:
        curve = (time[control], event[control], horizon)
        at_margin = restricted_mean(*curve, math.exp(reading.scale.null))
        null = _margin(at_margin - restricted_mean(*curve), "survival")
    measure = f"difference in restricted mean survival time to {horizon:g}"
    return _Outcome(values, np.arange(len(time)), measure, -reading.scale.sign, null, horizon)


def _reach(time: Array, event: Array) -> float:
    """How far a Kaplan-Meier curve is known: for ever, if it falls to zero.

    One last event takes any curve to zero, however short the follow-up, so that is not enough.
    """
    if event[np.lexsort([~event, time])[-_LAST_EVENTS:]].all():
        return math.inf
    return float(time.max())


def _margin(difference: float, basis: str) -> float:
    if difference == 0:
        raise InputError(
            f"The non-inferiority margin is a ratio, and the control arm's {basis} is 0 or 1 "
            "throughout, so it stands for no difference at all. Check the coding of events."
        )
    return float(difference)
