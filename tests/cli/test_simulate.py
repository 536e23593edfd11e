import json

import pytest
import xarray as xr
from typer.testing import CliRunner

import bayes_mrct as mrct
from bayes_mrct.cli import app
from bayes_mrct.cli.study import read_study
from tests.simulation.support import BINARY, quietly
from tests.support import REFERENCE, ROOT, run_cli

STUDY = """
[trial]
type = "continuous"
sizes = [60, 60, 30]
control_mean = 0.082
sd = 0.205
better = "higher"

[[scenario]]
name = "one null region"
effects = [0, 0.1, 0.1]

[simulation]
replicates = 50
seed = 1
methods = ["bma", "fixed", "hierarchical"]

[consistency]
margin = 0.05
"""


def write(folder, text):
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def invoke(*arguments):
    arguments = ["simulate", *map(str, arguments), "--workers", "1"]
    return quietly(CliRunner().invoke, app, arguments, catch_exceptions=False)


def test_a_study_gives_json_and_a_folder_that_another_study_cannot_take(tmp_path):
    study, out = write(tmp_path, STUDY), tmp_path / "out"
    done = run_cli("simulate", study, "--json", "--out", out)
    assert (done.returncode, done.stderr) == (0, "")
    results = json.loads(done.stdout)
    assert results == json.loads((out / "results.json").read_text())
    read = read_study(study)
    expected = mrct.simulate(read.trials, read.scenarios, **read.options)
    assert results["scenarios"] == expected.to_dict()["scenarios"]
    bma = results["scenarios"][0]["methods"]["bma"]
    assert all(
        len(bma[k + e]) == 3
        for k in ("rejection", "bias", "mse", "coverage")
        for e in ("", "_mcse")
    )
    assert (
        xr.load_dataset(out / "results.nc")["overall_rejection"][0, 0] == bma["overall_rejection"]
    )
    assert {"scenarios.png", "scenario_1.png", "regions.csv"} <= {f.name for f in out.iterdir()}

    with pytest.raises(mrct.InputError, match="another study"):
        invoke(write(tmp_path, STUDY.replace("seed = 1", "seed = 2")), "--out", out)
    assert results == json.loads((out / "results.json").read_text())


def test_the_text_has_the_headline_and_any_calibration(tmp_path):
    done = invoke(write(tmp_path, f"{STUDY}\n[calibrate]\ntarget = 0.1"), "--replicates", 100)
    assert "100 replicates of each scenario" in done.stdout and "False positive" in done.stdout
    assert "holds the regional false positive rate at 0.1" in done.stdout
    assert "warning: 100 replicates give too few" in done.stderr


def test_a_study_can_start_from_a_saved_fit(tmp_path):
    mrct.fit(*BINARY.draw()).save(tmp_path / "fit.nc", include_data=True)
    study = write(tmp_path, '[trial]\nfit = "fit.nc"\nratios = 1\n[simulation]\nreplicates = 5')
    (scenario,) = json.loads(invoke(study, "--json").stdout)["scenarios"]
    assert (scenario["sizes"], scenario["effects"]) == (list(BINARY.sizes), [0, 0, 0])


def test_a_study_can_start_from_a_plan(tmp_path):
    plan = REFERENCE / "survival.toml"
    trials = read_study(write(tmp_path, f"[trial]\nplan = '{plan}'\ndelay = 0.5")).trials
    assert (sum(trials.sizes), trials.delay) == (9340, 0.5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("control_mean", "control_mena", "Did you mean 'control_mean'"),
        ("replicates", "replicate", "Did you mean 'replicates'"),
        ('"continuous"', '"estimates"', "type in \\[trial\\] cannot be"),
        ('type = "continuous"', "", "needs either type"),
        ("[[scenario]]", "[scenario]", "double brackets"),
        ("[0, 0.1, 0.1]", "[0, 0.1]", "scenario 'one null region': effects has 2 values"),
        ("margin", "margn", "Did you mean 'margin'"),
        ("[consistency]\nmargin", "[calibrate]\nby", "by cannot be"),
        ("[trial]", "format_version = 2\n[trial]", "Upgrade"),
    ],
)
def test_bad_study_files_are_refused(tmp_path, old, new, message):
    with pytest.raises(mrct.InputError, match=message):
        invoke(write(tmp_path, STUDY.replace(old, new)))


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("models/study_*.toml")), ids=lambda path: path.stem
)
def test_the_shipped_studies_run(path):
    read = read_study(path)
    options = read.options | {"replicates": 1, "workers": 1}
    # A joint fit is slow, and that study's scenarios differ only in their numbers.
    scenarios = read.scenarios[-1:] if "joint" in path.name else read.scenarios
    result = quietly(mrct.simulate, read.trials, scenarios, **options)
    assert not result["failed"].any()
