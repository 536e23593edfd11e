import os

import pytest

# Test processes run side by side, so each keeps to one BLAS thread.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def unsaved_figures(monkeypatch):
    """Laying figures out and saving them is most of a report's time, and is tested elsewhere."""
    from bayes_mrct.report.document import Picture
    from tests.support import BLANK_PNG

    def blank(name, figure, caption, note, with_png):
        return Picture(name, caption, note, b"<svg/>", BLANK_PNG, (1, 1))

    monkeypatch.setattr(Picture, "of", blank)
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
