"""Finding the smallest fraction at which a probability reaches its target."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError

_GRID = np.array([1e-6, 0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 0.97, 0.999])


class InfeasibleError(InputError):
    """The trial that was described cannot take place with the region at this fraction."""


class UnreachableError(InputError):
    """No fraction reaches the target.

    Attributes
    ----------
    best : float
        The highest probability that can be reached.
    fraction : float
        The fraction that reaches it.
    """

    _advice = ""

    def __init__(self, target: float, best: float, fraction: float) -> None:
        super().__init__(target, best, fraction)
        self.best, self.fraction = best, fraction

    def __str__(self) -> str:
        return (
            f"No fraction reaches a probability of {self.args[0]:g}. The best is {self.best:.4f}, "
            f"at a fraction of {self.fraction:.3f}. Lower the target, relax the criterion or "
            f"enlarge the trial.{self._advice}"
        )


def smallest(
    probability: Callable[[float], float], target: float, least: float = 0, tolerance: float = 1e-10
) -> float:
    """The first crossing of the target above ``least``, or ``least`` if the target is met there.

    The probability need not rise all the way: Method 2's falls again once the region leaves
    too few patients for the others. A fraction that is not feasible counts as a failure.
    """
    refusals: list[InfeasibleError] = []

    @cache
    def feasible(fraction: float) -> float:
        try:
            return probability(fraction)
        except InfeasibleError as error:
            refusals.append(error)
            return 0.0

    grid = least + (1 - least) * _GRID
    reached = next((i for i, point in enumerate(grid) if feasible(point) >= target), None)
    if reached == 0:
        return least
    if len(refusals) == len(grid):
        raise refusals[0]
    if reached is None:
        top = int(np.argmax([feasible(point) for point in grid]))
        lower, upper = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
        peak = minimize_scalar(lambda f: -feasible(f), bounds=(lower, upper), method="bounded")
        upper = float(max(peak.x, grid[top], key=feasible))
        if feasible(upper) < target:
            raise UnreachableError(target, feasible(upper), upper)
    else:
        lower, upper = grid[reached - 1], grid[reached]
    return brentq(lambda f: feasible(f) - target, lower, upper, xtol=tolerance)


def smallest_step(
    probability: Callable[[float], float],
    target: float,
    steps: Array,
    guide: Callable[[float], float],
    tooth: int,
) -> float:
    """The smallest of some rising fractions from which the target stays reached.

    A binomial probability rises in a sawtooth, so ``tooth`` steps in a row must reach the target.
    If no run is that long, the answer is a step that reaches it all the same.
    ``guide`` is a smooth and cheap approximation to the probability, which says where to look.
    """
    last = len(steps) - 1

    @cache
    def at(index: int) -> float:
        return probability(float(steps[index]))

    def guess(level: float) -> int:
        try:
            fraction = smallest(guide, level)
        except UnreachableError as error:
            fraction = error.fraction
        return min(int(np.searchsorted(steps, fraction)), last)

    # Ask the guide again once its bias is known.
    high = guess(target)
    high = guess(target + guide(float(steps[high])) - at(high))
    tried, stride = [high], 1
    while at(high) < target and high < last:
        high, stride = min(high + stride, last), 2 * stride
        tried.append(high)
    if at(high) < target:
        high = _peak(at, max(tried, key=at), last)
        if at(high) < target:
            raise UnreachableError(target, at(high), float(steps[high]))
    while high > 0 and at(high - 1) >= target:
        high -= 1
    start = hit = high
    for index in range(high, last + 1):
        if at(index) >= target:
            hit = index
        else:
            start = index + 1
        if index - start + 1 >= tooth:
            return float(steps[start])
        if index - hit >= tooth:  # past the peak
            break
    return float(steps[start if start <= hit else high])


def _peak(at: Callable[[int], float], best: int, last: int) -> int:
    """Climb to the highest step, in strides that shrink."""
    stride = max(last // 8, 1)
    while stride:
        nearby = max(best, max(best - stride, 0), min(best + stride, last), key=at)
        best, stride = nearby, stride if nearby != best else stride // 2
    return best
