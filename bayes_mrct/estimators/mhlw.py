"""MHLW's (2007) two criteria of consistency, which judge the estimates and ignore their errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.posterior import EffectScale
from bayes_mrct.tables import percentages

VERDICTS = {True: "met", False: "not met", None: "cannot be judged"}
#: A larger share than this says only that the overall estimate is small.
_LARGEST_SHARE = 9.99


class Form(NamedTuple):
    """A scale on which Method 1 is judged: the end of its columns' names, and its own name."""

    suffix: str
    noun: str
    reduction: bool


@dataclass(frozen=True)
class Mhlw:
    """The criteria for one trial or a batch. A verdict is 1, 0, or NaN if it cannot be judged.

    Attributes
    ----------
    effects
        The overall fixed effect, and then each region's.
    fraction
        The share of the overall effect that Method 1 asks a region to keep.
    """

    effects: Estimated
    scale: EffectScale
    fraction: float

    @property
    def forms(self) -> list[Form]:
        """The effect itself and, for a ratio, the risk reduction."""
        forms = [Form("", "effect", False), Form("_risk_reduction", "risk reduction", True)]
        return forms if self.scale.is_ratio else forms[:1]

    def retained(self, reduction: bool = False) -> Array:
        """Each region's share of the overall gain over the null; NaN if there is no such gain.

        With ``reduction``, a log ratio is read as ``1 - ratio``.
        """
        scale = self.scale
        distance = self.effects.estimate - scale.null
        gain = scale.sign * (np.expm1(distance) if reduction else distance)
        has_gain = (gain[..., :1] > 0) & scale.claim.is_one_sided
        return gain[..., 1:] / np.where(has_gain, gain[..., :1], np.nan)

    def method_1(self, reduction: bool = False) -> Array:
        """Whether each region keeps more than the fraction."""
        return np.heaviside(self.retained(reduction) - self.fraction, 0.0)

    def agrees(self) -> Array:
        """Whether each region's estimate agrees with the trial's claim."""
        return np.heaviside(self.scale.claim.clearance(self.effects.estimate[..., 1:]), 0.0)

    def method_2(self) -> Array:
        """Whether all of them do. One that does not settles it, even if others have no estimate."""
        agrees = self.agrees()
        return np.where((agrees == 0).any(axis=-1), 0.0, agrees.min(axis=-1))

    # The rest is for one trial.

    @property
    def method_2_clause(self) -> str:
        """The verdict of Method 2, to follow that name in a sentence."""
        met = verdict(self.method_2())
        return VERDICTS[None] if met is None else f"is {VERDICTS[met]}"

    @property
    def is_gain_near_zero(self) -> bool:
        """Whether the overall gain is under one standard error, and so too small to divide by."""
        gain = self.scale.sign * (self.effects.estimate[0] - self.scale.null)
        return self.scale.claim.is_one_sided and bool(0 < gain < self.effects.se[0])

    @property
    def share_note(self) -> str:
        """What the reader of a share must know: why it is not given, or from where it counts."""
        words = self.scale.claim.words
        if self.is_gain_near_zero:
            return (
                f"The overall estimate is within one standard error of {words.boundary}, so a "
                "share of it has no meaning and is not given."
            )
        return f"A share is of the overall effect{words.origin}." if words.origin else ""

    def share_texts(self, places: int, reduction: bool = False) -> list[str]:
        """The shares as percentages, with a dash for a share of next to nothing."""
        shares = self.retained(reduction) * (np.nan if self.is_gain_near_zero else 1.0)
        texts = percentages(shares, places)
        for place in np.flatnonzero(np.abs(shares) > _LARGEST_SHARE):
            limit = f"{np.copysign(_LARGEST_SHARE, shares[place]):.0%}"
            texts[place] = f"over {limit}" if shares[place] > 0 else f"under {limit}"
        return texts


def verdict(value: float | Array) -> bool | None:
    """One verdict as True, False, or None if it cannot be judged."""
    return None if np.isnan(value) else bool(value)
