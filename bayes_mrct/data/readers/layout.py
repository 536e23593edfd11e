"""Finding the table in a sheet or text file, among titles, blank rows and footnotes."""

import re
import statistics
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.cells import Cells

HEAD = 200
"""How many rows are searched for the header, and for footnotes."""

_FIGURE = re.compile(r"[-+\u2212]?[\d.,]*\d([eE][-+]?\d+)?(\s*[(\[].*\d.*)?")
_SAS_NAME = re.compile(r"[A-Z][A-Z\d_]*")
_NOTE = re.compile(
    r"[*†‡§¶#※注`]|(foot)?notes?\b|sources?\b|abbreviations?\b|[^:=]+(: |=)|\(\d+ rows?\b|end of\b",
    re.IGNORECASE,
)


def filled(row: Sequence[str]) -> list[str]:
    """The cells of a row that are not blank."""
    return [text for cell in row if (text := cell.strip())]


def has_figure(row: Sequence[str]) -> bool:
    """Whether any cell is a number, as in a row of data and hardly ever in a header."""
    return any(_FIGURE.fullmatch(cell.strip()) for cell in row)


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The place of the header: the fullest row above the data. None if no row has two cells."""
    counts = [len(filled(row)) for row in rows]
    if max(counts, default=0) < 2:
        return None
    usual = statistics.median_high(count for count in counts if count > 1)
    best = None
    for place, count in enumerate(counts):
        if count < 2 or 2 * count <= usual:
            continue
        if best is not None:
            # What was taken for the header is a title if a fuller row of names follows it, or
            # one as full where there is a gap between them or a number in the first.
            doubted = not counts[place - 1] or has_figure(rows[best])
            outdone = count > counts[best] or (count == counts[best] and doubted)
            if has_figure(rows[place]) or not outdone:
                break
        best = place
    return best


def _is_footnote(row: Sequence[str], *, after_gap: bool, short: bool) -> bool:
    """Whether a row at the foot is prose. One that may be a patient or a region is not."""
    texts = filled(row)
    marked = bool(_NOTE.match(texts[0]))
    if has_figure(texts):
        return False
    if len(texts) > 1:
        return (marked or after_gap) if short else (marked and len(texts) < len(row))
    words = len(texts[0].split())
    sentence = words > 1 and texts[0].endswith(".")
    remark = words > 4 and (short or any(letter.isdigit() for letter in texts[0]))
    return marked or after_gap or sentence or remark


def _rows_equal(columns: Sequence[Cells], values: Sequence[str]) -> Array:
    """The places of the rows that hold exactly these values."""
    places = np.arange(len(columns[0]))
    for column, value in zip(columns, values, strict=True):
        if len(places):
            places = places[cells.mask_of(pc.equal(cells.trim(column.take(places)), value.strip()))]
    return places


def find_body(
    header: Sequence[str], columns: Sequence[Cells], row_numbers: Array | range, short: Array
) -> tuple[Sequence[str], Array, tuple[str, ...]]:
    """The columns' names, a mask of the rows of data, and a description of the skipped rows.

    ``short`` marks the rows that had fewer cells than the header.
    """
    blank = np.zeros(len(row_numbers), bool)
    blank[_rows_equal(columns, [""] * len(columns))] = True
    keep = ~blank
    repeats = _rows_equal(columns, header)
    keep[repeats] = False
    skipped = [f"a repeat of the header in row {row_numbers[place]}" for place in repeats[:HEAD]]

    foot = np.flatnonzero(keep)[-HEAD:]
    gaps = np.flatnonzero(blank[: foot[-1]]) if len(foot) else foot
    footnotes = []
    for place in foot[:0:-1]:
        row = [column[int(place)].as_py() for column in columns]
        after_gap = bool(len(gaps)) and 0 < place - gaps[gaps < place].max(initial=-HEAD) <= 10
        if not _is_footnote(row, after_gap=after_gap, short=short[place]):
            break
        keep[place] = False
        footnotes.append(f"a footnote in row {row_numbers[place]}")

    top = np.flatnonzero(keep[: 2 * HEAD])[:HEAD]
    if len(top) and _begins_with_labels(
        texts := [cells.trim(one[: 2 * HEAD].take(top)) for one in columns]
    ):
        keep[top[0]] = False
        second = [column[0].as_py() for column in texts]
        # SAS's names may stand under their labels, as well as above them.
        if all(map(_SAS_NAME.fullmatch, second)) and any(" " in name for name in filled(header)):
            header = second
            skipped.insert(0, f"the columns' labels above their names in row {row_numbers[top[0]]}")
        else:
            skipped.insert(0, f"the columns' labels in row {row_numbers[top[0]]}")
    return header, keep, (*skipped, *reversed(footnotes))


def _begins_with_labels(columns: Sequence[Cells]) -> bool:
    """Whether the first row describes the columns, and cannot be a patient or a region.

    Each of its cells must be a word that no other row has. That alone would pass a region without
    an estimate, so two columns must be like the arm and the region, with a few repeated values,
    and one must be numbers. A patient would share one of those values.
    """
    row = [column[0].as_py() for column in columns]
    if has_figure(row) or not all(any(map(str.isalpha, cell)) for cell in row):
        return False
    below = [filled(column[1:].to_pylist()) for column in columns]
    spellings = [set(map(cells.fold, values)) for values in below]
    return (
        len(set(row)) == len(row)
        and not any(cells.fold(cell) in seen for cell, seen in zip(row, spellings, strict=True))
        and sum(0 < 3 * len(seen) < len(columns[0]) for seen in spellings) >= 2
        and any(2 * sum(has_figure([cell]) for cell in values) > len(values) for values in below)
    )


def titles(rows: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """A description of each row above the header that is not blank."""
    return tuple(f"a title in row {number}" for number, row in enumerate(rows, 1) if filled(row))
