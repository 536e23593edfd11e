"""A long file is streamed and kept in pieces. With the pieces made tiny, short files show that
this changes no value, message or warning."""

import hashlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayes_mrct as mrct
from bayes_mrct import arrays
from bayes_mrct.data import (
    coding,
    decoding,
    limits,
    numbers,
    parsing,
    pieces,
    read_table,
    screening,
)
from bayes_mrct.errors import InputError
from tests.data.support import assert_faithful, patients, trial_of, write
from tests.data.test_text_files import CLEAN, FORMS, HEADER, LINES, text_of


def cut_small(monkeypatch, size):
    monkeypatch.setattr(pieces, "BYTES", size)
    monkeypatch.setattr(pieces, "ROWS", 1 + size % 7)
    monkeypatch.setattr(arrays, "_BLOCK", 5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1, 47, 200])
def test_every_form_reads_the_same_in_pieces(tmp_path, monkeypatch, form, size):
    cut_small(monkeypatch, size)
    path = write(tmp_path, FORMS[form])
    assert_faithful(path)
    assert trial_of(path).data_sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize(
    "text", [CLEAN, "\ufeff" + CLEAN.replace("\n", "\r\n"), FORMS["all quoted"], FORMS["footnotes"]]
)
def test_a_plain_file_is_never_held_whole(tmp_path, monkeypatch, text):
    cut_small(monkeypatch, 100)
    monkeypatch.delattr(decoding, "read_bytes")
    assert_faithful(write(tmp_path, text))


ODD_CELLS = [
    *("", ".", "NA", " NA ", "N/A", "nan", "Nan", "inf", "<5", "007", "1.234", '"1,234"', '"2,5"'),
    *(" Asia", "ASIA\u00a0", "Total", "placebo", "S-001", '"two\nlines"', '"open', "a,b", "Côte"),
]


def outcome(path, **options):
    """All that an analysis would see of a file, or the error."""
    try:
        trial = trial_of(path, missing="drop", **options)
        rows = trial.select(["CHG", "AVAL", "SEX"])
        seen = rows.region, rows.treated, rows.index, rows.ids, rows.numeric("CHG")
        matrix = rows.covariates(["AVAL", "SEX"]).matrix
    except InputError as error:
        return str(error)
    facts = rows.regions, rows.counts, list(map(str, rows.notes)), trial.data.to_csv()
    return facts, [values.tolist() for values in (*seen, matrix)]


@pytest.mark.parametrize("cell", ODD_CELLS)
def test_an_odd_cell_anywhere_gives_the_same_values_or_message(tmp_path, monkeypatch, cell):
    rng = np.random.default_rng(list(cell.encode()))
    for column in range(7):
        rows = [line.rstrip("\n").split(",") for line in LINES]
        for row in rng.choice(24, 2):
            rows[row][column] = cell
        path = write(tmp_path, HEADER + "".join(",".join(row) + "\n" for row in rows))
        where = {"CNSR": [0, 1]} if rng.random() < 0.5 else None
        whole = outcome(path, where=where)
        with monkeypatch.context() as patch:
            cut_small(patch, int(rng.integers(1, 300)))
            assert outcome(path, where=where) == whole


@pytest.mark.parametrize(
    ("ending", "found"),
    [
        (b"S-900,Asia,Active,1,1,1,\0\n", "damaged"),
        (b"S-900,Asia,Active,1", "row 40002: the header has 7 cells"),
        (b"S-900,C\xf4te,Active,1,1,1,F\n", "does not name its code page"),
    ],
)
def test_a_fault_far_into_a_long_file_is_found(tmp_path, monkeypatch, ending, found):
    monkeypatch.setattr(pieces, "BYTES", 2**18)
    text = text_of(patients(40_000)).encode()
    assert len(text) > 2**20
    try:
        said = read_table(write(tmp_path, text + ending)).notes[0]
    except InputError as error:
        said = error
    assert found in str(said)


def test_a_long_file_past_a_limit_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    cut_small(monkeypatch, 100)
    monkeypatch.setattr(limits, "ROWS", 23)
    monkeypatch.delattr(parsing, "parse_whole")
    with pytest.raises(InputError, match="24 rows; the limit is 23"):
        read_table(write(tmp_path, CLEAN))


def test_a_limit_holds_where_the_first_rows_hide_the_length(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "BYTES", 2**18)
    monkeypatch.setattr(limits, "ROWS", 20_000)
    text = "r,y\n" + ("x" * 100 + ",1\n") * 11_000 + "a,1\n" * 10_000
    with pytest.raises(InputError, match="21,000 rows; the limit is 20,000"):
        read_table(write(tmp_path, text))


def test_a_long_file_gives_the_fit_of_the_frame_that_it_was_written_from(tmp_path):
    frame = patients(150_000).sample(frac=1, random_state=0)
    frame.loc[frame.index[::97], "CHG"] = np.nan
    path = write(tmp_path, text_of(frame, sep=";", decimal=","))
    assert path.stat().st_size > 2 * pieces.BYTES
    endpoint = mrct.Continuous("CHG", better="lower", covariates=["AVAL", "SEX"])
    with pytest.warns(UserWarning, match="Dropped 1,547 of 150,000"):
        read, given = (
            mrct.fit(trial_of(data, missing="drop"), endpoint).summary() for data in (path, frame)
        )
    pd.testing.assert_frame_equal(read, given, rtol=1e-12)


@pytest.mark.parametrize("width", [1, 7, 8, 9, 17, 70])
def test_one_repeated_subject_is_found_in_any_order(monkeypatch, width):
    monkeypatch.setattr(pieces, "ROWS", 300)
    rng = np.random.default_rng(width)
    ids = [f"{number:0{width}}" for number in rng.permutation(2000)]
    assert coding.all_differ(pa.chunked_array([ids]))
    assert screening.may_repeat(pa.chunked_array([ids])) == (width == 70)
    for first, second in rng.choice(2000, (40, 2), replace=False):
        twice = [*ids[:second], ids[first], *ids[second + 1 :], "x" * 30]
        assert not coding.all_differ(pa.chunked_array([twice]))


def test_the_quick_route_for_decimal_commas_agrees_with_the_grammar():
    rng = np.random.default_rng(0)
    for _ in range(1500):
        text = pa.array(["x", None, "".join(rng.choice(list("0129,,.-+e "), rng.integers(1, 6)))])
        if (quick := numbers.cast(text[1:], ",")) is not None:
            np.testing.assert_array_equal(numbers.floats(quick), numbers.parse(text[1:], ","))
    assert numbers.floats(numbers.cast(pa.array(["-1,5", ",25"]), ",")).tolist() == [-1.5, 0.25]
    sliced = pa.array(["x", "y", "z", None, "1,5", None, "3"])[3:]
    assert numbers.cast(sliced, ",").to_pylist() == [None, 1.5, None, 3]


def test_an_error_in_any_piece_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        pieces.side_by_side(lambda piece: 1 / piece, range(-50, 50))
