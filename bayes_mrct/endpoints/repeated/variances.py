"""How much more or less variable than the rest the outcomes of each region and arm are."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.mmrm.effects import Mmrm
from bayes_mrct.endpoints.repeated.mmrm.gls import inverse_root
from bayes_mrct.model.equal_variances import LEAST_TESTED, Spreads, compare_distances


def visit_spreads(mmrm: Mmrm) -> Spreads | None:
    """The residual SDs at the visit of interest, with two tests that they are equal.

    Both are Brown and Forsythe's. One takes every visit's residual given the earlier ones, which
    stays standard normal if dropout is at random; it finds a cell that is noisier throughout. The
    other takes each patient's influence on the effect, and finds patients who differ more.
    """
    series = mmrm.series
    patterns, pattern = series.patterns
    innovations = np.full(series.seen.shape, np.nan)
    for code, root in enumerate(inverse_root(mmrm.reml.covariance, patterns)[0]):
        rows = pattern == code
        innovations[rows] = np.where(patterns[code], mmrm.residuals[rows] @ root, np.nan)
    influence, variance = mmrm.influences
    standardised = influence / np.sqrt(np.where(variance > 0, variance, np.nan))
    each = (_test(series.cell, values) for values in (innovations, standardised[:, None]))
    if not (tests := [test for test in each if test is not None]):
        return None
    statistic, p = min(tests, key=lambda test: test[1])
    squares, df = mmrm.sums_of_squares
    is_tested = df >= LEAST_TESTED - 2
    return Spreads(squares * mmrm.residual_sd**2, df, is_tested, statistic, min(len(tests) * p, 1))


def _test(cell: Array, values: Array) -> tuple[float, float] | None:
    """Of each patient's mean distance from the cell's medians, given ``(patient, visit)``."""
    distances = np.full(values.shape, np.nan)
    for code in np.unique(cell):
        own = values[cell == code]
        is_tested = np.count_nonzero(~np.isnan(own), axis=0) >= LEAST_TESTED
        own = own[:, is_tested]
        distances[np.ix_(cell == code, is_tested)] = np.abs(own - np.nanmedian(own, axis=0))
    visits = np.count_nonzero(~np.isnan(distances), axis=1)
    kept = visits > 0
    return compare_distances(cell[kept], np.nanmean(distances[kept], axis=1), visits[kept])


def residual_sds(mmrm: Mmrm) -> Array:
    """The SD that the model takes at the visit of interest, as ``(region, arm)``."""
    has_patients = mmrm.series.counts.any(axis=1)
    return np.where(has_patients, mmrm.residual_sd * mmrm.series.cell_scale, np.nan).reshape(-1, 2)
