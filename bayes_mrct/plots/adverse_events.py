"""The dot plot of adverse events."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bayes_mrct.analyses.adverse_events.result import ANY, CATEGORY, Safety
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import BLUE, FAINT, GREY, ORANGE
from bayes_mrct.plots.labels import wrap

_MOST_TERMS = 15
_ARMS = {
    "control": {"marker": "s", "color": ORANGE, "mfc": "white", "ms": 5, "ls": ""},
    "treated": {"marker": "o", "color": BLUE, "ms": 4.5, "ls": ""},
}
_DIFFERENCES = ({"marker": "D", "color": "black", "ms": 4}, {"marker": "^", "color": GREY, "ms": 4})


def safety(result: Safety, *, region: str | None = None) -> Figure:
    """Return a dot plot of each arm's risk of adverse events, beside the risk differences.

    It shows any event, each category, and the fifteen most common values of the last column of
    ``by``.

    Parameters
    ----------
    result
        The result of `safety`.
    region
        A region to show beside the whole trial.

    Examples
    --------
    >>> patients = mrct.datasets.load("extension_simulated")
    >>> trial = mrct.Trial(patients, "region", "arm", "Placebo", id="id")
    >>> found = mrct.safety(trial, mrct.datasets.load("extension_simulated_events"), by="term")
    >>> mrct.plots.safety(found, region="China").savefig("safety.svg")
    """
    canvas.check_result(result, Safety, "safety")
    names = [] if region is None else canvas.chosen([region], result._regions)
    rows = result.summary()
    return safety_dots(result, pd.concat(rows[rows["region"] == x] for x in (*names, "Overall")))


def safety_dots(result: Safety, rows: pd.DataFrame) -> Figure:
    """The same for the one or two regions of some rows of a summary."""
    groups, main = list(rows["region"].unique()), rows[rows["group"].isin([ANY, CATEGORY])]
    items = list(dict.fromkeys(zip(main["group"], main["term"], strict=True)))
    heads = len(items)
    for column in result._columns[-1:]:
        items += [(column, term) for term in result._commonest(rows, column, _MOST_TERMS)]
    labels, y = [wrap(term, 30, 2) for _, term in items], np.arange(len(items))
    each = 0.3 if len(groups) > 1 or any("\n" in label for label in labels) else 0.22
    with canvas.drawing([*labels, *groups, *result._arms], 1.4 + each * len(items)) as figure:
        *panels, last = figure.subplots(1, len(groups) + 1, sharey=True)
        key = [Line2D([], [], **look) for look in _ARMS.values()]
        for place, (axes, name) in enumerate(zip(panels, groups, strict=True)):
            own = rows[rows["region"] == name].set_index(["group", "term"]).loc[items]
            for arm, look in _ARMS.items():
                axes.plot(100 * own[f"risk_{arm}"], y, **look)
            axes.set_title(wrap(name, 22), y=1)
            axes.set_xlabel("Patients (%)")
            level, look = y + 0.36 * (place - (len(groups) - 1) / 2), _DIFFERENCES[place]
            last.hlines(level, 100 * own["lower"], 100 * own["upper"], color=look["color"], lw=1)
            key += last.plot(100 * own["risk_difference"], level, ls="", **look)
        highest = max(axes.get_xlim()[1] for axes in panels)
        for axes in (*panels, last):
            band = {"transform": axes.get_yaxis_transform(), "color": FAINT, "zorder": 0}
            axes.barh(y[::2], 1, 1, in_layout=False, **band)
            axes.axhline(heads - 0.5, color=GREY, linewidth=0.6)
            axes.tick_params(axis="y", length=0)
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        for axes in panels:
            axes.set_xlim(-0.05 * highest, highest)
        last.axvline(0, color="#444444", linewidth=0.8)
        last.set_title("Risk difference", y=1)
        last.set(xlabel="Points, with 95% CI", ylim=(len(items) - 0.5, -0.5))
        panels[0].set_yticks(y, labels)
        names = [*canvas.arm_names(result._arms), *(f"Difference, {name}" for name in groups)]
        canvas.legend(figure, zip(key, names, strict=True), across=2 if len(groups) > 1 else 3)
    return figure
