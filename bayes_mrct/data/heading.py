"""The top of a delimited file: its delimiter, its header and where its rows begin."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice

from bayes_mrct.data import dialects, layout
from bayes_mrct.errors import InputError

HEAD_BYTES = 2**20
_DELIMITERS = "\t;|,"


@dataclass(frozen=True)
class Head:
    """The top of a file as one delimiter splits it."""

    delimiter: str
    above: list[list[str]]
    header: list[str]
    body_start: int
    width: int
    score: float
    quotes_all_text: bool
    has_row_names: bool


def _split_head(lines: list[bytes], delimiter: str) -> Head | None:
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
    return Head(
        delimiter,
        rows[:place],
        (header + [""] * width)[:width],
        sum(map(len, lines[: ends[place]])),
        width,
        (1 + len(widths)) / doubt,
        quoted,
        row_names,
    )


def first_lines(content: bytes) -> list[bytes]:
    return list(islice(io.BytesIO(content[:HEAD_BYTES]), layout.HEAD))


def find_head(content: bytes, source: str) -> Head:
    lines = first_lines(content)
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
