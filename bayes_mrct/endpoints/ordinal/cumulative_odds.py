"""The treatment's odds ratio at each cut point of an ordinal outcome, and Brant's test.

Brant (1990), Biometrics 46, 1171-1178, compares separate logistic regressions at the cut points.
"""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.logistic import fit_logistic
from bayes_mrct.likelihoods import Design

#: A cut point is tested if each arm can expect this many patients on either side of it.
_LEAST_EXPECTED = 10
#: It is also left out if each arm can expect fewer than this between it and the last one tested.
_LEAST_BETWEEN = 5
#: A log odds ratio with a larger standard error than this is infinite, or not determined.
_UNBOUNDED = 20.0


@dataclass(frozen=True)
class CumulativeOdds:
    """Log odds ratios of being above each cut point; NaN where there is none.

    Attributes
    ----------
    tested
        Which cut points have enough patients for the test.
    """

    estimate: Array
    covariance: Array
    tested: Array

    def test(self) -> FixedEffects | None:
        """The Wald test of one odds ratio at all the tested cut points; None if there is one."""
        if self.tested.sum() < 2:
            return None
        return fixed.generalised(np.where(self.tested, self.estimate, np.nan), self.covariance)


def cumulative_odds(design: Design, level: Array) -> CumulativeOdds:
    """Fit each cut point with its own intercepts for the regions, covariates, and one effect."""
    n_cuts = int(level.max())
    ones = np.ones(len(level))
    x = np.column_stack([design.treated, design.covariates])
    estimate, upper, lower = np.empty(n_cuts), *np.empty((2, n_cuts, len(level)))
    for cut in range(n_cuts):
        fit = fit_logistic(design.region, design.n_regions, x, (level > cut) * 1.0, ones)
        influence = (x - fit.means[design.region]) @ fit.covariance[0]
        estimate[cut] = fit.slopes[0] if fit.covariance[0, 0] < _UNBOUNDED**2 else np.nan
        upper[cut] = influence * fit.fitted
        lower[cut] = influence * (1 - fit.fitted)
    # Being above a higher cut point implies being above a lower one.
    products = np.triu(lower @ upper.T)
    covariance = products + np.triu(products, 1).T

    smaller_arm = min(design.treated.mean(), 1 - design.treated.mean())
    below = smaller_arm * np.cumsum(np.bincount(level))
    tested = np.zeros(n_cuts, dtype=bool)
    last = 0.0
    for cut in np.flatnonzero(
        np.minimum(below, below[-1] - below)[:-1] >= _LEAST_EXPECTED
    ).tolist():
        if below[cut] - last >= _LEAST_BETWEEN and not np.isnan(estimate[cut]):
            tested[cut] = True
            last = below[cut]
    return CumulativeOdds(estimate, covariance, tested)
