"""Differences in restricted mean survival time, with or without covariates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.pseudo_values import pseudo_observations_by_cell
from bayes_mrct.estimators.joint_normal import JointNormal, arm_differences
from bayes_mrct.estimators.kaplan_meier import area_and_variance
from bayes_mrct.least_squares import CellRegression
from bayes_mrct.likelihoods import Design

#: An arm with fewer events than this before the horizon cannot estimate its own variance.
LEAST_EVENTS = 5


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
    """

    means: Array
    coefficients: Array
    covariance: Array
    variance: float

    @classmethod
    def of(cls, design: Design, time: Array, event: Array, horizon: float) -> Self:
        """Areas under Kaplan-Meier curves or, with covariates, a regression of pseudo-observations.

        The variances are Greenwood's or the sandwich's. Both are near zero for an arm with hardly
        any events, which therefore gets at least the pooled variance for each of its patients.
        """
        sizes = design.totals().ravel()
        if design.covariates.shape[1]:
            values = pseudo_observations_by_cell(design, time, event, horizon)
            coefficients, covariance, variances = _regress(design, values)
        else:
            areas = [area_and_variance(time[x], event[x], horizon) for x in design.rows_by_cell()]
            coefficients, variances = np.array(areas).T
            covariance = np.diag(variances)
        pooled = float(sizes**2 @ variances / sizes.sum())
        few = np.flatnonzero(design.totals(event & (time < horizon)).ravel() < LEAST_EVENTS)
        covariance[few, few] += np.maximum(pooled / np.maximum(sizes, 1) - variances, 0.0)[few]
        means = np.where(sizes > 0, coefficients[: len(sizes)], np.nan)
        return cls(means.reshape(-1, 2), coefficients[len(sizes) :], covariance, pooled)

    @property
    def se(self) -> Array:
        """The standard errors of ``means``."""
        return np.sqrt(np.diag(self.covariance)[: self.means.size]).reshape(-1, 2) + 0 * self.means

    @cached_property
    def differences(self) -> JointNormal:
        """Each region's treated mean minus its control mean, and the coefficients."""
        coefficients = np.r_[self.means.ravel(), self.coefficients]
        return arm_differences(coefficients, self.covariance, len(self.means))


def estimator_name(design: Design) -> str:
    """How :meth:`RestrictedMeans.of` treats such a design, as a clause."""
    if design.covariates.shape[1]:
        return "from pseudo-observations, with a sandwich variance"
    return "from Kaplan-Meier curves, with Greenwood's variance"


def _regress(design: Design, values: Array) -> tuple[Array, Array, Array]:
    """The coefficients, their sandwich covariance, and the variances of the cells' plain means."""
    centred = design.covariates - design.covariates.mean(axis=0)
    regression = CellRegression(2 * design.n_regions, design.cell, centred)
    coefficients = regression.solve(values)
    residuals = values - regression.predict(coefficients)
    # Dividing by one minus the leverage makes the sandwich unbiased under equal variances (HC2).
    variances = residuals**2 / np.maximum(1 - regression.leverage, 1e-6)
    return coefficients, regression.covariance(variances), regression.mean_variances(variances)
