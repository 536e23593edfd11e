"""Averaging the joint model over pairs of partitions."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.inference.centred import recentre, redrawn, working_model
from bayes_mrct.endpoints.joint.inference.diagnostics import diagnose_joint
from bayes_mrct.endpoints.joint.inference.modes import LOOSE, draw_about, find_mode
from bayes_mrct.endpoints.joint.inference.pairs import Pairs, mode_of, solve_pairs, solve_separate
from bayes_mrct.endpoints.joint.inference.refine import Refinement, refine
from bayes_mrct.endpoints.joint.inference.variables import name_points
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood
from bayes_mrct.errors import listing
from bayes_mrct.inference.average import Average, Settings, Variables
from bayes_mrct.inference.centred import Recentred
from bayes_mrct.inference.diagnostics import laplace_warnings
from bayes_mrct.numerics import even_normals, resample
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.posterior import Draws, Effects, Marginals, Mixture
from bayes_mrct.posterior.measures import others
from bayes_mrct.priors import Centred

#: A refit covers every solved pair up to this many, and else a systematic sample of them.
_MOST_REFITS = 200
#: A refined posterior is held as so many evenly spread draws: in all, and within one pair.
_POINTS, _PAIR_POINTS, _REFIT_POINTS = 32_768, 4096, 200
#: Past this departure of a shared parameter, refining its marginal is not enough.
_BEYOND_REFINING = 1.0
_SHARED = "the association or the covariates"


@dataclass(frozen=True)
class JointPosterior:
    """The solved pairs, with any refinement of them.

    With ``moved``, the pairs were solved under a working prior, and it has the centred one.
    """

    model: JointLikelihood
    pairs: Pairs
    refinement: Refinement
    moved: Recentred | None = None

    def effects(self, pair: int | None = None) -> Effects:
        """The regions' log hazard ratios: a component for each pair, or one pair alone."""
        pairs = self.pairs
        numbers = np.arange(pairs.log_evidence.size) if pair is None else np.array([pair])
        weights = pairs.probability.ravel() if pair is None else np.ones(1)
        if self.moved is None:
            mean = pairs.effect_mean[numbers]
            covariance = pairs.effect_covariance[numbers]
            mixture = Mixture(weights, pairs.labels_of(numbers)[1], mean, covariance)
        else:
            numbers, nodes, weights = self.moved.select(weights, numbers)
            mixture = self.moved.components(numbers, nodes, weights)[0]
        labels = mixture.labels
        if not self.refinement.blocks:
            return mixture
        size = _POINTS if pair is None else _PAIR_POINTS
        rows = resample(weights, size)
        normals = even_normals(size, labels.shape[1]).T
        root = mixture.square_root()
        values = np.empty(normals.shape)
        for row, first, count in zip(
            *np.unique(rows, return_index=True, return_counts=True), strict=True
        ):
            run = slice(first, first + count)
            mode = pairs.effect_mean[numbers[row]]
            sd = np.sqrt(np.diag(pairs.effect_covariance[numbers[row]]))
            gaps = mixture.mean[row] - mode + (normals[run, None] * root[row]).sum(axis=-1)
            values[run] = mode + sd * self.refinement.effect_scores(labels[row], gaps / sd)
        return Draws(np.full(size, 1 / size), labels[rows], values)

    def shared(self, places: Array) -> Marginals:
        """Some of the parameters that all regions share."""
        pairs = self.pairs
        marginals = self.refinement.shared
        mode = pairs.mode[:, places].T
        sd = np.sqrt(pairs.variance[:, places]).T
        if not marginals:
            return Marginals(pairs.solved_weights, mode, sd)
        rows = resample(pairs.solved_weights, _POINTS)
        normals = even_normals(_POINTS, 1)[0]
        scores = np.array([marginals[at](normals) if at in marginals else normals for at in places])
        return Marginals(np.full(_POINTS, 1 / _POINTS), mode[:, rows] + sd[:, rows] * scores)

    def sample(self, size: int, rng: np.random.Generator) -> Variables:
        """Joint draws of every parameter, and of both partitions."""
        model = self.model
        pairs = self.pairs
        rows = rng.permutation(resample(pairs.solved_weights, size, rng.random()))
        marker_labels, labels = pairs.labels_of(pairs.solved[rows])
        points = rng.standard_normal((size, model.layout.size))
        for row in np.unique(rows):
            here = np.flatnonzero(rows == row)
            mode = mode_of(model, pairs, row)
            drawn = draw_about(model, mode, points[here])
            if self.moved is not None:
                drawn = redrawn(model, mode, drawn, self.moved, pairs.solved[row], rng)
            points[here] = self.refinement.moved(model.layout, labels[here[0]], mode, drawn)
        return {"block": labels, "marker_block": marker_labels, **name_points(model, points)}

    def refit(self, shares: Array) -> Marginals:
        """Each region's effect, minus the others' mean from a fit without its markers and events.

        Within a pair the two count as independent, and the pairs keep their full-data weights.
        """
        pairs = self.pairs
        effect = self.model.layout.effect
        weights = self.pairs.solved_weights
        rows = np.flatnonzero(weights > 1e-6)
        weights = weights[rows]
        if len(rows) > _MOST_REFITS:
            picked, weights = np.unique(resample(weights, _MOST_REFITS), return_counts=True)
            rows = rows[picked]
        weights = weights / weights.sum()
        rest, rest_variance = np.stack([self._others(x, shares) for x in rows.tolist()], axis=-1)
        location = pairs.mode[rows][:, effect].T - rest
        variance = pairs.variance[rows][:, effect].T
        if not self.refinement.blocks:
            return Marginals(weights, location, np.sqrt(variance + rest_variance))
        # The region's own effect goes by its quantiles, each blurred by the others' uncertainty.
        normals = special.ndtri((np.arange(_REFIT_POINTS) + 0.5) / _REFIT_POINTS)
        normals = np.tile(normals[:, None], len(effect))
        labels = pairs.labels_of(pairs.solved[rows])[1]
        scores = np.stack(
            [self.refinement.effect_scores(partition, normals).T for partition in labels], axis=1
        )
        location = location[..., None] + np.sqrt(variance)[..., None] * scores
        return Marginals(
            np.repeat(weights / _REFIT_POINTS, _REFIT_POINTS),
            location.reshape(len(effect), -1),
            np.repeat(np.sqrt(rest_variance), _REFIT_POINTS, axis=1),
        )

    def _others(self, row: int, shares: Array) -> Array:
        """Without each region in turn, the mean and the variance of the others' mean effect."""
        model = self.model
        pairs = self.pairs
        layout = self.model.layout
        ties = layout.ties(*pairs.labels_of(pairs.solved[row]))
        moments = []
        for region, contrast in enumerate(others(shares)):
            start = pairs.mode[row].copy()
            prior = model.hazard_prior
            start[layout.log_hazard[region]] = np.log(prior.shape / prior.rate)
            rest = find_mode(model, ties, start, LOOSE, without=region)
            covariance = rest.covariance[np.ix_(layout.effect, layout.effect)]
            moments.append((contrast @ rest.point[layout.effect], contrast @ covariance @ contrast))
        return np.array(moments).T


@dataclass(frozen=True, kw_only=True)
class JointAverage(Average):
    """An average whose partitions are the hazard's, with the marker's summed out.

    Unless it was refined, ``effects`` has a component for each pair. ``shared`` holds the hazard's
    covariates, and then the association.
    """

    posterior: JointPosterior


def average_pairs(
    model: JointLikelihood,
    marker_prior: PartitionPrior,
    prior: PartitionPrior,
    shares: Array,
    settings: Settings,
    regions: tuple[str, ...],
) -> JointAverage:
    """Average over both kinds of partition; ``shares`` are the regions' weights."""
    effect = model.priors.hazard.effect
    moved = None
    if isinstance(effect, Centred):
        model, separate = working_model(model, effect)
    else:
        separate = solve_separate(model)
    pairs = solve_pairs(model, separate, marker_prior, prior, settings.progress)
    if isinstance(effect, Centred):
        pairs, moved = recentre(model, pairs, effect)
    leading = mode_of(model, pairs, int(pairs.solved_weights.argmax()))
    check = diagnose_joint(model, separate, leading)
    count = pairs.log_evidence.size
    failures = check.failures(regions, _SHARED)
    verdict = f"failed its check for {listing(failures)}" if failures else "passed its check"
    account = (
        "The random effects were integrated out by quadrature. The Laplace approximation covers "
        f"{f'all {count:,} pairs' if count > 1 else 'the one pair'} of marker and hazard "
        f"partitions; it {verdict}."
    )
    method = "laplace"
    refinement = Refinement()
    remedy = "method='auto', which refines it"
    if failures and settings.method != "laplace":
        method = "nested laplace"
        refinement = refine(model, pairs, check, settings.progress)
        corrections = np.array([refinement.log_correction(labels) for labels in pairs.labels])
        pairs = replace(pairs, log_evidence=pairs.log_evidence + corrections)
        account += " The parameters that failed were then integrated on a grid."
        failures = [regions[region] for region in sorted(refinement.failed)]
        if not check.shared <= _BEYOND_REFINING:
            failures.append(_SHARED)
        remedy = "method='nuts', or a narrower prior.association or random='intercept'"
    posterior = JointPosterior(model, pairs, refinement, moved)
    probability = pairs.probability
    log_weights = pairs.log_evidence + pairs.marker_log_prior[:, None]
    return JointAverage(
        labels=pairs.labels,
        log_prior=pairs.log_prior,
        log_evidence=special.logsumexp(log_weights, axis=0),
        probability=probability.sum(axis=0),
        effects=posterior.effects(),
        shared=posterior.shared(model.layout.shared),
        method=method,
        account=account,
        diagnostics={
            **check.to_dict(),
            "association_departure": float(np.nan_to_num(check.shared, nan=99, posinf=99)),
            "pairs": count,
            "pairs_solved": len(pairs.solved),
            "unsolved_weight": float(np.delete(probability.ravel(), pairs.solved).sum()),
        },
        warnings=laplace_warnings(failures, remedy),
        sample=posterior.sample,
        refit=partial(posterior.refit, shares),
        posterior=posterior,
    )
