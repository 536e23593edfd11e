"""Markov chains over partitions, for regions that are too many to list.

The target is ``prior(partition) * product over blocks of sum over the grid of mass * product over
the block's regions of likelihood``. Each chain holds a partition and, for each block, a point of
the grid (its *atom*). A sweep has three parts, each run for all chains at once:

1. Move each region to another block or to one of its own (Neal 2000, algorithm 2).
2. Add, remove or replace an atom, and place *every* region afresh among the atoms. The regions'
   places cancel from the acceptance ratio, so one step can split or merge large blocks, which
   single moves all but never do under a prior that favours few blocks.
3. Draw each block's atom from its conditional posterior.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import normalise
from bayes_mrct.partitions.labels import canonical
from bayes_mrct.partitions.prior import PartitionPrior

_JUMPS_PER_SWEEP = 4


class PartitionChains:
    """Several chains over partitions.

    Parameters
    ----------
    log_likelihood
        Each region's log likelihood at each point of a grid of effects: ``(region, point)``.
    log_mass
        The log prior mass of each point.
    """

    def __init__(
        self,
        log_likelihood: Array,
        log_mass: Array,
        prior: PartitionPrior,
        n_chains: int,
        rng: np.random.Generator,
    ) -> None:
        n_regions = len(log_likelihood)
        self._rng = rng
        self._table = log_likelihood - log_likelihood.max(axis=1, keepdims=True)
        self._log_mass = np.tile(log_mass, (n_chains, 1))
        self._by_size = prior._favours_large_blocks
        # Indexed by the number of blocks, with room for 0 and for one too many.
        self._log_weight = np.r_[-np.inf, prior._log_weights(n_regions), -np.inf]
        # With more atoms than this, placing the regions afresh nearly always leaves one unused.
        self._most_jumping = int(n_regions / np.log(n_regions)) + 2
        self._log_alone = special.logsumexp(self._table + log_mass, axis=1)
        alone = normalise(self._table + log_mass)
        self._alone_cdf = np.broadcast_to(np.cumsum(alone, axis=1), (n_chains, *alone.shape))

        # New atoms come from where single regions point, and from around the pooled effect.
        pooled = normalise(np.array([[1], [0.25], [0.06]]) * self._table.sum(axis=0) + log_mass)
        proposal = 0.5 * alone.mean(axis=0) + 0.5 * pooled.mean(axis=0)
        self._proposal_cdf = np.cumsum(proposal)
        self._log_proposal = np.log(np.maximum(proposal, 1e-300))

        # The chains start far apart, from one block to as many as the prior allows.
        self._chain = np.arange(n_chains)
        most = min(prior.max_blocks or n_regions, n_regions)
        blocks = np.rint(np.geomspace(1, most, n_chains)).astype(int)
        shuffled = rng.permuted(np.tile(np.arange(n_regions), (n_chains, 1)), axis=1)
        self._labels = shuffled % blocks[:, None]
        self._atoms = np.zeros((n_chains, n_regions + 1), dtype=int)
        self._draw_atoms()

    def run(
        self, sweeps: int, advance: Callable[[int], None] = lambda steps: None
    ) -> tuple[Array, Array]:
        """Canonical labels and each region's grid point: both ``(chain, sweep, region)``."""
        labels, points = [], []
        for _ in range(sweeps):
            self._move_regions()
            log_fit = self._placements(self._atoms, self._labels.max(axis=1) + 1)[1]
            for _ in range(_JUMPS_PER_SWEEP):
                log_fit = self._jump(log_fit)
            self._draw_atoms()
            labels.append(canonical(self._labels))
            points.append(np.take_along_axis(self._atoms, self._labels, axis=1).astype(np.int16))
            advance(1)
        return np.stack(labels, axis=1), np.stack(points, axis=1)

    def _sizes(self, labels: Array) -> Array:
        chains, slots = self._atoms.shape
        flat = (labels + slots * self._chain[:, None]).ravel()
        return np.bincount(flat, minlength=chains * slots).reshape(chains, slots)

    def _pick(self, cdf: Array) -> Array:
        """One draw from each unnormalised distribution function along the last axis."""
        target = self._rng.random(cdf.shape[:-1]) * cdf[..., -1]
        return (cdf <= target[..., None]).sum(axis=-1)

    def _draw_atoms(self) -> None:
        chain, block = np.nonzero(self._sizes(self._labels))
        blocks = (self._labels[chain] == block[:, None]).astype(float) @ self._table
        self._revise_prior(chain, blocks)
        posterior = normalise(blocks + self._log_mass[chain])
        self._atoms[chain, block] = self._pick(np.cumsum(posterior, axis=1))

    def _revise_prior(self, chain: Array, blocks: Array) -> None:
        """Draw any parameters of the atoms' prior, given each block's chain and log likelihood."""
        return

    def _move_regions(self) -> None:
        labels, atoms, chain = self._labels, self._atoms, self._chain
        n_regions = labels.shape[1]
        sizes = self._sizes(labels)
        counts = np.arange(1, n_regions + 1)
        log_join = np.r_[-np.inf, np.log(counts) if self._by_size else 0 * counts]
        with np.errstate(invalid="ignore"):
            log_open = np.nan_to_num(np.diff(self._log_weight), nan=-np.inf, neginf=-np.inf)
        fresh = self._pick(self._alone_cdf)
        for region in range(n_regions):
            sizes[chain, labels[:, region]] -= 1
            score = self._table[region][atoms] + log_join[sizes]
            empty = sizes.argmin(axis=1)
            score[chain, empty] = self._log_alone[region] + log_open[(sizes > 0).sum(axis=1)]
            atoms[chain, empty] = fresh[:, region]
            score -= score.max(axis=1, keepdims=True)
            labels[:, region] = self._pick(np.exp(score).cumsum(axis=1))
            sizes[chain, labels[:, region]] += 1
        # Close the gaps that emptied blocks left.
        self._atoms = np.take_along_axis(atoms, np.argsort(sizes == 0, kind="stable"), axis=1)
        self._labels = np.take_along_axis(np.cumsum(sizes > 0, axis=1) - 1, labels, axis=1)

    def _jump(self, old_fit: Array) -> Array:
        """Add, remove or replace an atom; ``old_fit`` and the result come from `_placements`."""
        rng, chain = self._rng, self._chain
        blocks = self._labels.max(axis=1) + 1
        change = rng.integers(-1, 2, len(chain))
        slot = np.where(change == 1, blocks, rng.integers(blocks))
        new = self._pick(np.broadcast_to(self._proposal_cdf, self._log_mass.shape))
        points = np.stack([new, self._atoms[chain, slot]])
        gained, lost = self._log_mass[chain, points] - self._log_proposal[points]
        log_ratio = np.where(change >= 0, gained, 0.0) - np.where(change <= 0, lost, 0.0)
        atoms = self._atoms.copy()
        atoms[chain, slot] = np.where(change >= 0, new, atoms[chain, blocks - 1])
        proposed = np.maximum(blocks + change, 1)

        cdf, log_fit = self._placements(atoms, proposed)
        labels = self._pick(cdf)
        sizes = self._sizes(labels)
        log_ratio += log_fit - old_fit
        log_ratio += self._log_ordered_prior(proposed, sizes)
        log_ratio -= self._log_ordered_prior(blocks, self._sizes(self._labels))
        every_atom_used = (sizes > 0).sum(axis=1) == blocks + change
        accept = every_atom_used & (np.maximum(blocks, proposed) <= self._most_jumping)
        accept &= -rng.exponential(size=len(chain)) < log_ratio
        self._labels[accept], self._atoms[accept] = labels[accept], atoms[accept]
        return np.where(accept, log_fit, old_fit)

    def _placements(self, atoms: Array, blocks: Array) -> tuple[Array, Array]:
        """Each region's distribution over the atoms, and the likelihood summed over placements."""
        width = min(blocks.max(), self._most_jumping)
        score = self._table.T[atoms[:, :width]]
        score[np.arange(width) >= blocks[:, None]] = -np.inf
        top = score.max(axis=1, keepdims=True)
        cdf = np.exp(score - top).cumsum(axis=1)
        return cdf.transpose(0, 2, 1), (np.log(cdf[:, -1]) + top[:, 0]).sum(axis=1)

    def _log_ordered_prior(self, blocks: Array, sizes: Array) -> Array:
        """The log prior of a partition whose blocks are in one given order."""
        log_prior = self._log_weight[blocks] - special.gammaln(blocks + 1)
        if self._by_size:
            log_prior = log_prior + special.gammaln(np.maximum(sizes, 1)).sum(axis=1)
        return log_prior
