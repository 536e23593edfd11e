import numpy as np
import pytest

from bayes_mrct.inference import Settings, solver
from bayes_mrct.inference.refined import grid
from bayes_mrct.inference.refined.refine import average_refined
from bayes_mrct.inference.refined.weights import WeightCheck
from studies import calibration
from tests import trials
from tests.inference import brute_force

NONLINEAR = trials.KINDS[1:]


@pytest.mark.parametrize("kind", NONLINEAR)
def test_auto_is_right_under_separation_where_laplace_is_not(kind):
    evidence, moments, fit = brute_force.differences(kind)
    assert fit.method == "importance sampling"
    about_the_data = ("very small regions", "The model-averaged overall", "With its priors")
    assert [text for text in fit.warnings if not any(x in text for x in about_the_data)] == []
    # About four Monte Carlo errors at an effective size of 20,000.
    assert evidence < 0.04
    assert moments < 0.03
    assert brute_force.differences(kind, "laplace")[1] > 0.1


@pytest.mark.parametrize("covariates", [(), ("age", "smoker")])
@pytest.mark.parametrize("kind", NONLINEAR)
def test_a_large_trial_keeps_laplace_and_refining_it_changes_little(kind, covariates):
    data = trials.frame(kind, sizes=(900, 1000, 1100), slopes=(0.1, -0.1), intercept=0.5)
    data["age"], data["time"] = data["age"].round(), data["time"].round(1)
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint(kind, covariates=covariates))
    assert fit.method == "laplace"
    state, settings = fit._state, Settings(draws=200)
    refined = average_refined(
        solver.Solver(state.model.likelihood),
        state.average.labels,
        state.prior.partitions,
        state.shares,
        settings,
        fit.regions,
        np.zeros(3, bool),
    )
    assert refined.probability == pytest.approx(state.average.probability, abs=0.01)
    assert refined.log_evidence == pytest.approx(state.average.log_evidence, abs=0.1)
    ours, fast = refined.effects.project(np.eye(3)), state.average.effects.project(np.eye(3))
    assert ours.mean() == pytest.approx(fast.mean(), abs=0.08 * fast.sd().min())
    assert refined.refit().within(0.2) == pytest.approx(state.refit.within(0.2), abs=0.03)


@pytest.mark.parametrize("kind", ["binary", "survival"])
def test_partitions_past_the_budget_are_close_to_their_exact_modes(kind, monkeypatch):
    data = trials.frame(kind, sizes=(300,) * 6)
    arguments = trials.trial(data), trials.endpoint(kind, covariates=["age", "smoker"])
    exact = trials.quiet_fit(*arguments, method="laplace")._state.average
    monkeypatch.setattr(solver, "_POLISH_BUDGET", 1)
    quick = trials.quiet_fit(*arguments, method="laplace")._state.average
    assert not np.array_equal(quick.log_evidence, exact.log_evidence)
    assert np.abs(quick.probability - exact.probability).sum() < 0.005


def test_many_covariates_that_shift_every_effect_fail_the_check():
    rng = np.random.default_rng(0)
    data, names = trials.patients((750, 750), rng), [f"x{k}" for k in range(20)]
    data[names] = rng.normal(size=(1500, 20))
    data["y"] = trials.outcomes(
        "binary", 1.2 * data["arm"] - 0.6 + 0.3 * data[names].sum(axis=1), rng
    )["y"]
    arguments = trials.trial(data), trials.endpoint("binary", covariates=names)
    plain, refined = (
        trials.quiet_fit(*arguments, method=m, draws=200) for m in ("laplace", "auto")
    )
    assert plain.diagnostics["laplace_departure"] < 0.1
    assert "doubtful for the covariates" in plain.warnings[0]
    plain, refined = (fit.summary(scale="model").iloc[0] for fit in (plain, refined))
    assert refined["mean"] - plain["mean"] > 0.1 * plain["sd"]


def test_heavy_tailed_weights_are_reported_by_region():
    rng = np.random.default_rng(0)
    weights = rng.pareto(0.9, 20_000)
    check = WeightCheck.of(weights / weights.sum(), rng.normal(size=(20_000, 2)))
    (warning,) = check.warnings(("Japan", "USA"), np.array([True, False]))
    assert check.pareto_k > 0.7
    assert "Japan" in str(warning)
    weights = rng.lognormal(0, 0.5, 20_000)
    check = WeightCheck.of(weights / weights.sum(), rng.normal(size=(20_000, 2)))
    assert check.warnings(("Japan", "USA"), np.array([True, False])) == []


def test_grid_draws_follow_the_density_that_they_report():
    from scipy import stats

    nodes = grid.place_nodes(np.array([0.0]), np.array([1.0]), 4.0)
    truths, uniforms = [stats.norm(0.5, 1), stats.gumbel_l()], np.linspace(0.001, 0.999, 99)
    table = np.stack([truth.logpdf(nodes) for truth in truths])
    assert grid.log_integral(nodes, table) == pytest.approx([0, 0], abs=2e-3)
    for row, truth in enumerate(truths):
        values, log_density = grid.draw(nodes, table, np.full(99, row), uniforms)
        assert truth.cdf(values) == pytest.approx(uniforms, abs=1e-3)
        assert log_density == pytest.approx(truth.logpdf(values), abs=0.06)


@pytest.mark.parametrize("kind", ["estimates", *trials.KINDS])
def test_ranks_are_uniform_with_tiny_regions(kind):
    table, _, _ = calibration.ranks(
        calibration.Case(kind), 25 if kind == "negative-binomial" else 60
    )
    assert calibration.smallest_p(table) > calibration.LEVEL / 6


def test_calibration_notices_a_posterior_that_is_too_narrow():
    from scipy import special

    table, _, _ = calibration.ranks(calibration.Case("estimates"), 60)
    assert calibration.smallest_p(special.ndtr(2 * special.ndtri(table))) < calibration.LEVEL / 6
