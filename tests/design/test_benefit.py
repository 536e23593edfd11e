"""The planned probability of benefit, and Quan's rule."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct import design
from bayes_mrct.design import Continuous, Study, Survival, benefit_probability
from bayes_mrct.design.criteria import Benefit
from tests.design import patient_level
from tests.support import OVERALL_IS_NOT_POOLED

MEANS = Study(Continuous(1, 4), power=0.9)
PRIORS = {
    "default": {},
    "sceptical": {"effect": {"mean": -0.3, "sd": 1}},
    "block-count": {"partitions": {"type": "block-count"}},
    "two blocks": {"partitions": {"max_blocks": 2}},
}


SPREADS = {"spread": {"spread": 0.7}, "automatic spread": {"spread": "auto"}}


@OVERALL_IS_NOT_POOLED
@pytest.mark.parametrize("prior", (PRIORS | SPREADS).values(), ids=PRIORS | SPREADS)
def test_the_planned_analysis_is_that_of_fit(prior):
    sizes, estimates = np.array([80, 200, 300, 100]), np.array([-0.2, 1.1, 0.9, 1.6])
    table = pd.DataFrame({"region": list("ABCD"), "d": estimates, "se": 8 / sizes**0.5, "n": sizes})
    endpoint = mrct.Estimates("difference", "d", se="se", size="n", better="higher")
    fit = mrct.fit(mrct.Trial(table, region="region"), endpoint, prior)
    analysis = Benefit(MEANS, regions=4, prior=prior).analysis
    ours = analysis.benefit(estimates[None], table["se"].to_numpy()[None])
    assert ours[0] == approx(fit.summary().loc["A", "prob_benefit"], abs=1e-9)


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
def test_the_calculation_agrees_with_averaging_each_trials_estimates(prior):
    shares = np.array([0.1, 0.3, 0.6])
    se = 8 / np.sqrt(MEANS._patients * shares)
    noise = stats.norm.ppf(stats.qmc.Sobol(3, seed=1).random(2**15)) * se
    analysis = Benefit(MEANS, regions=3, prior=prior).analysis
    for conditional in (False, True):
        ours = benefit_probability(MEANS, 0.1, [1, 2], 0.95, prior=prior, conditional=conditional)
        for effect, calculated in ((1, ours), (0, ours.false_positive)):
            estimates = noise + np.array([effect, 1, 1])
            passes = analysis.benefit(estimates, np.broadcast_to(se, noise.shape)) > 0.95
            success = estimates @ shares > 1.959964 * 8 / np.sqrt(MEANS._patients)
            assert calculated == approx(passes[success | (not conditional)].mean(), abs=0.003)


@pytest.mark.parametrize("spread", [0.7, "auto"])
def test_with_a_spread_it_agrees_with_the_prior_written_out(spread):
    shares, patients = np.array([0.1, 0.3, 0.6]), MEANS._patients
    variance = 64 / (patients * shares)
    noise = stats.norm.ppf(stats.qmc.Sobol(3, seed=1).random(2**14)) * np.sqrt(variance)
    scores, masses = np.polynomial.hermite_e.hermegauss(9 if spread == "auto" else 1)
    spreads = np.exp(scores / 2) * (4 * 8 / np.sqrt(patients) if spread == "auto" else spread)
    # The Dirichlet process with concentration 4.
    partitions = {(0, 0, 0): 8, (0, 0, 1): 16, (0, 1, 0): 16, (0, 1, 1): 16, (0, 1, 2): 64}
    ours = benefit_probability(MEANS, 0.1, [1, 2], prior={"spread": spread})
    for effect, calculated in ((1, ours), (0, ours.false_positive)):
        estimates, total, above = noise + np.array([effect, 1, 1]), 0, 0
        for (labels, weight), (sd, mass) in product(
            partitions.items(), zip(spreads, masses, strict=True)
        ):
            before = 64 + sd**2 * np.equal.outer(labels, labels)
            gain = np.linalg.solve(before + np.diag(variance), before[0])
            density = stats.multivariate_normal(cov=before + np.diag(variance)).pdf(estimates)
            score = estimates @ gain / np.sqrt(before[0, 0] - gain @ before[0])
            total += weight * mass * density
            above += weight * mass * density * stats.norm.cdf(score)
        assert calculated == approx((above / total > 0.9).mean(), abs=0.003)


def test_without_borrowing_it_is_the_power_of_the_regions_own_test():
    alone = {"effect": {"mean": 0, "sd": 1e3}, "partitions": {"type": "exponential", "alpha": 100}}
    ours = benefit_probability(MEANS, 0.3, 3, threshold=0.9, prior=alone)
    drift = np.sqrt(0.3) * (stats.norm.ppf(0.975) + stats.norm.ppf(0.9))
    assert ours == approx(stats.norm.cdf(drift - stats.norm.ppf(0.9)), abs=1e-5)
    assert ours.false_positive == approx(0.1, abs=1e-5)


def test_with_one_common_effect_it_is_the_power_of_the_trial():
    pooled = {"effect": {"mean": 0, "sd": 1e3}, "partitions": {"max_blocks": 1}}
    assert benefit_probability(MEANS, 0.3, 3, 0.975, prior=pooled) == approx(0.9, abs=1e-3)


def test_it_agrees_with_fit_on_simulated_patients():
    for calculated, simulated in patient_level.compare("Non-inferiority, 100 of 700", 2000):
        assert abs(calculated - simulated) < 4 * np.sqrt(calculated * (1 - calculated) / 1800)


@pytest.mark.parametrize(
    ("study", "fraction"),
    [
        (Study(Survival(0.7), events=400), 0.2),
        (Study(design.Binary(0.6, 0.5), size=800), 0.2),
        (Study(Continuous(1, 4), size=150, single_arm=True), 0.3),
        ([MEANS, Study(Continuous(1.5, 5), power=0.8)], [0.1, 0.25]),
    ],
)
def test_simulation_confirms_it(study, fraction):
    table = design.simulate(
        study, fraction=fraction, criterion="benefit", regions=3, replicates=4000
    )
    assert ((table["simulated"] - table["calculated"]).abs() < 4 * table["error"]).all()


def test_units_and_arms_do_not_matter():
    ours = benefit_probability(MEANS, 0.12, [1, 2, 3])
    for other in (Continuous(1000, 4000), Continuous(-1, 4)):
        again = benefit_probability(Study(other, power=0.9), 0.12, [1, 2, 3])
        assert (again, again.false_positive) == approx((ours, ours.false_positive), abs=1e-6)
    assert benefit_probability(MEANS, 0.12, [3, 1, 2]) == approx(ours, abs=0.003)


def test_the_fraction_reaches_its_target_and_carries_the_false_positive_rate():
    fraction = design.regional_fraction(MEANS, 0.85, criterion="benefit", regions=4)
    reached = benefit_probability(MEANS, fraction, 4, conditional=True)
    assert (reached, fraction.false_positive) == approx((0.85, reached.false_positive), abs=1e-4)
    null = benefit_probability(MEANS, fraction, 4, conditional=True, regional_effect=0)
    assert null == approx(reached.false_positive)
    assert f"{null:.3f}" in str(reached)
    assert pickle.loads(pickle.dumps(reached)).false_positive == reached.false_positive


@pytest.mark.parametrize("effects", [None, [0.5, None, 1.3]])
def test_quans_rule_is_a_multivariate_normal_probability(effects):
    shares, sd = np.array([0.2, 0.3, 0.5]), 8 / np.sqrt(MEANS._patients)
    means = np.array([effect or 1 for effect in effects or [1, 1, 1]])
    rows = np.vstack([np.eye(3) - shares / 3, shares])
    limits = rows @ means - np.array([0, 0, 0, 1.959964 * sd])
    covariance = rows @ np.diag(sd**2 / shares) @ rows.T
    joint = stats.multivariate_normal(cov=covariance, allow_singular=True, seed=1).cdf(limits)
    alone = stats.multivariate_normal(cov=covariance[:3, :3], seed=1).cdf(limits[:3])
    ours = [
        design.same_direction_probability(
            MEANS, shares, retention=1 / 3, regional_effects=effects, conditional=False, joint=both
        )
        for both in (True, False)
    ]
    assert ours == approx([joint, alone], abs=2e-4)


@pytest.mark.parametrize(
    "study",
    [
        [MEANS, Study(Continuous(2, 4), power=0.8)],
        Study([Continuous(1, 4), Continuous(-2, 7)], power=0.9, correlation=0.5),
        Study(Continuous(0.1, 4, equivalence=1), power=0.9),
    ],
)
def test_quans_rule_becomes_method_2_and_agrees_with_simulation(study):
    shares = [0.2, 0.3, 0.5]
    nearly = design.same_direction_probability(study, shares, retention=1e-9)
    assert nearly == approx(design.same_direction_probability(study, shares), abs=1e-3)
    table = design.simulate(study, fractions=shares, retention=0.4, replicates=4000)
    assert ((table["simulated"] - table["calculated"]).abs() < 4 * table["error"]).all()
