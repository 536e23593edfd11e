import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from bayes_mrct import design
from bayes_mrct.design import Binary, Continuous, Count, Study, Survival
from bayes_mrct.errors import ApproximationWarning
from tests.design import references
from tests.design.references import KINDS, binary, continuous

STUDY = Study(power=0.9)


def test_against_scipys_multivariate_normal():
    ours, theirs = zip(*references.multivariate_normal_figures(), strict=True)
    assert ours == approx(theirs, abs=5e-5)


def test_binomial_against_every_outcome():
    for ours, theirs in references.enumeration_figures():
        assert ours == approx(theirs, abs=2e-12)


@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_extension_closed_form(share):
    drift = stats.norm.ppf([0.975, 0.9]).sum()
    expected = stats.norm.cdf(0.4 * drift / np.sqrt(1 / 0.3 - 1.2 * share + 0.36))
    options = {"retention": 0.6, "main_share": share, "conditional": False}
    assert design.retention_probability(STUDY, 0.3, **options) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("share", [stats.beta(6, 4), stats.beta(0.7, 3), stats.uniform(0.4, 0.3)])
def test_random_share_averages_fixed_ones(share):
    def fixed(value):
        return design.retention_probability(STUDY, 0.25, main_share=value) * share.pdf(value)

    expected = integrate.quad(fixed, *share.support(), epsabs=1e-7)[0]
    assert design.retention_probability(STUDY, 0.25, main_share=share) == approx(expected, abs=2e-6)


@pytest.mark.parametrize("kind", KINDS.values())
def test_independent_co_primary_endpoints_multiply(kind):
    endpoints = [Continuous(1, 4), Survival(0.7, event_probability=0.6)]
    both = Study(endpoints, size=500, correlation=0)
    for probability, share in [
        (design.retention_probability, 0.2),
        (design.same_direction_probability, [0.2, 0.3, 0.5]),
    ]:
        alone = [probability(Study(e, size=500), share, **kind) for e in endpoints]
        assert probability(both, share, **kind) == approx(np.prod(alone), abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_units_arms_and_order_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    effect, regional, treated_sd, control_sd, ratio, unit = rng.uniform(0.5, 3, 6)
    fractions = rng.dirichlet([3, 3, 3], size=2)
    one = Study(Continuous(effect, (treated_sd, control_sd)), power=0.85, ratio=ratio)
    swapped = Study(
        Continuous(-effect * unit, (control_sd * unit, treated_sd * unit)),
        power=0.85,
        ratio=1 / ratio,
    )
    assert design.retention_probability(one, 0.2, regional_effect=regional) == approx(
        design.retention_probability(swapped, 0.2, regional_effect=-regional * unit), abs=1e-9
    )
    two = continuous(1, power=0.8)
    assert design.same_direction_probability([one, two], fractions) == approx(
        design.same_direction_probability([two, one], fractions[::-1, ::-1]), abs=1e-8
    )


def test_a_margin_is_the_same_either_way_up():
    first, second = (Study(Survival(0.95, noninferiority=m), events=400) for m in (1.25, 0.8))
    assert design.retention_probability(first, 0.2) == design.retention_probability(second, 0.2)


def test_adjusted_margin_is_a_shift():
    margin = Study(Continuous(0.2, 4, better="higher", noninferiority=0.8), size=500)
    assert design.retention_probability(margin, 0.2, retention=0.6) == approx(
        design.retention_probability(continuous(1, size=500), 0.2, retention=0.6)
    )


@pytest.mark.parametrize(
    ("endpoint", "number", "own"),
    [
        (Binary(0.6, 0.5), 0.05, Binary(0.55, 0.5)),
        (Binary(0.6, 0.5, measure="risk_ratio"), 1.1, Binary(0.55, 0.5, measure="risk_ratio")),
        (Binary(0.7, 0.5, measure="odds_ratio"), 1.5, Binary(0.6, 0.5, measure="odds_ratio")),
        (Survival(0.7, event_probability=0.5), 0.8, Survival(0.8)),
        (Count(0.7, 2), 0.8, Count(0.8, 2)),
    ],
)
def test_regional_effect_is_on_the_reported_scale(endpoint, number, own):
    study = Study(endpoint, power=0.9)
    given = [design.retention_probability(study, 0.2, regional_effect=e) for e in (number, own)]
    assert given[0] == approx(given[1])
    assert given[0] < design.retention_probability(study, 0.2)


def test_curve_holds_the_single_probabilities():
    curve = design.probability_curve(STUDY, [0.1, 0.2], criterion="same_direction", others=[3, 5])
    for name, kind in KINDS.items():
        expected = design.same_direction_probability(STUDY, [0.2, 0.3, 0.5], **kind)
        assert curve[name][1] == approx(expected)
    assert list(curve["joint"]) == approx(list(curve["power"] * curve["conditional"]))


def test_few_outcomes_give_a_warning():
    with pytest.warns(ApproximationWarning, match="only 3 events"):
        design.retention_probability(Study(Survival(0.7), events=300), 0.02)


def test_the_warning_about_ties_has_the_right_size():
    study, fractions = binary(0.1, 0.5, power=0.8), [0.1, 0.45, 0.45]
    with pytest.warns(ApproximationWarning, match=r"by about 0\.04"):
        normal = design.same_direction_probability(study, fractions)
    exact = design.same_direction_probability(study, fractions, method="binomial")
    assert normal - exact == approx(0.04, abs=0.015)
