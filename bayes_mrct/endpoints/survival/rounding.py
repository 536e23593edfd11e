"""Times that differ only by the rounding of a subtraction, or of single precision, are tied.

Otherwise the order of such times is arbitrary, and an interval between them has next to no time at
risk. Tolerances are shares of the mean time, so that the units do not matter.
"""

from collections.abc import Sequence

import numpy as np

from bayes_mrct.arrays import Array

#: This is the tolerance of ``coxph`` in R, and is ample for arithmetic in double precision.
_DOUBLE = 1.5e-8
#: Among so many patients at once, as at a visit, a gap below this is from single precision.
_CROWD = 10
_SINGLE = 3e-5
#: Where all the times are whole days or visits it may be larger, as when ages were subtracted.
_ON_A_GRID = (3e-4, _SINGLE)
#: Early times can be truly close, so a tolerance is at most this share of the time itself.
_OF_ITSELF = 1e-3
#: Times are on a grid if some events are tied, and no gap lies between the tolerance and this
#: multiple of it.
_CLEARANCE = 10


def tied(time: Array, event: Array, stated: Sequence[float] = ()) -> Array:
    """The times, with one value for those that are equal but for rounding.

    A time that is equal in that sense to 0 or to a ``stated`` one, such as a cut, takes its value.

    Examples
    --------
    >>> tied(np.array([0.3 - 0.1, 0.2, 0.1 * 3]), np.ones(3, bool), stated=[0.3]).tolist()
    [0.19999999999999998, 0.19999999999999998, 0.3]
    """
    values, place, counts = np.unique(time, return_inverse=True, return_counts=True)
    mean = max(np.abs(time).mean(), 1e-290)
    narrow = np.full(len(values), _DOUBLE * mean)
    first = _first_of_run(values, narrow)
    has_tied_events = np.bincount(first[place], event).max() > 1
    of_grid = _grid_tolerance(values, mean) if has_tied_events else None
    wide = _tolerance(values, mean, _SINGLE) if of_grid is None else of_grid
    first_if_wide = _first_of_run(values[first], wide)
    is_crowd = np.bincount(first_if_wide, counts)[first_if_wide] >= _CROWD
    is_rounded = is_crowd | (of_grid is not None)
    first = np.where(is_rounded, first_if_wide, first)
    merged = values[first]
    # A stated time such as 365.25 is no rounding of 365, so a grid does not widen this tolerance.
    tolerance = np.where(is_rounded, _tolerance(values, mean, _SINGLE), narrow)
    for landmark in (0.0, *stated):
        merged[np.isin(first, first[np.abs(values - landmark) <= tolerance])] = landmark
    return merged[place]


def is_later(time: Array, other: Array, mean: float) -> Array:
    """Whether each time is after the other by more than the rounding in times with this mean."""
    return time - other > _tolerance(other, mean, max(_ON_A_GRID))


def _tolerance(time: Array, mean: float, share: float) -> Array:
    return np.clip(_OF_ITSELF * time, _DOUBLE * mean, share * mean)


def _grid_tolerance(values: Array, mean: float) -> Array | None:
    """The widest tolerance that leaves every other gap far larger; None if there is none."""
    for share in _ON_A_GRID:
        tolerance = _tolerance(values, mean, share)
        gaps = np.diff(values) / tolerance[1:]
        if not ((gaps > 1) & (gaps < _CLEARANCE)).any():
            return tolerance
    return None


def _first_of_run(values: Array, tolerance: Array) -> Array:
    """For sorted values, the place of the first of those that are all within the tolerance.

    A run of close values that is longer than that in all is no single time, and stays as it is.
    """
    starts = np.flatnonzero(np.r_[True, np.diff(values) > tolerance[1:]])
    sizes = np.diff(starts, append=len(values))
    ends = starts + sizes - 1
    is_one_time = values[ends] - values[starts] <= tolerance[ends]
    return np.where(is_one_time.repeat(sizes), starts.repeat(sizes), np.arange(len(values)))
