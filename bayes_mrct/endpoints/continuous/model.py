"""The normal linear model, with one unknown residual variance or with known, separate ones."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.continuous.classical import LeastSquaresFit, LinearData, WelchFit
from bayes_mrct.endpoints.continuous.variances import spreads
from bayes_mrct.estimators.score_test import Outcomes
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Likelihood, ParameterPriors
from bayes_mrct.likelihoods.quadratic import linear_likelihood
from bayes_mrct.model.averaging import RegionalAverager, linear_predictor, regression_parameters
from bayes_mrct.model.contract import Family, Model, Predictive
from bayes_mrct.model.equal_variances import SEPARATE, equal_variances, residual_sd_tables
from bayes_mrct.model.patients import AnalysisSet
from bayes_mrct.model.records import Check, OutcomeDistribution
from bayes_mrct.model.results import EndpointResults, Presentation, Shown
from bayes_mrct.numerics import normal_log_density

if TYPE_CHECKING:
    import pymc as pm

LinearModel = Model[LinearData, ParameterPriors]


class LinearPredictive(Predictive):
    """Normal outcomes about the linear predictor."""

    model: LinearModel

    @property
    def outcome(self) -> OutcomeDistribution:
        data = self.model.data
        return OutcomeDistribution(
            name=data.name,
            design=data.design,
            observed=data.outcome,
            is_count=False,
            simulate=self._simulate,
            log_density=self._log_density,
        )

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        mean = linear_predictor(self.model.data.design, draws, rows)
        return rng.normal(mean, self._residual_sd(draws, rows))

    def _log_density(self, draws: Variables, rows: Array) -> Array:
        data = self.model.data
        mean = linear_predictor(data.design, draws, rows)
        return normal_log_density(data.outcome[rows], mean, self._residual_sd(draws, rows))

    def _residual_sd(self, draws: Variables, rows: Array) -> Array:
        """In a shape that broadcasts against ``(draw, row)``."""
        if self.model.priors.precision is not None:
            return draws["residual_sd"][:, None]
        data = self.model.data
        return np.sqrt(data.variances).ravel()[data.design.cell[rows]]


def _pymc_model(model: LinearModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.continuous.builder import build

    return build(model.coords, labels, model.data.design, model.priors, model.data.outcome)


def _pymc_model_with_variances(model: LinearModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.continuous.builder import build_with_variances

    data = model.data
    return build_with_variances(
        model.coords, labels, data.design, model.priors, data.outcome, data.variances
    )


def _likelihood(data: LinearData, priors: ParameterPriors) -> Likelihood:
    variances = data.variances if priors.precision is None else None
    return linear_likelihood(data.products, priors, variances)


def _parameters(model: LinearModel, raw: Variables, rng: np.random.Generator) -> Variables:
    draws = regression_parameters(model, raw, rng)
    draws["intercept"] += model.data.products.centre
    if model.priors.precision is not None:
        draws["residual_sd"] = raw["residual_sd"]
    return draws


def _analysis_set(data: LinearData) -> AnalysisSet:
    return AnalysisSet.of_patients(
        data, Outcomes(data.outcome), partial(_arm_summary, data.outcome)
    )


def _arm_summary(outcome: Array, analysed: AnalysisSet) -> dict[str, Array]:
    return {"mean": analysed.by_arm(outcome, "mean"), "sd": analysed.by_arm(outcome, "std")}


def _residual_sd(data: LinearData) -> float:
    return data.products.residual_sd


def _checks(model: LinearModel, average: Average) -> list[Check]:
    remedy = f"{SEPARATE} If outliers are the cause, see `robust`."
    return equal_variances(
        model.description, spreads(model.data.design, model.data.outcome), remedy
    )


def _residual_sd_table(model: LinearModel, average: Average, draws: Variables) -> EndpointResults:
    sd = np.where(model.data.design.totals() > 0, np.sqrt(model.data.variances), np.nan)
    table, shown = residual_sd_tables(model.description, sd)
    return EndpointResults(
        tables={"residual_sd": table}, show=lambda _: Shown(Presentation(checks=[shown]))
    )


COMMON_VARIANCE = Family(
    builder=_pymc_model,
    likelihood=_likelihood,
    parameters=_parameters,
    averager=RegionalAverager,
    predictive=LinearPredictive,
    classical=LeastSquaresFit,
    analysis_set=_analysis_set,
    checks=_checks,
    residual_sd=_residual_sd,
)
SEPARATE_VARIANCES = Family(
    builder=_pymc_model_with_variances,
    likelihood=_likelihood,
    parameters=_parameters,
    averager=RegionalAverager,
    predictive=LinearPredictive,
    classical=WelchFit,
    analysis_set=_analysis_set,
    results=_residual_sd_table,
)
