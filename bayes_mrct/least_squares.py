"""The linear model with a mean for each region and arm, and slopes that all of them share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array


@dataclass(frozen=True)
class CellModel:
    """Least squares by centring within cells, so that more regions cost nothing more.

    Coefficients are the cells' intercepts and then the slopes.

    Attributes
    ----------
    cell
        Each patient's cell, numbered from 0 with none empty.
    covariates
        ``(patient, p)``, of full rank within cells.
    weights
        For weighted least squares. The leverage and the covariance need them to be ones.
    """

    cell: Array
    covariates: Array
    weights: Array

    @cached_property
    def sizes(self) -> Array:
        """Each cell's total weight."""
        return np.bincount(self.cell, self.weights)

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return len(self.cell) - len(self.sizes) - self.covariates.shape[1]

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return 1 / self.sizes[self.cell] + np.einsum("ij,ji->j", self._solver, self._within)

    def means(self, values: Array) -> Array:
        """Each cell's mean."""
        return np.bincount(self.cell, self.weights * values) / self.sizes

    def solve(self, values: Array) -> Array:
        """The coefficients of a regression of ``values``."""
        slopes = self._solver @ values
        return np.concatenate([self.means(values) - self._centres @ slopes, slopes])

    def predict(self, coefficients: Array) -> Array:
        """The fitted values."""
        return coefficients[self.cell] + self.covariates @ coefficients[len(self.sizes) :]

    def covariance(self, variances: Array) -> Array:
        """The covariance of the cells' intercepts, given each patient's variance."""
        weighted = self._solver * variances
        shared = self._centres @ (weighted @ self._solver.T) @ self._centres.T
        cross = self._by_cell(weighted) @ self._centres.T
        return np.diag(self.means(variances) / self.sizes) + shared - cross - cross.T

    @cached_property
    def _centres(self) -> Array:
        return self._by_cell(self.covariates.T)

    @cached_property
    def _within(self) -> Array:
        return self.covariates - self._centres.take(self.cell, axis=0)

    @cached_property
    def _solver(self) -> Array:
        """What takes values to slopes, as ``(p, patient)``."""
        weighted = self._within.T * self.weights
        return np.linalg.inv(weighted @ self._within) @ weighted

    def _by_cell(self, rows: Array) -> Array:
        return np.array([self.means(row) for row in rows]).reshape(-1, len(self.sizes)).T


def cell_medians(cell: Array, values: Array) -> Array:
    """The median of each cell, of which none is empty."""
    by_value = np.argsort(values)
    ordered = values[by_value[np.argsort(cell[by_value].astype(np.uint16), kind="stable")]]
    sizes = np.bincount(cell)
    starts = np.cumsum(sizes) - sizes
    return (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
