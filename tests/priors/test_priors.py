import math

import pytest

import bayes_mrct as mrct
from tests import reference_cases as cases
from tests import trials
from tests.support import OVERALL_IS_NOT_POOLED, expects


def fit(kind, prior, **options):
    return mrct.fit(trials.trial(trials.frame(kind)), trials.endpoint(kind, **options), prior)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"effect": {"mean": 0, "sd": -1}}, "prior.effect: sd must be a number above 0, not -1"),
        ({"effect": {"mean": math.nan, "sd": 1}}, "mean must be a finite number"),
        ({"effect": {"mean": 0, "sdd": 1}}, "Did you mean 'sd'"),
        ({"effect": {"mean": 0}}, "needs the key 'sd'"),
        ({"effect": 2}, "must be a table"),
        ({"efect": {}}, "Did you mean 'effect'"),
        ({"effect": {"mean": 0, "sd": 1, "scale": "sigma"}}, "no residual SD"),
        ({"baseline_hazard": {"shape": 0, "rate": 1}}, "shape must be"),
        ({"intercept": {"mean": 0, "sd": 1}}, "no part in this survival model"),
        ({"expected": {"effect": 0}}, "SD of 0"),
        ({"expected": {"effect": 0.2, "control": 1}}, "expected.control has no part"),
        ({"expected": {"effect": 0.2}, "effect": {"mean": 0, "sd": 1}}, "keep one"),
        ({"covariate": {"agee": {"mean": 0, "sd": 1}}}, "Did you mean 'age'"),
        ({"partitions": {"type": "unifrom"}}, "Did you mean 'uniform'"),
        ({"partitions": {"alpha": 2}}, "alpha has no effect"),
        ({"partitions": {"max_blocks": 0}}, "at least 1"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(mrct.InputError, match=message):
        fit("survival", prior, covariates=["age"])


def test_beans_rule_gives_his_continuous_priors_and_says_that_units_matter():
    plan, stated = cases.fitted("continuous")
    prior = mrct.Prior(expected=mrct.Expected(0.04, 0.1), precision=plan.prior.precision)
    with pytest.warns(mrct.PriorWarning, match="change with the outcome's units"):
        ruled = mrct.fit(plan.trial, plan.endpoint, prior)
    assert ruled.summary().to_numpy() == pytest.approx(stated.summary().to_numpy())


def test_beans_rule_gives_his_leader_prior_and_notices_an_unlogged_ratio():
    plan, stated = cases.fitted("leader")
    ruled = mrct.fit(plan.trial, plan.endpoint, {"expected": {"effect": math.log(1.3)}})
    assert ruled.summary().to_numpy() == pytest.approx(stated.summary().to_numpy())
    with pytest.warns(mrct.PriorWarning, match="means a ratio of 3.67"):
        mrct.fit(plan.trial, plan.endpoint, {"expected": {"effect": 1.3}})


def test_an_sd_in_the_outcomes_units_is_divided_by_the_pooled_residual_sd():
    data = trials.frame("continuous")
    residuals = data["y"] - data.groupby(["region", "arm"])["y"].transform("mean")
    pooled = math.sqrt((residuals**2).sum() / (len(data) - 6))
    absolute = fit("continuous", {"effect": mrct.Normal(0, 0.2)})
    relative = fit("continuous", {"effect": mrct.Normal(0, 0.2 / pooled, "sigma")})
    assert absolute.summary().to_numpy() == pytest.approx(relative.summary().to_numpy())


@OVERALL_IS_NOT_POOLED
@expects("With its priors of the baseline hazard and the covariates")
@pytest.mark.parametrize("kind", ["continuous", "survival"])
def test_priors_differ_by_covariate(kind):
    prior = {"covariate": {"smoker": mrct.Normal(1, 1e-4)}}
    effects = fit(kind, prior, covariates=["age", "smoker"]).covariate_effects(scale="model")
    assert effects.loc["smoker", "mean"] == pytest.approx(1, abs=1e-3)
    assert effects.loc["age", "mean"] == pytest.approx(0.3, abs=0.15)


@OVERALL_IS_NOT_POOLED
@pytest.mark.parametrize("kind", ["continuous", "survival"])
def test_a_prior_that_the_data_contradict_is_named(kind):
    with pytest.warns(mrct.PriorWarning, match="The data of R00, R01.* more than 5 SDs"):
        fit(kind, {"effect": mrct.Normal(1, 0.05)})


@OVERALL_IS_NOT_POOLED
@pytest.mark.parametrize("kind", ["binary", "survival"])
def test_a_large_region_with_no_events_is_named_for_widening_the_overall_effect(kind):
    data = trials.frame(kind)
    data.loc[data["code"] == 0, "y"] = 0
    with pytest.warns(mrct.PriorWarning, match="say little of the effect in R00"):
        mrct.fit(trials.trial(data), trials.endpoint(kind))


def test_a_prior_makes_itself_again():
    prior = mrct.Prior(
        covariate={"sd": mrct.Normal(0, 1)},
        partitions={"type": "power", "alpha": 1},
        marker={"random_precision": {"df": 2, "scale": 1}},
    )
    assert mrct.Prior(**prior.to_dict()) == prior
