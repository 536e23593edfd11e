"""The model of a trial, and the parts of which it is made. Nothing downstream knows more.

A :class:`Model` holds an endpoint's data and its resolved priors. Its :class:`Family` declares the
parts that work on those, and a part that the endpoint lacks is None. Every part is made from the
model when it is asked for, so a copy with other data, priors or weights is consistent in all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import RowCounts
from bayes_mrct.errors import MrctWarning, Unsupported
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.borrowing import OwnEstimates, refit_differences
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Likelihood, ParameterPriors
from bayes_mrct.model.arm_check import ArmStatistic, outcome_statistics
from bayes_mrct.model.candidates import Candidate, leading_candidates
from bayes_mrct.model.classical import NO_PATIENTS, Classical, Subgroup
from bayes_mrct.model.cohort_check import cohort_check
from bayes_mrct.model.observations import Observations, row_observations
from bayes_mrct.model.patients import AnalysisSet, EventTimes
from bayes_mrct.model.prior_draws import draw_parameters, parameter_terms
from bayes_mrct.model.records import Check, Description, OutcomeDistribution
from bayes_mrct.model.results import EndpointResults
from bayes_mrct.partitions import labels_of
from bayes_mrct.posterior import Effects, Marginals
from bayes_mrct.priors import EffectPrior, Prior
from bayes_mrct.priors.centred import AnyEffectPrior, settle_spread
from bayes_mrct.priors.rules import UNIT_INFORMATION_SD

if TYPE_CHECKING:
    import pymc as pm

#: A log ratio with a larger standard error rests on fewer than about 30 events.
_SPARSE_SE = 0.365
Data = TypeVar("Data")
Priors = TypeVar("Priors", bound=ParameterPriors | None)


@dataclass(frozen=True, kw_only=True)
class Family:
    """The parts of one kind of model. Each endpoint's ``model.py`` declares its families.

    Attributes
    ----------
    builder
        ``(model, labels)`` gives the PyMC model under one partition, which defines the model.
    likelihood
        ``(data, priors)`` gives the same likelihood for the fast routes of inference.
    parameters
        ``(model, raw, rng)`` turns draws of that likelihood's own parameters into the builder's
        variables, apart from the effects.
    averager, predictive
        The classes that average over the partitions, and that simulate from the model.
    classical, analysis_set
        From the data: the analysis that borrows nothing, and the patients' rows.
    observed
        The estimates that a fit shows as observed, if they are not the classical fit's.
    checks, results
        The model's assumptions against the data, and the endpoint's own tables.
    covariance
        From the data: that of the observed regional estimates, if the user gave one.
    periods, exponential
        For hazard ratios: those within periods of follow-up, and those under constant hazards.
    residual_sd, intervals
        From the data: the SD in whose multiples the priors are stated, and the number of intervals
        of a piecewise-constant baseline hazard.
    has_relative_evidence
        Whether the marginal likelihoods lack a constant of the builder's model.
    classical_has_other_estimand
        Whether the classical fit estimates another effect than the model does.
    """

    builder: Callable[..., "pm.Model"]
    likelihood: Callable[[Any, Any], Any] | None
    parameters: Callable[["Model", Variables, np.random.Generator], Variables] | None = None
    averager: type["Averager"]
    predictive: type["Predictive"]
    classical: Callable[[Any], Classical]
    analysis_set: Callable[[Any], AnalysisSet] | None = None
    observed: Callable[["Model"], Estimated] | None = None
    covariance: Callable[[Any], Array] | None = None
    checks: Callable[["Model", Average], list[Check]] | None = None
    results: Callable[["Model", Average, Variables], EndpointResults] | None = None
    periods: Callable[[Any, int | Array], dict[str, Subgroup]] | None = None
    exponential: Callable[[Sequence[Any]], FixedEffects] | None = None
    residual_sd: Callable[[Any], float] | None = None
    intervals: Callable[[Any], int] | None = None
    has_relative_evidence: bool = False
    classical_has_other_estimand: bool = False


@dataclass(frozen=True, kw_only=True)
class Model(Generic[Data, Priors]):
    """An endpoint applied to a trial, with its priors settled. It has no subclasses.

    Attributes
    ----------
    data
        What the endpoint read. Only its own parts and its generator of trials look at it.
    prior, priors
        The prior as it was stated, and as it was resolved to numbers. The second is None where a
        user's own builder holds the priors.
    warnings
        Warnings about the data and the priors, not yet issued.
    dims, coords
        Each reported variable's dimensions after the draw, and their labels. The PyMC model
        uses the same names.
    has_stated_weights
        Whether the user stated the regions' weights, and so the population of every overall figure.
    """

    family: Family
    data: Data
    priors: Priors
    description: Description
    prior: Prior
    counts: RowCounts
    warnings: tuple[MrctWarning, ...]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, list[Any]]
    has_stated_weights: bool = False

    # The parts. Those that refer back to the model are not cached, so that it is freed at once.

    @property
    def averager(self) -> "Averager":
        """What averages over the partitions."""
        return self.family.averager(self)

    @property
    def predictive(self) -> "Predictive":
        """What simulates parameters and outcomes."""
        return self.family.predictive(self)

    @cached_property
    def classical(self) -> Classical:
        """The analysis that borrows nothing."""
        return self.family.classical(self.data)

    @cached_property
    def analysis_set(self) -> AnalysisSet | None:
        """The patients' rows that were analysed; None if the model has none."""
        return None if self.family.analysis_set is None else self.family.analysis_set(self.data)

    @cached_property
    def likelihood(self) -> Any:
        """The family's likelihood of the data, under the model's priors."""
        make = self.family.likelihood
        return None if make is None else make(self.data, self.priors)

    @property
    def regional_likelihood(self) -> Likelihood | None:
        """The likelihood, if it is of the form that the common routes of inference average."""
        return self.likelihood if isinstance(self.likelihood, Likelihood) else None

    @cached_property
    def solver(self) -> Solver:
        """The solver of :attr:`regional_likelihood`. It keeps the mode with separate effects."""
        return Solver(self.likelihood)

    @property
    def event_times(self) -> EventTimes | None:
        """Each patient's time to the event or to censoring, if the endpoint has such times."""
        return None if self.analysis_set is None else self.analysis_set.times

    def population_shares(self, own: Array) -> Array:
        """The regions' weights in an endpoint's further overall figure: as stated, or its own."""
        return np.array(self.description.shares) if self.has_stated_weights else own / own.sum()

    @property
    def residual_sd(self) -> float | None:
        """The pooled residual SD, for a model whose priors are stated in multiples of it."""
        return None if self.family.residual_sd is None else self.family.residual_sd(self.data)

    @property
    def intervals(self) -> int | None:
        """The number of intervals of a piecewise-constant baseline hazard, if there is one."""
        return None if self.family.intervals is None else self.family.intervals(self.data)

    @cached_property
    def observed(self) -> Estimated:
        """The estimates that borrow nothing, taken as normal. They are NaN where none exists."""
        if self.family.observed is None:
            effects = self.classical.fixed_effects.effects
        else:
            effects = self.family.observed(self)
        return Estimated(effects.estimate, effects.se)

    def average(self, settings: Settings) -> Average:
        """Average over the partitions by the fast route."""
        average = self.averager.average(settings)
        if self.prior.spread is None:
            return average
        return replace(average, refit=partial(self.refit_by_estimates, average.effects))

    def checks(self, average: Average) -> list[Check]:
        """The model's assumptions, each compared with the data."""
        own = [] if self.family.checks is None else self.family.checks(self, average)
        # Imputed copies have this among the checks of their first copy.
        return own if self.description.imputations else [*own, *cohort_check(self.analysis_set)]

    def results(self, average: Average, draws: Variables) -> EndpointResults:
        """Whatever else the endpoint reports, given joint posterior draws."""
        if self.family.results is None:
            return EndpointResults()
        return self.family.results(self, average, draws)

    def pymc_model(self, labels: Array, **options: Any) -> "pm.Model":
        """The PyMC model under one partition."""
        return self.family.builder(self, labels, **options)

    def build(self, partition: Iterable[Iterable[str]], **options: Any) -> "pm.Model":
        """The same, for a partition that is given by the regions' names."""
        return self.pymc_model(labels_of(partition, self.description.regions), **options)

    def with_margin_warnings(self) -> "Model":
        """The model with any doubts about its margins, unless it has them already."""
        scale = self.description.scale
        doubts = scale.margin_warnings(scale.noninferiority, "non-inferiority margin")
        doubts += scale.margin_warnings(scale.equivalence, "equivalence margin")
        known = set(map(str, self.warnings))
        new = [doubt for doubt in doubts if str(doubt) not in known]
        return replace(self, warnings=(*self.warnings, *new))

    # The prior of the effects.

    @property
    def effect_prior(self) -> EffectPrior | None:
        """The prior of the distinct effects, as resolved; None where a user's builder holds it."""
        return None if self.priors is None else self.priors.effect

    @property
    def unit_information_sd(self) -> float:
        """The SD, in the effect's units, of a prior that is worth about one patient or event."""
        scale = self.description.scale
        unit = 1.0 if scale.is_ratio else self.residual_sd or self.classical.patient_sd
        if unit is None and self.description.sizes is not None:
            # Under 1:1 allocation, the variance of a difference in means is 4 SD² / patients.
            precision = np.nansum(self.observed.se[1:] ** -2.0)
            unit = float(np.sqrt(sum(self.description.sizes) / precision) / 2)
        if unit is not None:
            return UNIT_INFORMATION_SD[scale.measure] * unit
        # Nothing else tells the units of a difference but the prior that the user had to state.
        assert self.effect_prior is not None
        return self.effect_prior._centre.sd

    def in_outcome_units(self, prior: AnyEffectPrior) -> AnyEffectPrior:
        """Convert a prior whose SD may be a multiple of the residual SD to the outcome's units."""
        if prior._centre.scale is None:
            return prior
        return prior._in_units(self.residual_sd or 1.0)

    def explicit_prior(self) -> Prior:
        """A prior that gives this same model, and states the effect's prior instead of a rule."""
        stated = self.prior
        if self.priors is None:
            return stated
        centre = self.priors.effect._centre
        if stated.expected is None:
            return replace(stated, effect=stated.effect or self.in_outcome_units(centre))
        intercept = stated.intercept if stated.expected.control is None else self.priors.intercept
        return replace(stated, effect=centre, intercept=intercept, expected=None)

    def with_effect_prior(self, prior: Prior, effect: EffectPrior) -> "Model":
        """The model under other priors of the effects and the partitions, without reading rows."""
        assert self.priors is not None
        priors: Any = replace(self.priors, effect=effect)
        return replace(self, prior=prior, priors=priors)

    def with_spread(self) -> "Model":
        """The model with its effect's prior as that of the centre, if its prior has a spread."""
        spread = self.prior.spread
        if spread is None:
            return self
        assert self.effect_prior is not None  # A custom model refuses a spread.
        pooled_se = float(self.observed.se[0]) if spread == "auto" else np.nan
        effect, described = settle_spread(
            spread, self.effect_prior._centre, pooled_se, self.residual_sd, self.description.priors
        )
        model = self.with_effect_prior(self.prior, effect)
        return replace(model, description=replace(model.description, priors=described))

    def refit_by_estimates(self, effects: Effects) -> Marginals:
        """Refit without each region by the normal estimates, for a route that has no other way."""
        estimates = self.averager.own_estimates(self.observed)
        return refit_differences(estimates, effects, np.array(self.description.shares))


@dataclass(frozen=True)
class Averager(ABC):
    """The average over partitions, and what each region and each partition bring to it."""

    model: Model

    #: Whether its draws can be reweighted to another prior, as those of one posterior can.
    can_be_reweighted: ClassVar[bool] = True

    @abstractmethod
    def average(self, settings: Settings) -> Average:
        """Average over the partitions."""

    def information(self) -> Array:
        """What each region's data say of its effect, as a precision; 0 if they say nothing."""
        return np.nan_to_num(self.model.observed.se[1:] ** -2.0)

    def own_estimates(self, observed: Estimated) -> OwnEstimates:
        """Each region's own data as a normal estimate, given the observed ones, for borrowing."""
        model = self.model
        assert model.effect_prior is not None
        se = np.nan_to_num(observed.se[1:], nan=np.inf)
        has_few_events = model.description.scale.is_ratio & (se > _SPARSE_SE)
        prior = model.in_outcome_units(model.effect_prior)
        return OwnEstimates(observed.estimate[1:], se, np.isinf(se) | has_few_events, prior)

    def draws_given(self, effect: Array, rng: np.random.Generator) -> Variables:
        """Posterior draws of the other parameters, given a comparator's draws of the effects."""
        raise Unsupported(
            "The comparators of this model give only its effects, and not its other parameters. "
            "Compare their posteriors, or sample the model's pymc_model() with PyMC."
        )

    def candidates(self, average: Average) -> list[Candidate]:
        """The leading models of an average, most probable first."""
        regions = self.model.description.regions
        return leading_candidates(average, regions, self.model.family.has_relative_evidence)

    def reported(self, candidate: Candidate, draws: Variables) -> Variables:
        """The variables that a fit reports, from the draws of a candidate's PyMC model."""
        kept = {name: values for name, values in draws.items() if name in self.model.dims}
        return {"block": np.tile(candidate.labels, (len(draws["effect"]), 1)), **kept}

    def leading_options(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        """The most probable values of the builder's further options, from a fit's tables."""
        return {}


@dataclass(frozen=True)
class Predictive:
    """Draws from the prior and replicates of the data, for the predictive checks and for ArviZ.

    A model with one outcome for each row needs to give only :attr:`outcome`.
    """

    model: Model

    @property
    def outcome(self) -> OutcomeDistribution | None:
        """Each row's outcome, how to simulate it, and its log density; None if there is none."""
        return None

    def required_outcome(self) -> OutcomeDistribution:
        """The same, for a user who asked for something that needs it."""
        if (outcome := self.outcome) is None:
            raise self.model.description.refusal(
                "A replicate of each patient's outcome",
                "This model describes no single patient's outcome, so it cannot simulate one. Use "
                "kind='effects'.",
            )
        return outcome

    def arm_check(self, draws: Variables, rng: np.random.Generator) -> list[ArmStatistic]:
        """Statistics of each region and arm, with their replicates."""
        return outcome_statistics(self.required_outcome(), draws, rng)

    def observations(self) -> Observations:
        """All that the builder observes."""
        return row_observations(self.required_outcome(), self.model.description)

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        """A prior draw under each row's partition. A comparator brings its own ``effect``."""
        return draw_parameters(self.model.priors, labels, rng, effect, self.model.intervals)

    def log_prior(self, draws: Variables) -> Variables:
        """Each free variable's log prior density, under the builder's name for it."""
        return parameter_terms(self.model.priors, self.model.prior.partitions, draws)


def analysis_set_of(model: Model) -> AnalysisSet:
    """The model's rows, for something that cannot do without them."""
    if model.analysis_set is None:
        raise Unsupported(NO_PATIENTS)
    return model.analysis_set
