"""The centred prior in every route, each held to another way of computing it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_mrct as mrct
from bayes_mrct.inference.centred import CentredSolver
from bayes_mrct.inference.engine import average_sampled
from bayes_mrct.inference.refined.refine import average_refined
from bayes_mrct.inference.reweight import WeightedPosterior, under_effect_prior
from bayes_mrct.inference.solver import Solver
from bayes_mrct.posterior.measures import sharing
from tests import reference_cases, trials
from tests.endpoints.joint import cases as joint

AUTO = {"spread": "auto"}
ESTIMATES = mrct.Estimates("hazard_ratio", "y", se="se", log_scale=True)


def table(y, se):
    return mrct.Trial(pd.DataFrame({"region": range(len(y)), "y": y, "se": se}), "region")


def solvers(state):
    prior = state.model.effect_prior
    wide = Solver(state.model.likelihood.with_effect_prior(prior.wide))
    return wide, CentredSolver(wide, prior)


@pytest.mark.parametrize("y", [[-0.3, -0.1, 0.2, -0.2], [-0.3, -0.2, 9.0, -0.25]])
def test_the_closed_form_is_the_multivariate_normal_density_even_far_from_the_prior(y):
    se = np.array([0.1, 0.2, 0.15, 0.3])
    average = trials.quiet_fit(table(y, se), ESTIMATES, {"effect": mrct.Normal(0.1, 3)} | AUTO)
    average, scores = average._state.average, np.linspace(-7, 14, 300)
    spreads = 4 / np.sqrt((se**-2).sum()) * np.exp(scores / 2)
    for labels, found in zip(average.labels[::2], average.log_evidence[::2], strict=True):
        covariances = 9 + spreads[:, None, None] ** 2 * (labels == labels[:, None]) + np.diag(se**2)
        gap = np.array(y) - 0.1
        heights = np.linalg.inv(covariances) @ gap @ gap + np.linalg.slogdet(covariances)[1]
        heights = stats.norm.logpdf(scores) - heights / 2 - 2 * np.log(2 * np.pi)
        assert found == pytest.approx(special.logsumexp(heights) + np.log(21 / 299), abs=2e-3)


@pytest.mark.parametrize(("kind", "covariates"), [("binary", []), ("survival", ["smoker"])])
@pytest.mark.parametrize("spread", ["auto", 1e-4])
def test_laplace_and_quadrature_agree_in_a_large_trial(kind, covariates, spread):
    data = trials.frame(kind, (900, 1500, 2000), (0.3, -0.3, -0.2))
    endpoint = trials.endpoint(kind, covariates=covariates)
    state = trials.quiet_fit(trials.trial(data), endpoint, {"spread": spread})._state
    laplace, centred = state.average, solvers(state)[1]
    arguments = state.prior.partitions, state.shares, replace(state.settings, draws=300)
    exact = average_refined(
        centred.solver, laplace.labels, *arguments, ("A", "B", "C"), np.zeros(3), centred.prior
    )
    assert laplace.method == "laplace"
    assert laplace.probability == pytest.approx(exact.probability, abs=0.01)
    ours, theirs = (one.effects.project(np.eye(3)) for one in (laplace, exact))
    assert (abs(ours.interval() - theirs.interval()) < 0.1 * ours.sd()).all()


@pytest.mark.parametrize(
    ("kind", "spread", "covariates"), [("continuous", "auto", ["age"]), ("binary", 0.4, [])]
)
def test_the_sampler_agrees_with_enumeration_within_its_stated_error(kind, spread, covariates):
    data = trials.frame(kind, (20, 30, 40, 60, 80, 120, 200), [0.5] * 3 + [0] * 2 + [-0.6] * 2)
    endpoint = trials.endpoint(kind, covariates=covariates)
    state = trials.quiet_fit(trials.trial(data), endpoint, {"spread": spread})._state
    wide, centred = solvers(state)
    arguments = state.prior.partitions, state.shares, state.settings, state.description.regions
    listed, sampled = state.average, average_sampled(wide, *arguments, centred)
    found = sampled.diagnostics
    means = [average.effects.project(np.eye(7)).mean() for average in (listed, sampled)]
    assert (abs(means[0] - means[1]) < 4 * np.array(found["regions"]["mcse"])).all()
    shared = [sharing(average.labels, average.probability) for average in (listed, sampled)]
    assert abs(shared[0] - shared[1]).max() < 4 * found["sharing_mcse"]
    error = found["log_bayes_factor"] - state.common_effect[2]
    assert abs(error) < 4 * found["log_bayes_factor_mcse"] < 0.4


@pytest.mark.parametrize(("name", "sd"), [("leader_auto", 2), ("rare_spread", 4)])
def test_the_bayes_factor_hardly_depends_on_the_vague_prior(name, sd):
    plan, fit = reference_cases.fitted(name)
    wider = mrct.fit(plan.trial, plan.endpoint, replace(plan.prior, effect=mrct.Normal(0, 10 * sd)))
    assert wider.bayes_factor == pytest.approx(fit.bayes_factor, rel=0.05)


@pytest.mark.parametrize("spread", ["auto", 0.3])
def test_units_and_swapped_arms_do_not_matter(spread):
    data, endpoint = trials.frame("continuous"), trials.endpoint("continuous", covariates=["age"])
    first = trials.quiet_fit(trials.trial(data), endpoint, {"spread": spread})
    scaled = {"spread": spread if spread == "auto" else 1000 * spread}
    other = trials.trial(data.assign(y=1000 * data["y"] + 5e4), control=1)
    second = trials.quiet_fit(other, endpoint, scaled)
    assert second.bayes_factor == pytest.approx(first.bayes_factor, rel=1e-6)
    assert second.summary()["lower"].to_numpy() == pytest.approx(-1000 * first.summary()["upper"])


def test_equal_risks_with_empty_cells_no_longer_double_the_odds():
    plan = reference_cases.fitted("rare_spread")[0]
    default = trials.quiet_fit(plan.trial, plan.endpoint)
    assert 'spread = "auto"' in default.checks().loc["overall_effect", "remedy"]
    centred = trials.quiet_fit(plan.trial, plan.endpoint, AUTO).summary()["estimate"].iloc[0]
    assert default.summary()["estimate"].iloc[0] > 2
    assert 1 < centred < 1.5


def test_a_sparse_joint_model_agrees_with_reweighted_draws_of_independent_effects():
    arguments = joint.arguments(*joint.tables((14, 150, 200), ratios=(0.15, 0.7, 0.8)))
    centred = trials.quiet_fit(*arguments, AUTO)._state
    vague = trials.quiet_fit(*arguments, {"partitions": replace(centred.prior.partitions)})._state
    priors = vague.model.effect_prior, centred.model.effect_prior
    expected = under_effect_prior(WeightedPosterior.of(vague.average), *priors)
    assert centred.average.probability == pytest.approx(expected.probability, abs=0.01)
    ours, theirs = (one.effects.project(np.eye(3)) for one in (centred.average, expected))
    assert (abs(ours.interval() - theirs.interval()) < 0.1 * ours.sd()).all()


def test_the_partitions_default_follows_the_spread():
    dirichlet = mrct.PartitionPrior("dirichlet-process", concentration=4)
    assert mrct.Prior(spread=1).partitions == dirichlet
    assert replace(mrct.Prior(), spread=1).partitions == dirichlet
    assert replace(mrct.Prior(spread=1), spread=None) == mrct.Prior()
    assert mrct.Prior(spread=1, partitions=mrct.PartitionPrior()).partitions.type == "uniform"
    limited = mrct.Prior(spread=1, partitions={"max_blocks": 2})
    assert limited.partitions == replace(dirichlet, max_blocks=2)


@pytest.mark.parametrize("spread", [0, -0.2, np.nan, np.inf, "wide", "0.3", True, [0.2], {"sd": 1}])
def test_a_spread_that_is_no_positive_number_is_refused(spread):
    with pytest.raises(mrct.InputError, match=r"prior\.spread"):
        mrct.Prior(spread=spread)


def test_beans_rule_and_auto_without_a_pooled_estimate_are_refused():
    with pytest.raises(mrct.InputError, match="Bean's rule is for independent effects"):
        mrct.Prior(spread="auto", expected={"effect": 0.2})
    data = trials.frame("binary", (40, 50, 60))
    trial = trials.trial(data.assign(y=data["y"] * (1 - data["arm"])))
    with pytest.raises(mrct.InputError, match="pooled estimate, which does not exist"):
        mrct.fit(trial, trials.endpoint("binary"), AUTO)
    fit = trials.quiet_fit(trial, trials.endpoint("binary"), {"spread": 0.5}, draws=100)
    assert (fit.summary()["prob_benefit"] > 0.999).all()


def test_the_warning_about_the_partition_prior_starts_at_seven_regions():
    assert mrct.fit(table([-0.25] * 6, 0.2), ESTIMATES).warnings == ()
    with pytest.warns(mrct.PriorWarning, match='borrow little.*spread = "auto"'):
        mrct.fit(table([-0.25] * 7, 0.2), ESTIMATES)
    assert mrct.fit(table([-0.25] * 7, 0.2), ESTIMATES, AUTO).warnings == ()
