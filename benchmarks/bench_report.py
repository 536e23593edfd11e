"""The command line, from the shell: with the whole report, and without it."""

import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.harness import Figure, best_time
from tests.support import REFERENCE

_LIBRARIES = "import pandas, scipy.special"


def _seconds(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return best_time(partial(subprocess.run, command, capture_output=True, check=True), repeats=2)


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
    seconds, python = _seconds("-m", "bayes_mrct", "--help"), _seconds("-c", "pass")
    case = "bayes-mrct --help"
    yield Figure(case, seconds, "starting Python", python, "under 0.3 s", seconds < 0.3)
