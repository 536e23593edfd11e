"""The regions' consistency: partitions, pairs, and consistency against the margin."""

import string
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_mrct.arguments import check_integer
from bayes_mrct.fitting import Fit
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import BLUE, GREY, LINES, PALE_BLUE
from bayes_mrct.plots.labels import wrap
from bayes_mrct.tables import probability_text, text_width

_BLOCK_COLOURS = ("#e4edf7", BLUE, "#f0b270", "#1b7837", "#c2a5cf", "#636363", "#9ecae1", "#8c510a")
_PRIOR = {"marker": "D", "linestyle": "", "mfc": "white", "mec": "black", "ms": 5, "clip_on": False}
_MOST_WITH_FIGURES, _MANY_PARTITIONS = 14, 20_000


def partitions(fit: Fit, *, top: int = 10) -> Figure:
    """Return a bar chart of the prior and posterior probability of the leading partitions.

    Under each bar, regions with the same letter share an effect. Where partitions were sampled, no
    single one carries much weight, and the plot is `distinct_effects` instead.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    top
        How many partitions to show.

    Examples
    --------
    >>> mrct.plots.partitions(fit, top=5).savefig("partitions.svg")
    """
    state, top = canvas.state_of(fit), check_integer("top", top, 1, 30)
    if not state.average.exhaustive:
        return distinct_effects(fit)
    table, labels = fit.partitions(top), [wrap(name) for name in fit.regions]
    each = 0.09 + 0.15 * max(label.count("\n") + 1 for label in labels)
    blocks = np.array(
        [
            [next(i for i, block in enumerate(row) if name in block) for name in fit.regions]
            for row in (sorted(one, key=len, reverse=True) for one in table["blocks"])
        ]
    )
    x, heights = np.arange(len(table)), [2.0, 0.24 + each * len(labels)]
    above = -0.5 - 0.14 / each
    with canvas.drawing(fit.regions, 0.8 + sum(heights)) as figure:
        bars, grid = figure.subplots(2, sharex=True, height_ratios=heights)
        posterior = bars.bar(x, table["probability"], 0.72, color="#4a7ab5")
        (prior,) = bars.plot(x, table["prior"], **_PRIOR)
        bars.set(ylabel="Probability", ylim=(0, None))
        bars.tick_params(bottom=False)
        canvas.legend(figure, [(posterior, "Posterior"), (prior, "Prior")])

        column, row = np.indices(blocks.shape).reshape(2, -1)
        shades = blocks.ravel() % len(_BLOCK_COLOURS)
        grid.bar(column, 0.86, 0.72, row - 0.43, color=[_BLOCK_COLOURS[i] for i in shades])
        for at, height, block in zip(column, row, blocks.ravel(), strict=True):
            ink = "white" if block % 2 else "black"
            grid.text(
                at, height, string.ascii_uppercase[block], color=ink, ha="center", va="center"
            )
        for at, p in zip(x, table["probability"], strict=True):
            look = {"size": min(8.5, 95 / len(x)), "ha": "center", "va": "center"}
            grid.text(at, above, probability_text(p), **look)
        grid.set_yticks([above, *range(len(labels))], ["Posterior", *labels])
        note = "Regions with the same letter share an effect."
        if rest := len(state.average.labels) - len(table):
            weight = probability_text(1 - table["probability"].sum())
            note += f" Not shown: {rest:,} more, with probability {weight} in all."
        grid.set(ylim=(len(labels) - 0.5, above - 0.1 / each), xlim=(-0.6, len(x) - 0.4), xticks=[])
        grid.set_xlabel(wrap(note, 75), color=GREY, size=8.5)
        grid.tick_params(length=0)
        grid.spines[:].set_visible(False)
    return figure


def distinct_effects(fit: Fit) -> Figure:
    """Return a bar chart of the prior and posterior probability of each number of effects.

    Examples
    --------
    >>> mrct.plots.distinct_effects(fit).savefig("distinct_effects.svg")
    """
    state = canvas.state_of(fit)
    count, average = len(state.shares), state.average
    posterior = np.bincount(average.labels.max(axis=1), average.probability, count)
    x, prior = np.arange(1, count + 1), state.prior.partitions.block_count_probabilities(count)
    with canvas.drawing((), 3.2) as figure:
        axes = figure.subplots()
        bars = axes.bar(x, posterior, 0.8, color="#4a7ab5")
        (marks,) = axes.plot(x, prior, **_PRIOR | {"ms": 4})
        label = f"Number of distinct effects among the {count} regions"
        axes.set(xlabel=label, ylabel="Probability", xlim=(0.3, count + 0.7), ylim=(0, None))
        ticks = MaxNLocator(integer=True, steps=[1, 2, 5, 10]).tick_values(1, count)
        axes.set_xticks([1, *(tick for tick in ticks if 1 < tick <= count)])
        canvas.legend(figure, [(bars, "Posterior"), (marks, "Prior")])
    return figure


def pairwise(fit: Fit, margin: float | None = None) -> Figure:
    """Return a heat map of the probability that two regions' effects agree.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    margin
        With it, the probability that the two effects lie within this margin of each other. Without
        it, the probability that they are exactly the same.

    Examples
    --------
    >>> mrct.plots.pairwise(fit, margin=1.3).savefig("pairwise.svg")
    """
    count = len(canvas.state_of(fit).shares)
    table = fit.sharing() if margin is None else fit.consistency(margin).pairwise
    assert table is not None
    values = np.ma.masked_array(table.to_numpy(), ~np.tri(count, k=-1, dtype=bool))[1:, :-1]
    few = count <= _MOST_WITH_FIGURES
    down = across = [wrap(name, 26 if few else 40, 3 if few else 1) for name in fit.regions]
    if flat := count < 8:
        across = [wrap(name, 66 // (count - 1), 4) for name in fit.regions]
    lines = max(label.count("\n") + 1 for label in down)
    foot = 0.6 if flat else 0.07 * max(text_width(x) for name in across for x in name.split("\n"))
    each = max(0.5 if count < 8 else 0.36, 0.16 * lines) if few else min(0.17, 7 / count)
    with canvas.drawing(fit.regions, max(2.4, 0.4 + foot + each * (count - 1))) as figure:
        axes = figure.subplots()
        look = {"cmap": "Blues", "vmin": 0, "vmax": 1, "rasterized": count > 30}
        mesh = axes.pcolormesh(values, edgecolor="white", linewidth=1.5 if few else 0.2, **look)
        for (row, column), p in np.ma.ndenumerate(values) if few else ():
            text = ">0.99" if p >= 0.995 else "<0.01" if p < 0.005 else f"{p:.2f}"
            look = {"color": "white" if p > 0.65 else "black", "size": 9 if count < 10 else 7.5}
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", **look)
        middles = np.arange(count - 1) + 0.5
        axes.set_xticks(middles, across[:-1], rotation=0 if flat else 90)
        axes.set_yticks(middles, down[1:])
        axes.invert_yaxis()
        axes.tick_params(length=0, labelsize=9 if few else min(8, 340 / count))
        axes.spines[:].set_visible(False)
        label = "P(same effect)" if margin is None else f"P(within a margin of {margin:g})"
        bar = figure.colorbar(mesh, label=label, shrink=1 if count < 8 else 0.5, aspect=16)
        bar.outline.set_visible(False)
    return figure


def consistency(
    fit: Fit,
    margin: float | None = None,
    *,
    margins: Sequence[float] | None = None,
    threshold: float = 0.5,
    local: str = "joint",
) -> Figure:
    """Return a figure of global, all-pairs and local consistency against the margin.

    With more than six regions, the five with the lowest local consistency are named.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    margin
        A margin to mark.
    margins
        The margins at which to draw the curves; by default, enough to span the regional effects,
        or up to four times as wide as the marked one.
    threshold, local
        As for `Fit.consistency`.

    Examples
    --------
    >>> mrct.plots.consistency(fit, margin=1.3).savefig("consistency.svg")
    """
    state = canvas.state_of(fit)
    scale = state.description.scale
    marked = [] if margin is None else [scale.width(margin)]
    if margins is None:
        span = max([np.median(np.ptp(state.limits[:, 1:], axis=0)), np.ptp(state.marginals.mean())])
        # Each margin costs a pass over all the partitions.
        count = 40 if len(state.average.labels) < _MANY_PARTITIONS else 12
        # A region with next to no data must not push the marked margin into a corner.
        end = np.clip(1.6 * span, 1.5 * marked[0], 4 * marked[0]) if marked else 1.6 * span
        grid = np.linspace(0, end, count + 1)[1:]
        margins = scale.report(np.union1d(grid, marked)).tolist()
    curve = fit.consistency_curve(margins, threshold=threshold, local=local)
    curve = curve[curve["measure"] != "pairwise"]
    # 0.77 and 1.3 are one margin.
    curve["margin"] = scale.report(np.array([scale.width(x) for x in curve["margin"]]))
    curve = curve.sort_values("margin", kind="stable")
    by_region = curve[curve["measure"] == "local"].pivot_table("probability", "margin", "region")
    named = list(fit.regions)
    if len(named) > len(LINES):
        named = list(by_region.mean().nsmallest(len(LINES) - 1).index)
    names = [wrap(name, 22) for name in named]

    with canvas.drawing(
        named, max(3.5, 1.7 + 0.16 * sum(x.count("\n") + 1 for x in names))
    ) as plot:
        whole, single = plot.subplots(1, 2, sharex=True, sharey=True)
        for measure, label, look in (
            ("all_pairs", "Every pair within the margin", LINES[0]),
            ("global", "Bean's global consistency", LINES[1] | {"drawstyle": "steps-mid"}),
        ):
            part = curve[curve["measure"] == measure]
            whole.plot(part["margin"], part["probability"], label=label, **look)
        rest = by_region.drop(columns=named)
        others = single.plot(rest.index, rest, color=PALE_BLUE, lw=0.8) if rest.size else []
        lines = [
            single.plot(by_region[x], **look)[0] for x, look in zip(named, LINES, strict=False)
        ]
        _key(single, [*lines, *others[:1]], [*names, *["Other regions"] * bool(others)])
        for axes, title in ((whole, "All regions"), (single, "Each region against the rest")):
            axes.set(title=title, ylim=(-0.02, 1.02), xlim=(scale.report(0.0), None))
            axes.set_xlabel(f"Margin ({scale.label})")
            axes.grid()
            for width in marked:
                axes.axvline(scale.report(width), color="#444444", linewidth=0.8)
        whole.set_ylabel("Consistency")
        plot.legend(*whole.get_legend_handles_labels(), loc="outside lower left", ncols=2)
    return plot


def _key(axes: Any, lines: list[Any], names: list[str]) -> None:
    """A legend to the right of a panel."""
    shown = axes.legend(lines, ["-"] * len(lines), loc="center left", bbox_to_anchor=(1, 0.5))
    for text, name in zip(shown.get_texts(), names, strict=True):
        text.set_text(name)
