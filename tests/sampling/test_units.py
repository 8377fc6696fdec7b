"""Units as the field spells them, their conversion by the command, and sums over durations."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xrextremes
from tests import weather
from tests.conftest import unavailable
from xrextremes.cli import main
from xrextremes.core.units import conversion

pytestmark = pytest.mark.filterwarnings("error::UserWarning:xrextremes")


@pytest.mark.parametrize(
    ("source", "target", "slope", "offset"),
    [
        ("mph", "kph", 1.609344, 0),
        ("kn", "m/s", 1852 / 3600, 0),
        ("KT", "ms-1", 1852 / 3600, 0),
        ("M/S", "KM/H", 3.6, 0),
        ("metres per second", "m s**-1", 1, 0),
        ("Kg/m^2/s", "mm/day", 86400, 0),
        ("kg/m2s", "mm d-1", 86400, 0),
        ("kgm-2s-1", "in/hr", 3600 / 25.4, 0),
        ("mm/10min", "mm/h", 6, 0),
        ("mm (3h)-1", "mm per day", 8, 0),
        ("m of water equivalent", "kg m-2", 1000, 0),
        ("0.1 mm", "cm", 0.01, 0),
        ("cfs", "m³/s", 0.3048**3, 0),
        ("mb", "Pa", 100, 0),
        ("C", "F", 1.8, 32),
        ("0.1 °C", "K", 0.1, 273.15),
        ("K", "tenths of degrees C", 10, -2731.5),
        ("kN/m2", "hPa", 10, 0),
        ("degrees Celsius", "K", 1, 273.15),
        ("10s deg", "degrees true", 10, 0),
        ("Megawatts", "MW", 1, 0),
        ("Meters", "mmeter", 1000, 0),
        ("degC/day", "degF/h", 1.8 / 24, 0),
        ("mm/year", "mm/month", 1 / 12, 0),
        ("degrees/s", "degree/min", 60, 0),
        ("degrees_west", "degrees_east", -1, 0),
        ("arcsec", "degree", 1 / 3600, 0),
        ("footcandle", "lumen m-2", 0.3048**-2, 0),
    ],
)
def test_spellings(source, target, slope, offset):
    assert conversion(source, target) == pytest.approx((slope, offset), rel=1e-12)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("%", "degree"),
        ("mph", "lux"),
        ("C", "A s"),
        ("nm", "km"),
        ("s", "Hz"),
        ("mm", "mm/h"),
        ("kt", "kg"),
        ("kg", "m3"),
        ("Bft", "m/s"),
        ("mm*10", "mm"),
        ("arcsec", "%"),
        ("cycles/s", "Hz"),
        ("grade", "degree"),
        ("MWatt", "W"),
        ("Mtonnes", "kg"),
        ("Pgram", "kg"),
        ("km200", "mm200"),
    ],
)
def test_what_udunits_would_misread_is_refused(source, target):
    assert conversion(source, target) is None


DAYS = pd.date_range("2001", "2003-12-31")
SERIES = pd.Series(np.random.default_rng(0).gumbel(15, 2, len(DAYS)), DAYS)


def sampled(folder, attrs, *options):
    xr.Dataset({"x": ("time", SERIES, attrs)}, {"time": DAYS}).to_netcdf(folder / "a.nc")
    command = ["atlas", str(folder / "a.nc"), "--save-sample", str(folder / "s.nc"), *options]
    done = CliRunner().invoke(main, command)
    return None if done.exit_code else xr.load_dataset(folder / "s.nc").extremes, done.output


@pytest.mark.parametrize(
    ("attrs", "offset"),
    [
        ({}, -459.67),
        ({"units_metadata": "temperature: difference"}, 0),
        ({"standard_name": "air_temperature_anomaly"}, 0),
        ({"long_name": "temperature change", "units_metadata": "temperature: on_scale"}, -459.67),
        ({"long_name": "medium-range forecast"}, -459.67),
    ],
)
def test_a_difference_of_temperatures_has_no_offset(tmp_path, attrs, offset):
    found, said = sampled(tmp_path, {"units": "K"} | attrs, "--units", "degF")
    assert_allclose(found, 1.8 * SERIES.resample("YS").max() + offset)
    assert ("without an offset" in said) == ("standard_name" in attrs)


def test_the_units_of_totals(tmp_path):
    rate = {"units": "Kg/m^2/s"}
    assert "such as cm/day" in sampled(tmp_path, rate, "--units", "cm")[1]
    found, _ = sampled(tmp_path, rate, "--units", "cm", "--durations", "2D")
    assert_allclose(found.squeeze(), 8640 * SERIES.rolling(2).sum().resample("YS").max())
    assert found.units == "cm"


def test_only_amounts_and_rates_are_added_up():
    series = xr.DataArray(SERIES, {"time": DAYS}, "time")
    with pytest.raises(ValueError, match=r'temperature.*statistic="mean"'):
        series.assign_attrs(units="°C").ev.block_maxima(durations="3D")
    for name, units in (("tasmax", None), ("swh", "m"), ("x", "hPa")):
        with pytest.warns(UserWarning, match='adds its values up.*statistic="mean"'):
            series.rename(name).assign_attrs(units=units).ev.block_maxima(durations="3D")
    mean = series.assign_attrs(units="°C").ev.block_maxima(durations="3D", statistic="mean")
    assert_allclose(mean.extremes.squeeze(), SERIES.rolling(3).mean().resample("YS").max())


@pytest.fixture(scope="module")
def hourly():
    rain = weather.Climate(weather.showers, per_day=24).series(0, 3, 2).astype(float)
    return rain.assign_coords(time=pd.date_range("2001", periods=len(rain), freq="h"))


def saved_sums(path, hourly, span, step):
    sums = hourly.rolling(time=span).sum()[span - 1 :: step]
    bounds = np.stack([sums.time - np.timedelta64(span, "h"), sums.time], axis=1)
    data = xr.Dataset({"tp": sums.assign_attrs(units="mm", cell_methods="time: sum")})
    data = data.assign(bounds=(("time", "end"), bounds))
    data.time.attrs["bounds"] = "bounds"
    data.to_netcdf(path, encoding={"time": {"units": "hours since 1970-01-01"}})
    return path


@pytest.mark.parametrize("opener", [xrextremes.open, xr.load_dataset])
@pytest.mark.parametrize("chunk", [101, -1])
def test_sums_that_overlap_count_each_hour_once(tmp_path, hourly, opener, chunk):
    data = opener(saved_sums(tmp_path / "a.nc", hourly, 24, 6)).chunk(time=chunk)
    found = data.ev.block_maxima(durations=["24h", "72h"], var="tp").extremes
    for hours in (24, 72):
        totals = hourly.rolling(time=hours).sum()[23::6]
        years = (totals.time - np.timedelta64(12, "h")).dt.year  # the middle of the last value
        assert_allclose(found.sel(duration=hours), totals.groupby(years).max())
    with pytest.raises(ValueError, match="30h is not a whole number of steps of 24h"):
        data.ev.block_maxima(durations="30h", var="tp")


def test_sums_that_leave_time_out_are_refused(tmp_path, hourly):
    thinned = xrextremes.open(saved_sums(tmp_path / "a.nc", hourly, 1, 3)).tp
    whole = xrextremes.open(saved_sums(tmp_path / "b.nc", hourly, 1, 1)).tp
    for series in (thinned, whole[::3]):
        with pytest.raises(ValueError, match="covers 1h, and the time step is 3h"):
            series.ev.block_maxima(durations="24h")
    with pytest.warns(UserWarning, match="doesn't carry the time bounds"):
        xr.load_dataset(tmp_path / "a.nc").tp.ev.block_maxima(durations="24h")
    daily = whole.resample(time="1D").sum(keep_attrs=True)
    found = daily.ev.block_maxima(durations="24h").extremes.dropna("time").squeeze()
    assert_allclose(found, daily.resample(time="YS").max().sel(time=found.time))
    with pytest.warns(UserWarning, match="ERA5 cover one hour"):
        hourly[::3].assign_attrs(GRIB_stepType="accum").ev.block_maxima(durations="24h")


@pytest.mark.parametrize(("operator", "count", "step"), [("runsum", 3, 1), ("timselsum", 2, 2)])
def test_sums_by_cdo(tmp_path, hourly, operator, count, step):
    if not shutil.which("cdo"):
        unavailable("CDO is not installed")
    rain = hourly.isel(cell=0, drop=True).rename("tp").assign_attrs(units="mm")
    rain.to_netcdf(tmp_path / "a.nc")
    subprocess.run(["cdo", "-s", f"{operator},{count}", "a.nc", "b.nc"], cwd=tmp_path, check=True)
    found = xrextremes.open(tmp_path / "b.nc").tp.ev.block_maxima(durations="6h").extremes
    assert_allclose(found.max(), rain.rolling(time=6).sum()[5::step].max())
