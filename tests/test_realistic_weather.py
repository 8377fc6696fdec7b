"""Right, or flagged: a quick slice of the proving ground, and each caution on its own cause."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic, weather
from xrextremes.core.flags import Caution

BOUNDS = ["return_level_lower", "return_level", "return_level_upper"]


def share(result, caution):
    return float((result.caution & int(caution) != 0).mean())


def quiet(maps):
    return (maps.status == 0) & (maps.caution & ~3 == 0)


def silent_misses(maps, truth):
    sides = truth > maps.return_level_upper, truth < maps.return_level_lower
    return max(float((x & quiet(maps)).mean()) for x in sides)


def series_of(name, cells=300, **options):
    return weather.CLIMATES[name].series(7, 30, cells, **options)


@pytest.mark.parametrize(
    ("name", "ranks_disagree"), [("wind", False), ("rain", False), ("uneven years", True)]
)
def test_defaults_are_right_or_flagged(name, ranks_disagree):
    series, truth = series_of(name, 800), weather.CLIMATES[name].level(50, 30_000)
    for sample in (series.ev.block_maxima(), series.ev.peaks(), series.ev.r_largest(5)):
        maps = sample.ev.fit().ev.return_levels(50, annual_probability=True)
        assert silent_misses(maps, truth) < 0.06
        if ranks_disagree and "rank" in sample.dims:  # here the caution is true, and no alarm
            assert 0.65 < share(maps, Caution.RANKS_DISAGREE) < 0.9
            maps["caution"] &= ~int(Caution.RANKS_DISAGREE)
        assert 1 - quiet(maps).mean() < 0.1


def test_years_that_differ_widen_and_flag_the_r_largest():
    sample = series_of("uneven years").ev.r_largest(10)
    for options, at in (({}, None), ({"location": {"t": sample.time.dt.year}}, {"t": 1995})):
        fit = sample.ev.fit(**options)
        by_year, naive = (fit.ev.return_levels(50, at=at, interval=x) for x in ("auto", "profile"))
        assert (by_year.interval_width / naive.interval_width).median() > 1.6
        assert share(fit, Caution.RANKS_DISAGREE) > 0.9


@pytest.mark.parametrize("interval", ["corrected", "profile", "delta"])
@pytest.mark.parametrize("sampler", ["block_maxima", "peaks"])
def test_copies_of_a_member_add_nothing(sampler, interval):
    series = series_of("wind", 5)
    alone = getattr(series.ev, sampler)().ev.fit()
    pooled = getattr(series.expand_dims(member=4).ev, sampler)().ev.fit(pool="member")
    assert_allclose([pooled.design_effect, pooled.ev.fit().record_years], [[4] * 5, [30] * 5])
    maps = [fit.ev.return_levels([5, 100], interval=interval)[BOUNDS] for fit in (alone, pooled)]
    xr.testing.assert_allclose(*maps, rtol=1e-3)


def test_copies_of_exceedances_add_no_years():
    series = series_of("wind", 2)
    alone = series.ev.exceedances().ev.fit()
    pooled = series.expand_dims(member=3).ev.exceedances().ev.fit(pool="member")
    assert_allclose(pooled.record_years, alone.record_years)
    rates = (x.ev.storm_statistics([20]).observed_upcrossing_rate for x in (alone, pooled))
    assert_allclose(*rates, rtol=0.02)


def test_independent_members_count_in_full_despite_a_common_trend():
    maxima = synthetic.gev_maxima(3000, 30, 0.0, seed=0).coarsen(cell=6)
    maxima = maxima.construct(cell=("cell", "member"))
    fit = (maxima + 0.05 * maxima.year).ev.as_maxima("year").ev.fit(pool="member")
    assert (fit.record_years == 180).mean() > 0.97


def test_copies_of_a_cell_leave_its_interval_as_it_is():
    maxima = synthetic.gev_maxima(6, 40, 0.05, seed=1)
    grid = maxima.expand_dims(lat=[0.0, 1, 2], lon=[0.0, 1, 2]).ev.as_maxima("year")
    smooth = grid.ev.fit(smooth_shape=1).isel(lat=1, lon=1, drop=True).ev.return_levels(100)
    own = maxima.ev.as_maxima("year").ev.return_levels(100)
    xr.testing.assert_allclose(smooth[BOUNDS], own[BOUNDS], rtol=0.02)


def test_a_step_in_the_shape_widens_or_flags_a_smooth_one():
    reduced = np.random.default_rng(2).gumbel(size=(40, 300, 5, 5))
    values = synthetic.growth(reduced, np.where(np.arange(5) < 2, -0.2, 0.15))
    grid = xr.DataArray(values, {"y": range(5), "x": range(5)}, ("year", "run", "y", "x"))
    maps = grid.ev.as_maxima("year").ev.fit(smooth_shape=2).isel(y=2, x=2).ev.return_levels(100)
    assert silent_misses(maps, synthetic.gev_level(100, 0.15)) < 0.04


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_zero_years_are_a_point_mass(tail, tmp_path):
    sign = 1 if tail == "upper" else -1
    wet = sign * synthetic.gev_maxima(4, 40, 0.1, seed=3, location=40, scale=10)
    maxima = wet.where(wet.year >= 1989, 0.0)
    maxima.ev.as_maxima("year", tail=tail).ev.fit().ev.to_netcdf(tmp_path / "fit.nc")
    fit = xrextremes.open(tmp_path / "fit.nc").load()
    rest = wet[10:].ev.as_maxima("year", tail=tail).ev.fit()
    assert_array_equal(fit.extremes, maxima)
    assert_allclose([fit.zero_fraction, fit.record_years], [[0.25] * 4, [40] * 4])
    maps, expected = fit.ev.return_levels([1.05, 100]), rest.ev.return_levels(75)
    assert_array_equal(maps[BOUNDS].isel(return_period=0).to_array(), 0)
    assert_allclose(maps.return_level[1], expected.return_level[0])
    widening = maps.interval_width[1] / expected.interval_width[0]
    assert ((widening > 1) & (widening < 1.1)).all()
    assert_allclose(fit.ev.return_period(maps.return_level[1].drop_vars("return_period")), 100)
    assert_allclose(*(x.ev.goodness_of_fit().anderson_darling for x in (fit, rest)))


def test_a_zero_among_negative_values_is_an_ordinary_value():
    maxima = synthetic.gev_maxima(3, 40, 0.1, seed=4)
    maxima[5] = 0.0
    one, other = (x.ev.as_maxima("year").ev.return_levels(50) for x in (maxima, maxima + 9))
    assert_allclose(one.return_level + 9, other.return_level)


@pytest.mark.parametrize(
    ("caution", "spoil"),
    [
        (Caution.LOW_OUTLIERS, lambda x: x.where(x.year > 1980, -4.0)),
        (Caution.IMPROBABLE_MAXIMUM, lambda x: x.where(x.year != 1990, 25.0)),
        (Caution.DEPENDENT_BLOCKS, lambda x: x + 0.2 * x.year),
    ],
)
def test_a_caution_fires_on_its_cause_and_seldom_without(caution, spoil):
    maxima = synthetic.gev_maxima(1000, 40, -0.05, seed=5)
    plain, spoilt = (x.ev.as_maxima("year").ev.fit() for x in (maxima, spoil(maxima)))
    assert share(plain, caution) < 0.035
    assert share(spoilt, caution) > 0.9


def test_a_covariate_cures_a_drift():
    maxima = synthetic.gev_maxima(300, 40, 0.0, seed=6)
    fit = (maxima + 0.2 * maxima.year).ev.as_maxima("year").ev.fit(location={"t": maxima.year})
    assert share(fit, Caution.DEPENDENT_BLOCKS) < 0.02


@pytest.mark.parametrize("block", ["quarter", "month", "20D"])
def test_short_blocks_are_flagged_only_in_a_seasonal_climate(block):
    steady = synthetic.wind_grid(years=30, shape=(10, 10))
    fits = [x.ev.block_maxima(block).ev.fit() for x in (steady, series_of("waves", 100))]
    assert share(fits[0], Caution.DEPENDENT_BLOCKS) < 0.06
    assert share(fits[1], Caution.DEPENDENT_BLOCKS) == 1


@pytest.mark.parametrize("sampler", ["block_maxima", "peaks"])
def test_gaps_are_flagged_in_the_season_of_the_extremes(sampler):
    waves = series_of("waves", 100)
    day = waves.time.dt.dayofyear
    is_kept = (day > 48) & (day < 347)
    samples = [
        getattr(x.ev, sampler)()
        for x in (waves.where(is_kept), waves.where(is_kept).chunk(time=97), waves[is_kept.values])
    ]
    assert share(samples[0].ev.fit(), Caution.SEASONAL_GAPS) > 0.8
    assert_array_equal(samples[1].caution, samples[0].caution)
    assert share(samples[2], Caution.SEASONAL_GAPS) > 0.8
    lost = np.random.default_rng(0).random((30 * 73, 100)).repeat(5, axis=0) < 0.12
    assert share(getattr(waves.where(~lost).ev, sampler)(), Caution.SEASONAL_GAPS) < 0.02


def test_auto_flags_the_positive_shapes_that_it_drops():
    sample = synthetic.gev_maxima(300, 30, 0.1, seed=7).ev.as_maxima("year")
    auto, free = sample.ev.fit("auto"), sample.ev.fit()
    expected = (auto["shape"] == 0) & (free["shape"] > 0)
    assert_array_equal(auto.caution & Caution.DROPPED_SHAPE != 0, expected)


def test_an_interval_too_wide_to_use_is_flagged_and_leads_the_summary():
    maxima = synthetic.gev_maxima(300, 25, 0.3, seed=8, location=10)
    maps = maxima.ev.as_maxima("year").ev.return_levels([2, 1000])
    upper, is_wide = maps.return_level_upper, maps.level_caution & Caution.WIDE_INTERVAL != 0
    assert is_wide.values[(np.isfinite(upper) & (upper > 8 * maps.return_level)).values].all()
    assert not is_wide[0].any()
    counts = maps.ev.summary().caution
    assert list(counts)[:2] == ["long_period", "wide_interval"]


def test_short_periods_have_finite_bounds_where_long_ones_do():
    maxima = synthetic.gev_maxima(1000, 25, -0.4, seed=9)
    maps = maxima.ev.as_maxima("year").ev.return_levels([1.5, 2, 3, 20]).dropna("cell")
    assert np.isfinite(maps.return_level_upper).all()


@pytest.fixture(scope="module", params=[("westerlies", True), ("channelled", False)])
def rose(request):
    name, resolve = request.param
    climate = weather.VECTOR_CLIMATES[name]
    vectors = climate.series(8, 30, 60)
    speed, origin = (vectors.copy(data=x) for x in weather.speed_and_origin(vectors.values))
    fit = speed.ev.directional(origin, sectors=8, resolve=resolve).ev.fit()
    return name, fit, climate.maxima_by_direction(8, resolve, 10_000)


def test_a_directional_design_holds_on_series(rose):
    _, fit, future = rose
    design = fit.ev.design_levels(50).design_level.squeeze().transpose("cell", ...)
    assert 0.01 < np.mean([(future > x).any(axis=1).mean() for x in design.values]) < 0.028
    assert_allclose(fit.ev.exceedance_probability(design), 0.02, rtol=1e-3)


def test_too_few_harmonics_are_flagged_and_rejected(rose):
    name, fit, _ = rose
    tests, is_misfit = fit.ev.goodness_of_fit(), float(name == "channelled")
    assert share(fit, Caution.PARTS_DISAGREE) == pytest.approx(is_misfit, abs=0.05)
    for test in (tests.harmonics_rejected, tests.anderson_darling_rejected):
        assert test.any("direction").mean().item() == pytest.approx(is_misfit, abs=0.05)


def test_peaks_of_a_few_very_uneven_years_are_not_taken_as_independent():
    snow = weather.CLIMATES["snow"]
    maps = snow.series(5, 15, 300).ev.peaks().ev.return_levels(50, annual_probability=True)
    assert (maps.return_level_lower > snow.level(50)).mean() < 0.04
