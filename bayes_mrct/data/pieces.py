"""Working on a long file or column piece by piece, on a few threads. Short ones use none.

A column of text stays in the pieces in which it was parsed. Joining them would cost more than most
of what is done with them, since memory that is new to the process is slow to get.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from bayes_mrct.arrays import Array

T = TypeVar("T")

ROWS = 2**17
BYTES = 2**21
_THREADS = min(os.cpu_count() or 1, 4)


def side_by_side(work: Callable[[Any], T], pieces: Iterable[Any]) -> list[T]:
    """The result for each piece, in order. A piece is asked for only when a thread is free."""
    results: dict[int, T] = {}
    waiting, turn, over = enumerate(pieces), threading.Lock(), threading.Event()

    def drain() -> None:
        try:
            while not over.is_set():
                with turn:
                    place, piece = next(waiting, (-1, None))
                if place < 0:
                    return
                results[place] = work(piece)
        except BaseException:
            over.set()
            raise

    # The caller's thread takes its share, which starts sooner than waiting for a pool's results.
    with ThreadPoolExecutor(_THREADS) as pool:
        helpers = [pool.submit(drain) for _ in range(_THREADS - 1)]
        drain()
        for helper in helpers:
            helper.result()
    return [results[place] for place in range(len(results))]


def split(column: Any) -> list[Any]:
    """An Arrow column as one or more plain arrays, neither very long nor very many."""
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    if len(chunks) > 1 + 64 * len(column) / ROWS:
        chunks = [pa.concat_arrays(chunks)]
    parts = [chunk[row : row + ROWS] for chunk in chunks for row in range(0, len(chunk), ROWS)]
    return parts or [pa.array([], column.type)]


def by_rows(work: Callable[[Any], T], column: Any) -> list[T]:
    """The result for each run of a column's rows, in order."""
    parts = split(column)
    return list(map(work, parts)) if len(column) <= ROWS else side_by_side(work, parts)


def each(work: Callable[[Any], Any], column: Any) -> Any:
    """The column that is made of the result for each run of a column's rows."""
    return pa.chunked_array(by_rows(work, column))


def mend(needed: Callable[[Any], bool], work: Callable[[Any], Any], column: Any) -> Any:
    """The same where a quick look, too quick to gain from threads, finds that any run needs it."""
    parts = split(column)
    return each(work, column) if any(map(needed, parts)) else pa.chunked_array(parts)


def take(column: Any, positions: Array) -> Any:
    """Some rows of an Arrow column. Arrow's own ``take`` would first join its pieces."""
    parts = split(column)
    if len(parts) == 1:
        return pa.chunked_array([parts[0].take(positions)])
    if not (positions[1:] > positions[:-1]).all():
        return pa.chunked_array([pa.concat_arrays(parts).take(positions)])
    mask = np.zeros(len(column), bool)
    mask[positions] = True
    return keep(column, mask)


def keep(column: Any, mask: Array) -> Any:
    """The rows of an Arrow column that a mask marks. Pieces that lose none are not copied."""
    parts = split(column)
    pairs = zip(parts, np.split(mask, np.cumsum(list(map(len, parts)))[:-1]), strict=True)

    def narrowed(pair: tuple[Any, Array]) -> Any:
        return pair[0] if pair[1].all() else pair[0].filter(pa.array(pair[1]))

    few = np.count_nonzero(mask) <= ROWS
    return pa.chunked_array(list(map(narrowed, pairs)) if few else side_by_side(narrowed, pairs))
