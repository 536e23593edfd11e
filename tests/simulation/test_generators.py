from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bayes_mrct as mrct
from bayes_mrct.simulation import trials_like
from tests.simulation.support import (
    AGE,
    BINARY,
    CONTINUOUS,
    COUNT,
    JOINT,
    SMOKER,
    SURVIVAL,
    quietly,
)

LARGE = [6000, 4000, 4000]


def table(trials):
    data = trials.draw(seed=3)[0].data
    return data.assign(treated=(data["arm"] == "treated").astype(int))


def assert_recovers(fitted, truth):
    for name, value in truth.items():
        assert abs(fitted.params[name] - value) < 4 * fitted.bse[name], name


def test_a_seed_and_a_replicate_fix_the_trial():
    first, again, other = (SURVIVAL.draw(*key)[0].data for key in [(1, 4), (1, 4), (1, 5)])
    pd.testing.assert_frame_equal(first, again)
    assert not np.allclose(first["time"], other["time"])


def test_regions_keep_their_names_order_sizes_and_allocation():
    trials = replace(BINARY, regions=["Zed", "Alpha", "NA"], allocation=[2, 1, 0.5])
    counts = pd.crosstab(*(table(trials)[name] for name in ("region", "treated")))
    assert trials.draw()[0].regions == ("Zed", "Alpha", "NA")
    assert counts.loc[["Zed", "Alpha", "NA"]].values.tolist() == [
        [300, 600],
        [350, 350],
        [400, 200],
    ]


def test_covariates_shift_by_region_and_modify_the_effect():
    trials = replace(CONTINUOUS, sizes=LARGE, effects=0.4, covariates=[AGE, SMOKER])
    data = table(trials)
    fitted = smf.ols("outcome ~ region + treated * age + smoker", data).fit()
    assert_recovers(fitted, {"Intercept": 5, "treated": 0.4, "age": 0.3, "treated:age": 0.1})
    assert_recovers(fitted, {"smoker": -0.2, "region[T.Region 3]": 2})
    assert_allclose(data.groupby("region", observed=True)["age"].mean(), AGE["mean"], atol=0.06)
    assert data["smoker"].mean() == pytest.approx(0.3, abs=0.015)
    assert trials.true_effects == pytest.approx([0.4, 0.45, 0.5])


def test_binary_trials_follow_the_logistic_model():
    data = table(replace(BINARY, sizes=LARGE, ratios=0.5, covariates=[SMOKER]))
    fitted = smf.logit("outcome ~ treated + smoker", data).fit(disp=0)
    assert_recovers(fitted, {"Intercept": np.log(0.4 / 0.6), "treated": -np.log(2), "smoker": -0.2})


def test_count_trials_follow_the_negative_binomial_model():
    data = table(replace(COUNT, sizes=LARGE, ratios=0.5, overdispersion=0.6))
    fitted = smf.negativebinomial("events ~ treated", data, exposure=data["exposure"]).fit(disp=0)
    assert_recovers(fitted, {"Intercept": np.log(1.5), "treated": -np.log(2), "alpha": 0.6})
    assert (data["exposure"] == 1).mean() == pytest.approx(np.exp(-0.2), abs=0.015)


def test_survival_trials_have_their_hazards_delay_and_late_region():
    trials = replace(SURVIVAL, sizes=LARGE, ratios=0.5, delay=1, relative_hazard=[1, 1, 2])
    data = table(trials)
    assert data.groupby("region", observed=True)["time"].max().round(1).tolist() == [4, 4, 3]
    early = data.assign(
        late=0, event=data["event"] & (data["time"] <= 1), time=data["time"].clip(0, 1)
    )
    late = data[data["time"] > 1].assign(late=1, time=data["time"] - 1)
    both = pd.concat([early, late.dropna()], ignore_index=True).astype({"event": int})
    fitted = smf.poisson("event ~ region + late * treated", both, exposure=both["time"]).fit(disp=0)
    assert_recovers(fitted, {"Intercept": np.log(0.2), "late": np.log(2), "treated": 0})
    assert_recovers(fitted, {"late:treated": -np.log(2), "region[T.Region 3]": np.log(2)})


@pytest.mark.parametrize(
    ("trials", "close"),
    [
        (replace(CONTINUOUS, sizes=LARGE), {"control_mean": 0.08, "sd": 0.03}),
        (replace(BINARY, sizes=LARGE), {"control_risk": 0.04, "allocation": 0.01}),
        (
            replace(COUNT, sizes=LARGE, overdispersion=0.5),
            {"control_rate": 0.15, "overdispersion": 0.08, "dropout": 0.02, "accrual": 0.02},
        ),
        (
            replace(SURVIVAL, sizes=LARGE, starts=0, cuts=[1]),
            {"hazard": 0.025, "accrual": 0.1, "dropout": 0.015, "duration": 0.05},
        ),
        (
            replace(JOINT, sizes=[1500, 1500]),
            {"hazard": 0.05, "association": 0.1, "random_sd": 0.06, "treated_marker": 0.15},
        ),
    ],
)
def test_a_fit_gives_back_the_generator_of_its_trial(trials, close):
    like = trials_like(quietly(mrct.fit, *trials.draw(seed=4)))
    assert (type(like), like.sizes, like.better) == (type(trials), trials.sizes, trials.better)
    assert like.noninferiority == trials.noninferiority
    assert_allclose(like.true_effects, trials.true_effects, atol=0.2)
    for name, tolerance in close.items():
        assert np.abs(np.subtract(getattr(like, name), getattr(trials, name))).max() < tolerance, (
            name
        )


def test_changes_replace_what_a_fit_gives():
    fit = mrct.fit(*BINARY.draw())
    assert trials_like(fit, ratios=1).true_effects == (0, 0, 0)
    with pytest.raises(mrct.InputError, match="Did you mean 'control_risk'"):
        trials_like(fit, control_rsk=0.1)


def test_a_table_of_estimates_has_no_rates_to_take():
    trial = mrct.Trial(mrct.datasets.load("plato"), region="region")
    endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    with pytest.raises(mrct.InputError, match=r"No generator .* endpoint is Estimates"):
        trials_like(mrct.fit(trial, endpoint))


@pytest.mark.parametrize(
    ("trials", "changes", "message"),
    [
        (CONTINUOUS, {"sizes": [100]}, "two or more regions"),
        (CONTINUOUS, {"sizes": [100, 50.5, 20]}, "whole number"),
        (CONTINUOUS, {"effects": [1, 2]}, "2 values.*each region .3 here"),
        (CONTINUOUS, {"effects": None, "ratios": 2}, "give effects, not ratios"),
        (CONTINUOUS, {"better": None}, "which way is better"),
        (CONTINUOUS, {"sd": float("nan")}, "sd must be a number above 0"),
        (CONTINUOUS, {"sd": None}, "sd"),
        (CONTINUOUS, {"regions": ["A", "A", "B"]}, "3 different names"),
        (CONTINUOUS, {"covariates": [{"name": "Region"}]}, "is in use"),
        (CONTINUOUS, {"covariates": [{"name": "x", "mean": [1, 2]}]}, "mean of 'x' has 2"),
        (BINARY, {"control_risk": 30}, "below 1"),
        (BINARY, {"effects": 0}, "not both"),
        (COUNT, {"dispersion": "negbin"}, "negative-binomial"),
        (SURVIVAL, {"hazard": [0.1, 0.2, 0.3]}, "relative_hazard"),
        (SURVIVAL, {"accrual": 5}, "longer than the trial"),
        (SURVIVAL, {"starts": [0, 0, 3]}, "starts must lie between"),
        (SURVIVAL, {"dropout": -1}, "cannot be negative"),
        (JOINT, {"control_marker": [8, 8]}, "each of the 4 visits"),
        (JOINT, {"random_sd": [1, 0.1]}, "each take one value"),
    ],
)
def test_bad_generators_are_refused(trials, changes, message):
    with pytest.raises(mrct.InputError, match=message):
        replace(trials, **changes)
