"""Statistics of each region and arm, in the data and in replicates of the trial."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayes_mrct.arrays import Array
from bayes_mrct.inference import Variables
from bayes_mrct.model.records import OutcomeDistribution
from bayes_mrct.numerics import chunks

_LEAST_REPLICATES = 200
_MOST_REPLICATES = 1000
_VALUES = 5_000_000


@dataclass(frozen=True)
class ArmStatistic:
    """``observed`` is ``(region, arm)``, and NaN for an empty arm; ``replicates`` add the draw."""

    name: str
    observed: Array
    replicates: Array


def outcome_statistics(
    outcome: OutcomeDistribution, draws: Variables, rng: np.random.Generator
) -> list[ArmStatistic]:
    """From simulated patients: the outcome's level and, where it has one, its spread or timing."""
    design = outcome.design
    rows = np.arange(len(outcome.observed))
    count = int(np.clip(_VALUES // len(rows), _LEAST_REPLICATES, _MOST_REPLICATES))
    picked = rng.permutation(len(draws["effect"]))[:count]
    shape = len(rows), 2 * design.n_regions
    adding = sparse.csr_array((np.ones(len(rows)), (rows, design.cell)), shape)

    def mean(values: Array, size: Array | None = None) -> Array:
        totals = design.totals(size).ravel()
        return (values @ adding) / np.where(totals > 0, totals, np.nan)

    def statistics(values: Array, event: Array | None) -> dict[str, Array]:
        if outcome.censoring is not None and event is not None:
            middle = np.median(outcome.observed[outcome.censoring.event])
            early = f"Share with an event by time {middle:.3g}"
            return {early: mean(event & (values <= middle)), "Share with an event": mean(event)}
        if outcome.levels:
            ends = {0: outcome.levels[0], len(outcome.levels) - 1: outcome.levels[-1]}
            return {f"Share at level {name}": mean(values == code) for code, name in ends.items()}
        by_name = {outcome.statistic: mean(values, outcome.size)}
        if outcome.has_shape and outcome.is_count:
            by_name["Share with no event"] = mean(values == 0)
        elif outcome.has_shape:
            by_name["SD"] = np.sqrt(
                mean((values - by_name[outcome.statistic][:, design.cell]) ** 2)
            )
        return by_name

    pieces = []
    censoring = outcome.censoring
    for part in chunks(len(picked), 4 * len(rows)):
        values = outcome.simulate({key: x[picked[part]] for key, x in draws.items()}, rows, rng)
        pieces.append(statistics(*(censoring.apply(values, rows) if censoring else (values, None))))
    observed = statistics(outcome.observed[None], censoring.event[None] if censoring else None)
    return [
        ArmStatistic(
            name,
            values.reshape(-1, 2),
            np.concatenate([piece[name] for piece in pieces]).reshape(len(picked), -1, 2),
        )
        for name, values in observed.items()
    ]


def replicate_arm_estimates(
    estimate: Array, se: Array, effect: Array, rng: np.random.Generator
) -> Array:
    """Replicates of the arms' normal estimates, ``(region, arm)``, for a model of their difference.

    Given the effect, both arms estimate the control arm's level, which has a flat prior.
    """
    weight = se**-2.0
    shift = effect[..., None] * [0, 1]
    total = weight.sum(axis=-1)
    level = rng.normal((weight * (estimate - shift)).sum(axis=-1) / total, total**-0.5)
    return rng.normal(level[..., None] + shift, se)
