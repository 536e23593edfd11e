"""What every endpoint and its model provide. Nothing downstream knows more of them than this.

The analyses, plots and report ask these questions, and never look at a model's class. A model
that has no answer raises ``Unsupported``; no default borrows another endpoint's method.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from bayes_mrct.arguments import from_table
from bayes_mrct.arrays import Array
from bayes_mrct.data import RowCounts, Trial
from bayes_mrct.errors import InputError, MrctWarning, Unsupported, announce
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.borrowing import OwnEstimates, refit_differences
from bayes_mrct.likelihoods import Likelihood
from bayes_mrct.model.arm_check import ArmStatistic, of_outcomes
from bayes_mrct.model.observations import Observations, of_rows
from bayes_mrct.model.records import (
    AnalysisSet,
    Candidate,
    Check,
    Description,
    EventTimes,
    Measurements,
    Observed,
    OutcomeDistribution,
    PatientOutcomes,
    Subgroup,
)
from bayes_mrct.model.results import Extras
from bayes_mrct.partitions import blocks_of, describe_blocks, labels_of
from bayes_mrct.posterior import Draws, Effects, Marginals, Mixture
from bayes_mrct.priors import Centred, Normal, Prior
from bayes_mrct.priors.centred import settle_spread
from bayes_mrct.priors.rules import UNIT_INFORMATION_SD

if TYPE_CHECKING:
    import pymc as pm

MOST_CANDIDATES = 256
#: What is left of the weight of a region that is kept out of the overall effect.
NO_WEIGHT = 1e-15
#: A log ratio with a larger standard error rests on fewer than about 30 events.
_SPARSE_SE = 0.365
_NO_PATIENTS = (
    "This needs an endpoint with patients' rows. For a table of estimates or a custom model, only "
    "the regions' sizes are known."
)
T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """An endpoint applied to a trial, with its priors settled.

    Attributes
    ----------
    warnings
        Warnings about the data and the priors, not yet issued.
    dims, coords
        Each reported variable's dimensions after the draw, and their labels. The PyMC model
        uses the same names.
    """

    description: Description
    prior: Prior
    counts: RowCounts
    warnings: tuple[MrctWarning, ...]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, list[Any]]

    def __post_init__(self) -> None:
        scale = self.description.scale
        doubts = scale.margin_warnings(scale.noninferiority, "non-inferiority margin")
        doubts += scale.margin_warnings(scale.equivalence, "equivalence margin")
        known = set(map(str, self.warnings))  # A copy made by `replace` has the warning already.
        new = (doubt for doubt in doubts if str(doubt) not in known)
        object.__setattr__(self, "warnings", (*self.warnings, *new))

    @abstractmethod
    def average(self, settings: Settings) -> Average:
        """Average over the partitions by the fast route."""

    @abstractmethod
    def observed(self) -> Observed:
        """The estimates that borrow nothing."""

    @abstractmethod
    def pymc_model(self, labels: Array) -> "pm.Model":
        """The model under one partition."""

    @property
    @abstractmethod
    def effect_prior(self) -> Normal | None:
        """The prior of each distinct effect, as resolved; None where a user's builder holds it.

        With a spread it is a ``Centred``, whose ``mean`` and ``sd`` are those of the centre.
        """

    # Priors: what the sensitivity analysis and the hierarchical comparator ask.

    @property
    def residual_sd(self) -> float | None:
        """The pooled residual SD, for a model whose priors are stated in multiples of it."""
        return None

    @property
    def unit_information_sd(self) -> float:
        """The SD, in the effect's units, of a prior that is worth about one patient or event."""
        scale, sizes = self.description.scale, self.description.sizes
        unit = 1.0 if scale.is_ratio else self.residual_sd
        if unit is None and sizes is not None:
            unit = float(np.sqrt(sum(sizes) / np.nansum(self.observed().se[1:] ** -2.0)) / 2)
        if unit is not None:
            return UNIT_INFORMATION_SD[scale.measure] * unit
        # Nothing else tells the units of a difference but the prior that the user had to state.
        assert self.effect_prior is not None
        return self.effect_prior.sd

    def in_outcome_units(self, prior: Normal) -> Normal:
        """Convert a prior whose SD may be a multiple of the residual SD to the outcome's units."""
        return prior._in_units(self.residual_sd or 1.0) if prior.scale else prior

    def explicit_prior(self) -> Prior:
        """A prior that gives this same model, and states the effect's prior instead of a rule."""
        effect, prior = self.effect_prior, self.prior
        effect = effect.centre if isinstance(effect, Centred) else effect
        if effect is not None and prior.expected is None:
            effect = prior.effect or self.in_outcome_units(effect)
        return replace(prior, effect=effect, expected=None)

    @property
    def regional_likelihood(self) -> Likelihood | None:
        """The likelihood that the common routes of inference average, if the model uses them."""
        return None

    def with_effect_prior(self, prior: Prior, effect: Normal) -> Self | None:
        """The model under other priors of the effect and the partitions, without reading rows.

        None means that the model has no such shortcut, and must be made again from the trial.
        A spread reaches the model by this route, so a model without it refuses one.
        """
        return None

    def with_spread(self) -> Self:
        """The model with its effect's prior as that of the centre, if its prior has a spread."""
        spread, centre, model = self.prior.spread, self.effect_prior, None
        if spread is None:
            return self
        if centre is not None:
            se = float(self.observed().se[0]) if spread == "auto" else np.nan
            effect, priors = settle_spread(
                spread, centre, se, self.residual_sd, self.description.priors
            )
            model = self.with_effect_prior(self.prior, effect)
        if model is None:
            raise Unsupported("This endpoint has no centred prior. Remove prior.spread.")
        return replace(model, description=replace(model.description, priors=priors))

    @property
    def intervals(self) -> int | None:
        """The number of intervals of a piecewise-constant baseline hazard, if there is one."""
        return None

    # Comparators.

    #: Whether :meth:`primary` reproduces the protocol's analysis, so that every report shows it.
    reports_primary: ClassVar[bool] = False

    def primary(self) -> Primary:
        """The protocol's own analysis: one effect, and no term for region unless strata has it."""
        raise Unsupported("The method 'primary' is not available for this endpoint. Remove it.")

    def fixed_effects(self) -> FixedEffects:
        """The classical analysis, on the model's own scale. By default it is :meth:`observed`."""
        observed = self.observed()
        pooled = fixed.inverse_variance(observed.estimate[1:], observed.se[1:])
        return fixed.with_overall(pooled, Estimated(observed.estimate, observed.se))

    @property
    def fixed_effects_account(self) -> str:
        """What :meth:`fixed_effects` fits, in a sentence or two."""
        return "The model's estimates without borrowing, taken as independent and normal."

    @classmethod
    def batch_fixed_effects(cls, models: Sequence[Self]) -> FixedEffects:
        """The fixed effects of many simulated trials. A model may have a faster way."""
        return fixed.stacked([model.fixed_effects() for model in models])

    @classmethod
    def exponential_effects(cls, models: Sequence[Self]) -> FixedEffects:
        """Hazard ratios under constant hazards, for each of one or more trials."""
        raise Unsupported(
            "The method 'exponential' is for the hazard ratio of times to an event. Remove it."
        )

    # Descriptive tables and plots.

    def analysis_set(self) -> AnalysisSet:
        """The rows that were analysed."""
        raise Unsupported(_NO_PATIENTS)

    def arm_summary(self) -> dict[str, Array]:
        """Columns that summarise the outcome in each arm: overall first, and then by region."""
        return {}

    def subgroup(self, keep: Array) -> Subgroup:
        """The fixed effects among the marked rows of the analysis set."""
        raise Unsupported("This endpoint cannot be fitted within subgroups. Remove modifiers.")

    def event_times(self) -> EventTimes:
        """Each patient's time to the event or to censoring."""
        raise Unsupported("This endpoint has no times to an event.")

    def periods(self, cuts: int | Array) -> dict[str, Subgroup]:
        """The fixed effects in each period of follow-up, given their number or the inner cuts."""
        raise Unsupported("periods is for hazard ratios of times to an event. Remove it.")

    # Predictive checks, and the groups that ArviZ reads.

    def outcome_distribution(self) -> OutcomeDistribution:
        """Each row's outcome, how to simulate it, and its log density."""
        raise Unsupported(
            "This model describes no single patient's outcome, so it cannot simulate one. Use "
            "kind='effects'."
        )

    def arm_check(self, draws: Variables, rng: np.random.Generator) -> list[ArmStatistic]:
        """Statistics of each region and arm, with their replicates."""
        return of_outcomes(self.outcome_distribution(), draws, rng)

    def observations(self) -> Observations:
        """All that the builder observes. By default that is :meth:`outcome_distribution`."""
        return of_rows(self.outcome_distribution(), self.description)

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        """A prior draw under each row's partition. A comparator brings its own ``effect``."""
        raise Unsupported("This model cannot draw from its prior. Use its pymc_model() for that.")

    def log_prior(self, draws: Variables) -> Variables:
        """Each free variable's log prior density, under the builder's name for it."""
        raise Unsupported("This model gives no log prior. Use its pymc_model() for that.")

    def draws_given(self, effect: Array, rng: np.random.Generator) -> Variables:
        """Posterior draws of the other parameters, given a comparator's draws of the effects."""
        raise Unsupported(
            "The comparators of this model give only its effects, and not its other parameters. "
            "Compare their posteriors, or sample the model's pymc_model() with PyMC."
        )

    # The fit's own results, and NUTS.

    def checks(self, average: Average) -> list[Check]:
        """The model's assumptions, each compared with the data."""
        return []

    def information(self) -> Array:
        """What each region's data say of its effect, as a precision; 0 if they say nothing."""
        return np.nan_to_num(self.observed().se[1:] ** -2.0)

    def own_estimates(self, observed: Observed) -> OwnEstimates:
        """Each region's own data as a normal estimate, given :meth:`observed`, for borrowing."""
        assert self.effect_prior is not None
        estimate, se = observed.estimate[1:], np.nan_to_num(observed.se[1:], nan=np.inf)
        sparse = np.isinf(se) | (self.description.scale.is_ratio & (se > _SPARSE_SE))
        return OwnEstimates(estimate, se, sparse, self.in_outcome_units(self.effect_prior))

    def _with_centred_refit(self, average: Average) -> Average:
        """Under a centred prior, every route refits without a region by the normal estimates."""
        if not isinstance(self.effect_prior, Centred):
            return average

        def refit() -> Marginals:
            own, shares = self.own_estimates(self.observed()), np.array(self.description.shares)
            return refit_differences(own, average.effects, shares)

        return replace(average, refit=refit)

    def extras(self, average: Average, draws: Variables) -> Extras:
        """Whatever else the endpoint reports, given joint posterior draws."""
        return Extras()

    def candidates(self, average: Average) -> list[Candidate]:
        """The leading models of an average, most probable first."""
        order = np.argsort(-average.probability, kind="stable")[:MOST_CANDIDATES]
        return [
            Candidate(
                describe_blocks(blocks_of(average.labels[row], self.description.regions)),
                average.labels[row],
                float(average.probability[row]),
                float(average.log_evidence[row]),
                _effects_under(average, row),
            )
            for row in order
        ]

    def reported(self, candidate: Candidate, draws: Variables) -> Variables:
        """The variables that a fit reports, from the draws of a candidate's PyMC model."""
        kept = {name: values for name, values in draws.items() if name in self.dims}
        return {"block": np.tile(candidate.labels, (len(draws["effect"]), 1)), **kept}

    def leading_options(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        """The most probable values of any further options of :meth:`build`, from a fit's tables."""
        return {}

    def build(self, partition: Iterable[Iterable[str]], **options: Any) -> "pm.Model":
        """The PyMC model under a partition that is given by the regions' names."""
        return self.pymc_model(labels_of(partition, self.description.regions), **options)


def _effects_under(average: Average, row: int) -> Effects | None:
    effects = average.effects
    if isinstance(effects, Mixture) and effects.n_components == len(average.labels):
        here = np.array([row])
    else:
        here = np.flatnonzero((effects.labels == average.labels[row]).all(axis=1))
    if isinstance(effects, Mixture):
        weights, parts = effects.weights[here] + 1e-300, (effects.mean, effects.covariance)
        mean, covariance = (part[here] for part in parts)
        return Mixture(weights / weights.sum(), effects.labels[here], mean, covariance, effects.df)
    here = here[effects.weights[here] > 0]
    weights = effects.weights[here]
    if not len(here):
        return None
    return Draws(weights / weights.sum(), effects.labels[here], effects.values[here])


class Endpoint(ABC):
    """What was measured, and in which columns."""

    #: A prior for analyses that depend on none, where the endpoint may have no default.
    _placeholder_prior: ClassVar[Prior | None] = None

    @abstractmethod
    def _model(self, trial: Trial, prior: Prior) -> Model:
        """Check the trial's columns and settle the priors."""

    def pymc_model(
        self,
        trial: Trial,
        partition: Iterable[Iterable[str]],
        prior: Prior | None = None,
        **options: Any,
    ) -> "pm.Model":
        """The PyMC model of a trial under one partition, such as ``[["A"], ["B", "C"]]``.

        Nothing is fitted first, so it serves for prior predictive checks. It returns a
        ``pymc.Model`` with the variable ``effect`` over ``region``.
        """
        model = make_model(trial, self, prior)
        announce(model.warnings)
        return model.build(partition, **options)

    @property
    def _axis_titles(self) -> dict[str, str]:
        """The columns that title a plot's axes, as ``"event_time"`` and ``"visit_time"``."""
        return {}

    @property
    def _covariate_columns(self) -> tuple[Sequence[str], Sequence[str]]:
        """The covariates, and those among them whose numbers are codes for categories."""
        return (), ()

    def _imputed_model(self, trial: Trial, prior: Prior) -> Model:
        """The same as :meth:`_model`, for a trial that holds multiply imputed copies."""
        raise Unsupported(
            f"{type(self).__name__} cannot pool imputed copies. Pool your model's regional "
            "estimates by Rubin's rules, and give them to Estimates with their `covariance`."
        )

    def _with_intervals(self, intervals: int) -> Self:
        """The endpoint with another number of baseline hazard intervals."""
        raise Unsupported(
            "intervals is for the piecewise-constant baseline hazard of survival and joint "
            "endpoints. Remove it."
        )

    def _as_fitted_in(self, format_version: int) -> Self:
        """The endpoint with the defaults that held when a fit of this format was saved."""
        return self

    def _patient_outcomes(
        self, trial: Trial, modifiers: Sequence[str], horizon: float | None
    ) -> PatientOutcomes:
        """One number for each patient, whose means the covariate-shift method compares."""
        raise Unsupported(
            "Covariate shift needs one outcome for each patient, as a continuous, binary or "
            f"survival endpoint has; it cannot use {type(self).__name__}."
        )

    def _measurements(self, trial: Trial) -> Measurements:
        """A continuous outcome for each patient, for the robust regression."""
        raise Unsupported(
            "Robust regional effects need patients' own rows of a continuous endpoint; they "
            f"cannot use {type(self).__name__}."
        )

    @classmethod
    def _from_plan(cls, table: Mapping[str, Any], folder: Path) -> Self:
        """The endpoint that a plan's table describes; its paths are relative to ``folder``."""
        return from_table("[endpoint]", cls, table)

    def _narrowed(self, trial: Trial) -> Self:
        """The endpoint without any rows of its own tables that the trial does not keep."""
        return self

    def _stored(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]] | None:
        """The arguments, fit for JSON, and any tables of its own; None if it cannot be stored."""
        return {part.name: getattr(self, part.name) for part in fields(self)}, {}  # type: ignore[arg-type]

    @classmethod
    def _restored(cls, arguments: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Self:
        """The inverse of :meth:`_stored`."""
        return cls(**arguments)


def if_supported(question: Callable[[], T]) -> T | None:
    """Ask a model or an endpoint, and return None if it has no answer."""
    try:
        return question()
    except Unsupported:
        return None


def make_model(trial: Trial, endpoint: Endpoint, prior: Prior | Mapping[str, Any] | None) -> Model:
    """Apply an endpoint to a trial, checking what the user passed."""
    check_arguments(trial, endpoint)
    stated = Prior() if prior is None else from_table("prior", Prior, prior)
    make = endpoint._model if trial.options["imputation"] is None else endpoint._imputed_model
    return make(trial, stated).with_spread()


def check_arguments(trial: Trial, endpoint: Endpoint) -> None:
    """Refuse a first argument that is no trial, or a second that is no endpoint."""
    if not isinstance(trial, Trial):
        raise InputError(
            f"The first argument must be a Trial, not a {type(trial).__name__}. "
            "Make one with Trial(data, region=..., arm=..., control=...)."
        )
    if not isinstance(endpoint, Endpoint):
        raise InputError(
            f"The second argument must be an endpoint, such as Survival(...), not {endpoint!r}."
        )
