"""Reading and checking data, beside pandas reading the same rows."""

import gzip
import struct
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_mrct.data import Trial
from benchmarks.harness import Figure, best_time, in_fresh_process
from tests.support import REFERENCE

SETUP = """
import warnings
import pandas as pd
import bayes_mrct as mrct
warnings.simplefilter("ignore")
def analyse(path):
    return mrct.fit(mrct.Trial(path, "REGION", "TRTP", "Placebo", **{trial!r}), mrct.{endpoint})
analyse({small!r})
pd.read_csv({small!r}, **{text!r})
"""
CONTINUOUS = 'Continuous("CHG", better="higher", covariates=["AGE"])'
SURVIVAL = 'Survival(time="AVAL", censored="CNSR", covariates=["AGE", "BASE"])'
TURNS = 3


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


def million_rows(case, frame, endpoint=CONTINUOUS, *, text=None, **trial):
    """Each run is a fresh process. The two sides take turns, so that both meet the same load."""
    text = text or {}
    with tempfile.TemporaryDirectory() as folder:
        small, large = (str(Path(folder, name)) for name in ("small.csv", "large.csv"))
        frame.head(500).to_csv(small, index=False, **text)
        frame.to_csv(large, index=False, **text)
        setup = SETUP.format(small=small, endpoint=endpoint, trial=trial, text=text)
        work = (f"analyse({large!r})", f"pd.read_csv({large!r}, **{text!r})")
        runs = np.array([[in_fresh_process(setup, one) for one in work] for _ in range(TURNS)])
    (seconds, baseline), megabytes = np.median(runs[..., 0], axis=0), runs[:, 0, 1].max()
    return Figure(
        f"Read and fit a million-row CSV: {case}",
        seconds,
        "pandas.read_csv alone",
        baseline,
        "at most 5 s, under 1.5 GB",
        seconds <= 5 and megabytes < 1536,
        megabytes,
    )


def long_files():
    frame, rng = patients(1_000_000), np.random.default_rng(2)
    yield million_rows("continuous, adjusted for age", frame.sample(frac=1, random_state=0))
    yield million_rows("semicolons and decimal commas", frame, text={"sep": ";", "decimal": ","})
    gaps = frame.assign(CHG=frame["CHG"].mask(rng.random(len(frame)) < 0.05))
    yield million_rows("5% dropped for missing values", gaps, missing="drop")
    frame = frame.assign(AVAL=rng.integers(1, 1500, len(frame)), CNSR=frame["CHG"].lt(0.8) * 1)
    frame["BASE"] = rng.normal(80, 10, len(frame)).round(2)
    frame = frame.drop(columns="CHG")
    yield million_rows("survival, adjusted for age and a baseline value", frame, SURVIVAL)


def as_rds(frame):
    """Integers and text as saveRDS() writes them. rdata's writer would take a minute."""

    def integers(*values):
        return struct.pack(f">{len(values)}i", *values)

    def letters(text):
        return integers(0x40009, len(text)) + text.encode()

    def vector(values):
        if isinstance(values[0], str):
            return integers(16, len(values)) + b"".join(map(letters, values))
        return integers(13, len(values), *values)

    about = {"names": list(frame), "class": ["data.frame"], "row.names": [-(2**31), -len(frame)]}
    parts = [b"X\n", integers(2, 0x40000, 0x20300, 0x313, frame.shape[1])]
    parts += [vector(frame[name].tolist()) for name in frame]
    parts += [integers(0x402, 1) + letters(key) + vector(value) for key, value in about.items()]
    return gzip.compress(b"".join([*parts, integers(254)]))


def r_file():
    """A table with the shape of the International Stroke Trial's: half of its columns are text."""
    frame = patients(19_435).drop(columns="CHG")
    frame = frame.assign(**{f"{x}{k}": frame[x] for x in ("REGION", "AGE") for k in range(8)})
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(text := Path(folder, "trial.csv"), index=False)
        (rds := Path(folder, "trial.rds")).write_bytes(as_rds(frame))
        seconds, baseline = (
            best_time(lambda path=path: Trial(path, "REGION", "TRTP", "Placebo"), repeats=3)
            for path in (rds, text)
        )
    case = f"Read an .rds file of {len(frame):,} rows and {frame.shape[1]} columns"
    met = seconds <= 20 * baseline
    return Figure(case, seconds, "the same table as CSV", baseline, "at most 20 times", met)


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
    yield r_file()
    yield from long_files()
