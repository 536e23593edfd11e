"""Binomial counts, whose regions share an odds ratio, a risk difference or a risk ratio."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, Tensor, linear_predictor, new_model, regional_effects
from bayes_mrct.endpoints.binary.likelihood import EDGE, EDGE_SD, LAST
from bayes_mrct.likelihoods import Design, ParameterPriors


def build(
    coords: Coords,
    labels: Array,
    design: Design,
    priors: ParameterPriors,
    events: Array,
    total: Array,
) -> pm.Model:
    """The model under the partition ``labels``. Its observed variable is ``events``."""
    with new_model(coords, row=len(events)) as model:
        observe_events(linear_predictor(labels, design, priors), events, total)
    return model


def observe_events(log_odds: Tensor, events: Array, total: Array) -> None:
    """Add the observed variable ``events``, given each row's log odds."""
    observed = {"observed": events.astype(int), "dims": "row"}
    if total.max() == 1:
        pm.Bernoulli("events", logit_p=log_odds, **observed)
    else:
        pm.Binomial("events", total.astype(int), logit_p=log_odds, **observed)


def build_risks(
    coords: Coords,
    labels: Array,
    design: Design,
    priors: ParameterPriors,
    events: Array,
    total: Array,
    ratio: bool,
) -> pm.Model:
    """The model in which regions share a risk difference or ratio. It observes ``events``.

    ``anchored_intercept`` is the mean of a region's two log odds. With the effect it gives their
    difference, by the formula in :mod:`bayes_mrct.endpoints.binary.likelihood`.
    """
    with new_model(coords, row=len(events)) as model:
        effect = regional_effects(labels, priors.effect)
        assert priors.intercept is not None
        middle = pm.Normal(
            "anchored_intercept", priors.intercept.mean, priors.intercept.sd, dims="region"
        )
        if ratio:
            t = effect / 2
            g = pt.exp(middle)
        else:
            t = pt.arctanh(pt.clip(effect, -LAST, LAST))
            g = pt.cosh(middle)
            beyond = pt.maximum(pt.abs(effect) - EDGE, 0.0) / EDGE_SD
            pm.Potential("possible_difference", -0.5 * (beyond**2).sum())
        contrast = 2 * (t + pt.arcsinh(g * pt.sinh(t)))
        contrast = pm.Deterministic("log_odds_ratio", contrast, dims="region")
        intercept = pm.Deterministic("intercept", middle - priors.anchor * contrast, dims="region")
        region = design.region.astype(np.int64)
        log_odds = intercept[region] + contrast[region] * design.treated.astype(float)
        observe_events(log_odds, events, total)
    return model
