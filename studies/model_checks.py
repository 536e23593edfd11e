"""How often valid trials mislead, and how often the checks warn: `make study NAME=model_checks`.

It prints the tables of docs/checks.md, and exits with 1 if a target is missed.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from studies import check_scenarios, protocol_scenarios
from tools import pages

REPLICATES = 300
#: The slow scenarios have fewer, by a word of their name.
FEWER = {"ten regions": 5, "marker": 100, "joint": 100, "3%": 100, "zeros": 100, "count": 100}
#: These rates are held to a target that 300 trials cannot resolve, so they get 2,000.
CLOSE_TO_A_TARGET = ("Repeated measures; a small region", "Risk ratio, 10,000 patients")
MISLEADING = check_scenarios.MISLEADING | protocol_scenarios.MISLEADING
OTHERS = check_scenarios.OTHERS
SOUND = check_scenarios.SOUND | protocol_scenarios.SOUND


def replicates_of(name, most):
    if name.startswith(CLOSE_TO_A_TARGET):
        return most * 2000 // REPLICATES
    return min([most, *(count for word, count in FEWER.items() if word in name.lower())])


def cases(scenario, replicates):
    for replicate in range(replicates):
        yield scenario(np.random.default_rng([8, replicate]))


def rates(scenario, replicates):
    """The shares that are wrong, warned of, wrong in silence, and wrong after the remedy."""
    rows = []
    for case in cases(scenario, replicates):
        plain = case.fit(**case.before)
        wrong, warned = case.wrong(plain), case.warns(plain)
        after = np.nan if case.after is None else case.wrong(case.fit(**case.after))
        rows.append([wrong, warned, wrong and not warned, after])
    return np.mean(rows, axis=0)


def false_alarms(scenario, replicates):
    """The shares that fail any check, that fail the overall effect's, and that get any warning."""
    rows = []
    for case in cases(scenario, replicates):
        fit = case.fit()
        passed = fit.checks()["passed"]
        rows.append([not passed.all(), not passed.get("overall_effect", True), bool(fit.warnings)])
    return np.mean(rows, axis=0)


def percent(share):
    return "" if np.isnan(share) else f"{share:.1%}"


def row(most, name):
    """The number of a scenario's trials, and its rates."""
    count = replicates_of(name, most)
    with threadpool_limits(1):
        if name in SOUND:
            return count, false_alarms(SOUND[name], count)
        return count, rates((MISLEADING | OTHERS)[name], count)


def main(most=REPLICATES):
    names = [*MISLEADING, *OTHERS, *SOUND]
    with ProcessPoolExecutor() as pool:
        found = dict(zip(names, pool.map(partial(row, most), names), strict=True))
    of_wrong = [
        "Trial",
        "Trials",
        "Wrong",
        "Warns",
        "Wrong, with no warning",
        "Wrong after the remedy",
    ]
    of_sound = [
        "Sound trial",
        "Trials",
        "Fails any check",
        "Fails that of the overall effect",
        "Has any warning",
    ]
    for group, headings in ((MISLEADING, of_wrong), (OTHERS, of_wrong), (SOUND, of_sound)):
        rows = [[name, str(found[name][0]), *map(percent, found[name][1])] for name in group]
        print(pages.table(headings, rows), end="\n\n")
    missed = [name for name in MISLEADING if found[name][1][2] > 0.1]
    missed += [name for name in SOUND if found[name][1][0] > 0.05]
    return f"Missed: {'; '.join(missed)}" if missed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
