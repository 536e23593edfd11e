"""Independent calculations for risk differences, risk ratios and ordinal outcomes."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import bayes_mrct as mrct
from bayes_mrct.model.endpoint import make_model
from tests import trials
from tests.support import public_data

#: Events and patients, control first: empty arms, full arms, and a region of two patients.
SPARSE = {
    "rare": [[(0, 40), (0, 45)], [(3, 60), (0, 50)], [(9, 400), (4, 400)]],
    "common": [[(12, 12), (10, 10)], [(0, 1), (1, 1)], [(20, 30), (28, 30)]],
}


def counted(table, measure, **options):
    """A trial and its endpoint, from (events, patients) by region and arm."""
    rows = [
        (f"R{i}", arm, *cell) for i, region in enumerate(table) for arm, cell in enumerate(region)
    ]
    data = pd.DataFrame(rows, columns=["region", "arm", "events", "n"]).query("n > 0")
    options = {"better": "lower", "measure": measure} | options
    return trials.trial(data), mrct.Binary(events="events", total="n", **options)


def risks_by_bisection(effect, mean_log_odds, ratio):
    low, high = np.full((2, len(effect), len(mean_log_odds)), [[[-60.0]], [[60.0]]])
    for _ in range(50):
        half = (low + high) / 2
        control, treated = special.expit(mean_log_odds - half), special.expit(mean_log_odds + half)
        small = (np.log(treated / control) if ratio else treated - control) < effect[:, None]
        low, high = np.where(small, half, low), np.where(small, high, half)
    return control, treated


def against_grids(name, measure):
    """The largest errors in a partition's probability, and in a mean or SD in posterior SDs."""
    table, ratio = SPARSE[name], measure == "risk_ratio"
    prior = {"effect": mrct.Normal(0, 1.5 if ratio else 0.4), "intercept": mrct.Normal(0, 3)}
    fit = trials.quiet_fit(*counted(table, measure), prior)
    edges = np.linspace(-9, 9, 601) if ratio else np.sinh(np.linspace(-6, 6, 801)) / np.sinh(6)
    effect, middle = (edges[1:] + edges[:-1]) / 2, np.linspace(-15, 15, 201)
    mass = np.diff(stats.norm.cdf(edges, 0, prior["effect"].sd))
    risks = risks_by_bisection(effect, middle, ratio)
    regional = np.array(
        [
            (stats.binom.pmf(*control, risks[0]) * stats.binom.pmf(*treated, risks[1]))
            @ stats.norm.pdf(middle, 0, 3)
            for control, treated in table
        ]
    )
    average, weights, moments = fit._state.average, [], []
    for labels in average.labels:
        posteriors = np.array([mass * regional[labels == own].prod(axis=0) for own in labels])
        totals = posteriors.sum(axis=1)
        weights.append(np.prod(totals[np.unique(labels, return_index=True)[1]]))
        moments.append([posteriors @ effect / totals, posteriors @ effect**2 / totals])
    weights = np.array(weights) / sum(weights)
    mean, square = np.tensordot(weights, moments, 1)
    sd, ours = np.sqrt(square - mean**2), fit.summary(scale="model")[1:]
    errors = np.abs([ours["mean"] - mean, ours["sd"] - sd]) / sd
    return np.abs(average.probability - weights).max(), errors.max()


def standardised_by_statsmodels(data, ratio):
    """The regions' estimates, and their covariance by numerical derivatives."""
    n_regions, covariates = data["code"].max() + 1, data[["age", "smoker"]]

    def columns(arm):
        return np.column_stack([np.eye(2 * n_regions)[2 * data["code"] + arm], covariates])

    def effects(parameters):
        control, treated = (
            pd.Series(special.expit(columns(arm) @ parameters)).groupby(data["code"]).mean()
            for arm in (0, 1)
        )
        return np.array(np.log(treated / control) if ratio else treated - control)

    fit = sm.Logit(data["y"].to_numpy(), columns(data["arm"])).fit(disp=0)
    slopes = sm.tools.numdiff.approx_fprime(fit.params, effects, centered=True)
    return effects(fit.params), slopes @ fit.cov_params() @ slopes.T


def score_by_search(events, total, effect, ratio):
    """Miettinen and Nurminen's statistic, with each restricted maximum found numerically."""
    factor, step = (np.exp(effect), 0.0) if ratio else (1.0, effect)
    gap = variance = 0.0
    for x, n in zip(np.array(events), np.array(total), strict=True):
        control = optimize.minimize_scalar(
            lambda p, x=x, n=n: -stats.binom.logpmf(x, n, [p, factor * p + step]).sum(),
            bounds=(max(0, -step), min(1, (1 - step) / factor)),
            options={"xatol": 1e-12},
        ).x
        p, size = np.array([control, factor * control + step]), n.sum()
        gap += size * (x[1] / n[1] - factor * x[0] / n[0] - step)
        variance += size**3 / (size - 1) * (p * (1 - p) / n) @ [factor**2, 1]
    return gap / np.sqrt(variance)


def ordinal_and_statsmodels():
    """Our observed effects and their standard errors, and those of `OrderedModel`."""
    data = trials.frame("ordinal", (100, 120, 140))
    endpoint = trials.endpoint("ordinal", covariates=["age"])
    ours = make_model(trials.trial(data), endpoint, None).observed
    regions, theirs = np.eye(3)[data["code"]], []
    for arms in (data[["arm"]].to_numpy(), regions * data[["arm"]].to_numpy()):
        x = np.column_stack([arms, regions[:, 1:], data["age"]])
        fit = OrderedModel(data["y"].to_numpy(), x, distr="logit").fit(method="newton", disp=0)
        theirs.append(np.array([fit.params, fit.bse])[:, : arms.shape[1]])
    return np.array([ours.estimate, ours.se]), np.hstack(theirs)


def _risk_difference(data, region, arm, control, outcome, **options):
    endpoint = mrct.Binary(outcome, better="higher", measure="risk_difference", **options)
    return make_model(mrct.Trial(data, region, arm, control), endpoint, None)


def published_score_interval():
    """Ours and the published figures, with the last printed digit's half."""
    data = pd.read_csv(public_data("sas/merck_mn.csv"))
    model = _risk_difference(data, "stratum", "treatment", "pbo", "response", strata=["stratum"])
    found = model.classical.primary()
    return [found.estimate, *found.interval()], [0.191812, 0.063399, 0.313960], 5e-7


def published_mantel_haenszel():
    data = pd.read_csv(public_data("sas/adcibc.csv")).query("TRTPN != 54 and AGEGR1 != '>80'")
    options = {"better": "higher", "event_values": ["F"], "strata": ["AGEGR1"]}
    trial = mrct.Trial(data, "AGEGR1", "TRTP", "Xanomeline High Dose")
    fit = trials.quiet_fit(trial, mrct.Binary("SEX", measure="risk_difference", **options))
    found = fit.tables["mantel_haenszel"].iloc[0]
    return found[["estimate", "se", "statistic"]].tolist(), [0.0448, 0.0958, 0.2166], 5e-5


def published_standardisation():
    data = pd.read_csv(public_data("sas/trial01.csv"))
    found = _risk_difference(
        data, "region_5", "trtp", 0, "aval", covariates=["bl_cov"]
    ).classical.primary()
    return [found.estimate, found.se], [-0.068364, 0.060716], 5e-7


PUBLISHED = {
    "Miettinen-Nurminen": published_score_interval,
    "Mantel-Haenszel": published_mantel_haenszel,
    "standardisation": published_standardisation,
}

GUSTO = """
[data]
file = "gusto.csv"
region = "regl"
arm = "tx"
control = "SK"
treated = "tPA"

[endpoint]
type = "binary"
outcome = "day30"
better = "lower"
measure = "risk_difference"
noninferiority = 0.01

[prior]
partitions = { type = "block-count" }
"""
STROKE_STATES = """
[endpoint]
type = "ordinal"
outcome = "OCCODE"
levels = [1, 2, 3, 4]
better = "higher"
covariates = ["AGE", "RCONSC"]
"""
