"""The Laplace approximation of any density that has a gradient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.inference.dense_newton import NewtonStep, newton_search
from bayes_mrct.numerics import LOG_2PI

Evaluate = Callable[[Array], tuple[float, Array]]

#: The step of central differences, and the distance from the mode that will do, in posterior SDs.
_STEP, _TOLERANCE = 1e-3, 1e-5
_MOST_HESSIANS = 60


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
    if not np.isfinite(value := evaluate(start)[0]):
        raise ConvergenceError("Its log density or gradient is not finite at the starting point.")
    basis = np.diag(_scales(evaluate, start, value)) if root is None else root
    last = np.inf

    def propose(point: Array, value: float, gradient: Array, fraction: float) -> NewtonStep | Mode:
        nonlocal basis, last
        # A Hessian is kept for as long as its steps are taken in full and shrink the gradient well.
        renew = fraction < 1 or not _TOLERANCE / 10 < np.linalg.norm(gradient @ basis) <= 0.7 * last
        if renew:
            changes = [evaluate(point - d)[1] - evaluate(point + d)[1] for d in _STEP * basis.T]
            hessian = np.array(changes) @ basis / (2 * _STEP)
            curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
            basis = basis @ axes / np.sqrt(np.maximum(np.abs(curvatures), 0.01))
            settled = curvatures[0] > 0.1 and curvatures[-1] < 10
            if settled and np.linalg.norm(gradient @ basis) < _TOLERANCE:
                return Mode(point, basis, value)
        slope = gradient @ basis
        last = float(np.linalg.norm(slope))
        if last <= _TOLERANCE / 10:  # The point stays, and only its Hessian is renewed.
            slope = 0 * slope
        return NewtonStep(basis @ slope, 1e-12 * abs(value), 0.1 * float(slope @ slope), renew)

    if isinstance(mode := newton_search(evaluate, propose, start, _MOST_HESSIANS), Mode):
        return mode
    raise ConvergenceError(f"The search found no mode of its density in {_MOST_HESSIANS} rounds.")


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
