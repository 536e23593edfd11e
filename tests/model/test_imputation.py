"""Stacked, multiply imputed copies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayes_mrct as mrct
from bayes_mrct.errors import Unsupported
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.estimators.rubin import Pooled
from tests import trials
from tests.endpoints.contract_cases import CASES, imputed_copies

CONTINUOUS = trials.endpoint("continuous", covariates=["age"])
PATIENT_LEVEL = [
    name for name in CASES if not {*name.split()} & {"joint", "estimates", "custom", "imputed"}
]


def stacked(copies=5, sizes=(60, 80, 100)):
    return imputed_copies(trials.frame("continuous", sizes), copies)


def fitted(data, endpoint=CONTINUOUS, prior=None, **options):
    trial = trials.trial(data, **{"id": "id", "imputation": "copy"} | options)
    return trials.quiet_fit(trial, endpoint, prior, draws=100)


def test_the_fit_is_that_of_estimates_pooled_by_hand():
    data, prior = stacked(), {"effect": mrct.Normal(0, 1)}
    fits = [smf.ols("y ~ region + region:arm + age", x).fit() for _, x in data.groupby("copy")]
    names = [name for name in fits[0].params.index if ":arm" in name]
    each = np.array([one.params[names] for one in fits])
    total = np.mean([x.cov_params().loc[names, names] for x in fits], axis=0) + 1.2 * np.cov(each.T)
    regions = ["R00", "R01", "R02"]
    table = pd.DataFrame(total, columns=regions).assign(region=regions, n=[60, 80, 100])
    endpoint = mrct.Estimates("difference", "y", covariance=regions, size="n", better="lower")
    expected = trials.quiet_fit(mrct.Trial(table.assign(y=each.mean(0)), "region"), endpoint, prior)
    fit = fitted(data, prior=prior)
    assert fit.summary().to_numpy() == pytest.approx(expected.summary().to_numpy())
    assert "1,200 rows read, 1,200 used" in str(fit) and fit.analysis_set()["analysed"].sum() == 240


def test_the_degrees_of_freedom_are_those_of_barnard_and_rubin():
    each = [Estimated(np.array([x]), np.array([0.5]), 20) for x in (1.0, 1.3, 1.6)]
    share = 0.12 / 0.37
    between, observed = 2 / share**2, 21 / 23 * 20 * (1 - share)
    assert Pooled.of(each).effects.df == pytest.approx(between * observed / (between + observed))


@pytest.mark.parametrize("name", PATIENT_LEVEL)
def test_identical_copies_give_the_classical_results_of_one(name):
    trial, endpoint = CASES[name]()
    data = pd.concat([trial.data.assign(copy=number) for number in (1, 2)])
    copies = mrct.Trial(data, **trial.options | {"imputation": "copy"})
    one, other = (
        mrct.compare(x, endpoint, methods=["fixed", "primary"], fit=trials.quiet_fit(x, endpoint))
        .summary(scale="model")
        .query("method != 'bma'")[["mean", "sd"]]
        for x in (trial, copies)
    )
    assert other.to_numpy() == pytest.approx(one.to_numpy())


def test_the_order_of_rows_and_copies_and_the_units_do_not_matter():
    data = stacked()
    other = data.assign(copy=10 - data["copy"], y=100 * data["y"]).sample(frac=1, random_state=0)
    one, two = fitted(data), fitted(other)
    assert two.summary()["estimate"].to_numpy() == pytest.approx(100 * one.summary()["estimate"])
    one, two = (
        mrct.describe(x.trial, x.endpoint, fit=x, modifiers=["smoker"]).tables["subpopulations"]
        for x in (one, two)
    )
    assert two["upper"].to_numpy() == pytest.approx(100 * one["upper"])


def test_copy_0_is_passed_over_only_if_it_is_the_incomplete_original():
    data = stacked()
    original = data.query("copy == 1").assign(copy=0, y=lambda x: x["y"].mask(x["id"] < 9))
    fit = fitted(pd.concat([original, data]))
    assert fit.summary().equals(fitted(data).summary()) and "copy 0 is not imputed" in str(fit)
    assert fitted(data.assign(copy=data["copy"] - 1)).summary().equals(fit.summary())


def test_too_few_copies_fail_their_check():
    data = stacked(2)
    data["y"] += 0.4 * data["arm"] * data["copy"]
    assert any("2 imputed copies are too few" in text for text in fitted(data).warnings)
    assert fitted(stacked(20)).checks().loc["imputations", "passed"]


def test_a_prior_in_residual_sds_is_converted_and_can_be_varied():
    fit = fitted(stacked(), prior={"effect": mrct.Normal(0, 2, "sigma")})
    assert fit.summary().equals(fitted(stacked()).summary())
    found = mrct.sensitivity(fit.trial, fit.endpoint, fit=fit).dataset["estimate"].values[2]
    assert found == pytest.approx(fit.summary()["estimate"].to_numpy())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x.query("copy == 2"), {}, "only one imputed copy, 2"),
        (lambda x: x.drop(index=245), {}, "row.* 5.*copies 1 and 2 .* differ .* in R00"),
        (lambda x: x.drop(index=245), {"id": None}, "copies 1 and 2 .* differ .* in R00"),
        (lambda x: x.assign(id=x["id"].mask(x.index == 1199, 999)), {}, "1 and 5 .* in R02"),
        (lambda x: x.assign(y=x["y"].mask(x.index == 310)), {}, "copy 2: .*missing values"),
        (lambda x: x.assign(y=x["y"].mask(x.index == 310)), {"missing": "drop"}, "analysed in R01"),
        (lambda x: x.assign(copy=x["copy"].mask(x.index == 3)), {}, "'copy', .*missing values"),
        (lambda x: x, {"imputation": "cpy"}, "no column 'cpy'"),
        (lambda x: x.rename(columns={"copy": ".imp"}), {"imputation": None}, 'imputation = ".imp"'),
        (lambda x: x, {"prior": {"intercept": mrct.Normal(0, 1)}}, "prior.intercept"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(mrct.InputError, match=message):
        fitted(change(stacked()), **options)


def test_copies_that_were_not_declared_are_noticed_without_an_id():
    data = stacked().rename(columns={"copy": "_Imputation_"})
    assert "numbers imputed copies" in fitted(data, id=None, imputation=None).warnings[0]


def test_what_cannot_pool_the_copies_refuses_them():
    trial = trials.trial(stacked(), imputation="copy")
    joint = mrct.Joint("time", "smoker", marker=mrct.Marker("time", "y"))
    custom = mrct.Custom(CONTINUOUS.pymc_model, measure="difference", better="lower")
    for analysis, endpoint in ((mrct.fit, joint), (mrct.fit, custom), (mrct.robust, CONTINUOUS)):
        with pytest.raises(Unsupported, match="imputed copies"):
            analysis(trial, endpoint)
