"""Figures from the paper behind R's ssMRCT, the Blue Paper, and the R packages."""

import math

import pytest
from pytest import approx

from bayes_mrct import design
from bayes_mrct.design import Binary, Continuous, Study
from tests.design.references import binary, continuous, peer_figures, table_rows

WIDE = Study(alpha=0.05, power=0.8)


def rounded_up(fraction):
    return math.ceil(1000 * fraction) / 1000


# The smallest of these trials have regions that expect under five non-responders.
@pytest.mark.filterwarnings("ignore::bayes_mrct.errors.ApproximationWarning")
@pytest.mark.parametrize(("studies", "sizes", "fraction"), list(table_rows()))
def test_tables_1_to_4(studies, sizes, fraction):
    assert [design.sample_size(study).total for study in studies] == sizes
    assert rounded_up(design.regional_fraction(studies)) == fraction


@pytest.mark.parametrize(
    ("power", "fractions"),
    [(0.8, [0.22948, 0.12716, 0.13895, 0.13961]), (0.9, [0.20049, 0.10920, 0.11957, 0.12014])],
)
def test_unrounded_fractions(power, fractions):
    study = Study(alpha=0.025, power=power)
    designs = [
        study,
        [study, study],
        [binary(0.1, 0.5, power=power), binary(0.1, 0.8, power=power)],
        [continuous(1, power=power), continuous(2, power=power)],
    ]
    found = [design.regional_fraction(d, target=0.8, retention=0.5) for d in designs]
    assert found == approx(fractions, abs=1e-5)


def test_r_packages():
    ours, theirs = zip(*peer_figures(), strict=True)
    assert ours == approx(theirs, abs=1e-5)


@pytest.mark.parametrize(
    ("study", "method", "figures", "tolerance"),
    [
        (WIDE, "product", [0.98248, 0.89729, 0.77237], 1e-5),
        ([WIDE, WIDE], "normal", [0.99923, 0.98343, 0.93523], 1e-5),
        ([WIDE, WIDE], "product", [0.999, 0.984, 0.938], 5e-4),
    ],
)
def test_method_2_with_equal_regions(study, method, figures, tolerance):
    ours = [design.same_direction_probability(study, [1 / k] * k, method=method) for k in (2, 3, 4)]
    assert ours == approx(figures, abs=tolerance)


@pytest.mark.parametrize(("study", "fraction"), [(WIDE, 0.10566), ([WIDE, WIDE], 0.04361)])
def test_method_2_fraction(study, fraction):
    found = design.regional_fraction(study, criterion="same_direction", others=2)
    assert found == approx(fraction, abs=1e-5)


@pytest.mark.parametrize(("pooling", "figure"), [("study", 0.80087), ("patient", 0.86771)])
def test_poolings(pooling, figure):
    studies = [Study(power=0.8)] * 2
    ours = design.retention_probability(studies, [0.08, 0.32], pooling=pooling)
    assert ours == approx(figure, abs=1e-5)


@pytest.mark.parametrize(
    ("rates", "arms", "studies", "figure"),
    [
        ((0.8, 0.7), (36, 97, 97), 1, 0.803795),
        ((0.7, 0.6), (41, 120, 120), 1, 0.802271),
        # From a plain four-dimensional convolution of the masked tables.
        ((0.9, 0.8), (10, 73, 73), 2, 0.789065),
    ],
)
def test_binomial(rates, arms, studies, figure):
    study = Study(Binary(*rates), alpha=0.05, size=2 * sum(arms))
    fractions = [arm / sum(arms) for arm in arms]
    ours = design.same_direction_probability([study] * studies, fractions, method="binomial")
    assert ours == approx(figure, abs=1e-6)


def test_remark_6_holds_at_a_level_of_2_5_percent():
    studies = [Study(alpha=0.025, power=0.8)] * 2
    for pair in [(0.128, 0.128), (0.1, 0.178), (0.08, 0.32)]:
        assert design.retention_probability(studies, pair) == approx(0.801, abs=5e-4)
        assert design.retention_probability([WIDE, WIDE], pair) < 0.79


def test_remark_8_holds_at_a_level_of_5_percent():
    study = continuous(1, alpha=0.05, power=0.8)
    assert design.sample_size(study).total == 396
    assert rounded_up(design.regional_fraction(study, math.sqrt(0.8))) == 0.467
    assert rounded_up(design.regional_fraction([study, study])) == 0.154


def test_lipid_example():
    studies = [Study(Continuous(effect, 90), power=0.9) for effect in (40, 30)]
    assert [design.sample_size(study).total for study in studies] == [214, 380]
    found = [design.regional_fraction(studies, target) for target in (0.8, 0.9)]
    assert found == approx([0.11123, 0.23001], abs=1e-5)


@pytest.mark.parametrize(("retention", "fraction"), [(0.5, 0.224289), (0, 0.067412)])
def test_unconditional_fraction(retention, fraction):
    found = design.regional_fraction(Study(power=0.9), retention=retention, conditional=False)
    assert found == approx(fraction, abs=1e-6)


@pytest.mark.parametrize(
    ("conditional", "totals"), [(False, [208.18, 196.61, 231.31]), (True, [214.92, 189.82, 258.09])]
)
def test_blue_paper_table_3(conditional, totals):
    study = Study(power=0.9, size=800)
    for enrolled, total in zip((80, 120, 0), totals, strict=True):
        found = design.extension_size(study, enrolled=enrolled, conditional=conditional)
        assert 800 * found.fraction == approx(total, abs=0.005)
        assert (found.main, found.extension) == (enrolled, math.ceil(total) - enrolled)
