import json
import pickle

import numpy as np
import pandas as pd
import pytest

from bayes_mrct.data import Trial, limits
from bayes_mrct.errors import DataWarning, InputError
from tests.data.support import REGIONS, assert_faithful, patients, trial_of, write


def changed(column, rows, value):
    frame = patients().astype({column: object})
    frame.loc[rows, column] = value
    return frame


def test_a_trial_describes_itself():
    trial = trial_of(patients(), where={"CNSR": np.arange(3)}, pooling={"West": ("NA", "Europe")})
    assert (trial.control, trial.treated, trial.source) == ("Placebo", "Active", "the data frame")
    assert "Asia (8), West (16)" in repr(trial)
    again = Trial(patients(), **json.loads(json.dumps(trial.options)))
    assert again.options == trial.options
    assert repr(pickle.loads(pickle.dumps(trial))) == repr(again) == repr(trial)


def test_nothing_changes_a_trial():
    frame, where = patients(), {"SEX": ["F", "M"]}
    trial = trial_of(frame, where=where)
    frame.loc[:, "CHG"] = 0.0
    frame.loc[0, "REGION"] = "Mars"
    where["SEX"].pop()
    trial.options["where"]["SEX"].pop()
    data = trial.data
    data.loc[:, "CHG"] = 0.0
    rows = trial.select(["CHG"])
    rows.numeric("CHG")[:] = rows.raw("CHG")[:] = rows.region[:] = 0
    pd.testing.assert_frame_equal(trial.replace().data, patients())
    assert trial.select([]).region.any()
    assert trial.data_sha256 == trial_of(patients()).data_sha256 != trial_of(frame).data_sha256
    with pytest.raises(AttributeError):
        trial.regions = ()


@pytest.mark.parametrize(
    ("arms", "control", "label"),
    [
        ([0, 1], "0", "0"),
        ([0.0, 1.0], 0, "0"),
        (["0.0", "1.0"], 0, "0"),
        (["00", "01"], 0, "00"),
        ([False, True], False, "False"),
        ([False, True], 0, "False"),
        (["FALSE", "TRUE"], False, "FALSE"),
        (["None", "Aspirin"], "none", "None"),
    ],
)
def test_the_control_is_found_however_it_is_stored(arms, control, label):
    trial = trial_of(patients().assign(TRTP=arms * 12), control=control)
    assert trial.control == label
    assert trial.select([]).treated.tolist() == [False, True] * 12


def test_numbered_regions_sort_as_numbers():
    assert trial_of(patients().assign(REGION=[10, 10, 2, 2] * 6)).regions == ("2", "10")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": "REGOIN"}, "no column 'REGOIN' .* Did you mean 'REGION'"),
        ({"region": ["REGION"]}, "one name"),
        ({"control": "Placbo"}, "no arm 'Placbo'.* Did you mean 'Placebo'"),
        ({"control": None}, "State which arm is the `control`"),
        ({"treated": "placebo"}, "both 'Placebo'"),
        ({"arm": None}, "need `arm`"),
        ({"missing": "omit"}, "missing cannot be 'omit'"),
        ({"where": "SEX == 'F'"}, "where must map"),
        ({"where": {"SEX": []}}, "no value for 'SEX'"),
        ({"where": {"SEX": ["F", "Male"]}}, "never holds 'Male'"),
        ({"where": {"TRTP": "Placebo"}}, "one arm only"),
        ({"where": {"USUBJID": "S-000", "REGION": "Asia"}}, "No row .* is left"),
        ({"where": {"REGION": "NA"}}, "one region only, 'NA'"),
        ({"pooling": ["Asia"]}, "pooling must map"),
        ({"pooling": {"A": ["Asia"], "B": ["asia"]}}, "in both 'A' and 'B'"),
        ({"pooling": {"West": ["NA", "Europa"]}}, "Did you mean 'Europe'"),
        ({"pooling": {"West": ["Chile"]}}, "never holds 'Chile'"),
        ({"region": "TRTP"}, "No region .* has rows of both"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        trial_of(patients(), **options).select([])


def test_too_many_regions_are_refused_unless_pooled(monkeypatch):
    monkeypatch.setattr(limits, "REGIONS", 2)
    with pytest.raises(InputError, match="3 regions"):
        trial_of(patients())
    assert len(trial_of(patients(), pooling={"West": ["NA", "Europe"]}).regions) == 2


def test_two_arms_are_chosen_from_three():
    frame = changed("TRTP", [3, 5], "Low")
    with pytest.raises(InputError, match=r"index 3, 5: there are 3 arms.*`treated`"):
        trial_of(frame)
    rows = trial_of(frame, treated="Active").select([])
    assert rows.counts.filtered == (("TRTP is neither 'Placebo' nor 'Active'", 2),)
    assert rows.treated.sum() == 10


def test_spellings_of_one_label_are_merged_with_a_warning():
    frame = changed("REGION", [2], "europe ")
    frame.loc[0, "TRTP"] = "PLACEBO"
    rows = trial_of(frame).select([])
    assert rows.regions == REGIONS
    assert "'europe' as 'Europe'" in str(rows.warnings[0])
    assert "'PLACEBO' as 'Placebo'" in str(rows.warnings[1])


def test_na_lost_by_pandas_is_explained(tmp_path):
    patients().to_csv(path := tmp_path / "trial.csv")
    with pytest.raises(InputError, match="keep_default_na=False"):
        trial_of(pd.read_csv(path)).select([])
    assert "North America" in str(
        trial_of(pd.read_csv(path), missing="drop").select([]).warnings[0]
    )


def test_na_beside_north_america_is_doubted():
    rows = trial_of(patients().replace("Asia", "North America")).select([])
    assert "both 'NA' and 'North America'" in str(rows.warnings[0])


def test_missing_values_are_refused_or_counted():
    frame = changed("CHG", [0, 1, 6], None)
    frame.loc[[0, 2], "TRTP"] = None
    with pytest.raises(InputError, match=r"'TRTP', rows at index 0, 2: missing.*\"drop\""):
        trial_of(frame).select(["CHG"])
    trial = trial_of(frame, missing="drop", where={"USUBJID": frame.USUBJID[:-1]})
    rows = trial.select(["CHG"])
    assert rows.index.tolist() == [3, 4, 5, *range(7, 23)]
    assert rows.numeric("CHG").tolist() == trial.data.CHG[rows.index].tolist()
    counts = json.loads(json.dumps(rows.counts.to_dict()))
    assert [counts[f"rows_{x}"] for x in ("read", "filtered", "dropped", "used")] == [24, 1, 4, 19]
    assert "4 dropped (TRTP is missing: 2; CHG is missing: 2), 19 used." in str(rows.counts)
    (note,) = rows.warnings
    assert isinstance(note, DataWarning)
    assert "NA (Placebo 1 of 3, Active 1 of 4, no arm 1 of 1)" in str(note)
    assert len(trial.select(["AVAL"])) == 21


def test_optional_columns_may_stay_missing():
    trial = trial_of(changed("CHG", [4], np.nan))
    assert np.isnan(trial.select([], optional=["chg"]).numeric("CHG")).sum() == 1
    with pytest.raises(InputError, match="missing values"):
        trial.select([]).numeric("CHG")


def test_a_region_that_loses_every_row_is_left_out():
    frame = patients()
    frame.loc[frame.REGION == "Europe", "CHG"] = np.nan
    rows = trial_of(frame, missing="drop").select(["CHG"])
    assert (rows.regions, set(rows.region)) == (("Asia", "NA"), {0, 1})


def test_a_region_with_one_arm_is_kept_and_named():
    frame = patients().query("not (REGION == 'Asia' and TRTP == 'Active')")
    rows = trial_of(frame).select([])
    assert rows.regions == REGIONS
    assert "Asia (only Placebo)" in str(rows.warnings[0])


def test_more_than_one_row_a_subject():
    long = pd.concat([patients().assign(PARAMCD="PFS", AVAL=1), patients().assign(PARAMCD="OS")])
    with pytest.raises(InputError, match=r"one row per subject.*differ in PARAMCD \('PFS', 'OS'\)"):
        trial_of(long).select(["AVAL"])
    assert len(trial_of(long).select(["AVAL"], repeated=True)) == 48
    chosen = trial_of(long, where={"paramcd": "os"}).select(["AVAL"])
    assert chosen.numeric("AVAL").tolist() == patients().AVAL.tolist()
    assert chosen.counts.filtered == (("PARAMCD is not 'os'", 24),)
    copies = pd.concat([patients()] * 2).rename(columns={"USUBJID": "who"})
    with pytest.raises(InputError, match="copies of each other"):
        trial_of(copies, id="who").select([])


def test_where_can_ask_for_blanks():
    frame = patients().assign(DTYPE=["", None, "LOCF"] * 8)
    assert len(trial_of(frame, where={"DTYPE": ""}).data) == 16


def test_subjects_are_joined_in_any_order(tmp_path):
    frame = patients()
    adsl = frame[["USUBJID", "REGION", "TRTP", "SEX"]].sample(frac=1, random_state=1)
    main = frame.drop(columns=["REGION", "SEX"])
    path = write(tmp_path, adsl.to_csv(index=False), "adsl.csv")
    assert_faithful(main, subjects=path)
    trial = trial_of(main, subjects=path, where={"SEX": "F"})
    assert trial.data.USUBJID.tolist() == frame.USUBJID[frame.SEX == "F"].tolist()
    assert trial.options["subjects"] == "adsl.csv"
    with pytest.raises(InputError, match=r"adsl\.csv, column 'SEX'"):
        trial.select([]).numeric("SEX")


def test_faults_of_a_join_are_named():
    frame = patients()
    main, adsl = frame.drop(columns="REGION"), frame[["USUBJID", "REGION", "TRTP"]]
    with pytest.raises(InputError, match=r"index 0: subjects who are not in.*form 'A-999'"):
        trial_of(main, subjects=adsl[1:])
    rows = trial_of(main, subjects=adsl[1:], missing="drop").select([])
    assert (rows.counts.to_dict()["rows_dropped"], len(rows.warnings)) == (1, 1)
    with pytest.raises(InputError, match="more than one row per subject"):
        trial_of(main, subjects=pd.concat([adsl, adsl[:1]]))
    with pytest.raises(InputError, match="needs `id`"):
        trial_of(main.drop(columns="USUBJID"), subjects=adsl)
    notes = trial_of(main, subjects=adsl.assign(TRTP="Active")).select([]).warnings
    assert "disagree on 'TRTP' in 12" in str(notes[0])


def test_pooling_replace_subset_and_without():
    pooled = trial_of(patients(), pooling={"West": ["NA", "Europe", "Chile"]})
    assert "never holds 'Chile'" in str(pooled.select([]).warnings[0])
    assert pooled.without("Asia").replace(pooling=None).regions == ("Europe", "NA")
    trial = pooled.replace(pooling=None).without("Europe")
    part = trial.subset(trial.data.AVAL > 1000)
    expected = patients().query("REGION != 'Europe' and AVAL > 1000").reset_index(drop=True)
    pd.testing.assert_frame_equal(part.data, expected)
    assert part.select([]).counts.filtered[0] == ("in Europe", 8)
    for call, message in [
        (lambda: trial.subset([True]), "each of the 16 rows"),
        (lambda: trial.without("Azia"), "Did you mean 'Asia'"),
        (lambda: trial.replace(poling=None), "Did you mean 'pooling'"),
        (lambda: trial.replace(decimal=","), "new Trial"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize("total", ["Overall", "TOTAL", "All patients", "Total (N=9340)", "Pooled"])
def test_a_total_is_never_a_region(total):
    regions = ["West", total, "All other countries", "East"]
    rows = Trial(pd.DataFrame({"r": regions, "hr": [1, 2, 3, 4]}), "r").select(["hr"])
    assert (rows.regions, rows.treated) == (("West", "All other countries", "East"), None)
    assert rows.numeric("hr").tolist() == [1, 3, 4]
    assert total in str(rows.warnings[0])
    assert rows.counts.to_dict()["rows_filtered"] == 1


def test_a_table_of_estimates_has_one_row_a_region():
    with pytest.raises(InputError, match=r"more than one row per region.*name the `arm`"):
        Trial(patients(), "REGION").select([])


def test_row_order_does_not_matter():
    frame = changed("REGION", [2, 3, 8, 9], "EUROPE")
    first = trial_of(frame).select([])
    for seed in range(5):
        shuffled = frame.sample(frac=1, random_state=seed)
        rows = trial_of(shuffled).select([])
        assert rows.regions == first.regions
        assert rows.region.tolist() == first.region[shuffled.index].tolist()


def test_the_subjects_have_a_checksum_of_their_own():
    frame = patients()
    visits, subjects = frame.drop(columns="REGION"), frame[["USUBJID", "REGION"]]
    first = trial_of(visits, subjects=subjects)
    second = first.replace(subjects=subjects.replace("Asia", "Japan"))
    assert first.data_sha256 == second.data_sha256
    assert first.subjects_sha256 == first.without("NA").subjects_sha256 != second.subjects_sha256
    assert trial_of(frame).subjects_sha256 is None


def test_a_mask_in_another_order_is_refused():
    frame = patients().sort_values("CHG")
    trial = trial_of(frame)
    assert trial.subset(frame.AVAL > 2000).data.AVAL.min() > 2000
    with pytest.raises(InputError, match="another order"):
        trial.subset(trial.data.sort_values("AVAL").AVAL > 2000)


@pytest.mark.parametrize("label", ["ITT population", "Full analysis set", "Random effects model"])
def test_other_names_for_the_whole_trial(label):
    table = pd.DataFrame({"region": ["Asia", "Italy", "Faso", label]})
    assert Trial(table, "region").regions == ("Asia", "Italy", "Faso")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"REGION": ["Unknown"] * 2 + ["Asia"] * 22}, "'Unknown', which was kept as a region"),
        ({"PARAMCD": ["OS"] * 12 + ["PFS"] * 12}, "2 different values, whose rows were analysed"),
        ({"SUBJID": [*range(12)] * 2}, "repeats an earlier value in 12 of the rows"),
    ],
)
def test_rows_that_may_not_be_what_they_seem_get_a_warning(change, message):
    (note,) = trial_of(patients().drop(columns="USUBJID").assign(**change)).select(["CHG"]).warnings
    assert message in str(note)


def test_each_region_may_number_its_subjects_from_one():
    frame = patients().drop(columns="USUBJID")
    assert not trial_of(frame.assign(SUBJID=frame.groupby("REGION").cumcount())).select([]).warnings
