"""What a joint fit reports."""

import json

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from tests import reference_cases
from tests.endpoints.joint import cases
from tests.endpoints.joint.leader import leader_like
from tests.support import ROOT, expects


def test_the_partitions_are_the_margins_of_the_pairs():
    fit = cases.plain_fit()
    pairs = fit.tables["partition_pairs"]
    assert (len(pairs), pairs["prior"].sum()) == pytest.approx((25, 1))
    for column, table in (
        ("blocks", fit.partitions()),
        ("marker_blocks", fit.tables["marker_partitions"]),
    ):
        summed = pairs.groupby(pairs[column].map(str))["probability"].sum().to_numpy()
        assert summed == pytest.approx(cases.probabilities(table))
        weights = table["prior"] * np.exp(table["log_evidence"] - table["log_evidence"].max())
        assert (weights / weights.sum()).to_numpy() == pytest.approx(table["probability"])


def test_each_part_has_its_own_partition_prior():
    prior = {
        "partitions": {"max_blocks": 2},
        "marker": {"partitions": {"type": "power", "alpha": 1}},
    }
    fit = mrct.fit(*cases.arguments(*cases.tables()), prior)
    marker = fit.tables["marker_partitions"]
    assert (len(fit.partitions()), len(marker)) == (4, 5)
    assert marker["prior"].to_numpy() == pytest.approx(marker["n_blocks"] / 10)


@expects("The hazards are not proportional")
def test_the_marker_tables_agree_with_the_draws():
    plan = reference_cases.fitted("joint")[0]
    endpoint = cases.with_marker(plan.endpoint, visits=[12], margin=0.5)
    fit = mrct.fit(plan.trial, endpoint, plan.prior)
    tables, draws = fit.tables, fit.to_datatree()["posterior"]
    terms = draws["marker_effect"].values.reshape(4000, 3, 3)
    regions = plan.trial.data.merge(endpoint.marker._table.to_frame())["region"]
    shares = regions.value_counts(normalize=True).sort_index().to_numpy()
    assert draws["overall_marker_effect"].values.reshape(-1, 3) == pytest.approx(shares @ terms)

    difference = terms @ [1, 12, 9]
    overall = difference @ shares
    for table, values in (
        (tables["marker_effects"], np.hstack([shares @ terms, terms.reshape(4000, -1)])),
        (tables["marker_difference"].query("time == 12"), np.column_stack([overall, difference])),
        (tables["association"], draws["association"].values.reshape(-1, 1)),
    ):
        assert np.abs((values.mean(axis=0) - table["mean"]) / table["sd"]).max() < 0.06
        assert values.std(axis=0) == pytest.approx(table["sd"], rel=0.05)
    measure = tables["marker_consistency"].groupby("measure")["probability"].agg(list)
    close = np.abs(difference[:, [0, 0, 1]] - difference[:, [1, 2, 2]]) < 0.5
    assert measure["pairwise"] == pytest.approx(close.mean(axis=0), abs=0.03)
    assert measure["all_pairs"] == pytest.approx([close.all(axis=1).mean()], abs=0.03)
    kept = (difference / overall[:, None] > 0.5).mean(axis=0)
    assert measure["retention"] == pytest.approx(kept, abs=0.03)


def test_fitted_means_lie_on_the_data():
    means = cases.plain_fit().tables["marker_trajectories"]
    assert sorted(set(means["time"])) == [0, 1, 2, 4, 6]
    scores = (means["fitted_attending"] - means["observed"]) / means["observed_se"]
    assert scores.abs().max() < 2
    # Patients with high markers have left, so those who attend lie below the whole population.
    last = means.query("time == 6")
    assert (last["fitted"] > last["fitted_attending"] + 0.1).all()


def test_survival_curves_average_over_the_random_effects():
    patients, visits = cases.tables((1000, 4000), ratios=(0.8, 0.8))
    fit = mrct.fit(*cases.arguments(patients, visits, intervals=None, cuts=[3]))
    curve = fit.tables["survival_curves"].query("region == 'B' and arm == '0' and 1 < time < 7")
    own = patients.query("region == 'B' and arm == 0")
    estimate = SurvfuncRight(own["years"], own["event"])
    observed, error = (
        np.interp(curve["time"], estimate.surv_times, values)
        for values in (estimate.surv_prob, estimate.surv_prob_se)
    )
    assert (np.abs(curve["survival"] - observed) < 3 * error).all()


def test_irregular_visits_are_shown_in_windows():
    patients, visits = cases.tables()
    visits["year"] *= np.random.default_rng(0).uniform(0.9, 1, len(visits))
    means = mrct.fit(*cases.arguments(patients, visits)).tables["marker_trajectories"]
    assert len(means) <= 6 * 13
    assert means["n"].sum() == len(visits)


def test_a_saved_fit_keeps_the_marker(tmp_path):
    fit = cases.plain_fit()
    fit.save(tmp_path / "fit.nc")
    loaded = mrct.load(tmp_path / "fit.nc")
    assert json.dumps(loaded.to_dict(), allow_nan=False) == json.dumps(fit.to_dict())
    assert repr(loaded) == repr(fit)
    assert "Difference in mean level" in repr(fit)
    for name, table in fit.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_dtype=False)
    refitted = [x.consistency(1.3, local="refit").to_dict() for x in (loaded, fit)]
    assert refitted[0] == refitted[1]
    assert "marker_block" in loaded.to_datatree()["sample_stats"]


def test_the_built_in_trial_is_the_generators():
    for name, table in zip(("", "_visits"), leader_like(), strict=True):
        pd.testing.assert_frame_equal(mrct.datasets.load(f"joint_simulated{name}"), table)
    assert mrct.datasets.describe("joint_simulated").startswith("SIMULATED")


def test_the_plan_of_the_built_in_trial_finds_the_truth():
    plan = read_plan(ROOT / "models" / "joint_simulated.toml")
    own = read_plan(mrct.datasets.plan("joint_simulated"))
    assert (plan.endpoint, plan.prior) == (own.endpoint, own.prior)
    assert "simulated" in own.title
    results = plan.fit().to_dict()
    assert len(results["marker"]["pairs"]) == 64
    (association,) = results["association"]
    assert abs(association["mean"] - 0.5) < 3 * association["sd"]
    third_month = results["marker"]["difference"][0]
    assert abs(third_month["mean"] + 1.0) < 3 * third_month["sd"]
