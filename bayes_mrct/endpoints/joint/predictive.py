"""The joint model's prior draws, replicates and pointwise log likelihood."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.data import JointModel
from bayes_mrct.endpoints.joint.frailty import integrate_frailty
from bayes_mrct.endpoints.joint.patients import spline_basis
from bayes_mrct.endpoints.joint.priors import marker_prior
from bayes_mrct.endpoints.survival import event_draws
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods.censoring import Censoring
from bayes_mrct.model import prior_draws
from bayes_mrct.model.contract import Predictive
from bayes_mrct.model.observations import Observations, row_labels, row_observations
from bayes_mrct.model.prior_draws import draw_normals, log_gamma, log_normals
from bayes_mrct.model.records import OutcomeDistribution
from bayes_mrct.numerics import LOG_2PI, normal_log_density
from bayes_mrct.partitions.draws import draw_partitions
from bayes_mrct.partitions.labels import leaders


class JointPredictive(Predictive):
    """The checks look at the times, and ArviZ gets the markers too."""

    model: JointModel

    @property
    def outcome(self) -> OutcomeDistribution:
        return _event_distribution(self.model)

    def observations(self) -> Observations:
        return _observations(self.model)

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        return _draw_prior(self.model, labels, rng)

    def log_prior(self, draws: Variables) -> Variables:
        return _log_prior(self.model, draws)


def _draw_prior(model: JointModel, labels: Array, rng: np.random.Generator) -> Variables:
    """Prior draws under the hazard's partitions; the marker's are drawn here."""
    priors = model.likelihood.priors
    size, n_regions = labels.shape
    draws = prior_draws.draw_parameters(priors.hazard, labels, rng, None, model.intervals)
    sd = prior_draws.draw_gamma(priors.precision, (size, 1), rng) ** -0.5
    sets = draw_partitions(marker_prior(model.prior).partitions, n_regions, size, rng)
    effects = draw_normals(priors.effect, labels.shape, rng, sd[..., None])
    shape = size, len(priors.random_scale)
    random_sd = rng.gamma(priors.random_shapes, 2 * priors.random_scale, shape) ** -0.5
    if shape[1] == 2:
        explained = rng.normal(0, np.sqrt(priors.random_scale[0]) * random_sd.prod(axis=1))
        random_sd[:, 1] = np.hypot(explained, random_sd[:, 1])
        draws["random_correlation"] = explained / random_sd[:, 1]
    if priors.covariates:
        draws["marker_covariate_effect"] = draw_normals(priors.covariates, (size,), rng, sd)
    return draws | {
        "residual_sd": sd[:, 0],
        "random_sd": random_sd,
        "association": draw_normals(priors.association, (size,), rng, 1.0),
        "marker_block": sets,
        "marker_effect": np.take_along_axis(effects, sets[..., None], axis=1),
        "marker_intercept": draw_normals([priors.intercept] * n_regions, (size,), rng, sd),
        "marker_time_effect": draw_normals(priors.time, (size,), rng, sd),
    }


def _log_prior(model: JointModel, draws: Variables) -> Variables:
    """The log prior of each of the builder's free variables, and of the two partitions."""
    priors = model.likelihood.priors
    sd = draws["residual_sd"][:, None]
    root = _root(draws)
    terms = prior_draws.parameter_terms(priors.hazard, model.prior.partitions, draws)
    sets = draws["marker_block"].astype(np.intp)
    leads = (leaders(sets) == np.arange(sets.shape[1]))[..., None]
    effects = log_normals(priors.effect, draws["marker_effect"], sd[..., None])
    entropy = np.log(sd[..., None] * [prior.sd for prior in priors.effect]) + (1 + LOG_2PI) / 2
    conditional_sd = np.diagonal(root, axis1=1, axis2=2)
    terms |= {
        "marker_block": marker_prior(model.prior).partitions._log_probability(sets),
        "block_marker_effect": (leads * effects).sum(axis=(1, 2)),
        "marker_block_entropy": (leads * entropy).sum(axis=(1, 2)),
        "marker_precision": log_gamma(
            priors.precision.shape, priors.precision.rate, sd[:, 0] ** -2
        ),
        "marker_intercept": log_normals([priors.intercept], draws["marker_intercept"], sd),
        "marker_time_effect": log_normals(priors.time, draws["marker_time_effect"], sd),
        "association": log_normals(priors.association, draws["association"]),
        "random_precision": log_gamma(
            priors.random_shapes, 0.5 / priors.random_scale, conditional_sd**-2.0
        ),
    }
    if conditional_sd.shape[1] == 2:
        spread = np.sqrt(priors.random_scale[0]) * conditional_sd[:, 1]
        terms["random_regression"] = normal_log_density(
            root[:, 1, 0] / conditional_sd[:, 0], 0.0, spread
        )
    if priors.covariates:
        coefficients = draws["marker_covariate_effect"]
        terms["marker_covariate_effect"] = log_normals(priors.covariates, coefficients, sd)
    return terms


def _event_distribution(model: JointModel) -> OutcomeDistribution:
    """The times alone, of new patients with random effects of their own."""

    def simulate(draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        return _times(model, draws, rows, rng, _random_effects(draws, len(rows), rng))

    grid = model.data.grid
    censoring = Censoring(grid.time, grid.event)
    return OutcomeDistribution(
        "", model.data.design, grid.time, False, simulate, variable="time", censoring=censoring
    )


def _observations(model: JointModel) -> Observations:
    """The times and the markers. The log likelihood, ``patient``, is that of both together."""
    visits = model.data.visits
    design = model.data.design
    description = model.description
    times = _event_distribution(model)
    of_times = row_observations(times, description)
    rows = np.arange(len(times.observed))

    def simulate(draws: Variables, rng: np.random.Generator) -> Variables:
        random = _random_effects(draws, len(rows), rng)
        marker = rng.normal(_marker_mean(model, draws), draws["residual_sd"][:, None])
        for power in range(visits.n_random):
            marker += random[:, visits.patient, power] * visits.time**power
        given = replace(times, simulate=partial(_times, model, random=random), censoring=censoring)
        return row_observations(given, description).simulate(draws, rng) | {"marker": marker}

    censoring = times.censoring
    at = visits.patient
    labels = row_labels(description, design.region[at], design.treated[at], "visit", "visit_")
    return replace(
        of_times,
        observed=of_times.observed | {"marker": visits.value},
        constants=of_times.constants | {"visit_time": visits.time, "visit_row": at},
        dims=of_times.dims
        | dict.fromkeys(("marker", "visit_time", "visit_row"), ("visit",))
        | {"patient": ("row",)},
        coords=of_times.coords | labels,
        simulate=simulate,
        log_likelihood=partial(_log_likelihood, model),
    )


def _root(draws: Variables) -> Array:
    """The Cholesky factor of the random effects' covariance in each draw."""
    sd = draws["random_sd"]
    root = sd[:, :, None] * np.eye(sd.shape[1])
    if sd.shape[1] == 2:
        correlation = draws["random_correlation"][:, None]
        root[:, 1] = sd[:, 1:] * np.c_[correlation, np.sqrt(1 - correlation**2)]
    return root


def _random_effects(draws: Variables, count: int, rng: np.random.Generator) -> Array:
    root = _root(draws)
    return rng.standard_normal((len(root), count, root.shape[1])) @ root.mT


def _times(
    model: JointModel, draws: Variables, rows: Array, rng: np.random.Generator, random: Array
) -> Array:
    frailty = (random @ draws["association"][..., None])[..., 0]
    return event_draws.simulate_times(model.data.grid, draws, rows, rng, frailty)


def _marker_mean(model: JointModel, draws: Variables) -> Array:
    """Each visit's mean given the fixed effects alone, as ``(draw, visit)``."""
    visits = model.data.visits
    design = model.data.design
    basis = spline_basis(visits.time, visits.knots)
    region = design.region[visits.patient]
    mean = draws["marker_intercept"][:, region] + draws["marker_time_effect"] @ basis[:, 1:].T
    for code in range(design.n_regions):
        here = (region == code) & design.treated[visits.patient]
        mean[:, here] += draws["marker_effect"][:, code] @ basis[here].T
    if "marker_covariate_effect" in draws:
        mean += draws["marker_covariate_effect"] @ visits.covariates.T
    return mean


def _log_likelihood(model: JointModel, draws: Variables) -> Variables:
    """The density of each patient's markers, times that of the time given them."""
    visits = model.data.visits
    event = model.data.grid.event
    rows = np.arange(len(event))
    sd = draws["residual_sd"][:, None]
    places = visits.patient, np.arange(len(visits.time))
    adding = sparse.csr_array((np.ones(len(visits.time)), places), (len(rows), len(visits.time)))
    terms = np.vander(visits.time, visits.n_random, increasing=True)
    residual = (visits.value - _marker_mean(model, draws)) / sd
    root = _root(draws)
    scaled = root / sd[..., None]
    cross = visits.totals(terms, len(rows))
    # Each patient's random effects are the root times unit normals, whose posterior is normal.
    information = np.einsum("dia,djb,ijp->abdp", scaled, scaled, cross, optimize=True)
    sums = np.array([(adding @ (residual * term).T).T for term in terms.T])
    score = np.einsum("dia,idp->adp", scaled, sums)
    loading = np.einsum("di,dia->ad", draws["association"], root)[..., None]
    first = np.sqrt(1 + information[0, 0])
    volume = np.log(first)
    pull = [score[0] / first]
    lean = [loading[0] / first]
    if visits.n_random == 2:
        below = information[1, 0] / first
        second = np.sqrt(1 + information[1, 1] - below**2)
        volume += np.log(second)
        pull.append((score[1] - below * pull[0]) / second)
        lean.append((loading[1] - below * lean[0]) / second)
    squares = (adding @ (residual**2).T).T - np.square(pull).sum(axis=0)
    markers = -cross[0, 0] * (np.log(sd) + LOG_2PI / 2) - volume - squares / 2

    centre = np.multiply(lean, pull).sum(axis=0)
    variance = np.square(lean).sum(axis=0)
    log_hazard, log_cumulative = event_draws.hazard_terms(model.data.grid, draws, rows)
    # An event tilts the normal frailty, which moves its mean by its variance.
    tilted = log_cumulative + centre + event * variance
    lasting = integrate_frailty(tilted.ravel(), variance.ravel()).value.reshape(tilted.shape)
    return {"patient": markers + event * (log_hazard + centre + variance / 2) + lasting}
