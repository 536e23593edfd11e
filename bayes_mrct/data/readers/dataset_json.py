"""CDISC Dataset-JSON 1.1, as one document or as one line a row."""

import contextlib
import json
import re
from typing import Any

import pandas as pd

from bayes_mrct.data import limits
from bayes_mrct.data.table import Table, frame_of
from bayes_mrct.errors import InputError, listing

_NUMERIC = ("integer", "float", "double", "decimal")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def _documents(text: str, source: str) -> list[Any]:
    """The JSON values that follow one another in a text."""
    decoder = json.JSONDecoder()
    spaces = re.compile(r"\s*")
    values = []
    place = 0
    try:
        while (gap := spaces.match(text, place)) and gap.end() < len(text):
            value, place = decoder.raw_decode(text, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno:,}: not valid JSON ({error.msg}). The file may be cut "
            "short: copy or export it again."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{source} is not Dataset-JSON: it is nested or sized unlike any."
        ) from None
    return values


def _header(values: list[Any], source: str) -> dict[str, Any]:
    header = values[0] if values and isinstance(values[0], dict) else {}
    version = str(header.get("datasetJSONVersion", "1.1"))
    if not re.match(r"1\.1\b", version):
        raise InputError(f"{source} is Dataset-JSON {version}. Export it as version 1.1.")
    columns = header.get("columns")
    if not (
        isinstance(columns, list)
        and all(isinstance(column, dict) and "name" in column for column in columns)
        and isinstance(header.get("rows", []), list)
    ):
        raise InputError(
            f"{source} is JSON but not CDISC Dataset-JSON 1.1, which has named `columns` and then "
            "`rows`. Export it so, or as CSV."
        )
    return header


def _number(value: Any) -> Any:
    """Decimals are stored as text, with a point and optional commas between the thousands."""
    if isinstance(value, str) and _GROUPED.fullmatch(value):
        value = value.replace(",", "")
    return None if value in ("", None) else value if type(value) is int else float(value)


def _column(values: tuple[Any, ...], data_type: Any) -> pd.Series:
    """A column of its declared type. One with other text stays text, and is refused if used."""
    if data_type in _NUMERIC:
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            given = list(map(_number, values))
            exact = any(type(value) is int and abs(value) > 2**53 for value in given)
            return pd.Series(given, dtype=object if exact else float)
    return pd.Series(values, dtype=object).infer_objects()


def read_dataset_json(content: bytes, source: str) -> Table:
    """Read UTF-8 text in either form of Dataset-JSON."""
    if stated := re.search(rb'"records"\s*:\s*(\d{1,18})', content[: 2**16]):
        limits.check_shape(source, int(stated[1]), 1)
    values = _documents(content.decode(), source)
    header = _header(values, source)
    rows = header.get("rows", []) + values[1:]
    names = [column["name"] for column in header["columns"]]
    limits.check_shape(source, len(rows), len(names))
    uneven = [
        number
        for number, row in enumerate(rows, 1)
        if not isinstance(row, list) or len(row) != len(names)
    ]
    if uneven:
        raise InputError(
            f"{source}, rows {listing(uneven)}: not a list of {len(names)} values, one for each "
            "column. Export the file again."
        )
    if str(header.get("records", len(rows))).removesuffix(".0") != str(len(rows)):
        raise InputError(
            f"{source} states {header['records']} records but holds {len(rows)}. It may be cut "
            "short: copy or export it again."
        )
    types = (about.get("dataType") for about in header["columns"])
    columns = map(_column, zip(*rows, strict=True) if rows else [()] * len(names), types)
    return Table(frame_of(names, columns), source, range(1, len(rows) + 1))
