"""The regions' weights in the overall effect."""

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
        values = _stated(model.description, weights)
    if not values.any():
        raise InputError("No region has any weight in the overall effect. Choose other weights.")
    # A region without weight keeps a trace of it, so that the mean of any others is defined.
    values = np.maximum(values / values.sum(), NO_WEIGHT)
    return with_shares(model, tuple((values / values.sum()).tolist()))


def with_shares(model: Model, shares: tuple[float, ...]) -> Model:
    """The model with weights that sum to one."""
    return replace(model, description=replace(model.description, shares=shares))


def basis(weights: Weights, description: Description) -> str:
    """What the regions are weighted by, in words."""
    if not isinstance(weights, str):
        return "the stated weights"
    by_patients = weights == "patients" and description.sizes is not None
    main = " in the main cohort" * (description.extension is not None)
    return ("their numbers of patients" if by_patients else "their information") + main


def _stated(description: Description, weights: dict[str, float]) -> Array:
    regions = description.regions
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
