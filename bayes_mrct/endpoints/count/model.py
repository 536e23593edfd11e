"""The log-linear model, which is Poisson or negative binomial."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.score_test import Outcomes, poisson_variance
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.likelihoods.events import count_likelihood
from bayes_mrct.model.averaging import RegionalAverager, linear_predictor, regression_parameters
from bayes_mrct.model.classical import Classical
from bayes_mrct.model.contract import Family, Model, Predictive
from bayes_mrct.model.likelihood_fit import (
    FLAT_INTERCEPT,
    LikelihoodFit,
    flat_priors,
    observed_by_solver,
)
from bayes_mrct.model.patients import AnalysisSet, PatientData, rate_summary
from bayes_mrct.model.records import OutcomeDistribution
from bayes_mrct.model.results import EndpointResults
from bayes_mrct.model.standardised import standardise
from bayes_mrct.priors import Normal

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class CountData(PatientData):
    """Each row's events, from the column ``name``. Rows are ``of_patients``, or else totals."""

    name: str
    events: Array
    exposure: Array
    is_poisson: bool
    of_patients: bool

    def take(self, design: Design, rows: Array | slice) -> "CountData":
        """Some of the rows, whose design is given."""
        return replace(self, design=design, events=self.events[rows], exposure=self.exposure[rows])


CountModel = Model[CountData, ParameterPriors]


class CountPredictive(Predictive):
    """Poisson counts, whose means have gamma frailties if the draws have a dispersion."""

    model: CountModel

    @property
    def outcome(self) -> OutcomeDistribution:
        data = self.model.data
        return OutcomeDistribution(
            name=data.name,
            design=data.design,
            observed=data.events,
            is_count=True,
            simulate=self._simulate,
            variable="events",
            constants={"exposure": data.exposure},
            log_density=self._log_density,
            statistic="Rate",
            size=data.exposure,
            has_shape=data.of_patients,
        )

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        data = self.model.data
        mean = data.exposure[rows] * np.exp(linear_predictor(data.design, draws, rows))
        if "dispersion" in draws:
            dispersion = draws["dispersion"][:, None]
            mean = rng.gamma(1 / dispersion, mean * dispersion)
        return rng.poisson(np.minimum(mean, 1e12))

    def _log_density(self, draws: Variables, rows: Array) -> Array:
        data = self.model.data
        events = data.events[rows]
        log_mean = np.log(data.exposure[rows]) + linear_predictor(data.design, draws, rows)
        if "dispersion" not in draws:
            return events * log_mean - np.exp(log_mean) - special.gammaln(events + 1)
        shape = 1 / draws["dispersion"][:, None]
        counts, place = np.unique_inverse(events)
        log_ways = -special.betaln(counts + 1, shape) - np.log(counts + shape)
        log_odds = log_mean - np.log(shape)
        return log_ways[:, place] + events * log_odds - (events + shape) * np.logaddexp(0, log_odds)


def _pymc_model(model: CountModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.count.builder import build

    data = model.data
    return build(model.coords, labels, data.design, model.priors, data.events, data.exposure)


def _likelihood(data: CountData, priors: ParameterPriors) -> Likelihood:
    return count_likelihood(data.design, data.events, data.exposure, priors)


def _parameters(model: CountModel, raw: Variables, rng: np.random.Generator) -> Variables:
    draws = regression_parameters(model, raw, rng)
    if not model.data.is_poisson:
        draws["dispersion"] = np.exp(raw["shared"][:, -1])
    return draws


def _classical(data: CountData) -> Classical:
    return LikelihoodFit(
        data,
        name="Poisson model" if data.is_poisson else "Negative binomial model",
        baseline="an intercept",
        likelihood=_likelihood,
        flat_priors=_flat_priors,
        take=CountData.take,
        events=data.events,
    )


def _flat_priors(data: CountData) -> ParameterPriors:
    # The dispersion keeps a finite prior, since its own estimate may be zero.
    dispersion = None if data.is_poisson else Normal(0, 10)
    return flat_priors(data.design, intercept=FLAT_INTERCEPT, dispersion=dispersion)


def _analysis_set(data: CountData) -> AnalysisSet:
    summarise = partial(rate_summary, data.events, data.exposure, of_patients=data.of_patients)
    # Patients' counts may vary more than Poisson's, and totals cannot show by how much.
    outcomes = Outcomes(data.events, data.exposure, None if data.of_patients else poisson_variance)
    follow_up = data.exposure if data.of_patients else None
    return AnalysisSet.of_patients(data, outcomes, summarise, follow_up=follow_up)


def _rates(model: CountModel, average: Average, draws: Variables) -> EndpointResults:
    data = model.data
    return standardise("rate", np.exp, model, data.design, data.exposure, draws)


LOG_LINEAR = Family(
    builder=_pymc_model,
    likelihood=_likelihood,
    parameters=_parameters,
    averager=RegionalAverager,
    predictive=CountPredictive,
    classical=_classical,
    analysis_set=_analysis_set,
    observed=observed_by_solver,
    results=_rates,
)
