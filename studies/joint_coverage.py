"""Do the joint model's 95% intervals cover the truth?

Run as ``make study NAME=joint_coverage ARGS="[TRIALS]"``. The trials are like LEADER, with its
regional sizes and hazard ratios and an association of 1. Each is analysed with the default priors
over 64 pairs of partitions.
"""

import sys
from dataclasses import replace

import numpy as np

from bayes_mrct import Prior
from bayes_mrct.endpoints.joint.patients import Visits
from bayes_mrct.endpoints.survival.grid import default_cuts
from tests.endpoints.joint.arrays import average_arrays
from tests.endpoints.joint.leader import LEADER, draw_alternating
from tools.pages import table

SIZES, RATIOS = np.array(LEADER.sizes), np.array(LEADER.ratios)
SHARES = SIZES / SIZES.sum()
TRUTH = {"Association": 1.0, "Overall log hazard ratio": SHARES @ np.log(RATIOS)}


def figures(replicate):
    """The mean, the SD and the limits of each quantity, in one simulated trial."""
    rng = np.random.default_rng([1, replicate])
    design, time, event, seen = draw_alternating(replace(LEADER, association=1.0), rng)
    no_covariates, knots = np.empty((len(seen["id"]), 0)), np.array([3.0, 18.0])
    visits = Visits(seen["id"] - 1, seen["visit"], seen["marker"], no_covariates, knots)
    prior = Prior(partitions={"max_blocks": 2}, marker={"partitions": {"max_blocks": 2}})
    average = average_arrays(design, time, event, default_cuts(time, event, None), visits, prior)
    both = average.shared, average.effects.project(SHARES[None])
    return [np.concatenate([one.mean(), one.sd(), *one.interval()]) for one in both]


def main(trials=200):
    results = np.array([figures(replicate) for replicate in range(trials)])
    error, rows, missed = np.sqrt(0.95 * 0.05 / trials), [], False
    for (name, truth), own in zip(TRUTH.items(), results.swapaxes(0, 1), strict=True):
        mean, sd, lower, upper = own.T
        coverage = ((lower < truth) & (truth < upper)).mean()
        missed |= abs(coverage - 0.95) > 3 * error
        numbers = truth, mean.mean(), mean.std(ddof=1), sd.mean(), coverage
        rows.append([name, *(f"{number:.3f}" for number in numbers)])
    header = ["Quantity", "Truth", "Mean estimate", "SD of estimates", "Mean SD", "Coverage"]
    print(table(header, rows))
    print(f"\n{trials} trials; the Monte Carlo error of a coverage is {error:.3f}.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
