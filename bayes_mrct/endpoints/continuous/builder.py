"""The normal linear model, with Bean's conjugate prior: prior SDs are in residual SDs."""

import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, linear_predictor, new_model
from bayes_mrct.likelihoods import Design, ParameterPriors


def build(
    coords: Coords, labels: Array, design: Design, priors: ParameterPriors, outcome: Array
) -> pm.Model:
    """The model under the partition ``labels``. Its observed variable is ``outcome``."""
    assert priors.precision is not None
    with new_model(coords, row=len(outcome)) as model:
        precision = pm.Gamma("precision", priors.precision.shape, priors.precision.rate)
        residual_sd = pm.Deterministic("residual_sd", precision**-0.5)
        mean = linear_predictor(labels, design, priors, unit=residual_sd)
        pm.Normal("outcome", mean, residual_sd, observed=outcome, dims="row")
    return model


def build_with_variances(
    coords: Coords,
    labels: Array,
    design: Design,
    priors: ParameterPriors,
    outcome: Array,
    variances: Array,
) -> pm.Model:
    """The same with known variances, as ``(region, arm)``. Priors are in the outcome's units."""
    with new_model(coords, row=len(outcome)) as model:
        mean = linear_predictor(labels, design, priors)
        sd = variances.ravel()[design.cell] ** 0.5
        pm.Normal("outcome", mean, sd, observed=outcome, dims="row")
    return model
