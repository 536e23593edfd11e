"""How far do small regions' own baselines inflate a common odds or hazard ratio?

Run as ``make study NAME=small_regions ARGS="[TRIALS]"``. Each trial has 20 equal regions with one
baseline and a log ratio of -0.7. The fit, held to a common effect, is compared with the estimate
that ignores the regions, which is the right one here.
"""

import sys

import numpy as np
import pandas as pd
from scipy import special

from tests import trials
from tools.pages import table

REGIONS, EFFECT = 20, -0.7


def estimates(kind, size, replicate):
    """The fit's log ratio, and the pooled data's."""
    rng = np.random.default_rng([size, replicate])
    data = trials.patients([size] * REGIONS, rng)
    linear = EFFECT * (data["arm"].to_numpy() - 0.5)
    if kind == "binary":
        data["y"] = rng.binomial(1, special.expit(linear))
        pooled = special.logit(data.groupby("arm")["y"].mean())
    else:
        data["y"], data["time"] = 1, rng.exponential(np.exp(-linear))
        pooled = -np.log(data.groupby("arm")["time"].mean())
    common = {"partitions": {"max_blocks": 1}}
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint(kind), common)
    return np.log(fit.summary()["estimate"]["Overall"]), pooled[1] - pooled[0]


def inflation(kind, size, replicates):
    found = pd.DataFrame([estimates(kind, size, replicate) for replicate in range(replicates)])
    ratio = found[0].mean() / found[1].mean()
    error = (found[0] - ratio * found[1]).sem() / abs(found[1].mean())
    return f"{ratio - 1:.1%} ± {error:.1%}"


def main(replicates=100):
    rows = [
        [str(size), *(inflation(kind, size, replicates) for kind in ("binary", "survival"))]
        for size in (8, 16, 32, 64, 128)
    ]
    print(table(["Patients in a region", "Log odds ratio", "Log hazard ratio"], rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
