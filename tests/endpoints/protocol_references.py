"""Published results of protocols' own analyses. Each function gives ours, and then the printed."""

import numpy as np
import pandas as pd

import bayes_mrct as mrct
from tests import trials
from tests.support import public_data


def primary(trial, endpoint):
    fit = trials.quiet_fit(trial, endpoint, method="laplace", draws=100)
    comparison = mrct.compare(trial, endpoint, methods=["primary"], fit=fit)
    return comparison.to_dict()["primary"]["overall"]


def cox():
    trial = mrct.Trial(public_data("sas/whas500.csv"), "GENDER", "AFB", control=1)
    found = primary(trial, mrct.Survival("LENFOL", "FSTAT", baseline="cox", ties="breslow"))
    return [found["mean"], found["sd"]], [-0.53899, 0.16544]


def restricted_means():
    trial = mrct.Trial(public_data("sas/lung_cancer.csv"), "sex", "trt01pn", control=1)
    endpoint = mrct.RestrictedMean("time", censored="cnsr", horizon=350)
    means = trials.quiet_fit(trial, endpoint, draws=100).tables["restricted_means"]["estimate"][:2]
    assert np.isclose(primary(trial, endpoint)["mean"], means[1] - means[0])
    return list(means), [248.2156, 272.9520]


def negative_binomial():
    # The trial has no regions, and the protocol's model has no term for them.
    data = pd.read_csv(public_data("sas/polyps.csv")).assign(region=lambda x: x.index < 10)
    endpoint = mrct.Count("number", dispersion="negative-binomial", covariates=["age"])
    return [primary(mrct.Trial(data, "region", "treat", "placebo"), endpoint)["mean"]], [-1.3681]


#: The function, the source, and half a unit of the last printed digit.
PUBLISHED = {
    "Cox model, Breslow's ties": (cox, "CAMIS, on whas500: -0.53899 (SE 0.16544)", 5e-6),
    "Restricted means": (restricted_means, "CAMIS, on lung_cancer: 248.2156 and 272.9520", 5e-5),
    "Negative binomial": (negative_binomial, "CAMIS, on polyps: -1.3681", 5e-5),
}
