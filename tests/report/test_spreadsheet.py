import csv

import numpy as np
import pandas as pd
import pytest

from bayes_mrct.report.spreadsheet import write_csv


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "@SUM(A1)", " =1", "\tx", "＝1"])
def test_no_cell_index_or_heading_can_be_a_formula(tmp_path, text):
    table = pd.DataFrame({text: [text], "kind": pd.Categorical([text])})
    write_csv(table.set_axis(pd.Index([text], name="region")), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["region", f"'{text}", "kind"], [f"'{text}"] * 3]


def test_numbers_and_ordinary_text_come_back_as_they_were(tmp_path):
    table = pd.DataFrame({"region": ["日本", 'a, "b"'], "x": [-1 / 3, np.nan], "y": ["-2", -1e-9]})
    write_csv(table, tmp_path / "t.csv")
    read = pd.read_csv(tmp_path / "t.csv")
    pd.testing.assert_frame_equal(read, table.astype({"y": float}))
