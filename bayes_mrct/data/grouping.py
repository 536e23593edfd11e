"""Rows in groups, as whole-number codes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.columns import Columns


def combined(codes: Iterable[Array]) -> Array:
    """One code from 0 upwards for each combination of several codes, which may be -1."""
    result: Array = np.zeros(1, np.intp)
    for more in codes:
        result = pd.factorize(result * (more.max(initial=0) + 2) + more + 1)[0]
    return result


def codes_of(columns: Columns, name: str) -> Array:
    """A code for each distinct value of a column, and -1 for a missing value."""
    return cells.codes_of(columns.column(name, keep_na=True).cells)


def varies_within(groups: Array, codes: Array) -> bool:
    """Whether two rows of some group have different codes."""
    return bool(combined([groups, codes]).max() > combined([groups]).max())
