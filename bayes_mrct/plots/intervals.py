"""A table with a column of intervals: the layout of every forest plot."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D

from bayes_mrct.plots.canvas import (
    BLUE,
    FAINT,
    GREY,
    ORANGE,
    Plot,
    drawing,
    effect_axis,
    effect_label,
)
from bayes_mrct.plots.labels import inches, wrap
from bayes_mrct.posterior import EffectScale
from bayes_mrct.tables import interval_text

#: Colour, marker, its size and filling, and the line's width.
_STYLES = {
    "unpooled": (GREY, "s", 4.2, "white", 1.0),
    "averaged": (BLUE, "o", 5.6, BLUE, 2.0),
    "overall": (BLUE, "D", 6.4, BLUE, 2.0),
    "expected": ("#8fb8de", "|", 0.0, "none", 5.0),
    "observed": ("black", "o", 5.0, "black", 0.0),
    "other": (ORANGE, "^", 5.2, ORANGE, 1.2),
}
# Lengths are in inches.
_EDGE, _GAP, _LINE, _CHART, _LEAST_WIDTH = 0.12, 0.16, 0.15, 3.0, 8.0


@dataclass(frozen=True)
class Mark:
    """An estimate and its limits on the reported scale; NaN where there is none."""

    estimate: float
    lower: float
    upper: float
    style: str = "averaged"

    def text(self, places: int) -> str:
        """The figures, for a cell."""
        return interval_text(self.estimate, self.lower, self.upper, places)


def marks_of(table: pd.DataFrame, style: str) -> list[Mark]:
    """A mark for each row of a table that has ``estimate``, ``lower`` and ``upper``."""
    figures = table[["estimate", "lower", "upper"]].to_numpy(float)
    return [Mark(estimate, lower, upper, style) for estimate, lower, upper in figures]


@dataclass(frozen=True)
class Row:
    """One line of the table. One with neither marks nor cells heads those after it."""

    label: str
    marks: tuple[Mark, ...] = ()
    cells: tuple[str, ...] = ()
    bold: bool = False


@dataclass(frozen=True)
class Guide:
    """A vertical line, named in the legend."""

    at: float
    label: str
    dashes: Any = (0, (1, 2))
    colour: str = BLUE


@dataclass(frozen=True, kw_only=True)
class Axis:
    """The axis of the intervals.

    Attributes
    ----------
    null
        Where a solid line stands.
    sides
        What lies to the left and to the right of it.
    """

    label: str
    is_ratio: bool = False
    null: float = 0.0
    sides: tuple[str, str] | None = None
    guides: tuple[Guide, ...] = ()


def effects_axis(
    scale: EffectScale, arms: tuple[str, str] | None = None, overall: float | None = None
) -> Axis:
    """The axis of treatment effects, with lines at the overall effect and at any margin."""
    guides = [] if overall is None else [Guide(overall, "Overall effect")]
    margins = scale.report(np.array(scale.claim.margins)).tolist()
    values = " and ".join(f"{margin:.3g}" for margin in margins)
    label = f"{scale.claim.words.noun.capitalize()} margin{'s' * (len(margins) > 1)}, {values}"
    guides += [Guide(margin, label, (0, (5, 2)), ORANGE) for margin in margins]
    # Codes such as 0 and 1, or Y and N, would say less than the plain words.
    named = arms is not None and all(2 < len(arm) < 25 and not arm.isdigit() for arm in arms)
    control, treated = arms if arms and named else ("control", "treatment")
    left, right = (treated, control) if scale.better == "lower" else (control, treated)
    return Axis(
        label=effect_label(scale),
        is_ratio=scale.is_ratio,
        null=float(scale.report(0.0)),
        sides=(f"Favours {left}", f"Favours {right}"),
        guides=tuple(guides),
    )


def claim_heading(scale: EffectScale) -> str:
    """The heading of the claim's probability, for a narrow column."""
    return scale.claim.words.heading.replace("-", "-\n")


def interval_table(
    rows: Sequence[Row],
    headings: Sequence[str],
    axis: Axis,
    *,
    before: int = 0,
    key: Sequence[tuple[str, str]] = (),
    span: Sequence[Mark] | None = None,
    stacked: bool = True,
) -> Plot:
    """Draw the rows.

    Parameters
    ----------
    headings
        Those of the labels, and then of each cell.
    before
        How many cells stand to the left of the intervals.
    key
        Styles, each with its name in the legend.
    span
        The marks that the axis must cover; by default, those of the rows.
    stacked
        Whether a row's marks stand one below another, rather than on one line.
    """
    with drawing(
        [*headings, *(row.label for row in rows), axis.label, *(axis.sides or ())]
    ) as plot:
        grouped = any(not row.cells for row in rows)
        labels = [wrap(row.label, 26 if row.cells else 32) for row in rows]
        paired = stacked and max(len(row.marks) for row in rows) > 1
        least = (0.38 if len(rows) < 14 else 0.235) if paired else 0.26 if len(rows) < 14 else 0.2
        step = 0.38 * least * paired
        least += 1.3 * step * max(max(len(row.marks) for row in rows) - 2, 0)
        heights = np.array([max(least, _LINE * (x.count("\n") + 1) + 0.05) for x in labels])
        edges = np.r_[0, np.cumsum(heights)]
        middles = edges[:-1] + heights / 2

        indent = 0.14 * grouped
        named = [label for label, row in zip(labels, rows, strict=True) if row.cells]
        widths = [max(indent + inches(named, True), inches(headings[:1], True))]
        for place, heading in enumerate(headings[1:]):
            cells = [(row.cells[place], row.bold) for row in rows if row.cells]
            bold = inches([heading, *(cell for cell, strong in cells if strong)], True)
            widths.append(max(bold, inches(cell for cell, _ in cells)))
        heads = inches([x for x, row in zip(labels, rows, strict=True) if not row.cells], True)
        widths[0] = max(widths[0], heads - sum(widths[1 : 1 + before]))
        text_width = sum(widths) + _GAP * len(widths) + 2 * _EDGE
        chart = max(_CHART, _LEAST_WIDTH - text_width)
        widths.insert(1 + before, chart)
        ends = _EDGE + np.cumsum(widths) + _GAP * np.arange(len(widths))
        start, rights = ends[1 + before] - chart, np.delete(ends, [0, 1 + before])

        top = 0.2 + _LINE * (1 + max(heading.count("\n") for heading in headings))
        bottom = 0.55 + 0.2 * bool(axis.sides) + 0.27 * bool(key or axis.guides)
        width, height = text_width + chart, top + edges[-1] + bottom
        plot.set_size_inches(width, height)
        page = plot.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height - top, -top))
        page.set_axis_off()
        _rule(page, rows, edges, width)
        page.text(_EDGE, -0.09, headings[0], weight="bold")
        for right, heading in zip(rights, headings[1:], strict=True):
            page.text(right, -0.09, heading, weight="bold", ha="right")
        for row, label, y in zip(rows, labels, middles, strict=True):
            look = {"weight": "bold" if row.bold or not row.cells else "normal", "va": "center"}
            page.text(_EDGE + indent * bool(row.cells), y, label, **look)
            for right, cell in zip(rights, row.cells, strict=False):
                page.text(right, y, cell, ha="right", **look)

        box = (start / width, bottom / height, chart / width, edges[-1] / height)
        axes = plot.add_axes(box, ylim=(edges[-1], 0), yticks=[], facecolor="none")
        limits = _limits(span or [mark for row in rows for mark in row.marks], axis)
        _draw_marks(axes, rows, middles, step, limits)
        _draw_axis(axes, axis, limits, key)
    return plot


def interval_panels(
    labels: Sequence[str], columns: Mapping[str, Sequence[Mark]], axis: Axis
) -> Plot:
    """Draw a panel of intervals for each column, side by side, with no figures beside them."""
    names = [wrap(label, 26, 2) for label in labels]
    each = 0.05 + 0.14 * max(name.count("\n") + 1 for name in names)
    limits = _limits([mark for marks in columns.values() for mark in marks], axis)
    with drawing([*labels, *columns], 1.1 + each * len(labels)) as plot:
        grid = plot.subplots(1, len(columns), squeeze=False)[0]
        middles = np.arange(len(labels))
        for axes, (title, marks) in zip(grid, columns.items(), strict=True):
            band = {"transform": axes.get_yaxis_transform(), "color": FAINT, "zorder": 0}
            axes.barh(middles[::2], 1, 1, in_layout=False, **band)
            _draw_marks(axes, [Row("", (mark,)) for mark in marks], middles, 0, limits)
            for y in (y for y, mark in enumerate(marks) if math.isnan(mark.estimate)):
                look = {"ha": "center", "va": "center", "size": 7, "color": GREY}
                box = {"color": "white" if y % 2 else FAINT, "pad": 0.5}
                axes.text(0.5, y, "not estimable", transform=band["transform"], bbox=box, **look)
            guides = _draw_lines(axes, axis, limits, most=max(3, 14 // len(columns)))
            axes.set(ylim=(len(labels) - 0.5, -0.5), yticks=[])
            axes.set_title(wrap(title, 72 // len(columns)), loc="center", y=1, size=8.5)
            axes.tick_params(axis="x", labelsize=8)
        grid[0].set_yticks(middles, names)
        grid[0].tick_params(axis="y", length=0)
        plot.supxlabel(f"{axis.label}, with 95% intervals", size=9)
        if guides:
            plot.legend(handles=guides, loc="outside upper right", ncols=2, fontsize=8.5)
    return plot


def interval_columns(
    columns: Mapping[str, tuple[Sequence[Row], Axis]], key: Sequence[tuple[str, str]]
) -> Plot:
    """Draw the same rows in a panel for each column, side by side, each on its own axis."""
    shared = next(iter(columns.values()))[0]
    names, middles = [wrap(row.label, 22, 2) for row in shared], np.arange(len(shared))
    with drawing([*names, *columns], 1.7 + 0.3 * len(names)) as plot:
        grid = plot.subplots(1, len(columns), squeeze=False, sharey=True)[0]
        lines = {name: _handle(style, name) for style, name in key}
        for axes, (title, (rows, axis)) in zip(grid, columns.items(), strict=True):
            band = {"transform": axes.get_yaxis_transform(), "color": FAINT, "zorder": 0}
            axes.barh(middles[::2], 1, 1, in_layout=False, **band)
            limits = _limits([mark for row in rows for mark in row.marks], axis)
            _draw_marks(axes, rows, middles, 0.36, limits)
            guides = _draw_lines(axes, axis, limits, most=max(4, 14 // len(columns)))
            lines |= {guide.get_label().partition(",")[0]: guide for guide in guides}
            axes.set_title(wrap(title, 78 // len(columns)), loc="center", y=1)
            axes.set_xlabel(axis.label, size=8)
            axes.tick_params(axis="y", length=0)
        grid[0].set_yticks(middles, names)
        grid[0].set_ylim(len(names) - 0.5, -0.5)
        for label, row in zip(grid[0].get_yticklabels(), shared, strict=True):
            label.set_weight("bold" if row.bold else "normal")
        plot.legend(lines.values(), lines, loc="outside lower center", ncols=4, fontsize=8.5)
    return plot


def _handle(style: str, name: str) -> Line2D:
    colour, marker, size, filling, thickness = _STYLES[style]
    return Line2D(
        [], [], label=name, color=colour, marker=marker, ms=size, mfc=filling, lw=thickness
    )


def _rule(page: Any, rows: Sequence[Row], edges: Any, width: float) -> None:
    """Shade the headings or else every other row, and rule the table."""
    shaded = [i for i, row in enumerate(rows) if not row.cells] or range(0, len(rows), 2)
    left, right = _EDGE / 2, width - _EDGE / 2
    bands = [
        [(left, edges[i]), (right, edges[i]), (right, edges[i + 1]), (left, edges[i + 1])]
        for i in shaded
    ]
    page.add_collection(PolyCollection(bands, facecolor=FAINT, linewidth=0), autolim=False)
    page.hlines(edges[[0, -1]], left, right, color="#444444", linewidth=0.8)


def _limits(marks: Sequence[Mark], axis: Axis) -> tuple[float, float]:
    """A range with every usual interval. One far wider than the rest runs off in an arrow."""
    values = np.array([(mark.lower, mark.estimate, mark.upper) for mark in marks], dtype=float)
    lines = np.array([axis.null, *(guide.at for guide in axis.guides)])
    if axis.is_ratio:
        values, lines = np.log(np.clip(values, 1e-100, 1e100)), np.log(lines)
    widths = values[:, 2] - values[:, 0]
    styles, wide = np.array([mark.style for mark in marks]), np.zeros(len(marks), dtype=bool)
    for style in set(styles[np.isfinite(widths)]):
        alike = styles == style
        wide |= alike & (widths > (5 if alike.sum() < 14 else 2.5) * np.nanmedian(widths[alike]))
    shown = np.r_[
        values[~wide].ravel(), values[np.isin(styles, ("averaged", "observed")), 1], lines
    ]
    shown = shown[np.isfinite(shown)]
    room = 0.05 * (np.ptp(shown) or 1.0)
    # Both sides of the null stay in sight, so that each can be named.
    low = min(shown.min() - room, lines[0] - 3 * room)
    high = max(shown.max() + room, lines[0] + 3 * room)
    return (math.exp(low), math.exp(high)) if axis.is_ratio else (low, high)


def _draw_marks(
    axes: Any, rows: Sequence[Row], middles: Any, step: float, limits: tuple[float, float]
) -> None:
    for name, (colour, marker, size, filling, thickness) in _STYLES.items():
        found = [
            (middle + step * (place - (len(row.marks) - 1) / 2), m.estimate, m.lower, m.upper)
            for row, middle in zip(rows, middles, strict=True)
            for place, m in enumerate(row.marks)
            if m.style == name and not math.isnan(m.estimate)
        ]
        if not found:
            continue
        y, estimate, lower, upper = np.array(found).T
        ends = np.clip([lower, upper], *limits)
        axes.hlines(y, *ends, color=colour, linewidth=thickness, zorder=3)
        look = {"linestyle": "", "color": colour, "zorder": 4}
        axes.plot(estimate, y, marker=marker, ms=size, mfc=filling, gid=name, **look)
        cut = (np.fmin(lower, estimate) < limits[0], np.fmax(upper, estimate) > limits[1])
        for limit, beyond, arrow in zip(limits, cut, "<>", strict=True):
            if beyond.any():
                at = np.full(beyond.sum(), limit)
                axes.plot(at, y[beyond], marker=arrow, ms=4, clip_on=False, **look)


def _draw_lines(axes: Any, axis: Axis, limits: tuple[float, float], most: int = 7) -> list[Any]:
    """The scale and the vertical lines; returns one guide for each label."""
    axes.spines["left"].set_visible(False)
    effect_axis(axes.xaxis, axis.is_ratio, *limits, most)
    axes.axvline(axis.null, color="#444444", linewidth=0.8)
    lines = {
        x.label: axes.axvline(x.at, label=x.label, color=x.colour, ls=x.dashes, lw=1)
        for x in axis.guides
    }
    return list(lines.values())


def _draw_axis(
    axes: Any, axis: Axis, limits: tuple[float, float], key: Sequence[tuple[str, str]]
) -> None:
    guides = _draw_lines(axes, axis, limits)
    axes.set_xlabel(wrap(axis.label, 70, 1), labelpad=18 if axis.sides else 5)
    axes.spines["bottom"].set_visible(False)  # The table's rule stands there.
    if axis.sides:
        across = np.log([*limits, axis.null]) if axis.is_ratio else np.array([*limits, axis.null])
        axes.xaxis.label.set_x((across[2] - across[0]) / (across[1] - across[0]))
        texts = (f"← {wrap(axis.sides[0], 60)}", f"{wrap(axis.sides[1], 60)} →")
        for text, shift, side in zip(texts, (-5, 5), ("right", "left"), strict=True):
            where = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
            look = {"ha": side, "va": "top", "color": GREY, "size": 8}
            axes.annotate(text, (axis.null, 0), (shift, -21), **where, **look)
    if handles := [_handle(style, name) for style, name in key] + guides:
        axes.figure.legend(handles=handles, loc="lower center", ncols=len(handles), fontsize=8.5)
