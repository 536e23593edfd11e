"""A planned trial, its overall size and its power."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from bayes_mrct.arguments import (
    check_flag,
    check_integer,
    check_number,
    check_proportion,
    from_table,
)
from bayes_mrct.arrays import Array
from bayes_mrct.design import gaussian
from bayes_mrct.design.accrual import Accrual, Analysis, expected_analysis
from bayes_mrct.design.endpoints import Continuous, Endpoint, Survival
from bayes_mrct.errors import InputError


@dataclass(frozen=True)
class Study:
    """A planned trial.

    Parameters
    ----------
    endpoint : Continuous, Binary, Survival or Count, or a list of two, optional
        Two are co-primary: both must succeed. Without one the study tests superiority with an
        effect of 1 in arbitrary units, which is enough to find a regional fraction.
    alpha : float
        The one-sided level of each test.
    power : float, optional
        With an endpoint, give one of ``power``, ``size`` and ``events``; the others follow.
        Without one, give ``power``, and ``size`` too if you want answers in patients.
    size : int, optional
        Patients in all arms and regions.
    events : int, optional
        Events in all, for a survival endpoint.
    ratio : float
        Treated patients for each control patient.
    single_arm : bool
        Everyone is treated, and the endpoint's control value is a known historical one.
    correlation : float, optional
        Between the estimated benefits on co-primary endpoints: positive if a patient who does
        well on one tends to do well on the other.
    accrual : Accrual, optional
        For a survival endpoint, when each region recruits and how soon its events follow. Give
        ``size`` with it, and either ``events`` or ``power``. The analysis takes place at that
        number of events, which may be an interim look.

    Examples
    --------
    >>> round(overall_power(Study(Survival(hazard_ratio=0.7), events=300)), 3)
    0.871
    """

    endpoint: Endpoint | Sequence[Endpoint] | None = None
    _: KW_ONLY
    alpha: float = 0.025
    power: float | None = None
    size: int | None = None
    events: int | None = None
    ratio: float = 1.0
    single_arm: bool = False
    correlation: float | None = None
    accrual: Accrual | None = None

    def __post_init__(self) -> None:
        check_flag("single_arm", self.single_arm)
        if check_proportion("alpha", self.alpha) >= 0.5:
            raise InputError(f"alpha is one-sided and must be below 0.5, not {self.alpha:g}.")
        if self.power is not None and check_proportion("power", self.power) <= self.alpha:
            raise InputError(f"power must be above alpha ({self.alpha:g}), not {self.power:g}.")
        if check_number("ratio", self.ratio, above=0) != 1 and self.single_arm:
            raise InputError("A single-arm study has no allocation ratio; leave ratio out.")
        for name in ("size", "events"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_integer(name, getattr(self, name), 4))
        if isinstance(self.endpoint, list):
            object.__setattr__(self, "endpoint", tuple(self.endpoint))
        if self.accrual is None:
            self._check_amount()
        else:
            object.__setattr__(self, "accrual", from_table("accrual", Accrual, self.accrual))
            self._check_accrual()
        self._check_endpoints()
        if self.size is not None and not self.single_arm and not self._arms.all():
            raise InputError(
                f"A size of {self.size} with ratio {self.ratio:g} leaves an arm empty."
            )

    def _check_amount(self) -> None:
        given = [name for name in ("power", "size", "events") if getattr(self, name) is not None]
        if self.endpoint is None:
            if self.power is None or self.events is not None:
                raise InputError("A study with no endpoint needs power, and cannot take events.")
        elif len(given) != 1:
            raise InputError(
                "With an endpoint, give exactly one of power, size and events, since the others "
                f"follow; this study has {' and '.join(given) or 'none'}."
            )

    def _check_accrual(self) -> None:
        if not isinstance(self.endpoint, Survival) or self.endpoint.event_probability:
            raise InputError(
                "accrual is for a study with one survival endpoint. It determines the "
                "event_probability, so leave that out."
            )
        if self.size is None or (self.events is None) == (self.power is None):
            raise InputError(
                "With accrual, give size, which is the number of patients, and either events or "
                "power, which says when the analysis takes place."
            )
        if self._events >= self.size:
            raise InputError(
                f"The analysis needs {round_up(self._events):,} events, which {self.size:,} "
                "patients cannot be expected to have. Ask for fewer events or more patients."
            )

    def _check_endpoints(self) -> None:
        endpoints = self._endpoints
        if len(endpoints) not in (1, 2) or not all(isinstance(e, Endpoint) for e in endpoints):
            raise InputError(
                "endpoint must be a design.Continuous, Binary, Survival or Count, or a list of "
                f"two that are co-primary, not {self.endpoint!r}."
            )
        if (len(endpoints) == 2) != (self.correlation is not None):
            raise InputError(
                "Give correlation if, and only if, there are two co-primary endpoints."
            )
        if abs(check_number("correlation", self.correlation or 0)) > 0.99:
            raise InputError(f"correlation must lie in [-0.99, 0.99], not {self.correlation:g}.")
        for endpoint in endpoints:
            if endpoint._distance_from_null <= 1e-12 * endpoint._margin:
                raise InputError(_no_effect(endpoint))
        if self.events is not None and not isinstance(self.endpoint, Survival):
            raise InputError("events is for a study with one survival endpoint; give size.")
        if self._in_events and (len(endpoints) == 2 or self.size is not None):
            raise InputError(
                "The survival endpoint needs event_probability, to turn patients into events."
            )

    @cached_property
    def _endpoints(self) -> tuple[Endpoint, ...]:
        """The endpoints; a study with none gets a continuous one that has its power."""
        if isinstance(self.endpoint, tuple):
            return self.endpoint
        if self.accrual is not None and isinstance(self.endpoint, Survival):
            return (replace(self.endpoint, event_probability=self._events / (self.size or 1)),)
        if self.endpoint is not None:
            return (self.endpoint,)  # type: ignore[return-value]
        drift = self._critical + ndtri(self.power)
        # With no size either, studies share an SD, so that their sizes go with their powers.
        patients = self.size or 100 * drift**2
        return (Continuous(1.0, math.sqrt(patients / self._inverse_shares.sum()) / drift),)

    @cached_property
    def _events(self) -> float:
        """With accrual, the unrounded number of events at the analysis."""
        return self.events or replace(self, size=None, accrual=None)._patients

    def _analysis(self, fractions: Array, truths: Sequence[Endpoint]) -> Analysis:
        """With accrual, the analysis when the regions have these fractions and true effects."""
        assert self.accrual is not None
        patients = self._patients * np.outer(fractions, self._arm_shares)
        ratios = np.exp([truth._effect for truth in truths])
        return expected_analysis(self.accrual, patients, ratios, self._events)

    @property
    def _arm_shares(self) -> Array:
        """The treated and the control arm's shares of the patients."""
        treated = 1.0 if self.single_arm else self.ratio / (1 + self.ratio)
        return np.array([treated, 1 - treated])

    @property
    def _critical(self) -> float:
        return float(-ndtri(self.alpha))

    @property
    def _inverse_shares(self) -> Array:
        """One over each arm's share of the patients; zero for a historical control."""
        if self.single_arm:
            return np.array([1.0, 0.0])
        return np.array([1 + 1 / self.ratio, 1 + self.ratio])

    @property
    def _in_events(self) -> bool:
        """Whether the study is counted in events, because it has no event probability."""
        return any(isinstance(e, Survival) and not e.event_probability for e in self._endpoints)

    @property
    def _is_sized(self) -> bool:
        return self.endpoint is not None or self.size is not None

    @property
    def _event_probability(self) -> float:
        return self._endpoints[0]._rarest_outcome if isinstance(self.endpoint, Survival) else 1.0

    def _covariance(self, endpoints: Sequence[Endpoint]) -> Array:
        """Of the estimates on endpoints like the study's own, times the number of patients."""
        sds = np.sqrt([self._inverse_shares @ endpoint._variances for endpoint in endpoints])
        sds *= [endpoint._direction for endpoint in self._endpoints]
        return np.outer(sds, sds) * np.where(np.eye(len(sds)), 1, self.correlation or 0)

    def _power_with(self, patients: float) -> float:
        covariance = self._covariance(self._endpoints) / patients
        inset = self._critical * np.sqrt(np.diag(covariance))
        lower, upper = np.transpose(
            [np.subtract(e._alternative, e._effect) for e in self._endpoints]
        )
        return float(gaussian.box_probability(covariance, lower + inset, upper - inset))

    def _patients_for(self, power: float) -> float:
        variances = np.diag(self._covariance(self._endpoints))
        scale = max(variances / [endpoint._distance_from_null**2 for endpoint in self._endpoints])
        # No fewer than the hardest one-sided test needs alone; no more than Bonferroni's bound.
        fewest, most = (
            scale * (self._critical + ndtri(each)) ** 2 for each in (power, 1 - (1 - power) / 5)
        )
        if self._power_with(fewest) >= power - 1e-12:
            return float(fewest)
        return brentq(lambda patients: self._power_with(patients) - power, fewest, most)

    @cached_property
    def _patients(self) -> float:
        """The unrounded size, on which probabilities rest."""
        if self.power is not None and self.accrual is None:
            return self._patients_for(self.power)
        return self.size or (self.events or 0) / self._event_probability

    @cached_property
    def _arms(self) -> Array:
        """Whole treated and control patients."""
        if self.single_arm:
            return np.array([round_up(self._patients), 0])
        control = self._patients / (1 + self.ratio)
        if self.size is not None:
            return np.array([self.size - round(control), round(control)])
        return np.array([round_up(self.ratio * round_up(control)), round_up(control)])

    @property
    def _count(self) -> int:
        """Whole patients, or whole events if the study is counted in events."""
        return round_up(self._patients) if self._in_events else int(self._arms.sum())

    @property
    def _smaller_arm(self) -> int:
        return int(self._arms[self._arms > 0].min())

    def _whole_fraction(self, fraction: float) -> float:
        """A fraction, rounded up to whole patients in the smaller arm."""
        return round_up(fraction * self._smaller_arm) / self._smaller_arm

    def _regional_arms(self, fraction: float) -> Array:
        """A region's whole patients: the smaller arm is rounded up, and the ratio is kept."""
        return np.array([round_up(self._whole_fraction(fraction) * arm) for arm in self._arms])


def _no_effect(endpoint: Endpoint) -> str:
    effect = math.exp(endpoint._effect) if endpoint._is_ratio else endpoint._effect
    if endpoint._margin:
        return (
            f"The assumed effect, {effect:g}, is on or beyond the margin of "
            f"{endpoint.noninferiority or endpoint.equivalence:g}, so no size gives the trial "
            "power. Check the effect, the margin and better."
        )
    if endpoint._effect == 0:
        return (
            f"The assumed effect, {effect:g}, is no effect, so no size can show superiority. "
            "Give the effect that you expect, or a noninferiority or equivalence margin."
        )
    return f"The assumed effect, {effect:g}, is harmful when {endpoint.better} is better."


def round_up(value: float) -> int:
    """The ceiling, forgiving the rounding error in a product such as 0.07 * 100."""
    return math.ceil(value * (1 - 1e-10))


def apportion(total: int, weights: Array) -> Array:
    """Whole numbers that sum to a total, in proportion to weights, by largest remainder."""
    exact = total * weights / weights.sum()
    counts = np.floor(exact + 1e-9).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts


def one_study(study: object, purpose: str, *, sized: bool = True) -> Study:
    """Refuse anything but a single study, whose size must by default be known."""
    if not isinstance(study, Study):
        raise InputError(f"{purpose} takes one design.Study, not a {type(study).__name__}.")
    if sized and not study._is_sized:
        raise InputError(f"{purpose} counts patients, so the study needs an endpoint or a size.")
    return study


@dataclass(frozen=True)
class Size:
    """Whole patients by arm and in total, and events for a survival endpoint.

    The patients are None for a survival endpoint with no event probability.
    """

    treated: int | None
    control: int | None
    total: int | None
    events: int | None = None


def sample_size(study: Study, fraction: float = 1.0) -> Size:
    """The size of a study, or of the region that has a fraction of it, rounded up.

    Parameters
    ----------
    study : Study
    fraction : float
        The region's share of the study.

    Returns
    -------
    Size
        ``treated``, ``control`` and ``total`` patients, and ``events`` for a survival endpoint.
        With accrual, the events are those expected in the first region.

    Examples
    --------
    >>> sample_size(Study(Continuous(difference=1, sd=4), power=0.8))
    Size(treated=252, control=252, total=504, events=None)
    """
    one_study(study, "sample_size")
    fraction = check_proportion("fraction", fraction, one=True)
    events = None
    if isinstance(study.endpoint, Survival):
        share = fraction
        if study.accrual is not None and fraction < 1:
            analysis = study._analysis(np.array([fraction, 1 - fraction]), study._endpoints * 2)
            share = analysis.events[0] / study._events
        events = round_up(share * round_up(study._patients * study._event_probability))
    if study._in_events:
        return Size(None, None, None, events)
    treated, control = map(int, study._regional_arms(fraction))
    return Size(treated, control, treated + control, events)


def overall_power(study: Study) -> float:
    """The probability that a study succeeds if every region has its assumed effect.

    For a study given by its power, this is that power: rounding the size up adds a little.

    Parameters
    ----------
    study : Study

    Returns
    -------
    float
        The power of the Wald test, by the normal approximation.

    Examples
    --------
    >>> round(overall_power(Study(Continuous(difference=1, sd=4), size=400)), 3)
    0.705
    """
    one_study(study, "overall_power", sized=False)
    return study._power_with(study._patients)
