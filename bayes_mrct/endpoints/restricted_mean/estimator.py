"""Differences in restricted mean survival time, with or without covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.restricted_mean.losses import Losses
from bayes_mrct.endpoints.survival.pseudo_values import pseudo_observations_by_cell
from bayes_mrct.errors import listing
from bayes_mrct.estimators.joint_normal import JointNormal, arm_differences
from bayes_mrct.estimators.kaplan_meier import area_and_variance
from bayes_mrct.least_squares import CellRegression
from bayes_mrct.likelihoods import Design

#: An arm with fewer events than this before the horizon cannot estimate its own variance.
LEAST_EVENTS = 5
#: Curves within strata are taken if they move the differences by this many standard errors.
_MATTERS = 0.1
#: They cannot be taken for an arm whose mean they leave unknown to this many standard errors.
_UNKNOWN = 1.0


@dataclass(frozen=True)
class RestrictedMeans:
    """Each arm's restricted mean in each region, at the trial's mean covariates.

    Attributes
    ----------
    means
        ``(region, arm)``; NaN for an arm with no patients.
    covariance
        Of the means, in that order, and then of the covariates' ``coefficients``.
    variance
        Of one patient's contribution, pooled over the arms and regions.
    within
        The stratification factors within which the Kaplan-Meier curves were taken.
    short
        The cells where that was needed, but where the strata are not followed to the horizon.
    """

    means: Array
    coefficients: Array
    covariance: Array
    variance: float
    within: tuple[str, ...] = ()
    short: tuple[int, ...] = ()

    @classmethod
    def of(cls, losses: Losses) -> Self:
        """Areas under Kaplan-Meier curves or, with covariates, a regression of pseudo-observations.

        Those come from the curve of each region and arm or, if the losses depend on a stratum
        enough to matter, from the curves within the strata.
        """
        design = losses.design
        time = losses.time
        event = losses.event
        if not design.covariates.shape[1]:
            areas = [
                area_and_variance(time[x], event[x], losses.horizon) for x in design.rows_by_cell()
            ]
            means, variances = np.array(areas).T
            return cls._of_fit(losses, means, np.diag(variances), variances)
        values = pseudo_observations_by_cell(design, time, event, losses.horizon)
        plain = cls._of_fit(losses, *_regress(design, values))
        if not losses.deciding:
            return plain
        within, unknown = losses.within_strata()
        is_short = unknown > _UNKNOWN * plain.se.ravel()
        values = np.where(is_short[design.cell], values, within)
        stratified = cls._of_fit(losses, *_regress(design, values))
        short = tuple(np.flatnonzero(is_short).tolist())
        moved = np.diff(stratified.means - plain.means)[:, 0] / np.hypot(*plain.se.T)
        if np.nansum(moved**2) < _MATTERS**2:
            return replace(plain, short=short)
        return replace(stratified, within=tuple(x.name for x in losses.deciding), short=short)

    @classmethod
    def _of_fit(
        cls, losses: Losses, coefficients: Array, covariance: Array, variances: Array
    ) -> Self:
        """An arm with hardly any events has no variance of its own, and gets the pooled one."""
        design = losses.design
        sizes = design.totals().ravel()
        pooled = float(sizes**2 @ variances / sizes.sum())
        few = np.flatnonzero(
            design.totals(losses.event & (losses.time < losses.horizon)).ravel() < LEAST_EVENTS
        )
        covariance[few, few] += np.maximum(pooled / np.maximum(sizes, 1) - variances, 0.0)[few]
        means = np.where(sizes > 0, coefficients[: len(sizes)], np.nan)
        return cls(means.reshape(-1, 2), coefficients[len(sizes) :], covariance, pooled)

    @property
    def method(self) -> str:
        """How they were estimated, as a clause."""
        if not len(self.coefficients):
            return "from Kaplan-Meier curves, with Greenwood's variance"
        within = f" within the strata of {listing(self.within)}" if self.within else ""
        return f"from pseudo-observations{within}, with a sandwich variance"

    @property
    def se(self) -> Array:
        """The standard errors of ``means``."""
        return np.sqrt(np.diag(self.covariance)[: self.means.size]).reshape(-1, 2) + 0 * self.means

    @cached_property
    def differences(self) -> JointNormal:
        """Each region's treated mean minus its control mean, and the coefficients."""
        coefficients = np.r_[self.means.ravel(), self.coefficients]
        return arm_differences(coefficients, self.covariance, len(self.means))


def _regress(design: Design, values: Array) -> tuple[Array, Array, Array]:
    """The coefficients, their sandwich covariance, and the variances of the cells' plain means."""
    centred = design.covariates - design.covariates.mean(axis=0)
    regression = CellRegression(2 * design.n_regions, design.cell, centred)
    coefficients = regression.solve(values)
    residuals = values - regression.predict(coefficients)
    # Dividing by one minus the leverage makes the sandwich unbiased under equal variances (HC2).
    variances = residuals**2 / np.maximum(1 - regression.leverage, 1e-6)
    return coefficients, regression.covariance(variances), regression.mean_variances(variances)
