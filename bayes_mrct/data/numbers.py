"""Numbers as people write them: decimal commas, thousands separators, estimates with intervals."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import pieces, screening
from bayes_mrct.data.cells import Cells, blank_out, count, mask_of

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
    if count(pc.invert(pc.string_is_ascii(text))):
        text = pc.utf8_normalize(text, "NFKC")
        text = pc.replace_substring_regex(text, f"[{_MINUS}] ?", "-")
        text = pc.replace_substring(text, "·", ".")
    return text


def readable(text: Cells, mark: str) -> Array:
    """Which cells are numbers if ``mark`` is the decimal mark."""
    return mask_of(pieces.each(lambda part: pc.match_substring_regex(part, _GRAMMARS[mark]), text))


def evidence(text: Cells) -> tuple[int, int]:
    """How many cells are numbers only with a decimal point, and only with a decimal comma."""
    point, comma = readable(text, "."), readable(text, ",")
    return int((point & ~comma).sum()), int((comma & ~point).sum())


def ambiguous(text: Cells) -> Array:
    """Which cells, like 1,234 and 1.234, are different numbers under the two marks."""
    return mask_of(pc.match_substring_regex(text, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"))


def _with_points(text: Cells) -> Cells:
    """One piece of text with a point for each comma."""
    bounds, content = screening.buffers(text)
    letters = content[bounds[0] : bounds[-1]].copy()
    letters[letters == ord(",")] = ord(".")
    valid = text.is_valid().buffers()[1] if text.null_count else None
    held = [valid, pa.py_buffer(bounds - bounds[0]), pa.py_buffer(letters)]
    return pa.Array.from_buffers(text.type, len(text), held)


def cast(text: Cells, mark: str = ".") -> Cells | None:
    """Text as Arrow's floats if it is all numbers as programs write them, with this mark."""
    if mark == "," and screening.may_contain(text, b"."):
        return None

    def cast_piece(part: Cells) -> Cells:
        return (_with_points(part) if mark == "," else part).cast(pa.float64())

    try:
        # A failing cast is slow, so a column of words is found out on its first cells.
        pieces.by_rows(cast_piece, text[:20])
        return pieces.each(cast_piece, text)
    except pa.ArrowInvalid:
        return None


def parse(text: Cells, mark: str) -> Array:
    """The cells' values under a decimal mark; NaN where a cell is not a number."""
    surplus = f"[{',' if mark == '.' else '.'}{_GAPS}]|^[+]"

    def parse_piece(part: Cells) -> Cells:
        part = pc.replace_substring_regex(blank_out(part, ~readable(part, mark)), surplus, "")
        return _with_points(part).cast(pa.float64())

    return floats(pieces.each(parse_piece, text))


def floats(values: Cells) -> Array:
    """Arrow's floats as a new array, with NaN for null."""
    return np.concatenate([part.to_numpy(zero_copy_only=False) for part in values.chunks])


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
