"""Refining the joint model's posterior where it is not normal, as in a region with few events.

A parameter that failed the Laplace diagnostics is held at each value of a grid, while Laplace's
method integrates out all the others (Tierney and Kadane, 1986). That gives its marginal posterior
and a better marginal likelihood. The correlations remain those of the normal approximation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.joint.inference.modes import Mode, find_mode
from bayes_mrct.endpoints.joint.inference.pairs import NEGLIGIBLE, Pairs, mode_of
from bayes_mrct.endpoints.joint.likelihood import JointLikelihood, Layout
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.inference.diagnostics import LaplaceDiagnostics
from bayes_mrct.partitions import distinct_blocks
from bayes_mrct.progress import progress_bar

#: The grid runs until the log density has fallen this far; with less than the second, it fails.
_FALL, _LEAST_FALL = 9.0, 5.0
_MOST_POINTS = 40
_TOLERANCE = 1e-4
_FINE_POINTS = 2001


@dataclass(frozen=True)
class Marginal:
    """One parameter's posterior, measured from the normal approximation's mode and in its SDs.

    Attributes
    ----------
    scores, values
        Standard normal quantiles, and the parameter's quantiles at the same probabilities.
    log_correction
        The correction to the log marginal likelihood.
    """

    scores: Array
    values: Array
    log_correction: float

    def __call__(self, scores: Array) -> Array:
        """Turn standard normal draws into this marginal's."""
        return np.interp(scores, self.scores, self.values)


@dataclass(frozen=True)
class Refinement:
    """The marginals that replace normal ones. With none, it changes nothing.

    A block's marginal is computed in the leading pair that has the block, and used in all pairs.

    Attributes
    ----------
    blocks, shared
        By a block's members, and by a shared parameter's place in the vector.
    failed
        The regions for which no marginal could be found.
    """

    blocks: dict[tuple[int, ...], Marginal] = field(default_factory=dict)
    shared: dict[int, Marginal] = field(default_factory=dict)
    failed: frozenset[int] = frozenset()

    def within(self, labels: Array) -> Iterator[tuple[list[int], Marginal]]:
        """The members and the marginal of each refined block of a partition."""
        for block in range(labels.max() + 1):
            members = np.flatnonzero(labels == block).tolist()
            if tuple(members) in self.blocks:
                yield members, self.blocks[tuple(members)]

    def log_correction(self, labels: Array) -> float:
        """The correction to the log marginal likelihood under a hazard partition.

        The shared parameters are correlated, so only the largest of their corrections is applied.
        """
        shared = max((one.log_correction for one in self.shared.values()), key=abs, default=0.0)
        return shared + sum(marginal.log_correction for _, marginal in self.within(labels))

    def effect_scores(self, labels: Array, scores: Array) -> Array:
        """Refine standardised effects ``(draw, region)`` under one hazard partition."""
        refined = scores.copy()
        for members, marginal in self.within(labels):
            refined[:, members] = marginal(scores[:, members])
        return refined

    def moved(self, layout: Layout, labels: Array, mode: Mode, points: Array) -> Array:
        """Give a pair's draws the refined marginals; the other parameters follow by regression."""
        marginals = {layout.effect[own[0]]: marginal for own, marginal in self.within(labels)}
        marginals |= self.shared
        if not marginals:
            return points
        places = np.array(list(marginals))
        sd = np.sqrt(mode.covariance[places, places])
        scores = (points[:, places] - mode.point[places]) / sd
        refined = np.column_stack([f(x) for f, x in zip(marginals.values(), scores.T, strict=True)])
        cross = mode.covariance[places] / sd[:, None]
        slope = np.linalg.solve(cross[:, places] / sd, cross)
        leader = mode.ties.argmax(axis=0)[mode.ties.argmax(axis=1)]
        return (points + (refined - scores) @ slope)[:, leader]


def refine(
    model: JointLikelihood, pairs: Pairs, check: LaplaceDiagnostics, progress: bool | None = False
) -> Refinement:
    """Find the marginals of the blocks whose members all failed the diagnostics.

    If a shared parameter failed, find those of all shared parameters and all blocks.
    """
    layout = model.layout
    weights = pairs.solved_weights
    members, block_of = distinct_blocks(pairs.labels_of(pairs.solved)[1])
    suspect = check.failed_regions | check.failed_shared
    # For each marginal: the solved pair to use, the place in the vector, and a block's members.
    tasks: list[tuple[int, int, tuple[int, ...]]] = []
    for block, own in enumerate(members):
        holding = weights * (block_of == block).any(axis=1)
        if suspect[own].all() and (holding.sum() > NEGLIGIBLE or own.all()):
            row = int(holding.argmax())
            regions = tuple(np.flatnonzero(own).tolist())
            tasks.append((row, layout.effect[regions[0]], regions))
    if check.failed_shared:
        tasks += [(int(weights.argmax()), place, ()) for place in layout.shared.tolist()]
    blocks = {}
    shared = {}
    failed = set[int]()
    with progress_bar("Refining the posterior", len(tasks), progress) as advance:
        for row, place, regions in tasks:
            marginal = _marginal(model, mode_of(model, pairs, row), place)
            if marginal is None:
                failed.update(regions or range(len(suspect)))
            elif regions:
                blocks[regions] = marginal
            else:
                shared[place] = marginal
            advance(1)
    return Refinement(blocks, shared, frozenset(failed))


def _marginal(model: JointLikelihood, mode: Mode, place: int) -> Marginal | None:
    """Tabulate a parameter's log density outwards from the mode; None if a tail is out of reach."""
    from scipy.interpolate import CubicSpline

    sd = np.sqrt(mode.covariance[place, place])
    # At the mode the held fit is known: it lacks only this parameter's own normal integral.
    heights = {0.0: -np.log(2 * np.pi) / 2}
    for side in (-1.0, 1.0):
        score = 0.0
        point = mode.point
        step = side
        direction = mode.covariance[place] / sd
        for _ in range(_MOST_POINTS):
            try:
                held = find_mode(model, mode.ties, point + step * direction, _TOLERANCE, held=place)
            except ConvergenceError:
                break
            direction = (held.point - point) / step
            point = held.point
            before = heights[score]
            score = score + step
            heights[score] = held.log_evidence + np.log(sd) - mode.log_evidence
            if heights[score] < max(heights.values()) - _FALL:
                break
            step *= 1.5 if abs(heights[score] - before) < 1 and abs(score) > 1 else 1.0
        if heights[score] > max(heights.values()) - _LEAST_FALL:
            return None
    grid = sorted(heights)
    values = np.linspace(grid[0], grid[-1], _FINE_POINTS)
    density = np.exp(CubicSpline(grid, [heights[score] for score in grid])(values))
    scores = special.ndtri(
        np.clip((np.cumsum(density) - density / 2) / density.sum(), 1e-16, 1 - 1e-16)
    )
    return Marginal(scores, values, float(np.log(density.sum() * (values[1] - values[0]))))
