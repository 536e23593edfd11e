"""The top of a delimited file: its delimiter, its header and where its rows begin."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from bayes_mrct.data.readers import layout
from bayes_mrct.errors import InputError

HEAD_BYTES = 2**20
_DELIMITERS = "\t;|,"
_QUOTED = rb'"(?:\\"|""|[^"\n])*+"'
_R_VALUE = re.compile(rb"|[-+]?[\d.,][-+\d.,:e ]*|NA|NaN|-?Inf|TRUE|FALSE")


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


def is_spaced(lines: Sequence[bytes]) -> bool:
    """Whether a file's first lines are a header and rows with only spaces between their cells."""
    bare = [re.sub(_QUOTED, b"q", line).decode(errors="replace") for line in lines]
    if re.search(r"[\t;|]|(?<!\d),|,(?!\d)", "".join(bare)):
        return False
    rows = [line.split() for line in bare]
    place = layout.find_header(rows)
    return (
        place is not None
        and not layout.has_figure(rows[place])
        and "," not in bare[place]
        and any(map(layout.has_figure, rows[place + 1 :]))
    )


def spaces_to_tabs(content: bytes) -> bytes:
    """The same table with a tab for each run of spaces between cells."""
    cell = re.compile(_QUOTED + rb"(?![^ \r])|[^ \r]+")
    lines = (b"\t".join(cell.findall(line)) for line in content.split(b"\n"))
    return b"\n".join(lines).replace(b'\\"', b'""')


def _quotes_all_text(lines: Sequence[bytes], delimiter: str) -> bool:
    """Whether a header and its rows put all their text in quotation marks, as R does."""
    header, *rows = (
        re.sub(rb'"(?:""|[^"])*"', b'"', line).strip(b"\r\n").split(delimiter.encode())
        for line in lines
    )
    kinds = {cell for row in rows for cell in row}
    return set(header) == {b'"'} and b'"' in kinds and all(map(_R_VALUE.fullmatch, kinds - {b'"'}))


def _has_row_names(header: Sequence[str], below: Sequence[Sequence[str]], *, quoted: bool) -> bool:
    """Whether each row begins with a name, for which R leaves no cell in the header.

    Unless the quotation marks show that R wrote the file, the names must be numbers.
    """
    rows = [row for row in below if layout.filled(row)]
    names = {row[0] for row in rows}
    return (
        len(names) == len(rows) > 1
        and all(len(row) == len(header) + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and (quoted or all(name.isdigit() for name in names))
    )


def _split_head(lines: list[bytes], delimiter: str) -> Head | None:
    reader = csv.reader(
        (line.decode(errors="replace") for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
    )
    rows = []
    ends = []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:  # An overlong cell; the rows before it may be enough.
        pass
    place = layout.find_header(rows)
    if place is None:
        return None
    header = rows[place]
    below = rows[place + 1 :]
    quoted = _quotes_all_text(lines[ends[place] - 1 :], delimiter)
    # With commas, one cell too many in every row is as likely to come from a decimal comma.
    row_names = (quoted or delimiter != ",") and _has_row_names(header, below, quoted=quoted)
    header = [""] * row_names + header
    # A delimiter may end the header but not the rows, or the rows but not the header.
    named = max(column for column, name in enumerate(header, 1) if name.strip())
    widths = [
        len(row) for row in below if len(row) >= named and not layout.filled(row[len(header) :])
    ]
    width = max(set(widths), key=widths.count, default=len(header))
    # Split at the wrong mark, the header or the rows hold the right one inside their cells.
    top = "".join(header)
    body = "".join(map("".join, below))
    foreign = any(
        other in top or body.count(other) > len(below) * (width - 1)
        for other in _DELIMITERS
        if other != ","
    )
    penalty = 4 if foreign or layout.has_figure(header) else 1
    return Head(
        delimiter,
        rows[:place],
        (header + [""] * width)[:width],
        sum(map(len, lines[: ends[place]])),
        width,
        (1 + len(widths)) / penalty,
        quoted,
        row_names,
    )


def first_lines(content: bytes) -> list[bytes]:
    return list(islice(io.BytesIO(content[:HEAD_BYTES]), layout.HEAD))


def find_head(content: bytes, source: str) -> Head:
    lines = first_lines(content)
    delimiters = _DELIMITERS
    if stated := re.match(rb'"?sep=([ -~\t])"?\s*$', lines[0]):  # Excel's hint
        delimiters = stated[1].decode()
        lines[0] = b"\n".rjust(len(lines[0]))
    top = b"".join(lines)
    heads = [_split_head(lines, mark) for mark in delimiters if mark.encode() in top]
    candidates = [head for head in heads if head is not None]
    if not candidates:
        raise InputError(
            f"{source} holds no table: no line has names separated by commas, semicolons, tabs, "
            "bars or spaces. Save it as CSV, with the columns' names in the first row."
        )
    return max(candidates, key=lambda head: head.score)
