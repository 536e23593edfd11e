"""The figures that are read from each posterior, many posteriors at a time."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bayes_mrct.analyses.prior_sensitivity.grid import Variant
from bayes_mrct.analyses.prior_sensitivity.posteriors import Posteriors, Solved
from bayes_mrct.arrays import Array
from bayes_mrct.fitting.summaries import benefit_columns
from bayes_mrct.numerics import normalise
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.posterior import Effects, EffectScale, Mixture, measures

#: Each figure by name, with the analysis as its first axis. Those that belong to the effects have
#: a second axis: the overall effect, and then each region.
Summaries = dict[str, Array]
#: Mixtures are stacked until their covariances hold this many numbers.
_STACK = 500_000
_OVERALL = {"estimate", "lower", "upper", "mean", "sd"}
_OVERALL |= {"prob_benefit", "prob_noninferior", "prob_equivalent"}


@dataclass(frozen=True)
class Summariser:
    """What is to be read. ``leading`` are the partitions whose probabilities are followed.

    With an extension cohort, ``main`` reads variants in the main cohort, for the overall effect.
    """

    scale: EffectScale
    shares: Array
    threshold: float
    retention: float
    leading: Array
    main: Callable[[Sequence[Variant]], Summaries] | None = None

    def read(
        self,
        posteriors: Posteriors,
        variants: Sequence[Variant],
        advance: Callable[[int], None] = lambda steps: None,
    ) -> Summaries:
        """Solve and read the variants. Those that differ only in the margin share a posterior."""
        places: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for place, v in enumerate(variants):
            places[v.effect, v.partitions, id(v.others), v.intervals].append(place)
        groups, found = list(places.values()), {}
        waiting: list[tuple[list[int], Solved]] = []

        def flush() -> None:
            margins = list(dict.fromkeys(variants[i].margin for rows, _ in waiting for i in rows))
            asked = [any(variants[i].margin is not None for i in rows) for rows, _ in waiting]
            common, by_margin = self.figures([solved for _, solved in waiting], margins, asked)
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
        if self.main is not None:
            main = self.main([replace(variant, margin=None) for variant in variants])
            for name in found.keys() & _OVERALL:
                found[name][:, 0] = main[name][:, 0]
        return found

    def figures(
        self,
        solved: Sequence[Solved],
        margins: Sequence[float | None],
        asked: Sequence[bool] = (True,),
    ) -> tuple[Summaries, Summaries]:
        """Read one posterior, or a stack of mixtures; the second part has the margins first.

        ``asked`` marks the posteriors that are wanted at a margin at all.
        """
        labels, n_regions, size = solved[0].posterior.labels, len(self.shares), len(solved)
        singles = [each.posterior.effects for each in solved]
        effects = singles[0] if size == 1 else _stacked(singles)
        probability = normalise(np.stack([each.posterior.log_weight for each in solved]))

        def rows(values: Array, overall: bool = True) -> Array:
            values = values.reshape(size, -1)
            return values if overall else np.column_stack([np.full(size, np.nan), values])

        marginals = effects.project(measures.overall_and_regions(self.shares))
        mean, (lower, upper) = marginals.mean(), self.scale.report(marginals.interval())
        by_effect = {"estimate": self.scale.report(mean), "lower": lower, "upper": upper}
        by_effect |= {"mean": mean, "sd": marginals.sd(), **benefit_columns(marginals, self.scale)}
        common = {name: rows(values) for name, values in by_effect.items()}
        kept = measures.retention(effects, self.shares, self.retention, self.scale.null)
        blocks = labels.max(axis=1) + 1
        common |= {
            "retention": rows(kept, overall=False),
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
            "local": np.stack([rows(each, overall=False) for each in near]),
            "all_pairs": every,
            "global": measures.global_consistency(close, labels, probability, self.threshold),
        }
        by_margin = {}
        for name, values in at_margins.items():
            by_margin[name] = np.full((len(margins), *values.shape[1:]), np.nan)
            by_margin[name][stated] = values
        return common, by_margin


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
