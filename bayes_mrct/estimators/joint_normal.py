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
        own = slice(len(self.estimate) - self.n_coefficients)
        return self.estimate[own], self.covariance[own, own]

    @cached_property
    def coefficients_given_effects(self) -> tuple[Array, Array, Array]:
        """The intercept and slope of the coefficients on the effects, and what that leaves."""
        estimate, covariance = self.regional
        seen, others = np.flatnonzero(~np.isnan(estimate)), slice(len(estimate), None)
        cross = self.covariance[seen, others]
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], cross).T
        slope = np.zeros((self.n_coefficients, len(estimate)))
        slope[:, seen] = weights
        intercept = self.estimate[others] - weights @ estimate[seen]
        return intercept, slope, self.covariance[others, others] - weights @ cross
