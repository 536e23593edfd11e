"""Cox's partial likelihood, stratified by region and by any strata within the regions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods.base import Expansion, Likelihood, Point
from bayes_mrct.likelihoods.design import Design, runs
from bayes_mrct.numerics import chunks

TIES = {"efron": "Efron's", "breslow": "Breslow's"}


@dataclass(frozen=True)
class RiskTable:
    """The patients in an order in which every risk set is a running sum.

    Each arm of each stratum is a *segment* of rows. It starts with an empty row and runs from the
    longest time to the shortest, with events after censorings at a tied time. The likelihood has
    a *term* for each event or, under Breslow's rule, for each event time of a stratum.

    Attributes
    ----------
    patient
        Each row's place in the design; -1 for an empty row.
    covariates
        ``(p, row)``, centred.
    events
        The number of events for which each term stands.
    last, survivor
        ``(arm, term)``: the last row at risk, and the last that is not one of the tied events.
    gone
        The fraction of the tied events that Efron's rule takes out of each term's risk set.
    score
        ``(region, 1 + p)``: the arm and the covariates, summed over the events. The arm counts
        only where both arms are at risk, since elsewhere the effect cancels.
    """

    n_regions: int
    patient: Array
    segment: Array
    row_region: Array
    covariates: Array
    region: Array
    stratum: Array
    time: Array
    events: Array
    last: Array
    survivor: Array
    gone: Array
    score: Array

    @classmethod
    def of(
        cls,
        design: Design,
        time: Array,
        event: Array,
        stratum: Array | None = None,
        ties: str = "efron",
    ) -> "RiskTable":
        """Sort the patients once. ``stratum`` divides each region further."""
        width = 1 if stratum is None else int(stratum.max()) + 1
        crossed = design.region.astype(np.int64) * width + (0 if stratum is None else stratum)
        used = np.bincount(crossed) > 0
        codes, region_of = (np.cumsum(used) - 1)[crossed], np.flatnonzero(used) // width
        times, rank = np.unique(time, return_inverse=True)
        span, back = len(times) + 1, len(times) - rank
        empty = np.arange(2 * len(region_of)) * span * 2
        keys = np.concatenate([((2 * codes + design.treated) * span + back) * 2 + event, empty])
        order = np.argsort(keys)
        keys, patient = keys[order], np.where(order < len(time), order, -1)

        slots, slot, counts = np.unique(
            (codes * span + back)[event], return_inverse=True, return_counts=True
        )
        own, when = np.divmod(slots, span)
        segments = 2 * own + np.arange(2)[:, None]
        failing = (segments * span + when) * 2 + 1
        last, survivor = keys.searchsorted(failing, "right") - 1, keys.searchsorted(failing) - 1
        compared = (patient[last] >= 0).all(axis=0)
        term, gone, events = np.arange(len(slots)), np.zeros(len(slots)), counts.astype(float)
        if ties == "efron":
            term = np.repeat(term, counts)
            gone = (np.arange(len(term)) - (np.cumsum(counts) - counts)[term]) / counts[term]
            events = np.ones(len(term))

        x = (design.covariates - design.covariates.mean(axis=0)).T
        columns = [design.treated[event] & compared[slot], *x[:, event]]
        score = [np.bincount(design.region[event], y, design.n_regions) for y in columns]
        segment = keys // (2 * span)
        return cls(
            n_regions=design.n_regions,
            patient=patient,
            segment=segment,
            row_region=region_of[segment // 2],
            covariates=np.ascontiguousarray(x[:, patient] * (patient >= 0)),
            region=region_of[own[term]],
            stratum=own[term],
            time=times[len(times) - when[term]],
            events=events,
            last=last[:, term],
            survivor=survivor[:, term],
            gone=gone,
            score=np.column_stack(score).astype(float),
        )

    @cached_property
    def compared(self) -> Array:
        """Which terms have both arms at risk."""
        return self.patient[self.last].min(axis=0) >= 0

    @cached_property
    def regions(self) -> list[tuple[int, slice, slice]]:
        """Each region that has events, with its terms and its rows."""
        rows = dict(runs(self.row_region))
        return [(r, terms, rows[r]) for r, terms in runs(self.region)] if len(self.region) else []

    def risk(self, coefficients: Array) -> Array:
        """Each row's relative hazard apart from its arm: ``(..., row)``."""
        risk = coefficients @ self.covariates
        np.exp(risk, out=risk)
        risk[..., self._starts] = 0.0
        return risk

    def at_risk(self, values: Array) -> Array:
        """Sum the rows' values over each risk set: ``(..., arm, term)``."""
        running = np.empty(values.shape)
        # One sum over all the segments would lose a small stratum in the rounding of a large one.
        for rows in self._segments:
            np.add.accumulate(values[..., rows], axis=-1, out=running[..., rows])
        sums = running.take(self.last, axis=-1)
        if self.gone.any():
            sums *= 1 - self.gone
            sums += self.gone * running.take(self.survivor, axis=-1)
        return sums

    def cumulative(self, hazard: Array) -> Array:
        """The transpose of :meth:`at_risk`: each row's sum over the risk sets that hold it."""
        steps = (self._scatter @ hazard.reshape(len(hazard), -1).T).T.copy()
        for rows in self._segments:
            backwards = steps[:, rows][:, ::-1]
            np.add.accumulate(backwards, axis=-1, out=backwards)
        return steps

    def by_region(self, values: Array) -> Array:
        """Sum ``(..., term)`` within each region, counting each term once for each event."""
        sums = np.zeros((*values.shape[:-1], self.n_regions))
        for region, terms, _ in self.regions:
            sums[..., region] = values[..., terms] @ self.events[terms]
        return sums

    @cached_property
    def _starts(self) -> Array:
        return np.flatnonzero(self.patient < 0)

    @cached_property
    def _segments(self) -> list[slice]:
        return [rows for _, rows in runs(self.segment)]

    @cached_property
    def _scatter(self) -> Any:
        weights = np.column_stack([np.tile(1 - self.gone, 2), np.tile(self.gone, 2)])
        rows = np.column_stack([self.last.ravel(), self.survivor.ravel()])
        parts = weights.ravel(), rows.ravel(), 2 * np.arange(len(rows) + 1)
        return sparse.csc_array(parts, shape=(len(self.patient), len(rows)))


@dataclass(frozen=True, kw_only=True)
class PartialLikelihood(Likelihood):
    """The partial likelihood of a :class:`RiskTable`.

    Attributes
    ----------
    held
        The coefficients, if they are held fixed instead of being shared parameters.
    """

    table: RiskTable
    held: Array | None = None

    @property
    def n_regions(self) -> int:
        return self.table.n_regions

    @property
    def cost(self) -> int:
        return 1 + 2 * len(self.table.events) + len(self.table.patient) * bool(self.n_shared)

    def fix_shared(self, shared: Array) -> "PartialLikelihood":
        return self._without_shared(held=shared) if self.n_shared else self

    def log_likelihood(self, point: Point) -> Array:
        effect, shared = self._flat(point)
        value = np.empty(effect.shape)
        for part in chunks(len(effect), self.cost):
            own = shared if len(shared) == 1 else shared[part]
            with np.errstate(over="ignore", invalid="ignore"):
                sums = self.table.at_risk(self.table.risk(own)) if self.n_shared else self._sums
                value[part] = self._value(effect[part], own, sums)[0]
        return value.reshape(point.effect.shape)

    def expand(self, point: Point) -> Expansion:
        (effect, shared), shape, m = self._flat(point), point.effect.shape, 1 + self.n_shared
        with np.errstate(over="ignore", invalid="ignore"):
            pieces = [
                self._expand(effect[part], shared if len(shared) == 1 else shared[part])
                for part in chunks(len(effect), 4 * m * self.cost)
            ]
        value, gradient, curvature = map(np.concatenate, zip(*pieces, strict=True))
        return Expansion(
            value.reshape(shape), gradient.reshape(*shape, m), curvature.reshape(*shape, m, m)
        )

    @cached_property
    def _held(self) -> Array:
        return np.zeros((1, 0)) if self.held is None else self.held.reshape(1, -1)

    @cached_property
    def _sums(self) -> Array:
        return self.table.at_risk(self.table.risk(self._held))

    def _flat(self, point: Point) -> tuple[Array, Array]:
        """The effects with one leading axis, and the coefficients for each row or for all."""
        effect = point.effect.reshape(-1, self.n_regions)
        return effect, point.shared.reshape(-1, self.n_shared) if self.n_shared else self._held

    def _value(self, effect: Array, shared: Array, sums: Array) -> tuple[Array, Array, Array]:
        """Each region's log likelihood, and each term's factors for its arms and its total.

        The larger of the two factors is 1, so that no effect can overflow.
        """
        table = self.table
        factors = np.ones((len(effect), 2, self.n_regions + 1))
        factors[..., :-1] = np.exp(np.minimum(effect[:, None] * [[-1.0], [1.0]], 0.0))
        factors = factors.take(self._effect_index, axis=-1)
        total = factors[:, 0] * sums[:, 0] + factors[:, 1] * sums[:, 1]
        # A wild trial step may underflow to a sum of zero, which must not pass for a gain.
        logs = np.log(np.where(total > 0, total, np.inf))
        value = table.score[:, 0] * effect - self._compared_events * np.maximum(effect, 0.0)
        return value + shared @ table.score[:, 1:].T - table.by_region(logs), factors, total

    @cached_property
    def _effect_index(self) -> Array:
        return np.where(self.table.compared, self.table.region, self.n_regions)

    @cached_property
    def _compared_events(self) -> Array:
        return self.table.by_region(self.table.compared)

    def _expand(self, effect: Array, shared: Array) -> tuple[Array, Array, Array]:
        table, x, m = self.table, self.table.covariates, 1 + self.n_shared
        risk = table.risk(shared) if self.n_shared else np.zeros(0)
        sums = table.at_risk(risk) if self.n_shared else self._sums
        value, hazard, total = self._value(effect, shared, sums)
        hazard /= total[:, None]
        control, treated = (hazard[:, arm] * sums[:, arm] for arm in (0, 1))
        gradient, curvature = np.empty((*effect.shape, m)), np.zeros((*effect.shape, m, m))
        gradient[..., 0] = table.score[:, 0] - table.by_region(treated * table.compared)
        curvature[..., 0, 0] = table.by_region(control * treated)
        if not self.n_shared:
            return value, gradient, curvature

        # Each arm's part of the covariates' mean in each risk set: (point, p, arm, term).
        parts = table.at_risk(risk[:, None] * x) * hazard[:, None]
        mean = parts[:, :, 0] + parts[:, :, 1]
        cross = parts[:, :, 1] * control[:, None] - parts[:, :, 0] * treated[:, None]
        gradient[..., 1:] = table.score[:, 1:] - table.by_region(mean).mT
        curvature[..., 0, 1:] = curvature[..., 1:, 0] = table.by_region(cross).mT
        expected = risk * table.cumulative(hazard * table.events)
        for region, terms, rows in table.regions:
            second = (expected[:, None, rows] * x[:, rows]) @ x[:, rows].T
            own = mean[..., terms]
            curvature[:, region, 1:, 1:] = second - (own * table.events[terms]) @ own.mT
        return value, gradient, curvature
