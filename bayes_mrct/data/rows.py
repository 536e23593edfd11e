"""The rows that one analysis uses."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data.accounting import RowCounts
from bayes_mrct.data.column import Column
from bayes_mrct.data.columns import Columns, Part
from bayes_mrct.data.events import values_at
from bayes_mrct.data.patient_key import PatientKey
from bayes_mrct.errors import MrctWarning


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
    id_column, patient_key
        The column that identifies subjects, and the rule by which it does; or None.
    counts
        The account of the rows read, filtered, dropped and used.
    region_column, unpooled
        The column of regions, and a code for each row's label in it before pooling.
    extension
        Whether each row is of an extension cohort.
    totals
        The rows for the whole trial, such as "Overall", which were set aside; or None.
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
        patient_key: PatientKey | None,
        counts: RowCounts,
        region_column: str,
        unpooled: Array,
        extension: Array,
        totals: Columns | None,
    ) -> None:
        super().__init__(parts, warnings, optional)
        self.regions = regions
        self.region = region
        self.treated = treated
        self.index = index
        self.patient_key = patient_key
        self.id_column = None if patient_key is None else self.resolve(patient_key.id_column)
        self.counts = counts
        self.region_column = region_column
        self.unpooled = unpooled
        self.extension = extension
        self.totals = totals

    @property
    def notes(self) -> list[MrctWarning]:
        """Another name for ``warnings``, which a user's builder may read."""
        return self.warnings

    @cached_property
    def ids(self) -> Array | None:
        """Each row's subject, or None if no column identifies subjects."""
        return None if self.id_column is None else self.raw(self.id_column)

    @cached_property
    def _patient_codes(self) -> Array | None:
        """A number for each row's patient, or None if no column identifies subjects."""
        return None if self.patient_key is None else self.patient_key.codes(self)

    @property
    def _table_cell(self) -> Array:
        """A code for each country, cohort and arm. A table of totals has one row for each."""
        assert self.treated is not None
        return 4 * self.unpooled + 2 * self.extension + self.treated

    def count_patients(self, patients: Array | None) -> None:
        """Say in `counts` that each row stands for so many patients, or for an unknown number."""
        arms = np.zeros(len(self), int) if self.treated is None else self.treated
        sizes = np.bincount(2 * self.region + arms, patients).astype(int)
        # The groups that have rows are listed in the order of their regions and arms.
        analysed = iter(sizes[np.bincount(2 * self.region + arms) > 0].tolist())
        groups = (
            replace(
                group,
                analysed=None if patients is None else group.analysed and next(analysed),
                dropped=None if group.dropped else 0,
            )
            for group in self.counts.groups
        )
        self.counts = replace(self.counts, groups=tuple(groups))

    def _record_events(self, column: Column, is_event: Array) -> Array:
        stated = ~(self.added & column.missing)
        coding = column.name, values_at(column, is_event), values_at(column, ~is_event & stated)
        self.counts = replace(self.counts, coding=coding)
        return is_event

    def _groupings(self) -> dict[str, Array]:
        if self.treated is None:
            return {"the region": self.region}
        return {
            "the region": self.region,
            "the arm": self.treated,
            "the region and arm together": 2 * self.region + self.treated,
        }
