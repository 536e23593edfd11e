"""Every ArviZ group of a large trial, and the memory that they take."""

from benchmarks.harness import Figure, in_fresh_process

_SETUP = """
import numpy as np, xarray
from tests import trials
data = trials.frame("survival", (2500,) * 4)
fit = trials.quiet_fit(trials.trial(data), trials.endpoint("survival", covariates=["age"]))
"""
_NOISE = "np.random.default_rng(0).standard_normal((4000, 10_000))"


def measure():
    seconds, megabytes = in_fresh_process(_SETUP, "tree = fit.to_datatree('all')")
    yield Figure(
        "All ArviZ groups, survival, 10,000 patients and 4,000 draws",
        seconds,
        "as many normal random numbers",
        in_fresh_process("import numpy as np", _NOISE)[0],
        "under 2 GB",
        megabytes < 2e9 / 2**20,
        megabytes,
    )
