import gc
import os
import sys

import pytest

# Test processes run side by side, so each keeps to one BLAS thread.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# With PyMC and Matplotlib loaded, the default thresholds spend a sixth of the time on collecting.
gc.set_threshold(100_000, 10, 20)


def pytest_addoption(parser):
    parser.addoption("--all-pairs", action="store_true", help="Run every pair of options.")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command line in an empty folder; gives the exit code and both streams."""
    from bayes_mrct import cli

    monkeypatch.chdir(tmp_path)

    def run(*arguments, plan=None):
        if plan is not None:
            (tmp_path / "plan.toml").write_text(plan, encoding="utf-8")
        monkeypatch.setattr(sys, "argv", ["bayes-mrct", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("bayes_mrct.report.composer.Composer._draw", lambda *_: None)


@pytest.fixture
def unsaved_figures(monkeypatch):
    """Laying figures out and saving them is most of a report's time, and is tested elsewhere."""
    from bayes_mrct.report.document import Picture
    from tests.support import BLANK_PNG

    def blank(name, figure, caption, note, with_png):
        return Picture(name, caption, note, b"<svg/>", BLANK_PNG, (1, 1))

    monkeypatch.setattr(Picture, "of", blank)
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
