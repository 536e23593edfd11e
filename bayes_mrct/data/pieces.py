"""Working on a long file or column piece by piece, on a few threads. Short ones use none."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")

ROWS = 2**17
BYTES = 2**21


def side_by_side(work: Callable[[Any], T], pieces: Sequence[Any]) -> list[T]:
    """The result for each piece, in order."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        return list(pool.map(work, pieces))


def by_rows(work: Callable[[Any], T], column: Any) -> list[T]:
    """The result for each run of a column's rows, in order."""
    if len(column) <= ROWS:
        return [work(column)]
    return side_by_side(work, [column[row : row + ROWS] for row in range(0, len(column), ROWS)])
