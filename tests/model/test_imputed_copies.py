"""Copies that vary too little, copies with empty cells, and the caveat of every imputed result."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from studies import protocol_scenarios as scenarios
from tests import trials
from tests.options.support import QUIET, assert_same_results

pytestmark = QUIET


def missing():
    return scenarios.with_missing(np.random.default_rng(1), sizes=(80, 100, 100))


def stacked(each):
    return trials.trial(
        pd.concat(x.assign(copy=k) for k, x in enumerate(each, 1)), id="id", imputation="copy"
    )


@pytest.mark.parametrize(
    ("noise", "passed"), [(0.0, False), (0.05, False), (0.5, True), (1.0, True)]
)
@pytest.mark.parametrize("id", ["id", None])
def test_copies_must_vary_as_missing_values_would(noise, passed, id):
    trial = scenarios.imputed(np.random.default_rng(2), missing(), noise=noise, copies=3)
    rows = trial.data.sample(frac=1, random_state=0) if id else trial.data.drop(columns="id")
    fit = mrct.fit(trials.trial(rows, id=id, imputation="copy"), scenarios.CONTINUOUS)
    assert fit.checks()["passed"]["imputed_variation"] == passed


def test_copies_that_differ_only_in_a_covariate_pass():
    data = missing().dropna()
    copies = stacked(data.assign(x=data["x"] + k * (data["id"] % 9 == 0)) for k in range(3))
    assert mrct.fit(copies, scenarios.CONTINUOUS).checks()["passed"]["imputed_variation"]


def sparse(kind, events_in_a=0):
    data = trials.frame(kind, (200, 200, 200), (-1.5,) * 3, intercept=-1.5).reset_index(names="id")
    treated_in_a = data.query("code == 0 and arm == 1").index
    data.loc[treated_in_a, "y"] = 1 * (np.arange(100) < events_in_a)
    return data


@pytest.mark.parametrize(
    ("kind", "prior"),
    [
        ("binary", None),
        ("binary", {"spread": "auto"}),
        ("poisson", None),
        ("survival", None),
        ("risk_ratio", None),
    ],
)
def test_the_posterior_is_the_mixture_of_the_copies_own(kind, prior):
    each, endpoint = [sparse(kind), sparse(kind, 2)], trials.endpoint(kind)
    mixed = mrct.fit(stacked(each), endpoint, prior)
    singles = [mrct.fit(trials.trial(data), endpoint, prior) for data in each]
    for column, tolerance in (("mean", 0.06), ("prob_benefit", 0.01)):
        expected = np.mean([fit.summary(scale="model")[column] for fit in singles], axis=0)
        assert mixed.summary(scale="model")[column].tolist() == pytest.approx(
            expected, abs=tolerance
        )
    assert mixed.sharing().to_numpy() == pytest.approx(
        np.mean([x.sharing() for x in singles], axis=0), abs=0.02
    )


def test_a_mixture_has_all_that_other_fits_have(tmp_path, no_figures):
    trial, endpoint = stacked([sparse("binary"), sparse("binary", 2)]), trials.endpoint("binary")
    fit = mrct.fit(trial, endpoint, weights="information", draws=200)
    assert np.isfinite(fit.borrowing(1.5).to_numpy(float)).all()
    assert np.isfinite(fit.consistency(1.5, local="refit").local).all()
    assert float(fit.to_datatree().posterior["overall_effect"].mean()) == pytest.approx(
        fit.to_dict()["overall"]["mean"], abs=0.1
    )
    assert fit.pymc_model(copy=2).observed_RVs
    fit.save(tmp_path / "fit.nc", include_data=True)
    assert_same_results(mrct.load(tmp_path / "fit.nc").to_dict(), fit.to_dict())
    page = mrct.write_report(fit, tmp_path / "report.html", focus="R00").read_text()
    assert "failed with" not in page and "left out." not in page


def test_every_result_says_what_a_common_effect_in_the_imputation_does(tmp_path, no_figures):
    trial = scenarios.imputed(np.random.default_rng(2), missing(), copies=3)
    fit = mrct.fit(trial, scenarios.CONTINUOUS, draws=100)
    results = [
        fit,
        fit.consistency(0.5),
        mrct.compare(trial, fit.endpoint, methods=["fixed"], fit=fit),
        mrct.sensitivity(trial, fit.endpoint, max_blocks=[2], fit=fit),
        mrct.describe(trial, fit.endpoint, fit=fit),
    ]
    dossier = mrct.write_report({"One": fit, "Two": fit}, tmp_path / "report.html", focus="A")
    for text in (*map(str, results), fit.to_dict()["model"], dossier.read_text()):
        assert "imputation model had one common treatment effect" in " ".join(text.split())


def test_another_prior_keeps_the_copies_equal_weights():
    trial, endpoint = stacked([sparse("binary"), sparse("binary", 5)]), trials.endpoint("binary")
    varied = mrct.sensitivity(trial, endpoint, max_blocks=[1]).dataset["mean"].values[0]
    refit = mrct.fit(trial, endpoint, {"partitions": {"max_blocks": 1}}).summary(scale="model")
    assert varied == pytest.approx(refit["mean"].to_numpy(), abs=0.03)


def test_censoring_in_an_extension_is_not_taken_for_its_prognosis():
    data = trials.frame("survival", (600, 300), [0, 0], slopes=(0, 0)).reset_index(names="id")
    data["late"] = data["id"] < 300
    is_cut = data["late"] & (data["time"] > 0.4)
    data.loc[is_cut, ["time", "y"]] = 0.4, 0
    trial = stacked([data, data]).replace(extension={"late": True})
    fit = mrct.fit(trial, mrct.RestrictedMean("time", "y", horizon=0.35))
    assert fit.checks()["passed"]["like_cohorts"]
