"""Classical estimates of a risk difference or a log risk ratio, by region."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal, arm_differences
from bayes_mrct.estimators.logistic import NEXT_TO_NONE, fit_logistic
from bayes_mrct.least_squares import CellRegression, independent_columns
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.classical import of_full_rank


def by_stratum(strata: Array, treated: Array, events: Array, total: Array) -> tuple[Array, Array]:
    """Events and patients as ``(stratum, arm)``, with the control arm first."""
    design = Design(int(strata.max()) + 1, strata, treated, np.empty((len(strata), 0)))
    return design.totals(events), design.totals(total)


def mantel_haenszel(events: Array, total: Array, ratio: bool) -> Estimated:
    """The common effect of ``(stratum, arm)`` tables; NaN if it is infinite or has no variance.

    The variances are those of Sato (1989) for the difference, and of Greenland and Robins (1985)
    for the ratio. They hold for many small strata too, and are Wald's for a single one.
    """
    x0, x1 = events.T
    n0, n1 = total.T
    size = np.maximum(n0 + n1, 1)
    treated = (x1 * n0 / size).sum()
    control = (x0 * n1 / size).sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        if ratio:
            estimate = np.log(treated / control)
            spread = (n0 * n1 * (x0 + x1) - x0 * x1 * size) / size**2
            variance = spread.sum() / (treated * control)
        else:
            weight = (n0 * n1 / size).sum()
            estimate = (treated - control) / weight
            p = (n1**2 * x0 - n0**2 * x1 + n0 * n1 * (n0 - n1) / 2) / size**2
            q = (x1 * (n0 - x0) + x0 * (n1 - x1)) / (2 * size)
            variance = (estimate * p.sum() + q.sum()) / weight**2
    exists = np.isfinite(estimate) & (variance > 1e-14)
    return Estimated(np.where(exists, estimate, np.nan), np.where(exists, variance, np.nan) ** 0.5)


def cochran_mantel_haenszel(events: Array, total: Array) -> float:
    """The chi-squared statistic against no effect, with one degree of freedom; NaN if none."""
    events = events[total.all(axis=1)]
    total = total[total.all(axis=1)]
    size = total.sum(axis=1)
    risk = events.sum(axis=1) / size
    variance = (total.prod(axis=1) / (size - 1)) @ (risk * (1 - risk))
    excess = (events[:, 1] - risk * total[:, 1]).sum()
    return float(excess**2 / variance) if variance > 0 else np.nan


def stratified_effects(
    design: Design, strata: Array, events: Array, total: Array, ratio: bool
) -> FixedEffects:
    """Mantel-Haenszel estimates within the regions and overall. Strata must lie within regions."""
    events, total = by_stratum(strata, design.treated, events, total)
    region = np.full(len(total), -1)
    region[strata] = design.region
    parts = [region >= 0, *(region == code for code in range(design.n_regions))]
    fits = [mantel_haenszel(events[part], total[part], ratio) for part in parts]
    estimate, se = np.array([(one.estimate, one.se) for one in fits]).T
    return fixed.with_overall(fixed.inverse_variance(estimate[1:], se[1:]), Estimated(estimate, se))


def stratified(
    design: Design, strata: Array, events: Array, total: Array, ratio: bool
) -> JointNormal:
    """Each region's Mantel-Haenszel estimate, for use as a normal likelihood.

    Where it does not exist, or an arm has no events or only events, the strata are ignored and
    such an arm is moved in by half an event.
    """
    estimate, se = stratified_effects(design, strata, events, total, ratio).regions
    counts = design.totals(events)
    poor = np.isnan(estimate) | ((counts == 0) | (counts == design.totals(total))).any(axis=1)
    if poor.any():
        crude = standardised(design, events, total, ratio, added=0.5)[1]
        estimate = np.where(poor, crude.estimate, estimate)
        se = np.where(poor, np.sqrt(np.diag(crude.covariance)), se)
    return JointNormal(estimate, np.diag(se**2))


def standardised(
    design: Design, events: Array, total: Array, ratio: bool, added: float = NEXT_TO_NONE
) -> tuple[Array, JointNormal]:
    """Predict each region's patients under both arms, and give their risks and their effect.

    The logistic model has an intercept for each region and arm, and common slopes. The covariance
    is by the delta method, with the covariates held fixed (Ge and others, 2011, Drug Information
    Journal 45, 481-493). An arm with no events, or only events, is moved in by ``added`` events.
    """
    n_regions = design.n_regions
    region = design.region
    x = design.covariates
    fit = fit_logistic(design.cell, 2 * n_regions, x, events, total, added)
    sizes = design.totals(total)
    adjustment = x @ fit.slopes
    weight = total / sizes.sum(axis=1)[region]
    risks = np.empty((n_regions, 2))
    variance = np.zeros(n_regions)
    along = np.zeros(1)
    for arm, sign in enumerate((-1, 1)):
        p = special.expit(fit.intercepts[arm::2][region] + adjustment)
        risks[:, arm] = np.bincount(region, weight * p)
        slope = weight * p * (1 - p) / (risks[region, arm] if ratio else 1.0)
        by_intercept = np.bincount(region, slope)
        variance += by_intercept**2 / np.maximum(fit.information[arm::2], 1e-100)
        moments = np.array([np.bincount(region, slope * one) for one in x.T])
        along = along + sign * (
            moments.reshape(-1, n_regions).T - by_intercept[:, None] * fit.means[arm::2]
        )
    estimate = np.diff(np.log(risks) if ratio else risks)[:, 0]
    covariance = np.diag(variance) + along @ fit.covariance @ along.T
    estimate = np.where(sizes.all(axis=1), estimate, np.nan)
    return np.where(sizes > 0, risks, np.nan), JointNormal(estimate, covariance)


def standardised_effects(design: Design, events: Array, total: Array, ratio: bool) -> FixedEffects:
    """The standardised estimates; NaN if infinite or without a variance.

    Ratios are pooled by precision, unless that would leave out a region with an infinite one.
    Differences have Mantel and Haenszel's weights, as they do without covariates: precision would
    favour the regions with low risks, and so with small differences.
    """
    regional = standardised(design, events, total, ratio)[1]
    counts = design.totals(events)
    sizes = design.totals(total)
    lacking = ((counts == 0) | (counts == sizes)).all(axis=1)
    lacking |= ratio & (counts == 0).any(axis=1)
    effects = fixed.generalised(np.where(lacking, np.nan, regional.estimate), regional.covariance)
    is_left_out = lacking & sizes.all(axis=1) & counts.any(axis=1)
    if ratio and design.n_regions > 1 and is_left_out.any():
        return fixed.with_overall(effects, _ratio_of_all(design, events, total))
    if ratio or np.isnan(effects.effects.estimate[0]):
        return effects
    seen = ~np.isnan(regional.estimate)
    weights = sizes[seen].prod(axis=1) / sizes[seen].sum(axis=1)
    weights = weights / weights.sum()
    variance = weights @ regional.covariance[np.ix_(seen, seen)] @ weights
    overall = Estimated(np.array([weights @ regional.estimate[seen]]), np.sqrt([variance]))
    return fixed.with_overall(effects, overall)


def _ratio_of_all(design: Design, events: Array, total: Array) -> Estimated:
    """The standardised ratio with the region as a covariate, which an arm without events joins."""
    is_informative = (design.totals(events).max(axis=1) > 0) & (
        design.totals(total).min(axis=1) > 0
    )
    rows = is_informative[design.region]
    region = design.region[rows]
    columns = np.column_stack([region[:, None] == np.unique(region)[1:], design.covariates[rows]])
    columns = columns[:, independent_columns(columns, design.treated[rows].astype(int))]
    as_one = Design(1, 0 * region, design.treated[rows], columns - columns.mean(axis=0))
    return standardised_effects(as_one, events[rows], total[rows], ratio=True).effects


def regressed(
    design: Design, strata: Array, events: Array, total: Array, ratio: bool, n_slopes: int
) -> JointNormal:
    """The effects and the last ``n_slopes`` slopes, on the scale of the risk or of its logarithm.

    Treatment interactions need this, since a logistic model's would be on another scale. It is
    least squares for a difference and Poisson regression for a ratio, each with the sandwich
    covariance (Zou, 2004, American Journal of Epidemiology 159, 702-706). It adjusts for the
    strata too. For a ratio, an arm with no events has no estimate.
    """
    is_known = design.totals(events if ratio else total).ravel() > 0
    rows = np.flatnonzero(is_known[design.cell])
    cell = design.cell[rows]
    indicators = strata[rows, None] == np.unique(strata[rows])[1:]
    covariates = of_full_rank(
        np.column_stack([indicators, design.covariates[rows]]), cell, n_slopes
    )
    size = total[rows]
    risk = events[rows] / size
    regression = CellRegression(len(is_known), cell, covariates, size)
    if ratio:
        regression, coefficients = _poisson_regression(regression, risk)
        fitted = np.exp(regression.predict(coefficients))
    else:
        coefficients = regression.solve(risk)
        fitted = regression.predict(coefficients)
    variances = (risk * (1 - fitted) ** 2 + (1 - risk) * fitted**2) / size
    covariance = regression.covariance(variances / fitted**2 if ratio else variances)
    coefficients[np.flatnonzero(~is_known)] = np.nan
    return arm_differences(coefficients, covariance, design.n_regions).with_last(n_slopes)


def _poisson_regression(linear: CellRegression, risk: Array) -> tuple[CellRegression, Array]:
    """Iteratively reweighted least squares: the last weighted regression, and the coefficients."""
    log_risk = np.log(linear.means(risk)[linear.cell])
    for _ in range(100):
        fitted = np.exp(log_risk)
        weighted = replace(linear, weights=linear.weights * fitted)
        coefficients = weighted.solve(log_risk + risk / fitted - 1)
        step = weighted.predict(coefficients) - log_risk
        if np.abs(step).max() < 1e-9:
            return weighted, coefficients
        log_risk += step / max(1.0, np.abs(step).max())
    raise ConvergenceError(
        "The regression of the log risk did not converge, as when a subgroup has no events. Use "
        "fewer modifiers, or join their small levels."
    )
