"""The tables of ``describe``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.comparators.result import NO_ESTIMATE
from bayes_mrct.analyses.descriptive import baseline as characteristics
from bayes_mrct.analyses.descriptive.result import Exploration
from bayes_mrct.analyses.inputs import state_of
from bayes_mrct.arguments import as_tuple, check_column, check_integer
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.errors import ApproximationWarning, MrctWarning, announce
from bayes_mrct.fitting import Fit
from bayes_mrct.fitting.analysis import Analysis
from bayes_mrct.fitting.extension import joined
from bayes_mrct.model.classical import Subgroup
from bayes_mrct.model.contract import Model, analysis_set_of
from bayes_mrct.model.endpoint import Endpoint, check_arguments
from bayes_mrct.model.records import Description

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
    """Describe the regions: their patients, their baseline, and their effects in subgroups.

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

    Returns
    -------
    Exploration
        The patients by region and arm, their baseline, and the effects by period and subgroup.

    References
    ----------
    Peking University and RDPAC (2023), *Blue Paper for ICH E17 Implementation*, chapter IV.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("believe_simulated"), "region", "arm", "Placebo")
    >>> found = mrct.describe(trial, mrct.Binary("response", better="higher"), modifiers=["sex"])
    >>> found.tables["subpopulations"].query("region == 'Overall'")["n"].tolist()
    [183, 153]
    """
    cuts = dict(modifiers) if isinstance(modifiers, Mapping) else {}
    modifiers, categorical = tuple(cuts) or as_tuple(modifiers or ()), as_tuple(categorical)
    for column in (*modifiers, *categorical, *as_tuple(baseline)):
        check_column("Each of baseline, modifiers and categorical", column)
    model, main = _models(trial, endpoint, fit)
    description = model.description
    in_periods = None
    if periods is not None or model.family.periods is not None:
        in_periods = _periods(model, main, periods)
    analysed = analysis_set_of(model) if modifiers or baseline else model.analysis_set
    if analysed is None:
        return Exploration(
            {"patients": _sizes(description)}, description, (), model.counts.to_dict()
        )

    rows, weights = analysed.rows, analysed.patients
    covariates, coded = endpoint._covariate_columns
    baseline = (*covariates, *modifiers) if baseline is None else as_tuple(baseline)
    wanted, codes = (*baseline, *modifiers), (*categorical, *coded)
    columns, warnings = characteristics.read(trial, rows, wanted, codes)
    tables = {"patients": patients_by_arm(model)}
    if main is not None:
        tables["patients"] = joined(tables["patients"], patients_by_arm(main))
    if chosen := dict.fromkeys(columns[name] for name in baseline):
        tables["balance"] = pd.concat(
            [characteristics.balance(each, rows, weights) for each in chosen], ignore_index=True
        )
    if in_periods is not None:
        parts = [
            _effects(description, *found, {"period": name}, f"the period {name}", warnings)
            for name, found in in_periods.items()
        ]
        tables["periods"] = pd.concat(parts, ignore_index=True)
    if modifiers:
        parts = []
        for name in dict.fromkeys(modifiers):
            level, names = columns[name].levels_at(cuts.get(name), weights)
            for code, text in enumerate(names):
                found = whole = model.classical.subgroup(level == code)
                if main is not None:
                    whole = model.classical.subgroup((level == code) & ~rows.extension)
                labels = {"modifier": name, "level": text}
                parts.append(
                    _effects(description, found, whole, labels, f"{name} {text}", warnings)
                )
        tables["subpopulations"] = pd.concat(parts, ignore_index=True)
    return Exploration(tables, description, announce(warnings), model.counts.to_dict())


def _models(trial: Trial, endpoint: Endpoint, fit: Fit | None) -> tuple[Model, Model | None]:
    """The model of all the patients, and that of the main cohort if there is an extension."""
    if fit is not None:
        state = state_of(trial, endpoint, None, None, fit)
        return state.model, None if state.main is None else state.main.model
    check_arguments(trial, endpoint)
    analysis = Analysis.of(trial, endpoint, endpoint._placeholder_prior)
    announce(analysis.model.warnings)
    return analysis.model, None if analysis.main is None else analysis.main.model


def _sizes(description: Description) -> pd.DataFrame:
    columns = {
        "region": ["Overall", *description.regions],
        "n": description.patients,
        "share": [1.0, *description.shares],
    }
    return pd.DataFrame(columns)


def patients_by_arm(model: Model) -> pd.DataFrame:
    """The patients and their outcomes in each arm: overall, and then by region."""
    description = model.description
    analysed = analysis_set_of(model)
    assert description.arms is not None
    columns = {
        "region": np.repeat(["Overall", *description.regions], 2),
        "arm": [*description.arms] * (len(description.regions) + 1),
        "n": analysed.by_arm(analysed.patients).astype(int) if description.sizes else np.nan,
    }
    return pd.DataFrame(columns | analysed.arm_summary())


def _periods(
    model: Model, main: Model | None, periods: Any
) -> dict[str, tuple[Subgroup, Subgroup]]:
    """Each period among all the patients, and in the main cohort."""
    times = (main or model).event_times
    longest = np.inf if times is None else times.time.max()
    cuts: int | Array
    if periods is None or np.ndim(periods) == 0:
        count = _DEFAULT_PERIODS if periods is None else periods
        cuts = check_integer("periods, unless a list,", count, 1, _MOST_PERIODS)
        if main is not None and times is not None:  # Both need the same cuts.
            inner = np.quantile(times.time[times.event], np.arange(1, cuts) / cuts)
            cuts = np.unique(inner[inner < longest])
    else:
        cuts = characteristics.check_cuts("periods", periods, 0.0, longest)
    if (by_period := model.family.periods) is None:
        raise model.description.refusal(
            "`periods`", "periods is for hazard ratios of times to an event. Remove it."
        )
    found = by_period(model.data, cuts)
    whole = found if main is None else by_period(main.data, cuts)
    return {name: (found[name], whole[name]) for name in found}


def _effects(
    description: Description,
    found: Subgroup,
    whole: Subgroup,
    labels: dict[str, str],
    subject: str,
    warnings: list[MrctWarning],
) -> pd.DataFrame:
    """The regional effects in ``found``, the overall one in ``whole``, and their patients."""

    def with_overall(by_arm: Array, overall: Array) -> Array:
        return np.vstack([overall.sum(axis=0), by_arm]).astype(int)

    def figures(part: Subgroup) -> Array:
        if (effects := part.effects) is None:
            warnings.append(ApproximationWarning(f"The model for {subject} could not be fitted."))
            return np.full((3, 1 + len(description.regions)), np.nan)
        return description.scale.report(np.vstack([effects.estimate, effects.interval()]))

    columns: dict[str, Any] = labels | {"region": ["Overall", *description.regions]}
    columns["n"] = with_overall(found.patients, whole.patients).sum(axis=1)
    if found.events is not None and whole.events is not None:
        events = with_overall(found.events, whole.events)
        columns["events_control"], columns["events_treated"] = events.T
    values = np.column_stack([figures(whole)[:, 0], figures(found)[:, 1:]])
    columns |= dict(zip(("estimate", "lower", "upper"), values, strict=True))
    return pd.DataFrame(columns | {"note": np.where(np.isnan(values[0]), NO_ESTIMATE, "")})
