"""An adjusted fit is the fit of the corrected series, with the correction's error."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from tests import recipes, synthetic
from tests.recipes import RECIPES

LEVELS = ["return_level_lower", "return_level", "return_level_upper"]
NEED_ZERO = ("directional", "sectors", "durations", "idf", "proportional")
Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def wind():
    return recipes.source().astype(float)


@pytest.fixture(scope="module")
def fit(wind):
    return recipes.blocks(wind).ev.fit()


def assert_same(found, expected, names, rtol):
    for name in names:
        is_there = np.isfinite(expected[name])
        size = float(abs(expected[name]).where(is_there).max().fillna(1))
        own = found[name].transpose(*expected[name].dims)
        assert_allclose(own, expected[name], rtol, rtol * size + 1e-9, err_msg=name)


@pytest.mark.parametrize("name", RECIPES)
def test_it_equals_the_fit_of_the_corrected_series(name, wind, no_compute):
    recipe, offset = RECIPES[name], 0 if name in NEED_ZERO else 3
    expected = recipe.fit(recipe.sample(wind.assign(wind=1.5 * wind.wind + offset)))
    plain = recipe.fit(recipe.sample(wind)).chunk()
    with no_compute():
        adjusted = plain.ev.adjust(factor=1.5, offset=offset or None)
    adjusted = adjusted.compute()
    floats = [k for k, x in expected.items() if x.dtype.kind == "f" and "phase" not in k]
    assert_same(adjusted, expected, set(floats) - {"log_likelihood"}, 2e-3)
    maps = recipe.maps(expected)
    assert_same(recipe.maps(adjusted), maps, [x for x in maps if "level" in x[:15]], 5e-3)


@pytest.mark.parametrize("name", RECIPES)
def test_its_error_widens_every_interval_in_quadrature(name, wind):
    recipe = RECIPES[name]
    fit = recipe.fit(recipe.sample(wind))
    exact, vague = (recipe.maps(fit.ev.adjust(factor=2, factor_se=x)) for x in (0, 0.2))
    level = exact.return_level
    assert_allclose(vague.return_level, level)
    added = np.sqrt(
        (vague.return_level_upper - level) ** 2 - (exact.return_level_upper - level) ** 2
    )
    is_closed = np.isfinite(added) & ~vague.ev.flagged("borrowed_bound")
    assert is_closed.mean() > 0.3
    assert_allclose((added / level).where(is_closed, np.expm1(0.1 * Z)), np.expm1(0.1 * Z), 1e-5)
    if "overall_level" in exact:
        assert (vague.overall_level_lower < exact.overall_level_lower).mean() > 0.8


@pytest.mark.parametrize("tail", ["upper", "lower"])
@pytest.mark.parametrize("error", [{"factor_se": 0.12}, {"offset_se": 2.5}])
def test_the_predictive_level_has_its_chance_under_the_error(tail, error):
    """So long a record leaves only the adjustment's error, over which the chance is averaged."""
    maxima = synthetic.gev_maxima(1, 4000, -0.15, seed=1, location=25, scale=2)
    sign = 1 if tail == "upper" else -1
    fit = (
        (maxima if tail == "upper" else 50 - maxima)
        .ev.as_maxima(maxima.dims[0], tail=tail)
        .ev.fit()
    )
    maps = fit.ev.adjust(factor=1, offset=0, **error).ev.return_levels([10, 100], predictive=True)
    scores = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    level = maps.predictive_level.values.ravel() - error.get("offset_se", 0) * scores
    level = level / np.exp(error.get("factor_se", 0) * scores)
    law = stats.genextreme(-fit["shape"].item(), sign * fit.location.item(), fit.scale.item())
    assert_allclose(law.sf(sign * level).mean(axis=0), [0.1, 0.01], rtol=0.05)


def test_two_adjustments_are_one(fit):
    twice = fit.ev.adjust(offset=2, offset_se=0.3).ev.adjust(factor=1.5, factor_se=0.06)
    once = fit.ev.adjust(factor=1.5, offset=3).ev.return_levels(50, interval="delta")
    maps = twice.ev.return_levels(50, interval="delta")
    added = (1.5 * 0.3) ** 2 + (0.04 * once.return_level) ** 2
    assert_allclose(maps.interval_width**2, once.interval_width**2 + 4 * Z**2 * added)
    assert maps.adjustment == "shifted by 2 ± 0.3 m s-1, then multiplied by 1.5 ± 0.06"
    assert_allclose(maps.adjustment_offset[1], 3)


def test_events_agree_with_the_adjusted_levels(fit):
    adjusted = fit.ev.adjust(factor=1.2, factor_se=0.05)
    maps = adjusted.ev.return_levels(20).squeeze("return_period", drop=True)
    assert_allclose(adjusted.ev.event(maps.return_level).event_period[1], 20, 1e-6)
    assert_allclose(adjusted.ev.event(maps.return_level_upper).event_period_lower[1], 20, 0.03)


def test_an_error_that_two_climates_share_does_not_hide_their_change():
    years = xr.DataArray(np.arange(1961, 2021), dims="year")
    maxima = 20 + 0.15 * (years - 1961) + np.random.default_rng(0).gumbel(0, 1, 60)
    sample = maxima.assign_coords(year=years).ev.as_maxima("year")
    trend = sample.ev.fit("gumbel", location={"year": years})
    late, early = (sample.sel(year=slice(x, x + 29)).ev.fit("gumbel") for x in (1991, 1961))

    def changes(error):
        one, two, three = (x.ev.adjust(factor=2, factor_se=error) for x in (trend, late, early))
        yield one.ev.level_change(10, at={"year": 2020}, reference={"year": 1961})
        yield two.ev.level_change(10, reference=three)

    for exact, vague in zip(changes(0), changes(0.3), strict=True):
        assert 0 < vague.level_change_lower < exact.level_change_lower
        assert vague.level_change_upper > 1.25 * exact.level_change
        assert_allclose(vague.pvalue, exact.pvalue)
        assert_allclose(vague.level_change_percent_upper, exact.level_change_percent_upper)


def test_a_directional_design_rises_with_the_error(wind):
    fit = RECIPES["directional"].fit(recipes.directional(wind.isel(lat=[1], lon=[1])))
    plain = fit.ev.design_levels(50).design_level
    exact, vague = (fit.ev.adjust(factor=2, factor_se=x).ev.design_levels(50) for x in (0, 0.4))
    assert_allclose(exact.design_level, 2 * plain, 1e-3)
    assert (vague.design_level > 1.1 * exact.design_level).all()


def test_a_refit_keeps_the_adjustment_and_its_error(fit):
    adjusted = fit.ev.adjust(factor=1.2, factor_se=0.1)
    again = adjusted.ev.fit().ev.return_levels(50)
    assert_same(again, adjusted.ev.return_levels(50), LEVELS, 1e-4)
    assert again.adjustment == adjusted.adjustment
    with pytest.raises(ValueError, match="Pool first"):
        adjusted.ev.fit(pool="lat")


def test_a_cell_without_a_sound_factor_gets_a_status(fit):
    factor = xr.ones_like(fit.location).drop_attrs()
    factor[1, :2] = [np.nan, -1]
    maps = fit.ev.adjust(factor=factor).ev.return_levels(50)
    assert maps.ev.summary().status == {"ok": 9, "no_data": 1, "missing_input": 2}
    assert maps[[*LEVELS, "shape"]].isel(lat=1, lon=[0, 1]).to_array().isnull().all()


def test_years_of_zero_stay_zero():
    snow = np.random.default_rng(2).gumbel(30, 5, (40, 2))
    snow[::4, 0] = 0
    fit = xr.DataArray(snow, dims=("year", "cell")).ev.as_maxima("year").ev.fit()
    plain, doubled = (x.ev.return_levels([1.2, 50]) for x in (fit, fit.ev.adjust(factor=2)))
    assert_same(doubled, 2 * plain[LEVELS], LEVELS, 1e-5)
    assert fit.ev.adjust(offset=1).ev.summary().status == {"ok": 1, "missing_input": 1}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either a calibration"),
        ({"factor": 0}, "factor"),
        ({"factor": 1, "factor_se": -1}, "factor_se"),
        ({"offset_se": 1}, "needs offset="),
        ({"offset": xr.DataArray(1.0, attrs={"units": "knot"})}, "Convert it"),
        ({"factor": xr.DataArray([1.0, 2], dims="height")}, "'height'"),
        ({"calibration": 1.2}, "as factor="),
    ],
)
def test_wrong_arguments(fit, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fit.ev.adjust(**options)


def test_a_law_of_durations_takes_no_offset(wind):
    with pytest.raises(ValueError, match="Give a factor"):
        recipes.running(wind).ev.fit("idf").ev.adjust(offset=1)


def test_every_output_says_so(fit, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    maps, words = fit.ev.adjust(factor=1.1).ev.return_levels(50), "multiplied by 1.1"
    maps.ev.to_html(tmp_path / "a.html")
    maps.ev.to_geotiff(tmp_path / "a.tif")
    maps.ev.to_netcdf(tmp_path / "a.nc")
    assert f"Adjusted: {words}" in maps.ev.summary()
    assert f"Adjusted: {words}" in (tmp_path / "a.html").read_text("utf-8")
    assert set(maps.ev.to_table()["adjusted"]) == {words}
    assert xr.load_dataset(tmp_path / "a.nc").adjustment == words
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.tags()["adjustment"] == words
    with pytest.raises(ValueError, match="did not come from that fit"):
        maps.ev.to_html(tmp_path / "b.html", fit=fit)
