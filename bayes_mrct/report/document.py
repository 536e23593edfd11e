"""A report's sections and saved figures, and their rendering as one HTML file."""

import base64
import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from bayes_mrct._version import __version__
from bayes_mrct.display import Block
from bayes_mrct.tables import printable

#: A figure's inch on the page, in CSS pixels, where there is room for it.
_PIXELS = 104


@dataclass(frozen=True)
class Picture(Block):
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
        svg = io.BytesIO()
        png = io.BytesIO()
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


@dataclass(frozen=True)
class Links(Block):
    """Texts, each with ``#`` and a section's anchor, or another report's path less its suffix."""

    entries: list[tuple[str, str]]


@dataclass(frozen=True)
class Section:
    """A numbered part of the report; ``anchor`` is its name in links.

    One that is not ``listed`` is left out of the contents.
    """

    anchor: str
    title: str
    blocks: list[Block] = field(default_factory=list)
    listed: bool = True


@dataclass(frozen=True)
class Document:
    """A whole report, from which both the HTML page and the Word file are made."""

    title: str
    subtitles: list[str]
    sections: list[Section]

    @property
    def pictures(self) -> list[Picture]:
        """Every figure."""
        blocks = (block for section in self.sections for block in section.blocks)
        return [block for block in blocks if isinstance(block, Picture)]


def html(document: Document) -> str:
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
    return page.render(**vars(document), version=__version__)
