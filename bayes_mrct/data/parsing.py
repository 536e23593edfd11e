"""The lines under a delimited file's header, cut into cells of text."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayes_mrct.data import layout, pieces, screening
from bayes_mrct.data.heading import Head
from bayes_mrct.errors import InputError


@dataclass(frozen=True)
class Body:
    """Parsed lines.

    Attributes
    ----------
    table
        Arrow's table of the cells.
    widths
        The number of cells in each row that had too few or too many, by the row's place.
    quoted
        Whether any line held a quotation mark.
    spanning
        Whether a quoted cell may span lines.
    """

    table: Any
    widths: dict[int, int]
    quoted: bool
    spanning: bool


def parse_whole(piece: bytes, head: Head, source: str) -> Body:
    """Whole lines as rows, each cut or padded to the header's width."""
    names = [str(column) for column in range(head.width)]
    ragged: dict[int, str] = {}
    quoted = b'"' in piece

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
    left_open = piece.count(b'"', piece.rfind(b"\n", 0, -1) + 1) % 2 == 1
    spanning = quoted and (left_open or screening.count_lines(piece, 0) != len(table))
    return Body(table, widths, quoted, spanning)


def join(parts: Sequence[Body]) -> Body | None:
    """The pieces of a file, each of whole lines, as one; None if it must be parsed whole."""
    widths: dict[int, int] = {}
    rows = 0
    for part in parts:
        widths |= {rows + place: width for place, width in part.widths.items()}
        rows += len(part.table)
    quoted = any(part.quoted for part in parts)
    # Where a quoted cell spans lines a cut may fall inside it, which leaves rows uneven.
    if not parts or (quoted and widths) or any(part.spanning for part in parts):
        return None
    return Body(pa.concat_tables(part.table for part in parts), widths, quoted, False)


def parse(content: bytes, head: Head, source: str) -> Body:
    """The rows under the header. A long file is parsed in pieces, side by side."""
    places = range(head.body_start + pieces.BYTES, len(content), pieces.BYTES)
    cuts = {content.find(b"\n", place) + 1 for place in places} - {0}
    bounds = sorted({head.body_start, *cuts, len(content)})
    if len(bounds) > 2:
        parts = (content[start:end] for start, end in pairwise(bounds))
        if body := join(pieces.side_by_side(lambda part: parse_whole(part, head, source), parts)):
            return body
    return parse_whole(content[head.body_start :], head, source)
