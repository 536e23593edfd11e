"""The proportional odds model."""

import numpy as np
import pymc as pm

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, linear_predictor, new_model, normal_terms
from bayes_mrct.endpoints.ordinal.likelihood import OrdinalPriors
from bayes_mrct.likelihoods import Design


def build(
    coords: Coords, labels: Array, design: Design, priors: OrdinalPriors, level: Array
) -> pm.Model:
    """The model under the partition ``labels``. Its observed variable is ``level``, from 0 up."""
    with new_model(coords, row=len(level), gap=len(priors.gaps)) as model:
        log_odds = linear_predictor(labels, design, priors)
        gaps = pm.math.exp(normal_terms("log_gap", priors.gaps, 1.0, "gap"))
        cuts = pm.Deterministic("cut_point", (priors.cut_matrix * gaps).sum(axis=1), dims="cut")
        observed = level.astype(np.int64)
        pm.OrderedLogistic("level", log_odds, cuts, compute_p=False, observed=observed, dims="row")
    return model
