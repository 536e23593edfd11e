"""A replicate's numbers are those of ``fit`` and ``compare`` on that trial."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mrct as mrct
from bayes_mrct.simulation import replicates
from tests.simulation.support import (
    BINARY,
    CONTINUOUS,
    COUNT,
    JOINT,
    ROUTES,
    SURVIVAL,
    difference_from_fit,
    quietly,
    replicate_rows,
    simulate,
    with_overall,
)


@pytest.mark.parametrize("route", ROUTES)
def test_a_replicate_equals_fit(route):
    assert difference_from_fit(ROUTES[route]) < 5e-13


@pytest.mark.parametrize(
    ("trials", "prior"),
    [
        (CONTINUOUS, {"effect": {"mean": 0.1, "sd": 0.5}, "intercept": {"mean": 5, "sd": 2}}),
        (BINARY, {"expected": {"effect": -0.3, "control": -0.4}}),
        (COUNT, {"intercept": {"mean": 0, "sd": 1}, "partitions": {"max_blocks": 2}}),
        (replace(SURVIVAL, cuts=[1, 2]), {"baseline_hazard": {"shape": 2, "rate": 5}}),
    ],
)
def test_stated_priors_and_refits_equal_fit(trials, prior):
    # A batch of refitted t differences shares one kurtosis.
    assert difference_from_fit(trials, prior, "refit") < (1e-5 if trials is CONTINUOUS else 1e-7)


def test_a_large_batch_equals_fit():
    # Only a large batch looks for the contrasts that a partition makes equal.
    trials = replace(CONTINUOUS, sizes=[500, 400, 300, 300], effects=0.1, control_mean=0)
    trials = replace(trials, sd=12)  # The margin must be of the size of the errors.
    assert difference_from_fit(trials, replicate=17) < 1e-7


def test_nine_regions_go_one_at_a_time():
    trials = replace(CONTINUOUS, sizes=[20] * 9, effects=0.3, control_mean=0)
    assert difference_from_fit(trials, replicate=0) < 1e-7


@pytest.mark.parametrize("trials", [CONTINUOUS, BINARY, COUNT, SURVIVAL])
def test_ordinary_trials_are_solved_in_batches(trials, monkeypatch):
    monkeypatch.setattr(replicates._ChunkRun, "fill_one", lambda *_: pytest.fail("not batched"))
    result = simulate(trials, replicates=8, methods=["bma", "fixed", "hierarchical"])
    assert result["bias"].notnull().all()


def test_a_doubtful_replicate_is_refined_or_else_reported():
    trials = ROUTES["binary with a small region"]
    with pytest.warns(mrct.MrctWarning, match="Laplace approximation failed its check"):
        rough = simulate(trials, replicates=4, seed=5, inference={"method": "laplace"})
    doubtful = int(rough.tables["troubles"]["first_replicate"][0])
    assert mrct.fit(*trials.draw(5, doubtful)).method == "quadrature"
    assert difference_from_fit(trials, replicate=doubtful) < 1e-7


@pytest.mark.parametrize("route", [name for name in ROUTES if name != "joint"])
def test_comparators_equal_compare(route):
    trials = replace(ROUTES[route], noninferiority=None)
    methods = ["fixed", "hierarchical", "crem", "drem", "quan"]
    methods += ["exponential"] * route.startswith("survival")
    rows = replicate_rows(trials, 2, methods=methods, consistency={"margin": 1.25})
    compared = quietly(mrct.compare, *trials.draw(5, 2), methods=methods, margin=1.25).to_dict()
    for method in methods:
        ours, its = rows.sel(analysis=method), compared[method]
        effects = [its["overall"], *its["regions"]]
        # The simulation's quadrature has fewer nodes.
        tolerance = 2e-4 if method == "hierarchical" else 1e-6
        estimates = [one.get("mean", one.get("estimate")) for one in effects]
        assert_allclose(with_overall(ours, "estimate"), estimates, atol=tolerance)
        truth = np.r_[ours["overall_truth"], ours["truth"]]
        covered = [one["lower"] < x < one["upper"] for one, x in zip(effects, truth, strict=True)]
        assert list(abs(with_overall(ours, "prob_below_truth") - 0.5) < 0.475) == covered
        if method == "hierarchical":
            benefit = [one["prob_benefit"] for one in effects]
            assert_allclose(with_overall(ours, "prob_benefit"), benefit, atol=tolerance)
            assert_allclose(ours["local_consistency"], its["consistency"]["local"], atol=tolerance)


def test_several_priors_each_equal_their_own_study():
    priors = {
        "borrowing": {"partitions": {"type": "power", "alpha": -4}},
        "two blocks": {"partitions": {"max_blocks": 2}},
        "wide": mrct.Prior(effect=mrct.Normal(0, 9)),
    }
    base, options = (
        {"effect": {"mean": 0, "sd": 1}},
        {"replicates": 20, "consistency": {"margin": 1}},
    )
    together = simulate(CONTINUOUS, prior=base, priors=priors, **options)
    for name, changes in priors.items():
        prior = changes if isinstance(changes, mrct.Prior) else base | changes
        alone = simulate(CONTINUOUS, prior=prior, **options)
        for figure in ("mse", "global_consistency", "retention"):
            ours = together[figure].sel(analysis=name)
            assert_allclose(ours, alone[figure].sel(analysis="bma"), atol=1e-12)
        assert not np.allclose(*together["mse"].sel(analysis=[name, "bma"])[0], atol=1e-6)


def test_survival_alone_leaves_out_the_marker():
    prior = {"association": {"mean": 0, "sd": 3}, "effect": {"mean": 0, "sd": 1}}
    rows = replicate_rows(JOINT, 1, methods=["survival", "fixed"], prior=prior)
    endpoint = mrct.Survival("time", "event", intervals=2)
    fit = mrct.fit(JOINT.draw(5, 1)[0], endpoint, {"effect": prior["effect"]})
    ours = with_overall(rows.sel(analysis="survival"), "estimate")
    assert_allclose(ours, fit.summary(scale="model")["mean"], atol=1e-7)
