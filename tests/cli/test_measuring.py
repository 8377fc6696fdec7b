"""Calibrating, adjusting and interpolating from the command."""

import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import synthetic
from tests.cli.test_command import run
from tests.measurements.test_calibration import MANY, masts
from tests.recipes import written

LEVELS = ["return_level_lower", "return_level", "return_level_upper"]


@pytest.fixture(scope="module")
def model():
    return synthetic.wind_grid(years=16, shape=(6, 7))


@pytest.fixture(autouse=True)
def folder(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.to_netcdf("in.nc")
    masts(model, MANY[:8], noise=0.03).rename("speed").to_netcdf("masts.nc")
    model[0].drop_vars("time").rename("height").to_netcdf("height.nc")


def assert_wrote(path, fit):
    expected = fit.ev.return_levels([10, 50, 100])
    assert_allclose(written(path)[LEVELS].to_array(), expected[LEVELS].to_array(), 1e-5)


def test_calibrating_at_once_or_first(model):
    covariates = {"height": xr.load_dataarray("height.nc")}
    calibration = model.ev.calibration("masts.nc", covariates=covariates)
    fit = model.ev.block_maxima().ev.fit().ev.adjust(calibration)
    options = "--observed masts.nc:speed --covariate height=height.nc"
    assert "km to cell" in run(f"atlas in.nc {options} -o a.nc --quiet")
    assert_wrote("a.nc", fit)
    assert "calibrated from the other sites" in run(f"calibrate in.nc {options} -o c.nc")
    run("atlas in.nc --calibration c.nc --factor 1.4 --factor-se 0.1 --save-fit f.nc --quiet")
    run("atlas f.nc -o b.nc --quiet")
    assert_wrote("b.nc", fit.ev.adjust(factor=1.4, factor_se=0.1))


def test_one_file_for_each_mast(model):
    for k in range(2):
        masts(model, MANY[:2], [1.1, 1.3]).isel(station=[k]).to_netcdf(f"mast{k}.nc")
    printed = run("calibrate in.nc --observed mast0.nc --observed mast1.nc --station file")
    assert "mast0" in printed and "1.100" in printed and "1.300" in printed


def test_interpolating_to_a_grid_and_to_places(model, tmp_path):
    stations = masts(model, MANY, 1.0)
    stations.to_netcdf("stations.nc")
    (tmp_path / "places.csv").write_text("name,lat,lon\nPier,50.4,-4.6\n")
    fit = stations.ev.peaks().ev.fit(min_years=5).ev.adjust(offset=1)
    command, height = "atlas stations.nc --sample peaks --min-years 5 --offset 1 --quiet", model[0]
    done = run(f"{command} --interpolate height.nc --covariate height=height.nc -o a.nc")
    assert "is predicted from the other stations" in done
    assert_wrote("a.nc", fit.ev.interpolate(height, covariates={"height": height}))
    run(f"{command} --interpolate places.csv -o b.nc")
    assert_wrote("b.nc", fit.ev.interpolate("places.csv"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--covariate height=height.nc -o a.nc", "one of --observed and --interpolate"),
        ("--observed masts.nc --sensitivity -o a.nc", "make no fit"),
        ("--observed masts.nc --overwrite -o masts.nc", "input"),
        ("--factor-se 0.1 -o a.nc", "--factor-se needs --factor"),
    ],
)
def test_wrong_options(options, words):
    assert words in run(f"atlas in.nc {options}", fails=True)
