"""What a report on 36 countries costs beside their fit."""

import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.harness import Figure, best_time


def _seconds(*arguments):
    command = [sys.executable, "-m", "bayes_mrct", "demo", "ist", *arguments]
    return best_time(partial(subprocess.run, command, capture_output=True, check=True), repeats=1)


def measure():
    with tempfile.TemporaryDirectory() as folder:
        seconds, bare = _seconds("--out", folder), _seconds("--json")
    case = "demo ist, with its report"
    yield Figure(case, seconds, "the same with --json", bare, "under 3 times", seconds < 3 * bare)
