"""What a design assumes about its endpoint: the effect, its variance and the hypothesis.

Effects are treatment against control on the analysis scale: a difference, or the log of a ratio.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

from bayes_mrct.arguments import (
    check_choice,
    check_not_negative,
    check_number,
    check_numbers,
    check_proportion,
    one_each,
)
from bayes_mrct.errors import InputError, announce
from bayes_mrct.posterior.scale import EffectScale


@dataclass(frozen=True, kw_only=True)
class Endpoint(ABC):
    """The hypothesis, which every kind of endpoint states in the same way."""

    #: What the effect is reported as, and also the name of the field that holds it.
    _measure: ClassVar[str]

    better: str | None = None
    noninferiority: float | None = None
    equivalence: float | None = None

    def __post_init__(self) -> None:
        if self.better is not None:
            check_choice("better", self.better, ["higher", "lower"])
        if self.noninferiority is not None and self.equivalence is not None:
            raise InputError("Give noninferiority or equivalence, not both.")
        for name in ("noninferiority", "equivalence"):
            if (margin := getattr(self, name)) is not None:
                self._scale.width(check_number(name, margin, above=0), f"{name} margin")
                announce(self._scale.margin_warnings(margin, f"{name} margin"))

    @property
    def _scale(self) -> EffectScale:
        """The scale of effects and margins. Its side is a placeholder: see ``_direction``."""
        return EffectScale(self._measure, "higher")

    @property
    def _is_ratio(self) -> bool:
        return self._measure != "difference"

    @property
    def _effect(self) -> float:
        """The true effect on the analysis scale."""
        reported: float = getattr(self, self._measure)
        return math.log(reported) if self._is_ratio else reported

    @property
    @abstractmethod
    def _variances(self) -> tuple[float, float]:
        """The variance that one treated and one control patient contribute to the estimate."""

    def _with_effect(self, effect: float) -> Self:
        """The same endpoint with another effect, given on the reported scale."""
        return replace(self, **{self._measure: effect})  # type: ignore[arg-type]

    @property
    def _rarest_outcome(self) -> float:
        """Events (or non-events, if fewer) per patient, in the arm that has the fewest."""
        return math.inf

    @property
    def _margin(self) -> float:
        """The margin on the analysis scale; zero for superiority."""
        margin = self.noninferiority or self.equivalence
        return 0.0 if margin is None else self._scale.width(margin)

    @property
    def _direction(self) -> int:
        """1 if higher is better, -1 if lower is."""
        if self.better is not None:
            return 1 if self.better == "higher" else -1
        if self._margin == 0:
            return 1 if self._effect > 0 else -1
        if isinstance(self, Survival | Count):
            return -1
        if self.equivalence is not None:
            return 1
        raise InputError('Non-inferiority needs better="higher" or better="lower".')

    @property
    def _alternative(self) -> tuple[float, float]:
        """The interval of effects that the trial sets out to show."""
        if self.equivalence is not None:
            return -self._margin, self._margin
        return (-self._margin, math.inf) if self._direction > 0 else (-math.inf, self._margin)

    @property
    def _distance_from_null(self) -> float:
        """How far the true effect lies inside the alternative."""
        lower, upper = self._alternative
        return min(self._effect - lower, upper - self._effect)


@dataclass(frozen=True)
class Continuous(Endpoint):
    """A difference in means.

    Parameters
    ----------
    difference : float
        The mean on treatment minus the mean on control (or the historical mean).
    sd : float or (float, float)
        A patient's standard deviation, or those of the treated and control arms.
    better : {"higher", "lower"}, optional
        Which direction is a benefit. For superiority it follows from the sign of the effect;
        for non-inferiority you must state it.
    noninferiority, equivalence : float, optional
        A margin on the reported scale. With neither, the trial tests superiority.

    Examples
    --------
    >>> from bayes_mrct.design import Study, sample_size
    >>> sample_size(Study(Continuous(difference=100, sd=380), power=0.9)).total
    608
    """

    _measure = "difference"
    difference: float
    sd: float | tuple[float, float]

    def __post_init__(self) -> None:
        check_number("difference", self.difference)
        object.__setattr__(self, "sd", check_numbers("sd", self.sd, above=0))
        one_each("sd", self.sd, 2, "arm")
        super().__post_init__()

    @property
    def _variances(self) -> tuple[float, float]:
        treated, control = one_each("sd", self.sd, 2, "arm")
        return treated**2, control**2


@dataclass(frozen=True)
class Binary(Endpoint):
    """A comparison of two proportions.

    Parameters
    ----------
    treated, control : float
        The probability of the outcome in each arm. In a single-arm trial, ``control`` is the
        historical value.
    measure : {"difference", "risk_ratio", "odds_ratio"}
    better, noninferiority, equivalence
        As for `Continuous`.

    Examples
    --------
    >>> from bayes_mrct.design import Study, sample_size
    >>> sample_size(Study(Binary(treated=0.6, control=0.5), power=0.9)).total
    1030
    """

    treated: float
    control: float
    _: KW_ONLY
    measure: str = "difference"

    def __post_init__(self) -> None:
        check_proportion("The treated probability", self.treated)
        check_proportion("The control probability", self.control)
        check_choice("measure", self.measure, ["difference", "risk_ratio", "odds_ratio"])
        super().__post_init__()
        if not self._is_ratio and self._margin:
            check_proportion("The margin of a risk difference", self._margin)

    @property
    def _measure(self) -> str:  # type: ignore[override]
        return self.measure

    @property
    def _effect(self) -> float:
        if self.measure == "difference":
            return self.treated - self.control
        ratio = self.treated / self.control
        if self.measure == "odds_ratio":
            ratio *= (1 - self.control) / (1 - self.treated)
        return math.log(ratio)

    @property
    def _variances(self) -> tuple[float, float]:
        treated, control = (
            {"difference": p * (1 - p), "risk_ratio": 1 / p - 1, "odds_ratio": 1 / (p * (1 - p))}
            for p in (self.treated, self.control)
        )
        return treated[self.measure], control[self.measure]

    @property
    def _rarest_outcome(self) -> float:
        return min(self.treated, self.control, 1 - self.treated, 1 - self.control)

    def _with_effect(self, effect: float) -> Self:
        if self.measure == "difference":
            return replace(self, treated=self.control + effect)
        treated = self.control * check_number("A ratio", effect, above=0)
        if self.measure == "odds_ratio":
            treated /= treated + 1 - self.control
        return replace(self, treated=treated)


@dataclass(frozen=True)
class Survival(Endpoint):
    """A hazard ratio. The variance of its logarithm is that of Schoenfeld (1983).

    Parameters
    ----------
    hazard_ratio : float
        The hazard on treatment divided by the hazard on control (or the historical hazard).
    event_probability : float, optional
        The share of patients who have an event by the analysis. Without it, sizes are in events.
    better, noninferiority, equivalence
        As for `Continuous`. With a margin, a lower hazard is better unless you state otherwise.

    Examples
    --------
    >>> from bayes_mrct.design import Study, sample_size
    >>> sample_size(Study(Survival(hazard_ratio=0.7), power=0.9)).events
    331
    """

    _measure = "hazard_ratio"
    hazard_ratio: float
    _: KW_ONLY
    event_probability: float | None = None

    def __post_init__(self) -> None:
        check_number("hazard_ratio", self.hazard_ratio, above=0)
        if self.event_probability is not None:
            check_proportion("event_probability", self.event_probability, one=True)
        super().__post_init__()

    @property
    def _variances(self) -> tuple[float, float]:
        return 1 / self._rarest_outcome, 1 / self._rarest_outcome

    @property
    def _rarest_outcome(self) -> float:
        return self.event_probability or 1.0


@dataclass(frozen=True)
class Count(Endpoint):
    """A ratio of Poisson or negative binomial rates, as in Zhu and Lakkis (2014).

    Parameters
    ----------
    rate_ratio : float
        The rate on treatment divided by the rate on control (or the historical rate).
    control_rate : float
        Events per unit of exposure.
    exposure : float
        Each patient's follow-up.
    dispersion : float
        A count with mean m has variance m + dispersion * m**2. Zero gives Poisson counts.
    better, noninferiority, equivalence
        As for `Survival`.

    Examples
    --------
    >>> from bayes_mrct.design import Study, sample_size
    >>> sample_size(Study(Count(0.7, control_rate=1.2, dispersion=0.6), power=0.9)).total
    534
    """

    _measure = "rate_ratio"
    rate_ratio: float
    control_rate: float
    _: KW_ONLY
    exposure: float = 1.0
    dispersion: float = 0.0

    def __post_init__(self) -> None:
        for name in ("rate_ratio", "control_rate", "exposure"):
            check_number(name, getattr(self, name), above=0)
        check_not_negative("dispersion", self.dispersion)
        super().__post_init__()

    @property
    def _means(self) -> tuple[float, float]:
        """A treated and a control patient's expected count."""
        control = self.control_rate * self.exposure
        return control * self.rate_ratio, control

    @property
    def _variances(self) -> tuple[float, float]:
        treated, control = self._means
        return 1 / treated + self.dispersion, 1 / control + self.dispersion

    @property
    def _rarest_outcome(self) -> float:
        return min(self._means)
