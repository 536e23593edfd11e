"""Run the benchmarks: `python -m benchmarks [AREA ...]`. All of them rewrite the page."""

import sys

import benchmarks
import tests.conftest  # noqa: F401  (one BLAS thread, before NumPy is imported)
from tools import pages

HEADER = ["Case", "Time", "Baseline", "Its time", "Ratio", "Peak memory", "Target", "Met"]
INTRODUCTION = """# Performance

`make benchmark` writes this page; `make benchmark ONLY=core` prints one part of it. Each case
stands beside a baseline from the same run, since the ratio carries over to other machines better
than the time does. Times are wall-clock, with one BLAS thread, and the best of several runs where
a run is short. A million-row file is read in three fresh processes, taking turns with its baseline,
and the medians are given. Peak memory is the resident size of a fresh process, imports included.
A shared machine's speed can drift by a factor of two, which affects any target in seconds.

Measured on {machine}."""


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def row(figure):
    ratio = figure.seconds / figure.baseline_seconds
    return [
        figure.case,
        duration(figure.seconds),
        figure.baseline,
        duration(figure.baseline_seconds),
        f"{ratio:.3g}" if ratio < 1000 else f"{ratio:,.0f}",
        "" if figure.megabytes is None else f"{figure.megabytes:.0f} MB",
        figure.target,
        figure.met,
    ]


def main(only):
    modules = pages.modules(benchmarks, "bench_", only)
    sections = ((title, list(map(row, module.measure()))) for title, module in modules)
    return pages.run_page("performance.md", INTRODUCTION, HEADER, sections, only)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
