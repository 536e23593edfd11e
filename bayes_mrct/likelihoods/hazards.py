"""The piecewise-exponential likelihood, with gamma baseline hazards integrated out."""

from dataclasses import dataclass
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


def quantile_cuts(event_times: Array, intervals: int) -> Array:
    """Inner cuts that give each interval about as many events; cuts that tie are merged."""
    places = np.arange(1, intervals) * (len(event_times) - 1) / intervals
    cuts = np.unique(np.interp(places, np.arange(len(event_times)), np.sort(event_times)))
    return cuts[cuts > 0]


def interval_of(time: Array, cuts: Array) -> Array:
    """Each time's interval. They are closed on the right, and time 0 falls in the first."""
    if len(cuts) > 16:
        return np.searchsorted(cuts, time, side="left")
    passed = np.zeros(time.shape, dtype=np.int8)
    for cut in cuts:
        passed += (time > cut).view(np.int8)
    return passed.astype(np.intp)


def time_in_intervals(time: Array, cuts: Array) -> Array:
    """How much of each interval lies before each time: ``(..., interval)``."""
    starts = np.r_[0.0, cuts]
    return np.clip(time[..., None] - starts, 0.0, np.r_[np.diff(starts), np.inf])


@dataclass(frozen=True)
class Exposure:
    """Time at risk, kept by region, arm, last interval and covariates.

    Attributes
    ----------
    group
        Sorted codes of region, arm and last interval.
    times
        ``(2, row)``: the number of patients, and their time within that last interval.
    """

    shape: tuple[int, int, int]
    widths: Array
    group: Array
    covariates: Array
    times: Array

    @classmethod
    def of(cls, design: Design, time: Array, last: Array, cuts: Array) -> "Exposure":
        """Read the patients once; ``last`` is the interval in which each one's time ends."""
        starts = np.r_[0.0, cuts]
        group, covariates, times = merge_rows(
            design.cell * len(starts) + last,
            design.covariates,
            np.ones(len(time)),
            time - starts[last],
        )
        shape = (design.n_regions, 2, len(starts))
        return cls(shape, np.r_[np.diff(starts), 0.0], group, covariates, np.stack(times))

    @cached_property
    def _centre(self) -> Array:
        return self.covariates.mean(axis=0)

    @cached_property
    def _columns(self) -> Array:
        """A one and the covariates, each of them contiguous in memory."""
        return np.asfortranarray(np.column_stack([np.ones(len(self.group)), self.covariates]))

    @cached_property
    def _runs(self) -> list[tuple[int, slice]]:
        return runs(self.group)

    def log_totals(self, coefficients: Array) -> Array:
        """The log of the time at risk, weighted by relative hazard: ``(..., S, arm, interval)``."""
        sums = np.zeros((*coefficients.shape[:-1], 2, np.prod(self.shape)))
        if self.covariates.shape[1] == 0:
            sums[..., self.group] = self.times
        else:
            risk = self._risk(coefficients)
            for group, rows in self._runs:
                sums[..., group] = risk[..., rows] @ self.times[:, rows].T
        with np.errstate(divide="ignore"):
            shift = coefficients @ self._centre
            return np.log(self._accumulate(sums)) + shift[..., None, None, None]

    def moments(self, coefficients: Array) -> tuple[Array, Array]:
        """The log totals, and the weighted means of the products of a one and the covariates."""
        columns = self._columns
        m = columns.shape[1]
        risk = self._risk(coefficients)
        sums = np.zeros((m, m, *coefficients.shape[:-1], 2, np.prod(self.shape)))
        by_group = np.moveaxis(sums, (-1, 0, 1), (0, -2, -1))
        for group, rows in self._runs:
            weights = risk[..., None, rows] * self.times[:, rows]
            by_group[group] = weighted_products(weights, columns[rows])
        totals = self._accumulate(sums)
        means = np.moveaxis(totals / np.maximum(totals[0, 0], 1e-300), (0, 1), (-2, -1))
        with np.errstate(divide="ignore"):
            shift = coefficients @ self._centre
            return np.log(totals[0, 0]) + shift[..., None, None, None], means

    def _risk(self, coefficients: Array) -> Array:
        """Relative hazards against the mean covariates, so that large values cannot overflow."""
        linear = coefficients @ self._columns[:, 1:].T
        linear -= (coefficients @ self._centre)[..., None]
        return np.exp(np.minimum(linear, 600.0, out=linear), out=linear)

    def _accumulate(self, sums: Array) -> Array:
        """A patient spends the whole of each interval before the last one at risk."""
        ending, partial = np.moveaxis(sums.reshape(*sums.shape[:-1], *self.shape), -4, 0)
        later = np.zeros_like(ending)
        later[..., :-1] = np.cumsum(ending[..., :0:-1], axis=-1)[..., ::-1]
        return partial + later * self.widths


@dataclass(frozen=True, kw_only=True)
class Hazards(Likelihood):
    """Bean's section 4.3.3.

    Attributes
    ----------
    shapes
        ``(region, interval)``: the hazards' posterior shape, which is the prior's plus the events.
    log_rate
        The log of the prior's rate.
    arm
        ``(region, 2)``: the control and treated arms, measured from the anchor.
    score
        ``(region, 1 + p)``: the arm and the covariates, summed over the events.
    log_exposure, exposure
        The log totals if there are no covariates, and otherwise the source of them.
    """

    shapes: Array
    log_rate: Array | float
    arm: Array
    score: Array
    constant: Array
    log_exposure: Array | None = None
    exposure: Exposure | None = None

    @property
    def n_regions(self) -> int:
        return self.shapes.shape[-2]

    @property
    def cost(self) -> int:
        cells = 2 * self.n_regions * self.shapes.shape[-1]
        return 2 * cells + (0 if self.exposure is None else len(self.exposure.group))

    def log_likelihood(self, point: Point) -> Array:
        return self._value(point, self.log_rates(point))

    def log_rates(self, point: Point) -> Array:
        """The log of the hazards' posterior rate: ``(..., region, interval)``."""
        return self._shares(point, self._log_totals(point.shared))[0]

    def expand(self, point: Point) -> Expansion:
        if self.exposure is None:
            log_rates, shares = self._shares(point, self._log_totals(point.shared))
            by_arm = shares * self.arm[..., None]
            mean = by_arm.sum(axis=-2)[..., None]
            second = (by_arm * self.arm[..., None]).sum(axis=-2)[..., None, None]
        else:
            log_totals, means = self.exposure.moments(point.shared)
            log_rates, shares = self._shares(point, log_totals)
            # Within a cell the arm is a multiple of the column of ones.
            factor = np.ones((self.n_regions, 2, 1, means.shape[-1]))
            factor[..., 0] = self.arm[..., None]
            mean = (shares[..., None] * (means[..., 0] * factor)).sum(axis=-3)
            products = means * factor[..., None] * factor[..., None, :]
            second = np.einsum("...ak,...akmn->...kmn", shares, products)
        spread = second - mean[..., :, None] * mean[..., None, :]
        return Expansion(
            self._value(point, log_rates),
            self.score - (self.shapes[..., None] * mean).sum(axis=-2),
            (self.shapes[..., None, None] * spread).sum(axis=-3),
        )

    def fix_shared(self, shared: Array) -> "Hazards":
        if self.exposure is None:
            return self
        return self._without_shared(
            exposure=None,
            log_exposure=self.exposure.log_totals(shared),
            score=self.score[:, :1],
            constant=self.constant + self.score[:, 1:] @ shared,
        )

    def _log_totals(self, shared: Array) -> Array:
        if self.exposure is not None:
            return self.exposure.log_totals(shared)
        assert self.log_exposure is not None
        return self.log_exposure

    def _shares(self, point: Point, log_totals: Array) -> tuple[Array, Array]:
        """The log posterior rates, and each arm's share of them."""
        terms = log_totals + (point.effect[..., None] * self.arm)[..., None]
        top = np.maximum(np.maximum(terms[..., 0, :], terms[..., 1, :]), self.log_rate)
        parts = np.exp(terms - top[..., None, :])
        total = parts[..., 0, :] + parts[..., 1, :] + np.exp(self.log_rate - top)
        return top + np.log(total), parts / total[..., None, :]

    def _value(self, point: Point, log_rates: Array) -> Array:
        value = self.constant + self.score[..., 0] * point.effect
        if self.n_shared:
            value = value + point.shared @ self.score[:, 1:].T
        return value - (self.shapes * log_rates).sum(axis=-1)


@dataclass(frozen=True)
class FollowUp:
    """All that the piecewise-exponential model needs of its patients.

    Attributes
    ----------
    events
        ``(region, arm, interval)``.
    event_covariates
        ``(region, p)``: the covariates summed over the events.
    """

    events: Array
    event_covariates: Array
    exposure: Exposure

    @classmethod
    def of(cls, design: Design, time: Array, event: Array, cuts: Array) -> "FollowUp":
        """Read the patients once."""
        last = interval_of(time, cuts)
        exposure = Exposure.of(design, time, last, cuts)
        hit = np.flatnonzero(event)
        group = design.cell[hit] * exposure.shape[-1] + last[hit]
        events = np.bincount(group, minlength=np.prod(exposure.shape)).reshape(exposure.shape)
        sums = np.zeros((design.n_regions, design.covariates.shape[1]))
        for column, values in enumerate(design.covariates[hit].T):
            sums[:, column] = np.bincount(design.region[hit], values, design.n_regions)
        return cls(events, sums, exposure)


def hazards_likelihood(follow_up: FollowUp, priors: ParameterPriors) -> Hazards:
    """The piecewise-exponential model. Its baseline hazards are at each region's anchor."""
    baseline = priors.baseline_hazard
    assert baseline is not None
    arm = np.array([0.0, 1.0]) - priors.anchor[:, None]
    shapes = baseline.shape + follow_up.events.sum(axis=1)
    log_rate = float(np.log(baseline.rate))
    constant = special.gammaln(shapes) - special.gammaln(baseline.shape) + baseline.shape * log_rate
    arm_score = (follow_up.events.sum(axis=2) * arm).sum(axis=1)
    adjusted = bool(priors.covariates)
    return Hazards(
        shapes=shapes,
        log_rate=log_rate,
        arm=arm,
        score=np.column_stack([arm_score, follow_up.event_covariates]),
        constant=constant.sum(axis=1),
        exposure=follow_up.exposure if adjusted else None,
        log_exposure=None if adjusted else follow_up.exposure.log_totals(np.zeros(0)),
        **priors.normal_arguments(),
    )
