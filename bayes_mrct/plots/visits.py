"""Least-squares means and their differences over the visits of a repeated-measures fit."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_mrct.arguments import check_choice
from bayes_mrct.fitting import Fit
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import BLUE, GREY, ORANGE
from bayes_mrct.plots.labels import wrap

_ARMS: tuple[dict[str, Any], ...] = (
    {"color": ORANGE, "linestyle": (0, (4, 1.6)), "marker": "s", "mfc": "white"},
    {"color": BLUE, "linestyle": "-", "marker": "o"},
)
#: The letters of 7.5 points that fit across a row of panels.
_LETTERS = 105


def least_squares_means(
    fit: Fit, *, kind: str = "means", regions: Iterable[str] | None = None
) -> Figure:
    """The least-squares means at each visit, with 95% intervals and the patients still observed.

    The first panel is the whole trial, by the protocol's model. The regions' panels borrow nothing.

    Parameters
    ----------
    fit
        A fit of a `Repeated` endpoint.
    kind
        ``"means"`` for the two arms, or ``"differences"`` for treatment minus control.
    regions
        The regions to show, in this order; by default, all.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each region, with the visits evenly spaced.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trials = mrct.simulation.RepeatedTrials(sizes=[60, 40], sd=5, dropout=0.2, better="lower")
    >>> figure = least_squares_means(mrct.fit(*trials.draw(seed=1)), kind="differences")
    >>> [axes.get_title("left") for axes in figure.axes]
    ['Overall', 'Region 1', 'Region 2']
    """
    state = canvas.state_of(fit)
    check_choice("kind", kind, ("means", "differences"))
    if (shown := state.details.presentation.figure("least_squares_means")) is None:
        raise state.description.refusal(
            "This plot", "This plot needs a fit of repeated measures, and this one is not."
        )
    tables, arms = fit.tables, state.description.arms
    assert arms is not None
    means, differences = tables["least_squares_means"], tables["visit_differences"]
    visits = list(dict.fromkeys(means["visit"]))
    names = ["Overall"] * (means["region"].iloc[0] == "Overall") + canvas.chosen(
        regions, fit.regions
    )
    with canvas.drawing([*names, *arms, *visits, shown.label]) as figure:
        grid = canvas.panels(figure, names, 0.45, sharey=True)
        figure.get_layout_engine().set(w_pad=0.08, h_pad=0.07)
        room = _LETTERS / grid[0].get_gridspec().ncols
        for axes, name in zip(grid, names, strict=True):
            own = differences[differences["region"] == name]
            if kind == "means":
                parts = (means[(means["region"] == name) & (means["arm"] == arm)] for arm in arms)
                handles = [
                    _line(axes, part, shift, look)
                    for part, shift, look in zip(parts, (-0.06, 0.06), _ARMS, strict=True)
                ]
            else:
                axes.axhline(0, color=GREY, linewidth=0.7)
                _line(axes, own, 0.0, _ARMS[1])
            _label(axes, own, visits, room)
        figure.supxlabel("Under each panel: patients observed, control above treatment", size=9)
        what = "Least-squares mean" if kind == "means" else "Difference in mean"
        figure.supylabel(wrap(f"{what} {shown.label}", 50), size=9)
        if kind == "means":
            canvas.legend(figure, zip(handles, canvas.arm_names(arms), strict=True))
    return figure


def _line(axes: Any, table: pd.DataFrame, shift: float, look: dict[str, Any]) -> Any:
    places = np.arange(len(table)) + shift
    axes.vlines(places, table["lower"], table["upper"], color=look["color"], linewidth=0.8)
    return axes.plot(places, table["estimate"], linewidth=1.3, markersize=3.5, **look)[0]


def _label(axes: Any, table: pd.DataFrame, visits: list[str], room: float) -> None:
    """As many of the visits as have room, ending with the last, and their patients."""
    sizes = [[f"{n:,}" for n in table[key]] for key in ("n_control", "n_treated")]
    names = [wrap(visit, max(4, int(room / len(visits)))) for visit in visits]
    width = 1 + max(len(x) for text in (*names, *sizes[0], *sizes[1]) for x in text.splitlines())
    places = range(len(visits) - 1, -1, -int(np.ceil(width * len(visits) / room)))[::-1]
    axes.set_xticks(places, [names[place] for place in places], size=7.5)
    axes.set_xlim(-0.4, len(visits) - 0.6)
    below = 10 + 9 * max(len(name.splitlines()) for name in names)
    where = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
    for row, (texts, colour) in enumerate(zip(sizes, ("#9c4f06", BLUE), strict=True)):
        look = {"color": colour, "size": 7.5, "ha": "center", "va": "top"}
        for place in places:
            axes.annotate(texts[place], (place, 0), (0, -below - 10 * row), **where, **look)
