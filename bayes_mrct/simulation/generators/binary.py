"""The generator of trials with a binary outcome."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.binary.endpoint import Binary, logistic_priors
from bayes_mrct.endpoints.binary.model import LOGISTIC, BinaryData, BinaryModel
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.numerics import increasing_root
from bayes_mrct.priors.rules import Resolver
from bayes_mrct.simulation.generators.base import ByRegion, Fitted, Patients, Trials
from bayes_mrct.simulation.generators.batching import NO_COVARIATES, Batching


@dataclass(frozen=True, kw_only=True)
class BinaryTrials(Trials, name="binary", endpoint=Binary, family=LOGISTIC):
    """A generator of trials whose binary outcome follows a logistic model.

    The common arguments are those of :class:`ContinuousTrials`.

    Parameters
    ----------
    control_risk
        The control arm's probability of the event, by region.

    Examples
    --------
    >>> trials = BinaryTrials(sizes=[4000, 2000], control_risk=0.5, ratios=0.25, better="lower")
    >>> trial, endpoint = trials.draw(seed=1)
    >>> trial.data.groupby("arm", observed=True)["outcome"].mean().round(1).to_dict()
    {'control': 0.5, 'treated': 0.2}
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

    def _endpoint(self, patients: Patients) -> Binary:
        return Binary("outcome", **self._endpoint_arguments)

    @classmethod
    def _from_fit(cls, fit: Fitted, model: BinaryModel) -> Self:
        """Each region expects the events that it had, but at least half an event or non-event."""
        sizes, events = (
            model.data.design.totals(model.data.total),
            model.data.design.totals(model.data.events),
        )
        wanted = np.clip(events.sum(axis=1), 0.5, sizes.sum(axis=1) - 0.5)

        def excess(log_odds: Array) -> tuple[Array, Array]:
            risk = special.expit(log_odds[:, None] + fit.effects[:, None] * [0, 1])
            return (sizes * risk).sum(axis=1) - wanted, (sizes * risk * (1 - risk)).sum(axis=1)

        zeros = np.zeros(len(events))
        log_odds = increasing_root(excess, zeros, zeros - 40, zeros + 40, 1e-10)
        return cls(**fit.arguments(sizes), control_risk=special.expit(log_odds))

    @property
    def _batching(self) -> Batching | None:
        return None if self._adjusted else Batching(self._batch_data, self._batch_priors)

    def _batch_data(self, pilot: BinaryData, patients: Patients) -> BinaryData | None:
        events = patients.outcomes["outcome"].astype(float)
        return replace(pilot, events=events) if 0 < events.mean() < 1 else None

    def _batch_priors(self, model: BinaryModel, resolver: Resolver) -> ParameterPriors:
        anchor = self._anchor(not resolver.states_intercept)
        return logistic_priors(resolver, model.data.events.mean(), NO_COVARIATES, anchor)
