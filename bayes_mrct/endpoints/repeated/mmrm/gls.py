"""Generalised least squares at one covariance matrix, with the derivatives of the REML deviance.

Regressing the covariates on the cells makes the coefficients' covariance block diagonal, with a
block for each cell and one for the covariates. All that follows is in the *whitened* coordinates in
which each block is the identity. So the cost grows only linearly with the number of regions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.series import Condensed
from bayes_mrct.numerics import LOG_2PI

#: A combination of covariates is aliased if the cells leave less than this share of its variance.
_ALIASED = 1e-10


@dataclass(frozen=True)
class Products:
    """``X' W D W X`` for each derivative D of the covariance matrix, in blocks.

    The blocks are ``(cell, D, visit, visit)``, ``(cell, D, visit, column)`` and
    ``(D, column, column)``. The columns are the covariates' terms, and then the residuals.
    """

    cells: Array
    cross: Array
    terms: Array


@dataclass(frozen=True)
class Gls:
    """The fit at one covariance matrix.

    Attributes
    ----------
    precision
        Each pattern's inverse covariance matrix, with zeros at the visits that it lacks.
    projection
        ``(cell, visit, term + 1)``: the regression of the terms and the outcome on the cells.
    cell_root, term_root
        Square roots of the blocks of the coefficients' covariance.
    weighted
        ``(row, visit, column)``: the precision times the whitened terms, and times the residuals.
    deviance
        Minus twice the restricted log likelihood.
    """

    data: Condensed
    precision: Array
    projection: Array
    cell_root: Array
    term_root: Array
    coefficients: Array
    weighted: Array
    deviance: float

    @classmethod
    def of(cls, data: Condensed, covariance: Array, basis: Array) -> "Gls":
        """Fit the combinations of terms that are the columns of ``basis``."""
        root, log_det = inverse_root(covariance, data.patterns)
        precision = root @ root.mT
        cell_root, cell_log_det, projection, left = _less_cells(data, precision)
        weighted = precision[data.pattern] @ left
        terms = left[..., :-1].reshape(left.shape[0] * left.shape[1], -1)
        products = terms.T @ weighted.reshape(len(terms), -1)
        information = basis.T @ products[:, :-1] @ basis
        term_root, term_log_det = inverse_root(information, np.ones(len(information), bool))
        term_root = basis @ term_root
        coefficients = term_root @ (term_root.T @ products[:, -1])
        residual = np.r_[-coefficients, 1.0]
        weighted = weighted @ np.column_stack([np.pad(term_root, ((0, 1), (0, 0))), residual])

        sizes = data.counts.sum(axis=0)
        spare = (sizes @ data.patterns).sum() - data.present.sum() - basis.shape[1]
        deviance = sizes @ log_det + cell_log_det.sum() + term_log_det + spare * LOG_2PI
        deviance += 2 * np.log(data.scale) @ (data.counts @ data.patterns).sum(axis=1)
        deviance += ((left @ residual) * weighted[..., -1]).sum()
        roots = cell_root, term_root
        return cls(data, precision, projection, *roots, coefficients, weighted, float(deviance))

    @property
    def means(self) -> Array:
        """Each cell's mean at each visit, where the covariates are zero."""
        return self.projection @ np.r_[-self.coefficients, 1.0]

    @cached_property
    def weighted_cells(self) -> list[Array]:
        """For each cell's rows of means, the precision times the cell's whitened columns."""
        data = self.data
        return [
            data.weight[rows, None, None] * self.precision[data.pattern[rows]] @ root
            for rows, root in zip(data.means, self.cell_root, strict=True)
        ]

    def products(self, derivatives: Array) -> Products:
        """The design's products through each of some symmetric matrices."""

        def through(left: Array, right: Array) -> Array:
            return np.tensordot(derivatives, np.tensordot(left, right, (0, 0)), ((1, 2), (0, 2)))

        pairs = zip(self.weighted_cells, self.data.means, strict=True)
        return Products(
            np.array([through(cell, cell) for cell in self.weighted_cells]),
            np.array([through(cell, self.weighted[rows]) for cell, rows in pairs]),
            through(self.weighted, self.weighted),
        )

    def derivatives(self, derivatives: Array) -> tuple[Array, Array, Array]:
        """The deviance's derivatives, given those of the covariance matrix in its parameters.

        They are the gradient in the matrix's entries; the Hessian in the parameters, if the matrix
        is linear in them; and the average information of Gilmour, Thompson and Cullis (1995), which
        is close to that Hessian and is never indefinite.
        """
        data = self.data
        precision = self.precision
        terms = self.weighted[..., :-1]
        residuals = self.weighted[..., -1:]
        squares = data.by_pattern(residuals @ residuals.mT)
        of_cells = np.tensordot(data.scaled_counts.T, self.cell_root @ self.cell_root.mT, 1)
        fitted = precision @ of_cells @ precision + data.by_pattern(terms @ terms.mT)
        expected = data.counts.sum(axis=0)[:, None, None] * precision

        def traces(matrices: Array) -> Array:
            paired = np.tensordot(matrices, precision, (0, 0))
            half = np.tensordot(derivatives, paired, ((1, 2), (1, 2)))
            return np.tensordot(half, derivatives, ((1, 2), (1, 2)))

        products = self.products(derivatives)
        average = (
            traces(squares)
            - _gram(products.cross[..., -1])
            - _gram(products.terms[None, :, :-1, -1])
        )
        twice_expected = traces(expected - 2 * fitted) + _gram(products.cells)
        twice_expected += 2 * _gram(products.cross[..., :-1]) + _gram(
            products.terms[None, :, :-1, :-1]
        )
        return (expected - squares - fitted).sum(axis=0), 2 * average - twice_expected, average


def inverse_root(matrix: Array, kept: Array) -> tuple[Array, Array]:
    """A root of the inverse of the ``kept`` rows and columns, and their log determinant."""
    both = kept[..., :, None] & kept[..., None, :]
    lower = np.linalg.cholesky(np.where(both, matrix, np.eye(kept.shape[-1])))
    log_det = 2 * np.log(np.diagonal(lower, axis1=-2, axis2=-1)).sum(axis=-1)
    return np.linalg.inv(lower).mT * both, log_det


def split_terms(data: Condensed) -> tuple[Array, Array]:
    """Bases of the combinations of terms that the data determine, and of those that they do not.

    A covariate's level that no patient has at some visit gives one of the second kind.
    """
    norms = data.norms
    count = len(data.norms)
    left = _less_cells(data, data.patterns[..., None] * np.eye(data.patterns.shape[1]))[-1]
    left = (left * data.patterns[data.pattern][..., None]).reshape(-1, count + 1)[:, :-1]
    values, vectors = np.linalg.eigh(left.T @ left / np.outer(norms, norms))
    if (values > _ALIASED).all():
        return np.eye(count), np.zeros((count, 0))
    vectors = vectors / norms[:, None]
    return vectors[:, values > _ALIASED], vectors[:, values <= _ALIASED]


def _less_cells(data: Condensed, precision: Array) -> tuple[Array, Array, Array, Array]:
    """Regress the values on the cells: the root, its log determinant, the fit and what is left."""
    root, log_det = inverse_root(np.tensordot(data.scaled_counts, precision, 1), data.present)
    first = slice(data.means[-1].stop)
    weighted = data.weight[first, None, None] * precision[data.pattern[first]] @ data.values[first]
    projection = root @ root.mT @ np.array([weighted[rows].sum(axis=0) for rows in data.means])
    left = data.values - data.weight[:, None, None] * projection[data.cell]
    return root, log_det, projection, left


def _gram(blocks: Array) -> Array:
    """Inner products along the second axis, summed over the first."""
    flat = blocks.reshape(*blocks.shape[:2], -1)
    return sum((one @ one.T for one in flat), np.zeros(()))
