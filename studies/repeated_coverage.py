"""Do the intervals for repeated measures cover the truth when patients drop out at random?

Run as ``make study NAME=repeated_coverage ARGS="[TRIALS]"``. Each trial has 200 patients in three
regions and four visits, and 30% of its patients drop out. It exits with 1 if a target is missed.
"""

import sys

import numpy as np

import bayes_mrct as mrct
from bayes_mrct.simulation import RepeatedTrials
from tests.trials import quiet_fit
from tools.pages import table

TRUTH = -3.0
TRIALS = RepeatedTrials(
    sizes=[40, 70, 90],
    effects=TRUTH,
    sd=[4, 5, 6, 6.5],
    correlation=0.7,
    dropout=0.3,
    dropout_odds_ratio=3,
    better="lower",
    covariates=[{"name": "base", "effect": 2}],
)
METHODS = ["Model average", "Protocol's MMRM", "Completers only"]


def figures(replicate):
    """Each method's estimate and limits, and whether the fit failed any check."""
    trial, endpoint = TRIALS.draw(1, replicate)
    fit = quiet_fit(trial, endpoint)
    completers = mrct.Continuous("outcome", covariates=["base"], better="lower")
    plain = completers._model(trial.replace(where={"visit": 4}), mrct.Prior())
    rows = [fit.summary().loc["Overall", ["estimate", "lower", "upper"]].tolist()]
    rows += [
        [x.estimate, *x.interval()]
        for x in (fit._state.model.classical.primary(), plain.classical.primary())
    ]
    return rows, not fit.checks()["passed"].all()


def main(trials=1000):
    results, warned = zip(*map(figures, range(trials)), strict=True)
    estimate, lower, upper = np.array(results).T
    coverage = ((lower < TRUTH) & (upper > TRUTH)).mean(axis=1)
    rows = [
        [name, f"{own.mean() - TRUTH:.3f}", f"{own.std(ddof=1):.3f}", f"{share:.1%}"]
        for name, own, share in zip(METHODS, estimate, coverage, strict=True)
    ]
    print(table(["Overall effect", "Bias", "SD of estimates", "Coverage"], rows))
    print(f"\n{trials:,} trials, of which {np.mean(warned):.1%} fail any check.")
    return int(not 0.935 <= coverage[0] <= 0.965 or np.mean(warned) > 0.05)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
