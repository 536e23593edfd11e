import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from bayes_mrct.data import cells, limits, read_table
from bayes_mrct.errors import InputError
from tests.data.support import patients, trial_of, write


def table(**columns):
    return read_table(pd.DataFrame(columns))


@pytest.mark.parametrize("name", ["V5.PD.avg", "change (mm) [ITT]", "a + b", "exit()", "体重"])
def test_any_name_works(name):
    assert table(**{name: [1, 2]}).numeric(name).tolist() == [1, 2]


def test_names_that_differ_in_case_must_be_spelled_exactly():
    both = table(Time=[1], time=[2])
    assert both.numeric("time").tolist() == [2]
    with pytest.raises(InputError, match="Spell it exactly"):
        both.numeric("TIME")


@pytest.mark.parametrize(
    ("value", "message"),
    [("<5", "text.*'<5'"), (np.inf, "infinite"), ("-inf", "infinite"), ("1e999", "infinite")],
)
def test_what_is_no_number_is_refused(value, message):
    with pytest.raises(InputError, match=f"column 'y', row at index 1: {message}"):
        table(y=[1.5, value, 2]).numeric("y")


@pytest.mark.parametrize("convert", [pd.to_timedelta, pd.to_datetime])
def test_dates_and_durations_are_not_taken_for_numbers(convert):
    with pytest.raises(InputError, match="text where a number"):
        table(y=convert([1, 2], unit="D")).numeric("y")


def test_refuse_names_rows_and_values():
    some = table(t=[3, -1, -2, -4]).take(np.array([True, False, True, True]))
    some.refuse(np.zeros(3, bool), "t", "never", "")
    with pytest.raises(InputError, match=r"index 2, 3: negative \(found -2, -4\)\. Mend\.$"):
        some.refuse(some.numeric("t") < 0, "t", "negative", "Mend.")
    with pytest.raises(InputError, match=r"^the data frame, row at index 3: odd\. Mend\.$"):
        some.refuse([False, False, True], None, "odd", "Mend.")


@pytest.mark.parametrize(
    "values",
    [[1, 0], [1.0, 0.0], [True, False], ["Yes", "no"], ["Y", "N"], ["TRUE", "FALSE"], ["T", "F"]],
)
def test_yes_and_no(values):
    assert table(y=values).indicator("y").tolist() == [True, False]
    assert table(y=values).events("y").tolist() == [True, False]
    assert table(y=values).events(censored="y").tolist() == [False, True]


@pytest.mark.parametrize("values", [[1, 2], [0, 1, 2], [0, 0.5], ["Y", "N", "U"], ["F", "F"]])
def test_other_codes_are_refused(values):
    with pytest.raises(InputError, match="event_values"):
        table(y=values).indicator("y")
    with pytest.raises(InputError, match="values other than 0 and 1"):
        table(y=values).events("y")


def test_event_values():
    assert table(y=[1.0, 2, 3]).indicator("y", [1, "2"]).tolist() == [True, True, False]
    assert table(y=["CR", "PD"]).indicator("y", "cr").tolist() == [True, False]
    with pytest.raises(InputError, match="never holds 'PR'"):
        table(y=["CR", "PD"]).indicator("y", ["CR", "PR"])


def test_censoring_codes():
    assert table(CNSR=[0, 1, 2]).events(censored="CNSR").tolist() == [True, False, False]
    for bad in (-1, 0.5):
        with pytest.raises(InputError, match="not a censoring code"):
            table(CNSR=[0, bad]).events(censored="CNSR")
    for both in ({}, {"event": "CNSR", "censored": "CNSR"}):
        with pytest.raises(InputError, match="Name one column"):
            table(CNSR=[0, 1]).events(**both)


def test_a_column_given_in_the_opposite_sense_gets_a_warning():
    data = table(CNSR=[0, 1], death=[0, 1])
    data.events(event="cnsr")
    data.events(censored="death")
    assert 'censored = "CNSR"' in str(data.warnings[0])
    assert 'event = "death"' in str(data.warnings[1])


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("0.87 (0.78–0.97)", (0.87, 0.78, 0.97)),
        ("0.87(0.78-0.97)*", (0.87, 0.78, 0.97)),
        ("0.87 [0.78,0.97]", (0.87, 0.78, 0.97)),
        ("0·87 (0·78 to 0·97)", (0.87, 0.78, 0.97)),
        ("0,87 (0,78; 0,97)", (0.87, 0.78, 0.97)),
        ("0.87（0.78～0.97）", (0.87, 0.78, 0.97)),
        ("HR 0.87; 95% CI, 0.78 to 0.97", (0.87, 0.78, 0.97)),
        ("−1.2 (−2.0 to −0.4)", (-1.2, -2.0, -0.4)),
        ("-1.2 (-2.0--0.4)", (-1.2, -2.0, -0.4)),
        ("-0.2 (-0.8–0.4)", (-0.2, -0.8, 0.4)),
        ("-2 (-5, 1)", (-2, -5, 1)),
    ],
)
def test_pasted_estimates(cell, expected):
    assert tuple(part[0] for part in table(e=[cell]).estimates("e")) == expected


@pytest.mark.parametrize("cell", ["0.87", "0.87 (0.78–NE)", "-1.2 (-2.0 -0.4)", "0,87 (0,05)"])
def test_a_doubtful_estimate_is_refused(cell):
    with pytest.raises(InputError, match="index 1: not an estimate with its interval"):
        table(e=["1 (0 to 2)", cell]).estimates("e")


def test_plain_estimates_and_other_levels():
    assert table(e=["0.87"]).estimates("e")[1:] == (None, None)
    data = table(e=["0.87 (90% CI 0.8-0.9)"])
    data.estimates("e")
    assert "90% intervals" in str(data.warnings[0])
    data = table(e=["0.87 (90% CI 0.8-0.9)"])
    data.estimates("e", level=0.9)
    assert data.warnings == []


@pytest.mark.parametrize(
    ("own", "ids", "expected"),
    [
        ([2.0, 1.0, np.nan], [1, 2], [1, 0, -1]),
        (["2.0", "1", "3"], ["1", "2"], [1, 0, -1]),
        (["002", "1"], [1, 2], [1, 0]),
        (["002", "1"], ["1", "2"], [-1, 0]),
        ([2**60 + 1], [str(2**60), str(2**60 + 1)], [1]),
    ],
)
def test_subjects_are_matched(own, ids, expected):
    assert table(id=own).match("id", np.array(ids)).tolist() == expected


def test_subjects_that_numbers_cannot_tell_apart_are_refused():
    with pytest.raises(InputError, match="leading zeros"):
        table(id=[1]).match("id", np.array(["01", "1"]))


def test_a_slice_of_arrow_text_is_trimmed_and_its_missing_values_are_found():
    rng = np.random.default_rng(0)
    words = ["", ".", "NA", "N", "1", "2", "10", "b", " b", "b\xa0", "é", "Never", None]
    for _ in range(300):
        values = [words[i] for i in rng.integers(len(words), size=rng.integers(2, 6))]
        series = pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, pa.large_string())))[1:]
        text = cells.from_series(series, keep_na=False)
        expected = [None if x in (None, "", ".", "NA") else x.strip() for x in values[1:]]
        assert text.to_pylist() == expected


def test_covariates_agree_with_pandas():
    frame = patients().assign(old=lambda x: x.AVAL > 2000)
    found = trial_of(frame).select([]).covariates(["chg", "CNSR", "SEX", "old"], True, ["CNSR"])
    expected = pd.get_dummies(
        frame[["CHG", "CNSR", "SEX", "old"]].astype({"CNSR": str}), drop_first=True
    )
    expected = expected[["CHG", "CNSR_1", "CNSR_2", "SEX_M", "old"]].astype(float)
    assert found.names == ("chg", "CNSR[1]", "CNSR[2]", "SEX[M]", "old[True]")
    assert found.sources == ("chg", "CNSR", "CNSR", "SEX", "old")
    assert found.is_dummy.tolist() == [False, True, True, True, True]
    np.testing.assert_allclose(found.matrix, expected - expected.mean(), atol=1e-14)
    np.testing.assert_allclose([found.means, found.sds], [expected.mean(), expected.std()])
    assert trial_of(frame).select([]).covariates([]).matrix.shape == (24, 0)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: 0 * x.CHG + 0.1, "same value in every row"),
        (lambda x: 2 * x.CHG - x.AVAL + 5, "'x' is collinear with 'CHG', 'AVAL',"),
        (lambda x: x.REGION == "Asia", "'x' is collinear with the region,"),
        (lambda x: x.CHG + (x.TRTP == "Active"), "with 'CHG' and the arm"),
        (lambda x: (x.REGION == "Asia") & (x.TRTP == "Active"), "region and arm together"),
    ],
)
def test_redundant_covariates_are_refused_in_any_unit(make, message, unit):
    frame = patients().assign(x=lambda x: make(x) * unit, fine=lambda x: (1e6 + x.CNSR) * unit)
    rows = trial_of(frame).select([])
    assert rows.covariates(["CHG", "AVAL", "fine"]).matrix.shape == (24, 3)
    with pytest.raises(InputError, match=message):
        rows.covariates(["CHG", "AVAL", "x"])


def test_numbers_with_stray_text_are_no_factor():
    data = table(age=["61", "72", ">89", "55"])
    with pytest.raises(InputError, match=r"index 2: text among numbers.*'>89'"):
        data.covariates(["age"])
    assert len(data.covariates(["age"], categorical=["age"]).names) == 3


def test_digits_stored_as_text_are_categories_with_a_warning(tmp_path):
    stored = table(site=["701", "702", "701"])
    padded = read_table(write(tmp_path, "site,age\n01,0\n02,60\n01,70\n"))
    assert stored.covariates(["site"]).names == ("site[702]",)
    assert padded.covariates(["site", "age"]).names == ("site[02]", "age")
    assert len(stored.warnings) == len(padded.warnings) == 1


def test_other_faults_of_covariates(monkeypatch):
    monkeypatch.setattr(limits, "LEVELS", 10)
    data = read_table(patients())
    for columns, categorical, message in [
        (["USUBJID"], (), "24 categories"),
        (["CHG", "chg"], (), "named twice"),
        (["CHG"], ["CNSR"], "which `covariates` does not"),
    ]:
        with pytest.raises(InputError, match=message):
            data.covariates(columns, categorical=categorical)


@pytest.mark.parametrize(
    ("odd", "warned"),
    [
        ([-999, -999], r"rows at index 30, 31: -999 is far"),
        ([9999, -99], "-99, 9999 is far"),
        ([888, 99], "row at index 30: 888 is far"),
        ([99, 98], None),
        ([1000, -500], None),
    ],
)
def test_codes_for_missing_numbers_are_noticed(odd, warned):
    for read in (lambda t: t.numeric("y"), lambda t: t.covariates(["y"], False).matrix[:, 0]):
        found = table(y=[*range(50, 80), *odd])
        assert read(found)[30:].tolist() == odd
        assert len(found.warnings) == bool(warned)
        assert not warned or re.search(warned, str(found.warnings[0]))


def test_a_few_large_counts_are_not_taken_for_codes():
    found = table(y=[120, 100, 999])
    found.numeric("y")
    assert not found.warnings
