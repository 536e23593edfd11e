"""The regions' weights in the overall effect."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, listing, suggestion
from bayes_mrct.inference.average import Weights
from bayes_mrct.model.contract import Model
from bayes_mrct.model.records import NO_WEIGHT, Description


def weighted(model: Model, weights: Weights) -> Model:
    """The model with these weights. Every model starts with those of its patients."""
    if weights == "patients":
        return model
    if isinstance(weights, str):
        values = model.averager.information()
    else:
        values = stated_values(model.description.regions, weights)
        model = replace(model, has_stated_weights=True)
    return with_shares(model, tuple(normalised(values).tolist()))


def normalised(values: Array) -> Array:
    """Weights that sum to one."""
    if not values.any():
        raise InputError("No region has any weight in the overall effect. Choose other weights.")
    # A region without weight keeps a trace of it, so that the mean of any others is defined.
    values = np.maximum(values / values.sum(), NO_WEIGHT)
    return values / values.sum()


def with_shares(model: Model, shares: tuple[float, ...]) -> Model:
    """The model with weights that sum to one."""
    return replace(model, description=replace(model.description, shares=shares))


def basis(weights: Weights, description: Description) -> str:
    """What the regions are weighted by, in words."""
    if not isinstance(weights, str):
        return "the stated weights"
    by_patients = weights == "patients" and description.sizes is not None
    measure = "their numbers of patients" if by_patients else "their information"
    return measure + _cohort(description)


def without_weight(weights: Weights, description: Description) -> str:
    """The regions that have no weight and, unless it was stated so, why; empty if all have some."""
    by_reason: dict[str, list[str]] = {}
    for code, name in enumerate(description.regions):
        if description.shares[code] < 1000 * NO_WEIGHT:
            reason = _why_no_weight(description, code) if weights == "patients" else ""
            by_reason.setdefault(reason, []).append(name)
    return ", and ".join(f"no weight for {listing(x)}{why}" for why, x in by_reason.items())


def _why_no_weight(description: Description, code: int) -> str:
    lack = "one arm only"
    if description.extension is not None:
        if description.sizes is None:
            lack = "no comparison of the arms"
        elif description.sizes[code] == description.extension[code]:
            lack = "no patient"
    return f", which has {lack}{_cohort(description)}"


def _cohort(description: Description) -> str:
    return "" if description.extension is None else " in the main cohort"


def stated_values(regions: Sequence[str], weights: dict[str, float]) -> Array:
    """The stated weights in the regions' order. Every region must have one."""
    for name in weights:
        if name not in regions:
            raise InputError(
                f"weights refers to {name!r}, which is not a region. {suggestion(name, regions)}"
            )
    if absent := [name for name in regions if name not in weights]:
        raise InputError(
            f"weights has no value for {listing(absent)}. Give every region a weight; 0 leaves a "
            "region out of the overall effect."
        )
    return np.array([weights[name] for name in regions])
