"""F tests of a marker's mixed model, by least squares within patients.

Each patient's own intercept, or own line, is projected out. The tests are therefore not misled
when patients with high or fast-rising values leave the trial early.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.patients import Visits

_MOST_CANDIDATES = 8


@dataclass(frozen=True)
class Fitted:
    """A least-squares fit's residual sum of squares and its degrees of freedom."""

    squares: float
    df: int

    def against(self, larger: "Fitted") -> tuple[float, float] | None:
        """The F statistic and p-value for a model that contains this one; None if there is none."""
        extra = self.df - larger.df
        if extra < 1 or larger.df < 1 or larger.squares <= 1e-12 * self.squares:
            return None
        ratio = max(self.squares - larger.squares, 0.0) / extra / (larger.squares / larger.df)
        return ratio, float(special.fdtrc(extra, larger.df, ratio))


@dataclass(frozen=True)
class MarkerFits:
    """Fits with the model's own knots, and flexible ones with a knot at most visits.

    Attributes
    ----------
    own_lines, flexible_lines
        With a line for each patient.
    flexible_levels
        With only a level for each patient.
    best_knot
        The further knot that improves the model's own fit most, if there is any.
    """

    own_lines: Fitted
    flexible_lines: Fitted
    flexible_levels: Fitted
    best_knot: float | None

    @classmethod
    def of(cls, visits: Visits, treated: Array) -> "MarkerFits":
        """``treated`` is each patient's arm. Each arm has its own course over time."""
        candidates = _candidates(visits.time, visits.knots)
        knots = np.r_[0.0, visits.knots, candidates]
        arm = treated[visits.patient]
        hinges = np.maximum(visits.time - knots[:, None], 0.0)
        columns = np.vstack([hinges, visits.covariates.T, visits.value])
        k = len(knots)
        size = len(knots) + len(columns)
        # The products of the control arm's hinges, the treated arm's, the covariates and the value.
        levels = np.zeros((size, size))
        lines = np.zeros((size, size))
        counts = np.zeros(2, int)
        for code in (0, 1):
            rows = np.flatnonzero(arm == code)
            place = np.r_[code * k : (code + 1) * k, 2 * k : size]
            by_level, by_line, absorbed = _within(visits.patient[rows], columns.take(rows, axis=1))
            levels[np.ix_(place, place)] += by_level
            lines[np.ix_(place, place)] += by_line
            counts += absorbed
        spare = len(visits.time) - np.cumsum(counts)
        unit = np.sqrt(np.diag(levels))

        def fit(products: Array, df: int, used: Array) -> Fitted:
            return _least_squares(products, unit, np.r_[used, k + used, 2 * k : size - 1], df)

        stated = np.arange(k - len(candidates))
        every = np.arange(k)
        tried = [fit(lines, spare[1], np.r_[stated, one]).squares for one in every[len(stated) :]]
        return cls(
            fit(lines, spare[1], stated),
            fit(lines, spare[1], every),
            fit(levels, spare[0], every),
            float(candidates[np.argmin(tried)]) if tried else None,
        )


def _candidates(time: Array, knots: Array) -> Array:
    """The inner visit times or, if they are many, some of their quantiles."""
    inner = np.unique(time)[1:-1]
    if len(inner) > _MOST_CANDIDATES:
        levels = (np.arange(_MOST_CANDIDATES) + 0.5) / _MOST_CANDIDATES
        among = time[(time >= inner[0]) & (time <= inner[-1])]
        inner = np.unique(np.quantile(among, levels, method="nearest"))
    return np.setdiff1d(inner, knots)


def _within(patient: Array, columns: Array) -> tuple[Array, Array, tuple[int, int]]:
    """Products about each patient's mean and about their line, and the number of each.

    The first column is the time.
    """
    n = np.bincount(patient, minlength=1)
    means = np.array([np.bincount(patient, x, len(n)) for x in columns]) / np.maximum(n, 1)
    centred = columns - means.take(patient, axis=1)
    with_time = np.array([np.bincount(patient, x * centred[0], len(n)) for x in centred])
    with_time = with_time[:, with_time[0] > 1e-12 * with_time[0].max()]
    levels = centred @ centred.T
    lines = levels - (with_time / with_time[0]) @ with_time.T
    return levels, lines, (int(np.count_nonzero(n)), with_time.shape[1])


def _least_squares(products: Array, unit: Array, used: Array, df: int) -> Fitted:
    """The last column on the ``used`` ones, less any that are constant or collinear."""
    scale = np.where(unit[used] > 0, unit[used], np.inf)
    values, vectors = np.linalg.eigh(products[np.ix_(used, used)] / np.outer(scale, scale))
    kept = values > 1e-9
    scores = (products[used, -1] / scale) @ vectors[:, kept]
    return Fitted(float(products[-1, -1] - (scores**2 / values[kept]).sum()), df - int(kept.sum()))
