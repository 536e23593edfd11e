"""The model average of simulated trials, one at a time or in batches, as rows of numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError
from bayes_mrct.inference import Average
from bayes_mrct.inference.average import NO_REFIT
from bayes_mrct.inference.diagnostics import diagnose
from bayes_mrct.inference.normal import average_normal
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Likelihood
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.likelihoods.stacking import batches
from bayes_mrct.numerics import chunks
from bayes_mrct.partitions import PartitionPrior, count_partitions, list_partitions
from bayes_mrct.posterior import Effects, EffectScale, Marginals, Mixture, measures
from bayes_mrct.priors import Prior
from bayes_mrct.simulation.study import ConsistencyOptions
from bayes_mrct.simulation.tally import Rows

#: With more partitions than this, one trial fills the arrays well enough.
_MOST_BATCHED_PARTITIONS = 5000


@dataclass(frozen=True)
class Estimands:
    """The quantities that are read from each posterior. Its leading axes pass to the rows."""

    shares: Array
    scale: EffectScale
    truth: Array
    consistency: ConsistencyOptions | None

    def of_marginals(self, marginals: Marginals) -> Rows:
        """Given the overall effect and then each region's."""
        return {
            "estimate": marginals.mean(),
            "prob_benefit": self.scale.claim.probability(marginals),
            "prob_below_truth": marginals.cdf(self.truth),
        }

    def of_average(self, average: Average) -> Rows:
        """Given an average over partitions."""
        effects, options = average.effects, self.consistency
        rows = self.of_marginals(effects.project(measures.overall_and_regions(self.shares)))
        rows |= self.of_joint(effects)
        if options is not None and options.margin is not None:
            rows["global_consistency"] = measures.global_consistency(
                rows["pairwise_consistency"], average.labels, average.probability, options.threshold
            )
            if options.local == "refit":
                if average.refit is None:
                    raise InputError(NO_REFIT)
                width = self.scale.width(options.margin)
                rows["local_consistency"] = average.refit().within(width)
        return rows

    def of_joint(self, effects: Effects) -> Rows:
        """The consistency measures that need only the regional effects' joint posterior."""
        options, shares = self.consistency, self.shares
        if options is None:
            return {}
        rows = {
            "retention": measures.retention(effects, shares, options.retention, self.scale.null)
        }
        if options.margin is not None:
            widths = np.array([self.scale.width(options.margin)])
            close = measures.pairwise(effects, len(shares), widths)
            rows["pairwise_consistency"] = close[0]
            if options.local == "joint":
                differences = measures.against_others(effects, shares)
                rows["local_consistency"] = differences.within(widths[0])
            if options.all_pairs:
                rows["all_pairs"] = np.empty(close.shape[1:-2])
                for at, one in _each_trial(effects):
                    rows["all_pairs"][at] = measures.all_pairs(one, widths, close[0][at][None])[0]
        return rows


def _each_trial(effects: Effects) -> Iterator[tuple[tuple[int, ...], Effects]]:
    if not isinstance(effects, Mixture):
        yield (), effects
        return
    shape = (*effects.weights.shape, effects.labels.shape[1])
    mean = np.broadcast_to(effects.mean, shape)
    covariance = np.broadcast_to(effects.covariance, (*shape, shape[-1]))
    for at in np.ndindex(shape[:-2]):
        yield at, Mixture(effects.weights[at], effects.labels, mean[at], covariance[at], effects.df)


@dataclass(frozen=True)
class PriorGroup:
    """Priors that differ only in how they weight the same partitions, and share one solution."""

    prior: Prior
    partition_priors: dict[str, PartitionPrior]

    @classmethod
    def among(cls, priors: Mapping[str, Prior], n_regions: int) -> list["PriorGroup"]:
        """Group the priors that can be batched: those with few partitions and no spread."""
        groups: list[PriorGroup] = []
        for name, prior in priors.items():
            count = count_partitions(n_regions, prior.partitions.max_blocks)
            if count <= _MOST_BATCHED_PARTITIONS and prior.spread is None:
                group = next((one for one in groups if one.admits(prior)), None)
                if group is None:
                    groups.append(group := cls(prior, {}))
                group.partition_priors[name] = prior.partitions
        return groups

    def admits(self, prior: Prior) -> bool:
        """Whether a prior belongs to the group."""
        own = self.prior.partitions
        same_blocks = prior.partitions.max_blocks == own.max_blocks
        return same_blocks and replace(prior, partitions=own) == self.prior

    def average(
        self, likelihoods: Sequence[Likelihood], estimands: Estimands
    ) -> Iterator[tuple[Array, Array, dict[str, Rows]]]:
        """Yield some trials' places, which of them failed the Laplace check, and their rows."""
        n_regions = likelihoods[0].n_regions
        labels = list_partitions(n_regions, self.prior.partitions.max_blocks)
        log_prior = np.stack(
            [one._log_probability(labels) for one in self.partition_priors.values()]
        )
        width = n_regions * (n_regions + (2 + likelihoods[0].n_shared) ** 2)
        size = next(chunks(len(likelihoods), 4 * len(labels) * width)).stop
        for places, likelihood in batches(likelihoods, size):
            solver = Solver(likelihood)
            inaccurate: Any = np.zeros(len(places), dtype=bool)
            if not isinstance(likelihood, Quadratic):
                inaccurate = diagnose(solver).failed_regions.any(axis=-1)
            solutions = solver.solve(labels)
            average = average_normal(
                solver, solutions, log_prior[:, None], estimands.shares, "", ""
            )
            rows = estimands.of_average(average)
            by_prior = {
                name: {key: values[place] for key, values in rows.items()}
                for place, name in enumerate(self.partition_priors)
            }
            yield places, inaccurate, by_prior
