import zipfile
from html.parser import HTMLParser

import docx

import bayes_mrct as mrct
from bayes_mrct.display import Table
from bayes_mrct.report.document import Document, Section
from bayes_mrct.report.word import word
from tests.plots.support import AWKWARD, estimates, quietly


class Texts(HTMLParser):
    """The texts of a page's body, in order."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.images = [], 0
        self.feed(path.read_text(encoding="utf-8").partition("<body>")[2])

    def handle_starttag(self, tag, attributes):
        self.images += tag == "img"

    def handle_data(self, data):
        self.texts.append(data)


def test_the_word_file_has_the_content_of_the_page(tmp_path):
    fit = estimates([*AWKWARD[:3], "</w:t><w:b/> & {PAGE}"])
    page = Texts(quietly(mrct.write_report, fit, tmp_path, title="<b>T</b>"))
    document = docx.Document(tmp_path / "report.docx")
    words = "".join(text.text or "" for text in document.element.body.xpath(".//w:t"))
    assert "".join(words.split()) == "".join("".join(page.texts).split())
    assert len(document.inline_shapes) == page.images > 5
    styled = {(p.style.name, p.text) for p in document.paragraphs}
    assert {("Title", "<b>T</b>"), ("Heading 1", "1. Findings"), ("Heading 2", "Effects")} <= styled
    assert "</w:t><w:b/> & {PAGE}" in {x.text for t in document.tables for x in t.column_cells(0)}
    fields = set(document.element.body.xpath(".//w:fldSimple/@w:instr"))
    assert fields == {r" SEQ Table \* ARABIC ", r" SEQ Figure \* ARABIC "}
    assert '" PAGE "' in document.sections[0].footer._element.xml


def test_any_label_gives_a_sound_file_with_the_same_bytes_each_time(tmp_path):
    table = Table("T", {"Region": ["a\x00b", "\uffff", "日本"], "Value": [1, 2, 3]})
    report = Document("\x0b" + "long " * 100, [], [Section("one", "One", [table])])
    (tmp_path / "r.docx").write_bytes(word(report))
    cells = docx.Document(tmp_path / "r.docx").tables[0].column_cells(0)
    assert [cell.text for cell in cells] == ["Region", r"a\x00b", "\ufffd", "日本"]
    assert word(report) == (tmp_path / "r.docx").read_bytes()
    with zipfile.ZipFile(tmp_path / "r.docx") as archive:
        assert {entry.date_time[0] for entry in archive.infolist()} == {1980}
