"""Why a region might differ: its patients, its effects within subgroups, and covariate shift."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_mrct.analyses.descriptive.result import Exploration
from bayes_mrct.analyses.shift.result import CovariateShift
from bayes_mrct.arguments import check_choice
from bayes_mrct.errors import InputError
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import BLUE, ORANGE
from bayes_mrct.plots.intervals import (
    Axis,
    Guide,
    Mark,
    Row,
    effects_axis,
    interval_panels,
    interval_table,
    marks_of,
)
from bayes_mrct.tables import decimals, narrowest_places

_MOST_LINES, _MOST_PANELS = 45, 7


def subpopulations(
    result: Exploration, modifier: str | None = None, *, regions: Iterable[str] | None = None
) -> Figure:
    """Return a forest plot of the observed regional effects within each subgroup of a modifier.

    Parameters
    ----------
    result
        The result of `describe`, with ``modifiers``.
    modifier
        One of these; by default, the first.
    regions
        The regions to show, in this order; by default, all.

    Examples
    --------
    >>> data = mrct.datasets.load("believe_simulated")
    >>> trial = mrct.Trial(data, region="region", arm="arm", control="Placebo")
    >>> endpoint = mrct.Binary("response", better="higher")
    >>> result = mrct.describe(trial, endpoint, modifiers=["sex"])
    >>> mrct.plots.subpopulations(result).savefig("subpopulations.svg")
    """
    table = _table(result, "subpopulations", "Give describe() some modifiers.")
    modifier = table["modifier"].iloc[0] if modifier is None else modifier
    check_choice("modifier", modifier, table["modifier"].unique())
    return _within(table[table["modifier"] == modifier], "level", modifier, result, regions)


def periods(result: Exploration, *, regions: Iterable[str] | None = None) -> Figure:
    """Return a forest plot of the observed regional hazard ratios by period of follow-up.

    Parameters
    ----------
    result
        The result of `describe`, for times to an event.
    regions
        The regions to show, in this order; by default, all.

    Examples
    --------
    >>> trials = mrct.simulation.SurvivalTrials(sizes=[200, 200], hazard=0.3, duration=3)
    >>> periods(mrct.describe(*trials.draw(seed=1), periods=[1])).savefig("periods.png")
    """
    table = _table(result, "periods", "They need times to an event.")
    return _within(table, "period", "Time", result, regions)


def _table(result: Exploration, name: str, remedy: str) -> pd.DataFrame:
    canvas.check_result(result, Exploration, "describe")
    if name not in result.tables:
        raise InputError(f"This result has no {name}. {remedy}")
    return result.tables[name]


def _within(
    table: pd.DataFrame, key: str, subject: str, result: Exploration, regions: Iterable[str] | None
) -> Figure:
    parts = {f"{subject} {level}": part for level, part in table.groupby(key, sort=False)}
    every = tuple(next(iter(parts.values()))["region"].iloc[1:])
    names = canvas.chosen(regions, every)
    wanted = [0, *(1 + every.index(name) for name in names)]
    scale = result._description.scale
    title, axis = scale.label.capitalize(), effects_axis(scale, result._description.arms)
    marks = {level: marks_of(part.iloc[wanted], "unpooled") for level, part in parts.items()}
    for column in marks.values():
        column[0] = Mark(column[0].estimate, column[0].lower, column[0].upper, "overall")
    if len(parts) * (len(wanted) + 1) > _MOST_LINES and len(parts) <= _MOST_PANELS:
        return interval_panels(["Overall", *names], marks, axis)
    places = narrowest_places(table)
    counts = {"n": "At risk" if key == "period" else "Patients"}
    if "events_control" in table:
        counts |= {"events_treated": "Events,\ntreated", "events_control": "Events,\ncontrol"}
    rows = []
    for level, part in parts.items():
        rows.append(Row(level))
        for place, mark in zip(wanted, marks[level], strict=True):
            cells = (*(f"{part[name].iloc[place]:,}" for name in counts), mark.text(places))
            rows.append(Row(part["region"].iloc[place], (mark,), cells))
    headings = ["Region", *counts.values(), f"{title}\n(95% CI)"]
    return interval_table(rows, headings, axis, before=len(counts))


def covariate_shift(result: CovariateShift, region: str | None = None) -> Figure:
    """Return a forest plot of a region's effect, before and after adjusting for each modifier.

    Lines mark the effects that the two steps of Qing, Ren, Xu and Yu's criterion require.

    Parameters
    ----------
    result
        The result of `covariate_shift`.
    region
        One of those that it assessed; by default, ``result.region``.

    Examples
    --------
    >>> trial = mrct.Trial(mrct.datasets.load("believe_simulated"), "region", "arm", "Placebo")
    >>> endpoint = mrct.Binary("response", better="higher")
    >>> result = mrct.covariate_shift(trial, endpoint, region="Asia", modifiers=["burden"])
    >>> covariate_shift(result).savefig("shift.png")
    """
    canvas.check_result(result, CovariateShift, "covariate_shift")
    region, tables = result.region if region is None else region, result.tables
    check_choice("region", region, tables["adjusted"]["region"].unique())
    own, overall = result.summary().loc[region], tables["overall"].iloc[0]
    adjusted = tables["adjusted"][tables["adjusted"]["region"] == region]
    places = decimals(4 * overall["se"])

    def observed(label: str, effect: float, se: float, ratio: str) -> Row:
        mark = Mark(effect, effect - 1.959964 * se, effect + 1.959964 * se, "unpooled")
        return Row(label, (mark,), (mark.text(places), ratio))

    ratio = "" if np.isnan(own["ratio"]) else f"{own['ratio']:.2f}"
    rows = [
        Row("As observed"),
        observed("The other regions", own["rest_effect"], own["rest_se"], ""),
        observed(region, own["effect"], own["se"], ratio),
        Row(f"{region}, adjusted for"),
    ]
    for _, one in adjusted.iterrows():
        mark = Mark(one["effect"], one["effect_lower"], one["effect_upper"])
        kept = Mark(one["ratio"], one["lower"], one["upper"])
        rows.append(Row(one["modifier"], (mark,), (mark.text(places), kept.text(2))))
    null, benefit = overall["null"], own["rest_effect"] - overall["null"]
    guides = (
        Guide(null + result.first * benefit, f"Step 1: {result.first:.0%} kept", (0, (1, 2)), BLUE),
        Guide(
            null + result.second * benefit, f"Step 2: {result.second:.0%} kept", (0, (5, 2)), ORANGE
        ),
    )
    axis = Axis(
        label=result.measure[:1].upper() + result.measure[1:], guides=guides if ratio else ()
    )
    return interval_table(
        rows, ["", "Effect\n(95% interval)", "Ratio to the\nothers' benefit"], axis
    )
