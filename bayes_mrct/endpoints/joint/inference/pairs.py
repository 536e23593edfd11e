"""Every pair of a marker partition and a hazard partition, at little more than the cost of a few.

The Hessian of the model with separate regional effects predicts every pair's marginal likelihood.
The most probable pairs are then solved exactly, and their errors correct the other predictions.
"""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.inference.modes import (
    LOOSE,
    TIGHT,
    Mode,
    find_mode,
    predict,
    restrict,
    scaled_inverse,
    shares_of,
)
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood
from bayes_mrct.errors import InputError
from bayes_mrct.numerics import LOG_2PI, normalise
from bayes_mrct.partitions import PartitionPrior, count_partitions, list_partitions
from bayes_mrct.progress import progress_bar

MOST_PAIRS = 50_000
#: The pairs that are left unsolved have less than this probability together.
NEGLIGIBLE = 1e-4
#: Once this many pairs are solved, the rest may have this much probability.
_MANY, _TOLERABLE = 300, 0.01
#: A lighter pair is solved loosely, which may leave an error of a few percent in its weight.
_WEIGHTY = 1e-3
#: So many partitions of each kind have their best pair solved, however improbable it is.
_REPRESENTED = 64


def check_pair_count(n_regions: int, marker: PartitionPrior, hazard: PartitionPrior) -> None:
    """Refuse more pairs than can be averaged, and say which limits on the blocks would do."""
    counts = [count_partitions(n_regions, prior.max_blocks) for prior in (marker, hazard)]
    if counts[0] * counts[1] <= MOST_PAIRS:
        return
    sizes = {blocks: count_partitions(n_regions, blocks) for blocks in range(2, n_regions + 1)}
    both = [blocks for blocks, size in sizes.items() if size**2 <= MOST_PAIRS]
    alone = [blocks for blocks, size in sizes.items() if size <= MOST_PAIRS]
    ways = [f"{blocks} in both" for blocks in both[-1:]]
    ways += [f"{blocks} in the first and 1 in the second" for blocks in alone[-1:]]
    remedy = ", or to ".join(ways or ["1 in both"])
    texts = [f"{count:,}" if count < 1e12 else f"{count:.2g}" for count in counts]
    raise InputError(
        f"With {n_regions} regions the marker has {texts[0]} partitions and the hazard {texts[1]}, "
        f"and the limit is {MOST_PAIRS:,} pairs of them. Pool regions, or set max_blocks in "
        f"prior.partitions and prior.marker.partitions: to {remedy}."
    )


@dataclass(frozen=True)
class Pairs:
    """The posterior under each pair. A pair's number is its place in the flattened grid.

    Attributes
    ----------
    marker_labels, labels, marker_log_prior, log_prior
        A row for each partition of the marker, and of the hazard.
    log_evidence
        ``(marker partition, hazard partition)``.
    effect_mean, effect_covariance
        For every pair, the regions' log hazard ratios.
    solved
        The numbers of the pairs that were solved exactly. The next three have a row for each.
    mode, variance
        Of the whole vector.
    marker_covariance
        Of the marker's treatment effects: ``(solved, region, term, region, term)``.
    """

    marker_labels: Array
    labels: Array
    marker_log_prior: Array
    log_prior: Array
    log_evidence: Array
    effect_mean: Array
    effect_covariance: Array
    solved: Array
    mode: Array
    variance: Array
    marker_covariance: Array

    @property
    def probability(self) -> Array:
        """Each pair's posterior probability, as a grid."""
        log_weights = self.log_evidence + self.marker_log_prior[:, None] + self.log_prior
        return normalise(log_weights.ravel()).reshape(log_weights.shape)

    @property
    def solved_weights(self) -> Array:
        """The solved pairs' probabilities; a marker partition's stand in for its other pairs."""
        probability = self.probability
        row = self.solved // len(self.labels)
        weights = np.maximum(probability.ravel()[self.solved], 1e-300)
        weights *= probability.sum(axis=1)[row] / np.bincount(row, weights)[row]
        return weights / weights.sum()

    def labels_of(self, pair: Array | int) -> tuple[Array, Array]:
        """The marker's and the hazard's labels of a pair, or of several."""
        row, column = np.divmod(pair, len(self.labels))
        return self.marker_labels[row], self.labels[column]


def solve_separate(model: JointLikelihood) -> Mode:
    """The mode when every region has its own effects."""
    return find_mode(model, np.eye(model.layout.size), model.start())


def mode_of(model: JointLikelihood, pairs: Pairs, row: int) -> Mode:
    """A solved pair's whole approximation, which is cheaper to make again than to keep."""
    ties = model.layout.ties(*pairs.labels_of(pairs.solved[row]))
    return find_mode(model, ties, pairs.mode[row], LOOSE)


def solve_pairs(
    model: JointLikelihood,
    separate: Mode,
    marker_prior: PartitionPrior,
    prior: PartitionPrior,
    progress: bool | None = False,
) -> Pairs:
    """Predict every pair, and solve them in order of weight until the rest are negligible."""
    layout = model.layout
    n_regions = len(model.regions)
    marker_labels = list_partitions(n_regions, marker_prior.max_blocks)
    labels = list_partitions(n_regions, prior.max_blocks)
    log_priors = marker_prior._log_probability(marker_labels), prior._log_probability(labels)
    log_prior = log_priors[0][:, None] + log_priors[1]
    rows = [_predict_row(model, separate, marker, labels) for marker in marker_labels]
    predicted, mean, covariance = (np.stack(part) for part in zip(*rows, strict=True))
    marginal = predicted.copy()
    done = np.zeros(predicted.shape, bool)
    kept: dict[int, tuple[Array, Array, Array]] = {}
    marker_places = np.ix_(layout.marker_effect.ravel(), layout.marker_effect.ravel())
    while len(wanted := _wanted(marginal + log_prior, done)):
        weights = normalise((marginal + log_prior).ravel())
        with progress_bar("Solving pairs of partitions", len(wanted), progress) as advance:
            for pair in wanted.tolist():
                at = divmod(pair, len(labels))
                ties = layout.ties(marker_labels[at[0]], labels[at[1]])
                tolerance = TIGHT if weights[pair] > _WEIGHTY else LOOSE
                mode = find_mode(model, ties, predict(model, separate, ties), tolerance)
                marginal[at] = mode.log_evidence
                done[at] = True
                mean[at] = mode.point[layout.effect]
                covariance[at] = mode.covariance[np.ix_(layout.effect, layout.effect)]
                variance = np.diag(mode.covariance).copy()
                kept[pair] = mode.point, variance, mode.covariance[marker_places]
                advance(1)
        correction = _spread_errors(marginal - predicted, marginal + log_prior, done)
        marginal = np.where(done, marginal, predicted + correction)
    modes, variances, marker_covariance = (np.stack(x) for x in zip(*kept.values(), strict=True))
    return Pairs(
        marker_labels,
        labels,
        *log_priors,
        marginal,
        mean.reshape(-1, n_regions),
        covariance.reshape(-1, n_regions, n_regions),
        np.array(list(kept)),
        modes,
        variances,
        marker_covariance.reshape(-1, *layout.marker_effect.shape * 2),
    )


def _predict_row(
    model: JointLikelihood, separate: Mode, marker_labels: Array, labels: Array
) -> tuple[Array, Array, Array]:
    """For one marker partition: each hazard partition's log marginal likelihood and moments."""
    layout = model.layout
    prior = model.priors.hazard.effect._centre
    regions = np.arange(labels.shape[1])
    ties = layout.ties(marker_labels, regions)
    share = shares_of(ties)
    share[layout.effect] = 0.0
    expansion = separate.likelihood + model.prior(separate.anchor, share)
    free, own = restrict(expansion, separate.anchor, ties)
    is_effect = ties[layout.effect].any(axis=0)
    inverse, log_determinant = scaled_inverse(own.curvature[~is_effect][:, ~is_effect])
    cross = own.curvature[is_effect][:, ~is_effect]
    pull = own.gradient[~is_effect]
    value = own.value + (pull @ inverse @ pull + len(pull) * LOG_2PI - log_determinant) / 2
    curvature = own.curvature[is_effect][:, is_effect] - cross @ inverse @ cross.T
    gradient = own.gradient[is_effect] - cross @ inverse @ pull

    # About the prior's mean, in its SDs. A block without members integrates to one.
    move = prior.mean - free[is_effect]
    value += gradient @ move - move @ curvature @ move / 2 + model.hazard_correction
    members = (labels[..., None] == regions) * prior.sd
    precision = members.mT @ curvature @ members + np.eye(len(regions))
    spread = np.linalg.inv(precision)
    score = (gradient - curvature @ move) @ members
    shift = (spread @ score[..., None])[..., 0]
    value = value + ((score * shift).sum(axis=-1) - np.linalg.slogdet(precision)[1]) / 2
    mean = prior.mean + (members @ shift[..., None])[..., 0]
    return value, mean, members @ spread @ members.mT


def _wanted(log_weights: Array, done: Array) -> Array:
    """The unsolved pairs that carry weight, and the best of each partition that has none solved."""
    weights = np.where(done.ravel(), 0.0, normalise(log_weights.ravel()))
    order = np.argsort(weights, kind="stable")
    wanted = np.zeros(done.shape, bool)
    few = np.arange(done.size)[::-1] < _MANY - done.sum()
    wanted.flat[order[np.cumsum(weights[order]) > np.where(few, NEGLIGIBLE, _TOLERABLE)]] = True
    for grid, marks, solved in ((log_weights, wanted, done), (log_weights.T, wanted.T, done.T)):
        # The common effect is always among them, since its Bayes factor is reported.
        rows = np.r_[0, np.argsort(-grid.max(axis=1), kind="stable")[:_REPRESENTED]]
        rows = rows[~solved[rows].any(axis=1)]
        marks[rows, grid[rows].argmax(axis=1)] = True
    return np.flatnonzero(wanted)


def _spread_errors(errors: Array, log_weights: Array, done: Array) -> Array:
    """The predictions' errors as a term for each row and column, each from its best solved pair."""
    ranked = np.where(done, log_weights, -np.inf)
    rows = np.arange(len(done))
    columns = np.arange(done.shape[1])
    top = np.unravel_index(ranked.argmax(), ranked.shape)
    by_column = np.where(done[top[0]], errors[top[0]] - errors[top], 0.0)
    best = ranked.argmax(axis=1)
    by_row = np.where(done.any(axis=1), errors[rows, best] - by_column[best], errors[top])
    best = ranked.argmax(axis=0)
    return by_row[:, None] + np.where(done.any(axis=0), errors[best, columns] - by_row[best], 0.0)
