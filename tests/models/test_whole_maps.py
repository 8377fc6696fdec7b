"""Pooled maps with edges, other distributions and a history: right, or flagged, in every region."""

import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xrextremes
from tests import map_weather, sea, synthetic, weather
from tests.map_weather import COAST, EAST, FIRST_YEAR, MAP_CLIMATES, MapClimate
from xrextremes.core.flags import Caution
from xrextremes.models.pooling import history

OF_MAPS = ("trend", "step", "dependent_blocks", "odd_year", "poor_fit")


def pooled(maxima, **options):
    return maxima.ev.as_maxima("year").ev.fit(smooth="auto", **options)


def share(result, *cautions):
    return float(result.ev.flagged(*cautions).mean())


def silent_misses(name, runs):
    maxima, truth = MAP_CLIMATES[name].maxima(1, runs)
    maps = pooled(maxima).ev.return_levels(100).squeeze()
    is_outside = (truth > maps.return_level_upper) | (truth < maps.return_level_lower)
    return (is_outside & (maps.caution == 0)).mean("run").values


def test_an_edge_widens_the_intervals_near_it_and_not_far_off():
    plain, coast = (
        pooled(MapClimate(reach=1.5, feature=COAST, heavier=x).maxima(2, 20)[0])
        .ev.return_levels(100)
        .interval_width.median(["run", "y", "return_period"])
        for x in (0.0, 0.25)
    )
    assert (coast / plain)[:2].min() > 1.6 and (coast / plain)[14:].max() < 1.25


@pytest.mark.parametrize("name", ["heavy coast", "exposed coast", "heavy half"])
def test_no_region_is_silently_wrong(name):
    misses = silent_misses(name, 50)
    assert max(misses[own].mean() for own in MAP_CLIMATES[name].regions) < 0.15


@pytest.mark.parametrize("name", ["logistic maxima", "two kinds of storm", "slow swings"])
def test_other_distributions_and_swings_are_covered_or_flagged(name):
    assert silent_misses(name, 25).mean() < 0.04


def test_an_ordinary_map_stays_quiet_and_narrow():
    maxima = MAP_CLIMATES["wind"].maxima(3, 30)[0]
    maps = pooled(maxima).ev.return_levels(100)
    alone = maxima[:, :4].ev.as_maxima("year").ev.fit().ev.return_levels(100)
    assert share(maps, *OF_MAPS) < 0.03 and share(maps) < 0.09
    assert maps.interval_width[:, :4].median() < 0.5 * alone.interval_width.median()
    assert sum("Years that" in maps.isel(run=k).ev.summary() for k in range(30)) <= 3


@pytest.mark.parametrize(
    ("name", "caution"),
    [
        ("trend", "trend"),
        ("step", "step"),
        ("part year", "odd_year"),
        ("two kinds of storm", "poor_fit"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_each_fault_of_the_map_gets_its_own_caution(name, caution, sign):
    maxima = sign * MAP_CLIMATES[name].maxima(4, 6)[0]
    tail = "upper" if sign > 0 else "lower"
    fit = maxima.ev.as_maxima("year", tail=tail).ev.fit(smooth="auto")
    assert share(fit, caution) > 0.85
    assert share(fit, *set(OF_MAPS) - {caution}) < 0.15


def test_a_step_is_dated_and_flagged_in_its_own_region():
    climate = MapClimate(history=map_weather.step, loading=1.0 * EAST)
    maxima = climate.maxima(5, 1)[0].squeeze("run")
    fit = pooled(maxima, regions=maxima.x >= 12)
    assert share(fit.isel(x=slice(12, None)), "step") == 1
    assert share(fit.isel(x=slice(12)), "step") == 0
    assert fit.step_year.median() == FIRST_YEAR + 24
    assert f"after a step: {FIRST_YEAR + 24} (288 cells)" in fit.ev.return_levels(50).ev.summary()


def test_a_covariate_that_follows_the_trend_ends_its_caution():
    maxima = MAP_CLIMATES["trend"].maxima(6, 2)[0]
    covariate = {"year": maxima.year}
    assert share(pooled(maxima, location=covariate, scale=covariate), *OF_MAPS) < 0.03


@pytest.mark.parametrize(
    ("quantile", "reach", "factors"),
    [
        (map_weather.RAIN, 1, {1985: 0.4, 2003: 0.6, 2012: 2}),
        (map_weather.WAVES, 4, {1985: 0.3, 2003: 0.5}),
        (map_weather.WAVES, 12, {2020: 10}),
    ],
)
def test_the_summary_names_every_faulty_year(quantile, reach, factors):
    maxima = MapClimate(quantile, reach).maxima(7, 1)[0].squeeze("run")
    maxima = maxima * xr.DataArray([factors.get(x, 1) for x in maxima.year.values], dims="year")
    lines = pooled(maxima.chunk(x=7)).ev.return_levels(50).ev.summary().splitlines()
    named = {
        (int(year), "severe" in line)
        for line in lines
        for year in re.findall(r"(\d{4}) \(", line * line.startswith("Years that"))
    }
    faulty = {(year, factor > 1) for year, factor in factors.items()}
    # A year that is ten times too high bends the fit so far that another year may look mild.
    assert named >= faulty and len(named - faulty) <= (max(factors.values()) == 10)


def test_a_year_of_zeros_is_named_unless_dry_years_are_usual():
    maxima = MAP_CLIMATES["rain, local storms"].maxima(7, 1)[0].squeeze("run")
    fit = pooled(maxima.where(maxima.year != 1990, 0.0))
    assert share(fit, "odd_year") == 1 and (fit.mild_year == 1990).all()
    assert share(pooled(maxima.where(maxima > maxima.quantile(0.1, "year"), 0.0)), *OF_MAPS) < 0.05


def test_a_year_that_is_odd_in_a_small_region_is_named():
    maxima = MAP_CLIMATES["wind"].maxima(7, 1)[0].squeeze("run")
    corner = (maxima.x < 3) & (maxima.y < 3)
    fit = pooled(maxima * xr.where(corner & (maxima.year == 1990), 0.3, 1), regions=corner)
    assert "mild: 1990 (9 cells)" in fit.ev.summary()


@pytest.mark.parametrize("sampler", ["peaks", "exceedances"])
def test_a_trend_is_flagged_in_events_with_many_gaps(sampler):
    series = weather.CLIMATES["wind"].series(0, 30, 60)
    series = series.where(np.random.default_rng(0).random(series.shape) < 0.7)
    steady, rising = (
        getattr((series * (1 + x * (series.time.dt.year - 1981))).ev, sampler)().ev.fit()
        for x in (0, 0.02)
    )
    assert share(steady, "trend") < 0.04 and share(rising, "trend") > 0.9


def test_a_plain_fit_names_the_year_of_its_outliers():
    maxima = synthetic.gev_maxima(200, 40, -0.1, seed=0, location=30, scale=2)
    year = int(maxima.year[7])
    fit = maxima.where(maxima.year != year, 12.0).ev.as_maxima("year").ev.fit(method="pwm")
    assert (fit.mild_year == year).equals(fit.ev.flagged("low_outliers")) and share(fit) > 0.8
    assert f"suspiciously mild: {year} (" in fit.ev.return_levels(50).ev.summary()


def test_a_large_map_is_tested_at_some_cells(monkeypatch):
    maxima = MAP_CLIMATES["step in the east"].maxima(8, 1)[0].squeeze("run")
    every = pooled(maxima).ev.flagged("step")
    monkeypatch.setattr(history, "_TESTED", 120)
    assert (pooled(maxima).ev.flagged("step") == every).mean() > 0.93 and 0.3 < every.mean() < 0.9


def test_years_that_most_stations_lack_raise_no_alarm():
    maxima = MAP_CLIMATES["wind"].maxima(9, 30)[0][..., ::3, ::3]
    first = xr.DataArray(np.random.default_rng(0).integers(0, 28, (8, 8)), dims=("y", "x"))
    assert share(pooled(maxima.where(maxima.year - FIRST_YEAR >= first)), *OF_MAPS) < 0.04


def test_odd_years_agree_with_a_plain_regression():
    series = 0.2 * np.random.default_rng(0).standard_normal((1, 40)) + 0.02 * np.arange(40)
    series[0, 9], others = -3.0, np.delete(np.arange(40), 9)
    line = stats.linregress(others, series[0, others])
    expected = (np.arange(40) == 9) * (-3.0 - line.intercept - 9 * line.slope)
    assert_allclose(history._odd_years(series, True, 0.003)[0], expected)


@pytest.mark.parametrize("sampler", ["block_maxima", "peaks"])
def test_a_trend_in_one_cell_is_flagged_until_a_covariate_follows_it(sampler):
    series = weather.CLIMATES["heat"].series(0, 40, 150)
    steady, warming = (
        getattr((series + x * np.arange(len(series))[:, None] / 365).ev, sampler)()
        for x in (0, 0.12)
    )
    assert share(steady.ev.fit(), "trend") < 0.02 and share(warming.ev.fit(), "trend") > 0.85
    year = {"year": warming.year if sampler == "peaks" else warming.time.dt.year}
    options = {"rate": year, "scale": year} if sampler == "peaks" else {"location": year}
    assert share(warming.ev.fit(**options), "trend") < 0.02


def test_the_trend_caution_agrees_with_the_trend_test():
    maxima = synthetic.gev_maxima(500, 40, 0.0, seed=1)
    fit = (maxima + 0.035 * maxima.year).ev.as_maxima("year").ev.fit()
    is_flagged, pvalue = fit.ev.flagged("trend"), fit.ev.goodness_of_fit().trend_pvalue
    assert 0.2 < is_flagged.mean() < 0.8
    assert pvalue[is_flagged].max() < 0.004 and pvalue[~is_flagged].min() > 0.0035


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pooled_tail_reaches_each_cells_record(sign):
    maxima = synthetic.as_maps(synthetic.gev_maxima(100, 40, -0.35, seed=0), 10).squeeze()
    maxima[3, 4, 4] = 4.0  # the tail ends at 2.86
    tail = "upper" if sign > 0 else "lower"
    fit = (sign * maxima).ev.as_maxima("year", tail=tail).ev.fit(smooth="auto")
    cell = fit.isel(dict.fromkeys(fit.status.dims, 4))
    assert float(cell.ev.return_period(sign * 4.0)) == pytest.approx(40 / 0.005, rel=0.01)
    assert cell.caution & Caution.IMPROBABLE_MAXIMUM and fit["shape"].median() < -0.3
    assert cell.shape_se > cell["shape"] - fit["shape"].median()


@pytest.mark.parametrize("sampler", ["block_maxima", "peaks"])
def test_real_waves_lie_within_the_pooled_tail(data, sampler):
    waves = xrextremes.open(data / "grids/era5_portugal_swh_3h_1989-2020.nc").swh.load()
    fit = getattr(waves.ev, sampler)().ev.fit(smooth="auto")
    assert (fit.endpoint > waves.max("time")).sum() == (fit.status == 0).sum() == 75


def test_real_part_years_and_real_warming_are_noticed(data):
    rain = xr.load_dataset(data / "grids/ukcp_local_hourly_rain_annmax.nc").pr[:, :30, :30]
    assert set(np.unique(pooled(rain).mild_year)) == {2020, 2060}
    heat = xr.load_dataset(data / "grids/era5_paris_tx3x_1940-2024.nc").TX3x
    for smooth in (None, "auto"):
        fit = heat.ev.as_maxima(heat.dims[0]).ev.fit(smooth=smooth)
        assert share(fit, "trend") == 1 and share(fit, "step") == 0


@pytest.fixture(scope="module")
def over_swell():
    own = sea.Sea(seasonal=0.3, exponent=1.8, size=3.5, a_year=15)
    each = [own.tracks(seed).ev.bin_tracks("hs", bounds=(0, 6, 0, 6)) for seed in range(6)]
    return each, own.level(100)


def test_a_threshold_in_the_swell_is_raised_or_flagged(over_swell):
    each, truth = over_swell
    chosen, given = (
        xr.concat(
            [x.ev.exceedances(**rule).ev.fit(smooth="auto").ev.return_levels(100) for x in each],
            "run",
        )
        for rule in ({}, {"quantile": 0.95})
    )
    assert abs(chosen.return_level.median() / truth - 1) < 0.25
    assert given.return_level.median() / truth > 2 and share(given, "unstable_threshold") > 0.9
    xr.testing.assert_equal(given.threshold.variable, chosen.sample_threshold.variable)
    assert "more extreme threshold than the sample's" in chosen.ev.summary()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_raised_threshold_equals_one_that_was_given_and_can_be_undone(over_swell, sign, tmp_path):
    series, tail = sign * over_swell[0][0].hs, "upper" if sign > 0 else "lower"
    sample = series.ev.exceedances(tail=tail)
    sample.ev.fit(smooth="auto").ev.to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert (sign * fit.threshold > sign * sample.threshold).all()
    given = series.ev.exceedances(fit.threshold, tail=tail).ev.fit(smooth="auto")
    levels = [x.ev.return_levels(100).return_level.variable for x in (fit, given)]
    xr.testing.assert_allclose(*levels, rtol=1e-6)
    xr.testing.assert_equal(fit.drop_vars("crs", errors="ignore").ev.fit(), sample.ev.fit())


def test_a_threshold_in_the_tail_mostly_stays():
    own = sea.SEAS["winter storms"]
    binned = [own.tracks(seed).ev.bin_tracks("hs", bounds=(0, 6, 0, 6)) for seed in range(8)]
    fits = [x.ev.exceedances().ev.fit(smooth="auto") for x in binned]
    assert np.mean([(x.threshold == x.sample_threshold).mean() for x in fits]) > 0.6


def test_a_sparse_daily_grid_is_flagged(data):
    passes = xrextremes.open(data / "altimeter/sydney_1985-2018.nc").load().to_dataframe()
    passes = passes.reset_index().eval("lat = lat // 1 + 0.5\nlon = lon // 1 + 0.5")
    days = passes.groupby([passes.time.dt.floor("D"), "lat", "lon"]).hs.median().to_xarray()
    grid = days.reindex(time=xr.date_range("1985", "2018-12-31"))
    assert share(grid.ev.block_maxima(min_coverage=0.05).ev.fit(), "incomplete_blocks") == 1
    fit = grid.ev.exceedances().ev.fit(smooth="auto")
    for step in ("1h", "1D"):
        maps = fit.ev.return_levels(100, step=step)
        assert (maps.ev.flagged("unresolved_storms") | (maps.storm_duration > 1 / 60)).all()


def test_blocks_are_incomplete_on_average_under_the_default_coverage():
    series = weather.CLIMATES["wind"].series(0, 12, 3)
    is_kept = np.random.default_rng(0).random(series.shape) < [0.9, 0.7, 0.2]
    fit = series.where(is_kept).ev.block_maxima(min_coverage=0.1).ev.fit(method="pwm")
    assert fit.ev.flagged("incomplete_blocks").values.tolist() == [False, True, True]


def test_the_regional_trend_has_a_true_pvalue():
    """The cells share half of their weather, and the rise is too faint for most cautions."""
    random, years = np.random.default_rng(0), np.arange(1981, 2021)
    normal = random.normal(size=(40, 400, 1, 1)) + random.normal(size=(40, 400, 3, 3))
    coords = {"year": years, "y": range(3), "x": range(3)}
    steady = xr.DataArray(np.exp(0.2 * normal), coords, ("year", "run", "y", "x"))
    shares = [
        float((x.ev.as_maxima("year").ev.fit(smooth="auto").regional_trend_pvalue < 0.05).mean())
        for x in (steady, steady * np.exp(0.008 * (steady.year - 2000)))
    ]
    assert 0.02 < shares[0] < 0.07 and shares[1] > 0.6


def test_a_pooled_trend_suits_stations_with_different_years():
    """A short record's own slope must not carry its level to the middle of the network's years."""
    random, years = np.random.default_rng(0), np.arange(1961, 2021)
    size, first = np.exp(0.2 * random.normal(size=80)), random.choice([1961, 2006], 80)
    values = size * (random.gumbel(30, 6, (60, 80)) + 0.12 * (years[:, None] - 2020))
    is_open = (years[:, None] >= first) & (years[:, None] < first + 15)
    is_open[:, :30] = True
    coords = {"year": years} | {x: ("station", random.uniform(0, 300, 80)) for x in "xy"}
    maxima = xr.DataArray(np.where(is_open, values, np.nan), coords, ("year", "station"))
    fit = maxima.ev.as_maxima("year").ev.fit(smooth="auto", location={"year": maxima.year})
    level = fit.ev.return_levels(10, at={"year": 2020}).return_level.squeeze()
    assert abs(level / (size * (30 + 6 * 2.25)) - 1)[30:].mean() < 0.08
