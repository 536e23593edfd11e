"""Covariate shift and robust effects: 20,000 patients, and what ten times as many cost."""

from functools import partial

import bayes_mrct as mrct
from benchmarks.harness import Figure, best_time, in_fresh_process
from tests.analyses.explain_references import MEAN, MODIFIERS, shifted_frame, trial_of

SIZE, SECONDS, MEGABYTES, GROWTH = 20_000, 5, 1000, 12
_shift = partial(mrct.covariate_shift, modifiers=MODIFIERS, bootstrap=0)
CASES = {
    "Covariate shift, continuous": partial(_shift, endpoint=MEAN),
    "Covariate shift, survival": partial(_shift, endpoint=mrct.Survival("time", "died")),
    "Robust effects": partial(
        mrct.robust, endpoint=mrct.Continuous("y", better="higher", covariates=MODIFIERS)
    ),
}


def measure():
    small, large = (trial_of(shifted_frame(size)) for size in (SIZE, 10 * SIZE))
    for case, work in CASES.items():
        setup = f"from {__name__} import *\ntrial = trial_of(shifted_frame(SIZE))"
        seconds, megabytes = in_fresh_process(setup, f"CASES[{case!r}](trial)")
        yield Figure(
            f"{case}: {SIZE:,} patients, first call",
            seconds,
            "fit on the same trial",
            best_time(partial(mrct.fit, small, work.keywords["endpoint"]), repeats=2),
            f"under {SECONDS} s and 1 GB",
            seconds < SECONDS and megabytes < MEGABYTES,
            megabytes,
        )
        baseline, seconds = (best_time(partial(work, trial)) for trial in (small, large))
        yield Figure(
            f"{case}: {10 * SIZE:,} patients",
            seconds,
            f"{SIZE:,} patients",
            baseline,
            f"at most {GROWTH} times the baseline",
            seconds <= GROWTH * baseline,
        )
    work = CASES["Covariate shift, continuous"]
    baseline = best_time(partial(work, small))
    for extra, options in {
        "1,000 bootstrap replicates": {"bootstrap": 1000},
        "the forest": {"learner": "forest"},
    }.items():
        seconds = best_time(partial(work, small, **options), repeats=2)
        yield Figure(
            f"Covariate shift: {SIZE:,} patients, with {extra}",
            seconds,
            "without",
            baseline,
            f"under {SECONDS} s",
            seconds < SECONDS,
        )
