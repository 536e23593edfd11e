"""Regression under the semiparametric mixture of errors (after Yuan, Wang and Tan)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_mrct.analyses.robust_regression.mixture import Mixture
from bayes_mrct.arrays import Array
from bayes_mrct.least_squares import CellRegression

#: A cell with fewer patients is given at least the variance that the whole trial implies.
SMALL_CELL = 10
#: So is one whose own variance is under this share of that, as when its outcomes are all alike.
_FLAT = 0.01
_MAD_TO_SD = float(1 / special.ndtri(0.75))
_HUBER, _HUBER_STEPS, _SCORING_STEPS = 1.345, 50, 12


@dataclass(frozen=True)
class Regressed:
    """The cells' intercepts, their covariance, and the residuals."""

    intercepts: Array
    covariance: Array
    residuals: Array


@dataclass(frozen=True)
class MixtureRegressed(Regressed):
    """A robust fit.

    Attributes
    ----------
    scale, mixture
        The robust SD of the errors, and their density in that unit.
    weak
        The cells in which the fitted density says little about location.
    flat
        The cells whose outcomes hardly vary.
    unsettled
        Each cell's last scoring step, in standard errors.
    """

    scale: float
    mixture: Mixture
    weak: Array
    flat: Array
    unsettled: Array


def robust_sd(residuals: Array) -> float:
    """The median absolute residual, scaled to be a normal's SD."""
    return float(np.median(np.abs(residuals))) * _MAD_TO_SD


def scale_step(outcome: Array) -> float:
    """The usual gap between the commonest values, which four patients in five have.

    Rare values are passed over, so that neither wild nor prorated ones hide a coarse scale's step.
    The outcome is in robust SDs, and is rounded because equal changes from baseline, such as
    0.3 - 0.1 and 0.4 - 0.2, differ in their last digit.
    """
    values, counts = np.unique(outcome.round(10), return_counts=True)
    common = counts >= np.quantile(np.repeat(counts, counts), 0.2, method="lower")
    return float(np.median(np.diff(values[common])))


def least_squares(model: CellRegression, outcome: Array) -> Regressed:
    """Ordinary least squares, with one residual variance."""
    coefficients = model.solve(outcome)
    residuals = outcome - model.predict(coefficients)
    variances = np.full(len(outcome), residuals @ residuals / model.df)
    cells = slice(model.n_cells)
    return Regressed(coefficients[cells], model.covariance(variances)[cells, cells], residuals)


def huber(model: CellRegression, outcome: Array) -> Array:
    """Huber's coefficients, by reweighted least squares from the cells' medians."""
    slopes = np.zeros(model.covariates.shape[1])
    coefficients = np.concatenate([cell_medians(model.cell, outcome), slopes])
    residuals = outcome - model.predict(coefficients)
    for _ in range(_HUBER_STEPS):
        if (corner := _HUBER * robust_sd(residuals)) == 0:
            break
        weights = corner / np.maximum(np.abs(residuals), corner)
        step = replace(model, weights=weights).solve(residuals)
        moved = model.predict(step)
        coefficients, residuals = coefficients + step, residuals - moved
        if np.abs(moved).max() < 1e-4 * corner:
            break
    return coefficients


def mixture_regression(model: CellRegression, outcome: Array, start: Array) -> MixtureRegressed:
    """Fit the errors' density at the start's residuals, and then follow its score."""
    coefficients, size = start, len(outcome)
    residuals = outcome - model.predict(start)
    scale = robust_sd(residuals)
    # A kernel narrower than the steps of a coarse scale would lock the estimates onto them.
    mixture = Mixture.fit(residuals / scale, max(2 * size**-0.2, scale_step(outcome / scale)))

    score, slope = mixture.score(residuals / scale)
    for _ in range(_SCORING_STEPS):
        score = score - score.mean()
        step = model.solve(scale * score / max(slope.mean(), np.mean(score**2)))
        coefficients = coefficients + step
        residuals = outcome - model.predict(coefficients)
        score, slope = mixture.score(residuals / scale)

    score, overall, own = score - score.mean(), slope.mean(), model.means(slope)
    room = 1 - model.leverage
    variances = (
        scale * score / (np.maximum(own, overall / 4)[model.cell] * np.maximum(room, 1e-6))
    ) ** 2
    pooled = np.mean((scale * score / overall) ** 2) * size / model.df
    # A patient whom the model fits exactly, or a handful of them, cannot show their own variance.
    variances = np.where(room > 1e-6, variances, pooled)
    shown = model.means(variances)
    flat = shown < _FLAT * pooled
    lift = np.where(flat | (model.sizes < SMALL_CELL), np.maximum(pooled - shown, 0), 0)
    cells = model.n_cells
    covariance = model.covariance(variances + lift[model.cell])[:cells, :cells]
    unsettled = np.abs(model.means(model.predict(step))) / np.sqrt(np.diag(covariance))
    weak = own < overall / 4
    return MixtureRegressed(
        coefficients[:cells], covariance, residuals, scale, mixture, weak, flat, unsettled
    )


def heterogeneity_p(estimate: Array, covariance: Array, df: int) -> float:
    """Wald's test that all the estimates share a mean, as F; NaN if there is only one."""
    if len(estimate) < 2:
        return np.nan
    gaps, spread = np.diff(estimate), np.diff(np.diff(covariance, axis=0), axis=1)
    statistic = gaps @ np.linalg.solve(spread, gaps)
    return float(special.fdtrc(len(gaps), df, statistic / len(gaps)))


def cell_medians(cell: Array, values: Array) -> Array:
    """The median of each cell, of which none is empty."""
    by_value = np.argsort(values)
    ordered = values[by_value[np.argsort(cell[by_value].astype(np.uint16), kind="stable")]]
    sizes = np.bincount(cell)
    starts = np.cumsum(sizes) - sizes
    return (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
