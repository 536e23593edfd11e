"""The command line, from the shell: with the whole report, and without it."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib import import_module

from bayes_mrct import datasets
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.report import writing
from bayes_mrct.report.document import html
from benchmarks.harness import Figure, best_time
from tests.support import REFERENCE

_LIBRARIES = "import pandas, scipy.special"


def _seconds(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return best_time(partial(subprocess.run, command, capture_output=True, check=True), repeats=2)


def _word():
    """The Word file, with the import of its library, against the rest of a report's files."""
    plan, start = read_plan(datasets.plan("extension_simulated")), time.process_time()
    report = writing.compose(plan.contents(for_report=True), with_png=True)
    html(report.document)
    middle = time.process_time()
    import_module("bayes_mrct.report.word").word(report.document)
    seconds, rest = time.process_time() - middle, middle - start
    case = "The Word file of a report with a focus and safety (CPU time)"
    baseline = "the analyses, the figures and the page"
    return Figure(case, seconds, baseline, rest, "at most half", seconds <= rest / 2)


def measure():
    analyze = ("-m", "bayes_mrct", "analyze")
    bare, imports = _seconds(*analyze, REFERENCE / "leader.toml"), _seconds("-c", _LIBRARIES)
    yield Figure(
        "analyze LEADER from the shell, without a report",
        bare,
        "importing pandas and SciPy",
        imports,
        "at most 3 times",
        bare <= 3 * imports,
    )
    with tempfile.TemporaryDirectory() as folder:
        seconds = _seconds(*analyze, REFERENCE / "leader.toml", "--out", folder)
    yield Figure(
        "LEADER from the shell, with the report, tables and figures",
        seconds,
        "the same without them",
        bare,
        "under 10 s",
        seconds < 10,
    )
    yield _word()
    seconds, python = _seconds("-m", "bayes_mrct", "--help"), _seconds("-c", "pass")
    case = "bayes-mrct --help"
    yield Figure(case, seconds, "starting Python", python, "under 0.3 s", seconds < 0.3)
