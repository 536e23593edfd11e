"""Estimates of the regional effects, and of any coefficients, with their covariance matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array


@dataclass(frozen=True)
class JointNormal:
    """Each region's effect, followed by ``n_coefficients`` coefficients of covariates.

    A region without an estimate is NaN, and its row and column of ``covariance`` are ignored.
    """

    estimate: Array
    covariance: Array
    n_coefficients: int = 0

    @property
    def regional(self) -> tuple[Array, Array]:
        """The regions' estimates and their covariance."""
        regions = slice(len(self.estimate) - self.n_coefficients)
        return self.estimate[regions], self.covariance[regions, regions]

    @cached_property
    def coefficients_given_effects(self) -> tuple[Array, Array, Array]:
        """The intercept and slope of the coefficients on the effects, and what that leaves."""
        estimate, covariance = self.regional
        seen = np.flatnonzero(~np.isnan(estimate))
        others = slice(len(estimate), None)
        cross = self.covariance[seen, others]
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], cross).T
        slope = np.zeros((self.n_coefficients, len(estimate)))
        slope[:, seen] = weights
        intercept = self.estimate[others] - weights @ estimate[seen]
        return intercept, slope, self.covariance[others, others] - weights @ cross

    def with_last(self, n_coefficients: int) -> "JointNormal":
        """The regions' effects with only the last of the coefficients."""
        size = len(self.estimate)
        kept = np.r_[: size - self.n_coefficients, size - n_coefficients : size]
        return JointNormal(self.estimate[kept], self.covariance[np.ix_(kept, kept)], n_coefficients)

    def among(self, present: Array, n_regions: int) -> "JointNormal":
        """These as the estimates of the regions ``present``, among others that have none."""
        size = n_regions + self.n_coefficients
        places = np.r_[present, n_regions:size]
        estimate = np.full(size, np.nan)
        estimate[places] = self.estimate
        covariance = np.full((size, size), np.nan)
        covariance[np.ix_(places, places)] = self.covariance
        return JointNormal(estimate, covariance, self.n_coefficients)


def arm_differences(coefficients: Array, covariance: Array, n_regions: int) -> JointNormal:
    """Treatment minus control, from each region's two arms in turn and then any slopes."""
    n_cells = 2 * n_regions

    def contrast(values: Array) -> Array:
        return np.concatenate([values[1:n_cells:2] - values[0:n_cells:2], values[n_cells:]])

    n_slopes = len(coefficients) - n_cells
    return JointNormal(contrast(coefficients), contrast(contrast(covariance).T), n_slopes)
