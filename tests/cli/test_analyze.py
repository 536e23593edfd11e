import json
import os
import re
import signal
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from PIL import Image

import bayes_mrct as mrct
from bayes_mrct.cli.plan import Plan
from bayes_mrct.report import writing
from tests import trials
from tests.endpoints.contract_cases import imputed_copies

PLATO = mrct.datasets.plan("plato").read_text(encoding="utf-8")


def snapshot(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_the_demo_writes_everything_and_says_where(run, tmp_path):
    code, out, err = run("demo")
    folder = tmp_path / "bayes-mrct-leader"
    assert (code, err) == (0, "")
    assert "0.87 (0.78 to 0.97)" in out and out.endswith(f"Report: {folder / 'report.html'}\n")
    results = json.loads((folder / "results.json").read_text())
    assert results["left_out"] == {} and {"compare", "sensitivity"} <= set(results)
    assert mrct.load(folder / "fit.nc").to_dict()["overall"] == results["overall"]
    assert "Marso" in (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "tables" / "compare_comparison.csv").exists()
    assert (folder / "figures" / "forest.png").exists()
    for svg in (folder / "figures").glob("*.svg"):
        assert ElementTree.parse(svg).getroot().tag.endswith("svg")
        with Image.open(svg.with_suffix(".png")) as image:
            darkest, lightest = image.convert("L").getextrema()
            assert image.width >= 1600 and darkest < 60 and lightest == 255


def test_json_is_alone_on_standard_output(run, tmp_path, no_figures):
    code, out, _ = run("demo", "plato", "--json")
    assert code == 0 and "compare" not in json.loads(out) and list(tmp_path.iterdir()) == []
    code, out, err = run("demo", "plato", "--json", "--out", "here")
    assert json.loads(out) == json.loads((tmp_path / "here" / "results.json").read_text())
    assert "report.html" in err


def test_the_demo_names_its_data_sets(run):
    code, _, err = run("demo", "plaot")
    for text in (err, run("demo", "--help")[1]):
        assert all(name in text for name in mrct.datasets.names())
    assert code == 2


def test_the_demo_goes_on_where_it_cannot_write(run, tmp_path):
    (tmp_path / "bayes-mrct-leader").write_text("in the way")
    code, out, err = run("demo")
    assert code == 0 and "North America" in out and "No report will be written" in err


def test_analyses_that_the_plan_asks_for_are_printed(run):
    plan = f"{PLATO}\n[compare]\nmethods = ['crem']"
    code, out, _ = run("analyze", "plan.toml", plan=plan)
    assert code == 0 and "CREM" in out and "Sensitivity" not in out
    assert list(json.loads(run("analyze", "plan.toml", "--json")[1])["compare"]) == ["crem"]


@pytest.mark.parametrize(
    ("table", "folder", "message"),
    [("[compare]\nmethod = 1", "out", "no key 'method'"), ("", "plan.toml/out", "is a file")],
)
def test_a_bad_key_or_folder_is_found_before_fitting(run, monkeypatch, table, folder, message):
    monkeypatch.setattr(Plan, "fit", lambda _: pytest.fail("It began to fit."))
    code, out, err = run("analyze", "plan.toml", "--out", folder, plan=f"{PLATO}\n{table}")
    assert (code, out) == (2, "") and message in err and err.count("\n") == 1


def test_a_failed_or_stopped_run_leaves_the_earlier_output(run, tmp_path, monkeypatch, no_figures):
    assert run("analyze", "plan.toml", "--out", "out", plan=PLATO)[0] == 0
    before = snapshot(tmp_path / "out")
    code, out, err = run("analyze", "plan.toml", "--out", "out", plan=f"{PLATO}\n[robust]")
    assert (code, out) == (2, "") and err.startswith("error: In [robust]:")
    assert snapshot(tmp_path / "out") == before
    # This comes after the tables and the fit have been drafted.
    monkeypatch.setattr(writing, "as_json", lambda _: signal.raise_signal(signal.SIGTERM))
    assert run("demo", "leader", "--out", "out")[0] == 128 + signal.SIGTERM
    assert snapshot(tmp_path / "out") == before


def test_without_a_folder_it_stays_light_and_suits_any_console(tmp_path):
    table = mrct.datasets.load("plato").assign(region=["日本", "\x1b[2J", "C", "D"])
    table.to_csv(tmp_path / "data.csv", index=False)
    command = [sys.executable, "-X", "importtime", "-m", "bayes_mrct", "analyze"]
    command += [mrct.datasets.plan("plato"), "--data", tmp_path / "data.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert r"\u65e5\u672c" in done.stdout and "\x1b" not in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported and not imported & {"matplotlib", "pymc", "jinja2", "xarray"}


def test_the_plan_that_init_drafts_for_imputed_copies_gives_the_fit_of_python(run, tmp_path):
    patients = trials.frame("continuous", (80, 90, 100), (-0.5,) * 3)
    names = {"copy": "_Imputation_", "id": "USUBJID", "y": "CHG"}
    data = imputed_copies(patients, 10)[["region", "arm", *names]].rename(columns=names)
    data["arm"] = data["arm"].map({0: "Placebo", 1: "Drug"})
    data.to_csv(tmp_path / "copies.csv", index=False)
    assert run("init", "copies.csv")[0] == 0
    drafted = (tmp_path / "plan.toml").read_text(encoding="utf-8")
    plan = re.sub(r"(?m)^#? ?better =.*$", 'better = "lower"', drafted)
    code, printed, _ = run("analyze", "plan.toml", "--json", plan=plan)

    trial = mrct.Trial(data, "region", "arm", "Placebo", imputation="_Imputation_")
    expected = mrct.fit(trial, mrct.Continuous("CHG", better="lower")).to_dict()
    results = json.loads(printed)
    assert code == 0 and "10 imputed copies" in results["model"]
    for ours, theirs in zip(results["regions"], expected["regions"], strict=True):
        assert [ours["mean"], ours["sd"]] == pytest.approx([theirs["mean"], theirs["sd"]])
