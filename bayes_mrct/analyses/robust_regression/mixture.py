"""The error density: a normal part, and an unknown one that is a weighted kernel estimate.

Residuals are in robust SDs. They are binned linearly on a grid, so that a sum over patients is one
convolution, and each patient's own binned term is taken out again exactly.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from bayes_mrct.arrays import Array
from bayes_mrct.numerics import normal_log_density

#: A residual beyond this many robust SDs has no say in the estimates.
REACH = 60.0
_NODES_PER_BANDWIDTH, _EM_STEPS = 16, 20


@dataclass(frozen=True)
class Kernel:
    """Student's t with three degrees of freedom, centred on each of some residuals."""

    centres: Array
    bandwidth: float

    def on_grid(self, weights: Array, order: int = 0) -> Array:
        """The weighted sum of the kernels, or of a derivative of theirs, at the grid's nodes."""
        node, part = self._place_of_centres
        count = 2 * self._half + 1
        mass = np.bincount(node, weights * (1 - part), count)
        mass += np.bincount(node + 1, weights * part, count)
        summed = fft.irfft(fft.rfft(mass, self._length) * self._spectra[order], self._length)
        return summed[:count]

    def place(self, points: Array) -> tuple[Array, Array]:
        """Each point's node to the left, and how far it lies toward the next."""
        position = np.clip(points / self._spacing + self._half, 0, 2 * self._half - 1e-6)
        node = position.astype(np.intp)
        return node, position - node

    def own(self, place: tuple[Array, Array], order: int = 0) -> Array:
        """What each binned kernel gives at a point of its own, one for each centre."""
        (node, part), (source, source_part) = place, self._place_of_centres
        table, offset = self._tables[order], node - source
        near, far = interpolate(table, (offset, part)), interpolate(table, (offset - 1, part))
        return near + source_part * (far - near)

    @cached_property
    def _place_of_centres(self) -> tuple[Array, Array]:
        return self.place(self.centres)

    @property
    def _spacing(self) -> float:
        return self.bandwidth / _NODES_PER_BANDWIDTH

    @cached_property
    def _half(self) -> int:
        """Nodes on each side of zero, with room for the residuals to move."""
        return math.ceil(min(1.5 * np.abs(self.centres).max() + 5, REACH) / self._spacing)

    @cached_property
    def _length(self) -> int:
        return fft.next_fast_len(4 * self._half + 3, real=True)

    @cached_property
    def _tables(self) -> Array:
        """The kernel and two derivatives by offset in nodes, with negative offsets at the end."""
        u = fft.fftfreq(self._length, 1 / self._length) / _NODES_PER_BANDWIDTH
        inverse, width = 1 / (3 + u * u), self.bandwidth
        value = 6 * math.sqrt(3) / math.pi * inverse**2 / width
        slope = -4 * u * inverse * value / width
        return np.stack([value, slope, (20 * u * u - 12) * inverse**2 * value / width**2])

    @cached_property
    def _spectra(self) -> Array:
        return fft.rfft(self._tables)


def interpolate(table: Array, place: tuple[Array, Array]) -> Array:
    """A table's values between its nodes."""
    node, part = place
    left = table[node]
    return left + part * (table[node + 1] - left)


@dataclass(frozen=True)
class Mixture:
    """``weight`` times a normal density, and the rest spread over kernels by ``shares``.

    A share is the probability that a residual is not from the normal part.
    """

    kernel: Kernel
    shares: Array
    mean: float
    sd: float

    @classmethod
    def fit(cls, residuals: Array, bandwidth: float) -> "Mixture":
        """A fixed number of EM steps from an even mixture.

        The weight is not identified, so the steps are not run to convergence: the density
        settles long before the weight does.
        """
        residuals = np.clip(residuals, -REACH, REACH)
        kernel = Kernel(residuals, bandwidth)
        place = kernel.place(residuals)
        own = kernel.own(place)
        mixture = cls(kernel, np.full(len(residuals), 0.5), 0.0, 1.0)
        for _ in range(_EM_STEPS):
            summed = interpolate(kernel.on_grid(mixture.shares), place)
            unknown = np.maximum(mixture._of_others(summed, own), 1e-300)
            shares = np.maximum(unknown / (unknown + mixture.normal_part(residuals)), 1e-6)
            normal = (1 - shares) / (1 - shares).sum()
            mean = normal @ residuals
            # The floor keeps the normal part from collapsing onto tied values.
            sd = max(math.sqrt(normal @ (residuals - mean) ** 2), bandwidth)
            mixture = cls(kernel, shares, float(mean), sd)
        return mixture

    @cached_property
    def weight(self) -> float:
        """The normal part's weight."""
        return float(1 - self.shares.mean())

    def normal_part(self, points: Array) -> Array:
        """The normal part, times its weight."""
        return self.weight * np.exp(normal_log_density(points, self.mean, self.sd))

    def density(self, points: Array) -> Array:
        """The fitted density at any points within the residuals' range."""
        summed = interpolate(self._grids[0], self.kernel.place(points))
        return self.normal_part(points) + summed / len(self.shares)

    def score(self, residuals: Array) -> tuple[Array, Array]:
        """Minus the log density's slope at each patient's residual, and that score's own slope.

        The density at a patient's residual leaves out that patient's kernel.
        """
        inside, residuals = np.abs(residuals) < REACH, np.clip(residuals, -REACH, REACH)
        place = self.kernel.place(residuals)
        value, slope, curvature = (
            self._of_others(interpolate(grid, place), self.kernel.own(place, order))
            for order, grid in enumerate(self._grids)
        )
        normal, pull = self.normal_part(residuals), (residuals - self.mean) / self.sd**2
        value = np.maximum(value, 0) + normal + 1e-14
        score = (normal * pull - slope) / value
        bend = (normal * (pull**2 - self.sd**-2) + curvature) / value
        return inside * score, inside * (score**2 - bend)

    @cached_property
    def _grids(self) -> list[Array]:
        return [self.kernel.on_grid(self.shares, order) for order in range(3)]

    @cached_property
    def _rescale(self) -> Array:
        return (1 - self.weight) / (self.shares.sum() - self.shares)

    def _of_others(self, summed: Array, own: Array) -> Array:
        """The unknown part, times its weight, from a sum over all the kernels and one's own."""
        return (summed - self.shares * own) * self._rescale
