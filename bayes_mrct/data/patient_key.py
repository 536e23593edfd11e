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
from bayes_mrct.errors import InputError

#: Rows with one id are copies if they differ this many times less often than chance would have it.
_RARER_THAN_CHANCE = 10


@dataclass(frozen=True, eq=False)
class PatientKey:
    """The columns that identify a patient.

    Attributes
    ----------
    region_column
        It holds the labels before pooling.
    evidence
        The trial's tables, any one of which may show that the ids start again in each region.
    """

    id_column: str
    region_column: str
    evidence: Sequence[Columns]

    @cached_property
    def restarts(self) -> bool:
        """Whether each region numbers its own patients."""
        if any(table.parts[0][0].ids_restart for table in self.evidence):
            return True
        return any(self._is_numbered_anew(table) for table in self.evidence)

    def codes(self, rows: Columns) -> Array:
        """A number for each row's patient, or -1 where the id is missing."""
        ids = self._ids(rows)
        is_unique = ids.max(initial=-1) + 1 == np.count_nonzero(ids >= 0)
        if is_unique or self.region_column not in rows or not self.restarts:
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
        ids = self._ids(rows)
        known = np.flatnonzero(ids >= 0)
        if ids.max(initial=-1) + 1 == len(known) or not self.restarts:
            return
        _, first, patient = np.unique(
            self.codes(rows)[known], return_index=True, return_inverse=True
        )
        id_of_patient = ids[known][first]
        order = np.argsort(id_of_patient, kind="stable")
        shares_id = np.diff(id_of_patient[order]) == 0
        if not shares_id.any():
            return
        for name in used:
            values = _digests(patient, codes_of(rows, name)[known])
            differing = (np.diff(values[order]) != 0)[shares_id].mean()
            by_chance = 1 - ((np.unique(values, return_counts=True)[1] / len(values)) ** 2).sum()
            if _RARER_THAN_CHANCE * differing > by_chance:
                return
        rows.refuse(
            np.isin(ids, id_of_patient[order][1:][shares_id]),
            self.id_column,
            "patients who are in two regions",
            "Correct these rows. If they are different patients, give each an id of their own.",
        )

    def _is_numbered_anew(self, table: Columns) -> bool:
        if self.id_column not in table or self.region_column not in table:
            return False
        ids = self._ids(table)
        region = self._regions(table)[0]
        known = (ids >= 0) & (region >= 0)
        if not known.any():
            return False
        first = np.unique(combined([ids[known], region[known]]), return_index=True)[1]
        ids = ids[known][first]
        n_sharing = np.count_nonzero(np.bincount(ids)[ids] > 1)
        # Each region but the largest then repeats the ids of that one.
        return bool(n_sharing >= max(len(ids) - np.bincount(region[known][first]).max(), 1))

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


def _digests(patient: Array, codes: Array) -> Array:
    """A number for each patient, which two share if their rows hold the same values."""
    arbitrary = np.random.default_rng(0).integers(2**30, size=codes.max() + 2)
    return np.bincount(patient, arbitrary[codes])
