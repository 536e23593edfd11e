"""A yes-or-no outcome whose regions share a risk difference or a risk ratio.

Without covariates or strata the likelihood is exactly binomial. With them, each region's
standardised or Mantel-Haenszel estimate is taken as normal.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.binary import risk_estimators as risks
from bayes_mrct.endpoints.binary.likelihood import log_odds_ratio, risk_anchor, risk_likelihood
from bayes_mrct.endpoints.binary.outcomes import EventCounts
from bayes_mrct.endpoints.binary.tables import adjusted_risks, with_mantel_haenszel
from bayes_mrct.errors import ApproximationWarning, DataWarning, InputError, Unsupported, listing
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.miettinen_nurminen import MiettinenNurminen
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.model.arm_check import ArmStatistic, of_estimates
from bayes_mrct.model.averaging import LikelihoodModel
from bayes_mrct.model.normal import NormalModel
from bayes_mrct.model.prior_draws import draw_parameters, parameter_terms
from bayes_mrct.model.records import Observed, OutcomeDistribution, Subgroup
from bayes_mrct.model.regression import Reading
from bayes_mrct.model.results import Extras
from bayes_mrct.model.standardised import standardise, standardised_dims
from bayes_mrct.partitions.draws import draw_partitions
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import UNIT_INFORMATION_SD, Resolver

if TYPE_CHECKING:
    import pymc as pm

#: A normal approximation needs this many events, and as many patients without, in each arm.
_LEAST_EVENTS = 5
#: The default prior SD of a region's mean log odds. A wider prior expects one arm's risk to be next
#: to zero, which inflates a difference where regions have few events.
BASELINE_SD = 1.5
#: With fewer events than this in the average region, the bias can pass 5% of the effect. Both
#: figures are from `make study NAME=small_risks`.
_FEWEST_IN_A_REGION = 8
_MOST_TRIES = 1000


def risk_model(
    reading: Reading, resolver: Resolver, name: str, events: Array, total: Array
) -> "RiskModel":
    """The model of the outcome ``name`` on the scale of the reading's measure."""
    design, scale, prior = reading.design, reading.scale, resolver.prior
    sizes, counts, risk = design.totals(total), design.totals(events), events.sum() / total.sum()
    effect = resolver.effect(scale.measure, _unit(risk, scale.is_ratio))
    _check_scale(reading, effect, counts[:, 0].sum() / sizes[:, 0].sum())
    subject = f"{name} ({events.sum():,.0f} events)"
    if not reading.covariates.names and not reading.strata.inner:
        prior._refuse_others(("intercept",), f"unadjusted {scale.label}")
        if prior.expected and prior.expected.control is not None:
            raise InputError(
                f"prior.expected.control has no part in a {scale.label} model, whose intercept is "
                "the mean of the two arms' log odds. Remove it, or state prior.intercept."
            )
        default = Normal(float(special.logit(risk)), BASELINE_SD)
        why = ", for the mean of a region's two log odds"
        intercept = resolver.normal("intercept", prior.intercept, default, why)
        priors = ParameterPriors(effect=effect, intercept=intercept, anchor=risk_anchor(sizes))
        reading.rows.warnings += _small_regions(sizes, counts, scale.label)
        dims = dict.fromkeys(("intercept", "log_odds_ratio"), ("region",))
        arguments = reading.model_arguments(
            f"Binomial model for the {scale.label} of {subject}, with a baseline for each region",
            resolver,
            sizes,
            dims=dims | standardised_dims("risk"),
        )
        return ExactRisks(**arguments, events=events, total=total, priors=priors)

    prior._refuse_others((), f"adjusted {scale.label}")
    if reading.covariates.names:
        method = f"Normal model for each region's {scale.label} of {subject}, standardised over "
        method += "its patients by a logistic model"
        estimates = risks.standardised(design, events, total, scale.is_ratio, added=0.5)[1]
    else:
        method = f"Normal model for each region's Mantel-Haenszel {scale.label} of {subject}"
        strata = reading.strata.within_regions(design)
        estimates = risks.stratified(design, strata, events, total, scale.is_ratio)
    few = sizes.all(axis=1) & (np.minimum(counts, sizes - counts).min(axis=1) < _LEAST_EVENTS)
    if few.any():
        reading.rows.warnings.append(
            ApproximationWarning(
                f"In {listing(np.array(reading.rows.regions)[few], most=100)}, an arm has fewer "
                f"than {_LEAST_EVENTS} patients with the event, or without it. The adjusted "
                f"{scale.label} is far from normal there, and may get too much weight. Pool "
                "regions, or leave out covariates and strata: the likelihood is then exact."
            )
        )
    arguments = reading.model_arguments(method, resolver, sizes, dims={})
    return AdjustedRisks(
        **arguments, events=events, total=total, estimates=estimates, effect=effect
    )


def _unit(risk: float, ratio: bool) -> float:
    """For a difference, the SD of one patient's outcome."""
    return 1.0 if ratio else math.sqrt(risk * (1 - risk))


def _small_regions(sizes: Array, counts: Array, label: str) -> list[DataWarning]:
    """A warning of the bias that each region's own baseline brings, given totals by arm."""
    size, events = (x[sizes.all(axis=1)].sum(axis=1) for x in (sizes, counts))
    if (typical := np.minimum(events, size - events).mean()) >= _FEWEST_IN_A_REGION:
        return []
    return [
        DataWarning(
            f"The regions are very small: on average, each has {typical:.1f} patients with the "
            "rarer outcome. Since each region has a baseline of its own, that can bias the "
            f"{label} by up to about 15% of the effect. Group regions with `pooling`, and compare "
            "with the Mantel-Haenszel estimate of `compare`."
        )
    ]


def _check_scale(reading: Reading, effect: Normal, control: float) -> None:
    """Refuse a prior that no risks can meet, and question such a margin."""
    scale = reading.scale
    if not scale.is_ratio and abs(effect.mean) >= 1:
        raise InputError(
            f"The effect's prior has a mean of {effect.mean:g}, but a risk difference lies between "
            "-1 and 1. Write ten percentage points as 0.1."
        )
    at_margin = control * math.exp(scale.null) if scale.is_ratio else control + scale.null
    if not 0 <= at_margin <= 1:
        reading.rows.warnings.append(
            DataWarning(
                f"The control arm's risk is {control:.3g}, so the non-inferiority margin of "
                f"{scale.noninferiority:g} stands for a risk of {at_margin:.3g}, which no "
                "treatment can have. Check the margin, `measure` and `better`."
            )
        )


@dataclass(frozen=True, kw_only=True)
class RiskModel(EventCounts):
    """The classical analyses of a risk difference or ratio, which both models share."""

    @property
    def _ratio(self) -> bool:
        return self.description.scale.is_ratio

    @property
    def _has_covariates(self) -> bool:
        return bool(self.design.covariates.shape[1])

    @property
    def unit_information_sd(self) -> float:
        unit = _unit(self.events.sum() / self.total.sum(), self._ratio)
        return UNIT_INFORMATION_SD[self.description.scale.measure] * unit

    def observed(self) -> Observed:
        effects = self.fixed_effects().effects
        return Observed(effects.estimate, effects.se)

    def fixed_effects(self) -> FixedEffects:
        return self._classical(self.design, slice(None))

    @property
    def fixed_effects_account(self) -> str:
        if self._has_covariates:
            return "Each region's standardised estimate; overall, their mean weighted by precision."
        return "Mantel-Haenszel estimates, within each region and over all of them."

    def subgroup(self, keep: Array) -> Subgroup:
        return self._subgroup(keep, self._classical, self.events)

    def primary(self) -> Primary:
        strata, label = self.strata, self.description.scale.label
        if self._has_covariates:
            design = strata.protocol_design(self.design)
            fit = risks.standardised_effects(design, self.events, self.total, self._ratio)
            model = f"The {label}, standardised over all the patients by a logistic model"
            return Primary.of(strata.protocol_account(model), fit)
        model = f"The {label} with Miettinen and Nurminen's score interval and test"
        account = strata.protocol_account(model, as_covariates=False)
        account += " The strata are weighted by their patients." * bool(strata.factors)
        return MiettinenNurminen.of_tables(account, *self._protocol_tables(), self._ratio)

    def _protocol_tables(self) -> tuple[Array, Array]:
        codes = self.strata.of_protocol(self.design)
        return risks.by_stratum(codes, self.design.treated, self.events, self.total)

    def _with_strata(self, extras: Extras) -> Extras:
        if not self.strata.factors:
            return extras
        scale, names = self.description.scale, self.strata.names
        return with_mantel_haenszel(extras, scale, names, *self._protocol_tables())

    def _classical(self, design: Design, keep: Array | slice) -> FixedEffects:
        counts = self.events[keep], self.total[keep]
        if self._has_covariates:
            return risks.standardised_effects(design, *counts, self._ratio)
        strata = self.strata.within_regions(self.design)[keep]
        return risks.stratified_effects(design, strata, *counts, self._ratio)


@dataclass(frozen=True, kw_only=True)
class ExactRisks(RiskModel, LikelihoodModel):
    """Binomial counts in each region and arm."""

    priors: ParameterPriors

    @cached_property
    def likelihood(self) -> Likelihood:
        return risk_likelihood(self.design, self.events, self.total, self.priors, self._ratio)

    @property
    def effect_prior(self) -> Normal:
        return self.priors.effect

    def with_effect_prior(self, prior: Prior, effect: Normal) -> Self:
        return replace(self, prior=prior, priors=replace(self.priors, effect=effect))

    def pymc_model(self, labels: Array) -> "pm.Model":
        from bayes_mrct.endpoints.binary.risk_builder import build

        data = self.events, self.total, self._ratio
        return build(self.coords, labels, self.design, self.priors, *data)

    def extras(self, average: Average, draws: Variables) -> Extras:
        # In a region with one arm, the other arm's risk is what the effect makes of it.
        anchor, effect, contrast = self.priors.anchor, draws["effect"], draws["log_odds_ratio"]
        seen = special.expit(draws["intercept"] + anchor * contrast)[..., None]
        step = effect[..., None] * ([0, 1] - anchor[:, None])
        implied = seen * np.exp(np.minimum(step, 100)) if self._ratio else seen + step
        log_odds = special.logit(np.clip(implied, 1e-12, 1 - 1e-12))
        both = anchor == 0.5
        logistic = {
            "intercept": np.where(both, draws["intercept"], log_odds[..., 0]),
            "effect": np.where(both, contrast, np.diff(log_odds)[..., 0]),
        }
        data = self.description, self.design, self.total
        return self._with_strata(standardise("risk", special.expit, *data, logistic))

    def outcome_distribution(self) -> OutcomeDistribution:
        def log_odds(draws: Variables, rows: Array) -> Array:
            region, treated = self.design.region[rows], self.design.treated[rows]
            return draws["intercept"][:, region] + draws["log_odds_ratio"][:, region] * treated

        return self._binomial(log_odds)

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        """A draw with a risk difference beyond 1 is made again, with a partition of its own."""
        draws = draw_parameters(self.priors, labels, rng, effect) | {"block": labels.copy()}
        for _ in range(0 if self._ratio or effect is not None else _MOST_TRIES):
            if not (beyond := (np.abs(draws["effect"]) >= 1).any(axis=1)).any():
                break
            own = draw_partitions(self.prior.partitions, labels.shape[1], int(beyond.sum()), rng)
            for name, values in (draw_parameters(self.priors, own, rng) | {"block": own}).items():
                draws[name][beyond] = values
        if not self._ratio and np.abs(draws["effect"]).max() >= 1:
            raise Unsupported("The prior gives risk differences beyond 1. State a narrower one.")
        local = draws["intercept"] + self.priors.anchor * draws["effect"]
        return draws | self._parameters(draws | {"local": local}, rng)

    def log_prior(self, draws: Variables) -> Variables:
        shift = self.priors.anchor * (draws["log_odds_ratio"] - draws["effect"])
        moved = draws | {"intercept": draws["intercept"] + shift}
        return parameter_terms(self.priors, self.prior.partitions, moved)

    def _parameters(self, raw: Variables, rng: np.random.Generator) -> Variables:
        contrast = log_odds_ratio(raw["effect"], raw["local"], self._ratio)
        intercept = raw["local"] - self.priors.anchor * contrast
        return {"intercept": intercept, "log_odds_ratio": contrast}


@dataclass(frozen=True, kw_only=True)
class AdjustedRisks(RiskModel, NormalModel):
    """The regions' standardised or Mantel-Haenszel estimates, taken as jointly normal."""

    def arm_check(self, draws: Variables, rng: np.random.Generator) -> list[ArmStatistic]:
        """The arms' risks, standardised if there are covariates, with binomial errors."""
        sizes = self.design.totals(self.total)
        risk = risks.standardised(self.design, self.events, self.total, self._ratio)[0]
        risk = np.where(sizes.all(axis=1, keepdims=True), risk, np.nan)
        inner = (risk * sizes + 0.5) / (sizes + 1)
        se = np.sqrt(inner * (1 - inner) / (sizes + 1))
        if self._ratio:
            replicates = np.exp(of_estimates(np.log(inner), se / inner, draws["effect"], rng))
        else:
            replicates = of_estimates(risk, se, draws["effect"], rng)
        name = "Standardised risk" if self._has_covariates else "Risk"
        return [ArmStatistic(name, risk, np.clip(replicates, 0, 1))]

    def extras(self, average: Average, draws: Variables) -> Extras:
        if not self._has_covariates:
            return self._with_strata(Extras())
        found = risks.standardised(self.design, self.events, self.total, self._ratio)[0]
        return adjusted_risks(self.description.regions, found, self.design.totals(self.total))
