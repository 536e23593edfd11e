"""The two-step assessment of one region against the rest (Qing, Ren, Xu and Yu)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayes_mrct.analyses.shift.interaction import Interaction, interaction_test
from bayes_mrct.analyses.shift.patients import Patients
from bayes_mrct.arguments import check_number
from bayes_mrct.arrays import Array
from bayes_mrct.numerics import chunks

#: No adjustment is made if the region lacks levels that hold more than this share of the rest.
MOST_LACKING = 0.1


@dataclass(frozen=True, kw_only=True)
class Rule:
    """The thresholds of the assessment; see :func:`covariate_shift`."""

    first: float = 0.9
    second: float = 0.5
    alpha: float = 0.025
    interaction_alpha: float = 0.05

    def __post_init__(self) -> None:
        for name, below in (("first", 2), ("second", 2), ("alpha", 0.5), ("interaction_alpha", 1)):
            object.__setattr__(self, name, check_number(name, getattr(self, name), 0, below))


def is_significant(patients: Patients, alpha: float) -> bool:
    """Whether the trial as a whole beats the null, by a one-sided z test."""
    effect, se = patients.overall
    return bool(patients.benefit(effect) > -special.ndtri(alpha) * se)


def can_compare(patients: Patients, region: int) -> bool:
    """Whether a region and the rest each have two patients in each arm."""
    own = patients.sizes[region]
    return bool(min(own.min(), (patients.sizes.sum(axis=0) - own).min()) >= 2)


def reweighted(counts: Array, sums: Array, rest_counts: Array, modifiers: list[slice]) -> Array:
    """For each modifier, the region's mean effect if its levels were as common as in the rest.

    The arguments are by level, on their last axis. Levels that the region lacks are left out.
    """
    starts, weights = [part.start for part in modifiers], rest_counts * (counts > 0)
    totals = np.add.reduceat(weights, starts, axis=-1)
    weighted = np.add.reduceat(weights * sums / np.maximum(counts, 1), starts, axis=-1)
    return weighted / np.where(totals > 0, totals, np.nan)


@dataclass(frozen=True)
class Comparison:
    """One region against the rest, given every patient's individual effect."""

    patients: Patients
    effects: Array
    region: int

    @cached_property
    def others(self) -> Array:
        """Which regions make up the rest."""
        return np.arange(self.patients.n_regions) != self.region

    @cached_property
    def own(self) -> tuple[float, float]:
        """The region's difference between the arms, and its standard error."""
        return self.patients.difference(~self.others)

    @cached_property
    def rest(self) -> tuple[float, float]:
        """The same for the rest."""
        return self.patients.difference(self.others)

    @cached_property
    def counts(self) -> Array:
        """The region's patients at each level."""
        return self._inside_dummies.sum(axis=0)

    @cached_property
    def rest_counts(self) -> Array:
        """The other patients at each level."""
        return self.patients.dummies.sum(axis=0) - self.counts

    @cached_property
    def lacking(self) -> Array:
        """For each modifier, the share of the rest at levels that the region lacks."""
        starts = [part.start for part in self.patients.modifiers]
        lacking = np.add.reduceat(self.rest_counts * (self.counts == 0), starts)
        return lacking / self.patients.sizes[self.others].sum()

    @cached_property
    def adjusted(self) -> Array:
        """The shift-adjusted effect for each modifier; NaN where the region lacks too much."""
        sums = self.effects[self.inside] @ self._inside_dummies
        adjusted = reweighted(self.counts, sums, self.rest_counts, self.patients.modifiers)
        return np.where(self.lacking <= MOST_LACKING, adjusted, np.nan)

    @cached_property
    def interaction(self) -> Interaction:
        """The test that the conditional effects are alike."""
        return interaction_test(self.patients, self.inside)

    @cached_property
    def inside(self) -> Array:
        """Which patients are in the region."""
        return self.patients.region == self.region

    def keeps(self, effect: Array | float, fraction: float) -> Array:
        """Whether an effect keeps a fraction of the rest's benefit, which may be zero or less."""
        return self.patients.benefit(effect) > fraction * self.patients.benefit(self.rest[0])

    def one_step(self, fraction: float) -> tuple[bool, bool]:
        """Whether the region keeps a fraction of the overall benefit, and of the rest's."""
        own, overall = self.patients.benefit([self.own[0], self.patients.overall[0]])
        return bool(own > fraction * overall), bool(self.keeps(self.own[0], fraction))

    def verdict(self, rule: Rule) -> tuple[bool, str]:
        """Whether the region is consistent, and the step that decided it."""
        if not is_significant(self.patients, rule.alpha):
            return False, "overall"
        if self.keeps(self.own[0], rule.first):
            return True, "first"
        if not self.interaction.p >= rule.interaction_alpha:
            return False, "interaction"
        return bool(self.keeps(self.adjusted, rule.second).any()), "second"

    @cached_property
    def _inside_dummies(self) -> Array:
        return self.patients.dummies[self.inside]


@dataclass(frozen=True)
class Bootstrap:
    """Totals over patients who are drawn again within each region.

    The arms' sizes vary with the draw, since chance imbalance between regions whose outcomes differ
    is part of a pooled difference's error. They are fixed if arms are compared within regions.

    Each patient keeps their individual effect. Refitting would let a learner see copies of the
    patient whom it is meant to leave out.

    Attributes
    ----------
    sizes, outcomes
        Patients and sums of the outcome, as ``(replicate, region, arm)``.
    counts, sums
        Patients and sums of individual effects, as ``(replicate, region, level)``.
    """

    sizes: Array
    outcomes: Array
    counts: Array
    sums: Array

    @classmethod
    def draw(
        cls, patients: Patients, effects: Array, replicates: int, rng: np.random.Generator
    ) -> "Bootstrap":
        """Resample the whole trial, once for all its regions."""
        width = patients.dummies.shape[1]
        totals = np.zeros((replicates, patients.n_regions, 4 + 2 * width))
        strata = patients.cell if patients.stratified else patients.region
        for stratum in np.unique(strata):
            here = np.flatnonzero(strata == stratum)
            size, dummies = len(here), patients.dummies[here]
            arms = patients.treated[here, None] == np.array([False, True])
            values = np.hstack(
                [arms, arms * patients.outcome[here, None], dummies, dummies * effects[here, None]]
            )
            for part in chunks(replicates, 8 * size):
                rows = part.stop - part.start
                drawn = rng.integers(size, size=(rows, size)) + size * np.arange(rows)[:, None]
                times = np.bincount(drawn.ravel(), minlength=rows * size).astype(float)
                totals[part, patients.region[here[0]]] += times.reshape(rows, size) @ values
        return cls(*np.split(totals, [2, 4, 4 + width], axis=-1))

    def replicates(self, comparison: Comparison) -> tuple[Array, Array]:
        """The adjusted effects as ``(replicate, modifier)``, and the rest's effect.

        The last is NaN in a replicate that leaves the rest with one arm.
        """
        patients, counts = comparison.patients, self.counts[:, comparison.region]
        sums, others = self.sums[:, comparison.region], comparison.others
        adjusted = reweighted(counts, sums, self._all_counts - counts, patients.modifiers)
        if patients.stratified:
            return adjusted, np.tensordot(self.outcomes, patients.contrast(others))
        sizes, outcomes = self.sizes[:, others].sum(axis=1), self.outcomes[:, others].sum(axis=1)
        control, treated = (outcomes / np.where(sizes > 0, sizes, np.nan)).T
        return adjusted, treated - control

    @cached_property
    def _all_counts(self) -> Array:
        return self.counts.sum(axis=1)
