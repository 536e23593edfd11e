"""The partition sampler set beside full enumeration, on nine regions."""

import numpy as np

from bayes_mrct.inference.engine import average_sampled
from bayes_mrct.inference.solver import Solver
from bayes_mrct.posterior.measures import sharing
from tests import trials

PRIORS = {
    "uniform": {},
    "power": {"type": "power", "alpha": -3},
    "exponential": {"type": "exponential", "alpha": 1, "max_blocks": 3},
    "block-count": {"type": "block-count"},
    "dirichlet-process": {"type": "dirichlet-process", "concentration": 0.5},
}


def errors(kind, prior, covariates=()):
    """Errors of the means, sharing probabilities and log Bayes factor, in stated errors."""
    sizes, effects = (20, 30, 40, 60, 80, 100, 120, 150, 200), [0.5] * 3 + [0] * 3 + [-0.6] * 3
    data = trials.frame(kind, sizes, effects, slopes=(0.2, 0.2))
    endpoint = trials.endpoint(kind, covariates=covariates)
    state = trials.quiet_fit(trials.trial(data), endpoint, {"partitions": PRIORS[prior]})._state
    listed = state.average
    sampled = average_sampled(
        Solver(state.model.likelihood),
        state.prior.partitions,
        state.shares,
        state.settings,
        state.description.regions,
    )
    means = [average.effects.project(np.eye(9)).mean() for average in (listed, sampled)]
    shared = [sharing(average.labels, average.probability) for average in (listed, sampled)]
    return (
        np.abs((means[0] - means[1]) / sampled.diagnostics["regions"]["mcse"]).max(),
        np.abs(shared[0] - shared[1]).max() / sampled.diagnostics["sharing_mcse"],
        # The listed route's own Laplace approximation is good to a few hundredths.
        abs(sampled.diagnostics["log_bayes_factor"] - state.common_effect[2])
        / (sampled.diagnostics["log_bayes_factor_mcse"] + 0.02),
    )
