"""Differences in restricted mean survival time, with or without covariates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.estimators.kaplan_meier import area_and_variance, pseudo_observations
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
        sizes, cells = design.totals().ravel(), rows_by_cell(design)
        counts = np.maximum(sizes, 1)
        if design.covariates.shape[1]:
            values = np.empty(len(time))
            for rows in filter(len, cells):
                values[rows] = pseudo_observations(time[rows], event[rows], horizon)
            means, slopes, covariance, variances = _regress(design, values, counts)
        else:
            found = [area_and_variance(time[rows], event[rows], horizon) for rows in cells]
            means, variances = np.array(found).T
            slopes, covariance = np.zeros(0), np.diag(variances)
        pooled = float(sizes**2 @ variances / sizes.sum())
        few = np.flatnonzero(design.totals(event & (time < horizon)).ravel() < LEAST_EVENTS)
        covariance[few, few] += np.maximum(pooled / counts - variances, 0.0)[few]
        return cls(np.where(sizes > 0, means, np.nan).reshape(-1, 2), slopes, covariance, pooled)

    @property
    def se(self) -> Array:
        """The standard errors of ``means``."""
        return np.sqrt(np.diag(self.covariance)[: self.means.size]).reshape(-1, 2) + 0 * self.means

    @property
    def differences(self) -> JointNormal:
        """Each region's treated mean minus its control mean, and the coefficients."""
        size = self.means.size

        def contrast(x: Array) -> Array:
            return np.concatenate([x[1:size:2] - x[0:size:2], x[size:]])

        estimate = contrast(np.r_[self.means.ravel(), self.coefficients])
        return JointNormal(estimate, contrast(contrast(self.covariance).T), len(self.coefficients))


def rows_by_cell(design: Design) -> list[Array]:
    """The rows of each region's control and treated arm, in turn."""
    sizes = design.totals().ravel()
    order = np.argsort(design.cell.astype(np.min_scalar_type(len(sizes))), kind="stable")
    return np.split(order, np.cumsum(sizes)[:-1])


def _regress(design: Design, values: Array, counts: Array) -> tuple[Array, Array, Array, Array]:
    """The cells' means, the slopes, their sandwich covariance, and the means' own variances."""

    def by_cell(columns: Array) -> Array:
        return np.array([design.totals(column).ravel() / counts for column in columns]).T

    x, cell = design.covariates.T - design.covariates.mean(axis=0)[:, None], design.cell
    centres, levels = by_cell(x), by_cell(values[None])[:, 0]
    within = x - centres.T.take(cell, axis=1)
    influence = np.linalg.inv(within @ within.T) @ within
    slopes = influence @ (values - levels[cell])
    residuals = values - levels[cell] - slopes @ within
    # Dividing by one minus the leverage makes the sandwich unbiased under equal variances (HC2).
    leverage = 1 / counts[cell] + np.einsum("ij,ij->j", influence, within)
    squares = residuals**2 / np.maximum(1 - leverage, 1e-6)
    variances, weighted = by_cell(squares[None])[:, 0] / counts, influence * squares
    cross = by_cell(weighted)
    covariance = np.block([[np.diag(variances), cross], [cross.T, weighted @ influence.T]])
    adjust = np.eye(len(covariance))
    adjust[: len(counts), len(counts) :] = -centres
    return levels - centres @ slopes, slopes, adjust @ covariance @ adjust.T, variances
