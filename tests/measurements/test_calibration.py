"""A calibration finds a known correction, whatever form the measurements come in."""

import warnings

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xrextremes
from tests import measured_weather, recipes, synthetic, weather
from tests.recipes import RECIPES
from xrextremes.core.notices import InputWarning

pytestmark = pytest.mark.filterwarnings("error::xrextremes.core.notices.InputWarning")


@pytest.fixture(scope="module")
def model():
    return synthetic.wind_grid(years=16, shape=(6, 7)).astype(float)


@pytest.fixture(scope="module")
def hourly():
    values = weather.wind(weather.Draws(0, 4, 1, 24))[:, 0].astype(float)
    time = xr.date_range("2001", periods=len(values), freq="h")
    return xr.DataArray(values, {"time": time}, name="wind", attrs={"units": "m s-1"})


def masts(model, cells, ratios=1.2, noise=0.0):
    """At these (row, column) cells, over the last six years."""
    rows, columns = (xr.DataArray(list(x), dims="station") for x in zip(*cells, strict=True))
    series = model.isel(lat=rows, lon=columns, time=slice(-2190, None)).transpose("time", ...)
    errors = np.random.default_rng(0).lognormal(0, noise, series.shape)
    series = series.copy(data=series.values * ratios * errors)
    return series.assign_coords(station=[f"m{k}" for k in range(len(cells))])


MANY = [(y, x) for y in range(6) for x in range(7) if (y + x) % 2]


def test_one_or_two_sites_give_a_constant_with_a_wide_error(model):
    errors = []
    for cells in (MANY[:1], MANY[:2], MANY):
        found = model.ev.calibration(masts(model, cells))
        assert_allclose(found.correction, 1.2, 1e-6)
        errors.append(found.correction_se.mean().item())
    assert errors[0] > errors[1] > 5 * errors[2] and errors[0] > 0.08
    assert np.ptp(model.ev.calibration(masts(model, MANY[:2], [1.1, 1.3])).correction.values) == 0


def test_storms_are_corrected_and_not_the_mean(model):
    site = model.isel(lat=1, lon=1)
    usual = site.quantile(0.9).item()
    found = site.ev.calibration(
        site.where(site < usual, 1.25 * site).where(site >= usual, 0.95 * site)
    )
    assert_allclose(found.correction, 1.25, 1e-6)


def test_it_follows_space_and_a_covariate_and_predicts_each_site(model):
    rng = np.random.default_rng(1)
    height = xr.DataArray(rng.uniform(0, 1, (6, 7)), {"lat": model.lat, "lon": model.lon})
    truth = np.exp(0.3 * height + 0.04 * (model.lon - model.lon.mean()))
    observed = masts(model, MANY, np.array([truth.values[x] for x in MANY]), 0.02)
    found = model.ev.calibration(observed, covariates={"height": height})
    assert_allclose(found.correction, truth, 0.04)
    assert_allclose(found.site_correction_predicted, found.site_correction, 0.06)
    assert abs(model.ev.calibration(observed).correction / truth - 1).max() > 0.1
    assert_allclose(found.matched_lon, observed.lon)
    own = observed.assign_coords(height=("station", [height.values[x] + 1 for x in MANY]))
    shifted = model.ev.calibration(own, covariates={"height": height + 1})
    assert_allclose(shifted.correction, found.correction, 1e-6)


@pytest.mark.parametrize("name", [x for x in RECIPES if x != "pooled"])
def test_every_model_follows_a_correction_that_grows_with_the_level(name):
    data, recipe = recipes.source().astype(float), RECIPES[name]
    model = data.wind
    observed = 1.1 * model * (model / 20) ** 0.15
    calibration = model.ev.calibration(observed.isel(lat=1))
    assert_allclose(calibration.correction_slope, 0.15, 1e-3)
    fit = recipe.fit(recipe.sample(data))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        adjusted = recipe.maps(fit.ev.adjust(calibration)).isel(lat=1)
    assert len(said) == (name in ("idf", "proportional"))
    plain = recipe.maps(fit).isel(lat=1)
    key = "overall_level" if "overall_level" in plain else "return_level"
    ratio = (adjusted[key] / plain[key]).sel(return_period=10)
    expected = 1.1 * (plain[key].sel(return_period=10) / 20) ** 0.15
    tolerance = 0.07 if name in ("durations", "idf", "proportional") else 0.03
    assert float(abs(ratio / expected - 1).compute().quantile(0.9)) < tolerance
    assert not (adjusted.interval_width < plain.interval_width).any()


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_temperatures_get_a_difference(model, tail):
    kelvin = (280 + model).assign_attrs(units="K", standard_name="air_temperature").rename("tas")
    celsius = (1.2 * (kelvin - 290) + 292 - 273.15).assign_attrs(units="degC")
    site = {"lat": 2, "lon": 3}
    found = kelvin.ev.calibration(celsius.isel(site), tail=tail)
    assert (found.correction_kind, found.correction.units) == ("difference", "K")
    fit = kelvin.ev.block_maxima(tail=tail).ev.fit(method="pwm")
    plain, adjusted = (x.ev.return_levels(50).isel(site) for x in (fit, fit.ev.adjust(found)))
    assert_allclose(adjusted.return_level, 1.2 * (plain.return_level - 290) + 292, atol=0.15)
    other = kelvin.ev.block_maxima(tail={"upper": "lower", "lower": "upper"}[tail]).ev.fit()
    with pytest.raises(ValueError, match="Make the calibration with tail="):
        other.ev.adjust(found)


def test_low_flows_get_a_ratio(model):
    flow = (
        (5 + model).rename("discharge").drop_attrs().assign_attrs(units="m3 s-1").isel(lat=0, lon=0)
    )
    found = flow.ev.calibration(flow.copy(data=0.8 * flow.values), tail="lower")
    fit = flow.ev.block_maxima(tail="lower").ev.fit(method="pwm")
    assert_allclose(fit.ev.adjust(found).location, 0.8 * fit.location)


STEPS = {
    "daily means": lambda x: x.resample(time="D").mean(),
    "means stamped at their end": lambda x: x.resample(
        time="6h", closed="right", label="right"
    ).mean(),
    "centred means": lambda x: x.rolling(time=3, center=True).mean()[::3],
    "readings every six hours": lambda x: x[::6],
    "named daily maxima": lambda x: x.resample(time="D").max().rename("wind_max"),
    "stated maxima": lambda x: (
        x.resample(time="3h").max().assign_attrs(cell_methods="time: maximum")
    ),
    "ten minutes late": lambda x: x.assign_coords(time=x.time + np.timedelta64(10, "m")),
    "irregular readings": lambda x: x[np.sort(np.random.default_rng(0).choice(len(x), 900, False))],
    "gaps": lambda x: x.where(np.arange(len(x)) % 2000 > 700),
}


@pytest.mark.parametrize("name", STEPS)
def test_other_time_steps_on_either_side(hourly, name):
    other = STEPS[name](hourly)
    assert_allclose(
        hourly.ev.calibration(other.copy(data=1.2 * other.values)).correction, 1.2, 1e-6
    )
    assert_allclose(
        other.ev.calibration(hourly.copy(data=1.2 * hourly.values)).correction, 1.2, 1e-6
    )


def test_maxima_that_do_not_say_so_are_recognised_with_a_warning(hourly):
    with pytest.warns(InputWarning, match="the maximum of each time step"):
        assert_allclose(hourly.ev.calibration(hourly.resample(time="D").max()).correction, 1)


def test_units_and_amounts(hourly):
    knots = (1.2 * hourly * 3600 / 1852).assign_attrs(units="knot")
    assert_allclose(hourly.ev.calibration(knots).correction, 1.2)
    rain = np.maximum(hourly - 10, 0).rename("pr")
    gauge = (1.3 * rain.resample(time="D").sum()).assign_attrs(units="mm")
    for factor, units in ((1e-3, "m"), (1 / 3600, "kg m-2 s-1")):
        assert_allclose(
            (factor * rain).assign_attrs(units=units).ev.calibration(gauge).correction, 1.3
        )
    unnamed = rain.rename("x").assign_attrs(units="mm")
    assert_allclose(unnamed.ev.calibration(gauge.rename("y")).correction, 1.3)
    with pytest.raises(ValueError, match="'K', which can't be converted to the model's 'm s-1'"):
        hourly.ev.calibration(hourly.assign_attrs(units="K"))
    with pytest.warns(InputWarning, match="both were taken to be in 'm s-1'"):
        hourly.ev.calibration(hourly.drop_attrs())


def test_a_gauge_whose_step_changes_or_that_lists_only_wet_days(hourly):
    rain = np.maximum(hourly - 10, 0).rename("pr").assign_attrs(units="mm")
    early, late = rain.sel(time=slice("2003")), rain.sel(time=slice("2004", None))
    with pytest.warns(InputWarning, match="time step changes"):
        found = rain.ev.calibration(xr.concat([early.resample(time="3h").sum(), late], "time"))
    assert_allclose([found.correction, found.site_step.item()], [1, 3])
    daily = rain.resample(time="D").sum()
    assert_allclose(rain.ev.calibration(daily[daily > 4]).correction, 1)


def test_three_readings_a_day_against_daily_means(hourly):
    readings = hourly[hourly.time.dt.hour.isin([6, 12, 18])]
    assert_allclose(hourly.resample(time="D").mean().ev.calibration(readings).correction, 1, 0.06)


def test_a_sea_level_gets_a_difference(hourly):
    level = (hourly / 20).rename("zos").assign_attrs(units="m")
    assert_allclose(level.ev.calibration(level.copy(data=level.values + 0.5)).correction, 0.5)


def test_the_sensors_of_one_mast_are_one_place(model):
    one, three = (model.ev.calibration(masts(model, [(2, 2)] * n, noise=0.02)) for n in (1, 3))
    assert_allclose(three.correction_se, one.correction_se, 0.1)
    assert (three.caution == one.caution).all()


def test_a_calibration_stays_at_its_place(model):
    fit, cell = model.ev.block_maxima().ev.fit(method="pwm"), {"lat": 2, "lon": 2}
    found = model.ev.calibration(masts(model, MANY[:8]))
    of_one = model.isel(cell).ev.calibration(1.2 * model.isel(cell))
    assert_allclose(fit.isel(cell).ev.adjust(of_one).scale, 1.2 * fit.scale.isel(cell))
    for fitted, calibration in ((fit, of_one), (fit.isel(lat=0, lon=0), found.isel(cell))):
        with pytest.raises(ValueError, match="for one place"):
            fitted.ev.adjust(calibration)
    masked = fit.ev.adjust(found.where(found.lat < 52))
    assert masked.ev.summary().status == {"ok": 14, "missing_input": 28}


def test_codes_and_false_values_are_left_out(model, data):
    observed = masts(model, MANY[:1])
    observed[::100] = 999
    with pytest.warns(InputWarning, match="values far beyond"):
        assert_allclose(model.ev.calibration(observed).correction, 1.2)
    german = xr.load_dataset(data / "stations/germany_gust_obs_and_rea6_2001-2018.nc")
    warnings.filterwarnings("ignore", "The correction at 722 disagrees")  # the Brocken's summit
    with pytest.warns(InputWarning, match="of 5426 have values far beyond"):
        found = german.gust_reanalysis.ev.calibration(german.gust_observed)
    assert found.storm_observed.max() < 70
    with pytest.raises(ValueError, match="Select the measured variable"):
        german.gust_reanalysis.ev.calibration(german)


def test_a_late_storm_still_pairs_with_its_own_peak(hourly):
    late = (1.2 * hourly).shift(time=4).assign_attrs(hourly.attrs)
    assert_allclose(hourly.ev.calibration(late).correction, 1.2, 0.005)


def test_tables_files_and_names(model, tmp_path):
    observed = masts(model, MANY[:4], [1.1, 1.15, 1.2, 1.25])
    expected = model.ev.calibration(observed)
    table = observed.rename("wind [m/s]").to_dataframe().reset_index()
    table.to_csv(tmp_path / "masts.csv", index=False)
    observed.to_dataset().assign(other=observed.drop_attrs()).to_netcdf(tmp_path / "masts.nc")
    for given in (
        table,
        tmp_path / "masts.csv",
        str(tmp_path / "masts.nc"),
        observed.chunk(time=99),
    ):
        assert_allclose(model.ev.calibration(given).correction, expected.correction, 1e-5)
    at_masts = masts(model, MANY[:6], 1.0)
    named = at_masts.ev.calibration(observed.drop_vars(["lat", "lon"])[:, ::-1])
    assert_allclose(named.correction[:4], [1.1, 1.15, 1.2, 1.25], 1e-3)
    one = at_masts[:, 0].drop_attrs()
    assert_allclose(
        one.ev.calibration(pd.Series(1.2 * one.values, one.time.values)).correction, 1.2
    )


def test_a_model_at_named_sites(model):
    at_sites = masts(model, MANY[:5], 1.0).rename(station="site")
    found = at_sites.ev.calibration(masts(model, MANY[:3]))
    fit = at_sites.ev.peaks().ev.fit(min_years=5, method="pwm")
    assert_allclose(fit.ev.adjust(found).threshold, 1.2 * fit.threshold, 1e-6)


def test_satellite_passes_and_binned_tracks():
    region = measured_weather.Region("waves", local=0, of_elevation=0, smooth=0.08, skill=0.97)
    world = measured_weather.gridded_world(region, 3)
    tracks, fit = (
        measured_weather.passes_over(world, 3),
        world.model.ev.peaks().ev.fit(smooth="auto"),
    )
    plain = fit.ev.return_levels(50).return_level / world.truth
    for observed in (tracks, tracks.ev.bin_tracks(resolution=0.9, box=0.4)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            calibration = world.model.ev.calibration(observed)
        maps = fit.ev.adjust(calibration).ev.return_levels(50)
        assert "satellite passes" in maps.adjustment
        assert abs(maps.return_level / world.truth - 1).mean() < 0.5 * abs(plain - 1).mean()


def test_a_coastal_site_takes_the_nearest_cell_with_values(model):
    land = model.where(model.lon < model.lon[5])
    buoy = 1.2 * model.isel(lat=2, lon=4)
    buoy = buoy.assign_coords(lon=0.4 * model.lon.values[4] + 0.6 * model.lon.values[5])
    found = land.ev.calibration(buoy.assign_attrs(model.attrs))
    assert (found.matched_lat, found.matched_lon) == (model.lat[2], model.lon[4])
    assert_allclose(found.site_correction, 1.2)
    assert "km to cell" in found.ev.summary()


def test_only_the_chunks_of_the_sites_and_their_years_are_read(model, no_compute):
    read = []

    def counted(block, block_id=None):
        read.append(block_id)
        return block

    chunks = dask.array.from_array(model.transpose("time", ...).values, (1000, 2, 2))
    lazy = model.transpose("time", ...).copy(
        data=chunks.map_blocks(counted, meta=np.empty((0,) * 3))
    )
    found = lazy.ev.calibration(masts(model, [(0, 1), (5, 4)]))
    assert {x[1:] for x in read} == {(0, 0), (2, 2)} and min(x[0] for x in read) == 3
    assert len(read) == len(set(read)) + 2  # one time step shows which cells are empty
    with no_compute():
        maps = lazy.ev.block_maxima().ev.fit().ev.adjust(found).ev.return_levels(50)
    assert found.correction.chunks and maps.return_level.chunks


def test_a_site_that_disagrees_is_named_and_its_cells_are_flagged(model):
    observed = masts(model, MANY[:10], np.where(np.arange(10) == 4, 1.7, 1.1), 0.03)
    with pytest.warns(InputWarning, match="at m4 disagrees"):
        found = model.ev.calibration(observed)
    assert found.site_disagrees.values.nonzero()[0].tolist() == [4]
    is_flagged = model.ev.block_maxima().ev.fit().ev.adjust(found).ev.flagged("odd_site")
    assert is_flagged[MANY[4]] and is_flagged.sum() <= 3


def test_cells_beyond_the_sites_are_flagged(model):
    height = (0 * model.lat + model.lon - model.lon[0]).drop_attrs()
    height[0, 0] = np.nan
    corner = [(0, 1), (1, 0), (1, 1), (2, 1), (1, 2)]
    found = model.ev.calibration(masts(model, corner), covariates={"height": height})
    maps = model.ev.block_maxima().ev.fit(method="pwm").ev.adjust(found).ev.return_levels(10)
    assert maps.ev.flagged("outside_covariates")[1].values.tolist() == [False] * 3 + [True] * 4
    is_far = maps.ev.flagged("far_from_sites")
    assert is_far[-1, -1] and not is_far[:3, :3].any()
    assert maps.ev.summary().status["missing_input"] == 1


def test_faulty_sites_are_named(model):
    observed = masts(model, MANY[:4])
    observed[:, 0] = observed[:, 0].where(np.arange(2190) < 40)
    observed = observed.assign_coords(lat=observed.lat + [0, 30, 0, 0])
    observed[[5, 700], 2] = 999
    with pytest.warns(InputWarning) as said:
        found = model.ev.calibration(observed)
    text = " ".join(str(x.message) for x in said)
    assert "m0 have fewer than 30 storms" in text and "m1 lie over" in text
    assert "m2 have values far beyond" in text
    assert found.site.values.tolist() == ["m2", "m3"]
    assert_allclose(found.correction, 1.2, 1e-6)
    with pytest.warns(InputWarning, match="hardly correlate"):
        model.ev.calibration(observed[:, 3].copy(data=observed.values[::-1, 3]))
    with pytest.warns(InputWarning, match="a factor of more than 2"):
        model.ev.calibration(masts(model, MANY[:1], 3.6))


def test_clear_errors(model):
    mast = masts(model, MANY[:1])
    cases = {
        "don't overlap in time": mast.assign_coords(time=mast.time + np.timedelta64(9000, "D")),
        "fewer than 30 storms": mast[:50],
        "km from any cell": mast.assign_coords(lat=mast.lat - 40),
        "can't be matched": mast.drop_vars(["lat", "lon"]),
        "along 'height'": mast.expand_dims(height=[10, 100]),
        "Maxima alone": mast.ev.block_maxima(),
        "Select the measured variable": xr.Dataset(
            {"a": mast.drop_attrs(), "b": mast.drop_attrs()}
        ),
    }
    for words, observed in cases.items():
        with pytest.raises((ValueError, TypeError), match=words):
            model.ev.calibration(observed)
    with pytest.raises(ValueError, match="select one measured series"):
        model[:, 0, 0].ev.calibration(masts(model, MANY[:2]).drop_vars(["lat", "lon"]))
    with pytest.raises(ValueError, match="not those of real days"):
        model.convert_calendar("noleap").ev.calibration(mast)
    found, fit = model.ev.calibration(mast), model.ev.block_maxima().ev.fit()
    with pytest.raises(ValueError, match="calibrated already"):
        fit.ev.adjust(found).ev.adjust(found)
    with pytest.raises(ValueError, match="does not match the data"):
        fit.ev.adjust(found.isel(lat=slice(3)))
    with pytest.raises(ValueError, match="Calibrate the series that was fitted"):
        fit.assign_attrs(source_units="m").ev.adjust(found)


def test_it_is_stored_selected_and_drawn(model, tmp_path):
    found = model.ev.calibration(masts(model, MANY, noise=0.03))
    found.ev.to_netcdf(tmp_path / "c.nc")
    fit = model.ev.block_maxima().ev.fit()
    cell = fit.isel(lat=2, lon=[1, 3])
    with xrextremes.open(tmp_path / "c.nc") as stored:
        assert_allclose(cell.ev.adjust(stored).location, fit.ev.adjust(found).location[2, [1, 3]])
        assert stored.ev.summary() == found.ev.summary()
    points = found.ev.plot.left_out().lines[-1].get_xydata().T
    assert_allclose(points, [found.site_correction, found.site_correction_predicted])
    storms = found.sel(site="m3").ev.plot.storms().lines[-1].get_xydata().T
    assert_allclose(np.nanmean(storms[1] / storms[0]), 1.2, 0.02)


@pytest.mark.parametrize("name", ["wind, 40 masts", "rain, 40 gauges"])
def test_realistic_weather_at_places_that_were_left_out(name):
    region, misses, errors = measured_weather.CALIBRATED[name], [], []
    for seed in range(0, 80, 10):
        world = region.world(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            observed = region.measured(world, seed)
            found = world.model.ev.calibration(observed, covariates={"elevation": world.elevation})
        fit = world.model.ev.block_maxima().ev.fit(smooth="auto")
        plain, maps = (
            x.ev.return_levels(50).squeeze().isel(place=slice(40, None))
            for x in (fit, fit.ev.adjust(found))
        )
        misses.append(
            [
                (world.truth > maps.return_level_upper).mean(),
                (world.truth < maps.return_level_lower).mean(),
            ]
        )
        errors.append([abs(x.return_level / world.truth - 1).mean() for x in (maps, plain)])
    assert (np.mean(misses, axis=0) < 0.05).all()
    assert np.divide(*np.mean(errors, axis=0)) < 0.45


def test_real_buoys_a_platform_and_an_altimeter(data):
    waves = xrextremes.open(data / "grids/era5_portugal_swh_3h_1989-2020.nc").swh
    found = waves.ev.calibration(data / "stations/buoys_portugal_2010-2020.nc")
    assert_allclose(found.site_correction, [1.22, 1.18], atol=0.045)
    norne = xrextremes.open(data / "altimeter/norne/model.nc").Hs
    for name, expected in (("platform", 1.02), ("satellite", 0.98)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Only one of")
            found = norne.ev.calibration(data / f"altimeter/norne/{name}.nc")
        assert abs(found.correction - expected) < 2 * found.site_correction_se.item() < 0.07
