"""Cox's partial likelihood, stratified by region, with Efron's handling of ties."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.fixed import FLAT, FixedEffects, maximum_likelihood
from bayes_mrct.likelihoods import Design, Likelihood, Point
from bayes_mrct.likelihoods.base import Expansion
from bayes_mrct.likelihoods.design import merge_rows, runs
from bayes_mrct.likelihoods.hazards import Hazards


def cox(design: Design, time: Array, event: Array) -> FixedEffects:
    """The Cox model of one trial, with one hazard ratio and with one for each region."""
    if design.covariates.shape[1]:
        return maximum_likelihood(PartialLikelihood.of(design, time, event))
    return maximum_likelihood(_unadjusted(design, time, event))


def _unadjusted(design: Design, time: Array, event: Array) -> Hazards:
    """Without covariates, each event needs only the numbers at risk in its region's two arms.

    The partial likelihood is then the piecewise-exponential one, with an interval for each event.
    """
    events = design.totals(event)
    shapes = np.arange(max(events.sum(axis=1).max(), 1)) < events.sum(axis=1)[:, None]
    at_risk = np.ones((design.n_regions, 2, shapes.shape[1]))
    order = np.argsort(design.cell.astype(np.min_scalar_type(events.size)), kind="stable")
    edges = np.cumsum(design.totals().ravel())[:-1]
    times, hits = np.split(time[order], edges), np.split(event[order], edges)
    for region, own in enumerate(at_risk):
        cells = (2 * region, 2 * region + 1)
        failures = [np.sort(times[cell][hits[cell]]) for cell in cells]
        when = np.sort(np.concatenate(failures))
        first, last = when.searchsorted(when), when.searchsorted(when, "right")
        gone = (np.arange(len(when)) - first) / (last - first)
        for arm, (cell, failed) in enumerate(zip(cells, failures, strict=True)):
            present = len(times[cell]) - np.sort(times[cell]).searchsorted(when)
            tied = failed.searchsorted(when, "right") - failed.searchsorted(when)
            own[arm, : len(when)] = present - gone * tied
    with np.errstate(divide="ignore"):
        log_at_risk = np.log(at_risk)
    return Hazards(
        effect_mean=0.0,
        effect_sd=FLAT,
        shapes=shapes.astype(float),
        log_rate=-np.inf,
        arm=np.tile([0.0, 1.0], (design.n_regions, 1)),
        score=events[:, 1:],
        constant=np.zeros(design.n_regions),
        log_exposure=log_at_risk,
    )


@dataclass(frozen=True, kw_only=True)
class PartialLikelihood(Likelihood):
    """Patients are merged into rows by arm, covariates and *slot*.

    A slot is a place in an array of ``shape``, region by event time: the last such time at which
    the patient is at risk.

    Attributes
    ----------
    columns
        ``(1 + p, row)``: the arm and the standardised covariates.
    event_slot, tied
        For each event, its slot and the fraction of that slot's events that Efron takes as gone.
    """

    shape: tuple[int, int]
    slot: Array
    columns: Array
    patients: Array
    events: Array
    event_slot: Array
    tied: Array

    @classmethod
    def of(cls, design: Design, time: Array, event: Array) -> "PartialLikelihood":
        """Read the patients once."""
        region, rank = design.region.astype(np.intp), np.empty(len(time), dtype=np.intp)
        order = np.argsort(region.astype(np.min_scalar_type(design.n_regions)), kind="stable")
        for _, part in runs(region[order]):
            rows = order[part][np.argsort(time[order[part]])]
            rank[rows] = np.searchsorted(np.unique(time[rows][event[rows]]), time[rows], "right")
        # Rank 0 holds those who left before their region's first event; no event looks there.
        shape = (design.n_regions, int(rank.max()) + 1)
        slot, x = region * shape[1] + rank, design.covariates
        if x.shape[1]:
            x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)
        group, x, (patients, events) = merge_rows(
            2 * slot + design.treated, x, np.ones(len(time)), event.astype(float)
        )
        event_slot = np.sort(slot[event])
        earlier = np.arange(len(event_slot)) - np.searchsorted(event_slot, event_slot)
        return cls(
            effect_mean=0.0,
            effect_sd=FLAT,
            shared_mean=np.zeros(x.shape[1]),
            shared_sd=np.full(x.shape[1], FLAT),
            shape=shape,
            slot=group // 2,
            columns=np.vstack([group % 2, x.T]),
            patients=patients,
            events=events,
            event_slot=event_slot,
            tied=earlier / np.bincount(event_slot, minlength=1)[event_slot],
        )

    @property
    def n_regions(self) -> int:
        return self.shape[0]

    @property
    def cost(self) -> int:
        return self.columns.size

    def log_likelihood(self, point: Point) -> Array:
        return np.stack([self._evaluate(*each)[0] for each in _each(point)])

    def expand(self, point: Point) -> Expansion:
        parts = zip(*(self._derivatives(*each) for each in _each(point)), strict=True)
        return Expansion(*map(np.stack, parts))

    def fix_shared(self, shared: Array) -> Likelihood:
        raise TypeError("The partial likelihood is maximised, and never averaged over partitions.")

    @cached_property
    def _regions(self) -> tuple[Array, Array]:
        """The region of each row, and of each event."""
        return self.slot // self.shape[1], self.event_slot // self.shape[1]

    def _by_slot(self, slot: Array, values: Array) -> Array:
        return np.bincount(slot, values, self.shape[0] * self.shape[1])

    def _at_risk(self, values: Array) -> Array:
        """For each event, the sum of the rows' values over those still at risk."""
        leaving = self._by_slot(self.slot, self.patients * values).reshape(self.shape)
        present = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1].ravel()
        failing = self._by_slot(self.slot, self.events * values)
        return present[self.event_slot] - self.tied * failing[self.event_slot]

    def _evaluate(self, effect: Array, shared: Array) -> tuple[Array, Array, Array]:
        """Each region's log likelihood, each row's relative hazard, each event's sum of those."""
        region, event_region = self._regions
        linear = effect[region] * (self.columns[0] - 0.5) + shared @ self.columns[1:]
        risk = np.exp(linear)
        total = self._at_risk(risk)
        value = np.bincount(region, self.events * linear, self.n_regions)
        # A wild trial step may underflow to a sum of zero, which must not pass for a gain.
        logs = np.log(np.where(total > 0, total, np.inf))
        return value - np.bincount(event_region, logs, self.n_regions), risk, total

    def _derivatives(self, effect: Array, shared: Array) -> tuple[Array, Array, Array]:
        value, risk, total = self._evaluate(effect, shared)
        (region, event_region), x, n = self._regions, self.columns, self.n_regions
        means = [self._at_risk(risk * column) / total for column in x]
        hazard = np.cumsum(self._by_slot(self.event_slot, 1 / total).reshape(self.shape), axis=1)
        spared = self._by_slot(self.event_slot, self.tied / total)[self.slot]
        expected = risk * (self.patients * hazard.ravel()[self.slot] - self.events * spared)
        gradient, curvature = np.empty((n, len(x))), np.empty((n, len(x), len(x)))
        for i in range(len(x)):
            gradient[:, i] = np.bincount(region, (self.events - expected) * x[i], n)
            for j in range(i + 1):
                second = np.bincount(region, expected * x[i] * x[j], n)
                second -= np.bincount(event_region, means[i] * means[j], n)
                curvature[:, i, j] = curvature[:, j, i] = second
        return value, gradient, curvature


def _each(point: Point) -> "zip[tuple[Array, Array]]":
    """The effects and shared parameters of each model."""
    shared = np.broadcast_to(point.shared, (len(point.effect), point.shared.shape[-1]))
    return zip(point.effect, shared, strict=True)
