"""What a validation is made of. Each ``check_*.py`` has ``checks()``, which yields Checks."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Check:
    """A method, the independent answer that it is held to, and the largest difference."""

    method: str
    held_to: str
    difference: float
    tolerance: float

    @property
    def passed(self):
        return self.difference <= self.tolerance


def largest_difference(ours, theirs):
    return float(np.max(np.abs(np.asarray(ours, float) - np.asarray(theirs, float))))
