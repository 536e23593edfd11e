"""The array type that the numerical code passes around, and the memory behind it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def reuse_freed_memory() -> None:
    """Prepare for work that makes and drops many arrays of some megabytes.

    Once one large block has been freed, glibc keeps smaller ones for reuse. Until then it hands
    each back to the system, and much of the time goes on page faults. Elsewhere this does nothing.
    """
    np.empty(32_000_000, dtype=np.uint8)
