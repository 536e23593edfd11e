"""One table, written in every format and dialect that we can write, gives one result."""

import bz2
import csv
import gzip
import lzma
import zlib

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import rdata
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayes_mrct as mrct
from bayes_mrct.data import Trial
from tests.data.readers.test_formats import WRITERS, write_json
from tests.data.readers.test_text_files import as_r_writes

REGIONS = ["NA", "Europe", "Côte d’Ivoire", "Asia, East", 'The "West"', "007", "a;b", "Åland|x"]
ARMS = [("Placebo", "Active"), ("0", "1"), ("No drug", "10 mg"), ("Contrôle", "Essai")]


@st.composite
def tables(draw):
    """A trial with awkward labels, numbers of any size, missing values and an unused column."""
    regions = draw(st.lists(st.sampled_from(REGIONS), min_size=2, max_size=4, unique=True))
    arms = draw(st.sampled_from(ARMS))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    size, power = 16 * len(regions), draw(st.integers(-6, 6))
    digits = rng.integers(-99_999, 99_999, size)
    frame = pd.DataFrame(
        {
            "USUBJID": [f"S-{number:03}" for number in range(size)],
            "REGION": np.repeat(regions, 16),
            "TRTP": np.resize(arms, size),
            "CHG": [float(f"{number}e{power - 4}") for number in digits],
            "AGE": rng.integers(18, 90, size),
            "SEX": rng.permutation(np.resize(["F", "M"], size)),
            "REMARK": draw(st.text("ab é,;'-#", min_size=1, max_size=8)) + ".",
        }
    )
    frame.loc[draw(st.lists(st.integers(0, size - 1), max_size=3)), "CHG"] = np.nan
    return frame.sample(frac=1, random_state=rng).reset_index(drop=True), arms[0]


def write_rda(frame, path):
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))
    rdata.write_rda(path, {"trial": frame.set_axis(frame.columns.astype(object), axis=1)})


def write_dsjc(frame, path):
    write_json(frame, lines := path.with_suffix(".ndjson"))
    path.write_bytes(zlib.compress(lines.read_bytes()))


BINARY = WRITERS | {
    "ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "rda": write_rda,
    "dsjc": write_dsjc,
    "readstat.dta": pyreadstat.write_dta,
    "polars.parquet": lambda frame, path: pl.from_pandas(frame).write_parquet(path),
}
# Stata's old format holds only Latin-1, which has no curly apostrophe.
LATIN_1_ONLY = "dta"


def texts(frame):
    """Each dialect's bytes, and the arguments that the file does not show."""
    for sep in ",;\t|":
        for decimal in ".,":
            for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL):
                text = frame.to_csv(index=False, sep=sep, decimal=decimal, quoting=quoting)
                yield f"{sep!r} {decimal} {quoting}", text.encode(), {"decimal": decimal}
    plain = frame.to_csv(index=False, lineterminator="\n")
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
        yield encoding, plain.encode(encoding), {}
    for encoding in ("cp1252", "gb18030"):
        yield encoding, plain.encode(encoding), {"encoding": encoding}
    for ending in ("\r\n", "\r"):
        yield repr(ending), plain.replace("\n", ending).encode(), {}
    for missing in (".", "NA", "NaN"):
        yield missing, frame.to_csv(index=False, na_rep=missing).encode(), {}
    for module in (gzip, bz2, lzma):
        yield module.__name__, module.compress(plain.encode()), {}
    yield "write.table", as_r_writes(frame).encode(), {}


def copies(frame, folder):
    yield "polars", pl.from_pandas(frame), {}
    yield "nullable", frame.convert_dtypes(), {}
    for suffix, write_file in BINARY.items():
        if suffix != LATIN_1_ONLY or not frame.REGION.str.contains("’").any():
            write_file(frame, path := folder / f"trial.{suffix}")
            yield suffix, path, {}
    for name, content, options in texts(frame):
        (folder / "trial.txt").write_bytes(content)
        yield name, folder / "trial.txt", options


def result(data, control, **options):
    """The fit's exact figures, and who was analysed."""
    trial = Trial(data, "REGION", "TRTP", control, missing="drop", **options)
    fit = mrct.fit(trial, mrct.Continuous("CHG", better="lower", covariates=["AGE", "SEX"]))
    return fit.summary(), trial.select(["CHG"]).counts, fit.warnings


@settings(
    max_examples=5,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(table=tables())
def test_one_table_gives_one_result(tmp_path, recwarn, table):
    frame, control = table
    summary, *facts = result(frame, control)
    for name, data, options in copies(frame, tmp_path):
        other, *other_facts = result(data, control, **options)
        assert other_facts == facts, name
        pd.testing.assert_frame_equal(other, summary, rtol=1e-10, atol=0, obj=name)
