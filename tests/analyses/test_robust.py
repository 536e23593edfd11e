import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct import ApproximationWarning, DataWarning, InputError
from bayes_mrct.analyses.robust_regression import estimator
from bayes_mrct.least_squares import CellRegression
from studies import robust_errors
from tests.analyses import explain_references as references
from tests.analyses.explain_references import MEAN, trial_of
from tests.support import public_data

ADJUSTED = mrct.Continuous("y", better="higher", covariates=["age", "sex"])
FRAME = references.shifted_frame()
FRAME["y"] = FRAME["arm"] + 0.05 * FRAME["age"] + np.random.default_rng(2).normal(size=len(FRAME))
EAST = FRAME["region"] == "East"


def analyse(frame=FRAME, endpoint=ADJUSTED, control=0):
    return mrct.robust(trial_of(frame, control), endpoint)


def cell_model():
    rng = np.random.default_rng(0)
    cell, covariates = np.arange(200) % 6, rng.normal(size=(200, 2))
    outcome = cell + covariates @ [1, -2] + rng.standard_t(2, 200)
    design = np.column_stack([np.eye(6)[cell], covariates])
    return CellRegression(cell.max() + 1, cell, covariates), design, outcome


def test_least_squares_equals_statsmodels():
    assert references.least_squares_gap() < 2e-12


def test_the_start_and_the_sandwich_equal_statsmodels():
    import statsmodels.api as sm

    model, design, outcome = cell_model()
    np.testing.assert_allclose(
        estimator.huber(model, outcome), sm.RLM(outcome, design).fit().params, atol=1e-3
    )
    plain = sm.OLS(outcome, design).fit(cov_type="HC3")
    ours = model.covariance((plain.resid / (1 - model.leverage)) ** 2)
    np.testing.assert_allclose(ours, plain.cov_params(), atol=1e-12)


def test_binning_barely_changes_the_score():
    score, slope = references.score_gaps()
    assert score < 0.005
    assert slope < 0.02


def test_units_do_not_matter():
    assert references.units_gap() < 5e-12


def test_row_order_names_and_swapped_arms_do_not_matter():
    plain = analyse()
    changed = analyse(FRAME.sample(frac=1, random_state=0).replace("East", "Z"), control=1)
    table = changed.summary().rename({"Z": "East"}).loc[plain.summary().index]
    np.testing.assert_allclose(-table["estimate"], plain.summary()["estimate"])
    np.testing.assert_allclose(table["se"], plain.summary()["se"])
    assert changed.heterogeneity_p == pytest.approx(plain.heterogeneity_p)


@pytest.mark.parametrize("size", [100, 1e4, 1e12])
def test_a_few_wild_values_move_least_squares_but_not_the_robust_effect(size):
    frame = FRAME.copy()
    frame.loc[frame.index[EAST & (frame["arm"] == 1)][:6], "y"] -= size
    result, clean = analyse(frame), analyse().summary()
    assert result.summary("least_squares").loc["East", "estimate"] < -1
    np.testing.assert_allclose(result.summary()["estimate"], clean["estimate"], atol=0.07)
    np.testing.assert_allclose(result.summary()["se"], clean["se"], rtol=0.1)
    assert result.heterogeneity_p > 0.05
    assert "most in region East" in result.sentence()
    assert result.tables["histogram"]["count"].iloc[0] == 6


def test_a_true_regional_difference_is_found():
    result = analyse(FRAME.assign(y=FRAME["y"] - EAST * FRAME["arm"]))
    assert result.heterogeneity_p < 1e-4
    table, shrunk = result.summary(), result.summary("shrinkage")
    assert table["estimate"].iloc[0] == pytest.approx(
        np.average(table["estimate"].iloc[1:], weights=table["n"].iloc[1:])
    )
    kept = (
        (shrunk["estimate"] - table["estimate"].iloc[0])
        / (table["estimate"] - table["estimate"].iloc[0])
    )[1:]
    assert 0.8 < kept.min() == pytest.approx(kept.max())
    assert kept.max() < 1


def test_skewed_errors_bring_efficiency_with_honest_intervals():
    efficiency, error, _, coverage, _ = robust_errors.simulate("Yuan's mixture", 400, 200)
    assert efficiency == pytest.approx(3.6, abs=3 * error)
    assert coverage == pytest.approx(0.95, abs=0.025)


def test_a_coarse_scale_does_not_lock_the_estimate_onto_its_steps():
    frame = references.shifted_frame(20_000)
    latent = 0.4 * frame["arm"] + np.random.default_rng(0).normal(0, 1.2, len(frame))
    overall = analyse(frame.assign(y=latent.round()), MEAN).summary().iloc[0]
    assert overall["estimate"] == pytest.approx(0.4, abs=0.05)
    assert overall["se"] == pytest.approx(2 * 1.235 / np.sqrt(20_000), rel=0.1)


@pytest.mark.parametrize("odd", ["wild", "prorated", "last digit"])
def test_odd_values_do_not_hide_a_coarse_scales_step(odd):
    frame, rng = references.shifted_frame(6000), np.random.default_rng(0)
    latent = 0.4 * frame["arm"] + rng.normal(size=len(frame))
    score, baseline = latent.round().clip(-2, 2), rng.uniform(0, 100, len(frame))
    changed = {
        "wild": score.where(frame.index >= 8, 300.0 * (frame.index + 1)),
        "prorated": score.where(frame.index % 50 > 0, latent),
        "last digit": (baseline + score / 10 - baseline) * 10,
    }[odd]
    ours, clean = (analyse(frame.assign(y=y), MEAN).summary() for y in (changed, score))
    np.testing.assert_allclose(ours["estimate"], clean["estimate"], atol=0.01)
    np.testing.assert_allclose(ours["se"], clean["se"], rtol=0.02)


def test_an_arm_whose_outcomes_are_all_alike_is_not_taken_as_exact():
    copied = FRAME.groupby("arm").head(12).assign(region="South", y=3.5)
    with pytest.warns(mrct.MrctWarning):
        result = analyse(pd.concat([FRAME, copied]), MEAN)
    assert any("hardly varies in an arm of South" in text for text in result.warnings)
    ours, plain = (result.summary(m).loc["South", "se"] for m in ("robust", "least_squares"))
    assert ours == pytest.approx(plain, rel=0.1)


def test_the_densities_and_the_histogram_each_integrate_to_one():
    tables = analyse(FRAME.assign(y=100 * FRAME["y"])).tables
    density, bins = tables["density"], tables["histogram"]
    for name in ("fitted", "normal"):
        assert np.trapezoid(density[name], density["residual"]) == pytest.approx(1, abs=0.01)
    assert bins["count"].sum() == len(FRAME)
    assert (bins["density"] * (bins["right"] - bins["left"]))[1:-1].sum() == pytest.approx(1)


def test_estimates_pass_on_to_model_averaging():
    result = analyse(endpoint=mrct.Continuous("y", better="lower", noninferiority=2))
    assert result.largest_correlation == 0
    trial, endpoint = result.as_estimates()
    assert (endpoint.better, endpoint.noninferiority) == ("lower", 2)
    averaged, table = mrct.fit(trial, endpoint).summary(), result.summary()
    assert averaged["n"].tolist() == table["n"].tolist()
    assert averaged["estimate"].iloc[0] == pytest.approx(table["estimate"].iloc[0], abs=0.01)
    assert 0 < analyse().largest_correlation < 0.02
    analyse().as_estimates()


def test_correlated_estimates_are_shrunk_with_their_covariance():
    frame = FRAME.assign(age=FRAME["age"] + 20 * FRAME["arm"])
    endpoint = mrct.Continuous("y", better="higher", covariates=["age"])
    prior = {"effect": {"mean": 0.2, "sd": 3}, "intercept": {"mean": 0, "sd": 50}}
    result = mrct.robust(trial_of(frame), endpoint, prior=prior)
    assert result.largest_correlation > 0.1
    estimate, covariance = result.summary()["estimate"].to_numpy()[1:], result.covariance.to_numpy()
    weights, means = [], []
    for labels in ([0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1], [0, 1, 2]):
        before = 9.0 * np.equal.outer(labels, labels)
        weights.append(stats.multivariate_normal([0.2] * 3, before + covariance).pdf(estimate))
        means.append(0.2 + before @ np.linalg.solve(before + covariance, estimate - 0.2))
    expected = np.average(means, axis=0, weights=weights)
    assert result.summary("model_average")["estimate"].to_numpy()[1:] == pytest.approx(expected)
    regions = result.to_dict()["model_average"]["regions"]
    assert [row["estimate"] for row in regions] == pytest.approx(expected)


def test_one_armed_and_tiny_regions_are_named():
    extra = [FRAME[FRAME["arm"] == 1].head(3), FRAME.groupby("arm").tail(1)]
    frame = pd.concat([FRAME, extra[0].assign(region="Lone"), extra[1].assign(region="Pair")])
    with pytest.warns(mrct.MrctWarning):
        result = analyse(frame)
    assert any("no robust estimate for Lone" in text for text in result.warnings)
    assert any("Fewer than 10 patients in an arm of Pair" in text for text in result.warnings)
    regions = {row["name"]: row for row in result.to_dict()["regions"]}
    assert regions["Lone"]["estimate"] is None
    assert regions["Pair"]["se"] == pytest.approx(np.sqrt(2), rel=0.15)
    assert result.as_estimates()[0].regions == ("East", "North", "Pair", "West")
    assert "not estimable" in repr(result)


def test_with_one_comparable_region_there_is_no_test():
    with pytest.warns(DataWarning):
        result = analyse(FRAME[EAST | (FRAME["arm"] == 1)])
    assert result.to_dict()["heterogeneity_p"] is None
    assert "cannot be compared" in result.sentence()
    with pytest.raises(InputError, match="at least two regions"):
        result.as_estimates()


@pytest.mark.parametrize("factor", [12, 1000])
def test_a_region_in_other_units_is_named(factor):
    with pytest.warns(ApproximationWarning, match="errors in East fit the trial's common density"):
        analyse(FRAME.assign(y=FRAME["y"] * np.where(EAST, factor, 1)), MEAN)


def test_a_spike_of_tied_values_is_named():
    with pytest.warns(DataWarning, match="25% of the patients have one and the same outcome"):
        analyse(FRAME.assign(y=FRAME["y"].where(FRAME.index % 4 > 0, 3.5)), MEAN)


def test_a_small_trial_is_doubted():
    with pytest.warns(ApproximationWarning, match="only 88 degrees of freedom"):
        analyse(FRAME.groupby(["region", "arm"]).head(16))


@pytest.mark.parametrize(
    ("frame", "endpoint", "message"),
    [
        (FRAME, mrct.Binary("response", better="higher"), "cannot use Binary"),
        (FRAME, "y", "must be an endpoint"),
        (FRAME.head(24), MEAN, "needs at least 20"),
        (FRAME.assign(y=FRAME["y"].clip(lower=5)), ADJUSTED, "over half"),
        (FRAME.assign(y=2 * FRAME["age"]), ADJUSTED, "no covariate is computed from it"),
    ],
)
def test_bad_input_is_refused(frame, endpoint, message):
    with pytest.raises(InputError, match=message):
        analyse(frame, endpoint)


def test_birthweights_long_left_tail_makes_the_robust_effects_more_precise():
    trial = mrct.Trial(public_data("trials/opt.csv"), "Clinic", "Group", "C", missing="drop")
    with pytest.warns(DataWarning, match="Dropped 14"):
        result = mrct.robust(trial, mrct.Continuous("Birthweight", better="higher"))
    assert (result.summary()["se"] < 0.85 * result.summary("least_squares")["se"]).all()
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert [row["name"] for row in found["regions"]] == ["KY", "MN", "MS", "NY"]
