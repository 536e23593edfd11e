"""Rows that are not one patient, or one group of patients, each."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.errors import DataWarning, InputError
from tests.data.support import FILES, case, interval, patients, trial_of

COUNTS = mrct.Binary(events="events", total="total", better="lower")


def data_of(name):
    return pd.read_csv(FILES / name / "data.csv")


def fit_of(frame, endpoint, **options):
    return mrct.fit(mrct.Trial(frame, "region", "arm", "Placebo", **options), endpoint)


@pytest.mark.parametrize("endpoint", [COUNTS, mrct.Count("events", "total")])
@pytest.mark.parametrize("name", ["PARAMCD", "AVISIT", "Outcome", "analysis set"])
def test_counts_for_several_parameters_or_visits_are_refused(endpoint, name):
    frame = data_of("counts_two_parameters").rename(columns={"PARAMCD": name})
    with pytest.raises(InputError, match=f"which differ in {name}"):
        fit_of(frame, endpoint)
    deaths = frame[:6]
    with pytest.raises(InputError, match="copies of each other"):
        fit_of(pd.concat([deaths, deaths]), endpoint)


def test_some_copied_rows_of_counts():
    deaths = data_of("counts_two_parameters")[:6]
    with pytest.raises(InputError, match=r"rows at index 0, 1, 0, 1: .*copies of each other"):
        fit_of(pd.concat([deaths, deaths[:2]]), COUNTS)
    # Rows of events and exposure may be single patients, or sites that happen to be alike.
    with pytest.warns(DataWarning, match="check that no row is a copy"):
        fit_of(pd.concat([deaths, deaths[:2]]), mrct.Count("events", "total"))


def test_one_parameter_of_the_counts():
    plan = case("counts_two_parameters")
    fit = mrct.fit(plan.trial.replace(where={"PARAMCD": "DEATH"}), plan.endpoint)
    assert fit.observed()["estimate"].iloc[0] == pytest.approx(0.545, abs=5e-4)


def test_counts_for_finer_groups_are_added_unless_they_seem_to_overlap():
    frame = data_of("counts_two_parameters").drop(columns="PARAMCD")
    frame = frame.assign(site=np.repeat([1, 2], 6), total=np.arange(200, 212))
    assert fit_of(frame, COUNTS).summary()["n"].iloc[0] == frame.total.sum()
    with pytest.raises(InputError, match="copies of each other"):
        fit_of(pd.concat([frame, frame]), COUNTS)
    with pytest.raises(InputError, match="which differ in site"):
        fit_of(frame.assign(site=np.repeat(["Men", "All patients"], 6)), COUNTS)
    with pytest.warns(DataWarning, match="differ in 'site' but have the same total"):
        fit_of(frame.assign(total=np.tile(np.arange(200, 206), 2)), COUNTS)


def test_start_stop_rows():
    with pytest.raises(InputError, match=r"start-stop.*1,702 rows are only 900 patients"):
        case("start_stop_rows").fit()
    frame, endpoint = data_of("start_stop_rows"), mrct.Survival("tstop", "event")
    with pytest.warns(DataWarning, match="interval that starts at 'tstart'"):
        fit_of(frame.drop(columns="PATNO"), endpoint)
    last = frame.drop(columns="tstart").groupby("PATNO").tail(1)
    trial = mrct.Trial(last, "region", "arm", "Placebo")
    cox = mrct.compare(trial, endpoint, methods=["fixed"]).summary().query("method == 'fixed'")
    assert cox["estimate"].iloc[0] == pytest.approx(0.46, abs=0.005)


@pytest.mark.parametrize(
    "name", ["PATNO", "Patient number", "subj_id", "PTID", "RANDNO", "record_id", "被験者番号"]
)
def test_repeats_under_any_usual_name_of_an_id(name):
    frame = patients().rename(columns={"USUBJID": name})
    assert not trial_of(frame.assign(STUDYID="A")).select(["CHG"]).warnings
    (warning,) = trial_of(pd.concat([frame, frame[:3]])).select(["CHG"]).warnings
    assert f"{name!r} repeats an earlier value in 3 of the rows" in str(warning)


def test_each_site_may_number_its_subjects_from_one():
    frame = (
        patients().drop(columns="USUBJID").assign(PATNO=[*range(12)] * 2, SITE=[1] * 12 + [2] * 12)
    )
    assert not trial_of(frame).select(["CHG"]).warnings


@pytest.mark.parametrize(("places", "copies"), [(2, 600), (6, 600), (6, 25)])
def test_copied_rows_without_an_id(places, copies):
    frame = patients(600)[["REGION", "TRTP", "SEX"]]
    frame["CHG"] = np.random.default_rng(0).normal(0, 3, 600).round(places)
    (warning,) = trial_of(pd.concat([frame, frame[:copies]])).select(["CHG"]).warnings
    assert "rows are exact copies of other rows" in str(warning)


def test_rows_that_are_alike_by_chance_get_no_warning():
    rng = np.random.default_rng(1)
    for _ in range(100):
        size = int(rng.integers(30, 2000))
        region, arm = rng.integers(0, rng.integers(2, 6), size), rng.integers(0, 2, size)
        outcome = (rng.exponential(10 ** rng.uniform(0, 4), size) * (1 + arm + region)).round()
        frame = pd.DataFrame({"r": region, "a": arm, "y": outcome, "log": np.log1p(outcome)})
        assert not mrct.Trial(frame, "r", "a", 0).select(["y"]).warnings


def test_a_whole_subgroup_table_is_not_a_table_of_regions():
    plan = case("overlapping_rows")
    with pytest.raises(InputError, match=r"add up to 9,000 patients.*has 3,000"):
        plan.fit()
    regions = plan.trial.replace(where={"Subgroup": ["Europe", "Americas", "Asia"]})
    assert interval(mrct.fit(regions, plan.endpoint), "summary") == [0.85, 0.71, 1.02]
    with (
        pytest.warns(mrct.PriorWarning, match="With 7 regions"),
        pytest.warns(DataWarning, match=r"subgroups by sex \(Female, Male\)"),
    ):
        mrct.fit(mrct.Trial(data_of("overlapping_rows")[1:], "Subgroup"), plan.endpoint)


@pytest.mark.parametrize(
    ("label", "total", "excess"),
    [("Overall", 3000, False), ("Total Europe", 1400, False), ("Overall", 2950, True)],
)
def test_a_total_that_the_regions_nearly_fit_is_not_refused(label, total, excess):
    frame = data_of("overlapping_rows").iloc[[0, 5, 6, 7]]
    frame.loc[0, ["Subgroup", "n"]] = label, total
    with pytest.warns(DataWarning):
        fit = mrct.fit(mrct.Trial(frame, "Subgroup"), case("overlapping_rows").endpoint)
    assert any("add up to 3,000" in text for text in fit.warnings) == excess


def test_overlapping_subgroups_in_a_table_of_counts():
    frame = data_of("counts_two_parameters")[:6]
    whole = frame[:2].assign(region="Overall", total=400)
    with pytest.raises(InputError, match=r"add up to 1,200 patients.*has 800"):
        fit_of(pd.concat([whole, frame]), COUNTS)
