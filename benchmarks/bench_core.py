"""Model averaging

A case is the fit, its summary and its consistency together, starting from a DataFrame.
"""

import tempfile
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.duration.hazard_regression import PHReg

from bayes_mrct.cli.plan import read_plan
from benchmarks.harness import Figure, best_time, in_fresh_process
from tests import real_trials, trials
from tests.support import REFERENCE

SETUP = "from benchmarks.bench_core import *"


def analyse(data, endpoint, prior=None, margin=1.3, **options):
    fit = trials.quiet_fit(trials.trial(data), endpoint, prior, **options)
    return fit.summary(scale="model"), fit.consistency(margin)


def reference(name, copies=1):
    """A reference case's data, and a function that analyses them."""
    plan = read_plan(REFERENCE / f"{name}.toml")
    data = pd.concat([pd.read_csv(REFERENCE / f"{name}.csv")] * copies, ignore_index=True)
    options = plan.inference | plan.consistency
    return data, lambda: analyse(data, plan.endpoint, plan.prior, **options)


def stroke_trial():
    with tempfile.TemporaryDirectory() as folder:
        return real_trials.stroke_plan(real_trials.DEPENDENCE_BY_COUNTRY, Path(folder))


def measure():
    data, continuous = reference("continuous")
    ols = best_time(lambda: smf.ols("change ~ region * arm", data).fit(), 100)
    seconds = best_time(continuous, 100)
    case = "Continuous: 1,508 patients, 52 partitions"
    yield Figure(case, seconds, "statsmodels OLS", ols, "ratio at most 2", seconds <= 2 * ols)

    times, survival = reference("survival")
    cox = best_time(
        lambda: PHReg(times["years"], times[["arm"]], times["event"], strata=times["region"]).fit()
    )
    seconds = best_time(survival, 50)
    case = "Survival: 9,340 patients, 15 partitions"
    baseline = "statsmodels PHReg, stratified"
    yield Figure(case, seconds, baseline, cox, "ratio at most 0.05", seconds <= cox / 20)

    for name in ("continuous", "survival_covariates"):
        (rows, small), large = reference(name, 10), reference(name, 100)[1]
        before, seconds = best_time(small, 10), best_time(large, 10)
        case = f"{name.replace('_', ' with ').capitalize()}: {10 * len(rows):,} patients"
        met = seconds <= 10 * before
        yield Figure(case, seconds, "a tenth of them", before, "ratio at most 10", met)

    for kind, covariates in (
        ("continuous", ["age", "smoker"]),
        ("survival", []),
        ("survival", ["age", "smoker"]),
    ):
        setup = f"{SETUP}\ndata = trials.frame({kind!r}, (1000,) * 10)"
        work = f"analyse(data, trials.endpoint({kind!r}, covariates={covariates}))"
        seconds, megabytes = in_fresh_process(setup, work)
        case = f"Ten regions, 115,975 partitions: {kind}" + ", two covariates" * bool(covariates)
        met = seconds < 5 and megabytes < 1000
        yield Figure(case, seconds, baseline, cox, "under 5 s and 1 GB", met, megabytes)

    work = "assert reference('ist_countries')[1]()[0]['ess'].min() >= 1000"
    seconds, megabytes = in_fresh_process(SETUP, work)
    case = "IST's 36 countries from counts, to an ESS above 1,000"
    yield Figure(case, seconds, baseline, cox, "under 10 s", seconds < 10, megabytes)

    try:
        stroke_trial()
    except pytest.skip.Exception:
        return
    work = "fit = stroke_trial().fit(); fit.summary(), fit.consistency(1.3)"
    seconds, megabytes = in_fresh_process(SETUP, work)
    case = "IST's 36 countries from 19,285 patient rows, two covariates"
    met = seconds < 60 and megabytes < 1000
    yield Figure(case, seconds, baseline, cox, "under 60 s and 1 GB", met, megabytes)
