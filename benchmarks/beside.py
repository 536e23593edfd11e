"""CPU time beside another commit: `python -m benchmarks.beside COMMIT [CASE ...]`.

One process for each tree runs the cases of `cpu_cases`, and the two take turns. The noise is how
far each tree's two best runs lie apart.
"""

import subprocess
import sys

from benchmarks.cpu_cases import CASES
from tools.other_commit import ROOT, start, tree_of

ROUNDS = 7


def seconds(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(commit, *chosen):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        start("benchmarks/cpu_cases.py", [], tree_of(commit), **pipes) as theirs,
        start("benchmarks/cpu_cases.py", [], ROOT, **pipes) as ours,
    ):
        print(f"{'Case':42} {commit:>10} {'Now':>10}  Ratio  Noise")
        for name in (name for name in CASES if name.startswith(chosen or "")):
            rounds = [(seconds(theirs, name), seconds(ours, name)) for _ in range(ROUNDS)]
            before, now = (sorted(times) for times in zip(*rounds, strict=True))
            noise = max(times[1] / times[0] - 1 for times in (before, now))
            times = f"{1000 * before[0]:7.1f} ms {1000 * now[0]:7.1f} ms"
            print(f"{name:42} {times} {now[0] / before[0]:6.2f} {noise:6.0%}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
