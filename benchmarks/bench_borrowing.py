"""The centred prior and borrowing

A fit includes its summary. Borrowing is timed on a fit that has not yet been asked for it.
"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.fitting import Fit
from benchmarks.harness import Figure, in_fresh_process
from tests import trials
from tests.support import REFERENCE


def cpu_time(work, repeats):
    """The shortest CPU time of several calls, and the result of the last."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def reference(name):
    plan = read_plan(REFERENCE / f"{name}.toml")
    return plan.trial, plan.endpoint, replace(plan.prior, expected=None)


def equal_regions(size):
    se = 2 / np.sqrt(800 / size)
    y = np.random.default_rng(0).normal(-0.25, se, size)
    trial = mrct.Trial(pd.DataFrame({"region": range(size), "y": y, "se": se}), "region")
    return trial, mrct.Estimates("hazard_ratio", "y", se="se", log_scale=True), mrct.Prior()


def fitted(trial, endpoint, prior, centred):
    prior = replace(prior, spread="auto", partitions=None) if centred else prior
    fit = trials.quiet_fit(trial, endpoint, prior)
    fit.summary()
    return fit


def figures(name, arguments, repeats, most=10):
    times = []
    for centred in (False, True):
        seconds, fit = cpu_time(lambda x=centred: fitted(*arguments, x), repeats)
        times.append(seconds)
        # A copy of the state holds none of what was cached, so it is an upper bound.
        own = cpu_time(lambda x=fit: Fit(replace(x._state)).borrowing(1.3), repeats)[0]
        case = f"Borrowing: {name}" + ", with a spread" * centred
        yield Figure(case, own, "the fit", seconds, "ratio at most 5", own <= 5 * seconds)
    target, met = f"ratio at most {most}", times[1] <= most * times[0]
    yield Figure(f'`spread = "auto"`: {name}', times[1], "no spread", times[0], target, met)


def measure():
    yield from figures("LEADER", reference("leader"), 10)
    yield from figures("seven estimates", equal_regions(7), 5)
    yield from figures("eight estimates", equal_regions(8), 3)
    yield from figures("survival, Laplace", reference("survival"), 5)
    yield from figures("binary, quadrature", reference("binary_sparse"), 2)
    *borrowing, last = figures("IST's 36 countries", reference("ist_countries"), 1, most=3)
    work = "fitted(*reference('ist_countries'), True).borrowing(1.3)"
    megabytes = in_fresh_process("from benchmarks.bench_borrowing import *", work)[1]
    yield from borrowing
    target = f"{last.target}, under 1 GB"
    yield replace(last, target=target, met=last.met and megabytes < 1000, megabytes=megabytes)
