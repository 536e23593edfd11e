"""A column as codes for its distinct values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array, blocks
from bayes_mrct.data import pieces, screening
from bayes_mrct.data.cells import Cells, is_text, label


def _encode(text: Cells) -> Cells:
    """One piece of text in Arrow's coding. Flags of one letter go quicker as numbers."""
    bounds, content = screening.buffers(text)
    letters = content[bounds[0] : bounds[-1]]
    if len(letters) != len(text) or text.null_count or (np.diff(bounds) != 1).any():
        return text.dictionary_encode()
    coded = pa.array(letters).dictionary_encode()
    values = pa.array(map(chr, coded.dictionary.to_pylist()), text.type)
    return pa.DictionaryArray.from_arrays(coded.indices, values, safe=False)


def _indices(coded: Cells) -> Array:
    return (coded.indices.fill_null(-1) if coded.null_count else coded.indices).to_numpy()


class Coding:
    """A column's distinct ``values``, in order of first appearance, and where each stands.

    ``revise`` may change the distinct values of text, or make them null, before they are compared.
    """

    def __init__(self, cells: Cells, revise: Callable[[Cells], Cells] | None = None) -> None:
        # For each piece: its rows' codes, and the place among all values of each of its own.
        self._pieces: list[tuple[Array, Array]] = []
        if not is_text(cells):
            codes, values = pd.factorize(cells)
            self.values = list(values) if cells.dtype == np.float32 else values.tolist()
            self._pieces.append((codes, np.arange(len(values))))
            return
        parts = pieces.by_rows(_encode, cells)
        seen = pa.concat_arrays([part.dictionary for part in parts])
        merged = pa.concat_arrays(
            pieces.split(revise(seen) if revise else seen)
        ).dictionary_encode()
        self.values = merged.dictionary.to_pylist()
        ends = np.cumsum([len(part.dictionary) for part in parts])
        self._pieces += zip(map(_indices, parts), np.split(_indices(merged), ends), strict=False)

    def codes(self, new: Sequence[int] | None = None, *, narrow: bool = False) -> Array:
        """Each cell's place among the values, or that place's entry in ``new``; -1 if missing.

        ``narrow`` codes take little memory, but leave no room for arithmetic.
        """
        kind = np.min_scalar_type(-2 - len(self.values)) if narrow else np.intp
        entries = np.r_[np.arange(len(self.values)) if new is None else new, -1].astype(kind)
        result, start = np.empty(sum(len(codes) for codes, _ in self._pieces), kind), 0
        for codes, places in self._pieces:
            own = entries[np.append(places, -1)]
            own.take(codes, out=result[start : start + len(codes)], mode="wrap")
            start += len(codes)
        return result


def distinct(cells: Cells) -> tuple[Array, list[Any]]:
    """Each cell's code (-1 if it is missing) and the values, in order of first appearance."""
    coding = Coding(cells)
    return coding.codes(), coding.values


def recode(codes: Array, new: Sequence[int] | Array) -> Array:
    """Replace each code by its entry in ``new``; -1 stays."""
    if np.array_equal(new, np.arange(len(new))):
        return codes
    return np.array([*new, -1], codes.dtype)[codes]


def tally(codes: Array, size: int) -> Array:
    """How often each code occurs, leaving out -1."""
    counts = np.zeros(size + 1, np.intp)
    for rows in blocks(len(codes)):
        counts += np.bincount(codes[rows] + 1, minlength=size + 1)
    return counts[1:]


def id_keys(ids: Cells, *, as_numbers: bool) -> Cells:
    """Subject identifiers as comparable text. Beside numbers, leading zeros do not count."""
    if not is_text(ids):
        codes, values = distinct(ids)
        return pa.array(map(label, values), pa.large_string()).take(pa.array(codes, mask=codes < 0))
    zeros = "0*" if as_numbers else ""
    return pc.replace_substring_regex(ids, rf"^{zeros}(\d+)(\.0+)?$", r"\1")


def all_differ(cells: Cells) -> bool:
    """Whether no value stands twice; quicker than `distinct`."""
    if is_text(cells):
        return not screening.may_repeat(cells) or len(cells.unique()) == len(cells)
    return bool((cells[1:] > cells[:-1]).all()) or len(pd.unique(cells)) == len(cells)
