import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from bayes_mrct import design
from bayes_mrct.errors import ApproximationWarning
from tests.design.references import (
    DISCRETE,
    SIMULATED,
    SKEWED,
    discreteness,
    simulation_gap,
    summed,
)


@pytest.mark.parametrize("name", SIMULATED)
def test_simulation_confirms_the_formula(name):
    assert simulation_gap(name, 10_000)[1] < 4


@pytest.mark.parametrize("name", DISCRETE)
def test_binary_simulation_agrees_with_the_exact_sum(name):
    assert discreteness(name, 10_000)[1] < 4


def test_the_exact_sum_is_the_binomial_method():
    study, options = DISCRETE["risk difference"]
    curve = design.probability_curve(study, [options["fraction"]], method="binomial")
    assert curve.iloc[0, 1:].tolist() == approx(summed(study, **options), abs=1e-7)


@pytest.mark.parametrize("measure", ["difference", "risk_ratio", "odds_ratio"])
def test_the_normal_method_has_the_variance_of_a_large_binary_trial(measure):
    endpoint, size = design.Binary(0.38, 0.5, measure=measure), 100_000
    counts = np.arange(1, size)
    link = {"difference": np.array, "risk_ratio": np.log, "odds_ratio": special.logit}[measure]
    levels = link(counts / size)
    masses = (stats.binom.pmf(counts, size, rate) for rate in (0.38, 0.5))
    exact = [size * (mass @ (levels - mass @ levels) ** 2) for mass in masses]
    assert endpoint._variances == approx(exact, rel=1e-3)


@pytest.mark.parametrize("name", ["hazard ratio, 2:1", "non-inferior rates of 0.9, 2:1"])
def test_unequal_arms_with_few_events_get_a_warning(name):
    study, options = SKEWED[name]
    with pytest.warns(ApproximationWarning, match="may miss the power"):
        design.retention_probability(study, **options)


def test_simulation_exposes_the_delta_method():
    study, options = SIMULATED["risk reduction"]
    row = design.simulate(study, method="delta", **options).loc["unconditional"]
    assert row["calculated"] - row["simulated"] > 4 * row["error"]


def test_seed_and_error():
    study, options = SIMULATED["single arm"]
    first, again, other = (
        design.simulate(study, replicates=1000, seed=seed, **options) for seed in (5, 5, 6)
    )
    assert first.equals(again)
    assert not first.equals(other)
    power, *_, conditional = first["simulated"]
    expected = np.sqrt(conditional * (1 - conditional) / (1000 * power))
    assert first.loc["conditional", "error"] == approx(expected)
