"""Fixed effects by maximum likelihood: one model with a common effect, one with each region's own.

Each function takes a batch of trials along leading axes. A region without an estimate is NaN.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.inference.newton import maximise
from bayes_mrct.least_squares import ProductRegression, products_within_cells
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
    joint
        For one trial whose model has treatment interactions: the regions' effects and then the
        interactions' slopes.
    """

    effects: Estimated
    covariance: Array
    test: str
    statistic: Array
    df: Array
    p_value: Array
    joint: JointNormal | None = None

    @property
    def regions(self) -> tuple[Array, Array]:
        """Each region's estimate and standard error, which the other comparators take."""
        return self.effects.estimate[..., 1:], self.effects.se[..., 1:]


def least_squares(cells: Array, n_slopes: int = 0) -> FixedEffects:
    """The linear model with an intercept for each region, with t intervals and the F test.

    ``cells`` is ``CrossProducts.cells``, ``(..., region, arm, m, m)``. The last ``n_slopes``
    covariates are treatment interactions.
    """
    fit = _Linear.of(cells)
    sizes = cells[..., -2, -2]
    n_parameters = np.count_nonzero(sizes, axis=(-2, -1)) + cells.shape[-1] - 2
    residual_df = sizes.sum(axis=(-2, -1)) - n_parameters
    residual_df = np.where(residual_df > 0, residual_df, np.nan)
    variance = fit.separate.squares / residual_df
    covariance = fit.covariance * variance[..., None, None]

    common_df = residual_df + fit.compared - 1
    common_variance = fit.common_variance * fit.common.squares / common_df
    dfs = np.stack([common_df, residual_df], axis=-1).repeat([1, sizes.shape[-2]], axis=-1)
    effects = _effects(fit.common_effect, common_variance, fit.regional, covariance, dfs)

    df = _interaction_df(fit.compared)
    statistic = np.maximum(fit.common.squares - fit.separate.squares, 0.0) / df / variance
    p_value = special.fdtrc(df, residual_df, statistic)
    joint = fit.joint(n_slopes, variance)
    return FixedEffects(effects, covariance, "F", statistic, df, p_value, joint)


def welch(cells: Array, squares: Array, df: Array, n_slopes: int = 0) -> FixedEffects:
    """The same for one trial, with a variance for each region and arm, and a Wald test.

    ``squares`` and ``df`` are the residuals', as ``(region, arm)``. An arm with one patient, or
    with no variation, gets the pooled variance. The intervals have Satterthwaite's df.
    """
    pooled = squares.sum() / df.sum() if df.sum() > 0 else np.nan
    has_variance = (df > 0) & (squares > 1e-12 * pooled)
    variance = np.where(has_variance, squares / np.maximum(df, 1e-9), pooled)
    df = np.where(has_variance, df, df.sum())
    fit = _Linear.of(cells / variance[..., None, None])

    # Satterthwaite: a sum of variances v, with df of their own, has (Σ v)² / Σ (v² / df).
    of_means = variance / np.maximum(cells[..., -2, -2], 1)
    regional_df = of_means.sum(axis=1) ** 2 / (of_means**2 / df).sum(axis=1)
    weight = existing(fit.regional, 1 / of_means.sum(axis=1))[1]
    common_df = weight.sum() ** 2 / (weight**2 / regional_df).sum()
    dfs = np.r_[common_df, regional_df]

    effects = _effects(fit.common_effect, fit.common_variance, fit.regional, fit.covariance, dfs)
    statistic = fit.common.squares - fit.separate.squares
    result = _chi_squared(effects, fit.covariance, "Wald", statistic, fit.compared)
    return replace(result, joint=fit.joint(n_slopes, 1.0))


@dataclass(frozen=True)
class _Linear:
    """Least squares with each region's own effect, and with a common one, for a variance of 1.

    Attributes
    ----------
    separate, common
        The regressions on the covariates. In the second, the arm is the last of them.
    regional, covariance
        The regions' effects in the first, and their covariance.
    imbalance
        ``(..., region, p)``: the covariates' means in the treated arm, less those under control.
    compared
        The number of regions that have both arms.
    """

    separate: ProductRegression
    common: ProductRegression
    regional: Array
    covariance: Array
    imbalance: Array
    compared: Array

    @classmethod
    def of(cls, cells: Array) -> "_Linear":
        sizes = cells[..., -2, -2]
        n_covariates = cells.shape[-1] - 2
        means, within = products_within_cells(cells)
        # Between a region's arms the column of ones gives way to the arm, whose difference is one.
        difference = means[..., 1, :] - means[..., 0, :]
        difference[..., -2] = 1.0
        imbalance = difference[..., :n_covariates]
        # The precision of a difference in two means is n0 n1 / (n0 + n1).
        precision = sizes.prod(axis=-1) / np.maximum(sizes.sum(axis=-1), 1e-300)
        precision_or_nan = np.where(precision > 0, precision, np.nan)

        separate = ProductRegression.of(within, n_covariates)
        adjustment = (imbalance @ separate.slopes[..., None])[..., 0]
        regional = np.where(precision > 0, difference[..., -1] - adjustment, np.nan)
        covariance = imbalance @ separate.inverse @ imbalance.mT
        covariance = covariance + np.eye(precision.shape[-1]) / precision_or_nan[..., None]

        between = (difference.mT * precision[..., None, :]) @ difference
        common = ProductRegression.of(within + between, n_covariates + 1)
        compared = np.asarray(np.count_nonzero(precision, axis=-1))
        return cls(separate, common, regional, covariance, imbalance, compared)

    @property
    def common_effect(self) -> Array:
        return self.common.slopes[..., -1]

    @property
    def common_variance(self) -> Array:
        return self.common.inverse[..., -1, -1]

    def joint(self, n_slopes: int, variance: Array | float) -> JointNormal | None:
        """One trial's regional effects with its last slopes, given the residual variance."""
        if not n_slopes:
            return None
        cross = -self.imbalance @ self.separate.inverse[:, -n_slopes:]
        of_slopes = self.separate.inverse[-n_slopes:, -n_slopes:]
        covariance = np.block([[self.covariance, cross], [cross.T, of_slopes]])
        estimate = np.r_[self.regional, self.separate.slopes[-n_slopes:]]
        return JointNormal(estimate, variance * covariance, n_slopes)


def maximum_likelihood(likelihood: Likelihood, slopes: Array | None = None) -> FixedEffects:
    """Any likelihood whose priors are flat, with Wald intervals and the likelihood-ratio test.

    It may hold a batch of trials wherever ``Solver`` allows one. The test's degrees of freedom
    count the regions whose data say anything of the effect, even if their estimate is infinite.
    ``slopes`` are the places of any treatment interactions among the shared parameters.
    """
    n_regions = likelihood.n_regions
    # The first of the two models has one common effect, and the second has separate ones.
    same = np.stack([np.ones((n_regions, n_regions)), np.eye(n_regions)])
    step = maximise(likelihood, same, likelihood.start())
    covariances = step.effect_covariance(same)
    variance = np.diagonal(covariances, axis1=-2, axis2=-1)
    exists = variance < (UNBOUNDED * likelihood.effect_sd) ** 2
    estimate = np.where(exists, step.point.effect, np.nan)
    regional = estimate[..., 1, :]
    covariance = covariances[..., 1, :, :]
    effects = _effects(estimate[..., 0, 0], variance[..., 0, 0], regional, covariance)

    compared = (variance < (_SILENT * likelihood.effect_sd) ** 2)[..., 1, :].sum(axis=-1)
    maxima = likelihood.log_likelihood(step.point).sum(axis=-1)
    statistic = 2 * (maxima[..., 1] - maxima[..., 0])
    result = _chi_squared(effects, covariance, "likelihood ratio", statistic, compared)
    if slopes is None or not len(slopes):
        return result

    of_slopes = step.shared_covariance[1][:, slopes]
    cross = -step.slope[1] @ of_slopes
    is_bounded = np.diag(of_slopes[slopes]) < (UNBOUNDED * likelihood.shared_sd[slopes]) ** 2
    joint = JointNormal(
        np.r_[regional, np.where(is_bounded, step.point.shared[1, slopes], np.nan)],
        np.block([[covariance, cross], [cross.T, of_slopes[slopes]]]),
        len(slopes),
    )
    return replace(result, joint=joint)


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
    value = estimate[seen]
    precision = np.linalg.inv(covariance[np.ix_(seen, seen)])
    variance = 1 / np.where(seen.any(), precision.sum(), np.nan)
    pooled = precision.sum(axis=0) @ value * variance
    q = (value - pooled) @ precision @ (value - pooled)
    effects = _effects(np.asarray(pooled), np.asarray(variance), estimate, covariance)
    return _chi_squared(effects, covariance, "Wald", q, int(seen.sum()))


def of_joint(estimates: JointNormal, n_slopes: int) -> FixedEffects:
    """The same, where the last ``n_slopes`` coefficients are treatment interactions."""
    result = generalised(*estimates.regional)
    return replace(result, joint=estimates.with_last(n_slopes)) if n_slopes else result


def unknown(n_regions: int) -> FixedEffects:
    """The result for rows in which no region has both arms."""
    return inverse_variance(np.full(n_regions, np.nan), np.full(n_regions, np.nan))


def among_regions(fit: FixedEffects, present: Array, n_regions: int) -> FixedEffects:
    """A fit to the regions ``present``, with NaN for the others and for a standard error of 0."""
    places = np.r_[0, present + 1]
    estimate, se, df = np.full((3, 1 + n_regions), np.nan)
    exists = fit.effects.se > 0
    estimate[places] = np.where(exists, fit.effects.estimate, np.nan)
    se[places] = np.where(exists, fit.effects.se, np.nan)
    df[places] = fit.effects.df
    regional = JointNormal(fit.regions[0], fit.covariance).among(present, n_regions)
    return replace(
        fit,
        effects=Estimated(estimate, se, df),
        covariance=regional.covariance,
        joint=None if fit.joint is None else fit.joint.among(present, n_regions),
    )


def exponential(events: Array, exposure: Array) -> FixedEffects:
    """Constant hazards, from events and time at risk as ``(..., region, arm)``, control first.

    This is what Bean (2022, B.2.1) calls a Cox model. His overall effect ignores the regions. A
    region's variance is the sum of its arms' reciprocal events, as his hierarchical model takes it.
    """
    totals = [np.concatenate([x.sum(-2, keepdims=True), x], axis=-2) for x in (events, exposure)]
    counts, times = (np.where(x > 0, x, np.nan) for x in totals)
    estimate = np.diff(np.log(counts / times))[..., 0]
    se = np.sqrt((1 / counts).sum(axis=-1))
    return with_overall(inverse_variance(estimate[..., 1:], se[..., 1:]), Estimated(estimate, se))


def with_overall(fixed: FixedEffects, source: Estimated) -> FixedEffects:
    """The same regions and test, with the overall effect of another model."""
    regional = fixed.regions[0]
    effects = _effects(source.estimate[..., 0], source.se[..., 0] ** 2, regional, fixed.covariance)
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
