"""Pseudo-observations, learners, the bootstrap, and the method within a simulation study."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import bayes_mrct as mrct
from bayes_mrct.analyses.shift.learners import individual_effects
from bayes_mrct.analyses.shift.sample import read_sample
from bayes_mrct.analyses.shift.steps import Bootstrap, Comparison
from bayes_mrct.cli.study import read_study
from bayes_mrct.estimators.kaplan_meier import pseudo_observations
from bayes_mrct.simulation import CovariateShiftMethod, simulate
from studies import shift_tables
from tests.analyses.explain_references import MEAN, MODIFIERS, pseudo_gap, shifted_frame, trial_of
from tests.support import ROOT


def patients_of(frame):
    return read_sample(trial_of(frame), MEAN, tuple(MODIFIERS), (), None).patients


def effects_of(patients, learner, **options):
    return individual_effects(patients, learner, np.random.default_rng(0), **options)


@pytest.mark.parametrize("size", [2, 3, 40])
@pytest.mark.parametrize("seed", range(6))
def test_pseudo_observations_equal_the_plain_jackknife(seed, size):
    assert pseudo_gap(seed, size) < 1e-11


def test_without_censoring_pseudo_observations_are_the_times_even_in_a_large_trial():
    time = np.random.default_rng(0).exponential(1, 20_000).round(3)
    found = pseudo_observations(time, np.ones(len(time), bool), 2.0)
    np.testing.assert_allclose(found, np.minimum(time, 2), atol=1e-8, rtol=0)


def test_a_regressor_that_leaves_out_one_at_a_time_equals_the_closed_form():
    linear = pytest.importorskip("sklearn.linear_model")
    patients = patients_of(shifted_frame(90))
    ours = effects_of(patients, linear.Ridge(1e-8), folds=90)
    np.testing.assert_allclose(ours, effects_of(patients, "least-squares"), atol=1e-5)


@pytest.mark.parametrize("learner", ["least-squares", "forest", "tree"])
def test_no_learner_sees_the_patient_whom_it_predicts(learner):
    if learner != "least-squares":
        trees = pytest.importorskip("sklearn.tree")
        learner = trees.ExtraTreeRegressor() if learner == "tree" else learner
    frame = shifted_frame(120)
    frame.loc[0, "stage"] = "IV"
    frame.loc[1:2, ["region", "arm"]] = [["Isle", 0], ["Isle", 1]]
    patients = patients_of(frame)
    before = effects_of(patients, learner)
    assert np.isfinite(before).all()
    for y in frame["y"][[0, 1, 5]]:
        moved = patients.outcome == y
        after = effects_of(replace(patients, outcome=patients.outcome + moved), learner)
        weight = 1 / (patients.treated_share - ~patients.treated)
        assert (after - before)[moved] == pytest.approx(weight[moved])


def test_the_forest_predicts_like_scikit_learns_and_ignores_units():
    ensemble = pytest.importorskip("sklearn.ensemble")
    patients = patients_of(shifted_frame(900))
    ours = effects_of(patients, "forest")
    predicted = np.empty((900, 2))
    for region, arm in np.ndindex(3, 2):
        here, own = patients.region == region, patients.cell == 2 * region + arm
        # It counts distinct patients in a node: four, where six were drawn.
        forest = ensemble.RandomForestRegressor(
            50, min_samples_split=4, max_features=1, oob_score=True, random_state=0
        ).fit(patients.levels[own], patients.outcome[own])
        predicted[here, arm] = forest.predict(patients.levels[here])
        predicted[own, arm] = forest.oob_prediction_
    assert np.std(ours - patients.effects_from(predicted)) < 0.1 * ours.std()
    tiny = effects_of(replace(patients, outcome=patients.outcome / 2**40), "forest")
    np.testing.assert_allclose(tiny * 2**40, ours)


def test_the_bootstrap_gives_the_spread_seen_across_trials():
    rng, ratios, spreads = np.random.default_rng(0), [], []
    for replicate in range(400):
        patients = shift_tables.draw(("A6", "linear"), rng)[-1]
        patients = replace(patients, null=-10.0)
        comparison = Comparison(patients, effects_of(patients, "least-squares"), 0)
        ratios.append(patients.benefit(comparison.adjusted) / patients.benefit(comparison.rest[0]))
        if replicate < 60:
            drawn = Bootstrap.draw(patients, comparison.effects, 100, rng)
            adjusted, rest = map(patients.benefit, drawn.replicates(comparison))
            spreads.append(np.var(adjusted / rest[:, None], axis=0))
    expected = np.nanstd(ratios, axis=0)
    np.testing.assert_allclose(np.sqrt(np.mean(spreads, axis=0)), expected, rtol=0.15)


def test_the_bootstrap_counts_chance_imbalance_between_regions_whose_outcomes_differ():
    frame = shifted_frame()
    patients = patients_of(frame.assign(y=frame["y"] + 6 * (frame["region"] == "West")))
    comparison = Comparison(patients, effects_of(patients, "least-squares"), 0)
    drawn = Bootstrap.draw(patients, comparison.effects, 1000, np.random.default_rng(0))
    rest = drawn.replicates(comparison)[1]
    assert (rest.mean(), rest.std()) == pytest.approx(comparison.rest, rel=0.1)


def test_a_row_of_the_papers_tables_reproduces():
    row = ("A6", "linear")
    gaps = shift_tables.one_step(row, 1000) - shift_tables.published(row)[0]
    assert np.abs(gaps).max() < shift_tables.ONE_STEP_TOLERANCE


def test_the_study_file_counts_what_covariate_shift_says_of_each_trial():
    study = read_study(ROOT / "models" / "study_covariate_shift.toml")
    options = study.options | {"replicates": 12, "workers": 1, "keep_replicates": True}
    result = simulate(study.trials, **options)
    json.dumps(result.to_dict(), allow_nan=False)
    rows = result.replicates.squeeze()
    names = {"two_step": "consistent"} | {n: n for n in ("one_step_rest", "one_step_overall")}
    for replicate in range(12):
        trial, endpoint = study.trials.draw(options["seed"], replicate)
        with warnings.catch_warnings(action="ignore", category=mrct.DataWarning):
            found = mrct.covariate_shift(trial, endpoint, region="Region", bootstrap=0)
        for name, column in names.items():
            expected = np.nan if found.step == "overall" else float(found.summary()[column].item())
            np.testing.assert_equal(rows[name][replicate].item(), expected)
    assert 0 < result["two_step"].item() < 1


def test_without_a_region_the_method_gives_each_ones_figures():
    found = CovariateShiftMethod(modifiers=MODIFIERS)(trial_of(shifted_frame(3000)), MEAN)
    assert found["one_step_rest"].tolist() == [0, 1, 1]
    assert found["two_step"].tolist() == [1, 1, 1]
