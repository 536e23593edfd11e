"""The comparators' array functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.analyses.comparators import quadrature, summary
from bayes_mrct.builders.hierarchical_priors import Spread
from bayes_mrct.estimators import fixed
from bayes_mrct.model.endpoint import make_model
from tests import trials
from tests.analyses.comparator_references import hierarchy_by_adaptive_quadrature

ESTIMATE, SE = np.array([-0.9, -0.2, 0.3, -0.4, 0.1]), np.array([0.3, 0.1, 0.15, 0.2, 0.25])
SIZES, MEAN = np.array([50, 400, 180, 100, 70]), mrct.Normal(0.2, 2)


def test_q_and_crem_agree_with_statsmodels():
    from statsmodels.stats.meta_analysis import combine_effects

    theirs, ours = combine_effects(ESTIMATE, SE**2, "dl"), summary.heterogeneity(ESTIMATE, SE)
    assert_allclose(
        [ours.q, ours.i_squared, ours.between_sd**2], [theirs.q, theirs.i2, theirs.tau2]
    )
    assert_allclose(ours.q_p, theirs.test_homogeneity().pvalue)
    crem = summary.crem(ESTIMATE, SE)
    assert_allclose([crem.estimate[0], crem.se[0]], [theirs.mean_effect_re, theirs.sd_eff_w_re])
    # The regions solve Henderson's mixed-model equations.
    x = np.column_stack([np.ones(5), np.eye(5)])
    inverse = np.linalg.inv(x.T / SE**2 @ x + np.diag([0, *[1 / theirs.tau2] * 5]))
    assert_allclose(crem.estimate[1:], x @ inverse @ x.T @ (ESTIMATE / SE**2))
    assert_allclose(crem.se[1:] ** 2, np.diag(x @ inverse @ x.T))


def test_gail_simon_has_its_size_at_the_least_favourable_effects():
    estimate = np.random.default_rng(0).normal([50, 0, 0, 0], 1, (40_000, 4))
    p_values = summary.heterogeneity(estimate, np.ones(4)).gail_simon_p
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.004)
    assert summary.heterogeneity(np.abs(ESTIMATE), SE).gail_simon_p == 1


def test_drem_gives_the_variance_under_multinomial_sizes():
    rng, effects = np.random.default_rng(1), np.array([-3.0, 0.0, 4.0])
    sizes = rng.multinomial(400, [0.2, 0.3, 0.5], 40_000)
    found = summary.drem(rng.normal(effects, 2 / np.sqrt(sizes)), 2 / np.sqrt(sizes), sizes)
    assert found.estimate[:, 0].mean() == pytest.approx(1.4, abs=0.003)
    assert (found.se[:, 0] ** 2).mean() == pytest.approx(found.estimate[:, 0].var(), rel=0.025)


def test_quan_follows_the_published_formula():
    variance, share = 4.0, SIZES / SIZES.sum()
    covariance = np.diag(variance / SIZES) + 0.001 * (1 - np.eye(5))
    scatter = SIZES @ (ESTIMATE - share @ ESTIMATE) ** 2
    kept = scatter / (scatter + 5 * variance)
    weights = np.vstack([share, kept * np.eye(5) + (1 - kept) * share])
    found = summary.quan(ESTIMATE, np.sqrt(variance / SIZES), SIZES, covariance)
    assert_allclose(found.estimate, weights @ ESTIMATE)
    assert_allclose(found.se**2, np.diag(weights @ covariance @ weights.T))


def test_quan_covers_as_poorly_as_the_manual_says():
    sizes = np.array([40, 80, 120, 160])
    estimate = np.random.default_rng(3).normal([0.5, 0, 0, 0], 2 / np.sqrt(sizes), (20_000, 4))
    lower, upper = summary.quan(estimate, 2 / np.sqrt(sizes), sizes).interval()[..., 1]
    assert np.mean((lower < 0.5) & (upper > 0.5)) == pytest.approx(0.65, abs=0.015)


@pytest.mark.parametrize(
    ("prior", "density", "upper"),
    [
        (mrct.Gamma(0.001, 0.001), lambda s: stats.gamma.pdf(s**-2, 0.001, scale=1e3) / s**3, 1e3),
        (mrct.Gamma(900, 90), lambda s: stats.gamma.pdf(s**-2, 900, scale=1 / 90) / s**3, 1),
        (Spread("uniform", 100), lambda s: 1.0, 100),
        (Spread("uniform", 0.01), lambda s: 1.0, 0.01),
        (Spread("half-cauchy", 10), lambda s: 1 / (100 + s**2), 1e3),
        (Spread("half-normal", 0.5), lambda s: np.exp(-2 * s**2), 10),
    ],
)
def test_quadrature_agrees_with_adaptive_integration(prior, density, upper):
    lower = 0.1 if upper == 1 else 1e-9
    expected = hierarchy_by_adaptive_quadrature(ESTIMATE, SE, MEAN, density, (lower, upper))
    found = quadrature.hierarchical_estimates(ESTIMATE, SE, MEAN, prior).marginals
    assert_allclose([found.mean(), found.sd(), found.cdf(0.0)], expected, atol=1e-5)


def test_without_data_the_spread_keeps_its_prior():
    found = quadrature.hierarchical_estimates(
        ESTIMATE, SE * 1e6, MEAN, Spread("half-normal", 2), 160
    )
    levels = np.array([0.025, 0.5, 0.975])
    assert_allclose(found.between_sd_quantiles(levels), stats.halfnorm.ppf(levels, scale=2), 1e-3)
    assert_allclose(found.new_region.sd(), np.sqrt(MEAN.sd**2 + 4), 1e-6)


@pytest.mark.parametrize("covariates", [(), ("age",)])
def test_patient_level_quadrature_agrees_with_dense_algebra(covariates):
    data = trials.frame("continuous", sizes=(6, 8, 10), effects=[-2, 0, 1.5])
    model = make_model(
        trials.trial(data), trials.endpoint("continuous", covariates=covariates), None
    )
    priors, design = model.priors, model.data.design
    regions = np.eye(3)[design.region]
    arms = regions * (design.treated - priors.anchor[design.region])[:, None]
    nuisance = np.eye(24) + priors.intercept.sd**2 * regions @ regions.T
    nuisance += sum(
        p.sd**2 * np.outer(x, x)
        for p, x in zip(priors.covariates, design.covariates.T, strict=True)
    )
    residual = model.data.outcome - priors.intercept.mean - arms.sum(axis=1) * MEAN.mean

    sd, log_precision = (
        x.ravel() for x in np.meshgrid(np.arange(0.05, 6, 0.1), np.arange(-4, 3, 0.1))
    )
    effects = MEAN.sd**2 + sd[:, None, None] ** 2 * np.eye(3)
    marginal = arms @ effects @ arms.T + np.exp(-log_precision)[:, None, None] * nuisance
    solved = np.linalg.solve(marginal, np.broadcast_to(residual[:, None], (len(sd), 24, 1)))[..., 0]
    log_weight = -0.5 * (solved @ residual + np.linalg.slogdet(marginal)[1] + sd**2)
    log_weight += priors.precision.shape * log_precision - priors.precision.rate * np.exp(
        log_precision
    )
    weights = np.exp(log_weight - log_weight.max())
    means = MEAN.mean + (effects @ (solved @ arms)[..., None])[..., 0]

    found = quadrature.hierarchical_linear(model.likelihood, MEAN, Spread("half-normal", 1))
    assert_allclose(found.marginals.mean()[1:], weights @ means / weights.sum(), atol=1e-5)
    assert_allclose(found.weights @ found.between_sd**2, weights @ sd**2 / weights.sum(), 1e-4)
    assert_allclose(found.effects.project(np.eye(3)).sd(), found.marginals.sd()[1:])


def test_a_batch_gives_what_its_trials_give_and_a_missing_region_changes_nothing():
    def hierarchy(estimate, se):
        found = quadrature.hierarchical_estimates(estimate, se, MEAN, Spread("half-normal", 1))
        return summary.Estimated(found.marginals.mean(), found.marginals.sd())

    estimate = ESTIMATE + np.random.default_rng(2).normal(0, 0.2, (2, 3, 5))
    estimate[1, 2, 4] = np.nan
    se = SE + 0 * estimate
    for method in (
        summary.crem,
        hierarchy,
        lambda e, s: summary.drem(e, s, SIZES[: e.shape[-1]]),
        lambda e, s: summary.quan(e, s, SIZES[: e.shape[-1]]),
        lambda e, s: fixed.inverse_variance(e, s).effects,
    ):
        whole = method(estimate, se)
        for index, size in (((0, 1), 5), ((1, 2), 4)):
            one = method(estimate[index][:size], SE[:size])
            assert_allclose(whole.estimate[index][: size + 1], one.estimate, atol=1e-6)
            assert_allclose(whole.se[index][: size + 1], one.se, atol=1e-6)


def test_least_squares_takes_a_batch():
    endpoint = trials.endpoint("continuous", covariates=["age"])
    frames = [trials.frame("continuous", sizes=(20, 30), seed=seed) for seed in range(3)]
    cells = np.stack(
        [make_model(trials.trial(x), endpoint, None).data.products.cells for x in frames]
    )
    whole, one = fixed.least_squares(cells), fixed.least_squares(cells[2])
    assert_allclose(whole.effects.interval()[:, 2], one.effects.interval())
    assert_allclose(whole.p_value[2], one.p_value)
