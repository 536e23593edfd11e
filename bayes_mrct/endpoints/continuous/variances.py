"""Residual variances by region and arm, and the test that they are equal."""

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods import Design

#: The test leaves out an arm of a region that has fewer patients than this.
LEAST_TESTED = 5


def residuals(design: Design, outcome: Array) -> Array:
    """The outcome about the mean of its region and arm, after the covariates' common slopes."""
    sizes = np.maximum(design.totals().ravel(), 1)

    def centred(values: Array) -> Array:
        return values - (design.totals(values).ravel() / sizes)[design.cell]

    within = centred(outcome)
    if design.covariates.shape[1]:
        x = np.array([centred(column) for column in design.covariates.T])
        x /= np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1e-300)
        within = within - np.linalg.solve(x @ x.T, x @ within) @ x
    return within


def sums_of_squares(design: Design, within: Array) -> tuple[Array, Array]:
    """The residuals' squares and degrees of freedom, as ``(region, arm)``.

    The degrees of freedom that the covariates take are shared out in proportion.
    """
    df = np.maximum(design.totals() - 1.0, 0.0)
    return design.totals(within**2), df * (1 - design.covariates.shape[1] / max(df.sum(), 1))


def brown_forsythe(design: Design, within: Array) -> tuple[float, float] | None:
    """The F statistic and p-value of Brown and Forsythe's (1974) test; None if there is none.

    It compares the mean distances from the medians, and keeps its level for skewed outcomes.
    """
    sizes = design.totals().ravel()
    order = np.argsort(design.cell.astype(np.min_scalar_type(len(sizes))), kind="stable")
    cells = [x for x in np.split(within[order], np.cumsum(sizes)[:-1]) if len(x) >= LEAST_TESTED]
    if len(cells) < 2:
        return None
    distances = [
        np.abs(x - (x[len(x) // 2] + x[(len(x) - 1) // 2]) / 2) for x in map(np.sort, cells)
    ]
    n, sums, squares = np.array([(len(x), x.sum(), x @ x) for x in distances]).T
    between, inside = (sums**2 / n).sum() - sums.sum() ** 2 / n.sum(), (squares - sums**2 / n).sum()
    if inside <= 0:
        return None
    df = len(n) - 1, n.sum() - len(n)
    statistic = max(float(between / df[0] / (inside / df[1])), 0.0)
    return statistic, float(special.fdtrc(*df, statistic))
