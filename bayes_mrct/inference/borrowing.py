"""What the other regions say of each one, with every region's own estimate taken as normal.

Without its own data, a region joins one of the other regions' blocks or opens a new one, so its
prior is a normal mixture. The average's own partitions serve for every region: dividing a
partition's probability by how well it predicts the region's estimate takes that region's data away.
"""

from dataclasses import dataclass, replace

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
from bayes_mrct.posterior.claim import Claim
from bayes_mrct.posterior.measures import others
from bayes_mrct.priors import EffectPrior

#: A region is said to show the trial's claim if the probability of it is above this.
THRESHOLD = 0.975
#: More pairs of a partition and a spread than this are sampled: fewer, if there are many regions.
_MOST_PAIRS, _FEWEST_PAIRS, _COMPONENTS = 3000, 500, 1_000_000
#: A sample is too thin for a region if its weights are worth fewer pairs than this.
_LEAST_ESS = 100
#: The critical estimate is sought within this many standard errors of the starting one.
_REACH = 8.0
#: Each zoom makes the search for an estimate that shows equivalence four times as fine.
_ZOOMS = 4
_BISECTIONS = 40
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
    prior: EffectPrior

    def with_stand_ins(self, estimate: Array, se: Array) -> "OwnEstimates":
        """These, and for each region that has none, the given one if it exists."""
        stands_in = np.isinf(self.se) & np.isfinite(estimate + se)
        estimate = np.where(stands_in, estimate, self.estimate)
        return replace(self, estimate=estimate, se=np.where(stands_in, se, self.se))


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

    def posterior(self, estimate: Array | None = None) -> Marginals:
        """The same after each region's estimate, which is the posterior of a normal model."""
        error = (self.estimate if estimate is None else estimate)[:, None] - self.mean
        total = self._total
        weights = normalise(self._log_weights + normal_log_density(error, 0.0, np.sqrt(total)))
        data_weight = self.variance / total
        mean = self.mean + data_weight * error
        sd = np.sqrt(data_weight) * self.se[:, None]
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
        """The probability of an estimate that shows the claim, if the effect is at its boundary."""
        if not scale.claim.is_one_sided:
            return self._false_equivalence(scale.claim)
        # The probability of benefit rises with the estimate, so one critical estimate decides it.
        # From here the effects are in standard errors from the null, and higher is better.
        mean = scale.sign * (self.mean - scale.null) / self.se[:, None]
        variance = self.variance / self.se[:, None] ** 2
        # This is the posterior if the estimate is at the null.
        shrinkage = 1 / (1 + variance)
        log_weights = self._log_weights + 0.5 * (np.log(shrinkage) - shrinkage * mean**2)
        critical = critical_estimates(
            log_weights, mean * shrinkage, variance * shrinkage, THRESHOLD
        )
        return special.ndtr(-critical)

    def _false_equivalence(self, claim: Claim) -> Array:
        """The larger of the rates at the two margins.

        Under any prior, the estimates that show equivalence form one interval, because the normal
        likelihood is totally positive. A point of it is sought first, and then its two ends.
        """

        def probability(estimate: Array) -> Array:
            return claim.probability(self.posterior(estimate))[:, 0]

        reach = claim.high + _REACH * self.se
        best = np.zeros(len(reach))
        step = reach / 4
        for _ in range(_ZOOMS):
            tried = best + np.arange(-3, 4)[:, None] * step
            probabilities = np.array([probability(estimate) for estimate in tried])
            best = tried[probabilities.argmax(axis=0), np.arange(len(best))]
            is_shown = probabilities.max(axis=0) > THRESHOLD
            step = step / 4
            if is_shown.all():
                break
        ends = []
        for outside in (-reach, reach):
            inside = best
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                shows = probability(middle) > THRESHOLD
                inside = np.where(shows, middle, inside)
                outside = np.where(shows, outside, middle)
            ends.append(inside)
        margins = np.array(claim.boundaries)[:, None]
        below_lower, below_upper = (special.ndtr((end - margins) / self.se) for end in ends)
        return is_shown * (below_upper - below_lower).max(axis=0)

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
    variance = np.broadcast_to(variance, mean.shape)
    target = special.ndtri(threshold)
    sd = np.sqrt(variance)

    def probit(move: Array, rows: Array | slice) -> tuple[Array, Array]:
        # Moving the estimate tilts each component by exp(move * effect).
        half = 0.5 * move[:, None] * variance[rows]
        weights = normalise(log_weights[rows] + move[:, None] * (mean[rows] + half))
        score = (mean[rows] + 2 * half) / sd[rows]
        above = weights * special.ndtr(score)
        total = np.clip(above.sum(axis=1), 1e-15, 1 - 1e-15)
        # The derivative is the posterior covariance of the effect with its being above zero.
        slope = (above - total[:, None] * weights) * score
        slope += weights * student_pdf(score, np.inf)
        quantile = special.ndtri(total)
        return quantile - target, np.vecdot(slope, sd[rows]) / student_pdf(quantile, np.inf)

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
    model = _NormalModel(own)
    n_regions = len(shares)
    affordable = _COMPONENTS // (n_regions * (int(labels.max()) + 2))
    most = int(np.clip(affordable, _FEWEST_PAIRS, _MOST_PAIRS))
    labels, spread, weights, is_sample = model.pairs(labels, probability, most)
    n_components = int((labels.max(axis=1) + 2).sum())
    pieces = []
    for part in chunks(n_regions, 8 * len(labels) * (int(labels.max()) + 2)):
        rest = model.without(part, labels, spread, shares)
        log_prior = _log_prior_of_joining(prior, rest.size, n_regions)
        sd = np.sqrt(rest.variance + model.se[part, None, None] ** 2)
        log_density = normal_log_density(model.estimate[part, None, None], rest.mean, sd)
        # Dividing by how well a partition predicts the region takes the region's data away.
        log_weights = log_prior + (np.log(weights) - log_sum(log_prior + log_density))[..., None]
        by_pair = normalise(log_sum(log_weights))
        has_few_pairs = np.vecdot(by_pair, by_pair) * _LEAST_ESS > 1
        is_thin = is_sample & has_few_pairs & (by_pair > 5 * weights).any(axis=1)

        columns = (log_weights, rest.mean, rest.variance, rest.gap, rest.gap_variance)
        flat = [column.reshape(len(log_weights), -1) for column in columns]
        # Slots without a block would only cost time.
        used = np.argsort(np.isinf(flat[0]), axis=1, kind="stable")[:, :n_components]
        log_weights, *moments = (np.take_along_axis(column, used, axis=1) for column in flat)
        pieces.append((normalise(log_weights), *moments, is_thin))
    return Predictions(model.estimate, model.se, *map(np.concatenate, zip(*pieces, strict=True)))


def _log_prior_of_joining(prior: PartitionPrior, sizes: Array, n_regions: int) -> Array:
    """The log prior weight of a region's joining each block or, in the last slot, opening one."""
    by_block_count = np.r_[-np.inf, prior._log_weights(n_regions)]
    n_blocks = np.count_nonzero(sizes, axis=-1)
    with np.errstate(divide="ignore"):
        log_weights = np.log(sizes if prior._favours_large_blocks else 1.0 * (sizes > 0))
    log_weights += by_block_count[n_blocks][..., None]
    log_weights[..., -1] = by_block_count[n_blocks + 1]
    return log_weights


def refit_differences(own: OwnEstimates, effects: Effects, shares: Array) -> Marginals:
    """Each region's effect, minus the others' mean from a fit without it, under a centred prior.

    Within a partition the two count as independent, and the partitions and the spread keep their
    full-data weights.
    """
    model = _NormalModel(own)
    n_regions = len(shares)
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
    regional = effects.project(np.eye(n_regions))
    if regional.scale is not None:
        variance = variance + regional.scale**2
    return Marginals(regional.weights, regional.location - mean, np.sqrt(variance), regional.df)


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
    """Independent normal estimates. Independent effects are the case of a centre that is known.

    A block with the precision P and the score S, under the spread s and given the centre m, has the
    shrinkage ``B = 1 / (1 + P s²)``, the mean ``B (s² S + m)`` and the variance ``B s²``. The
    centre has the information ``Σ B P`` and the score ``Σ B S``.
    """

    def __init__(self, own: OwnEstimates) -> None:
        stated = own.prior._centre
        self.se = np.minimum(own.se, _NO_DATA * stated.sd)
        self.estimate = np.where(np.isfinite(own.se), own.estimate, stated.mean)
        self._prior = own.prior
        self._origin = stated.mean
        self._centre_variance = own.prior._centre_variance
        self._precision = self.se**-2.0
        self._score = (self.estimate - stated.mean) * self._precision

    def spreads(self, labels: Array) -> tuple[Array, Array, Array]:
        """A grid of spreads, its posterior under each partition, and its prior."""
        spreads, log_masses = self._prior._spreads(labels.shape[1])
        if len(spreads) == 1:
            return spreads, np.ones((len(labels), 1)), np.ones(1)
        likeliest = spreads[log_masses.argmax()]
        members = _members(labels)
        precision = self._precision @ members
        score = self._score @ members
        highest = np.full(len(labels), -np.inf)
        log_joints = []
        for spread, log_mass in zip(spreads, log_masses, strict=True):
            shrinkage = 1 / (1 + precision * spread**2)
            prior_weight = 1 / (1 + self._centre_variance * np.vecdot(shrinkage, precision))
            explained = spread**2 * np.vecdot(shrinkage, score**2)
            explained += self._centre_variance * prior_weight * np.vecdot(shrinkage, score) ** 2
            log_determinant = np.log(shrinkage).sum(axis=1) + np.log(prior_weight)
            log_joint = log_mass + 0.5 * (explained + log_determinant)
            log_joints.append(log_joint)
            highest = np.maximum(highest, log_joint)
            if spread > likeliest and log_mass < -10 and (log_joint < highest - 10).all():
                break
        size = len(log_joints)
        return spreads[:size], normalise(np.column_stack(log_joints)), normalise(log_masses[:size])

    def pairs(
        self, labels: Array, probability: Array, most: int
    ) -> tuple[Array, Array, Array, bool]:
        """Partitions and spreads with their weights, and whether they are a sample."""
        rows, weights = _thinned(probability, probability, most)
        spreads, posterior, prior = self.spreads(labels[rows])
        joint = weights * posterior.T
        # Without a region that stands apart the spread is smaller, so its prior is sampled too.
        wanted = weights * (0.7 * posterior + 0.3 * prior).T
        kept, weights = _thinned(joint.ravel(), wanted.ravel(), most)
        node, row = np.divmod(kept, len(rows))
        return labels[rows[row]], spreads[node], weights, max(len(labels), joint.size) > most

    def without(self, regions: slice, labels: Array, spread: Array, shares: Array) -> _Rest:
        """Each block's posterior without each of some regions, for each partition's own spread."""
        members = _members(labels)

        def block_sums(values: Array) -> Array:
            return np.tensordot(values, members, (1, 1))

        is_other = 1 - np.eye(len(shares))[regions]
        precision = block_sums(is_other * self._precision)
        score = block_sums(is_other * self._score)
        between = spread[:, None] ** 2
        shrinkage = 1 / (1 + precision * between)
        information = np.vecdot(shrinkage, precision)
        centre_variance = self._centre_variance / (1 + self._centre_variance * information)
        centre_mean = centre_variance * np.vecdot(shrinkage, score)
        mean = self._origin + shrinkage * (between * score + centre_mean[..., None])

        # The others' mean has a variance given the centre, and a loading on the centre.
        weight = block_sums(others(shares)[regions])
        others_mean = np.vecdot(weight, mean)
        others_own_share = np.vecdot(weight**2, shrinkage)
        others_loading = np.vecdot(weight, shrinkage)
        gap_own_share = shrinkage * (1 - 2 * weight) + others_own_share[..., None]
        gap_loading = shrinkage - others_loading[..., None]
        gap_variance = between * np.maximum(gap_own_share, 1e-24)
        return _Rest(
            size=block_sums(is_other),
            mean=mean,
            variance=shrinkage * (between + shrinkage * centre_variance[..., None]),
            gap=mean - others_mean[..., None],
            gap_variance=gap_variance + centre_variance[..., None] * gap_loading**2,
            others=others_mean,
            others_variance=spread**2 * others_own_share + centre_variance * others_loading**2,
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
