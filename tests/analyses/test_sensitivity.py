"""``sensitivity``: each point is the fit with those settings."""

import json

import numpy as np
import pytest

import bayes_mrct as mrct
from bayes_mrct.endpoints.survival.endpoint import Survival
from bayes_mrct.inference.reweight import (
    WeightedPosterior,
    under_effect_prior,
    under_partition_prior,
)
from bayes_mrct.inference.solver import Solver
from bayes_mrct.posterior import Draws
from tests import trials
from tests.analyses.comparator_references import gap_from_fit, grid_against_fits, plan, quietly
from tests.support import OVERALL_IS_NOT_POOLED, expects

#: The joint model differs most, by 1e-10.
SAME = 2e-9


@pytest.fixture(scope="module")
def leader():
    case = plan("leader")
    return case.trial, case.endpoint, case.prior


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        ("leader", {"effect_sd": [0.2, 5], "effect_mean": [-1, 0], "max_blocks": [1, 2, 4]}),
        ("continuous", {"effect_sd": [0.1, 3], "partition_alpha": [-4, 4]}),
        ("continuous_covariates", {"effect_sd": [0.1, 3], "effect_mean": [0, 0.1]}),
        ("survival", {"effect_sd": [0.3, 9], "partition_alpha": [-2, 2], "intervals": [2, 12]}),
        ("survival_covariates", {"effect_sd": [0.3, 9], "max_blocks": [2, 3]}),
        ("survival_sparse", {"effect_sd": [0.05, 5]}),
        ("joint", {"partition_alpha": [-3, 3], "max_blocks": [1, 2]}),
    ],
)
def test_each_point_is_the_fit_with_those_settings(name, axes):
    assert grid_against_fits(name, **axes) < SAME


@pytest.mark.parametrize("kind", ["continuous", "binary", "poisson", "survival"])
def test_the_default_varies_the_width_about_the_planned_fit(kind):
    trial, endpoint = (
        trials.trial(trials.frame(kind, intercept=0, slopes=(0, 0))),
        trials.endpoint(kind),
    )
    data = quietly(mrct.sensitivity, trial, endpoint).dataset
    widths = data["effect_sd"].to_numpy()
    assert list(widths / data["effect_sd"].attrs["planned"]) == [0.25, 0.5, 1, 2, 4]
    assert gap_from_fit(data.isel(effect_sd=2), trials.quiet_fit(trial, endpoint)) < SAME
    narrow = trials.quiet_fit(trial, endpoint, {"effect": {"mean": 0, "sd": widths[0]}})
    assert gap_from_fit(data.isel(effect_sd=0), narrow) < SAME


def test_beans_rule_keeps_its_intercept_and_its_units():
    trial, endpoint = trials.trial(trials.frame("continuous")), trials.endpoint("continuous")
    prior = {"expected": {"effect": 0.04, "control": 0.01}}
    point = quietly(mrct.sensitivity, trial, endpoint, prior).dataset.isel(effect_sd=3)
    prior["expected"]["effect"] = 0.08
    assert gap_from_fit(point, trials.quiet_fit(trial, endpoint, prior)) < SAME


def test_a_new_partition_prior_refits_nothing_and_a_new_effect_prior_reads_no_rows(monkeypatch):
    case = plan("survival_covariates")
    arguments, fit = (case.trial, case.endpoint), case.fit()
    monkeypatch.setattr(Survival, "_model", None)
    assert mrct.sensitivity(*arguments, fit=fit).dataset["prob_common"].std() > 0.1
    monkeypatch.setattr(Solver, "solve", None)
    options = {"partition_alpha": [-3, 3], "max_blocks": [2, 4], "margin": [1.1, 1.5]}
    assert mrct.sensitivity(*arguments, fit=fit, **options).dataset["all_pairs"].std() > 0.1


@expects("The hazards are not proportional")
def test_a_joint_model_is_updated_in_closed_form_while_that_is_close():
    case = plan("joint")
    options = {"effect_sd": [0.05, 0.7, 10], "fit": case.fit()}
    quick, exact = (
        mrct.sensitivity(case.trial, case.endpoint, reweight=flag, **options).dataset
        for flag in (True, False)
    )
    assert list(quick["route"]) == ["as fit", "reweighted", "reweighted"]
    assert set(exact["route"].to_numpy()) == {"as fit"}
    for name in ("mean", "sd", "prob_common", "prob_benefit"):
        assert np.abs(quick[name] - exact[name]).max() < 2e-3


@OVERALL_IS_NOT_POOLED
def test_draws_are_reweighted_only_while_enough_of_them_count():
    data = trials.frame("continuous", sizes=[40] * 11, effects=np.linspace(-0.6, 0.4, 11))
    trial, endpoint = trials.trial(data), trials.endpoint("continuous")
    prior = {
        "effect": {"mean": 0, "sd": 1, "scale": "sigma"},
        "partitions": {"type": "block-count"},
    }
    changes = {"near": {"effect_sd": 1.3}, "far": {"effect_sd": 0.3, "effect_mean": 1}}
    found = mrct.sensitivity(trial, endpoint, prior, alternatives=changes).dataset
    assert list(found["route"]) == ["as fit", "reweighted", "shorter run"]
    prior["effect"]["sd"] = 1.3
    assert gap_from_fit(found.sel(alternative="near"), mrct.fit(trial, endpoint, prior)) < 0.04
    prior["effect"] |= {"mean": 1, "sd": 0.3}
    assert gap_from_fit(found.sel(alternative="far"), mrct.fit(trial, endpoint, prior)) < 0.04


def test_reweighting_refuses_what_its_draws_cannot_know():
    labels, size = np.array([[0, 0, 1]]), 20_000
    values = np.random.default_rng(0).normal(size=(size, 2))[:, labels[0]]
    draws = Draws(np.full(size, 1 / size), np.repeat(labels, size, axis=0), values)
    stuck, uniform = (
        WeightedPosterior(labels, np.zeros(1), draws, exhaustive=False),
        mrct.PartitionPrior(),
    )
    assert under_partition_prior(stuck, uniform, mrct.PartitionPrior("power", alpha=-1))
    assert under_partition_prior(stuck, uniform, mrct.PartitionPrior("power", alpha=-20)) is None
    assert under_partition_prior(stuck, mrct.PartitionPrior(max_blocks=2), uniform) is None
    narrow = under_effect_prior(stuck, mrct.Normal(0, 1), mrct.Normal(0.2, 0.5)).effects
    assert narrow.project(np.eye(3)).sd() == pytest.approx(0.5, abs=0.015)
    assert under_effect_prior(stuck, mrct.Normal(0, 1), mrct.Normal(0, 4)) is None


def test_a_refit_at_a_tipping_point_sits_on_the_level(leader):
    trial, endpoint, prior = leader
    table = mrct.sensitivity(*leader, effect_sd=[0.5, 8], margin=[1.0001, 1.6]).tables[
        "tipping_points"
    ]
    at = table.set_index(["setting", "figure", "region"])["tipping_point"]

    def refit(sd):
        return mrct.fit(trial, endpoint, {"effect": {"mean": prior.effect.mean, "sd": sd}})

    common = refit(at["effect_sd", "prob_common", "Overall"]).to_dict()["common_effect"]
    assert common["probability"] == pytest.approx(0.5, abs=1e-4)
    asia = refit(at["effect_sd", "prob_benefit", "Asia"]).summary().loc["Asia"]
    assert asia["prob_benefit"] == pytest.approx(0.975, abs=1e-4)
    measures = mrct.fit(*leader).consistency(at["margin", "all_pairs", "Overall"])
    assert measures.all_pairs == pytest.approx(0.5, abs=2e-4)


def test_sentences_say_when_nothing_tips(leader):
    found = mrct.sensitivity(*leader, effect_sd=[5, 6], max_blocks=[1, 4])
    assert "No conclusion changes over the values of effect_sd alone." in found.sentences()
    assert any(text.startswith("As max_blocks goes from 1 to 4, the") for text in found.sentences())


def test_named_alternatives(leader):
    trial, endpoint, prior = leader
    changes = {
        "default": mrct.Prior(),
        "few": {"partitions": {"type": "block-count"}, "margin": 1.2},
    }
    found = mrct.sensitivity(*leader, alternatives=changes)
    data = found.dataset
    assert list(data["alternative"]) == ["as planned", "default", "few"]
    assert gap_from_fit(data.sel(alternative="default"), mrct.fit(trial, endpoint)) < SAME
    few = mrct.fit(trial, endpoint, {"effect": prior.effect, "partitions": {"type": "block-count"}})
    assert gap_from_fit(data.sel(alternative="few"), few, 1.2) < SAME
    planned = mrct.fit(*leader).partitions(5)["probability"]
    assert data["prob_partition"][0].to_numpy() == pytest.approx(planned)
    points = json.loads(json.dumps(found.to_dict(), allow_nan=False))["points"]
    assert [point["all_pairs"] is None for point in points] == [True, True, False]
    assert points[2]["regions"][1]["mean"] == data["mean"].sel(alternative="few", region="Europe")


@expects("The hazards are not proportional")
@pytest.mark.parametrize("name", ["plato", "continuous", "joint"])
def test_leaving_a_region_out_is_a_fit_without_it(name):
    case = plan(name)
    found = quietly(mrct.sensitivity, case.trial, case.endpoint, fit=case.fit(), leave_one_out=True)
    table, region = found.tables["leave_one_out"].set_index("left_out"), case.trial.regions[1]
    fit = trials.quiet_fit(case.trial.without(region), case.endpoint, case.prior, **case.inference)
    columns = ["estimate", "lower", "upper", "prob_benefit"]
    assert tuple(table.index) == case.trial.regions and "without each region in turn" in repr(found)
    assert table.loc[region, columns].tolist() == pytest.approx(
        fit.summary()[columns].iloc[0].tolist()
    )


@OVERALL_IS_NOT_POOLED
def test_a_refit_that_fails_or_doubts_itself_says_where():
    data = trials.frame("binary")
    data.loc[data["code"] > 0, "y"] = 0
    trial, endpoint = trials.trial(data), trials.endpoint("binary")
    with pytest.warns(mrct.PriorWarning, match="say little of the effect"):
        fit = mrct.fit(trial, endpoint, {"effect": {"mean": 0, "sd": 1}})
        with pytest.warns(mrct.DataWarning, match="no fit without R00"):
            found = mrct.sensitivity(trial, endpoint, effect_sd=[1], leave_one_out=True, fit=fit)
    assert found.tables["leave_one_out"]["estimate"].isna().tolist() == [True, False, False]

    case = plan("survival_sparse")
    prior = {"effect": {"mean": 0, "sd": 0.05}}
    with pytest.warns(mrct.PriorWarning, match="data of D .* conflict"):
        fit = mrct.fit(case.trial, case.endpoint, prior, method="laplace")
    with pytest.warns(mrct.ApproximationWarning, match="With effect_sd 5: The Laplace"):
        mrct.sensitivity(case.trial, case.endpoint, effect_sd=[0.05, 5], fit=fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect_sd": [1, 0]}, "effect_sd must be a number above 0"),
        ({"effect_sd": "wide"}, "not 'wide'"),
        ({"effect_sd": []}, "is empty"),
        ({"max_blocks": [1.5]}, "whole number"),
        ({"intervals": [4]}, "survival and joint"),
        ({"margin": [1.2, 1]}, "no difference at all"),
        ({"benefit": 97.5}, "below 1"),
        ({"effect_sd": range(1, 200), "effect_mean": range(200)}, "the limit is 20,000"),
        ({"alternatives": ["a"]}, "must map names"),
        ({"alternatives": {"a": {"efect_sd": 1}}}, "alternative 'a'.*Did you mean 'effect_sd'"),
        ({"alternatives": {"a": {"effect_sd": 1}}, "effect_sd": [1, 2]}, "in one place"),
        ({"alternatives": {"a": {"effect": {"mean": 0, "sd": 1}}}, "effect_sd": [1]}, "one place"),
        ({"alternatives": {"a": {"precision": {"shape": 1, "rate": 1}}}}, "has no part"),
    ],
)
def test_bad_options_are_refused(leader, options, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.sensitivity(*leader, **options)
