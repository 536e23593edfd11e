"""Restricted mean survival time, which needs no proportional hazards."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_number
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.display import PAGE_OF_REGIONS, Figure, Table
from bayes_mrct.endpoints.restricted_mean.estimator import (
    LEAST_EVENTS,
    RestrictedMeans,
    rows_by_cell,
)
from bayes_mrct.endpoints.survival.curves import kaplan_meier_curves
from bayes_mrct.endpoints.survival.event_time import EventTime
from bayes_mrct.endpoints.survival.pseudo_values import pseudo_values
from bayes_mrct.errors import InputError, listing
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.estimators.kaplan_meier import known_until
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.arm_check import ArmStatistic, of_estimates
from bayes_mrct.model.classical import PatientModel
from bayes_mrct.model.normal import NormalModel
from bayes_mrct.model.records import Check, EventTimes, PatientOutcomes, Subgroup
from bayes_mrct.model.regression import Reading
from bayes_mrct.model.results import Extras, Presentation
from bayes_mrct.priors import Prior
from bayes_mrct.priors.rules import Resolver
from bayes_mrct.tables import intervals


@dataclass(frozen=True)
class RestrictedMean(EventTime):
    """Time to an event, whose effect is the difference in mean event-free time up to a horizon.

    Each arm's mean is the area under its Kaplan-Meier curve. With covariates or strata, it comes
    from a regression of pseudo-observations, with a sandwich variance. A fit has the tables
    ``"restricted_means"`` and ``"survival_curves"``, neither of which borrows.

    Parameters
    ----------
    time, event, censored, event_values
        As for :class:`Survival`.
    horizon
        The time up to which the means are taken. Each arm of each region must be followed that far.
    better
        ``"higher"``, unless the event is a good one, such as recovery.
    covariates, categorical, center, strata, noninferiority, equivalence
        As for :class:`Continuous`. Margins and priors are in the units of ``time``.

    References
    ----------
    Royston and Parmar (2013), *BMC Medical Research Methodology* 13, 152; Andersen, Hansen and
    Klein (2004), *Lifetime Data Analysis* 10, 335-350.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("joint_simulated"), "region", "arm", "placebo")
    >>> fit = mrct.fit(trial, mrct.RestrictedMean("months", "event", horizon=36))
    >>> print(f"{fit.summary().loc['Overall', 'estimate']:.1f} months gained")
    0.4 months gained
    """

    _: KW_ONLY
    horizon: float
    better: str | None = "higher"

    _measure = "difference"

    def __post_init__(self) -> None:
        object.__setattr__(self, "horizon", check_number("horizon", self.horizon, above=0))
        super().__post_init__()
        for name in ("noninferiority", "equivalence"):
            if abs(margin := getattr(self, name) or 0) >= self.horizon:
                raise InputError(
                    f"{name} is {margin:g}, but two means up to a horizon of {self.horizon:g} "
                    f"cannot differ by so much. Give a difference in the units of {self.time!r}."
                )

    def _model(self, trial: Trial, prior: Prior) -> "RestrictedMeanModel":
        prior._refuse_others((), "restricted-mean")
        reading = self._read(trial, self._columns, anchored=True)
        time, event = self._times(reading.rows)
        self._check_follow_up(reading, time, event)
        means = RestrictedMeans.of(reading.design, time, event, self.horizon)
        if not means.variance > 1e-12 * self.horizon**2:
            raise InputError(
                f"{reading.rows.source}, column {self.time!r}: the times up to the horizon do not "
                "vary within the arms of a region. Give one row for each patient."
            )
        resolver = Resolver(prior)
        effect = resolver.effect("difference", math.sqrt(means.variance))
        arguments = reading.model_arguments(
            f"Restricted mean of {self.time} up to {self.horizon:g} "
            f"({(event & (time <= self.horizon)).sum():,} events), {_method(reading.design)}",
            resolver,
            reading.design.totals(),
            dims={},
        )
        return RestrictedMeanModel(
            **arguments,
            estimates=means.differences,
            effect=effect,
            means=means,
            times=EventTimes(reading.design, time, event),
            horizon=self.horizon,
        )

    def _check_follow_up(self, reading: Reading, time: Array, event: Array) -> None:
        rows, horizon = reading.rows, self.horizon
        where, both = (
            f"{rows.source}, column {self.time!r}",
            reading.design.totals().min(axis=1) > 0,
        )
        short = {
            cell: reach
            for cell, own in enumerate(rows_by_cell(reading.design))
            if both[cell // 2] and time[own].max() < horizon
            if (reach := known_until(time[own], event[own])) < horizon
        }
        if short:
            places = (
                f"{rows.regions[cell // 2]} (arm {reading.arms[cell % 2]}, to {reach:g})"
                for cell, reach in short.items()
            )
            raise InputError(
                f"{where}: the horizon, {horizon:g}, is past the follow-up in {listing(places)}, "
                f"so survival is unknown there. Give a horizon of at most {min(short.values()):g}, "
                "or join such regions to others with `pooling`."
            )
        if not (event & (time < horizon)).any():
            raise InputError(
                f"{where}: there is no event before the horizon, {horizon:g}. Give a later one, in "
                "that column's units."
            )

    def _patient_outcomes(
        self, trial: Trial, modifiers: Sequence[str], horizon: float | None
    ) -> PatientOutcomes:
        reading = self._unadjusted(trial, self._columns, modifiers)
        time, event = self._times(reading.rows)
        return pseudo_values(reading, self.time, time, event, horizon or self.horizon)


def _method(design: Design) -> str:
    if design.covariates.shape[1]:
        return "from pseudo-observations, with a sandwich variance"
    return "from Kaplan-Meier curves, with Greenwood's variance"


@dataclass(frozen=True, kw_only=True)
class RestrictedMeanModel(PatientModel, NormalModel):
    """The regions' differences in restricted means, as normal estimates."""

    means: RestrictedMeans
    times: EventTimes
    horizon: float

    def primary(self) -> Primary:
        design = self.strata.protocol_design(self.design)
        name = f"Restricted means up to {self.horizon:g}, {_method(design)}"
        return Primary.of(self.strata.protocol_account(name), self._fit(design, slice(None)))

    @property
    def fixed_effects_account(self) -> str:
        return self._account_of(f"Restricted means in each region, {_method(self.design)}")

    def arm_summary(self) -> dict[str, Array]:
        return self._rate_summary(self.times.event, self.times.time)

    def event_times(self) -> EventTimes:
        return self.times

    def subgroup(self, keep: Array) -> Subgroup:
        return self._subgroup(keep, self._fit, self._counted)

    def arm_check(self, draws: Variables, rng: np.random.Generator) -> list[ArmStatistic]:
        mean, se = self.means.means, np.maximum(self.means.se, 1e-6 * self.horizon)
        replicates = of_estimates(mean, se, draws["effect"], rng)
        return [ArmStatistic(f"Restricted mean up to {self.horizon:g}", mean, replicates)]

    def checks(self, average: Average) -> list[Check]:
        """Whether each region has the events that a normal approximation needs."""
        both = self.design.totals().all(axis=1)
        events = self.design.totals(self._counted).min(axis=1)[both]
        regions = np.array(self.description.regions)[both]
        finding = f"Each arm of each region has at least {events.min():,.0f} events by the horizon."
        if few := regions[events < LEAST_EVENTS].tolist():
            finding = (
                f"An arm has fewer than {LEAST_EVENTS} events by the horizon in {listing(few)}. "
                "The normal approximation is doubtful there, and such an arm was given at least "
                "the pooled variance of the trial's patients."
            )
        remedy = "Pool regions, or choose a later horizon."
        return [Check("enough_events", float(events.min()), math.nan, not few, finding, remedy)]

    def extras(self, average: Average, draws: Variables) -> Extras:
        regions, arms = ("Overall", *self.description.regions), self.description.arms
        assert arms is not None
        design, times = self.strata.protocol_design(self.design), self.times
        whole = RestrictedMeans.of(design, times.time, times.event, self.horizon)
        mean, se = (
            np.r_[whole.means, self.means.means].ravel(),
            np.r_[whole.se, self.means.se].ravel(),
        )
        lower, upper = np.clip(Estimated(mean, se).interval(), 0, self.horizon)
        columns = {"estimate": mean, "se": se, "lower": lower, "upper": upper}
        names = {"region": np.repeat(regions, 2), "arm": [*arms] * len(regions)}
        table = pd.DataFrame(names | columns)
        cells = intervals(table, None)
        note = "These means borrow nothing, and have 95% confidence intervals."
        note += " The overall ones are those of the protocol's own analysis."
        note += " All are at the trial's mean covariates." * bool(self.description.covariates)
        shown = Table(
            f"Restricted mean up to {self.horizon:g}",
            {"Region": regions, **{f"Arm {arm}": cells[i::2] for i, arm in enumerate(arms)}},
            note,
        )
        figure = Figure(
            "survival",
            "Kaplan-Meier estimates up to the horizon",
            "Each arm's unadjusted restricted mean is the area under its curve. Bands are "
            "pointwise 95% confidence intervals.",
            per_page=12 if len(regions) <= 25 else PAGE_OF_REGIONS,
            table="survival_curves",
        )
        curves = kaplan_meier_curves(self.description, self.times, self.horizon)
        return Extras(
            tables={"restricted_means": table, "survival_curves": curves},
            presentation=Presentation(overall=[shown], checks=[figure]),
        )

    @property
    def _counted(self) -> Array:
        return self.times.event & (self.times.time < self.horizon)

    def _fit(self, design: Design, keep: Array | slice) -> FixedEffects:
        """The fit to some rows, without any region in which they end before the horizon."""
        time, event = self.times.time[keep], self.times.event[keep]
        means = RestrictedMeans.of(design, time, event, self.horizon)
        estimate, covariance = means.differences.regional
        reach = np.array([known_until(time[rows], event[rows]) for rows in rows_by_cell(design)])
        known = (reach.reshape(-1, 2).min(axis=1) >= self.horizon) & (np.diag(covariance) > 0)
        return fixed.generalised(np.where(known, estimate, np.nan), covariance)
