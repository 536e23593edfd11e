"""What a validation is made of. Each ``check_*.py`` has ``checks()``, which yields Checks."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Check:
    """A method, what it is validated against, and the largest difference between the two.

    ``kind`` is ``"independent"``, ``"PyMC"`` or ``"internal"``; the page explains each.
    """

    method: str
    reference: str
    difference: float
    tolerance: float
    kind: str = "independent"

    @property
    def passed(self):
        return self.difference <= self.tolerance


def largest_difference(ours, theirs):
    return float(np.max(np.abs(np.asarray(ours, float) - np.asarray(theirs, float))))
