"""A table as it was read, with what is needed to point back into its source."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, limits, numbers
from bayes_mrct.data.cells import Cells
from bayes_mrct.errors import InputError, MrctWarning, listing

FRAME = "the data frame"
_PLACE = re.compile("region|country|continent", re.IGNORECASE)


def column_names(header: Iterable[object], source: str) -> list[str]:
    """Tidy a header: trim its names, name its blanks and refuse a name that stands twice."""
    names = [cells.label(name) or f"column {place}" for place, name in enumerate(header, 1)]
    if len(set(names)) < len(names):
        twice = [repr(name) for name, count in Counter(names).items() if count > 1]
        raise InputError(
            f"{source} has more than one column named {listing(twice)}. "
            "The first row must give each column a name of its own."
        )
    return names


@dataclass(eq=False)
class Table:
    """The rows of one file or frame, which nothing changes once they are read.

    Attributes
    ----------
    frame, source
        The rows, and the name to use for them in messages.
    row_numbers
        Each row's number in the file; None for a frame, whose index serves.
    untyped
        Whether the source leaves open which columns are numbers, as text files and sheets do.
    decimal
        The decimal mark, if the user gave it.
    usual_decimal
        The mark to assume for 1.234 where nothing in the table shows one.
    value_labels
        Stata's names for numeric codes, by column.
    skipped
        A description of each line that was not a row of the table.
    na_hint
        A sentence that explains why North America may have been read as a missing value.
    """

    frame: pd.DataFrame
    source: str
    row_numbers: Array | range | None = None
    untyped: bool = False
    decimal: str | None = None
    usual_decimal: str | None = "."
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    skipped: tuple[str, ...] = ()
    na_hint: str = ""
    warnings: list[MrctWarning] = field(default_factory=list)
    file_sha256: str | None = None

    def __post_init__(self) -> None:
        limits.check_shape(self.source, *self.frame.shape)
        for level in self.frame.index.names:  # A named index, such as the regions, is a column too.
            if level is not None and level not in self.frame.columns:
                self.frame[level] = self.frame.index.get_level_values(level)
        for name, pairs in self.frame.attrs.get("value_labels", {}).items():
            self.value_labels[name] = dict(pairs)
        given = self.frame.columns.tolist()
        self.names = column_names(given, self.source)
        if self.names != given:
            self.frame.columns = self.names
        if self.frame.empty:
            raise InputError(f"{self.source} has no rows of data.")
        self._cells: dict[tuple[str, bool], Cells] = {}
        self._orders: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def cells(self, name: str, *, keep_na: bool = False) -> Cells:
        """A column. "NA" is missing, unless ``keep_na`` is set or the column names a place."""
        key = name, keep_na or bool(_PLACE.search(name))
        if key not in self._cells:
            series = self.frame[name]
            self._cells[key] = cells.from_series(series, keep_na=key[1])
            if isinstance(series.dtype, pd.CategoricalDtype):
                self._orders[name] = list(map(cells.label, series.dtype.categories))
            elif name in self.value_labels:
                named = sorted(self.value_labels[name].items())
                self._orders[name] = [cells.label(text) for _, text in named]
        return self._cells[key]

    def order(self, name: str) -> list[str] | None:
        """The order of the levels of a categorical column whose cells have been asked for."""
        return self._orders.get(name)

    def name_rows(self, positions: Array) -> str:
        """Rows as the user would find them: by number in a file, by index in a frame."""
        known = self.frame.index if self.row_numbers is None else self.row_numbers
        shown = listing(known[position] for position in positions[:8])
        more = f" and {len(positions) - 8:,} more" if len(positions) > 8 else ""
        word = "row" if len(positions) == 1 else "rows"
        return f"{word}{' at index' if self.row_numbers is None else ''} {shown}{more}"

    @cached_property
    def marks_shown(self) -> set[str]:
        """The decimal marks that the table's columns of numbers written as text are seen to use."""
        shown = set()
        for _, series in self.frame.head(2000).items():
            text = cells.from_series(series, keep_na=False)
            if cells.is_text(text) and numbers.is_number(text).sum() == len(text) - text.null_count:
                counts = numbers.count_marks(numbers.plain(text))
                shown |= {mark for mark, count in zip(".,", counts, strict=True) if count}
        return shown

    @cached_property
    def sha256(self) -> str:
        """The hash of the file's bytes, or of a frame's names and values."""
        if self.file_sha256 is not None:
            return self.file_sha256
        digest = hashlib.sha256()
        for name in self.names:
            column = self.cells(name, keep_na=True)
            digest.update(f"{len(column)}\0{name}\0".encode())
            digest.update(cells.missing(column).tobytes())
            if cells.is_text(column):
                codes, values = cells.distinct(column)
                digest.update(codes.astype("<i8").tobytes() + "\0".join(values).encode())
            else:
                digest.update(column[~cells.missing(column)].astype("<f8").tobytes())
        return digest.hexdigest()
