"""The default survival fit agrees with the Cox model, as statsmodels fits it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import bayes_mrct as mrct
from studies import check_scenarios as scenarios
from tests import trials
from tests.endpoints.joint import cases as joint


def cured(rng):
    """Half of the patients are cured, and the treated arm is followed for longer."""
    data = scenarios.layout([300] * 4)
    allowance = rng.exponential(size=1200) * np.exp(0.4 * data["arm"])
    onset = np.where(allowance < 0.7, -np.log1p(-np.minimum(allowance / 0.7, 1 - 1e-9)), np.inf)
    return scenarios.survival_case(data, onset, rng.uniform(2, 10 + 50 * data["arm"]))


def visits_and_deaths(rng):
    """Progression is found at visits, but deaths and dropouts have their own dates."""
    data = scenarios.layout([400] * 4)
    ratio = np.exp(0.6 * data["arm"])
    onset = np.minimum(np.ceil(rng.exponential(ratio) / 0.5), rng.exponential(12 * ratio))
    return scenarios.survival_case(data, onset, rng.uniform(1, 12, 1600))


HARD = [scenarios.early_events, scenarios.events_at_visits, cured, visits_and_deaths]


def gap(fit, covariates=()):
    data = fit.trial.data
    x = data[["arm", *covariates]].astype(float)
    cox = PHReg(data["time"], x, data["event"], strata=data["region"], ties="efron").fit()
    return (fit.observed(scale="model")["estimate"].iloc[0] - cox.params[0]) / cox.bse[0]


@pytest.mark.parametrize("covariates", [(), ("age",)])
@pytest.mark.parametrize("scenario", HARD)
def test_the_default_agrees_where_eight_intervals_do_not(scenario, covariates):
    rng = np.random.default_rng(0)
    data = scenario(rng).trial.data
    age = rng.normal(60, 8, len(data)) + 4 * data["event"]
    trial, endpoint = trials.trial(data.assign(age=age)), mrct.Survival("time", "event")
    endpoint = replace(endpoint, covariates=covariates, center=False)
    fit = mrct.fit(trial, endpoint)
    assert abs(gap(fit, covariates)) < 0.25
    assert fit.checks()["passed"]["baseline_hazard"]

    with pytest.warns(mrct.ModelWarning, match="Cox model gives .* Leave out `intervals`"):
        stated = mrct.fit(trial, replace(endpoint, intervals=8))
    assert abs(gap(stated, covariates)) > 0.25
    assert stated.checks()["statistic"]["baseline_hazard"] == pytest.approx(
        gap(stated, covariates), abs=1e-3
    )


def test_a_grid_that_agrees_is_kept():
    trial = trials.trial(trials.frame("survival"))
    default, eight = (mrct.fit(trial, trials.endpoint("survival", intervals=n)) for n in (None, 8))
    assert default.summary().equals(eight.summary())


@pytest.mark.parametrize("scenario", HARD[:2])
def test_units_row_order_and_arms_do_not_change_a_refined_fit(scenario):
    case = scenario(np.random.default_rng(1), size=400)
    data, fit = case.trial.data, case.fit()
    assert "chosen to agree" in str(fit)
    changed = data.assign(time=data["time"] * 30.4, arm=1 - data["arm"]).sample(
        frac=1, random_state=0
    )
    other = case.fit(trial=trials.trial(changed))
    ours, theirs = (x.summary(scale="model")["mean"].to_numpy() for x in (fit, other))
    assert ours == pytest.approx(-theirs, abs=1e-6)


def test_a_joint_model_of_events_at_visits_finds_the_hazard_ratio_of_the_exact_times():
    patients, visits = joint.tables(sizes=(500, 500, 500), ratios=(0.4, 0.4, 0.4))
    found_at = np.where(patients["event"], np.ceil(patients["years"] / 3) * 3, patients["years"])
    # Follow-up ends at a visit, since a later event could not have been found.
    found_at = np.where(patients["event"], found_at, np.floor(found_at / 3) * 3).clip(max=6)
    seen = patients.assign(years=found_at, event=patients["event"] * (patients["years"] <= 6))
    exact = seen.assign(years=np.where(seen["event"], patients["years"], found_at))
    fits = [
        trials.quiet_fit(*joint.arguments(x, visits, intervals=n), draws=100)
        for x, n in ((exact, None), (seen, None), (seen, 8))
    ]
    truth, default, stated = (fit.summary(scale="model")["mean"].iloc[0] for fit in fits)
    se = fits[0].summary(scale="model")["sd"].iloc[0]
    assert "dated midway" in fits[1].to_dict()["model"]
    assert abs(default - truth) < 0.25 * se < abs(stated - truth)
    assert not fits[2].checks()["passed"]["baseline_hazard"]


def test_a_saved_fit_of_format_1_keeps_its_eight_intervals():
    case = scenarios.early_events(np.random.default_rng(0))
    assert case.endpoint._as_fitted_in(1).intervals == 8
    assert case.endpoint._as_fitted_in(2) == case.endpoint


def test_simulated_batches_refine_their_grids_as_a_fit_does():
    generator = mrct.simulation.SurvivalTrials(
        sizes=[600, 600], hazard=[4, 1e-4], hazard_cuts=[1], ratios=0.2, duration=90, accrual=89
    )
    found = mrct.simulate(generator, methods=["bma"], replicates=3, keep_replicates=True, workers=1)
    fits = [mrct.fit(*generator.draw(seed=17, replicate=n)) for n in range(3)]
    assert any("chosen to agree" in fit.to_dict()["model"] for fit in fits)
    means = pd.Series([fit.summary(scale="model")["mean"].iloc[0] for fit in fits])
    truth = np.log(0.2)
    assert found["overall_bias"].item() == pytest.approx(means.mean() - truth, abs=1e-6)
