"""The types, labels and encodings that a file declares, and columns that cannot be read."""

import datetime
import gzip
import json
import zlib
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import bayes_mrct as mrct
from bayes_mrct.data import Trial, limits, read_table
from bayes_mrct.errors import DataWarning, InputError
from tests.data.readers.test_formats import saved, workbook
from tests.data.support import FILES, assert_faithful, patients, trial_of, write
from tests.support import public_data

R = FILES / "r_and_stata_types"


def observed(file, endpoint):
    trial = Trial(R / file, region="region", arm="arm", control="P", missing="drop")
    return mrct.fit(trial, endpoint).observed().loc["Overall", "estimate"]


def test_a_declared_missing_code_is_missing():
    with pytest.warns(DataWarning, match="Dropped 30 of 600"):
        estimate = observed("data.rds", mrct.Continuous("score", better="lower"))
    assert estimate == pytest.approx(-2.259815, abs=1e-5)  # R's lm(), as make.R prints it


def test_a_code_labelled_yes_is_an_event():
    estimate = observed("data.dta", mrct.Binary("died", better="lower"))
    assert estimate == pytest.approx(0.5533034, abs=1e-5)  # R's glm()


def test_a_date_is_no_time_and_a_level_of_na_harms_nothing():
    with pytest.raises(InputError, match=r"'ADT'.*These are dates"):
        observed("data.rds", mrct.Survival("ADT", "event"))
    days = mrct.Survival("days", "event")
    assert observed("na_level.rds", days) == observed("data.rds", days)


@pytest.mark.parametrize(
    "name", ["kinds.rds", "kinds_version2.rds", "kinds_ascii.rds", "kinds.rda"]
)
def test_each_type_of_r(name):
    table = read_table(R / name)
    assert table.labels("region")[1] == ("Asia", "Côte")
    assert table.labels("western")[1] == ("Zürich",)
    assert table.covariates(["race"]).names == ("race[Black]", "race[White]", "race[Other]")
    assert table.indicator("coded").tolist() == [False, True] * 4
    assert table.indicator("truth").tolist() == [True, False] * 4
    np.testing.assert_array_equal(table.raw("ranged"), [1, 2, np.nan, np.nan, 5, 6, 7, np.nan])
    assert table.numeric("scaled").tolist() == [x / 2 for x in range(8)]
    assert table.numeric("span").tolist() == table.numeric("digits").tolist() == [*range(1, 9)]
    assert table.raw("date")[[0, 1, 7]].tolist() == ["2020-02-28", "2020-02-29", None]
    assert table.raw("grade")[:3].tolist() == ["B", "A", None]
    with pytest.raises(InputError, match="text where a number is needed"):
        table.numeric("moment")
    for column in ("surv", "listed", "nested", "endless"):
        with pytest.raises(InputError, match=f"column '{column}' cannot be used"):
            table.numeric(column)
    if "ascii" not in name:
        np.testing.assert_array_equal(table.raw("long"), [1, 2, 3, 4, 5, 6, -7, np.nan])
        assert table.raw("id").tolist() == [2**53 + k for k in range(8)]
    assert not table.warnings


def test_a_workspace_must_hold_one_table():
    with pytest.raises(InputError, match=r"several data frames \(k, other\)"):
        read_table(R / "two.rda")


def stata(folder, labels, **columns):
    pd.DataFrame(columns).to_stata(folder / "trial.dta", value_labels=labels, write_index=False)
    return read_table(folder / "trial.dta")


@pytest.mark.parametrize(
    ("codes", "labels"),
    [([0, 1], {0: "Yes", 1: "No"}), ([1, 2], {1: "yes", 2: "no"}), ([1, 0], {1: "Y"})],
)
def test_labels_of_yes_and_no_count_for_more_than_their_codes(tmp_path, codes, labels):
    table = stata(tmp_path, {"y": labels}, y=codes)
    assert table.indicator("y").tolist() == table.events("y").tolist() == [True, False]
    assert table.events(censored="y").tolist() == [False, True]


def test_labels_that_contradict_a_status_get_a_warning(tmp_path):
    table = stata(tmp_path, {"y": {0: "Dead", 1: "Censored"}}, y=[0, 1])
    table.events(censored="y")
    assert not table.warnings
    table.events("y")
    assert "its labels suggest the reverse" in str(table.warnings[0])


def test_a_partly_labelled_covariate(tmp_path):
    labels = {"race": {1: "Asian", 2: "Black", 3: "White"}, "age": {99: "Refused"}}
    table = stata(tmp_path, labels, race=[1, 2, 3, 4] * 3, age=[*range(60, 71), 99])
    names = table.covariates(["race", "age"]).names
    assert names == ("race[Black]", "race[White]", "race[4]", "age")
    assert "but not for 4. It was taken as categories" in str(table.warnings[0])
    assert "99 is labelled 'Refused'" in str(table.warnings[1])


def test_dates_as_a_covariate_get_a_warning():
    table = read_table(pd.DataFrame({"day": [datetime.date(2020, 1, k) for k in (1, 2, 1)]}))
    table.covariates(["day"])
    assert "each date was taken as a category" in str(table.warnings[0])


@pytest.mark.parametrize("suffix", ["xpt", "dta"])
def test_a_stated_encoding_is_used_even_if_another_would_do(tmp_path, suffix):
    path, spelled = saved(tmp_path, suffix), "芒茅".encode("gb18030")
    assert spelled.decode() == "âé"
    path.write_bytes(path.read_bytes().replace(b"Asia", spelled))
    assert "芒茅" in trial_of(path, encoding="gb18030").regions


def test_a_stated_encoding_is_used_for_sas7bdat(tmp_path):
    content = public_data("adam/adtte.sas7bdat").read_bytes()
    path = write(tmp_path, content.replace(b"Placebo", "偽薬群 ".encode("cp932")), "a.sas7bdat")
    assert "偽薬群" in read_table(path, encoding="cp932").labels("TRTP")[1]


def test_declared_unicode_is_kept_when_the_encoding_is_for_the_other_file(tmp_path):
    path = saved(tmp_path, "118.dta", patients().replace("Asia", "日本"))
    assert "日本" in trial_of(path, encoding="cp932").regions


@pytest.mark.parametrize(
    ("write_file", "style"),
    [(pyreadstat.write_xport, "WORDDATE18."), (pyreadstat.write_dta, "%td")],
)
def test_an_odd_date_spoils_only_its_column(tmp_path, write_file, style):
    frame = patients().assign(ODD=[1e12] + [1.0] * 23, ADT=np.arange(24.0))
    write_file(frame, path := tmp_path / "trial", variable_format={"ODD": style, "ADT": style})
    rows = assert_faithful(path)
    assert rows.raw("ADT")[1] == "1960-01-02"
    with pytest.raises(InputError, match="'ODD' cannot be used: it holds dates outside"):
        rows.numeric("ODD")


def test_odd_columns_in_parquet_harm_nothing(tmp_path):
    table = pa.Table.from_pandas(patients())
    table = table.append_column("far", pa.array([2**30] * 24, pa.int32()).cast(pa.date32()))
    table = table.append_column("listed", pa.array([["a", "b"]] * 24))
    table = table.append_column("nested", pa.array([{"a": "b", "c": 1}] * 24))
    table = table.append_column(
        "mapped", pa.array([[("a", "b")]] * 24, pa.map_("string", "string"))
    )
    pq.write_table(table, tmp_path / "trial.parquet")
    assert_faithful(tmp_path / "trial.parquet")


def test_decimals_are_numbers(tmp_path):
    ages = pa.array([Decimal(40), None, Decimal(62)], pa.decimal128(10, 0))
    table = pa.table({"age": ages, "dose": [Decimal("1.234"), Decimal("0.1"), Decimal("2")]})
    pq.write_table(table, tmp_path / "trial.parquet")
    frames = pl.from_arrow(table), table.to_pandas(types_mapper=pd.ArrowDtype)
    for data in (tmp_path / "trial.parquet", *frames):
        read = read_table(data)
        assert read.numeric("dose").tolist() == [1.234, 0.1, 2]
        assert read.take(~read.is_missing("age")).covariates(["age"]).names == ("age",)
        assert not read.warnings


def test_long_integers_stay_apart(tmp_path):
    ids = [2**53, 2**53 + 1, None]
    pq.write_table(pa.table({"id": ids}), tmp_path / "ids.parquet")
    document = {"columns": [{"name": "id", "dataType": "integer"}], "rows": [[x] for x in ids]}
    for path in (tmp_path / "ids.parquet", write(tmp_path, json.dumps(document), "ids.json")):
        assert read_table(path).match("id", np.array(ids[1::-1])).tolist() == [1, 0, -1]


@pytest.mark.parametrize(
    ("value", "options"),
    [
        ("x" * 1000, {}),
        (["x" * 1000], {}),
        ("x" * 1000, {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}),
    ],
    ids=["dictionary", "dictionary in a list", "prefixes"],
)
def test_parquet_that_expands_past_the_limit_is_refused(tmp_path, monkeypatch, value, options):
    pq.write_table(pa.table({"a": [value] * 2000}), path := tmp_path / "trial.parquet", **options)
    monkeypatch.setattr(limits, "BYTES", 10**6)
    if not options:
        monkeypatch.delattr(pq.ParquetFile, "iter_batches")
    with pytest.raises(InputError, match="more than the limit"):
        read_table(path)


@pytest.mark.parametrize("level", [1, 2, 6, 9])
def test_dsjc_in_zlib_and_gzip(tmp_path, monkeypatch, level):
    text = saved(tmp_path, "ndjson").read_bytes()
    assert_faithful(write(tmp_path, gzip.compress(text, level), "trial.dsjc"))
    assert_faithful(path := write(tmp_path, zlib.compress(text, level), "trial.dsjc"))
    with pytest.raises(InputError, match="cut short"):
        read_table(write(tmp_path, path.read_bytes()[:-9], "cut.dsjc"))
    monkeypatch.setattr(limits, "BYTES", len(text) - 1)
    with pytest.raises(InputError, match="more than the limit"):
        read_table(path)


def test_text_that_begins_like_zlib_is_text(tmp_path):
    assert read_table(write(tmp_path, "x^2,y\n1,2\n")).names == ("x^2", "y")


def test_dataset_json_decimals_may_group_their_thousands(tmp_path):
    rows = [["1,595"], ["-1,234,567.5"], ["1.595"]]
    document = {"columns": [{"name": "y", "dataType": "decimal"}], "rows": rows}
    table = read_table(write(tmp_path, json.dumps(document), "trial.json"))
    assert table.numeric("y").tolist() == [1595, -1234567.5, 1.595]


def test_a_merged_number_is_a_label_of_each_row_but_not_its_count(tmp_path):
    rows = [["r", "arm", "n"], [1, 0, 50], [None, 1, None], [2, 0, 20], [None, 1, 30]]
    book = openpyxl.load_workbook(path := workbook(tmp_path, data=rows))
    for cells in ("A2:A3", "A4:A5", "C2:C3"):
        book.active.merge_cells(cells)
    book.save(path)
    selected = Trial(path, "r", "arm", 0).select(["n"])
    assert selected.region.tolist() == [0, 0, 1, 1]
    with pytest.raises(InputError, match="rows 2, 3: one number in a cell that is merged"):
        selected.numeric("n")
