"""What a report is made of, and its one HTML file."""

import base64
import io
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayes_mrct._version import __version__
from bayes_mrct.tables import decimals, interval_text, printable, probability_text

#: A figure's inch on the page, in CSS pixels, where there is room for it.
_PIXELS = 104


@dataclass(frozen=True)
class Heading:
    """The title of a part of a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text. A ``caution`` stands out."""

    text: str
    caution: bool = False


@dataclass(frozen=True)
class Items:
    """A list of sentences."""

    texts: list[str]
    caution: bool = False


@dataclass(frozen=True)
class Facts:
    """Terms, each with its value."""

    entries: Mapping[str, object]


@dataclass(frozen=True)
class Table:
    """Columns of text, of which the first ``left`` are flush left and the rest flush right."""

    caption: str
    columns: Mapping[str, Iterable[object]]
    note: str = ""
    left: int = 1

    @property
    def rows(self) -> list[tuple[object, ...]]:
        """The cells, row by row."""
        return list(zip(*self.columns.values(), strict=True))


@dataclass(frozen=True)
class Picture:
    """A figure as it was saved. ``name`` is that of its files; ``png`` may be empty."""

    name: str
    caption: str
    note: str
    svg: bytes
    png: bytes
    inches: tuple[float, float]

    @classmethod
    def of(cls, name: str, figure: Any, caption: str, note: str, with_png: bool) -> "Picture":
        """Save a figure; the same figure always gives the same bytes."""
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
        if with_png:
            figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
        size = (figure.get_figwidth(), figure.get_figheight())
        return cls(name, caption, note, svg.getvalue(), png.getvalue(), size)

    @property
    def address(self) -> str:
        """The figure as an address that needs no file."""
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"

    @property
    def pixels(self) -> tuple[int, ...]:
        """Its width and height on a screen."""
        return tuple(round(_PIXELS * length) for length in self.inches)


Block = Heading | Paragraph | Items | Facts | Table | Picture


@dataclass(frozen=True)
class Section:
    """A numbered part of the report; ``anchor`` is its name in links."""

    anchor: str
    title: str
    blocks: list[Block] = field(default_factory=list)


def html(title: str, subtitles: list[str], sections: list[Section]) -> str:
    """The page. Every text in it is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if str(value).isprintable() else printable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    page = environment.get_template("page.html")
    return page.render(title=title, subtitles=subtitles, sections=sections, version=__version__)


def intervals(table: pd.DataFrame, places: int | None, centre: str = "estimate") -> list[str]:
    """A table's estimates with their limits; without ``places``, each to its own precision."""
    return [
        interval_text(middle, low, high, decimals(high - low) if places is None else places)
        for middle, low, high in table[[centre, "lower", "upper"]].to_numpy(float)
    ]


def probabilities(values: Iterable[Any]) -> list[str]:
    """Probabilities, with a dash for any that does not exist."""
    return ["–" if pd.isna(p) else probability_text(p) for p in values]


def partitions_table(caption: str, table: pd.DataFrame) -> Table:
    """The five leading partitions of a table whose blocks are text."""
    columns = {
        "Regions that share an effect": list(table["blocks"].head()),
        "Prior": probabilities(table["prior"].head()),
        "Posterior": probabilities(table["probability"].head()),
    }
    return Table(caption, columns)


def numbers(values: Iterable[Any], places: int | None = None) -> list[str]:
    """A column of any kind as text, with its numbers to the same decimal places."""
    cells = list(values)
    sizes = [abs(x) for x in cells if isinstance(x, float) and math.isfinite(x) and x % 1]
    if places is None:
        places = decimals(float(pd.Series(sizes).median()) / 10) if sizes else 0
    return [_cell(cell, places) for cell in cells]


def _cell(value: Any, places: int) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(numbers(value))
    if pd.isna(value):
        return "–"
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_float(value):
        return f"{value:z,.{places}f}" if abs(value) < 1e9 else f"{value:.2g}"
    return f"{value:,}" if pd.api.types.is_integer(value) else str(value)
