"""The tables of ``describe``."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.comparators.models import effects_within, has_patients, has_times
from bayes_mrct.analyses.comparators.result import NO_ESTIMATE
from bayes_mrct.analyses.descriptive import baseline as characteristics
from bayes_mrct.analyses.descriptive.result import Exploration
from bayes_mrct.analyses.given import state_of
from bayes_mrct.arguments import as_tuple, check_column, check_integer
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial
from bayes_mrct.endpoints import Endpoint, Estimates, Model
from bayes_mrct.endpoints.base import make_model
from bayes_mrct.endpoints.binary import BinaryModel
from bayes_mrct.endpoints.continuous import ContinuousModel
from bayes_mrct.endpoints.count import CountModel
from bayes_mrct.endpoints.survival import default_cuts, interval_names
from bayes_mrct.errors import (
    ApproximationWarning,
    ConvergenceError,
    InputError,
    MrctWarning,
    announce,
)
from bayes_mrct.fitting import Fit

_DEFAULT_PERIODS, _MOST_PERIODS = 3, 20


def describe(
    trial: Trial,
    endpoint: Endpoint,
    *,
    baseline: Sequence[str] | None = None,
    modifiers: Sequence[str] | Mapping[str, Sequence[float]] = (),
    categorical: Sequence[str] = (),
    periods: int | Sequence[float] | None = None,
    fit: Fit | None = None,
) -> Exploration:
    """Describe the regions: their patients, their baseline, and their effects in subsets.

    Every table is about the rows that the endpoint's analysis uses. Effects are those of the
    fixed-effects comparator, and borrow nothing.

    Parameters
    ----------
    trial, endpoint
        As for :func:`fit`.
    baseline
        Columns in which to compare each region with the rest; by default, the endpoint's
        covariates and the modifiers. They may have missing values.
    modifiers
        Columns within whose levels to estimate the regional effects. Numbers are cut at their
        tertiles or, given a dict such as ``{"AGE": [65], "SEX": []}``, at the stated values.
    categorical
        Those of these columns whose numbers are codes for categories.
    periods
        For times to an event: how many periods to cut at quantiles of the event times (3 if not
        given), or the inner cuts themselves.
    fit
        A fit of this trial and endpoint, whose rows are then not read again.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("plato"), region="region")
    >>> endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    >>> list(mrct.describe(trial, endpoint).tables)
    ['patients']
    """
    cuts = dict(modifiers) if isinstance(modifiers, Mapping) else {}
    modifiers, categorical = tuple(cuts) or as_tuple(modifiers or ()), as_tuple(categorical)
    for column in (*modifiers, *categorical, *as_tuple(baseline)):
        check_column("Each of baseline, modifiers and categorical", column)
    model = _model(trial, endpoint, fit)
    if periods is not None and not has_times(model):
        raise InputError("periods is for times to an event. Remove it.")
    if not has_patients(model):
        if modifiers or baseline:
            raise InputError(
                "baseline and modifiers need a continuous, binary, count, survival or joint "
                "endpoint. For estimates or a custom model there are only the regions' sizes."
            )
        return Exploration({"patients": _sizes(model)}, model.description, ())

    rows: Rows = model.rows  # type: ignore[attr-defined]
    if baseline is None:
        baseline = (*getattr(endpoint, "covariates", ()), *modifiers)
    codes = (*categorical, *getattr(endpoint, "categorical", ()))
    columns, notes = characteristics.read(trial, rows, (*as_tuple(baseline), *modifiers), codes)
    weights = model.total if isinstance(model, BinaryModel) else np.ones(len(rows))
    tables = {"patients": _patients(model, rows, weights, (trial.control, trial.treated))}
    if chosen := dict.fromkeys(columns[name] for name in as_tuple(baseline)):
        tables["balance"] = pd.concat(
            [characteristics.balance(each, rows, weights) for each in chosen], ignore_index=True
        )
    if has_times(model):
        tables["periods"] = _periods(model, periods, notes)
    if modifiers:
        parts = []
        for name in dict.fromkeys(modifiers):
            level, names = columns[name].levels_at(cuts.get(name), weights)
            for code, text in enumerate(names):
                table = _effects(model, level == code, weights, f"{name} {text}", notes)
                parts.append(table.assign(modifier=name, level=text))
        tables["subpopulations"] = _labels_first(parts)
    return Exploration(tables, model.description, announce(notes))


def _model(trial: Trial, endpoint: Endpoint, fit: Fit | None) -> Model:
    if fit is not None:
        return state_of(trial, endpoint, None, fit).model
    # No table depends on a prior, but a table of differences without sizes has no default one.
    prior = {"effect": {"mean": 0, "sd": 1}} if isinstance(endpoint, Estimates) else None
    model = make_model(trial, endpoint, prior)
    announce(model.notes)
    return model


def _sizes(model: Model) -> pd.DataFrame:
    description = model.description
    columns = {
        "region": ["Overall", *description.regions],
        "n": description.patients,
        "share": [1.0, *description.shares],
    }
    return pd.DataFrame(columns)


def _patients(model: Any, rows: Rows, weights: Array, arms: tuple[Any, Any]) -> pd.DataFrame:
    assert rows.treated is not None
    n_regions, treated = len(rows.regions), rows.treated
    # Each row counts twice: in the overall cell of its arm, and in its region's.
    cell = np.r_[treated, 2 * (rows.region.astype(np.intp) + 1) + treated]

    def by_cell(values: Array, how: str, empty: float = np.nan) -> Array:
        found = pd.Series(np.tile(values, 2), dtype=float).groupby(cell).agg(how)
        return found.reindex(range(2 * n_regions + 2), fill_value=empty).to_numpy()

    def rate(events: Array, size: Array) -> Array:
        return events / np.where(size > 0, size, np.nan)

    n = by_cell(weights, "sum", 0).astype(int)
    columns: dict[str, Any] = {
        "region": np.repeat(["Overall", *rows.regions], 2),
        "arm": [*arms] * (n_regions + 1),
        "n": np.nan if model.description.sizes is None else n,
    }
    if isinstance(model, ContinuousModel):
        columns |= {"mean": by_cell(model.outcome, "mean"), "sd": by_cell(model.outcome, "std")}
    else:
        events = columns["events"] = by_cell(_events(model), "sum", 0).astype(int)
        if isinstance(model, BinaryModel):
            columns["risk"] = rate(events, n)
        else:
            time = model.exposure if isinstance(model, CountModel) else model.time
            columns["follow_up"] = by_cell(time, "sum", 0)
            if model.description.sizes is not None:
                columns["median_follow_up"] = by_cell(time, "median")
            columns["rate"] = rate(events, columns["follow_up"])
    return pd.DataFrame(columns)


def _events(model: Any) -> Array:
    return model.event if has_times(model) else model.events


def _periods(model: Any, periods: Any, notes: list[MrctWarning]) -> pd.DataFrame:
    time, event = model.time, model.event
    if periods is None or np.ndim(periods) == 0:
        count = _DEFAULT_PERIODS if periods is None else periods
        cuts = default_cuts(
            time, event, check_integer("periods, unless a list,", count, 1, _MOST_PERIODS)
        )
    else:
        cuts = characteristics.check_cuts("periods", periods, 0.0, time.max())
    parts = []
    edges = pairwise([-np.inf, *cuts, np.inf])
    for name, (start, end) in zip(interval_names(cuts), edges, strict=True):
        # Whoever outlives a period is censored, and stays at risk for all of its events.
        ended = event & (time <= end)
        weights, subject = np.ones(len(time)), f"the period {name}"
        parts.append(_effects(model, time > start, weights, subject, notes, event=ended))
        parts[-1]["period"] = name
    return _labels_first(parts)


def _effects(
    model: Any,
    keep: Array,
    weights: Array,
    subject: str,
    notes: list[MrctWarning],
    **outcomes: Array,
) -> pd.DataFrame:
    """The overall and the regional effects among some rows, with their patients and events."""
    description = model.description

    def totals(values: Array) -> Array:
        by_arm = model.design.totals(values * keep)
        return np.vstack([by_arm.sum(axis=0), by_arm]).astype(int)

    columns = {"region": ["Overall", *description.regions], "n": totals(weights).sum(axis=1)}
    if not isinstance(model, ContinuousModel):
        control, treated = totals(outcomes.get("event", _events(model))).T
        columns |= {"events_control": control, "events_treated": treated}
    try:
        found = effects_within(model, keep, **outcomes)
        values = description.scale.report(np.vstack([found.estimate, found.interval()]))
    except (ConvergenceError, np.linalg.LinAlgError):
        notes.append(ApproximationWarning(f"The model for {subject} could not be fitted."))
        values = np.full((3, 1 + len(description.regions)), np.nan)
    columns |= dict(zip(("estimate", "lower", "upper"), values, strict=True))
    return pd.DataFrame(columns | {"note": np.where(np.isnan(values[0]), NO_ESTIMATE, "")})


def _labels_first(parts: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)
    words = [name for name in ("modifier", "level", "period", "region") if name in table]
    return table[[*words, *table.columns.drop(words)]]
