"""Quick looks at the bytes of Arrow text, which spare long columns a full pass.

Each may raise a false alarm, which the caller settles by the exact method; none misses a case.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array, blocks
from bayes_mrct.data import pieces

_BLOCK = 2**18
_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(9)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_LONGEST_ID = 64


def buffers(text: Any) -> tuple[Array, Array]:
    """The offsets of one piece of text, and the bytes that they point into."""
    _, offsets, content = text.buffers()
    kind = np.dtype(np.int64 if pa.types.is_large_string(text.type) else np.int32)
    bounds = np.frombuffer(offsets, kind, len(text) + 1, kind.itemsize * text.offset)
    return bounds, np.frombuffer(content or b"", np.uint8)


def _any_invisible(letters: Array) -> bool:
    return bool(letters.min(initial=33) < 33 or letters.max(initial=0) > 126)


def may_be_padded(text: Any) -> bool:
    """Whether any cell of one piece begins or ends with a byte that is not visible ASCII."""
    bounds, content = buffers(text)
    if not _any_invisible(content[bounds[0] : bounds[-1]]):
        return False
    return any(
        _any_invisible(content.take(at, mode="clip")) for at in (bounds[:-1], bounds[1:] - 1)
    )


def suspects(text: Any, initials: bytes, longest: int) -> Array:
    """The cells of one piece that are empty, or are short and begin with one of some letters."""
    bounds, content = buffers(text)
    lengths = bounds[1:] - bounds[:-1]
    found = lengths == 0
    if lengths.min(initial=longest + 1) <= longest:
        letters = content[bounds[0] : bounds[-1]]
        low, high = letters.min(initial=255), letters.max(initial=0)
        if possible := [letter for letter in initials if low <= letter <= high]:
            short = np.flatnonzero(lengths <= longest)
            starts = bounds[:-1] if len(short) == len(text) else bounds.take(short)
            first = content.take(starts, mode="clip")
            for letter in possible:
                found[short[first == letter]] = True
    return np.flatnonzero(found)


def may_contain(text: Any, letter: bytes) -> bool:
    """Whether an ASCII letter stands anywhere in any cell."""
    return any(
        (content[bounds[0] : bounds[-1]] == ord(letter)).any()
        for bounds, content in map(buffers, pieces.split(text))
    )


def _rises(text: Any) -> bool:
    """Whether text is in strictly rising order, as subjects mostly are: plain or shortest first."""
    rising = pc.less(text[:-1], text[1:])
    if pc.all(rising, min_count=0).as_py():
        return True
    growth = np.diff(pc.binary_length(text).to_numpy())
    return bool(np.where(growth == 0, np.asarray(rising), growth > 0).all())


def _fingerprints(text: Any) -> Array:
    """A number for each cell of one piece, which is the same for cells that are the same."""
    bounds, content = buffers(text)
    starts, lengths = (bounds[:-1] - bounds[0]).astype(np.intp), np.diff(bounds)
    letters = np.append(content[bounds[0] : bounds[-1]], np.zeros(_LONGEST_ID, np.uint8))
    words: Array = np.ndarray(len(letters) - 7, "<u8", letters, strides=1)
    prints = lengths.astype(np.uint64)
    for place in range(0, min(lengths.max(initial=0), _LONGEST_ID), 8):
        word = words[starts + place] & _LOW_BYTES.take(lengths - place, mode="clip")
        # A word past a cell's end is zero and must add nothing: pieces differ in their longest.
        word *= _MIXER + np.uint64(2 * place)
        word ^= word >> np.uint64(29)
        prints += word * _MIXER
    return prints


def _any_twice(prints: Array) -> bool:
    """Whether a number stands twice among well-mixed ones; several times quicker than sorting.

    Each claims a slot by its top bits. Two that are equal claim the same one, so either one of
    them holds it, which the other sees, or both lose it and meet again in the next round.
    """
    while len(prints) > 1:
        bits = len(prints).bit_length() + 1
        slots = (prints >> np.uint64(64 - bits)).view(np.int64)
        holders, places = np.empty(2**bits, np.int32), np.arange(len(prints), dtype=np.int32)
        holders[slots] = places
        winners = holders.take(slots)
        lost = np.flatnonzero(winners != places)
        losers = prints.take(lost)
        if (losers == prints.take(winners.take(lost))).any():
            return True
        prints = losers * _MIXER
    return False


def may_repeat(text: Any) -> bool:
    """Whether any cell may be the same as another."""
    if text.null_count:
        return True
    if _rises(text[:100]) and _rises(text):
        return False
    return _any_twice(np.concatenate(pieces.by_rows(_fingerprints, text)))


def count_lines(content: bytes, start: int) -> int:
    """The number of lines from a place on; several times quicker than ``bytes.count``."""
    letters = np.frombuffer(content, np.uint8)[start:]
    ends = (np.count_nonzero(letters[run] == 10) for run in blocks(len(letters), _BLOCK))
    return sum(map(int, ends)) + (content[-1] != 10)
