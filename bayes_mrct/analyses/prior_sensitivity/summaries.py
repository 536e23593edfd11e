"""The figures that are read from each posterior, many posteriors at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bayes_mrct.analyses.prior_sensitivity.grid import Variant
from bayes_mrct.analyses.prior_sensitivity.posteriors import Posteriors, Solved
from bayes_mrct.arrays import Array
from bayes_mrct.fitting.summaries import benefit_columns
from bayes_mrct.numerics import normalise
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.posterior import Effects, EffectScale, Marginals, Mixture, TrialEffects, measures

#: Each figure by name, with the analysis as its first axis. Those that belong to the effects have
#: a second axis: the overall effect, and then each region.
Summaries = dict[str, Array]
#: Mixtures are stacked until their covariances hold this many numbers.
_STACK = 500_000


@dataclass(frozen=True)
class Summariser:
    """What is to be read. ``leading`` are the partitions whose probabilities are followed."""

    scale: EffectScale
    shares: Array
    threshold: float
    retention: float
    leading: Array

    def read(
        self,
        posteriors: Posteriors,
        variants: Sequence[Variant],
        advance: Callable[[int], None] = lambda steps: None,
    ) -> Summaries:
        """Solve and read the variants. Those that differ only in the margin share a posterior."""
        places: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for place, v in enumerate(variants):
            key = (v.effect, v.partitions, id(v.others), v.intervals, v.main and v.main.effect)
            places[key].append(place)
        groups, found = list(places.values()), {}
        waiting: list[tuple[list[int], Solved]] = []

        def flush() -> None:
            margins = list(dict.fromkeys(variants[i].margin for rows, _ in waiting for i in rows))
            asked = [any(variants[i].margin is not None for i in rows) for rows, _ in waiting]
            overall = posteriors.overall_effects([variants[rows[0]] for rows, _ in waiting])
            each = [solved for _, solved in waiting]
            common, by_margin = self.figures(each, margins, asked, overall)
            pairs = [(i, k) for k, (rows, _) in enumerate(waiting) for i in rows]
            rows, source = np.array(pairs).T
            which = [margins.index(variants[i].margin) for i in rows]
            parts = {name: values[source] for name, values in common.items()}
            parts |= {name: values[which, source] for name, values in by_margin.items()}
            for name, values in parts.items():
                if name not in found:
                    found[name] = np.full((len(variants), *values.shape[1:]), np.nan, values.dtype)
                found[name][rows] = values
            advance(len(rows))
            waiting.clear()

        for index, solved in posteriors.solve([variants[rows[0]] for rows in groups]):
            if waiting and not _stackable(waiting[0][1], solved, len(waiting)):
                flush()
            waiting.append((groups[index], solved))
        flush()
        return found

    def figures(
        self,
        solved: Sequence[Solved],
        margins: Sequence[float | None],
        asked: Sequence[bool] = (True,),
        overall: Sequence[Marginals] | None = None,
    ) -> tuple[Summaries, Summaries]:
        """Read one posterior, or a stack of mixtures; the second part has the margins first.

        ``asked`` marks the posteriors that are wanted at a margin at all. ``overall`` has their
        overall effects, if those come from another analysis.
        """
        labels, n_regions, size = solved[0].posterior.labels, len(self.shares), len(solved)
        singles = [each.posterior.effects for each in solved]
        effects = singles[0] if size == 1 else _stacked(singles)
        probability = normalise(np.stack([each.posterior.log_weight for each in solved]))

        trials = [TrialEffects(effects, self.shares)]
        if overall is not None:
            pairs = zip(singles, overall, strict=True)
            trials = [TrialEffects(regions, self.shares, whole) for regions, whole in pairs]
        parts = [self._of_effects(trial) for trial in trials]
        common = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
        blocks = labels.max(axis=1) + 1
        common |= {
            "prior_common": np.array([_prior_common(s.partitions, n_regions) for s in solved]),
            "prob_common": probability @ (blocks == 1),
            "expected_blocks": probability @ blocks,
            "route": np.array([each.route for each in solved], dtype=object),
        }
        if len(self.leading):
            common["prob_partition"] = probability @ (labels[:, None] == self.leading).all(axis=2)

        stated = [place for place, margin in enumerate(margins) if margin is not None]
        if not stated:
            return common, {}
        widths = np.array([self.scale.width(margin) for margin in margins if margin is not None])
        close = measures.pairwise(effects, n_regions, widths).reshape(-1, size, *[n_regions] * 2)
        differences = measures.against_others(effects, self.shares)
        near = measures.within(differences, widths)
        every = np.full((len(widths), size), np.nan)
        for k in np.flatnonzero(asked):
            every[:, k] = measures.all_pairs(singles[k], widths, close[:, k])
        at_margins = {
            "local": np.stack([_by_region(each.reshape(size, -1)) for each in near]),
            "all_pairs": every,
            "global": measures.global_consistency(close, labels, probability, self.threshold),
        }
        by_margin = {}
        for name, values in at_margins.items():
            by_margin[name] = np.full((len(margins), *values.shape[1:]), np.nan)
            by_margin[name][stated] = values
        return common, by_margin

    def _of_effects(self, trial: TrialEffects) -> Summaries:
        """The figures of the overall effect and of each region, for one posterior or a stack."""
        marginals = trial.marginals
        mean = marginals.mean()
        lower, upper = self.scale.report(marginals.interval())
        figures = {"estimate": self.scale.report(mean), "lower": lower, "upper": upper}
        figures |= {"mean": mean, "sd": marginals.sd(), **benefit_columns(marginals, self.scale)}
        kept = np.atleast_2d(trial.retention(self.retention, self.scale.null))
        return figures | {"retention": _by_region(kept)}


def _by_region(values: Array) -> Array:
    """Figures of the regions alone, after an empty column for the overall effect."""
    return np.column_stack([np.full(len(values), np.nan), values])


def _stackable(first: Solved, other: Solved, waiting: int) -> bool:
    a, b = first.posterior, other.posterior
    return (
        isinstance(a.effects, Mixture)
        and isinstance(b.effects, Mixture)
        and a.labels is a.effects.labels is b.labels is b.effects.labels
        and a.effects.df == b.effects.df
        and (waiting + 1) * a.effects.covariance.size <= _STACK
    )


def _stacked(mixtures: Sequence[Any]) -> Effects:
    weights, mean, covariance = (
        np.stack([getattr(each, name) for each in mixtures])
        for name in ("weights", "mean", "covariance")
    )
    return Mixture(weights, mixtures[0].labels, mean, covariance, mixtures[0].df)


@lru_cache(maxsize=256)
def _prior_common(prior: PartitionPrior, n_regions: int) -> float:
    return float(prior.block_count_probabilities(n_regions)[0])
