"""Normal likelihoods, for which the posterior has a closed form: patient rows or estimates."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.least_squares import ProductRegression, products_within_cells
from bayes_mrct.likelihoods.base import Expansion, Likelihood, Point
from bayes_mrct.likelihoods.design import Design, ParameterPriors
from bayes_mrct.numerics import LOG_2PI, normal_log_density
from bayes_mrct.priors import Normal


@dataclass(frozen=True)
class Noise:
    """An unknown residual precision with a gamma prior, and each region's number of patients."""

    shape: float
    rate: Array | float
    sizes: Array

    def integrate(self, peak: Array, active: Array | None = None) -> tuple[Array, Array, float]:
        """The log marginal of ``-2 * peak`` as a sum of squares, the t's squared scale, its df."""
        half = float(self.sizes.sum() if active is None else self.sizes @ active) / 2
        shape, rate = self.shape + half, self.rate - peak
        constant = special.gammaln(shape) - special.gammaln(self.shape) - half * LOG_2PI
        log_marginal = constant + self.shape * np.log(self.rate) - shape * np.log(rate)
        return log_marginal, rate / shape, 2 * shape


@dataclass(frozen=True, kw_only=True)
class Quadratic(Likelihood):
    """A log likelihood that is exactly its expansion about zero.

    With ``noise`` it is minus half the residual sum of squares, and both it and the priors are
    for a residual SD of one.
    """

    origin: Expansion
    noise: Noise | None = None

    @property
    def n_regions(self) -> int:
        return self.origin.value.shape[-1]

    @property
    def cost(self) -> int:
        return self.n_regions * self.origin.gradient.shape[-1] ** 2

    @property
    def bends(self) -> list[tuple[float, float]]:
        return []

    def log_likelihood(self, point: Point) -> Array:
        return self.expand(point).value

    def expand(self, point: Point) -> Expansion:
        origin = self.origin
        x = np.zeros((*point.effect.shape, origin.gradient.shape[-1]))
        x[..., 0] = point.effect
        x[..., 1 : 1 + self.n_shared] = point.shared[..., None, :]
        if self.local_sd is not None:
            x[..., -1] = point.local
        gradient = origin.gradient - (origin.curvature * x[..., None, :]).sum(axis=-1)
        value = origin.value + 0.5 * ((origin.gradient + gradient) * x).sum(axis=-1)
        curvature = np.broadcast_to(origin.curvature, (*gradient.shape, gradient.shape[-1]))
        return Expansion(value, gradient, curvature)

    def fix_shared(self, shared: Array) -> "Quadratic":
        zeros = np.zeros(self.n_regions)
        there = self.expand(Point(zeros, shared, zeros))
        kept = [0] if self.local_sd is None else [0, -1]
        curvature = there.curvature[..., kept, :][..., kept]
        return self._without_shared(
            origin=Expansion(there.value, there.gradient[..., kept], curvature)
        )


def estimates_likelihood(estimate: Array, se: Array, effect: Normal) -> Quadratic:
    """Independent normal estimates with known standard errors."""
    precision = se**-2.0
    origin = Expansion(
        normal_log_density(estimate, 0.0, se),
        (estimate * precision)[..., None],
        precision[..., None, None],
    )
    return Quadratic(origin=origin, effect_mean=effect.mean, effect_sd=effect.sd)


@dataclass(frozen=True)
class CrossProducts:
    """All that a linear model needs of its patients.

    Attributes
    ----------
    cells
        ``(region, arm, m, m)``: sums of products of the covariates, a one, and the outcome.
    centre
        What was taken from the outcome first, to keep precision.
    """

    cells: Array
    centre: float

    @classmethod
    def of(cls, design: Design, outcome: Array) -> "CrossProducts":
        """Read the patients once."""
        centre = float(outcome.mean())
        size = design.covariates.shape[1] + 2
        cells = np.zeros((design.n_regions, 2, size, size))
        columns = [*design.covariates.T, None, outcome - centre]
        for (i, one), (j, other) in combinations_with_replacement(enumerate(columns), 2):
            product = other if one is None else one if other is None else one * other
            cells[..., i, j] = cells[..., j, i] = design.totals(product)
        return cls(cells, centre)

    @property
    def sizes(self) -> Array:
        """Patients by region and arm."""
        return self.cells[..., -2, -2]

    @cached_property
    def outcome_sd(self) -> float:
        """The outcome's SD over all patients."""
        return float(np.sqrt(self.cells[..., -1, -1].sum() / (self.sizes.sum() - 1)))

    @cached_property
    def residual_sd(self) -> float:
        """The pooled residual SD about each region and arm's mean; NaN without spare patients."""
        n_covariates = self.cells.shape[-1] - 2
        df = self.sizes.sum() - np.count_nonzero(self.sizes) - n_covariates
        if df <= 0:
            return np.nan
        within = products_within_cells(self.cells)[1]
        squares = (
            ProductRegression.of(within, n_covariates).squares if n_covariates else within[-1, -1]
        )
        return float(np.sqrt(max(float(squares), 0.0) / df))


def linear_likelihood(
    products: CrossProducts, priors: ParameterPriors, variances: Array | None = None
) -> Quadratic:
    """The linear model. Its intercepts are at each region's anchor, less ``products.centre``.

    It has one unknown residual variance, or known ``variances`` as ``(region, arm)``.
    """
    cells = products.cells if variances is None else products.cells / variances[..., None, None]
    arm, m = np.array([0.0, 1.0]) - priors.anchor[:, None], cells.shape[-1]
    # Put the arm before the other columns: within a cell it is a multiple of the ones.
    full = np.empty((len(cells), m + 1, m + 1))
    full[:, 1:, 1:] = cells[:, 0] + cells[:, 1]
    full[:, 0, 1:] = full[:, 1:, 0] = (arm[:, None] @ cells[..., -2])[:, 0]
    full[:, 0, 0] = np.vecdot(arm * arm, cells[..., -2, -2])
    value, noise = -0.5 * full[:, -1, -1], None
    if variances is None:
        assert priors.precision is not None
        noise = Noise(priors.precision.shape, priors.precision.rate, full[:, -2, -2])
    else:
        value -= 0.5 * np.vecdot(products.sizes, np.log(variances) + LOG_2PI)
    origin = Expansion(value, full[:, :-1, -1], full[:, :-1, :-1])
    arguments = priors.normal_arguments()
    arguments["local_mean"] -= products.centre
    return Quadratic(origin=origin, noise=noise, **arguments)
