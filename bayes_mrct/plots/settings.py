"""The findings under other settings, and without each region."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_mrct.analyses.prior_sensitivity.grid import setting_text
from bayes_mrct.analyses.prior_sensitivity.result import Sensitivity
from bayes_mrct.arguments import check_choice
from bayes_mrct.errors import InputError
from bayes_mrct.fitting.wording import probability_columns
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import GREY, LINES, PALE_BLUE
from bayes_mrct.plots.intervals import Row, effects_axis, interval_table, marks_of
from bayes_mrct.plots.labels import wrap
from bayes_mrct.tables import intervals, narrowest_places

_CONSISTENCY = {
    "prob_common": ("One common effect", {"color": "black", "marker": "o", "lw": 1}),
    "all_pairs": (
        "Every pair in the margin",
        {"color": GREY, "marker": "s", "mfc": "white", "lw": 1},
    ),
}


def sensitivity(result: Sensitivity, setting: str | None = None) -> Figure:
    """Return a figure of the effects and the probabilities as one setting varies.

    Any other setting is held at its value nearest to the planned one, and shading shows how far the
    probabilities of consistency move over all its values. Named alternatives make a forest plot.
    With more than five regions, the five with the weakest evidence of benefit are named.

    Parameters
    ----------
    result
        The result of `sensitivity`.
    setting
        One of ``result.dims``; by default, the first.

    Examples
    --------
    >>> mrct.plots.sensitivity(mrct.sensitivity(fit.trial, fit.endpoint)).savefig("sensitivity.svg")
    """
    canvas.check_result(result, Sensitivity, "sensitivity")
    setting = result.dims[0] if setting is None else setting
    check_choice("setting", setting, result.dims)
    data, others = result.dataset, [name for name in result.dims if name != setting]
    line = data.isel({name: _nearest(data[name]) for name in others})
    held = [f"{name} {_label(line[name].item())}" for name in others]
    if setting == "alternative":
        table = line.drop_dims("partition", errors="ignore").isel(region=0)
        heading = wrap("Alternative" + f", at {', '.join(held)}" * bool(held), 26, 5)
        return _overall_effects(table.to_dataframe(), heading, result, planned=0)

    scale = result._description.scale
    column = scale.claim.words.column
    titles = {"estimate": scale.label.capitalize(), column: f"P({scale.claim.words.noun})"}
    if setting == "margin":
        titles, column = {"local": "P(within the margin of the rest)"}, "local"
    names, x = line["region"].to_numpy().tolist(), line[setting].to_numpy()
    named = 1 + np.sort(np.argsort(line[column].to_numpy()[:, 1:].min(axis=0))[: len(LINES) - 1])
    with canvas.drawing([*names, *held], 3.7) as figure:
        *grid, alike = figure.subplots(1, len(titles) + 1, sharex=True)
        for axes, (name, title) in zip(grid, titles.items(), strict=True):
            entries = _by_region(axes, x, line[name].to_numpy(), names, named)
            axes.set_title(title)
        if "estimate" in titles:
            limits = line["lower"][:, 0], line["upper"][:, 0]
            band = grid[0].fill_between(x, *limits, color="#e3e3e3", linewidth=0, zorder=0)
            entries.insert(1, (band, "Overall, 95% interval"))
            shown = np.r_[line["estimate"].to_numpy().ravel(), *limits]
            _effect_scale(grid[0], shown, scale.is_ratio)
        key = []
        for name, (label, look) in _CONSISTENCY.items():
            if name in data:
                key.append((alike.plot(x, line[name], markersize=4, **look)[0], label))
                spread = data[name].min(others), data[name].max(others)
                alike.fill_between(x, *spread, color=look["color"], alpha=0.13, linewidth=0)
        alike.set_title("P(regions are alike)")
        for axes in (grid[-1], alike):
            axes.set_ylim(-0.02, 1.02)
        for axes in (*grid, alike):
            _setting_scale(axes, data[setting])
        canvas.legend(figure, [*entries, *key], across=4 if len(entries) > 4 else 3)
        note = f"\nAt {', '.join(held)}; shading spans the other values" * bool(held)
        figure.supxlabel(data[setting].attrs["long_name"] + note, size=9)
    return figure


def leave_one_out(result: Sensitivity) -> Figure:
    """Return a forest plot of the overall effect without each region in turn.

    Parameters
    ----------
    result
        The result of `sensitivity`, with ``leave_one_out=True``.

    Examples
    --------
    >>> result = mrct.sensitivity(fit.trial, fit.endpoint, leave_one_out=True)
    >>> mrct.plots.leave_one_out(result).savefig("leave_one_out.svg")
    """
    canvas.check_result(result, Sensitivity, "sensitivity")
    if "leave_one_out" not in result.tables:
        raise InputError("No region was left out. Give sensitivity() leave_one_out=True.")
    table = result.tables["leave_one_out"].set_index("left_out")
    return _overall_effects(table, "Region left out", result)


def _overall_effects(
    table: pd.DataFrame, heading: str, result: Sensitivity, planned: int | None = None
) -> Figure:
    columns = {"Overall effect\n(95% CrI)": intervals(table, narrowest_places(table))}
    columns |= {wrap(title, 13): cells for title, cells in probability_columns(table).items()}
    lines = zip(table.index, marks_of(table, "averaged"), *columns.values(), strict=True)
    rows = [
        Row(str(label), (mark,), tuple(cells), bold=place == planned)
        for place, (label, mark, *cells) in enumerate(lines)
    ]
    description = result._description
    return interval_table(
        rows, [heading, *columns], effects_axis(description.scale, description.arms)
    )


def _nearest(values: Any) -> int:
    """The place of the value nearest to the planned one, which among alternatives is the first."""
    if "planned" not in values.attrs:
        return 0
    return int(np.argmin(np.abs(values.to_numpy() - values.attrs["planned"])))


def _label(value: str | float) -> str:
    return repr(value) if isinstance(value, str) else setting_text(value, 3)


def _by_region(
    axes: Any, x: Any, values: Any, names: list[str], named: Any
) -> list[tuple[Any, str]]:
    rest = np.delete(values, [0, *named], axis=1)
    faint = axes.plot(x, rest, color=PALE_BLUE, linewidth=0.7) if rest.size else []
    entries = [(line, "Other regions") for line in faint[:1]]
    look = {"marker": "." if len(x) == 1 else ""}
    lines = [
        (axes.plot(x, values[:, place], linewidth=1.3, **look, **style)[0], names[place])
        for place, style in zip(named, LINES, strict=False)
    ]
    if not np.isnan(values[:, 0]).all():
        lines.insert(0, (axes.plot(x, values[:, 0], color="black", lw=2.2, **look)[0], "Overall"))
    return lines + entries


def _effect_scale(axes: Any, shown: Any, is_ratio: bool) -> None:
    values = np.log(shown) if is_ratio else shown
    low, high = min(values.min(), 0), max(values.max(), 0)
    limits = np.array([low, high]) + 0.06 * (high - low) * np.array([-1, 1])
    canvas.effect_axis(axes.yaxis, is_ratio, *(np.exp(limits) if is_ratio else limits))
    axes.axhline(float(is_ratio), color="#444444", linewidth=0.6)


def _setting_scale(axes: Any, values: Any) -> None:
    """Ticks at the values that were tried, and a line at the planned one."""
    x = values.to_numpy()
    if is_width := values.name in ("effect_sd", "spread"):
        axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    along = np.log(x) if is_width else x
    ticks = [0]
    for place in range(1, len(x)):
        if along[place] - along[ticks[-1]] > np.ptp(along) / 6:
            ticks.append(place)
    axes.set_xticks(x[ticks], [setting_text(tick, 3) for tick in x[ticks]])
    axes.grid(axis="y")
    if x.min() <= (planned := values.attrs.get("planned", np.nan)) <= x.max():
        axes.axvline(planned, color=GREY, linewidth=0.7, zorder=0)
