"""Absent subjects, derived rows, merged arms, and the table that accounts for everyone."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.errors import DataWarning, InputError
from tests.data.support import FILES, case, interval, patients, trial_of
from tests.support import expects

RESPONSE = mrct.Binary("AVALC", better="higher")


def test_subjects_without_a_row_are_counted_and_named_in_a_warning():
    plan = case("subjects_without_rows")
    with pytest.warns(DataWarning, match="90 subjects of adsl.csv have no row.*Asia, Drug 30"):
        fit = plan.fit()
    assert interval(fit)[0] == 2.0
    by_arm = fit.analysis_set().drop(columns="region").groupby("arm").sum()
    assert by_arm.to_dict("index") == {
        "Drug": {"subjects": 300, "without_row": 90, "dropped": 0, "analysed": 210},
        "Placebo": {"subjects": 300, "without_row": 0, "dropped": 0, "analysed": 300},
    }
    assert "Without a row" in str(fit)
    with pytest.raises(InputError, match="90 subjects"):
        plan.trial.replace(absent="error")


def test_absent_subjects_as_non_responders(tmp_path):
    trial = case("subjects_without_rows").trial.replace(absent="no-event")
    fit = mrct.fit(trial, RESPONSE)
    assert interval(fit) == [1.0, 0.72, 1.39]
    assert fit.analysis_set()[["without_row", "analysed"]].sum().tolist() == [90, 600]
    assert "510 rows read, 90 added" in fit.provenance["rows"]
    fit.save(tmp_path / "fit.nc", include_data=True)
    loaded = mrct.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.analysis_set(), fit.analysis_set())
    assert interval(mrct.fit(loaded.trial, loaded.endpoint)) == [1.0, 0.72, 1.39]
    assert interval(mrct.fit(trial.without("Asia"), RESPONSE))[0] == 1.0
    with pytest.raises(InputError, match="for a binary endpoint"):
        mrct.fit(trial, mrct.Count("AVALC"))


def adam():
    """ADSL and a table of two visits. Subjects 0 to 3 miss the second, and 4 and 5 miss both."""
    adsl = patients(48)[["USUBJID", "REGION", "TRTP", "SEX", "AVAL"]]
    adsl = adsl.rename(columns={"AVAL": "AGE"}).assign(ITTFL=["N"] + ["Y"] * 47)
    adsl = adsl.assign(AVALC=np.resize(["CR", "PD", "PD", "CR", "PD"], 48))
    rows = pd.concat([adsl.drop([4, 5]).assign(AVISIT=1), adsl[6:].assign(AVISIT=2)])
    return adsl.drop(columns="AVALC").rename(columns={"TRTP": "TRT01P"}), rows, adsl


def absent_of(trial):
    groups = trial.select([]).counts.groups
    return {(one.region, one.arm): one.without_row for one in groups if one.without_row}


def test_the_population_decides_who_is_absent():
    adsl, rows, _ = adam()
    failure = pd.DataFrame({"USUBJID": ["X", "Y"], "TRT01P": ["Screen failure", None]})
    subjects = pd.concat([adsl, failure.assign(REGION="Asia", ITTFL="Y")])
    trial = trial_of(rows, subjects=subjects, where={"AVISIT": 2, "ITTFL": "Y"})
    others = {(region, arm): 1 for region in ("Asia", "Europe") for arm in ("Placebo", "Active")}
    assert absent_of(trial) == others | {("NA", "Active"): 1}
    assert absent_of(trial.without("NA")) == others
    pooled = trial.replace(pooling={"Eurasia": ["Asia", "Europe"]})
    assert absent_of(pooled)["Eurasia", "Placebo"] == 2
    # Without the arm in ADSL, only a subject's other rows can give it.
    unknown = trial.replace(subjects=adsl.drop(columns="TRT01P"))
    assert (absent_of(unknown)["Asia", None], absent_of(unknown)["Europe", "Active"]) == (2, 1)
    # A flag that only the main table has narrows the population too.
    complete = rows[rows.AVISIT == 1]
    flagged = trial_of(
        complete, subjects=adsl.drop([4, 5]).drop(columns="ITTFL"), where={"ITTFL": "Y"}
    )
    assert absent_of(flagged) == {}


@pytest.mark.parametrize("as_file", [False, True])
def test_added_rows_equal_rows_that_were_written_out(tmp_path, as_file):
    adsl, rows, whole = adam()
    if as_file:
        rows.to_csv(rows := tmp_path / "adrs.csv", index=False)
    whole.loc[:5, "AVALC"] = "PD"
    endpoint = mrct.Binary("AVALC", event_values="CR", covariates=["AGE", "SEX"], better="higher")
    added = trial_of(rows, subjects=adsl, where={"AVISIT": 2, "ITTFL": "Y"}, absent="no-event")
    written = trial_of(whole, where={"ITTFL": "Y"})
    for narrow in (lambda x: x, lambda x: x.subset(x.data["AGE"] > 400)):
        with pytest.warns(DataWarning, match="small|few"):
            fits = [mrct.fit(narrow(trial), endpoint) for trial in (added, written)]
        pd.testing.assert_frame_equal(fits[0].observed(), fits[1].observed())


def test_absent_needs_subjects():
    with pytest.raises(InputError, match="`absent` needs `subjects`"):
        trial_of(patients(), absent="error")


@expects("The variances are not equal")
def test_derived_rows_are_used_and_counted_in_every_result(tmp_path):
    plan = case("locf_rows")
    fit, given = plan.fit(), (plan.trial, plan.endpoint)
    assert "LOCF in 0 on Placebo and 48 on Drug" in fit.provenance["rows"]
    results = [fit, mrct.describe(*given), mrct.robust(*given), mrct.sensitivity(*given, fit=fit)]
    for result in (*results, mrct.compare(*given, methods=["fixed"], fit=fit)):
        table = result.analysis_set()
        assert table.groupby("arm")["derived_LOCF"].sum().to_dict() == {"Drug": 48, "Placebo": 0}
        assert table["analysed"].sum() == 240
        assert str(result).count("With LOCF rows") == 1
    stored = json.loads(json.dumps(fit.to_dict()))["provenance"]["analysis_set"]
    assert sum(group["derived"]["LOCF"] for group in stored) == 48


def test_dropped_subjects_are_counted_once_however_many_rows_they_have():
    frame = pd.concat([patients()] * 2, ignore_index=True)
    frame.loc[[0, 24, 1], "CHG"] = np.nan
    groups = trial_of(frame, missing="drop").select(["CHG"], repeated=True).counts.groups
    found = [(one.arm, one.dropped, one.analysed) for one in groups if one.region == "NA"]
    assert found == [("Placebo", 1, 3), ("Active", 0, 4)]


def test_tables_of_counts_and_estimates_count_patients():
    counts = mrct.Trial(
        FILES / "counts_two_parameters" / "data.csv",
        "region",
        "arm",
        "Placebo",
        where={"PARAMCD": "DEATH"},
    )
    fit = mrct.fit(counts, mrct.Binary(events="events", total="total", better="lower"))
    assert fit.analysis_set()["analysed"].tolist() == [200] * 6
    assert mrct.fit(counts, mrct.Count("events", "total")).analysis_set()["analysed"].isna().all()
    leader = mrct.Trial(data := mrct.datasets.load("leader"), "region")
    fit = mrct.fit(
        leader, mrct.Estimates("hazard_ratio", "log_hr", se="se", size="n", log_scale=True)
    )
    assert fit.analysis_set()["analysed"].tolist() == data["n"].tolist()


def test_several_arms_are_merged():
    frame = patients(48).assign(TRTP=["Placebo", "Low", "Placebo", "High", "Other", "Low"] * 8)
    frame["REGION"] = np.repeat(["Asia", "Europe"], 24)
    merged = trial_of(frame, treated=["Low", "high"])
    by_hand = trial_of(frame.replace({"Low": "Any", "High": "Any"}), treated="Any")
    assert merged.treated == "Low + High"
    endpoint = mrct.Continuous("CHG", better="lower")
    pd.testing.assert_frame_equal(*(mrct.fit(x, endpoint).summary() for x in (merged, by_hand)))
    for treated, message in [([], "is empty"), (["Low", "Placebo"], "both"), (["Mid"], "no arm")]:
        with pytest.raises(InputError, match=message):
            trial_of(frame, treated=treated)
