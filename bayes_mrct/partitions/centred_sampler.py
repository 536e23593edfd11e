"""Markov chains over partitions, where the prior of the blocks' effects is itself uncertain."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import normalise
from bayes_mrct.partitions.prior import PartitionPrior
from bayes_mrct.partitions.sampler import PartitionChains

_SWEEPS_PER_SETTING = 5


def log_integrals(log_likelihood: Array, mass: Array) -> Array:
    """Each row's log marginal likelihood under each row of prior masses."""
    top = log_likelihood.max(axis=1, keepdims=True)
    return top + np.log(np.exp(np.maximum(log_likelihood - top, -350.0)) @ mass.T)


class CentredChains(PartitionChains):
    """Each chain also holds a setting of the prior, which it draws with the atoms summed out.

    Parameters
    ----------
    mass
        The prior mass of each point under each setting: ``(setting, point)``.
    log_setting
        Each setting's log prior mass.
    """

    def __init__(
        self,
        log_likelihood: Array,
        mass: Array,
        log_setting: Array,
        prior: PartitionPrior,
        n_chains: int,
        rng: np.random.Generator,
    ) -> None:
        self._mass, self._log_setting, self._sweeps = mass, log_setting, 0
        apart = normalise(log_integrals(log_likelihood, mass).sum(axis=0) + log_setting)
        super().__init__(log_likelihood, np.log(apart @ mass), prior, n_chains, rng)

    def _revise_prior(self, chain: Array, blocks: Array) -> None:
        if self._sweeps % _SWEEPS_PER_SETTING == 0:
            firsts = np.searchsorted(chain, self._chain)
            fit = np.add.reduceat(log_integrals(blocks, self._mass), firsts)
            mass = self._mass[self._pick(np.cumsum(normalise(fit + self._log_setting), axis=1))]
            self._log_mass = np.log(mass)
            alone = np.exp(np.maximum(self._table, -350.0)) * mass[:, None]
            self._alone_cdf = np.cumsum(alone, axis=2)
            self._log_alone = np.log(self._alone_cdf[..., -1]).T
        self._sweeps += 1
