import json

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_mrct as mrct
from tests import reference_cases as cases
from tests import trials


def rounded(results):
    """The order of a sum, and so its last bit, follows how the arrays lie in memory."""
    return json.loads(json.dumps(results), parse_float=lambda text: round(float(text), 11))


@pytest.mark.parametrize(
    "name", ["leader", "continuous_covariates", "survival_covariates", "binary_sparse"]
)
def test_a_loaded_fit_answers_as_the_first_did(name, tmp_path):
    fit = cases.fitted(name)[1]
    fit.save(tmp_path / "fit.nc")
    again = mrct.load(tmp_path / "fit.nc")
    (tmp_path / "fit.nc").unlink()
    assert str(again) == str(fit)
    assert rounded(again.to_dict()) == rounded(fit.to_dict())
    assert again.prior == fit.prior
    assert again.to_datatree().equals(fit.to_datatree())
    for local in ("joint", "refit"):
        curves = [x.consistency_curve([1.01, 1.2], local=local) for x in (fit, again)]
        pd.testing.assert_frame_equal(*curves)
    assert again.tables.keys() == fit.tables.keys()
    for key, table in fit.tables.items():
        pd.testing.assert_frame_equal(again.tables[key], table)
    again.save(tmp_path / "again.nc")
    assert str(mrct.load(tmp_path / "again.nc")) == str(fit)


def test_patient_rows_are_stored_only_when_asked(tmp_path):
    data = trials.frame("survival", sizes=(311, 400, 500, 300))
    data["note"] = ["secret", 1] * 755 + [None]
    pooling = {"East": ["R00", "R01", "R03"]}
    trial = trials.trial(data, pooling=pooling, where={"code": [0, 1, 2]})
    fit = trials.quiet_fit(trial, trials.endpoint("survival", covariates=["age"], cuts=[0.3, 0.6]))
    fit.save(tmp_path / "plain.nc")
    fit.save(tmp_path / "data.nc", include_data=True)
    assert b"secret" not in (tmp_path / "plain.nc").read_bytes()
    shapes = []
    with h5py.File(tmp_path / "plain.nc") as file:
        file.visititems(lambda _, item: shapes.extend(getattr(item, "shape", ())))
    assert shapes
    assert 1211 not in shapes

    plain, whole = mrct.load(tmp_path / "plain.nc"), mrct.load(tmp_path / "data.nc")
    assert plain.trial is None
    with pytest.raises(mrct.InputError, match="include_data=True"):
        plain.pymc_model()
    assert whole.endpoint == fit.endpoint
    refitted = trials.quiet_fit(whole.trial, whole.endpoint, whole.prior)
    pd.testing.assert_frame_equal(refitted.summary(), fit.summary())


def test_value_labels_survive_in_stored_data(tmp_path):
    data = trials.frame("continuous")[["code", "arm", "smoker", "y"]]
    labels = {"code": {0: "Japan", 1: "Europe", 2: "Asia"}, "arm": {0: "Placebo", 1: "Drug"}}
    data.to_stata(tmp_path / "trial.dta", write_index=False, value_labels=labels)
    trial = mrct.Trial(tmp_path / "trial.dta", "code", "arm", "Placebo")
    fit = mrct.fit(trial, trials.endpoint("continuous"))
    fit.save(tmp_path / "fit.nc", include_data=True)
    again = mrct.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(mrct.fit(again.trial, again.endpoint).summary(), fit.summary())


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    cases.fitted("leader")[1].save(path)

    def fail(self, target, **options):
        target.write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        cases.fitted("plato")[1].save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert mrct.load(path).regions[0] == "Asia"


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(mrct.InputError, match="no file"):
        mrct.load(path)
    cases.fitted("leader")[1].save(path)
    whole = path.read_bytes()
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(mrct.InputError, match=r"format version 99.*Upgrade"):
        mrct.load(path)
    xr.Dataset({"x": ("n", np.ones(3))}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    for name in ("other.nc", "cut.nc"):
        with pytest.raises(mrct.InputError, match="not a fit saved by bayes-mrct"):
            mrct.load(tmp_path / name)
