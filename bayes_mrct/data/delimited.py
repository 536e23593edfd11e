"""CSV, TSV and their kin. Every cell is read as text, and is a number only when used as one."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, dialects, layout, limits, parsing, pieces, screening
from bayes_mrct.data.heading import HEAD_BYTES, Head, find_head, first_lines
from bayes_mrct.data.table import Table, column_names
from bayes_mrct.errors import DataWarning, InputError, listing

END_OF_FILE = b"\x1a"
"""The mark with which old Windows programs end a file."""

_BARE_NA = ' This file quotes its text, so a bare NA is missing: write North America as "NA".'


def _has_bare_returns(content: bytes) -> bool:
    return bool(re.search(rb"\r[^\n]", content[: 2**16]))


def _pads_quotes(content: bytes, head: Head) -> bool:
    return head.delimiter.encode() + b' "' in content[:HEAD_BYTES]


def plain_head(top: bytes, source: str) -> Head | None:
    """The head of a file that begins so, unless its text must be rewritten before it is parsed."""
    if not top or _has_bare_returns(top) or dialects.is_spaced(first_lines(top)):
        return None
    head = find_head(top, source)
    return None if _pads_quotes(top, head) else head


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
    content = content.removesuffix(END_OF_FILE)
    if not content or content.isspace():
        raise InputError(f"{source} is empty.")
    if _has_bare_returns(content):
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    if spaced := dialects.is_spaced(first_lines(content)):
        limits.check_shape(source, screening.count_lines(content, 0) - layout.HEAD, 1)
        content = dialects.spaces_to_tabs(content)
    head = find_head(content, source)
    if _pads_quotes(content, head):
        # Spaces before an opening quotation mark would make it part of the cell.
        padding = rb'("[^"]*")|(?<=[' + head.delimiter.encode() + rb'\n]) +(?=")'
        content = content[: head.body_start] + re.sub(padding, rb"\1", content[head.body_start :])
    limits.check_shape(source, screening.count_lines(content, head.body_start), head.width)
    if head.body_start >= len(content):
        raise InputError(f"{source} has a header but no rows of data.")
    return assemble(head, parsing.parse(content, head, source), source, spaced=spaced)


def assemble(head: Head, body: parsing.Body, source: str, *, spaced: bool = False) -> Table:
    """The table in parsed lines, without titles and footnotes. Uneven rows are refused."""
    table, widths = body.table, body.widths
    row_numbers = range(first := len(head.above) + 2, first + len(table))
    if body.spanning:
        _refuse_swallowed_rows(table, head, row_numbers, source)
    named = max(column for column, name in enumerate(head.header, 1) if name.strip())
    uneven = np.zeros(len(table), bool)
    uneven[[place for place, width in widths.items() if not named <= width <= head.width]] = True
    columns = [column.fill_null("") if column.null_count else column for column in table.columns]
    header, keep, skipped = layout.find_body(head.header, columns, row_numbers, uneven)
    names = column_names(header, source)
    if len(wrong := np.flatnonzero(keep & uneven)):
        between = "a space" if spaced else repr(head.delimiter)
        raise InputError(
            f"{source}, {'row' if len(wrong) == 1 else 'rows'} {listing(wrong + first)}: "
            f"the header has {named} cells, but here are {widths[wrong[0]]}. The file may be cut "
            f"short, or a cell may hold {between} without quotation marks around it."
        )
    kept: Array | range = row_numbers
    if not keep.all():
        columns = [pieces.keep(column, keep) for column in columns]
        kept = np.flatnonzero(keep) + first
    arrays = map(pd.arrays.ArrowExtensionArray, columns)
    result = Table(
        pd.DataFrame(dict(zip(names, arrays, strict=True)), copy=False),
        source,
        kept,
        untyped=True,
        usual_decimal=None if head.delimiter == ";" else ".",
        skipped=(*layout.titles(head.above), *skipped),
        na_hint=_BARE_NA if head.quotes_all_text else "",
    )
    if head.has_row_names and not head.quotes_all_text:
        result.notes.append(
            DataWarning(
                f"{source} has one cell more in each row than in its header. The first was taken "
                f"for R's row name, so that {names[1]!r} begins with {columns[1][0].as_py()!r}. "
                "If that is wrong, complete the header."
            )
        )
    return result
