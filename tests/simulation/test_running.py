"""Workers, checkpoints, failures and refusals."""

import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info

import bayes_mrct as mrct
from bayes_mrct.simulation import replicates, run
from bayes_mrct.simulation.tally import Tally
from tests.simulation.support import BINARY, CONTINUOUS, JOINT, ROUTES, SURVIVAL, simulate
from tests.support import ROOT

SCENARIOS = {"mixed": [0.4, 0.4, 0], "none": 0}
STUDY = {"replicates": 520, "consistency": {"margin": 0.3}, "keep_replicates": True}


def assert_same(first, second):
    xr.testing.assert_identical(first.dataset, second.dataset)
    assert first.to_dict() == second.to_dict()


@pytest.fixture(scope="module")
def serial():
    return simulate(CONTINUOUS, SCENARIOS, **STUDY)


def test_two_workers_give_the_very_same_result(serial):
    parallel = simulate(CONTINUOUS, SCENARIOS, workers=2, **STUDY)
    assert_same(serial, parallel)
    xr.testing.assert_identical(serial.replicates, parallel.replicates)


def test_workers_are_other_processes_with_one_blas_thread():
    def look(trial, endpoint, parent=os.getpid()):  # noqa: B008
        threads = max(pool["num_threads"] for pool in threadpool_info())
        return {"threads": threads, "elsewhere": os.getpid() != parent}

    found = simulate(CONTINUOUS, replicates=40, methods=[], custom={"look": look}, workers=2)
    assert (found["threads"].item(), found["elsewhere"].item()) == (1, 1)


def test_a_scenario_does_not_depend_on_the_others(serial):
    alone = simulate(CONTINUOUS, {"renamed": 0}, **STUDY)
    np.testing.assert_array_equal(alone["mse"][0], serial["mse"][1])


def stopping(trial, endpoint):
    """The first outcome. At the call that the environment names, the process is killed."""
    stopping.calls = getattr(stopping, "calls", 0) + 1
    if str(stopping.calls) == os.environ.get("KILL_AT_CALL"):
        os.kill(os.getpid(), signal.SIGKILL)
    return {"first": trial.data["outcome"].iloc[0]}


def run_stopping(folder):
    options = {"replicates": 50, "custom": {"stopping": stopping}, "keep_replicates": True}
    return simulate(CONTINUOUS, checkpoints=folder, **options)


def test_a_killed_study_resumes_to_the_same_result(tmp_path):
    script = f"from tests.simulation.test_running import *; run_stopping({str(tmp_path)!r})"
    environment = os.environ | {"KILL_AT_CALL": "45"}
    killed = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, check=False)
    assert killed.returncode == -signal.SIGKILL
    stopping.calls = 0
    resumed = run_stopping(tmp_path)
    assert stopping.calls == 10
    whole = run_stopping(None)
    assert_same(resumed, whole)
    xr.testing.assert_identical(resumed.replicates, whole.replicates)


def test_checkpoints_let_a_study_be_extended(serial, tmp_path, monkeypatch):
    simulate(CONTINUOUS, SCENARIOS, checkpoints=tmp_path, **STUDY | {"replicates": 500})
    ran = []
    monkeypatch.setattr(
        run, "run_chunk", lambda s, c: ran.append(len(c)) or replicates.run_chunk(s, c)
    )
    assert_same(serial, simulate(CONTINUOUS, SCENARIOS, checkpoints=tmp_path, **STUDY))
    assert ran == [20, 20]


def scaled(factor, trial, endpoint):
    return {"factor": factor}


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 2},
        {"threshold": 0.9},
        {"scenarios": {"as given": 0}},
        {"prior": {"effect": {"mean": 0, "sd": 1}}},
        {"custom": {"own": partial(scaled, 2)}},
        {"custom": {"own": lambda trial, endpoint: {"factor": 1}}},
    ],
)
def test_checkpoints_of_another_study_are_refused(changes, tmp_path):
    options = {"replicates": 2, "checkpoints": tmp_path, "custom": {"own": partial(scaled, 1)}}
    simulate(CONTINUOUS, **options)
    with pytest.raises(mrct.InputError, match="checkpoints of another study"):
        simulate(CONTINUOUS, **options | changes)


@pytest.mark.parametrize(
    ("route", "released"),
    [
        ("continuous with covariates", "51b6ae73a8e82e3a"),
        ("binary", "56e4dd4b356fb6b6"),
        ("negative binomial", "8981b674ab1adb4f"),
        ("survival", "e476a424c9c278c3"),
        ("joint", "62e254b2343fcadb"),
    ],
)
def test_each_generator_keeps_the_fingerprint_of_format_1(route, released, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "run_chunk", lambda *_: Tally())
    methods = ["bma", "fixed", "hierarchical", "mhlw", *["survival"] * (route == "joint")]
    options = {"seed": 3, "methods": methods, "consistency": {"margin": 1.25}}
    simulate(ROUTES[route], replicates=1, checkpoints=tmp_path, **options)
    assert json.loads((tmp_path / "study.json").read_text())["study"].startswith(released)


def test_damaged_and_newer_checkpoints_are_refused(tmp_path):
    again = partial(simulate, CONTINUOUS, replicates=2, checkpoints=tmp_path)
    again()
    chunk, manifest = tmp_path / "0-0-2.npz", tmp_path / "study.json"
    chunk.write_bytes(chunk.read_bytes()[:100])
    with pytest.raises(mrct.InputError, match="is damaged"):
        again()
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 2}))
    with pytest.raises(mrct.InputError, match="Upgrade"):
        again()


def test_failed_replicates_are_counted_and_reported(tmp_path):
    def fussy(trial, endpoint):
        first = trial.data["outcome"].iloc[0]
        if first > 5:
            raise ZeroDivisionError("too high")
        return {"first": first, "sizes": [1, 2, np.nan]}

    firsts = np.array([CONTINUOUS.draw(1, i)[0].data["outcome"].iloc[0] for i in range(30)])
    options = {"replicates": 30, "seed": 1, "custom": {"fussy": fussy}, "checkpoints": tmp_path}
    for _ in ("fresh", "from the checkpoints"):
        with pytest.warns(mrct.MrctWarning, match=f"'fussy' failed in {sum(firsts > 5)} of 30"):
            found = simulate(CONTINUOUS, **options)
        assert found["failed"].values.tolist() == [[0, 0, sum(firsts > 5)]]
        assert found["first"][0, 2] == pytest.approx(firsts[firsts <= 5].mean())
        assert found["sizes_count"][0, 2].values.tolist() == [sum(firsts <= 5)] * 2 + [0]
        trouble = found.tables["troubles"].iloc[0]
        assert trouble["first_replicate"] == np.argmax(firsts > 5)
        assert trouble["message"] == "ZeroDivisionError: too high"


def test_trials_without_events_are_failures_and_not_crashes():
    trials = replace(BINARY, sizes=[20, 20], ratios=1, control_risk=0.02)
    empty = sum(not trials.draw(1, i)[0].data["outcome"].any() for i in range(12))
    with pytest.warns(mrct.MrctWarning):
        found = simulate(trials, replicates=12, seed=1, inference={"draws": 100})
    bma, fixed = found["failed"][0].values
    assert 0 < empty == bma < fixed
    assert found.tables["troubles"]["message"].str.contains("no patient has the event").any()


def test_memory_does_not_grow_with_the_replicates(monkeypatch):
    monkeypatch.setattr(replicates, "_MOST_BATCHED", 50)
    peaks = []
    for count in (50, 100, 1000):
        tracemalloc.start()
        simulate(CONTINUOUS, replicates=count, methods=["fixed"], consistency={"margin": 1})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Their rows would take 190 bytes each.
    assert peaks[2] - peaks[1] < 900 * 100


def test_the_progress_bar_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    simulate(CONTINUOUS, replicates=2, progress=True)
    out, err = capsys.readouterr()
    assert not out and "100%" in err


@pytest.mark.parametrize(
    ("trials", "options", "message"),
    [
        (None, {}, "must be a generator"),
        (CONTINUOUS, {"scenarios": {"a": {"efects": 0}}}, "Did you mean 'effects'"),
        (CONTINUOUS, {"scenarios": [[0, 0, 0]]}, "needs a name"),
        (CONTINUOUS, {"scenarios": [{"name": "a"}, {"name": "a"}]}, "Two scenarios"),
        (CONTINUOUS, {"scenarios": {"a": SURVIVAL}}, "another endpoint"),
        (CONTINUOUS, {"methods": ["hierarchal"]}, "Did you mean 'hierarchical'"),
        (CONTINUOUS, {"methods": []}, "methods is empty"),
        (CONTINUOUS, {"methods": ["exponential"]}, "times to an event"),
        (CONTINUOUS, {"priors": {"crem": {}}}, "built-in method"),
        (CONTINUOUS, {"prior": {"baseline_hazard": {"shape": 1, "rate": 1}}}, "has no part"),
        (CONTINUOUS, {"reference": "crem"}, "reference cannot be"),
        (CONTINUOUS, {"replicates": 0}, "replicates must be"),
        (CONTINUOUS, {"workers": 0}, "workers must be"),
        (CONTINUOUS, {"scheduler": ""}, "tcp://HOST:PORT"),
        (CONTINUOUS, {"inference": {"method": "nuts"}}, "cannot be 'nuts'"),
        (CONTINUOUS, {"consistency": {"margin": 0}}, "no difference at all"),
        (CONTINUOUS, {"custom": {"own": lambda *_: 3}}, "must return a dict"),
        (CONTINUOUS, {"custom": {"own": lambda *_: {"x": [1, 2]}}}, "check 'x'"),
        (
            CONTINUOUS,
            {"custom": {"a": lambda *_: {"x": 1}, "b": lambda *_: {"x": [1, 2, 3]}}},
            "one number from some",
        ),
        (CONTINUOUS, {"custom": {"own": lambda *_: {"bias": 1}}}, "cannot name"),
        (
            JOINT,
            {"compare": {"methods": ["hierarchical"], "hierarchical": {"data": "patients"}}},
            "NUTS",
        ),
    ],
)
def test_bad_studies_are_refused(trials, options, message):
    with pytest.raises(mrct.InputError, match=message):
        simulate(trials, **{"replicates": 2} | options)


@pytest.fixture(scope="module")
def cluster():
    """A scheduler and two worker processes on loopback. No nanny restarts a worker that dies."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **local) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1"]
        command += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=180)
                yield address, client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_dask_gives_the_very_same_result(serial, cluster):
    assert_same(serial, simulate(CONTINUOUS, SCENARIOS, scheduler=cluster[0], **STUDY))


def test_a_lost_dask_worker_loses_no_result(cluster):
    _, client, workers = cluster
    doomed = workers[0].pid

    def first(trial, endpoint):
        if os.getpid() == doomed:
            os.kill(doomed, signal.SIGKILL)
        time.sleep(0.01)
        return {"first": trial.data["outcome"].iloc[0]}

    options = {"replicates": 120, "custom": {"first": first}}
    found = simulate(CONTINUOUS, scheduler=client, **options)
    assert workers[0].wait(timeout=10) == -signal.SIGKILL
    assert found["first_count"].sel(analysis="first").item() == 120
    assert_same(found, simulate(CONTINUOUS, **options))
