"""Every partition's density from one compiled model: that in which each region stands alone.

If a builder gives each block its own copy of some variables, with one prior for all, a partition's
model is that model with the copies of a block's regions held equal and their prior counted once.
Nothing obliges a builder to be like this, so :meth:`Restriction.matches` tests it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference.pymc_models.density import Density, Graph
from bayes_mrct.inference.pymc_models.mode import Mode
from bayes_mrct.partitions import leaders

_TEST_POINTS = 3


@dataclass(frozen=True)
class Restriction:
    """The separate-effects model, and the free variables that it has once for each block."""

    separate: Graph
    copied: tuple[str, ...]

    @classmethod
    def detect(cls, separate: Graph, common: Graph, n_regions: int) -> Self | None:
        """Find the variables whose first axis counts blocks; None if more than that differs."""
        if list(separate.places) != list(common.places):
            return None
        shapes = {name: (x.shape, common.places[name].shape) for name, x in separate.places.items()}
        copied = {name: pair for name, pair in shapes.items() if pair[0] != pair[1]}
        for many, one in copied.values():
            if (many, one) != ((n_regions, *many[1:]), (1, *many[1:])):
                return None
        return cls(separate, tuple(copied))

    def density(self, labels: Array) -> Density:
        """The density under a partition, whose parameters are in the order of its own model's."""
        source, repeated = self._layout(labels)

        def evaluate(point: Array) -> tuple[float, Array]:
            value, gradient = self._evaluate(point[source], repeated)
            return value, np.bincount(source, gradient)

        start = np.bincount(source, self.separate.start) / np.bincount(source)
        return Density(start, evaluate, lambda points: self.separate.variables(points[:, source]))

    def guess(self, labels: Array, mode: Mode) -> tuple[Array, Array]:
        """A partition's mode and root, if the separate effects were normal about ``mode``."""
        source = self._layout(labels)[0]
        ties = np.linalg.solve(mode.root, np.eye(source.max() + 1)[source])
        basis, triangle = np.linalg.qr(ties)
        root = np.linalg.inv(triangle)
        return root @ basis.T @ np.linalg.solve(mode.root, mode.point), root

    def matches(self, labels: Array, own: Graph, mode: Mode, names: tuple[str, ...]) -> bool:
        """Whether the partition's own model has this density and these named variables.

        They are compared at random points in and around the posterior.
        """
        density = self.density(labels)
        centre, root = self.guess(labels, mode)
        if len(own.start) != len(centre):
            return False
        normals = np.random.default_rng(0).standard_normal((_TEST_POINTS, len(centre)))
        points = centre + normals @ root.T
        values = np.array([density.evaluate(point)[0] for point in points])
        ours = density.variables(points)
        theirs = own.variables(points)
        return bool(
            np.isfinite(values).any()
            and np.allclose(values, own.log_density(points), rtol=1e-11, atol=1e-7)
            and all(
                name in theirs
                and ours[name].shape == theirs[name].shape
                and np.allclose(ours[name], theirs[name], rtol=1e-8, atol=0, equal_nan=True)
                for name in names
            )
        )

    @cached_property
    def _evaluate(self) -> Callable[[Array, Array], tuple[float, Array]]:
        return self.separate.discounted(self.copied)

    def _layout(self, labels: Array) -> tuple[Array, Array]:
        """Each parameter's place among the partition's own, and whether it repeats another."""
        leader = np.arange(len(self.separate.start))
        first = leaders(labels)
        for name in self.copied:
            leader[self.separate.places[name]] = self.separate.places[name][first]
        repeated = leader != np.arange(len(leader))
        return np.unique(leader, return_inverse=True)[1], repeated.astype(float)
