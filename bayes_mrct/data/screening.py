"""Quick looks at the bytes of Arrow text, which spare long columns a full pass.

Each may raise a false alarm, which the caller settles by the exact method; none misses a case.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array

_BLOCK = 2**18


def _buffers(text: Any) -> tuple[Array, Array]:
    """The offsets and the bytes of an array of large strings."""
    _, offsets, content = text.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset)
    return bounds, np.frombuffer(content or b"", np.uint8)


def _any_invisible(letters: Array) -> bool:
    return bool(letters.min(initial=33) < 33 or letters.max(initial=0) > 126)


def may_be_padded(text: Any) -> bool:
    """Whether any cell begins or ends with a byte that is not visible ASCII."""
    bounds, content = _buffers(text)
    letters = content[bounds[0] : bounds[-1]]
    if not _any_invisible(letters):
        return False
    return any(
        _any_invisible(content.take(at, mode="clip")) for at in (bounds[:-1], bounds[1:] - 1)
    )


def may_hold(text: Any, initials: bytes, longest: int) -> bool:
    """Whether any cell is empty, or is short and begins with one of some letters."""
    bounds, content = _buffers(text)
    lengths = np.diff(bounds)
    if (shortest := lengths.min(initial=longest + 1)) > longest or shortest == 0:
        return bool(shortest == 0)
    letters = content[bounds[0] : bounds[-1]]
    if not any((letters == letter).any() for letter in initials):
        return False
    first = content.take(bounds[:-1][lengths <= longest])
    return any((first == letter).any() for letter in initials)


def may_contain(text: Any, letter: bytes) -> bool:
    """Whether an ASCII letter stands anywhere in any cell."""
    bounds, content = _buffers(text)
    return bool((content[bounds[0] : bounds[-1]] == ord(letter)).any())


def may_repeat(text: Any) -> bool:
    """False for text in strictly rising order, as subjects mostly are: plain, or shortest first."""
    earlier, later = text[:-1], text[1:]
    rising = pc.less(earlier, later)
    if rising.true_count == len(rising):
        return False
    growth = np.diff(_buffers(text)[0], 2)
    same_length = pc.and_(rising, pa.array(growth == 0)).true_count
    return bool(text.null_count or same_length + (growth > 0).sum() < len(rising))


def count_lines(content: bytes, start: int) -> int:
    """The number of lines from a place on; several times quicker than ``bytes.count``."""
    letters = np.frombuffer(content, np.uint8)[start:]
    blocks = (letters[place : place + _BLOCK] for place in range(0, len(letters), _BLOCK))
    return sum(int(np.count_nonzero(block == 10)) for block in blocks) + (content[-1] != 10)
