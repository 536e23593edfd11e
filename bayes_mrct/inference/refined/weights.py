"""Importance weights: their diagnostics, and the correction they give to each partition."""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ApproximationWarning, listing
from bayes_mrct.inference.average import Variables
from bayes_mrct.numerics import resample

_PARETO_LIMIT = 0.7
#: The largest Monte Carlo error, in posterior SDs, that passes without a warning.
_ERROR_LIMIT = 0.04
#: A partition's own weights are pooled with this many average ones, to steady rare partitions.
_STEADYING_DRAWS = 5


@dataclass(frozen=True)
class WeightCheck:
    """The effective sample size, Pareto k, and each effect's Monte Carlo error and posterior SD."""

    draws: int
    ess: float
    pareto_k: float | None
    error: Array
    sd: Array

    @classmethod
    def of(cls, weights: Array, effect: Array) -> "WeightCheck":
        """Check normalised weights."""
        squares = (effect - weights @ effect) ** 2
        pareto_k = None
        # If no weight is much larger than the rest, there is no tail to fit.
        if weights.max() * len(weights) > 3:
            from arviz_stats.base import array_stats

            with np.errstate(all="ignore"):
                fitted = array_stats.pareto_khat(
                    weights[None] / weights.max(), r_eff=1, tail="right"
                )
            pareto_k = float(np.nan_to_num(fitted, nan=99.0, posinf=99.0))
        error = np.sqrt(weights**2 @ squares)
        sd = np.sqrt(weights @ squares)
        return cls(len(weights), float(1 / (weights @ weights)), pareto_k, error, sd)

    def __str__(self) -> str:
        tail = "nearly equal weights" if self.pareto_k is None else f"Pareto k {self.pareto_k:.2f}"
        return f"{self.draws:,} draws, effective size {self.ess:,.0f}, {tail}"

    def to_dict(self) -> dict[str, float | None]:
        """The entries for a fit's diagnostics."""
        return {
            "importance_draws": self.draws,
            "importance_ess": self.ess,
            "pareto_k": self.pareto_k,
        }

    def warnings(self, regions: tuple[str, ...], suspect: Array) -> list[ApproximationWarning]:
        """Name the regions with a large error and, if Pareto k is high, the ``suspect`` ones."""
        poor = self.error > _ERROR_LIMIT * self.sd
        if self.pareto_k is not None and self.pareto_k > _PARETO_LIMIT:
            poor |= suspect if suspect.any() else ~suspect
        if not poor.any():
            return []
        names = listing(np.array(regions)[poor], most=100)
        text = (
            f"Importance sampling failed its check for {names} ({self}). Compare with "
            "method='nuts'. Use fewer covariates or narrower priors on them, or pool the smallest "
            "regions."
        )
        return [ApproximationWarning(text)]


def log_mean(log_values: Array) -> float:
    """The log of the mean of values that are given as logs."""
    return float(np.logaddexp.reduce(log_values) - np.log(len(log_values)))


def log_mean_weights(log_weights: Array, partition: Array, n_partitions: int) -> Array:
    """The log of each partition's mean weight, which corrects its marginal likelihood."""
    # Centred on the median, since one far-off partition may have huge weights of no consequence.
    centre = np.median(log_weights)
    weights = np.exp(np.minimum(log_weights - centre, 600.0))
    typical = np.minimum(weights, 100.0).mean()
    sums = np.bincount(partition, weights, n_partitions) + _STEADYING_DRAWS * typical
    counts = np.bincount(partition, minlength=n_partitions) + _STEADYING_DRAWS
    return centre + np.log(sums / counts)


def equal_draws(
    draws: Variables, weights: Array, shuffle: bool, size: int, rng: np.random.Generator
) -> Variables:
    """Resample weighted draws; unshuffled, they keep the order of their chains."""
    rows = resample(weights, size, rng.random())
    rows = rng.permutation(rows) if shuffle else rows
    return {name: values[rows] for name, values in draws.items()}
