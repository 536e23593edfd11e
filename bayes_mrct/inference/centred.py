"""The centred prior, where each partition's posterior is normal or t.

The partitions are solved under independent effects, with a *working* prior that puts their modes
near the final ones. That prior is then divided out and the centred one multiplied in, which is
exact for a normal likelihood. In the eigenvectors of a partition's covariance both are diagonal but
for the centre, so that each value of the spread costs only a few sums.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.solver import Solutions, Solver
from bayes_mrct.likelihoods import Point
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.numerics import chunks, even_uniforms, log_sum, normalise, pick
from bayes_mrct.posterior import Mixture
from bayes_mrct.priors import Normal
from bayes_mrct.priors.centred import Centred

#: So many partitions keep a component for every spread. Each of the others keeps one.
_WHOLE = 1000
#: Within a partition, a spread with less probability than this is dropped.
_NEGLIGIBLE = 1e-5


class Recentred:
    """Posteriors under a working prior, moved to the centred prior.

    Parameters
    ----------
    mixture
        A component for each partition; its weights are ignored.
    noise
        For t components, the residual variance's share in each one's scale.

    Attributes
    ----------
    spreads, spread_weights
        The grid of spreads, and their posterior under each partition: ``(partition, spread)``.
    log_ratio
        What the change of prior adds to each partition's log marginal likelihood.
    """

    def __init__(
        self, mixture: Mixture, working: Normal, prior: Centred, noise: Array | None = None
    ) -> None:
        self._mixture, self._prior, self._unit = mixture, prior, working.sd
        self._noise = np.ones(mixture.n_components) if noise is None else noise
        self._origin = working.mean
        self._diagonalise()
        spreads, log_mass = prior.grid(mixture.labels.shape[1])
        columns, start, rows = [], 0, np.arange(mixture.n_components)
        while start < len(spreads):
            stop = start + 4 if start else int((spreads < 10 * prior.spread).sum())
            some = spreads[start:stop]
            parts = chunks(len(rows), 8 * len(some) * self._ones.shape[1])
            found = np.vstack([self._terms(rows[part, None], some)[0] for part in parts])
            columns.append(found + log_mass[start:stop])
            start, table = stop, np.hstack(columns)
            if (table[:, -1] < table.max(axis=1) - 8).all():
                break
        self.spreads, self.log_ratio = spreads[:start], log_sum(table)
        self.spread_weights = np.exp(table - self.log_ratio[:, None])

    def select(self, probability: Array, among: Array | None = None) -> tuple[Array, Array, Array]:
        """The components that stand for an average: their partitions, spreads and weights.

        ``probability`` is that of every partition, or of those that are listed in ``among``.
        """
        among = np.arange(len(probability)) if among is None else among
        weights = self.spread_weights[among] * (self.spread_weights[among] > _NEGLIGIBLE)
        light = np.argsort(-probability, kind="stable")[_WHOLE:]
        chosen = pick(weights[light], even_uniforms(len(light), 1)[:, 0])
        weights[light] = 0.0
        weights[light, chosen] = 1.0
        rows, nodes = np.nonzero(weights)
        return among[rows], nodes, weights[rows, nodes] * (probability / weights.sum(axis=1))[rows]

    def components(self, rows: Array, nodes: Array, weights: Array) -> tuple[Mixture, Array]:
        """The posterior under each given partition and spread, and each one's ``noise``."""
        labels = self._mixture.labels[rows]
        size, n_regions = labels.shape
        mean, covariance = np.empty(labels.shape), np.empty((size, n_regions, n_regions))
        noise = np.empty(size)
        for part in chunks(size, 4 * n_regions**2):
            own, spread = rows[part], self.spreads[nodes[part]]
            _, noise[part], kept, centre, variance = self._terms(own, spread)
            square = (spread[:, None] / self._unit) ** 2
            basis = self._vectors[own[:, None], labels[part]]
            scores = kept * (square * self._pull[own] + self._ones[own] * centre[:, None])
            mean[part] = self._origin + self._unit * np.einsum("prk,pk->pr", basis, scores)
            along = np.einsum("prk,pk->pr", basis, kept * self._ones[own])
            matrix = (basis * (square * kept)[:, None]) @ basis.mT
            matrix += along[:, :, None] * (along * variance[:, None])[:, None]
            covariance[part] = matrix * (self._unit**2 * noise[part])[:, None, None]
        return Mixture(weights, labels, mean, covariance, self._mixture.df), noise

    def averaged(self, probability: Array) -> Mixture:
        """The effects' posterior, given the partitions' probabilities under the centred prior."""
        return self.components(*self.select(probability))[0]

    def _diagonalise(self) -> None:
        """Each likelihood as ``exp(level + pull x - precision x² / 2)``, in its own eigenvectors.

        The effects ``x`` are standardised by the working prior. Unused blocks have no precision.
        """
        mixture = self._mixture
        rows, slots = np.arange(mixture.n_components)[:, None], mixture.labels.max() + 1
        member = mixture.labels[:, None, :] == np.arange(slots)[:, None]
        first, used, identity = member.argmax(axis=2), member.any(axis=2), np.eye(slots)
        covariance = mixture.covariance[rows[..., None], first[:, :, None], first[:, None, :]]
        covariance /= (self._unit**2 * self._noise)[:, None, None]
        covariance = np.where(used[:, :, None] & used[:, None, :], covariance, identity)
        variance = np.diagonal(covariance, axis1=1, axis2=2)
        if np.count_nonzero(covariance) == variance.size:
            self._vectors = np.broadcast_to(identity, covariance.shape)
        else:
            variance, self._vectors = np.linalg.eigh(covariance)
        gaps = used * (mixture.mean[rows, first] - self._origin) / self._unit
        mean, self._ones = (np.einsum("pb,pbk->pk", x, self._vectors) for x in (gaps, 1.0 * used))
        self._precision, self._pull = np.maximum(1 / variance - 1, 0.0), mean / variance
        self._level = -0.5 * (mean * self._pull).sum(axis=1)
        self._volume = -0.5 * np.log(variance).sum(axis=1)

    def _terms(self, rows: Array, spread: Array) -> tuple[Array, Array, Array, Array, Array]:
        """For partitions and spreads that broadcast, the log ratio of marginal likelihoods.

        Then the new noise, the share of the centre in each direction's mean, and the centre's
        posterior mean and variance.
        """
        precision, pull, ones = self._precision[rows], self._pull[rows], self._ones[rows]
        square = (spread / self._unit) ** 2
        mean, prior_variance = (
            (self._prior.mean - self._origin) / self._unit,
            (self._prior.sd / self._unit) ** 2,
        )
        kept = 1 / (1 + precision * square[..., None])
        information, score = np.vecdot(kept, ones**2 * precision), np.vecdot(kept, ones * pull)
        shrink = 1 / (1 + prior_variance * information)
        centre = shrink * (mean + prior_variance * score)
        peak = self._level[rows] + 0.5 * square * np.vecdot(kept, pull**2)
        peak += 0.5 * shrink * (prior_variance * score**2 + mean * (2 * score - mean * information))
        volume = self._volume[rows] + 0.5 * (np.log(kept).sum(axis=-1) + np.log(shrink))
        noise, df = self._noise[rows], self._mixture.df
        if np.isfinite(df):
            factor = 1 - 2 * peak / (df * noise)
            peak, noise = -df / 2 * np.log(factor), noise * factor
        return peak + volume, noise, kept, centre, prior_variance * shrink


def working_prior(mean: Array, covariance: Array, own: Normal, prior: Centred) -> Normal:
    """Independent effects that lie where the centred prior will put them.

    The first two arguments are the posterior with separate effects under the prior ``own``.
    """
    one, n_regions = np.ones(1), len(mean)
    separate = Mixture(one, np.arange(n_regions)[None], mean[None], covariance[None])
    moved = Recentred(separate, own, prior)
    centre = moved.averaged(one).project(np.full((1, n_regions), 1 / n_regions))
    spread = np.exp(moved.spread_weights[0] @ np.log(moved.spreads))
    return Normal(float(centre.mean()[0]), float(np.hypot(spread, centre.sd()[0])))


@dataclass(frozen=True)
class CentredSolver:
    """Solves a likelihood under the centred prior. ``wide`` has independent effects."""

    wide: Solver
    prior: Centred

    @cached_property
    def working(self) -> Normal:
        """The prior under which the partitions are solved."""
        likelihood, step = self.wide.likelihood, self.wide.separate
        mean = step.point.effect[0]
        if isinstance(likelihood, Quadratic):  # Any prior is exact; this one keeps precision.
            precision = step.precision[0]
            sd = np.hypot(self.prior.spread, precision.sum() ** -0.5)
            return Normal(float(precision @ mean / precision.sum()), float(sd))
        own = Normal(float(likelihood.effect_mean), float(likelihood.effect_sd))
        return working_prior(mean, step.effect_covariance(np.eye(len(mean)))[0], own, self.prior)

    @cached_property
    def solver(self) -> Solver:
        """The solver under the working prior."""
        mean, sd = self.working.mean, self.working.sd
        return Solver(replace(self.wide.likelihood, effect_mean=mean, effect_sd=sd))

    def solve(self, labels: Array, log_prior: Array | float = 0.0) -> "CentredSolutions":
        """Solve each partition, for every spread."""
        solutions = self.solver.solve(labels, log_prior)
        mixture = solutions.mixture(np.ones(len(labels)))
        moved = Recentred(mixture, self.working, self.prior, solutions.noise)
        return CentredSolutions(self.solver, solutions, moved)


@dataclass(frozen=True)
class CentredSolutions:
    """The solutions under the working prior, and their move to the centred one."""

    solver: Solver
    working: Solutions
    moved: Recentred

    @property
    def log_evidence(self) -> Array:
        """Each partition's log marginal likelihood, with the spread integrated out."""
        return self.working.log_evidence + self.moved.log_ratio

    @property
    def error(self) -> float:
        """As for :class:`Solutions`."""
        return self.working.error

    def components(self, log_prior: Array) -> Solutions:
        """The components of the average. Their ``log_evidence`` is their log posterior weight."""
        return self._at(*self.moved.select(normalise(self.log_evidence + log_prior)))

    def drawn(self, rows: Array, rng: np.random.Generator) -> Solutions:
        """Each of the given partitions, under a spread that is drawn from its posterior."""
        nodes = pick(self.moved.spread_weights[rows], rng.random(len(rows)))
        return self._at(rows, nodes, np.ones(len(rows)))

    def _at(self, rows: Array, nodes: Array, weights: Array) -> Solutions:
        """The other parameters follow the effects by their regression on them."""
        old, given = self.working, self.solver.conditional
        mixture, noise = self.moved.components(rows, nodes, weights)
        mode, ratio = old.mode[rows], (noise / old.noise[rows])[:, None]
        move = mixture.mean - mode.effect
        shift = move @ given.slope.T
        local = mode.local - move * given.local_slope[:, 0] - shift @ given.local_slope[:, 1:].T
        squares = np.einsum("qi,qj->ijq", given.slope, given.slope)
        left = old.shared_variance - np.tensordot(old.covariance, squares)
        return replace(
            old,
            labels=mixture.labels,
            log_evidence=np.log(np.maximum(weights, 1e-300)),
            mode=Point(mixture.mean, mode.shared + shift, local),
            covariance=mixture.covariance,
            shared_variance=ratio * left[rows] + np.tensordot(mixture.covariance, squares),
            noise=noise,
        )
