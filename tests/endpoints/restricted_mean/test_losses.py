"""Losses to follow-up that depend on a stratum or on a covariate."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

import bayes_mrct as mrct
from bayes_mrct.estimators.score_test import Outcomes, ScoreTest
from studies import protocol_scenarios as scenarios
from tests import trials


def area(rows):
    curve = SurvfuncRight(rows["time"], rows["event"])
    before = curve.surv_times < 2
    return np.diff(np.r_[0, curve.surv_times[before], 2]) @ np.r_[1, curve.surv_prob[before]]


def test_the_curves_are_taken_within_the_strata_that_the_losses_depend_on():
    case = scenarios.losses_by_stratum(np.random.default_rng(1), size=20_000)
    fit = case.fit()
    areas = case.trial.data.groupby(["x", "arm"])[["time", "event"]].apply(area).unstack()
    expected = np.average(areas[1] - areas[0], weights=case.trial.data.groupby("x").size())
    primary = mrct.compare(case.trial, case.endpoint, methods=["primary"], fit=fit).to_dict()[
        "primary"
    ]
    assert [fit.summary()["estimate"].iloc[0], primary["overall"]["mean"]] == pytest.approx(
        [expected] * 2, abs=0.002
    )
    assert "within the strata of x" in fit.to_dict()["model"] and fit.checks()["passed"].all()
    as_covariate = case.fit(endpoint=replace(case.endpoint, strata=(), covariates=["x"]))
    assert as_covariate.summary()["estimate"].iloc[0] > expected + 0.04
    assert "before the horizon depend on x" in " ".join(as_covariate.warnings)


def test_other_trials_keep_one_curve_for_each_region_and_arm():
    case = scenarios.losses_by_stratum(np.random.default_rng(1), extra=0.0)
    as_covariate = case.fit(endpoint=replace(case.endpoint, strata=(), covariates=["x"]))
    assert case.fit().summary().to_numpy() == pytest.approx(as_covariate.summary().to_numpy())


def test_the_score_test_is_the_log_rank_test():
    rng = np.random.default_rng(1)
    x, group = rng.integers(2, size=(2, 2000))
    time, event = rng.exponential(np.exp(0.15 * x + group)), rng.random(2000) < 0.7
    found = ScoreTest(Outcomes.of_events(time, event, group), group).of(x[:, None])
    assert found.p == pytest.approx(survdiff(time, event, x, strata=group)[1], rel=0.15)
    assert found.slope == pytest.approx(-0.15, abs=0.1)


def test_many_small_strata_and_a_late_stratum_seldom_change_the_curves():
    changed = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = scenarios.layout([200] * 3).assign(
            site=rng.integers(30, size=600), late=rng.random(600) < 0.15
        )
        onset = rng.exponential(1 + data["site"] / 8)
        leaving = np.minimum(rng.exponential(8, 600), np.where(data["late"], 1, 9))
        trial = trials.trial(data.assign(time=np.minimum(onset, leaving), y=onset < leaving))
        fit = trials.quiet_fit(
            trial, mrct.RestrictedMean("time", "y", horizon=2, strata=["site", "late"])
        )
        changed.append(
            "within the strata" in str(fit) or not fit.checks()["passed"]["independent_losses"]
        )
    assert sum(changed) <= 4


def test_the_other_analyses_take_the_fits_means_or_warn():
    case = scenarios.losses_by_stratum(np.random.default_rng(1), size=4000)
    described = mrct.describe(case.trial, case.endpoint).tables["patients"]["restricted_mean"]
    assert described.tolist() == case.fit().tables["restricted_means"]["estimate"].tolist()
    with pytest.warns(mrct.MrctWarning):
        shift = mrct.covariate_shift(case.trial, case.endpoint, modifiers=["x"], bootstrap=0)
    assert "losses to follow-up depend on x" in " ".join(shift.warnings)
