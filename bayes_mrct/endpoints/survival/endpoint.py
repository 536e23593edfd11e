"""The arguments and the priors of a hazard ratio."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

from bayes_mrct.arguments import (
    as_tuple,
    check_choice,
    check_integer,
    check_number,
)
from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, Rows, Trial
from bayes_mrct.endpoints.survival.classical import SurvivalTimes
from bayes_mrct.endpoints.survival.cox_model import COX
from bayes_mrct.endpoints.survival.event_time import EventTime
from bayes_mrct.endpoints.survival.grid import (
    DEFAULT_INTERVALS,
    MOST_INTERVALS,
    Grid,
    interval_names,
)
from bayes_mrct.endpoints.survival.model import PIECEWISE_EXPONENTIAL, PiecewiseData
from bayes_mrct.endpoints.survival.pseudo_values import pseudo_values
from bayes_mrct.endpoints.survival.risk_table import TIES
from bayes_mrct.errors import InputError, MrctWarning, Unsupported, listing
from bayes_mrct.least_squares import independent_columns
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.contract import Model
from bayes_mrct.model.imputed import IMPUTED
from bayes_mrct.model.records import PatientOutcomes
from bayes_mrct.model.small_regions import hazard_ratio_warnings
from bayes_mrct.priors import Gamma, Prior
from bayes_mrct.priors.rules import Resolver

#: The default prior of a baseline hazard is worth this many events.
_HAZARD_SHAPE = 0.01


@dataclass(frozen=True)
class TimeToEvent(EventTime):
    """The arguments and checks of any endpoint with a piecewise-constant hazard."""

    _: KW_ONLY
    intervals: int | None = None
    cuts: Sequence[float] | None = None
    better: str | None = "lower"

    _measure = "hazard_ratio"

    def __post_init__(self) -> None:
        if self.intervals is not None:
            intervals = check_integer("intervals", self.intervals, 1, MOST_INTERVALS)
            object.__setattr__(self, "intervals", intervals)
        if self.cuts is not None:
            if self.intervals is not None:
                raise InputError("Give either intervals or cuts, not both.")
            cuts = tuple(check_number("Each cut", cut, above=0) for cut in as_tuple(self.cuts))
            if list(cuts) != sorted(set(cuts)) or len(cuts) >= MOST_INTERVALS:
                raise InputError(
                    f"cuts must increase, and number under {MOST_INTERVALS}; got {list(cuts)}."
                )
            object.__setattr__(self, "cuts", cuts)
        super().__post_init__()

    def _with_intervals(self, intervals: int) -> Self:
        return replace(self, intervals=intervals, cuts=None)

    def _as_fitted_in(self, format_version: int) -> Self:
        never_refined = format_version == 1 and self.intervals is None and self.cuts is None
        return self._with_intervals(DEFAULT_INTERVALS) if never_refined else self

    def _patient_outcomes(
        self, trial: Trial, modifiers: Sequence[str], horizon: float | None
    ) -> PatientOutcomes:
        reading = self._unadjusted(trial, self._columns, modifiers)
        time, event = self._times(reading.rows, horizon)
        return pseudo_values(reading, self.time, time, event, horizon)

    @property
    def _stated_times(self) -> Sequence[float]:
        return self.cuts or ()

    def _times(self, rows: Rows, horizon: float | None = None) -> tuple[Array, Array]:
        time, event = super()._times(rows, horizon)
        if self.cuts and self.cuts[-1] >= (longest := time.max()):
            raise InputError(
                f"The cut at {self.cuts[-1]:g} is not before the longest time in {self.time!r}, "
                f"{longest:g}. Give only inner cuts, in that column's units."
            )
        return time, event


def hazard_priors(
    resolver: Resolver, crude_rate: float, covariates: Covariates, anchor: Array
) -> ParameterPriors:
    """Settle a piecewise-exponential model's priors."""
    default = Gamma(_HAZARD_SHAPE, _HAZARD_SHAPE / crude_rate)
    why = ", with the crude rate as its mean, for a region's average patient"
    return ParameterPriors(
        effect=resolver.effect("hazard_ratio"),
        covariates=tuple(resolver.covariates(covariates)),
        baseline_hazard=resolver.gamma(
            "baseline hazard", resolver.prior.baseline_hazard, default, why
        ),
        anchor=anchor,
    )


@dataclass(frozen=True)
class Survival(TimeToEvent):
    """Time to an event, whose effect is a hazard ratio.

    Each region has its own baseline hazard. A fit has the table ``"survival_curves"``.

    Parameters
    ----------
    time
        The column of times to the event or to censoring.
    event
        A column in which 1 is an event and 0 is censored.
    censored
        Or one like ADaM's CNSR, in which 0 is an event and any positive code is censored.
    event_values
        The codes of ``event`` that are events, as in a status of 0, 1 or 2. Any other is censored.
    baseline
        ``"piecewise"`` for a piecewise-constant baseline hazard, or ``"cox"`` for the partial
        likelihood, which assumes no shape and gives each of the ``strata`` a baseline of its own.
    ties
        The Cox model's rule for tied times: ``"efron"``, or ``"breslow"``, which is SAS's default.
        With a piecewise baseline it applies to the comparators.
    intervals
        How many intervals to cut at quantiles of the event times. If neither this nor ``cuts`` is
        given there are 8, or as many more as it takes to agree with the Cox model.
    cuts
        Or the inner cuts themselves.
    better
        ``"lower"``, unless the event is a good one, such as recovery.
    covariates, categorical, center, strata, noninferiority, equivalence
        As for :class:`Continuous`.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*, chapter 4;
    Cox (1972), *Journal of the Royal Statistical Society B* 34, 187-220.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("joint_simulated"), "region", "arm", "placebo")
    >>> fit = mrct.fit(trial, mrct.Survival("months", "event"))
    >>> print(f"Hazard ratio {fit.summary().loc['Overall', 'estimate']:.2f}")
    Hazard ratio 0.78
    """

    _: KW_ONLY
    baseline: str = "piecewise"
    ties: str = "efron"

    def __post_init__(self) -> None:
        check_choice("baseline", self.baseline, ("piecewise", "cox"))
        check_choice("ties", self.ties, TIES)
        if self.baseline == "cox" and (self.intervals is not None or self.cuts is not None):
            raise InputError('baseline = "cox" has no intervals. Remove `intervals` and `cuts`.')
        super().__post_init__()

    @property
    def _strata_as_covariates(self) -> bool:
        return self.baseline != "cox"

    def _with_intervals(self, intervals: int) -> Self:
        if self.baseline == "cox":
            raise Unsupported('baseline = "cox" has no intervals to vary. Remove intervals.')
        return super()._with_intervals(intervals)

    def _model(self, trial: Trial, prior: Prior) -> Model:
        if self.baseline == "cox":
            return self._cox_model(trial, prior)
        prior._refuse_others(("covariate", "baseline_hazard"), "survival")
        reading = self._read(trial, self._columns, anchored=prior.baseline_hazard is None)
        time, event = self._times(reading.rows)
        sizes = reading.design.totals()
        grid = Grid.of(reading.design, time, event, self.intervals, self.cuts)
        reading.rows.warnings += hazard_ratio_warnings(sizes, grid.follow_up.events.sum(axis=2))
        resolver = Resolver(prior)
        crude_rate = event.sum() / grid.time.sum()
        return reading.model(
            PIECEWISE_EXPONENTIAL,
            PiecewiseData(**reading.patient_data, grid=grid, ties=self.ties),
            hazard_priors(resolver, crude_rate, reading.covariates, reading.anchor(sizes)),
            text=f"Proportional hazards model for {self.time} ({event.sum():,} events), with "
            f"{grid.account}",
            resolver=resolver,
            sizes=sizes,
            dims={"baseline_hazard": ("region", "interval")},
            coords={"interval": interval_names(grid.cuts)},
        )

    def _imputed_model(self, trial: Trial, prior: Prior) -> Model:
        model = super()._imputed_model(trial, prior)
        if model.family is not IMPUTED or (self.intervals is None and self.cuts is None):
            return model
        unused = MrctWarning(
            "With `imputation`, the regional estimates that are pooled are those of the Cox model, "
            "so `intervals` and `cuts` do not change the effects. Remove them."
        )
        return replace(model, warnings=(*model.warnings, unused))

    def _cox_model(self, trial: Trial, prior: Prior) -> Model:
        prior._refuse_others(("covariate",), "Cox")
        reading = self._read(trial, self._columns, anchored=True)
        time, event = self._times(reading.rows)
        data = SurvivalTimes(**reading.patient_data, time=time, event=event, ties=self.ties)
        names = reading.covariates.names
        if reading.strata.inner and names:
            kept = independent_columns(reading.design.covariates, data.stratum)
            if lost := [name for place, name in enumerate(names) if place not in kept]:
                raise InputError(
                    f"The covariate {listing(map(repr, lost))} is determined by the strata, which "
                    "have baseline hazards of their own. Remove it from `covariates`."
                )
        resolver = Resolver(prior)
        priors = ParameterPriors(
            effect=resolver.effect("hazard_ratio"),
            covariates=tuple(resolver.covariates(reading.covariates)),
        )
        return reading.model(
            COX,
            data,
            priors,
            text=f"Cox model for {self.time} ({event.sum():,} events), with {TIES[self.ties]} "
            "handling of ties and a baseline hazard for each region",
            resolver=resolver,
        )
