"""Borrowing, held to fits in which a region's data are changed or taken away."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayes_mrct as mrct
from bayes_mrct.inference.pymc_models.density import without_compiler
from tests import reference_cases, trials

Y, SE = np.array([-0.1, -0.3, -0.2, -0.35, 0.0]), np.array([0.25, 0.1, 0.12, 0.15, 0.2])


def fitted(y=Y, se=SE, prior=None, draws=1000, **options):
    data = pd.DataFrame({"region": [f"R{i:02}" for i in range(len(y))], "y": y, "se": se, "n": 200})
    endpoint = mrct.Estimates("hazard_ratio", "y", se="se", log_scale=True, size="n", **options)
    return trials.quiet_fit(mrct.Trial(data, "region"), endpoint, prior, draws=draws)


@pytest.mark.parametrize(
    ("prior", "options"),
    [
        ({"partitions": {"type": "block-count"}}, {}),
        ({"partitions": {"type": "power", "alpha": 1, "max_blocks": 2}}, {"better": "higher"}),
        ({"spread": "auto", "effect": {"mean": 0.1, "sd": 0.3}}, {"noninferiority": 1.2}),
        ({"partitions": {"max_blocks": 1}}, {}),
    ],
)
def test_the_false_positive_rate_is_that_of_the_estimates_that_would_pass(prior, options):
    fit, sign = fitted(prior=prior, **options), 1 if "better" in options else -1
    column = "prob_noninferior" if "noninferiority" in options else "prob_benefit"
    null = np.log(options.get("noninferiority", 1))

    def excess(score):
        y = np.r_[null + sign * score * SE[0], Y[1:]]
        return fitted(y, prior=prior, **options).summary()[column].iloc[1] - 0.975

    critical = optimize.brentq(excess, -8, 8, xtol=1e-4)
    found = fit.borrowing()
    assert special.ndtri(found["false_positive"].iloc[0]) == pytest.approx(-critical, abs=2e-3)
    assert not found["approximate"].any()


@pytest.mark.parametrize("size", [8, 12])
def test_a_sample_of_partitions_gives_the_fit_without_the_regions_data(size):
    rng, prior = np.random.default_rng(1), {"spread": 0.3}
    y, se = np.r_[0.3, rng.normal(-0.2, 0.2, size - 1)], np.full(size, 0.15)
    found = fitted(y, se, prior, draws=300).borrowing(1.3).iloc[0]
    without = fitted(y, np.r_[1e4, se[1:]], prior, draws=300)
    row = without.summary(scale="model").iloc[1]
    assert found[["prior_mean", "prior_sd"]].tolist() == pytest.approx(
        row[["mean", "sd"]].tolist(), abs=0.015
    )
    local = without.consistency(1.3).local.iloc[0]
    assert found["local_without_data"] == pytest.approx(local, abs=0.02)


def test_units_order_and_direction_do_not_matter():
    def table(y, se, better):
        data = pd.DataFrame({"region": list("ABCDE"), "y": y, "se": se, "n": 50})
        endpoint = mrct.Estimates("difference", "y", se="se", size="n", better=better)
        return trials.quiet_fit(mrct.Trial(data, "region"), endpoint, {"spread": "auto"})

    first = table(Y, SE, "lower").borrowing(0.2)
    second = table(-1e3 * Y[::-1], 1e3 * SE[::-1], "higher").borrowing(200)[::-1]
    second[["prior_mean", "prior_sd"]] *= [-1e-3, 1e-3]
    assert second.to_numpy(float) == pytest.approx(first.to_numpy(float), rel=1e-5)


def test_a_clear_conflict_is_a_warning_and_borrows_less_than_nothing():
    fit = fitted(np.r_[Y[:4], 0.9], np.r_[SE[:4] / 2, 0.2], {"spread": 0.1})
    assert [text for text in fit.warnings if "The data of R04 (p = " in text]
    assert fitted(prior={"spread": 0.1}).warnings == ()
    plato = reference_cases.fitted("plato")[1]
    assert plato.borrowing().loc["North America", "patients_borrowed"] < 0
    (warning,) = plato.warnings
    assert "North America (p = 0.005) conflict with the pooled estimate" in warning


def test_sparse_regions_are_marked_and_large_ones_are_not():
    data = trials.frame("binary", (16, 900, 1200), (-0.3,) * 3)
    data.loc[(data["code"] == 0) & (data["arm"] == 1), "y"] = 0
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint("binary"), draws=200)
    found = fit.borrowing(1.5)
    assert found["approximate"].tolist() == [True, False, False]
    assert np.isfinite(found.to_numpy(float)).all()
    assert "A star marks" in " ".join(str(fit).split())


def test_a_region_with_one_arm_has_a_prediction_and_nothing_to_conflict_with():
    data = trials.frame("continuous", effects=(-0.5,) * 3)
    data = data[(data["code"] > 0) | (data["arm"] == 0)]
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint("continuous"), {"spread": 0.1})
    row, posterior = fit.borrowing().iloc[0], fit.summary(scale="model").iloc[1]
    assert row["prior_mean"] == pytest.approx(posterior["mean"], abs=0.01)
    assert row[["conflict_p", "borrowed"]].isna().all()
    assert row["false_positive"] == 1


def test_a_custom_builder_borrows_as_the_model_that_it_copies():
    plan, fit = reference_cases.fitted("leader_borrowing")
    custom = mrct.Custom(plan.endpoint.pymc_model, measure="hazard_ratio", better="lower", size="n")
    with without_compiler():
        found = mrct.fit(plan.trial, custom).borrowing()
    assert found["approximate"].all()
    for name in ("false_positive", "conflict_p", "borrowed"):
        assert found[name].to_numpy() == pytest.approx(fit.borrowing()[name], abs=0.015)


def test_the_headline_has_the_bayes_factor_only_where_one_effect_is_improbable_a_priori():
    assert "Bayes factor" not in fitted().sentence()
    fit = fitted(np.full(7, -0.25), 0.2)
    assert f"(prior 0.001, with a Bayes factor of {fit.bayes_factor:.3g} for" in fit.sentence()


def test_the_report_quotes_the_worst_rate_and_shows_the_other_prior(tmp_path):
    fit = reference_cases.fitted("leader_borrowing")[1]
    mrct.write_report(fit, tmp_path / "report.html")
    page = " ".join((tmp_path / "report.html").read_text(encoding="utf-8").split())
    assert "highest for region North America" in page
    assert "pass 0.975 in 20% of trials" in page
    centred = reference_cases.fitted("leader_auto")[1].summary()["prob_benefit"]["North America"]
    assert f"{centred:.3f}" in page[page.index("The findings under both priors") :]


def test_the_spread_is_a_setting_of_the_sensitivity_analysis():
    plan, fit = reference_cases.fitted("leader_borrowing")
    found = mrct.sensitivity(plan.trial, plan.endpoint, fit=fit, spread=[0.1, 0.25]).dataset
    expected = reference_cases.fitted("leader_spread")[1].summary()["upper"].to_numpy()
    assert found["upper"].sel(spread=0.25).to_numpy() == pytest.approx(expected)
    plan, centred = reference_cases.fitted("leader_auto")
    changes = {"Bean": {"spread": None}}
    found = mrct.sensitivity(plan.trial, plan.endpoint, fit=centred, alternatives=changes).dataset
    for row, one in zip(found["upper"].to_numpy(), (centred, fit), strict=True):
        assert row == pytest.approx(one.summary()["upper"].to_numpy())
