"""The check that one residual variance serves every region and arm, and separate variances."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.display import Table
from bayes_mrct.errors import listing
from bayes_mrct.model.records import Check, Description
from bayes_mrct.tables import numbers

#: The test leaves out an arm of a region that has fewer patients than this.
LEAST_TESTED = 5
#: An SD that is within this factor of the pooled one does not matter, however clearly it differs.
_FACTOR = 1.15
SEPARATE = 'Set variance = "separate" for the endpoint.'


@dataclass(frozen=True)
class Spreads:
    """Each cell's sum of squares and degrees of freedom, and the test of those that are marked."""

    squares: Array
    df: Array
    is_tested: Array
    statistic: float
    p: float


def separate_variances(squares: Array, df: Array) -> Array:
    """Posterior means, under a prior at the pooled variance that is worth two patients.

    That is above the sample variance by as much as Student's t is wider than the normal, so taking
    it as known does not make a small region's interval too narrow.
    """
    return (squares + 2 * squares.sum() / df.sum()) / np.maximum(df, 1)


def compare_distances(
    cell: Array, distance: Array, weight: Array | float = 1.0
) -> tuple[float, float] | None:
    """The F statistic and p-value of Brown and Forsythe's (1974) test; None if there is none.

    It compares the cells' mean distances from their medians, and keeps its level for skewed data.
    """
    cell = np.unique(cell, return_inverse=True)[1]
    between_df = cell.max(initial=0)
    if between_df < 1:
        return None
    weight = np.broadcast_to(weight, distance.shape)
    sizes = np.bincount(cell, weight)
    means = np.bincount(cell, weight * distance) / sizes
    between = sizes @ (means - np.average(means, weights=sizes)) ** 2
    inside = weight @ (distance - means[cell]) ** 2
    if inside <= 0:
        return None
    inside_df = len(cell) - len(sizes)
    statistic = float(between / between_df / (inside / inside_df))
    return statistic, float(special.fdtrc(between_df, inside_df, statistic))


def equal_variances(description: Description, spreads: Spreads | None, remedy: str) -> list[Check]:
    """Whether one residual SD serves every region and arm."""
    if spreads is None or not spreads.is_tested.any():
        return []
    pooled = np.sqrt(spreads.squares.sum() / spreads.df.sum())
    tested = np.flatnonzero(spreads.is_tested)
    df = spreads.df[tested]
    sd = np.sqrt(spreads.squares[tested] / df)
    distance = np.abs(np.log(np.maximum(sd / pooled, 1e-9)))
    is_far = distance > np.log(_FACTOR)
    passed = spreads.p >= Check.LEVEL or not is_far.any()
    finding = f"The residual SD ranges from {sd.min():.3g} to {sd.max():.3g} by region and arm."
    if not passed:
        assert description.arms is not None
        regions = np.array(description.regions)[tested // 2]
        arms = np.array(description.arms)[tested % 2]
        order = np.argsort(-distance * np.sqrt(df), kind="stable")
        names = [f"{sd[i]:.3g} in {regions[i]} (arm {arms[i]})" for i in order[is_far[order]]]
        finding = (
            f"The variances are not equal. The model takes a residual SD of {pooled:.3g} for all "
            f"patients, but it is {listing(names, most=6)}. Intervals are too narrow where the SD "
            "is larger, and too wide where it is smaller."
        )
    return [Check("equal_variances", spreads.statistic, spreads.p, passed, finding, remedy)]


def residual_sd_tables(description: Description, sd: Array) -> tuple[pd.DataFrame, Table]:
    """The table ``"residual_sd"`` and how it is shown, from SDs as ``(region, arm)``."""
    regions = description.regions
    arms = description.arms
    assert arms is not None
    columns = {"region": np.repeat(regions, 2), "arm": [*arms] * len(regions), "sd": sd.ravel()}
    by_arm = {f"Arm {arm}": numbers(pd.Series(x)) for arm, x in zip(arms, sd.T, strict=True)}
    shown = Table("Residual SD in the model", {"Region": regions, **by_arm}, detail=True)
    return pd.DataFrame(columns), shown
