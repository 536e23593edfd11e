"""Between the joint model's vector of parameters and the variables that a fit reports."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood, Layout
from bayes_mrct.inference.average import Variables


def name_points(model: JointLikelihood, points: Array) -> Variables:
    """Rows of the vector as named variables; a hazard is the control arm's."""
    layout = model.layout
    variables = {name: points[:, places] for name, places in _unchanged(layout).items()}
    to_control = (model.priors.hazard.anchor * variables["effect"])[..., None]
    variables["baseline_hazard"] = np.exp(points[:, layout.log_hazard] - to_control)
    variables["residual_sd"] = np.exp(-points[:, layout.log_precision[0]] / 2)
    spread = points[:, layout.random_precision]
    sd = variables["random_sd"] = np.exp(-spread[:, :2] / 2)
    if len(layout.association) == 2:
        explained = spread[:, 2] * sd[:, 0]
        sd[:, 1] = np.hypot(explained, sd[:, 1])
        variables["random_correlation"] = explained / sd[:, 1]
    return variables


def point_of(model: JointLikelihood, values: Variables) -> Array:
    """The inverse of :func:`name_points`, for one value of each variable."""
    layout = model.layout
    point = np.empty(model.layout.size)
    for name, places in _unchanged(layout).items():
        point[places] = values[name]
    to_anchor = (model.priors.hazard.anchor * values["effect"])[:, None]
    point[layout.log_hazard] = np.log(np.maximum(values["baseline_hazard"], 1e-300)) + to_anchor
    point[layout.log_precision] = -2 * np.log(values["residual_sd"])
    sd = values["random_sd"]
    point[layout.random_precision[0]] = -2 * np.log(sd[0])
    if len(sd) == 2:
        correlation = values["random_correlation"]
        point[layout.random_precision[1]] = -np.log(sd[1] ** 2 * (1 - correlation**2))
        point[layout.random_precision[2]] = correlation * sd[1] / sd[0]
    return point


def _unchanged(layout: Layout) -> dict[str, Array]:
    """The places of the variables that the vector holds as they are."""
    places = {
        "effect": layout.effect,
        "covariate_effect": layout.covariates,
        "association": layout.association,
        "marker_effect": layout.marker_effect,
        "marker_intercept": layout.marker_intercept,
        "marker_time_effect": layout.marker_time,
        "marker_covariate_effect": layout.marker_covariates,
    }
    return {name: own for name, own in places.items() if own.size}
