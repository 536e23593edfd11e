"""Reading a covariance matrix from a table of estimates."""

from collections.abc import Sequence

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, cells
from bayes_mrct.errors import InputError, listing
from bayes_mrct.estimators.joint_normal import JointNormal

#: Two correlations that should be one may differ by this much, as printed figures do.
_ROUNDING = 1e-3
_LEAST_EIGENVALUE = 1e-8


def read_covariance(rows: Rows, columns: Sequence[str], region: str) -> Array:
    """The matrix for the rows in use. It has a column for each of them, or for each row read."""
    names = [rows.resolve(column) for column in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"`covariance` names {twice[0]!r} twice. Name it once.")
    codes, levels = rows.column(region, keep_na=True).labels()
    labels = [levels[code] for code in codes]
    by_label = {cells.fold(name): name for name in names}
    if all(cells.fold(label) in by_label for label in labels):
        names = [by_label[cells.fold(label)] for label in labels]
    elif len(names) == rows.counts.read:
        names = [names[row] for row in rows.parts[0][1]]
    elif len(names) != len(rows):
        raise InputError(
            f"`covariance` names {len(names)} columns, but {rows.source} has {len(rows)} rows of "
            f"estimates ({listing(labels)}). Name one column for each row, in the rows' order."
        )
    matrix = np.column_stack([rows.numeric(name) for name in names])
    variances = np.diag(matrix)
    for row in np.flatnonzero(variances <= 0)[:1]:
        problem = (
            f"the covariance matrix is not positive, since {labels[row]} has no variance above 0"
        )
        remedy = "Correct it, or check that the columns of `covariance` are in the rows' order."
        rows.refuse(np.arange(len(rows)) == row, names[row], problem, remedy)
    correlation = matrix / np.sqrt(np.outer(variances, variances))
    if (lopsided := np.abs(correlation - correlation.T) > _ROUNDING).any():
        one, other = np.argwhere(lopsided)[0]
        rows.refuse(
            lopsided.any(axis=1),
            None,
            f"the covariance matrix is not symmetric: {labels[one]} with {labels[other]} is "
            f"{matrix[one, other]:g}, but {labels[other]} with {labels[one]} is "
            f"{matrix[other, one]:g}",
            "Fill in both triangles, and name the columns of `covariance` in the rows' order.",
        )
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if values[0] < _LEAST_EIGENVALUE:
        involved = np.abs(vectors[:, 0]) > 0.3 * np.abs(vectors[:, 0]).max()
        rows.refuse(
            involved,
            None,
            "the covariance matrix is not positive definite, because of the correlations among "
            f"{listing(np.array(labels)[involved])}",
            "Give it with more digits, and leave out any row that is a combination of others.",
        )
    return (matrix + matrix.T) / 2


def pool_rows(estimate: Array, covariance: Array, region: Array) -> JointNormal:
    """Each region's estimate from its rows, by generalised least squares."""
    if len(region) == region.max() + 1:
        order = np.argsort(region)
        return JointNormal(estimate[order], covariance[np.ix_(order, order)])
    members = np.eye(region.max() + 1)[region]
    weights = np.linalg.solve(covariance, members)
    pooled = np.linalg.inv(members.T @ weights)
    return JointNormal(pooled @ (estimate @ weights), (pooled + pooled.T) / 2)
