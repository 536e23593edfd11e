"""Repeated measures, on the public `bcva_data`: 1,000 patients and ten visits."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from benchmarks.harness import Figure, best_time, in_fresh_process
from tests.support import public_data


def visits(multiple=1):
    """The data, or so many copies of them with new ids and a little noise."""
    data = pd.read_csv(public_data("sas/bcva_data.csv"))
    data = pd.concat([data.assign(USUBJID=data["USUBJID"] + 1000 * k) for k in range(multiple)])
    noise = 0.1 * np.random.default_rng(0).standard_normal(len(data)) * (multiple > 1)
    return data.assign(BCVA_CHG=data["BCVA_CHG"] + noise).reset_index(drop=True)


def analyse(data):
    """From the table to the model-averaged effects."""
    endpoint = mrct.Repeated("BCVA_CHG", "AVISIT", "VIS10", covariates=["BCVA_BL"], better="higher")
    with warnings.catch_warnings(action="ignore"):
        return mrct.fit(mrct.Trial(data, "RACE", "ARMCD", "CTL"), endpoint).summary()


def _random_intercept_seconds(data):
    import statsmodels.formula.api as smf

    model = smf.mixedlm("BCVA_CHG ~ BCVA_BL + RACE + ARMCD * AVISIT", data, groups="USUBJID")
    # Its default optimisers fail on these data, and take far longer than this one to do so.
    with warnings.catch_warnings(action="ignore"):
        return best_time(lambda: model.fit(method="powell"), 1)


def measure():
    try:
        data, larger = visits(), visits(10)
    except pytest.skip.Exception:  # The public data may be absent.
        return
    baseline, mixed = "statsmodels MixedLM, one random intercept", _random_intercept_seconds(data)
    setup = "from benchmarks.bench_repeated import *\ndata = visits()"
    megabytes = in_fresh_process(setup, "analyse(data)")[1]
    seconds = best_time(lambda: analyse(data))
    case, met = "Repeated: 1,000 patients, ten visits", seconds <= mixed / 20 and megabytes < 500
    target = "a twentieth of the baseline, under 500 MB"
    yield Figure(case, seconds, baseline, mixed, target, met, megabytes)

    tenfold, case = best_time(lambda: analyse(larger), 3), "Repeated: 10,000 patients"
    met = tenfold <= 10 * seconds
    yield Figure(case, tenfold, "A tenth of the patients", seconds, "at most 10 times", met)
