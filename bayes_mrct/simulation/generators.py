"""Generators of continuous, binary, count and survival trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayes_mrct.arguments import check_not_negative, check_number, check_numbers
from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates
from bayes_mrct.endpoints import Binary, Continuous, Count, Endpoint, Survival
from bayes_mrct.endpoints.binary import BinaryModel, logistic_priors
from bayes_mrct.endpoints.continuous import ContinuousModel, linear_priors
from bayes_mrct.endpoints.count import CountModel, count_priors
from bayes_mrct.endpoints.survival import SurvivalModel, default_cuts, hazard_priors
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.hazards import FollowUp
from bayes_mrct.likelihoods.quadratic import CrossProducts
from bayes_mrct.priors.rules import Resolver
from bayes_mrct.simulation.event_times import Timeline
from bayes_mrct.simulation.trials import ByRegion, Patients, Trials

_NONE = Covariates(np.empty((0, 0)), (), (), np.empty(0), np.empty(0), np.empty(0, bool))


@dataclass(frozen=True, kw_only=True)
class ContinuousTrials(Trials):
    """Trials with a normal outcome. "By region" means one number, or one for each region.

    Parameters
    ----------
    sizes
        Each region's patients.
    effects
        The true effects by region, on the model's scale: the log scale for ratios. 0 if not given.
    ratios
        Or, for the other endpoints, the true odds, rate or hazard ratios themselves.
    regions
        The regions' names.
    allocation
        Treated patients for each control, by region.
    covariates
        Each a :class:`Covariate`, or a dict of its arguments. ``effects`` and the control arm's
        level are those of a patient whose covariates are 0.
    better, noninferiority
        As for the endpoint.
    control_mean, sd
        The control arm's mean and the residual SD, by region.

    Examples
    --------
    >>> trials = ContinuousTrials(sizes=[200, 100], effects=[0.3, 0], sd=1, better="higher")
    >>> trial, endpoint = trials.draw(seed=1)
    >>> trial.regions, len(trial.data)
    (('Region 1', 'Region 2'), 300)
    """

    control_mean: ByRegion = 0.0
    sd: ByRegion

    _measure = "difference"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_by_region("control_mean")
        self._check_by_region("sd", above=0)

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        noise = self._by_patient(self.sd) * rng.standard_normal(len(effect))
        outcome = noise + effect + (self._by_patient(self.control_mean) + shift)
        return Patients(design, {"outcome": outcome})

    def _endpoint(self, patients: Patients) -> Endpoint:
        return Continuous("outcome", **self._endpoint_arguments)

    @property
    def _batches(self) -> bool:
        return True

    def _read(self, template: ContinuousModel, patients: Patients) -> ContinuousModel | None:
        design, outcome = self._design, patients.outcomes["outcome"]
        if kept := [place for place, one in enumerate(self.covariates) if one.adjust]:
            values = patients.design.covariates[:, kept]
            if not np.ptp(values, axis=0).all():
                return None
            design = replace(design, covariates=values - values.mean(axis=0))
        products = CrossProducts.of(design, outcome)
        if not products.residual_sd() > 1e-6 * products.outcome_sd:
            return None
        return replace(template, design=design, outcome=outcome, products=products)

    def _settle(self, model: ContinuousModel, resolver: Resolver) -> ParameterPriors:
        covariates, resolver.residual_sd = _NONE, model.products.residual_sd()
        if names := model.description.covariates:
            values, zeros = model.design.covariates, np.zeros(len(names))
            sds = values.std(axis=0, ddof=1)
            covariates = Covariates(values, names, names, zeros, sds, zeros.astype(bool))
        anchor = self._anchor(not resolver.states_intercept)
        return linear_priors(resolver, model.products, covariates, anchor)


@dataclass(frozen=True, kw_only=True)
class BinaryTrials(Trials):
    """Trials with a binary outcome. The common arguments are those of :class:`ContinuousTrials`.

    Parameters
    ----------
    control_risk
        The control arm's probability of the event, by region.

    Examples
    --------
    >>> BinaryTrials(sizes=[400, 200], control_risk=0.3, ratios=1, better="lower").true_effects
    (0.0, 0.0)
    """

    control_risk: ByRegion

    _measure = "odds_ratio"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_by_region("control_risk", above=0, below=1)

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        log_odds = special.logit(self._by_patient(self.control_risk)) + shift + effect
        event = rng.random(len(effect)) < special.expit(log_odds)
        return Patients(design, {"outcome": event.astype(int)})

    def _endpoint(self, patients: Patients) -> Endpoint:
        return Binary("outcome", **self._endpoint_arguments)

    def _read(self, template: BinaryModel, patients: Patients) -> BinaryModel | None:
        events = patients.outcomes["outcome"].astype(float)
        return replace(template, events=events) if 0 < events.mean() < 1 else None

    def _settle(self, model: BinaryModel, resolver: Resolver) -> ParameterPriors:
        anchor = self._anchor(not resolver.states_intercept)
        return logistic_priors(resolver, model.events.mean(), _NONE, anchor)


@dataclass(frozen=True, kw_only=True)
class _Followed(Trials):
    """Trials whose patients enter over time, and are followed to a common end or drop out."""

    better: str | None = "lower"
    duration: float
    accrual: float = 0.0
    starts: ByRegion = 0.0
    dropout: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("duration", check_number("duration", self.duration, above=0))
        for name in ("accrual", "dropout"):
            self._set(name, check_not_negative(name, getattr(self, name)))
        self._check_by_region("starts")
        if self.accrual > self.duration:
            raise InputError(
                f"accrual ({self.accrual:g}) outlasts the trial: duration ({self.duration:g}) "
                "counts from the first patient's entry to the end of all follow-up."
            )
        latest = np.max(self.starts)
        if np.min(self.starts) < 0 or latest > self.accrual or latest == self.duration:
            raise InputError(
                f"starts must lie between 0 and the end of accrual ({self.accrual:g}), and before "
                f"the trial's end; got {self.starts}."
            )

    def _timeline(self, hazards: Sequence[float], **others: Any) -> Timeline:
        starts = np.broadcast_to(self.starts, len(self.sizes)).tolist()
        return Timeline(
            hazards=hazards,
            end=self.duration,
            accrual=self.accrual,
            starts=starts if any(starts) else None,
            dropout=self.dropout,
            **others,
        )


@dataclass(frozen=True, kw_only=True)
class CountTrials(_Followed):
    """Trials that count events. The common arguments are those of :class:`ContinuousTrials`.

    Parameters
    ----------
    control_rate
        The control arm's events in a unit of time, by region.
    overdispersion
        k, where a count's variance is ``mean + k mean²``.
    dispersion
        The model that analyses them; by default ``"negative-binomial"`` if k is above 0, and else
        ``"poisson"``.
    duration, accrual, starts, dropout
        As for :class:`SurvivalTrials`; they set each patient's exposure. ``duration`` is 1 if not
        given.
    """

    control_rate: ByRegion
    overdispersion: float = 0.0
    dispersion: str | None = None
    duration: float = 1.0

    _measure = "rate_ratio"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_by_region("control_rate", above=0, below=1e9)
        self._set("overdispersion", check_not_negative("overdispersion", self.overdispersion))
        self._count()

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        exposure = self._timeline(()).follow_up(rng, design.region)
        mean = self._by_patient(self.control_rate) * np.exp(shift + effect) * exposure
        if self.overdispersion:
            mean *= rng.gamma(1 / self.overdispersion, self.overdispersion, len(mean))
        return Patients(design, {"events": rng.poisson(mean), "exposure": exposure})

    def _endpoint(self, patients: Patients) -> Endpoint:
        return self._count()

    def _count(self) -> Count:
        default = "negative-binomial" if self.overdispersion else "poisson"
        dispersion = self.dispersion or default
        return Count("events", "exposure", dispersion=dispersion, **self._endpoint_arguments)

    @property
    def _batches(self) -> bool:
        # With one patient in each arm of each region, the endpoint takes the rows for totals.
        return super()._batches and self._count().dispersion == "poisson" and max(self.sizes) > 2

    def _read(self, template: CountModel, patients: Patients) -> CountModel | None:
        events, exposure = patients.outcomes["events"].astype(float), patients.outcomes["exposure"]
        return replace(template, events=events, exposure=exposure) if events.any() else None

    def _settle(self, model: CountModel, resolver: Resolver) -> ParameterPriors:
        rate = model.events.sum() / model.exposure.sum()
        anchor = self._anchor(not resolver.states_intercept)
        return count_priors(resolver, rate, _NONE, anchor, poisson=True)


@dataclass(frozen=True, kw_only=True)
class SurvivalTrials(_Followed):
    """Time-to-event trials. The common arguments are those of :class:`ContinuousTrials`.

    Parameters
    ----------
    hazard, hazard_cuts
        The control arm's hazard: one number, or one for each interval of time since entry, with
        those intervals' inner cuts.
    relative_hazard
        A factor on that hazard, by region.
    duration
        The time from the trial's start to the end of all follow-up.
    accrual, starts
        Patients enter evenly between their region's start, given by region, and ``accrual``.
    dropout
        The rate of dropping out.
    delay
        The time since entry before which the treatment does nothing. The true effect, against
        which bias and coverage are measured, is the one after it.
    intervals, cuts
        The analysis's own intervals, as for the endpoint.

    Examples
    --------
    >>> trials = SurvivalTrials(sizes=[900, 300], hazard=0.1, ratios=0.8, duration=4, accrual=2,
    ...                         starts=[0, 1])
    >>> trials.draw(seed=1)[1].time
    'time'
    """

    hazard: float | Sequence[float]
    hazard_cuts: Sequence[float] = ()
    relative_hazard: ByRegion = 1.0
    delay: float = 0.0
    intervals: int | None = None
    cuts: Sequence[float] | None = None

    _measure = "hazard_ratio"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("hazard", check_numbers("hazard", self.hazard, above=0))
        cuts = np.atleast_1d(check_numbers("hazard_cuts", self.hazard_cuts, above=0))
        self._set("hazard_cuts", tuple(cuts.tolist()))
        if np.size(self.hazard) != len(cuts) + 1 or (np.diff(cuts) <= 0).any():
            raise InputError(
                "hazard_cuts must increase, and number one fewer than the values of hazard. "
                "For a hazard that differs by region, give relative_hazard."
            )
        self._check_by_region("relative_hazard", above=0)
        self._set("delay", check_not_negative("delay", self.delay))
        endpoint = self._survival
        self._set("intervals", endpoint.intervals)
        self._set("cuts", endpoint.cuts)

    @cached_property
    def _survival(self) -> Survival:
        arguments = self._endpoint_arguments
        return Survival("time", "event", intervals=self.intervals, cuts=self.cuts, **arguments)

    @cached_property
    def _event_times(self) -> Timeline:
        hazards = np.atleast_1d(self.hazard).tolist()
        return self._timeline(hazards, cuts=self.hazard_cuts, delay=self.delay)

    def _log_hazard(self, shift: Array | float) -> Array | float:
        return shift + np.log(self._by_patient(self.relative_hazard))

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        time, event = self._event_times.draw(rng, design.region, effect, self._log_hazard(shift))
        return Patients(design, {"time": time, "event": event})

    def _endpoint(self, patients: Patients) -> Endpoint:
        return self._survival

    def _read(self, template: SurvivalModel, patients: Patients) -> SurvivalModel | None:
        time, event, given = patients.outcomes["time"], patients.outcomes["event"], self.cuts
        if not event.any() or (given and given[-1] >= time.max()):
            return None
        cuts = default_cuts(time, event, self.intervals) if given is None else np.array(given)
        follow_up = FollowUp.of(self._design, time, event, cuts)
        return replace(template, time=time, event=event, cuts=cuts, follow_up=follow_up)

    def _settle(self, model: SurvivalModel, resolver: Resolver) -> ParameterPriors:
        rate = np.count_nonzero(model.event) / model.time.sum()
        anchor = self._anchor(resolver.prior.baseline_hazard is None)
        return hazard_priors(resolver, rate, _NONE, anchor)
