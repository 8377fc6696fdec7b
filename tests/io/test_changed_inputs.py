"""An input that changes after it was opened gives its old values, or an error that names it."""

import os
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xrextremes

VALUES = np.random.default_rng(0).uniform(1, 9, (2000, 100))
SERIES = xr.DataArray(VALUES, {"time": xr.date_range("2000", periods=2000)}, ("time", "x"), "hs")


def packed(step, **more):
    return {"hs": {"dtype": "i2", "scale_factor": step, "_FillValue": -32767, **more}}


@pytest.fixture(params=[{}, {"zlib": True}], ids=["plain", "compressed"])
def files(request, tmp_path):
    """Two downloads of the same values, each with its own packing."""
    for name, step in (("a.nc", 0.001), ("again.nc", 0.0004)):
        SERIES.to_netcdf(tmp_path / name, encoding=packed(step, **request.param))
    return tmp_path / "a.nc", tmp_path / "again.nc"


@pytest.mark.skipif(os.name == "nt", reason="Windows does not replace an open file")
@pytest.mark.parametrize("change", [os.replace, lambda new, old: os.unlink(old)])
def test_an_open_file_that_loses_its_name_gives_its_old_values(files, change):
    data = xrextremes.open(files[0])
    change(files[1], files[0])
    assert_allclose(data.hs, VALUES, atol=6e-4)


def test_a_replaced_file_is_not_opened_again(files):
    """As by a worker, or when xarray has closed it to make room for others."""
    with xrextremes.open(files[0]) as data:
        sent = pickle.dumps(data)
    os.replace(files[1], files[0])
    with pytest.raises(OSError, match=r"a\.nc was changed after it was opened"):
        pickle.loads(sent).hs.compute()


@pytest.mark.parametrize("change", [shutil.copyfile, lambda new, old: os.truncate(old, 30_000)])
def test_a_file_that_is_written_over_or_cut_is_refused(files, change):
    sample = xrextremes.open(files[0]).hs.ev.block_maxima()
    change(files[1], files[0])
    with pytest.raises(OSError, match=r"a\.nc was changed after it was opened"):
        sample.compute()


def test_a_replaced_archive_gives_its_old_values(files):
    archives = [shutil.make_archive(x, "zip", x.parent, x.name) for x in files]
    data = xrextremes.open(archives[0])
    os.replace(*archives[::-1])
    assert_allclose(data.hs, VALUES, atol=6e-4)


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_that_is_written_again_or_removed_is_refused(tmp_path, version):
    path, options = tmp_path / "a.zarr", {"consolidated": False, "zarr_format": version}
    SERIES.to_zarr(path, encoding=packed(0.001), **options)
    data = xrextremes.open(path)
    SERIES.to_zarr(path, mode="w", encoding=packed(0.0004), **options)
    with pytest.raises(OSError, match=r"a\.zarr was changed"):
        data.hs.compute()
    shutil.rmtree(path)
    with pytest.raises(OSError, match=r"a\.zarr was removed"):
        data.hs.compute()


def test_a_saved_sample_is_checked_too(tmp_path):
    sample = SERIES.ev.block_maxima()
    sample.to_zarr(tmp_path / "a.zarr", consolidated=False)
    saved = xrextremes.open(tmp_path / "a.zarr")
    xr.testing.assert_equal(saved, sample)
    shutil.rmtree(tmp_path / "a.zarr")
    with pytest.raises(OSError, match=r"a\.zarr was removed"):
        saved.extremes.compute()
