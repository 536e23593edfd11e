import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from bayes_mrct import design
from bayes_mrct.design import Binary, Continuous, Count, Study, Survival
from tests.design.references import KINDS, continuous

STUDY = Study(power=0.9, size=800)
SHARES = {"Japan": 0.05, "China": 0.15, "Europe": 0.35, "US": 0.45}


# Worked from the usual formulas, in which (1.95996 + 1.28155)^2 = 10.5074.
@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (continuous(1, power=0.9, ratio=2), (506, 253, 759, None)),
        (continuous(1, power=0.9, single_arm=True), (169, 0, 169, None)),
        (continuous(1, size=101), (51, 50, 101, None)),
        (Study(Survival(0.7), power=0.9), (None, None, None, 331)),
        (Study(Survival(0.7, event_probability=0.5), power=0.9), (331, 331, 662, 331)),
        (Study(Count(0.7, 1, dispersion=0.5), power=0.9), (284, 284, 568, None)),
        (
            Study(Binary(0.8, 0.8, better="higher", noninferiority=0.1), power=0.9),
            (337, 337, 674, None),
        ),
        # With no true difference, each one-sided test needs 95% power.
        (Study(Continuous(0, 1, equivalence=0.3), power=0.9), (289, 289, 578, None)),
    ],
)
def test_overall_size(study, expected):
    size = design.sample_size(study)
    assert (size.treated, size.control, size.total, size.events) == expected


def test_independent_co_primary_endpoints_each_need_the_root_of_the_power():
    both = Study([Continuous(1, 4)] * 2, power=0.81, correlation=0)
    assert design.sample_size(both) == design.sample_size(continuous(1, power=0.9))
    assert design.overall_power(both) == approx(0.81)


def test_regional_size_rounds_up_and_keeps_the_ratio():
    study = continuous(1, size=300, ratio=2)
    assert design.sample_size(study, 0.07).total == 21
    assert design.sample_size(study, 0.0701).treated == 16


@pytest.mark.parametrize("kind", KINDS.values())
def test_fraction_inverts_probability(kind):
    study, options = Study(Survival(0.7), power=0.95), {"scale": "risk_reduction", **kind}
    fraction = design.regional_fraction(study, 0.75, regional_effect=0.75, **options)
    reached = design.retention_probability(study, fraction, regional_effect=0.75, **options)
    assert reached == approx(0.75, abs=1e-8)


def test_unreachable_target_gives_the_best():
    study = Study(alpha=0.05, power=0.8)
    with pytest.raises(design.UnreachableError, match=r"best is 0\.7476.*0\.250") as caught:
        design.regional_fraction(study, criterion="same_direction", others=3)
    assert pickle.loads(pickle.dumps(caught.value)).best == approx(0.74756, abs=1e-5)


def test_target_just_under_the_peak_is_found():
    study = Study(alpha=0.05, power=0.8)
    assert (
        0.24 < design.regional_fraction(study, 0.7475, criterion="same_direction", others=3) < 0.25
    )


@pytest.mark.parametrize("options", [{}, {"criterion": "same_direction", "others": 2}])
@pytest.mark.parametrize("target", [0.6, 0.7, 0.8])
@pytest.mark.parametrize(
    "study",
    [
        Study(Binary(0.7, 0.45), size=120),
        Study(Binary(0.15, 0.15, better="higher", noninferiority=0.19), size=120),
        Study(Binary(0.3, 0.1), size=60, single_arm=True),
    ],
)
def test_binomial_search_finds_where_the_target_stays_reached(study, options, target):
    options = {"method": "binomial", **options}
    curve = design.probability_curve(study, np.arange(1, 27) / 60, **options)
    last_miss = np.max(curve["fraction"][curve["conditional"] < target].to_numpy(), initial=0)
    assert design.regional_fraction(study, target, **options) == approx(last_miss + 1 / 60)


def test_binomial_search_reports_the_peak():
    study = Study(Binary(0.7, 0.45), size=120)
    options = {"method": "binomial", "criterion": "same_direction", "others": 3}
    curve = design.probability_curve(study, np.arange(1, 58) / 60, **options)
    with pytest.raises(design.UnreachableError) as caught:
        design.regional_fraction(study, 0.95, **options)
    assert caught.value.best == approx(curve["conditional"].max())


def test_pairs_reach_the_target_and_the_cheapest_follows_the_sds():
    studies = [Study(Continuous(1, sd), size=600) for sd in (3, 4)]
    pairs = design.fraction_pairs(studies)
    for first, second, overall in pairs.curve.to_numpy()[::6]:
        assert design.retention_probability(studies, [first, second]) == approx(0.8)
        assert design.regional_fraction(studies, first=first, pooling="study") == approx(second)
        assert overall >= np.mean(pairs.fewest)
    # Neyman's allocation.
    assert pairs.fewest[1] / pairs.fewest[0] == approx(4 / 3, rel=1e-3)


def test_no_extension_when_the_main_cohort_is_enough():
    found = design.extension_size(STUDY, enrolled=200)
    assert (found.extension, found.total) == (0, 200)


def test_extension_by_share():
    by_count = design.extension_size(STUDY, enrolled=80)
    assert design.extension_size(STUDY, main_share=0.1 / by_count.fraction).total == by_count.total
    share = stats.beta(6, 4)
    random = design.extension_size(STUDY, main_share=share)
    assert design.retention_probability(STUDY, random.fraction, main_share=share) == approx(0.8)
    assert random.main == round(0.6 * random.total)


def test_allocations():
    table = design.allocations(STUDY, SHARES, minimum=100, protected=["Japan", "China"])
    by = dict(list(table.groupby("allocation")))
    assert {name: list(rows["patients"]) for name, rows in by.items()} == {
        "proportional": [40, 120, 280, 360],
        "equal": [200] * 4,
        "blend": [120, 160, 240, 280],
        "preservation of effect": [161, 161, 209, 269],
        "local significance": [598, 598, 280, 360],
        "fixed minimum": [100, 110, 258, 332],
    }
    rows = by["proportional"]
    assert rows["retention"].iloc[0] == approx(design.retention_probability(STUDY, 0.05))
    assert rows["same_direction"].iloc[0] == approx(
        design.retention_probability(STUDY, 0.05, retention=0)
    )
    assert rows["all_same_direction"].iloc[0] == approx(
        design.same_direction_probability(STUDY, list(SHARES.values()))
    )
    assert by["local significance"]["local_significance"].iloc[0] == approx(0.8, abs=1e-3)


def test_trial_grows_until_every_region_preserves_the_effect():
    table = design.allocations(continuous(1, power=0.8), dict.fromkeys("ABCDEFGH", 1 / 8))
    total = table.query("allocation == 'preservation of effect'")["total"].iloc[0]
    reached = [
        design.retention_probability(continuous(1, size=n), 1 / 8) for n in (total - 8, total)
    ]
    assert reached[0] < 0.8 <= reached[1]


def test_plot_marks_the_answer_and_needs_no_colour():
    (axes,) = design.plot_probability(STUDY).axes
    *curves, _, mark = axes.lines
    assert len({line.get_linestyle() for line in curves}) == 3
    assert mark.get_xydata()[0] == approx([0.20049, 0.8], abs=1e-5)
    assert np.interp(0.20049, *curves[0].get_data()) == approx(0.8, abs=1e-4)


def test_plot_marks_the_best_of_an_unreachable_target():
    (axes,) = design.plot_probability(STUDY, 0.99, criterion="same_direction", others=3).axes
    assert axes.lines[-1].get_xdata()[0] == approx(0.25, abs=1e-3)
