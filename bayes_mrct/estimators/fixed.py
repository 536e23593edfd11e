"""Fixed effects by maximum likelihood: one model with a common effect, one with each region's own.

Each function takes a batch of trials along leading axes. A region without an estimate is NaN.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.inference.newton import maximise
from bayes_mrct.likelihoods import Likelihood

#: Priors this many times wider than the default stand for none at all.
FLAT = 1000.0
#: Where the data fix no estimate, its spread is above this share of such a prior's.
UNBOUNDED = 0.02
#: Where the data bound an estimate on neither side, its spread is above this share of a flat
#: prior's.
_SILENT = 0.7


@dataclass(frozen=True)
class Estimated:
    """The overall effect and then each region's, as ``(..., 1 + region)``.

    Attributes
    ----------
    df
        The degrees of freedom of each Wald statistic; infinite where it is taken as normal.
    """

    estimate: Array
    se: Array
    df: Array | float = np.inf

    def interval(self, level: float = 0.95) -> Array:
        """Confidence limits, as ``(2, ..., 1 + region)``."""
        reach = special.stdtrit(self.df, (1 + level) / 2) * self.se
        return np.stack([self.estimate - reach, self.estimate + reach])

    def p_value(self) -> Array:
        """Two-sided, against no effect."""
        return 2 * special.stdtr(self.df, -np.abs(self.estimate / self.se))


@dataclass(frozen=True)
class FixedEffects:
    """The two models, and the test of one against the other.

    Attributes
    ----------
    effects
        The common effect, and then each region's own.
    covariance
        ``(..., region, region)``: that of the regions' estimates, where both exist.
    test, statistic, df, p_value
        The test of the interaction of region and arm: its name, and the rest as ``(...)``.
    """

    effects: Estimated
    covariance: Array
    test: str
    statistic: Array
    df: Array
    p_value: Array

    @property
    def regions(self) -> tuple[Array, Array]:
        """Each region's estimate and standard error, which the other comparators take."""
        return self.effects.estimate[..., 1:], self.effects.se[..., 1:]


def least_squares(cells: Array) -> FixedEffects:
    """The linear model with an intercept for each region, with t intervals and the F test.

    ``cells`` is ``CrossProducts.cells``, ``(..., region, arm, m, m)``.
    """
    sizes, fit = cells[..., -2, -2], _Linear.of(cells)
    spare = sizes.sum(axis=(-2, -1)) - np.count_nonzero(sizes, axis=(-2, -1)) - cells.shape[-1] + 2
    spare = np.where(spare > 0, spare, np.nan)
    covariance = fit.covariance * (fit.squares / spare)[..., None, None]
    df, pooled_spare = _interaction_df(fit.compared), spare + fit.compared - 1
    variance = fit.common_variance * fit.common_squares / pooled_spare
    dfs = np.repeat(np.stack([pooled_spare, spare], axis=-1), [1, fit.own.shape[-1]], axis=-1)
    statistic = np.maximum(fit.common_squares - fit.squares, 0.0) / df / (fit.squares / spare)
    effects = _effects(fit.common, variance, fit.own, covariance, dfs)
    return FixedEffects(
        effects, covariance, "F", statistic, df, special.fdtrc(df, spare, statistic)
    )


def welch(cells: Array, squares: Array, df: Array) -> FixedEffects:
    """The same for one trial, with a variance for each region and arm, and a Wald test.

    ``squares`` and ``df`` are the residuals', as ``(region, arm)``. An arm with one patient, or
    with no variation, gets the pooled variance. The intervals have Satterthwaite's df.
    """
    pooled = squares.sum() / df.sum() if df.sum() > 0 else np.nan
    own = (df > 0) & (squares > 1e-12 * pooled)
    variance, df = (
        np.where(own, squares / np.maximum(df, 1e-9), pooled),
        np.where(own, df, df.sum()),
    )
    fit = _Linear.of(cells / variance[..., None, None])
    parts = variance / np.maximum(cells[..., -2, -2], 1)
    by_region = parts.sum(axis=1) ** 2 / (parts**2 / df).sum(axis=1)
    weight = existing(fit.own, 1 / parts.sum(axis=1))[1]
    overall = weight.sum() ** 2 / (weight**2 / by_region).sum()
    dfs = np.r_[overall, by_region]
    effects = _effects(fit.common, fit.common_variance, fit.own, fit.covariance, dfs)
    gain = fit.common_squares - fit.squares
    return _chi_squared(effects, fit.covariance, "Wald", gain, fit.compared)


@dataclass(frozen=True)
class _Linear:
    """Least squares with each region's own effect, and with a common one, for a variance of 1."""

    own: Array
    covariance: Array
    squares: Array
    common: Array
    common_variance: Array
    common_squares: Array
    compared: Array

    @classmethod
    def of(cls, cells: Array) -> "_Linear":
        sizes, p = cells[..., -2, -2], cells.shape[-1] - 2
        sums = cells[..., -2, :]
        means = sums / np.maximum(sizes, 1e-300)[..., None]
        within = (cells - sums[..., :, None] * means[..., None, :]).sum(axis=(-4, -3))
        # Between a region's arms the column of ones gives way to the arm, whose gap is one.
        gap = means[..., 1, :] - means[..., 0, :]
        gap[..., -2] = 1.0
        weight = sizes.prod(axis=-1) / np.maximum(sizes.sum(axis=-1), 1e-300)

        inverse, slope, squares = _regress(within, p)
        weight_or_nan = np.where(weight > 0, weight, np.nan)
        own = gap[..., -1] - (gap[..., :p] @ slope[..., None])[..., 0] + 0 * weight_or_nan
        covariance = gap[..., :p] @ inverse @ gap[..., :p].mT
        covariance = covariance + np.eye(weight.shape[-1]) / weight_or_nan[..., None]
        inverse, slope, pooled = _regress(within + (gap.mT * weight[..., None, :]) @ gap, p + 1)
        compared = np.asarray(np.count_nonzero(weight, axis=-1))
        return cls(own, covariance, squares, slope[..., -1], inverse[..., -1, -1], pooled, compared)


def maximum_likelihood(likelihood: Likelihood) -> FixedEffects:
    """Any likelihood whose priors are flat, with Wald intervals and the likelihood-ratio test.

    It may hold a batch of trials wherever ``Solver`` allows one. The test's degrees of freedom
    count the regions whose data say anything of the effect, even if their estimate is infinite.
    """
    n_regions = likelihood.n_regions
    same = np.stack([np.ones((n_regions, n_regions)), np.eye(n_regions)])
    step = maximise(likelihood, same, likelihood.start())
    covariance, effect = step.effect_covariance(same), step.point.effect
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    exists = variance < (UNBOUNDED * likelihood.effect_sd) ** 2
    compared = (variance < (_SILENT * likelihood.effect_sd) ** 2)[..., 1, :]
    estimate = np.where(exists, effect, np.nan)
    own, covariance = estimate[..., 1, :], covariance[..., 1, :, :]
    effects = _effects(estimate[..., 0, 0], variance[..., 0, 0], own, covariance)
    value = likelihood.log_likelihood(step.point).sum(axis=-1)
    gain = 2 * (value[..., 1] - value[..., 0])
    return _chi_squared(effects, covariance, "likelihood ratio", gain, compared.sum(axis=-1))


def inverse_variance(estimate: Array, se: Array) -> FixedEffects:
    """Independent estimates, ``(..., region)``, pooled by precision. The test is Cochran's Q."""
    value, weight = existing(estimate, se**-2.0)
    compared = np.count_nonzero(weight, axis=-1)
    variance = 1 / np.where(compared > 0, weight.sum(axis=-1), np.nan)
    pooled = (weight * value).sum(axis=-1) * variance
    covariance = np.eye(value.shape[-1]) * se[..., None] ** 2
    q = (weight * (value - pooled[..., None]) ** 2).sum(axis=-1)
    effects = _effects(pooled, variance, estimate, covariance)
    return _chi_squared(effects, covariance, "Wald", q, compared)


def generalised(estimate: Array, covariance: Array) -> FixedEffects:
    """The same for one trial's correlated estimates, by generalised least squares."""
    seen = ~np.isnan(estimate)
    value, precision = estimate[seen], np.linalg.inv(covariance[np.ix_(seen, seen)])
    variance = 1 / np.where(seen.any(), precision.sum(), np.nan)
    pooled = precision.sum(axis=0) @ value * variance
    q = (value - pooled) @ precision @ (value - pooled)
    effects = _effects(np.asarray(pooled), np.asarray(variance), estimate, covariance)
    return _chi_squared(effects, covariance, "Wald", q, int(seen.sum()))


def exponential(events: Array, exposure: Array) -> FixedEffects:
    """Constant hazards, from events and time at risk as ``(..., region, arm)``, control first.

    This is what Bean (2022, B.2.1) calls a Cox model. His overall effect ignores the regions. A
    region's variance is the sum of its arms' reciprocal events, as his hierarchical model takes it.
    """
    totals = [np.concatenate([x.sum(-2, keepdims=True), x], axis=-2) for x in (events, exposure)]
    counts, times = (np.where(x > 0, x, np.nan) for x in totals)
    estimate, se = np.diff(np.log(counts / times))[..., 0], np.sqrt((1 / counts).sum(axis=-1))
    return with_overall(inverse_variance(estimate[..., 1:], se[..., 1:]), Estimated(estimate, se))


def with_overall(fixed: FixedEffects, source: Estimated) -> FixedEffects:
    """The same regions and test, with the overall effect of another model."""
    own = fixed.regions[0]
    effects = _effects(source.estimate[..., 0], source.se[..., 0] ** 2, own, fixed.covariance)
    return replace(fixed, effects=effects)


def stacked(each: Sequence[FixedEffects]) -> FixedEffects:
    """The fits of single trials as one batch."""
    effects = [(one.effects.estimate, one.effects.se, one.effects.df) for one in each]
    estimate, se, freedom = np.stack([np.broadcast_arrays(*one) for one in effects], axis=1)
    covariance, statistic, df, p_value = (
        np.array([getattr(one, name) for one in each])
        for name in ("covariance", "statistic", "df", "p_value")
    )
    effects_of_all = Estimated(estimate, se, freedom)
    return FixedEffects(effects_of_all, covariance, each[0].test, statistic, df, p_value)


def existing(estimate: Array, weight: Array) -> tuple[Array, Array]:
    """The estimates and their weights, both zero where either is NaN."""
    exists = ~np.isnan(estimate + weight)
    return np.where(exists, estimate, 0.0), np.where(exists, weight, 0.0)


def _regress(products: Array, k: int) -> tuple[Array, Array, Array]:
    """The last column on the first ``k``: their inverse, the slopes, the residual squares."""
    inverse = np.linalg.inv(products[..., :k, :k])
    slope = (inverse @ products[..., :k, -1:])[..., 0]
    return inverse, slope, products[..., -1, -1] - (slope * products[..., :k, -1]).sum(axis=-1)


def _effects(
    pooled: Array, variance: Array, own: Array, covariance: Array, df: Array | float = np.inf
) -> Estimated:
    estimate = np.concatenate([pooled[..., None], own], axis=-1)
    variances = [variance[..., None], np.diagonal(covariance, axis1=-2, axis2=-1)]
    se = np.sqrt(np.concatenate(variances, axis=-1))
    return Estimated(estimate, np.where(np.isnan(estimate), np.nan, se), df)


def _interaction_df(compared: Array | int) -> Array:
    return np.where(compared > 1, compared - 1.0, np.nan)


def _chi_squared(
    effects: Estimated, covariance: Array, test: str, statistic: Array, compared: Array | int
) -> FixedEffects:
    df = _interaction_df(compared)
    statistic = np.where(df > 0, np.maximum(statistic, 0.0), np.nan)
    return FixedEffects(effects, covariance, test, statistic, df, special.chdtrc(df, statistic))
