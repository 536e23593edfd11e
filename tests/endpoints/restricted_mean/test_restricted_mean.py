"""The restricted mean: its estimates, sparse regions, generator and bad input."""

import numpy as np
import pytest
import statsmodels.api as sm

import bayes_mrct as mrct
from bayes_mrct.estimators.kaplan_meier import restricted_mean
from bayes_mrct.simulation import RestrictedMeanTrials, trials_like
from tests import reference_cases as cases
from tests import trials


def endpoint(**options):
    return mrct.RestrictedMean("time", "y", **{"horizon": 1.0} | options)


def test_the_reference_case():
    errors = cases.differences("restricted_mean")
    assert len(errors) == 16 and max(errors.values()) < 1e-6


def test_covariates_give_the_sandwich_regression_of_jackknife_values():
    data = trials.frame("survival", (60, 80, 100))
    for _, cell in data.groupby(["region", "arm"]):
        time, event, n = cell["time"].to_numpy(), cell["y"].to_numpy(bool), len(cell)
        without = [restricted_mean(np.delete(time, i), np.delete(event, i), 1.0) for i in range(n)]
        data.loc[cell.index, "value"] = n * restricted_mean(time, event, 1.0) - (n - 1) * np.array(
            without
        )
    regions = np.eye(3)[data["code"]]
    columns = np.column_stack(
        [regions * data[["arm"]].to_numpy(), data[["age", "smoker"]], regions]
    )
    theirs = sm.OLS(data["value"].to_numpy(), columns).fit(cov_type="HC2")
    # Under a flat prior, with no borrowing, the posterior is the estimate.
    prior = {"effect": mrct.Normal(0, 1e3), "partitions": {"type": "power", "alpha": 200}}
    fit = trials.quiet_fit(trials.trial(data), endpoint(covariates="age", strata="smoker"), prior)
    estimates = fit._state.model.data.estimates
    assert estimates.estimate == pytest.approx(theirs.params[:5])
    assert estimates.covariance == pytest.approx(theirs.cov_params()[:5, :5])
    found = fit.covariate_effects(scale="model")
    assert found["mean"].to_numpy() == pytest.approx(theirs.params[3:5], abs=1e-6)
    assert found["sd"].to_numpy() == pytest.approx(theirs.bse[3:5], abs=1e-6)


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_units_row_order_and_swapped_arms_do_not_matter(covariates):
    data = trials.frame("survival")
    one = trials.quiet_fit(trials.trial(data), endpoint(covariates=covariates))
    other = data.assign(time=365 * data["time"], age=50 + 9 * data["age"])[::-1]
    two = trials.quiet_fit(
        trials.trial(other, control=1), endpoint(covariates=covariates, horizon=365)
    )
    expected = one.summary(scale="model")[["mean", "sd"]].to_numpy() * [-365, 365]
    assert two.summary(scale="model")[["mean", "sd"]].to_numpy() == pytest.approx(expected)
    assert two.sharing().to_numpy() == pytest.approx(one.sharing().to_numpy())


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_a_region_without_events_is_not_taken_as_certain(covariates):
    data = trials.frame("survival", (30, 400, 500))
    data.loc[data["code"] == 0, "y"] = 0
    fit = trials.quiet_fit(trials.trial(data), endpoint(covariates=covariates))
    se = fit.observed(scale="model")["se"]
    assert se["R00"] == pytest.approx(se["R01"] * np.sqrt(400 / 30), rel=0.1)
    assert any("fewer than 5 events by the horizon in R00" in text for text in fit.warnings)


def test_a_region_with_one_arm_borrows():
    data = trials.frame("survival").query("code != 0 or arm == 0")
    fit = trials.quiet_fit(trials.trial(data), endpoint(covariates=["age"]), draws=100)
    assert np.isnan(fit.observed().loc["R00", "estimate"]) and fit.summary().notna().all(axis=None)
    assert fit.tables["restricted_means"]["estimate"].isna().sum() == 1
    assert fit.pymc_model()["estimate"].eval().shape == (2,)


def test_a_horizon_past_a_regions_follow_up_is_refused_by_name():
    data = trials.frame("survival")
    late = (data["code"] == 1) & (data["time"] > 0.8)
    data.loc[late, ["time", "y"]] = 0.8, 0
    with pytest.raises(mrct.InputError, match=r"follow-up in R01 \(arm 0, to 0.8\).*at most 0.8"):
        mrct.fit(trials.trial(data), endpoint())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 1e-9}, "no event before the horizon"),
        ({"noninferiority": 1.3}, "cannot differ by so much"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.fit(trials.trial(trials.frame("survival")), endpoint(**options))


def test_the_generators_true_effects_are_those_of_its_patients():
    covariates = [
        {"name": "age", "mean": [0, 1], "effect": 0.5, "modifier": -0.3},
        {"name": "sex", "type": "binary", "mean": 0.3, "effect": 1},
    ]
    generator = RestrictedMeanTrials(
        sizes=[100_000] * 2,
        ratios=[0.5, 0.9],
        hazard=[0.2, 0.5],
        hazard_cuts=[1],
        relative_hazard=[1, 0.6],
        delay=0.5,
        covariates=covariates,
        duration=4,
        horizon=3,
    )
    data = generator.draw(seed=1)[0].data
    cells = data["time"].clip(upper=3).groupby([data["region"], data["arm"]], observed=True)
    found, se = cells.mean().unstack().diff(axis=1).iloc[:, 1], np.sqrt(2) * cells.sem().max()
    assert generator.true_effects == pytest.approx(found.to_numpy(), abs=3 * se)


def test_trials_like_a_fit_have_its_effects():
    fit = trials.quiet_fit(trials.trial(trials.frame("survival")), endpoint(), draws=100)
    expected = fit.summary()["estimate"].to_numpy()[1:]
    assert trials_like(fit).true_effects == pytest.approx(expected, abs=1e-6)
