import numpy as np
import pytest
from pytest import approx
from scipy import stats

from bayes_mrct import design
from tests.design.references import SIMULATED, simulation_gap


@pytest.mark.parametrize("name", SIMULATED)
def test_simulation_confirms_the_formula(name):
    assert simulation_gap(name, 10_000)[1] < 1


def test_the_gap_for_a_risk_ratio_is_the_discreteness_of_the_wald_test():
    study, options = SIMULATED["risk ratio"]
    treated, control = np.arange(1, 300)[:, None], np.arange(1, 300)
    z = np.log(control / treated) / np.sqrt(1 / treated + 1 / control - 2 / 300)
    mass = stats.binom.pmf(treated, 300, 0.38) * stats.binom.pmf(control, 300, 0.5)
    exact = mass[z > stats.norm.isf(0.025)].sum()
    power = design.simulate(study, replicates=40_000, **options).loc["power"]
    assert power["simulated"] == approx(exact, abs=3 * power["error"])
    assert 0.005 < exact - power["calculated"] < 0.012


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
