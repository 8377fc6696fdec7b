"""A result made in Python says which files and calls made it."""

import numpy as np
import pytest
import xarray as xr

import xrextremes
from tests import recipes
from tests.server import OPTIONS, TOKEN, serving


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = recipes.source()
    data.sel(time=slice("2003")).to_netcdf("early.nc")
    data.sel(time=slice("2003", None)).to_netcdf("late.nc")
    return tmp_path


def test_the_history_runs_through_saved_steps(folder):
    wind = xrextremes.open("early.nc", variables="wind", start=1991).wind
    wind.ev.block_maxima(start_month=np.int64(7), tail="upper", memory="8GB").ev.to_netcdf("a.nc")
    later = xrextremes.open(iter(["early.nc", "late.nc"])).sel(time=slice("2003-07", None))
    sample = xrextremes.open("a.nc").ev.extend(later)
    fit = sample.ev.fit(location={"year": sample.time.dt.year}).ev.adjust(factor=1.1)
    fit.ev.return_levels([10, 50], at={"year": 2000}).ev.to_netcdf("maps.nc")
    lines = xr.load_dataset("maps.nc").history.splitlines()
    assert [x for x in lines if "written by xrextremes" not in x] == [
        'xrextremes.open("early.nc", variables="wind", start=1991)',
        ".ev.block_maxima(start_month=7)",
        'xrextremes.open("a.nc")',
        '# series: xrextremes.open(["early.nc", "late.nc"])',
        ".ev.extend(series)",
        '.ev.fit(location={"year": year})',
        ".ev.adjust(factor=1.1)",
        '.ev.return_levels([10, 50], at={"year": 2000})',
    ]
    assert "sample written" in lines[2] and "maps written" in lines[-1]


def test_a_file_that_xarray_opened_is_named_but_values_made_from_it_are_not(folder):
    with xr.open_dataset("early.nc") as data:
        assert (
            data.wind.ev.atlas(50).history
            == f"opened by xarray: {folder / 'early.nc'}\n.ev.atlas(periods=50)"
        )
        assert (2 * data.wind).ev.peaks(40.0).history == ".ev.peaks(threshold=40)"


def test_a_series_that_is_saved_by_xarray_carries_nothing_of_it(folder):
    xrextremes.open("early.nc").to_netcdf("copy.nc")
    assert b"xrextremes" not in (folder / "copy.nc").read_bytes()


def test_warnings_about_the_input_reach_the_maps(folder):
    late = xr.load_dataset("late.nc").wind
    late.copy(data=late.values + 1).to_netcdf("revised.nc")
    with pytest.warns(UserWarning, match="conflicting values") as caught:
        data = xrextremes.open(["early.nc", "revised.nc"], variables="wind", overlap="last")
    maps = data.wind.ev.return_levels(50, interval=None)
    assert maps.input_warnings.splitlines() == [str(x.message) for x in caught]


@pytest.mark.filterwarnings("ignore:Reading 'wind'", "ignore:Consolidated metadata")
def test_credentials_are_not_recorded(folder):
    recipes.source().wind.to_zarr("a.zarr")
    with serving(folder) as server:
        url = f"{server.url}/a.zarr"
        data = xrextremes.open(f"{url}?sig={TOKEN}", storage_options=OPTIONS)
        sample = data.wind.ev.block_maxima()
    assert sample.history.startswith(f'xrextremes.open("{url}?HIDDEN", storage_options=HIDDEN)')
    assert TOKEN not in repr([x.encoding for x in (data, data.wind)]) + repr(sample.attrs)
