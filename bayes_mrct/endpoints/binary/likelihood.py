"""Exact binomial likelihoods for a risk difference or a log risk ratio.

A region's nuisance parameter is the mean of its arms' log odds, which is half the log odds product
of Richardson, Robins and Wang (2017), JASA 112, 1121-1130. Unlike the control arm's risk, it can
take any value whatever the effect is. Given both, half the log odds ratio is
``t + arcsinh(g * sinh(t))``. For a difference, t is its arctanh and g the cosh of the mean log
odds. For a ratio, t is half its logarithm and g the exponential of the mean log odds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods.base import Expansion, Likelihood, Point
from bayes_mrct.likelihoods.design import Design, ParameterPriors

#: A difference cannot pass 1. So that a mode always exists, the likelihood falls to zero smoothly:
#: from ``EDGE`` on, like a normal density with the SD ``EDGE_SD``. Risks stop changing at ``LAST``.
EDGE, EDGE_SD, LAST = 0.999, 1e-4, 0.99999
#: Log odds and log ratios are held within this size, so that nothing overflows.
LARGEST = 100.0


def log_odds_ratio(effect: Array, mean_log_odds: Array, ratio: bool) -> Array:
    """The log odds ratio that gives this effect at this mean of the arms' log odds."""
    t, g = _arguments(effect, mean_log_odds, ratio)
    return 2 * (t + np.arcsinh(g * np.sinh(t)))


def _arguments(effect: Array, local: Array, ratio: bool) -> tuple[Array, Array]:
    local = np.clip(local, -LARGEST, LARGEST)
    if ratio:
        return np.clip(effect, -LARGEST, LARGEST) / 2, np.exp(local)
    return np.arctanh(np.clip(effect, -LAST, LAST)), np.cosh(local)


@dataclass(frozen=True, kw_only=True)
class Risks(Likelihood):
    """Events and patients as ``(region, arm)``.

    Attributes
    ----------
    arm
        ``(region, arm)``: minus and plus one half. In a region with one arm it is zero for that
        arm, whose own log odds is then the nuisance parameter.
    """

    ratio: bool
    events: Array
    total: Array
    arm: Array
    constant: Array

    @property
    def n_regions(self) -> int:
        return len(self.constant)

    @property
    def cost(self) -> int:
        return 16 * self.n_regions

    @property
    def bends(self) -> list[tuple[float, float]]:
        return super().bends if self.ratio else [(-EDGE, 0.02), (0.0, 0.1), (EDGE, 0.02)]

    def start(self) -> Point:
        start = super().start()
        risk = (self.events.sum(axis=-1) + 0.5) / (self.total.sum(axis=-1) + 1)
        return Point(start.effect, start.shared, start.local + special.logit(risk))

    def log_likelihood(self, point: Point) -> Array:
        return self._value(point, self._log_odds(point))

    def expand(self, point: Point) -> Expansion:
        u = self._log_odds(point)
        first, second = self._derivatives(point)
        risk = special.expit(u)
        residual = self.events * special.expit(-u) - (self.total - self.events) * risk
        slopes = self.arm[..., None] * first[..., None, :] + [0.0, 1.0]
        slopes[..., 1] *= np.abs(point.local[..., None]) < LARGEST
        gradient = (residual[..., None] * slopes).sum(axis=-2)
        expected = (slopes * (self.total * risk * special.expit(-u))[..., None]).mT @ slopes
        observed = expected - (residual * self.arm).sum(axis=-1)[..., None, None] * second
        # Far from the mode the intercept's curvature can be negative. The expected one never is.
        assert self.local_sd is not None
        prior = self.local_sd**-2.0
        concave = observed[..., 1, 1] + prior > 0.1 * (expected[..., 1, 1] + prior)
        curvature = np.where(concave[..., None, None], observed, expected)
        beyond = self._beyond(point.effect)
        gradient[..., 0] -= beyond / EDGE_SD
        curvature[..., 0, 0] += (beyond != 0) / EDGE_SD**2
        return Expansion(self._value(point, u), gradient, curvature)

    def fix_shared(self, shared: Array) -> "Risks":
        return self

    def _log_odds(self, point: Point) -> Array:
        contrast = log_odds_ratio(point.effect, point.local, self.ratio)
        return np.clip(point.local, -LARGEST, LARGEST)[..., None] + self.arm * contrast[..., None]

    def _beyond(self, effect: Array) -> Array:
        return 0 * effect if self.ratio else (effect - np.clip(effect, -EDGE, EDGE)) / EDGE_SD

    def _value(self, point: Point, u: Array) -> Array:
        terms = self.events * u - self.total * (np.maximum(u, 0) + np.log1p(np.exp(-np.abs(u))))
        return self.constant + terms[..., 0] + terms[..., 1] - self._beyond(point.effect) ** 2 / 2

    def _derivatives(self, point: Point) -> tuple[Array, Array]:
        """The log odds ratio's first and second derivatives in the effect and the intercept."""
        effect, local = np.broadcast_arrays(point.effect, point.local)
        t, g = _arguments(effect, local, self.ratio)
        if self.ratio:
            t1 = (np.abs(effect) < LARGEST) / 2
            t2 = 0 * t
            g1 = g
        else:
            t1 = np.cosh(t) ** 2 * (np.abs(effect) < LAST)
            t2 = 2 * np.tanh(t) * t1**2
            g1 = np.sinh(np.clip(local, -LARGEST, LARGEST))
        root = np.hypot(1.0, g * np.sinh(t))
        bend = g * np.sinh(t) / root
        by_t = g * np.cosh(t) / root
        by_local = g1 * np.sinh(t) / root
        own = bend * (1 - by_t**2) * t1**2 + (1 + by_t) * t2
        cross = g1 * np.cosh(t) / root * root**-2.0 * t1
        second = np.stack([own, cross, cross, bend * (1 - by_local**2)], axis=-1)
        return 2 * np.stack([(1 + by_t) * t1, by_local], axis=-1), 2 * second.reshape(
            *t.shape, 2, 2
        )


def risk_anchor(sizes: Array) -> Array:
    """Where each region's nuisance parameter lies between the arms: midway, or at its only one."""
    return (sizes[:, 1] > 0) / np.count_nonzero(sizes, axis=1)


def risk_likelihood(
    design: Design, events: Array, total: Array, priors: ParameterPriors, ratio: bool
) -> Risks:
    """The model without covariates. Its intercepts are at each region's anchor."""
    constant = np.zeros(len(events))
    if total.max() > 1:
        constant = -np.log1p(total) - special.betaln(events + 1, total - events + 1)
    return Risks(
        ratio=ratio,
        events=design.totals(events),
        total=design.totals(total),
        arm=np.array([0.0, 1.0]) - priors.anchor[:, None],
        constant=design.totals(constant).sum(axis=1),
        **priors.normal_arguments(),
    )
