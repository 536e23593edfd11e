"""Other methods beside the model average: the comparators, and robust regional effects."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_mrct.analyses.comparators.result import Comparison
from bayes_mrct.analyses.robust_regression.result import Robust
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import LINES, PALE_BLUE
from bayes_mrct.plots.intervals import (
    Mark,
    Row,
    effects_axis,
    interval_panels,
    interval_table,
    marks_of,
)
from bayes_mrct.plots.labels import wrap

_STYLES = {"bma": "averaged", "fixed": "unpooled", "exponential": "unpooled"}


def comparison(result: Comparison, *, regions: Iterable[str] | None = None) -> Figure:
    """Return a forest plot of each method's overall and regional effects.

    With many regions, the methods stand side by side instead, and the numbers are in
    ``result.summary()``.

    Parameters
    ----------
    result
        The result of `compare`.
    regions
        The regions to show, in this order; by default, all.

    Examples
    --------
    >>> result = mrct.compare(fit.trial, fit.endpoint, methods=["fixed", "crem"], fit=fit)
    >>> mrct.plots.comparison(result).savefig("comparison.svg")
    """
    canvas.check_result(result, Comparison, "compare")
    table, description = result._regional_summary(), result._description
    names = canvas.chosen(regions, result.regions)
    places = result._places
    wanted = [0, *(1 + result.regions.index(name) for name in names)]
    methods: dict[str, list[Mark]] = {}
    for (method, label), part in table.groupby(["method", "label"], sort=False):
        methods[str(label)] = marks_of(part.iloc[wanted], _STYLES.get(str(method), "other"))
    axis = effects_axis(description.scale, description.arms, table["estimate"].iloc[0])
    if not result._figure_has_numbers(len(names)):
        return interval_panels(["Overall", *names], methods, axis)
    rows = []
    for place, name in enumerate(["Overall", *names]):
        rows.append(Row(name))
        if place == 0 and len(primary := result.summary().query("method == 'primary'")):
            mark = marks_of(primary, "unpooled")[0]
            rows.append(Row(primary["label"].iloc[0], (mark,), (mark.text(places),)))
        for label, marks in methods.items():
            rows.append(Row(label, (marks[place],), (marks[place].text(places),)))
    heading = f"{description.scale.label.capitalize()}\n(95% interval)"
    return interval_table(rows, ["Region and method", heading], axis)


def robust_effects(result: Robust, *, regions: Iterable[str] | None = None) -> Figure:
    """Return a forest plot of the robust regional effects beside those of least squares.

    Parameters
    ----------
    result
        The result of `robust`.
    regions
        The regions to show, in this order; by default, all.

    Examples
    --------
    >>> trials = mrct.simulation.ContinuousTrials(sizes=[90, 90], sd=1, better="higher")
    >>> robust_effects(mrct.robust(*trials.draw(seed=1))).savefig("robust.png")
    """
    canvas.check_result(result, Robust, "robust")
    table = result.summary()
    plain, robust = (
        marks_of(result.summary("least_squares"), "unpooled"),
        marks_of(table, "averaged"),
    )
    rows = [
        Row(name, marks, (f"{n:,}", *(mark.text(result._places) for mark in marks)), bold=not i)
        for i, (name, n, marks) in enumerate(
            zip(table.index, table["n"], zip(plain, robust, strict=True), strict=True)
        )
    ]
    every = tuple(table.index[1:])
    return interval_table(
        [*(rows[1 + every.index(name)] for name in canvas.chosen(regions, every)), rows[0]],
        ["Region", "Patients", "Least squares\n(95% CI)", "Robust\n(95% CI)"],
        effects_axis(result._scale, result.arms, robust[0].estimate),
        before=1,
        key=[("unpooled", "Least squares"), ("averaged", "Robust")],
    )


def error_density(result: Robust) -> Figure:
    """Return a figure of the errors' fitted density, their histogram and a normal density.

    The second panel has a log axis, on which the tails can be seen.

    Examples
    --------
    >>> trials = mrct.simulation.ContinuousTrials(sizes=[90, 90], sd=1, better="higher")
    >>> error_density(mrct.robust(*trials.draw(seed=1))).savefig("errors.png")
    """
    canvas.check_result(result, Robust, "robust")
    density, histogram = result.tables["density"], result.tables["histogram"]
    inner: pd.DataFrame = histogram.iloc[1:-1]
    edges = np.r_[inner["left"], inner["right"].iloc[-1]]
    beyond = histogram["count"].iloc[[0, -1]].sum()
    with canvas.drawing([result.outcome], 3.4) as figure:
        centre, tails = figure.subplots(1, 2, sharex=True)
        for axes in (centre, tails):
            bars = axes.stairs(inner["density"], edges, fill=True, color=PALE_BLUE)
            lines = [
                axes.plot(density["residual"], density[name], **look)[0]
                for name, look in zip(("fitted", "normal"), LINES, strict=False)
            ]
            axes.set(xlabel=wrap(f"Residual of {result.outcome}", 45), xlim=edges[[0, -1]])
        centre.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
        centre.set(title="Centre", ylabel="Density")
        floor = inner["density"][inner["density"] > 0].min() / 3
        tails.set_title("Tails" + f" ({beyond:,} more beyond the axis)" * bool(beyond))
        top = 2 * max(inner["density"].max(), density["fitted"].max())
        canvas.effect_axis(tails.yaxis, True, floor, top, most=5)
        tails.set_ylabel("Density (log scale)")
        labels = ["Residuals", "Fitted density", "Normal, by least squares"]
        canvas.legend(figure, zip([bars, *lines], labels, strict=True))
    return figure
