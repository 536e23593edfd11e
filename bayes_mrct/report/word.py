"""A report's sections as a Word file, with styles, captions and tables that can be edited."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from typing import Any
from xml.sax.saxutils import escape

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Inches, Mm, Pt, RGBColor

from bayes_mrct._version import __version__
from bayes_mrct.display import Block, Facts, Heading, Items, Paragraph, Table
from bayes_mrct.report.document import Document, Links, Picture
from bayes_mrct.tables import printable, text_width

_NAMES = nsdecls("w", "r")
_BLUE = "08306B"
_GREY = "555555"
_BLACK = "1A1A1A"
#: The text on an A4 sheet, in inches. It also fits on Letter.
_WIDTH, _TALLEST = 6.69, 8.0
#: A table's letter and the padding of a cell, in inches.
_LETTER, _PADDING = 0.066, 0.14
#: A table with fewer rows stays on one page, and a longer cell may wrap.
_SHORT_TABLE, _LONG_CELL = 16, 18
#: Each style's size, space before and space after, in points; its colour; whether it is bold.
_STYLES = {
    "Normal": (10, 0, 6, _BLACK, False),
    "Title": (18, 0, 6, _BLUE, True),
    "Subtitle": (9, 0, 3, _GREY, False),
    "Heading 1": (14, 14, 5, _BLUE, True),
    "Heading 2": (11, 12, 4, _BLACK, True),
    "Caption": (9, 9, 4, _BLACK, True),
    "List Bullet": (10, 0, 4, _BLACK, False),
    "Footer": (8, 0, 0, _GREY, False),
    "Caution": (10, 3, 6, _BLACK, False),
    "Note": (8, 3, 9, _GREY, False),
    "Table Text": (8.5, 1, 1, _BLACK, False),
    "Table Heading": (8.5, 2, 2, _BLACK, True),
}
_KEEP = "<w:keepNext/>"
_RULE = '<w:{} w:val="single" w:sz="4" w:space="0" w:color="{}"/>'
_TABLE_STYLE = (
    f'<w:style {_NAMES} w:type="table" w:customStyle="1" w:styleId="ReportTable">'
    '<w:name w:val="Report Table"/><w:basedOn w:val="TableNormal"/><w:tblPr><w:tblBorders>'
    f"{_RULE.format('top', '444444')}{_RULE.format('bottom', '444444')}"
    f"{_RULE.format('insideH', 'D9DCE1')}</w:tblBorders><w:tblCellMar>"
    '<w:left w:w="70" w:type="dxa"/><w:right w:w="70" w:type="dxa"/></w:tblCellMar></w:tblPr>'
    "</w:style>"
)


def word(report: Document) -> bytes:
    """The file's content. Every text in it is plain text, and the pictures need their PNG."""
    writer = _Writer(report.title)
    sections = report.sections
    writer.paragraph(_run(report.title), "Title")
    for line in report.subtitles:
        writer.paragraph(_run(line), "Subtitle")
    titles = [f"{number}. {section.title}" for number, section in enumerate(sections, 1)]
    marks = [_bookmark(section.anchor) for section in sections]
    listed = zip(sections, marks, titles, strict=True)
    contents = (_link(f'w:anchor="{mark}"', text) for one, mark, text in listed if one.listed)
    writer.paragraph(_run("   ").join(contents), "Note")
    for number, (section, mark, text) in enumerate(zip(sections, marks, titles, strict=True)):
        start = f'<w:bookmarkStart w:id="{number}" w:name="{mark}"/>'
        writer.paragraph(f'{start}{_run(text)}<w:bookmarkEnd w:id="{number}"/>', "Heading1")
        for block in section.blocks:
            writer.add(block)
    return writer.content()


class _Writer:
    """Text and tables are added as XML, which takes a small part of the time of adding cells."""

    def __init__(self, title: str) -> None:
        self.document: Any = docx.Document()
        self.counts: Counter[str] = Counter()
        _set_styles(self.document.styles)
        page = self.document.sections[0]
        page.page_width = Mm(210)
        page.page_height = Mm(297)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(20)
        footer = page.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        numbers = f"{_run('Page ')}{_field('PAGE', 1)}{_run(' of ')}{_field('NUMPAGES', 1)}"
        footer._p.extend(parse_xml(f"<w:p {_NAMES}>{numbers}</w:p>"))
        properties = self.document.core_properties
        properties.title = _plain(title)[:255]
        properties.author = ""
        properties.comments = f"Written by bayes-mrct {__version__}"
        for date in properties._element.xpath("dcterms:*"):  # They are the template's.
            properties._element.remove(date)
        for mode in self.document.settings.element.xpath(".//w:compatSetting"):
            if mode.get(qn("w:name")) == "compatibilityMode":
                mode.set(qn("w:val"), "15")
        self._end = self.document.element.body.sectPr

    def paragraph(self, runs: str, style: str = "Normal", look: str = "") -> None:
        self._append(_paragraph(runs, style, look))

    def add(self, block: Block) -> None:
        match block:
            case Heading(text):
                self.paragraph(_run(text), "Heading2")
            case Paragraph(text, caution):
                self.paragraph(_run(text), "Caution" if caution else "Normal")
            case Items(texts, caution):
                for text in texts:
                    self.paragraph(_run(text), "Caution" if caution else "ListBullet")
            case Links(entries):
                for text, target in entries:
                    self.paragraph(_link(self._address(target), text), "ListBullet")
            case Facts(entries, title, note) if entries:
                if title:
                    self.paragraph(_run(title), "Caption")
                keeps = [_KEEP] * (len(entries) - 1) + [_KEEP if note else ""]
                rows = [
                    _row([_cell(term, "TableHeading", keep), _cell(value, "TableText", keep)])
                    for (term, value), keep in zip(entries.items(), keeps, strict=True)
                ]
                self._table(rows, [0.25 * _WIDTH, 0.75 * _WIDTH], note)
            case Table():
                self._caption("Table", block.title)
                self._table(_rows(block), _widths(block), block.note)
            case Picture():
                self._caption("Figure", block.caption)
                self._picture(block)

    def content(self) -> bytes:
        """The same report always gives the same bytes, so the archive's entries have no date."""
        dated = io.BytesIO()
        undated = io.BytesIO()
        self.document.save(dated)
        with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as target:
            for name in source.namelist():
                target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED, 1)
        return undated.getvalue()

    def _append(self, xml: str) -> None:
        self._end.addprevious(parse_xml(xml.replace(">", f" {_NAMES}>", 1)))

    def _address(self, target: str) -> str:
        if target.startswith("#"):
            return f'w:anchor="{_bookmark(target[1:])}"'
        kind = RELATIONSHIP_TYPE.HYPERLINK
        return f'r:id="{self.document.part.relate_to(f"{target}.docx", kind, is_external=True)}"'

    def _caption(self, kind: str, text: str) -> None:
        self.counts[kind] += 1
        number = _field(f"SEQ {kind} \\* ARABIC", self.counts[kind])
        self.paragraph(f"{_run(f'{kind} ')}{number}{_run(f'. {text}')}", "Caption")

    def _table(self, rows: list[str], widths: Sequence[float], note: str) -> None:
        grid = "".join(f'<w:gridCol w:w="{round(1440 * width)}"/>' for width in widths)
        self._append(
            '<w:tbl><w:tblPr><w:tblStyle w:val="ReportTable"/><w:tblW w:w="5000" w:type="pct"/>'
            f'<w:tblLayout w:type="fixed"/></w:tblPr><w:tblGrid>{grid}</w:tblGrid>'
            f"{''.join(rows)}</w:tbl>"
        )
        # Word joins two tables that have no paragraph between them.
        self.paragraph(_run(note), "Note", "" if note else '<w:spacing w:before="0" w:after="0"/>')

    def _picture(self, picture: Picture) -> None:
        width, height = picture.inches
        shrink = min(1, _WIDTH / width, _TALLEST / height)
        paragraph = self.document.add_paragraph()
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
        paragraph.paragraph_format.keep_with_next = bool(picture.note)
        shape = paragraph.add_run().add_picture(io.BytesIO(picture.png), Inches(shrink * width))
        shape._inline.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
        shape._inline.docPr.set("descr", _plain(picture.caption))
        if picture.note:
            self.paragraph(_run(picture.note), "Note")


def _set_styles(styles: Any) -> None:
    for name, (size, before, after, colour, bold) in _STYLES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style = styles[name]
        for inherited in style.element.xpath(
            "w:rPr/*|w:pPr/w:pBdr|w:pPr/w:contextualSpacing|w:pPr/w:numPr[w:ilvl]"
        ):
            inherited.getparent().remove(inherited)
        style.font.name = "Arial"
        style.font.size = Pt(size)
        style.font.bold = bold
        style.font.color.rgb = RGBColor.from_string(colour)
        spacing = style.paragraph_format
        spacing.space_before = Pt(before)
        spacing.space_after = Pt(after)
        spacing.line_spacing = 1.0
    styles["Caption"].paragraph_format.keep_with_next = True
    styles["Note"].paragraph_format.keep_together = True
    bar = '<w:left w:val="single" w:sz="24" w:space="6" w:color="C8690F"/>'
    styles["Caution"].element.pPr.insert(0, parse_xml(f"<w:pBdr {_NAMES}>{bar}</w:pBdr>"))
    styles.element.append(parse_xml(_TABLE_STYLE))


def _plain(text: object) -> str:
    """Text without the characters that XML cannot hold."""
    if (whole := str(text)).isprintable():
        return whole
    return re.sub("[\ud800-\udfff\ufffe\uffff]", "\ufffd", printable(whole))


def _run(text: object, look: str = "") -> str:
    return f'<w:r>{look}<w:t xml:space="preserve">{escape(_plain(text))}</w:t></w:r>'


def _field(code: str, value: int) -> str:
    return f'<w:fldSimple w:instr=" {code} ">{_run(value)}</w:fldSimple>'


def _link(address: str, text: str) -> str:
    look = f'<w:rPr><w:color w:val="{_BLUE}"/><w:u w:val="single"/></w:rPr>'
    return f"<w:hyperlink {address}>{_run(text, look)}</w:hyperlink>"


def _bookmark(anchor: str) -> str:
    return re.sub(r"\W", "_", anchor)


def _paragraph(runs: str, style: str, look: str) -> str:
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{look}</w:pPr>{runs}</w:p>'


def _cell(text: object, style: str, look: str, frame: str = "") -> str:
    return f"<w:tc>{frame}{_paragraph(_run(text), style, look)}</w:tc>"


def _row(cells: list[str], look: str = "") -> str:
    return f"<w:tr><w:trPr><w:cantSplit/>{look}</w:trPr>{''.join(cells)}</w:tr>"


def _rows(table: Table) -> list[str]:
    """The headings, which repeat on each page, and then the rows."""
    sides = [
        '<w:jc w:val="right"/>' if at >= table.left else "" for at in range(len(table.columns))
    ]
    rule = f"<w:tcBorders>{_RULE.format('bottom', '444444')}</w:tcBorders>"
    frame = f'<w:tcPr>{rule}<w:vAlign w:val="bottom"/></w:tcPr>'
    headings = zip(table.columns, sides, strict=True)
    cells = [_cell(text, "TableHeading", _KEEP + side, frame) for text, side in headings]
    rows = [_row(cells, "<w:tblHeader/>")]
    body = table.rows
    for number, row in enumerate(body, 1):
        stays = bool(table.note) if number == len(body) else len(body) < _SHORT_TABLE or number < 2
        texts = zip(row, sides, strict=True)
        rows.append(_row([_cell(text, "TableText", _KEEP * stays + side) for text, side in texts]))
    return rows


def _widths(table: Table) -> list[float]:
    """Each column gets what its figures and words need, and long texts share the rest."""
    least = []
    most = []
    for place, (heading, cells) in enumerate(table.columns.items()):
        texts = list(map(str, cells))
        longest = max(map(text_width, texts), default=1)
        words = (1.15 * text_width(word) for word in heading.split())
        needed = max([min(longest, _LONG_CELL) if place < table.left else 0.9 * longest, *words])
        least.append(_PADDING + _LETTER * needed)
        most.append(_PADDING + _LETTER * max(needed + 1, longest, text_width(heading) / 2))
    if (spare := _WIDTH - sum(least)) <= 0:
        return [_WIDTH * width / sum(least) for width in least]
    share = min(1, spare / (sum(most) - sum(least)))
    widths = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
    return [width + (_WIDTH - sum(widths)) / len(widths) for width in widths]
