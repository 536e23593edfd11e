"""List each output that differs from a commit's: `python -m tools.compare_outputs COMMIT [CASE]`.

Run it after a change that should alter no figure. The outputs are those of `record_outputs`. The
commit's are kept under `build/`, so that only the first comparison has to make them.
"""

import json
import math
import os
import sys

from tools.other_commit import ROOT, start, tree_of
from tools.record_outputs import CASES

#: Merely adding in another order moves an iterated fit's figures by about this much.
TOLERANCE = 1e-7
MOST_SHOWN = 8


def record(tree, folder, names):
    shares = [names[first :: os.cpu_count()] for first in range(os.cpu_count())]
    processes = [
        start("tools/record_outputs.py", [folder, *share], tree) for share in shares if share
    ]
    if any([process.wait() for process in processes]):  # noqa: C419  (it waits for all)
        sys.exit(f"The recording failed in {tree}.")


def differences(before, after, path=""):
    """A line for each value that is not the same."""
    if isinstance(before, dict) and isinstance(after, dict):
        for key in {**before, **after}:
            yield from differences(before.get(key), after.get(key), f"{path}/{key}")
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for place, pair in enumerate(zip(before, after, strict=True)):
            yield from differences(*pair, f"{path}/{place}")
    elif not is_same(before, after):
        yield f"{path}\n    was {before!r:.300}\n    is  {after!r:.300}"


def is_same(before, after):
    if not (isinstance(before, float) and isinstance(after, float)):
        return before == after
    if math.isnan(before):
        return math.isnan(after)
    return math.isclose(before, after, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def main(commit, *chosen):
    names = [name for name in CASES if name.startswith(chosen or "")]
    theirs = ROOT / "build" / "outputs" / commit
    ours = ROOT / "build" / "outputs" / "working-tree"
    record(tree_of(commit), theirs, [x for x in names if not (theirs / f"{x}.json").exists()])
    record(ROOT, ours, names)
    total = 0
    for name in names:
        before, after = (json.loads((x / f"{name}.json").read_text()) for x in (theirs, ours))
        lines = list(differences(before, after, name))
        total += len(lines)
        if lines:
            print(*lines[:MOST_SHOWN], f"{name}: {len(lines)} differences", sep="\n")
    print(f"{len(names)} cases, {total} differences from {commit}.")
    return int(total > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
