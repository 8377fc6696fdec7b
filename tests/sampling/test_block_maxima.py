import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests import synthetic
from tests.recipes import without_history


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=12, shape=(2, 3))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap", "julian"])
@pytest.mark.parametrize(
    ("block", "rule", "per_year"), [("year", "YS", 1), ("quarter", "QS", 4), ("month", "MS", 12)]
)
def test_blocks_equal_resample(calendar, block, rule, per_year):
    wind = synthetic.wind_grid(years=4, shape=(1, 2), calendar=calendar)
    sample = wind.chunk(time=100).ev.block_maxima(block)
    xr.testing.assert_equal(sample.extremes, wind.resample(time=rule).max())
    assert sample.attrs["blocks_per_year"] == per_year
    assert (sample.record_years == 4).all()


def test_days_and_durations():
    wind = synthetic.wind_grid(years=2, shape=(1, 2), freq="6h")
    xr.testing.assert_equal(wind.ev.block_maxima("day").extremes, wind.resample(time="D").max())
    sample = wind.ev.block_maxima("20D")
    assert_array_equal(sample.extremes[:-1], wind.resample(time="20D").max()[:-1])
    assert sample.extremes[-1].isnull().all()  # ten days of twenty
    assert sample.attrs["blocks_per_year"] == 365.25 / 20


def test_start_month_and_minima(wind):
    sample = wind.ev.block_maxima(start_month=7, tail="lower")
    expected = wind.resample(time="YS-JUL").min()
    xr.testing.assert_equal(sample.extremes[1:-1], expected[1:-1])
    assert sample.extremes[[0, -1]].isnull().all()


def test_a_season_is_recognised_and_stays_whole(wind):
    winters = wind.sel(time=wind.time.dt.month.isin([12, 1, 2]))
    found, told = winters.ev.block_maxima(), wind.ev.block_maxima(months=[1, 2, 12])
    xr.testing.assert_identical(without_history(found), without_history(told))
    assert_array_equal(
        found.extremes.sel(time="1995")[0], wind.sel(time=slice("1995-12", "1996-02")).max("time")
    )
    assert (found.record_years == 11).all()
    assert winters.ev.block_maxima("month").attrs["blocks_per_year"] == 3


def test_a_season_may_start_inside_a_month(wind):
    day = wind.time.dt.month * 100 + wind.time.dt.day
    season = wind.sel(time=(day >= 1120) | (day <= 210)).sel(time=slice("1990-11", "2001-03"))
    assert (season.ev.block_maxima(min_coverage=1).n_extremes == 11).all()
    assert_allclose(season.ev.peaks(15).record_years, 11)


def test_absent_rows_are_as_missing_as_nan(wind):
    kept = np.random.default_rng(0).random(len(wind)) > 0.19
    kept[[0, -1]], kept[800:1600] = True, False
    masked, cut = (
        wind.where(wind.time.copy(data=kept)).ev.block_maxima(),
        wind[kept].ev.block_maxima(),
    )
    xr.testing.assert_identical(masked, cut)
    covered = wind.time.copy(data=kept).resample(time="YS").mean() >= 0.8
    assert 0 < covered.sum() < 10
    assert_array_equal(cut.extremes[:, 0, 0].notnull(), covered)


def test_coverage_is_per_cell(wind):
    gappy = wind.copy()
    gappy[:100, 0, 0] = np.nan
    assert gappy.ev.block_maxima().n_extremes.values.ravel().tolist() == [11] + [12] * 5
    assert (gappy.ev.block_maxima(min_coverage=0.7).n_extremes == 12).all()


def test_a_change_of_resolution_is_no_gap():
    hourly = synthetic.wind_grid(years=6, shape=(1, 1), freq="h")
    mixed = hourly.sel(time=(hourly.time.dt.year > 1992) | (hourly.time.dt.hour % 3 == 0))
    uneven = hourly.sel(time=hourly.time.dt.hour.isin([0, 6, 12, 18, 23]))
    twice_monthly = hourly.sel(time=hourly.time.dt.day.isin([1, 15]) & (hourly.time.dt.hour == 0))
    for data in (mixed, uneven, twice_monthly):
        assert data.ev.block_maxima().n_extremes.item() == 6
        assert data.ev.peaks(15).record_years.item() == pytest.approx(6, abs=0.01)


def test_annual_and_monthly_series_pass_through(wind):
    annual, monthly = wind.resample(time="YE").max(), wind.resample(time="MS").max()
    assert_array_equal(annual.ev.block_maxima().extremes, annual)
    assert_array_equal(monthly.ev.block_maxima("month").extremes, monthly)
    assert_array_equal(monthly.ev.block_maxima().extremes, annual)
    dated = annual[:, 0, 0].assign_coords(
        time=wind[:, 0, 0].resample(time="YE").map(lambda x: x.idxmax()).values
    )
    assert_array_equal(dated.ev.block_maxima().extremes, dated)
    with pytest.raises(ValueError, match="shorter than the series' step"):
        annual.ev.block_maxima("month")


def test_unsorted_times(wind):
    shuffled = wind[np.random.default_rng(0).permutation(len(wind))]
    for data in (shuffled, shuffled.chunk(time=500), wind[::-1]):
        xr.testing.assert_identical(data.ev.block_maxima().compute(), wind.ev.block_maxima())


def test_jitter_is_seeded_and_within_the_rounding(wind):
    rounded = wind.round()
    one, again, other = (
        rounded.ev.block_maxima(jitter=1, seed=seed).extremes for seed in (1, 1, 2)
    )
    assert one.equals(again) and not one.equals(other)
    assert abs(one - rounded.ev.block_maxima().extremes).max() <= 0.5
    assert len(np.unique(one[:, 0, 0])) == 12
    constant = (0 * wind).ev.block_maxima(jitter=1).ev.fit()
    assert constant.ev.summary().status == {"ok": 0, "degenerate": 6}


def test_time_is_found_by_cf_rules(wind):
    expected = wind.ev.block_maxima().extremes
    assert_array_equal(wind.rename(time="t0").ev.block_maxima().extremes, expected)
    along_rows = wind.assign_coords(row=("time", np.arange(len(wind)))).swap_dims(time="row")
    assert_array_equal(along_rows.ev.block_maxima().extremes, expected)
    assert_array_equal(wind.to_dataset().assign(height=3.0).ev.block_maxima().extremes, expected)


def test_a_cell_dimension_called_location_is_renamed(wind):
    fit = wind.isel(lat=0).rename(lon="location").ev.block_maxima().ev.fit()
    assert fit.location.dims == ("cell_location",)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda x: xr.concat([x, x[:3]], "time").ev.block_maxima(),
            "duplicate times.*drop_duplicates",
        ),
        (lambda x: x.drop_vars("time").ev.block_maxima(), "no time axis.*as_maxima"),
        (lambda x: x.ev.block_maxima(dim="day"), "not a dimension"),
        (lambda x: x.ev.block_maxima("fortnight"), "not a block"),
        (lambda x: x.ev.block_maxima("1M"), "not a block"),
        (lambda x: x.ev.block_maxima(months=[0]), "months=0"),
        (lambda x: x.ev.block_maxima("quarter", months=[1, 2, 3, 4]), "whole quarters"),
        (lambda x: x.ev.block_maxima(min_coverage=80), "at most 1"),
        (lambda x: x.ev.block_maxima(tail="max"), "'upper', 'lower'"),
        (lambda x: x.to_dataset().assign(gust=x).ev.block_maxima(), "var="),
        (lambda x: x.to_dataset().ev.block_maxima(var="gust"), "no variable 'gust'"),
        (lambda x: x.assign_attrs(scale_factor=0.1).ev.block_maxima(), "still packed"),
        (lambda x: x.ev.block_maxima().ev.block_maxima(), "already"),
        (lambda x: x.ev.fit(), "raw series.*block_maxima"),
        (lambda x: x.ev.as_maxima("year"), "must name"),
    ],
)
def test_mistakes_are_named(wind, call, message):
    with pytest.raises(ValueError, match=message):
        call(wind)


def test_only_the_largest_of_listed_ranks_are_kept():
    values = np.random.default_rng(0).normal(size=(20, 4))
    listed = xr.DataArray(values, dims=("year", "order"))
    two = listed.ev.as_maxima("year", rank_dim="order", r=2)
    np.testing.assert_array_equal(two.extremes, -np.sort(-values)[:, :2])
    for tail, highest in (("upper", listed.max), ("lower", listed.min)):
        xr.testing.assert_identical(
            without_history(listed.ev.as_maxima("year", rank_dim="order", r=1, tail=tail)),
            without_history(highest("order").ev.as_maxima("year", tail=tail)),
        )
    with pytest.raises(ValueError, match="r= only applies with rank_dim="):
        listed.ev.as_maxima("year", r=2)
