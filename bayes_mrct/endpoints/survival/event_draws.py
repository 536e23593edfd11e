"""Replicates and log densities of times to an event under a piecewise-constant hazard."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.grid import Grid
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods.hazards import interval_of
from bayes_mrct.model.averaging import linear_predictor
from bayes_mrct.model.prior_draws import LEAST_DRAW

#: No hazard is below this many events in the longest follow-up, so that every replicate is finite.
_LEAST_HAZARD = 1e-12


def simulate_times(
    grid: Grid, draws: Variables, rows: Array, rng: np.random.Generator, frailty: Array | float = 0
) -> Array:
    """Times that nothing censors. The last interval's hazard goes on for ever."""
    region = grid.design.region[rows]
    log_ratio = linear_predictor(grid.design, draws, rows)
    hazard = np.maximum(draws["baseline_hazard"], _LEAST_HAZARD / grid.time.max())
    scale = np.exp(np.clip(-log_ratio - frailty, -100, 100))
    left = rng.standard_exponential(scale.shape) * scale
    time = np.zeros(scale.shape)
    for interval, width in enumerate(np.diff(np.r_[0.0, grid.cuts, np.inf])):
        rate = hazard[:, region, interval]
        time += np.clip(left / rate, 0.0, width)
        left -= rate * width
    return time


def hazard_terms(grid: Grid, draws: Variables, rows: Array) -> tuple[Array, Array]:
    """At each patient's own time, the log hazard and the log cumulative hazard."""
    region = grid.design.region[rows]
    time = grid.time[rows]
    starts = np.r_[0.0, grid.cuts]
    hazard = np.maximum(draws["baseline_hazard"], LEAST_DRAW)
    interval = interval_of(time, grid.cuts)
    before = np.zeros(hazard.shape)
    before[..., 1:] = np.cumsum(hazard[..., :-1] * np.diff(starts), axis=-1)
    cumulative = before[:, region, interval] + hazard[:, region, interval] * (
        time - starts[interval]
    )
    log_ratio = linear_predictor(grid.design, draws, rows)
    log_cumulative = np.log(np.maximum(cumulative, LEAST_DRAW))
    return np.log(hazard)[:, region, interval] + log_ratio, log_cumulative + log_ratio


def time_log_density(grid: Grid, draws: Variables, rows: Array) -> Array:
    """The log density of an event, or the log probability of lasting until censored."""
    log_hazard, log_cumulative = hazard_terms(grid, draws, rows)
    return grid.event[rows] * log_hazard - np.exp(log_cumulative)
