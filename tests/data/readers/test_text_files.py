import bz2
import csv
import gzip
import hashlib

import numpy as np
import pytest

from bayes_mrct.data import Trial, limits, read_table, read_text
from bayes_mrct.data.readers import delimited
from bayes_mrct.errors import InputError
from tests.data.support import assert_faithful, patients, trial_of, write


def text_of(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


CLEAN = text_of(patients())
HEADER, *LINES = CLEAN.splitlines(keepends=True)
BODY = "".join(LINES)


def grouped(separator):
    return patients().assign(AVAL=[f"{x:,}".replace(",", separator) for x in patients().AVAL])


def as_r_writes(frame, sep=" ", row_names=True):
    """The text of ``write.table``, whose header has no cell for the row names."""
    text = frame.rename(index=lambda place: str(place + 1)).to_csv(
        sep=sep, index=row_names, index_label=False, quoting=csv.QUOTE_NONNUMERIC
    )
    return text.replace("\r\n", "\n")


LABELS = "Unique Subject,Geographic Region,Planned Treatment,Analysis Value,Change,Censor,Sex\n"

FORMS = {
    "spaces": text_of(patients(), sep=" "),
    "aligned": patients().to_string(index=False),
    "spaces and decimal commas": text_of(patients(), sep=" ", decimal=","),
    "write.table": as_r_writes(patients().assign(REMARK="a, b; c")),
    "write.table, escapes": as_r_writes(patients().assign(R='a "b" c')).replace('""', '\\"'),
    "write.table, tabs": as_r_writes(patients(), "\t"),
    "write.table, commas": as_r_writes(patients(), ","),
    "write.table, no row names": as_r_writes(patients(), row_names=False),
    "labels under the header": HEADER + LABELS + BODY,
    "labels above the header": LABELS + CLEAN,
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": text_of(patients(), sep="\t"),
    "bars": text_of(patients(), sep="|"),
    "decimal commas": text_of(patients(), sep=";", decimal=","),
    "quoted decimal commas": text_of(patients(), decimal=","),
    "thousands commas": text_of(grouped(",")),
    "thousands spaces": text_of(grouped("\u202f"), sep=";", decimal=","),
    "thousands apostrophes": text_of(grouped("'")),
    "all quoted": text_of(patients(), quoting=csv.QUOTE_ALL),
    "quoted and spaced": text_of(patients(), quoting=csv.QUOTE_ALL).replace(",", ", "),
    "stray spaces": CLEAN.replace(",", " ,\xa0"),
    "lower-case header": HEADER.lower() + BODY,
    "index column": patients().to_csv(),
    "separator hint": "sep=;\n" + text_of(patients(), sep=";"),
    "titles": "Table 14.2, all patients\nStudy,ABC\n\n" + CLEAN,
    "title as wide": "Study,7,of,ABC,in,year,2024\n" + CLEAN,
    "padded titles": "Table 14.2,,,,,,\n,,,,,,\n" + CLEAN + ",,,,,,\n",
    "titles with commas": "A, b\nC, d\n" + text_of(patients(), sep=";", decimal=","),
    "blank rows": HEADER + "\n" + "  \n".join(LINES) + "\n\n",
    "footnotes": CLEAN + "\nNote: CHG, change; CNSR, censored\n* Cut-off 1 March,,,,,,\nDraft\n",
    "repeated header": HEADER + "".join(LINES[:9]) + HEADER + "".join(LINES[9:]),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in rows": HEADER + BODY.replace("\n", ",\n"),
    "trailing comma in header": HEADER.replace("\n", ",\n") + BODY,
    "unicode minus": CLEAN.replace(",-", ",\u2212"),
    "two-line cells": text_of(patients().assign(REMARK="one,\ntwo")),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(tmp_path, form):
    assert_faithful(write(tmp_path, FORMS[form]))


def test_skipped_lines_are_reported(tmp_path):
    rows = assert_faithful(write(tmp_path, "Table 1\n\n" + CLEAN + "Source: ADSL\n"))
    assert rows.counts.skipped == ("a title in row 1", "a footnote in row 28")


@pytest.mark.parametrize(
    "last", ["S-999,,,,,,", "Central and South America and more,,,,,,", "\nS-999,Asia,Active,,,,"]
)
def test_a_last_patient_without_values_is_no_footnote(tmp_path, last):
    with pytest.raises(InputError, match="missing values"):
        trial_of(write(tmp_path, CLEAN + last)).select(["CHG"])


def test_a_row_of_labels_is_reported_and_a_row_of_data_is_not_taken_for_one(tmp_path):
    rows = assert_faithful(write(tmp_path, HEADER + LABELS + BODY))
    assert rows.counts.skipped == ("the columns' labels in row 2",)
    patient = "first,Africa,active,unknown,lost,none,other\n"
    assert len(read_table(write(tmp_path, HEADER + patient + BODY))) == 25
    estimates = "region,hr,n\nAsia,NE,few\n" + "".join(f"R{k},0.{k},{k}0\n" for k in range(1, 9))
    assert len(read_table(write(tmp_path, estimates))) == 9


def test_rs_missing_region_is_not_north_america(tmp_path):
    text = as_r_writes(patients(), ",", row_names=False).replace('"Asia"', "NA", 1)
    with pytest.raises(InputError, match=r"'REGION', row 6: missing values.*bare NA"):
        trial_of(write(tmp_path, text)).select(["CHG"])
    rows = trial_of(write(tmp_path, text), missing="drop").select(["CHG"])
    assert np.bincount(rows.region).tolist() == [7, 8, 8]


def test_row_names_without_quotation_marks_are_not_assumed_silently(tmp_path):
    table = read_table(write(tmp_path, "r\ty\n1\tA\t5\n2\tB\t6\n"))
    assert table.numeric("y").tolist() == [5, 6]
    assert "row name" in str(table.warnings[0])
    with pytest.raises(InputError, match="the header has 2 cells"):
        read_table(write(tmp_path, "id,y\n1,0,5\n2,1,5\n"))


def test_the_level_in_a_columns_name_is_noticed(tmp_path):
    table = read_table(write(tmp_path, "r,HR (90% CI)\nA,0.9 (0.8-1.0)\nB,0.8 (0.6-1.1)\n"))
    table.estimates("HR (90% CI)")
    assert "90% intervals" in str(table.warnings[0])


def test_errors_give_the_files_own_row_numbers(tmp_path):
    path = write(tmp_path, "Title\n\nid,y\n1,2\n\n  \n2,<5\n3,4\n4,high\n")
    with pytest.raises(InputError, match=r"trial.csv, column 'y', rows 7, 9: .*'<5', 'high'"):
        read_table(path).numeric("y")


@pytest.mark.parametrize(
    ("encoding", "regions"),
    [
        ("cp1252", ["Côte d’Ivoire", "Österreich"]),
        ("cp932", ["日本", "欧州", "アジア"]),
        ("gb18030", ["中国", "欧洲", "北美"]),
        ("cp950", ["臺灣", "歐洲"]),
        ("cp949", ["한국", "유럽"]),
        ("cp1251", ["Россия", "Европа"]),
    ],
)
def test_a_code_page_is_never_guessed_silently(tmp_path, encoding, regions):
    path = write(tmp_path, ("r,y\n" + "".join(f"{x},1\n" for x in regions)).encode(encoding))
    guessed = Trial(path, "r").select(["y"])
    assert guessed.regions == tuple(regions)
    assert f'encoding = "{encoding}"' in str(guessed.warnings[0])
    stated = Trial(path, "r", encoding=encoding).select(["y"])
    assert (stated.regions, stated.warnings) == (tuple(regions), [])


def numbers_in(tmp_path, text, **options):
    table = read_table(write(tmp_path, text), **options)
    return table.numeric("y").tolist(), table.warnings


@pytest.mark.parametrize("text", ['r,y\nA,"1,234"\nB,12\n', "r;y\nA;1.234\nB;12\n"])
def test_thousands_or_decimals_is_never_guessed(tmp_path, text):
    with pytest.raises(InputError, match=r"row 2: .*thousands or decimals.*decimal = "):
        numbers_in(tmp_path, text)
    stated = {numbers_in(tmp_path, text, decimal=mark)[0][0] for mark in ".,"}
    assert stated == {1.234, 1234}


@pytest.mark.parametrize(
    ("text", "values", "warned"),
    [
        ("r,y\nA,1.234\nB,2.345\n", [1.234, 2.345], False),
        ("r;y\nA;1,234\nB;0,5\n", [1.234, 0.5], False),
        ("r;y\nA;1.234,5\nB;2.345\n", [1234.5, 2345], False),
        ("r;y;z\nA;1.234;0,5\nB;12;1\n", [1234, 12], True),
        ("r;y\nA;1.234\nB;0,87\n", [1234, 0.87], True),
        ('r,y\nA,"1,234"\nB,0.87\n', [1234, 0.87], True),
        ("r,y\nA,１２.５\nB,+1E2\nC,0·87\n", [12.5, 100, 0.87], False),
    ],
)
def test_the_decimal_mark_is_taken_from_evidence(tmp_path, text, values, warned):
    found, notes = numbers_in(tmp_path, text)
    assert (found, bool(notes)) == (values, warned)


def test_two_decimal_marks_in_one_column_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 4: .*decimal mark.*'2,5'"):
        numbers_in(tmp_path, "r;y\nA;0.5\nB;1.5\nC;2,5\n")


def test_missing_values_as_programs_write_them(tmp_path):
    cells = [".", "", "NA", "NaN", "#N/A", ".A", " . ", "null", "0"]
    table = read_table(write(tmp_path, "i,y\n" + "".join(f"1,{cell}\n" for cell in cells)))
    assert table.is_missing("y").tolist() == [True] * 8 + [False]


def test_data_has_numbers_as_numbers_but_keeps_codes(tmp_path):
    path = write(tmp_path, "id;zone;arm;y;sex\n001;NA;0;1,5;NA\n002;EU;1;.;F\n")
    data = Trial(path, "zone", "arm", 0).data
    assert (data.id.tolist(), data.zone.tolist()) == (["001", "002"], ["NA", "EU"])
    assert data.arm.dtype == np.int64
    np.testing.assert_array_equal(data.y, [1.5, np.nan])
    assert data.sex.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\ufeff \n", "is empty"),
        (HEADER, "no rows of data"),
        (HEADER + ",,,,,,\n", "no rows of data"),
        ("just some words\n", "holds no table"),
        (CLEAN[:-9], "row 25: the header has 7 cells.*cut short"),
        (CLEAN.replace("S-003,Europe", "S-003,Europe, West"), "row 5: .*quotation marks"),
        (CLEAN.replace(",F\n", ',"F\n', 1), "quotation mark is not closed"),
        (FORMS["spaces"].replace("Asia", "East Asia"), "rows 6, 7.*may hold a space"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor a known format"),
        ("<html><table>", "web page"),
        (gzip.compress(CLEAN.encode())[:-30], "cut short"),
    ],
)
def test_bad_files_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("r,y,r\nA,1,A\nB,2,B\nC,3,C\n", {}, "more than one column named 'r'"),
        ("r,y\nCôte,1\nZürich,2\n".encode() + b"C\xf4te,3\n", {}, "not utf-8 text in row 4"),
        (b"r,y\nA,1\n\x93,2\nC,3\n", {"encoding": "cp932"}, "not cp932 text in row 3"),
    ],
)
def test_a_bad_column_is_refused_only_if_it_is_used(tmp_path, content, options, message):
    table = read_table(write(tmp_path, content), **options)
    assert table.numeric("y").tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=message):
        table.labels("r")


def test_bad_arguments_are_refused(tmp_path):
    path = write(tmp_path, CLEAN)
    for data, options, message in [
        (tmp_path / "trail.csv", {}, "Did you mean 'trial.csv'"),
        (tmp_path, {}, "is a folder"),
        (path, {"encoding": "cp9320"}, "Did you mean 'cp932'"),
        (path, {"decimal": ";"}, "decimal cannot be"),
        (path, {"sheet": "A"}, "not a workbook"),
        ([1, 2], {}, "pandas or polars frame"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(data, **options)


@pytest.mark.parametrize(
    ("limit", "value", "form"),
    [
        ("ROWS", 23, "clean"),
        ("COLUMNS", 6, "clean"),
        ("CELLS", 100, "clean"),
        ("BYTES", 100, "clean"),
        ("BYTES", len(CLEAN) - 1, "gzip"),
    ],
)
def test_limits_are_met_before_parsing(tmp_path, monkeypatch, limit, value, form):
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.delattr(delimited, "_parse")
    with pytest.raises(InputError, match="limit"):
        read_table(write(tmp_path, FORMS[form]))


def test_the_hash_is_of_the_file_as_it_was_read(tmp_path):
    path = write(tmp_path, CLEAN)
    trial = trial_of(path)
    path.unlink()
    assert trial.data_sha256 == hashlib.sha256(CLEAN.encode()).hexdigest()
    assert trial.source == "trial.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_plans_are_decoded(tmp_path, encoding):
    path = write(tmp_path, '[data]\r\nregion = "Région"\r\n'.encode(encoding))
    assert read_text(path) == '[data]\nregion = "Région"\n'


def test_a_plan_in_a_code_page_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_text(write(tmp_path, '[data]\nregion = "Région"'.encode("cp1252")))
