"""A trial as the covariate-shift method sees it: one number a patient, and levels of modifiers."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayes_mrct.arrays import Array

#: Allocation counts as differing between regions if chance would explain it this rarely.
_ALLOCATION_P = 0.001


def tertiles(values: Array) -> tuple[Array, Array]:
    """Each value's level, and the cuts: the tertiles, or the values if there are three or fewer.

    A level holds the values up to and including its cut. Ties may leave two levels, never one.
    """
    distinct = np.unique(values)
    if len(distinct) <= 3:
        cuts = distinct[:-1]
    else:
        thirds = np.sort(values)[[(len(values) - 1) // 3, (2 * len(values) - 1) // 3]]
        cuts = np.unique(np.minimum(thirds, distinct[-2]))
    return np.searchsorted(cuts, values), cuts


def allocation_differs(sizes: Array) -> bool:
    """Whether the treated share differs between regions beyond chance, given ``(region, arm)``."""
    expected = np.outer(sizes.sum(axis=1), sizes.sum(axis=0)) / sizes.sum()
    statistic = ((sizes - expected) ** 2 / expected).sum()
    return bool(special.chdtrc(len(sizes) - 1, statistic) < _ALLOCATION_P)


@dataclass(frozen=True, kw_only=True)
class Patients:
    """Outcomes, regions, arms, and the level of each modifier as ``(patient, modifier)`` codes.

    Each region has both arms, or no patient.

    Attributes
    ----------
    measurements
        The values of each numeric modifier that was cut into levels.
    sign
        +1 if a higher outcome is better, else -1.
    null
        The difference that the trial must beat: 0, or the non-inferiority margin with its sign.
    stratified
        Whether arms are compared within regions only.
    main
        The patients who give the overall effect, if these include an extension cohort.
    """

    outcome: Array
    region: Array
    treated: Array
    levels: Array
    n_regions: int
    measurements: tuple[Array, ...] = ()
    sign: int = 1
    null: float = 0.0
    stratified: bool = False
    main: "Patients | None" = None

    @cached_property
    def cell(self) -> Array:
        """Each patient's region and arm as one code."""
        return 2 * self.region + self.treated

    @cached_property
    def sizes(self) -> Array:
        """Patients by region and arm."""
        return self._totals(None)

    @cached_property
    def modifiers(self) -> list[slice]:
        """Each modifier's columns of :attr:`dummies`."""
        edges = np.append(0, np.cumsum(self.levels.max(axis=0) + 1)).tolist()
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def columns(self) -> Array:
        """The levels, numbered through all the modifiers."""
        return self.levels + np.array([part.start for part in self.modifiers])

    @cached_property
    def dummies(self) -> Array:
        """An indicator of every level. None is left out, so that their order cannot matter."""
        dummies = np.zeros((len(self.outcome), self.modifiers[-1].stop))
        np.put_along_axis(dummies, self.columns, 1.0, axis=1)
        return dummies

    @cached_property
    def cubics(self) -> Array:
        """Linear, square and cubic terms in each measurement, orthogonal and of unit variance."""
        size = len(self.outcome)
        powers = (np.vander((x - x.mean()) / x.std(), 4, True) for x in self.measurements)
        terms = [np.linalg.qr(each)[0][:, 1:] for each in powers]
        return np.sqrt(size) * np.hstack([np.empty((size, 0)), *terms])

    @cached_property
    def least_squares_effects(self) -> Array:
        """Individual effects from one regression in each arm, on the levels and the region.

        That is the default learner, and the one that the interaction test always uses.
        """
        predicted = np.empty((len(self.outcome), 2))
        for arm in (0, 1):
            here = np.flatnonzero(self.treated == arm)
            region, outcome = self.region[here], self.outcome[here]
            sizes = np.where(self.sizes[:, arm] > 0, self.sizes[:, arm], np.nan)
            shares = self.by_level(self.treated == arm) / sizes[:, None]
            means = np.bincount(region, outcome, self.n_regions) / sizes
            within = self.dummies[here] - shares[region]
            inverse, _ = inverse_and_rank(within.T @ within)
            slopes = inverse @ (within.T @ (outcome - means[region]))
            predicted[:, arm] = self.dummies @ slopes + (means - shares @ slopes)[self.region]
            room = 1 - 1 / sizes[region] - np.einsum("ij,ij->i", within @ inverse, within)
            residual = outcome - predicted[here, arm]
            predicted[here, arm] = outcome - residual / np.where(room > 1e-8, room, np.nan)
        return self.effects_from(predicted)

    def effects_from(self, predicted: Array) -> Array:
        """Individual effects. The other patients' mean stands in for a prediction that is NaN."""
        if (unknown := np.isnan(predicted)).any():
            predicted = np.where(unknown, self._means_of_others(), predicted)
        share = self.treated_share
        expected = share * predicted[:, 0] + (1 - share) * predicted[:, 1]
        return (self.outcome - expected) / np.where(self.treated, share, share - 1)

    def _means_of_others(self) -> Array:
        """The mean of the others in the region and arm or, if there are none, in the arm."""
        own = self.treated[:, None] == np.array([False, True])
        own_outcome = own * self.outcome[:, None]
        sums = np.bincount(self.cell, self.outcome, 2 * self.n_regions).reshape(-1, 2)
        others = self.sizes[self.region] - own
        in_region = (sums[self.region] - own_outcome) / np.maximum(others, 1)
        in_arm = (sums.sum(axis=0) - own_outcome) / (self.sizes.sum(axis=0) - own)
        return np.where(others > 0, in_region, in_arm)

    @cached_property
    def treated_share(self) -> Array:
        """Each patient's probability of having been assigned to treatment."""
        if self.stratified:
            return self.sizes[self.region, 1] / self.sizes.sum(axis=1)[self.region]
        return np.full(len(self.outcome), self.treated.mean())

    def by_level(self, values: Array | None = None) -> Array:
        """Sums, or counts of patients, as ``(region, level)``."""
        width = self.modifiers[-1].stop
        codes = (self.region[:, None] * width + self.columns).ravel()
        weights = None if values is None else np.repeat(values, len(self.modifiers))
        return np.bincount(codes, weights, self.n_regions * width).reshape(-1, width)

    def benefit(self, effect: ArrayLike) -> Array:
        """How far a difference lies on the good side of the null."""
        return self.sign * (np.asarray(effect) - self.null)

    def contrast(self, members: Array) -> Array:
        """The weight of each patient of each region and arm in some regions' treatment effect."""
        sizes = self.sizes * members[:, None]
        if self.stratified:
            shares = sizes.sum(axis=1, keepdims=True) / sizes.sum()
            return np.array([-1, 1]) * shares / np.maximum(sizes, 1)
        return np.array([-1, 1]) * members[:, None] / sizes.sum(axis=0)

    def difference(self, members: Array) -> tuple[float, float]:
        """Treated less control in the regions that a mask marks, with Welch's standard error."""
        weights, (sums, squares) = self.contrast(members), self._moments
        sizes, sums, squares = self.sizes[members], sums[members], squares[members]
        variance = _variance(sizes.sum(axis=0), sums.sum(axis=0), squares.sum(axis=0))
        if self.stratified:
            variance = np.where(sizes > 1, _variance(sizes, sums, squares), variance)
        weights = weights[members]
        return float((weights * sums).sum()), float(np.sqrt((weights**2 * sizes * variance).sum()))

    @cached_property
    def overall(self) -> tuple[float, float]:
        """The whole trial's difference, and its standard error."""
        whole = self.main or self
        return whole.difference(np.ones(whole.n_regions, bool))

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        centred = self.outcome - self.outcome.mean()
        return self._totals(centred), self._totals(centred**2)

    def _totals(self, values: Array | None) -> Array:
        return np.bincount(self.cell, values, 2 * self.n_regions).reshape(-1, 2)


def _variance(sizes: Array, sums: Array, squares: Array) -> Array:
    return np.maximum(squares - sums**2 / np.maximum(sizes, 1), 0) / np.maximum(sizes - 1, 1)


def inverse_and_rank(gram: Array) -> tuple[Array, int]:
    """The pseudo-inverse and the rank of the cross-products of columns of about unit size."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-10 * max(values[-1], 1.0)
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, int(kept.sum())
