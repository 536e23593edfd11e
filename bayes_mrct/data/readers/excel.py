"""Workbooks: .xlsx, .xlsm, .xlsb, .xls and .ods."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from bayes_mrct.data import cells, limits
from bayes_mrct.data.readers import layout
from bayes_mrct.data.table import Table, frame_of
from bayes_mrct.errors import InputError, listing, suggestion


def _check_archive(content: bytes, source: str) -> None:
    """Check the sizes that a workbook states against the limits, before any sheet is unpacked."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        limits.check_bytes(source, sum(member.file_size for member in archive.infolist()))
        if not any(name.startswith("xl/") or name == "content.xml" for name in members):
            raise InputError(
                f"{source} is a zip archive ({listing(members, most=3)}), not a workbook. "
                "Unpack it and name the file of data."
            )
        for name in members:
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as sheet:
                    extent = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
                if extent:
                    letters = enumerate(reversed(extent[1]))
                    width = sum((letter - 64) * 26**place for place, letter in letters)
                    limits.check_sheet(source, int(extent[2]) * width)


def _choose_sheet(book: Any, source: str, sheet: str | int | None) -> Any:
    names = book.sheet_names
    if sheet is None:
        shown = [
            one.name for one in book.sheets_metadata if one.visible == SheetVisibleEnum.Visible
        ]
        # A sheet of one column or one row holds remarks, not a table.
        sheets = map(book.get_sheet_by_name, shown)
        used = [one for one in sheets if min(one.height, one.width) > 1]
        if len(used) > 1:
            raise InputError(
                f"{source} has several sheets, {listing(repr(one.name) for one in used)}. "
                "Name one as `sheet`."
            )
        return used[0] if used else book.get_sheet_by_index(0)
    place = cells.find(str(sheet), names)
    if place is None and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        place = int(sheet) - 1
    if place is None:
        raise InputError(f"{source} has no sheet {sheet!r}. {suggestion(sheet, names)}")
    return book.get_sheet_by_index(place)


def _text(value: Any, decimal: str | None) -> str:
    """A cell as text from which a number comes back exactly, and never looks like thousands."""
    if not isinstance(value, float) or value.is_integer():
        return value if isinstance(value, str) else cells.label(value)
    return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value)).replace(".", decimal or ".")


def _fill_merged(rows: list[list[Any]], merged: Any) -> dict[int, list[int]]:
    """Copy a cell that is merged down a column, like a region beside its two arms, to each row.

    Returns the rows of each column that share a number in this way.
    """
    shared: dict[int, list[int]] = {}
    for (top, left), (bottom, _) in merged or ():
        if top < bottom and top < len(rows) and left < len(rows[top]):
            value = rows[top][left]
            for row in rows[top + 1 : bottom + 1]:
                row[left] = value if any(cell != "" for cell in row) else ""
            if not isinstance(value, str):
                shared.setdefault(left, []).extend(range(top, bottom + 1))
    return shared


def read_excel(content: bytes, source: str, sheet: str | int | None, decimal: str | None) -> Table:
    """Read one sheet of a workbook: the one named, or the only one in use."""
    if content.startswith(b"PK"):
        _check_archive(content, source)
    chosen = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), source, sheet)
    limits.check_shape(source, chosen.height, chosen.width)
    rows = chosen.to_python(skip_empty_area=False)
    shared = _fill_merged(rows, getattr(chosen, "merged_cell_ranges", None))
    texts = [[_text(value, decimal) for value in row] for row in rows]
    place = layout.find_header(texts[: layout.HEAD])
    if place is None or place + 1 == len(rows):
        raise InputError(
            f"Sheet {chosen.name!r} of {source} holds no table with a header and rows of data."
        )
    columns = [
        pa.array(column, pa.large_string()) for column in zip(*texts[place + 1 :], strict=True)
    ]
    row_numbers = np.arange(place + 2, len(rows) + 1)
    short = np.zeros(len(row_numbers), bool)
    header, keep, skipped = layout.find_body(texts[place], columns, row_numbers, short)
    body = [row for row, kept in zip(rows[place + 1 :], keep, strict=True) if kept]
    names = [cells.label(name) or f"column {at}" for at, name in enumerate(header, 1)]
    data: dict[int, Any] = {}
    for number, name in enumerate(header):
        values = [row[number] for row in body]
        if not all(type(value) in (int, float) or value == "" for value in values):
            data[number] = pd.arrays.ArrowExtensionArray(columns[number].filter(keep))
        elif name.strip() or any(value != "" for value in values):
            data[number] = np.array([np.nan if value == "" else value for value in values], float)
    return Table(
        frame_of([names[number] for number in data], data.values()),
        source,
        row_numbers[keep],
        untyped=True,
        merged={names[at]: np.isin(row_numbers[keep] - 1, some) for at, some in shared.items()},
        skipped=(*layout.titles(texts[:place]), *skipped),
    )
