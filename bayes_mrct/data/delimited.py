"""CSV, TSV and their kin. Every cell is read as text, and is a number only when used as one."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, dialects, layout, limits, pieces, screening
from bayes_mrct.data.table import Table, column_names
from bayes_mrct.errors import DataWarning, InputError, listing

_DELIMITERS = "\t;|,"
_HEAD_BYTES = 2**20
_BARE_NA = ' This file quotes its text, so a bare NA is missing: write North America as "NA".'

_Widths = dict[int, int]
"""The number of cells in each row that has too few or too many, by the row's place."""


@dataclass(frozen=True)
class _Head:
    """The top of a file as one delimiter splits it."""

    delimiter: str
    above: list[list[str]]
    header: list[str]
    body_start: int
    width: int
    score: float
    quotes_all_text: bool
    has_row_names: bool


def _split_head(lines: list[bytes], delimiter: str) -> _Head | None:
    reader = csv.reader(
        (line.decode(errors="replace") for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:  # An overlong cell; the rows before it may be enough.
        pass
    place = layout.find_header(rows)
    if place is None:
        return None
    header, below = rows[place], rows[place + 1 :]
    quoted = dialects.quotes_all_text(lines[ends[place] - 1 :], delimiter)
    # With commas, one cell too many in every row is as likely to come from a decimal comma.
    row_names = (quoted or delimiter != ",") and dialects.has_row_names(
        header, below, quoted=quoted
    )
    header = [""] * row_names + header
    # A delimiter may end the header but not the rows, or the rows but not the header.
    named = max(column for column, name in enumerate(header, 1) if name.strip())
    widths = [
        len(row) for row in below if len(row) >= named and not layout.filled(row[len(header) :])
    ]
    width = max(set(widths), key=widths.count, default=len(header))
    # Split at the wrong mark, the header or the rows hold the right one inside their cells.
    top, body = "".join(header), "".join(map("".join, below))
    foreign = any(
        other in top or body.count(other) > len(below) * (width - 1)
        for other in _DELIMITERS
        if other != ","
    )
    doubt = 4 if foreign or layout.has_figure(header) else 1
    return _Head(
        delimiter,
        rows[:place],
        (header + [""] * width)[:width],
        sum(map(len, lines[: ends[place]])),
        width,
        (1 + len(widths)) / doubt,
        quoted,
        row_names,
    )


def _first_lines(content: bytes) -> list[bytes]:
    return list(islice(io.BytesIO(content[:_HEAD_BYTES]), layout.HEAD))


def _find_head(content: bytes, source: str) -> _Head:
    lines = _first_lines(content)
    delimiters = _DELIMITERS
    if stated := re.match(rb'"?sep=([ -~\t])"?\s*$', lines[0]):  # Excel's hint
        delimiters, lines[0] = stated[1].decode(), b"\n".rjust(len(lines[0]))
    top = b"".join(lines)
    heads = [_split_head(lines, mark) for mark in delimiters if mark.encode() in top]
    found = [head for head in heads if head is not None]
    if not found:
        raise InputError(
            f"{source} holds no table: no line has names separated by commas, semicolons, tabs, "
            "bars or spaces. Save it as CSV, with the columns' names in the first row."
        )
    return max(found, key=lambda head: head.score)


def _parse_piece(piece: Any, head: _Head, source: str, quoted: bool) -> tuple[Any, _Widths]:
    """Whole lines as rows, each cut or padded to the header's width."""
    names = [str(column) for column in range(head.width)]
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(piece),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=head.delimiter,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,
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
        places, every = np.fromiter(ragged, int), np.arange(len(table) + len(rows))
        padded = [(row + [""] * head.width)[: head.width] for row in rows]
        extra = pa.table(list(map(list, zip(*padded, strict=True))), schema=table.schema)
        order = np.concatenate([np.delete(every, places), places]).argsort()
        table = pa.concat_tables([table, extra]).take(order)
    return table, widths


def _parse(content: bytes, head: _Head, source: str, lines: int) -> tuple[Any, _Widths]:
    """The rows under the header. A long file is parsed in pieces, side by side."""
    whole = pa.py_buffer(content)
    quoted = content.find(b'"', head.body_start) >= 0
    places = range(head.body_start + pieces.BYTES, len(content), pieces.BYTES)
    cuts = {content.find(b"\n", place) + 1 for place in places} - {0}
    bounds = sorted({head.body_start, *cuts, len(content)})
    if len(bounds) > 2:
        parts = [whole[start:end] for start, end in pairwise(bounds)]
        parsed = pieces.side_by_side(lambda part: _parse_piece(part, head, source, quoted), parts)
        widths, rows = {}, 0
        for table, own in parsed:
            widths |= {rows + place: width for place, width in own.items()}
            rows += len(table)
        # Where a quoted cell spans lines a cut may fall inside it, which leaves rows uneven.
        if not quoted or (rows == lines and not widths):
            return pa.concat_tables(table for table, _ in parsed), widths
    return _parse_piece(whole[head.body_start :], head, source, quoted)


def _refuse_swallowed_rows(table: Any, head: _Head, row_numbers: range, source: str) -> None:
    """A stray quotation mark makes one cell of the rows that follow it."""
    whole_row = rf"\n([^\n{head.delimiter}]*[{head.delimiter}]){{{min(head.width - 1, 50)}}}"
    for column in table.columns:
        swallowed = cells.mask_of(pc.match_substring_regex(column, whole_row))
        if swallowed.any():
            raise InputError(
                f"{source}, row {row_numbers[swallowed.argmax()]}: a quotation mark is not closed, "
                "so that the next rows fall inside one cell. Close it or remove it."
            )


def _rows_of(column: Any, keep: Array) -> Any:
    """The rows that a mask marks. Only the pieces that lose some, as to a footnote, are copied."""
    masks = np.split(keep, np.cumsum([len(part) for part in column.chunks])[:-1])
    parts = zip(column.chunks, masks, strict=True)
    return pa.chunked_array([part if mask.all() else part.filter(mask) for part, mask in parts])


def read_delimited(content: bytes, source: str) -> Table:
    """Read UTF-8 text whose cells are separated by commas, semicolons, tabs, bars or spaces."""
    content = content.removesuffix(b"\x1a")  # The end-of-file mark of old Windows programs
    if not content or content.isspace():
        raise InputError(f"{source} is empty.")
    if re.search(rb"\r[^\n]", content[: 2**16]):
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    if spaced := dialects.is_spaced(_first_lines(content)):
        limits.check_shape(source, screening.count_lines(content, 0) - layout.HEAD, 1)
        content = dialects.spaces_to_tabs(content)
    head = _find_head(content, source)
    mark = head.delimiter.encode()
    if mark + b' "' in content[:_HEAD_BYTES]:
        # Spaces before an opening quotation mark would make it part of the cell.
        padding = rb'("[^"]*")|(?<=[' + mark + rb'\n]) +(?=")'
        content = content[: head.body_start] + re.sub(padding, rb"\1", content[head.body_start :])
    lines = screening.count_lines(content, head.body_start)
    limits.check_shape(source, lines, head.width)
    if head.body_start >= len(content):
        raise InputError(f"{source} has a header but no rows of data.")

    table, widths = _parse(content, head, source, lines)
    row_numbers = range(first := len(head.above) + 2, first + len(table))
    if len(table) != lines:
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
        columns, kept = [_rows_of(column, keep) for column in columns], np.flatnonzero(keep) + first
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
