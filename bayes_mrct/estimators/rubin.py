"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.estimators.joint_normal import JointNormal


@dataclass(frozen=True)
class Pooled:
    """Estimates pooled over imputed copies; NaN wherever some copy has none.

    Attributes
    ----------
    within, between
        The mean of the copies' variances, and the variance of their estimates.
    complete_df
        The degrees of freedom that each estimate would have had with complete data.
    """

    copies: int
    estimate: Array
    within: Array
    between: Array
    complete_df: Array

    @classmethod
    def of(cls, each: Sequence[Estimated]) -> Self:
        """Pool the copies' estimates, one quantity at a time."""
        arrays = [np.broadcast_arrays(one.estimate, one.se, one.df) for one in each]
        estimate, se, df = np.stack(arrays, axis=1)
        within = (se**2).mean(axis=0)
        between = estimate.var(axis=0, ddof=1)
        return cls(len(each), estimate.mean(axis=0), within, between, df.mean(axis=0))

    @property
    def variance(self) -> Array:
        """The total variance."""
        return self.within + (1 + 1 / self.copies) * self.between

    @property
    def missing_share(self) -> Array:
        """The share of the total variance that is due to the missing values."""
        return 1 - self.within / self.variance

    @property
    def effects(self) -> Estimated:
        """The estimates with their standard errors and degrees of freedom."""
        share = self.missing_share
        inverse = 1 / self.complete_df
        observed = inverse * (1 + 3 * inverse) / (1 + inverse) / (1 - share)
        with np.errstate(divide="ignore"):
            df = 1 / (share**2 / (self.copies - 1) + observed)
        return Estimated(self.estimate, np.sqrt(self.variance), df)


def pooled_normal(each: Sequence[JointNormal]) -> JointNormal:
    """The mean estimates, with the total covariance ``within + (1 + 1 / copies) between``."""
    copies = len(each)
    estimates = np.array([copy.estimate for copy in each])
    deviations = estimates - estimates.mean(axis=0)
    within = np.mean([copy.covariance for copy in each], axis=0)
    between = deviations.T @ deviations / (copies - 1)
    total = within + (1 + 1 / copies) * between
    return JointNormal(estimates.mean(axis=0), total, each[0].n_coefficients)
