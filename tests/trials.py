"""Small simulated trials for tests, made without the package's own generators."""

import warnings

import numpy as np
import pandas as pd
from scipy import special

import bayes_mrct as mrct

KINDS = ("continuous", "binary", "poisson", "negative-binomial", "survival")
#: Further kinds, with the data of a binary outcome.
RISKS = ("risk_difference", "risk_ratio")


def patients(sizes, rng):
    """Regions, alternating arms, and a numeric and a binary covariate."""
    region = np.repeat(np.arange(len(sizes)), sizes)
    return pd.DataFrame(
        {
            "region": [f"R{code:02}" for code in region],
            "code": region,
            "arm": np.arange(len(region)) % 2,
            "age": rng.normal(size=len(region)),
            "smoker": rng.integers(2, size=len(region)),
        }
    )


def outcomes(kind, linear, rng, *, sd=1.0, dispersion=0.5, cuts=(-1.8, -0.6, 0.5)):
    """The columns `y` and `time` for a linear predictor; survival has a constant hazard."""
    time = rng.uniform(0.5, 1.5, len(linear))
    if kind == "continuous":
        y = rng.normal(linear, sd)
    elif kind in ("binary", *RISKS):
        y = rng.binomial(1, special.expit(linear))
    elif kind == "ordinal":
        y = np.digitize(rng.logistic(linear), cuts)
    elif kind == "survival":
        latent = rng.exponential(np.exp(-linear))
        y, time = (latent < time).astype(int), np.minimum(latent, time)
    else:
        frailty = 1 if kind == "poisson" else rng.gamma(1 / dispersion, dispersion, len(linear))
        y = rng.poisson(time * frailty * np.exp(linear))
    return {"y": y, "time": time}


def frame(kind, sizes=(300, 400, 500), effects=None, seed=0, intercept=-0.5, slopes=(0.3, -0.3)):
    rng = np.random.default_rng(seed)
    data = patients(sizes, rng)
    effects = np.linspace(-0.4, 0, len(sizes)) if effects is None else np.asarray(effects)
    linear = intercept + effects[data["code"]] * data["arm"] + data[["age", "smoker"]] @ slopes
    return data.assign(**outcomes(kind, linear.to_numpy(), rng))


def endpoint(kind, **options):
    options = {"better": "lower"} | options
    if kind == "continuous":
        return mrct.Continuous("y", **options)
    if kind == "binary":
        return mrct.Binary("y", **options)
    if kind in RISKS:
        return mrct.Binary("y", measure=kind, **options)
    if kind == "ordinal":
        return mrct.Ordinal("y", **options)
    if kind == "survival":
        return mrct.Survival("time", "y", **options)
    return mrct.Count("y", "time", dispersion=kind, **options)


def trial(data, **options):
    return mrct.Trial(data, **{"region": "region", "arm": "arm", "control": 0} | options)


def quiet_fit(*arguments, **options):
    """A fit whose warnings are left in `fit.warnings`, for the test to look at."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrct.MrctWarning)
        return mrct.fit(*arguments, **options)
