"""Tables as CSV files that a spreadsheet opens as they stand."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

# A spreadsheet runs a cell that starts with one of these, or with its full-width form.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with any named index, as UTF-8 with the mark that Excel needs."""
    flat = flattened(table)
    for place, kind in enumerate(flat.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            flat.isetitem(place, flat.iloc[:, place].astype(object).map(_inert))
    flat.columns = pd.Index([_inert(name) for name in flat.columns])
    flat.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """A copy of a table in which a named index has become columns."""
    return table.reset_index(drop=not any(table.index.names), allow_duplicates=True)


def _inert(value: Any) -> Any:
    """A cell that cannot be taken for a formula: such text gets a leading apostrophe."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
