"""A continuous outcome whose variance differs between regions and arms: the check and the model."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.display import Table
from bayes_mrct.endpoints.continuous import variances
from bayes_mrct.endpoints.continuous.model import LinearModel
from bayes_mrct.errors import listing
from bayes_mrct.estimators.fixed import FixedEffects, welch
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.likelihoods.quadratic import CrossProducts, linear_likelihood
from bayes_mrct.model.records import Check, Description, Observed
from bayes_mrct.model.results import Extras, Presentation
from bayes_mrct.tables import numbers

if TYPE_CHECKING:
    import pymc as pm

#: An SD that is within this factor of the pooled one does not matter, however clearly it differs.
_FACTOR = 1.15


def equal_variances(description: Description, design: Design, outcome: Array) -> list[Check]:
    """Whether one residual SD serves every region and arm."""
    within = variances.residuals(design, outcome)
    if (test := variances.brown_forsythe(design, within)) is None:
        return []
    squares, df = variances.sums_of_squares(design, within)
    pooled = np.sqrt(squares.sum() / df.sum())
    tested = np.flatnonzero(design.totals().ravel() >= variances.LEAST_TESTED)
    squares, df = squares.ravel()[tested], df.ravel()[tested]
    sd = np.sqrt(squares / df)
    distance = np.abs(np.log(np.maximum(sd / pooled, 1e-9)))
    is_far = distance > np.log(_FACTOR)
    passed = test[1] >= Check.LEVEL or not is_far.any()
    finding = f"The residual SD ranges from {sd.min():.3g} to {sd.max():.3g} by region and arm."
    if not passed:
        assert description.arms is not None
        regions, arms = description.regions, description.arms
        order = np.argsort(-distance * np.sqrt(df), kind="stable")
        names = [
            f"{sd[i]:.3g} in {regions[tested[i] // 2]} (arm {arms[tested[i] % 2]})"
            for i in order[is_far[order]]
        ]
        finding = (
            f"The variances are not equal. The model takes a residual SD of {pooled:.3g} for all "
            f"patients, but it is {listing(names, most=6)}. Intervals are too narrow where the SD "
            "is larger, and too wide where it is smaller."
        )
    remedy = 'Set variance = "separate" for the endpoint. If outliers are the cause, see `robust`.'
    return [Check("equal_variances", *test, passed, finding, remedy)]


@dataclass(frozen=True, kw_only=True)
class SeparateVariancesModel(LinearModel):
    """The linear model with a residual variance for each region and arm, estimated beforehand."""

    @cached_property
    def variances(self) -> Array:
        """As ``(region, arm)``: each one's posterior mean, under a prior worth two patients.

        That is above the sample variance by as much as Student's t is wider than the normal, so
        taking it as known does not make a small region's interval too narrow.
        """
        squares, df = _sums_of_squares(self.design, self.outcome)
        return (squares + 2 * squares.sum() / df.sum()) / np.maximum(df, 1)

    def likelihood_under(self, priors: ParameterPriors) -> Likelihood:
        return linear_likelihood(self.products, priors, self.variances)

    def pymc_model(self, labels: Array) -> "pm.Model":
        from bayes_mrct.endpoints.continuous.builder import build_with_variances

        arguments = self.design, self.priors, self.outcome, self.variances
        return build_with_variances(self.coords, labels, *arguments)

    def observed(self) -> Observed:
        effects = self.fixed_effects().effects
        return Observed(effects.estimate, effects.se)

    def fixed_effects(self) -> FixedEffects:
        return self._least_squares(self.design, slice(None))

    @property
    def fixed_effects_account(self) -> str:
        return self._account_of("Linear model with Welch's errors for each region and arm")

    @property
    def _model_name(self) -> str:
        return "Linear model with a variance for each arm and Satterthwaite's degrees of freedom"

    def extras(self, average: Average, draws: Variables) -> Extras:
        regions, arms = self.description.regions, self.description.arms
        assert arms is not None
        sd = np.where(self.design.totals() > 0, np.sqrt(self.variances), np.nan)
        columns = {"region": np.repeat(regions, 2), "arm": [*arms] * len(regions), "sd": sd.ravel()}
        shown = {f"Arm {arm}": numbers(pd.Series(x)) for arm, x in zip(arms, sd.T, strict=True)}
        table = Table("Residual SD in the model", {"Region": regions, **shown}, detail=True)
        tables = {"residual_sd": pd.DataFrame(columns)}
        return Extras(tables=tables, presentation=Presentation(checks=[table]))

    def _least_squares(self, design: Design, keep: Array | slice) -> FixedEffects:
        outcome = self.outcome[keep]
        return welch(CrossProducts.of(design, outcome).cells, *_sums_of_squares(design, outcome))

    def _noise_sd(self, draws: Variables, rows: Array) -> Array:
        return np.sqrt(self.variances).ravel()[self.design.cell[rows]]


def _sums_of_squares(design: Design, outcome: Array) -> tuple[Array, Array]:
    return variances.sums_of_squares(design, variances.residuals(design, outcome))
