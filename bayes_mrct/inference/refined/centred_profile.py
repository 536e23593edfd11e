"""The centred prior by quadrature.

Given the centre and the spread, the blocks are independent. Each pair of values on a grid is a
*setting*, and one product of matrices integrates every block under every setting.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse, special

from bayes_mrct.arrays import Array
from bayes_mrct.inference.refined.profile import Profile
from bayes_mrct.likelihoods import Likelihood
from bayes_mrct.numerics import chunks, log_sum, normal_log_density, normalise
from bayes_mrct.partitions import PartitionPrior, canonical, distinct_blocks, distinct_partitions
from bayes_mrct.partitions.centred_sampler import CentredChains, log_integrals
from bayes_mrct.partitions.marginal_likelihood import log_marginal_of_rest
from bayes_mrct.priors.centred import Centred

#: A smaller spread, in SDs of the common effect, is raised to this. That adds 0.1% to an SD.
_LEAST_SPREAD = 0.05
#: A setting is kept if its log posterior, under any reference partition, is so near the highest.
_FALL = 9.0
_MOST_CENTRES = 400
#: A table of partitions by settings is kept for its next use if it has at most this many numbers.
_MOST_KEPT = 8_000_000


def tabulate(likelihood: Likelihood, power: Array | float, centred: Centred | None) -> Profile:
    """The profile under the likelihood's own prior of the effects, or under the centred one."""
    if centred is None:
        return Profile.of(likelihood, power)
    wide = likelihood.with_effect_prior(centred.wide)
    least = centred.spread * np.exp(-2 * centred.log_sd)
    plain = Profile.of(wide, power, lambda sd: min(sd, 2 * max(least, _LEAST_SPREAD * sd)))
    mass, log_setting = _settings(plain, centred)
    return CentredProfile(**vars(plain), mass=mass, log_setting=log_setting)


@dataclass(frozen=True)
class CentredProfile(Profile):
    """The tabulated likelihoods, with a prior for each setting.

    Attributes
    ----------
    mass
        The prior mass of each node under each setting: ``(setting, node)``.
    log_setting
        Each setting's log prior mass.
    """

    mass: Array
    log_setting: Array
    _last: dict[bytes, list[tuple[slice, Array]]] = field(default_factory=dict, compare=False)
    is_relative = True

    def log_evidence(self, labels: Array) -> Array:
        return np.concatenate([log_sum(table) for _, table in self._by_setting(labels)])

    def draw_effects(self, labels: Array, uniforms: Array) -> tuple[Array, Array]:
        """One draw of the effects under each partition, and its log density over the prior's.

        The draws and the prior are both uniform within the cell about each node.
        """
        setting = np.empty(len(labels), dtype=np.intp)
        uniforms = uniforms.copy()
        log_ratio = np.empty(len(labels))
        distinct, rows = distinct_partitions(labels)
        for part, table in self._by_setting(distinct):
            here = np.flatnonzero((rows >= part.start) & (rows < part.stop))
            partition = rows[here] - part.start
            total = log_sum(table)
            masses = np.exp(table - total[:, None])
            setting[here], uniforms[here, 0] = _invert(masses, partition, uniforms[here, 0])
            log_ratio[here] = -total[partition]

        nodes = self.nodes
        size, n_regions = labels.shape
        edges = np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]]
        effect = np.empty(labels.shape)
        order = np.argsort(setting, kind="stable")
        for part in chunks(size, len(nodes) * min(n_regions, 6)):
            here = order[part]
            members, block = distinct_blocks(labels[here])
            leader = members.argmax(axis=1)[block]
            leads = leader == np.arange(n_regions)
            keys = (setting[here, None] * len(members) + block)[leads]
            keys, place = np.unique(keys, return_inverse=True)
            table = members.astype(float) @ self.log_likelihood
            masses = np.exp(table - table.max(axis=1, keepdims=True))[keys % len(members)]
            masses *= self.mass[keys // len(members)]
            cell, rest = _invert(masses, place, uniforms[here][leads])
            values = np.zeros(leads.shape)
            heights = np.zeros(leads.shape)
            values[leads] = edges[cell] + rest * (edges[cell + 1] - edges[cell])
            heights[leads] = table[block[leads], cell]
            effect[here] = np.take_along_axis(values, leader, axis=1)
            log_ratio[here] += heights.sum(axis=1)
        return effect, log_ratio

    def chains(
        self, prior: PartitionPrior, n_chains: int, rng: np.random.Generator
    ) -> CentredChains:
        return CentredChains(self.log_likelihood, self.mass, self.log_setting, prior, n_chains, rng)

    def log_marginal_of_rest(
        self, prior: PartitionPrior, visited: Array, rng: np.random.Generator
    ) -> tuple[float, float]:
        """The particle filter runs at one setting, whose posterior the chains give (Chib, 1995)."""
        rest = visited[visited.max(axis=1) > 0]
        if not len(rest):
            rest = canonical(np.eye(visited.shape[1], dtype=np.int8))
        rest = rest[:: max(1, len(rest) // 2000)]
        posterior = np.vstack([normalise(table) for _, table in self._by_setting(rest)])
        best = int(posterior.sum(axis=0).argmax())
        log_mass = np.log(np.maximum(self.mass[best], 1e-300))
        value, error = log_marginal_of_rest(self.log_likelihood, log_mass, prior, rng)
        share = posterior[:, best].mean()
        runs = [run.mean() for run in np.array_split(posterior[:, best], min(len(rest), 16))]
        error = np.hypot(error, np.std(runs) / share / np.sqrt(len(runs)))
        return float(value + self.log_setting[best] - np.log(share)), float(error)

    def _by_setting(self, labels: Array) -> Iterator[tuple[slice, Array]]:
        """The log joint density of the data and each setting, for some partitions at a time."""
        if len(labels) * len(self.mass) > _MOST_KEPT:
            return self._integrated(labels)
        if (key := labels.tobytes()) not in self._last:
            self._last.clear()
            self._last[key] = list(self._integrated(labels))
        return iter(self._last[key])

    def _integrated(self, labels: Array) -> Iterator[tuple[slice, Array]]:
        n_regions = labels.shape[1]
        each = len(self.mass) * (1 if n_regions <= 10 else 4) + n_regions**2
        for part in chunks(len(labels), each):
            members, holds = _incidence(labels[part])
            integrals = log_integrals(members @ self.log_likelihood, self.mass)
            yield part, holds @ integrals + self.log_setting


def _incidence(labels: Array) -> tuple[Array, sparse.csr_array]:
    """The distinct blocks' members, and which of the blocks each partition has."""
    members, block = distinct_blocks(labels)
    row, region = np.nonzero(members.argmax(axis=1)[block] == np.arange(labels.shape[1]))
    entries = np.ones(len(row)), (row, block[row, region])
    return members.astype(float), sparse.csr_array(entries, shape=(len(labels), len(members)))


def _invert(masses: Array, rows: Array, uniforms: Array) -> tuple[Array, Array]:
    """Draw a column from each given row, and a new uniform from what is left of the old one."""
    cdf = np.cumsum(masses, axis=1)
    target = uniforms * cdf[rows, -1]
    low = np.zeros(len(rows), dtype=np.intp)
    high = np.full(len(rows), cdf.shape[1] - 1)
    for _ in range(cdf.shape[1].bit_length()):
        middle = (low + high) // 2
        above = cdf[rows, middle] >= target
        low = np.where(above, low, middle + 1)
        high = np.where(above, middle, high)
    left = (cdf[rows, high] - target) / np.maximum(masses[rows, high], 1e-300)
    return high, np.clip(1 - left, 1e-12, 1 - 1e-12)


def _masses(nodes: Array, centres: Array, spread: float) -> Array:
    """Each node's prior mass about each centre. The sums are right even where nodes are sparse."""
    log_mass = -0.5 * ((nodes - centres[:, None]) / spread) ** 2 + np.log(np.gradient(nodes))
    inside = np.diff(special.ndtr((nodes[[0, -1]] - centres[:, None]) / spread), axis=1)
    # Smaller masses would be subnormal numbers, whose products are very slow.
    return np.maximum(normalise(log_mass) * inside, 1e-150)


def _settings(profile: Profile, prior: Centred) -> tuple[Array, Array]:
    """A grid that covers the posterior of the centre and the spread under any partition.

    Its range is that of the reference partitions: separate effects, one effect, each region against
    the rest, and each cut in the order of the regions' effects. Separate effects set its step.
    """
    nodes = profile.nodes
    table = profile.log_likelihood
    centre = prior._centre
    n_regions = len(table)
    rank = np.argsort(np.argsort(normalise(table + profile.log_mass) @ nodes))
    splits = np.vstack([rank < np.arange(n_regions)[:, None], np.eye(n_regions, dtype=bool)])
    members, holds = _incidence(canonical(np.vstack([np.arange(n_regions), splits])))
    blocks = members @ table
    least = _LEAST_SPREAD * _sd(nodes, table.sum(axis=0) + profile.log_mass)

    centres = np.unique(np.r_[nodes[::2], centre.mean + centre.sd * np.linspace(-8, 8, 33)])
    log_width = np.log(np.gradient(centres))
    log_centre = normal_log_density(centres, centre.mean, centre.sd)
    scanned = []
    top = np.full(holds.shape[0], -np.inf)
    for spread, log_mass in zip(*prior._spreads(n_regions), strict=True):
        spread = max(spread, least)
        heights = holds @ log_integrals(blocks, _masses(nodes, centres, spread)) + log_centre
        total = log_sum(heights + log_width) + log_mass
        scanned.append((spread, log_mass, heights, total))
        top = np.maximum(top, total)
        if (total < top - _FALL).all():
            break

    masses = []
    log_settings = []
    for spread, log_mass, heights, total in scanned:
        fall = heights - heights.max(axis=1, keepdims=True) + (total - top)[:, None]
        kept = np.flatnonzero((fall > -_FALL).any(axis=0))
        if not len(kept):
            continue
        low = centres[max(kept[0] - 1, 0)]
        high = centres[min(kept[-1] + 1, len(centres) - 1)]
        narrowest = (n_regions / spread**2 + centre.sd**-2) ** -0.5
        step = min(1.5 * max(_sd(centres, heights[0] + log_width), narrowest), 1.25 * spread)
        count = int(min(np.ceil((high - low) / step), _MOST_CENTRES)) + 1
        points, step = np.linspace(low, high, count, retstep=True)
        masses.append(_masses(nodes, points, spread))
        log_settings.append(
            normal_log_density(points, centre.mean, centre.sd) + np.log(step) + log_mass
        )
    return np.vstack(masses), np.concatenate(log_settings)


def _sd(values: Array, log_weights: Array) -> float:
    weights = normalise(log_weights)
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))
