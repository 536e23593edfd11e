"""The proportional odds likelihood.

A patient at level k has the probability ``expit(u - c[k-1]) - expit(u - c[k])``, which equals
``expit(u - c[k-1]) * expit(c[k] - u) * (1 - exp(c[k-1] - c[k]))``. So the likelihood is a logistic
one, with an event at the cut point below the patient and none at the one above, times a term in
the gaps between the cut points.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods.base import Expansion, Likelihood, Point
from bayes_mrct.likelihoods.design import Design, ParameterPriors, merge_rows
from bayes_mrct.likelihoods.events import Events
from bayes_mrct.priors import Normal


@dataclass(frozen=True, kw_only=True)
class OrdinalPriors(ParameterPriors):
    """The priors of a proportional odds model.

    Attributes
    ----------
    gaps
        The prior of the logarithm of each distance between neighbouring cut points.
    centre
        Weights that add up to one. The cut points' weighted mean is zero, which tells them apart
        from the intercepts.
    """

    gaps: tuple[Normal, ...]
    centre: Array

    @property
    def cut_matrix(self) -> Array:
        """``(cut, gap)``: the matrix that turns the gaps into the cut points."""
        below = np.tri(len(self.centre), len(self.gaps), -1)
        return below - self.centre @ below

    def normal_arguments(self) -> dict[str, Any]:
        arguments = super().normal_arguments()
        arguments["shared_mean"] = np.r_[arguments["shared_mean"], [x.mean for x in self.gaps]]
        arguments["shared_sd"] = np.r_[arguments["shared_sd"], [x.sd for x in self.gaps]]
        return arguments


@dataclass(frozen=True, kw_only=True)
class Cumulative(Likelihood):
    """Ordered levels. The last shared parameters are the logarithms of the gaps.

    Attributes
    ----------
    logistic
        The logistic part, whose last shared parameters are the gaps themselves.
    inner
        ``(region, gap)``: the patients at each level but the lowest and the highest.
    guess
        A starting point for the search for the mode.
    """

    logistic: Events
    inner: Array
    guess: Point

    @property
    def n_regions(self) -> int:
        return len(self.inner)

    @property
    def cost(self) -> int:
        return self.logistic.cost

    def start(self) -> Point:
        return self.guess

    def log_likelihood(self, point: Point) -> Array:
        shared, gaps = self._with_gaps(point.shared)
        return self.logistic.log_likelihood(replace(point, shared=shared)) + self._between(gaps)

    def expand(self, point: Point) -> Expansion:
        shared, gaps = self._with_gaps(point.shared)
        linear = self.logistic.expand(replace(point, shared=shared))
        own = 1 + np.arange(self._first_gap, self.n_shared)
        each = gaps[..., None, :]
        slope = np.exp(-each) / -np.expm1(-each)
        linear.gradient[..., own] += self.inner * slope
        linear.curvature[..., own, own] += self.inner * slope * (1 + slope)
        # The chain rule, from the gaps to their logarithms.
        stretch = np.ones(linear.gradient.shape)
        stretch[..., own] = each
        gradient = linear.gradient * stretch
        curvature = linear.curvature * stretch[..., :, None] * stretch[..., None, :]
        curvature[..., own, own] -= gradient[..., own]
        return Expansion(linear.value + self._between(gaps), gradient, curvature)

    def fix_shared(self, shared: Array) -> Events:
        shared, gaps = self._with_gaps(shared)
        fixed = self.logistic.fix_shared(shared)
        # The priors are this object's, which may have been changed since it was made.
        names = ("effect_mean", "effect_sd", "local_mean", "local_sd")
        priors = {name: getattr(self, name) for name in names}
        return replace(fixed, constant=fixed.constant + self._between(gaps), **priors)

    @property
    def _first_gap(self) -> int:
        return self.n_shared - self.inner.shape[1]

    def _with_gaps(self, shared: Array) -> tuple[Array, Array]:
        gaps = np.exp(np.clip(shared[..., self._first_gap :], -100.0, 100.0))
        return np.concatenate([shared[..., : self._first_gap], gaps], axis=-1), gaps

    def _between(self, gaps: Array) -> Array:
        return np.log(-np.expm1(-gaps)) @ self.inner.T


def crude_cuts(counts: Array) -> Array:
    """The log odds of being below each cut point, given the patients at each level."""
    return special.logit(np.cumsum(counts, axis=-1)[..., :-1] / counts.sum(axis=-1, keepdims=True))


def ordinal_likelihood(design: Design, level: Array, priors: OrdinalPriors) -> Cumulative:
    """The model of levels 0, 1 and so on, none of them empty. Intercepts are at the anchors."""
    n_cuts = len(priors.centre)
    n_regions = design.n_regions
    above = np.flatnonzero(level > 0)
    below = np.flatnonzero(level < n_cuts)
    rows = np.r_[above, below]
    cut = np.r_[level[above] - 1, level[below]]
    group, covariates, (events, size) = merge_rows(
        design.cell[rows] * n_cuts + cut,
        design.covariates[rows],
        (np.arange(len(rows)) < len(above)).astype(float),
        np.ones(len(rows)),
    )
    cell, cut = np.divmod(group, n_cuts)
    arm = cell % 2 - priors.anchor[cell // 2]
    arguments = priors.normal_arguments()
    columns = np.column_stack([arm, covariates, -priors.cut_matrix[cut], np.ones(len(cell))])
    logistic = Events(
        logistic=True,
        cell=cell,
        columns=np.asfortranarray(columns),
        offset=np.zeros(len(cell)),
        events=events,
        size=size,
        constant=np.zeros(n_regions),
        **arguments,
    )
    place = design.region.astype(np.intp) * (n_cuts + 1) + level
    counts = np.bincount(place, minlength=n_regions * (n_cuts + 1)).reshape(n_regions, -1)
    overall = counts.sum(axis=0)
    shared = np.r_[np.zeros(covariates.shape[1]), np.log(np.diff(crude_cuts(overall)))]
    local = -crude_cuts(counts + 2 * overall / len(level)) @ priors.centre
    guess = Point(np.zeros((1, n_regions)), shared[None], local[None])
    return Cumulative(logistic=logistic, inner=counts[:, 1:-1], guess=guess, **arguments)


def centring_weights(cuts: Array) -> Array:
    """Weights that favour the cut points that the data fix best."""
    variance = special.expit(cuts) * special.expit(-cuts)
    return variance / variance.sum()
