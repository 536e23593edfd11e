"""The cells of a column: missing values, labels, and integer codes for the distinct values.

A column is held either as a NumPy array of numbers or booleans, or as an Arrow array of trimmed
text in which missing values are null.
"""

import re
import string
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array

Cells = Any
"""A NumPy array of numbers or booleans, or an Arrow array of text."""

_SPACES = " \0\t\r\n\u00a0\u2009\u202f\u3000\u200b\ufeff"
# The last of these are the special missing values of SAS and Stata, such as ".A".
_MISSING = pa.array(
    ["NA", "", ".", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "NaT"]
    + [f".{letter}" for letter in string.ascii_letters + "_"],
    pa.large_string(),
)
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
DATE = re.compile(r"\d{4}-\d\d-\d\d")
TRUTH = dict.fromkeys(("1", "yes", "y", "true", "t"), True) | dict.fromkeys(
    ("0", "no", "n", "false", "f"), False
)
_UNKNOWN = re.compile(
    r"\W*((value |data )?missing( value| data)?|unk(nown)?|nk|n/?a|null|refused|don.?t know"
    r"|not (available|reported|known|done|assessed|recorded|evaluable|specified|stated)"
    r"|lost to follow.?up|不明|未知|缺失|欠測)?\W*",
    re.IGNORECASE,
)


def means_unknown(text: str) -> bool:
    """Whether a label, such as "Unknown" or "<Missing>", says that there is no value."""
    return bool(_UNKNOWN.fullmatch(text.replace("_", " ")))


def is_text(cells: Cells) -> bool:
    """Whether a column is held as text."""
    return not isinstance(cells, np.ndarray)


def label(value: object) -> str:
    """A value as a label, so that 1, 1.0 and "1.0" are all "1"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = " ".join(str(value).strip(_SPACES).split())
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else unicodedata.normalize("NFC", text)


def fold(text: str) -> str:
    """A key for comparing names that ignores case, spaces, character width and kind of dash."""
    if not text.isascii():
        text = re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))
        text = re.sub("[\u200b\ufeff]", "", text).replace("\u2019", "'")
    return "".join(text.casefold().split())


def trim(text: Cells) -> Cells:
    """Text without the spaces around it."""
    return pc.utf8_trim(text, _SPACES)


def _tidy(text: Cells, keep_na: bool) -> Cells:
    """Trim text, and replace the spellings of a missing value by null."""
    text = trim(text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text)
    absent = pc.is_in(text, _MISSING[1:] if keep_na else _MISSING)
    return pc.if_else(absent, None, text) if absent.true_count else text


def _too_long(whole: pd.Series) -> bool:
    """Whether any of some whole numbers has more digits than a float can hold."""
    return bool((whole.abs() > 2**53).any())


def _as_numbers(series: pd.Series) -> pd.Series:
    """Python's integers, floats and decimals as numbers. Other objects stay as they are."""
    kind = pd.api.types.infer_dtype(series)
    if kind in ("integer", "decimal") and _too_long(series.dropna()):
        return series.infer_objects() if kind == "integer" and not series.hasnans else series
    if kind == "decimal":
        return series.map(float, na_action="ignore").astype("Float64")
    numeric = kind in ("integer", "floating", "mixed-integer-float")
    return pd.to_numeric(series) if numeric else series.infer_objects()


def from_series(series: pd.Series, *, keep_na: bool) -> Cells:
    """A frame's column as cells. With ``keep_na``, the text "NA" is a label."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return series.to_numpy()
    if series.dtype == object or "decimal" in str(series.dtype):
        series = _as_numbers(series.astype(object))
    if series.dtype.kind in "iu" and not series.hasnans:
        return series.to_numpy(dtype=np.int64)
    # Long identifiers with gaps stay text, because floats would round different ones together.
    if series.dtype.kind == "f" or (series.dtype.kind in "iu" and not _too_long(series.dropna())):
        return series.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.array.codes
        levels = from_series(pd.Series(list(map(label, series.dtype.categories))), keep_na=keep_na)
        if not is_text(levels) or not len(levels):
            return pa.nulls(len(series), pa.large_string())
        return levels.take(pa.array(codes, mask=codes < 0))
    try:
        text = pa.array(series.array, from_pandas=True).cast(pa.large_string())
        if series.dtype.kind == "m":
            raise TypeError("a duration's count of ticks is not its value")
    except (pa.ArrowException, TypeError, OverflowError):
        text = pa.array(series.map(str).tolist(), pa.large_string(), mask=series.isna().to_numpy())
    return _tidy(text, keep_na)


def mask_of(flags: Cells) -> Array:
    """An Arrow array of booleans as a NumPy mask, in which null is false."""
    return (flags.fill_null(False) if flags.null_count else flags).to_numpy(zero_copy_only=False)


def holds(text: Cells, part: str) -> Array:
    """Which cells of text contain some characters."""
    return mask_of(pc.match_substring(text, part))


def missing(cells: Cells) -> Array:
    """Which cells hold no value."""
    if is_text(cells):
        return mask_of(cells.is_null())
    return np.isnan(cells) if cells.dtype.kind == "f" else np.zeros(len(cells), bool)


def distinct(cells: Cells) -> tuple[Array, list[Any]]:
    """Each cell's code (-1 if it is missing) and the values, in order of first appearance."""
    if is_text(cells):
        coded = cells.dictionary_encode()
        codes = coded.indices.fill_null(-1) if coded.null_count else coded.indices
        return codes.to_numpy().astype(np.intp), coded.dictionary.to_pylist()
    codes, values = pd.factorize(cells)
    return codes, list(values) if cells.dtype == np.float32 else values.tolist()


def codes_of(cells: Cells) -> Array:
    """The codes of `distinct` alone, which is quicker where there are many values."""
    if is_text(cells):
        return cells.dictionary_encode().indices.fill_null(-1).to_numpy().astype(np.intp)
    return pd.factorize(cells)[0]


def recode(codes: Array, new: Sequence[int] | Array) -> Array:
    """Replace each code by its entry in ``new``. The code -1 stays as it is."""
    return np.array([*new, -1], np.intp)[codes]


def tally(codes: Array, size: int) -> Array:
    """How often each code other than -1 occurs."""
    return np.bincount(codes + 1, minlength=size + 1)[1:]


def in_order(labels: Sequence[str], order: Sequence[str] | None = None) -> list[str]:
    """Labels in a stated order, or else sorted: by value if all are numbers."""
    if order is not None:
        rank = {name: place for place, name in enumerate(order)}
        return sorted(labels, key=lambda name: (rank.get(name, len(rank)), name))
    if all(_NUMBER.fullmatch(name) for name in labels):
        return sorted(labels, key=lambda name: (float(name), name))
    return sorted(labels)


def find(wanted: object, levels: Sequence[str]) -> int | None:
    """The place of the level that a user means by a value, or None."""
    text = label(wanted)
    if text in levels:
        return levels.index(text)
    keys = [fold(level) for level in levels]
    if fold(text) in keys:
        return keys.index(fold(text))
    if isinstance(wanted, bool | np.bool_):
        same = [TRUTH.get(key) == wanted for key in keys]
    elif isinstance(wanted, str):
        return None
    elif set(keys) <= {"true", "false"}:
        same = [TRUTH[key] == wanted for key in keys]
    else:
        numbers = (key.replace(",", ".") for key in keys)
        same = [bool(_NUMBER.fullmatch(key)) and float(key) == wanted for key in numbers]
    return same.index(True) if sum(same) == 1 else None


def as_list(values: Any) -> list[Any]:
    """One value, or a collection of them, as a list of plain Python values."""
    items = list(values) if pd.api.types.is_list_like(values) else [values]
    return [item.item() if isinstance(item, np.generic) else item for item in items]
