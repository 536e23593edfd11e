"""What the models of a continuous outcome have in common, whatever their variances."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.quadratic import CrossProducts
from bayes_mrct.model.records import OutcomeDistribution, Subgroup
from bayes_mrct.model.regression import RegressionModel, flat_gamma
from bayes_mrct.numerics import normal_log_density
from bayes_mrct.priors import Normal


@dataclass(frozen=True, kw_only=True)
class LinearModel(RegressionModel):
    """A normal linear model with an intercept for each region. ``name`` is the outcome's column."""

    name: str = ""
    outcome: Array
    products: CrossProducts

    @abstractmethod
    def _least_squares(self, design: Design, keep: Array | slice) -> FixedEffects:
        """The classical fit to some of the rows, whose design is given."""

    @abstractmethod
    def _noise_sd(self, draws: Variables, rows: Array) -> Array:
        """The residual SD, in a shape that broadcasts against ``(draw, row)``."""

    @property
    def _model_name(self) -> str:
        """The model as a protocol would name it."""
        return "Linear model with t intervals"

    def primary(self) -> Primary:
        fit = self._least_squares(self.strata.protocol_design(self.design), slice(None))
        return Primary.of(self.strata.protocol_account(self._model_name), fit)

    def arm_summary(self) -> dict[str, Array]:
        by_arm = self.analysis_set().by_arm
        return {"mean": by_arm(self.outcome, "mean"), "sd": by_arm(self.outcome, "std")}

    def subgroup(self, keep: Array) -> Subgroup:
        return self._subgroup(keep, self._least_squares)

    def outcome_distribution(self) -> OutcomeDistribution:
        return OutcomeDistribution(
            self.name,
            self.design,
            self.outcome,
            False,
            self._simulate,
            log_density=self._log_density,
        )

    def _log_density(self, draws: Variables, rows: Array) -> Array:
        mean, sd = self._linear_predictor(draws, rows), self._noise_sd(draws, rows)
        return normal_log_density(self.outcome[rows], mean, sd)

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        return rng.normal(self._linear_predictor(draws, rows), self._noise_sd(draws, rows))

    def _baseline(self, draws: Variables, rng: np.random.Generator) -> Variables:
        return {"intercept": self._intercept(draws) + self.products.centre}

    def _flat_priors(self) -> ParameterPriors:
        width = 1e5 * self.products.outcome_sd / (self.residual_sd or 1.0)
        precision = flat_gamma(self.products.residual_sd**-2)
        intercept = Normal(self.products.centre, 1e3 * width)
        return self._widened(width, intercept=intercept, precision=precision)
