"""The logistic model, for single patients or for counts."""

import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, linear_predictor, new_model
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
    observed = {"observed": events.astype(int), "dims": "row"}
    with new_model(coords, row=len(events)) as model:
        log_odds = linear_predictor(labels, design, priors)
        if total.max() == 1:
            pm.Bernoulli("events", logit_p=log_odds, **observed)
        else:
            pm.Binomial("events", total.astype(int), logit_p=log_odds, **observed)
    return model
