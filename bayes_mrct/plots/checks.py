"""Posterior predictive checks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayes_mrct.arguments import check_choice
from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, Unsupported
from bayes_mrct.estimators.kaplan_meier import kaplan_meier
from bayes_mrct.fitting import Fit, wording
from bayes_mrct.fitting.state import State
from bayes_mrct.plots import canvas
from bayes_mrct.plots.canvas import BLUE, FAINT, ORANGE, PALE_BLUE
from bayes_mrct.plots.intervals import Mark, Row, effects_axis, interval_table
from bayes_mrct.plots.labels import wrap
from bayes_mrct.tables import interval_text, probability_text

_REPLICATES, _LEAST_PATIENTS, _MOST_PATIENTS, _MOST_BARS = 50, 5, 20_000, 30


def predictive_check(
    fit: Fit, *, kind: str = "effects", regions: Iterable[str] | None = None
) -> Figure:
    """What was observed, beside what the fitted model expects of a repeat of the trial.

    Parameters
    ----------
    fit
        The result of `fit` or `load`.
    kind
        ``"effects"`` checks the borrowing, for any endpoint: each region's observed effect is set
        against its replicates, which are posterior draws of its effect plus normal noise with its
        standard error. ``"arms"`` checks each region and arm of patients' data, by statistics such
        as the mean and the SD. ``"outcome"`` sets each arm's distribution against 50 simulated
        trials. Simulated times to an event are censored as the trial's were, and are shown as
        Kaplan-Meier curves.
    regions
        The regions to check; by default, all.

    Returns
    -------
    matplotlib.figure.Figure
        The observed values over those of the simulated trials.

    Examples
    --------
    >>> predictive_check(fit).savefig("check.png")
    """
    state = canvas.state_of(fit)
    check_choice("kind", kind, ("effects", "arms", "outcome"))
    rng = np.random.default_rng([state.settings.seed, 3])
    codes = [fit.regions.index(name) for name in canvas.chosen(regions, fit.regions)]
    return {"effects": _effects, "arms": _arms, "outcome": _outcome}[kind](state, codes, rng)


def _effects(state: State, codes: list[int], rng: np.random.Generator) -> Figure:
    description, places = state.description, wording.places(state)
    scale, raw, draws = (
        description.scale,
        state.observed.estimate[1:],
        state.details.draws["effect"],
    )
    replicates = draws + state.observed.se[1:] * rng.standard_normal(draws.shape)
    expected = scale.report(np.quantile(replicates, [0.5, 0.025, 0.975], axis=0)).T
    above = (replicates > raw).mean(axis=0)
    rows = []
    for name, value, (middle, low, high), p in zip(
        description.regions, scale.report(raw), expected, above, strict=True
    ):
        marks = (Mark(value, value, value, "observed"), Mark(middle, low, high, "expected"))
        cells = (
            f"{value:.{places}f}",
            interval_text(middle, low, high, places),
            probability_text(p),
        )
        rows.append(Row(name, marks, ("not estimable", "", "") if np.isnan(value) else cells))
    return interval_table(
        [rows[code] for code in codes],
        ["Region", "Observed", "Replicates\n(middle 95%)", "P(replicate\nis higher)"],
        effects_axis(scale, description.arms),
        key=[("observed", "Observed (unpooled)"), ("expected", "Replicates")],
        stacked=False,
    )


def _arms(state: State, codes: list[int], rng: np.random.Generator) -> Figure:
    statistics, arms = (
        state.model.predictive.arm_check(state.details.draws, rng),
        state.description.arms,
    )
    assert arms is not None
    names = [wrap(state.description.regions[code], 26, 2) for code in codes]
    each = max(0.2 if len(names) > 13 else 0.42, 0.14 * max(x.count("\n") + 1 for x in names))
    places, handles = np.arange(len(names)), []
    titles = [statistic.name for statistic in statistics]
    with canvas.drawing([*names, *arms, *titles], 1.1 + each * len(names)) as figure:
        grid = figure.subplots(1, len(statistics), squeeze=False)[0]
        for axes, statistic in zip(grid, statistics, strict=True):
            axes.hlines(
                places[:-1] + 0.5, 0, 1, FAINT, transform=axes.get_yaxis_transform(), lw=1.5
            )
            low, high = np.quantile(statistic.replicates[:, codes], [0.025, 0.975], axis=0)
            for arm, (colour, marker) in enumerate([(BLUE, "o"), (ORANGE, "^")]):
                y, look = places + 0.44 * arm - 0.22, {"color": colour, "alpha": 0.3, "lw": 5}
                band = axes.hlines(y, low[:, arm], high[:, arm], **look)
                dots = axes.plot(statistic.observed[codes, arm], y, marker, color=colour, ms=4)
                handles.append((band, dots[0]))
            axes.set(ylim=(len(names) - 0.5, -0.5), yticks=[], xlabel=wrap(statistic.name, 45))
            axes.grid(axis="x")
        grid[0].set_yticks(places, names)
        grid[0].tick_params(axis="y", length=0)
        labels = [
            f"{arm}: observed, and middle 95% of replicates" for arm in canvas.arm_names(arms)
        ]
        canvas.legend(figure, zip(handles[:2], labels, strict=True))
    return figure


def _outcome(state: State, codes: list[int], rng: np.random.Generator) -> Figure:
    outcome, arms = state.model.predictive.required_outcome(), state.description.arms
    assert arms is not None
    if not outcome.has_shape:
        raise Unsupported("These data have no distribution to show. Use kind='arms'.")
    rows = np.flatnonzero(np.isin(outcome.design.region, codes))
    if len(rows) > _MOST_PATIENTS:
        rows = rng.choice(rows, _MOST_PATIENTS, replace=False)
    if min(np.bincount(outcome.design.treated[rows], minlength=2)) < _LEAST_PATIENTS:
        raise InputError(f"The check needs {_LEAST_PATIENTS} patients in each arm.")
    draws, name = state.details.draws, outcome.name
    picked = rng.choice(len(draws["effect"]), _REPLICATES, replace=False)
    observed, censoring = outcome.observed[rows], outcome.censoring
    replicates = outcome.simulate({key: each[picked] for key, each in draws.items()}, rows, rng)
    treated = outcome.design.treated[rows]
    if censoring is not None:
        assert state.endpoint is not None
        name = state.endpoint._axis_titles["event_time"]
        replicates, events = censoring.apply(replicates, rows)
    with canvas.drawing([*arms, name]) as figure:
        grid = canvas.panels(figure, canvas.arm_names(arms), sharex=True, sharey=True)
        for axes, here in zip(grid, (~treated, treated), strict=True):
            own = axes, observed[here], replicates[:, here]
            if censoring is not None:
                handles = _curves(*own, censoring.event[rows][here], events[:, here])
            elif outcome.is_count:
                handles = _frequencies(*own, observed, outcome.levels)
            else:
                handles = _densities(*own)
            axes.set_xlabel(wrap(name, 45))
            axes.label_outer()
        grid[0].set_ylim(bottom=None if censoring else 0)
        canvas.legend(figure, zip(handles, ["Observed", "Simulated trials"], strict=True))
    return figure


def _curves(
    axes: Any, observed: Array, replicates: Array, event: Array, events: Array
) -> list[Any]:
    grid = np.linspace(0, observed.max(), 200)

    def curve(time: Array, event: Array) -> Array:
        times, survival = kaplan_meier(time, event)
        return survival[np.searchsorted(times, grid, side="right") - 1]

    others = np.array([curve(*pair) for pair in zip(replicates, events, strict=True)])
    faint = axes.step(grid, others.T, where="post", color=PALE_BLUE, linewidth=0.6)
    axes.set_ylabel("Share without an event")
    return [axes.step(grid, curve(observed, event), where="post", color=BLUE, lw=1.6)[0], faint[0]]


def _densities(axes: Any, observed: Array, replicates: Array) -> list[Any]:
    from arviz_stats.base import array_stats

    def density(values: Array) -> tuple[Array, Array]:
        return tuple(array_stats.kde(values, bw="silverman", grid_len=256)[:2])

    faint = [axes.plot(*density(row), color=PALE_BLUE, linewidth=0.6)[0] for row in replicates]
    axes.set_ylabel("Density")
    return [axes.plot(*density(observed), color=BLUE, linewidth=1.6)[0], faint[0]]


def _frequencies(
    axes: Any, observed: Array, replicates: Array, both: Array, levels: tuple[str, ...]
) -> list[Any]:
    last = len(levels) - 1 if levels else max(2, int(np.quantile(both, 0.99)) + 1)
    step = 1 if levels else -(-last // _MOST_BARS)
    starts = np.arange(0, last + step, step)
    shares = np.array(
        [np.histogram(x, np.r_[starts, np.inf])[0] / len(x) for x in (observed, *replicates)]
    )
    faint = axes.plot(starts, shares[1:].T, color=PALE_BLUE, linewidth=0.6)
    ticks = starts[:: -(-len(starts) // 8)]
    ticks = ticks[ticks < 0.9 * starts[-1]]
    axes.set_xticks([*ticks, starts[-1]], [*map(str, ticks), f"≥{starts[-1]}"])
    if levels:
        upright = sum(map(len, levels)) > 36
        axes.set_xticks(starts, [wrap(name, 20, 2) for name in levels], rotation=90 * upright)
    axes.set_ylabel("Share of patients" + f", in groups of {step} counts" * (step > 1))
    return [axes.plot(starts, shares[0], "o", color=BLUE, markersize=4)[0], faint[0]]
