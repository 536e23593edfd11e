"""The dissertation's studies on two cores, beside fitting one trial at a time."""

import time
import warnings

import numpy as np

import bayes_mrct as mrct
from bayes_mrct.cli.study import read_study
from benchmarks.harness import Figure, best_time, in_fresh_process
from tests.support import ROOT

ONE_BY_ONE = "fit and compare, one trial at a time (scaled from a few)"


def timed(name, **changes):
    """Seconds from a cold start of the workers, and the peak megabytes of the calling process."""
    setup = (
        "import warnings, pathlib, bayes_mrct as mrct\n"
        "from bayes_mrct.cli.study import read_study\n"
        "warnings.simplefilter('ignore', mrct.MrctWarning)\n"
        f"study = read_study(pathlib.Path('models/{name}.toml'))\n"
        f"options = {{'scenarios': study.scenarios}} | study.options | {changes!r}"
    )
    return in_fresh_process(setup, "mrct.simulate(study.trials, **options)")


def one_by_one(name, count):
    study = read_study(ROOT / "models" / f"{name}.toml")

    def analyse():
        trial, endpoint = study.trials.draw(time.perf_counter_ns())
        fit = mrct.fit(trial, endpoint, study.options["prior"])
        fit.consistency(**study.options["consistency"])
        mrct.compare(trial, endpoint, methods=["fixed"], fit=fit)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrct.MrctWarning)
        return count * best_time(analyse)


def refinement():
    """LEADER's smallest region fails the Laplace check in a tenth of the trials."""
    study = read_study(ROOT / "models" / "study_survival_leader.toml")

    def seconds(method, replicates=280):
        changes = {"replicates": replicates, "workers": 1, "inference": {"method": method}}
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=mrct.MrctWarning):
            mrct.simulate(study.trials, study.scenarios, **study.options | changes)
        return time.process_time() - start

    seconds("auto", 10)
    laplace, auto = np.min([[seconds("laplace"), seconds("auto")] for _ in range(2)], axis=0)
    case = "560 survival trials with LEADER's regional sizes, method = auto (CPU time)"
    return Figure(case, auto, "method = laplace", laplace, "at most 3 times", auto <= 3 * laplace)


def measure():
    yield refinement()
    methods = ["bma", "fixed"]
    baseline = one_by_one("study_continuous", 60_000)
    for local in ("joint", "refit"):
        consistency = {"margin": 0.018, "retention": 0.2, "local": local}
        seconds, _ = timed("study_continuous", methods=methods, consistency=consistency, workers=2)
        case = "60,000 continuous trials: model average and fixed effects, with consistency"
        case += f" (local = {local}); two workers"
        yield Figure(case, seconds, ONE_BY_ONE, baseline, "under 20 s", seconds < 20)

    survival = {"methods": methods, "inference": {}, "scenarios": {"all": {"ratios": 0.868}}}
    two, _ = timed("study_survival", workers=2, **survival)
    case = "10,000 survival trials of 9,340 patients: model average and Cox model"
    baseline = one_by_one("study_survival", 10_000)
    yield Figure(f"{case}; two workers", two, ONE_BY_ONE, baseline, "under 30 s", two < 30)

    # One worker is the calling process itself, so its peak bounds any worker's.
    # The two take turns, since a shared machine's speed drifts over minutes.
    runs = [timed("study_survival", workers=n, replicates=20_000, **survival) for n in (1, 2, 2, 1)]
    (one, megabytes), (two, _) = min(runs[0], runs[3]), min(runs[1], runs[2])
    target = "1.7 times as fast, and under 1 GB a worker"
    met = one >= 1.7 * two and megabytes < 1000
    case = "A long study, of 20,000 such trials; two workers"
    yield Figure(case, two, "one worker", one, target, met, megabytes)
