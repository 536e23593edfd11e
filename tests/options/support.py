"""Reading results and reports as a user would."""

import html
import json
import re

import docx
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.analyses.gathering import gather
from tests.test_promises import leaves

QUIET = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")


def results_of(fit, margin=None, focus=None):
    """The content of the results.json that a report of the fit has."""
    return gather("", fit, fit.consistency(margin), {}, for_report=True, focus=focus).to_dict()


def assert_same_results(ours, theirs, skipped=(), tolerance=1e-9):
    """Every word and every figure of two results in JSON's terms."""
    ours, theirs = (
        {path: x for path, x in leaves(each) if not path.startswith(skipped)}
        for each in (ours, theirs)
    )
    assert ours.keys() == theirs.keys()
    for path, value in theirs.items():
        close = pytest.approx(value, tolerance, tolerance) if isinstance(value, float) else value
        assert ours[path] == close, path


def html_lines(path):
    """Each paragraph, and each row of a table with " | " between its cells."""
    text = re.sub(r"(?s)<(svg|style)\b.*?</\1>", "", path.read_text(encoding="utf-8"))
    text = re.sub(r"</t[dh]>", " | ", text.replace("\n", " "))
    text = re.sub(r"</(tr|p|li|h\d|dd|caption)>", "\n", text)
    lines = html.unescape(re.sub(r"<[^>]+>", "", text)).splitlines()
    return [" ".join(line.split()) for line in lines]


def word_lines(path):
    """The same for a Word file."""
    document = docx.Document(path)
    rows = (row for table in document.tables for row in table.rows)
    lines = [" | ".join(cell.text for cell in row.cells) for row in rows]
    lines += [paragraph.text for paragraph in document.paragraphs]
    return [" ".join(line.replace("\u2011", "-").replace("\u2212", "-").split()) for line in lines]


def report_text(fit, folder, **options):
    return "\n".join(html_lines(mrct.write_report(fit, folder / "report.html", **options)))


def report_files(fit, folder, **options):
    """The content of results.json, and a function that reads a table by its name."""
    mrct.write_report(fit, folder, **options)
    results = json.loads((folder / "results.json").read_text())
    return results, lambda name: pd.read_csv(folder / "tables" / f"{name}.csv")
