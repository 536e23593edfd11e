"""Priors over partitions."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arguments import check_choice, check_integer, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError
from bayes_mrct.partitions.labels import stirling_numbers

_TYPES = ("uniform", "power", "exponential", "block-count", "dirichlet-process")


@dataclass(frozen=True)
class PartitionPrior:
    """The prior probability of each way in which regions could share an effect.

    The power and exponential priors are from Bean (2022, chapters 3 and 4). The Dirichlet process
    prior over partitions is from Antoniak (1974).

    Parameters
    ----------
    type
        With D blocks, a partition's weight is 1 (``"uniform"``), ``D ** alpha`` (``"power"``) or
        ``exp(alpha * D)`` (``"exponential"``). ``"block-count"`` makes every D equally likely, but
        it borrows heavily: among four to seven regions it passes one without any effect about half
        the time, and among dozens it hardly lets one stand apart.
        ``"dirichlet-process"`` favours a few large blocks and some small ones.
    alpha
        For ``"power"`` and ``"exponential"``; 0 if not given. Below 0, regions borrow more.
    concentration
        For ``"dirichlet-process"``; 1 if not given. Smaller values borrow more.
    max_blocks
        Rule out partitions with more blocks than this.

    Examples
    --------
    The prior probability of one, two, three and four distinct effects among four regions:

    >>> print(PartitionPrior("power", alpha=-2).block_count_probabilities(4).round(2))
    [0.29 0.5  0.19 0.02]
    """

    type: str = "uniform"
    alpha: float | None = None
    concentration: float | None = None
    max_blocks: int | None = None

    def __post_init__(self) -> None:
        check_choice("The partition prior's type", self.type, _TYPES)
        if self.alpha is not None:
            object.__setattr__(self, "alpha", check_number("alpha", self.alpha, -1000, 1000))
            if self.type not in ("power", "exponential"):
                raise InputError(
                    f"alpha has no effect on the {self.type!r} partition prior. "
                    "Remove it, or set type to 'power' or 'exponential'."
                )
        if self.concentration is not None:
            concentration = check_number("concentration", self.concentration, above=0)
            object.__setattr__(self, "concentration", concentration)
            if not self._favours_large_blocks:
                raise InputError(
                    f"concentration has no effect on the {self.type!r} partition prior. "
                    "Remove it, or set type to 'dirichlet-process'."
                )
        if self.max_blocks is not None:
            object.__setattr__(self, "max_blocks", check_integer("max_blocks", self.max_blocks, 1))

    def __str__(self) -> str:
        parts = [self.type]
        if self.type in ("power", "exponential"):
            parts.append(f"alpha {self.alpha or 0:g}")
        if self._favours_large_blocks:
            parts.append(f"concentration {self.concentration or 1:g}")
        if self.max_blocks is not None:
            parts.append(f"at most {self.max_blocks} block{'s' * (self.max_blocks > 1)}")
        return ", ".join(parts)

    @property
    def _favours_large_blocks(self) -> bool:
        """Whether each block of n regions carries a further factor (n - 1)!."""
        return self.type == "dirichlet-process"

    def block_count_probabilities(self, n_regions: int) -> Array:
        """Return the prior probabilities of 1, 2, ... ``n_regions`` blocks, as an array."""
        return np.exp(self._log_weights(n_regions) + self._log_multiplicities(n_regions))

    def _log_weights(self, n_regions: int) -> Array:
        """The log probability of one partition with 1, 2, ... blocks, block sizes aside."""
        blocks = np.arange(1.0, n_regions + 1)
        multiplicities = self._log_multiplicities(n_regions)
        weights = {
            "uniform": 0 * blocks,
            "power": (self.alpha or 0) * np.log(blocks),
            "exponential": (self.alpha or 0) * blocks,
            "block-count": -multiplicities,
            "dirichlet-process": math.log(self.concentration or 1) * blocks,
        }[self.type]
        weights[self.max_blocks or n_regions :] = -np.inf
        return weights - np.logaddexp.reduce(weights + multiplicities)

    def _log_probability(self, labels: Array) -> Array:
        """The log prior probability of each row of canonical labels."""
        log_prior = self._log_weights(labels.shape[-1])[labels.max(axis=-1)]
        if self._favours_large_blocks:
            for block in range(labels.max() + 1):
                size = (labels == block).sum(axis=-1)
                log_prior = log_prior + special.gammaln(np.maximum(size, 1))
        return log_prior

    def _log_multiplicities(self, n_regions: int) -> Array:
        counts = stirling_numbers(n_regions, first_kind=self._favours_large_blocks)
        return np.array([math.log(count) for count in counts])
