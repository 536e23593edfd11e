"""The data of a continuous outcome, and their least-squares fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.continuous.variances import residuals, sums_of_squares
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.likelihoods.quadratic import CrossProducts
from bayes_mrct.model.classical import PatientFit, Terms
from bayes_mrct.model.equal_variances import separate_variances
from bayes_mrct.model.patients import PatientData


@dataclass(frozen=True, kw_only=True)
class LinearData(PatientData):
    """Each patient's outcome, from the column ``name``, and the sums of products."""

    name: str
    outcome: Array
    products: CrossProducts

    @cached_property
    def variances(self) -> Array:
        """For separate variances, as ``(region, arm)``."""
        return separate_variances(
            *sums_of_squares(self.design, residuals(self.design, self.outcome))
        )

    def cells(self, terms: Terms) -> Array:
        """The sums of products of some terms."""
        if terms.is_plain and terms.by_region:
            return self.products.cells
        return CrossProducts.of(terms.design, self.outcome[terms.rows]).cells


class LeastSquaresFit(PatientFit):
    """The linear model with one residual variance."""

    data: LinearData
    _protocol_model = "Linear model with t intervals"

    @property
    def method(self) -> str:
        return self._described("Linear model with an intercept for each region, and t intervals")

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> FixedEffects:
        return fixed.least_squares(np.array([trial.data.products.cells for trial in trials]))

    def _solve(self, terms: Terms) -> FixedEffects:
        return fixed.least_squares(self.data.cells(terms), terms.n_slopes)


class WelchFit(PatientFit):
    """The linear model with a residual variance for each region and arm."""

    data: LinearData
    _protocol_model = (
        "Linear model with a variance for each arm and Satterthwaite's degrees of freedom"
    )

    @property
    def method(self) -> str:
        return self._described("Linear model with Welch's errors for each region and arm")

    def _solve(self, terms: Terms) -> FixedEffects:
        within = residuals(terms.design, self.data.outcome[terms.rows])
        squares, df = sums_of_squares(terms.design, within)
        return fixed.welch(self.data.cells(terms), squares, df, terms.n_slopes)
