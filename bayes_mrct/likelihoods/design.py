"""The arrays and resolved priors from which both a likelihood and its PyMC model are made."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.priors import EffectPrior, Gamma, Normal


@dataclass(frozen=True)
class Design:
    """Each row's region (a code), arm (true if treated) and covariates (``(row, p)``)."""

    n_regions: int
    region: Array
    treated: Array
    covariates: Array

    @cached_property
    def cell(self) -> Array:
        """Each row's region and arm as one code, ``2 * region + treated``."""
        return 2 * self.region.astype(np.intp) + self.treated

    def totals(self, values: Array | None = None) -> Array:
        """Sums, or counts of rows, as ``(region, arm)`` with the control arm first."""
        return np.bincount(self.cell, values, 2 * self.n_regions).reshape(-1, 2)

    def rows_by_cell(self) -> list[Array]:
        """The rows of each region's control and treated arm, in turn."""
        sizes = self.totals().ravel()
        order = np.argsort(self.cell.astype(np.min_scalar_type(len(sizes))), kind="stable")
        return np.split(order, np.cumsum(sizes)[:-1])

    def take(self, rows: Array) -> "Design":
        """Some of the rows, with all of the regions."""
        return Design(self.n_regions, self.region[rows], self.treated[rows], self.covariates[rows])


@dataclass(frozen=True, kw_only=True)
class ParameterPriors:
    """A model's priors, resolved to numbers.

    For a continuous outcome, each ``sd`` is in units of the residual SD.

    Attributes
    ----------
    anchor
        For each region, the point between control (0) and treatment (1) at which the prior of its
        intercept or baseline hazard applies. A stated prior is about the control arm. A default
        one sits at the region's treated share, so that it says nothing about the effect and
        swapping the arms changes nothing but the sign.
    """

    effect: EffectPrior
    anchor: Array = field(default_factory=lambda: np.zeros(1))
    covariates: tuple[Normal, ...] = ()
    intercept: Normal | None = None
    precision: Gamma | None = None
    baseline_hazard: Gamma | None = None
    dispersion: Normal | None = None

    def normal_arguments(self) -> dict[str, Any]:
        """The normal priors as a likelihood's keyword arguments."""
        shared = [*self.covariates, *([self.dispersion] if self.dispersion else [])]
        arguments = {
            "effect_mean": self.effect._centre.mean,
            "effect_sd": self.effect._centre.sd,
            "shared_mean": np.array([prior.mean for prior in shared], dtype=float),
            "shared_sd": np.array([prior.sd for prior in shared], dtype=float),
        }
        if self.intercept is not None:
            arguments |= {"local_mean": self.intercept.mean, "local_sd": self.intercept.sd}
        return arguments


def merge_rows(group: Array, keys: Array, *values: Array) -> tuple[Array, Array, list[Array]]:
    """Sort rows by group, and add up the values of rows whose group and keys are the same."""
    if keys.shape[1] == 0:
        present = np.flatnonzero(np.bincount(group))
        sums = [np.bincount(group, value)[present] for value in values]
        return present, np.zeros((len(present), 0)), sums
    order = np.lexsort([*keys.T, group])
    group, keys = group[order], keys[order]
    first = np.flatnonzero(np.r_[True, (np.diff(group) != 0) | np.diff(keys, axis=0).any(axis=1)])
    return group[first], keys[first], [np.add.reduceat(value[order], first) for value in values]


def runs(group: Array) -> list[tuple[int, slice]]:
    """Each group of a sorted array, with its rows."""
    edges = np.r_[0, np.flatnonzero(np.diff(group)) + 1, len(group)].tolist()
    return [(int(group[a]), slice(a, b)) for a, b in pairwise(edges)]


def weighted_products(weights: Array, columns: Array) -> Array:
    """``sum over rows of weight * row * row'``, for ``(..., row)`` and ``(row, m)``."""
    m = columns.shape[1]
    if weights.size // weights.shape[-1] < m:
        return (weights[..., None, :] * columns.T) @ columns
    products = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), m * m)
    return (weights @ products).reshape(*weights.shape[:-1], m, m)
