"""Each region's likelihood as a function of its effect alone, on one grid.

Without shared parameters, a block's marginal likelihood is then a one-dimensional integral, with no
normal approximation. With shared parameters, the table at one value of them serves as a proposal.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.newton import reduce
from bayes_mrct.inference.refined import grid
from bayes_mrct.inference.solver import solve_blocks
from bayes_mrct.likelihoods import Likelihood, Point
from bayes_mrct.numerics import chunks, increasing_root, normal_log_density
from bayes_mrct.partitions import PartitionPrior, distinct_blocks
from bayes_mrct.partitions.marginal_likelihood import log_marginal_of_rest
from bayes_mrct.partitions.sampler import PartitionChains
from bayes_mrct.posterior.measures import others

#: Where an intercept is tabulated, in SDs from its mode: closely there, and far into the tails.
_SCORES = 2 * np.sinh(np.linspace(-2.8, 2.8, 65))


@dataclass(frozen=True)
class _Intercepts:
    """Each intercept's posterior given the effect: ``(region, node)``, and then ``_SCORES``."""

    mode: Array
    sd: Array
    log_density: Array


@dataclass(frozen=True)
class Profile:
    """The tabulated likelihoods ``(region, node)`` and the effect's log prior density."""

    nodes: Array
    log_likelihood: Array
    log_prior: Array
    intercepts: _Intercepts | None

    #: Whether :meth:`draw_effects` gives densities relative to the effects' prior.
    is_relative: ClassVar[bool] = False

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        power: Array | float = 1.0,
        sharpest: Callable[[float], float] = float,
    ) -> "Profile":
        """Tabulate a likelihood that has no shared parameters, each region's raised to a power.

        ``sharpest`` turns the common effect's SD into the smallest SD that the grid must resolve.
        """
        nodes = _nodes(likelihood, sharpest)
        effect = np.repeat(nodes[:, None], likelihood.n_regions, axis=1)
        if likelihood.local_sd is None:
            table = likelihood.log_likelihood(Point(effect, np.zeros(0), 0 * effect)).T
            intercepts = None
        else:
            intercepts = _intercepts(likelihood, effect)
            table = grid.log_integral(_SCORES, intercepts.log_density) + np.log(intercepts.sd)
        top = table.max(axis=1, keepdims=True)
        table = top + np.reshape(power, (-1, 1)) * np.maximum(table - top, -1e12)
        log_prior = normal_log_density(nodes, likelihood.effect_mean, likelihood.effect_sd)
        return cls(nodes, table, log_prior, intercepts)

    @property
    def log_mass(self) -> Array:
        """The log prior mass of each node."""
        return self.log_prior + np.log(np.gradient(self.nodes))

    def log_evidence(self, labels: Array) -> Array:
        """Each partition's log marginal likelihood."""
        pieces = []
        for _, members, rows in self._blocks(labels):
            by_block = grid.log_integral(self.nodes, self._posteriors(members))
            pieces.append((by_block / members.sum(axis=1))[rows].sum(axis=1))
        return np.concatenate(pieces)

    def draw_effects(self, labels: Array, uniforms: Array) -> tuple[Array, Array]:
        """One draw of the effects under each partition, and its log density."""
        effect = np.empty(labels.shape)
        log_density = np.empty(len(labels))
        for part, members, rows in self._blocks(labels):
            leader = members.argmax(axis=1).take(rows)
            leads = np.flatnonzero(leader == np.arange(labels.shape[1]))
            values, densities = np.zeros((2, rows.size))
            values[leads], densities[leads] = grid.draw(
                self.nodes, self._posteriors(members), rows.take(leads), uniforms[part].take(leads)
            )
            effect[part] = values.take(leader + np.arange(0, rows.size, rows.shape[1])[:, None])
            log_density[part] = densities.reshape(rows.shape) @ np.ones(rows.shape[1])
        return effect, log_density

    def draw_intercepts(self, effect: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One draw of the intercepts given each row of effects, and its log density."""
        if self.intercepts is None:
            return np.zeros(effect.shape), np.zeros(len(effect))
        local = np.empty(effect.shape)
        log_density = np.zeros(len(effect))
        for region, values in enumerate(effect.T):
            nearest = np.searchsorted((self.nodes[1:] + self.nodes[:-1]) / 2, values)
            table = self.intercepts.log_density[region]
            sd = self.intercepts.sd[region, nearest]
            score, density = grid.draw(_SCORES, table, nearest, rng.random(len(values)))
            local[:, region] = (
                np.interp(values, self.nodes, self.intercepts.mode[region]) + sd * score
            )
            log_density += density - np.log(sd)
        return local, log_density

    def chains(
        self, prior: PartitionPrior, n_chains: int, rng: np.random.Generator
    ) -> PartitionChains:
        """Markov chains over the partitions."""
        return PartitionChains(self.log_likelihood, self.log_mass, prior, n_chains, rng)

    def log_marginal_of_rest(
        self, prior: PartitionPrior, visited: Array, rng: np.random.Generator
    ) -> tuple[float, float]:
        """The log marginal likelihood given two or more blocks, and its Monte Carlo error."""
        return log_marginal_of_rest(self.log_likelihood, self.log_mass, prior, rng)

    def refit_differences(
        self, labels: Array, effect: Array, shares: Array, rng: np.random.Generator
    ) -> Array:
        """Each region's effect minus the others' mean, with its block redrawn without it."""
        rest = others(shares)
        differences = effect - effect @ rest.T
        for part, members, rows in self._blocks(labels):
            for region, block in enumerate(rows.T):
                # A region that is alone in its block leaves the others as they are.
                weight = members[:, region] * (members @ rest[region])
                uniforms = rng.random(len(rows))
                if (shared := np.flatnonzero(weight.take(block))).size:
                    block = block.take(shared)
                    kept = weight > 0
                    table = self._posteriors(members[kept] & (rest[region] > 0))
                    place = (np.cumsum(kept) - 1).take(block)
                    redrawn = grid.draw(self.nodes, table, place, uniforms.take(shared))[0]
                    change = effect[part, region].take(shared) - redrawn
                    differences[part, region][shared] += weight.take(block) * change
        return differences

    def _posteriors(self, members: Array) -> Array:
        return members.astype(float) @ self.log_likelihood + self.log_prior

    def _blocks(self, labels: Array) -> Iterator[tuple[slice, Array, Array]]:
        n_regions = labels.shape[1]
        # Few regions have few blocks in all; with many, each partition brings its own.
        each = n_regions**2 if n_regions <= 10 else len(self.nodes) * n_regions // 3
        for part in chunks(len(labels), each):
            yield part, *distinct_blocks(labels[part])


def _nodes(likelihood: Likelihood, sharpest: Callable[[float], float]) -> Array:
    """A grid fine enough for any block.

    The sharpest block at a given place holds all the regions up to, or from, some point in the
    order of their own effects. So those blocks and the single regions set the spacing.
    """
    alone = np.eye(likelihood.n_regions, dtype=bool)
    rank = np.argsort(np.argsort(solve_blocks(likelihood, alone).point.effect[:, 0]))
    cut = np.arange(likelihood.n_regions)[:, None]
    step = solve_blocks(likelihood, np.vstack([alone, rank <= cut, rank >= cut]))
    modes = step.point.effect[:, 0]
    sds = step.precision[:, 0] ** -0.5
    sds[2 * len(alone)] = sharpest(sds[2 * len(alone)])  # That block holds every region.
    for place, width in likelihood.bends:
        modes = np.r_[modes, place]
        sds = np.r_[sds, width]
    return grid.place_nodes(modes, sds, float(likelihood.effect_sd))


def _intercepts(likelihood: Likelihood, effect: Array) -> _Intercepts:
    mean = likelihood.local_mean
    prior_sd = likelihood.local_sd
    none = np.zeros(0)
    assert prior_sd is not None

    def descent(local: Array) -> tuple[Array, Array]:
        expansion = likelihood.expand(Point(effect, none, local))
        score = expansion.gradient[..., -1] - (local - mean) / prior_sd**2
        return -score, expansion.curvature[..., -1, -1] + prior_sd**-2.0

    start = likelihood.start().local + 0 * effect
    reach = np.abs(effect) + np.abs(start - mean) + 50
    mode = increasing_root(descent, start, start - reach, start + reach, 1e-6)
    sd = reduce(likelihood, Point(effect, none, mode)).local_sd
    log_density = np.empty((*effect.T.shape, len(_SCORES)))
    for index, score in enumerate(_SCORES):
        local = mode + sd * score
        value = likelihood.log_likelihood(Point(effect, none, local))
        log_density[..., index] = (value + normal_log_density(local, mean, prior_sd)).T
    return _Intercepts(mode.T, sd.T, log_density)
