"""Accrual, a fixed overall effect, and the warnings about answers that would mislead."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import bayes_mrct as mrct
from bayes_mrct import design, simulation
from bayes_mrct.design import Accrual, Binary, Continuous, Study, Survival

LATE = Accrual(end=[20, 18], hazard=[0.02, 0.03], opens=[12, 0], dropout=[0.01, 0.002])
STUDY = Study(Survival(0.7), size=800, events=300, accrual=LATE)
IN_EVENTS = Study(Survival(0.75), power=0.9)


@pytest.mark.parametrize("events", [80, 500])
def test_expected_events_are_those_of_the_packages_generator(events):
    accrual = Accrual(end=18, hazard=[0.02, 0.03], opens=[6, 0, 3], dropout=0.01)
    study = Study(Survival(0.7), size=1000, events=events, ratio=2, accrual=accrual)
    table = design.expected_events(study, fractions=[0.2, 0.3, 0.5])
    date = table["time"][0]
    trials = simulation.SurvivalTrials(
        sizes=np.round(200 * table["enrolled"]).astype(int).tolist(),
        ratios=0.7,
        allocation=2,
        hazard=0.01,
        relative_hazard=[2, 3, 3],
        duration=date,
        accrual=min(date, 18),
        starts=[6, 0, 3],
        dropout=0.01,
    )
    counts = trials.draw(seed=1)[0].data.groupby("region", observed=True)["event"].sum().to_numpy()
    assert (np.abs(counts - 200 * table["events"]) < 4 * np.sqrt(counts)).all()
    assert table["events"].sum() == approx(events)
    assert (table["enrolled"].sum() < 999) == (events == 80)


def test_a_late_region_is_worth_its_share_of_the_events():
    study = replace(IN_EVENTS, size=1500, accrual=Accrual(18, 0.03, opens=[12, 0]))
    share = design.expected_events(study, fraction=0.2)["event_share"][0]
    assert share < 0.16
    assert design.retention_probability(study, 0.2) == approx(
        design.retention_probability(IN_EVENTS, share)
    )
    assert design.sample_size(study, 0.2).events == np.ceil(508 * share)
    needed = design.regional_fraction(study)
    shares = design.expected_events(study, fraction=needed)["event_share"]
    assert shares[0] == approx(design.regional_fraction(IN_EVENTS))


def test_equal_calendars_and_the_unit_of_time_change_nothing():
    alike = replace(IN_EVENTS, size=1500, accrual=Accrual(18, 0.03, dropout=0.01))
    assert design.regional_fraction(alike) == approx(design.regional_fraction(IN_EVENTS))
    years = Accrual([20 / 12, 1.5], [0.24, 0.36], opens=[1, 0], dropout=[0.12, 0.024])
    assert design.regional_fraction(replace(STUDY, accrual=years)) == approx(
        design.regional_fraction(STUDY)
    )


@pytest.mark.parametrize(
    ("study", "options"),
    [
        (STUDY, {"fraction": 0.3}),
        (STUDY, {"fractions": [0.3, 0.3, 0.4]}),
        (STUDY, {"fraction": 0.3, "regional_effect": 0.85, "hold_overall": True}),
        ([STUDY, replace(STUDY, events=250)], {"fraction": [0.2, 0.4], "pooling": "patient"}),
        (
            Study(Binary(0.6, 0.45), size=400),
            {"fraction": 0.3, "regional_effect": 0.08, "hold_overall": True, "method": "binomial"},
        ),
    ],
)
def test_simulation_confirms_the_calculation(study, options):
    table = design.simulate(study, replicates=3000, **options)
    assert ((table["simulated"] - table["calculated"]).abs() < 4 * table["error"]).all()


def test_a_fraction_that_costs_the_trial_its_power_gets_a_warning():
    with pytest.warns(mrct.MrctWarning, match=r"is 0.70, not the 0.90.*hold_overall"):
        design.regional_fraction(IN_EVENTS, regional_effect=0.85)


def test_holding_the_overall_effect_keeps_the_power():
    options = {"regional_effect": 0.85, "hold_overall": True}
    curve = design.probability_curve(IN_EVENTS, [0.1, 0.4], **options)
    assert curve["power"].tolist() == approx([0.9, 0.9])
    others = np.exp((np.log(0.75) - 0.4 * np.log(0.85)) / 0.6)
    same = Study(Survival(others), events=508)
    expected = design.retention_probability(same, 0.4, regional_effect=0.85)
    assert curve["conditional"][1] == approx(expected, abs=1e-4)


def test_a_search_passes_over_fractions_that_cannot_hold_the_overall_effect():
    study, options = Study(Binary(0.9, 0.8), power=0.9), {"regional_effect": 0.04}
    with pytest.raises(design.UnreachableError):
        design.regional_fraction(study, hold_overall=True, **options)
    with pytest.raises(mrct.InputError, match="no possible effect"):
        design.retention_probability(study, 0.8, hold_overall=True, **options)


def test_the_other_pooling_is_named_when_it_needs_far_fewer():
    studies = [Study(Continuous(effect, 9), power=0.9) for effect in (3, 2.5)]
    with pytest.warns(mrct.MrctWarning, match=r"0.662 is for pooling by study.*only 0.186"):
        design.regional_fraction(studies, first=0.05)
    assert design.regional_fraction(studies, first=0.05, pooling="study") == approx(0.66152, 1e-4)
    with pytest.raises(design.UnreachableError, match=r"by patient, a fraction of 0.209"):
        design.regional_fraction(studies, first=0.03)
