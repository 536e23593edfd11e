"""Reading and checking data, beside pandas reading the same rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_mrct.data import Trial
from tests.benchmarks.harness import Figure, best_time, in_fresh_process
from tests.support import REFERENCE

SETUP = """
import pandas as pd
import bayes_mrct as mrct
endpoint = mrct.Continuous(outcome="CHG", better="higher", covariates=["AGE"])
def analyse(path):
    return mrct.fit(mrct.Trial(path, "REGION", "TRTP", "Placebo"), endpoint)
analyse({small!r})
pd.read_csv({small!r})
"""


def patients(size):
    rng = np.random.default_rng(1)
    regions = ["Asia", "Europe", "Latin America", "North America", "Oceania"]
    return pd.DataFrame(
        {
            "USUBJID": [f"S-{number:07}" for number in range(size)],
            "REGION": rng.choice(regions, size),
            "TRTP": rng.choice(["Placebo", "Active"], size),
            "AGE": rng.integers(40, 90, size),
            "CHG": rng.normal(size=size).round(5),
        }
    )


def million_rows(folder, with_ids):
    frame = patients(1_000_000)
    frame = frame if with_ids else frame.drop(columns="USUBJID")
    small, large = str(folder / "small.csv"), str(folder / "large.csv")
    frame.head(500).to_csv(small, index=False)
    frame.to_csv(large, index=False)
    setup = SETUP.format(small=small)
    # The two take turns, so that both meet the same load.
    work = (f"analyse({large!r})", f"pd.read_csv({large!r})")
    ours, theirs = zip(*([in_fresh_process(setup, w) for w in work] for _ in range(4)), strict=True)
    (seconds, megabytes), (baseline, _) = min(ours), min(theirs)
    return Figure(
        f"Read and fit a million-row CSV{', with subjects checked for repeats' * with_ids}",
        seconds,
        "pandas.read_csv alone",
        baseline,
        "at most 3 times, under 1 GB",
        seconds <= 3 * baseline and megabytes < 1024,
        megabytes,
    )


def measure():
    path = REFERENCE / "survival.csv"
    frame = pd.read_csv(path)
    outcome = frame.columns[-1]
    seconds = best_time(
        lambda: Trial(frame, "region", "arm", 0).select([outcome]).numeric(outcome), repeats=50
    )
    baseline = best_time(lambda: pd.read_csv(path), repeats=20)
    yield Figure(
        f"Check a DataFrame of {len(frame):,} patients",
        seconds,
        "pandas.read_csv of the same rows",
        baseline,
        "at most as long",
        seconds <= baseline,
    )
    with tempfile.TemporaryDirectory() as folder:
        for with_ids in (False, True):
            yield million_rows(Path(folder), with_ids)
