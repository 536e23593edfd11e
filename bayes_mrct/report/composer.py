"""Putting a report's sections together, and keeping its tables and figures for their files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pandas as pd

from bayes_mrct import plots
from bayes_mrct.analyses.contents import TITLES, WIDTH, Contents
from bayes_mrct.display import Block, Figure, Paragraph, Table
from bayes_mrct.errors import MrctWarning
from bayes_mrct.fitting import Fit
from bayes_mrct.partitions import describe_blocks
from bayes_mrct.report.document import Document, Picture, Section


@dataclass(frozen=True)
class Composed:
    """A finished report, with the tables for its CSV files and every warning."""

    contents: Contents
    document: Document
    tables: dict[str, pd.DataFrame]
    warnings: list[str]


@dataclass
class Composer:
    """A report in the making. A part that fails is named in it, and in ``contents.gaps``."""

    contents: Contents
    with_png: bool
    sections: list[Section] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def section(self, anchor: str, title: str) -> None:
        """Start a section."""
        self.sections.append(Section(anchor, title))

    def add(self, *blocks: Block, of: object = None) -> None:
        """Add to the last section. Figures are plots ``of`` a result; by default, of the fit."""
        result = self.contents.fit if of is None else of
        for block in blocks:
            if isinstance(block, Figure):
                for page in self._pages(block, result):
                    self._draw(page, result)
            elif not (isinstance(block, Table) and block.plotted):
                self.sections[-1].blocks.append(block)

    def keep(self, name: str, table: pd.DataFrame) -> None:
        """Keep a table for its CSV file, with any partitions in it as text."""
        lists = [x for x, cells in table.items() if len(cells) and isinstance(cells.iloc[0], list)]
        self.tables[name] = table.assign(**{str(x): table[x].map(describe_blocks) for x in lists})

    def analysis(self, name: str) -> None:
        """Keep an analysis's tables and add its blocks, or say why it is not there."""
        with self.part(TITLES[name]):
            if (result := self.contents.analyses.get(name)) is None:
                return
            for key, table in result.tables.items():
                self.keep(f"{name}_{key}".replace(f"{name}_{name}", name), table)
            for block in result._blocks():
                # A report can have two sensitivity analyses, whose files need different names.
                if name == WIDTH and isinstance(block, Figure):
                    self.add(
                        replace(block, name=block.name.replace("sensitivity", name)), of=result
                    )
                else:
                    self.add(block, of=result)

    def gap(self, title: str) -> None:
        """Say why something is not there."""
        text = f"{title}: left out. {self.contents.gaps[title]}"
        self.add(Paragraph(text, caution=title in self.contents.left_out))

    @contextmanager
    def part(self, title: str) -> Iterator[None]:
        """Compose something that the report can do without."""
        with self.contents.optional(title):
            yield
        if title in self.contents.gaps:
            self.gap(title)

    def _pages(self, figure: Figure, result: object) -> Iterator[Figure]:
        """The figure, for as many regions at a time as a page holds."""
        regions = (result if isinstance(result, Fit) else self.contents.fit).regions
        name = figure.name or figure.kind
        pages = -(-len(regions) // (figure.per_page or 10**9))
        size = -(-len(regions) // pages)
        for page in range(pages):
            chosen = {"regions": regions[page * size : (page + 1) * size]} if pages > 1 else {}
            yield replace(
                figure,
                name=f"{name}_{page + 1}" if page else name,
                title=f"{figure.title} ({page + 1} of {pages})" if pages > 1 else figure.title,
                options={**figure.options, **chosen},
            )

    def _draw(self, figure: Figure, result: object) -> None:
        with self.part(f"The figure {figure.name}"):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", MrctWarning)
                drawn = getattr(plots, figure.kind)(result, **figure.options)
            self.add(Picture.of(figure.name, drawn, figure.title, figure.note, self.with_png))
            # What a plot warns of is a missing font, which is worth saying once.
            ours = [str(one.message) for one in caught if one.category is MrctWarning]
            self.warnings = self.warnings or ours
