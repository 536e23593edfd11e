"""Finding the smallest fraction at which a probability reaches its target."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError

_GRID = np.array([1e-6, 0.02, 0.06, 0.12, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 0.97, 0.999])
# A binomial probability rises in a sawtooth. The search ends after this many misses in a row.
_LOOK_BACK = 3


class UnreachableError(InputError):
    """No fraction reaches the target.

    Attributes
    ----------
    best : float
        The highest probability that can be reached.
    fraction : float
        The fraction that reaches it.
    """

    def __init__(self, target: float, best: float, fraction: float) -> None:
        super().__init__(target, best, fraction)
        self.best, self.fraction = best, fraction

    def __str__(self) -> str:
        return (
            f"No fraction reaches a probability of {self.args[0]:g}. The best is {self.best:.4f}, "
            f"at a fraction of {self.fraction:.3f}. Lower the target, relax the criterion or "
            "enlarge the trial."
        )


def smallest(probability: Callable[[float], float], target: float, least: float = 0) -> float:
    """The first crossing of the target above ``least``, or ``least`` if the target is met there.

    The probability need not rise all the way: Method 2's falls again once the region starves
    the others.
    """
    probability = cache(probability)
    grid = least + (1 - least) * _GRID
    reached = next((i for i, point in enumerate(grid) if probability(point) >= target), None)
    if reached == 0:
        return least
    if reached is None:
        top = int(np.argmax([probability(point) for point in grid]))
        lower, upper = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
        peak = minimize_scalar(lambda f: -probability(f), bounds=(lower, upper), method="bounded")
        upper = float(max(peak.x, grid[top], key=probability))
        if probability(upper) < target:
            raise UnreachableError(target, probability(upper), upper)
    else:
        lower, upper = grid[reached - 1], grid[reached]
    return brentq(lambda f: probability(f) - target, lower, upper, xtol=1e-10)


def smallest_step(
    probability: Callable[[float], float], target: float, steps: Array, start: float
) -> float:
    """The smallest of some rising fractions that reaches the target, searching from a guess."""

    @cache
    def at(index: int) -> float:
        return probability(float(steps[index]))

    last = len(steps) - 1
    high = min(int(np.searchsorted(steps, start)), last)
    tried, stride = [high], 1
    while at(high) < target and high < last:
        high, stride = min(high + stride, last), 2 * stride
        tried.append(high)
    if at(high) < target:
        high = _peak(at, max(tried, key=at), last)
        if at(high) < target:
            raise UnreachableError(target, at(high), float(steps[high]))
    low = max((index for index in tried if index < high), default=-1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if at(middle) >= target else (middle, high)
    index = high - 1
    while index >= max(high - _LOOK_BACK, 0):
        if at(index) >= target:
            high = index
        index -= 1
    return float(steps[high])


def _peak(at: Callable[[int], float], best: int, last: int) -> int:
    """Climb to the highest step, in strides that shrink."""
    stride = max(last // 8, 1)
    while stride:
        nearby = max(best, max(best - stride, 0), min(best + stride, last), key=at)
        best, stride = nearby, stride if nearby != best else stride // 2
    return best
