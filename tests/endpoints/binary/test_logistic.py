import pytest
import statsmodels.formula.api as smf

import bayes_mrct as mrct
from tests import trials


def test_counts_give_what_patient_rows_give():
    data = trials.frame("binary")
    counts = data.groupby(["region", "arm", "smoker"])["y"].agg(["sum", "size"]).reset_index()
    endpoint = mrct.Binary(events="sum", total="size", better="lower", covariates=["smoker"])
    prior = {"intercept": mrct.Normal(0, 3), "covariate": mrct.Normal(0, 2)}
    grouped = mrct.fit(
        trials.trial(counts), mrct.Binary(**vars(endpoint) | {"center": False}), prior
    )
    rows = mrct.fit(
        trials.trial(data), trials.endpoint("binary", covariates=["smoker"], center=False), prior
    )
    assert grouped.summary().to_numpy() == pytest.approx(rows.summary().to_numpy())


def test_grouped_rows_are_centred_on_the_average_patient():
    data = trials.frame("binary").assign(smoker=lambda d: (d["age"] > 1).astype(int))
    counts = data.groupby(["region", "arm", "smoker"])["y"].agg(["sum", "size"]).reset_index()
    endpoint = mrct.Binary(events="sum", total="size", better="lower", covariates=["smoker"])
    grouped = mrct.fit(trials.trial(counts), endpoint, method="laplace")
    rows = mrct.fit(
        trials.trial(data), trials.endpoint("binary", covariates=["smoker"]), method="laplace"
    )
    assert grouped.summary().to_numpy() == pytest.approx(rows.summary().to_numpy(), abs=1e-8)


def test_a_margin_that_looks_like_a_risk_difference_is_questioned():
    trial = trials.trial(trials.frame("binary"))
    with pytest.warns(mrct.DataWarning, match="read as a ratio, the same as 10"):
        fit = mrct.fit(trial, trials.endpoint("binary", noninferiority=0.1))
    assert "(margin 10)" in fit.sentence()
    with pytest.warns(mrct.DataWarning, match="The margin of 0.26"):
        consistency = fit.consistency(0.26)
    assert len(fit.to_dict(consistency)["warnings"]) == 2
    assert "Warning: The margin" in str(consistency)


def test_standardised_risks_agree_with_g_computation():
    data = trials.frame("binary", effects=(-0.5,) * 3, slopes=(1, 0.5))
    endpoint = trials.endpoint("binary", covariates=["age", "smoker"])
    fit = mrct.fit(trials.trial(data), endpoint, {"partitions": {"max_blocks": 1}})
    logit = smf.logit("y ~ region + arm + age + smoker", data).fit(disp=0)
    control, treated = (logit.predict(data.assign(arm=arm)) for arm in (0, 1))
    table = fit.tables["standardised"].set_index(["measure", "region"])["median"]
    assert table["risk_difference", "Overall"] == pytest.approx(
        (treated - control).mean(), abs=0.002
    )
    first = data["code"] == 0
    assert table["risk_ratio", "R00"] == pytest.approx(
        treated[first].mean() / control[first].mean(), abs=0.006
    )
