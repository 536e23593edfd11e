import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.inference.refined import chains
from bayes_mrct.inference.refined.profile import Profile
from bayes_mrct.partitions.marginal_likelihood import log_marginal_of_rest
from tests import trials
from tests.inference import sampled

ESTIMATES = mrct.Estimates("hazard_ratio", "y", se="se", log_scale=True)


def table(n_regions, shifted=0):
    rng = np.random.default_rng(0)
    y = rng.normal(-0.2, 0.1, n_regions) + 1.0 * (np.arange(n_regions) < shifted)
    return mrct.Trial(pd.DataFrame({"region": range(n_regions), "y": y, "se": 0.1}), "region")


@pytest.mark.parametrize(
    ("kind", "prior", "covariates"),
    [
        ("continuous", "uniform", ["age"]),
        ("continuous", "dirichlet-process", []),
        ("binary", "block-count", []),
        ("poisson", "exponential", []),
        ("survival", "power", ["smoker"]),
    ],
)
def test_sampler_agrees_with_enumeration_within_its_stated_error(kind, prior, covariates):
    assert max(sampled.errors(kind, prior, covariates)) < 4


@pytest.mark.parametrize("prior", sampled.PRIORS)
def test_the_particle_filter_finds_the_evidence_that_listing_does(prior):
    stated = {"partitions": sampled.PRIORS[prior]}
    state = trials.quiet_fit(table(9, shifted=1), ESTIMATES, stated)._state
    model = state.model
    profile = Profile.of(model.likelihood)
    rest, error = log_marginal_of_rest(
        profile.log_likelihood, profile.log_mass, state.prior.partitions, np.random.default_rng(0)
    )
    assert error < 0.1
    exact = state.average.log_evidence[0] - state.common_effect[2]
    assert rest == pytest.approx(exact, abs=4 * error + 0.005)


def test_sixty_regions_find_the_odd_ones_and_everything_works(tmp_path):
    fit = mrct.fit(table(60, shifted=30), ESTIMATES, {"partitions": {"type": "block-count"}})
    sharing = fit.sharing().to_numpy()
    assert sharing[:30, 30:].max() < 0.01
    assert np.median(sharing[30:, 30:]) > 0.9
    assert 0 < fit.bayes_factor < 1e-100
    assert fit.to_datatree().posterior["effect"].shape == (4, 1000, 60)
    fit.save(tmp_path / "fit.nc")
    again = mrct.load(tmp_path / "fit.nc")
    assert again.consistency(1.3, local="refit").all_pairs < 0.01
    assert str(again) == str(fit)


def test_the_uniform_prior_says_that_many_regions_borrow_little():
    with pytest.warns(mrct.PriorWarning, match="borrow little"):
        mrct.fit(table(12), ESTIMATES, draws=100)


def test_few_blocks_are_listed_however_many_the_regions():
    fit = mrct.fit(table(12), ESTIMATES, {"partitions": {"max_blocks": 2}})
    assert (fit.method, len(fit.partitions())) == ("closed form", 2048)
    fit = mrct.fit(table(70), ESTIMATES, {"partitions": {"max_blocks": 1}})
    assert fit.summary(scale="model")["sd"].to_numpy() == pytest.approx(0.1 / 70**0.5, rel=1e-4)


def test_too_many_regions_are_refused():
    with pytest.raises(mrct.InputError, match="101 regions, and the limit is 100"):
        mrct.fit(table(101), ESTIMATES)


def test_chains_that_disagree_are_named():
    rng = np.random.default_rng(0)
    effect = rng.normal(size=(chains.CHAINS, 200, 2))
    effect[:8, :, 1] += 2
    labels, weights = np.tile([0, 1], (6400, 1)), np.full(6400, 1 / 6400)
    _, (warning,) = chains.judge(labels, effect.reshape(-1, 2), weights, 200, ("Peru", "Chile"))
    assert "mixed poorly for Chile (" in str(warning)
