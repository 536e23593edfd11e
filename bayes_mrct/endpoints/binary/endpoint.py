"""The columns of a yes-or-no outcome, and the priors of its logistic model."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import special

from bayes_mrct.arguments import check_choice, check_columns
from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, EventCodes, Rows, Trial, limits
from bayes_mrct.data.guards import overlap
from bayes_mrct.endpoints.binary.model import LOGISTIC, BinaryData, BinaryModel
from bayes_mrct.endpoints.binary.risk_priors import risk_model
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.records import PatientOutcomes
from bayes_mrct.model.regression import (
    Regression,
    margin_as_difference,
    plain_values,
    whole_numbers,
)
from bayes_mrct.model.small_regions import odds_ratio_warnings
from bayes_mrct.model.standardised import standardised_dims
from bayes_mrct.posterior import EffectScale
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import INTERCEPT_SD, Resolver


@dataclass(frozen=True)
class Binary(Regression):
    """A binary outcome, whose effect is an odds ratio, a risk difference or a risk ratio.

    A fit has the table ``"standardised"``: each arm's risk, the risk difference and the risk ratio.
    A risk difference or ratio has ``"adjusted_risks"`` instead if it has covariates, and
    ``"mantel_haenszel"`` if it has only strata.

    Parameters
    ----------
    outcome
        A column with one patient a row: 0 and 1, yes and no, or TRUE and FALSE.
    event_values
        The values of ``outcome`` that are events, if it is coded otherwise.
    nonevent_values
        With ``event_values``, the values that are not events. Any other value is then missing.
    events, total
        Or columns of counts, with a row for each region and arm, or for finer groups.
    measure
        The scale on which regions share an effect, and of the priors and margins:
        ``"odds_ratio"``, ``"risk_difference"`` or ``"risk_ratio"``.
    better
        ``"lower"`` if the event is bad, ``"higher"`` if it is good; required.
    covariates, categorical, center, strata, equivalence
        As for :class:`Continuous`.
    noninferiority
        The non-inferiority margin, on the scale of ``measure``. Ten percentage points are 0.1.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*, whose
    method is applied here to a logistic model. The risk difference and ratio use the odds product
    of Richardson, Robins and Wang (2017), *JASA* 112, 1121-1130.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("believe_simulated"), "region", "arm", "Placebo")
    >>> fit = mrct.fit(trial, mrct.Binary("response", better="higher"))
    >>> print(f"Odds ratio {fit.summary().loc['Overall', 'estimate']:.1f}")
    Odds ratio 6.4
    """

    outcome: str | None = None
    _: KW_ONLY
    event_values: Sequence[Any] | None = None
    nonevent_values: Sequence[Any] | None = None
    events: str | None = None
    total: str | None = None
    measure: str = "odds_ratio"

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, ("odds_ratio", "risk_difference", "risk_ratio"))
        check_columns(self, ("outcome", "events", "total"))
        counted = [self.events is not None, self.total is not None]
        if counted != [self.outcome is None] * 2:
            raise InputError(
                "Give either outcome, for one patient a row, or both events and total, for counts."
            )
        if self.event_values is not None and self.outcome is None:
            raise InputError("event_values goes with outcome; counts of events need none.")
        if self.nonevent_values is not None and self.event_values is None:
            raise InputError("nonevent_values goes with event_values. State both.")
        for name in ("event_values", "nonevent_values"):
            object.__setattr__(self, name, plain_values(getattr(self, name)))
        super().__post_init__()

    @property
    def _scale(self) -> EffectScale:
        return EffectScale(self.measure, self.better or "", self.noninferiority, self.equivalence)

    @property
    def _strata_as_covariates(self) -> bool:
        return self.measure == "odds_ratio" or bool(self.covariates)

    @property
    def _columns(self) -> list[str]:
        return [name for name in (self.outcome, self.events, self.total) if name is not None]

    @property
    def _codes(self) -> EventCodes | None:
        stated = self.event_values, self.nonevent_values
        return None if self.outcome is None else EventCodes(self.outcome, *stated)

    def _model(self, trial: Trial, prior: Prior) -> BinaryModel:
        prior._refuse_others(("intercept", "covariate"), "binary")
        resolver = Resolver(prior)
        columns = self._columns
        reading = self._read(
            trial, columns, anchored=not resolver.states_intercept, repeated=self.outcome is None
        )
        events, total = self._counts(reading.rows)
        if events.sum() in (0, total.sum()):
            raise InputError(
                f"{trial.source}, column {columns[0]!r}: {'every' if events.any() else 'no'} "
                "patient has the event, so the arms cannot be compared. Check the coding."
            )
        if self.total is not None:
            reading = reading.weighted(total)
        if self.measure != "odds_ratio":
            return risk_model(reading, resolver, columns[0], events, total)
        sizes = reading.design.totals(total)
        reading.rows.warnings += odds_ratio_warnings(sizes, reading.design.totals(events))
        risk = events.sum() / total.sum()
        return reading.model(
            LOGISTIC,
            BinaryData(**reading.patient_data, events=events, total=total),
            logistic_priors(resolver, risk, reading.covariates, reading.anchor(sizes)),
            text=f"Logistic model for {columns[0]} ({events.sum():,.0f} events), with an intercept "
            "for each region",
            resolver=resolver,
            sizes=sizes,
            dims={"intercept": ("region",), **standardised_dims("risk")},
        )

    def _patient_outcomes(
        self, trial: Trial, modifiers: Sequence[str], horizon: float | None
    ) -> PatientOutcomes:
        """Events as ones. A ratio's margin becomes a difference at the control arm's risk."""
        reading = self._unadjusted(trial, self._columns, modifiers, self.outcome is None)
        design = reading.design
        scale = reading.scale
        events, total = self._counts(reading.rows)
        limits.check_shape(f"{reading.rows.source}, as one row a patient,", int(total.sum()), 1)
        row = np.repeat(np.arange(len(total)), total.astype(np.intp))
        place = np.arange(len(row)) - (np.cumsum(total) - total)[row]
        values = (place < events[row]).astype(float)
        null = 0.0
        if scale.null:
            risk = values[(reading.compared & ~design.treated)[row]].mean()
            at_margin = {
                "odds_ratio": special.expit(special.logit(risk) + scale.null),
                "risk_ratio": risk * math.exp(scale.null),
                "risk_difference": risk + scale.null,
            }[self.measure]
            null = margin_as_difference(at_margin - risk, "risk")
        return PatientOutcomes(
            reading.rows, design, values, row, "risk difference", scale.sign, null
        )

    def _counts(self, rows: Rows) -> tuple[Array, Array]:
        if self.outcome is not None:
            events = rows.indicator(self.outcome, self.event_values, self.nonevent_values)
            return events.astype(float), np.ones(len(rows))
        assert self.events is not None and self.total is not None
        events = whole_numbers(rows, self.events, 0)
        total = whole_numbers(rows, self.total, 1)
        remedy = "Correct them, or check that the two columns are not swapped."
        rows.refuse(events > total, self.events, f"more events than {self.total!r}", remedy)
        overlap.check_counts(rows, [*self._columns, *self.covariates], events, total)
        overlap.check_total(rows, self.total, total)
        rows.count_patients(total)
        return events, total


def logistic_priors(
    resolver: Resolver, risk: float, covariates: Covariates, anchor: Array
) -> ParameterPriors:
    """Settle a logistic model's priors, given the crude risk."""
    return ParameterPriors(
        effect=resolver.effect("odds_ratio"),
        intercept=resolver.intercept(Normal(math.log(risk / (1 - risk)), INTERCEPT_SD)),
        covariates=tuple(resolver.covariates(covariates)),
        anchor=anchor,
    )
