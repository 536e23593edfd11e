"""The posterior under each variant, by the cheapest route that is sound."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_mrct.analyses.prior_sensitivity.grid import Variant
from bayes_mrct.errors import MrctWarning
from bayes_mrct.fitting.analysis import Analysis
from bayes_mrct.fitting.state import State
from bayes_mrct.fitting.weights import with_shares
from bayes_mrct.inference import Average, Settings
from bayes_mrct.inference.diagnostics import diagnose
from bayes_mrct.inference.engine import listed_partitions
from bayes_mrct.inference.reweight import (
    WeightedPosterior,
    under_effect_prior,
    under_partition_prior,
)
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.model.contract import Model
from bayes_mrct.numerics import chunks, normalise
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.posterior import Draws, Marginals, Mixture
from bayes_mrct.priors import EffectPrior, Normal
from bayes_mrct.priors.rules import Resolver

EXACT, REWEIGHTED, SHORTER = "as fit", "reweighted", "shorter run"
#: Up to this many partitions, the posteriors under many effect priors are solved together.
_MOST_IN_BATCH = 5000


class _ShorterRun(Settings):
    """With a third of the draws, sampling stops at the size that a reweighted posterior needs."""

    growth = 0.3


@dataclass(frozen=True)
class Solved:
    """A posterior with its priors, and whether it is what ``fit`` gives or came by reweighting."""

    effect: Normal
    partitions: PartitionPrior
    posterior: WeightedPosterior
    route: str = EXACT
    average: Average | None = None


@dataclass
class PriorFamily:
    """The analyses that differ in the effect's and the partitions' priors alone.

    Attributes
    ----------
    build
        Makes a variant's model from the trial's rows.
    fitted
        The posteriors that came from the likelihood, from which others may be reweighted.
    warnings
        Each warning of a refit, with its variant.
    """

    model: Model
    build: Callable[[Variant], Model]
    settings: Settings
    reweight: bool
    warnings: list[tuple[Variant, MrctWarning]]
    fitted: dict[Normal, list[Solved]] = field(default_factory=dict)

    def keep(self, variant: Variant, average: Average, route: str = EXACT) -> Solved:
        """Remember a fit."""
        solved = Solved(
            variant.effect, variant.partitions, WeightedPosterior.of(average), route, average
        )
        self.fitted.setdefault(variant.effect, []).append(solved)
        return solved

    @property
    def is_quick(self) -> bool:
        """Whether further priors cost next to nothing."""
        fits = (each.posterior for group in self.fitted.values() for each in group)
        return self.model.regional_likelihood is not None and all(
            isinstance(each.effects, Mixture) and len(each.labels) <= _MOST_IN_BATCH
            for each in fits
        )

    @property
    def has_draws(self) -> bool:
        """Whether any of its figures carry Monte Carlo error."""
        fits = (each.posterior for group in self.fitted.values() for each in group)
        return any(isinstance(each.effects, Draws) for each in fits)

    def solve(self, variants: Sequence[Variant]) -> Iterator[tuple[int, Solved]]:
        """Each variant's place in the list, and its posterior."""
        # The priors that allow most blocks go first, since the others can be had from them.
        order = sorted(
            range(len(variants)), key=lambda i: -(variants[i].partitions.max_blocks or math.inf)
        )
        self._solve_together([variants[place] for place in order])
        for place in order:
            variant = variants[place]
            yield place, self._reused(variant) or self._refit(variant)

    def _reused(self, variant: Variant) -> Solved | None:
        effect, partitions = variant.effect, variant.partitions
        alike = self.fitted.get(effect, [])
        for source in alike:
            if source.partitions == partitions:
                return source
        for source in alike:
            exact = isinstance(source.posterior.effects, Mixture)
            if exact or self.reweight:
                found = under_partition_prior(source.posterior, source.partitions, partitions)
                if found is not None:
                    return Solved(effect, partitions, found, EXACT if exact else REWEIGHTED)
        others = [each for group in self.fitted.values() for each in group if self._is_costly(each)]
        others.sort(key=lambda each: abs(math.log(each.effect.sd / effect.sd)))
        for source in others[:2] if self.reweight and not alike else ():
            found = self._under_effect(source, variant)
            if found is not None and source.partitions != partitions:
                found = under_partition_prior(found, source.partitions, partitions)
            if found is not None:
                return Solved(effect, partitions, found, REWEIGHTED)
        return None

    def _is_costly(self, solved: Solved) -> bool:
        """Whether a fit like this one samples, or has a route of its own, and so takes seconds."""
        if solved.average is None:
            return False
        sampled = not solved.average.exhaustive or "importance_ess" in solved.average.diagnostics
        return sampled or self.model.regional_likelihood is None

    def _under_effect(self, source: Solved, variant: Variant) -> WeightedPosterior | None:
        old, new = self._resolved(source.effect), self._resolved(variant.effect)
        posterior = source.posterior
        if old._centre.scale is None:
            return under_effect_prior(posterior, old, new)
        # These priors count residual SDs, so each draw needs its own.
        assert source.average is not None and source.average.sample is not None
        size = posterior.effects.n_components
        draws = source.average.sample(size, np.random.default_rng([self.settings.seed, 3]))
        efficiency = posterior.efficiency / (size * (posterior.effects.weights**2).sum())
        even = Draws(np.full(size, 1 / size), draws["block"], draws["effect"])
        posterior = replace(posterior, effects=even, efficiency=efficiency)
        return under_effect_prior(posterior, old, new, draws["residual_sd"])

    def _refit(self, variant: Variant) -> Solved:
        if self.model.effect_prior is None:
            model = self.build(variant)
        else:
            model = self.model.with_effect_prior(variant.prior, self._resolved(variant.effect))
        settings, route = self.settings, EXACT
        planned = next((group[0].average for group in self.fitted.values()), None)
        if self.reweight and planned is not None and not planned.exhaustive:
            draws = max(100, math.ceil(settings.draws / 3))
            settings, route = replace(_ShorterRun(**vars(settings)), draws=draws), SHORTER
        average = model.average(settings)
        self.warnings += [(variant, note) for note in average.warnings]
        return self.keep(variant, average, route)

    def _solve_together(self, variants: Sequence[Variant]) -> None:
        """Solve the new effect priors in batches, wherever ``fit`` would take a normal route."""
        effects = list(dict.fromkeys(v.effect for v in variants if v.effect not in self.fitted))
        likelihood, partitions = self.model.regional_likelihood, variants[0].partitions
        if likelihood is None or not effects or self.model.prior.spread is not None:
            return
        exact, labels = isinstance(likelihood, Quadratic), None
        if exact or not likelihood.n_shared:
            labels = listed_partitions(likelihood.n_regions, partitions)
        if labels is None or len(labels) > _MOST_IN_BATCH:
            return
        log_prior = partitions._log_probability(labels)
        size = len(labels) * likelihood.n_regions * (likelihood.n_regions + likelihood.cost // 4)
        for part in chunks(len(effects), size):
            resolved = [self._resolved(effect)._centre for effect in effects[part]]
            priors = np.array([(prior.mean, prior.sd) for prior in resolved])
            mean, sd = priors.T[..., None, None]
            solver = Solver(replace(likelihood, effect_mean=mean, effect_sd=sd))
            sound = np.ones(len(priors), dtype=bool)
            if not exact:
                sound &= ~diagnose(solver).failed_regions.any(axis=-1)
            if not sound.any():
                continue
            solutions = solver.solve(labels)
            log_weight = solutions.log_evidence + log_prior
            weights = normalise(log_weight)
            for row in np.flatnonzero(sound):
                centre, covariance = solutions.mode.effect[row], solutions.covariance[row]
                mixture = Mixture(weights[row], labels, centre, covariance, solutions.df)
                effect, posterior = (
                    effects[part.start + row],
                    WeightedPosterior(labels, log_weight[row], mixture),
                )
                self.fitted[effect] = [Solved(effect, partitions, posterior)]

    def _resolved(self, effect: Normal) -> EffectPrior:
        """In the model's own terms. The whole family has one spread, or none."""
        resolved = self._resolver.normal("effect", effect, effect)
        planned = self.model.effect_prior
        return resolved if planned is None else planned._about(resolved)

    def __post_init__(self) -> None:
        self._resolver = Resolver(self.model.prior, self.model.residual_sd)


@dataclass
class Posteriors:
    """Solves any variants of one fit, and keeps what later ones may reuse.

    With an extension cohort, ``main`` does the same for the main cohort.
    """

    state: State
    reweight: bool
    warnings: list[tuple[Variant, MrctWarning]] = field(default_factory=list)
    _families: list[tuple[Variant, PriorFamily]] = field(default_factory=list)
    main: "Posteriors | None" = field(init=False)

    def __post_init__(self) -> None:
        own = Variant.of(self.state.model)
        family = self._add(own, self.state.model)
        if self.state.settings.method != "nuts":
            family.keep(own, self.state.average)
        main = self.state.main
        self.main = None if main is None else Posteriors(main, self.reweight)

    @property
    def analysis(self) -> Analysis:
        """The fit's own, but never by NUTS, and with no progress bars of its own."""
        return self.state.analysis.by_fast_route().with_settings(progress=False)

    def families(self, variant: Variant) -> list[PriorFamily]:
        """The family of a variant in each analysis that it needs."""
        if self.main is None or variant.main is None:
            return [self.family(variant)]
        return [self.family(variant), self.main.family(variant.main)]

    def overall_effects(self, variants: Sequence[Variant]) -> list[Marginals] | None:
        """Each variant's overall effect, if it comes from the main cohort."""
        if self.main is None:
            return None
        contrast = self.main.state.shares[None]
        solved = dict(self.main.solve([variant.main or variant for variant in variants]))
        return [solved[place].posterior.effects.project(contrast) for place in sorted(solved)]

    def family(self, variant: Variant) -> PriorFamily:
        """The family to which a variant belongs."""
        for member, family in self._families:
            alike = member.others is variant.others or member.others == variant.others
            if alike and member.intervals == variant.intervals:
                return family
        model = self._build(variant)
        self.warnings += [(variant, note) for note in model.warnings]
        return self._add(variant, model)

    def solve(self, variants: Sequence[Variant]) -> Iterator[tuple[int, Solved]]:
        """Each variant's place in the list, and its posterior; in no particular order."""
        families = [self.family(variant) for variant in variants]
        for _, family in self._families:
            if places := [place for place, own in enumerate(families) if own is family]:
                for index, solved in family.solve([variants[place] for place in places]):
                    yield places[index], solved

    def _add(self, variant: Variant, model: Model) -> PriorFamily:
        settings = self.analysis.settings
        reweight = self.reweight and model.averager.can_be_reweighted
        family = PriorFamily(model, self._build, settings, reweight, self.warnings)
        self._families.append((variant, family))
        return family

    def _build(self, variant: Variant) -> Model:
        """The weights stay as planned, so that every variant has the same estimand."""
        model = variant.applied_to(self.analysis).own_model()
        return with_shares(model, self.state.description.shares)
