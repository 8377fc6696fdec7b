"""Samples, fits and overall levels by month, season and sector."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from tests import synthetic, weather
from xrextremes.core.flags import Caution, Status

SAMPLERS = pytest.mark.parametrize("sampler", ["block_maxima", "peaks"])


@pytest.fixture(scope="module")
def waves():
    return weather.CLIMATES["waves"].series(1, 30, 200)


@pytest.fixture(scope="module")
def wind():
    vectors = weather.VECTOR_CLIMATES["westerlies"].series(1, 30, 40)
    speed, origin = (vectors.copy(data=x) for x in weather.speed_and_origin(vectors.values))
    return xr.Dataset({"speed": speed, "origin": origin})


def levels(series, sampler, periods=50, fit=(), **options):
    sample = getattr(series.ev, sampler)(**options)
    return sample.ev.fit(**dict(fit)).ev.return_levels(periods, annual_probability=True)


@SAMPLERS
def test_a_month_is_sampled_as_if_it_were_alone(sampler, waves):
    series = waves[:, :3].where(np.random.default_rng(0).random((len(waves), 3)) > 0.1)
    options = {"events_per_year": 1.5} if sampler == "peaks" else {}
    sample = getattr(series.chunk(time=100).ev, sampler)(by="month").compute()
    for month in (1, 2, 12):
        alone = getattr(series.ev, sampler)(months=[month], **options)
        own = sample.sel(month=month)
        for name in ("extremes", "threshold", "rate")[: 1 + 2 * bool(options)]:
            assert_allclose(own[name], alone[name], rtol=1e-9)


def test_a_winter_is_not_cut_in_two(waves):
    sample = waves[:, 0].ev.block_maxima(by="season")
    assert sample.season.values.tolist() == ["DJF", "MAM", "JJA", "SON"]
    winters = sample.extremes.sel(season="DJF").values
    assert np.isnan(winters[[0, -1]]).all()
    assert winters[1] == waves[:, 0].sel(time=slice("1981-12", "1982-02")).max()


@pytest.mark.parametrize("edges", [[350, 20, 200], [-10, 20, 200, 350], (20.0, 200.0, 350.0)])
def test_unequal_sectors(edges, wind):
    sample = wind.chunk(time=500).ev.block_maxima(by="origin", sectors=edges).compute()
    assert sample.direction.values.tolist() == [5, 110, 275]
    assert sample.sector_start.values.tolist() == [350, 20, 200]
    north = wind.speed.where((wind.origin >= 350) | (wind.origin < 20), 0)
    assert_array_equal(sample.extremes.sel(direction=5), north.groupby("time.year").max())


def test_the_shared_shape_maximises_the_joint_likelihood(waves):
    sample = waves[:, 0].ev.peaks(by="season")
    excesses = [x[~np.isnan(x)] for x in (sample.extremes - sample.threshold).values.T]

    def misfit(x):
        pairs = zip(excesses, np.exp(x[1:]), strict=True)
        return -sum(stats.genpareto.logpdf(own, x[0], scale=scale).sum() for own, scale in pairs)

    best = optimize.minimize(misfit, np.zeros(5), method="Powell", tol=1e-10).x
    fit = sample.ev.fit()
    assert_allclose(fit.shape, best[0], atol=1e-3)
    assert_allclose(fit.scale, np.exp(best[1:]), rtol=2e-3)
    assert len(np.unique(sample.ev.fit(share_shape=False).shape)) == 4
    with pytest.warns(UserWarning, match="each season has its own"):
        sample.ev.fit(method="pwm")


@SAMPLERS
def test_bias_and_coverage(sampler, waves):
    maps, truth = levels(waves, sampler, by="month"), weather.CLIMATES["waves"].level(50)
    assert abs(maps.overall_level.median() / truth - 1) < 0.04
    assert (maps.overall_level_upper < truth).mean() < 0.04
    assert (maps.overall_level_lower > truth).mean() < 0.04
    assert (maps.caution & Caution.PARTS_DISAGREE > 0).mean() < 0.05


@SAMPLERS
@pytest.mark.parametrize("fit", [{}, {"share_shape": False}, {"shape": 0.1}, {"smooth": "auto"}])
def test_no_part_exceeds_the_overall_level(sampler, fit, wind):
    wind = wind.assign_coords(x=("cell", np.arange(40.0)), y=("cell", np.zeros(40)))
    maps = levels(wind, sampler, [2, 50, 10_000], fit, by="origin", sectors=4)
    assert not (maps.return_level > maps.overall_level).any()
    assert (maps.overall_level.diff("return_period") > 0).all()
    assert (maps.overall_level_lower < maps.overall_level_upper).all()
    if "smooth" in fit:
        is_shared = ~maps.ev.flagged("improbable_maximum")  # else a part's may have been raised
        assert maps.shape.where(is_shared).std("direction").max() < 1e-6


@SAMPLERS
def test_a_storm_that_crosses_parts_counts_once(sampler, waves):
    """Every day blows equally hard from all four sectors in turn."""
    time = xr.date_range("1981", periods=4 * len(waves), freq="6h", calendar="noleap")
    series = xr.DataArray(waves.values[:, :20].repeat(4, 0), {"time": time}, waves.dims)
    origin = xr.DataArray(np.arange(len(time)) % 4 * 90.0, {"time": time})
    maps = levels(series, sampler, by=origin, sectors=4)
    assert_allclose(maps.overall_level, maps.return_level.max("direction"), rtol=1e-6)


def test_independent_parts_add_their_rates(waves):
    fit = waves[:, :30].ev.peaks(by="season").ev.fit()
    overall = fit.ev.return_levels([1, 100]).overall_level
    rates = (1 / fit.ev.return_period(overall)).sum("season")
    assert_allclose(rates.median("cell"), [1, 0.01], rtol=0.03)
    assert fit.ev.return_levels(1).return_level.notnull().all()


@SAMPLERS
def test_a_calm_part_spoils_nothing(sampler, waves):
    series, is_summer = waves[:, :20], waves.time.dt.season == "JJA"
    maps = levels(series.where(~is_summer, 0), sampler, by="season")
    assert (maps.status.sel(season="JJA") > 0).all() and maps.status.sel(season="DJF").max() == 0
    without = getattr(series.ev, sampler)(by="season").drop_sel(season="JJA").ev.fit()
    expected = without.ev.return_levels(50, annual_probability=True)
    assert_allclose(maps.overall_level, expected.overall_level, rtol=1e-6)
    assert not (maps.overall_caution & Caution.EMPTY_SECTORS).any()
    hidden = levels(series.where(~is_summer), sampler, by="season")
    assert (hidden.overall_caution & Caution.EMPTY_SECTORS).all()


def test_a_rare_sector_with_the_worst_storms_is_flagged(wind):
    wind = wind.isel(cell=slice(5)).copy(deep=True)
    wind["origin"] = wind.origin % 180 + 45
    wind.origin[100::1500], wind.speed[100::1500] = 0.0, 60.0
    maps = levels(wind, "block_maxima", by="origin", sectors=[315, 45, 135])
    assert (maps.status.sel(direction=0) == Status.TOO_SHORT).all()
    assert (maps.overall_caution & Caution.SKIPPED_STORMS).all()


def test_parts_that_belie_the_whole_year_are_flagged():
    """Winter's tail is bounded and decides the year, while the calm months' tails are heavy."""
    rng = np.random.default_rng(0)
    series = synthetic.series(rng.pareto(2.5, (60 * 365, 30)) / 100)
    series = series.where(series.time.dt.month != 1, rng.normal(20, 3, series.shape))
    maps = levels(series, "block_maxima", by="month")
    assert (maps.overall_caution & Caution.PARTS_DISAGREE > 0).mean() > 0.9
    assert (maps.caution & Caution.PARTS_DISAGREE > 0).mean() > 0.9


def test_pooled_members_keep_their_own_storms(wind):
    sample = wind.ev.peaks(by="origin", sectors=4)
    pooled = sample.ev.fit(pool="cell").ev.return_levels(10).overall_level
    assert_allclose(pooled, sample.ev.fit().ev.return_levels(10).overall_level.mean(), rtol=0.015)


def test_a_threshold_for_each_part(waves):
    given = xr.DataArray([3.0, 2.5, 2, 4], {"season": ["SON", "MAM", "JJA", "DJF"]})
    sample = waves[:, 0].ev.peaks(given, by="season")
    assert sample.threshold.values.tolist() == [4, 2.5, 2, 3]
    quantiles = waves[:, 0].ev.peaks(quantile=0.9, by="month").threshold
    assert_allclose(quantiles, waves[:, 0].groupby("time.month").quantile(0.9), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "week"}, 'must be "month", "season" or a direction'),
        ({"by": "month", "sectors": 4}, "only applies when by= is a direction"),
        ({"by": "month", "block": "quarter"}, "combined with block="),
        ({"by": "season", "start_month": 1}, "whole seasons"),
        ({"by": "origin", "sectors": [0, 200, 100]}, "once round the compass"),
    ],
)
def test_refusals(options, message, wind):
    with pytest.raises(ValueError, match=message):
        wind.ev.block_maxima(var="speed", **options)


@SAMPLERS
def test_no_month_of_the_buoy_exceeds_its_year(sampler, data):
    maps = levels(xr.load_dataset(data / "series/buoy_44007.nc"), sampler, [100, 1e4], by="month")
    assert (maps.status == 0).all() and (maps.return_level <= maps.overall_level).all()
    assert 10 < maps.overall_level.sel(return_period=100) < 15


@pytest.mark.parametrize("sign", [1, -1])
def test_the_overall_bound_is_beyond_the_parts(sign):
    wind, tail = sign * synthetic.wind_grid(20), "upper" if sign > 0 else "lower"
    maps = wind.ev.peaks(by="season", tail=tail).ev.fit().ev.return_levels(50).squeeze()
    excess = sign * (maps[f"return_level_{tail}"] - maps[f"overall_level_{tail}"])
    assert (excess <= 0).mean() > 0.95 and (excess == 0).any()
    assert not (maps.overall_caution & int(Caution.SHORT_RECORD)).any()  # 120 peaks


@pytest.fixture(scope="module")
def gusts():
    rng, days = np.random.default_rng(0), xr.date_range("1991", "2010-12-31")
    speed = xr.DataArray(rng.gumbel(22, 9, len(days)).clip(1), {"time": days})
    return speed, speed.copy(data=10.0 * rng.integers(1, 37, len(days)))


@pytest.mark.parametrize("call", ["block_maxima", "peaks"])
def test_light_winds_need_no_direction(gusts, call):
    speed, direction = gusts
    options = {"sectors": 4} | ({"threshold": 45} if call == "peaks" else {})
    whole = getattr(speed.ev, call)(by=direction, **options)
    found = getattr(speed.chunk(time=500).ev, call)(by=direction.where(speed > 30), **options)
    for name in ("extremes", "record_years", "status"):
        xr.testing.assert_allclose(found[name], whole[name])
    with pytest.warns(UserWarning, match="no direction, and some of those speeds are strong"):
        broken = getattr(speed.ev, call)(by=direction.where(speed.time.dt.year > 1995), **options)
    with pytest.warns(UserWarning, match="highest speed has no direction"):
        lacking = getattr(speed.ev, call)(by=direction.where(speed < 60), **options)
    assert lacking.ev.flagged("seasonal_gaps").all() and not found.ev.flagged("seasonal_gaps").any()
    np.testing.assert_allclose(broken.record_years, 15, rtol=1e-3)


def test_directions_in_tens_of_degrees(gusts):
    speed, direction = gusts
    tens = (direction / 10).assign_attrs(units="10s deg")
    xr.testing.assert_equal(speed.ev.block_maxima(by=tens), speed.ev.block_maxima(by=direction))
    for unlabelled in (tens.drop_attrs().where(speed > 5, 999), np.radians(direction)):
        with pytest.warns(UserWarning, match="can't be in degrees"):
            assert speed.ev.block_maxima(by=unlabelled).extremes.isnull().all()
