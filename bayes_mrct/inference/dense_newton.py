"""Newton's method with step halving, for one posterior whose Hessian is a dense matrix.

The joint model supplies its exact Hessian, and a PyMC model supplies differences of its gradient.
:mod:`bayes_mrct.inference.newton` solves many partitions at once where the Hessian is sparse.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayes_mrct.arrays import Array

Derivatives = TypeVar("Derivatives")
Result = TypeVar("Result")


@dataclass(frozen=True)
class NewtonStep:
    """A full step, and whether its Hessian was computed for it or kept from an earlier step.

    A fraction f of the step is accepted if the log density rises by ``f * rise - slack`` or more.
    """

    move: Array
    slack: float
    rise: float = 0.0
    new_hessian: bool = True


def newton_search(
    evaluate: Callable[[Array], tuple[float, Derivatives]],
    propose: Callable[[Array, float, Derivatives, float], NewtonStep | Result | None],
    point: Array,
    most_hessians: int,
) -> Result | None:
    """Take the steps that ``propose`` gives until it gives a result. Return None on failure.

    ``evaluate`` returns the log density, which is minus infinity where it is undefined, and its
    derivatives. ``propose`` gets the point, those two, and the fraction taken of its last step.
    """
    value, derivatives = evaluate(point)
    fraction = 1.0
    while most_hessians and np.isfinite(value):
        step = propose(point, value, derivatives, fraction)
        if not isinstance(step, NewtonStep):
            return step
        most_hessians -= step.new_hessian
        for fraction in 0.5 ** np.arange(50):
            there = evaluate(candidate := point + fraction * step.move)
            if there[0] >= value + fraction * step.rise - step.slack:
                point = candidate
                value, derivatives = there
                break
    return None
