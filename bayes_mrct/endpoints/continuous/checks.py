"""The check that one residual variance serves every region and arm."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.continuous import variances
from bayes_mrct.errors import listing
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.records import Check, Description

#: An SD that is within this factor of the pooled one does not matter, however clearly it differs.
_FACTOR = 1.15


def equal_variances(description: Description, design: Design, outcome: Array) -> list[Check]:
    """Whether one residual SD serves every region and arm."""
    within = variances.residuals(design, outcome)
    if (test := variances.brown_forsythe(design, within)) is None:
        return []
    squares, df = variances.sums_of_squares(design, within)
    pooled = np.sqrt(squares.sum() / df.sum())
    tested = np.flatnonzero(design.totals().ravel() >= variances.LEAST_TESTED)
    df = df.ravel()[tested]
    sd = np.sqrt(squares.ravel()[tested] / df)
    distance = np.abs(np.log(np.maximum(sd / pooled, 1e-9)))
    is_far = distance > np.log(_FACTOR)
    passed = test[1] >= Check.LEVEL or not is_far.any()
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
    remedy = 'Set variance = "separate" for the endpoint. If outliers are the cause, see `robust`.'
    return [Check("equal_variances", *test, passed, finding, remedy)]
