"""Whether the modifiers act alike in one region and in the rest."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_mrct.analyses.shift.patients import Patients, inverse_and_rank
from bayes_mrct.arrays import Array


class Interaction(NamedTuple):
    """The test of the region's own slopes. A p-value is NaN if no degrees of freedom are left.

    Attributes
    ----------
    p
        The larger of the p-values of the ordinary F test and of Welch's form. The first rejects
        too often if the region is noisier than the rest. The second does so if the noise also
        differs between the levels, since it then estimates its weights poorly.
    welch_p
        Of the F test with one residual variance in the region and another in the rest.
    """

    p: float
    welch_p: float


def interaction_test(patients: Patients, inside: Array) -> Interaction:
    """Regress individual effects on the levels, with and without a region's own slopes.

    Two things keep the test's level. Both models have a common cubic in each numeric modifier,
    because a shifted region also differs within a tertile. And the individual effects are always
    those of least squares, because a learner that is trained in each region predicts worse in a
    small one.
    """
    effects = patients.least_squares_effects
    columns = np.column_stack([patients.dummies, patients.cubics, effects - effects.mean()])
    own, levels = columns[inside].T @ columns[inside], patients.dummies.shape[1]
    # The full model has the levels inside the region, and then the columns above.
    place = np.r_[:levels, : len(own)]
    sides = np.stack([own, columns.T @ columns - own])[:, place][:, :, place]
    sides[1, :levels] = sides[1, :, :levels] = 0
    # The null model keeps, of the region's own levels, only their sum over one modifier.
    null = np.eye(len(place))[levels - 1 :]
    null[0] = np.arange(len(place)) < patients.modifiers[0].stop

    def gain(weights: Array) -> tuple[float, int]:
        """The fall in the weighted sum of squares, and the number of slopes that are tested."""
        products = np.tensordot(weights, sides, 1)
        (full, rank), (alike, fewer) = map(_unexplained, (products, null @ products @ null.T))
        return max(alike - full, 0), rank - fewer

    whole = sides.sum(axis=0)
    inverse, _ = inverse_and_rank(whole[:-1, :-1])
    residual = np.r_[-inverse @ whole[:-1, -1], 1]
    unexplained, sizes = sides @ residual @ residual, np.array([inside.sum(), (~inside).sum()])
    left = sizes - (sides[:, :-1, :-1] * inverse).sum(axis=(1, 2))
    (fall, tested), p, welch_p = gain(np.ones(2)), np.nan, np.nan
    if tested > 0 and left.sum() > 0.5 and unexplained.sum() > 0:
        p = special.fdtrc(tested, left.sum(), fall / tested * left.sum() / unexplained.sum())
    if tested > 0 and left.min() > 0.5 and unexplained.min() > 1e-8 * unexplained.max():
        variances = unexplained / left
        fall = gain(variances.max() / variances)[0] / variances.max()
        df = (variances / sizes).sum() ** 2 / ((variances / sizes) ** 2 / left).sum()
        welch_p = special.fdtrc(tested, df, fall / tested)
    return Interaction(float(np.fmax(p, welch_p)), float(welch_p))


def _unexplained(products: Array) -> tuple[float, int]:
    """The residual sum of squares of the last column on the others, and the rank of these."""
    inverse, rank = inverse_and_rank(products[:-1, :-1])
    return products[-1, -1] - products[-1, :-1] @ inverse @ products[:-1, -1], rank


def region_term(dummies: Array, effects: Array, inside: Array) -> tuple[float, float]:
    """The region's constant difference from the rest at equal levels, and its sandwich error.

    The interaction test leaves this term out. It is NaN if the modifiers determine the region.
    """
    both = np.column_stack([inside, effects - effects.mean()])
    inverse, rank = inverse_and_rank(dummies.T @ dummies)
    indicator, residual = (both - dummies @ (inverse @ (dummies.T @ both))).T
    if (spread := indicator @ indicator) <= 1e-8:
        return np.nan, np.nan
    term = indicator @ residual / spread
    squares = indicator**2 @ (residual - term * indicator) ** 2
    return term, np.sqrt(squares * len(effects) / max(len(effects) - rank - 1, 1)) / spread
