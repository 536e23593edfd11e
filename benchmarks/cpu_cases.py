"""The cases that `beside` times. They use only the public interface, so any release runs them.

As a script, it reads the name of a case from each line of its input, and prints its CPU time.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache, partial
from pathlib import Path

import tests.conftest  # noqa: F401  (one BLAS thread, before NumPy is imported)

# isort: split

import bayes_mrct as mrct
from tests import trials
from tests.endpoints import contract_cases

SMALL, LEADER, LARGE = (300, 400, 500), (711, 3296, 2847, 2486), (50_000,) * 4
ADJUSTED = {"covariates": ["age", "smoker"]}
#: A quick case is repeated for this long, and its mean time is taken.
LEAST_SECONDS = 0.15


def inputs(kind, sizes, **options):
    trial = trials.trial(trials.frame(kind, sizes))
    if "horizon" in options:
        return trial, mrct.RestrictedMean("time", "y", **options)
    return trial, trials.endpoint(kind, **options)


def fitting(kind, sizes, prior=None, **options):
    return partial(mrct.fit, *inputs(kind, sizes, **options), prior)


def contract(name):
    return partial(mrct.fit, *contract_cases.CASES[name]())


def analysing(analysis, kind, **options):
    return partial(getattr(mrct, analysis), *inputs(kind, LEADER, **ADJUSTED), **options)


def simulating(generator, methods=("bma", "fixed"), replicates=200, **options):
    made = getattr(mrct.simulation, generator)(better="lower", **{"sizes": SMALL} | options)
    return partial(mrct.simulate, made, methods=methods, replicates=replicates, workers=1)


def reporting():
    def write():
        with tempfile.TemporaryDirectory() as folder:
            mrct.write_report(fit(), Path(folder) / "report.html", focus="R00")

    fit = fitting("survival", SMALL)
    return write


def command(*arguments):
    line = [sys.executable, "-m", "bayes_mrct", *arguments]
    return partial(subprocess.run, line, check=True, capture_output=True)


SURVIVAL = {"hazard": 0.2, "duration": 4}
#: Each gives the work to be timed.
CASES = {
    **{f"fit {kind}": partial(fitting, kind, SMALL) for kind in (*trials.KINDS, "risk_ratio")},
    **{
        f"fit {kind}, 200,000 adjusted": partial(fitting, kind, LARGE, **ADJUSTED)
        for kind in ("continuous", "binary", "survival", "risk_difference")
    },
    "fit survival, 9,340": partial(fitting, "survival", LEADER),
    "fit Cox, 9,340": partial(fitting, "survival", LEADER, baseline="cox"),
    "fit Cox, 9,340 adjusted": partial(fitting, "survival", LEADER, baseline="cox", **ADJUSTED),
    "fit ordinal, 9,340 adjusted": partial(fitting, "ordinal", LEADER, **ADJUSTED),
    "fit restricted mean, 9,340 adjusted": partial(
        fitting, "survival", LEADER, horizon=1.0, **ADJUSTED
    ),
    "fit nine regions, centred": partial(fitting, "continuous", (100,) * 9, {"spread": "auto"}),
    "fit twenty regions": partial(fitting, "binary", (100,) * 20),
    **{f"fit {x}": partial(contract, x) for x in ("continuous imputed", "joint", "repeated")},
    "fit estimates": partial(contract, "estimates"),
    "compare survival": partial(analysing, "compare", "survival", methods=["fixed", "primary"]),
    "sensitivity binary": partial(analysing, "sensitivity", "binary"),
    "describe survival": partial(analysing, "describe", "survival", modifiers=["age"]),
    "robust": partial(analysing, "robust", "continuous"),
    "covariate shift": partial(analysing, "covariate_shift", "continuous", bootstrap=100),
    "simulate continuous": partial(simulating, "ContinuousTrials", replicates=1000, sd=1),
    "simulate binary": partial(simulating, "BinaryTrials", replicates=1000, control_risk=0.3),
    "simulate survival": partial(simulating, "SurvivalTrials", **SURVIVAL),
    "simulate survival, 9,340": partial(simulating, "SurvivalTrials", sizes=LEADER, **SURVIVAL),
    "report": reporting,
    "command demo plato --json": partial(command, "demo", "plato", "--json"),
}


@cache
def prepared(name):
    work = CASES[name]()
    work()
    return work


def cpu_time():
    children = os.times()
    return time.process_time() + children.children_user + children.children_system


def main():
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        work = prepared(line.strip())
        start, calls = cpu_time(), 0
        while cpu_time() - start < LEAST_SECONDS:
            work()
            calls += 1
        print((cpu_time() - start) / calls, flush=True)


if __name__ == "__main__":
    main()
