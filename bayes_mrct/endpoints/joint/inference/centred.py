"""The centred prior on the joint model's hazard ratios; see :mod:`bayes_mrct.inference.centred`.

The marker's effects and the association are summarised under the working prior. It puts the hazard
ratios close to their final places, and those parameters depend on them only weakly.
"""

from dataclasses import replace

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.inference.modes import Mode, find_mode
from bayes_mrct.endpoints.joint.inference.pairs import Pairs, solve_separate
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood
from bayes_mrct.inference.centred import Recentred, working_prior
from bayes_mrct.numerics import pick
from bayes_mrct.posterior import Mixture
from bayes_mrct.priors import Centred, Normal


def under_prior(model: JointLikelihood, effect: Normal) -> JointLikelihood:
    """The model with another prior of the log hazard ratios."""
    hazard = replace(model.priors.hazard, effect=effect)
    return replace(model, priors=replace(model.priors, hazard=hazard))


def working_model(model: JointLikelihood, prior: Centred) -> tuple[JointLikelihood, Mode]:
    """The model under the working prior, and its mode with separate effects."""
    wide = prior.wide
    places = model.layout.effect
    mode = solve_separate(under_prior(model, wide))
    covariance = mode.covariance[np.ix_(places, places)]
    working = working_prior(mode.point[places], covariance, wide, prior)
    # A sparse region's tail comes from the larger spreads, so its check must see those.
    model = under_prior(model, replace(working, sd=working.sd * np.exp(prior.log_sd)))
    return model, find_mode(model, mode.ties, mode.point)


def recentre(model: JointLikelihood, pairs: Pairs, prior: Centred) -> tuple[Pairs, Recentred]:
    """The pairs with their marginal likelihoods under the centred prior, and their effects."""
    count = pairs.log_evidence.size
    labels = pairs.labels_of(np.arange(count))[1]
    mixture = Mixture(np.ones(count), labels, pairs.effect_mean, pairs.effect_covariance)
    moved = Recentred(mixture, model.priors.hazard.effect._centre, prior)
    log_ratio = moved.log_ratio.reshape(pairs.log_evidence.shape)
    return replace(pairs, log_evidence=pairs.log_evidence + log_ratio), moved


def redrawn(
    model: JointLikelihood,
    mode: Mode,
    points: Array,
    moved: Recentred,
    pair: Array | int,
    rng: np.random.Generator,
) -> Array:
    """A pair's draws with effects from the centred prior; the rest follow by regression."""
    size = len(points)
    places = model.layout.effect
    rows = np.full(size, pair)
    nodes = pick(moved.spread_weights[rows], rng.random(size))
    mixture = moved.components(rows, nodes, np.ones(size))[0]
    normals = rng.standard_normal((size, len(places), 1))
    change = mixture.mean + (mixture.square_root() @ normals)[..., 0] - points[:, places]
    leads = np.unique(mixture.labels[0], return_index=True)[1]
    cross = mode.covariance[places[leads]]
    points = points + change[:, leads] @ np.linalg.solve(cross[:, places[leads]], cross)
    return points[:, mode.ties.argmax(axis=0)[mode.ties.argmax(axis=1)]]
