"""Whatever fits again starts from the fit's own analysis, and a saved fit says the same."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.analyses.gathering import gather
from tests import trials
from tests.options.support import QUIET, report_text, results_of

pytestmark = [QUIET, pytest.mark.usefixtures("no_figures")]
ESTIMATES = mrct.Estimates("difference", "y", se="se", size="n", better="higher")
CONTINUOUS = mrct.Continuous("y", better="higher")
WEIGHTS = {"Asia": 1, "EU": 1, "US": 0}


def countries(**options):
    table = {"country": ["Japan", "Korea", "EU", "US"], "y": [0.45, 0.5, 0.4, 1.6]}
    table |= {"se": [0.1, 0.1, 0.08, 0.06], "n": [120, 40, 140, 300]}
    return mrct.Trial(pd.DataFrame(table), "country", **options)


def pooled_fit():
    return mrct.fit(countries(pooling={"Asia": ["Japan", "Korea"]}), ESTIMATES, weights=WEIGHTS)


def test_a_regions_stated_weight_is_split_among_its_countries_by_patients():
    fit = pooled_fit()
    results = gather("", fit, fit.consistency(0.3), {}, for_report=False, focus="Japan").to_dict()
    weights = {"Japan": 0.375, "Korea": 0.125, "EU": 0.5, "US": 0}
    assert results["countries"]["weights"] == pytest.approx(weights)
    assert results["focus"]["criteria"][0]["retention"] == pytest.approx(1.0, abs=5e-4)


def test_the_countries_keep_the_form_of_local_consistency():
    fit = pooled_fit()
    found = gather(
        "", fit, fit.consistency(0.3, local="refit"), {}, for_report=False, focus="Japan"
    )
    assert found.to_dict()["countries"]["consistency"]["local_method"] == "refit"


@pytest.mark.parametrize("name", ["compare", "sensitivity"])
def test_an_analysis_takes_weights_and_a_report_refuses_one_with_others(tmp_path, name):
    fit, function = pooled_fit(), getattr(mrct, name)
    weighted = function(fit.trial, ESTIMATES, weights={x: 2 * w for x, w in WEIGHTS.items()})
    assert weighted.to_dict() == function(fit.trial, ESTIMATES, fit=fit).to_dict()
    assert weighted.to_dict() != function(fit.trial, ESTIMATES).to_dict()
    report_text(fit, tmp_path, **{name: weighted})
    with pytest.raises(mrct.InputError, match="is of an analysis with other weights"):
        report_text(fit, tmp_path, **{name: function(fit.trial, ESTIMATES)})
    with pytest.raises(mrct.InputError, match="The fit was made with other weights"):
        function(fit.trial, ESTIMATES, fit=fit, weights="patients")


@pytest.mark.parametrize("name", ["compare", "sensitivity", "describe"])
def test_a_report_refuses_an_analysis_that_pools_the_cohorts(tmp_path, name):
    data = trials.frame("continuous")
    pooled = trials.trial(data.assign(late=data.index >= 1000))
    fit = mrct.fit(pooled.replace(extension={"late": True}), CONTINUOUS)
    with pytest.raises(mrct.InputError, match="is of an analysis with another `extension`"):
        report_text(fit, tmp_path, **{name: getattr(mrct, name)(pooled, CONTINUOUS)})


def test_stated_weights_give_the_population_of_the_standardised_risks():
    trial = trials.trial(trials.frame("binary"))
    fit = mrct.fit(trial, trials.endpoint("binary"), weights={"R00": 1, "R01": 0, "R02": 0})
    table = fit.tables["standardised"].set_index(["region", "measure"])
    pd.testing.assert_frame_equal(table.loc["Overall"], table.loc["R00"])


def test_a_method_that_takes_no_weights_says_so():
    fit = mrct.fit(trials.trial(trials.frame("continuous")), CONTINUOUS, weights="information")
    found = gather("", fit, fit.consistency(), {"robust": {}}, for_report=False)
    assert any(
        x.startswith("Robust regional effects: This method takes no") for x in found.warnings
    )


def test_like_trials_keep_the_weights_and_the_margin():
    data = trials.frame("continuous", (150, 150, 250), (1, 1, 0))
    endpoint = mrct.Continuous("y", better="higher", equivalence=1.5)
    fit = mrct.fit(trials.trial(data), endpoint, weights={"R00": 1, "R01": 1, "R02": 0})
    with pytest.warns(mrct.MrctWarning, match="a single trial from `draw` cannot hold them"):
        like = mrct.simulation.trials_like(fit)
    assert like.draw()[1].equivalence == 1.5
    result = mrct.simulate(like, {"wider": {"sd": 2}}, replicates=2, workers=1)
    assert result["overall_truth"].item() == pytest.approx(fit.summary()["estimate"].iloc[0])


def test_a_study_of_like_trials_says_if_it_drops_the_fits_prior():
    fit = mrct.fit(trials.trial(trials.frame("continuous")), CONTINUOUS, {"spread": "auto"})
    like = mrct.simulation.trials_like(fit)
    assert "a prior of its own" in mrct.simulate(like, replicates=1, workers=1).warnings[0]
    assert mrct.simulate(like, prior=fit.prior, replicates=1, workers=1).warnings == ()


@pytest.mark.parametrize("weights", ["information", {"Region 1": 1, "Region 2": 3}])
def test_a_simulated_trial_has_the_overall_effect_of_its_weighted_fit(weights):
    generator = mrct.simulation.BinaryTrials(
        sizes=[600, 600], control_risk=[0.5, 0.1], effects=[0, 0.4], better="higher"
    )
    options = {"replicates": 2, "keep_replicates": True, "workers": 1}
    result = mrct.simulate(generator, inference={"weights": weights}, **options)
    fit = mrct.fit(*generator.draw(replicate=1), weights=weights)
    ours = result.replicates["overall_estimate"].sel(analysis="bma", replicate=1).item()
    assert ours == pytest.approx(fit.summary(scale="model")["mean"].iloc[0], abs=1e-6)
    # The information of a log odds ratio is p(1 - p), at the mean of the arms' risks.
    share = 0.121 * 0.879 / (0.121 * 0.879 + 0.25) if weights == "information" else 0.75
    assert result["overall_truth"].item() == pytest.approx(0.4 * share, abs=0.004)


def observed_rest(fit, focus):
    contents = gather("", fit, fit.consistency(), {}, for_report=False, focus=focus)
    return contents.focus.effects.loc[f"All except {focus}", ["raw_estimate", "raw_upper"]].tolist()


def test_the_rest_of_a_joint_trial_has_the_joint_models_estimand(tmp_path):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": range(600), "region": np.repeat(list("ABC"), 200)})
    data["arm"], level = data.index % 2, rng.normal(size=600)
    time = rng.exponential(12 / np.exp(1.3 * level - 0.8 * data["arm"]))
    data = data.assign(t=np.minimum(time, 30), y=(time < 30) * 1)
    visits = pd.concat(
        data[["id"]].assign(month=m, v=level + rng.normal(0, 0.3, 600))[data["t"] > m]
        for m in (0, 2, 6)
    )
    endpoint = mrct.Joint(
        "t", "y", intervals=3, marker={"time": "month", "value": "v", "file": visits}
    )
    fit = mrct.fit(trials.trial(data, id="id"), endpoint, draws=100)
    assert observed_rest(fit, "A") == pytest.approx([0.48, 0.68], abs=0.005)


def test_of_two_regions_the_rest_is_the_other_one():
    trial = trials.trial(trials.frame("continuous", (40, 60)))
    fit = mrct.fit(trial, trials.endpoint("continuous", covariates=["age"]))
    other = fit.observed().loc["R01", ["estimate", "upper"]]
    assert observed_rest(fit, "R00") == pytest.approx(other.tolist())


def test_the_rest_of_correlated_estimates_allows_for_their_covariance():
    covariance = pd.DataFrame(0.03 + 0.01 * np.eye(3), columns=list("ABC"))
    trial = mrct.Trial(covariance.assign(region=list("ABC"), y=[0.0, 0.2, 0.4]), "region")
    endpoint = mrct.Estimates("difference", "y", covariance=list("ABC"), better="higher")
    fit = mrct.fit(trial, endpoint, {"effect": mrct.Normal(0, 1)})
    assert observed_rest(fit, "A") == pytest.approx([0.3, 0.3 + 1.959964 * np.sqrt(0.035)])


def test_mhlws_verdict_and_the_rest_are_the_same_after_saving_without_data(tmp_path):
    generator = mrct.simulation.SurvivalTrials(
        sizes=[900, 600, 120], hazard=0.2, duration=4, ratios=[0.7, 0.7, 0.84]
    )
    fit = mrct.fit(*generator.draw(34), draws=100)
    observed = fit.observed(scale="model")["estimate"]
    assert observed["Region 3"] / observed["Overall"] < 0.5  # The Cox model's share is above it.
    fit.save(tmp_path / "fit.nc")
    ours, theirs = (
        gather("", x, x.consistency(), {}, for_report=False, focus="Region 3").to_dict()["focus"]
        for x in (mrct.load(tmp_path / "fit.nc"), fit)
    )
    assert ours == theirs and ours["criteria"][0]["method_1"] is True


def test_a_saved_fit_still_says_how_its_patients_were_chosen_and_pooled(tmp_path):
    options = {"where": {"smoker": 1}, "pooling": {"Both": ["R00", "R01"]}}
    mrct.fit(trials.trial(trials.frame("continuous"), **options), CONTINUOUS).save(
        tmp_path / "x.nc"
    )
    text = report_text(mrct.load(tmp_path / "x.nc"), tmp_path)
    assert "They were selected by smoker = 1." in text and "Both | R00, R01" in text


def test_a_restricted_mean_has_its_arms_in_the_effects_table(tmp_path):
    trial = trials.trial(trials.frame("survival"))
    fit = mrct.fit(trial, mrct.RestrictedMean("time", "y", horizon=1.0), draws=100)
    means = fit.tables["restricted_means"]["estimate"]
    described = results_of(fit)["describe"]["patients"]
    assert [row["restricted_mean"] for row in described] == pytest.approx(means.tolist())
    text = report_text({"Days": fit}, tmp_path)
    assert f"(restricted mean; higher is better) | {means[0]:.3f} | {means[1]:.3f} |" in text
