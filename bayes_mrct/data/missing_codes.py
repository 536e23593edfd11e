"""Numbers such as -999, which some databases store for a value that is missing."""

import numpy as np

from bayes_mrct.arrays import Array

_NINES = [10**digits - 1 for digits in range(2, 9)]
_CODES = frozenset(
    [-9, -8, -7, 999.9, 9999.9, 99.99, 999.99, 777, 888, 7777, 8888, -77, -88, -777, -888]
    + [sign * (nines - less) for nines in _NINES for less in (0, 1, 2) for sign in (1, -1)]
)
_FEWEST_OTHERS = 10
#: How far from the other values a code must lie, in multiples of their range.
_GAP = 3.0


def likely_codes(values: Array) -> Array:
    """The places of the values that are usual codes, and lie far outside all the others."""
    none = np.empty(0, np.intp)
    if len(values) <= _FEWEST_OTHERS:
        return none
    if _CODES.isdisjoint((np.fmin.reduce(values), np.fmax.reduce(values))):
        return none
    usual = np.isin(values, list(_CODES))
    others = values[~usual & ~np.isnan(values)]
    if len(others) < _FEWEST_OTHERS or (reach := _GAP * np.ptp(others)) == 0:
        return none
    far = (values < others.min() - reach) | (values > others.max() + reach)
    return np.flatnonzero(usual & far)
