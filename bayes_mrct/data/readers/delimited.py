"""CSV, TSV and their kin. Every cell is read as text, and is a number only when used as one."""

import csv
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayes_mrct.data import cells, limits
from bayes_mrct.data.readers import layout
from bayes_mrct.data.readers.header import (
    HEAD_BYTES,
    Head,
    find_head,
    first_lines,
    is_spaced,
    spaces_to_tabs,
)
from bayes_mrct.data.table import Table, frame_of
from bayes_mrct.errors import DataWarning, InputError, listing

_BARE_NA = ' This file quotes its text, so a bare NA is missing: write North America as "NA".'


def _count_lines(content: bytes) -> int:
    return content.count(b"\n") + (not content.endswith(b"\n"))


def _parse(body: bytes, head: Head, source: str) -> tuple[Any, dict[int, int]]:
    """An Arrow table with the header's width, and the true width of each row that has another."""
    names = [str(column) for column in range(head.width)]
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=head.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                # Where all text is quoted, "NA" is North America and a bare NA is missing.
                null_values=["NA"],
                strings_can_be_null=head.quotes_all_text,
                quoted_strings_can_be_null=False,
            ),
        )
        rows = [next(csv.reader([text], delimiter=head.delimiter)) for text in ragged.values()]
    except (pa.ArrowInvalid, csv.Error):
        raise InputError(
            f"{source} has a cell of enormous length. Look for a quotation mark that is not closed."
        ) from None
    widths = {
        place: len(row)
        for place, row in zip(ragged, rows, strict=True)
        if len(row) < head.width or layout.filled(row[head.width :])
    }
    if rows:
        places = np.fromiter(ragged, int)
        every = np.arange(len(table) + len(rows))
        padded = [(row + [""] * head.width)[: head.width] for row in rows]
        extra = pa.table(list(map(list, zip(*padded, strict=True))), schema=table.schema)
        order = np.concatenate([np.delete(every, places), places]).argsort()
        table = pa.concat_tables([table, extra]).take(order)
    return table, widths


def _refuse_swallowed_rows(table: Any, head: Head, row_numbers: range, source: str) -> None:
    """A stray quotation mark makes one cell of the rows that follow it."""
    whole_row = rf"\n([^\n{head.delimiter}]*[{head.delimiter}]){{{min(head.width - 1, 50)}}}"
    for column in table.columns:
        swallowed = cells.mask_of(pc.match_substring_regex(column, whole_row))
        if swallowed.any():
            raise InputError(
                f"{source}, row {row_numbers[swallowed.argmax()]}: a quotation mark is not closed, "
                "so that the next rows fall inside one cell. Close it or remove it."
            )


def read_delimited(content: bytes, source: str) -> Table:
    """Read UTF-8 text whose cells are separated by commas, semicolons, tabs, bars or spaces."""
    content = content.removesuffix(b"\x1a")  # Old Windows programs end a file with this byte.
    if not content or content.isspace():
        raise InputError(f"{source} is empty.")
    if re.search(rb"\r[^\n]", content[: 2**16]):
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    if spaced := is_spaced(first_lines(content)):
        limits.check_shape(source, _count_lines(content) - layout.HEAD, 1)
        content = spaces_to_tabs(content)
    head = find_head(content, source)
    body = content[head.body_start :]
    if head.delimiter.encode() + b' "' in content[:HEAD_BYTES]:
        # Spaces before an opening quotation mark would make it part of the cell.
        padding = rb'("[^"]*")|(?<=[' + head.delimiter.encode() + rb'\n]) +(?=")'
        body = re.sub(padding, rb"\1", body)
    limits.check_shape(source, _count_lines(body), head.width)
    if not body:
        raise InputError(f"{source} has a header but no rows of data.")
    return _read_body(body, head, source, spaced=spaced)


def _read_body(body: bytes, head: Head, source: str, *, spaced: bool) -> Table:
    """The table under the header, without its footnotes. Rows of the wrong width are refused."""
    table, widths = _parse(body, head, source)
    row_numbers = range(first := len(head.above) + 2, first + len(table))
    if b'"' in body:
        _refuse_swallowed_rows(table, head, row_numbers, source)
    named = max(column for column, name in enumerate(head.header, 1) if name.strip())
    uneven = np.zeros(len(table), bool)
    uneven[[place for place, width in widths.items() if not named <= width <= head.width]] = True
    columns = [column.fill_null("") for column in table.columns]
    header, keep, skipped = layout.find_body(head.header, columns, row_numbers, uneven)
    if len(wrong := np.flatnonzero(keep & uneven)):
        between = "a space" if spaced else repr(head.delimiter)
        raise InputError(
            f"{source}, {'row' if len(wrong) == 1 else 'rows'} {listing(wrong + first)}: "
            f"the header has {named} cells, but this row has {widths[wrong[0]]}. The file may be "
            f"cut short, or a cell may hold {between} without quotation marks around it."
        )
    columns = [column.filter(keep) for column in columns]
    arrays = map(pd.arrays.ArrowExtensionArray, columns)
    result = Table(
        frame_of(header, arrays),
        source,
        np.flatnonzero(keep) + first,
        untyped=True,
        usual_decimal=None if head.delimiter == ";" else ".",
        skipped=(*layout.titles(head.above), *skipped),
        na_hint=_BARE_NA if head.quotes_all_text else "",
    )
    if head.has_row_names and not head.quotes_all_text:
        result.warnings.append(
            DataWarning(
                f"{source} has one cell more in each row than in its header. The first was taken "
                f"for R's row name, so that the header names the cells from the second onwards. "
                "If that is wrong, complete the header."
            )
        )
    return result
