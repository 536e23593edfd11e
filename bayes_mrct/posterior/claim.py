"""What a trial sets out to show: superiority, non-inferiority or equivalence."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.posterior.marginals import Marginals


@dataclass(frozen=True, kw_only=True)
class Wording:
    """How one kind of claim is named.

    Attributes
    ----------
    noun, column, heading
        What is shown; the column of its probability in a table; and that column's heading.
    boundary, at_boundary
        Where the claim stops being true, and what a treatment there does.
    holds, fails
        What an estimate does if it agrees with the claim, and if it does not.
    origin
        The clause that follows a share of the overall effect, if that does not count from zero.
    """

    noun: str
    column: str
    heading: str
    boundary: str
    at_boundary: str
    holds: str
    fails: str
    origin: str = ""

    @property
    def inserted_origin(self) -> str:
        """That clause in the middle of a sentence."""
        return f"{self.origin}," if self.origin else ""


SUPERIORITY = Wording(
    noun="benefit",
    column="prob_benefit",
    heading="P(benefit)",
    boundary="no effect",
    at_boundary="had no effect",
    holds="favours treatment",
    fails="does not favour treatment",
)
NONINFERIORITY = Wording(
    noun="non-inferiority",
    column="prob_noninferior",
    heading="P(non-inferior)",
    boundary="the non-inferiority margin",
    at_boundary="lay exactly at the non-inferiority margin",
    holds="is on the good side of the margin",
    fails="is beyond the margin",
    origin=", counted from the non-inferiority margin",
)
EQUIVALENCE = Wording(
    noun="equivalence",
    column="prob_equivalent",
    heading="P(equivalent)",
    boundary="an equivalence margin",
    at_boundary="lay exactly at an equivalence margin",
    holds="lies between the equivalence margins",
    fails="lies outside the equivalence margins",
)
WORDINGS = (SUPERIORITY, NONINFERIORITY, EQUIVALENCE)


@dataclass(frozen=True)
class Claim:
    """The claim that an effect lies between ``low`` and ``high``, on the model's scale.

    One of the two is infinite, unless the claim is of equivalence.
    """

    words: Wording
    low: float
    high: float

    @classmethod
    def beyond(cls, words: Wording, null: float, sign: int) -> "Claim":
        """The claim that an effect is above (+1) or below (-1) the null."""
        return cls(words, null, math.inf) if sign > 0 else cls(words, -math.inf, null)

    @property
    def boundaries(self) -> tuple[float, ...]:
        """The effects at which the claim just fails: the null, or both equivalence margins."""
        return tuple(limit for limit in (self.low, self.high) if math.isfinite(limit))

    @property
    def margins(self) -> tuple[float, ...]:
        """The boundaries that the user stated. Superiority has none."""
        return tuple(limit for limit in self.boundaries if limit)

    @property
    def is_one_sided(self) -> bool:
        """Whether the claim is of a gain over a null, of which a region can keep a share."""
        return len(self.boundaries) == 1

    def clearance(self, effect: Array) -> Array:
        """How far an effect lies inside the nearest boundary. It is negative outside."""
        return np.minimum(effect - self.low, self.high - effect)

    def probability(self, marginals: Marginals) -> Array:
        """The posterior probability that the claim is true of each quantity."""
        if not self.is_one_sided:
            return marginals.within(self.high)
        below = marginals.cdf(self.boundaries[0])
        return below if math.isfinite(self.high) else 1 - below
