"""Averaging the PyMC models that a function builds, each by its Laplace approximation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError, InputError
from bayes_mrct.inference.average import Average, Settings, Variables
from bayes_mrct.inference.diagnostics import LaplaceDiagnostics, departure, laplace_warnings
from bayes_mrct.inference.pymc_models.density import Density, Graph
from bayes_mrct.inference.pymc_models.mode import Mode, find_mode
from bayes_mrct.inference.pymc_models.restriction import Restriction
from bayes_mrct.numerics import normalise, resample
from bayes_mrct.partitions import blocks_of, describe_blocks, leaders
from bayes_mrct.posterior import Marginals, Mixture
from bayes_mrct.progress import progress_bar

#: The most partitions of five regions: the limit when each needs its own model.
_MOST_UNRELATED = 52
#: With more partitions than this, compiling to machine code repays its seconds.
MOST_INTERPRETED = 52
_LEADERS_TESTED = 3


@dataclass(frozen=True)
class Solved:
    """One partition's Laplace approximation.

    Attributes
    ----------
    mean, slopes
        The regional effects and then the covariates' at the mode, and ``Mode.slopes`` of them.
    """

    density: Density
    mode: Mode
    mean: Array
    slopes: Array

    @property
    def sd(self) -> Array:
        """The SD of each element of ``mean``."""
        return np.linalg.norm(self.slopes, axis=1)


@dataclass(frozen=True)
class PartitionGraphs:
    """The models of all partitions.

    Attributes
    ----------
    graph
        Makes one partition's model from its labels.
    separate, common
        Those in which every region stands alone, and in which none does.
    names
        The variables to report.
    """

    graph: Callable[[Array], Graph]
    separate: Graph
    common: Graph
    regions: tuple[str, ...]
    names: tuple[str, ...]

    @cached_property
    def apart(self) -> Solved:
        """The solution under separate effects."""
        labels = np.arange(len(self.regions))
        restriction = self._restriction
        density = self.separate.density() if restriction is None else restriction.density(labels)
        return self._solve(labels, density)

    @cached_property
    def together(self) -> Solved:
        """The solution under one common effect."""
        return self._solve(np.zeros(len(self.regions), dtype=int), self.common.density())

    @cached_property
    def _restriction(self) -> Restriction | None:
        return Restriction.detect(self.separate, self.common, len(self.regions))

    def average(self, labels: Array, log_prior: Array, settings: Settings) -> Average:
        """Solve the listed partitions, and average over them."""
        departures = [self._departure(region) for region in range(len(self.regions))]
        check = LaplaceDiagnostics(np.fmin(departures, 99))
        solved = self._by_restriction(labels, log_prior, settings.progress)
        how = "one model served for all"
        if solved is None:
            if len(labels) > _MOST_UNRELATED:
                raise InputError(
                    "This builder's models differ by more than which regions share an effect, so "
                    f"each of the {len(labels):,} partitions needs its own, and the limit for that "
                    f"is {_MOST_UNRELATED}. Write the blocks' effects as one vector with the same "
                    "prior for each, pool regions, or set max_blocks."
                )
            with progress_bar("Solving partitions", len(labels), settings.progress) as advance:
                solved = []
                how = "each had its own model"
                for row in labels:
                    solved.append(self._solve(row, self.graph(row).density()))
                    advance(1)

        log_evidence = np.array([each.mode.log_evidence for each in solved])
        probability = normalise(log_evidence + log_prior)
        n_regions = len(self.regions)
        mean = np.array([each.mean for each in solved])
        sd = np.array([each.sd for each in solved])
        covariance = np.array(
            [(each.slopes @ each.slopes.T)[:n_regions, :n_regions] for each in solved]
        )
        failures = check.failures(self.regions)
        return Average(
            labels=labels,
            log_prior=log_prior,
            log_evidence=log_evidence,
            probability=probability,
            effects=Mixture(probability, labels, mean[:, :n_regions], covariance),
            shared=Marginals(probability, mean[:, n_regions:].T, sd[:, n_regions:].T),
            method="laplace",
            account=f"Laplace approximation through PyTensor over {len(labels):,} "
            f"{'partitions' if len(labels) > 1 else 'partition'} ({how}); it "
            f"{'failed' if failures else 'passed'} its check.",
            diagnostics=check.to_dict(),
            warnings=laplace_warnings(failures, "method='nuts', or check it with verify()"),
            sample=partial(_sample, solved, labels, probability, self.names),
        )

    def _by_restriction(
        self, labels: Array, log_prior: Array, progress: bool | None
    ) -> list[Solved] | None:
        """The solutions from the separate-effects model; None if it does not restrict to the rest.

        That is tested on a partition with each number of blocks, and then on the most probable.
        """
        restriction = self._restriction
        mode = self.apart.mode
        if restriction is None:
            return None

        def holds(rows: set[int]) -> bool:
            return all(
                restriction.matches(labels[i], self.graph(labels[i]), mode, self.names)
                for i in rows
            )

        blocks = labels.max(axis=1)
        by_size = [np.flatnonzero(blocks == top) for top in np.unique(blocks)]
        spread = {int(rows[len(rows) // 2]) for rows in by_size}
        if not holds(spread):
            return None
        solved = []
        with progress_bar("Solving partitions", len(labels), progress) as advance:
            for row in labels:
                solved.append(
                    self._solve(row, restriction.density(row), *restriction.guess(row, mode))
                )
                advance(1)
        order = np.argsort(-log_prior - [each.mode.log_evidence for each in solved])
        return solved if holds(set(order[:_LEADERS_TESTED].tolist()) - spread) else None

    def _solve(
        self, labels: Array, density: Density, start: Array | None = None, root: Array | None = None
    ) -> Solved:
        name = describe_blocks(blocks_of(labels, self.regions))
        try:
            mode = find_mode(density.evaluate, density.start if start is None else start, root)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"The builder's model for {name} did not converge. {error} Check that the data "
                "have no missing values, that every prior is proper, that the density is smooth, "
                "and that no scale can collapse to zero (non-centre any hierarchical terms)."
            ) from None
        reported = partial(_reported, density, self.names)
        solved = Solved(density, mode, reported(mode.point[None])[0], mode.slopes(reported))
        _check_blocks(solved, labels, name)
        return solved

    def _departure(self, region: int) -> float:
        """How far from 2 the log of a region's marginal density falls, two SDs from the mode.

        The region stands alone, which is the worst case, and the other parameters are integrated
        out by their own Laplace approximation (Tierney and Kadane). An effect that is not linear
        in the parameters adds its own departure.
        """
        solved = self.apart
        mode = solved.mode
        direction = solved.slopes[region] / solved.sd[region]
        across = mode.root @ linalg.null_space(direction[None])
        peak = Mode(mode.point, across, mode.log_density).log_evidence
        departures = []
        for side in (-2.0, 2.0):
            start = mode.point + side * mode.root @ direction
            try:
                moved = find_mode(solved.density.evaluate, start, across)
            except ConvergenceError:
                return np.inf
            effect = solved.density.variables(moved.point[None])["effect"][0, region]
            score = (effect - solved.mean[region]) / solved.sd[region]
            departures.append(departure(peak, [moved.log_evidence]) + abs(score**2 / 2 - 2))
        return float(np.max(departures))


def _reported(density: Density, names: Sequence[str], points: Array) -> Array:
    variables = density.variables(points)
    return np.hstack([variables[name] for name in ("effect", "covariate_effect") if name in names])


def _check_blocks(solved: Solved, labels: Array, name: str) -> None:
    """Refuse a model whose effects are not one for each block."""
    n_regions = len(labels)
    leader = leaders(labels)
    own = np.column_stack([solved.mean, solved.slopes])[:n_regions]
    scale = solved.sd[:n_regions, None]
    if (scale > 0).all() and (np.abs(own - own[leader]) <= 1e-6 * scale).all():
        spread = np.linalg.svd((own[:, 1:] / scale)[np.unique(leader)], compute_uv=False)
        if np.count_nonzero(spread > 1e-6) == labels.max() + 1:
            return
    raise InputError(
        f"Under the partition {name}, the builder's 'effect' does not have one free value for each "
        "block. Regions in a block must share one variable, and 'effect' must follow the order of "
        "trial.regions."
    )


def _sample(
    solved: Sequence[Solved],
    labels: Array,
    probability: Array,
    names: Sequence[str],
    size: int,
    rng: np.random.Generator,
) -> Variables:
    rows = resample(probability, size, rng.random())
    parts = []
    for row, count in zip(*np.unique(rows, return_counts=True), strict=True):
        mode = solved[row].mode
        normals = rng.standard_normal((count, len(mode.point)))
        parts.append(solved[row].density.variables(mode.point + normals @ mode.root.T))
    order = rng.permutation(size)
    draws = {name: np.concatenate([part[name] for part in parts])[order] for name in names}
    return {"block": labels[rows[order]], **draws}
