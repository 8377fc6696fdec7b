"""Levels and both bounds rise with the period, and an amount is never negative, in every recipe."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xrextremes
from tests import recipes, synthetic, weather
from tests.recipes import RECIPES
from xrextremes.core.flags import Caution

PERIODS = [50, 1.1, 10_000, 2, 5, 10, 20, 100, 1000]
LEVELS = ("return_level", "predictive_level", "overall_level")


@pytest.fixture(scope="module", params=["wind", "desert"])
def source(request):
    """Sixteen years of wind, or of a very skewed amount whose plain bounds would be negative."""
    data = recipes.source()
    if request.param == "wind":
        return data
    return data.assign(wind=((data.wind / 18) ** 9).assign_attrs(units="mm"))


def check(maps):
    names = [x for x in maps.data_vars if x.startswith(LEVELS)]
    assert "return_level_lower" in names and maps.return_level.notnull().any()
    for name in names:
        values = maps[name].sortby("return_period")
        assert not (values < 0).any(), name
        assert not (values < values.shift(return_period=1)).any(), name
    assert not (maps.return_level_lower > maps.return_level).any()
    assert not (maps.return_level_upper < maps.return_level).any()


@pytest.mark.parametrize("name", RECIPES)
def test_levels_and_bounds_rise_and_are_not_negative(name, source):
    recipe = RECIPES[name]
    check(recipe.fit(recipe.sample(source)).ev.return_levels(PERIODS, **recipe.level_options))


@pytest.mark.parametrize("name", ["gev", "regional", "seasons", "trend", "idf", "directional"])
def test_a_bound_depends_on_other_periods_only_where_it_is_flagged(name, source):
    recipe = RECIPES[name]
    fit = recipe.fit(recipe.sample(source))
    every, one = (fit.ev.return_levels(x, **recipe.level_options) for x in (PERIODS, [1000]))
    every = every.sel(return_period=[1000])
    is_own = every.level_caution & Caution.BORROWED_BOUND == 0
    assert is_own.mean() > (0.99 if "smooth" in fit.attrs else 0.6)
    for bound in ("return_level_lower", "return_level_upper"):
        distances = (abs(x[bound] - x.return_level).where(is_own) for x in (every, one))
        assert_allclose(*distances, rtol=0.011)


def test_real_pooled_durations_have_possible_bounds(data):
    depth = xrextremes.open(data / "stations/canada_idf_annmax_9durations.nc").depth.load()
    depth.duration.attrs["units"] = "minutes"
    fit = depth.ev.as_maxima("year", duration_dim="duration").ev.fit("idf", smooth="auto")
    check(maps := fit.ev.return_levels([2, 10, 100]))
    assert (maps.return_level_upper / maps.return_level).quantile(0.99) < 4
    assert (maps.return_level_upper / maps.return_level).max() < 50


@pytest.mark.parametrize(
    ("name", "attrs", "has_floor"),
    [
        ("q", {"units": "m3/s"}, True),
        ("x", {"long_name": "Wind speed"}, True),
        ("tasmin", {"units": "degC"}, False),
        ("x", {"long_name": "precipitation anomaly"}, False),
        ("u", {"long_name": "Zonal wind"}, False),
        ("strain", {}, False),
        ("x", {}, False),
    ],
)
def test_low_extremes_stop_at_zero_only_if_the_quantity_is_known_to(name, attrs, has_floor):
    minima = -synthetic.gev_maxima(40, 30, 0.1, seed=0)
    minima = (minima - minima.min("year") + 0.05).rename(name).assign_attrs(attrs)
    maps, free = (
        x.ev.as_maxima("year", tail="lower").ev.fit().ev.return_levels(500, predictive=True)
        for x in (minima, minima + 1000)
    )
    for key in ("return_level", "return_level_lower", "predictive_level"):
        expected = (free[key] - 1000).where(free[key] > 1, maps[key])
        assert_allclose(maps[key], expected.clip(0 if has_floor else None), rtol=1e-4, atol=1e-6)
    is_negative = (free.return_level < 1000).any("return_period")
    assert is_negative.mean() > 0.5
    assert (maps.ev.flagged("below_zero") == (is_negative & has_floor)).all()


def test_a_change_is_that_of_the_floored_levels():
    years = xr.DataArray(np.arange(1981, 2021), {"year": np.arange(1981, 2021)})
    flow = years.copy(data=np.random.default_rng(0).gamma(4, 1.5, 40) * np.linspace(1.5, 0.6, 40))
    sample = flow.rename("discharge").ev.as_maxima("year", tail="lower")
    fit = sample.ev.fit("gumbel", location={"year": years})
    levels = fit.ev.return_levels(10, at={"year": [1981, 2020]}).return_level.values.ravel()
    change = fit.ev.level_change(10, reference={"year": 1981}, at={"year": 2020})
    assert levels[0] > 0 == levels[1] and change.ev.flagged("below_zero")
    assert_allclose(
        [change.level_change, change.level_change_percent.fillna(-100)], [[-levels[0]], [-100]]
    )


@pytest.mark.parametrize(
    ("name", "has_floor"),
    [
        ("agcd_v1_precip", True),
        ("hs", True),
        ("v10", False),
        ("wind_u", False),
        ("net_flow", False),
    ],
)
def test_a_name_tells_a_component_from_a_version(name, has_floor):
    maxima = xr.DataArray(np.random.default_rng(0).exponential(1, 30) ** 2, dims="year", name=name)
    level = maxima.ev.as_maxima("year").ev.fit("gumbel").ev.return_levels(1.01).return_level.item()
    assert level == 0 if has_floor else level < 0


def test_a_quantity_with_a_negative_extreme_has_no_floor():
    maxima = synthetic.gev_maxima(20, 30, 0.0, seed=0).assign_attrs(units="mm")
    assert (maxima.ev.as_maxima("year").ev.return_levels(1.1).return_level < 0).all()


def test_a_predictive_level_that_only_the_flat_prior_allows_is_flagged():
    fit = weather.CLIMATES["waves"].series(0, 30, 100).ev.block_maxima().ev.fit()
    maps, steadied = (
        fit.ev.return_levels([50, 10_000], predictive=True, prior=x) for x in (None, (0, 0.1))
    )
    is_flagged = maps.level_caution & Caution.INFLATED_PREDICTIVE != 0
    assert not is_flagged[0].any() and is_flagged[1].mean() > 0.9
    assert "give prior=, such as (0, 0.1)" in maps.ev.summary()
    truth = weather.CLIMATES["waves"].level(10_000)
    assert maps.predictive_level[1].median() > 2 * truth
    assert steadied.predictive_level[1].median() < 1.5 * truth
    assert not steadied.ev.flagged("inflated_predictive").any()
