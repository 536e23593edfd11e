"""Checks of imputed copies: that they are enough, and that they vary as missing values would."""

import math
from collections.abc import Sequence

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.rubin import Pooled
from bayes_mrct.least_squares import CellRegression, most_varying_columns
from bayes_mrct.model.patients import AnalysisSet
from bayes_mrct.model.records import Check

#: With fewer degrees of freedom between the copies, a normal interval is over 4% too narrow.
_LEAST_DF = 30
#: Earlier visits may predict a missing outcome well, but seldom to this share of its residual SD.
_LEAST_SD = 0.2
#: Fewer imputed outcomes than this share of all cannot make the standard errors much too small.
_MATTERS = 0.02
_NEARLY_ALL = 0.9
#: A relative difference below this is rounding.
_ROUNDING = 1e-6
_DRAW = (
    "Draw each missing value at random from its predictive distribution, with new random numbers "
    "for each copy. For conditional mean imputation, give its own regional estimates and "
    "resampling errors to `Estimates`. If nothing that the analysis uses was missing, analyse one "
    "copy without `imputation`."
)


def enough_copies(pooled: Pooled) -> list[Check]:
    """Whether the variance between the copies can be taken as known."""
    if np.isnan(pooled.missing_share).all():
        return []
    share = float(np.nanmax(pooled.missing_share))
    copies = pooled.copies
    # Rubin's degrees of freedom are (copies - 1) / share².
    enough = copies - 1 >= _LEAST_DF * share**2
    finding = (
        f"Missing values cause up to {share:.0%} of an estimate's variance. The {copies} "
        f"imputed copies are {'enough' if enough else 'too few'} to take that part as known."
    )
    remedy = f"Make at least {max(math.ceil(100 * share), 2 * copies)} copies."
    return [Check("imputations", share, math.nan, enough, finding, remedy)]


def enough_variation(pooled: Pooled, first: AnalysisSet, outcomes: Sequence[Array]) -> Check:
    """Whether the copies vary. ``outcomes`` has each copy's, for the patients of the first."""
    design = first.design
    known = ~np.isnan(outcomes[0])
    covariates = design.covariates[known]
    covariates = covariates[:, most_varying_columns(covariates, design.cell[known])]
    regression = CellRegression(2 * design.n_regions, design.cell[known], covariates)
    residual_sd = max(float(regression.residuals(outcomes[0][known]).std()), 1e-300)
    relative_sd = np.std(outcomes, axis=0, ddof=min(1, len(outcomes) - 1))[known] / residual_sd
    varies = relative_sd > _ROUNDING
    ratio = float(np.sqrt((relative_sd[varies] ** 2).mean())) if varies.any() else 0.0
    if varies.any():
        passed = ratio >= _LEAST_SD or varies.mean() < _MATTERS
        finding = (
            f"The outcomes of {varies.mean():.0%} of the patients vary between the imputed copies, "
            f"with an SD that is {ratio:.0%} of the residual SD."
        )
        if varies.mean() > _NEARLY_ALL and first.rows.patient_key is None:
            finding += " Their rows may be in different orders, so give the trial an `id`."
    else:
        passed = bool((pooled.between > _ROUNDING**2 * pooled.within).any())
        finding = "The imputed copies differ only in columns other than the outcome."
        if not passed:
            finding = "The imputed copies all give the same estimates."
    if not passed:
        finding += (
            " That is too little variation, unless the missing values can be predicted almost "
            "exactly. They count as if they had been observed, so the intervals are too narrow."
        )
    return Check("imputed_variation", ratio, math.nan, bool(passed), finding, _DRAW)
