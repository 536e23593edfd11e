"""The account of who was analysed: rows read and left out, and subjects by region and arm."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_mrct.display import Block, Displayed, Facts, Table
from bayes_mrct.errors import listing
from bayes_mrct.tables import MISSING, numbers

Reasons = tuple[tuple[str, int], ...]
Account = Mapping[str, Any]
"""What `RowCounts.to_dict` returns. A saved fit has only this, and format 1 has only a part."""

_HEADINGS = {
    "subjects": "Subjects",
    "without_row": "Without a row",
    "dropped": "Dropped",
    "analysed": "Analysed",
}


@dataclass(frozen=True)
class GroupCount:
    """The subjects of one region and arm. A count that the data do not give is None.

    Attributes
    ----------
    region, arm
        The labels. Each is None where it is missing, and a table of estimates has no arms.
    subjects, without_row
        The subjects in the subject-level table, and those of them who have no row to analyse.
    dropped
        The subjects who were left out for a missing value.
    analysed
        The subjects in the analysis.
    derived
        For each value of DTYPE, such as LOCF, the analysed subjects who have such a row.
    """

    region: str | None
    arm: str | None
    subjects: int | None
    without_row: int | None
    dropped: int | None
    analysed: int | None
    derived: dict[str, int] = field(default_factory=dict, hash=False)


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
    added
        The rows that ``absent="no-event"`` added for subjects who had none.
    groups
        The subjects of each region and arm.
    coding
        The column of events, the values that counted as events, and those that did not.
    """

    read: int
    used: int
    filtered: Reasons = ()
    dropped: Reasons = ()
    skipped: tuple[str, ...] = ()
    added: int = 0
    groups: tuple[GroupCount, ...] = ()
    coding: tuple[str, tuple[str, ...], tuple[str, ...]] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The counts and reasons as plain values, ready for JSON."""
        keys = ("event_column", "event_values", "nonevent_values")
        coding = (self.coding[0], *map(list, self.coding[1:])) if self.coding else ()
        return {
            "rows_read": self.read,
            "rows_used": self.used,
            "rows_filtered": sum(rows for _, rows in self.filtered),
            "rows_dropped": sum(rows for _, rows in self.dropped),
            "filtered": [{"reason": reason, "rows": rows} for reason, rows in self.filtered],
            "dropped": [{"reason": reason, "rows": rows} for reason, rows in self.dropped],
            "skipped": list(self.skipped),
            "rows_added": self.added,
            "analysis_set": list(map(asdict, self.groups)),
            **dict(zip(keys, coding, strict=False)),
        }

    def __str__(self) -> str:
        clauses = [f"{self.read:,} rows read"]
        if self.added:
            clauses.append(f"{self.added:,} added as non-events for subjects without a row")
        for verb, sets in (("filtered out", self.filtered), ("dropped", self.dropped)):
            if sets:
                reasons = "; ".join(f"{why}: {rows:,}" if sets[1:] else why for why, rows in sets)
                clauses.append(f"{sum(rows for _, rows in sets):,} {verb} ({reasons})")
        skipped = f"; skipped {listing(self.skipped, most=4)}" if self.skipped else ""
        return f"{', '.join(clauses)}, {self.used:,} used{skipped}.{self._derived()}"

    def _derived(self) -> str:
        """A sentence with the subjects who have derived rows, by DTYPE and arm."""
        kinds: dict[str, Counter[str | None]] = {}
        for group in self.groups:
            for kind, size in group.derived.items() if group.arm else ():
                kinds.setdefault(kind, Counter())[group.arm] += size
        texts = (
            f"{kind} in {' and '.join(f'{size:,} on {arm}' for arm, size in arms.items())}"
            for kind, arms in kinds.items()
        )
        return f" Subjects with derived rows (DTYPE): {'; '.join(texts)}." if kinds else ""


def groups_table(account: Account) -> pd.DataFrame:
    """The subjects by region and arm, with a column for each DTYPE."""
    groups = [
        group | {f"derived_{kind}": size for kind, size in group["derived"].items()}
        for group in account.get("analysis_set", ())
    ]
    derived = [key for key in (groups[0] if groups else ()) if key.startswith("derived_")]
    counts = ["subjects", "without_row", "dropped", *derived, "analysed"]
    table = pd.DataFrame(groups, columns=["region", "arm", *counts])
    return table.astype(dict.fromkeys(counts, "Int64"))


def coding_facts(account: Account) -> dict[str, str]:
    """The values that counted as events and as non-events, if the outcome has events."""
    if "event_column" not in account:
        return {}
    events, others = (
        listing((value or "blank" for value in account[key]), most=20) or "none"
        for key in ("event_values", "nonevent_values")
    )
    column = account["event_column"]
    return {"Events": f"{column} counts as an event if it is {events}, and not if it is {others}."}


def groups_blocks(account: Account) -> list[Block]:
    """The table of who was analysed. It is printed if someone is missing or has derived rows."""
    table = groups_table(account)
    counts = table.drop(columns=["region", "arm"]).dropna(axis=1, how="all")
    if "analysed" not in counts:
        return []
    columns = {"Region": [*table["region"].fillna("(missing)"), "Total"]}
    if table["arm"].notna().any():
        columns["Arm"] = [*table["arm"].fillna("(missing)"), ""]
    left = len(columns)
    for key, sizes in counts.items():
        heading = _HEADINGS.get(str(key), f"With {str(key).removeprefix('derived_')} rows")
        values = [*sizes, sizes.sum(skipna=False)]
        columns[heading] = [MISSING if pd.isna(x) else numbers([int(x)])[0] for x in values]
    note = "Subjects are those of the subject-level table who belong to the analysis population. "
    note = note * ("subjects" in counts) + "Dropped subjects have a missing value."
    note += " Those without a row were analysed as non-events." * bool(account["rows_added"])
    others = counts.drop(columns=["subjects", "analysed"], errors="ignore")
    plain = not others.fillna(1).any(axis=None)
    return [Table("Who was analysed", columns, note, left, detail=plain)]


class Accounted(Displayed):
    """A result that knows which subjects it analysed, and which values it counted as events."""

    if TYPE_CHECKING:

        @property
        def _account(self) -> Account: ...

    def analysis_set(self) -> pd.DataFrame:
        """Count the subjects of each region and arm, from the data to the analysis.

        Returns
        -------
        pandas.DataFrame
            ``region``, ``arm``, ``subjects`` (in the subject-level table), ``without_row``,
            ``dropped`` (for a missing value), a column such as ``derived_LOCF`` for each DTYPE, and
            ``analysed``. A count that the data do not give is missing. The table is empty for a
            fit that was saved in format 1.

        Examples
        --------
        >>> import bayes_mrct as mrct
        >>> trial = mrct.Trial(mrct.datasets.load("believe_simulated"), "sex", "arm", "Placebo")
        >>> fit = mrct.fit(trial, mrct.Binary("response", better="higher"))
        >>> fit.analysis_set().groupby("arm")["analysed"].sum().to_dict()
        {'Active': 224, 'Placebo': 112}
        """
        return groups_table(self._account)

    def _closing_blocks(self) -> list[Block]:
        return [Facts(coding_facts(self._account)), *groups_blocks(self._account)]
