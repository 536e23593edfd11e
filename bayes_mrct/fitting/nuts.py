"""``method="nuts"``: the posterior under each leading model comes from its PyMC builder.

The models' probabilities stay those of the fast route, as does the posterior under the many models
that carry too little weight to sample. So nothing is left out of the average.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.base import Candidate, Model
from bayes_mrct.errors import ApproximationWarning, MrctWarning, listing
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.nuts import CHAINS, Mixing, convergence
from bayes_mrct.inference.standard_nuts import Run, sample_model
from bayes_mrct.posterior import Draws, Marginals

#: Models are sampled in order until they hold this share, are this many, or are this improbable.
_SHARE, _MOST_MODELS, _LEAST_PROBABILITY = 0.95, 20, 0.005
#: A warning is due if the sampled models hold less than this.
_LEAST_SHARE = 0.8
#: Each chain is long enough for its diagnostics, however little its model weighs.
_LEAST_DRAWS = 400


@dataclass(frozen=True)
class Sampled:
    """A candidate's draws, under the names that a fit reports, and how well they mixed."""

    candidate: Candidate
    draws: Variables
    mixing: Mixing

    def matches(self, draws: Variables) -> Array:
        """Which of the fast route's draws are from this model: labels are the whole numbers."""
        labels = [name for name, values in self.draws.items() if values.dtype.kind in "iu"]
        same = [draws[name] == self.draws[name][0] for name in labels]
        return np.column_stack(same).all(axis=1)


def sample_candidate(
    model: Model, candidate: Candidate, draws: int, seed: int, progress: bool | None, label: str
) -> tuple[Sampled, Run]:
    """Build one candidate's PyMC model, and sample it."""
    built = model.pymc_model(candidate.labels, **candidate.options)
    run = sample_model(built, draws=draws, seed=seed, progress=progress, label=label)
    reported = model.reported(candidate, run.draws) | {"diverging": run.draws["diverging"]}
    free = {"point": run.points, "effect": reported["effect"], "diverging": reported["diverging"]}
    return Sampled(candidate, reported, Mixing.of(free, ["point", "effect"])), run


def average_by_nuts(model: Model, average: Average, settings: Settings) -> Average:
    """Replace the fast route's posterior by NUTS draws, for the models that carry the weight."""
    assert average.sample is not None
    rng = np.random.default_rng([settings.seed, 3])
    leading, parts = _leading(model.candidates(average)), []
    for place, candidate in enumerate(leading, start=1):
        wanted = max(_LEAST_DRAWS, math.ceil(1.25 * candidate.probability * settings.draws))
        draws, seed = min(wanted, settings.draws), int(rng.integers(2**63))
        label = f"NUTS on model {place} of {len(leading)}"
        parts.append(sample_candidate(model, candidate, draws, seed, settings.progress, label)[0])
    share = min(sum(candidate.probability for candidate in leading), 1.0)

    fast = average.sample(CHAINS * settings.draws, rng)
    others = ~np.any([part.matches(fast) for part in parts], axis=0)
    pieces = [(part.candidate.probability, part.draws) for part in parts]
    if others.any():
        pieces.append((1 - share, {name: values[others] for name, values in fast.items()}))
    sizes = np.array([len(draws["effect"]) for _, draws in pieces])
    weights = np.repeat([weight for weight, _ in pieces] / sizes, sizes)
    weights /= weights.sum()

    def joined(name: str) -> Array:
        return np.concatenate([draws[name] for _, draws in pieces])

    effects = Draws(weights, joined("block"), joined("effect"))
    shared = average.shared
    if model.description.covariates:
        shared = Marginals(weights, joined("covariate_effect").T)
    worst = _worst(parts)
    models = [
        {"name": part.candidate.name, "probability": part.candidate.probability}
        | {"draws": len(part.draws["effect"]), **asdict(part.mixing)}
        for part in parts
    ]
    diagnostics = {
        "nuts": {"share": share, **asdict(worst), "models": models},
        "regions": _by_region(parts, effects, average),
    }
    return replace(
        average,
        effects=effects,
        shared=shared,
        method="nuts",
        account=_account(len(parts), share, worst, average),
        diagnostics=average.diagnostics | diagnostics,
        notes=(*average.notes, *_notes(parts, share)),
        sample=partial(_sample, average, parts),
    )


def _leading(candidates: Sequence[Candidate]) -> list[Candidate]:
    leading = [candidates[0]]
    for candidate in candidates[1:_MOST_MODELS]:
        enough = sum(one.probability for one in leading) >= _SHARE
        if enough or candidate.probability < _LEAST_PROBABILITY:
            break
        leading.append(candidate)
    return leading


def _worst(parts: Sequence[Sampled]) -> Mixing:
    return Mixing(
        max(part.mixing.r_hat for part in parts),
        min(part.mixing.ess for part in parts),
        sum(part.mixing.divergences for part in parts),
    )


def _sample(
    average: Average, parts: Sequence[Sampled], size: int, rng: np.random.Generator
) -> Variables:
    """Take the fast route's sequence of models, and give each its own chain's next NUTS draw."""
    assert average.sample is not None
    fast = average.sample(size, rng)
    mixed = {name: values.copy() for name, values in fast.items() if name in parts[0].draws}
    mixed["diverging"] = np.zeros(size, dtype=bool)
    chain = np.arange(size) * CHAINS // size
    for part in parts:
        rows, length = np.flatnonzero(part.matches(fast)), len(part.draws["effect"]) // CHAINS
        turn = np.arange(len(rows)) - np.searchsorted(chain[rows], chain[rows])
        for name, values in mixed.items():
            values[rows] = part.draws[name][chain[rows] * length + turn % length]
    return mixed


def _by_region(parts: Sequence[Sampled], effects: Draws, average: Average) -> dict[str, Any]:
    """Each region's worst R-hat, and the error and effective size of its averaged mean."""
    figures = [convergence(part.draws["effect"]) for part in parts]
    r_hat = np.max([one["r_hat"] for one in figures], axis=0)
    weights = np.array([part.candidate.probability for part in parts])
    variance = weights**2 @ np.array([one["mcse"] for one in figures]) ** 2
    rest = slice(sum(len(part.draws["effect"]) for part in parts), None)
    if len(effects.weights[rest]):
        variance += (effects.weights[rest] ** 2).sum() * effects.values[rest].var(axis=0)
    if earlier := average.diagnostics.get("regions"):
        r_hat = np.maximum(r_hat, earlier.get("r_hat", 0.0))
        variance += np.square(earlier.get("mcse", 0.0))
    ess = effects.project(np.eye(len(r_hat))).sd() ** 2 / variance
    return {"r_hat": r_hat.tolist(), "ess": ess.tolist(), "mcse": np.sqrt(variance).tolist()}


def _account(count: int, share: float, worst: Mixing, average: Average) -> str:
    models = "the leading model, which holds" if count == 1 else f"{count} models, which hold"
    rest = ", and the posterior under the other models," if share < 1 - 1e-9 else ""
    return (
        f"NUTS sampled {models} {share:.1%} of the probability, with {CHAINS} chains each "
        f"({worst}). The probabilities{rest} come from the fast route: {average.account}"
    )


def _notes(parts: Sequence[Sampled], share: float) -> list[MrctWarning]:
    notes: list[MrctWarning] = []
    if poor := [part for part in parts if part.mixing.is_poor]:
        names = listing((part.candidate.name for part in poor), most=2)
        notes += _worst(poor).notes(names)
    if share < _LEAST_SHARE:
        notes.append(
            ApproximationWarning(
                f"The probability is spread over many partitions, and those that NUTS sampled hold "
                f"only {share:.1%} of it. The rest of this result comes from the fast route, which "
                "verify() can check."
            )
        )
    return notes
