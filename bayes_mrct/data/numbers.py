"""Numbers as people write them: decimal commas, thousands separators, estimates with intervals."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data.cells import Cells, mask_of

_MINUS = "\u2212\u2010\u2011\u2012\u2013\u2014\uff0d"
_GAPS = " '\u2019\u00a0\u2009\u202f"


def _grammar(mark: str) -> str:
    separator = f"[{',' if mark == '.' else '.'}{_GAPS}]"
    grouped = rf"[1-9]\d{{0,2}}({separator}\d{{3}})+|[1-9]\d?(,\d\d)+{separator}\d{{3}}"
    return rf"^[-+]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


_GRAMMARS = {mark: _grammar(mark) for mark in ".,"}
_FIGURE = rf"[-+{_MINUS}]?\s?(?:\d+(?:[.,·]\d+)*|[.,]\d+)(?:[eE][-+]?\d+)?"
_ESTIMATE = re.compile(
    rf"(?:[a-z]{{2,3}}[\s:=]*)?(?P<estimate>{_FIGURE})[*†‡]*\s*[(\[,;]\s*"
    r"(?:(?P<level>\d\d(?:\.\d+)?)\s?%\s*(?:CI|CrI)[\s:,=]*)?"
    rf"(?P<lower>{_FIGURE})(?P<between>\s*(?:to|[-,;:~〜{_MINUS}])\s*)(?P<upper>{_FIGURE})"
    r"\s*[)\]]?[*†‡]*",
    re.IGNORECASE,
)


def plain(text: Cells) -> Cells:
    """Text with ASCII digits, signs and points in place of typographic and full-width ones."""
    if pc.string_is_ascii(text).false_count:
        text = pc.utf8_normalize(text, "NFKC")
        text = pc.replace_substring_regex(text, f"[{_MINUS}] ?", "-")
        text = pc.replace_substring(text, "·", ".")
    return text


def readable(text: Cells, mark: str) -> Array:
    """Which cells are numbers if ``mark`` is the decimal mark."""
    return mask_of(pc.match_substring_regex(text, _GRAMMARS[mark]))


def count_marks(text: Cells) -> tuple[int, int]:
    """How many cells are numbers only with a decimal point, and only with a decimal comma."""
    point, comma = readable(text, "."), readable(text, ",")
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def ambiguous(text: Cells) -> Array:
    """Which cells, like 1,234 and 1.234, are different numbers under the two marks."""
    return mask_of(pc.match_substring_regex(text, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"))


def cast(text: Cells) -> Array | None:
    """The values of text that holds only plain numbers, as programs write them; otherwise None."""
    try:
        text[:5].cast(pa.float64())  # A cast that fails is slow, so try a few cells first.
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    except pa.ArrowInvalid:
        return None


def parse(text: Cells, mark: str) -> Array:
    """The cells' values under a decimal mark; NaN where a cell is not a number."""
    valid, values = readable(text, mark), np.full(len(text), np.nan)
    surplus = f"[{',' if mark == '.' else '.'}{_GAPS}]|^[+]"
    digits = pc.replace_substring_regex(text.filter(valid), surplus, "")
    values[valid] = cast(pc.replace_substring(digits, ",", "."))
    return values


def split_estimate(cell: str) -> tuple[str, str, str, str | None] | None:
    """The estimate, limits and stated level in a cell like "0.87 (0.78–0.97)", or None."""
    cell = unicodedata.normalize("NFKC", cell)
    found = _ESTIMATE.fullmatch(cell)
    # Without a bracket or a level, "1,234-5" would pass for an estimate and its interval.
    if found is None or not (found["level"] or re.search(r"[(\[].*[)\]]", cell)):
        return None
    # In "(-2.0 -0.4)" the dash may be a sign, and "(0,05)" may be one number.
    if re.fullmatch(rf"\s+[-{_MINUS}]", found["between"]) or (
        found["between"] == "," and "." not in found["lower"] + found["upper"]
    ):
        return None
    estimate, lower, upper = (
        found[part].replace(" ", "") for part in ("estimate", "lower", "upper")
    )
    return estimate, lower, upper, found["level"]


def stated_level(name: str) -> str | None:
    """The percentage in a column's name like "HR (90% CI)", or None."""
    found = re.search(r"(\d\d(?:[.,]\d+)?)\s?%\s*(C[IL]|CrI|conf|cred)", name, re.IGNORECASE)
    return found[1].replace(",", ".") if found else None


def is_number(text: Cells) -> Array:
    """Which cells are numbers under either decimal mark."""
    text = plain(text)
    return np.logical_or(readable(text, "."), readable(text, ","))
