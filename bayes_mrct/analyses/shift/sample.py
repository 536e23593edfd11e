"""From a trial and an endpoint to the arrays of the covariate-shift method."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_mrct.analyses.shift.patients import Patients, allocation_differs, tertiles
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial, limits
from bayes_mrct.errors import DataWarning, InputError, listing
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.tables import range_names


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


def read_sample(
    trial: Trial,
    endpoint: Endpoint,
    modifiers: tuple[str, ...],
    categorical: tuple[str, ...],
    horizon: float | None,
) -> Sample:
    """Check the columns, and turn the endpoint into one number a patient."""
    outcome = endpoint._patient_outcomes(trial, modifiers, horizon)
    if not modifiers:
        raise InputError(
            "Name the baseline columns that may modify the effect, as in modifiers = ['AGE']."
        )
    rows, design = outcome.rows, outcome.design
    two_arms = design.totals().min(axis=1) > 0
    if lone := listing(np.array(rows.regions)[~two_arms & design.totals().any(axis=1)]):
        rows.warnings.append(DataWarning(f"Covariate shift leaves out {lone}, with one arm only."))
    used = two_arms[design.region]
    if horizon is not None and outcome.horizon is None:
        raise InputError("horizon is for a survival endpoint only. Leave it out.")
    sizes = design.totals(np.bincount(outcome.row)).astype(int)
    values, row = outcome.values[used[outcome.row]], outcome.row[used[outcome.row]]
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"{rows.source}: every patient has the same outcome, so the {outcome.measure} is "
            "zero everywhere. Check the endpoint's columns and their coding."
        )

    if strays := sorted({*map(rows.resolve, categorical)} - {*map(rows.resolve, modifiers)}):
        raise InputError(
            f"`categorical` refers to {listing(map(repr, strays))}, which is not a modifier."
        )
    coded = {rows.resolve(name) for name in (*categorical, *endpoint._covariate_columns[1])}
    found = [_levels(rows, name, rows.resolve(name) in coded, row) for name in modifiers]
    levels = np.column_stack([one.codes for one in found])
    limits.check_shape("The modifiers' levels", len(levels), sum(len(one.names) for one in found))

    if stratified := allocation_differs(sizes[two_arms]):
        rows.warnings.append(
            DataWarning(
                "The share of treated patients differs between regions by more than chance, so "
                "arms are compared within regions, and regions are weighted by their size."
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
        measurements=tuple(one.values[order] for one in found if one.values is not None),
        sign=outcome.sign,
        null=outcome.null,
        stratified=stratified,
    )
    names = {modifier: one.names for modifier, one in zip(modifiers, found, strict=True)}
    arms = (str(trial.control), str(trial.treated))
    return Sample(patients, rows, arms, outcome.measure, outcome.horizon, names, sizes.sum(axis=1))


class _Modifier(NamedTuple):
    """Each patient's level, the levels' names, and the numbers that were cut, if any."""

    codes: Array
    names: tuple[str, ...]
    values: Array | None = None


def _levels(rows: Rows, name: str, coded: bool, row: Array) -> _Modifier:
    # Taken apart from the regions, since a level may well coincide with one.
    column = rows.take(slice(None)).covariates([name], False, [name] * coded)
    if column.is_dummy.any():
        codes, names = rows.labels(name)
        return _Modifier(codes[row].astype(np.intp), names)
    values = column.matrix[row, 0]
    codes, cuts = tertiles(values)
    if len(np.unique(values)) == len(cuts) + 1:
        return _Modifier(codes, tuple(f"{value:g}" for value in (*cuts, values.max())))
    return _Modifier(codes, tuple(range_names(cuts)), values)
