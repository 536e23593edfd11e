"""What a treatment effect measures, and which way is better."""

import math
from dataclasses import dataclass

import numpy as np

from bayes_mrct.arguments import check_choice, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.errors import DataWarning, InputError
from bayes_mrct.posterior.claim import EQUIVALENCE, NONINFERIORITY, SUPERIORITY, Claim

DIFFERENCES = ("difference", "risk_difference")
MEASURES = (*DIFFERENCES, "hazard_ratio", "odds_ratio", "risk_ratio", "rate_ratio")
_IN_RISK = "A risk difference lies between -1 and 1: write ten percentage points as 0.1."


@dataclass(frozen=True)
class EffectScale:
    """The link between the model's scale and the scale that people report.

    Attributes
    ----------
    measure
        ``"difference"``, ``"risk_difference"``, or a ratio, which the model holds as its logarithm.
    better
        ``"lower"`` or ``"higher"``.
    noninferiority
        A margin on the reported scale, taken in the harmful direction however it is written.
    equivalence
        A margin on the reported scale, taken in both directions.
    """

    measure: str
    better: str
    noninferiority: float | None = None
    equivalence: float | None = None

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, MEASURES)
        if not self.better:
            raise InputError(
                "Say which way is better for the patient: better = 'lower' or better = 'higher'."
            )
        check_choice("better", self.better, ("lower", "higher"))
        for name in ("noninferiority", "equivalence"):
            if (margin := getattr(self, name)) is not None:
                if self.width(margin, name) >= 1 and self.measure == "risk_difference":
                    raise InputError(f"The {name} margin of {margin:g} is too large. {_IN_RISK}")
                object.__setattr__(self, name, float(margin))

    @property
    def is_ratio(self) -> bool:
        """Whether the model's scale is the logarithm of the reported one."""
        return self.measure not in DIFFERENCES

    @property
    def label(self) -> str:
        """The measure in words."""
        return self.measure.replace("_", " ")

    @property
    def least_places(self) -> int:
        """The fewest decimal places to show; a risk difference needs tenths of a point."""
        return 3 if self.measure == "risk_difference" else 2 * self.is_ratio

    @property
    def sign(self) -> int:
        """+1 where higher is better, -1 where lower is."""
        return 1 if self.better == "higher" else -1

    @property
    def null(self) -> float:
        """The effect that the trial must beat, on the model's scale: 0, or the margin."""
        if self.noninferiority is None:
            return 0.0
        return -self.sign * self.width(self.noninferiority)

    @property
    def claims(self) -> list[Claim]:
        """Every claim whose probability is reported: superiority, and one for each margin."""
        claims = [Claim.beyond(SUPERIORITY, 0.0, self.sign)]
        if self.noninferiority is not None:
            claims.append(self.gain)
        if self.equivalence is not None:
            width = self.width(self.equivalence)
            claims.append(Claim(EQUIVALENCE, -width, width))
        return claims

    @property
    def claim(self) -> Claim:
        """The claim that the trial makes. With both margins, it is non-inferiority."""
        return self.claims[-1] if self.noninferiority is None else self.gain

    @property
    def gain(self) -> Claim:
        """The claim that the effect beats :attr:`null`, from which retention counts."""
        words = SUPERIORITY if self.noninferiority is None else NONINFERIORITY
        return Claim.beyond(words, self.null, self.sign)

    @property
    def claim_margins(self) -> str:
        """The margins of the claim on the reported scale, in words; empty for superiority."""
        margins = " to ".join(f"{float(self.report(x)):.4g}" for x in self.claim.margins)
        return f"margin {margins}" if margins and self.claim.is_one_sided else margins

    @property
    def equivalence_limits(self) -> str:
        """The effects that count as equivalent, in words; empty without such a margin."""
        if self.equivalence is None:
            return ""
        low, high = self.report(np.array([-1, 1]) * self.width(self.equivalence))
        return f"{low:.4g} to {high:.4g}"

    def report(self, effect: Array | float) -> Array:
        """Move effects from the model's scale to the reported one."""
        with np.errstate(over="ignore"):
            return np.exp(effect) if self.is_ratio else np.asarray(effect)

    def margin_warnings(self, margin: float | None, name: str = "margin") -> list[DataWarning]:
        """A warning if a margin is so wide that it may have been meant on another scale."""
        if margin is not None and self.measure == "risk_difference" and abs(margin) >= 1:
            return [DataWarning(f"The {name} of {margin:g} is very wide. {_IN_RISK}")]
        if margin is None or not self.is_ratio or margin >= 0.5:
            return []
        return [
            DataWarning(
                f"The {name} of {margin:g} was read as a ratio, the same as {1 / margin:.3g}, "
                "which is very wide. If you meant a difference in risk or a logarithm, give it "
                f"instead on the scale of the {self.label}, such as 1.3."
            )
        ]

    def width(self, margin: float, name: str = "margin") -> float:
        """A margin on the reported scale as a distance on the model's scale."""
        value = check_number(name, margin, above=0 if self.is_ratio else -math.inf)
        distance = abs(math.log(value) if self.is_ratio else value)
        if distance == 0:
            example = "such as 1.3 or 0.77" if self.is_ratio else "in the outcome's units"
            article = "An" if name == "equivalence" else "A"
            raise InputError(
                f"{article} {name} of {value:g} allows no difference at all. "
                f"Give the smallest {self.label} that matters clinically, {example}."
            )
        return distance
