"""The proportional odds model."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.ordinal.checks import odds_by_cut, proportional_odds
from bayes_mrct.endpoints.ordinal.cumulative_odds import CumulativeOdds, cumulative_odds
from bayes_mrct.endpoints.ordinal.likelihood import (
    OrdinalPriors,
    centring_weights,
    crude_cuts,
    ordinal_likelihood,
)
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators.score_test import Outcomes
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design, Likelihood
from bayes_mrct.model.averaging import RegionalAverager, linear_predictor, regression_parameters
from bayes_mrct.model.classical import Classical
from bayes_mrct.model.contract import Family, Model, Predictive
from bayes_mrct.model.likelihood_fit import (
    FLAT_INTERCEPT,
    LikelihoodFit,
    flat_priors,
    observed_by_solver,
)
from bayes_mrct.model.patients import AnalysisSet, PatientData
from bayes_mrct.model.prior_draws import draw_normals, log_normals
from bayes_mrct.model.records import Check, OutcomeDistribution
from bayes_mrct.model.results import EndpointResults
from bayes_mrct.priors import Normal

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class OrdinalData(PatientData):
    """``level`` is each patient's place among ``names``, in the column ``name``."""

    name: str
    level: Array
    names: tuple[str, ...]

    @cached_property
    def counts_by_level(self) -> Array:
        """The patients as ``(region, arm, level)``."""
        counts = [self.design.totals(self.level == code) for code in range(len(self.names))]
        return np.stack(counts, axis=-1)

    @cached_property
    def odds_by_cut(self) -> CumulativeOdds:
        """The odds ratio at each cut point, which the check and the table both need."""
        return cumulative_odds(self.design, self.level)

    def take(self, design: Design, rows: Array | slice) -> "OrdinalData":
        """Some of the rows, whose design is given, with the levels that occur among them."""
        present, level = np.unique(self.level[rows], return_inverse=True)
        if len(present) < 2:
            raise ConvergenceError("All these patients are at one level.")
        names = tuple(self.names[code] for code in present)
        return replace(self, design=design, level=level, names=names)


OrdinalModel = Model[OrdinalData, OrdinalPriors]


class OrdinalPredictive(Predictive):
    """A logistic latent variable, cut into levels."""

    model: OrdinalModel

    @property
    def outcome(self) -> OutcomeDistribution:
        data = self.model.data
        return OutcomeDistribution(
            name=data.name,
            design=data.design,
            observed=data.level,
            is_count=True,
            simulate=self._simulate,
            variable="level",
            log_density=self._log_density,
            levels=data.names,
        )

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        priors = self.model.priors
        gaps = np.exp(draw_normals(priors.gaps, labels.shape[:1], rng, 1.0))
        return super().draw_prior(labels, rng, effect) | {"cut_point": gaps @ priors.cut_matrix.T}

    def log_prior(self, draws: Variables) -> Variables:
        log_gaps = np.log(np.diff(draws["cut_point"]))
        return super().log_prior(draws) | {"log_gap": log_normals(self.model.priors.gaps, log_gaps)}

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        latent = rng.logistic(linear_predictor(self.model.data.design, draws, rows))
        return sum((latent > cut[:, None] for cut in draws["cut_point"].T), start=np.zeros(1, int))

    def _log_density(self, draws: Variables, rows: Array) -> Array:
        """Between the cuts a and b, ``expit(u - a) expit(b - u) (1 - exp(a - b))`` is exact."""
        linear = linear_predictor(self.model.data.design, draws, rows)
        level = self.model.data.level[rows]
        cuts = np.pad(draws["cut_point"], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        log_above = -np.logaddexp(0, cuts[:, level] - linear)
        log_below = -np.logaddexp(0, linear - cuts[:, level + 1])
        return log_above + log_below + np.log(-np.expm1(-np.diff(cuts)))[:, level]


def _pymc_model(model: OrdinalModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.ordinal.builder import build

    return build(model.coords, labels, model.data.design, model.priors, model.data.level)


def _likelihood(data: OrdinalData, priors: OrdinalPriors) -> Likelihood:
    return ordinal_likelihood(data.design, data.level, priors)


def _parameters(model: OrdinalModel, raw: Variables, rng: np.random.Generator) -> Variables:
    gaps = np.exp(raw["shared"][:, len(model.priors.covariates) :])
    return regression_parameters(model, raw, rng) | {"cut_point": gaps @ model.priors.cut_matrix.T}


def _classical(data: OrdinalData) -> Classical:
    return LikelihoodFit(
        data,
        name="Proportional odds model",
        baseline="a shift",
        likelihood=_likelihood,
        flat_priors=_flat_priors,
        take=OrdinalData.take,
    )


def _flat_priors(data: OrdinalData) -> OrdinalPriors:
    cuts = crude_cuts(np.bincount(data.level))
    gaps = tuple(Normal(float(gap), 100) for gap in np.log(np.diff(cuts)))
    others = flat_priors(data.design, intercept=FLAT_INTERCEPT)
    return OrdinalPriors(**vars(others), gaps=gaps, centre=centring_weights(cuts))


def _analysis_set(data: OrdinalData) -> AnalysisSet:
    return AnalysisSet.of_patients(
        data, Outcomes(data.level.astype(float)), partial(_arm_summary, data)
    )


def _arm_summary(data: OrdinalData, analysed: AnalysisSet) -> dict[str, Array]:
    return {
        f"level {name}": analysed.by_arm(data.level == code).astype(int)
        for code, name in enumerate(data.names)
    }


def _checks(model: OrdinalModel, average: Average) -> list[Check]:
    return proportional_odds(model.data.odds_by_cut, model.data.names)


def _results(model: OrdinalModel, average: Average, draws: Variables) -> EndpointResults:
    data = model.data
    return odds_by_cut(data.odds_by_cut, data.names, data.counts_by_level.sum(axis=0))


PROPORTIONAL_ODDS = Family(
    builder=_pymc_model,
    likelihood=_likelihood,
    parameters=_parameters,
    averager=RegionalAverager,
    predictive=OrdinalPredictive,
    classical=_classical,
    analysis_set=_analysis_set,
    observed=observed_by_solver,
    checks=_checks,
    results=_results,
)
