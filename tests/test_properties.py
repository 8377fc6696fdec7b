"""What must hold for every kind of sample and model."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import recipes
from tests.recipes import RECIPES

LEVELS = ["return_level_lower", "return_level", "return_level_upper"]
NEED_ZERO = ("directional", "sectors", "durations", "idf", "proportional")
every_recipe = pytest.mark.parametrize("name", RECIPES)


@pytest.fixture(scope="module")
def wind():
    return recipes.source()


@every_recipe
def test_lazy_and_independent_of_chunks_order_and_scheduler(name, wind, no_compute):
    expected = RECIPES[name].all(wind)
    assert not dask.is_dask_collection(expected)
    assert (expected.status == 0).mean() > 0.6
    with no_compute():
        by_time = RECIPES[name].all(wind.chunk(time=1000))
        by_cell = RECIPES[name].all(
            wind.transpose("lon", "time", "lat").chunk(lon=3, lat=1, time=4000)
        )
    assert all(array.chunks is not None for array in by_time.data_vars.values())
    xr.testing.assert_identical(by_time.compute(scheduler="synchronous"), expected)
    for key, array in by_cell.compute(scheduler="threads").items():
        assert_allclose(
            array.transpose(*expected[key].dims), expected[key], rtol=1e-7, atol=1e-10, err_msg=key
        )


def test_other_calls_are_lazy_too(wind, no_compute):
    def results(data):
        gev, trend, stable, directional = (
            RECIPES[name].fit(RECIPES[name].sample(data))
            for name in ("gev", "trend", "max_stable", "directional")
        )
        return [
            gev.ev.return_period(20),
            gev.ev.goodness_of_fit(),
            trend.ev.compare(gev),
            trend.ev.level_change(10, reference={"year": 1990}, at={"year": 2005}),
            stable.ev.storm_statistics([16, 18]),
            stable.ev.simulate(data.time[:50], seed=1),
            stable.ev.threshold_stability([16, 17]),
            directional.ev.angular_dependence(),
            directional.ev.design_levels(50),
            directional.ev.exceedance_probability(25),
            data.wind.ev.sensitivity(20, choices=["block=month", "r=2", "threshold=auto"]),
            data.wind.ev.mean_excess(),
            data.wind.ev.threshold_stability([15, 16]),
            data.wind.ev.extremal_index(),
            data.wind.ev.parent_weibull(),
            data.wind.ev.block_maxima(jitter=0.1, seed=2),
        ]

    with no_compute():
        lazy = results(wind.chunk(time=2000, lon=3))
    for found, expected in zip(lazy, results(wind), strict=True):
        assert dask.is_dask_collection(found)
        xr.testing.assert_allclose(found.compute(), expected, rtol=1e-9)


@every_recipe
@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0.0), (1e8, -3e9), (1.0, 1e6)])
def test_equivariant(name, wind, factor, shift):
    shift *= name not in NEED_ZERO
    expected, moved = (
        RECIPES[name].all(data) for data in (wind, wind.assign(wind=wind.wind * factor + shift))
    )
    assert (moved.status == expected.status).all() and (moved.caution == expected.caution).all()
    xr.testing.assert_allclose((moved[LEVELS] - shift) / factor, expected[LEVELS], rtol=1e-6)
    assert_allclose(moved.shape, expected.shape, atol=1e-7)


@pytest.mark.parametrize("name", [name for name in RECIPES if name not in NEED_ZERO])
def test_minima_mirror_maxima(name, wind):
    recipe = RECIPES[name]
    upper, fit = (
        recipe.all(wind),
        recipe.fit(recipe.sample(wind.assign(wind=-wind.wind), tail="lower")),
    )
    lower = recipe.maps(fit)
    assert_allclose(-lower[LEVELS[::-1]].to_dataarray(), upper[LEVELS].to_dataarray(), rtol=1e-7)
    for key in {"location", "threshold", "endpoint"} & set(upper):
        assert_allclose(-lower[key], upper[key], rtol=1e-7)
    at = {key: value for key, value in recipe.level_options.items() if key in ("at", "months")}
    periods = fit.ev.return_period(lower.return_level.sel(return_period=50, drop=True), **at)
    assert_allclose(periods.values[periods.notnull().values], 50)


@every_recipe
@pytest.mark.parametrize("store", ["netcdf", "zarr"])
def test_samples_and_fits_survive_storage_and_selection(name, store, wind, tmp_path):
    def stored(result, path):
        if store == "netcdf":
            result.ev.to_netcdf(path)
            return xr.load_dataset(path)
        result.to_zarr(path, consolidated=False)
        return xr.open_zarr(path, consolidated=False)

    recipe = RECIPES[name]
    sample = recipe.sample(wind)
    expected = recipe.maps(recipe.fit(sample))
    fit = stored(recipe.fit(stored(sample, tmp_path / "sample")), tmp_path / "fit")
    xr.testing.assert_equal(recipe.maps(fit).compute(), expected)
    picked = recipe.maps(fit.isel(lon=2).transpose().chunk(1 if name == "gev" else -1)).compute()
    order = list(picked.dims)
    xr.testing.assert_allclose(picked.transpose(*order), expected.isel(lon=2).transpose(*order))


@pytest.mark.parametrize("name", sorted(set(RECIPES) - {"pooled"}))
def test_a_fit_can_be_refitted(name, wind):
    recipe = RECIPES[name]
    sample = recipe.sample(wind)
    xr.testing.assert_identical(recipe.fit(sample).ev.fit(), sample.ev.fit())


def test_coordinates_and_grid_mapping_pass_through(wind):
    rotated = wind.rename(lat="rlat", lon="rlon").assign(pole=((), 0, {"grid_mapping_name": "x"}))
    rotated = rotated.assign_coords(lat=(("rlat", "rlon"), np.ones((3, 4))), height=10.0)
    rotated.wind.attrs["grid_mapping"] = "pole"
    maps = rotated.ev.return_levels(10, var="wind")
    assert set(maps.coords) == {"return_period", "rlat", "rlon", "lat", "height", "pole"}
    assert maps.return_level.attrs == {
        "long_name": "return level of wind",
        "units": "m s-1",
        "grid_mapping": "pole",
    }
    assert "extremes" not in maps
