"""One region's patients in the joint model, with their random effects integrated out.

The visits are read once, into cross-products. A region's parameters come in this order: the
marker's coefficients (the columns of :meth:`Visits.matrix`), the log residual precision, the random
effects' precision (see :func:`random_precision`), the association, the log hazard ratio, the
hazard's covariates and the log baseline hazards.
"""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.frailty import integrate_frailty
from bayes_mrct.likelihoods.base import Expansion
from bayes_mrct.likelihoods.design import Design
from bayes_mrct.likelihoods.hazards import interval_of, time_in_intervals
from bayes_mrct.numerics import LOG_2PI


def spline_basis(time: Array, knots: Array) -> Array:
    """One, the time, and the time past each knot: ``(time, term)``."""
    return np.column_stack([np.ones(len(time)), time, np.maximum(time[:, None] - knots, 0.0)])


@dataclass(frozen=True)
class Visits:
    """The marker's measurements, in any order, and the form of its model.

    Attributes
    ----------
    patient
        Each visit's row in the patients' :class:`Design`.
    covariates
        ``(visit, p)``.
    n_random
        1 for a random intercept, 2 for an intercept and a slope.
    """

    patient: Array
    time: Array
    value: Array
    covariates: Array
    knots: Array
    n_random: int = 1

    @property
    def n_terms(self) -> int:
        """The number of treatment effects in a block: one for each term of the spline."""
        return 2 + len(self.knots)

    def matrix(self, design: Design) -> Array:
        """The columns within a region: the spline, the arm times the spline, the covariates."""
        basis = spline_basis(self.time, self.knots)
        return np.hstack([basis, basis * design.treated[self.patient, None], self.covariates])

    def totals(self, columns: Array, n_patients: int) -> Array:
        """Each patient's sums of random-effect terms times columns: ``(column, r, patient)``."""
        return np.array(
            [
                [np.bincount(self.patient, term, n_patients) for term in terms[: self.n_random]]
                for terms in ((column, column * self.time) for column in columns.T)
            ]
        )


def random_precision(parameters: Array) -> tuple[Array, Array, Array]:
    """The random effects' precision matrix, with its first and second derivatives.

    The parameters are the intercept's log precision and, with a slope, that slope's log precision
    given the intercept and its regression on the intercept.
    """
    n = len(parameters)
    r = 1 + (n > 1)
    first = np.zeros((n, r, r))
    second = np.zeros((n, n, r, r))
    first[0, 0, 0] = second[0, 0, 0, 0] = np.exp(parameters[0])
    if r == 2:
        precision = np.exp(parameters[1])
        regression = parameters[2]
        first[1] = second[1, 1] = precision * np.outer([-regression, 1], [-regression, 1])
        first[2] = second[1, 2] = second[2, 1] = precision * np.array(
            [[2 * regression, -1], [-1, 0]]
        )
        second[2, 2, 0, 0] = 2 * precision
    return first[:r].sum(axis=0), first, second


@dataclass(frozen=True)
class Patients:
    """A region's sufficient statistics. The patient is always the last axis.

    Attributes
    ----------
    rows
        The patients' rows in the design.
    level
        A constant taken from the marker, so that its cross-products lose no digits.
    cross
        The cross-products of the marker's columns and, last, its values.
    random_cross
        ``(column, r, patient)``: the same columns against each patient's random-effect terms. Those
        terms are the first r columns.
    hazard_columns
        The arm, measured from its anchor, and the hazard's covariates.
    exposure, events
        Each patient's time in each interval, and the events in each.
    """

    rows: Array
    n_visits: int
    level: float
    cross: Array
    random_cross: Array
    hazard_columns: Array
    event: Array
    exposure: Array
    events: Array

    def expand(self, parameters: Array) -> Expansion:
        """The log likelihood and its exact derivatives."""
        given = _Conditional(self, parameters)
        return Expansion(given.value(), *given.derivatives())

    def random_effects(self, parameters: Array) -> tuple[Array, Array]:
        """Each patient's posterior mean ``(r, patient)``, and the variance that was integrated."""
        given = _Conditional(self, parameters)
        return given.posterior_mean, given.frailty_variance


def read_patients(
    design: Design, time: Array, event: Array, cuts: Array, visits: Visits, anchor: Array
) -> tuple[Patients, ...]:
    """Each region's statistics; its baseline hazards are at its ``anchor`` between the arms."""
    level = float(visits.value.mean())
    columns = np.column_stack([visits.matrix(design), visits.value - level])
    random_cross = visits.totals(columns, len(time))
    visit_region = design.region[visits.patient]
    regions = []
    for region in range(design.n_regions):
        rows = np.flatnonzero(design.region == region)
        in_region = columns[visit_region == region]
        last = interval_of(time[rows], cuts)
        regions.append(
            Patients(
                rows=rows,
                n_visits=len(in_region),
                level=level,
                cross=in_region.T @ in_region,
                random_cross=random_cross.take(rows, axis=-1),
                hazard_columns=np.vstack(
                    [design.treated[rows] - anchor[region], design.covariates[rows].T]
                ),
                event=event[rows].astype(float),
                exposure=time_in_intervals(time[rows], cuts).T.copy(),
                events=np.bincount(last, event[rows], len(cuts) + 1),
            )
        )
    return tuple(regions)


def _times(matrix: Array, vector: Array) -> Array:
    """Each patient's ``(..., r, r)`` matrix times its ``(..., r)`` vector."""
    return np.einsum("...abn,...bn->...an", matrix, vector)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("...an,...an->...n", left, right)


def _summed(left: Array, right: Array) -> Array:
    """Inner products between the rows of two stacks, over all their other axes."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


def _inverse(matrix: Array) -> tuple[Array, Array]:
    """Each patient's inverse and determinant, for r of 1 or 2."""
    if len(matrix) == 1:
        return 1 / matrix, matrix[0, 0]
    (a, b), (_, d) = matrix
    determinant = a * d - b * b
    return np.array([[d, -b], [-b, a]]) / determinant, determinant


class _Conditional:
    """The patients' random effects at one value of the parameters.

    In the random effects b, a patient's log integrand is ``pull'b - b'Qb/2 - H exp(association'b)``
    with H the cumulative hazard at b = 0. Its normal part has the ``covariance`` Q⁻¹ and the
    ``mean`` Q⁻¹pull; ``lean`` is Q⁻¹association, the direction in which survival moves b.
    """

    def __init__(self, data: Patients, parameters: Array) -> None:
        self.data = data
        p = len(data.cross) - 1
        r = data.random_cross.shape[1]
        ends = np.cumsum([p, 1, 2 * r - 1, r, len(data.hazard_columns)])
        coefficients, noise, self.spread, association, effects, self.log_hazards = np.split(
            parameters, ends
        )
        self.precision = np.exp(noise[0])
        self.weights = np.r_[data.level - coefficients[0], -coefficients[1:], 1.0]
        self.marker_pull = self.precision * np.tensordot(self.weights, data.random_cross, 1)
        self.marker_precision = self.precision * data.random_cross[:r]
        prior, self.first, self.second = random_precision(self.spread)
        self.covariance, self.determinant = _inverse(prior[..., None] + self.marker_precision)
        self.pull = self.marker_pull + association[:, None] * data.event
        self.mean = _times(self.covariance, self.pull)
        self.lean = np.tensordot(association, self.covariance, 1)
        self.linear = effects @ data.hazard_columns
        self.pieces = np.exp(self.log_hazards)[:, None] * data.exposure
        self.baseline = self.pieces.sum(axis=0) + 1e-300
        self.frailty_variance = np.maximum(association @ self.lean, 0.0)
        centre = np.log(self.baseline) + self.linear + association @ self.mean
        self.frailty = integrate_frailty(centre, self.frailty_variance)
        self.posterior_mean = self.mean + self.frailty.c * self.lean

    def value(self) -> float:
        data = self.data
        marker = data.n_visits * (np.log(self.precision) - LOG_2PI)
        marker -= self.precision * self.weights @ data.cross @ self.weights
        marker += len(data.rows) * self.spread[: len(self.mean)].sum()
        marker += np.vdot(self.pull, self.mean) - np.log(self.determinant).sum()
        hazard = data.events @ self.log_hazards + data.event @ self.linear
        return float(marker / 2 + hazard + self.frailty.value.sum())

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and negative Hessian: Louis's identity, with each moment in closed form."""
        data = self.data
        frailty = self.frailty
        mean = self.mean
        lean = self.lean
        covariance = self.covariance
        posterior_mean = self.posterior_mean
        p = len(data.cross) - 1
        r, n = mean.shape
        shape = slice(p, p + 2 * r)
        link = slice(p + 2 * r, p + 3 * r)
        moving = slice(p, link.stop)
        q = link.stop
        size = q + len(data.hazard_columns) + len(self.pieces)

        # How the pull, Q and the association change with each parameter that touches them.
        unit = np.eye(r)[..., None]
        d_pull = np.zeros((q, r, n))
        np.multiply(data.random_cross[:p], -self.precision, out=d_pull[:p])
        d_pull[p] = self.marker_pull
        d_pull[link] = unit * data.event
        d_matrix = np.empty((2 * r, r, r, n))
        d_matrix[0] = self.marker_precision
        d_matrix[1:] = self.first[..., None]
        moments = covariance + posterior_mean[:, None] * posterior_mean
        moments += frailty.cc * lean[:, None] * lean
        gradient = np.zeros(size)
        hessian = np.zeros((size, size))
        gradient[:q] = _summed(d_pull, posterior_mean[None])[:, 0]
        gradient[shape] -= _summed(d_matrix, moments[None])[:, 0] / 2

        # The normal part of the score, and the second derivatives of the pull and Q.
        expected = data.cross @ self.weights
        gradient[:p] += self.precision * expected[:p]
        gradient[p] -= self.precision * self.weights @ expected / 2
        hessian[p, : p + 1] = hessian[: p + 1, p] = gradient[: p + 1]
        hessian[:p, :p] = -self.precision * data.cross[:p, :p]
        hessian[p + 1 : shape.stop, p + 1 : shape.stop] = (
            -np.tensordot(self.second, moments.sum(axis=-1), 2) / 2
        )
        gradient[p] += data.n_visits / 2
        gradient[p + 1 : p + 1 + r] += n / 2
        gradient[link] += mean @ frailty.c + 2 * lean @ frailty.v

        # Q times the change in the mean, and in the lean.
        d_mean = d_pull
        d_lean = np.empty((3 * r, r, n))
        d_mean[shape] -= _times(d_matrix, mean)
        d_lean[: 2 * r] = -_times(d_matrix, lean)
        d_lean[2 * r :] = unit
        shares = self.pieces / self.baseline
        d_centre = np.vstack([_dot(d_mean, lean), data.hazard_columns, shares])
        d_centre[link] += mean
        d_variance = _dot(d_lean, lean)
        d_variance[2 * r :] += lean
        d_mean[moving] += frailty.c * d_lean
        hessian[:q, :q] += _summed(d_mean, _times(covariance, d_mean))
        hessian[moving, moving] += _summed(frailty.cc * d_lean, _times(covariance, d_lean))
        product = np.einsum("abn,jbcn->jacn", covariance, d_matrix)
        hessian[shape, shape] += _summed(product, product.swapaxes(1, 2)) / 2

        # The frailty's integral, through its centre and its variance.
        hessian += (frailty.cc * d_centre) @ d_centre.T
        mixed = (frailty.cv * d_variance) @ d_centre.T
        hessian[moving] += mixed
        hessian[:, moving] += mixed.T
        hessian[moving, moving] += (frailty.vv * d_variance) @ d_variance.T
        hazards = slice(size - len(shares), size)
        fitted = shares @ frailty.c
        hessian[hazards, hazards] += np.diag(fitted) - (frailty.c * shares) @ shares.T
        gradient[q : hazards.start] = data.hazard_columns @ (data.event + frailty.c)
        gradient[hazards] = data.events + fitted
        return gradient, -hessian
