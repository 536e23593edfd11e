"""``method="nuts"``: the posterior under each leading model comes from its PyMC builder.

The models' probabilities stay those of the fast route, as does the posterior under the many models
that carry too little weight to sample. So nothing is left out of the average. Only where the fast
route is a Laplace approximation that failed its check does bridge sampling weight the models anew.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ApproximationWarning, MrctWarning, listing
from bayes_mrct.inference import Average, Settings, Variables
from bayes_mrct.inference.average import CHAINS
from bayes_mrct.inference.pymc_models.nuts import Mixing, convergence
from bayes_mrct.inference.pymc_models.standard_nuts import Run, sample_model
from bayes_mrct.model.candidates import Candidate
from bayes_mrct.model.contract import Model
from bayes_mrct.numerics import normalise, resample
from bayes_mrct.posterior import Draws, Marginals

#: Models are sampled in order until they hold this share, are this many, or are this improbable.
_SHARE, _MOST_MODELS, LEAST_PROBABILITY = 0.95, 20, 0.005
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
        return np.asarray(np.column_stack(same).all(axis=1))


def sample_candidate(
    model: Model, candidate: Candidate, draws: int, seed: int, progress: bool | None, label: str
) -> tuple[Sampled, Run]:
    """Build one candidate's PyMC model, and sample it."""
    built = model.pymc_model(candidate.labels, **candidate.options)
    run = sample_model(built, draws=draws, seed=seed, progress=progress, label=label)
    reported = model.averager.reported(candidate, run.draws) | {"diverging": run.draws["diverging"]}
    mixing = Mixing.of(reported | {"point": run.points}, ["effect"], nuisance=["point"])
    return Sampled(candidate, reported, mixing), run


def average_by_nuts(model: Model, average: Average, settings: Settings) -> Average:
    """Replace the fast route's posterior by NUTS draws, for the models that carry the weight."""
    rng = np.random.default_rng([settings.seed, 3])
    leading = _leading(model.averager.candidates(average))
    share = min(sum(candidate.probability for candidate in leading), 1.0)
    failed = [note for note in average.warnings if isinstance(note, ApproximationWarning)]
    # A candidate with options is more than a partition, and has no row of its own to weight.
    bridged = average.method == "laplace" and bool(failed) and not leading[0].options
    parts, bridges = [], []
    for place, candidate in enumerate(leading, start=1):
        wanted = max(_LEAST_DRAWS, math.ceil(1.25 * candidate.probability * settings.draws))
        draws = settings.draws if bridged else min(wanted, settings.draws)
        label, seed = f"NUTS on model {place} of {len(leading)}", int(rng.integers(2**63))
        part, run = sample_candidate(model, candidate, draws, seed, settings.progress, label)
        parts.append(part)
        bridges += [run.log_evidence(rng)] if bridged else []
    if bridged:
        average, parts = _reweighted(average, parts, np.array(bridges)[:, 0])

    assert average.sample is not None
    weights, pooled = _pooled(parts, average.sample(CHAINS * settings.draws, rng), share)
    effects, shared = Draws(weights, pooled["block"], pooled["effect"]), average.shared
    if model.description.covariates:
        shared = Marginals(weights, pooled["covariate_effect"].T)
    models = [
        {"name": part.candidate.name, "probability": part.candidate.probability}
        | {"draws": len(part.draws["effect"]), **asdict(part.mixing)}
        for part in parts
    ]
    diagnostics = {
        "nuts": {"share": share, **asdict(_worst(parts)), "models": models},
        "regions": _by_region(parts, effects, average),
    }
    mended = failed if bridged and share >= _SHARE else []
    return replace(
        average,
        effects=effects,
        shared=shared,
        method="nuts",
        account=f"{_account(parts, share, [error for _, error in bridges])} {average.account}",
        diagnostics=average.diagnostics | diagnostics,
        warnings=(
            *(note for note in average.warnings if note not in mended),
            *_warnings(parts, share),
        ),
        sample=partial(_sample, average, parts),
    )


def _reweighted(
    average: Average, parts: Sequence[Sampled], bridge: Array
) -> tuple[Average, list[Sampled]]:
    """Split the sampled partitions' probability by their bridge-sampled marginal likelihoods."""
    rows = [(average.labels == part.candidate.labels).all(axis=1).argmax() for part in parts]
    probability, log_evidence = average.probability.copy(), average.log_evidence.copy()
    log_prior = average.log_prior[rows]
    probability[rows] = probability[rows].sum() * normalise(bridge + log_prior)
    log_evidence += special.logsumexp(bridge + log_prior)
    log_evidence -= special.logsumexp(average.log_evidence[rows] + log_prior)
    log_evidence[rows] = bridge
    return replace(average, probability=probability, log_evidence=log_evidence), [
        replace(part, candidate=replace(part.candidate, probability=float(probability[row])))
        for part, row in zip(parts, rows, strict=True)
    ]


def _unsampled(parts: Sequence[Sampled], fast: Variables) -> Array:
    return ~np.any([part.matches(fast) for part in parts], axis=0)


def _pooled(parts: Sequence[Sampled], fast: Variables, share: float) -> tuple[Array, Variables]:
    """Every NUTS draw, then the fast route's draws from the other models; and their weights."""
    pieces = [(part.candidate.probability, part.draws) for part in parts]
    if (others := _unsampled(parts, fast)).any():
        pieces.append((1 - share, {name: values[others] for name, values in fast.items()}))
    sizes = np.array([len(draws["effect"]) for _, draws in pieces])
    weights = np.repeat([weight for weight, _ in pieces] / sizes, sizes)
    names = [name for name in ("block", "effect", "covariate_effect") if name in fast]
    joined: Variables = {
        name: np.concatenate([draws[name] for _, draws in pieces]) for name in names
    }
    return weights / weights.sum(), joined


def _leading(candidates: Sequence[Candidate]) -> list[Candidate]:
    leading = [candidates[0]]
    for candidate in candidates[1:_MOST_MODELS]:
        enough = sum(one.probability for one in leading) >= _SHARE
        if enough or candidate.probability < LEAST_PROBABILITY:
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
    """Draws in chain order: each that falls to a sampled model is its chain's next one there."""
    assert average.sample is not None
    fast = average.sample(size, rng)
    mixed = {name: values.copy() for name, values in fast.items() if name in parts[0].draws}
    mixed["diverging"] = np.zeros(size, dtype=bool)
    chain, open_rows = np.arange(size) * CHAINS // size, np.flatnonzero(~_unsampled(parts, fast))
    if not len(open_rows):
        return mixed
    weights = np.array([part.candidate.probability for part in parts])
    owner = rng.permutation(resample(weights, len(open_rows), rng.random()))
    for number, part in enumerate(parts):
        rows, length = open_rows[owner == number], len(part.draws["effect"]) // CHAINS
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


def _account(parts: Sequence[Sampled], share: float, bridge_errors: Sequence[float]) -> str:
    models = f"{len(parts)} models, which hold" if parts[1:] else "the leading model, which holds"
    weighting = "The weights, and any other models, come"
    if bridge_errors:
        error = max(bridge_errors)
        weighting = (
            "Bridge sampling weighted them (largest error in a log marginal likelihood "
            f"{error:.2g}). Any other models come"
        )
    return (
        f"NUTS sampled {models} {share:.1%} of the probability, with {CHAINS} chains each "
        f"({_worst(parts)}). {weighting} from the fast route:"
    )


def _warnings(parts: Sequence[Sampled], share: float) -> list[MrctWarning]:
    warnings: list[MrctWarning] = []
    if poor := [part for part in parts if part.mixing.is_poor]:
        names = listing((part.candidate.name for part in poor), most=2)
        warnings += _worst(poor).warnings(names)
    if share < _LEAST_SHARE:
        warnings.append(
            ApproximationWarning(
                f"The probability is spread over many partitions, and those that NUTS sampled hold "
                f"only {share:.1%} of it. The rest of this result comes from the fast route, which "
                "verify() can check."
            )
        )
    return warnings
