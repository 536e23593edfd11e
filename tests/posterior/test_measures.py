import numpy as np
import pytest
from scipy import special, stats

from bayes_mrct import numerics
from bayes_mrct.posterior import Draws, EffectScale, Marginals, Mixture, measures

LABELS = np.array([[0, 0, 0], [0, 1, 0], [0, 1, 2]])
WEIGHTS, SHARES = np.array([0.2, 0.3, 0.5]), np.array([0.2, 0.3, 0.5])
MEANS = np.array([[-0.2, 0, 0], [-0.3, 0.1, 0], [-0.4, 0.2, -0.1]])
SCALE = 0.04 * np.array([[1, 0.5, -0.2], [0.5, 2, 0.1], [-0.2, 0.1, 0.5]])


def both_forms(df):
    """One posterior as a mixture, and as 400,000 of SciPy's draws."""
    mean = np.take_along_axis(MEANS, LABELS, axis=1)
    mixture = Mixture(WEIGHTS, LABELS, mean, SCALE[LABELS[:, :, None], LABELS[:, None]], df)
    sizes = (400_000 * WEIGHTS).astype(int)
    values = [
        stats.multivariate_t(MEANS[k], SCALE, df, seed=k).rvs(sizes[k])[:, LABELS[k]]
        for k in range(3)
    ]
    labels = np.repeat(LABELS, sizes, axis=0)
    return mixture, Draws(np.full(400_000, 1 / 400_000), labels, np.vstack(values))


@pytest.mark.parametrize("df", [6, np.inf])
def test_all_pairs_is_exact_for_two_distinct_effects(df):
    mixture, widths = both_forms(df)[0], np.array([0.1, 0.5])
    parts = (mixture.labels[:2], mixture.mean[:2], mixture.covariance[:2])
    gap = stats.t(df, 0.4, np.sqrt(SCALE[0, 0] + SCALE[1, 1] - 2 * SCALE[0, 1]))
    expected = 0.3 + 0.7 * (gap.cdf(widths) - gap.cdf(-widths))
    ours = Mixture(np.array([0.3, 0.7]), *parts, df).range_below(widths)
    assert ours == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("df", [80, np.inf])
def test_merging_a_large_mixture_changes_no_probability(df):
    rng, widths = np.random.default_rng(0), np.linspace(0.05, 1, 6)
    location, scale = rng.normal(0.2, 0.1, (2, 12_000)), rng.uniform(0.1, 0.3, (2, 12_000))
    location[:, :2000], scale[:, :2000] = 0, 1e-13  # Two regions in one block.
    weights = rng.random(12_000) * (np.arange(12_000) % 7 > 0)
    marginals = Marginals(weights / weights.sum(), location, scale, df)
    expected = np.array([marginals.within(width) for width in widths])
    assert measures.within(marginals, widths) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("df", [6, 120, np.inf])
def test_closed_forms_agree_with_counting_draws(df):
    mixture, draws = both_forms(df)
    x, overall, widths = draws.values, draws.values @ SHARES, np.array([0.1, 0.5])
    for effects in (mixture, draws):
        close = measures.pairwise(effects, 3, widths)
        counted = [(np.abs(x[:, :, None] - x[:, None]) < w).mean(axis=0) for w in widths]
        assert close == pytest.approx(np.array(counted), abs=0.003)
        every = [(np.ptp(x, axis=1) < w).mean() for w in widths]
        assert measures.all_pairs(effects, widths, close) == pytest.approx(every, abs=0.003)
        for null in (0.0, 0.26):
            kept = ((x - null) / (overall - null)[:, None] > 0.5).mean(axis=0)
            assert measures.retention(effects, SHARES, 0.5, null) == pytest.approx(kept, abs=0.003)
            ratio = (np.exp(null) - np.exp(x)) / (np.exp(null) - np.exp(overall))[:, None]
            ours = measures.retention_of_risk_reduction(effects, SHARES, 0.5, null)
            assert ours == pytest.approx((ratio > 0.5).mean(axis=0), abs=0.004)
        marginals = effects.project(np.eye(3))
        assert marginals.sd() == pytest.approx(x.std(axis=0), rel=0.01)
        assert marginals.interval(0.9) == pytest.approx(
            np.quantile(x, [0.05, 0.95], axis=0), abs=0.005
        )


def test_global_consistency_drops_the_partitions_that_split_an_inconsistent_pair():
    close = np.ones((3, 3))
    assert measures.global_consistency(close, LABELS, WEIGHTS, 0.5) == 1
    close[0, 2] = 0.4
    assert measures.global_consistency(close, LABELS, WEIGHTS, 0.5) == pytest.approx(0.5)
    assert measures.global_consistency(close, LABELS, WEIGHTS, 0.7) == 1
    close[0, 1] = 0.4
    assert measures.global_consistency(close, LABELS, WEIGHTS, 0.5) == pytest.approx(0.2)


def test_limits_of_far_apart_components():
    marginals = Marginals(np.array([0.97, 0.03]), np.array([[0.0, 1e3]]), np.array([[1e-3, 50.0]]))
    assert marginals.cdf(marginals.interval())[:, 0] == pytest.approx([0.025, 0.975], abs=1e-9)


@pytest.mark.parametrize("df", [3, 49.9, 50, 200, 1e7])
def test_student_cdf(df):
    x = np.r_[np.linspace(-12, 12, 481), -1e13, 1e13]
    assert numerics.student_cdf(x, df) == pytest.approx(special.stdtr(df, x), abs=1e-12)


@pytest.mark.parametrize(("better", "margin"), [("lower", None), ("higher", None), ("lower", 0.2)])
@pytest.mark.parametrize("fraction", [0, 0.4])
def test_quans_rule_counts_the_draws_in_which_every_region_retains(better, margin, fraction):
    (mixture, draws), scale = both_forms(np.inf), EffectScale("difference", better, margin)
    benefit = (draws.values if better == "higher" else -draws.values) + (margin or 0)
    overall = (benefit @ SHARES)[:, None]
    expected = ((overall > 0) & (benefit / overall > fraction)).all(axis=1).mean()
    kept = measures.retention(mixture, SHARES, fraction, scale.null)
    each = measures.retention_with_benefit(mixture, SHARES, fraction, scale, kept)
    ours = measures.all_retain(mixture, SHARES, fraction, scale, each)
    assert ours == pytest.approx(expected, abs=0.004)
