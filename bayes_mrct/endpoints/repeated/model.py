"""The mixed model's regional estimates, averaged over partitions as normal."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.classical import MmrmFit, RepeatedData
from bayes_mrct.endpoints.repeated.dropout import equal_dropout
from bayes_mrct.endpoints.repeated.mmrm.effects import ARMS
from bayes_mrct.endpoints.repeated.predictive import RepeatedPredictive
from bayes_mrct.endpoints.repeated.tables import visit_results
from bayes_mrct.endpoints.repeated.variances import visit_spreads
from bayes_mrct.estimators.score_test import Outcomes
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.contract import Model
from bayes_mrct.model.equal_variances import SEPARATE, equal_variances
from bayes_mrct.model.normal import normal_family, normal_parameters
from bayes_mrct.model.patients import AnalysisSet
from bayes_mrct.model.records import Check
from bayes_mrct.model.results import EndpointResults
from bayes_mrct.priors import Normal

if TYPE_CHECKING:
    import pymc as pm

#: A prior SD of this many outcome SDs stands for a flat prior.
_FLAT = 100.0
RepeatedModel = Model[RepeatedData, ParameterPriors]


def _pymc_model(model: RepeatedModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.repeated.builder import build

    mmrm = model.data.mmrm
    return build(
        model.coords,
        labels,
        mmrm.series,
        mmrm.at,
        mmrm.reml.structure,
        model.priors.effect,
        _flat_prior(model.data),
        mmrm.residual_sd,
    )


def _flat_prior(data: RepeatedData) -> Normal:
    outcome = data.visits.outcome
    return Normal(float(outcome.mean()), _FLAT * float(outcome.std()))


def _parameters(model: Model, raw: Variables, rng: np.random.Generator) -> Variables:
    draws = normal_parameters(model, raw, rng)
    size = len(raw["effect"])
    slopes = draws.get("covariate_effect", np.zeros((size, 0)))
    return draws | {
        "visit_mean": _visit_means(model.data, raw["effect"], slopes, rng),
        "visit_covariance": model.data.mmrm.reml.draw_covariances(size, rng),
    }


def _visit_means(
    data: RepeatedData, effect: Array, slopes: Array, rng: np.random.Generator
) -> Array:
    """Draws of the means, as ``(draw, region, arm, visit)``, that give the drawn effects.

    Given the slopes, the cells' means m are independent normals with the covariance V. To hold a
    contrast c at the effect, a free draw moves by ``V c (effect - c'm) / (c'V c)``.
    """
    gls = data.mmrm.reml.gls
    at = data.mmrm.at
    flat = _flat_prior(data)
    size = len(effect)
    absent = ~gls.data.present
    root = gls.cell_root + flat.sd * absent[..., None] * np.eye(len(at))
    noise = (root @ rng.standard_normal((*absent.shape, size))).transpose(2, 0, 1)
    means = np.tensordot(np.c_[-slopes, np.ones(size)], gls.projection, (1, 2))
    means = (means + flat.mean * absent + noise).reshape(size, -1, 2, len(at))
    contrast = np.outer(ARMS, at)
    direction = (root @ root.mT @ at).reshape(-1, 2, len(at)) * ARMS[:, None]
    distance = (effect - np.tensordot(means, contrast)) / np.tensordot(direction, contrast)
    return means + distance[..., None, None] * direction


def _analysis_set(data: RepeatedData) -> AnalysisSet:
    """A patient's outcome is the mean over the visits of interest, if none of those was missed."""
    outcome = data.mmrm.series.outcome[:, data.mmrm.at > 0].mean(axis=1)
    return AnalysisSet.of_patients(data, Outcomes(outcome), partial(_arm_summary, data))


def _arm_summary(data: RepeatedData, analysed: AnalysisSet) -> dict[str, Array]:
    outcome = analysed.outcomes.values
    protocol = data.fitted_protocol
    overall = np.full(2, np.nan) if protocol is None else protocol.arm_means()
    return {
        "observed": analysed.by_arm(~np.isnan(outcome)).astype(int),
        "mean": analysed.by_arm(outcome, "mean"),
        "sd": analysed.by_arm(outcome, "std"),
        "least_squares_mean": np.r_[overall, data.mmrm.arm_means()],
    }


def _dropout_check(model: RepeatedModel, average: Average) -> list[Check]:
    data = model.data
    return equal_dropout(model.description, *data.dropout, data.visits.titles[data.last_visit])


def _checks(model: RepeatedModel, average: Average) -> list[Check]:
    spreads = visit_spreads(model.data.mmrm)
    return _dropout_check(model, average) + equal_variances(model.description, spreads, SEPARATE)


def _results(model: RepeatedModel, average: Average, draws: Variables) -> EndpointResults:
    data = model.data
    fits = data.mmrm, data.fitted_protocol
    return visit_results(data.name, model.description, data.visits, fits, data.dropout)


REPEATED = normal_family(
    builder=_pymc_model,
    parameters=_parameters,
    predictive=RepeatedPredictive,
    classical=MmrmFit,
    analysis_set=_analysis_set,
    checks=_checks,
    results=_results,
    # The fast route leaves out the integral over the other visits and the covariance.
    has_relative_evidence=True,
)
SCALED_BY_CELL = replace(REPEATED, checks=_dropout_check)
