"""Times that differ only by rounding give the results of times that do not."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.endpoints.survival.rounding import tied
from studies.protocol_scenarios import visit_times
from tests import trials
from tests.options.support import QUIET

pytestmark = QUIET
STEP = 28 / 365.25


def spoiled(data, how):
    time, start = data["time"], np.random.default_rng(2).integers(700, size=len(data)) / 365.25
    single = np.float32
    return data.assign(
        time={
            "subtracted": (start + time) - start,
            "one region single": np.where(data["region"] == "A", time.astype(single), time),
            "all single": time.astype(single).astype(float),
            "single ages": ((60 + start + time).astype(single) - (60 + start).astype(single)),
        }[how]
    )


def daily_times(rng):
    data = visit_times(rng)
    days = np.ceil(rng.exponential(np.where(data["arm"], 900, 500)))
    return data.assign(time=np.minimum(days, 1200) / 365.25, event=days <= 1200)


@pytest.mark.parametrize("how", ["subtracted", "one region single", "all single", "single ages"])
@pytest.mark.parametrize(
    ("times", "endpoint"),
    [
        (visit_times, mrct.Survival("time", "event")),
        (visit_times, mrct.Survival("time", "event", cuts=[3 * STEP, 7 * STEP])),
        (visit_times, mrct.Survival("time", "event", baseline="cox", ties="breslow")),
        (visit_times, mrct.RestrictedMean("time", "event", horizon=12 * STEP)),
        (daily_times, mrct.Survival("time", "event", baseline="cox")),
    ],
)
def test_rounding_changes_no_fit(times, endpoint, how):
    data = times(np.random.default_rng(1))
    exact, rounded = (
        mrct.fit(trials.trial(x), endpoint, method="laplace") for x in (data, spoiled(data, how))
    )
    pd.testing.assert_frame_equal(rounded.summary(), exact.summary(), atol=2e-5)


def test_periods_that_end_at_a_visit_hold_its_events():
    data = visit_times(np.random.default_rng(1))
    endpoint = mrct.Survival("time", "event")
    exact, rounded = (
        mrct.describe(trials.trial(x), endpoint, periods=[k * STEP for k in range(2, 9)])
        for x in (data, spoiled(data, "all single"))
    )
    pd.testing.assert_frame_equal(rounded.tables["periods"], exact.tables["periods"], atol=1e-5)


@pytest.mark.parametrize("decimals", [5, 15])
def test_times_that_were_recorded_finely_stay_as_they_are(decimals):
    time = np.random.default_rng(1).exponential(size=2000).round(decimals)
    assert (tied(time, np.ones(2000, bool)) == time).all()


def test_a_long_run_of_close_times_is_not_one_time():
    time = np.r_[1 + 1e-7 * np.arange(1000), 2.0]
    assert len(np.unique(tied(time, np.ones(1001, bool)))) == 1001


def test_a_time_just_below_zero_is_zero():
    assert tied(np.array([0.3 - 0.1 * 3, 1.0]), np.ones(2, bool)).tolist() == [0, 1]


def test_the_check_would_find_near_ties_that_were_left(monkeypatch):
    monkeypatch.setattr("bayes_mrct.endpoints.survival.event_time.tied", lambda time, *_: time)
    is_far, fails = [], []
    for seed in range(6):
        data = spoiled(visit_times(np.random.default_rng(seed)), "subtracted")
        fit = mrct.fit(trials.trial(data), mrct.Survival("time", "event"), method="laplace")
        cox = mrct.fit(fit.trial, mrct.Survival("time", "event", baseline="cox"), method="laplace")
        ours, theirs = (x.to_dict()["overall"] for x in (fit, cox))
        is_far.append(abs(ours["mean"] - theirs["mean"]) > 0.5 * theirs["sd"])
        fails.append(not fit.checks()["passed"]["baseline_hazard"])
    assert any(is_far) and fails == is_far


def test_ages_in_single_precision_are_tied_over_a_short_follow_up():
    rng = np.random.default_rng(1)
    age, time = rng.uniform(45, 75, 600), STEP * rng.integers(1, 5, 600)
    subtracted = ((age + time).astype("float32") - age.astype("float32")).astype(float)
    assert len(np.unique(tied(subtracted, np.ones(600, bool)))) == 4


def test_a_stated_time_that_is_truly_another_moves_no_visit():
    days = np.repeat([365.0, 730, 1095, 1460], 20)
    assert (tied(days, np.ones(80, bool), stated=[365.25]) == days).all()
