"""The Cox model, restricted means and correlated estimates

A case is the fit, its summary and its consistency together, starting from a DataFrame. A case of
patients has four regions and two covariates.
"""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.duration.hazard_regression import PHReg

import bayes_mrct as mrct
from benchmarks.bench_core import analyse
from benchmarks.harness import Figure, best_time, in_fresh_process
from tests import trials
from tests.endpoints.contract_cases import imputed_copies

COVARIATES = ["age", "smoker"]
CASES = {
    "Cox model": (mrct.Survival("time", "y", baseline="cox", covariates=COVARIATES), 1.3),
    "Restricted mean": (mrct.RestrictedMean("time", "y", horizon=1.2, covariates=COVARIATES), 0.1),
}
SETUP = "from benchmarks.bench_protocol import *"


def prepared(case, patients):
    """A case's data, and a function that analyses them."""
    data, (endpoint, margin) = trials.frame("survival", (patients // 4,) * 4), CASES[case]
    return data, partial(analyse, data, endpoint, None, margin)


def phreg(data):
    regions = pd.get_dummies(data["region"], dtype=float).mul(data["arm"], axis=0)
    x = regions.join(data[COVARIATES])
    return PHReg(data["time"], x, data["y"], strata=data["region"], ties="efron").fit()


def ols(data):
    return smf.ols("time ~ region * arm + age + smoker", data).fit()


def imputed(data):
    trial = trials.trial(data, id="id", imputation="copy")
    fit = trials.quiet_fit(trial, trials.endpoint("continuous", covariates=COVARIATES))
    return fit.summary(), fit.consistency(0.3)


def correlated(n_regions):
    """Estimates that share two adjusting coefficients, as those of a regression do."""
    rng, names = np.random.default_rng(0), [f"R{code}" for code in range(n_regions)]
    loadings = rng.normal(0, 0.03, (n_regions, 2))
    covariance = np.diag(rng.uniform(0.01, 0.1, n_regions)) + loadings @ loadings.T
    y = rng.multivariate_normal(np.full(n_regions, -0.2), covariance)
    table = pd.DataFrame(covariance, columns=names).assign(region=names, y=y)
    endpoint = mrct.Estimates("hazard_ratio", "y", covariance=names, log_scale=True)
    prior = {"partitions": {"type": "dirichlet-process"}}
    return trials.quiet_fit(mrct.Trial(table, "region"), endpoint, prior).summary()


def measure():
    for case in CASES:
        data, work = prepared(case, 10_000)
        if case == "Cox model":
            name, most, theirs = "PHReg, stratified", 0.25, best_time(partial(phreg, data), 1)
        else:
            name, most, theirs = "OLS", 3, best_time(partial(ols, data), 20)
        seconds, target = best_time(work, 10), f"ratio at most {most}"
        met = seconds <= most * theirs
        yield Figure(
            f"{case}: 10,000 patients", seconds, f"statsmodels {name}", theirs, target, met
        )
        megabytes = in_fresh_process(SETUP, f"prepared({case!r}, 100_000)[1]()")[1]
        large, target = best_time(prepared(case, 100_000)[1], 3), "ratio at most 12, under 1 GB"
        met = large <= 12 * seconds and megabytes < 1000
        yield Figure(
            f"{case}: 100,000 patients", large, "a tenth of them", seconds, target, met, megabytes
        )

    data = imputed_copies(trials.frame("continuous", (2500,) * 4), 10)
    seconds = best_time(partial(imputed, data), 3)
    theirs = 10 * best_time(partial(ols, data.query("copy == 1")), 10)
    case, baseline = "Ten imputed copies of 10,000 patients", "statsmodels OLS on each"
    yield Figure(case, seconds, baseline, theirs, "ratio at most 3", seconds <= 3 * theirs)

    seconds, megabytes = in_fresh_process(SETUP, "correlated(100)")
    met = seconds < 60 and megabytes < 1000
    case = "Estimates of 100 regions with a full covariance matrix"
    yield Figure(case, seconds, baseline, theirs, "under 60 s and 1 GB", met, megabytes)
