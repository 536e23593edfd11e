"""Bean's hierarchical model of appendix A.1.2, random intercepts and all, without the package.

The package's model has fixed intercepts. This shows how much of a difference that explains. It
works on the ten arm means, takes the residual SD as known, and sums over a grid of the other two.
"""

import numpy as np
from scipy import special

VARIANCE, EFFECT = 0.205**2 / 150.8, 0.034
TREATED, REGION = np.tile([0.0, 1.0], 5), np.repeat(np.eye(5), 2, axis=0)
DESIGN = np.column_stack([np.ones(10), TREATED, REGION, REGION * TREATED[:, None]])
#: The overall effect, and then each region's.
CONTRASTS = np.column_stack([np.zeros(6), np.ones(6), np.zeros((6, 5)), np.eye(6, 5, -1)])


def node(intercept_sd, effect_sd):
    """The log weight and the quadratic form of the evidence; the effects' means and SDs."""
    prior = 1 / np.r_[1e4, 1e4, [intercept_sd**2] * 5, [effect_sd**2] * 5]
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / VARIANCE + np.diag(prior))
    solver = covariance @ DESIGN.T / VARIANCE
    # Both SDs have uniform priors, and the intercepts' grid is geometric.
    weight = np.log(intercept_sd) + (np.linalg.slogdet(covariance)[1] + np.log(prior).sum()) / 2
    sd = np.sqrt(np.diag(CONTRASTS @ covariance @ CONTRASTS.T))
    return weight, (np.eye(10) - DESIGN @ solver).ravel() / VARIANCE, CONTRASTS @ solver, sd


def with_random_intercepts(nulls, replicates=10_000):
    """The figures of a row of Table A.8, in its order; NaN where there is no such region."""
    grid = [(a, b) for a in np.geomspace(2e-4, 0.5, 16) for b in (np.arange(8) + 0.5) / 800]
    weight, form, solver, sd = map(np.array, zip(*(node(*sds) for sds in grid), strict=True))
    truth = EFFECT * (np.arange(5) >= nulls)
    noise = np.random.default_rng(1).standard_normal((replicates, 10)) * np.sqrt(VARIANCE)
    means = noise + np.repeat(truth, 2) * TREATED
    squares = (means[:, :, None] * means[:, None]).reshape(replicates, -1)
    weights = special.softmax(weight - squares @ form.T / 2, axis=1)[..., None]
    effects = (means @ solver.reshape(-1, 10).T).reshape(replicates, -1, 6)
    rejects = ((weights * special.ndtr(effects / sd)).sum(axis=1) > 0.975).mean(axis=0)
    mse = (((weights * effects).sum(axis=1)[:, 1:] - truth) ** 2).mean(axis=0) / (2 * VARIANCE)
    groups = [x[group] for x in (rejects[1:], mse) for group in (truth > 0, truth == 0)]
    return [rejects[0], *(group.mean() if len(group) else np.nan for group in groups)]
