"""Workbooks: .xlsx, .xlsm, .xlsb, .xls and .ods."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from bayes_mrct.data import cells, layout, limits
from bayes_mrct.data.statistical import library_errors
from bayes_mrct.data.table import Table, column_names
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


def _fill_merged(rows: list[list[Any]], merged: Any) -> None:
    """A label merged down a column, like a region beside its two arms, belongs to each row."""
    for (top, left), (bottom, right) in merged or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            label = rows[top][left]
            if isinstance(label, str):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = label if any(cell != "" for cell in row) else ""


def read_excel(content: bytes, source: str, sheet: str | int | None, decimal: str | None) -> Table:
    """Read one sheet of a workbook: the one named, or the only one in use."""
    with library_errors(source, "Excel"):
        if content.startswith(b"PK"):
            _check_archive(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        chosen = _choose_sheet(book, source, sheet)
        limits.check_shape(source, chosen.height, chosen.width)
        rows = chosen.to_python(skip_empty_area=False)
        _fill_merged(rows, getattr(chosen, "merged_cell_ranges", None))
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
    data: dict[str, Any] = {}
    for number, name in enumerate(column_names(header, source)):
        values = [row[number] for row in body]
        if not all(type(value) in (int, float) or value == "" for value in values):
            data[name] = pd.arrays.ArrowExtensionArray(columns[number].filter(keep))
        elif header[number].strip() or any(value != "" for value in values):
            data[name] = np.array([np.nan if value == "" else value for value in values], float)
    return Table(
        pd.DataFrame(data),
        source,
        row_numbers[keep],
        untyped=True,
        skipped=(*layout.titles(texts[:place]), *skipped),
    )
