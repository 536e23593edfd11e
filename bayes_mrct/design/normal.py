"""Consistency probabilities when the regions' estimates are normal.

A design has one or two *tests*, all of which must succeed: one endpoint in one study, one endpoint
in two studies, or two endpoints in one study. Consistency is judged on one or two *summaries*:
two studies are pooled into one summary, and two endpoints give one summary each.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from bayes_mrct.arguments import check_flag
from bayes_mrct.arrays import Array
from bayes_mrct.design import gaussian
from bayes_mrct.design.gaussian import REACH
from bayes_mrct.design.search import InfeasibleError

# Takes the overall summaries, one column a point; gives the limits for a region's summaries.
Limits = Callable[[Array], tuple[Array, Array]]


class Probabilities(NamedTuple):
    """The probabilities of overall success, of consistency, and of both."""

    power: float
    unconditional: float
    joint: float

    def select(self, conditional: bool, joint: bool = False) -> float:
        """The joint, conditional or unconditional probability."""
        check_flag("conditional", conditional)
        check_flag("joint", joint)
        both = min(max(self.joint, 0), self.power)
        if joint:
            return both
        if not conditional:
            return min(self.unconditional, 1.0)
        if self.power < 1e-4:
            raise InfeasibleError(
                f"The probability of overall success is {self.power:.1g}, which is too small to "
                "condition on. Check the size, the effects and the margin."
            )
        return both / self.power

    def by_name(self) -> dict[str, float]:
        """The power and the three kinds of probability."""
        return {
            "power": self.power,
            "unconditional": self.select(conditional=False),
            "joint": self.select(conditional=False, joint=True),
            "conditional": self.select(conditional=True),
        }


@dataclass(frozen=True)
class JointNormal:
    """The joint distribution of the regional and overall estimates."""

    means: Array  # region, test
    covariances: Array  # region, test, test: as if the region supplied the whole trial
    fractions: Array  # region, test: the region's patients over the trial's
    shares: Array  # region, test: as fractions, but without any extension cohort
    regional_weights: Array  # region, summary, test
    overall_weights: Array  # summary, test
    alternatives: Array  # test, (lower, upper)
    critical: Array  # test

    @cached_property
    def overall_mean(self) -> Array:
        return (self.shares * self.means).sum(axis=0)

    @cached_property
    def overall_covariance(self) -> Array:
        # Tests that are correlated have the same patients, so scaling rows keeps symmetry.
        return (self.shares[:, :, None] * self.covariances).sum(axis=0)

    @cached_property
    def overall_sd(self) -> Array:
        return np.sqrt(np.diag(self.overall_covariance))

    @cached_property
    def success(self) -> Array:
        """The box in which the centred overall estimates make every test succeed."""
        inset = np.outer(self.critical * self.overall_sd, [1, -1])
        return self.alternatives + inset - self.overall_mean[:, None]

    @property
    def power(self) -> float:
        return float(gaussian.box_probability(self.overall_covariance, *self.success.T))

    @property
    def benefit(self) -> Array:
        """The box in which summaries favour treatment."""
        return self.alternatives[: len(self.overall_weights)]

    def summary(self, region: int) -> tuple[Array, Array, Array]:
        """A region's summaries: mean, covariance, and covariance with the overall estimates."""
        weights = self.regional_weights[region]
        own = self.covariances[region] / self.fractions[region][:, None]
        cross = weights @ (own * self.shares[region])
        return weights @ self.means[region], weights @ own @ weights.T, cross

    def direction_probability(self, region: int) -> float:
        """The probability that a region's summaries favour treatment."""
        mean, covariance, _ = self.summary(region)
        return float(gaussian.box_probability(covariance, *(self.benefit.T - mean)))


def within_limits(estimates: JointNormal, regions: Iterable[int], limits: Limits) -> Probabilities:
    """Integrate, over the overall estimates, the probability that regions fall within their limits.

    This is exact for one region. For several it multiplies their probabilities, which ignores that
    they are negatively correlated once the overall estimates are given.
    """
    tests, summaries = len(estimates.critical), len(estimates.overall_weights)
    count = 256 if tests == 1 else 64
    if summaries == 2:
        # The success box's corner sharpens as the endpoints' correlation grows.
        correlation = estimates.overall_covariance[0, 1] / estimates.overall_sd.prod()
        count = max(40, round(14 / np.sqrt(1 - correlation**2)))
    everywhere = np.tile([-np.inf, np.inf], (tests, 1))
    totals = []
    regions = list(regions)
    for box in (everywhere, estimates.success):
        points, weights = gaussian.box_rule(estimates.overall_covariance, box, count)
        overall = estimates.overall_weights @ (estimates.overall_mean[:, None] + points)
        lower, upper = limits(overall)
        for region in regions:
            mean, covariance, cross = estimates.summary(region)
            slope = np.linalg.solve(estimates.overall_covariance, cross.T).T
            centre = mean[:, None] + slope @ points
            residual = covariance - slope @ cross.T
            weights = weights * gaussian.box_probability(residual, lower - centre, upper - centre)
        totals.append(float(weights.sum()))
    return Probabilities(estimates.power, *totals)


def same_direction(estimates: JointNormal) -> Probabilities:
    """The probability that every region favours treatment, from the full multivariate normal.

    The overall estimates are sums over independent regions. Their density, restricted to the
    event, is thus a convolution of truncated normals, and its Fourier transform a product.
    Summing that against the Fourier series of the success box gives the joint probability.
    """
    tests = len(estimates.critical)
    terms = 2048 if tests == 1 else 64
    step = np.pi / REACH
    # The sum is real, so the first axis needs only its positive half.
    axes = [step * np.arange(terms + 1), step * np.arange(-terms, terms + 1)][:tests]
    box = np.clip(estimates.success / estimates.overall_sd[:, None], -REACH, REACH)
    series = [_interval_series(axis, *limits) for axis, limits in zip(axes, box, strict=True)]
    series[0][1:] *= 2
    frequencies = [axis / sd for axis, sd in zip(axes, estimates.overall_sd, strict=True)]
    transform = _one_summary if len(estimates.overall_weights) == 1 else _two_summaries
    joint = transform(estimates, frequencies, reduce(np.multiply.outer, series))
    regions = range(len(estimates.means))
    unconditional = float(np.prod([estimates.direction_probability(k) for k in regions]))
    return Probabilities(estimates.power, unconditional, joint)


def _interval_series(frequencies: Array, lower: float, upper: float) -> Array:
    """Fourier coefficients of an interval's indicator, with period 2 * REACH."""
    width = max(upper - lower, 0)
    shift = np.exp(-0.5j * frequencies * (lower + upper))
    return width / (2 * REACH) * np.sinc(frequencies * width / (2 * np.pi)) * shift


def _one_summary(estimates: JointNormal, frequencies: list[Array], series: Array) -> float:
    """Sum the series when each region is cut along one direction, which has a closed form."""
    points = np.stack([axis.ravel() for axis in np.meshgrid(*frequencies, indexing="ij")])
    terms = series.ravel()
    regions = []
    for region, shares in enumerate(estimates.shares):
        mean, covariance, cross = estimates.summary(region)
        sd = np.sqrt(covariance[0, 0])
        variance = (shares * np.diag(estimates.covariances[region])) @ points**2
        regions.append(((estimates.benefit[0] - mean) / sd, variance, cross[0] @ points / sd))
    # What a cut leaves of the variance damps a term whatever the limits are.
    matters = sum(variance - along**2 for _, variance, along in regions) < 2 * REACH**2
    terms = terms[matters]
    for limits, variance, along in regions:
        lower, upper = (
            gaussian.tail_transform(limit, variance[matters], along[matters]) for limit in limits
        )
        terms = terms * (lower - upper)
    return float(terms.sum().real)


def _two_summaries(estimates: JointNormal, frequencies: list[Array], series: Array) -> float:
    """Sum the series when each region is cut to a box, transforming by quadrature."""
    for region, shares in enumerate(estimates.shares):
        mean, covariance, _ = estimates.summary(region)
        sds = np.sqrt(np.diag(covariance))
        correlation = covariance[0, 1] / sds.prod()
        lower, upper = (estimates.benefit.T - mean) / sds
        # Enough nodes to follow the fastest wave, and a density that narrows with correlation.
        count = 16 * int(2 + max(7 * np.sqrt(shares[0]), 1.5 / np.sqrt(1 - correlation**2)))
        (x, y), weights = gaussian.interval_rule(lower, upper, count)
        spread = 1 - correlation**2
        given_x = np.exp((y**2 - (y - correlation * x[:, None]) ** 2 / spread) / 2)
        first, second = (
            np.exp(1j * np.outer(axis * scale, nodes)) * weight
            for axis, scale, nodes, weight in zip(
                frequencies, shares * sds, (x, y), weights, strict=True
            )
        )
        series = series * (first @ given_x @ second.T) / np.sqrt(spread)
    return float(series.sum().real)
