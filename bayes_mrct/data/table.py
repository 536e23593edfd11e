"""A table as it was read, with what is needed to point back into its source."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, limits, numbers
from bayes_mrct.data.cells import Cells
from bayes_mrct.errors import InputError, MrctWarning, listing

FRAME = "the data frame"
_PLACE = re.compile("region|country|continent", re.IGNORECASE)


def frame_of(names: Sequence[object], columns: Iterable[Any]) -> pd.DataFrame:
    """A frame of some columns, whose names may repeat."""
    return pd.DataFrame(dict(enumerate(columns)), copy=False).set_axis(list(names), axis=1)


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
        The labels that a Stata or R file gives to codes, by column.
    unusable
        The columns that could not be read, each with the reason and the remedy. They are not in
        ``frame``, and cause an error only if an analysis asks for them.
    merged
        For a column of a sheet, the rows that share one number in a merged cell.
    private
        The columns that were used to identify subjects, whose values no message may quote.
    ids_restart
        Whether the ids are known to start again in each region, which a part may no longer show.
    skipped
        A description of each line that was not a row of the table.
    na_hint
        A sentence that explains why North America may have been read as a missing value.
    """

    frame: pd.DataFrame
    source: str
    row_numbers: Array | Sequence[Any] | None = None
    untyped: bool = False
    decimal: str | None = None
    usual_decimal: str | None = "."
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)
    merged: dict[str, Array] = field(default_factory=dict)
    private: set[str] = field(default_factory=set)
    skipped: tuple[str, ...] = ()
    na_hint: str = ""
    warnings: list[MrctWarning] = field(default_factory=list)
    file_sha256: str | None = None
    ids_restart: bool = False

    def __post_init__(self) -> None:
        limits.check_shape(self.source, *self.frame.shape)
        for level in self.frame.index.names:  # A named index, such as the regions, is a column too.
            if level is not None and level not in self.frame.columns:
                self.frame[level] = self.frame.index.get_level_values(level)
        for name, pairs in self.frame.attrs.get("value_labels", {}).items():
            self.value_labels[name] = dict(pairs)
        given = self.frame.columns.tolist()
        self.names = [cells.label(name) or f"column {at}" for at, name in enumerate(given, 1)]
        if self.names != given:
            self.frame.columns = self.names
        self._set_aside(
            {
                name: f"there is more than one column named {name!r}. Give each its own name."
                for name, count in Counter(self.names).items()
                if count > 1
            }
        )
        if not len(self.frame):
            raise InputError(f"{self.source} has no rows of data.")
        self.all_rows = np.arange(len(self.frame))
        self._cells: dict[tuple[str, bool], Cells] = {}
        self._orders: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def _set_aside(self, reasons: dict[str, str]) -> None:
        self.unusable |= reasons
        if self.unusable:
            self.frame = self.frame.drop(columns=list(self.unusable), errors="ignore")
            self.names = self.frame.columns.tolist()

    def set_aside_undecoded(self, encoding: str) -> None:
        """Mark as unusable the columns in which some bytes did not fit the file's encoding."""
        reasons = {}
        for name, series in self.frame.select_dtypes(exclude=["number", "bool"]).items():
            text = cells.from_series(series, keep_na=True)
            if cells.is_text(text) and len(rows := np.flatnonzero(cells.holds(text, "\ufffd"))):
                reasons[name] = (
                    f"it is not {encoding} text in {self.name_rows(rows)}. Retype the special "
                    'letters there, or name the right code page, as in encoding = "cp932".'
                )
        self._set_aside(reasons)

    def is_flag(self, name: str) -> bool:
        """Whether a column is an ADaM flag that holds only Y and blanks, where blank means no."""
        if not name.upper().endswith("FL") or not cells.is_text(text := self.cells(name)):
            return False
        return {value and value.upper() for value in text.unique().to_pylist()} == {"Y", None}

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

    @cached_property
    def row_names(self) -> tuple[Any, str]:
        """What to call each row, and the words that say what kind of name that is."""
        index = self.frame.index
        if self.row_numbers is not None:
            return self.row_numbers, ""
        # An index that is named, or is not made of whole numbers, may hold the subjects' ids.
        if index.name is None and index.dtype.kind in "iu":
            return index, " at index"
        return range(len(index)), " at position"

    def name_rows(self, positions: Array) -> str:
        """Rows as the user would find them: by number in a file, by index in a frame."""
        known, kind = self.row_names
        shown = listing(known[position] for position in positions[:8])
        more = f" and {len(positions) - 8:,} more" if len(positions) > 8 else ""
        return f"{'row' if len(positions) == 1 else 'rows'}{kind} {shown}{more}"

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
