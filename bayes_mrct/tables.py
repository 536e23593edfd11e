"""Numbers and tables as plain text, and values as JSON can hold them."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

#: The letters in a printed line, and the cell of a value that does not exist.
WIDTH, MISSING = 100, "–"


def printable(text: object) -> str:
    """Text in which control characters are spelled out, so that a label cannot steer a terminal."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf") else c for c in str(text)
    )


def paragraph(text: str, lead: str = "") -> str:
    """Wrapped text that hangs from its lead."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )


def text_table(columns: Mapping[str, Iterable[object]], left: int = 1) -> str:
    """An indented table whose first ``left`` columns are flush left, and the rest flush right."""
    padded, lines = [], max(title.count("\n") for title in columns)
    for place, (title, values) in enumerate(columns.items()):
        heading = [""] * (lines - title.count("\n")) + title.split("\n")
        cells = [printable(cell) for cell in (*heading, *values)]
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
    """An estimate with its limits, such as ``0.87 (0.78 to 0.97)``, or alone if it has none."""
    if math.isnan(estimate):
        return "not estimable"
    if math.isnan(lower):
        return f"{estimate:z.{places}f}"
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


def p_text(p: float) -> str:
    """Such as "p = 0.005" or "p < 0.001"."""
    text = probability_text(p)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def intervals(table: "pd.DataFrame", places: int | None, centre: str = "estimate") -> list[str]:
    """A table's estimates with their limits; without ``places``, each to its own precision."""
    return [
        interval_text(middle, low, high, decimals(high - low) if places is None else places)
        for middle, low, high in table[[centre, "lower", "upper"]].to_numpy(float)
    ]


def narrowest_places(table: "pd.DataFrame") -> int:
    """The decimal places that suit the narrowest of a table's intervals."""
    return decimals(float((table["upper"] - table["lower"]).min()))


def probabilities(values: Iterable[float]) -> list[str]:
    """Probabilities, with a dash for any that does not exist."""
    return [MISSING if math.isnan(p) else probability_text(p) for p in values]


def percentages(values: Iterable[float], places: int = 0) -> list[str]:
    """Shares as percentages, with a dash for any that does not exist."""
    return [MISSING if math.isnan(x) else f"{x:z.{places}%}" for x in values]


def numbers(values: Iterable[Any], places: int | None = None) -> list[str]:
    """A column of any kind as text, with its numbers to the same decimal places."""
    cells = list(values)
    sizes = [abs(x) for x in cells if isinstance(x, float) and math.isfinite(x) and x % 1]
    if places is None:
        places = decimals(float(np.median(sizes)) / 10) if sizes else 0
    return [_cell(cell, places) for cell in cells]


def _cell(value: Any, places: int) -> str:
    import pandas as pd

    if isinstance(value, list | tuple):
        return ", ".join(numbers(value))
    if pd.isna(value):
        return MISSING
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_float(value):
        return f"{value:z,.{places}f}" if abs(value) < 1e9 else f"{value:.2g}"
    return f"{value:,}" if pd.api.types.is_integer(value) else str(value)


def arm_names(arms: tuple[str, str]) -> list[str]:
    """The control and the treated arm, each by its role and its label."""
    return [f"Control ({arms[0]})", f"Treatment ({arms[1]})"]


def range_names(edges: Any) -> list[str]:
    """Labels for the ranges into which some cuts divide a number."""
    texts = [f"{edge:.6g}" for edge in edges]
    if len(set(texts)) < len(texts):
        texts = [repr(float(edge)) for edge in edges]
    inner = [f"({start}, {end}]" for start, end in pairwise(texts)]
    return [f"<= {texts[0]}", *inner, f"> {texts[-1]}"]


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
