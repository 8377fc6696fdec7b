"""The median and the range of an associated variable at each level."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from tests import left_out, weather
from xrextremes.core.flags import Caution

ENDS = ("_lower", "", "_upper")


@pytest.fixture(scope="module")
def heights():
    return weather.CLIMATES["waves"].series(3, 30, 300).rename("hs").assign_attrs(units="m")


def maps_of(series, values, periods=(1, 100), **options):
    return series.ev.peaks(associated={"x": values}, **options).ev.fit().ev.return_levels(periods)


def share(maps, caution):
    return (maps.associated_x_caution & int(caution) > 0).mean("cell").values


def test_one_cell_against_scipy(heights):
    series = heights[:, 0].astype(float)
    fit = series.ev.peaks(associated={"x": weather.with_periods(series, 0)}).ev.fit()
    x, y = (np.log(fit[name].dropna("event").values) for name in ("extremes", "associated_x"))
    line, maps = stats.linregress(x, y), fit.ev.return_levels(1000).squeeze()
    design = np.column_stack([np.ones(len(x)), x])
    leverage = np.diag(design @ np.linalg.pinv(design))
    residuals = (y - line.intercept - line.slope * x) / np.sqrt(1 - leverage)
    low, middle, high = np.quantile(residuals, [0.05, 0.5, 0.95], method="weibull")
    level = np.log(maps.return_level.item())
    of_slope = stats.t.ppf(0.95, len(x) - 2) * line.stderr * (level - x.mean())
    reach = [-np.hypot(middle - low, of_slope), 0, np.hypot(high - middle, of_slope)]
    expected = np.exp(line.intercept + line.slope * level + middle + np.array(reach))
    assert_allclose([maps[f"associated_x{end}"] for end in ENDS], expected, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"by": "season"}])
def test_the_range_holds_nine_in_ten_storms_of_each_level(heights, options):
    maps = maps_of(heights, weather.with_periods(heights, 1), [1, 100, 10_000], **options)
    cells = [dim for dim in maps.return_level.dims if dim != "return_period"]
    for end, expected in zip(ENDS, (0.05, 0.5, 0.95), strict=True):
        scatter = maps[f"associated_x{end}"] / (5 * maps.return_level**0.5)
        assert_allclose((1 - np.exp(-(scatter**10))).mean(cells), expected, atol=0.025)


def test_a_weak_relation_is_flagged_only_beyond_the_record(heights):
    strong, none = (maps_of(heights, weather.with_periods(heights, 2, x)) for x in (0.7, 0.0))
    assert (share(strong, Caution.WEAK_ASSOCIATION) < 0.01).all()
    assert_allclose(share(none, Caution.WEAK_ASSOCIATION), [0, 0.95], atol=0.03)
    is_weak = none.associated_x_caution.any("return_period")
    assert (none.ev.flagged("weak_association") == is_weak).all()
    table = none.isel(cell=int(is_weak.argmax("cell"))).ev.to_table()
    assert "too weak" in table.associated_x_caution[1] and "weak" not in table.caution[1]


def test_a_signed_variable_is_linear_and_follows_its_units(heights):
    noise = np.random.default_rng(0).normal(size=heights.shape)
    celsius = (20 - heights + noise).drop_attrs().assign_attrs(units="degC")
    kelvin = (celsius + 273.15).assign_attrs(units="K")
    one, other = (maps_of(heights.astype(float), x) for x in (celsius, kelvin))
    for end in ENDS:
        assert_allclose(one[f"associated_x{end}"] + 273.15, other[f"associated_x{end}"], atol=1e-8)
    assert abs((one.associated_x - 20 + one.return_level).median()) < 0.1


def test_the_lower_tail_mirrors_the_upper(heights):
    series = heights[:, :20].assign_attrs(units="degC").rename("t")
    values = weather.with_periods(series, 4)
    high, low = maps_of(series, values), maps_of(-series, values, tail="lower")
    for end in (*ENDS, "_caution"):
        assert_allclose(low[f"associated_x{end}"], high[f"associated_x{end}"], rtol=1e-6)


def test_an_amount_with_zeros_has_no_negative_range(heights):
    rain = weather.CLIMATES["rain"].series(1, 30, 300).assign_attrs(long_name="rain")
    maps = maps_of(heights, rain)
    assert maps.associated_x_lower.min() == 0 and maps.associated_x_upper.median() > 1


def test_an_adjusted_fit_keeps_the_values_of_the_same_storms(heights):
    fit = heights[:, :5].ev.peaks(associated=[weather.with_periods(heights[:, :5], 0)]).ev.fit()
    plain, adjusted = (x.ev.return_levels(100) for x in (fit, fit.ev.adjust(factor=1.2)))
    assert_allclose(adjusted.associated_tp_upper, plain.associated_tp_upper, rtol=1e-5)


def test_few_values_are_flagged_and_fewer_give_nothing(heights):
    series = heights[:, :3]
    known = series.time.dt.year < xr.DataArray([2100, 1984, 1900], dims="cell")
    maps = maps_of(series, weather.with_periods(series, 0).where(known), 10, events_per_year=4)
    assert maps.ev.flagged("few_associated").values.tolist() == [False, True, True]
    assert maps.associated_x.notnull().values.tolist() == [[True, True, False]]


def degrees_like(heights, values):
    return heights.copy(data=values % 360).rename("mwd").assign_attrs(units="degree")


def test_directions_are_circular(heights):
    noise = np.random.default_rng(0).normal(0, 10, heights.shape)
    north, south = (maps_of(heights, degrees_like(heights, x + noise)) for x in (0, 180))
    for end in ENDS:
        turned = (north[f"associated_x{end}"] + 180) % 360
        assert_allclose(turned, south[f"associated_x{end}"], atol=1e-3)
    ends = [north[f"associated_x{end}"].median() for end in ("_lower", "_upper")]
    assert_allclose(ends, [343.5, 16.5], atol=1)
    assert (share(north, Caution.WEAK_ASSOCIATION) < 0.03).all()


def test_a_median_direction_is_never_between_two_kinds_of_storm(heights):
    rng = np.random.default_rng(0)
    degrees = np.where(rng.random(heights.shape) < 0.7, 320, 220) + rng.normal(0, 5, heights.shape)
    median = maps_of(heights, degrees_like(heights, degrees)).associated_x
    assert (np.minimum(abs(median - 320), abs(median - 220)) < 20).all()


def test_directions_that_veer_or_have_no_pattern_are_flagged(heights):
    noise = np.random.default_rng(0).uniform(0, 360, heights.shape)
    veering, random = (degrees_like(heights, x) for x in (20 * heights.values + noise / 30, noise))
    assert_allclose(share(maps_of(heights, veering), Caution.WEAK_ASSOCIATION), [0, 1], atol=0.02)
    assert (share(maps_of(heights, random), Caution.WEAK_ASSOCIATION) == 1).all()


@pytest.mark.parametrize("name", ["pp1d", "mwd"])
def test_left_out_storms_of_era5_fall_in_the_range(name, data):
    path = data / "grids/era5_portugal_dailymax_hs_tp_dir_1989-2020.nc"
    grid = xr.load_dataset(path, decode_timedelta=False).isel(lat=slice(None, None, 2))
    side, of_median = left_out.positions(grid.swh, grid[name])
    assert len(side) > 2000 and abs(of_median.mean()) < 0.1
    assert_allclose([(side < 0).mean(), (side > 0).mean()], 0.05, atol=0.02)


def test_left_out_storms_of_the_buoys_fall_in_the_range(data):
    buoys = xr.load_dataset(data / "stations/buoys_portugal_2010-2020.nc", decode_timedelta=False)
    names = ("tp", "tm02", "hmax", "wind")
    sides = [left_out.positions(buoys.hs, buoys[x], events_per_year=10)[0] for x in names]
    assert 0.86 < np.mean(np.concatenate(sides) == 0) < 0.95
