"""The tables of a restricted mean's fit, neither of which borrows."""

from functools import partial

import numpy as np
import pandas as pd

from bayes_mrct.display import PAGE_OF_REGIONS, Figure, Table
from bayes_mrct.endpoints.restricted_mean.classical import RestrictedMeanData
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.estimators.kaplan_meier import curve_with_limits, known_until
from bayes_mrct.model.patients import EventTimes
from bayes_mrct.model.records import Description
from bayes_mrct.model.results import EndpointResults, Presentation, Shown
from bayes_mrct.tables import intervals

_TIMES = 81


def restricted_mean_results(description: Description, data: RestrictedMeanData) -> EndpointResults:
    """The tables ``"restricted_means"`` and ``"survival_curves"``."""
    regions = ("Overall", *description.regions)
    arms = description.arms
    assert arms is not None
    overall = data.protocol_means
    mean = np.r_[overall.means, data.means.means].ravel()
    se = np.r_[overall.se, data.means.se].ravel()
    lower, upper = np.clip(Estimated(mean, se).interval(), 0, data.horizon)
    names = {"region": np.repeat(regions, 2), "arm": [*arms] * len(regions)}
    table = pd.DataFrame(names | {"estimate": mean, "se": se, "lower": lower, "upper": upper})
    curves = _kaplan_meier_curves(description, data.event_times, data.horizon)
    tables = {"restricted_means": table, "survival_curves": curves}
    return EndpointResults(tables=tables, show=partial(_show, description, data.horizon))


def _show(description: Description, horizon: float, results: EndpointResults) -> Shown:
    regions = ("Overall", *description.regions)
    arms = description.arms
    assert arms is not None
    texts = intervals(results.tables["restricted_means"], None)
    note = (
        "These means borrow nothing, and have 95% confidence intervals. The overall ones are those "
        "of the protocol's own analysis."
    )
    if description.covariates:
        note += " All are at the trial's mean covariates."
    shown = Table(
        f"Restricted mean up to {horizon:g}",
        {"Region": regions, **{f"Arm {arm}": texts[i::2] for i, arm in enumerate(arms)}},
        note,
    )
    figure = Figure(
        "survival",
        "Kaplan-Meier estimates up to the horizon",
        "Each arm's unadjusted restricted mean is the area under its curve. Bands are "
        "pointwise 95% confidence intervals.",
        per_page=12 if len(regions) <= 25 else PAGE_OF_REGIONS,
        table="survival_curves",
    )
    return Shown(Presentation(overall=[shown], checks=[figure]))


def _kaplan_meier_curves(description: Description, times: EventTimes, end: float) -> pd.DataFrame:
    """Each region and arm's Kaplan-Meier estimates up to ``end``."""
    assert description.arms is not None
    tables = []
    for cell, rows in enumerate(times.design.rows_by_cell()):
        if len(rows):
            time = times.time[rows]
            event = times.event[rows]
            grid = np.linspace(0, min(end, known_until(time, event)), _TIMES)
            values = curve_with_limits(time, event, grid)
            labels = {"region": description.regions[cell // 2], "arm": description.arms[cell % 2]}
            columns = dict(zip(("survival", "lower", "upper"), values, strict=True))
            tables.append(pd.DataFrame({**labels, "time": grid, **columns}))
    return pd.concat(tables, ignore_index=True)
