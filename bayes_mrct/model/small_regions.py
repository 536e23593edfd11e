"""The bias of an odds or hazard ratio from regions that are small, yet have their own baselines.

This is Neyman and Scott's problem of incidental parameters, and more regions do not cure it. The
log ratio is too large by a share of up to about ``factor / patients in a region``; the factors
are from `make study NAME=small_regions`.
"""

from bayes_mrct.arrays import Array
from bayes_mrct.errors import DataWarning

_MOST_BIAS = 0.05


def odds_ratio_warnings(sizes: Array, events: Array) -> list[DataWarning]:
    """A warning if the regions are too small, given patients and events by region and arm."""
    information = events.sum(axis=1) * (1 - events.sum(axis=1) / sizes.sum(axis=1))
    return _warnings(sizes, information, 2.0, "odds ratio", "")


def hazard_ratio_warnings(sizes: Array, events: Array) -> list[DataWarning]:
    """The same for a hazard ratio."""
    check = ', or set baseline = "cox" for a survival endpoint'
    return _warnings(sizes, events.sum(axis=1), 1.2, "hazard ratio", check)


def _warnings(
    sizes: Array, information: Array, factor: float, measure: str, check: str
) -> list[DataWarning]:
    weights = information * sizes.all(axis=1)
    if not weights.any():
        return []
    size = weights.sum() / (weights / sizes.sum(axis=1)).sum()
    if factor / size <= _MOST_BIAS:
        return []
    return [
        DataWarning(
            f"The events come from very small regions, of about {size:.0f} patients each. Since "
            f"each region has a baseline of its own, that pushes the {measure} away from 1, by up "
            f"to about {factor / size:.0%} of its logarithm. Group regions with `pooling`{check}."
        )
    ]
