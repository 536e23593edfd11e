"""Run the benchmarks: `python -m tests.benchmarks [AREA ...]`. All of them rewrite the page."""

import sys

import tests.conftest  # noqa: F401  (one BLAS thread, before NumPy is imported)
from tests import benchmarks, pages

HEADER = ["Case", "Time", "Baseline", "Its time", "Ratio", "Peak memory", "Target", "Met"]
INTRODUCTION = """# Performance

`make benchmark` writes this page; `make benchmark ONLY=core` prints one part of it. Each case
stands beside a baseline from the same run, since the ratio carries over to other machines better
than the time does. Times are wall-clock, with one BLAS thread, and the best of several runs where
a run is short. Peak memory is the resident size of a fresh process, imports included.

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
        "yes" if figure.met else "**no**",
    ]


def main(only):
    parts, met = [INTRODUCTION.format(machine=pages.machine())], True
    for title, module in pages.modules(benchmarks, "bench_", only):
        figures = list(module.measure())
        met &= all(figure.met for figure in figures)
        parts.append(f"## {title}\n\n{pages.table(HEADER, map(row, figures))}")
        print(parts[-1], end="\n\n", flush=True)
    if not only:
        pages.write("performance.md", parts)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
