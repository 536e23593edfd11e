import json

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

from bayes_mrct.data import Trial, limits, read_table
from bayes_mrct.errors import InputError
from tests.data.support import assert_faithful, patients, trial_of, write
from tests.support import public_data


def write_json(frame, path):
    kinds = {"i": "integer", "f": "decimal"}
    header = {
        "datasetJSONVersion": "1.1.0",
        "records": len(frame),
        "columns": [
            {"name": x, "dataType": kinds.get(frame[x].dtype.kind, "string")} for x in frame
        ],
    }
    rows = [
        [str(x) if isinstance(x, float) else x for x in row] for row in frame.to_numpy().tolist()
    ]
    lines = [header, *rows] if path.suffix == ".ndjson" else [header | {"rows": rows}]
    path.write_text("\n".join(map(json.dumps, lines)))


def write_rds(frame, path):
    texts = dict.fromkeys(frame.select_dtypes(exclude=["number", "category"]), object)
    frame = frame.astype(texts)
    frame.columns = frame.columns.astype(object)
    rdata.write_rds(path, frame)


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "v8.xpt": pyreadstat.write_xport,
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "118.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "parquet": pd.DataFrame.to_parquet,
    "rds": write_rds,
    "json": write_json,
    "ndjson": write_json,
}


def saved(folder, suffix, frame=None):
    path = folder / f"trial.{suffix}"
    WRITERS[suffix](patients() if frame is None else frame, path)
    return path


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_same_values(tmp_path, suffix):
    assert_faithful(saved(tmp_path, suffix))


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("share", [0.2, 0.6, 0.93])
def test_a_file_cut_short_is_refused(tmp_path, suffix, share):
    path = saved(tmp_path, suffix)
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_cuts_at_the_end_of_a_record_are_found(tmp_path):
    transport, lines = saved(tmp_path, "xpt"), saved(tmp_path, "ndjson")
    transport.write_bytes(transport.read_bytes()[:-160])
    lines.write_text(lines.read_text().rpartition("\n")[0])
    for path in (transport, lines):
        with pytest.raises(InputError, match="cut short"):
            read_table(path)


@pytest.mark.parametrize("suffix", ["xlsx", "xpt", "sas7bdat", "dta", "parquet", "rds", "json"])
def test_a_file_that_is_not_what_its_name_says(tmp_path, suffix):
    with pytest.raises(InputError, match=r"not in the .* format|not valid JSON"):
        read_table(write(tmp_path, "a,b\n1,2\n", f"trial.{suffix}"))


def test_content_counts_for_more_than_the_name(tmp_path):
    assert_faithful(saved(tmp_path, "xlsx").rename(tmp_path / "trial.csv"))
    assert_faithful(write(tmp_path, patients().to_csv(sep="\t"), "trial.xls"))


@pytest.mark.parametrize("suffix", ["xlsx", "xpt", "dta", "parquet", "rds", "json"])
def test_limits_hold_in_each_format(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(limits, "ROWS", 20)
    with pytest.raises(InputError, match="the limit is 20"):
        read_table(saved(tmp_path, suffix))


@pytest.mark.parametrize("suffix", ["xlsx", "xpt", "dta", "parquet", "json"])
def test_a_name_that_stands_twice_is_refused_if_it_is_used(tmp_path, suffix):
    path = saved(tmp_path, suffix, patients().rename(columns={"CHG": "AVAX"}))
    if suffix in ("xlsx", "parquet"):
        saved(tmp_path, suffix, patients().rename(columns={"CHG": "AVAL "}))
    else:
        path.write_bytes(path.read_bytes().replace(b"AVAX", b"AVAL"))
    table = read_table(path)
    assert table.numeric("CNSR").tolist() == patients().CNSR.tolist()
    with pytest.raises(InputError, match=r"more than one column named 'AVAL'"):
        table.numeric("AVAL")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([{"a": 1}], "not CDISC Dataset-JSON"),
        ({"datasetJSONVersion": "1.0.0"}, "version 1.1"),
        ({"columns": [{"name": "a"}], "rows": [[1], [1, 2]]}, "rows 2: not a list of 1"),
        ({"columns": [{"name": "a"}], "rows": []}, "no rows"),
    ],
)
def test_other_json_is_refused(tmp_path, document, message):
    with pytest.raises(InputError, match=message):
        read_table(write(tmp_path, json.dumps(document), "trial.json"))


def test_frames_of_every_kind():
    frame = patients()
    assert_faithful(frame.astype(object))
    assert_faithful(frame.convert_dtypes())
    assert_faithful(frame.convert_dtypes(dtype_backend="pyarrow"))
    assert_faithful(frame.astype({"SEX": "category", "CNSR": "category", "TRTP": "category"}))
    assert_faithful(frame.set_index("USUBJID"))
    assert_faithful(pl.from_pandas(frame))
    assert_faithful(pl.from_pandas(frame).lazy().cast({"REGION": pl.Categorical}))


@pytest.mark.parametrize("suffix", ["parquet", "rds", "dta", "polars"])
def test_a_factors_order_is_kept(tmp_path, suffix):
    order = ["NA", "Asia", "Europe"]
    frame = patients().astype({"REGION": pd.CategoricalDtype(order)})
    if suffix == "polars":
        data = pl.from_pandas(patients()).cast({"REGION": pl.Enum(order)})
    else:
        data = saved(tmp_path, suffix, frame)
    assert trial_of(data).regions == tuple(order)


def test_statas_labelled_codes_serve_as_labels_and_as_numbers(tmp_path):
    frame = pd.DataFrame({"r": [1, 1, 2, 2], "arm": [0, 1, 0, 1], "died": [0, 1, 1, 1]})
    labels = {"arm": {0: "Placebo", 1: "Active"}, "died": {0: "Alive", 1: "Dead"}}
    frame.to_stata(path := tmp_path / "trial.dta", value_labels=labels)
    for control in (0, "Placebo"):
        trial = Trial(path, "r", "arm", control)
        assert (trial.control, trial.treated) == ("Placebo", "Active")
    rows = Trial(trial.data, **trial.options).select(["died"])
    assert rows.events("died").tolist() == rows.indicator("died", "Dead").tolist() == [0, 1, 1, 1]


def test_a_transport_file_in_a_code_page(tmp_path):
    path = saved(tmp_path, "xpt")
    path.write_bytes(path.read_bytes().replace(b"Asia", "日本".encode("cp932")))
    guessed = trial_of(path).select([])
    assert "日本" in guessed.regions
    assert "cp932" in str(guessed.warnings[0])
    assert not trial_of(path, encoding="cp932").select([]).warnings


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "trial.xlsx")
    return folder / "trial.xlsx"


TABLE = [patients().columns.tolist(), *patients().to_numpy().tolist()]


def test_a_sheet_with_titles_margins_and_footnotes(tmp_path):
    rows = [["Table 1"], [], *([None, *row] for row in TABLE), [], ["Note: draft"]]
    assert_faithful(workbook(tmp_path, remarks=[["Read me"], ["Please"]], data=rows))


def test_sheets_are_chosen_by_name_or_number(tmp_path):
    path = workbook(tmp_path, other=TABLE[:5], ADTTE=TABLE)
    with pytest.raises(InputError, match="several sheets, 'other', 'ADTTE'"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'ADTTE'"):
        read_table(path, sheet="ADTE")
    assert_faithful(path, sheet="adtte")
    assert_faithful(path, sheet=2)


def test_a_sheets_numbers_stay_exact_beside_text(tmp_path):
    rows = [["Title"], ["a", "y", "z", "w"], [1, 1.234, "0,5", 1], [2, ".", "1,5", "<5"]]
    table = read_table(workbook(tmp_path, data=rows))
    assert table.take(~table.is_missing("y")).numeric("y").tolist() == [1.234]
    assert table.numeric("z").tolist() == [0.5, 1.5]
    with pytest.raises(InputError, match=r"row 4: .*'<5'"):
        table.numeric("w")


def test_a_merged_region_belongs_to_both_its_rows(tmp_path):
    path = workbook(tmp_path, data=[["r", "arm"], ["A", 0], [None, 1], ["B", 0], [None, 1]])
    book = openpyxl.load_workbook(path)
    for cells in ("A2:A3", "A4:A5"):
        book.active.merge_cells(cells)
    book.save(path)
    assert Trial(path, "r", "arm", 0).select([]).region.tolist() == [0, 0, 1, 1]


def test_a_sheet_with_a_stray_far_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = "x"
    book.save(tmp_path / "trial.xlsx")
    with pytest.raises(InputError, match="spans 70,200,000 cells"):
        read_table(tmp_path / "trial.xlsx")


def test_the_four_copies_of_the_cdisc_pilot_agree():
    found = []
    for suffix in ("xpt", "sas7bdat", "json", "ndjson"):
        path = public_data(f"adam/adtte.{suffix}")
        assert read_table(path).events(censored="CNSR").sum() == 152
        subjects = public_data(f"adam/adsl.{'json' if 'json' in suffix else 'xpt'}")
        trial = trial_of(path, region="SITEGR1", treated="Xanomeline High Dose", subjects=subjects)
        rows = trial.select(["AVAL", "CNSR", "AGE"])
        assert (len(rows), len(rows.regions)) == (170, 11)
        events = rows.events(censored="CNSR")
        found.append([rows.region, rows.treated, rows.numeric("AVAL"), events, rows.numeric("AGE")])
    for other in found[1:]:
        np.testing.assert_array_equal(other, found[0])


def test_a_sas7bdat_file_cut_short_is_refused(tmp_path):
    content = public_data("adam/adtte.sas7bdat").read_bytes()
    with pytest.raises(InputError, match="cut short"):
        read_table(write(tmp_path, content[: -(2**16)], "adtte.sas7bdat"))
