"""A marker's linear mixed model and a proportional hazards model that share random effects."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, Tensor, covariate_term, new_model, normal_terms
from bayes_mrct.endpoints.joint.frailty import hermite_rule
from bayes_mrct.endpoints.joint.likelihood import JointPriors
from bayes_mrct.endpoints.joint.patients import Visits, spline_basis
from bayes_mrct.endpoints.survival.builder import (
    hazard_terms,
    observe_times,
    simulate_times,
    time_log_density,
)
from bayes_mrct.likelihoods import Design
from bayes_mrct.numerics import LOG_2PI

_NODES = 15


def build(
    coords: Coords,
    labels: Array,
    marker_labels: Array,
    design: Design,
    priors: JointPriors,
    time: Array,
    event: Array,
    cuts: Array,
    visits: Visits,
    *,
    latent: bool = False,
) -> pm.Model:
    """The model under the hazard's partition ``labels`` and the marker's ``marker_labels``.

    Its observed variables are ``marker``, and ``time`` as in the survival model. The random effects
    are integrated out, so that the density is that of the markers times that of each time given
    them. With ``latent``, they are instead the variable ``random_effects``.
    """
    with new_model(coords, row=len(time), visit=len(visits.time)) as model:
        precision = pm.Gamma("marker_precision", priors.precision.shape, priors.precision.rate)
        sd = pm.Deterministic("residual_sd", precision**-0.5)
        mean = _marker_mean(marker_labels, design, visits, priors, sd)
        root = _random_root(priors)
        association = normal_terms("association", priors.association, 1.0, "random_effect")
        log_hazard, log_ratio, end = hazard_terms(labels, design, priors.hazard, time, event, cuts)

        mixed = _MixedModel(visits, len(time))
        if latent:
            dims = ("row", "random_effect")
            scores = pm.Normal("random_scores", dims=dims)
            random = pm.Deterministic("random_effects", _apply(root, scores), dims=dims)
            pm.Normal(
                "marker", mean + mixed.at_visits(random), sd, observed=visits.value, dims="visit"
            )
            terms = log_hazard, log_ratio + (random * association).sum(axis=1), end
            observe_times(design, time, cuts, terms, time_log_density, simulate_times)
        else:
            marker = pm.CustomDist(
                "marker",
                mean,
                sd,
                root,
                logp=mixed.log_density,
                dist=mixed.simulate,
                signature="(v),(),(r,r)->(v)",
                observed=visits.value,
                dims="visit",
            )
            centre, variance = mixed.frailty(marker - mean, sd, root, association)
            frail = log_hazard, log_ratio + centre, end, variance
            observe_times(design, time, cuts, frail, _frail_log_density, _frail_simulate)
    return model


def _marker_mean(
    labels: Array, design: Design, visits: Visits, priors: JointPriors, sd: Tensor
) -> Tensor:
    """Each visit's mean, given the fixed effects alone. Their priors count residual SDs."""
    region = design.region[visits.patient].astype(np.int64)
    treated = design.treated[visits.patient].astype(np.int64)
    # Visits at one time, in one region and arm, have one mean: it is worked out once.
    cells, cell = np.unique(
        np.column_stack([region, treated, visits.time]), axis=0, return_inverse=True
    )
    region = cells[:, 0].astype(np.int64)
    basis = spline_basis(cells[:, 2], visits.knots)
    prior = priors.intercept
    intercept = pm.Normal("marker_intercept", prior.mean, prior.sd * sd, dims="region")
    trend = covariate_term(
        basis[:, 1:], priors.time, sd, name="marker_time_effect", dim="time_term"
    )
    pm.modelcontext(None).add_coord("marker_set", np.arange(int(labels.max()) + 1))
    blocks = normal_terms("block_marker_effect", priors.effect, sd, "marker_set", "term")
    effect = pm.Deterministic(
        "marker_effect", blocks[labels.astype(np.int64)], dims=("region", "term")
    )
    mean = intercept[region] + trend + (effect[region] * (basis * cells[:, [1]])).sum(axis=1)
    return mean[cell] + covariate_term(
        visits.covariates,
        priors.covariates,
        sd,
        name="marker_covariate_effect",
        dim="marker_covariate",
    )


def _random_root(priors: JointPriors) -> Tensor:
    """The Cholesky factor of the random effects' covariance, whose inverse is Wishart.

    The Wishart prior is written as the precision of the intercept, that of the slope given the
    intercept, and the slope's regression on the intercept.
    """
    rates = 0.5 / priors.random_scale
    sd = pm.Gamma("random_precision", priors.random_shapes, rates, dims="random_effect") ** -0.5
    if len(rates) == 1:
        pm.Deterministic("random_sd", sd, dims="random_effect")
        return sd[:, None]
    regression = pm.Normal("random_regression", 0.0, np.sqrt(priors.random_scale[0]) * sd[1])
    explained = regression * sd[0]
    total = pt.sqrt(explained**2 + sd[1] ** 2)
    pm.Deterministic("random_sd", pt.stack([sd[0], total]), dims="random_effect")
    pm.Deterministic("random_correlation", explained / total)
    return pt.stack([pt.stack([sd[0], 0.0]), pt.stack([explained, sd[1]])])


def _apply(matrix: Tensor, rows: Tensor) -> Tensor:
    """A small matrix times each row."""
    return (matrix * rows[:, None, :]).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class _MixedModel:
    """The markers with the random effects integrated out, which are ``root`` times unit normals."""

    visits: Visits
    n_patients: int

    @cached_property
    def _terms(self) -> Array:
        return np.vander(self.visits.time, self.visits.n_random, increasing=True)

    def at_visits(self, random: Tensor) -> Tensor:
        """What the patients' random effects add to each visit."""
        return (random[self.visits.patient] * self._terms).sum(axis=1)

    def simulate(self, mean: Tensor, sd: Tensor, root: Tensor, size: Tensor) -> Tensor:
        """New patients' markers, at the visits that took place."""
        scores = pm.Normal.dist(size=(self.n_patients, self.visits.n_random))
        noise = pm.Normal.dist(size=len(self.visits.time))
        return mean + self.at_visits(_apply(root, scores)) + sd * noise

    def log_density(self, value: Tensor, mean: Tensor, sd: Tensor, root: Tensor) -> Tensor:
        """The density of all the markers."""
        factor, pull = self._given(value - mean, sd, root)
        squares = ((value - mean) ** 2).sum() / sd**2 - sum((part**2).sum() for part in pull)
        volume = sum(pt.log(row[-1]).sum() for row in factor)
        return -len(self.visits.time) * (pt.log(sd) + LOG_2PI / 2) - volume - squares / 2

    def frailty(
        self, residual: Tensor, sd: Tensor, root: Tensor, association: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The mean and variance of each patient's share of the log hazard, given the markers."""
        factor, pull = self._given(residual, sd, root)
        loading = (association[:, None] * root).sum(axis=0)
        lean = _solve(factor, [loading[a] for a in range(len(factor))])
        return sum(a * b for a, b in zip(lean, pull, strict=True)), sum(a**2 for a in lean)

    def _given(
        self, residual: Tensor, sd: Tensor, root: Tensor
    ) -> tuple[list[list[Tensor]], list[Tensor]]:
        """For each patient's unit normals: the Cholesky factor of their precision given the
        markers, by rows, and its inverse times their score."""
        visits = self.visits
        places = range(self.visits.n_random)
        cross = visits.totals(self._terms, self.n_patients)
        zeros = pt.zeros(self.n_patients)
        sums = [zeros[visits.patient].inc(residual * term) for term in self._terms.T]
        scaled = root / sd

        def information(a: int, b: int) -> Tensor:
            pairs = ((i, j) for i in places[a:] for j in places[b:])
            return sum(scaled[i, a] * scaled[j, b] * cross[i, j] for i, j in pairs)

        factor = [[pt.sqrt(1 + information(0, 0))]]
        if visits.n_random == 2:
            below = information(1, 0) / factor[0][0]
            factor.append([below, pt.sqrt(1 + information(1, 1) - below**2)])
        score = [sum(scaled[i, a] * sums[i] for i in places[a:]) / sd for a in places]
        return factor, _solve(factor, score)


def _solve(factor: list[list[Tensor]], vector: list[Tensor]) -> list[Tensor]:
    """Forward substitution, for all patients at once."""
    solution: list[Tensor] = []
    for row, entry in zip(factor, vector, strict=True):
        solution.append((entry - sum(a * b for a, b in zip(row, solution, strict=False))) / row[-1])
    return solution


def _frail_log_density(
    region: Array,
    cuts: Array,
    time: Tensor,
    log_hazard: Tensor,
    log_ratio: Tensor,
    end: Tensor,
    variance: Tensor,
) -> Tensor:
    """The survival model's density, averaged over a normal addition to each log hazard.

    An event tilts that normal, which moves its mean by its variance. The rest is the adaptive
    quadrature of :mod:`bayes_mrct.endpoints.joint.frailty`.
    """
    given = partial(time_log_density, region, cuts, time, log_hazard, log_ratio)
    log_survival = given(-np.inf)
    event = time < end
    cumulative = -log_survival * pt.exp(event * variance)
    sd = pt.sqrt(variance + 1e-30)
    log = pt.log1p(sd**2 * cumulative)
    lambert = log * (1 - pt.log1p(log) / (2 + log))
    width = (1 + lambert) ** -0.5
    peak = -lambert / sd
    top = -0.5 * peak**2 - cumulative * pt.exp(-lambert)
    scores, log_weights = hermite_rule(_NODES)
    points = peak + width * scores
    terms = pt.exp(log_weights - 0.5 * points**2 - cumulative * pt.exp(sd * points) - top)
    at_event = given(end) - log_survival + event * variance / 2
    return at_event + top + pt.log(width * terms.sum(axis=0))


def _frail_simulate(
    region: Array,
    cuts: Array,
    log_hazard: Tensor,
    log_ratio: Tensor,
    end: Tensor,
    variance: Tensor,
    size: Tensor,
) -> Tensor:
    frailty = pt.sqrt(variance) * pm.Normal.dist(size=size)
    return simulate_times(region, cuts, log_hazard, log_ratio + frailty, end, size)
