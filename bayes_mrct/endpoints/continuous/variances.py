"""Residual variances by region and arm, and the test that they are equal."""

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.least_squares import CellRegression
from bayes_mrct.likelihoods import Design

#: The test leaves out an arm of a region that has fewer patients than this.
LEAST_TESTED = 5


def residuals(design: Design, outcome: Array) -> Array:
    """The outcome about the mean of its region and arm, after the covariates' common slopes."""
    return CellRegression(2 * design.n_regions, design.cell, design.covariates).residuals(outcome)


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
    cells = [np.sort(within[rows]) for rows in design.rows_by_cell() if len(rows) >= LEAST_TESTED]
    if len(cells) < 2:
        return None
    distances = [np.abs(x - (x[len(x) // 2] + x[(len(x) - 1) // 2]) / 2) for x in cells]
    sizes, sums, squares = np.array([(len(x), x.sum(), x @ x) for x in distances]).T
    between = (sums**2 / sizes).sum() - sums.sum() ** 2 / sizes.sum()
    inside = (squares - sums**2 / sizes).sum()
    if inside <= 0:
        return None
    between_df = len(sizes) - 1
    inside_df = sizes.sum() - len(sizes)
    statistic = max(float(between / between_df / (inside / inside_df)), 0.0)
    return statistic, float(special.fdtrc(between_df, inside_df, statistic))
