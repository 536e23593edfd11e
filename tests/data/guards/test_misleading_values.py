"""Unknown outcomes, flags, and columns that hold a related quantity instead of the right one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.data.guards import lookalikes
from bayes_mrct.errors import DataWarning, InputError
from tests.data.support import case, interval, patients, trial_of, write


def test_unknown_outcomes():
    plan = case("unknown_outcome")
    with pytest.warns(DataWarning, match=r"no event: '<Missing>' \(90 rows\), 'N'"):
        fit = plan.fit()
    assert fit.provenance["nonevent_values"] == ["<Missing>", "N"]
    assert "DIED counts as an event if it is Y, and not if it is <Missing>, N." in str(fit)
    known = replace(plan.endpoint, nonevent_values=["N"])
    with pytest.raises(InputError, match=r"in neither `event_values`.*'<Missing>'"):
        mrct.fit(plan.trial, known)
    with pytest.warns(DataWarning, match="DIED is missing or unknown in 90"):
        fit = mrct.fit(plan.trial.replace(missing="drop"), known)
    assert interval(fit) == [1.0, 0.70, 1.43]
    stated = mrct.fit(plan.trial, replace(known, nonevent_values=["N", "<Missing>"]))
    assert interval(stated)[0] == 0.58


def test_stated_codes_are_checked():
    trial = case("unknown_outcome").trial
    for options, message in [
        ({"nonevent_values": "N"}, "nonevent_values goes with event_values"),
        ({"event_values": "Y", "nonevent_values": ["N", "y"]}, "in both"),
        ({"event_values": "Y", "nonevent_values": "No"}, "never holds 'No'"),
        ({"event_values": "Y", "nonevent_values": []}, "is empty"),
    ]:
        with pytest.raises(InputError, match=message):
            mrct.fit(trial, mrct.Binary("DIED", better="lower", **options))


def test_one_other_value_gets_a_warning_only_if_it_looks_unknown():
    for other, warned in [("PD", False), ("U", True), ("Not evaluable", True), (9, True)]:
        rows = trial_of(patients().assign(y=["CR", other, other] * 8)).select(["y"])
        rows.indicator("y", "CR")
        assert bool(rows.warnings) == warned


@pytest.mark.parametrize("event_values", [None, ["Y"]])
def test_blank_is_no_in_a_flag(event_values):
    plan = case("yes_or_blank_flag")
    endpoint = replace(plan.endpoint, event_values=event_values)
    with pytest.warns(DataWarning, match="blank cells were read as N"):
        fit = mrct.fit(plan.trial, endpoint)
    written = mrct.Trial(plan.trial.data.fillna("N"), **plan.trial.options)
    pd.testing.assert_frame_equal(fit.summary(), mrct.fit(written, endpoint).summary())
    stated = mrct.fit(plan.trial, replace(endpoint, event_values="Y", nonevent_values=""))
    pd.testing.assert_frame_equal(fit.summary(), stated.summary())


def test_a_flag_serves_in_any_role_but_other_blanks_stay_missing():
    frame = patients().assign(
        DTHFL=["Y"] * 8 + [""] * 16, DIED=["Y", "", ""] * 8, ALLFL=["Y", "N", ""] * 8
    )
    rows = trial_of(frame).select(["DTHFL"])
    assert rows.events("DTHFL").sum() == rows.covariates(["DTHFL"], False).matrix.sum() == 8
    assert trial_of(frame, region="DTHFL").regions == ("N", "Y")
    assert len(trial_of(frame, where={"DTHFL": ""}).data) == 16
    for name in ("DIED", "ALLFL"):
        with pytest.raises(InputError, match="missing values"):
            trial_of(frame).select([name])


def test_a_status_with_three_codes():
    frame = patients(600).rename(columns={"CNSR": "status"})
    trial = trial_of(frame.assign(died=frame.status == 2))
    with pytest.raises(InputError, match="List the codes that are events in `event_values`"):
        mrct.fit(trial, mrct.Survival("AVAL", "status"))
    fit = mrct.fit(trial, mrct.Survival("AVAL", "status", event_values=[2]))
    by_hand = mrct.fit(trial, mrct.Survival("AVAL", "died"))
    pd.testing.assert_frame_equal(fit.summary(), by_hand.summary())
    assert (fit.provenance["event_values"], fit.provenance["nonevent_values"]) == (
        ["2"],
        ["0", "1"],
    )
    with pytest.warns(DataWarning, match="'9' .* counted as censored"):
        mrct.fit(trial_of(frame.replace({"status": {1: 9}})), fit.endpoint)
    with pytest.raises(InputError, match="event_values goes with event"):
        mrct.Survival("AVAL", censored="status", event_values=[2])


def test_the_level_in_the_names_of_limits():
    plan = case("level_in_limit_names")
    with pytest.warns(DataWarning, match="set level = 0.9"):
        plan.fit()
    assert not mrct.fit(plan.trial, replace(plan.endpoint, level=0.9)).warnings


@pytest.mark.parametrize(
    ("name", "level"),
    [
        *[("lcl90", 0.9), ("CI_80_low", 0.8), ("Upper 97.5% CI", 0.975), ("q2.5", 0.95)],
        *[("95%", 0.9), ("lower", None), ("lower_week12", None), ("lower 2.5%", None)],
    ],
)
def test_levels_in_other_spellings(name, level):
    assert lookalikes.limit_level(name) == level


@pytest.mark.parametrize(("name", "size"), [("vi", "n"), ("x", "n"), ("Var log HR", None)])
def test_a_variance_as_the_standard_error(name, size):
    plan = case("variance_as_se")
    frame = plan.trial.data.rename(columns={"vi": name})
    endpoint = replace(plan.endpoint, se=name, size=size)
    with pytest.warns(DataWarning, match="may be a variance"):
        mrct.fit(mrct.Trial(frame, "Subgroup"), endpoint)
    right = mrct.Trial(frame.assign(se=np.sqrt(frame[name])), "Subgroup")
    assert interval(mrct.fit(right, replace(endpoint, se="se", size="n")), "summary") == [
        0.85,
        0.71,
        1.02,
    ]


@pytest.mark.parametrize("name", ["logdays", "offset", "x"])
def test_a_logged_exposure(name):
    plan = case("logged_exposure")
    trial = mrct.Trial(plan.trial.data.rename(columns={"logdays": name}), **plan.trial.options)
    with pytest.warns(DataWarning, match="looks like a logarithm"):
        mrct.fit(trial, replace(plan.endpoint, exposure=name))
    assert interval(mrct.fit(trial, replace(plan.endpoint, exposure="days"))) == [0.68, 0.59, 0.79]


@pytest.mark.parametrize("label", ["<Missing>", "(missing)", "NOT REPORTED", "Unknown", "--"])
def test_a_region_that_may_mean_missing(label):
    (warning,) = trial_of(patients().replace("Asia", label)).select([]).warnings
    assert "was kept as a region's label" in str(warning)


def test_a_no_break_space_in_a_plan_is_named(tmp_path):
    plan = write(tmp_path, '[data]\nregion =\xa0"region"\n', "plan.toml")
    with pytest.raises(InputError, match="Line 2 has a no-break space"):
        read_plan(plan)
