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
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.numerics import chunks, even_uniforms, log_sum, normalise, pick
from bayes_mrct.posterior import Mixture
from bayes_mrct.priors import Normal
from bayes_mrct.priors.centred import Centred

#: So many partitions keep a component for every spread. Each of the others keeps one.
_WHOLE = 1000
#: Within a partition, a spread with less probability than this is dropped.
_NEGLIGIBLE = 1e-5
#: The grid of spreads ends where each partition's log posterior has fallen so far.
_FALL = 8


@dataclass(frozen=True)
class _GivenSpread:
    """A partition's posterior under one value of the spread, in standardised units.

    Attributes
    ----------
    log_ratio
        The log of its marginal likelihood over that under the working prior.
    noise
        The residual variance's share in the scale of a t posterior.
    shrinkage
        In each direction, the weight of the centre in the posterior mean.
    centre_mean, centre_variance
        The centre's posterior.
    """

    log_ratio: Array
    noise: Array
    shrinkage: Array
    centre_mean: Array
    centre_variance: Array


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
        self._mixture = mixture
        self._prior = prior
        self._origin = working.mean
        self._unit = working.sd
        self._noise = np.ones(mixture.n_components) if noise is None else noise
        self._diagonalise()
        self.spreads, log_joint = self._scan_spreads()
        self.log_ratio = log_sum(log_joint)
        self.spread_weights = np.exp(log_joint - self.log_ratio[:, None])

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
        """The posterior under each given partition and spread, and each one's ``noise``.

        With the spread s, the centre m and the shrinkage B, an effect has the mean
        ``B (s² score + m)`` and the variance ``B s²``. The centre's own variance adds to that.
        """
        labels = self._mixture.labels[rows]
        size, n_regions = labels.shape
        mean = np.empty(labels.shape)
        covariance = np.empty((size, n_regions, n_regions))
        noise = np.empty(size)
        for part in chunks(size, 4 * n_regions**2):
            partitions = rows[part]
            spread = self.spreads[nodes[part]]
            given = self._given_spread(partitions, spread)
            between = (spread[:, None] / self._unit) ** 2
            ones = self._ones[partitions]
            basis = self._vectors[partitions[:, None], labels[part]]
            centre = ones * given.centre_mean[:, None]
            coordinates = given.shrinkage * (between * self._score[partitions] + centre)
            mean[part] = self._origin + self._unit * np.einsum("prk,pk->pr", basis, coordinates)
            loading = np.einsum("prk,pk->pr", basis, given.shrinkage * ones)
            matrix = (basis * (between * given.shrinkage)[:, None]) @ basis.mT
            matrix += loading[:, :, None] * (loading * given.centre_variance[:, None])[:, None]
            covariance[part] = matrix * (self._unit**2 * given.noise)[:, None, None]
            noise[part] = given.noise
        return Mixture(weights, labels, mean, covariance, self._mixture.df), noise

    def averaged(self, probability: Array) -> Mixture:
        """The effects' posterior, given the partitions' probabilities under the centred prior."""
        return self.components(*self.select(probability))[0]

    def _diagonalise(self) -> None:
        """Each likelihood as ``exp(level + score x - precision x² / 2)``, in its own eigenvectors.

        The effects ``x`` are standardised by the working prior, so dividing that prior out takes
        one from each precision. Unused blocks have no precision.
        """
        mixture = self._mixture
        rows = np.arange(mixture.n_components)[:, None]
        n_slots = mixture.labels.max() + 1
        identity = np.eye(n_slots)
        is_member = mixture.labels[:, None, :] == np.arange(n_slots)[:, None]
        leader = is_member.argmax(axis=2)
        is_used = is_member.any(axis=2)
        covariance = mixture.covariance[rows[..., None], leader[:, :, None], leader[:, None, :]]
        covariance /= (self._unit**2 * self._noise)[:, None, None]
        covariance = np.where(is_used[:, :, None] & is_used[:, None, :], covariance, identity)
        variance = np.diagonal(covariance, axis1=1, axis2=2)
        if np.count_nonzero(covariance) == variance.size:
            self._vectors = np.broadcast_to(identity, covariance.shape)
        else:
            variance, self._vectors = np.linalg.eigh(covariance)
        standardised = is_used * (mixture.mean[rows, leader] - self._origin) / self._unit
        mean = np.einsum("pb,pbk->pk", standardised, self._vectors)
        self._ones = np.einsum("pb,pbk->pk", 1.0 * is_used, self._vectors)
        self._precision = np.maximum(1 / variance - 1, 0.0)
        self._score = mean / variance
        self._level = -0.5 * (mean * self._score).sum(axis=1)
        self._log_volume = -0.5 * np.log(variance).sum(axis=1)

    def _scan_spreads(self) -> tuple[Array, Array]:
        """The grid as far as any posterior reaches, and the log ratio plus log prior on it."""
        spreads, log_mass = self._prior._spreads(self._mixture.labels.shape[1])
        rows = np.arange(self._mixture.n_components)
        log_joint = np.empty((len(rows), 0))
        stop = int((spreads < 10 * self._prior.spread).sum())
        while (start := log_joint.shape[1]) < len(spreads):
            batch = spreads[start:stop]
            parts = chunks(len(rows), 8 * len(batch) * self._ones.shape[1])
            log_ratios = [self._given_spread(rows[part, None], batch).log_ratio for part in parts]
            log_joint = np.hstack([log_joint, np.vstack(log_ratios) + log_mass[start:stop]])
            if (log_joint[:, -1] < log_joint.max(axis=1) - _FALL).all():
                break
            stop += 4
        return spreads[: log_joint.shape[1]], log_joint

    def _given_spread(self, rows: Array, spread: Array) -> _GivenSpread:
        """The normal hierarchical model, for partitions and spreads that broadcast.

        With the spread s, each direction has the shrinkage ``B = 1 / (1 + precision s²)``.
        Integrating out the effects leaves the centre with the information ``Σ B precision`` and the
        score ``Σ B score``, both along the vector of ones. Its own normal prior is conjugate.
        """
        precision = self._precision[rows]
        score = self._score[rows]
        ones = self._ones[rows]
        between = (spread / self._unit) ** 2
        prior_mean = (self._prior._centre.mean - self._origin) / self._unit
        prior_variance = (self._prior._centre.sd / self._unit) ** 2

        shrinkage = 1 / (1 + precision * between[..., None])
        information = np.vecdot(shrinkage, ones**2 * precision)
        centre_score = np.vecdot(shrinkage, ones * score)
        prior_weight = 1 / (1 + prior_variance * information)
        centre_mean = prior_weight * (prior_mean + prior_variance * centre_score)

        of_effects = between * np.vecdot(shrinkage, score**2)
        of_centre = prior_variance * centre_score**2
        of_centre += prior_mean * (2 * centre_score - prior_mean * information)
        log_peak = self._level[rows] + 0.5 * of_effects + 0.5 * prior_weight * of_centre
        log_determinant = np.log(shrinkage).sum(axis=-1) + np.log(prior_weight)
        log_volume = self._log_volume[rows] + 0.5 * log_determinant

        noise = self._noise[rows]
        df = self._mixture.df
        if np.isfinite(df):
            # With an unknown residual variance, the peak changes the residual sum of squares.
            squares_ratio = 1 - 2 * log_peak / (df * noise)
            log_peak = -df / 2 * np.log(squares_ratio)
            noise = noise * squares_ratio
        centre_variance = prior_variance * prior_weight
        return _GivenSpread(log_peak + log_volume, noise, shrinkage, centre_mean, centre_variance)


def working_prior(mean: Array, covariance: Array, wide: Normal, prior: Centred) -> Normal:
    """Independent effects that lie where the centred prior will put them.

    The first two arguments are the posterior with separate effects under the prior ``wide``.
    """
    one = np.ones(1)
    n_regions = len(mean)
    separate = Mixture(one, np.arange(n_regions)[None], mean[None], covariance[None])
    moved = Recentred(separate, wide, prior)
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
        likelihood = self.wide.likelihood
        step = self.wide.separate
        mean = step.point.effect[0]
        if isinstance(likelihood, Quadratic):  # Any prior is exact; this one keeps precision.
            precision = step.precision[0]
            sd = np.hypot(self.prior.spread, precision.sum() ** -0.5)
            return Normal(float(precision @ mean / precision.sum()), float(sd))
        wide = Normal(float(likelihood.effect_mean), float(likelihood.effect_sd))
        return working_prior(mean, step.effect_covariance(np.eye(len(mean)))[0], wide, self.prior)

    @cached_property
    def solver(self) -> Solver:
        """The solver under the working prior."""
        return Solver(self.wide.likelihood.with_effect_prior(self.working))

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
        working = self.working
        conditional = self.solver.conditional
        mixture, noise = self.moved.components(rows, nodes, weights)
        # The law of total variance: only the part that the effects explain has changed.
        slope_products = np.einsum("qi,qj->ijq", conditional.slope, conditional.slope)
        unexplained = working.shared_variance - np.tensordot(working.covariance, slope_products)
        unexplained = unexplained[rows] * (noise / working.noise[rows])[:, None]
        return replace(
            working,
            labels=mixture.labels,
            log_evidence=np.log(np.maximum(weights, 1e-300)),
            mode=conditional.following(working.mode[rows], mixture.mean),
            covariance=mixture.covariance,
            shared_variance=unexplained + np.tensordot(mixture.covariance, slope_products),
            noise=noise,
        )
