"""No output quotes an id or an unused column, and saving keeps a file's permissions."""

import gzip
import os

import h5py
import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.errors import InputError
from bayes_mrct.files import replacing
from bayes_mrct.report.folder import OutputFolder
from tests.data.readers.test_formats import saved
from tests.data.support import patients, trial_of, write

MARKER = "Zq7Marker"
NAMES = {
    "utf-8": "Müller",
    "utf-16": "Müller",
    "cp1252": "Müller",
    "cp932": "山田",
    "gb18030": "中国",
}
ENDPOINT = mrct.Continuous("CHG", better="lower")


def marked(name, size=60):
    """A trial with the marker in its ids and its unused columns, and with reasons to warn."""
    frame = patients(size).assign(USUBJID=[f"{MARKER}{k}" for k in range(size)])
    frame.loc[3, "CHG"] = np.nan
    return frame.assign(NAME=f"{name} {MARKER}", PARAMCD=[f"{MARKER}A", f"{MARKER}B"] * (size // 2))


def assert_private(text):
    assert MARKER.lower() not in text.lower()


def everything_said(data, **options):
    with pytest.warns(mrct.DataWarning) as caught:
        fit = mrct.fit(trial_of(data, missing="drop", **options), ENDPOINT)
    return f"{fit} {fit.trial} {fit.to_dict()} {[str(one.message) for one in caught]}"


@pytest.mark.parametrize("sep", [",", "|", "\t"])
@pytest.mark.parametrize("encoding", NAMES)
def test_a_text_file_in_any_encoding(tmp_path, encoding, sep):
    text = marked(NAMES[encoding]).to_csv(sep=sep, index=sep == "\t", index_label=False)
    said = everything_said(write(tmp_path, text.encode(encoding)))
    assert ("code page" in said) == (not encoding.startswith("utf"))
    assert_private(said)
    assert NAMES[encoding] not in said


@pytest.mark.parametrize("suffix", ["xpt", "dta", "rds"])
def test_a_binary_file_in_a_code_page(tmp_path, suffix):
    path = saved(tmp_path, suffix, marked("@@@@"))
    content = gzip.decompress(path.read_bytes()) if suffix == "rds" else path.read_bytes()
    path.write_bytes(content.replace(b"@@@@", "山田".encode("cp932")))
    assert_private(everything_said(path))


def test_ids_in_an_index_or_under_another_name():
    frame = marked("A").rename(columns={"USUBJID": "who"})
    frame.loc[5, "CHG"] = -999
    assert_private(everything_said(frame.set_index("who")))
    assert_private(everything_said(frame, id="who", where={"who": frame.who[1:]}))


def test_errors_are_private_too():
    frame = marked("A").drop(columns="PARAMCD").rename(columns={"USUBJID": "who"})
    twice = pd.concat([frame, frame.assign(NAME=f"B {MARKER}")])
    for data, options in [
        (twice, {}),
        (frame, {"subjects": frame[1:]}),
        (frame, {"subjects": twice}),
        (frame, {"where": {"who": "nobody"}}),
        (frame[1:], {"subjects": frame, "absent": "error"}),
    ]:
        with pytest.raises(InputError) as error:
            trial_of(data, id="who", **options).select([])
        assert_private(str(error.value))


def test_a_joint_models_warnings():
    people, visits = map(mrct.datasets.load, ["joint_simulated", "joint_simulated_visits"])
    visits.loc[len(visits)] = [1, 50, 9.0]  # After the first patient's event.
    visits.loc[len(visits)] = [10**6, 0, 9.0]
    people, visits = (
        x.assign(id=MARKER + x["id"].astype(int).astype(str)) for x in (people, visits)
    )
    trial = mrct.Trial(people, "region", "arm", "placebo", id="id", missing="drop")
    endpoint = mrct.Joint("months", "event", marker=mrct.Marker("month", "hba1c", file=visits))
    said = str(endpoint._model(trial, mrct.Prior()).warnings)
    assert "after the event" in said and "unknown patients" in said
    assert_private(said)


def test_every_file_of_a_report(tmp_path):
    frame = marked("Müller")
    path = write(tmp_path, frame[2:].to_csv(index=False, sep="|").encode("cp1252"))
    subjects = write(tmp_path, frame.to_csv(index=False).encode("cp1252"), "adsl.csv")
    trial = trial_of(
        path, subjects=subjects, missing="drop", where={"USUBJID": frame.USUBJID[2:-1]}
    )
    with pytest.warns(mrct.MrctWarning):
        page = mrct.write_report(mrct.fit(trial, ENDPOINT), tmp_path / "out")
    assert "Who was analysed" in page.read_text("utf-8")
    assert (tmp_path / "out" / "tables" / "analysis_set.csv").exists()
    for file in filter(os.path.isfile, (tmp_path / "out").rglob("*")):
        for encoding in ("utf-8", "utf-16-le", "utf-32-le"):
            assert MARKER.encode(encoding) not in file.read_bytes(), file.name
    with h5py.File(tmp_path / "out" / "fit.nc") as stored:
        assert "code page" in str(stored.attrs["bayes_mrct"])


@pytest.mark.skipif(os.name != "posix", reason="Only POSIX files have these modes.")
@pytest.mark.parametrize("mode", [0o600, 0o400, 0o664])
def test_a_file_that_is_written_over_keeps_its_permissions(tmp_path, mode):
    (path := write(tmp_path, "old", "fit.nc")).chmod(mode)
    with replacing(path) as scratch:
        assert scratch.stat().st_mode & 0o077 == 0
    mrct.fit(trial_of(patients()), ENDPOINT).save(path, include_data=True)
    assert path.stat().st_mode & 0o777 == mode
    for text in ("first", "second"):
        with OutputFolder(tmp_path / "out") as folder:
            (folder.draft / "results.json").write_text(text)
            folder.publish()
        if text == "first":
            (tmp_path / "out" / "results.json").chmod(mode)
    assert (tmp_path / "out" / "results.json").stat().st_mode & 0o777 == mode
