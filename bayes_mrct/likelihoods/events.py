"""Logistic, Poisson and negative binomial likelihoods.

Up to a constant, each row adds ``events * u - size * cumulant(u)``, with u its linear predictor.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods.base import Expansion, Likelihood, Point
from bayes_mrct.likelihoods.design import (
    Design,
    ParameterPriors,
    merge_rows,
    runs,
    weighted_products,
)

_OFFSET_BINS = 24


def _softplus(u: Array) -> Array:
    return np.maximum(u, 0.0) + np.log1p(np.exp(-np.abs(u)))


@dataclass(frozen=True, kw_only=True)
class Events(Likelihood):
    """Counts of events, in rows sorted by region and arm.

    Attributes
    ----------
    cell
        Each row's region and arm, as in :class:`Design`.
    columns
        ``(row, m)``: the arm measured from the anchor, the shared parameters' columns, and a one.
    size
        Patients, or for a Poisson model the exposure.
    """

    logistic: bool
    cell: Array
    columns: Array
    offset: Array
    events: Array
    size: Array
    constant: Array

    @property
    def n_regions(self) -> int:
        return self.constant.shape[-1]

    @property
    def cost(self) -> int:
        return 2 * len(self.cell)

    @cached_property
    def _regions(self) -> list[slice]:
        return [rows for _, rows in runs(self.cell // 2)]

    def start(self) -> Point:
        events = self._by_region(self.events) + 0.5
        size = self._by_region(self.size * np.exp(self.offset))
        odds = self.logistic and not self.offset.any()
        against = np.maximum(size - events, 0.0) + 0.5 if odds else size
        start = super().start()
        return Point(start.effect, start.shared, start.local + np.log(events / against))

    def log_likelihood(self, point: Point) -> Array:
        u = self._predictor(point)
        return self._value(point, u, self._cumulant(u))

    def expand(self, point: Point) -> Expansion:
        u = self._predictor(point)
        cumulant = self._cumulant(u)
        mean = special.expit(u) if self.logistic else cumulant
        variance = mean * special.expit(-u) if self.logistic else cumulant
        size = self._sizes(point)
        weights = size * variance
        curvature = [weighted_products(weights[..., r], self.columns[r]) for r in self._regions]
        return Expansion(
            self._value(point, u, cumulant),
            self._column_sums(self.events - size * mean),
            np.stack(curvature, axis=-3),
        )

    def fix_shared(self, shared: Array) -> "Events":
        if not self.n_shared:
            return self
        zeros = np.zeros(self.n_regions)
        point = Point(zeros, shared, zeros)
        offset, size = self._predictor(point), self._sizes(point)
        constant = self._constant(point) + self._by_region(self.events * offset)
        if self.logistic:
            # Rows whose offsets are close merge into one, at their mean.
            width = max(0.25, np.ptp(offset) / _OFFSET_BINS)
            bins = ((offset - offset.min()) / width).astype(int)
        else:
            size, offset, bins = size * np.exp(offset), 0 * offset, 0 * self.cell
        group, _, (events, total, moment, arm) = merge_rows(
            self.cell * (_OFFSET_BINS + 1) + bins,
            np.zeros((len(bins), 0)),
            *(self.events, size, size * offset, size * self.columns[:, 0]),
        )
        cell, offset = group // (_OFFSET_BINS + 1), moment / total
        merged = self._without_shared(
            cell=cell,
            columns=np.column_stack([arm / total, np.ones(len(cell))]),
            offset=offset,
            events=events,
            size=total,
            constant=constant - np.bincount(cell // 2, events * offset),
        )
        return Events(**{part.name: getattr(merged, part.name) for part in fields(Events)})

    def _predictor(self, point: Point) -> Array:
        sizes = [rows.stop - rows.start for rows in self._regions]
        effect, local = (np.repeat(part, sizes, axis=-1) for part in (point.effect, point.local))
        u = effect * self.columns[:, 0] + local + self.offset
        return u + point.shared @ self.columns[:, 1:-1].T if self.n_shared else u

    def _cumulant(self, u: Array) -> Array:
        return _softplus(u) if self.logistic else np.exp(np.minimum(u, 300.0))

    def _sizes(self, point: Point) -> Array:
        return self.size

    def _constant(self, point: Point) -> Array:
        return self.constant

    def _value(self, point: Point, u: Array, cumulant: Array) -> Array:
        terms = self.events * u - self._sizes(point) * cumulant
        return self._constant(point) + self._by_region(terms)

    def _by_region(self, values: Array) -> Array:
        return np.add.reduceat(values, [rows.start for rows in self._regions], axis=-1)

    def _column_sums(self, weights: Array) -> Array:
        return np.stack([weights[..., r] @ self.columns[r] for r in self._regions], axis=-2)


@dataclass(frozen=True, kw_only=True)
class Overdispersed(Events):
    """The negative binomial, whose last shared parameter is the log dispersion.

    With r the inverse of the dispersion, it is a logistic likelihood of size ``events + r`` a
    patient, in which the log dispersion is also a covariate of ones.

    Attributes
    ----------
    counts, frequency
        The distinct counts, and how many of each region's patients have each.
    """

    counts: Array
    frequency: Array

    def start(self) -> Point:
        start = super().start()
        return Point(start.effect, start.shared + self.shared_mean * self._last, start.local)

    def expand(self, point: Point) -> Expansion:
        fixed = super().expand(point)
        r, u = self._inverse(point), self._predictor(point)
        first = r * self._differences(special.digamma, r)
        second = first + r * r * self._differences(lambda x: special.zeta(2, x), r)
        own = r * self._by_region(self.size * _softplus(u))
        cross = -r[..., None] * self._column_sums(self.size * special.expit(u))
        fixed.gradient[..., -2] += own - first
        fixed.curvature[..., -2, :] += cross
        fixed.curvature[..., :, -2] += cross
        fixed.curvature[..., -2, -2] += own - second
        return fixed

    @property
    def _last(self) -> Array:
        return np.eye(self.n_shared)[-1]

    def _inverse(self, point: Point) -> Array:
        return np.exp(-np.clip(point.shared[..., -1:], -300.0, 300.0))

    def _differences(self, function: Callable[[Array], Array], r: Array) -> Array:
        return (function(self.counts + r) - function(r)) @ self.frequency.T

    def _sizes(self, point: Point) -> Array:
        return self.events + self._inverse(point) * self.size

    def _constant(self, point: Point) -> Array:
        # log Gamma(count + r) - log Gamma(r), in a form that stays accurate for a huge r.
        rising = special.gammaln(self.counts) - special.betaln(self.counts, self._inverse(point))
        return self.constant + rising @ self.frequency.T


def _columns(cell: Array, anchor: Array, covariates: Array, ones: int = 1) -> Array:
    arm = cell % 2 - anchor[cell // 2]
    return np.asfortranarray(np.column_stack([arm, covariates, np.ones((len(cell), ones))]))


def _merged(
    design: Design, events: Array, size: Array, constant: Array, priors: ParameterPriors, odds: bool
) -> Events:
    cell, covariates, (events, size) = merge_rows(design.cell, design.covariates, events, size)
    return Events(
        logistic=odds,
        cell=cell,
        columns=_columns(cell, priors.anchor, covariates),
        offset=np.zeros(len(cell)),
        events=events,
        size=size,
        constant=design.totals(constant).sum(axis=1),
        **priors.normal_arguments(),
    )


def binomial_likelihood(
    design: Design, events: Array, total: Array, priors: ParameterPriors
) -> Events:
    """The logistic model. Its intercepts are at each region's anchor."""
    constant = np.zeros(len(events))
    if total.max() > 1:
        constant = -np.log1p(total) - special.betaln(events + 1, total - events + 1)
    return _merged(design, events, total, constant, priors, odds=True)


def count_likelihood(
    design: Design, events: Array, exposure: Array, priors: ParameterPriors
) -> Events:
    """The Poisson model or, given a prior for the dispersion, the negative binomial."""
    constant = -special.gammaln(events + 1)
    if priors.dispersion is None:
        constant += events * np.log(exposure)
        return _merged(design, events, exposure, constant, priors, odds=False)
    some = events > 0
    counts, which = np.unique(events[some], return_inverse=True)
    frequency = np.zeros((design.n_regions, len(counts)))
    np.add.at(frequency, (design.region[some], which), 1.0)
    keys = np.column_stack([design.covariates, np.log(exposure)])
    cell, keys, (summed, size) = merge_rows(design.cell, keys, events, np.ones(len(events)))
    return Overdispersed(
        logistic=True,
        cell=cell,
        columns=_columns(cell, priors.anchor, keys[:, :-1], ones=2),
        offset=keys[:, -1],
        events=summed,
        size=size,
        constant=design.totals(constant).sum(axis=1),
        counts=counts,
        frequency=frequency,
        **priors.normal_arguments(),
    )
