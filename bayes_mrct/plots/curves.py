"""Curves over time by region and arm: survival, and a marker's trajectory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_mrct.arguments import check_number
from bayes_mrct.arrays import Array
from bayes_mrct.estimators.kaplan_meier import kaplan_meier
from bayes_mrct.fitting import Fit
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import BLUE, GREY, ORANGE
from bayes_mrct.plots.labels import wrap

_ARMS: tuple[dict[str, Any], ...] = (
    {"color": ORANGE, "linestyle": (0, (4, 1.6))},
    {"color": BLUE, "linestyle": "-"},
)
_POINTS = (("s", "white"), ("o", BLUE))
_MOST_STEPS, _MOST_WITH_NUMBERS, _LEAST_FOR_MEAN = 400, 12, 3


def survival(
    fit: Fit, *, regions: Iterable[str] | None = None, until: float | None = None
) -> Figure:
    """Kaplan-Meier estimates with the fitted survival curves and their 95% bands.

    Up to twelve regions also get their numbers at risk. A fit that was saved without its data has
    only the fitted curves. A band has gaps where a region's events say too little for one, and an
    arm with no patients has no curve.

    Parameters
    ----------
    fit
        A fit of times to an event.
    regions
        The regions to show, in this order; by default, all.
    until
        Where the time axis ends. By default it covers all follow-up but any long tail in which
        under 1% of the patients remain.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each region.

    Examples
    --------
    >>> trials = mrct.simulation.SurvivalTrials(sizes=[200, 200], hazard=0.3, duration=3)
    >>> survival(mrct.fit(*trials.draw(seed=1), draws=100)).savefig("survival.png")
    """
    state, (table, _) = canvas.state_of(fit), _table(fit, "survival", "times to an event")
    names, arms = canvas.chosen(regions, fit.regions), state.description.arms
    assert arms is not None
    times = state.model.event_times if state.make_model else None
    counted, time_name = times and len(names) <= _MOST_WITH_NUMBERS, _title(fit, "event_time")
    end = table["time"].max() if until is None else check_number("until", until, above=0)
    if until is None and times and 0 < 1.25 * (most := np.quantile(times.time, 0.99)) < end:
        end = most
    # A curve keeps its first point past the end, so that it reaches the edge.
    table = table[table.groupby(["region", "arm"])["time"].shift(fill_value=0) < end]
    with canvas.drawing([*names, *arms, time_name]) as figure:
        grid = canvas.panels(
            figure, names, 0.3 * bool(counted), sharex=True, sharey=len(names) < 13
        )
        figure.get_layout_engine().set(w_pad=0.12 if counted else 0.05, h_pad=0.07)
        grid[0].set_xlim(0, end)
        ticks = [tick for tick in grid[0].get_xticks() if tick <= end]
        for axes, name in zip(grid, names, strict=True):
            own = table[table["region"] == name]
            code = fit.regions.index(name)
            if times:
                own = own[own["arm"].isin(np.array(arms)[times.design.totals()[code] > 0])]
            _fitted(axes, own, "survival", arms)
            if not times:
                continue
            for treated, look in enumerate(_ARMS):
                here = times.design.cell == 2 * code + treated
                time, event = times.time[here], times.event[here]
                if here.any():
                    steps = _steps(np.minimum(time, end), event & (time <= end))
                    axes.step(*steps, where="post", color=look["color"], linewidth=0.7)
                if counted:
                    _at_risk(axes, time, ticks, treated)
        for axes in grid:
            axes.set_ylim(max(axes.get_ylim()[0], -0.02), 1 + 0.02 * np.ptp(axes.get_ylim()))
        note = "\nUnder each panel: patients at risk, control above treatment" * bool(counted)
        figure.supxlabel(_time_label(time_name) + note, size=9)
        figure.supylabel("Probability of no event", size=9)
        steps_key = [(Line2D([], [], color=GREY, linewidth=0.7), "Kaplan-Meier")] if times else []
        canvas.legend(figure, [*_key(arms), *steps_key])
    return figure


def _steps(time: Array, event: Array) -> tuple[Array, Array]:
    """The corners of the Kaplan-Meier curve, thinned where there are more than can be seen."""
    times, levels = kaplan_meier(time, event)
    kept = np.unique(np.linspace(0, len(times) - 1, _MOST_STEPS).round().astype(int))
    return np.r_[times[kept], time.max()], np.r_[levels[kept], levels[-1]]


def _at_risk(axes: Any, time: Array, ticks: list[float], treated: int) -> None:
    axes.xaxis.set_tick_params(labelbottom=True)
    where = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points"}
    look = {"color": ("#9c4f06", BLUE)[treated], "size": 7.5, "ha": "center", "va": "top"}
    for tick in ticks:
        axes.annotate(
            f"{(time >= tick).sum():,}", (tick, 0), (0, -20 - 10 * treated), **where, **look
        )


def _title(fit: Fit, axis: str) -> str:
    return fit.endpoint._axis_titles.get(axis, "") if fit.endpoint else ""


def _time_label(column: str) -> str:
    return wrap(f"Time ({column})" if column else "Time", 90)


def _table(fit: Fit, kind: str, what: str) -> tuple[pd.DataFrame, str]:
    """The table that the endpoint offers for this kind of plot, and what its values measure."""
    if (figure := fit._state.details.presentation.figure(kind)) is None:
        raise fit._state.description.refusal(
            "This plot", f"This plot needs a fit of {what}, and this one is not."
        )
    return fit.tables[figure.table], figure.label


def _fitted(axes: Any, table: pd.DataFrame, column: str, arms: tuple[str, str]) -> None:
    for arm, look in zip(arms, _ARMS, strict=True):
        part = table[table["arm"] == arm]
        band = {"color": look["color"], "alpha": 0.14, "linewidth": 0}
        axes.fill_between(part["time"], part["lower"], part["upper"], **band)
        axes.plot(part["time"], part[column], linewidth=1.5, **look)


def _key(arms: tuple[str, str]) -> list[tuple[Any, str]]:
    names = canvas.arm_names(arms)
    return [
        (Line2D([], [], **look), f"{name}, fitted") for name, look in zip(names, _ARMS, strict=True)
    ]


def marker(fit: Fit, *, regions: Iterable[str] | None = None) -> Figure:
    """A joint model's marker: observed means, and fitted trajectories with their 95% bands.

    The fitted mean is that had no patient left. It parts from the observed one where the patients
    who remain are not typical.

    Parameters
    ----------
    fit
        A fit of a `Joint` endpoint.
    regions
        The regions to show, in this order; by default, all.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each region.

    Examples
    --------
    >>> trials = mrct.simulation.JointTrials(
    ...     sizes=[90, 90], hazard=0.2, duration=3, visits=[0, 1, 2], control_marker=[8, 8, 8],
    ...     treated_marker=[8, 7, 6], marker_sd=0.5, random_sd=1, association=0.5,
    ... )
    >>> marker(mrct.fit(*trials.draw(seed=1), draws=100)).savefig("marker.png")
    """
    state, (table, value) = canvas.state_of(fit), _table(fit, "marker", "a joint model")
    names, arms = canvas.chosen(regions, fit.regions), state.description.arms
    assert arms is not None
    time_name = _title(fit, "visit_time")
    with canvas.drawing([*names, *arms, value, time_name]) as figure:
        grid = canvas.panels(figure, names, sharex=True, sharey=True)
        for axes, name in zip(grid, names, strict=True):
            own = table[table["region"] == name]
            _fitted(axes, own, "fitted", arms)
            for arm, look, (shape, filling) in zip(arms, _ARMS, _POINTS, strict=True):
                # The mean of fewer would come close to showing a patient's own value.
                part = own[(own["arm"] == arm) & (own["n"] >= _LEAST_FOR_MEAN)]
                means = part["time"], part["observed"], 1.96 * part["observed_se"]
                axes.errorbar(*means, fmt=shape, color=look["color"], mfc=filling, ms=3.5, lw=0.7)
        figure.supxlabel(_time_label(time_name), size=9)
        figure.supylabel(wrap(f"Mean {value}", 50), size=9)
        observed = [
            (
                Line2D([], [], color=look["color"], ls="", marker=shape, mfc=filling, ms=4),
                f"{role}, observed",
            )
            for role, look, (shape, filling) in zip(
                ("Control", "Treatment"), _ARMS, _POINTS, strict=True
            )
        ]
        fitted = _key(arms)
        canvas.legend(figure, [fitted[0], observed[0], fitted[1], observed[1]], across=2)
    return figure
