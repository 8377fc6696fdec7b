import json
import os
import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xrextremes
from tests import recipes
from tests.conftest import unavailable
from tests.io.test_open import FORMS, long_enough
from tests.recipes import RECIPES
from xrextremes.core.version import FORMAT

pytestmark = pytest.mark.filterwarnings("ignore:variable 'rx1day' has multiple fill values")


@pytest.fixture(scope="module")
def wind():
    return recipes.source()


def cf_errors(result, folder):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()
    result.ev.to_netcdf(folder / "result.nc")
    report = folder / "report.json"
    _, crashed = ComplianceChecker.run_checker(
        str(folder / "result.nc"),
        ["cf:1.11"],
        0,
        "normal",
        output_filename=str(report),
        output_format="json",
    )
    assert not crashed
    return [
        text
        for check in json.loads(report.read_text())["cf:1.11"]["high_priorities"]
        for text in check["msgs"]
    ]


def tool(name, *arguments):
    if shutil.which(name) is None:
        unavailable(f"{name} is not installed")
    return subprocess.run(
        [name, *map(str, arguments)], capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.parametrize("name", RECIPES)
def test_every_model_writes_cf(name, wind, tmp_path):
    fit = RECIPES[name].fit(RECIPES[name].sample(wind))
    assert cf_errors(fit, tmp_path) == []
    assert cf_errors(RECIPES[name].maps(fit), tmp_path) == []


def test_results_of_measurements_write_cf(wind, tmp_path):
    fit, model = recipes.blocks(wind).ev.fit(), wind.wind
    calibration = model.ev.calibration(model.isel(lat=1, lon=1))
    for result in (calibration, fit.ev.adjust(calibration), fit.ev.interpolate(model)):
        assert cf_errors(result, tmp_path) == []


def test_diagnostics_write_cf(wind, tmp_path):
    fit = wind.wind.ev.block_maxima().ev.fit()
    design = RECIPES["directional"].fit(recipes.directional(wind)).ev.design_levels(50)
    for result in (
        fit.ev.goodness_of_fit(),
        fit.ev.return_period(22),
        wind.wind.ev.mean_excess(),
        design,
    ):
        assert cf_errors(result, tmp_path) == []


@pytest.mark.parametrize(
    "name", [*(f"forms/{name}" for name in FORMS), "grids/agcd*", "grids/sfc*", "series/merra2*"]
)
def test_real_inputs_give_cf_maps(data, name, tmp_path):
    var = FORMS.get(name[6:], "wind_speed" if "merra2" in name else None)
    maps = long_enough(xrextremes.open(data / name)).ev.return_levels(
        [10, 50], var=var, interval="delta"
    )
    assert cf_errors(maps, tmp_path) == []


@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("lon", "lat", "time")])
def test_cdo_and_ncdump_read_the_maps(wind, order, tmp_path):
    maps, path = wind.wind.transpose(*order).ev.return_levels([10, 50]), tmp_path / "maps.nc"
    maps.ev.to_netcdf(path)
    grid = tool("cdo", "-s", "griddes", "-selname,return_level", path)
    assert "gridtype  = lonlat" in grid and "xsize     = 4" in grid and "ysize     = 3" in grid
    assert tool("cdo", "-s", "showlevel", "-selname,return_level", path).split() == ["10", "50"]
    cell = tool(
        "cdo",
        "-s",
        "outputf,%.8f",
        "-sellevel,50",
        "-selindexbox,3,3,2,2",
        "-selname,return_level",
        path,
    )
    assert float(cell) == pytest.approx(
        maps.return_level.isel(return_period=1, lat=1, lon=2).item()
    )
    assert "return_period = 10, 50 ;" in tool("ncdump", "-v", "return_period", path)


def test_cdo_reads_a_rotated_grid_with_a_height(data, tmp_path):
    xrextremes.open(data / "forms/rotpole*").ev.return_levels([10, 50]).ev.to_netcdf(
        tmp_path / "maps.nc"
    )
    assert tool("cdo", "-s", "showyear", "-selname,return_level", tmp_path / "maps.nc").split() == [
        "10",
        "50",
    ]


@pytest.mark.parametrize("name", ["directional", "trend", "max_stable"])
def test_cdo_reads_maps_with_further_dimensions(wind, name, tmp_path):
    RECIPES[name].all(wind).ev.to_netcdf(tmp_path / "maps.nc")
    assert "return_level" in tool("cdo", "-s", "showname", tmp_path / "maps.nc").split()


def test_provenance_and_nothing_stale(wind, tmp_path):
    encoding = {"wind": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32767}}
    wind.assign_attrs(license="CC BY 4.0").to_netcdf(tmp_path / "in.nc", encoding=encoding)
    xr.open_dataset(tmp_path / "in.nc").ev.return_levels(1e6, var="wind").ev.to_netcdf(
        tmp_path / "out.nc"
    )
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        level = file["return_level"]
        assert level.dtype == np.float64 and level.filters()["zlib"]
        assert not {"scale_factor", "standard_name"} & set(level.ncattrs())
        assert (file.model, file.method, file.interval, file.block) == (
            "gev",
            "mle",
            "corrected",
            "year",
        )
        assert (file.xrextremes_format, file.xrextremes_version, file.license) == (
            FORMAT,
            xrextremes.__version__,
            "CC BY 4.0",
        )


def test_a_failed_write_leaves_the_old_file(wind, tmp_path, monkeypatch):
    path, maps = tmp_path / "maps.nc", wind.chunk(lat=1).ev.return_levels(10, var="wind")
    maps.ev.to_netcdf(path)
    xr.testing.assert_equal(recipes.written(path), maps)
    before = path.read_bytes()

    def fail(block):
        raise OSError("the disk went away")

    broken = wind.wind.copy(data=wind.wind.chunk().data.map_blocks(fail, dtype=float))
    with pytest.raises(OSError, match="went away"):
        broken.ev.return_levels(10).ev.to_netcdf(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        maps.ev.to_netcdf(path, overwrite=False)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="went away"):
        maps.ev.to_netcdf(path)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["maps.nc"]


def test_a_newer_format_is_refused(wind, tmp_path):
    wind.wind.ev.block_maxima().assign_attrs(xrextremes_format=99).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(ValueError, match=r"new\.nc has xrextremes_format 99.*Upgrade"):
        xrextremes.open(tmp_path / "new.nc")
    with pytest.raises(ValueError, match="Upgrade"):
        xr.load_dataset(tmp_path / "new.nc").ev.fit()
