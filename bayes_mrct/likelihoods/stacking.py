"""Many trials' likelihoods as one, with the trials along a leading axis."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods import Expansion, Likelihood
from bayes_mrct.likelihoods.events import Events
from bayes_mrct.likelihoods.hazards import Hazards
from bayes_mrct.likelihoods.quadratic import Quadratic


def batches(likelihoods: Sequence[Likelihood], size: int) -> Iterator[tuple[Array, Likelihood]]:
    """Stack one generator's likelihoods, up to ``size`` at a time; yield their places too."""
    # Where cuts tie, a trial has fewer intervals than the others.
    layouts = np.array([one.shapes.size if isinstance(one, Hazards) else 0 for one in likelihoods])
    for layout in np.unique(layouts):
        alike = np.flatnonzero(layouts == layout)
        for places in np.array_split(alike, -(-len(alike) // size)):
            yield places, stack([likelihoods[place] for place in places.tolist()])


def stack(likelihoods: Sequence[Any]) -> Likelihood:
    """Join likelihoods of the same regions, arms and sizes. Arrays become ``(trial, 1, ...)``."""
    first = likelihoods[0]
    # Default priors are scaled by each trial's own data.
    changes: dict[str, Any] = _fields(likelihoods, ["effect_mean", "effect_sd"], axes=1)
    if first.local_sd is not None:
        changes |= _fields(likelihoods, ["local_mean", "local_sd"], axes=1)
    if isinstance(first, Quadratic):
        assert first.noise is not None
        origins, noises = [one.origin for one in likelihoods], [one.noise for one in likelihoods]
        changes["origin"] = Expansion(**_fields(origins, ["value", "gradient", "curvature"]))
        changes["noise"] = replace(first.noise, rate=_fields(noises, ["rate"])["rate"])
        if first.n_shared:
            changes |= _fields(likelihoods, ["shared_mean", "shared_sd"])
    elif isinstance(first, Hazards):
        changes |= _fields(likelihoods, ["shapes", "score", "constant", "log_exposure"])
        changes |= _fields(likelihoods, ["log_rate"], axes=2)
    else:
        assert isinstance(first, Events) and not first.n_shared
        changes |= _fields(likelihoods, ["events", "size", "constant"])
    return replace(first, **changes)


def stack_priors(priors: Sequence[Any]) -> Any:
    """Priors of one kind as one, whose numbers are ``(trial, 1, 1)`` wherever they differ."""
    joined = copy.copy(priors[0])
    for name in (part.name for part in fields(joined)):
        if len({getattr(one, name) for one in priors}) > 1:
            object.__setattr__(joined, name, _fields(priors, [name], axes=1)[name])
    return joined


def _fields(holders: Sequence[Any], names: Sequence[str], axes: int = 0) -> dict[str, Array]:
    """Each named field of all the holders, with ``axes`` more of length one after the models'."""
    return {
        name: np.expand_dims([getattr(one, name) for one in holders], tuple(range(1, 2 + axes)))
        for name in names
    }
