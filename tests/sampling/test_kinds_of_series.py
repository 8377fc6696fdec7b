"""What a series is: a list of peaks, a total, a component along a grid, or several platforms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xrextremes
from tests import synthetic


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=30, shape=(1, 3))[:, 0]


def storm_list(count, resolution="s"):
    seconds = np.sort(np.random.default_rng(0).choice(60 * 365, count, replace=False)) * 86400
    seconds += np.random.default_rng(1).integers(86400, size=count)
    time = (np.datetime64("1950-01-01", "s") + seconds).astype(f"M8[{resolution}]").astype("M8[s]")
    flows = 2500 + stats.genpareto.rvs(0.05, scale=1000, size=count, random_state=2)
    return xr.DataArray(flows, {"time": time}, name="flow")


def test_the_garonne(data, reference):
    with pytest.warns(UserWarning, match="left out: 153"):
        flows = xrextremes.open(data / "textbook/historical_garonne.csv")
    fit, expected = flows.ev.as_peaks(2500, years=65).ev.fit().compute(), reference["garonne"]
    assert_allclose([fit.rate, fit.scale, fit.shape], list(expected["parameters"].values()), 1e-4)
    maps = fit.ev.return_levels([10, 100, 1000], interval="delta")
    for name, key in (("", "quant"), ("_lower", "L.95"), ("_upper", "U.95")):
        assert_allclose(maps[f"return_level{name}"], [x[key] for x in expected["levels"]], 1e-3)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_listed_peaks_give_what_the_series_gave(wind, tail, tmp_path, no_compute):
    series = wind if tail == "upper" else -wind
    found = series.ev.peaks(15 if tail == "upper" else -15, tail=tail)
    listed = found.extremes.drop_attrs().assign_coords(time=found.event_time)[::-1]
    with no_compute():
        sample = listed.chunk(lon=1).ev.as_peaks(
            found.threshold, years=found.record_years, tail=tail
        )
    sample.ev.to_netcdf(tmp_path / "sample.nc")
    expected = found.ev.return_levels([10, 100]).return_level_upper
    for each in (sample, xrextremes.open(tmp_path / "sample.nc")):
        assert_allclose(each.ev.return_levels([10, 100]).return_level_upper, expected, rtol=1e-9)
    later = sample.sel(year=slice(2005, None)).ev.fit()
    assert_allclose(later.rate, found.sel(year=slice(2005, None)).ev.fit().rate, rtol=1e-3)
    assert_array_equal(sample.event_time, found.event_time)


def test_the_years_of_a_list():
    flows = storm_list(150)
    with pytest.warns(UserWarning, match="1950 to 2009, 60 years"):
        assert flows.ev.as_peaks(2500).rate == 2.5
    undated, yearly = flows.drop_vars("time"), flows.assign_coords(time=flows.time.dt.year)
    shape, _, scale = stats.genpareto.fit(flows[flows > 3000] - 3000, floc=0)
    expected = 3000 + stats.genpareto.isf(50 / 100 / int((flows > 3000).sum()), shape, 0, scale)
    for each in (flows, undated, yearly.rename(time="year")):
        maps = each.ev.as_peaks(3000, years=50).ev.return_levels(100)
        assert maps.return_level == pytest.approx(expected, rel=1e-4) and maps.caution == 0
    with pytest.raises(ValueError, match="years="):
        undated.ev.as_peaks(2500)
    assert "threshold_gap" in flows.ev.as_peaks(2000, years=60).ev.fit().ev.summary().caution


def test_a_series_is_no_list(wind):
    with pytest.warns(UserWarning, match=r"into storms, use peaks\(\)"):
        wind[:, 0].ev.as_peaks(15, years=30)


@pytest.mark.parametrize("resolution", ["s", "h", "D"])
@pytest.mark.parametrize("count", [45, 150, 600])
def test_lists_are_sent_to_as_peaks(count, resolution):
    flows = storm_list(count, resolution)
    for call in (flows.ev.peaks, flows.ev.exceedances, lambda _: flows.ev.r_largest(2)):
        with pytest.raises(ValueError, match="as_peaks"):
            call(2500)


def test_a_dense_list_is_flagged():
    assert "listed_peaks" in storm_list(1200).ev.exceedances(2500).ev.fit().ev.summary().caution


def rain(freq, years=12):
    rng, time = np.random.default_rng(0), xr.date_range("1990", f"{1990 + years}", freq=freq)[:-1]
    is_wet = synthetic.autoregressive(rng, len(time), 40, 0.9) > 0.8
    return synthetic.series(is_wet * rng.gamma(0.7, 2, is_wet.shape), freq=freq)


@pytest.mark.parametrize(
    ("freq", "start"), [("D", None), ("D", "year"), ("D", "month"), ("h", "floor")]
)
def test_running_totals_are_flagged(freq, start):
    amounts = rain(freq)
    time = amounts.indexes["time"]
    period = {None: 0 * time.year, "year": time.year, "month": time.year * 12 + time.month}
    groups = period.get(start, time.floor("D"))
    totals = amounts.copy(data=amounts.to_pandas().groupby(groups).cumsum().to_numpy())
    for sampler in ("block_maxima", "peaks"):
        assert getattr(totals.ev, sampler)().ev.summary().caution["running_total"] >= 39
        assert "running_total" not in getattr(amounts.ev, sampler)().ev.summary().caution
    maps = totals.ev.block_maxima().ev.fit(pool="cell").ev.return_levels(10, interval=None)
    assert "running_total" in maps.ev.summary().caution


@pytest.mark.parametrize(
    "name", ["series/goerlitz*", "series/buoy*", "grids/eobs*", "grids/sfc*", "stations/col*"]
)
def test_real_weather_is_no_total(data, name):
    summary = xrextremes.open(data / name).ev.block_maxima().ev.summary()
    assert not summary.caution and "negative_speeds" not in summary.status


def test_accumulations_by_their_bounds(tmp_path):
    amounts = rain("6h", 1)[:400, :2]
    ends = amounts.indexes["time"] + pd.Timedelta("6h")
    starts = amounts.indexes["time"].floor("D")
    totals = amounts.to_pandas().groupby(starts).cumsum().to_numpy()
    data = xr.Dataset(
        {"tp": (amounts.dims, totals, {"cell_methods": "time: sum"})},
        {"time": ("time", ends, {"bounds": "edges"})},
    ).assign(edges=(("time", "side"), np.c_[starts, ends]))
    data["time"].encoding["units"] = "hours since 1990-01-01"
    for name, rows in (("a.nc", slice(201)), ("b.nc", slice(198, None))):
        data.isel(time=rows).to_netcdf(tmp_path / name)
    with pytest.warns(UserWarning, match="accumulated.*amounts per 6h"):
        assert_allclose(xrextremes.open(tmp_path).tp, amounts, atol=1e-12)
    with pytest.raises(ValueError, match="accumulated"):
        data.ev.block_maxima()


@pytest.mark.parametrize("since_start", [True, False])
@pytest.mark.parametrize("in_one_file", [True, False])
def test_grib_accumulations(tmp_path, since_start, in_one_file):
    import eccodes

    for day in (1, 2):
        for step in (6, 12, 18, 24):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            start = 0 if since_start else step - 6
            keys = {"productDefinitionTemplateNumber": 8, "paramId": 228228, "dataTime": 0}
            for key, value in (keys | {"dataDate": 20000100 + day}).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set(message, "stepRange", f"{start}-{step}")
            size = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(size, float(day * (step - start))))
            with (tmp_path / ("all" if in_one_file else f"{day}.f{step}")).open("ab") as file:
                eccodes.codes_write(message, file)
    assert xrextremes.open(tmp_path).tp[:, 0, 0].values.tolist() == [6] * 4 + [12] * 4


def test_negative_speeds(wind):
    wrapped = wind.assign_attrs(standard_name="wind_speed").copy()
    wrapped[100, 0], wrapped[100, 1] = -32.5, -0.01
    direction = synthetic.wind_directions(wind)
    for sample in (
        wrapped.ev.block_maxima(),
        wrapped.chunk(time=99).ev.peaks(tail="lower"),
        wrapped.ev.as_maxima("time", per_year=365),
        wrapped.drop_attrs().ev.directional(direction, sectors=4),
    ):
        assert sample.ev.summary().status == {"ok": 2, "negative_speeds": 1}
    assert wrapped.assign_attrs(standard_name="eastward_wind").ev.block_maxima().status.max() == 0


@pytest.mark.parametrize("y_order", [1, -1])
@pytest.mark.parametrize("as_wrf", [False, True])
def test_winds_along_a_grid_are_turned_to_true_north(wind, y_order, as_wrf):
    """A polar stereographic grid, whose y axis has the longitude as its bearing."""
    x, y = np.meshgrid([1.9e6, 2e6, 2.1e6], [-1e5, 0, 1e5][::y_order])
    lon, lat = np.arctan2(x, -y), 90 - 2 * np.degrees(np.arctan(np.hypot(x, y) / 2 / 6.371e6))
    speed, dims = wind.values[:3653, :1, None], ("time", "y", "x")
    data = xr.Dataset(  # a westerly everywhere
        {"U10": (dims, speed * np.cos(lon)), "V10": (dims, speed * np.sin(lon))},
        {"time": wind.time[:3653], "y": y[:, 0], "lat": (dims[1:], lat)},
    ).assign_coords(lon=(dims[1:], np.degrees(lon)))
    if as_wrf:
        data.attrs["MAP_PROJ"] = 2
    else:
        data["U10"].attrs["standard_name"], data["V10"].attrs["standard_name"] = "x_wind", "y_wind"
    highest = data.ev.directional(sectors=8, r=1).extremes.max(("time", "rank"))
    assert_allclose(highest.sel(direction=270), speed.max(), rtol=1e-3)
    assert_allclose(highest.sel(direction=225), highest.sel(direction=315), rtol=0.06)
    with pytest.raises(ValueError, match="true north"):
        data.isel(x=[0]).ev.directional()


@pytest.fixture
def two_stations(wind):
    """Rows of two stations, of which the second reports less often."""
    table = wind[:, :2].to_pandas().set_axis([0, 1], axis=1).stack().rename("x").reset_index()
    table.columns = ["time", "index", "x"]
    return table[(table["index"] == 0) | (table["time"].dt.year > 1994)]


@pytest.mark.parametrize("form", ["indexed", "contiguous", "labelled", "incomplete"])
def test_ragged_stations(wind, two_stations, tmp_path, form):
    rows = two_stations if form == "indexed" else two_stations.sort_values(["index", "time"])
    data = xr.Dataset({"x": ("obs", rows.x)}, {"time": ("obs", rows.time)})
    if form == "labelled":
        data["station_id"] = "obs", np.array(["a", "b"])[rows["index"]]
        data["lat"], data["lon"] = ("obs", 50.0 + rows["index"]), ("obs", 0.0 * rows["index"])
    else:
        data["lat"], data["lon"] = ("station", [50.0, 51]), ("station", [0.0, 0])
    if form == "indexed":
        data["index"] = "obs", rows["index"], {"instance_dimension": "station"}
    elif form == "contiguous":
        data["size"] = "station", np.bincount(rows["index"]), {"sample_dimension": "obs"}
    elif form == "incomplete":
        wide = rows.assign(obs=rows.groupby("index").cumcount()).pivot(index="index", columns="obs")
        dims = ("station", "obs")
        data = data.drop_dims("obs").assign(x=(dims, wide["x"].to_numpy(float)))
        data.coords["time"] = dims, wide["time"].to_numpy("M8[ns]")
    data.to_netcdf(tmp_path / "in.nc")
    sample = xrextremes.open(tmp_path).ev.block_maxima()
    expected = wind[:, :2].where((wind.lon == wind.lon[0]) | (wind.time.dt.year > 1994))
    assert_array_equal(sample.extremes, expected.ev.block_maxima().extremes)
    assert sample.lat.values.tolist() == [50, 51]
    if form != "incomplete":
        with pytest.raises(ValueError, match="several stations"):
            data.ev.block_maxima()


@pytest.mark.parametrize("in_turn", [True, False])
def test_platforms_that_only_their_positions_tell_apart(wind, in_turn):
    series, rows = wind[:, 0].drop_vars(["lat", "lon"]), np.arange(len(wind))
    drift = np.random.default_rng(0).normal(0, 0.002, len(wind))
    moored = series.assign_coords(lat=("time", 50 + drift), lon=("time", drift))
    assert moored.ev.block_maxima().n_extremes == 30
    apart = 5.0 * (rows > 5000) if in_turn else 0.1 * (rows % 2)
    with pytest.raises(ValueError, match="several platforms"):
        moored.assign_coords(lat=moored.lat + apart).ev.block_maxima()
