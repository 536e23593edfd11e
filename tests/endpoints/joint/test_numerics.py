"""The joint likelihood and its average, each against something independent."""

import numpy as np
import pytest
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.endpoints.joint.frailty import integrate_frailty
from bayes_mrct.endpoints.joint.inference import modes
from bayes_mrct.endpoints.joint.inference.modes import find_mode, predict, shares_of
from bayes_mrct.endpoints.joint.inference.pairs import solve_separate
from bayes_mrct.endpoints.joint.patients import random_precision
from bayes_mrct.inference import Settings
from bayes_mrct.model.endpoint import make_model
from bayes_mrct.numerics import normalise
from tests import reference_cases
from tests.endpoints.joint import cases
from tests.endpoints.joint.arrays import average_arrays

both = pytest.mark.parametrize("slope", [False, True])


def test_reference_case():
    assert max(reference_cases.differences("joint").values()) < reference_cases.tolerance("joint")


@pytest.mark.parametrize("variance", [0, 1e-6, 0.2, 0.6, 2, 9])
def test_frailty_integral_is_that_of_a_fine_grid(variance):
    centre, scores = np.linspace(-8, 4, 25), np.linspace(-12, 12, 4001)[:, None]
    terms = stats.norm.pdf(scores) * np.exp(-np.exp(centre + variance**0.5 * scores))
    found = integrate_frailty(centre, np.full(25, variance)).value
    assert found == pytest.approx(np.log(terms.sum(axis=0) * 0.006), abs=1e-5)


@both
def test_likelihood_is_the_models_definition(slope):
    assert cases.gap_from_brute_force(slope) < 2e-6


@both
def test_derivatives_are_those_of_the_log_posterior(slope):
    model = make_model(*cases.adjusted(slope, (40, 60, 80)), None)
    point, likelihood = cases.near_mode(model), model.likelihood
    share = shares_of(likelihood.layout.ties(np.array([0, 0, 1]), np.array([0, 1, 1])))

    def expand(at):
        return likelihood.expand(at) + likelihood.prior(at, share)

    here = expand(point)
    unit = np.diag(here.curvature) ** -0.5
    for place, move in enumerate(np.diag(1e-4 * unit)):
        above, below = expand(point + move), expand(point - move)
        slope_found = (above.value - below.value) / 2e-4
        assert slope_found == pytest.approx(here.gradient[place] * unit[place], abs=1e-3)
        bend = (below.gradient - above.gradient) / 2e-4 * unit
        assert bend == pytest.approx(here.curvature[place] * unit * unit[place], abs=1e-3)


def test_the_random_effects_prior_is_wishart():
    prior = {"marker": {"random_precision": mrct.Wishart(3.5, 0.7)}}
    likelihood = make_model(*cases.adjusted(True, (40, 60, 80)), prior).likelihood
    point, gaps = likelihood.start(), []
    for parameters in np.random.default_rng(0).standard_normal((4, 3)):
        point[likelihood.layout.random_precision] = parameters
        matrix, first, _ = random_precision(parameters)
        jacobian = np.linalg.slogdet(first[:, [0, 0, 1], [0, 1, 1]])[1]
        theirs = stats.wishart.logpdf(matrix, 3.5, 0.7 * np.eye(2)) + jacobian
        gaps.append(likelihood.prior(point, np.ones(len(point))).value - theirs)
    assert np.ptp(gaps) < 1e-9


def test_without_association_the_hazard_is_survivals():
    effects, weights, ours, theirs = cases.gap_from_survival((200, 300, 400), "laplace")
    assert max(effects, weights) < 1e-4
    for table in (mrct.Fit.observed, mrct.Fit.covariate_effects):
        assert table(ours).to_numpy() == pytest.approx(table(theirs).to_numpy(), abs=1e-3)
    local = [fit.consistency(1.3, local="refit").local.to_numpy() for fit in (ours, theirs)]
    assert local[0] == pytest.approx(local[1], abs=2e-3)
    curves = [fit.tables["survival_curves"] for fit in (ours, theirs)]
    assert list(curves[0]) == list(curves[1])
    assert curves[0]["survival"].to_numpy() == pytest.approx(curves[1]["survival"], abs=0.005)


def test_a_tiny_region_is_refined_to_survivals_quadrature():
    effects, weights, ours, theirs = cases.gap_from_survival((8, 40, 400), "auto")
    assert (ours.method, theirs.method, ours.warnings) == ("nested laplace", "quadrature", ())
    assert effects < 0.04
    assert weights < 0.002
    laplace = cases.gap_from_survival((8, 40, 400), "laplace")[2]
    assert "doubtful for A" in laplace.warnings[0]
    assert np.abs(cases.numbers(laplace) - cases.numbers(ours)).max() > 0.1
    local = [fit.consistency(1.5, local="refit").local.to_numpy() for fit in (ours, theirs)]
    assert local[0] == pytest.approx(local[1], abs=0.03)

    # The draws have the refined margins too, and sane hazards where there is no event.
    drawn, exact = (fit.to_datatree()["posterior"] for fit in (ours, theirs))
    effect = drawn["effect"].values.reshape(-1, 3)
    assert effect.std(axis=0) == pytest.approx(cases.numbers(ours)[1:, 1], rel=0.06)
    hazards = [x["baseline_hazard"].median(("chain", "draw")).values for x in (drawn, exact)]
    assert hazards[0] == pytest.approx(hazards[1], rel=0.15, abs=1e-6)


@both
def test_without_association_the_marker_is_the_mixed_models(slope):
    estimates, errors = cases.gap_from_mixed_model(slope)
    assert estimates < 0.25
    assert errors < 0.02


def test_skipping_negligible_pairs_changes_nothing():
    patients, visits = cases.tables((150, 200, 250, 300), ratios=(0.5, 0.6, 0.9, 1.0))
    shifted = visits["id"].isin(patients.query("region == 'A' and arm == 1")["id"])
    visits["level"] += 0.12 * visits["year"] * shifted
    model = make_model(*cases.arguments(patients, visits), None)
    pairs = model.average(Settings("laplace")).posterior.pairs
    likelihood, separate = model.likelihood, solve_separate(model.likelihood)
    exact = []
    for pair in range(225):
        ties = likelihood.layout.ties(*pairs.labels_of(pair))
        exact.append(find_mode(likelihood, ties, predict(likelihood, separate, ties)).log_evidence)
    assert len(pairs.solved) < 100
    assert np.abs(pairs.probability.ravel() - normalise(np.array(exact))).sum() < 5e-4
    assert pairs.log_evidence.ravel() == pytest.approx(exact, abs=0.5)


def test_arrays_give_what_tables_give():
    fit = cases.plain_fit()
    model = fit._state.model
    arrays = (
        model.data.design,
        model.data.grid.recorded,
        model.data.grid.event,
        model.data.grid.cuts,
        model.data.visits,
    )
    average = average_arrays(*arrays, mrct.Prior())
    assert average.log_evidence == pytest.approx(fit._state.average.log_evidence, abs=1e-8)
    assert average.effects.n_components == 25


def test_a_search_that_does_not_converge_is_named(monkeypatch):
    monkeypatch.setattr(modes, "_MOST_STEPS", 2)
    with pytest.raises(mrct.ConvergenceError, match="joint model did not converge"):
        mrct.fit(*cases.arguments(*cases.tables()))
