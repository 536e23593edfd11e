"""Whether the joint Laplace approximation holds; see :mod:`bayes_mrct.inference.diagnostics`."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.frailty import MOST_VARIANCE
from bayes_mrct.endpoints.joint.inference.modes import Mode, scaled_inverse, shares_of, tied
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood
from bayes_mrct.inference.diagnostics import LaplaceDiagnostics, departure


def diagnose_joint(model: JointLikelihood, separate: Mode, leading: Mode) -> LaplaceDiagnostics:
    """Test each region's effect standing alone, and the shared parameters in the leading pair."""
    with np.errstate(all="ignore"):
        effect = _effect_departures(model, separate)
        return LaplaceDiagnostics(effect, shared=_shared_departure(model, leading))


def _effect_departures(model: JointLikelihood, separate: Mode) -> Array:
    """Move each log hazard ratio by two SDs, with its region's hazards integrated out."""
    layout = model.layout
    ones = np.ones(model.layout.size)
    curvature = (separate.likelihood + model.prior(separate.anchor, ones)).curvature
    departures = []
    for data, places, effect, hazards in zip(
        model.regions, layout.regions, layout.effect, layout.log_hazard, strict=True
    ):
        own = np.r_[effect, hazards]
        covariance = scaled_inverse(curvature[own[:, None], own])[0]
        heights = []
        for side in (0, -2, 2):
            point = separate.point.copy()
            point[own] += side * covariance[0] / np.sqrt(covariance[0, 0])
            likelihood = data.expand(point[places])
            prior = model.prior(point, ones)
            last = slice(-len(hazards), None)
            gradient = likelihood.gradient[last] + prior.gradient[hazards]
            local = likelihood.curvature[last, last] + prior.curvature[hazards[:, None], hazards]
            heights.append(likelihood.value + prior.value + _gain(gradient, local))
        departures.append(departure(heights[0], heights[1:]).max())
    return np.array(departures)


def _shared_departure(model: JointLikelihood, mode: Mode) -> float:
    """Move each association and covariate by two SDs, and let all other parameters follow."""
    layout = model.layout
    ties = mode.ties
    heights = []
    for data, places in zip(model.regions, layout.regions, strict=True):
        if data.random_effects(mode.point[places])[1].max() > MOST_VARIANCE:
            return np.inf
    for place in layout.shared:
        rest = ties[place] == 0
        direction = mode.covariance[place]
        for side in (-2, 2):
            point = mode.point + side * direction / direction[place] ** 0.5
            own = tied(model.expand(point) + model.prior(point, shares_of(ties)), ties)
            heights.append(own.value + _gain(own.gradient[rest], own.curvature[rest][:, rest]))
    return float(departure(mode.peak, heights).max())


def _gain(gradient: Array, curvature: Array) -> float:
    """The rise that Newton's step promises."""
    if not np.isfinite(curvature).all():
        return np.nan
    return float(gradient @ scaled_inverse(curvature)[0] @ gradient / 2)
