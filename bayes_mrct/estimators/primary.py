"""The result of the protocol's own analysis."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import FixedEffects


@dataclass(frozen=True)
class Primary:
    """One treatment effect on the model's scale, with a Wald interval and test.

    A method with another interval or test overrides :meth:`interval` and :meth:`p_value`.

    Attributes
    ----------
    account
        The model, in a sentence or two.
    df
        The degrees of freedom of the Wald statistic; infinite where it is taken as normal.
    """

    account: str
    estimate: float
    se: float
    df: float = np.inf

    @classmethod
    def of(cls, account: str, fit: FixedEffects) -> Self:
        """The common effect of a classical fit."""
        effects = fit.effects
        df = np.ravel(effects.df)[0]
        return cls(account, float(effects.estimate[0]), float(effects.se[0]), float(df))

    def interval(self, level: float = 0.95) -> Array:
        """The lower and the upper confidence limit."""
        reach = special.stdtrit(self.df, (1 + level) / 2) * self.se
        return np.array([self.estimate - reach, self.estimate + reach])

    def p_value(self) -> float:
        """Two-sided, against no effect."""
        return float(2 * special.stdtr(self.df, -abs(self.estimate / self.se)))
