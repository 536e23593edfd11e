"""The regions' weights in the true overall effect of simulated trials."""

from contextlib import suppress

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError, InputError
from bayes_mrct.fitting.analysis import Analysis
from bayes_mrct.fitting.weights import normalised, stated_values
from bayes_mrct.inference.average import DEFAULT_SEED, Weights
from bayes_mrct.simulation.generators.base import Trials

#: Weights by information are the mean of so many trials' own.
_PILOT_TRIALS = 50


def overall_shares(trials: Trials, weights: Weights) -> Array:
    """Weights that sum to one. They depend on the design alone, and not on a study's seed."""
    if weights == "patients":
        return trials._shares
    if not isinstance(weights, str):
        return normalised(stated_values(trials._names, weights))
    each = []
    for replicate in range(_PILOT_TRIALS):
        trial, endpoint = trials.draw(DEFAULT_SEED, replicate)
        analysis = Analysis.of(trial, trials._without_marker(endpoint), weights=weights)
        with suppress(InputError, ConvergenceError):
            each.append(analysis.model.description.shares)
    if not each:
        raise InputError(
            f"None of {_PILOT_TRIALS} simulated trials can be fitted, so the regions' information "
            "is not known. Check the generator's sizes and rates."
        )
    return np.mean(each, axis=0)
