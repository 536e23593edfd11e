"""The Cox model: a baseline hazard of any shape for each region and stratum."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.checks import proportional_hazards
from bayes_mrct.endpoints.survival.classical import (
    CoxFit,
    SurvivalTimes,
    by_period,
    exponential_effects,
    survival_analysis_set,
)
from bayes_mrct.endpoints.survival.curves import cox_curves
from bayes_mrct.endpoints.survival.partial_likelihood import PartialLikelihood
from bayes_mrct.endpoints.survival.risk_sets import RiskSets
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.likelihoods.censoring import Censoring
from bayes_mrct.model.averaging import RegionalAverager, regression_parameters
from bayes_mrct.model.contract import Family, Model, Predictive
from bayes_mrct.model.observations import Observations, row_observations
from bayes_mrct.model.records import Check, OutcomeDistribution
from bayes_mrct.model.results import EndpointResults, curve_results

if TYPE_CHECKING:
    import pymc as pm

CoxModel = Model[SurvivalTimes, ParameterPriors]


class CoxPredictive(Predictive):
    """Times from Breslow's estimate of the baseline hazard, with gamma steps as the curves have."""

    model: CoxModel

    @property
    def outcome(self) -> OutcomeDistribution:
        data = self.model.data
        return OutcomeDistribution(
            name="time",
            design=data.design,
            observed=data.time,
            is_count=False,
            simulate=self._simulate,
            variable="time",
            censoring=Censoring(data.time, data.event),
        )

    def observations(self) -> Observations:
        remedy = 'Fit it with baseline = "piecewise" instead.'
        refusals = {
            "log_likelihood": f"A partial likelihood has no term for each patient. {remedy}",
            "prior_predictive": f"The Cox model has no prior for its baseline hazard. {remedy}",
        }
        observations = row_observations(self.outcome, self.model.description, uncensored=False)
        return replace(observations, refusals=refusals)

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        """The hazard ends at a stratum's last event, so whoever outlasts that has no event."""
        data = self.model.data
        table = data.table
        design = data.design
        effect = draws["effect"]
        slopes = draws.get("covariate_effect", effect[:, :0])
        sums = table.at_risk(table.risk(slopes))
        at_risk = sums[:, 0] + sums[:, 1] * np.exp(effect)[:, table.region]
        steps = rng.standard_gamma(table.events, at_risk.shape) / at_risk
        centred = design.covariates[rows] - design.covariates.mean(axis=0)
        log_ratio = effect[:, design.region[rows]] * design.treated[rows] + slopes @ centred.T
        # A patient has the event when the cumulative baseline hazard passes this threshold.
        threshold = rng.standard_exponential(log_ratio.shape) * np.exp(-log_ratio)
        times = np.full(threshold.shape, np.inf)
        for code in np.unique(table.stratum):
            terms = np.flatnonzero(table.stratum == code)[::-1]
            in_stratum = data.stratum[rows] == code
            pairs = zip(np.cumsum(steps[:, terms], axis=1), threshold[:, in_stratum], strict=True)
            places = np.array([np.searchsorted(*pair) for pair in pairs])
            times[:, in_stratum] = np.r_[table.time[terms], np.inf][places]
        return times


def _pymc_model(model: CoxModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.survival.builder import build_cox

    data = model.data
    return build_cox(model.coords, labels, data.design, model.priors, data.event, data.table)


def _likelihood(data: SurvivalTimes, priors: ParameterPriors) -> PartialLikelihood:
    return PartialLikelihood(table=data.table, **priors.normal_arguments())


def _observed(model: CoxModel) -> Estimated:
    try:
        return model.classical.fixed_effects.effects
    except (ConvergenceError, np.linalg.LinAlgError):
        # In a tiny trial, a covariate can order all the events, and then nothing is estimable.
        return fixed.unknown(model.data.design.n_regions).effects


def _checks(model: CoxModel, average: Average) -> list[Check]:
    data = model.data
    covariates = data.design.covariates
    offset = covariates @ average.shared.mean() if covariates.size else None
    by_efron = data if data.ties == "efron" else replace(data, ties="efron")
    risk_sets = RiskSets.of(by_efron.table, offset)
    return proportional_hazards(risk_sets, data.event_times, model.description.regions)


def _curves(model: CoxModel, average: Average, draws: Variables) -> EndpointResults:
    data = model.data
    curves = cox_curves(model.description, data.event_times, data.stratum, data.table, draws)
    return curve_results(curves)


COX = Family(
    builder=_pymc_model,
    likelihood=_likelihood,
    parameters=regression_parameters,
    averager=RegionalAverager,
    predictive=CoxPredictive,
    classical=CoxFit,
    analysis_set=survival_analysis_set,
    observed=_observed,
    checks=_checks,
    results=_curves,
    periods=by_period,
    exponential=exponential_effects,
)
