"""Whether rows that share an id across regions are of the same people, or of different ones."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.grouping import codes_of, combined, varies_within

#: Rows with one id are copies if they differ this many times less often than chance would have it.
_RARER_THAN_CHANCE = 10
#: A column in which two patients differ less often than this cannot tell them apart.
_INFORMATIVE = 0.02
#: A measurement has at least so many values, and two regions are compared on so many shared ids.
_LEAST_VALUES = 10
#: A correlation is beyond chance if Fisher's z is above this.
_BEYOND_CHANCE = 5.5
#: A column that the order of the ids explains better than this, such as a date, says nothing.
_BY_ORDER = 0.5


@dataclass(frozen=True)
class SharedIds:
    """Rows in which some id is in two regions. An id within one region is called a record."""

    rows: Columns
    id_column: str
    ids: Array
    region: Array

    @property
    def are_many(self) -> bool:
        """Whether as many records share an id as there are outside the largest region."""
        ids = self.ids[self._first]
        n_sharing = np.count_nonzero(np.bincount(ids)[ids] > 1)
        return bool(n_sharing >= max(len(ids) - np.bincount(self.region[self._first]).max(), 1))

    def agree_in(self, names: Iterable[str]) -> bool:
        """Whether records with one id agree in all of those columns that could tell them apart."""
        order = np.argsort(self.ids[self._first], kind="stable")
        shares_id = np.diff(self.ids[self._first][order]) == 0
        is_informed = False
        for name in names:
            codes = codes_of(self.rows, name)
            values = self._digests(codes)
            by_chance = 1 - ((np.unique(values, return_counts=True)[1] / len(values)) ** 2).sum()
            if by_chance < _INFORMATIVE or not varies_within(self.region, codes):
                continue
            if _RARER_THAN_CHANCE * (np.diff(values[order]) != 0)[shares_id].mean() > by_chance:
                return False
            is_informed = True
        return is_informed

    def correlate_in(self, name: str) -> bool:
        """Whether a measurement, such as age, is alike under the same id in some two regions."""
        codes, distinct = cells.distinct(self.rows.column(name).quietly().cells)
        if len(distinct) < _LEAST_VALUES or not _is_number(distinct[0]):
            return False
        values = np.r_[pd.to_numeric(distinct, errors="coerce"), np.nan][codes]
        frame = pd.DataFrame({"id": self._id_order, "region": self.region, "value": values})
        ranks = frame.groupby(["id", "region"])["value"].mean().unstack().rank()
        ranks = ranks[ranks.count(axis=1) > 1].apply(_less_trend)
        known = ranks.notna().to_numpy(float)
        with np.errstate(invalid="ignore"):
            z = np.arctanh(0.9999 * ranks.corr(min_periods=_LEAST_VALUES).to_numpy())
            z *= np.sqrt(known.T @ known - 4)
        return bool((np.triu(np.nan_to_num(z), 1) > _BEYOND_CHANCE).any())

    @cached_property
    def _id_order(self) -> Array:
        """Each row's id as its rank, with 9 before 10."""
        _, first, place = np.unique(self.ids, return_index=True, return_inverse=True)
        labels = np.array([cells.label(x) for x in self.rows.raw(self.id_column)[first]])
        return np.argsort(np.lexsort([labels, np.char.str_len(labels)]))[place]

    @cached_property
    def _record(self) -> Array:
        return combined([self.ids, self.region])

    @cached_property
    def _first(self) -> Array:
        return np.unique(self._record, return_index=True)[1]

    def _digests(self, codes: Array) -> Array:
        """A number for each record, which two share if their rows hold the same values."""
        arbitrary = np.random.default_rng(0).integers(2**30, size=codes.max() + 2)
        return np.bincount(self._record, arbitrary[codes])


def _is_number(value: object) -> bool:
    return not pd.isna(pd.to_numeric(str(value), errors="coerce"))


def _less_trend(ranks: pd.Series) -> pd.Series:
    """Ranks less their trend in the order of the ids; nothing, if that order explains them."""
    order = pd.Series(np.arange(len(ranks)), ranks.index).where(ranks.notna()).rank()
    if ranks.nunique() < 3 or (correlation := ranks.corr(order)) ** 2 > _BY_ORDER:
        return ranks * np.nan
    return ranks - correlation * ranks.std() / order.std() * order
