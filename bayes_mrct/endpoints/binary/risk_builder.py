"""The binomial model in which regions share a risk difference or a risk ratio."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, new_model, regional_effects
from bayes_mrct.endpoints.binary.builder import observe_events
from bayes_mrct.endpoints.binary.likelihood import EDGE, EDGE_SD, LAST
from bayes_mrct.likelihoods import Design, ParameterPriors


def build(
    coords: Coords,
    labels: Array,
    design: Design,
    priors: ParameterPriors,
    events: Array,
    total: Array,
    ratio: bool,
) -> pm.Model:
    """The model under the partition ``labels``. Its observed variable is ``events``.

    ``anchored_intercept`` is the mean of a region's two log odds. With the effect it gives their
    difference, by the formula in :mod:`bayes_mrct.endpoints.binary.likelihood`.
    """
    with new_model(coords, row=len(events)) as model:
        effect = regional_effects(labels, priors.effect)
        assert priors.intercept is not None
        mean, sd = priors.intercept.mean, priors.intercept.sd
        middle = pm.Normal("anchored_intercept", mean, sd, dims="region")
        if ratio:
            t, g = effect / 2, pt.exp(middle)
        else:
            t, g = pt.arctanh(pt.clip(effect, -LAST, LAST)), pt.cosh(middle)
            beyond = pt.maximum(pt.abs(effect) - EDGE, 0.0) / EDGE_SD
            pm.Potential("possible_difference", -0.5 * (beyond**2).sum())
        contrast = 2 * (t + pt.arcsinh(g * pt.sinh(t)))
        contrast = pm.Deterministic("log_odds_ratio", contrast, dims="region")
        intercept = pm.Deterministic("intercept", middle - priors.anchor * contrast, dims="region")
        region = design.region.astype(np.int64)
        log_odds = intercept[region] + contrast[region] * design.treated.astype(float)
        observe_events(log_odds, events, total)
    return model
