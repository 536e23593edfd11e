"""A tiny trial's posterior by sums over plain grids, with none of the package's code."""

import functools

import numpy as np
from scipy import special, stats

import bayes_mrct as mrct
from tests import trials

PARTITIONS = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1], [0, 1, 2]])


def tiny_trial(kind):
    """Twenty patients; the first region's treated arm has no event, nor has any smoker."""
    data = trials.frame(kind, sizes=(4, 6, 10), effects=(0, 0, 0), seed=3, intercept=0.2)
    data.loc[((data["code"] == 0) & (data["arm"] == 1)) | (data["smoker"] == 1), "y"] = 0
    prior = {"effect": mrct.Normal(0, 2), "covariate": mrct.Normal(0, 1.5)}
    options = {"covariates": ["smoker"], "center": False}
    if kind == "survival":
        prior["baseline_hazard"], options["intervals"] = mrct.Gamma(1, 1), 1
    else:
        prior["intercept"] = mrct.Normal(0, 1)
    if kind == "negative-binomial":
        prior["dispersion"] = mrct.Normal(-1, 1)
    return data, trials.endpoint(kind, **options), prior


def _nodes(low, high, count, density):
    nodes = np.linspace(low, high, count)
    return nodes, density(nodes) * (nodes[1] - nodes[0])


def _density(kind, y, time, linear, inverse_dispersion):
    mean = time * np.exp(linear)
    if kind == "binary":
        return stats.bernoulli.pmf(y, special.expit(linear))
    if kind == "survival":
        return np.exp(y * linear - mean)
    if kind == "poisson":
        return stats.poisson.pmf(y, mean)
    return stats.nbinom.pmf(y, inverse_dispersion, inverse_dispersion / (inverse_dispersion + mean))


@functools.cache
def posterior(kind):
    """Each partition's log evidence, and the mean and SD of the effects and the coefficient."""
    effect, effect_mass = _nodes(-10, 8, 61, stats.norm(0, 2).pdf)
    slope, slope_mass = _nodes(-8, 4, 25, stats.norm(0, 1.5).pdf)
    base, base_mass = _nodes(-4.5, 4.5, 37, stats.norm.pdf)
    if kind == "survival":  # The log of a unit exponential
        base, base_mass = _nodes(-10, 3, 53, stats.gumbel_l.pdf)
    dispersion, dispersion_mass = np.zeros(1), np.ones(1)
    if kind == "negative-binomial":
        dispersion, dispersion_mass = _nodes(-5, 4, 13, stats.norm(-1, 1).pdf)
    log_k, b, e, a = np.ix_(dispersion, slope, effect, base)

    regions = np.ones((3, len(dispersion), len(slope), len(effect), len(base)))
    for row in tiny_trial(kind)[0].itertuples():
        linear = a + (e if row.arm else 0) + (b if row.smoker else 0)
        regions[row.code] *= _density(kind, row.y, row.time, linear, np.exp(-log_k))
    regions = regions @ base_mass

    evidence, moments = [], []
    for labels in PARTITIONS:
        blocks = [regions[labels == d].prod(axis=0) * effect_mass for d in range(labels.max() + 1)]
        weight = np.prod([x.sum(-1) for x in blocks], axis=0) * np.outer(
            dispersion_mass, slope_mass
        )
        evidence.append(weight.sum())
        given = [
            [*(blocks[d] @ effect**k / blocks[d].sum(-1) for d in labels), slope**k] for k in (1, 2)
        ]
        moments.append([[(weight * x).sum() for x in row] for row in given])
    mean, square = np.sum(moments, axis=0) / sum(evidence)
    return np.log(evidence), mean, np.sqrt(square - mean**2)


def differences(kind, method="auto"):
    """The largest errors of a fit: in log evidence, and in means and SDs as a share of the SD."""
    data, endpoint, prior = tiny_trial(kind)
    evidence, mean, sd = posterior(kind)
    fit = trials.quiet_fit(trials.trial(data), endpoint, prior, method=method)
    tables = [fit.summary(scale="model").iloc[1:], fit.covariate_effects(scale="model")]
    ours = np.vstack([table[["mean", "sd"]] for table in tables])
    errors = np.abs(ours - np.column_stack([mean, sd])) / sd[:, None]
    return np.abs(fit._state.average.log_evidence - evidence).max(), errors.max(), fit
