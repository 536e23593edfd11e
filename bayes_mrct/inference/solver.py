"""Each partition's marginal likelihood and posterior, in closed form or by Laplace's method."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.newton import (
    Reduced,
    Step,
    combine,
    invert,
    maximise,
    reduce,
    shared_precision,
)
from bayes_mrct.likelihoods import Likelihood, Point
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.numerics import chunks, normalise
from bayes_mrct.partitions import distinct_blocks, same_block
from bayes_mrct.posterior import Marginals, Mixture

#: How many numbers may be handled in each round of iterating partitions to their exact modes.
_POLISH_BUDGET = 20_000_000


@dataclass(frozen=True)
class Solutions:
    """Normal or t posteriors, with the partitions along the axis that follows any batch axes.

    Attributes
    ----------
    noise
        The residual variance's share in the t's scale; one where there is none.
    error
        The posterior weight of the partitions that were not iterated to their modes, times the
        largest change in log marginal likelihood among those that were.
    """

    labels: Array
    log_evidence: Array
    mode: Point
    covariance: Array
    shared_variance: Array
    noise: Array
    df: float
    error: float = 0.0

    def mixture(self, weights: Array) -> Mixture:
        """The effects' posterior, given the partitions' weights."""
        return Mixture(weights, self.labels, self.mode.effect, self.covariance, self.df)

    def shared(self, weights: Array) -> Marginals:
        """The shared parameters' posterior, given the partitions' weights."""
        return Marginals(weights, self.mode.shared.mT, np.sqrt(self.shared_variance).mT, self.df)


@dataclass(frozen=True)
class Conditional:
    """How the other parameters move with the effects, to first order, in one trial.

    Attributes
    ----------
    slope, covariance
        The shared parameters' regression on the effects ``(q, region)``, and what it leaves.
    local_slope, local_sd
        As in :class:`Reduced`.
    information_kept
        The fraction of each region's information that survives not knowing the shared parameters.
    """

    slope: Array
    covariance: Array
    local_slope: Array
    local_sd: Array
    information_kept: Array

    def following(self, point: Point, effect: Array) -> Point:
        """The point with other effects, which the shared parameters and the intercepts follow."""
        move = effect - point.effect
        shift = move @ self.slope.T
        local = point.local - move * self.local_slope[:, 0] - shift @ self.local_slope[:, 1:].T
        return Point(effect, point.shared + shift, local)


@dataclass(frozen=True)
class _Modes:
    """What is kept of each partition's step."""

    peak: Array
    volume: Array
    effect: Array
    shared: Array
    local: Array
    covariance: Array
    shared_variance: Array

    @classmethod
    def of(cls, step: Step, same: Array) -> "_Modes":
        variance = np.diagonal(step.shared_covariance, axis1=-2, axis2=-1).copy()
        mode = step.point
        covariance = step.effect_covariance(same)
        return cls(
            step.peak, step.volume, mode.effect, mode.shared, mode.local, covariance, variance
        )

    def widened(self, length: int) -> "_Modes":
        """An empty table like this one, for ``length`` partitions."""
        axis = self.peak.ndim - 1
        shapes = (getattr(self, part.name).shape for part in fields(self))
        return _Modes(*(np.empty((*s[:axis], length, *s[axis + 1 :])) for s in shapes))

    def __setitem__(self, rows: slice | Array, other: "_Modes") -> None:
        index = (*[slice(None)] * (self.peak.ndim - 1), rows)
        for part in fields(self):
            getattr(self, part.name)[index] = getattr(other, part.name)


@dataclass(frozen=True)
class Solver:
    """Solves a likelihood under any partitions, using the data of the ``active`` regions.

    A likelihood that is normal, or has no shared parameters, may hold a batch of trials.
    """

    likelihood: Likelihood
    active: Array | None = None

    @cached_property
    def separate(self) -> Step:
        """The solution in which every region has its own effect."""
        likelihood = self.likelihood
        same = np.eye(likelihood.n_regions)[None]
        start = likelihood.start()
        if isinstance(likelihood, Quadratic):
            return combine(likelihood, same, start.shared, reduce(likelihood, start, self.active))
        return maximise(likelihood, same, start, self.active)

    @cached_property
    def conditional(self) -> Conditional:
        """The other parameters given the effects, from the curvature at :attr:`separate`."""
        reduced = reduce(self.likelihood, self.separate.point[0], self.active)
        covariance = invert(shared_precision(self.likelihood, reduced))[0]
        cross = reduced.curvature[:, 0, 1:]
        information = reduced.curvature[:, 0, 0]
        # The Schur complement: unknown shared parameters take c' V c from an effect's information.
        lost = ((cross @ covariance) * cross).sum(axis=1) / np.maximum(information, 1e-300)
        kept = np.clip(1 - lost, 0.2, 1.0)
        slope = -covariance @ cross.T
        return Conditional(slope, covariance, reduced.local_slope, reduced.local_sd, kept)

    def solve(
        self, labels: Array, log_prior: Array | float = 0.0, effort: float = 1.0
    ) -> Solutions:
        """Solve each partition.

        Without shared parameters, a partition's solution is a product of its blocks' solutions.
        With them, the blocks are solved at one value and joined by a Newton step; then as many
        partitions as ``effort`` affords, the most probable first, are iterated to their modes.
        """
        likelihood = self.likelihood
        shared, reduced, rows = self._expansions(labels)
        table = None
        for part in chunks(len(labels), likelihood.n_regions * self._width):
            same = same_block(labels[part]).astype(float)
            expansions = reduced if rows is None else reduced.gather(rows[part])
            piece = _Modes.of(combine(likelihood, same, shared, expansions), same)
            if part.stop - part.start == len(labels):
                table = piece
            else:
                table = table or piece.widened(len(labels))
                table[part] = piece
        assert table is not None
        error = 0.0
        if likelihood.n_shared and rows is not None:
            error = self._polish(table, labels, log_prior, effort)

        log_peak = table.peak
        noise = np.ones(table.peak.shape)
        df = np.inf
        if isinstance(likelihood, Quadratic) and likelihood.noise is not None:
            log_peak, noise, df = likelihood.noise.integrate(table.peak, self.active)
            table.covariance[...] *= noise[..., None, None]
        mode = Point(table.effect, table.shared, table.local)
        variance = table.shared_variance * noise[..., None]
        return Solutions(
            labels, log_peak + table.volume, mode, table.covariance, variance, noise, df, error
        )

    @property
    def _width(self) -> int:
        return self.likelihood.n_regions + (2 + self.likelihood.n_shared) ** 2

    def _expansions(self, labels: Array) -> tuple[Array, Reduced, Array | None]:
        """Each region's expansion at the mode of each block, and which block it needs where."""
        likelihood = self.likelihood
        if isinstance(likelihood, Quadratic):
            start = likelihood.start()
            return start.shared, reduce(likelihood, start, self.active), None
        members, rows = distinct_blocks(labels)
        if self.active is not None:
            members = members & self.active
        shared = self.separate.point.shared[0] if likelihood.n_shared else np.zeros(0)
        fixed = likelihood.fix_shared(shared)
        pieces = []
        for part in chunks(len(members), likelihood.cost):
            mode = solve_blocks(fixed, members[part]).point
            pieces.append(reduce(likelihood, Point(mode.effect, shared, mode.local), members[part]))
        axis = pieces[0].value.ndim - 2
        joined = (
            np.concatenate([getattr(piece, part.name) for piece in pieces], axis=axis)
            for part in fields(Reduced)
        )
        return shared, Reduced(*joined), rows

    def _polish(
        self, table: _Modes, labels: Array, log_prior: Array | float, effort: float
    ) -> float:
        likelihood = self.likelihood
        cost = likelihood.cost + 16 * likelihood.n_regions * self._width
        before = table.peak + table.volume
        order = np.argsort(-(before + log_prior), kind="stable")
        affordable = max(20, int(effort * _POLISH_BUDGET / cost))
        chosen = order[:affordable]
        rest = order[affordable:]
        for part in chunks(len(chosen), cost):
            rows = chosen[part]
            same = same_block(labels[rows]).astype(float)
            start = Point(table.effect, table.shared, table.local)[rows]
            table[rows] = _Modes.of(maximise(likelihood, same, start, self.active), same)
        change = (table.peak + table.volume - before)[chosen]
        # What the iterated partitions gained on average, the others are likely to gain too.
        table.volume[rest] += change.mean()
        weight = normalise(table.peak + table.volume + log_prior)[rest].sum()
        return float(weight * np.abs(change - change.mean()).max())


def solve_blocks(likelihood: Likelihood, members: Array) -> Step:
    """The mode of each set of regions under one effect; there must be no shared parameters."""
    together = np.ones((1, likelihood.n_regions, likelihood.n_regions))
    return maximise(likelihood, together, likelihood.start(), members)
