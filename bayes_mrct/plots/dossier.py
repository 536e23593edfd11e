"""Figures that only a report draws: one region beside the rest, and several analyses together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_mrct.arrays import Array
from bayes_mrct.fitting import Fit, wording
from bayes_mrct.plots import canvas, curves
from bayes_mrct.plots.intervals import Mark, Row, effects_axis, interval_columns, interval_table
from bayes_mrct.plots.intervals import marks_of as marks

_KEY = [("unpooled", wording.OBSERVED), ("averaged", wording.AVERAGED)]


def focus_forest(fit: Fit, table: pd.DataFrame) -> Figure:
    """The effects of a focus, the rest and, last, the whole trial."""
    description, places = fit._state.description, wording.places(fit._state)
    observed = table.filter(like="raw_").rename(columns=lambda name: name.removeprefix("raw_"))
    averaged = marks(table[:-1], "averaged") + marks(table[-1:], "overall")
    rows = [
        Row(name, pair, tuple(mark.text(places) for mark in pair), bold=name == table.index[0])
        for name, *both in zip(table.index, marks(observed, "unpooled"), averaged, strict=True)
        if (pair := tuple(both))
    ]
    headings = ["Region", "Observed\n(95% CI)", f"{wording.AVERAGED}\n(95% CrI)"]
    axis = effects_axis(description.scale, None, table["estimate"].iloc[-1])
    return interval_table(rows, headings, axis, key=_KEY)


def focus_survival(fit: Fit, groups: Mapping[str, Array]) -> Figure:
    """Kaplan-Meier curves with their numbers at risk, for each marked group of patients."""
    times = fit._state.model.event_times
    arms = fit._state.description.arms
    assert times is not None
    assert arms is not None
    end, title = float(np.quantile(times.time, 0.99)), curves._title(fit, "event_time")
    with canvas.drawing([*groups, *arms, title]) as figure:
        grid = canvas.panels(figure, list(groups), 0.5, sharex=True, sharey=True)
        figure.get_layout_engine().set(w_pad=0.12, h_pad=0.07)
        grid[0].set_xlim(0, end)
        ticks = [tick for tick in grid[0].get_xticks() if tick <= end]
        for axes, mask in zip(grid, groups.values(), strict=True):
            for treated, look in enumerate(curves._ARMS):
                here = mask & (times.design.treated == treated)
                time, event = times.time[here], times.event[here]
                if here.any():
                    steps = curves._steps(np.minimum(time, end), event & (time <= end))
                    axes.step(*steps, where="post", linewidth=1.2, **look)
                curves._at_risk(axes, time, ticks, treated)
        note = "\nUnder each panel: patients at risk, control above treatment"
        figure.supxlabel(curves._time_label(title) + note, size=9)
        figure.supylabel("Probability of no event", size=9)
        lines = [Line2D([], [], **look) for look in curves._ARMS]
        canvas.legend(figure, zip(lines, canvas.arm_names(arms), strict=True))
    return figure


def analyses_forest(
    fits: Mapping[str, Fit], titles: Sequence[str], regions: Sequence[str], bold: str
) -> Figure:
    """A forest plot of some regions for some of the fits, side by side, each on its own scale."""
    columns = {}
    for title in titles:
        fit = fits[title]
        averaged, observed = (
            x.reindex([*regions, "Overall"]) for x in (fit.summary(), fit.observed())
        )
        centres: list[Mark] = marks(averaged[:-1], "averaged") + marks(averaged[-1:], "overall")
        pairs = zip(averaged.index, marks(observed, "unpooled"), centres, strict=True)
        rows = [Row(name, (own, mean), bold=name in (bold, "Overall")) for name, own, mean in pairs]
        scale = fit._state.description.scale
        axis = effects_axis(scale, None, centres[-1].estimate)
        label = f"{axis.label}\n{scale.better.capitalize()} is better"
        columns[title] = rows, replace(axis, label=label)
    return interval_columns(columns, _KEY)
