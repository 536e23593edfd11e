"""Small generators, and the comparison of a replicate with ``fit`` and ``compare``."""

import warnings
from dataclasses import replace

import numpy as np

import bayes_mrct as mrct
from bayes_mrct.simulation import (
    BinaryTrials,
    ContinuousTrials,
    CountTrials,
    JointTrials,
    OrdinalTrials,
    RepeatedTrials,
    RiskDifferenceTrials,
    RiskRatioTrials,
    SurvivalTrials,
)

AGE = {"name": "age", "mean": [0.0, 0.5, 1.0], "effect": 0.3, "modifier": 0.1}
SMOKER = {"name": "smoker", "type": "binary", "mean": 0.3, "effect": -0.2}
CONTINUOUS = ContinuousTrials(
    sizes=[120, 80, 40], effects=[0.4, 0.4, 0], control_mean=[5, 6, 7], sd=1, better="higher"
)
BINARY = BinaryTrials(
    sizes=[900, 700, 600], ratios=[0.7, 0.7, 1], control_risk=0.4, better="lower", allocation=2
)
COUNT = CountTrials(
    sizes=[300, 200, 200], ratios=[0.8, 0.8, 1], control_rate=1.5, dropout=0.2, noninferiority=1.2
)
SURVIVAL = SurvivalTrials(
    sizes=[700, 600, 500],
    ratios=[0.75, 0.75, 1],
    hazard=[0.2, 0.4],
    hazard_cuts=[1],
    duration=4,
    accrual=2,
    starts=[0, 0, 1],
    dropout=0.05,
)
JOINT = JointTrials(
    sizes=[200, 200],
    ratios=[0.7, 1],
    hazard=0.3,
    duration=4,
    intervals=2,
    visits=[0, 1, 2, 3],
    control_marker=[8, 8, 8, 8],
    treated_marker=[8, 7.5, 7, 6.5],
    marker_sd=0.5,
    random_sd=1,
    association=0.5,
)
EVENT_TIMES = {"sizes": [300, 200], "ratios": [0.7, 1], "hazard": 0.3, "duration": 4, "accrual": 1}
#: A generator for each route that a replicate can take.
ROUTES = {
    "continuous": CONTINUOUS,
    "continuous with covariates": replace(CONTINUOUS, covariates=[AGE, SMOKER]),
    "binary": BINARY,
    "binary with a small region": replace(BINARY, sizes=[900, 700, 30]),
    "risk difference": RiskDifferenceTrials(
        sizes=[400, 300, 200], effects=0.1, control_risk=0.4, better="higher", noninferiority=0.1
    ),
    "risk ratio with a covariate": RiskRatioTrials(
        sizes=[400, 300, 200], ratios=0.7, control_risk=0.4, better="lower", covariates=[AGE]
    ),
    "ordinal": OrdinalTrials(
        sizes=[300, 200, 200], ratios=1.5, control_shares=[0.3, 0.4, 0.3], better="higher"
    ),
    "Poisson": COUNT,
    "negative binomial": replace(COUNT, overdispersion=0.5),
    "survival": SURVIVAL,
    "survival with a covariate": replace(SURVIVAL, covariates=[AGE]),
    "survival with an ignored covariate": replace(SURVIVAL, covariates=[AGE | {"adjust": False}]),
    "Cox": mrct.simulation.CoxTrials(**EVENT_TIMES, ties="breslow"),
    "restricted mean": mrct.simulation.RestrictedMeanTrials(**EVENT_TIMES, horizon=2),
    "joint": JOINT,
    "repeated": RepeatedTrials(
        sizes=[60, 50, 40], effects=[1, 1, 0], sd=2, dropout=0.2, covariates=[AGE], better="higher"
    ),
}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrct.MrctWarning)
        return function(*arguments, **options)


def simulate(trials, scenarios=None, **options):
    """In this process, unless the test says otherwise."""
    engine = {} if "scheduler" in options else {"workers": 1}
    return mrct.simulate(trials, scenarios, **engine | options)


def replicate_rows(trials, replicate, **options):
    """One replicate's numbers, from a study in which it is the last."""
    options |= {"replicates": replicate + 1, "seed": 5, "keep_replicates": True}
    return quietly(simulate, trials, **options).replicates.isel(scenario=0, replicate=replicate)


def with_overall(rows, name):
    return np.r_[rows[f"overall_{name}"], rows[name]]


def difference_from_fit(trials, prior=None, local="joint", replicate=2):
    """The largest gap between what the simulation and ``fit`` make of one trial."""
    margin = 0.05 if trials._measure == "risk_difference" else 1.25
    asked = {"margin": margin, "retention": 0.3, "local": local}
    options = {"methods": ["bma"], "prior": prior, "consistency": asked | {"all_pairs": True}}
    rows = replicate_rows(trials, replicate, **options).sel(analysis="bma")
    fit = quietly(mrct.fit, *trials.draw(5, replicate), prior)
    summary, measures = fit.summary(scale="model"), fit.consistency(**asked)
    success = summary["prob_noninferior" if trials.noninferiority else "prob_benefit"]
    pairs = [
        (with_overall(rows, "estimate"), summary["mean"]),
        (with_overall(rows, "prob_benefit"), success),
        (rows["global_consistency"], measures["global"]),
        (rows["all_pairs"], measures.all_pairs),
        (rows["pairwise_consistency"], measures.pairwise),
        (rows["local_consistency"], measures.local),
        (rows["retention"], measures.retention),
    ]
    return np.max([np.abs(np.asarray(ours) - np.asarray(its)).max() for ours, its in pairs])
