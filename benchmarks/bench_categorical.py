"""Risk differences, risk ratios and ordinal outcomes

A case is the fit, its summary and its consistency together, starting from a DataFrame. It has four
regions, and two covariates unless it is exact.
"""

from functools import partial

import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel

from benchmarks.bench_core import analyse
from benchmarks.harness import Figure, best_time, in_fresh_process
from tests import trials

COVARIATES = ["age", "smoker"]
CASES = {
    "Ordinal, four levels": ("ordinal", COVARIATES),
    "Risk difference, standardised": ("risk_difference", COVARIATES),
    "Risk ratio, standardised": ("risk_ratio", COVARIATES),
    "Risk difference, exact": ("risk_difference", []),
    "Risk ratio, exact": ("risk_ratio", []),
}


def prepared(case, patients):
    """A case's data, and a function that analyses them."""
    kind, covariates = CASES[case]
    data = trials.frame(kind, (patients // 4,) * 4)
    margin = 0.05 if kind == "risk_difference" else 1.3
    return data, partial(analyse, data, trials.endpoint(kind, covariates=covariates), None, margin)


def ordered_model(data):
    regions = pd.get_dummies(data["region"], dtype=float)
    x = [regions.iloc[:, 1:], regions.mul(data["arm"], axis=0).add_suffix(":arm"), data[COVARIATES]]
    return OrderedModel(data["y"], pd.concat(x, axis=1), distr="logit").fit(method="bfgs", disp=0)


def ols(data):
    return smf.ols("y ~ region * arm + age + smoker", data).fit()


def measure():
    for case, (kind, covariates) in CASES.items():
        data, work = prepared(case, 10_000)
        if kind == "ordinal":
            name, most, theirs = "OrderedModel", 0.25, best_time(partial(ordered_model, data), 2)
        else:
            name, most, theirs = "OLS", 3, best_time(partial(ols, data), 20)
        seconds, target = best_time(work, 10), f"ratio at most {most}"
        met = seconds <= most * theirs
        yield Figure(
            f"{case}: 10,000 patients", seconds, f"statsmodels {name}", theirs, target, met
        )
        if not covariates or kind == "risk_ratio":
            continue
        setup = "from benchmarks.bench_categorical import prepared"
        megabytes = in_fresh_process(setup, f"prepared({case!r}, 100_000)[1]()")[1]
        large, target = best_time(prepared(case, 100_000)[1], 3), "ratio at most 12, under 1 GB"
        met = large <= 12 * seconds and megabytes < 1000
        yield Figure(
            f"{case}: 100,000 patients", large, "a tenth of them", seconds, target, met, megabytes
        )
