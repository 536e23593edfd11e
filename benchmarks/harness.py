"""What a benchmark is made of. Each ``bench_*.py`` has ``measure()``, which yields Figures."""

import subprocess
import sys
import time
from dataclasses import dataclass

from tests.support import ROOT


@dataclass(frozen=True)
class Figure:
    """One measurement, in seconds, beside a baseline from the same run."""

    case: str
    seconds: float
    baseline: str
    baseline_seconds: float
    target: str
    met: bool
    megabytes: float | None = None


def best_time(work, repeats=5):
    """The shortest wall time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_fresh_process(setup, work):
    """Seconds that ``work`` takes after ``setup`` (both Python source), and the peak megabytes."""
    # VmHWM starts afresh with each program, whereas ru_maxrss is inherited from the parent.
    script = (
        f"{setup}\nimport time\n_start = time.perf_counter()\n{work}\n"
        "_seconds = time.perf_counter() - _start\n"
        "_peak = next(x for x in open('/proc/self/status') if x.startswith('VmHWM')).split()[1]\n"
        "print(_seconds, int(_peak) / 1024)"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, cwd=ROOT, check=True)
    seconds, megabytes = done.stdout.split()[-2:]
    return float(seconds), float(megabytes)
