"""The one classical fit: any columns of effects, and any rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_hess

import bayes_mrct as mrct
from bayes_mrct.errors import Unsupported
from bayes_mrct.estimators.kaplan_meier import pseudo_observations
from bayes_mrct.model.classical import EffectColumns
from bayes_mrct.model.endpoint import make_model
from tests import trials
from tests.endpoints.contract_cases import CASES, SUPPORTED, imputed_copies

WITH_ROWS = [name for name in CASES if "subgroups" in SUPPORTED[name]]
MODIFIERS = ["age", "smoker"]


def interactions(data, endpoint, by_region=True, keep=None, **options):
    model = make_model(trials.trial(data, **options), endpoint, None)
    modifiers = data.iloc[model.analysis_set.rows.index][MODIFIERS].to_numpy(float)
    return model.classical.fit(EffectColumns(by_region, modifiers), keep).joint


def dense(data, by_region=True):
    """The effects, the interactions, the main effects and the regions, in that order."""
    regions = pd.get_dummies(data["region"] if by_region else 0 * data["arm"]).to_numpy(float)
    modifiers = (data[MODIFIERS] - data[MODIFIERS].mean()).to_numpy(float)
    arm = data[["arm"]].to_numpy()
    return np.column_stack([arm * regions, arm * modifiers, modifiers, regions])


def assert_matches(ours, params, covariance):
    size = len(ours.estimate)
    assert ours.n_coefficients == len(MODIFIERS)
    assert ours.estimate == pytest.approx(np.asarray(params)[:size], rel=1e-4, abs=1e-6)
    assert ours.covariance == pytest.approx(
        np.asarray(covariance)[:size, :size], rel=1e-4, abs=1e-7
    )


def statsmodels_fit(kind, data, by_region):
    x = dense(data, by_region)
    y = data["y"].to_numpy()
    without_baselines = x[:, : -3 if by_region else -1]
    if kind == "survival":
        strata = data["code"] if by_region else None
        return sm.PHReg(data["time"], without_baselines, y, strata=strata, ties="efron").fit()
    if kind == "ordinal":
        # Its own finite differences take so short a step that rounding spoils small covariances.
        model = OrderedModel(y, x[:, :-1], distr="logit")
        model.hessian = lambda params: approx_hess(params, model.loglike, epsilon=1e-3)
        return model.fit(method="newton", disp=0)
    return {
        "continuous": lambda: sm.OLS(y, x).fit(),
        "binary": lambda: sm.Logit(y, x).fit(disp=0),
        "poisson": lambda: sm.Poisson(y, x, exposure=data["time"].to_numpy()).fit(disp=0),
        "risk_difference": lambda: sm.OLS(y, x).fit(cov_type="HC0"),
        "risk_ratio": lambda: sm.Poisson(y, x).fit(disp=0, cov_type="HC0"),
    }[kind]()


@pytest.mark.parametrize("by_region", [True, False])
@pytest.mark.parametrize(
    "kind", ["continuous", "binary", "poisson", "ordinal", "survival", *trials.RISKS]
)
def test_treatment_interactions_are_those_of_statsmodels(kind, by_region):
    """One of the modifiers is a covariate already, and the other is not."""
    data = trials.frame(kind, (150, 200, 250))
    ours = interactions(data, trials.endpoint(kind, covariates=["age"]), by_region)
    theirs = statsmodels_fit(kind, data, by_region)
    assert_matches(ours, theirs.params, theirs.cov_params())


def test_those_of_separate_variances_are_weighted_least_squares():
    data = trials.frame("continuous")
    data["y"] *= 1 + data["code"] * data["arm"]
    x = dense(data)
    by_cell = pd.Series(sm.OLS(data["y"], x).fit().resid ** 2).groupby([data["code"], data["arm"]])
    df = (by_cell.transform("size") - 1) * (1 - 4 / (len(data) - 6))
    theirs = sm.WLS(data["y"], x, df / by_cell.transform("sum")).fit()
    ours = interactions(data, trials.endpoint("continuous", variance="separate"))
    assert_matches(ours, theirs.params, theirs.normalized_cov_params)


def test_those_of_a_restricted_mean_are_a_regression_of_pseudo_observations():
    data = trials.frame("survival")
    values = np.empty(len(data))
    for rows in data.groupby(["code", "arm"]).indices.values():
        time, event = data["time"].to_numpy()[rows], data["y"].to_numpy(bool)[rows]
        values[rows] = pseudo_observations(time, event, 1.0)
    theirs = sm.OLS(values, dense(data)).fit(cov_type="HC2")
    ours = interactions(data, mrct.RestrictedMean("time", "y", horizon=1.0))
    assert_matches(ours, theirs.params, theirs.cov_params())


@pytest.mark.parametrize("by_region", [True, False])
def test_those_of_complete_repeated_measures_are_least_squares_at_the_visit(by_region):
    last = trials.frame("continuous", (40, 50, 60)).assign(id=np.arange(150), visit=2)
    first = last.assign(visit=1, y=last["y"] + np.random.default_rng(1).normal(size=150))
    endpoint = mrct.Repeated("y", "visit", 2, better="lower")
    data = pd.concat([first, last], ignore_index=True)
    theirs = sm.OLS(last["y"], dense(last, by_region)).fit()
    assert_matches(
        interactions(data, endpoint, by_region, id="id"), theirs.params, theirs.cov_params()
    )


def test_those_of_imputed_copies_follow_rubins_rules_whatever_the_order_of_the_rows():
    data = imputed_copies(trials.frame("continuous", (60, 70, 80)), 4)
    fits = [sm.OLS(copy["y"], dense(copy)).fit() for _, copy in data.groupby("copy")]
    estimates = np.array([fit.params for fit in fits])
    total = np.mean([fit.cov_params() for fit in fits], axis=0) + 1.25 * np.cov(estimates.T)
    shuffled = data.sample(frac=1, random_state=0).reset_index(drop=True)
    ours = interactions(shuffled, trials.endpoint("continuous"), id="id", imputation="copy")
    assert_matches(ours, estimates.mean(axis=0), total)


@pytest.mark.parametrize("by_region", [True, False])
@pytest.mark.parametrize("kind", trials.RISKS)
def test_a_modifier_of_a_risk_may_be_a_stratum(kind, by_region):
    """Within regions, each stratum then has a baseline of its own."""
    data = trials.frame(kind)
    x = dense(data, by_region)
    if by_region:
        x = np.column_stack([x, x[:, -2:] * data[["smoker"]].to_numpy()])
    family = sm.families.Poisson() if kind == "risk_ratio" else sm.families.Gaussian()
    theirs = sm.GLM(data["y"], x, family).fit(cov_type="HC0")
    ours = interactions(data, trials.endpoint(kind, strata=["smoker"]), by_region)
    assert_matches(ours, theirs.params, theirs.cov_params())


@pytest.mark.parametrize("kind", ["binary", "poisson", "ordinal", "survival"])
def test_a_modifiers_origin_and_unit_do_not_matter(kind):
    data = trials.frame(kind)
    plain = interactions(data, trials.endpoint(kind))
    moved = interactions(data.assign(age=2015 + data["age"] / 20), trials.endpoint(kind))
    assert moved.estimate == pytest.approx(plain.estimate * [1, 1, 1, 20, 1], rel=1e-6)


def test_a_risk_difference_adjusts_its_interactions_for_the_strata():
    data = trials.frame("binary").assign(site=lambda x: np.arange(len(x)) // 2 % 2)
    sites = pd.get_dummies(data["code"]).to_numpy(float) * data[["site"]].to_numpy()
    theirs = sm.OLS(data["y"], np.column_stack([dense(data), sites])).fit(cov_type="HC0")
    ours = interactions(data, trials.endpoint("risk_difference", strata=["site"]))
    assert_matches(ours, theirs.params, theirs.cov_params())


@pytest.mark.parametrize("kind", ["continuous", "binary", "survival", "risk_ratio"])
def test_some_rows_give_the_fit_of_a_trial_of_those_rows(kind):
    data = trials.frame(kind)
    keep = ((data["code"] != 1) & (data["age"] > -1)).to_numpy()
    ours = interactions(data, trials.endpoint(kind), keep=keep)
    alone = interactions(data[keep].reset_index(drop=True), trials.endpoint(kind))
    present = [0, 2, 3, 4]
    assert np.isnan(ours.estimate[1])
    assert ours.estimate[present] == pytest.approx(alone.estimate)
    assert ours.covariance[np.ix_(present, present)] == pytest.approx(alone.covariance)


@pytest.mark.parametrize("name", WITH_ROWS)
def test_the_subgroup_of_everyone_is_the_fixed_effects(name):
    model = make_model(*CASES[name](), None)
    everyone = np.ones(len(model.analysis_set.rows), dtype=bool)
    whole = model.classical.fixed_effects.effects
    subgroup = model.classical.subgroup(everyone)
    assert subgroup.effects.estimate == pytest.approx(whole.estimate)
    assert subgroup.effects.se == pytest.approx(whole.se)
    assert subgroup.patients.sum(axis=1).tolist() == list(model.description.sizes)
    assert np.isnan(model.classical.subgroup(~everyone).effects.estimate).all()


def test_a_modifier_that_the_regions_determine_is_refused():
    data = trials.frame("continuous").assign(smoker=lambda x: x["code"] == 1)
    with pytest.raises(mrct.InputError, match="slope in modifier 2 is determined by the regions"):
        interactions(data, trials.endpoint("continuous"))


def test_a_table_of_estimates_has_no_rows_to_choose():
    model = make_model(*CASES["estimates"](), None)
    assert model.analysis_set is None
    with pytest.raises(Unsupported, match="patients' rows"):
        model.classical.fit(keep=np.ones(3, dtype=bool))


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("survival", "joint")])
def test_the_observed_effects_are_the_fixed_effects(name):
    model = make_model(*CASES[name](), None)
    effects = model.classical.fixed_effects.effects
    assert model.observed.estimate == pytest.approx(effects.estimate, rel=1e-6)
    assert model.observed.se == pytest.approx(effects.se, rel=1e-6)
