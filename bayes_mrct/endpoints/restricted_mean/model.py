"""The regions' differences in restricted means, as normal estimates."""

from functools import partial

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.restricted_mean.checks import enough_events, independent_losses
from bayes_mrct.endpoints.restricted_mean.classical import RestrictedMeanData, RestrictedMeanFit
from bayes_mrct.endpoints.restricted_mean.tables import restricted_mean_results
from bayes_mrct.estimators.score_test import Outcomes
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.arm_check import ArmStatistic, replicate_arm_estimates
from bayes_mrct.model.contract import Model
from bayes_mrct.model.normal import NormalPredictive, normal_family
from bayes_mrct.model.patients import AnalysisSet, rate_summary
from bayes_mrct.model.records import Check
from bayes_mrct.model.results import EndpointResults

RestrictedMeanModel = Model[RestrictedMeanData, ParameterPriors]


class RestrictedMeanPredictive(NormalPredictive):
    """The arms' means have normal errors."""

    model: RestrictedMeanModel

    def arm_check(self, draws: Variables, rng: np.random.Generator) -> list[ArmStatistic]:
        data = self.model.data
        se = np.maximum(data.means.se, 1e-6 * data.horizon)
        replicates = replicate_arm_estimates(data.means.means, se, draws["effect"], rng)
        return [
            ArmStatistic(f"Restricted mean up to {data.horizon:g}", data.means.means, replicates)
        ]


def _analysis_set(data: RestrictedMeanData) -> AnalysisSet:
    return AnalysisSet.of_patients(
        data, Outcomes(data.time), partial(_arm_summary, data), data.event_times
    )


def _arm_summary(data: RestrictedMeanData, analysed: AnalysisSet) -> dict[str, Array]:
    """The events and the follow-up, and each arm's restricted mean as the model estimates it."""
    means = np.r_[data.protocol_means.means, data.means.means].ravel()
    return rate_summary(data.event, data.time, analysed) | {"restricted_mean": means}


def _checks(model: RestrictedMeanModel, average: Average) -> list[Check]:
    return [
        enough_events(model.description, model.data),
        *independent_losses(model.description, model.data),
    ]


def _results(model: RestrictedMeanModel, average: Average, draws: Variables) -> EndpointResults:
    return restricted_mean_results(model.description, model.data)


RESTRICTED_MEAN = normal_family(
    predictive=RestrictedMeanPredictive,
    classical=RestrictedMeanFit,
    analysis_set=_analysis_set,
    checks=_checks,
    results=_results,
)
