"""What a result shows, described once for every medium, and how a terminal or notebook shows it.

A result lists blocks. They hold finished text and no markup, so a renderer only lays them out.
"""

import html
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Self

from bayes_mrct.tables import MISSING, WIDTH, paragraph, printable, text_table, text_width

#: A figure with more regions than this is cut into several, so that each prints on one page.
PAGE_OF_REGIONS = 40
_MOST_PRINTED_ROWS = 110


@dataclass(frozen=True, kw_only=True)
class Block:
    """One piece of what a result shows. A ``detail`` is for reports, and is not printed."""

    detail: bool = False


@dataclass(frozen=True)
class Heading(Block):
    """The title of the blocks that follow."""

    text: str


@dataclass(frozen=True)
class Paragraph(Block):
    """Running text. A ``caution`` stands out."""

    text: str
    caution: bool = False


@dataclass(frozen=True)
class Items(Block):
    """A list of sentences."""

    texts: list[str]
    caution: bool = False


@dataclass(frozen=True)
class Facts(Block):
    """Terms, each with its value."""

    entries: Mapping[str, object]
    title: str = ""
    note: str = ""


@dataclass(frozen=True)
class Table(Block):
    """Columns of text, by their headings.

    Attributes
    ----------
    left
        How many columns name the row. They are flush left, and the rest flush right.
    plotted
        Whether a figure beside it has the same numbers, so that a medium with figures omits it.
    """

    title: str
    columns: Mapping[str, Iterable[object]]
    note: str = ""
    left: int = 1
    plotted: bool = False

    def __post_init__(self) -> None:
        cells = {heading: list(map(str, column)) for heading, column in self.columns.items()}
        object.__setattr__(self, "columns", cells)

    @property
    def rows(self) -> list[tuple[object, ...]]:
        """The cells, row by row."""
        return list(zip(*self.columns.values(), strict=True))

    def head(self, count: int, **changes: Any) -> Self:
        """The first rows, with any other attribute changed."""
        columns = {heading: list(cells)[:count] for heading, cells in self.columns.items()}
        return replace(self, columns=columns, **changes)

    def divided(self, most: int) -> list[Self]:
        """Tables with at most so many columns of values. The last one has the note."""
        columns = list(self.columns.items())
        labels, values = columns[: self.left], columns[self.left :]
        groups = [values[start : start + most] for start in range(0, len(values), most)]
        return [
            replace(self, columns=dict(labels + group), note=self.note * (group is groups[-1]))
            for group in groups
        ]


@dataclass(frozen=True)
class Figure(Block):
    """A plot of the result, which a medium with figures draws.

    Attributes
    ----------
    kind, options
        The name of a function in ``plots``, and its arguments after the result.
    name
        The name of its files; by default, ``kind``.
    per_page
        For a plot that takes ``regions``: the most that one figure holds.
    table, label
        For a plot of an endpoint's own table: that table's name, and what its values measure.
    """

    kind: str
    title: str
    note: str = ""
    name: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    per_page: int | None = None
    table: str = ""
    label: str = ""


class Displayed(ABC):
    """A result that prints its blocks, and then its ``warnings``."""

    @abstractmethod
    def _blocks(self) -> Iterable[Block]:
        """What the result shows, in order, without its warnings."""

    def _closing_blocks(self) -> list[Block]:
        """What is printed after the blocks, but is not part of the result's section in a report."""
        return []

    def __repr__(self) -> str:
        warnings = [paragraph(text, "Warning: ") for text in getattr(self, "warnings", ())]
        return "\n\n".join([as_text([*self._blocks(), *self._closing_blocks()]), *warnings])

    def _repr_html_(self) -> str:
        warnings = [Paragraph(f"Warning: {text}", True) for text in getattr(self, "warnings", ())]
        return as_html([*self._blocks(), *self._closing_blocks(), *warnings])


def as_html(blocks: Iterable[Block]) -> str:
    """What a terminal shows, as tables that take a notebook's own style. Every text is escaped."""
    shown = "\n".join(filter(None, (_html(block) for block in blocks if not block.detail)))
    # The first class keeps Jupyter from reading the text between dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{shown}\n</div>'


def _html(block: Block) -> str:
    match block:
        case Heading(text):
            return _element("h4", text)
        case Paragraph(text, caution):
            return _element(
                "p", text, "border-left: 3px solid #c8690f; padding-left: 1em" * caution
            )
        case Items(texts):
            return f"<ul>{''.join(_element('li', text) for text in texts)}</ul>"
        case Facts(entries, title, note):
            body = "".join(_row("td", entry, 2) for entry in entries.items())
        case Table(title, columns, note, left):
            rows = "".join(_row("td", row, left) for row in block.rows[:_MOST_PRINTED_ROWS])
            body = f"<thead>{_row('th', columns, left)}</thead><tbody>{rows}</tbody>"
            if (more := len(block.rows) - _MOST_PRINTED_ROWS) > 0:
                note = f"There are {more:,} more rows, in the result's tables. {note}"
        case _:
            return ""
    caption = _element("p", title, "font-weight: bold") if title else ""
    below = _element("p", note, "font-size: smaller") if note else ""
    return f'{caption}<table style="margin-left: 0">{body}</table>{below}'


def _row(tag: str, cells: Iterable[object], left: int) -> str:
    sides = ((cell, "left" if place < left else "right") for place, cell in enumerate(cells))
    return f"<tr>{''.join(_element(tag, cell, f'text-align: {side}') for cell, side in sides)}</tr>"


def _element(tag: str, text: object, style: str = "") -> str:
    attribute = f' style="{style}"' if style else ""
    return f"<{tag}{attribute}>{html.escape(printable(text))}</{tag}>"


def as_text(blocks: Iterable[Block]) -> str:
    """The blocks as a terminal shows them, without the details and the figures."""
    return "\n\n".join(filter(None, (_text(block) for block in blocks if not block.detail)))


def _text(block: Block) -> str:
    match block:
        case Heading(text):
            return f"{paragraph(text)}\n{'-' * min(text_width(text), WIDTH)}"
        case Paragraph(text):
            return paragraph(text)
        case Items(texts):
            return "\n".join(paragraph(text, "- ") for text in texts)
        case Facts(entries, title, note):
            indent, width = "  " * bool(title), max(map(len, entries), default=0) + 2
            lines = [
                paragraph(str(value), f"{indent}{printable(term):{width}}")
                for term, value in entries.items()
            ]
        case Table(title, _, note):
            lines = [_table_text(block.head(_MOST_PRINTED_ROWS))]
            if (more := len(block.rows) - _MOST_PRINTED_ROWS) > 0:
                lines.append(f"  ... and {more:,} more rows, in the result's tables")
        case _:
            return ""
    return "\n".join(filter(None, [paragraph(title), *lines, paragraph(note, "  ")]))


def _table_text(table: Table) -> str:
    """A table within the terminal's width: headings wrap if need be, and then columns divide."""
    columns = {
        printable(heading): ["-" if cell == MISSING else str(cell) for cell in cells]
        for heading, cells in table.columns.items()
    }
    whole = text_table(columns, table.left)
    if _fits(whole):
        return whole
    values = len(columns) - table.left
    for count, width in product(range(1, min(values, 3) + 1), (20, 12)):
        wrapped = {_wrapped(heading, cells, width): cells for heading, cells in columns.items()}
        parts = replace(table, columns=wrapped).divided(-(-values // count))
        if _fits(text := "\n\n".join(text_table(part.columns, part.left) for part in parts)):
            return text
    return whole


def _fits(text: str) -> bool:
    return max(map(text_width, text.splitlines())) <= WIDTH


def _wrapped(heading: str, cells: list[str], least: int) -> str:
    """A heading in lines about as wide as its cells. Words in brackets stay together."""
    width, lines = max([least, *map(text_width, cells)]), [""]
    for word in re.findall(r"\([^)]*\)|\S+", heading):
        if lines[-1] and text_width(f"{lines[-1]} {word}") > width:
            lines.append("")
        lines[-1] = f"{lines[-1]} {word}".strip()
    return "\n".join(lines)
