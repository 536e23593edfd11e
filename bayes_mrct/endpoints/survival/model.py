"""The piecewise-exponential model. Its classical fit is Cox's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.checks import grid_checks, proportional_hazards
from bayes_mrct.endpoints.survival.classical import (
    CoxFit,
    SurvivalTimes,
    by_period,
    exponential_effects,
    survival_analysis_set,
)
from bayes_mrct.endpoints.survival.curves import survival_curves
from bayes_mrct.endpoints.survival.event_draws import simulate_times, time_log_density
from bayes_mrct.endpoints.survival.grid import Grid
from bayes_mrct.estimators.fixed import Estimated, FixedEffects, maximum_likelihood
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import ParameterPriors, Point
from bayes_mrct.likelihoods.censoring import Censoring
from bayes_mrct.likelihoods.hazards import Hazards, hazards_likelihood
from bayes_mrct.model.averaging import RegionalAverager, regression_parameters
from bayes_mrct.model.classical import Classical, Subgroup
from bayes_mrct.model.contract import Family, Model, Predictive
from bayes_mrct.model.likelihood_fit import flat_gamma, flat_priors
from bayes_mrct.model.patients import AnalysisSet, PatientData
from bayes_mrct.model.records import Check, OutcomeDistribution
from bayes_mrct.model.results import EndpointResults, curve_results
from bayes_mrct.numerics import chunks

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class PiecewiseData(PatientData):
    """The patients' times on the baseline hazard's intervals. ``ties`` is for the Cox model."""

    grid: Grid
    ties: str = "efron"

    @cached_property
    def recorded(self) -> SurvivalTimes:
        """The times as they were recorded, which the classical analyses take."""
        return SurvivalTimes(
            rows=self.rows,
            design=self.design,
            strata=self.strata,
            time=self.grid.recorded,
            event=self.grid.event,
            ties=self.ties,
            grid=self.grid,
        )


SurvivalModel = Model[PiecewiseData, ParameterPriors]


class PiecewisePredictive(Predictive):
    """Times under the piecewise-constant hazards, censored as the trial's were."""

    model: SurvivalModel

    @property
    def outcome(self) -> OutcomeDistribution:
        grid = self.model.data.grid
        return OutcomeDistribution(
            name="time",
            design=grid.design,
            observed=grid.time,
            is_count=False,
            simulate=partial(simulate_times, grid),
            variable="time",
            log_density=partial(time_log_density, grid),
            censoring=Censoring(grid.time, grid.event),
        )


def _pymc_model(model: SurvivalModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.survival.builder import build

    grid = model.data.grid
    return build(model.coords, labels, grid.design, model.priors, grid.time, grid.event, grid.cuts)


def _likelihood(data: PiecewiseData, priors: ParameterPriors) -> Hazards:
    return hazards_likelihood(data.grid.follow_up, priors)


def _parameters(model: SurvivalModel, raw: Variables, rng: np.random.Generator) -> Variables:
    """The baseline hazards were integrated out. Given the rest, their posteriors are gamma."""
    likelihood: Hazards = model.likelihood
    point = Point(raw["effect"], raw["shared"], raw["local"])
    parts = chunks(len(point.effect), likelihood.cost)
    log_rates = np.concatenate([likelihood.log_rates(point[part]) for part in parts])
    to_control = (model.priors.anchor * point.effect)[..., None]
    unit_gamma = rng.gamma(likelihood.shapes, size=log_rates.shape)
    hazard = unit_gamma * np.exp(-log_rates - to_control)
    return regression_parameters(model, raw, rng) | {"baseline_hazard": hazard}


def _classical(data: PiecewiseData) -> Classical:
    return CoxFit(data.recorded)


def _analysis_set(data: PiecewiseData) -> AnalysisSet:
    return survival_analysis_set(data.recorded)


def _observed(model: SurvivalModel) -> Estimated:
    """The maximum of the model's own likelihood, which is what the average borrows between."""
    return maximum_likelihood(_likelihood(model.data, flat_hazard_priors(model.data))).effects


def flat_hazard_priors(data: PiecewiseData) -> ParameterPriors:
    """The priors under which the mode is the maximum of the likelihood."""
    crude_rate = data.grid.event.sum() / data.grid.recorded.sum()
    return flat_priors(data.design, baseline_hazard=flat_gamma(crude_rate))


def _checks(model: SurvivalModel, average: Average) -> list[Check]:
    grid = model.data.grid
    times = model.data.recorded.event_times
    return grid_checks(grid, model.priors) + proportional_hazards(
        grid.risk_sets, times, model.description.regions
    )


def _curves(model: SurvivalModel, average: Average, draws: Variables) -> EndpointResults:
    grid = model.data.grid
    curves = survival_curves(model.description, grid.design, grid.recorded, grid.cuts, draws)
    return curve_results(curves)


def _periods(data: PiecewiseData, cuts: int | Array) -> dict[str, Subgroup]:
    return by_period(data.recorded, cuts)


def _exponential(trials: Sequence[PiecewiseData]) -> FixedEffects:
    return exponential_effects([data.recorded for data in trials])


def _intervals(data: PiecewiseData) -> int:
    return len(data.grid.cuts) + 1


PIECEWISE_EXPONENTIAL = Family(
    builder=_pymc_model,
    likelihood=_likelihood,
    parameters=_parameters,
    averager=RegionalAverager,
    predictive=PiecewisePredictive,
    classical=_classical,
    analysis_set=_analysis_set,
    observed=_observed,
    checks=_checks,
    results=_curves,
    periods=_periods,
    exponential=_exponential,
    intervals=_intervals,
)
