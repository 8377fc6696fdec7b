"""How much time each cell's values stand for."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic


@pytest.fixture(scope="module")
def hourly():
    return synthetic.wind_grid(years=6, shape=(1, 1), freq="h")[:, 0, 0]


def kept_rows(time, kind):
    hour, is_late = time.dt.hour.values, (time > np.datetime64("1992-08-11")).values
    lucky = np.random.default_rng(0).random(len(time)) > 0.1
    return {
        "3-hourly": hour % 3 == 1,
        "daily": hour == 6,
        "coarser from mid-year": ~is_late | (hour % 6 == 0),
        "finer from mid-year": is_late | (hour % 3 == 0),
        "3-hourly with losses": (hour % 3 == 0) & lucky,
        "3-hourly with a gap": (hour % 3 == 0) & (time.dt.year.values != 1993),
        "losses only": lucky,
    }[kind]


@pytest.mark.parametrize(
    ("kind", "years"),
    [
        ("3-hourly", 6),
        ("daily", 6),
        ("coarser from mid-year", 6),
        ("finer from mid-year", 6),
        ("3-hourly with losses", 5.4),
        ("3-hourly with a gap", 5),
        ("losses only", 5.4),
    ],
)
def test_rows_of_nan_count_as_if_they_were_absent(hourly, kind, years):
    kept = kept_rows(hourly.time, kind)
    cells = xr.concat([hourly.where(kept), hourly], "cell").transpose("time", ...)
    padded, dropped = cells.ev.peaks(14), hourly[kept].ev.peaks(14)
    # Two losses in a row now and then pass for the step.
    tolerance = 0.015 if kind == "3-hourly with losses" else 0.003
    assert_allclose(padded.record_years, [years, 6], rtol=tolerance)
    assert_allclose(padded.rate[0], dropped.rate, rtol=tolerance)
    assert not padded.caution.any()
    if "losses" not in kind:  # which a sparse record counts as observed
        assert_allclose(cells.ev.exceedances(14).record_years, [years, 6], rtol=tolerance)
    assert_array_equal(
        cells.ev.block_maxima().extremes[:, 0], hourly[kept].ev.block_maxima().extremes
    )


def test_steps_of_over_a_day():
    daily = synthetic.wind_grid(years=12, shape=(1, 1))[:, 0, 0]
    weekly = daily.where(np.arange(len(daily)) % 7 == 0)
    assert weekly.ev.peaks(9).record_years.item() == pytest.approx(12, abs=0.05)
    monthly = daily.resample(time="MS").max()
    assert monthly.where(monthly.time.dt.month == 7).ev.block_maxima().n_extremes == 12
    # Weekly readings in a daily record miss most storms, so those years are mostly gaps.
    mixed = daily.where((daily.time.dt.year > 1991) | weekly.notnull())
    assert mixed.ev.block_maxima().n_extremes == 10


@settings(max_examples=25)
@given(st.lists(st.integers(1, 400), min_size=1, max_size=6), st.integers(0, 99))
def test_observed_time_and_cautions_do_not_depend_on_chunks(sizes, seed):
    rng, rows = np.random.default_rng(seed), np.arange(1500)
    values = rng.gumbel(size=(1500, 5))
    values[rows % 3 > 0, 0] = values[rng.random(1500) < 0.5, 1] = np.nan
    values[(rows > rng.integers(1500)) & (rows % 24 > 0), 2] = values[400:900, 3] = np.nan
    values[:, 4] = np.cumsum(rng.random(1500))
    series = synthetic.series(values, "1990-12-01", "h")
    edges = np.unique(np.minimum(np.cumsum(np.resize(sizes, 60)), 1500))
    chunked = series.chunk(time=tuple(np.diff([0, *edges[edges < 1500], 1500])))
    xr.testing.assert_identical(chunked.ev.peaks(1).compute(), series.ev.peaks(1))


@pytest.fixture
def yearly_maxima():
    """As `cdo yearmax` gives them for a daily record that ends in February."""
    starts = pd.date_range("1990", periods=21, freq="YS")
    ends = pd.DatetimeIndex([*(starts[1:] - pd.Timedelta("1D")), "2010-02-20"])
    data = xr.Dataset(
        {"x": ("time", np.random.default_rng(0).gumbel(size=21))},
        {"time": ("time", starts + (ends - starts) / 2, {"bounds": "edges"})},
    )
    data["time"].encoding["units"] = "hours since 1990-01-01"
    return data.assign(edges=(("time", "side"), np.stack([starts, ends], axis=1)))


def test_a_partial_year_is_partial_by_its_bounds(yearly_maxima, tmp_path):
    for index in range(21):
        yearly_maxima.isel(time=[index]).to_netcdf(tmp_path / f"{index}.nc")
    opened = xrextremes.open(tmp_path)
    for data in (yearly_maxima, yearly_maxima.chunk(), opened, opened.x):
        assert_array_equal(
            data.ev.block_maxima(min_coverage=0.99).extremes[:20], yearly_maxima.x[:20]
        )
        assert data.ev.block_maxima().n_extremes == 20
        assert data.ev.block_maxima(min_coverage=0.1).n_extremes == 21
        with pytest.warns(UserWarning, match="2010.* under 80%"):
            assert data.ev.as_maxima("time").n_extremes == 20


def test_bounds_that_dont_reach_the_dataarray(yearly_maxima):
    with pytest.warns(UserWarning, match="2010.*bounds"):
        yearly_maxima.x.ev.block_maxima()


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_chunked_bounds_place_a_stamp_at_their_end(calendar, no_compute):
    edges = xr.date_range("1990", periods=121, freq="MS", calendar=calendar).values
    data = xr.Dataset(
        {
            "x": ("time", np.arange(120) % 12),
            "edges": (("time", "side"), np.c_[edges[:-1], edges[1:]]),
        },
        {"time": ("time", edges[1:], {"bounds": "edges"})},
    )
    with no_compute():
        sample = data.chunk(time=7).ev.block_maxima()
    assert sample.extremes.values.tolist() == [11] * 10


def test_steps_under_a_second(tmp_path):
    synthetic.series(np.random.default_rng(0).random(7200), freq="250ms").to_netcdf(
        tmp_path / "a.nc"
    )
    assert xrextremes.open(tmp_path).ev.block_maxima("1min").n_extremes == 30


@pytest.mark.parametrize("hours", [(7, 14, 21), (6, 9, 12, 15, 18)])
def test_a_daily_round_covers_its_days(hourly, hours):
    kept = hourly.time.dt.hour.isin(hours)
    for series in (hourly.where(kept), hourly[kept.values]):
        assert_allclose(series.ev.peaks(14).record_years, 6, 0.01)
