"""The array type that the numerical code passes around, and the memory behind it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK = 2**16


def blocks(size: int) -> list[slice]:
    """Runs of rows so short that what is computed from each stays in the processor's cache."""
    return [slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)]


def reuse_freed_memory() -> None:
    """Prepare for work that makes and drops many arrays of some megabytes.

    Once one large block has been freed, glibc keeps smaller ones for reuse. Until then it hands
    each back to the system, and much of the time goes on page faults. Elsewhere this does nothing.
    """
    np.empty(32_000_000, dtype=np.uint8)
