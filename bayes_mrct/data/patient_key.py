"""The one rule by which a patient is known: the id, and the region if each numbers its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, identifiers
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.grouping import codes_of, combined, varies_within
from bayes_mrct.data.shared_ids import SharedIds
from bayes_mrct.errors import InputError


@dataclass(frozen=True, eq=False)
class PatientKey:
    """The columns that identify a patient.

    Attributes
    ----------
    region_column
        It holds the labels before pooling.
    evidence
        The trial's tables, any one of which may show that the ids start again in each region.
    subjects
        The subject-level table, if there is one. Its ids must then start again too.
    """

    id_column: str
    region_column: str
    arm_column: str | None
    evidence: Sequence[Columns]
    subjects: Columns | None

    @cached_property
    def restarts(self) -> bool:
        """Whether each region numbers its own patients."""
        if any(table.parts[0][0].ids_restart for table in self.evidence):
            return True
        if self.subjects is not None and self._is_unique(self.subjects):
            return False
        tables = [self.subjects] if self.subjects is not None else []
        return any(self._is_numbered_anew(table) for table in (*tables, *self.evidence))

    def codes(self, rows: Columns) -> Array:
        """A number for each row's patient, or -1 where the id is missing."""
        ids = self._ids(rows)
        if _are_distinct(ids) or self.region_column not in rows or not self.restarts:
            return ids
        patient = np.full(len(ids), -1)
        patient[ids >= 0] = combined([ids[ids >= 0], self._regions(rows)[0][ids >= 0]])
        return patient

    def match(self, rows: Columns, patients: Columns) -> Array:
        """For each of some rows, the first row of ``patients`` that is of the same one, or -1."""
        ids = patients.raw(self.id_column)
        by_id = rows.match(self.id_column, ids)
        if not self.restarts:
            return by_id
        for lacking, other in ((rows, patients), (patients, rows)):
            if self.region_column not in lacking:
                self._refuse_shared_ids(other, lacking)
                return by_id
        ours = pd.MultiIndex.from_arrays([by_id, self._region_names(rows)])
        theirs = pd.MultiIndex.from_arrays(
            [patients.match(self.id_column, ids), self._region_names(patients)]
        )
        first = np.flatnonzero(~theirs.duplicated())
        places = np.r_[first, -1][theirs[first].get_indexer(ours)]
        return np.where(by_id < 0, -1, places)

    def refuse_copies(self, rows: Columns, used: Sequence[str]) -> None:
        """Refuse ids that seem to start again, but whose rows agree in all of the columns used.

        Those are the same patients, listed in two regions.
        """
        if not self.restarts or (shared := self._shared(rows)) is None:
            return
        if shared.agree_in(self._telling(shared.rows, used)):
            rows.refuse(
                self._in_two_regions(rows),
                self.id_column,
                "patients who are in two regions",
                "Correct these rows. If they are different patients, give each an id of their own.",
            )

    def _is_numbered_anew(self, table: Columns) -> bool:
        """Whether many ids are in several regions, and nothing shows them to be the same people."""
        if (shared := self._shared(table)) is None or not shared.are_many:
            return False
        names = self._telling(shared.rows, table.names)
        return not shared.agree_in(names) and not any(map(shared.correlate_in, names))

    def _shared(self, table: Columns) -> SharedIds | None:
        """The rows that have an id and a region; None if no id is in two regions."""
        if self.id_column not in table or self.region_column not in table:
            return None
        ids = self._ids(table)
        if _are_distinct(ids):
            return None
        region = self._regions(table)[0]
        known = (ids >= 0) & (region >= 0)
        if not known.any() or not varies_within(ids[known], region[known]):
            return None
        return SharedIds(table.take(known), self.id_column, ids[known], region[known])

    def _telling(self, table: Columns, names: Sequence[str]) -> list[str]:
        """The columns without the id and the arm, since regions may share an allocation list."""
        names = [name for name in names if table.resolve(name) != table.resolve(self.id_column)]
        if self.arm_column is None or self.arm_column not in table:
            return names
        arm = codes_of(table, self.arm_column)
        return [name for name in names if varies_within(arm, codes_of(table, name))]

    def _in_two_regions(self, rows: Columns) -> Array:
        ids = self._ids(rows)
        first = np.unique(self.codes(rows), return_index=True)[1]
        return (ids >= 0) & (np.bincount(ids[first] + 1)[ids + 1] > 1)

    def _is_unique(self, rows: Columns) -> bool:
        return self.id_column in rows and _are_distinct(self._ids(rows))

    def _refuse_shared_ids(self, with_regions: Columns, lacking: Columns) -> None:
        if self.region_column not in with_regions:
            return
        if varies_within(self._ids(with_regions), self._regions(with_regions)[0]):
            raise InputError(
                f"The ids in {self.id_column!r} start again in each {self.region_column!r} of "
                f"{with_regions.source}, so an id alone does not identify a patient. Add the "
                f"column {self.region_column!r} to {lacking.source}, or give every patient an id "
                "of their own."
            )

    def _ids(self, rows: Columns) -> Array:
        return identifiers.subject_codes(rows.identifier(self.id_column).cells)

    def _regions(self, rows: Columns) -> tuple[Array, tuple[str, ...]]:
        return rows.column(self.region_column, keep_na=True).quietly().labels()

    def _region_names(self, rows: Columns) -> Array:
        codes, labels = self._regions(rows)
        return np.array([*map(cells.fold, labels), ""])[codes]


def _are_distinct(ids: Array) -> bool:
    return bool(ids.max(initial=-1) + 1 == np.count_nonzero(ids >= 0))
