"""Trials for the calibration study: Cox, restricted means, correlated estimates and imputations.

Each function returns a trial, its endpoint and prior, and the true partition, effects and slopes.
"""

import numpy as np
import pandas as pd
from scipy import optimize, special

import bayes_mrct as mrct
from tests import trials

COPIES = 10


def draw_effects(labels, rng, mean, sd):
    prior = {"effect": mrct.Normal(mean, sd), "partitions": {"type": "dirichlet-process"}}
    return rng.normal(mean, sd, len(labels))[labels], prior


def correlated(case, labels, rng):
    (effects, prior), names = draw_effects(labels, rng, 0.2, 1.5), list("ABCD")
    root = rng.normal(size=(4, 6)) / np.sqrt(case.sizes)[:, None]
    table = pd.DataFrame(root @ root.T, columns=names).assign(region=names, n=case.sizes)
    table["y"] = effects + root @ rng.normal(size=6)
    endpoint = mrct.Estimates("difference", "y", covariance=names, size="n", better="lower")
    return mrct.Trial(table, "region"), endpoint, prior, (labels, effects, None)


def censored(data, latent, rng):
    end = rng.uniform(0.5, 2.0, len(data))
    return trials.trial(data.assign(y=(latent < end).astype(int), time=np.minimum(latent, end)))


def cox(case, labels, rng):
    """Each of two strata in each region has a Weibull baseline of its own."""
    (effects, prior), data = draw_effects(labels, rng, 0.2, 1.5), trials.patients(case.sizes, rng)
    slopes, data["stage"] = rng.normal(0, 0.7, 2) * case.covariates, np.arange(len(data)) // 2 % 2
    linear = effects[data["code"]] * data["arm"] + data[["age", "smoker"]] @ slopes
    shape, scale = rng.lognormal(0, 0.5, (2, len(labels), 2))[:, data["code"], data["stage"]]
    latent = scale * rng.exponential(np.exp(-linear)) ** (1 / shape)
    covariates, prior["covariate"] = ["age", "smoker"] * case.covariates, mrct.Normal(0, 0.7)
    endpoint = mrct.Survival("time", "y", baseline="cox", strata="stage", covariates=covariates)
    return censored(data, latent, rng), endpoint, prior, (labels, effects, slopes)


def restricted_mean(case, labels, rng):
    """Smoking doubles a constant hazard, and age does nothing. The horizon is 1."""
    (effects, prior), data = draw_effects(labels, rng, 0.02, 0.06), trials.patients(case.sizes, rng)

    def gap(hazard, effect):
        treated, control = special.exprel(-np.outer([hazard, 0.8], [1, 2])).mean(axis=1)
        return treated - control - effect

    treated = np.array([optimize.brentq(gap, 1e-6, 50, args=(effect,)) for effect in effects])
    hazard = np.where(data["arm"], treated[data["code"]], 0.8) * (1 + data["smoker"])
    covariates = ["smoker", "age"] * case.covariates
    endpoint = mrct.RestrictedMean("time", "y", horizon=1, covariates=covariates)
    trial = censored(data, rng.exponential(1 / hazard), rng)
    return trial, endpoint, prior, (labels, effects, [np.nan, 0.0])


def imputed(case, labels, rng):
    """Outcomes are missing at random given age, and imputed by a Bayesian linear regression."""
    (effects, prior), data = draw_effects(labels, rng, 0.2, 0.3), trials.patients(case.sizes, rng)
    y = rng.normal(effects[data["code"]] * data["arm"] + 0.5 * data["age"])
    seen = (rng.random(len(y)) < special.expit(1.2 + data["age"] * data["arm"])).to_numpy()
    x = np.column_stack([np.eye(2 * len(labels))[2 * data["code"] + data["arm"]], data["age"]])
    estimate, squares = np.linalg.lstsq(x[seen], y[seen])[:2]
    covariance, copies = np.linalg.inv(x[seen].T @ x[seen]), []
    for number in range(1, COPIES + 1):
        variance = squares[0] / rng.chisquare(seen.sum() - x.shape[1])
        drawn = rng.normal(
            x @ rng.multivariate_normal(estimate, variance * covariance), variance**0.5
        )
        copies.append(data.assign(copy=number, y=np.where(seen, y, drawn)))
    trial = trials.trial(pd.concat(copies), imputation="copy")
    return trial, trials.endpoint("continuous", covariates=["age"]), prior, (labels, effects, None)


KINDS = {
    "correlated estimates": correlated,
    "cox": cox,
    "restricted-mean": restricted_mean,
    "imputed": imputed,
}
