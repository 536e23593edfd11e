import json

import pytest
import xarray as xr
from typer.testing import CliRunner

import bayes_mrct as mrct
from bayes_mrct.cli import app
from bayes_mrct.cli.study import read_study
from bayes_mrct.report.folder import OutputFolder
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


def test_no_file_of_the_user_or_of_an_analysis_is_lost(tmp_path):
    out, short = tmp_path / "out", STUDY.replace("replicates = 50", "replicates = 2")
    with OutputFolder(out) as analysis:
        for name in ("results.json", "report.html"):
            (analysis.draft / name).write_text(f"the analysis's {name}")
        analysis.publish()
    (out / "regions.csv").write_text("mine")
    done = invoke(write(tmp_path, f"{short}\n[calibrate]\ntarget = 0.4"), "--out", out)
    assert "results.json.bak" in done.stderr and "regions.csv.bak" in done.stderr
    assert (out / "results.json.bak").read_text() == "the analysis's results.json"
    assert (out / "report.html").read_text() == "the analysis's report.html"
    assert (out / "regions.csv.bak").read_text() == "mine"
    assert (out / "calibration.csv").exists()

    # A rerun replaces the study's own files in silence, and removes those that it no longer makes.
    assert invoke(write(tmp_path, short), "--out", out).stderr == ""
    assert len(list(out.glob("*.bak*"))) == 2 and not (out / "calibration.csv").exists()


def test_a_folder_that_cannot_be_used_is_refused_before_the_study_runs(tmp_path):
    study = write(tmp_path, STUDY)
    with pytest.raises(mrct.InputError, match="is a file"):
        invoke(study, "--out", study)
    with OutputFolder(tmp_path / "out"), pytest.raises(mrct.InputError, match="Another run"):
        invoke(study, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_text_outside_the_code_page_of_the_console_is_spelled_out(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(f'title = "日本"{STUDY}'.replace("one null", "≥1 null"), encoding="utf-8")
    arguments = ["simulate", str(study), "--workers", "1", "--replicates", "2"]
    done = CliRunner(charset="cp1252").invoke(app, arguments, catch_exceptions=False)
    assert r"\u65e5\u672c" in done.stdout and r"\u22651 null" in done.stdout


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
