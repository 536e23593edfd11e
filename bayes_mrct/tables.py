"""Numbers and tables as plain text, and values as JSON can hold them."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_WIDTH = 100


def printable(text: object) -> str:
    """Text in which control characters are spelled out, so that a label cannot steer a terminal."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf") else c for c in str(text)
    )


def paragraph(text: str, lead: str = "") -> str:
    """Wrapped text that hangs from its lead."""
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def text_table(columns: Mapping[str, Iterable[object]], left: int = 1) -> str:
    """An indented table whose first ``left`` columns are flush left, and the rest flush right."""
    padded = []
    for place, (title, values) in enumerate(columns.items()):
        cells = [printable(cell) for cell in (title, *values)]
        widths = [text_width(cell) for cell in cells]
        gaps = [" " * (max(widths) - width) for width in widths]
        padded.append([c + g if place < left else g + c for c, g in zip(cells, gaps, strict=True)])
    return "\n".join("  " + "  ".join(row).rstrip() for row in zip(*padded, strict=True))


def decimals(width: float) -> int:
    """Decimal places that show a spread of this size to two figures, and at least two."""
    if not 0 < width < math.inf:
        return 2
    return min(max(1 - math.floor(math.log10(width)), 2 if width < 10 else 0), 12)


def interval_text(estimate: float, lower: float, upper: float, places: int) -> str:
    """An estimate with its limits, such as ``0.87 (0.78 to 0.97)``."""
    if math.isnan(estimate):
        return "not estimable"
    if min(abs(estimate), abs(lower), abs(upper)) < 10:
        # However wide the interval, a limit's side of 0 or 1 must show.
        places = max(places, 2)
    texts = [f"{x:.{places}f}" if abs(x) < 1e9 else f"{x:.2g}" for x in (estimate, lower, upper)]
    return f"{texts[0]} ({texts[1]} to {texts[2]})"


def probability_text(probability: float) -> str:
    """A probability to three places, which never rounds to certainty."""
    if 0.0005 <= probability < 0.9995:
        return f"{probability:.3f}"
    return "<0.001" if probability < 0.5 else ">0.999"


def jsonable(value: Any) -> Any:
    """Plain Python values, in which whatever is not a finite number is None."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def text_width(text: str) -> int:
    """The width of one line in Latin letters, of which an East Asian character takes two."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
