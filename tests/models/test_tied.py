"""`return_levels(overall=)`: parts that add up to one fit of the whole record."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import recipes, weather
from xrextremes.core.flags import Caution, Status

ENDS = ("", "_lower", "_upper")
PERIODS = [2, 50, 10_000]
MONTH = xr.date_range("1981", periods=365, calendar="noleap").month


@pytest.fixture(scope="module")
def waves():
    return weather.CLIMATES["waves"].series(2, 30, 200)


@pytest.fixture(scope="module")
def grid():
    return recipes.source(30)


def fits(series, sampler="peaks", by="month", **options):
    take = getattr(series.ev, sampler)
    return take(by=by, **options).ev.fit(), take(**options).ev.fit()


def assert_agrees(tied, whole, sign=1):
    for end in ENDS:
        own, expected = tied[f"overall_level{end}"], whole[f"return_level{end}"]
        xr.testing.assert_allclose(own, expected.broadcast_like(own).transpose(*own.dims))
        assert not (sign * tied[f"return_level{end}"] > sign * own).any()
    level = tied.return_level
    assert level.notnull().mean() > 0.7
    assert (
        (tied.return_level_lower <= level) & (level <= tied.return_level_upper)
    ).sum() == level.count()
    assert not (sign * level.diff("return_period") < 0).any()


@pytest.mark.parametrize("whole_sampler", ["peaks", "block_maxima", "r_largest"])
@pytest.mark.parametrize("sampler", ["peaks", "block_maxima"])
def test_the_rates_add_up_at_every_level(waves, sampler, whole_sampler):
    series = waves[:, :4].astype(float)
    parts = getattr(series.ev, sampler)(by="month").ev.fit()
    whole = getattr(series.ev, whole_sampler)(*[3] * (whole_sampler == "r_largest")).ev.fit()
    rates = np.geomspace(1, 1e-9, 250)
    chances = {"annual_probability": True, "interval": None}
    tied = parts.ev.return_levels(-1 / np.expm1(-rates), overall=whole, **chances)
    for cell in range(4):
        own = tied.isel(cell=cell)
        for k in (5, 30, 60, 100):
            level = own.overall_level.values[k]
            logs = [
                np.interp(level, x, np.log(rates), right=-np.inf) for x in own.return_level.values.T
            ]
            assert_allclose(np.exp(logs).sum(), rates[k], rtol=2e-3)


def test_parts_that_are_tied_to_their_own_law_stay_as_they_are(waves):
    """Four equal seasons have the law of a whole year with four times their rate."""
    parts, _ = fits(waves[:, :3].astype(float), by="season")
    one = parts.isel(season=0, drop=True)
    equal = one.expand_dims(season=parts.season.values).assign(
        {x: parts[x] for x in parts.data_vars if "season" not in parts[x].dims}
    )
    whole = one.assign(rate=4 * one.rate).drop_attrs(deep=False)
    whole.attrs = {k: x for k, x in one.attrs.items() if k != "by"}
    tied, alone = (
        equal.ev.return_levels(PERIODS, interval=None, **x) for x in ({"overall": whole}, {})
    )
    xr.testing.assert_allclose(tied.return_level, alone.return_level, rtol=1e-6)


@pytest.mark.parametrize("sampler", ["peaks", "block_maxima"])
def test_intervals_hold_the_true_monthly_levels(waves, sampler):
    years = np.concatenate(list(weather.CLIMATES["waves"].years(30_000)), axis=1)
    truth = [np.quantile(years[month == MONTH].max(axis=0), 0.98) for month in range(1, 13)]
    truth, (parts, whole) = xr.DataArray(truth, dims="month"), fits(waves, sampler)
    tied = parts.ev.return_levels(50, overall=whole, annual_probability=True)
    assert abs((tied.return_level / truth - 1).median()) < 0.03
    assert 0.005 < (truth > tied.return_level_upper).mean() < 0.035
    assert 0.005 < (truth < tied.return_level_lower).mean() < 0.045
    assert tied.ev.flagged("parts_disagree").mean() < 0.04


def test_a_level_does_not_depend_on_the_other_periods(waves):
    parts, whole = fits(waves[:, :5])
    one, many = (parts.ev.return_levels(x, overall=whole, predictive=True) for x in (50, PERIODS))
    names = [*(f"return_level{end}" for end in ENDS), "predictive_level"]
    xr.testing.assert_allclose(one[names], many[names].sel(return_period=[50]), rtol=1e-5)


def test_the_interval_follows_the_whole(waves):
    """Winter holds nearly all the exceedances, so it has the error of whatever it is tied to."""
    parts, whole = fits(waves[:, :20], by="season")
    sure = waves[:, :20].ev.peaks().ev.fit(shape=0.0)
    for fit in (whole, sure):
        tied = parts.ev.return_levels(100, overall=fit).sel(season="DJF")
        ratio = tied.interval_width / (tied.overall_level_upper - tied.overall_level_lower)
        assert 0.9 < ratio.median() < 1.1


def test_calm_months_keep_their_own_levels(waves):
    parts, whole = fits(waves[:, :20])
    tied, alone = (parts.ev.return_levels(1, **x).sel(month=7) for x in ({"overall": whole}, {}))
    assert_allclose(tied.return_level, alone.return_level, rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"smooth": "auto"}])
@pytest.mark.parametrize("by", [{"by": "month"}, {"by": "direction", "sectors": 4}])
def test_maps_are_tied_lazily_whatever_their_order(grid, by, options, no_compute):
    def tied(data, whole):
        parts = recipes.peaks(data, **by).ev.fit(**options)
        return parts.ev.return_levels(PERIODS, overall=whole, predictive=True)

    whole = recipes.peaks(grid).ev.fit(**options)
    with no_compute():
        lazy = tied(grid.chunk(time=4000, lon=3), whole.isel(lat=[2, 0, 1]).chunk(lat=1))
    expected = tied(grid, whole)
    xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-6)
    assert_agrees(expected, whole.ev.return_levels(PERIODS))
    assert not (
        expected.predictive_level
        > whole.ev.return_levels(PERIODS, predictive=True).predictive_level
    ).any()


def test_the_lower_tail_mirrors_the_upper(waves):
    series = waves[:, :5].assign_attrs(units="degC")
    high, low = (
        parts.ev.return_levels(PERIODS, overall=whole)
        for parts, whole in (fits(series), fits(-series, tail="lower"))
    )
    for own, other in zip(ENDS, ("", "_upper", "_lower"), strict=True):
        for name in ("return_level", "overall_level"):
            assert_allclose(low[name + own], -high[name + other], rtol=1e-6)


def test_parts_follow_an_adjusted_whole(waves):
    parts, whole = fits(waves[:, :5].astype(float))
    plain = parts.ev.return_levels(PERIODS, overall=whole)
    exact = parts.ev.return_levels(PERIODS, overall=whole.ev.adjust(factor=1.2, offset=0.5))
    for end in ENDS:
        assert_allclose(exact[f"return_level{end}"], 1.2 * plain[f"return_level{end}"] + 0.5, 1e-4)
    assert (exact.caution == plain.caution).all() and "1.2" in exact.adjustment
    doubt = {"factor": 1.2, "factor_se": 0.1}
    adjusted = whole.ev.adjust(**doubt)
    one, both = (
        x.ev.return_levels(PERIODS, overall=adjusted) for x in (parts, parts.ev.adjust(**doubt))
    )
    xr.testing.assert_allclose(one.return_level_upper, both.return_level_upper, rtol=1e-6)
    assert_agrees(one, adjusted.ev.return_levels(PERIODS))
    added = np.sqrt(one.interval_width**2 - (1.2 * plain.interval_width) ** 2) / one.return_level
    assert_allclose(added.sel(return_period=2), 2 * 1.96 * 0.1 / 1.2, rtol=0.02)
    short = parts.ev.return_levels([1, 2], overall=adjusted, predictive=True)
    assert (short.predictive_level > 0.995 * short.return_level).all()
    with pytest.raises(ValueError, match="give as overall= instead"):
        parts.ev.adjust(**doubt).ev.return_levels(10, overall=whole)


def test_steady_parts_are_tied_to_each_climate_of_a_trend(grid):
    parts, sample = recipes.peaks(grid, by="season").ev.fit(), recipes.peaks(grid)
    whole = sample.ev.fit(scale={"year": sample.year})
    for at in ({"year": 2015}, {"year": [1995, 2015]}):
        options = {"at": at, "annual_probability": True}
        tied = parts.ev.return_levels(PERIODS, overall=whole, **options)
        assert_agrees(tied, whole.ev.return_levels(PERIODS, **options))
    assert tied.year.values.tolist() == [1995, 2015]


def test_pooled_members_and_interpolated_fits_are_tied(grid):
    samples = [recipes.peaks(grid, **by) for by in ({"by": "season"}, {})]
    places = {"a": (50.5, -4.5), "b": (51.2, -3.3)}
    pooled = [x.ev.fit(pool="lat") for x in samples]
    kriged = [x.ev.fit().ev.interpolate(places) for x in samples]
    for parts, whole in (pooled, kriged, (samples[0].ev.fit(), pooled[1])):
        tied = parts.ev.return_levels(PERIODS, overall=whole)
        assert_agrees(tied, whole.ev.return_levels(PERIODS))


def test_a_whole_of_another_climate_is_flagged(waves):
    parts = waves.ev.peaks(by="month").ev.fit()
    for factor in (0.75, 1.3):
        tied = parts.ev.return_levels([2, 50], overall=(factor * waves).ev.peaks().ev.fit())
        assert tied.ev.flagged("parts_disagree").mean() > 0.97
        assert (tied.overall_caution & int(Caution.PARTS_DISAGREE) > 0).mean() > 0.5


def test_the_cautions_and_the_failures_of_the_whole_reach_the_parts(waves):
    parts = waves[:, :3].ev.peaks(by="season").ev.fit()
    whole = waves[:, :3].where(xr.DataArray([1, 0, 1], dims="cell")).ev.peaks().ev.fit()
    whole["caution"] |= xr.DataArray([int(Caution.ODD_SITE), 0, 0], dims="cell")
    tied = parts.ev.return_levels(50, overall=whole).sel(season="DJF").squeeze()
    assert tied.status.values.tolist() == [0, Status.MISSING_INPUT, 0]
    assert tied.return_level.notnull().values.tolist() == [True, False, True]
    assert tied.ev.flagged("odd_site").values.tolist() == [True, False, False]


def test_months_that_carry_the_rate_of_missing_ones_are_flagged(waves):
    series = waves[:, :3].where((waves.time.dt.month != 10) | (waves.time.dt.year > 2005))
    parts, whole = fits(series)
    tied = parts.ev.return_levels(10, overall=whole)
    assert (tied.ev.flagged("empty_sectors") == (tied.month != 10)).all()


def test_a_width_is_flagged_by_the_tied_interval():
    parts, whole = fits(weather.CLIMATES["rain"].series(0, 12, 100))
    tied = parts.ev.return_levels(100, overall=whole).squeeze()
    heights = tied.interval_width / (tied.return_level - tied.threshold)
    is_wide = tied.level_caution & int(Caution.WIDE_INTERVAL) > 0
    assert 0.01 < is_wide.mean() < 0.9 and heights.where(is_wide).min() > 6
    assert not (np.isfinite(heights) & (heights > 9) & ~is_wide).any()


def test_the_total_of_monthly_maxima_is_flagged_until_it_is_tied(waves):
    def is_flagged(maps):
        return (maps.overall_caution & int(Caution.UNTIED_MONTHS) > 0).mean()

    parts, whole = fits(waves[:, :3], "block_maxima")
    alone = parts.ev.return_levels(50)
    for result in (alone, parts.ev.event(8.0), alone.ev.ensemble("cell")):
        assert is_flagged(result) == 1
    assert (
        "overall=" in alone.ev.summary()
        and "too high for rain" in alone.ev.to_table().overall_caution[0]
    )
    assert not alone.ev.flagged("untied_months").any()  # the months' own levels are sound
    assert is_flagged(parts.ev.return_levels(50, overall=whole)) == 0
    assert is_flagged(fits(waves[:, :3])[0].ev.return_levels(50)) == 0


def test_refusals(grid):
    parts, whole = fits(grid.wind)
    sectors = recipes.peaks(grid, by="direction", sectors=4).ev.fit()
    mistakes = {
        "needs a fit of a sample with by=": (whole, whole),
        "needs the fit of the whole record": (parts, whole.ev.return_levels(10)),
        "itself divided": (parts, sectors),
        "values of 'month' are gone": (parts.sel(month=[1, 2]), whole),
        "values of 'direction' are gone": (sectors.isel(direction=[0, 2]), whole),
        "differ in their months": (parts, grid.wind.ev.peaks(months=[12, 1]).ev.fit()),
        "differ in their tails": (parts, grid.wind.ev.block_maxima(tail="lower").ev.fit()),
        "differ in their units": (parts, whole.assign_attrs(source_units="knots")),
        "does not match the data along 'lat'": (parts, whole.isel(lat=[0, 1])),
        "lacks the dimension 'lat'": (parts, whole.isel(lat=1)),
        "for different places": (parts.isel(lat=1, lon=1), whole.isel(lat=2, lon=1)),
    }
    for message, (fit, overall) in mistakes.items():
        with pytest.raises((ValueError, TypeError), match=message):
            fit.ev.return_levels(10, overall=overall)
    with pytest.warns(UserWarning, match="are tied to a fit of 'gust'"):
        parts.ev.return_levels(10, overall=whole.assign_attrs(source_variable="gust"))
    with pytest.raises(ValueError, match="at= does not apply"):
        parts.ev.return_levels(10, overall=whole, at={"year": 2000})
