"""A saved fit that was damaged is refused."""

import pytest
import xarray as xr

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.errors import InputError


def test_damage_anywhere_is_refused(tmp_path):
    read_plan(mrct.datasets.plan("plato")).fit().save(path := tmp_path / "fit.nc")
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert "effect" in tree["posterior"]
    whole = path.read_bytes()
    damaged = [whole[:-1], whole[:-90], whole[: len(whole) // 2], whole[:-100] + bytes(100)]
    for start in range(0, len(whole) - 8192, len(whole) // 16):
        damaged.append(whole[:start] + bytes(4096) + whole[start + 4096 :])
        damaged.append(whole[:start] + bytes([whole[start] ^ 1]) + whole[start + 1 :])
    for content in set(damaged) - {whole}:
        path.write_bytes(content)
        with pytest.raises(InputError, match="is damaged"):
            mrct.load(path)
