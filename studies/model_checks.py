"""How often valid trials mislead, and how often the checks warn: `make study NAME=model_checks`.

It prints the tables of docs/checks.md, and exits with 1 if a target is missed.
"""

import sys

import numpy as np

from studies import check_scenarios, protocol_scenarios
from tools import pages

REPLICATES = 300
#: The slow scenarios have fewer, by a word of their name.
FEWER = {"ten regions": 5, "marker": 100, "joint": 100, "3%": 100, "zeros": 100, "count": 100}
MISLEADING = check_scenarios.MISLEADING | protocol_scenarios.MISLEADING
SOUND = check_scenarios.SOUND | protocol_scenarios.SOUND


def replicates_of(name, most):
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


def main(most=REPLICATES):
    missed = []
    for group in (MISLEADING, check_scenarios.OTHERS):
        rows = []
        for name, scenario in group.items():
            count = replicates_of(name, most)
            found = rates(scenario, count)
            rows.append([name, str(count), *map(percent, found)])
            missed += [name] * bool(group is MISLEADING and found[2] > 0.1)
        headings = ["Wrong", "Warns", "Wrong, with no warning", "Wrong after the remedy"]
        print(pages.table(["Trial", "Trials", *headings], rows), end="\n\n", flush=True)
    rows = []
    for name, scenario in SOUND.items():
        count = replicates_of(name, most)
        found = false_alarms(scenario, count)
        rows.append([name, count, *map(percent, found)])
        missed += [name] * bool(found[0] > 0.05)
    headings = ["Fails any check", "Fails that of the overall effect", "Has any warning"]
    print(pages.table(["Sound trial", "Trials", *headings], rows))
    return f"Missed: {'; '.join(missed)}" if missed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
