"""The rows that one analysis uses, and the account of those that it does not."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayes_mrct.arrays import Array
from bayes_mrct.data.columns import Columns, Part
from bayes_mrct.errors import MrctWarning, listing

Reasons = tuple[tuple[str, int], ...]


@dataclass(frozen=True)
class RowCounts:
    """How many rows were read and used, and why the others were not.

    Attributes
    ----------
    read, used
        Rows of data in the table, and in the analysis.
    filtered
        (reason, rows) for each group of rows that was left out by choice, such as by ``where``.
    dropped
        (reason, rows) for each group of rows that was left out for a missing value.
    skipped
        The titles and footnotes around the table, which do not count as read.
    """

    read: int
    used: int
    filtered: Reasons = ()
    dropped: Reasons = ()
    skipped: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The counts and reasons as plain values, ready for JSON."""
        return {
            "rows_read": self.read,
            "rows_used": self.used,
            "rows_filtered": sum(rows for _, rows in self.filtered),
            "rows_dropped": sum(rows for _, rows in self.dropped),
            "filtered": [{"reason": reason, "rows": rows} for reason, rows in self.filtered],
            "dropped": [{"reason": reason, "rows": rows} for reason, rows in self.dropped],
            "skipped": list(self.skipped),
        }

    def __str__(self) -> str:
        clauses = [f"{self.read:,} rows read"]
        for verb, sets in (("filtered out", self.filtered), ("dropped", self.dropped)):
            if sets:
                reasons = "; ".join(f"{why}: {rows:,}" if sets[1:] else why for why, rows in sets)
                clauses.append(f"{sum(rows for _, rows in sets):,} {verb} ({reasons})")
        skipped = f"; skipped {listing(self.skipped, most=4)}" if self.skipped else ""
        return f"{', '.join(clauses)}, {self.used:,} used{skipped}."


class Rows(Columns):
    """The rows of a trial that one analysis uses. Made by `Trial.select`.

    Attributes
    ----------
    regions
        The regions that have rows.
    region
        Each row's position in ``regions``.
    treated
        Whether each row is in the treated arm; None for a table of estimates.
    index
        Each row's position in ``Trial.data``.
    id_column
        The column that identifies subjects, or None.
    counts
        The account of the rows read, filtered, dropped and used.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        warnings: list[MrctWarning],
        optional: Iterable[str],
        *,
        regions: tuple[str, ...],
        region: Array,
        treated: Array | None,
        index: Array,
        id_column: str | None,
        counts: RowCounts,
    ) -> None:
        super().__init__(parts, warnings, optional)
        self.regions = regions
        self.region = region
        self.treated = treated
        self.index = index
        self.id_column = id_column
        self.counts = counts

    @property
    def notes(self) -> list[MrctWarning]:
        """Another name for ``warnings``, which a user's builder may read."""
        return self.warnings

    @cached_property
    def ids(self) -> Array | None:
        """Each row's subject, or None if no column identifies subjects."""
        return None if self.id_column is None else self.raw(self.id_column)

    def _groupings(self) -> dict[str, Array]:
        if self.treated is None:
            return {"the region": self.region}
        return {
            "the region": self.region,
            "the arm": self.treated,
            "the region and arm together": 2 * self.region + self.treated,
        }
