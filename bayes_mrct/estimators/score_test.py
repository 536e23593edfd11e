"""A score test of whether some columns predict an outcome, within groups of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.kaplan_meier import cumulative_hazard
from bayes_mrct.least_squares import CellRegression, most_varying_columns
from bayes_mrct.likelihoods.design import runs

#: A column that the groups and the covariates leave less than this of is determined by them.
_DETERMINED = 1e-8


@dataclass(frozen=True)
class Outcomes:
    """Each row's outcome, which is NaN if it is unknown.

    Attributes
    ----------
    size
        The patients or the time over which each value is a total.
    variance
        That of a value of size 1, given its mean. If it is None, the residuals give it.
    """

    values: Array
    size: Array | float = 1.0
    variance: Callable[[Array], Array] | None = None

    @classmethod
    def of_events(cls, time: Array, event: Array, group: Array) -> Self:
        """Events over each group's cumulative hazard, which makes the test a log-rank test."""
        hazard = np.zeros(len(time))
        order = np.argsort(group, kind="stable")
        for _, run in runs(group[order]):
            rows = order[run]
            hazard[rows] = cumulative_hazard(time[rows], event[rows])
        return cls(event.astype(float), hazard, poisson_variance)


def poisson_variance(mean: Array) -> Array:
    """That of a count."""
    return mean


def binomial_variance(mean: Array) -> Array:
    """That of a yes or no."""
    return mean * (1 - mean)


@dataclass(frozen=True)
class Score:
    """A test's p-value, and the size of the difference in SDs of the outcome for each unit."""

    p: float
    slope: float


@dataclass(frozen=True)
class ScoreTest:
    """The null model: a mean for each group, and common slopes in any covariates."""

    outcomes: Outcomes
    group: Array
    covariates: Array | None = None

    def of(self, columns: Array) -> Score:
        """Test some columns, ``(row, column)``, together."""
        return self.among(columns, [np.ones(len(columns), bool)])[0]

    def among(
        self, columns: Array, parts: Sequence[Array], least_events: float = 0.0
    ) -> list[Score]:
        """The same within each of some sets of whole groups, whose rows are marked."""
        if not parts or not self._kept.any():
            return [Score(1.0, 0.0) for _ in parts]
        columns = columns[self._kept].astype(float)
        left = np.column_stack([self._regression.residuals(column) for column in columns.T])
        least = _DETERMINED * self._variances @ (columns**2).sum(axis=1)
        # A level that expects hardly any events joins the reference level.
        is_level = ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)
        floor = least_events * is_level * np.ptp(columns, axis=0) ** 2
        return [self._score(left, rows[self._kept], least, floor) for rows in parts]

    def _score(self, left: Array, rows: Array, least: float, floor: Array) -> Score:
        left = left[rows]
        left = left[:, self._variances[rows] @ left**2 >= floor]
        score = left.T @ self._residuals[rows]
        values, vectors = np.linalg.eigh(left.T @ (left * self._variances[rows, None]))
        is_free = values > least
        if not is_free.any():
            return Score(1.0, 0.0)
        statistic = ((score @ vectors[:, is_free]) ** 2 / values[is_free]).sum()
        slope = np.sign(score.sum()) * np.sqrt(statistic / (self._sizes[rows] @ left**2).sum())
        return Score(float(special.chdtrc(is_free.sum(), statistic)), float(slope))

    @cached_property
    def _sizes(self) -> Array:
        return np.broadcast_to(self.outcomes.size, self._kept.shape)[self._kept].astype(float)

    @cached_property
    def _kept(self) -> Array:
        return ~np.isnan(self.outcomes.values) & (self.outcomes.size > 0)

    @cached_property
    def _regression(self) -> CellRegression:
        kept = self._kept
        group = self.group[kept]
        covariates = np.zeros((len(group), 0))
        if self.covariates is not None and self.covariates.shape[1]:
            covariates = self.covariates[kept]
            covariates = covariates[:, most_varying_columns(covariates, group)]
        return CellRegression(self.group.max() + 1, group, covariates, self._sizes)

    @cached_property
    def _rates(self) -> Array:
        return self.outcomes.values[self._kept] / self._sizes

    @cached_property
    def _residuals(self) -> Array:
        return self._sizes * self._regression.residuals(self._rates)

    @cached_property
    def _variances(self) -> Array:
        regression = self._regression
        if self.outcomes.variance is None:
            by_group = regression.means(self._residuals**2 / self._sizes)
            rows = np.bincount(regression.cell, minlength=regression.n_cells)
            by_group *= rows / np.maximum(rows - 1, 1)
        else:
            by_group = self.outcomes.variance(regression.means(self._rates))
        return self._sizes * by_group[regression.cell]
