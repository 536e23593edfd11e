"""Residual variances by region and arm, and the test that they are equal."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.least_squares import CellRegression
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.equal_variances import LEAST_TESTED, Spreads, compare_distances


def residuals(design: Design, outcome: Array) -> Array:
    """The outcome about the mean of its region and arm, after the covariates' common slopes."""
    return CellRegression(2 * design.n_regions, design.cell, design.covariates).residuals(outcome)


def sums_of_squares(design: Design, within: Array) -> tuple[Array, Array]:
    """The residuals' squares and degrees of freedom, as ``(region, arm)``.

    The degrees of freedom that the covariates take are shared out in proportion.
    """
    df = np.maximum(design.totals() - 1.0, 0.0)
    return design.totals(within**2), df * (1 - design.covariates.shape[1] / max(df.sum(), 1))


def spreads(design: Design, outcome: Array) -> Spreads | None:
    """The residuals' sums of squares, with the test that the variances are equal."""
    within = residuals(design, outcome)
    is_tested = design.totals().ravel() >= LEAST_TESTED
    medians = np.array(
        [np.median(within[rows]) if len(rows) else 0.0 for rows in design.rows_by_cell()]
    )
    kept = is_tested[design.cell]
    test = compare_distances(design.cell[kept], np.abs(within - medians[design.cell])[kept])
    if test is None:
        return None
    squares, df = sums_of_squares(design, within)
    return Spreads(squares.ravel(), df.ravel(), is_tested, *test)
