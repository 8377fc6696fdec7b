"""Ways to get a wrong number without noticing. Each must end in an error, a status or a caution."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=30, shape=(1, 3))[:, 0]


def cautions(sample):
    return sample.ev.fit().ev.summary().caution


def test_a_threshold_on_a_rounded_value(wind):
    rounded = (2 * wind).round() / 2
    for sample in (rounded.ev.peaks(16), rounded.ev.peaks(quantile=0.98), rounded.ev.exceedances()):
        assert cautions(sample).get("ties") == 3
    for sample in (
        rounded.ev.peaks(quantile=0.98, jitter=0.5),
        wind.ev.peaks(16),
        wind.round(1).ev.peaks(16.05),
    ):
        assert "ties" not in cautions(sample)


def test_a_season_masked_with_nan(wind):
    masked = wind.where(wind.time.dt.month < 7)
    for sample in (masked.ev.peaks(), masked.ev.block_maxima("month"), masked.ev.exceedances()):
        assert cautions(sample)["partial_years"] == 3
    assert "partial_years" not in cautions(masked.ev.peaks(months=range(1, 7)))


def test_a_change_of_step_with_gaps():
    hourly = synthetic.wind_grid(years=6, shape=(1, 1), freq="h")
    is_kept = (hourly.time.dt.year > 1993) | (hourly.time.dt.hour % 3 == 0)
    mixed = hourly[is_kept.values & (np.random.default_rng(0).random(len(hourly)) > 0.02)]
    assert mixed.ev.peaks(15).record_years.item() == pytest.approx(0.98 * 6, abs=0.02)


def test_selections_that_would_change_the_meaning(wind):
    months, peaks, largest = wind.ev.block_maxima("month"), wind.ev.peaks(15), wind.ev.r_largest(3)
    for call, message in (
        (lambda: months.sel(time=months.time.dt.month < 4).ev.fit(), "months="),
        (lambda: largest.sel(rank=[2, 3]).ev.fit(), "ranks 1 to r"),
        (lambda: peaks.where(peaks.event_year > 2000).ev.fit(), "where"),
        (
            lambda: largest.ev.fit().sel(time=slice("2001", None)).ev.return_levels(10),
            "fit\\(\\) again",
        ),
        (lambda: wind.ev.peaks(wind[0].assign_attrs(units="knots")), "knots"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    assert peaks.isel(event=slice(50)).ev.fit().ev.summary().status == {"ok": 0, "overflow": 3}
    assert_allclose(peaks.dropna("event", how="all", subset=["extremes"]).ev.fit().rate, peaks.rate)
    later = largest.where(largest.time.dt.year > 2000).ev.fit()
    assert_allclose(later.shape, largest.sel(time=slice("2001", None)).ev.fit().shape)


def test_a_map_applies_to_one_selected_cell(wind):
    limits = wind.quantile(0.99, "time").drop_vars("quantile")
    assert wind[:, 2].ev.peaks(limits).threshold == limits[2]


def test_dated_maxima(wind):
    with pytest.warns(UserWarning, match="about 12 to a year"):
        wind.resample(time="MS").max().ev.as_maxima("time")
    one = wind[:, 0].sel(time=slice("1990-10", "2019-09"))
    dated = one.sel(time=one.resample(time="YS-OCT").map(lambda year: year.idxmax()).values)
    assert_array_equal(dated.ev.block_maxima(start_month=10).extremes, dated)
    with pytest.raises(ValueError, match="start_month"):
        dated.ev.block_maxima()


def test_zoned_and_end_stamped_times(wind, tmp_path):
    zoned = wind.assign_coords(time=pd.DatetimeIndex(wind.time.values, tz="UTC"))
    assert_array_equal(zoned.ev.block_maxima().extremes, wind.ev.block_maxima().extremes)
    monthly = wind.resample(time="MS").max().to_dataset()
    edges = xr.date_range("1990", periods=361, freq="MS").values
    stamped = monthly.assign_coords(time=("time", edges[1:], {"bounds": "edges"}))
    stamped["edges"] = (("time", "side"), np.stack([edges[:-1], edges[1:]], axis=1))
    stamped.to_netcdf(tmp_path / "in.nc", encoding={"time": {"units": "days since 1990-01-01"}})
    for data in (stamped, xrextremes.open(tmp_path)):
        assert_array_equal(data.ev.block_maxima("month").extremes, monthly.wind)


def test_the_worst_storms_from_a_rare_direction(wind):
    speed, direction = wind[:, 0].copy(), (200 + 0.4 * synthetic.wind_directions(wind[:, 0])).copy()
    speed[::900], direction[::900] = 35.0, 90.0
    sample = speed.ev.directional(direction, sectors=12, r=3, resolve=False)
    for harmonics in ((1, 0, 0), None):
        fit = sample.ev.fit(harmonics=harmonics)
        assert "skipped_storms" in fit.ev.design_levels(50).ev.summary().caution
        assert fit.ev.exceedance_probability(30).isnull()


def test_a_wild_cell_does_not_drag_a_smooth_shape():
    maxima = synthetic.correlated_maxima(5, 40, seed=0)[0]
    wild, masked = maxima.copy(), maxima.copy()
    wild[:, 2, 2], masked[:, 2, 2] = np.exp(0.5 * maxima[:, 2, 2]), np.nan
    one, other = (x.ev.as_maxima("year").ev.fit(smooth_shape=1) for x in (wild, masked))
    assert_allclose(one.shape_se.where(other.status == 0), other.shape_se)
    assert one.ev.summary().caution["shapes_disagree"] == 1
    with pytest.raises(ValueError, match="'lon' jumps"):
        maxima.assign_coords(lon=[0, 1, 2, 358, 359]).ev.as_maxima("year").ev.fit(smooth_shape=1)


def test_variables_with_other_time_steps(wind, tmp_path):
    wind.to_netcdf(tmp_path / "wind.nc")
    wind.rename("rain").assign_coords(time=wind.time + np.timedelta64(12, "h")).to_netcdf(
        tmp_path / "rain.nc"
    )
    with pytest.raises(ValueError, match="other time steps"):
        xrextremes.open(tmp_path)
    assert_array_equal(xrextremes.open(tmp_path, variables="wind").wind, wind)


def test_levels_and_stations_are_not_spliced(wind, tmp_path):
    wind.rename("a").to_netcdf(tmp_path / "a.nc")
    wind[:99].assign_coords(height=10).to_netcdf(tmp_path / "b.nc")
    wind[99:].assign_coords(height=100).to_netcdf(tmp_path / "c.nc")
    with pytest.raises(ValueError, match="'height' is 10 in"):
        xrextremes.open(tmp_path)
    for name, part, order in (("d", slice(99), [1, 2, 3]), ("e", slice(99, None), [2, 1, 3])):
        stations = wind[part].drop_vars("lon").to_dataset()
        stations.assign(id=("lon", order, {"cf_role": "timeseries_id"})).to_netcdf(
            tmp_path / f"{name}.nc"
        )
    with pytest.raises(ValueError, match="grids differ: 'id'"):
        xrextremes.open(tmp_path / "[de].nc")


def test_unwritten_and_invalid_packed_values(wind, tmp_path):
    xr.Dataset(coords={"time": wind.time}).to_netcdf(tmp_path / "in.nc")
    with netCDF4.Dataset(tmp_path / "in.nc", "a") as file:
        for name in ("unwritten", "ranged"):
            file.createVariable(name, "i2", ("time",)).scale_factor = 0.01
            file[name][5:] = wind.values[5:, 0]
        file["ranged"].valid_range = np.int16([0, 6000])
        file["ranged"][5] = 99.0
    opened = xrextremes.open(tmp_path)
    assert opened.ranged.isnull().sum() == 6
    assert opened.unwritten.isnull().sum() == 5
    assert xrextremes.open(tmp_path, fill_values=-327.67).unwritten.isnull().sum() == 5


def test_overlaps_of_tracks_and_of_padded_forecasts(wind, tmp_path):
    points = synthetic.track_points(50, seed=0)
    points.isel(obs=slice(400)).to_netcdf(tmp_path / "a.nc")
    points.isel(obs=slice(300, None)).to_netcdf(tmp_path / "b.nc")
    assert_array_equal(xrextremes.open(tmp_path).hs, points.hs)
    (2 * points.isel(obs=slice(5))).to_netcdf(tmp_path / "c.nc")
    with pytest.raises(ValueError, match=r"a\.nc and .*c\.nc overlap and conflict"):
        xrextremes.open(tmp_path)
    wind[:110].where(wind.time[:110] < wind.time[100]).to_netcdf(tmp_path / "x.nc")
    wind[90:].where(wind.time[90:] >= wind.time[100]).to_netcdf(tmp_path / "y.nc")
    assert_array_equal(xrextremes.open(tmp_path / "[xy].nc").wind, wind)


def test_a_damaged_chunk_names_its_file(wind, tmp_path):
    wind.to_netcdf(tmp_path / "in.nc", encoding={"wind": {"zlib": True}})
    with (tmp_path / "in.nc").open("r+b") as file:
        file.seek(-50_000, 2)
        file.write(bytes(5000))
    with pytest.raises(OSError, match=r"'wind' in .*in\.nc can't be read"):
        xrextremes.open(tmp_path).compute()


def test_results_beside_the_downloads_are_passed_over(wind, tmp_path):
    wind.to_netcdf(tmp_path / "in.nc")
    wind.ev.return_levels([100, 10, 50]).ev.to_netcdf(tmp_path / "atlas.nc")
    assert list(xrextremes.open(tmp_path)) == ["wind"]
    assert xrextremes.open(tmp_path / "atlas.nc").return_period.values.tolist() == [10, 50, 100]
