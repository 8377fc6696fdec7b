"""Fits at places without a record."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xrextremes
from tests import measured_weather, recipes, synthetic
from tests.recipes import RECIPES
from xrextremes.core.notices import InputWarning

LEVELS = ["return_level_lower", "return_level", "return_level_upper"]
REFUSED = ("weibull", "max_stable", "seasonal", "directional", "sectors")
PLACES = {"Pier": (50.4, -4.6), "Reef": (51.3, -3.2)}


def elevation_at(lat, lon):
    return 800 + 600 * np.sin(5 * lat) * np.cos(4 * lon)


@pytest.fixture(scope="module")
def terrain():
    grid = xr.Dataset(coords={"lat": np.linspace(45, 47, 41), "lon": np.linspace(8, 11, 61)})
    return elevation_at(grid.lat, grid.lon).assign_attrs(units="m")


@pytest.fixture(scope="module")
def heat():
    """Gumbel maxima whose location falls by 6.5 K a kilometre."""
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(45, 47, 50), rng.uniform(8, 11, 50)
    coords = {"lat": lat, "lon": lon, "elevation": elevation_at(lat, lon)}
    values = rng.gumbel(35 - 0.0065 * coords["elevation"], 1, (40, 50))
    coords = {k: ("station", x) for k, x in coords.items()} | {"year": np.arange(1981, 2021)}
    return xr.DataArray(values, coords, ("year", "station"), "tasmax", {"units": "degC"})


@pytest.fixture(scope="module")
def fit(heat):
    return heat.ev.as_maxima("year").ev.fit()


def test_a_covariate_gives_the_true_map(fit, terrain):
    truth = 35 - 0.0065 * terrain - np.log(-np.log(0.98))
    maps = fit.ev.interpolate(terrain, covariates={"elevation": terrain}).ev.return_levels(50)
    assert abs(maps.return_level - truth).max() < 0.4
    assert ((maps.return_level_lower < truth) & (truth < maps.return_level_upper)).all()
    blind = fit.ev.interpolate(terrain).ev.return_levels(50)
    assert blind.interval_width.mean() > 3 * maps.interval_width.mean()
    assert ((blind.return_level_lower < truth) & (truth < blind.return_level_upper)).mean() > 0.9


def test_stations_take_a_covariate_from_their_coordinate_or_from_the_map(fit, terrain):
    def level(own, target=terrain, covariate=terrain):
        return own.ev.interpolate(target, covariates={"elevation": covariate}).location

    expected = level(fit)
    assert abs(level(fit.drop_vars("elevation")) - expected).max() < 0.3
    in_km = fit.assign_coords(elevation=(fit.elevation / 1000).assign_attrs(units="km"))
    assert_allclose(level(in_km), expected)
    place, at = {"Hut": (46.0, 9.5)}, {"lat": 46.0, "lon": 9.5}
    for given in (terrain, [terrain.sel(at).item()], {"Hut": terrain.sel(at).item()}):
        assert_allclose(level(fit, place, given), expected.sel(at))
    with pytest.raises(ValueError, match="no coordinate 'elevation'"):
        level(fit.drop_vars("elevation"), place, [700])
    west = terrain.sel(lon=slice(10))
    with pytest.warns(InputWarning, match="stations lack a position or a covariate"):
        level(fit.drop_vars("elevation"), west, west)


@pytest.mark.parametrize("name", [x for x in RECIPES if x not in (*REFUSED, "pooled")])
def test_every_model_is_lazy_and_close_to_the_stations_levels(name, no_compute):
    wind = synthetic.wind_grid(years=30, shape=(4, 5))
    data, recipe = (
        wind.to_dataset().assign(direction=synthetic.wind_directions(wind)),
        RECIPES[name],
    )
    fit, target = recipe.fit(recipe.sample(data)), wind[0, 1:3, 1:4].drop_vars("time")
    options = {k: x for k, x in recipe.level_options.items() if k in ("at", "predictive")}
    maps = fit.ev.interpolate(target).ev.return_levels(10, **options)
    with no_compute():
        lazy = fit.chunk(lat=2).ev.interpolate(target.chunk(lon=1)).ev.return_levels(10, **options)
    assert_allclose(
        lazy.return_level_upper.transpose(*maps.return_level.dims), maps.return_level_upper, 1e-6
    )
    own = fit.ev.return_levels(10, **options).mean(["lat", "lon"])  # they have one climate
    for key in {"return_level", "overall_level"} & set(own):
        ratio = maps[key] / own[key]
        assert abs(ratio.mean() - 1) < 0.02 and abs(ratio - 1).mean() < 0.04
        assert (maps[f"{key}_lower"] < maps[key]).all() and (maps[key] < maps[f"{key}_upper"]).all()
    assert maps.ev.summary().status == {"ok": maps.status.size}


@pytest.mark.parametrize("name", REFUSED)
def test_other_models_are_refused_with_the_cure(name):
    recipe = RECIPES[name]
    with pytest.raises(ValueError, match="Fit the stations' maxima"):
        recipe.fit(recipe.sample(recipes.source().chunk())).ev.interpolate(PLACES)


def test_minima_mirror_maxima_and_units_do_not_matter(heat, terrain):
    def levels(values, **options):
        fit = values.assign_attrs(heat.attrs).ev.as_maxima("year", **options).ev.fit()
        return fit.ev.interpolate(terrain[::9, ::9]).ev.return_levels(50)[LEVELS].to_array()

    expected = levels(heat)
    assert_allclose(-levels(-heat, tail="lower")[::-1], expected, 1e-6)
    assert_allclose(levels(1.8 * heat + 32), 1.8 * expected + 32, 1e-5)
    assert_allclose(levels(heat[:, ::-1]), expected, 1e-5)


def test_a_held_shape_stays_and_an_adjustment_keeps_its_error(heat, terrain):
    fit = heat.ev.as_maxima("year").ev.fit("gumbel")
    plain = fit.ev.interpolate(terrain[::9, ::9])
    assert (plain["shape"] == 0).all() and (plain.shape_se == 0).all()
    before = fit.ev.adjust(offset=2, offset_se=1).ev.interpolate(terrain[::9, ::9])
    one, other = (x.ev.return_levels(50) for x in (before, plain.ev.adjust(offset=2, offset_se=1)))
    assert_allclose(one[LEVELS].to_array(), other[LEVELS].to_array(), 1e-5)


def test_depths_never_fall_with_duration(data):
    rain = xrextremes.open(data / "stations/norway_subdaily_annmax.nc").pr.load()
    fit = rain.ev.as_maxima("year", duration_dim="duration").ev.fit("idf")
    target = xr.Dataset(coords={"lat": np.linspace(50, 75, 30), "lon": np.linspace(0, 30, 30)})
    found = fit.ev.interpolate(target)
    maps = found.ev.return_levels([2, 100], durations=np.geomspace(1, 24, 12))
    assert (maps.return_level.diff("duration") > 0).all()
    assert len(found.isel(lat=12, lon=10).ev.plot.idf().lines) == 3


def test_extrapolation_is_flagged_and_a_missing_covariate_gets_a_status(fit):
    places = {"Inside": (46, 9.5), "Peak": (46, 9.6), "Far": (50, 9.5), "Sea": (46, 9.7)}
    found = fit.ev.interpolate(places, covariates={"elevation": [800, 3000, 800, np.nan]})
    assert found.ev.flagged("outside_covariates").values.tolist() == [False, True, False, False]
    assert found.ev.flagged("far_from_sites").values.tolist() == [False, False, True, False]
    assert found.ev.summary().status == {"ok": 3, "missing_input": 1}
    assert_allclose(found.location[1], 35 - 19.5, atol=2 * found.location_se[1].item())


def test_each_station_is_predicted_from_the_others(heat, terrain):
    faulty = heat + 4 * (np.arange(50) == 7)
    warming = heat + 0.15 * (heat.year - 2000)
    found, warm = (
        x.assign_attrs(heat.attrs)
        .ev.as_maxima("year")
        .ev.fit()
        .ev.interpolate(terrain, covariates={"elevation": terrain})
        for x in (faulty, warming)
    )
    assert_allclose(found.source_mean, faulty.mean("year"))
    assert abs(found.source_mean_predicted - heat.mean("year").values).max() < 1
    assert "These sites disagree with the other sites: 7." in found.ev.summary()
    nearest = {k: heat[k].values[7] for k in ("lat", "lon")}
    assert found.ev.flagged("odd_site").sel(nearest, method="nearest")
    assert warm.ev.flagged("trend").mean() > 0.9
    assert len(found.ev.plot.left_out().lines[1].get_xdata()) == 49


def test_stations_that_are_too_dry_to_fit_flag_their_places():
    rng = np.random.default_rng(0)
    coords = {
        "lat": ("station", np.linspace(45, 47, 20)),
        "lon": ("station", rng.uniform(0, 1, 20)),
    }
    snow = rng.gumbel(60, 15, (40, 20)) * ((coords["lat"][1] < 46) | (rng.random((40, 20)) < 0.05))
    fit = xr.DataArray(snow, coords, ("year", "station")).ev.as_maxima("year").ev.fit()
    found = fit.ev.interpolate({"Wet": (45.5, 0.5), "Dry": (46.4, 0.5)})
    assert found.ev.flagged("odd_site").values.tolist() == [False, True]
    with pytest.warns(InputWarning, match="Only 2 stations can be fitted"):
        fit.isel(station=slice(8, None)).ev.interpolate({"Dry": (46.4, 0.5)})


def test_covariates_that_cannot_serve_are_refused(fit, heat, terrain):
    in_metres = fit.assign_coords(elevation=fit.elevation.assign_attrs(units="m"))
    geopotential = (9.81 * terrain).assign_attrs(units="m2 s-2")
    with pytest.raises(ValueError, match="can't be converted"):
        in_metres.ev.interpolate(terrain, covariates={"elevation": geopotential})
    others = heat.elevation[:20].assign_coords(lat=heat.lat[:20] + 0.01)
    with pytest.raises(ValueError, match="no coordinate 'height'"):
        fit.ev.interpolate(others, covariates={"height": others})
    for given, words in (([1.0], "each of the 2 places"), ({"Pier": 1.0}, "no value for 'Reef'")):
        with pytest.raises(ValueError, match=words):
            fit.ev.interpolate(PLACES, covariates={"elevation": given})


def test_planes_meshes_and_projections(fit, heat):
    pyproj = pytest.importorskip("pyproj")
    crs = pyproj.CRS("EPSG:32632")
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(9.5, 46.0)
    axes = {k: (k, v + 5e3 * np.arange(3), {"units": "m"}) for k, v in (("y", y), ("x", x))}
    projected = xr.DataArray(np.zeros((3, 3)), axes, attrs={"grid_mapping": "crs"})
    projected = projected.assign_coords(crs=((), 0, crs.to_cf()), return_period=100)
    expected = fit.ev.interpolate({"a": (46.0, 9.5)}).location.item()
    maps = fit.ev.interpolate(projected).ev.return_levels(10)
    assert_allclose(maps.location[0, 0], expected, 1e-6)
    assert maps.return_level.grid_mapping == "crs" and "crs" in maps.coords
    mesh = xr.Dataset({"lat": ("node", [46.0, 46.2]), "lon": ("node", [9.5, 9.1])})
    assert_allclose(fit.ev.interpolate(mesh).location[0], expected)
    flat = fit.assign_coords(y=111.2 * fit.lat.drop_attrs(), x=77.2 * fit.lon.drop_attrs())
    flat = flat.drop_vars(["lat", "lon"])
    assert_allclose(flat.ev.interpolate({"a": (46 * 111.2, 9.5 * 77.2)}).location, expected, 0.01)
    in_metres = flat.assign_coords(x=1e3 * flat.x, y=1e3 * flat.y)
    assert not in_metres.ev.interpolate({"a": (46 * 111.2e3, 9.5 * 77.2e3)}).ev.flagged().any()
    with pytest.raises(ValueError, match="share neither"):
        flat.ev.interpolate(mesh)


def test_it_is_an_ordinary_fit_without_a_record(fit, terrain, tmp_path):
    found = fit.ev.interpolate(terrain.chunk(), covariates={"elevation": terrain})
    assert dask.is_dask_collection(found)
    found.ev.to_netcdf(tmp_path / "fit.nc")
    with xrextremes.open(tmp_path / "fit.nc") as stored:
        maps = stored.ev.return_levels([10, 50], predictive=True).compute()
        maps.ev.to_html(tmp_path / "a.html", fit=stored)
    maps.ev.to_geotiff(tmp_path / "a.tif")
    assert "network of 50 stations, with elevation" in (tmp_path / "a.html").read_text("utf-8")
    assert "interpolated" in maps.ev.sites({"a": (46, 9)}).ev.to_table()
    cell = found.isel(lat=3, lon=4).compute()
    assert_allclose(cell.ev.event(maps.return_level[1, 3, 4].item()).event_period, 50)
    assert cell.ev.plot.return_levels().get_lines()
    for call in (cell.ev.fit, cell.ev.validate, cell.ev.goodness_of_fit, cell.ev.plot.qq):
        with pytest.raises(ValueError, match="no record of their own"):
            call()
    with pytest.raises(ValueError, match="3 stations or more"):
        fit.isel(station=[0, 1]).ev.interpolate(terrain)


@pytest.mark.parametrize("name", ["rain, 40 gauges", "heat, 40 stations"])
def test_realistic_weather_at_places_that_were_left_out(name):
    region, misses, errors = measured_weather.INTERPOLATED[name], [], []
    for seed in range(0, 100, 10):
        world = region.world(seed)
        fit, others = region.measured(world, seed, 22).ev.block_maxima().ev.fit(), world.truth[40:]
        maps = fit.ev.interpolate(
            others, covariates={"elevation": others.elevation}
        ).ev.return_levels(50)
        misses.append(
            [(others > maps.return_level_upper).mean(), (others < maps.return_level_lower).mean()]
        )
        errors.append([abs(maps.return_level - others).mean(), abs(others - others.mean()).mean()])
    assert (np.mean(misses, axis=0) < 0.05).all()
    assert np.divide(*np.mean(errors, axis=0)) < 0.6
