"""Small trials for every builder, and the comparison of each with its fast path."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.inference.pymc_models.density import Graph, without_compiler
from bayes_mrct.likelihoods import Point
from bayes_mrct.model.endpoint import make_model
from bayes_mrct.numerics import LOG_2PI, normal_log_density
from tests.support import REFERENCE


@pytest.fixture(autouse=True, scope="module")
def uncompiled():
    """Compiling would take most of the tests' time, so their models run through NumPy."""
    with without_compiler():
        yield


def patients(size=240, seed=1):
    """Three regions, of unequal sizes and allocations, with an outcome of every kind."""
    rng = np.random.default_rng(seed)
    region = rng.choice(3, size, p=[0.2, 0.3, 0.5])
    arm = rng.random(size) < np.array([0.35, 0.5, 0.7])[region]
    age, smoker = rng.normal(60, 8, size), rng.choice(["no", "yes"], size)
    linear = 0.2 * region + arm * np.array([0.5, -0.5, -0.5])[region] + 0.03 * (age - 60)
    onset, leaving = rng.exponential(np.exp(-linear)), rng.uniform(0.5, 3, size)
    columns = {
        "region": np.array(["A", "B", "C"])[region],
        "arm": arm.astype(int),
        "age": age,
        "smoker": smoker,
        "change": 100 + 20 * (linear + rng.standard_normal(size)),
        "response": (rng.random(size) < special.expit(linear)).astype(int),
        "years": leaving,
        "attacks": rng.poisson(leaving * np.exp(linear) * rng.gamma(2, 0.5, size)),
        "infections": rng.poisson(leaving * np.exp(linear)),
        "time": np.minimum(onset, leaving),
        "event": (onset < leaving).astype(int),
        "grade": np.digitize(rng.logistic(linear), [-1, 0, 1.5]),
    }
    return mrct.Trial(pd.DataFrame(columns), region="region", arm="arm", control=0)


def table(estimates, se=0.1):
    """A table of differences, with its endpoint and a prior."""
    names = list("ABCDEFGHIJKLMNOP"[: len(estimates)])
    data = pd.DataFrame({"region": names, "y": estimates, "se": se, "n": 100})
    endpoint = mrct.Estimates("difference", "y", se="se", size="n", better="lower")
    return mrct.Trial(data, region="region"), endpoint, mrct.Prior(effect=mrct.Normal(0, 1))


def reference(name):
    plan = read_plan(REFERENCE / f"{name}.toml")
    return plan.trial, plan.endpoint, plan.prior


def _risks(measure):
    return mrct.Binary("response", better="higher", measure=measure)


_ADJUSTED = {"covariates": ["age", "smoker"]}
#: The reference cases state their priors, and the simulated ones have the anchored defaults.
CASES = {
    "estimates": lambda: reference("plato"),
    "continuous": lambda: (
        patients(),
        mrct.Continuous("change", better="higher", **_ADJUSTED),
        None,
    ),
    "continuous, stated priors": lambda: reference("continuous_covariates"),
    "binary": lambda: (patients(), mrct.Binary("response", better="higher", **_ADJUSTED), None),
    "binary, sparse counts": lambda: reference("binary_sparse"),
    "risk difference": lambda: (patients(), _risks("risk_difference"), None),
    "risk ratio": lambda: (patients(), _risks("risk_ratio"), None),
    "ordinal": lambda: (patients(), mrct.Ordinal("grade", better="higher", **_ADJUSTED), None),
    "Poisson": lambda: (patients(), mrct.Count("infections", "years", **_ADJUSTED), None),
    "negative binomial": lambda: (
        patients(),
        mrct.Count("attacks", "years", dispersion="negative-binomial", **_ADJUSTED),
        None,
    ),
    "survival": lambda: (
        patients(),
        mrct.Survival("time", "event", intervals=3, **_ADJUSTED),
        None,
    ),
    "Cox": lambda: reference("cox_strata"),
    "restricted mean": lambda: reference("restricted_mean"),
    "survival, sparse": lambda: reference("survival_sparse"),
}


def log_density_gap(case, seed=0):
    """The largest difference between a builder's log density and the fast path's."""
    model, rng = make_model(*CASES[case]()), np.random.default_rng(seed)
    labels = np.r_[0, 1, np.arange(len(model.description.regions) - 2)]
    graph = Graph(model.pymc_model(labels))
    points = graph.start + 0.1 * rng.standard_normal((5, len(graph.start)))
    theirs = _fast_log_density(model, graph.variables(points))
    if "anchored_log_hazard" in graph.places:
        theirs += _log_stretch(graph, points)
    return float(np.abs(graph.log_density(points) - theirs).max())


def _fast_log_density(model, draws):
    """The fast path's density, with respect to the logarithms of any positive parameters."""
    effect, size = draws["effect"], len(draws["effect"])
    likelihood = model.likelihood
    shared = draws.get("covariate_effect", np.zeros((size, 0)))
    if "dispersion" in draws:
        shared = np.column_stack([shared, np.log(draws["dispersion"])])
    if "log_gap" in draws:
        shared = np.column_stack([shared, draws["log_gap"]])
    local, unit = 0 * effect, draws.get("residual_sd", np.ones(size))[:, None]
    if "intercept" in draws:
        centre = model.data.products.centre if "residual_sd" in draws else 0.0
        contrast = draws.get("log_odds_ratio", effect)
        local = draws["intercept"] + model.priors.anchor * contrast - centre
    point = Point(effect, shared, local)
    total = likelihood.log_likelihood(point).sum(axis=1) / unit[:, 0] ** 2
    priors = [
        (draws["block_effect"], likelihood.effect_mean, likelihood.effect_sd),
        (shared, likelihood.shared_mean, likelihood.shared_sd),
        *[(local, likelihood.local_mean, likelihood.local_sd)] * ("intercept" in draws),
    ]
    total += sum(normal_log_density(x, mean, sd * unit).sum(axis=1) for x, mean, sd in priors)
    if "residual_sd" in draws:
        noise, log_precision = likelihood.noise, -2 * np.log(unit[:, 0])
        total += noise.sizes.sum() * (log_precision - LOG_2PI) / 2
        total += _log_gamma_density(log_precision + np.log(noise.rate), noise.shape)
    if "baseline_hazard" in draws:  # The fast path integrates them out: put them back.
        anchored = np.log(draws["baseline_hazard"]) + (model.priors.anchor * effect)[..., None]
        scaled = anchored + likelihood.log_rates(point)
        total += _log_gamma_density(scaled, likelihood.shapes).sum(axis=(1, 2))
    return total


def _log_gamma_density(x, shape):
    return shape * x - np.exp(x) - special.gammaln(shape)


def _log_stretch(graph, points, step=1e-5):
    """The log Jacobian of the hazards' transform, by finite differences."""
    above, below = (graph.variables(points + s)["anchored_log_hazard"] for s in (step, -step))
    return np.log((above - below) / (2 * step)).sum(axis=(1, 2))


def verified(case, top=1, draws=300):
    """A case's leading partitions under NUTS, beside the fast path."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrct.DataWarning)
        return mrct.fit(*CASES[case]()).verify(top, draws=draws)
