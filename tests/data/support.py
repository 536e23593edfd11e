"""A small trial, and what any faithful copy of it must give."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayes_mrct.cli.plan import read_plan
from bayes_mrct.data import Trial

FILES = Path(__file__).parent / "files"
"""Invented inputs that once gave wrong answers. Their right values are from R."""

REGIONS = ("Asia", "Europe", "NA")


def patients(size=24):
    rng = np.random.default_rng(3)
    return pd.DataFrame(
        {
            "USUBJID": [f"S-{number:03}" for number in range(size)],
            "REGION": np.resize(np.repeat(["NA", "Europe", "Asia"], 2), size),
            "TRTP": np.resize(["Placebo", "Active"], size),
            "AVAL": rng.integers(200, 4000, size),
            "CHG": rng.normal(0, 3, size).round(2),
            "CNSR": rng.integers(0, 3, size),
            "SEX": rng.choice(["F", "M"], size),
        }
    )


def trial_of(data, **options):
    return Trial(data, **{"region": "REGION", "arm": "TRTP", "control": "Placebo", **options})


def assert_faithful(data, **options):
    """The data give the values of `patients()`, without a warning."""
    frame = patients()
    rows = trial_of(data, **options).select(["AVAL", "CHG", "CNSR", "SEX"])
    assert rows.regions == REGIONS
    assert [rows.regions[code] for code in rows.region] == frame.REGION.tolist()
    assert rows.treated.tolist() == (frame.TRTP == "Active").tolist()
    assert rows.ids.tolist() == frame.USUBJID.tolist()
    assert rows.numeric("AVAL").tolist() == frame.AVAL.tolist()
    np.testing.assert_allclose(rows.numeric("CHG"), frame.CHG, rtol=1e-14)
    assert rows.events(censored="CNSR").tolist() == (frame.CNSR == 0).tolist()
    assert rows.covariates(["SEX"], center=False).matrix[:, 0].tolist() == list(frame.SEX == "M")
    assert (rows.counts.read, rows.counts.used) == (24, 24)
    assert not rows.warnings
    return rows


def write(folder, content, name="trial.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def case(name):
    return read_plan(FILES / name / "plan.toml")


def interval(fit, table="observed"):
    """The overall estimate and its limits, to two places; by default, by maximum likelihood."""
    return getattr(fit, table)().loc["Overall", ["estimate", "lower", "upper"]].round(2).tolist()
