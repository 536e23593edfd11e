"""Files that are longer than the part in which the header is sought, or than a parser's block."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.data import limits, read_table
from bayes_mrct.errors import InputError
from tests.data.readers.test_text_files import text_of
from tests.data.support import patients, trial_of, write


@pytest.mark.parametrize(
    ("ending", "found"),
    [
        (b"S-900,Asia,Active,1,1,1,\0\n", "damaged"),
        (b"S-900,Asia,Active,1", "row 40002: the header has 7 cells"),
        (b"S-900,C\xf4te,Active,1,1,1,F\n", "does not name its code page"),
    ],
)
def test_a_fault_far_into_a_long_file_is_found(tmp_path, ending, found):
    text = text_of(patients(40_000)).encode()
    assert len(text) > 2**20
    try:
        said = read_table(write(tmp_path, text + ending)).warnings[0]
    except InputError as error:
        said = error
    assert found in str(said)


def test_a_limit_holds_where_the_first_rows_hide_the_length(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 20_000)
    text = "r,y\n" + ("x" * 100 + ",1\n") * 11_000 + "a,1\n" * 10_000
    with pytest.raises(InputError, match="21,000 rows; the limit is 20,000"):
        read_table(write(tmp_path, text))


def test_a_long_file_gives_the_fit_of_the_frame_that_it_was_written_from(tmp_path):
    frame = patients(150_000).sample(frac=1, random_state=0)
    frame.loc[frame.index[::97], "CHG"] = np.nan
    path = write(tmp_path, text_of(frame, sep=";", decimal=","))
    assert path.stat().st_size > 2**22
    endpoint = mrct.Continuous("CHG", better="lower", covariates=["AVAL", "SEX"])
    with pytest.warns(UserWarning, match="Dropped 1,547 of 150,000"):
        read, given = (
            mrct.fit(trial_of(data, missing="drop"), endpoint).summary() for data in (path, frame)
        )
    pd.testing.assert_frame_equal(read, given, rtol=1e-12)
