"""The regional effects: forest plot, posterior densities and funnel plot."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, listing
from bayes_mrct.fitting import Fit, wording
from bayes_mrct.fitting.state import State
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import BLUE, GREY, ORANGE, PALE_BLUE
from bayes_mrct.plots.intervals import Row, claim_heading, effects_axis, interval_table, marks_of
from bayes_mrct.plots.labels import inches, wrap
from bayes_mrct.tables import probability_text

_GRID, _MOST_COMPONENTS, _MOST_NAMED = 240, 2000, 12


def forest(
    fit: Fit, *, level: float = 0.95, regions: Iterable[str] | None = None, heading: str = "Region"
) -> Figure:
    """Return a forest plot of each region's observed (unpooled) and model-averaged effect.

    A ratio has a log axis. An interval far wider than the others ends in an arrow.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    level
        The intervals' probability.
    regions
        The regions to show, in this order; by default, all. They do not change the axis.
    heading
        The heading of the first column, such as ``"Country"``.

    Examples
    --------
    >>> mrct.plots.forest(fit).savefig("forest.svg")
    """
    state = canvas.state_of(fit)
    description, places = state.description, wording.places(state)
    scale, counted = description.scale, description.sizes is not None
    averaged, own = fit.summary(level=level), marks_of(fit.observed(level=level), "unpooled")
    borrowing = marks_of(averaged[:1], "overall") + marks_of(averaged[1:], "averaged")
    claimed = averaged[scale.claim.words.column]
    rows = []
    for place, name in enumerate(averaged.index):
        marks = (own[place], borrowing[place])
        cells = (
            *([f"{averaged['n'].iloc[place]:,}"] if counted else []),
            *(mark.text(places) for mark in marks),
            probability_text(claimed.iloc[place]),
        )
        rows.append(Row(name, marks, cells, bold=place == 0))
    shown = [rows[1 + fit.regions.index(name)] for name in canvas.chosen(regions, fit.regions)]
    percent = f"{100 * level:g}%"
    headings = [
        wrap(heading),
        *["Patients"] * counted,
        f"Observed\n({percent} CI)",
        f"{wording.AVERAGED}\n({percent} CrI)",
        claim_heading(scale),
    ]
    return interval_table(
        [*shown, rows[0]],
        headings,
        effects_axis(scale, description.arms, averaged["estimate"].iloc[0]),
        before=counted,
        key=[("unpooled", wording.OBSERVED), ("averaged", wording.AVERAGED)],
        span=[mark for row in rows for mark in row.marks],
    )


def densities(fit: Fit, *, regions: Iterable[str] | None = None) -> Figure:
    """Return a figure of the posterior density of each region's effect and the overall effect.

    Each is scaled to the same height, and shaded within its 95% interval. A shoulder or a second
    peak shows that a region may or may not share its effect with the others.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    regions
        The regions to show, in this order; by default, all.

    Examples
    --------
    >>> mrct.plots.densities(fit).savefig("densities.svg")
    """
    state = canvas.state_of(fit)
    scale, names = state.description.scale, canvas.chosen(regions, fit.regions)
    places = [*(1 + fit.regions.index(name) for name in names), 0]
    lower, upper = state.limits
    reach = 0.35 * np.minimum(upper - lower, 2 * np.median(upper - lower))
    ends = np.r_[lower - reach, upper + reach, 0.0, scale.claim.margins]
    labels = [wrap(name) for name in (*names, "Overall")]
    each = max(0.55 if len(names) < 9 else 0.22, 0.15 * max(x.count("\n") + 1 for x in labels))
    with canvas.drawing(names, 1.0 + each * len(labels)) as figure:
        axes = figure.subplots()
        for row, place in enumerate(places):
            grid, density = _density(state, place)
            x, top = scale.report(grid), row - 0.88 * density / density.max()
            inside = (grid >= lower[place]) & (grid <= upper[place])
            axes.fill_between(x[inside], row, top[inside], color=PALE_BLUE, linewidth=0)
            axes.plot(x, top, color=BLUE, linewidth=1.1 if place else 1.8)
        axes.set_yticks(range(len(labels)), labels, va="bottom")
        axes.get_yticklabels()[-1].set_weight("bold")
        axes.set(ylim=(len(labels) - 0.85, -1), xlabel=canvas.effect_label(scale))
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="y")
        axes.spines["left"].set_visible(False)
        axes.axvline(scale.report(0.0), color="#444444", linewidth=0.8)
        margins = scale.report(np.array(scale.claim.margins))
        if lines := [axes.axvline(x, color=ORANGE, ls=(0, (5, 2)), lw=1) for x in margins]:
            canvas.legend(figure, [(lines[0], f"{scale.claim.words.noun.capitalize()} margin")])
        low, high = scale.report(np.clip([ends.min(), ends.max()], *_safe(scale.is_ratio)))
        canvas.effect_axis(axes.xaxis, scale.is_ratio, low, high, most=10)
    return figure


def _safe(is_ratio: bool) -> tuple[float, float]:
    """Limits on the model's scale within which the reported one is finite."""
    return (-200.0, 200.0) if is_ratio else (-np.inf, np.inf)


def _density(state: State, place: int) -> tuple[Array, Array]:
    """A grid and the density on it: exact for a small mixture, and else ArviZ's estimate."""
    own = state.marginals.one(place)
    if own.scale is not None and len(own.weights) <= _MOST_COMPONENTS:
        low, high = own.interval(0.9995)[:, 0]
        grid = np.linspace(low, high, _GRID)
        return grid, own.pdf(grid[:, None])[:, 0]
    from arviz_stats.base import array_stats

    draws = state.details.draws
    values = draws["effect"][:, place - 1] if place else draws["overall_effect"]
    values = values[np.abs(values - values.mean()) < 8 * values.std()]
    grid, density, _ = array_stats.kde(values, bw="silverman", grid_len=_GRID)
    return grid, density


def funnel(fit: Fit) -> Figure:
    """Return a funnel plot of each region's observed effect against its precision.

    If all regions shared the overall effect, about 95% of the points would lie in the inner funnel
    and 99.8% in the outer one. With over twelve regions, only the most precise and those outside
    the inner funnel are named.

    Examples
    --------
    >>> mrct.plots.funnel(fit).savefig("funnel.svg")
    """
    state = canvas.state_of(fit)
    scale, names = state.description.scale, np.array(fit.regions, dtype=object)
    centre, estimate = state.observed.estimate[0], state.observed.estimate[1:]
    exists = np.isfinite(estimate)
    if not exists.any() or np.isnan(centre):
        raise InputError("No region has an estimate of its own, so there is no funnel plot.")
    estimate, precision = estimate[exists], 1 / state.observed.se[1:][exists]
    scores = np.abs(estimate - centre) * precision
    outside = scores > special.ndtri(0.975)
    reach = 1.15 * max(np.abs(estimate - centre).max(), 3.3 / np.median(precision))
    x = np.r_[0, np.geomspace(1.5 / reach, 1.2 * precision.max(), 120)]

    with canvas.drawing(fit.regions, 4.4) as figure:
        axes = figure.subplots()
        entries: list[tuple[Any, str]] = []
        for level, colour, dashes in ((0.998, "#f0f4fa", (0, (1, 2))), (0.95, "#dce8f5", "--")):
            half = special.ndtri((1 + level) / 2) / np.maximum(x, x[1])
            edges = scale.report(np.clip(centre + np.outer([-1, 1], half), *_safe(scale.is_ratio)))
            axes.fill_between(x, *edges, color=colour, linewidth=0)
            lines = axes.plot(x, edges.T, color=GREY, linestyle=dashes, linewidth=0.9)
            entries.insert(0, (lines[0], f"{100 * level:g}% limits"))
        entries.insert(
            0, (axes.axhline(scale.report(centre), color=BLUE, lw=1.2), "Overall, observed")
        )
        entries.append((axes.axhline(scale.report(0.0), color="#444444", lw=0.6), "No effect"))
        y = scale.report(estimate)
        axes.plot(precision[~outside], y[~outside], "o", color=BLUE, ms=5, mec="white", mew=0.5)
        axes.plot(precision[outside], y[outside], "D", color=ORANGE, ms=6, mec="black", mew=0.5)
        low, high = scale.report(np.clip([centre - reach, centre + reach], *_safe(scale.is_ratio)))
        canvas.effect_axis(axes.yaxis, scale.is_ratio, low, high, most=9)
        label = f"Precision (1 / standard error of the {'log ' * scale.is_ratio}{scale.label})"
        if not exists.all():
            label += "\n" + wrap(f"Not estimable, so not shown: {listing(names[~exists])}", 110)
        axes.set(xlim=(0, x[-1]), xlabel=label, ylabel=canvas.effect_label(scale))
        canvas.legend(figure, entries)

        named = outside | (len(y) <= _MOST_NAMED) | (precision >= np.sort(precision)[-3:][0])
        order = [i for i in np.argsort(-scores) if named[i]][:_MOST_NAMED]
        figure.get_layout_engine().execute(figure)
        labels = {i: wrap(names[exists][i], 26) for i in order}
        _name_points(axes, np.c_[precision, y], labels, scale.report(np.array([centre, 0.0])))
    return figure


def _name_points(axes: Any, points: Array, labels: dict[int, str], rules: Array) -> None:
    """Put each label at the nearest place that is clear of points, labels and level lines."""
    to_points = 72 / axes.figure.dpi
    spots, frame = axes.transData.transform(points) * to_points, axes.bbox.extents * to_points
    taken = np.c_[spots - 3, spots + 3]
    rules = axes.transData.transform([(0, height) for height in rules])[:, 1] * to_points
    turns = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
    for place, label in labels.items():
        half = np.array([36 * inches([label]), 5.5 * (1 + label.count("\n"))])
        shifts = np.concatenate([turns * (half + gap) for gap in (6, 16, 30, 48)])
        boxes = np.c_[spots[place] + shifts - half, spots[place] + shifts + half]
        overlap = (boxes[:, None, :2] < taken[:, 2:]) & (boxes[:, None, 2:] > taken[:, :2])
        cost = 3 * overlap.all(axis=2).sum(axis=1)
        cost += ((boxes[:, [1]] < rules) & (boxes[:, [3]] > rules)).any(axis=1)
        cost += 100 * ((boxes[:, :2] < frame[:2]) | (boxes[:, 2:] > frame[2:])).any(axis=1)
        best = int(np.argmin(cost))
        taken = np.r_[taken, boxes[[best]]]
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
        axes.annotate(
            label,
            points[place],
            shifts[best],
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops=leader if best >= len(turns) else None,
            in_layout=False,
        )
