"""The joint model of a marker and a hazard (Bean, chapter 5), with its priors.

All parameters lie in one vector, in which every region has its own effects. A pair of partitions
ties some entries together, so that one gradient and one Hessian serve every pair.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.patients import Patients, random_precision
from bayes_mrct.likelihoods.base import Expansion
from bayes_mrct.likelihoods.design import ParameterPriors
from bayes_mrct.numerics import LOG_2PI
from bayes_mrct.partitions import leaders
from bayes_mrct.priors import Gamma, Normal


@dataclass(frozen=True, kw_only=True)
class JointPriors:
    """The resolved priors. Those of the marker's coefficients are in units of the residual SD.

    Attributes
    ----------
    time, effect
        One for each term of the spline; ``time`` lacks the constant, which is ``intercept``.
    random_df, random_scale
        The Wishart prior of the random effects' precision, whose scale matrix is diagonal.
    """

    hazard: ParameterPriors
    association: tuple[Normal, ...]
    intercept: Normal
    time: tuple[Normal, ...]
    effect: tuple[Normal, ...]
    covariates: tuple[Normal, ...]
    precision: Gamma
    random_df: float
    random_scale: Array

    @property
    def random_shapes(self) -> Array:
        """The gamma shapes of the intercept's precision, and of the slope's given the intercept."""
        return (self.random_df - np.arange(len(self.random_scale))[::-1]) / 2


@dataclass(frozen=True)
class Layout:
    """Where each parameter lies in the vector. Regional ones have the region as the first axis."""

    covariates: Array
    association: Array
    log_precision: Array
    random_precision: Array
    marker_time: Array
    marker_covariates: Array
    marker_intercept: Array
    marker_effect: Array
    effect: Array
    log_hazard: Array

    @classmethod
    def of(cls, priors: JointPriors, n_regions: int, n_intervals: int) -> "Layout":
        """The places for a model with these priors."""
        r = len(priors.association)
        shapes = [(len(priors.hazard.covariates),), (r,), (1,), (2 * r - 1,), (len(priors.time),)]
        regional = [(), (len(priors.effect),), (), (n_intervals,)]
        every = [*shapes, (len(priors.covariates),), *((n_regions, *own) for own in regional)]
        sizes = [int(np.prod(shape)) for shape in every]
        parts = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        return cls(*(part.reshape(shape) for part, shape in zip(parts, every, strict=True)))

    @property
    def size(self) -> int:
        """The vector's length. The log hazards come last."""
        return int(self.log_hazard[-1, -1]) + 1

    @property
    def shared(self) -> Array:
        """The hazard's parameters that all regions share: its covariates, then the association."""
        return np.r_[self.covariates, self.association]

    @cached_property
    def coefficients(self) -> Array:
        """Each region's marker coefficients, in the order of its columns."""
        return np.array(
            [
                np.r_[intercept, self.marker_time, effects, self.marker_covariates]
                for intercept, effects in zip(
                    self.marker_intercept, self.marker_effect, strict=True
                )
            ]
        )

    @cached_property
    def regions(self) -> Array:
        """Each region's parameters, in the order in which :class:`Patients` takes them."""
        middle = np.r_[self.log_precision, self.random_precision, self.association]
        return np.array(
            [
                np.r_[self.coefficients[s], middle, self.effect[s], self.covariates, hazards]
                for s, hazards in enumerate(self.log_hazard)
            ]
        )

    def ties(self, marker_labels: Array, labels: Array) -> Array:
        """The matrix of zeros and ones that spreads a pair's free parameters over the vector."""
        leader = np.arange(self.size)
        for places, own in ((self.marker_effect, marker_labels), (self.effect, labels)):
            leader[places] = places[leaders(own)]
        return (leader[:, None] == np.unique(leader)).astype(float)


@dataclass(frozen=True)
class JointLikelihood:
    """The regions' data and the priors. Constants are kept, for the marginal likelihood."""

    regions: tuple[Patients, ...]
    priors: JointPriors

    @cached_property
    def layout(self) -> Layout:
        """Where each parameter lies."""
        return Layout.of(self.priors, len(self.regions), len(self.regions[0].events))

    @cached_property
    def hazard_prior(self) -> Gamma:
        """The prior of each baseline hazard."""
        assert self.priors.hazard.baseline_hazard is not None
        return self.priors.hazard.baseline_hazard

    @cached_property
    def hazard_shapes(self) -> Array:
        """The prior's shape plus the events: ``(region, interval)``."""
        return self.hazard_prior.shape + np.array([region.events for region in self.regions])

    @cached_property
    def hazard_correction(self) -> float:
        """What Laplace's method loses on the log hazards, which are log-gamma and not normal.

        It is the error of Stirling's formula, which is large for an interval without events.
        """
        shapes = self.hazard_shapes
        stirling = (shapes - 0.5) * np.log(shapes) - shapes + LOG_2PI / 2
        return float((special.gammaln(shapes) - stirling).sum())

    def expand(self, point: Array, without: int | None = None) -> Expansion:
        """The log likelihood, perhaps without one region's data."""
        value = 0.0
        gradient = np.zeros(len(point))
        curvature = np.zeros((len(point), len(point)))
        for region, (data, own) in enumerate(zip(self.regions, self.layout.regions, strict=True)):
            if region != without:
                part = data.expand(point[own])
                value += part.value
                gradient[own] += part.gradient
                curvature[own[:, None], own] += part.curvature
        return Expansion(value, gradient, curvature)

    def prior(self, point: Array, share: Array) -> Expansion:
        """The log prior. Entries that are tied each carry a ``share`` of their one prior."""
        layout = self.layout
        priors = self.priors
        places, mean, sd, scaled = self._normals
        noise = layout.log_precision[0]
        gradient = np.zeros(len(point))
        curvature = np.zeros((len(point), len(point)))
        weight = share[places]
        gap = point[places] - mean
        precision = np.exp(scaled * point[noise]) / sd**2
        value = weight @ (np.log(precision) - LOG_2PI - precision * gap**2) / 2
        pull = weight * precision * gap
        gradient[places] = -pull
        curvature[places, places] = weight * precision
        curvature[noise, places] = curvature[places, noise] = scaled * pull
        curvature[noise, noise] = (scaled * pull) @ gap / 2
        gradient[noise] = scaled @ weight / 2 - curvature[noise, noise]

        gammas = ((layout.log_precision, priors.precision), (layout.log_hazard, self.hazard_prior))
        for entries, prior in gammas:
            scaled_value = prior.rate * np.exp(point[entries])
            value += (prior.shape * point[entries] - scaled_value).sum()
            value += entries.size * _gamma_constant(prior.shape, prior.rate)
            gradient[entries] += prior.shape - scaled_value
            curvature[entries, entries] += scaled_value

        entries = layout.random_precision
        r = len(priors.random_scale)
        rates = 0.5 / priors.random_scale
        shapes = priors.random_shapes
        powers = shapes + np.arange(r) / 2  # The regression's density holds the slope's precision.
        matrix, first, second = (
            np.diagonal(part, axis1=-2, axis2=-1) @ rates
            for part in random_precision(point[entries])
        )
        value += powers @ point[entries[:r]] - matrix + _gamma_constant(shapes, rates).sum()
        value -= (r - 1) * (LOG_2PI + np.log(priors.random_scale[0])) / 2
        gradient[entries] = -first
        curvature[entries[:, None], entries] = second
        gradient[entries[:r]] += powers
        return Expansion(float(value), gradient, curvature)

    def start(self) -> Array:
        """Least squares for the marker, crude rates for the hazard, and no association."""
        layout = self.layout
        point = np.zeros(self.layout.size)
        fit = least_squares(self.regions)
        point[layout.coefficients] = fit.coefficients
        point[layout.log_precision] = -2 * np.log(fit.residual_sd)
        between = max(fit.total_sd**2 - fit.residual_sd**2, 0.05 * fit.total_sd**2)
        point[layout.random_precision[0]] = -np.log(between)
        if len(layout.association) == 2:
            point[layout.random_precision[1]] = -np.log(0.2 * (fit.residual_sd / fit.time) ** 2)
        exposure = np.array([region.exposure.sum(axis=1) for region in self.regions])
        point[layout.log_hazard] = np.log(self.hazard_shapes / (self.hazard_prior.rate + exposure))
        return point

    @cached_property
    def _normals(self) -> tuple[Array, Array, Array, Array]:
        """The places with normal priors, their means and SDs, and whether they count sigmas."""
        layout = self.layout
        priors = self.priors
        groups = (
            (layout.covariates, priors.hazard.covariates, 0),
            (layout.association, priors.association, 0),
            (layout.effect[:, None], (priors.hazard.effect._centre,), 0),
            (layout.marker_time, priors.time, 1),
            (layout.marker_covariates, priors.covariates, 1),
            (layout.marker_intercept[:, None], (priors.intercept,), 1),
            (layout.marker_effect, priors.effect, 1),
        )
        rows = [
            (place, prior.mean, prior.sd, scaled)
            for places, normals, scaled in groups
            for row in np.atleast_2d(places)
            for place, prior in zip(row, normals, strict=True)
        ]
        places, mean, sd, scaled = map(np.array, zip(*rows, strict=True))
        return places, mean, sd, scaled


def _gamma_constant(shape: Array | float, rate: Array | float) -> Array:
    return shape * np.log(rate) - special.gammaln(shape)


@dataclass(frozen=True)
class LeastSquares:
    """A rough fit of the marker that ignores the regions, for scales and starting values.

    Attributes
    ----------
    total_sd, residual_sd
        The spread of one measurement about the fit, and its part within patients.
    time
        The root mean square of the visits' times.
    """

    coefficients: Array
    total_sd: float
    residual_sd: float
    time: float


def least_squares(regions: tuple[Patients, ...]) -> LeastSquares:
    """Fit the marker from its cross-products."""
    cross = np.sum([region.cross for region in regions], axis=0)
    n = cross[0, 0]
    unit = np.sqrt(np.maximum(np.diag(cross)[:-1], 1e-300))
    scaled = cross[:-1, :-1] / unit / unit[:, None]
    coefficients = np.linalg.lstsq(scaled, cross[:-1, -1] / unit, rcond=1e-12)[0] / unit
    weights = np.r_[-coefficients, 1.0]
    squares = max(weights @ cross @ weights, 0.0)
    sums = np.concatenate([region.random_cross[:, 0] for region in regions], axis=1)
    seen = sums[:, sums[0] > 0]
    within = squares - ((weights @ seen) ** 2 / seen[0]).sum()
    repeats = n - seen.shape[1]
    total = squares / n
    residual = np.clip(within / repeats, 1e-6 * total, total) if repeats else total / 2
    coefficients[0] += regions[0].level
    return LeastSquares(coefficients, total**0.5, residual**0.5, (cross[1, 1] / n) ** 0.5)
