"""The columns, the horizon and the prior of a restricted mean."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from bayes_mrct.arguments import check_number
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial
from bayes_mrct.endpoints.restricted_mean.classical import RestrictedMeanData
from bayes_mrct.endpoints.restricted_mean.model import RESTRICTED_MEAN, RestrictedMeanModel
from bayes_mrct.endpoints.survival.event_time import EventTime
from bayes_mrct.endpoints.survival.pseudo_values import pseudo_values
from bayes_mrct.errors import InputError, ModelWarning, listing
from bayes_mrct.estimators.kaplan_meier import known_until
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.records import PatientOutcomes
from bayes_mrct.model.regression import Reading
from bayes_mrct.priors import Prior
from bayes_mrct.priors.rules import Resolver


@dataclass(frozen=True)
class RestrictedMean(EventTime):
    """Time to an event, whose effect is the difference in mean event-free time up to a horizon.

    Each arm's mean is the area under its Kaplan-Meier curve. With covariates or strata, it comes
    from a regression of pseudo-observations, with a sandwich variance. Where the losses to
    follow-up depend on a stratum, those come from curves within the strata. A fit has the tables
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

    @property
    def _stated_times(self) -> Sequence[float]:
        return (self.horizon,)

    def _model(self, trial: Trial, prior: Prior) -> RestrictedMeanModel:
        prior._refuse_others((), "restricted-mean")
        reading = self._read(trial, self._columns, anchored=True)
        time, event = self._times(reading.rows)
        self._check_follow_up(reading, time, event)
        data = RestrictedMeanData(
            **reading.patient_data,
            time=time,
            event=event,
            horizon=self.horizon,
            sources=reading.covariates.sources,
        )
        means = data.means
        if not means.variance > 1e-12 * self.horizon**2:
            raise InputError(
                f"{reading.rows.source}, column {self.time!r}: the times up to the horizon do not "
                "vary within the arms of a region. Give one row for each patient."
            )
        resolver = Resolver(prior)
        effect = resolver.effect("difference", math.sqrt(means.variance))
        n_events = (event & (time <= self.horizon)).sum()
        return reading.model(
            RESTRICTED_MEAN,
            data,
            ParameterPriors(effect=effect),
            text=f"Restricted mean of {self.time} up to {self.horizon:g} ({n_events:,} events), "
            f"{means.method}",
            resolver=resolver,
        )

    def _check_follow_up(self, reading: Reading, time: Array, event: Array) -> None:
        rows = reading.rows
        horizon = self.horizon
        where = f"{rows.source}, column {self.time!r}"
        has_both_arms = reading.design.totals().min(axis=1) > 0
        short = {
            cell: reach
            for cell, members in enumerate(reading.design.rows_by_cell())
            if has_both_arms[cell // 2] and time[members].max() < horizon
            if (reach := known_until(time[members], event[members])) < horizon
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
        time, event = self._times(reading.rows, horizon)
        reading.rows.warnings += self._warnings_of_losses(trial)
        return pseudo_values(reading, self.time, time, event, horizon or self.horizon)

    def _warnings_of_losses(self, trial: Trial) -> list[ModelWarning]:
        """For an analysis that takes one curve for each region and arm, whatever the fit does."""
        if not self.strata or not (within := self._model(trial, Prior()).data.means.within):
            return []
        text = (
            f"The losses to follow-up depend on {listing(within)}. This analysis takes one "
            "Kaplan-Meier curve for each region and arm, so its effects are biased, unlike the "
            "fit's. Run it within each stratum, with `where`."
        )
        return [ModelWarning(text)]
