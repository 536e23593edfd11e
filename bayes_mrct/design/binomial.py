"""Consistency probabilities for a risk difference, summed over binomial outcomes.

A study succeeds by the Wald test with unpooled variance. Every inequality is strict.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import gammaln

from bayes_mrct.arrays import Array
from bayes_mrct.design.normal import Probabilities
from bayes_mrct.errors import InputError

_NEGLIGIBLE = 1e-11  # outcomes less probable than this are dropped
_TIE = 1e-11  # differences closer than this are equal but for rounding
_SERIES_ERROR = 1e-8  # the summed size of the Fourier terms that may be dropped
_MOST_CELLS = 4e7  # in the tables of one study


@dataclass(frozen=True)
class Arm:
    """The distribution of an arm's responders. With no patients it is a historical rate."""

    size: int
    rate: float
    counts: Array
    probabilities: Array

    @classmethod
    def binomial(cls, size: int, rate: float) -> "Arm":
        counts = np.arange(size + 1)
        ways = gammaln(size + 1) - gammaln(counts + 1) - gammaln(size - counts + 1)
        log_mass = ways + counts * np.log(rate) + (size - counts) * np.log1p(-rate)
        return cls._trimmed(size, rate, counts, np.exp(log_mass))

    @classmethod
    def _trimmed(cls, size: int, rate: float, counts: Array, probabilities: Array) -> "Arm":
        kept = probabilities > _NEGLIGIBLE
        return cls(size, rate, counts[kept], probabilities[kept])

    @classmethod
    def pooled(cls, arms: Sequence["Arm"], weights: Array) -> "Arm":
        probabilities = np.ones(1)
        for arm in arms:
            probabilities = np.convolve(probabilities, arm.probabilities)
        counts = sum(arm.counts[0] for arm in arms) + np.arange(len(probabilities))
        rate = float(np.average([arm.rate for arm in arms], weights=weights))
        return cls._trimmed(sum(arm.size for arm in arms), rate, counts, probabilities)

    @property
    def proportions(self) -> Array:
        return self.counts / self.size if self.size else np.array([self.rate])

    @property
    def variances(self) -> Array:
        """The estimated variance of each proportion."""
        return self.proportions * (1 - self.proportions) / (self.size or np.inf)


@dataclass(frozen=True)
class Table:
    """The outcomes of two arms: treated responders down, control responders across."""

    treated: Arm
    control: Arm

    @property
    def arms(self) -> tuple[Arm, Arm]:
        return self.treated, self.control

    @cached_property
    def differences(self) -> Array:
        return np.subtract.outer(self.treated.proportions, self.control.proportions)

    @cached_property
    def probabilities(self) -> Array:
        return np.outer(self.treated.probabilities, self.control.probabilities)

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The distinct differences, and which of them each outcome has."""
        treated, control = self.arms
        scores = np.subtract.outer(
            treated.counts * max(control.size, 1), control.counts * treated.size
        )
        _, first, index = np.unique(scores, return_index=True, return_inverse=True)
        return self.differences.ravel()[first], index.reshape(scores.shape)

    @cached_property
    def likely_levels(self) -> tuple[Array, Array]:
        """The positions of the differences that are not negligible, and their probabilities."""
        mass = np.bincount(self.levels[1].ravel(), self.probabilities.ravel())
        likely = np.flatnonzero(mass > _NEGLIGIBLE)
        return likely, mass[likely]


class Outcomes:
    """One study's regional tables, and the totals with which it succeeds.

    ``sizes`` and ``rates`` have a row (treated, control) for each region.
    """

    def __init__(self, sizes: Array, rates: Array, alternative: Array, critical: float) -> None:
        self.regions = [
            Table(*map(Arm.binomial, size, rate)) for size, rate in zip(sizes, rates, strict=True)
        ]
        by_arm = zip(*(table.arms for table in self.regions), strict=True)
        self.total = Table(*(Arm.pooled(arms, sizes[:, 0]) for arms in by_arm))
        inset = critical * np.sqrt(np.add.outer(*(arm.variances for arm in self.total.arms)))
        lower, upper = alternative
        self.success = _inside(self.total.differences, lower + inset, upper - inset)
        self.power = float(self.total.probabilities[self.success].sum())

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """A period long enough that only negligible outcomes wrap round."""
        shapes = [table.differences.shape for table in (self.total, *self.regions)]
        return tuple(fft.next_fast_len(int(length), True) for length in np.max(shapes, axis=0))

    def success_series(self) -> Array:
        """Coefficients that turn a convolution's half spectrum into its probability of success."""
        positions = [
            (arm.counts - sum(table.arms[side].counts[0] for table in self.regions)) % length
            for side, (arm, length) in enumerate(zip(self.total.arms, self.shape, strict=True))
        ]
        indicator = np.zeros(self.shape)
        indicator[np.ix_(*positions)] = self.success
        series = fft.rfft2(indicator).conj() / indicator.size
        series[:, 1 : (self.shape[1] + 1) // 2] *= 2
        return series.ravel()

    def with_totals(self, side: int) -> Array:
        """In one arm of a study of two regions: P(total, count in the first region)."""
        region, rest, total = (table.arms[side] for table in (*self.regions, self.total))
        index = np.subtract.outer(total.counts, region.counts) - rest.counts[0]
        padded = np.append(rest.probabilities, 0)
        return padded[np.clip(index, -1, len(rest.counts))] * region.probabilities


def _inside(values: Array, lower: Array | float, upper: Array | float) -> Array:
    return (values > lower + _TIE) & (values < upper - _TIE)


def _check_cells(cells: float) -> None:
    if cells > _MOST_CELLS:
        raise InputError(
            f"The binomial calculation for these two studies needs {cells:,.0f} cells, and the "
            f"limit is {_MOST_CELLS:,.0f}. It is far smaller when one arm is a whole multiple of "
            'the other. Use method="normal", and check the result by simulation.'
        )


def retention(
    studies: Sequence[Outcomes], regional: Array, overall: Array, limits: Array
) -> Probabilities:
    """The probability that a weighted sum of differences lies within limits.

    Each study adds its first region's difference times ``regional`` and takes away its overall
    difference times ``overall``.
    """
    if len(studies) == 1:
        return _retention_in_one(studies[0], overall[0], limits)
    (first, first_mass), (second, second_mass) = map(_contrasts, studies, regional, overall)
    cumulative = np.pad(second_mass.cumsum(axis=1), ((0, 0), (1, 0)))
    start = np.searchsorted(second, limits[0] + _TIE - first)
    stop = np.maximum(np.searchsorted(second, limits[1] - _TIE - first), start)
    unconditional, joint = (first_mass * (cumulative[:, stop] - cumulative[:, start])).sum(axis=1)
    return Probabilities(studies[0].power * studies[1].power, float(unconditional), float(joint))


def _retention_in_one(study: Outcomes, slope: float, limits: Array) -> Probabilities:
    region = study.regions[0]
    treated, control = study.with_totals(0), study.with_totals(1)
    cumulative = np.pad(control.cumsum(axis=1), ((0, 0), (1, 0)))
    # Totals with the same difference set the same limits, so each is looked up once.
    levels, index = study.total.levels
    room = region.treated.proportions - slope * levels[:, None]
    start = np.searchsorted(region.control.proportions, room - limits[1] + _TIE)
    stop = np.maximum(np.searchsorted(region.control.proportions, room - limits[0] - _TIE), start)
    consistent = np.empty(index.shape)
    for column, (below, level) in enumerate(zip(cumulative, index.T, strict=True)):
        between = below[stop[level]] - below[start[level]]
        consistent[:, column] = np.einsum("ij,ij->i", treated, between)
    return Probabilities(
        study.power, float(consistent.sum()), float(consistent[study.success].sum())
    )


def _contrasts(study: Outcomes, regional: float, overall: float) -> tuple[Array, Array]:
    """A study's contrast, in rising order, with its probabilities: in all, and with success."""
    levels, index = study.regions[0].levels
    total_levels, total_index = study.total.levels
    _check_cells(4 * len(levels) * len(total_levels))
    treated, control = study.with_totals(0), study.with_totals(1)
    mass = np.empty((2, len(levels), len(total_levels)))
    for level in range(len(levels)):
        rows, columns = np.nonzero(index == level)
        table = treated[:, rows] @ control[:, columns].T
        for kind, part in enumerate((table, table * study.success)):
            mass[kind, level] = np.bincount(total_index.ravel(), part.ravel())
    values = np.subtract.outer(regional * levels, overall * total_levels).ravel()
    order = np.argsort(values)
    return values[order], mass.reshape(2, -1)[:, order]


def same_direction(studies: Sequence[Outcomes], weights: Array, limits: Array) -> Probabilities:
    """The probability that every region's difference, pooled by its weights, is within limits."""
    if len(studies) == 2:
        return _same_direction_in_two(studies, weights, limits)
    (study,) = studies
    masked = [table.probabilities * _inside(table.differences, *limits) for table in study.regions]
    spectrum = np.prod([fft.rfft2(table, study.shape) for table in masked], axis=0)
    joint = float((spectrum.ravel() @ study.success_series()).real)
    return Probabilities(study.power, float(np.prod([table.sum() for table in masked])), joint)


def _same_direction_in_two(
    studies: Sequence[Outcomes], weights: Array, limits: Array
) -> Probabilities:
    """Convolve in four dimensions without forming a four-dimensional table.

    A region's mask sees each study only through its difference. So the masked table's transform
    is a product of three matrices: study one by difference, the mask, study two by difference.
    """
    (first_series, first), (second_series, second) = map(_spectra, studies)
    unconditional, factors = 1.0, []
    for region, (one, two) in enumerate(zip(first, second, strict=True)):
        tables = [study.regions[region] for study in studies]
        likely, mass = zip(*(table.likely_levels for table in tables), strict=True)
        levels = [
            w * t.levels[0][i] for w, t, i in zip(weights[region], tables, likely, strict=True)
        ]
        mask = _inside(np.add.outer(*levels), *limits)
        unconditional *= float(mass[0] @ mask @ mass[1])
        factors.append((one.real.T @ mask, one.imag.T @ mask, two.view(float)))
    joint = 0.0
    for start in range(0, len(first_series), 32):
        rows = slice(start, start + 32)
        # Both spectra are halves, so the first's mirror image counts too. It shares the real
        # and imaginary products, which are most of the work.
        terms = np.outer(first_series[rows], second_series)
        mirrored = np.outer(first_series[rows].conj(), second_series)
        for one_real, one_imaginary, two in factors:
            real = (one_real[rows] @ two).view(complex)
            imaginary = 1j * (one_imaginary[rows] @ two).view(complex)
            terms *= real + imaginary
            mirrored *= real - imaginary
        joint += float((terms.sum() + mirrored.sum()).real / 2)
    return Probabilities(studies[0].power * studies[1].power, unconditional, joint)


def _spectra(study: Outcomes) -> tuple[Array, list[Array]]:
    """The success series, and each region's transform by difference, where they matter."""
    levels = sum(len(table.likely_levels[0]) for table in study.regions)
    _check_cells(levels * math.prod(study.shape))
    series = study.success_series()
    bound, spectra = np.abs(series), []
    for table in study.regions:
        slices = table.probabilities * (table.levels[1] == table.likely_levels[0][:, None, None])
        spectra.append(fft.rfft2(slices, study.shape).reshape(len(slices), -1))
        bound = bound * np.abs(spectra[-1]).sum(axis=0)
    order = np.argsort(bound)
    kept = order[bound[order].cumsum() > _SERIES_ERROR]
    return series[kept], [spectrum.take(kept, axis=1) for spectrum in spectra]
