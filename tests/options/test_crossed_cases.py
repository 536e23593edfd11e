"""Single cases in which one option must hold beside another."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import bayes_mrct as mrct
from bayes_mrct.posterior import Marginals
from tests import trials
from tests.options.support import QUIET

pytestmark = QUIET


def extended(kind):
    data = trials.frame(kind, (120, 160, 100), (-0.5, -0.5, -0.5))
    data["late"] = ((data["code"] == 1) & (data.groupby("region").cumcount() >= 80)) * 1
    return trials.trial(data, extension={"late": 1})


@pytest.mark.parametrize("kind", ["risk_difference", "risk_ratio"])
def test_the_cohort_may_be_the_only_stratum_of_a_risk(kind):
    fit = mrct.fit(extended(kind), trials.endpoint(kind, strata=["late"]))
    main = mrct.fit(fit.trial.replace(extension=None, where={"late": 0}), trials.endpoint(kind))
    assert fit.summary().iloc[0].tolist() == pytest.approx(main.summary().iloc[0].tolist())
    assert "Overall" in str(fit)


def test_a_check_of_both_cohorts_says_so():
    fit = mrct.fit(extended("ordinal"), trials.endpoint("ordinal"))
    assert "both cohorts" in fit.checks().loc["proportional_odds", "finding"]


def test_an_alternative_prior_may_name_the_cohort():
    prior = {"covariate": {"age": mrct.Normal(0, 1), "late": mrct.Normal(0, 0.1)}}
    trial, endpoint = (
        extended("continuous"),
        trials.endpoint("continuous", covariates=["age", "late"]),
    )
    found = mrct.sensitivity(trial, endpoint, alternatives={"stated": prior}).dataset
    expected = mrct.fit(trial, endpoint, prior).summary()["estimate"].to_numpy()
    assert found["estimate"].sel(alternative="stated").to_numpy() == pytest.approx(expected)


def test_the_quantiles_of_a_narrow_component_beside_a_vague_one():
    weights, sd = np.array([0.7, 0.3]), np.array([0.1, 100.0])
    levels = np.linspace(0.01, 0.99, 99)
    quantiles = Marginals(weights, np.array([[0.3, 0.0]]), sd[None]).quantiles(levels)
    reached = special.ndtr((quantiles[:, None] - [0.3, 0.0]) / sd) @ weights
    assert reached == pytest.approx(levels, abs=0.002)


def test_a_changed_generator_keeps_the_weights_and_the_comparators_are_said_to_lack_them():
    trial = trials.trial(trials.frame("continuous", (120, 160, 100)))
    fit = mrct.fit(trial, trials.endpoint("continuous"), weights={"R00": 1, "R01": 1, "R02": 8})
    like = replace(
        mrct.simulation.trials_like(fit, regions=["a", "b", "c"]), effects=[-1, -1, 0.25]
    )
    result = mrct.simulate(like, methods=["bma", "fixed"], replicates=2, workers=1)
    assert result.to_dict()["design"]["inference"]["weights"] == {"a": 1, "b": 1, "c": 8}
    assert any("overall effects of fixed do not" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("margin", "verdict"),
    [
        ({"equivalence": 0.3}, "does not show equivalence"),
        ({"noninferiority": 0.3}, "shows non-inferiority"),
    ],
)
def test_the_protocols_finding_judges_the_claim(margin, verdict, tmp_path, no_figures):
    trial = trials.trial(trials.frame("continuous", (120, 160, 100), (-0.5, -0.5, -0.5)))
    fit = mrct.fit(trial, trials.endpoint("continuous", **margin))
    compared = mrct.compare(trial, fit.endpoint, methods=["primary"], fit=fit)
    mrct.write_report(fit, tmp_path / "report.html", compare=compared)
    assert f"against no effect. That interval {verdict}" in (tmp_path / "report.html").read_text()


def test_a_fit_without_its_rows_says_what_a_country_in_focus_needs(tmp_path):
    trial = trials.trial(
        trials.frame("continuous", (120, 160, 100)), pooling={"Asia": ["R00", "R01"]}
    )
    mrct.fit(trial, trials.endpoint("continuous")).save(tmp_path / "fit.nc")
    with pytest.raises(mrct.InputError, match="needs the trial's rows: save with include_data"):
        mrct.write_report(mrct.load(tmp_path / "fit.nc"), tmp_path / "report.html", focus="R00")
