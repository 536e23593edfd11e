"""The Laplace approximation of any density that has a gradient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.numerics import LOG_2PI

Evaluate = Callable[[Array], tuple[float, Array]]

#: The step of central differences, and the distance from the mode that will do, in posterior SDs.
_STEP, _TOLERANCE = 1e-3, 1e-5
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Mode:
    """A density's peak, and the normal distribution ``point + root @ standard normals`` there."""

    point: Array
    root: Array
    log_density: float

    @property
    def log_evidence(self) -> float:
        """The log of the density's integral over the directions that ``root`` spans."""
        log_volume = np.log(np.abs(np.diag(np.linalg.qr(self.root, mode="r")))).sum()
        return float(self.log_density + log_volume + 0.5 * self.root.shape[1] * LOG_2PI)

    def slopes(self, function: Callable[[Array], Array]) -> Array:
        """How a function of ``(draw, parameter)`` changes with each standard normal."""
        above, below = (function(self.point + side * self.root.T) for side in (_STEP, -_STEP))
        return (above - below).T / (2 * _STEP)


def find_mode(evaluate: Evaluate, start: Array, root: Array | None = None) -> Mode:
    """Newton's method, in coordinates that each Hessian makes standard, so units do not matter.

    The Hessian is a central difference of the exact gradient, which spares compiling a second
    derivative. ``root`` is a guess at the result's; the search keeps to the span of its columns.
    """
    point, (value, gradient) = start, evaluate(start)
    if not np.isfinite(value):
        raise ConvergenceError("Its log density or gradient is not finite at the starting point.")
    root = np.diag(_scales(evaluate, point, value)) if root is None else root
    for _ in range(_MOST_ROUNDS):
        point, value, gradient = _climb(evaluate, point, value, gradient, root)
        changes = [evaluate(point - d)[1] - evaluate(point + d)[1] for d in _STEP * root.T]
        hessian = np.array(changes) @ root / (2 * _STEP)
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        root = root @ axes / np.sqrt(np.maximum(np.abs(curvatures), 0.01))
        settled = curvatures[0] > 0.1 and curvatures[-1] < 10
        if settled and np.linalg.norm(gradient @ root) < _TOLERANCE:
            return Mode(point, root, value)
    raise ConvergenceError(f"The search found no peak in its density in {_MOST_ROUNDS} rounds.")


def _scales(evaluate: Evaluate, point: Array, value: float) -> Array:
    """For each parameter, a distance over which the log density bends by about one."""
    scales = np.ones(len(point))
    for place, axis in enumerate(np.eye(len(point))):
        for _ in range(30):
            move = scales[place] * axis
            bend = abs(evaluate(point + move)[0] + evaluate(point - move)[0] - 2 * value)
            if 0.1 < bend < 10:
                break
            scales[place] *= np.clip(max(bend, 1e-9) ** -0.5, 0.1, 3)
    return scales


def _climb(
    evaluate: Evaluate, point: Array, value: float, gradient: Array, root: Array
) -> tuple[Array, float, Array]:
    """Newton steps with one Hessian, for as long as each is whole and shrinks the gradient well."""
    slope = gradient @ root
    while (steepness := float(np.linalg.norm(slope))) > _TOLERANCE / 10:
        for length in 0.5 ** np.arange(50):
            moved = point + length * root @ slope
            new_value, new_gradient = evaluate(moved)
            rounding = 1e-12 * abs(value)
            if new_value >= value + 0.1 * length * steepness**2 - rounding:
                point, value, gradient = moved, new_value, new_gradient
                break
        slope = gradient @ root
        if length < 1 or np.linalg.norm(slope) > 0.7 * steepness:
            break
    return point, value, gradient
