"""The R lines of the manual run as they stand."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_mrct as mrct
from tests.support import ROOT


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="Rscript is not on PATH")
def test_r_runs_a_plan_and_reads_the_results(tmp_path):
    page = (ROOT / "docs" / "r-and-sas.md").read_text(encoding="utf-8")
    lines = re.search(r"^```r\n(.*?)^```", page, re.M | re.S)[1]
    (tmp_path / "run.R").write_text(lines + 'cat("\\n", effects$region[1], effects$estimate)\n')
    # The plan's own table has four regions, so these results can only come from R's file.
    mrct.datasets.load("plato")[2:].to_csv(tmp_path / "patients.csv", index=False)
    shutil.copy(mrct.datasets.plan("plato"), tmp_path / "plan.toml")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "capture_output": True}
    done = subprocess.run(["Rscript", "run.R"], text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    label, *estimates = done.stdout.splitlines()[-1].split()
    expected = mrct.load(tmp_path / "results" / "fit.nc").summary()["estimate"].tolist()
    assert label == "Overall" and len(expected) == 3
    assert list(map(float, estimates)) == pytest.approx(expected, rel=1e-6)
