"""Least squares with an intercept for each of many groups, and the test of collinearity.

Both work within the groups (Frisch, Waugh and Lovell), so that more regions cost nothing more.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array

#: A column is redundant if the groups and the other columns leave less than this of its variance.
_UNEXPLAINED = 1e-10


@dataclass(frozen=True)
class CellRegression:
    """The linear model with an intercept for each cell, and slopes that all cells share.

    Its coefficients are the cells' intercepts and then the slopes. An empty cell's are zero.

    Attributes
    ----------
    cell
        Each row's cell, as a code below ``n_cells``.
    covariates
        ``(row, p)``, of full rank within the cells.
    weights
        For weighted least squares; None gives all rows the same weight.
    """

    n_cells: int
    cell: Array
    covariates: Array
    weights: Array | None = None

    @cached_property
    def sizes(self) -> Array:
        """Each cell's total weight."""
        return np.bincount(self.cell, self.weights, self.n_cells).astype(float)

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return len(self.cell) - int(np.count_nonzero(self.sizes)) - self.covariates.shape[1]

    @cached_property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self._share_of_cell + np.einsum("ij,ij->j", self._influence, self._within)

    def means(self, values: Array) -> Array:
        """Each cell's mean."""
        weighted = values if self.weights is None else self.weights * values
        return np.bincount(self.cell, weighted, self.n_cells) / np.maximum(self.sizes, 1e-300)

    def solve(self, values: Array) -> Array:
        """The coefficients of a regression of ``values``."""
        means = self.means(values)
        slopes = self._influence @ (values - means[self.cell])
        return np.concatenate([means - slopes @ self._centres, slopes])

    def predict(self, coefficients: Array) -> Array:
        """The fitted values."""
        return coefficients[self.cell] + self.covariates @ coefficients[self.n_cells :]

    def residuals(self, values: Array) -> Array:
        """What the regression leaves of ``values``."""
        centred = values - self.means(values)[self.cell]
        if not self.covariates.shape[1]:
            return centred
        return centred - (self._influence @ centred) @ self._within

    def mean_variances(self, variances: Array) -> Array:
        """The variance of each cell's mean, given each row's variance."""
        return np.bincount(self.cell, self._share_of_cell**2 * variances, self.n_cells)

    def covariance(self, variances: Array) -> Array:
        """The sandwich covariance of the coefficients, given each row's variance."""
        weighted = self._influence * variances
        cross = self._means_of(weighted)
        of_means = np.diag(self.mean_variances(variances))
        covariance = np.block([[of_means, cross.T], [cross, weighted @ self._influence.T]])
        # An intercept is its cell's mean, less the slopes times the cell's mean covariates.
        to_intercepts = np.eye(len(covariance))
        to_intercepts[: self.n_cells, self.n_cells :] = -self._centres.T
        return to_intercepts @ covariance @ to_intercepts.T

    @cached_property
    def _share_of_cell(self) -> Array:
        return (1.0 if self.weights is None else self.weights) / self.sizes[self.cell]

    @cached_property
    def _centres(self) -> Array:
        """The covariates' means, as ``(p, cell)``."""
        return self._means_of(self.covariates.T)

    @cached_property
    def _within(self) -> Array:
        """The covariates about their cells' means, as ``(p, row)``."""
        return self.covariates.T - self._centres.take(self.cell, axis=1)

    @cached_property
    def _influence(self) -> Array:
        """``(X' W X)⁻¹ X' W``, which takes the values to the slopes, as ``(p, row)``."""
        weighted = self._within if self.weights is None else self._within * self.weights
        return np.linalg.inv(weighted @ self._within.T) @ weighted

    def _means_of(self, columns: Array) -> Array:
        return np.array([self.means(column) for column in columns]).reshape(-1, self.n_cells)


@dataclass(frozen=True)
class ProductRegression:
    """The same regression from sums of products, for any number of trials along leading axes.

    Attributes
    ----------
    inverse
        ``(X' X)⁻¹``, which is the slopes' covariance for a residual variance of one.
    squares
        The residual sum of squares.
    """

    slopes: Array
    inverse: Array
    squares: Array

    @classmethod
    def of(cls, products: Array, n_columns: int) -> "ProductRegression":
        """Regress the last column of a matrix of products on its first ``n_columns``."""
        inverse = np.linalg.inv(products[..., :n_columns, :n_columns])
        with_outcome = products[..., :n_columns, -1]
        slopes = (inverse @ with_outcome[..., None])[..., 0]
        return cls(slopes, inverse, products[..., -1, -1] - (slopes * with_outcome).sum(axis=-1))


def products_within_cells(cells: Array) -> tuple[Array, Array]:
    """The columns' means in each cell, and their products about those means, over all the cells.

    ``cells`` is ``(..., region, arm, m, m)``, and its last column but one is a column of ones.
    """
    sums = cells[..., -2, :]
    means = sums / np.maximum(sums[..., -2:-1], 1e-300)
    return means, (cells - sums[..., :, None] * means[..., None, :]).sum(axis=(-4, -3))


def correlations_within(centred: Array, groups: Array) -> Array:
    """The correlation matrix of centred columns, less the part that the groups' means explain."""
    sizes = np.maximum(np.bincount(groups), 1)
    sums = np.array([np.bincount(groups, column) for column in centred.T]).reshape(-1, len(sizes))
    products = centred.T @ centred
    norms = np.sqrt(np.maximum(np.diag(products), 1e-300))
    return (products - (sums / sizes) @ sums.T) / norms / norms[:, None]


def independent_among(correlations: Array, priority: Array | None = None) -> Array:
    """The columns that the others do not determine, by sweeping out each in turn.

    They are taken in their order or, given a ``priority``, by that times what is left of each.
    """
    left = correlations.copy()
    waiting = list(range(len(left)))
    kept = []
    while waiting:
        place = 0 if priority is None else int((priority * np.diag(left))[waiting].argmax())
        column = waiting.pop(place)
        if left[column, column] > _UNEXPLAINED:
            kept.append(column)
            left -= np.outer(left[column], left[column] / left[column, column])
    return np.array(sorted(kept), dtype=np.intp)


def independent_columns(columns: Array, groups: Array) -> Array:
    """The columns that vary within the groups, apart from the columns before them."""
    return independent_among(correlations_within(columns - columns.mean(axis=0), groups))


def most_varying_columns(columns: Array, groups: Array) -> Array:
    """As :func:`independent_columns`, but those that vary most for their size are kept first."""
    centred = columns - columns.mean(axis=0)
    priority = (centred**2).sum(axis=0) / np.maximum((columns**2).sum(axis=0), 1e-300)
    return independent_among(correlations_within(centred, groups), priority)
