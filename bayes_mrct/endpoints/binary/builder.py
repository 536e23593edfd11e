"""The logistic model, for single patients or for counts."""

import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, Tensor, linear_predictor, new_model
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
