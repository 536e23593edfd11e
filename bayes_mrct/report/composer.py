"""Putting a report's sections together, and keeping its tables and figures for their files."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from bayes_mrct.errors import MrctWarning
from bayes_mrct.partitions import describe_blocks
from bayes_mrct.report.contents import TITLES, Contents, sparing
from bayes_mrct.report.document import Block, Paragraph, Picture, Section

#: A figure with more regions than this is cut into several, so that each prints on one page.
PAGE_OF_REGIONS = 40


@dataclass
class Composer:
    """A report in the making. A part that fails is named in it, and in ``contents.left_out``."""

    contents: Contents
    with_png: bool
    sections: list[Section] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def pictures(self) -> list[Picture]:
        """Every figure so far."""
        blocks = (block for section in self.sections for block in section.blocks)
        return [block for block in blocks if isinstance(block, Picture)]

    def section(self, anchor: str, title: str) -> None:
        """Start a section."""
        self.sections.append(Section(anchor, title))

    def add(self, *blocks: Block) -> None:
        """Add to the last section."""
        self.sections[-1].blocks.extend(blocks)

    def keep(self, name: str, table: pd.DataFrame) -> None:
        """Keep a table for its CSV file, with any partitions in it as text."""
        lists = [column for column in table if column in ("blocks", "marker_blocks")]
        self.tables[name] = table.assign(**{x: table[x].map(describe_blocks) for x in lists})

    def analysis(self, name: str, compose: Callable[["Composer", Any], None]) -> None:
        """Keep an analysis's tables and compose its part, or say why it is not there."""
        with self.part(TITLES[name]):
            if (result := self.contents.analyses.get(name)) is not None:
                for key, table in result.tables.items():
                    self.keep(f"{name}_{key}".replace(f"{name}_{name}", name), table)
                compose(self, result)

    @contextmanager
    def part(self, title: str) -> Iterator[None]:
        """Compose something that the report can do without."""
        with sparing(self.contents.left_out, title):
            yield
        if title in self.contents.left_out:
            self.gap(title)

    def gap(self, title: str) -> None:
        """Say why something is not there."""
        self.add(Paragraph(f"{title}: left out. {self.contents.left_out[title]}", caution=True))

    def figure(self, name: str, draw: Callable[[], Any], caption: str, note: str = "") -> None:
        """Add the figure that ``draw`` returns."""
        with self.part(f"The figure {name}"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", MrctWarning)
                figure = draw()
            self.add(Picture.of(name, figure, caption, note, self.with_png))
            # What a plot warns of is a missing font, which is worth saying once.
            ours = [str(one.message) for one in caught if one.category is MrctWarning]
            self.warnings = self.warnings or ours

    def figures(
        self,
        name: str,
        draw: Callable[..., Any],
        regions: Sequence[str],
        caption: str,
        note: str = "",
        each: int = PAGE_OF_REGIONS,
    ) -> None:
        """Add ``draw(regions=...)`` for as many regions at a time as a page holds."""
        pages = -(-len(regions) // each)
        size = -(-len(regions) // pages)
        for page in range(pages):
            self.figure(
                f"{name}_{page + 1}" if page else name,
                partial(draw, regions=regions[page * size : (page + 1) * size]),
                caption + f" ({page + 1} of {pages})" * (pages > 1),
                note,
            )
