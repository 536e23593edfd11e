"""Checked access to the columns of a table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, events, identifiers, numbers
from bayes_mrct.data.column import Column
from bayes_mrct.data.covariates import Covariates, build_covariates
from bayes_mrct.data.readers.reading import load_table
from bayes_mrct.data.table import Table
from bayes_mrct.errors import InputError, MrctWarning, listing, suggestion

Part = tuple[Table, Array]
"""A table and the positions of the rows in use."""

ADDED = "added for an absent subject"
"""The column that marks the rows which ``absent="no-event"`` adds."""


class Columns:
    """Some rows of a table, whose columns are checked as they are asked for.

    Names match whatever their case and spaces. Every error names the file, the column and the
    file's own row numbers. Made by `read_table` and `Trial.select`.

    Attributes
    ----------
    warnings
        Warnings about what has been read so far, which the caller is to announce.
    """

    def __init__(
        self, parts: Sequence[Part], warnings: list[MrctWarning], optional: Iterable[str] = ()
    ) -> None:
        self.parts = tuple(parts)
        self.warnings = warnings
        self._columns: dict[tuple[str, bool], Column] = {}
        self._optional = {self.resolve(name) for name in optional}

    @staticmethod
    def of(table: Table, warnings: list[MrctWarning]) -> "Columns":
        """All the rows of a table."""
        return Columns([(table, table.all_rows)], warnings)

    def __len__(self) -> int:
        return len(self.parts[0][1])

    def __repr__(self) -> str:
        return f"<{len(self):,} rows of {self.source}: {listing(self.names)}>"

    def __contains__(self, column: str) -> bool:
        unusable = (name for table, _ in self.parts for name in table.unusable)
        return cells.fold(column) in map(cells.fold, (*self.names, *unusable))

    @property
    def source(self) -> str:
        """The file's name, or "the data frame"."""
        return self.parts[0][0].source

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(dict.fromkeys(name for table, _ in self.parts for name in table.names))

    def _locate(self, column: str) -> tuple[Part, str]:
        for part in self.parts:
            if column in part[0].names:
                return part, column
            key = cells.fold(cells.label(column))
            for name, reason in part[0].unusable.items():
                if cells.fold(name) == key:
                    raise InputError(f"{part[0].source}, column {name!r} cannot be used: {reason}")
            alike = [name for name in part[0].names if cells.fold(name) == key]
            if len(alike) == 1:
                return part, alike[0]
            if alike:
                raise InputError(
                    f"{column!r} may be any of the columns {listing(map(repr, alike))} of "
                    f"{part[0].source}. Spell it exactly as one of them."
                )
        sources = " or ".join(dict.fromkeys(table.source for table, _ in self.parts))
        raise InputError(
            f"There is no column {column!r} in {sources}. {suggestion(column, self.names)}"
        )

    def resolve(self, column: str) -> str:
        """A column's name as the table spells it. An unknown name is refused with the nearest."""
        return self._locate(column)[1]

    def column(self, column: str, *, keep_na: bool = False) -> Column:
        """One column, for the data layer's own use. With ``keep_na``, "NA" is a label."""
        if (column, keep_na) not in self._columns:
            (table, positions), name = self._locate(column)
            self._columns[column, keep_na] = Column(table, name, positions, self.warnings, keep_na)
        return self._columns[column, keep_na]

    def identifier(self, column: str) -> Column:
        """A column that identifies subjects. From now on no message quotes its values."""
        found = self.column(column, keep_na=True)
        found.table.private.add(found.name)
        return found

    @property
    def added(self) -> Array:
        """Which rows were added for subjects who had none."""
        return self.column(ADDED).truth()[0] if ADDED in self.names else np.zeros(len(self), bool)

    def _complete(self, column: str, *, unless_optional: bool = False) -> Column:
        found = self.column(column)
        if not (unless_optional and found.name in self._optional):
            found.refuse(found.missing, "missing values", "Fill them in, or leave these rows out.")
        return found

    def parts_at(self, rows: Array | slice) -> list[Part]:
        """The tables behind these rows, each narrowed to some of them."""
        return [(table, at[rows]) for table, at in self.parts]

    def take(self, mask: Array | slice) -> "Columns":
        """The rows that a mask marks (or that positions name), sharing this object's warnings."""
        return Columns(self.parts_at(mask), self.warnings, self._optional)

    def beside(self, other: "Columns") -> "Columns":
        """These rows with the columns of ``other`` added. For a name in both, ours is used."""
        return Columns([*self.parts, *other.parts], self.warnings)

    def raw(self, column: str) -> Array:
        """A column unchecked: numbers if it is stored so, else trimmed text (None if missing)."""
        values = self.column(column).cells
        return values.to_numpy(zero_copy_only=False) if cells.is_text(values) else values.copy()

    def is_missing(self, column: str) -> Array:
        """Which rows hold no value in a column."""
        return self.column(column).missing.copy()

    def refuse(self, mask: Array, column: str | None, problem: str, remedy: str) -> None:
        """Raise `InputError` if the mask marks any row.

        The message is "FILE, column 'NAME', rows 2, 5: PROBLEM (found VALUES). REMEDY".
        """
        mask = np.asarray(mask, dtype=bool)
        if column is not None:
            self.column(column).refuse(mask, problem, remedy)
        elif mask.any():
            table, positions = self.parts[0]
            rows = table.name_rows(positions[mask])
            raise InputError(f"{table.source}, {rows}: {problem.rstrip('.')}. {remedy}".strip())

    def numeric(self, column: str) -> Array:
        """A column as floats. Text, infinities and, unless it is optional, blanks are refused."""
        return self._complete(column, unless_optional=True).quantities()

    def labels(self, column: str) -> tuple[Array, tuple[str, ...]]:
        """Each row's code and the levels, in categorical order or else sorted.

        A missing value in an optional column has the code -1.
        """
        return self._complete(column, unless_optional=True).labels()

    def estimates(
        self, column: str, level: float = 0.95
    ) -> tuple[Array, Array | None, Array | None]:
        """Estimates and their limits from cells like "0.87 (0.78–0.97)"; no limits for numbers."""
        return self._complete(column, unless_optional=True).estimates(level)

    def indicator(
        self, column: str, event_values: Any = None, nonevent_values: Any = None
    ) -> Array:
        """Which rows have the event: those with ``event_values``, or else 1, yes, Y or TRUE."""
        found, codes = self.column(column), events.EventCodes(column, event_values, nonevent_values)
        problem = "missing values" if nonevent_values is None else "missing or unknown values"
        unknown = codes.unknown(found.quietly(), self.added)
        found.refuse(unknown, problem, "Fill them in, or leave these rows out.")
        return self._record_events(found, codes.read(found))

    def events(
        self, event: str | None = None, censored: str | None = None, event_values: Any = None
    ) -> Array:
        """Which rows end in an event.

        Parameters
        ----------
        event
            A column in which 1 is an event and 0 is censored.
        censored
            Or one like ADaM's CNSR, in which 0 is an event and any positive code is censored.
        event_values
            The values of ``event`` that are events, if it is coded otherwise.
        """
        if (event is None) == (censored is None):
            raise InputError(
                "Name one column, as either `event` (1 is an event) or `censored` (0 is an event)."
            )
        found = self._complete(event or censored or "")
        if censored is None:
            return self._record_events(found, events.from_status(found, event_values))
        return self._record_events(found, events.from_censoring(found))

    def _record_events(self, column: Column, is_event: Array) -> Array:
        """Return ``is_event``. The rows of an analysis also keep a record of the coding."""
        return is_event

    def _groupings(self) -> dict[str, Array]:
        """The groups, by name, whose indicators covariates must not repeat; the finest last."""
        return {}

    def covariates(
        self, columns: Iterable[str], center: bool = True, categorical: Iterable[str] = ()
    ) -> Covariates:
        """Covariates as a matrix. Constant and collinear ones are refused.

        Parameters
        ----------
        columns
            Their names. Text, categorical and boolean columns become indicators of each level
            but the first.
        center
            Whether to subtract each column's mean.
        categorical
            Those among ``columns`` whose numbers are codes for categories.
        """
        names = cells.as_list(columns)
        found = [self._complete(name) for name in names]
        spelled = [column.name for column in found]
        if twice := [name for name in spelled if spelled.count(name) > 1]:
            raise InputError(f"The covariate {twice[0]!r} is named twice. Name it once.")
        forced = {self.resolve(name) for name in cells.as_list(categorical)}
        if strays := sorted(forced - set(spelled)):
            raise InputError(
                f"`categorical` lists {listing(map(repr, strays))}, which `covariates` does not "
                "list. Add it to `covariates`, or remove it from `categorical`."
            )
        chosen = list(zip(names, found, (name in forced for name in spelled), strict=True))
        return build_covariates(chosen, len(self), center, self._groupings() if names else {})

    def match(self, column: str, ids: Array) -> Array:
        """For each row, the position in ``ids`` of the subject in ``column``, or -1.

        1, 1.0 and "1" are one subject. "001" is 1 if either side holds numbers, but not "1".
        """
        own = self.identifier(column)
        theirs = cells.from_series(pd.Series(ids), keep_na=True)
        as_numbers = not (cells.is_text(own.cells) and cells.is_text(theirs))
        mine, known = (
            identifiers.keys(side, as_numbers=as_numbers) for side in (own.cells, theirs)
        )
        for keys, given in ((mine, own.cells), (known, theirs)):
            exact = identifiers.keys(given, as_numbers=False) if as_numbers else keys
            if as_numbers and len(keys.unique()) < len(exact.unique()):
                raise InputError(
                    f"{own.title} cannot be matched: one table has subjects that differ only in "
                    "leading zeros, and the other stores them as numbers. Store both as text."
                )
        places = pc.index_in(mine, known, skip_nulls=True)
        return places.fill_null(-1).to_numpy().astype(np.intp)

    def to_frame(self, region: str | None = None) -> pd.DataFrame:
        """These rows as a new DataFrame, in whose column ``region`` "NA" is a label.

        From a text file or a sheet, columns of numbers become numeric.
        """
        data = {}
        for name in self.names:
            column = self.column(name, keep_na=region is not None and name == self.resolve(region))
            column = replace(column, warnings=[], fills_flag=False)
            if column.table.untyped and cells.is_text(column.cells):
                data[name] = _typed(column)
            else:
                data[name] = column.table.frame[name].array.take(column.positions)
        frame = pd.DataFrame(data, copy=True)
        # A file's labels go with their codes, so that the frame reads as the file did.
        for table, _ in reversed(self.parts):
            for name, named in table.value_labels.items():
                frame.attrs.setdefault("value_labels", {})[name] = list(map(list, named.items()))
        return frame


def _typed(column: Column) -> Array:
    """A column of text as numbers if it holds nothing else and they are not padded codes."""
    text = column.cells
    if numbers.is_number(text[:20]).any() or numbers.cast(text) is not None:
        try:
            values = column.numbers()
        except InputError:
            values = None
        padded = r"^0\d|^\d{16,}$"
        if values is not None and not pc.match_substring_regex(text, padded).true_count:
            whole = (values == np.round(values)).all() and (np.abs(values) < 2**53).all()
            return values.astype(np.int64) if whole else values
    return text.to_numpy(zero_copy_only=False)


def read_table(
    data: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Columns:
    """Read any table, such as a file of visits. The arguments are those of `Trial`."""
    table = load_table(data, sheet=sheet, encoding=encoding, decimal=decimal)
    return Columns.of(table, list(table.warnings))
