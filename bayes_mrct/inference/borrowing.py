"""What the other regions say of each one, with every region's own estimate taken as normal.

Without its own data, a region joins one of the other regions' blocks or opens a new one, so its
prior is a normal mixture. The average's own partitions serve for every region: dividing a
partition's probability by how well it predicts the region's estimate takes that region's data away.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import (
    chunks,
    increasing_root,
    log_sum,
    normal_log_density,
    normalise,
    resample,
    student_pdf,
)
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.posterior import Draws, Effects, EffectScale, Marginals
from bayes_mrct.posterior.measures import others
from bayes_mrct.priors import Normal
from bayes_mrct.priors.centred import Centred

#: A region is said to show benefit if the probability of it is above this.
THRESHOLD = 0.975
#: More pairs of a partition and a spread than this are sampled: fewer, if there are many regions.
_MOST_PAIRS, _FEWEST_PAIRS, _COMPONENTS = 3000, 500, 1_000_000
#: A sample is too thin for a region if its weights are worth fewer pairs than this.
_LEAST_ESS = 100
#: The critical estimate is sought within this many standard errors of the starting one.
_REACH = 8.0
#: The standard error, in the prior's SDs, that stands for no data at all.
_NO_DATA = 1e6


@dataclass(frozen=True)
class OwnEstimates:
    """Each region's own data as a normal estimate, and the effects' prior in the same units.

    Attributes
    ----------
    se
        Infinite where the data say nothing.
    approximate
        Where the data are too few for a normal estimate to stand for them.
    """

    estimate: Array
    se: Array
    approximate: Array
    prior: Normal


@dataclass(frozen=True)
class Predictions:
    """A normal mixture for each region's effect without its data: ``(region, component)``.

    Attributes
    ----------
    gap, gap_variance
        Of the region's effect minus the weighted mean of the others.
    thin
        Where a sample of partitions stands poorly for all of them.
    """

    estimate: Array
    se: Array
    weights: Array
    mean: Array
    variance: Array
    gap: Array
    gap_variance: Array
    thin: Array

    def prior(self) -> Marginals:
        """The predictions, with the regions as a batch of one quantity each."""
        return Marginals(self.weights, self.mean[:, None], np.sqrt(self.variance)[:, None])

    def posterior(self) -> Marginals:
        """The same after each region's own estimate, which is the posterior of a normal model."""
        error, total = self.estimate[:, None] - self.mean, self._total
        weights = normalise(self._log_weights + normal_log_density(error, 0.0, np.sqrt(total)))
        trust = self.variance / total
        mean, sd = self.mean + trust * error, np.sqrt(trust) * self.se[:, None]
        return Marginals(weights, mean[:, None], sd[:, None])

    def conflict(self) -> Array:
        """Twice the smaller tail of each estimate, under its prediction and its sampling error."""
        below = special.ndtr((self.estimate[:, None] - self.mean) / np.sqrt(self._total))
        tail = np.vecdot(self.weights, below)
        return np.clip(2 * np.minimum(tail, 1 - tail), 0.0, 1.0)

    def within(self, width: float) -> Array:
        """Each region's local consistency before its own data count."""
        sd = np.sqrt(self.gap_variance)
        return Marginals(self.weights, self.gap[:, None], sd[:, None]).within(width)[:, 0]

    def false_positive(self, scale: EffectScale) -> Array:
        """The probability of an estimate that shows benefit, if the region's effect is the null.

        The probability of benefit rises with the estimate, so one critical estimate decides it.
        """
        # From here the effects are in standard errors from the null, and higher is better.
        mean = scale.sign * (self.mean - scale.null) / self.se[:, None]
        variance = self.variance / self.se[:, None] ** 2
        kept = 1 / (1 + variance)
        log_weights = self._log_weights + 0.5 * (np.log(kept) - kept * mean**2)
        critical = critical_estimates(log_weights, mean * kept, variance * kept, THRESHOLD)
        return special.ndtr(-critical)

    @property
    def _total(self) -> Array:
        return self.variance + self.se[:, None] ** 2

    @property
    def _log_weights(self) -> Array:
        return np.log(np.maximum(self.weights, 1e-300))


def critical_estimates(log_weights: Array, mean: Array, variance: Array, threshold: float) -> Array:
    """How far each estimate must rise for the probability of a positive effect to be ``threshold``.

    Each row is a normal mixture: an effect's posterior at its present estimate, in units of that
    estimate's standard error. The answer is infinite if no plausible estimate is critical.
    """
    variance, target = np.broadcast_to(variance, mean.shape), special.ndtri(threshold)
    sd = np.sqrt(variance)

    def probit(move: Array, rows: Array | slice) -> tuple[Array, Array]:
        half = 0.5 * move[:, None] * variance[rows]
        weights = normalise(log_weights[rows] + move[:, None] * (mean[rows] + half))
        score = (mean[rows] + 2 * half) / sd[rows]
        above = weights * special.ndtr(score)
        total = np.clip(above.sum(axis=1), 1e-15, 1 - 1e-15)
        # The derivative is the posterior covariance of the effect with its being above zero.
        slope = (above - total[:, None] * weights) * score
        slope += weights * student_pdf(score, np.inf)
        found = special.ndtri(total)
        return found - target, np.vecdot(slope, sd[rows]) / student_pdf(found, np.inf)

    # Some regions show benefit whatever their estimate is, and others never do.
    excess, slope = probit(np.zeros(len(mean)), slice(None))
    side = np.where(excess > 0, -1.0, 1.0)
    critical = side * np.inf
    rows = np.flatnonzero(side * probit(side * _REACH, slice(None))[0] > 0)
    low, high = np.sort([0 * side, side * _REACH], axis=0)[:, rows]
    start = -excess[rows] / np.maximum(slope[rows], 1e-9)
    critical[rows] = increasing_root(lambda x: probit(x, rows), start, low, high, 1e-3)
    return critical


def predict(
    own: OwnEstimates, labels: Array, probability: Array, prior: PartitionPrior, shares: Array
) -> Predictions:
    """Predict each region from the others, given the partitions' posterior under all the data."""
    model, n_regions = _NormalModel(own), len(shares)
    most = _COMPONENTS // (n_regions * (int(labels.max()) + 2))
    labels, spread, weights, sampled = model.pairs(
        labels, probability, int(np.clip(most, _FEWEST_PAIRS, _MOST_PAIRS))
    )
    by_count = np.r_[-np.inf, prior._log_weights(n_regions)]
    pieces = []
    for part in chunks(n_regions, 8 * len(labels) * (int(labels.max()) + 2)):
        rest = model.without(part, labels, spread, shares)
        blocks = np.count_nonzero(rest.size, axis=-1)
        with np.errstate(divide="ignore"):
            seat = np.log(rest.size if prior._favours_large_blocks else 1.0 * (rest.size > 0))
        seat += by_count[blocks][..., None]
        seat[..., -1] = by_count[blocks + 1]
        total = rest.variance + model.se[part, None, None] ** 2
        fit = normal_log_density(model.estimate[part, None, None], rest.mean, np.sqrt(total))
        seat += (np.log(weights) - log_sum(seat + fit))[..., None]
        flat = [
            x.reshape(len(seat), -1)
            for x in (seat, rest.mean, rest.variance, rest.gap, rest.gap_variance)
        ]
        # Slots without a block would only cost time.
        order = np.argsort(np.isinf(flat[0]), axis=1, kind="stable")
        order = order[:, : int((labels.max(axis=1) + 2).sum())]
        flat = [np.take_along_axis(x, order, axis=1) for x in flat]
        each = normalise(log_sum(seat))
        thin = sampled & (np.vecdot(each, each) * _LEAST_ESS > 1) & (each > 5 * weights).any(axis=1)
        pieces.append((normalise(flat[0]), *flat[1:], thin))
    return Predictions(model.estimate, model.se, *map(np.concatenate, zip(*pieces, strict=True)))


def refit_differences(own: OwnEstimates, effects: Effects, shares: Array) -> Marginals:
    """Each region's effect, minus the others' mean from a fit without it, under a centred prior.

    Within a partition the two count as independent, and the partitions and the spread keep their
    full-data weights.
    """
    model, n_regions = _NormalModel(own), len(shares)
    if isinstance(effects, Draws):
        size = int(np.clip(200_000 // n_regions, 2000, 10_000))
        rows = resample(effects.weights, size)
        effects = Draws(np.full(size, 1 / size), effects.labels[rows], effects.values[rows])
    else:
        effects = effects.thinned(10_000)
    spreads, posterior, _ = model.spreads(effects.labels)
    spread = np.sqrt(posterior @ spreads**2)
    parts = chunks(n_regions, 8 * len(spread) * (int(effects.labels.max()) + 2))
    rests = (model.without(part, effects.labels, spread, shares) for part in parts)
    mean, variance = np.concatenate([(x.others, x.others_variance) for x in rests], axis=1)
    found = effects.project(np.eye(n_regions))
    if found.scale is not None:
        variance = variance + found.scale**2
    return Marginals(found.weights, found.location - mean, np.sqrt(variance), found.df)


@dataclass(frozen=True)
class _Rest:
    """The blocks without one region: ``(region, partition, slot)``. The last slot is empty.

    ``others`` is the weighted mean of the other regions, and has no slots.
    """

    size: Array
    mean: Array
    variance: Array
    gap: Array
    gap_variance: Array
    others: Array
    others_variance: Array


class _NormalModel:
    """Independent normal estimates. Independent effects are the case of a centre that is known."""

    def __init__(self, own: OwnEstimates) -> None:
        prior = self._prior = own.prior
        self.se = np.minimum(own.se, _NO_DATA * prior.sd)
        self.estimate = np.where(np.isfinite(own.se), own.estimate, prior.mean)
        self._centre_variance = prior.sd**2 if isinstance(prior, Centred) else 0.0
        self._precision = self.se**-2.0
        self._pull = (self.estimate - prior.mean) * self._precision

    def spreads(self, labels: Array) -> tuple[Array, Array, Array]:
        """A grid of spreads, its posterior under each partition, and its prior."""
        if not isinstance(self._prior, Centred):
            return np.array([self._prior.sd]), np.ones((len(labels), 1)), np.ones(1)
        spreads, log_mass = self._prior.grid(labels.shape[1])
        member, columns = _members(labels), []
        precision, pull = self._precision @ member, self._pull @ member
        top = np.full(len(labels), -np.inf)
        for spread, level in zip(spreads, log_mass, strict=True):
            kept = 1 / (1 + precision * spread**2)
            shrink = 1 / (1 + self._centre_variance * np.vecdot(kept, precision))
            fit = spread**2 * np.vecdot(kept, pull**2)
            fit += self._centre_variance * shrink * np.vecdot(kept, pull) ** 2
            columns.append(level + 0.5 * (fit + np.log(kept).sum(axis=1) + np.log(shrink)))
            top = np.maximum(top, columns[-1])
            if spread > self._prior.spread and level < -10 and (columns[-1] < top - 10).all():
                break
        size = len(columns)
        return spreads[:size], normalise(np.column_stack(columns)), normalise(log_mass[:size])

    def pairs(
        self, labels: Array, probability: Array, most: int
    ) -> tuple[Array, Array, Array, bool]:
        """Partitions and spreads with their weights, and whether they are a sample."""
        rows, weights = _thinned(probability, probability, most)
        spreads, posterior, prior = self.spreads(labels[rows])
        # Without a region that stands apart the spread is smaller, so its prior is sampled too.
        joint, wanted = weights * posterior.T, weights * (0.7 * posterior + 0.3 * prior).T
        kept, weights = _thinned(joint.ravel(), wanted.ravel(), most)
        node, row = np.divmod(kept, len(rows))
        return labels[rows[row]], spreads[node], weights, max(len(labels), joint.size) > most

    def without(self, regions: slice, labels: Array, spread: Array, shares: Array) -> _Rest:
        """Each block's posterior without each of some regions, for each partition's own spread."""
        member, square = _members(labels), spread[:, None] ** 2
        rest = 1 - np.eye(len(shares))[regions]
        values = rest, rest * self._precision, rest * self._pull, others(shares)[regions]
        size, precision, pull, weight = (np.tensordot(x, member, (1, 1)) for x in values)
        kept = 1 / (1 + precision * square)
        doubt = self._centre_variance / (1 + self._centre_variance * np.vecdot(kept, precision))
        centre = doubt * np.vecdot(kept, pull)
        mean = self._prior.mean + kept * (square * pull + centre[..., None])
        rest_mean, along = np.vecdot(weight, mean), np.vecdot(weight, kept)
        apart = np.vecdot(weight**2, kept)
        gap_variance = square * np.maximum(kept * (1 - 2 * weight) + apart[..., None], 1e-24)
        return _Rest(
            size=size,
            mean=mean,
            variance=kept * (square + kept * doubt[..., None]),
            gap=mean - rest_mean[..., None],
            gap_variance=gap_variance + doubt[..., None] * (kept - along[..., None]) ** 2,
            others=rest_mean,
            others_variance=spread**2 * apart + doubt * along**2,
        )


def _members(labels: Array) -> Array:
    """``(partition, region, slot)``, with one more slot than any partition has blocks."""
    return (labels[..., None] == np.arange(int(labels.max()) + 2)).astype(float)


def _thinned(weights: Array, wanted: Array, most: int) -> tuple[Array, Array]:
    """At most so many places and their new weights. Those that are wanted most keep their own."""
    if len(weights) <= most:
        rows = np.flatnonzero(weights > 0)
        return rows, weights[rows]
    chance = np.minimum(wanted * most / wanted.sum(), 1.0)
    for _ in range(4):
        chance = np.minimum(chance * most / chance.sum(), 1.0)
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(np.r_[0.5, chance]))) * weights > 0)
    kept = weights[rows] / chance[rows]
    return rows, kept / kept.sum()
