"""The logistic model, and the parts that every model of a yes-or-no outcome shares."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.score_test import Outcomes, binomial_variance
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.likelihoods.events import binomial_likelihood
from bayes_mrct.model.averaging import RegionalAverager, linear_predictor, regression_parameters
from bayes_mrct.model.classical import Classical
from bayes_mrct.model.contract import Family, Model, Predictive
from bayes_mrct.model.likelihood_fit import (
    FLAT_INTERCEPT,
    LikelihoodFit,
    flat_priors,
    observed_by_solver,
)
from bayes_mrct.model.patients import AnalysisSet, PatientData, per
from bayes_mrct.model.records import OutcomeDistribution
from bayes_mrct.model.results import EndpointResults
from bayes_mrct.model.standardised import standardise

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class BinaryData(PatientData):
    """Each row's events and patients; ``total`` is one for a single patient."""

    events: Array
    total: Array

    def take(self, design: Design, rows: Array | slice) -> "BinaryData":
        """Some of the rows, whose design is given."""
        return replace(self, design=design, events=self.events[rows], total=self.total[rows])


BinaryModel = Model[BinaryData, ParameterPriors]


class BinomialPredictive(Predictive):
    """Binomial counts, whose log odds are the linear predictor."""

    model: BinaryModel

    @property
    def outcome(self) -> OutcomeDistribution:
        data = self.model.data
        return OutcomeDistribution(
            name="events",
            design=data.design,
            observed=data.events,
            is_count=True,
            simulate=self._simulate,
            variable="events",
            constants={"total": data.total.astype(np.int64)},
            log_density=self._log_density,
            statistic="Risk",
            size=data.total,
            has_shape=False,
        )

    def _log_odds(self, draws: Variables, rows: Array) -> Array:
        return linear_predictor(self.model.data.design, draws, rows)

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        risk = special.expit(self._log_odds(draws, rows))
        return rng.binomial(self.model.data.total[rows].astype(np.int64), risk)

    def _log_density(self, draws: Variables, rows: Array) -> Array:
        log_odds = self._log_odds(draws, rows)
        events = self.model.data.events[rows]
        total = self.model.data.total[rows]
        log_ways = -np.log1p(total) - special.betaln(events + 1, total - events + 1)
        return log_ways + events * log_odds - total * np.logaddexp(0, log_odds)


def binary_analysis_set(data: BinaryData) -> AnalysisSet:
    """The rows, each with its number of patients."""
    outcomes = Outcomes(data.events, data.total, binomial_variance)
    summarise = partial(_arm_summary, data.events)
    return AnalysisSet(data.rows, data.design, data.strata, data.total, outcomes, summarise)


def _arm_summary(events: Array, analysed: AnalysisSet) -> dict[str, Array]:
    by_arm = analysed.by_arm(events).astype(int)
    return {"events": by_arm, "risk": per(by_arm, analysed.by_arm(analysed.patients))}


def _pymc_model(model: BinaryModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.binary.builder import build

    data = model.data
    return build(model.coords, labels, data.design, model.priors, data.events, data.total)


def _likelihood(data: BinaryData, priors: ParameterPriors) -> Likelihood:
    return binomial_likelihood(data.design, data.events, data.total, priors)


def _classical(data: BinaryData) -> Classical:
    return LikelihoodFit(
        data,
        name="Logistic model",
        baseline="an intercept",
        likelihood=_likelihood,
        flat_priors=_flat_priors,
        take=BinaryData.take,
        events=data.events,
        patients=data.total,
    )


def _flat_priors(data: BinaryData) -> ParameterPriors:
    return flat_priors(data.design, intercept=FLAT_INTERCEPT)


def _risks(model: BinaryModel, average: Average, draws: Variables) -> EndpointResults:
    data = model.data
    return standardise("risk", special.expit, model, data.design, data.total, draws)


LOGISTIC = Family(
    builder=_pymc_model,
    likelihood=_likelihood,
    parameters=regression_parameters,
    averager=RegionalAverager,
    predictive=BinomialPredictive,
    classical=_classical,
    analysis_set=binary_analysis_set,
    observed=observed_by_solver,
    results=_risks,
)
