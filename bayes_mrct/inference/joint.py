"""Averaging the joint model over pairs of partitions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ApproximationWarning, listing
from bayes_mrct.inference.average import Average, Variables
from bayes_mrct.inference.joint_check import joint_departures
from bayes_mrct.inference.joint_modes import LOOSE, Mode, draw_about, find_mode
from bayes_mrct.inference.joint_pairs import Pairs, solve_pairs, solve_separate
from bayes_mrct.likelihoods.joint import JointLikelihood
from bayes_mrct.numerics import resample
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.posterior import Marginals, Mixture
from bayes_mrct.posterior.measures import others

#: A refit covers every solved pair up to this many, and else a systematic sample of them.
_MOST_REFITS = 200


@dataclass(frozen=True, kw_only=True)
class JointAverage(Average):
    """An average whose partitions are the hazard's, with the marker's summed out.

    ``effects`` has a component for each pair. ``shared`` holds the hazard's covariates, and then
    the association.
    """

    pairs: Pairs


def average_pairs(
    model: JointLikelihood,
    marker_prior: PartitionPrior,
    prior: PartitionPrior,
    regions: tuple[str, ...],
    progress: bool | None = False,
) -> JointAverage:
    """Average over the marker's and the hazard's partitions; ``regions`` are names for warnings."""
    layout, separate = model.layout, solve_separate(model)
    pairs = solve_pairs(model, separate, marker_prior, prior, progress)
    probability, weights = pairs.probability, pairs.solved_weights
    check = joint_departures(model, separate, _mode_of(model, pairs, int(weights.argmax())))
    doubts = [name for name, bad in zip(regions, check.doubtful_regions, strict=True) if bad]
    doubts += ["the association or the covariates"] * check.doubtful_shared
    warning = ApproximationWarning(
        f"The joint model's Laplace approximation is doubtful for {listing(doubts, most=100)}: the "
        "posterior is not close to normal there, as happens with few events. Use method='nuts', "
        "or compare with verify(); pooling the smallest regions would also help."
    )
    count, left = probability.size, float(np.delete(probability.ravel(), pairs.solved).sum())
    account = (
        "Random effects integrated out by quadrature, then a Laplace approximation over "
        f"{f'all {count:,} pairs' if count > 1 else 'the one pair'} of marker and hazard "
        f"partitions; it {'failed' if doubts else 'passed'} its check."
    )
    every = pairs.labels_of(np.arange(count))[1]
    effects = Mixture(probability.ravel(), every, pairs.effect_mean, pairs.effect_covariance)
    shared = np.r_[layout.covariates, layout.association]
    sizes = np.array([len(data.rows) for data in model.regions])
    return JointAverage(
        labels=pairs.labels,
        log_prior=pairs.log_prior,
        log_evidence=special.logsumexp(
            pairs.log_evidence + pairs.marker_log_prior[:, None], axis=0
        ),
        probability=probability.sum(axis=0),
        effects=effects,
        shared=Marginals(weights, pairs.mode[:, shared].T, np.sqrt(pairs.variance[:, shared]).T),
        method="laplace",
        account=account,
        diagnostics={
            "laplace_departure": float(np.nan_to_num(check.effect.max(), nan=99, posinf=99)),
            "association_departure": float(np.nan_to_num(check.shared, nan=99, posinf=99)),
            "pairs": count,
            "pairs_solved": len(pairs.solved),
            "unsolved_weight": left,
        },
        notes=(warning,) if doubts else (),
        sample=partial(_sample, model, pairs),
        refit=partial(_refit, model, pairs, sizes / sizes.sum()),
        pairs=pairs,
    )


def _mode_of(model: JointLikelihood, pairs: Pairs, row: int) -> Mode:
    """A solved pair's whole approximation, which is cheaper to make again than to keep."""
    ties = model.layout.ties(*pairs.labels_of(pairs.solved[row]))
    return find_mode(model, ties, pairs.mode[row], LOOSE)


def _sample(model: JointLikelihood, pairs: Pairs, size: int, rng: np.random.Generator) -> Variables:
    rows = rng.permutation(resample(pairs.solved_weights, size, rng.random()))
    points = rng.standard_normal((size, model.layout.size))
    for row in np.unique(rows):
        points[rows == row] = draw_about(model, _mode_of(model, pairs, row), points[rows == row])
    marker_labels, labels = pairs.labels_of(pairs.solved[rows])
    return {"block": labels, "marker_block": marker_labels, **name_points(model, points)}


def name_points(model: JointLikelihood, points: Array) -> Variables:
    """Rows of the vector as the variables that a fit reports."""
    layout = model.layout
    effect, spread = points[:, layout.effect], points[:, layout.random_precision]
    to_control = (model.priors.hazard.anchor * effect)[..., None]
    variables = {
        "effect": effect,
        "covariate_effect": points[:, layout.covariates],
        "baseline_hazard": np.exp(points[:, layout.log_hazard] - to_control),
        "association": points[:, layout.association],
        "marker_effect": points[:, layout.marker_effect],
        "marker_intercept": points[:, layout.marker_intercept],
        "marker_time_effect": points[:, layout.marker_time],
        "marker_covariate_effect": points[:, layout.marker_covariates],
        "residual_sd": np.exp(-points[:, layout.log_precision[0]] / 2),
        "random_sd": np.exp(-spread[:, :2] / 2),
    }
    if len(layout.association) == 2:
        sd = variables["random_sd"]
        explained = spread[:, 2] * sd[:, 0]
        sd[:, 1] = np.hypot(explained, sd[:, 1])
        variables["random_correlation"] = explained / sd[:, 1]
    return {name: values for name, values in variables.items() if values.size}


def point_of(model: JointLikelihood, values: Variables) -> Array:
    """The inverse of :func:`name_points`, for one value of each variable."""
    layout, point = model.layout, np.empty(model.layout.size)
    to_anchor = (model.priors.hazard.anchor * values["effect"])[:, None]
    point[layout.log_hazard] = np.log(np.maximum(values["baseline_hazard"], 1e-300)) + to_anchor
    for name, places in {
        "effect": layout.effect,
        "covariate_effect": layout.covariates,
        "association": layout.association,
        "marker_effect": layout.marker_effect,
        "marker_intercept": layout.marker_intercept,
        "marker_time_effect": layout.marker_time,
        "marker_covariate_effect": layout.marker_covariates,
    }.items():
        if places.size:
            point[places] = values[name]
    point[layout.log_precision] = -2 * np.log(values["residual_sd"])
    sd = values["random_sd"]
    point[layout.random_precision[0]] = -2 * np.log(sd[0])
    if len(sd) == 2:
        correlation = values["random_correlation"]
        point[layout.random_precision[1]] = -np.log(sd[1] ** 2 * (1 - correlation**2))
        point[layout.random_precision[2]] = correlation * sd[1] / sd[0]
    return point


def _refit(model: JointLikelihood, pairs: Pairs, shares: Array) -> Marginals:
    """Each region's effect, less the others' mean from a fit without its markers and events.

    Within a pair the two count as independent, and the pairs keep their full-data weights.
    """
    layout, weights = model.layout, pairs.solved_weights
    rows = np.flatnonzero(weights > 1e-6)
    weights = weights[rows]
    if len(rows) > _MOST_REFITS:
        picked, weights = np.unique(resample(weights, _MOST_REFITS), return_counts=True)
        rows = rows[picked]
    location, variance = (part[rows][:, layout.effect].T for part in (pairs.mode, pairs.variance))
    prior_mode = np.log(model.hazard_prior.shape / model.hazard_prior.rate)
    for column, row in enumerate(rows):
        ties = layout.ties(*pairs.labels_of(pairs.solved[row]))
        for region, contrast in enumerate(others(shares)):
            start = pairs.mode[row].copy()
            start[layout.log_hazard[region]] = prior_mode
            rest = find_mode(model, ties, start, LOOSE, without=region)
            covariance = rest.covariance[np.ix_(layout.effect, layout.effect)]
            location[region, column] -= contrast @ rest.point[layout.effect]
            variance[region, column] += contrast @ covariance @ contrast
    return Marginals(weights / weights.sum(), location, np.sqrt(variance))
