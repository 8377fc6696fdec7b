"""An extended sample equals the sample of the whole record, or says what it needs."""

import re
import warnings
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import xrextremes
from tests import recipes
from xrextremes.core.flags import Caution

pytestmark = pytest.mark.filterwarnings("ignore:The sample is kept as it is")


def weather(calendar="standard", freq="D", years=(2000, 2008), cells=40):
    """Storms last for weeks, so that many lie across any date. Some cells have gaps."""
    time = xr.date_range(f"{years[0]}-03-05", f"{years[1]}-09-20", freq=freq, calendar=calendar)
    rng = np.random.default_rng(0)
    slow = signal.lfilter([0.44], [1, -0.9], rng.normal(size=(2, len(time), cells)), axis=1)
    speed = (9 * np.exp(0.3 * slow[0])).round(1).astype("f4")
    year, month = time.year.values if calendar == "standard" else time.year, np.array(time.month)
    speed[:, 0] = np.nan
    speed[year < 2007, 1] = speed[year > 2004, 2] = np.nan
    speed[(year == 2002) & (month < 6), 3:5] = speed[year == 2006, 4] = np.nan
    coords = {"time": time, "cell": 10 * np.arange(cells)}
    return xr.Dataset(
        {
            "wind": (("time", "cell"), speed, {"units": "m s-1"}),
            "angle": (("time", "cell"), (150 * slow[1]) % 360, {"units": "degree"}),
        },
        coords,
    )


def until(data, end):
    return data.sel(time=slice(None, end))


def since(data, start):
    return data.sel(time=slice(start, None))


def assert_same(found, whole, unlike=("history",)):
    """Cautions may differ, since those of the earlier part stay."""
    xr.testing.assert_allclose(found.drop_vars("caution"), whole.drop_vars("caution"), rtol=1e-9)
    assert {k: x.dtype for k, x in found.items()} == {k: x.dtype for k, x in whole.items()}
    for key in whole.attrs.keys() - set(unlike):
        assert found.attrs[key] == whole.attrs[key], key


SAMPLERS = {
    "maxima": ("block_maxima", {}),
    "minima from July": ("block_maxima", {"tail": "lower", "start_month": 7}),
    "monthly": ("block_maxima", {"block": "month", "min_coverage": 0.9}),
    "20 days": ("block_maxima", {"block": "20D"}),
    "winters": ("block_maxima", {"months": [11, 12, 1, 2]}),
    "jittered": ("block_maxima", {"jitter": 0.1, "seed": 4}),
    "by month": ("block_maxima", {"by": "month"}),
    "by season": ("block_maxima", {"by": "season"}),
    "by sector": ("block_maxima", {"by": "angle", "sectors": [0, 10, 200]}),
    "durations": ("block_maxima", {"durations": ["1D", "9D"], "statistic": "mean", "jitter": 0.1}),
    "r largest": ("r_largest", {"r": 3, "separation": "5D"}),
    "directional": ("directional", {"direction": "angle", "sectors": 4, "r": 2}),
    "peaks": ("peaks", {"threshold": 10.0, "separation": "4D"}),
    "long storms": ("peaks", {"threshold": 6.0, "separation": "3D", "jitter": 0.1}),
    "troughs": ("peaks", {"threshold": 8.0, "tail": "lower", "capacity": 85}),
    "all values": ("peaks", {"threshold": 14.0, "separation": None}),
    "winter peaks": ("peaks", {"threshold": 10.0, "months": [12, 1, 2]}),
    "peaks by month": ("peaks", {"threshold": 10.0, "by": "month"}),
    "peaks by sector": ("peaks", {"threshold": 9.0, "by": "angle", "sectors": 3}),
}


def sampled(name, data):
    call, options = SAMPLERS[name]
    return getattr(data.ev, call)(var="wind", **options)


@pytest.mark.parametrize("end", ["2005-12-31", "2006-01-03", "2006-06-30", "2006-11-20"])
@pytest.mark.parametrize("name", SAMPLERS)
def test_any_overlap_gives_the_sample_of_the_whole_record(name, end):
    data = weather()
    assert_same(sampled(name, until(data, end)).ev.extend(data), sampled(name, data))


@pytest.mark.parametrize("end", ["2005-12-31", "2006-01-03", "2006-06-30"])
@pytest.mark.parametrize("name", SAMPLERS)
def test_the_next_day_on_is_exact_or_names_the_date_that_is(name, end):
    data = weather()
    old, new = sampled(name, until(data, end)), data.sel(time=data.time > np.datetime64(end))
    try:
        found = old.ev.extend(new)
    except ValueError as error:
        date = re.search(r"needs the series from ([\d: -]+) on", str(error))[1]
        found = old.ev.extend(since(data, date))
        after = "3D" if "months" in old.attrs else "1D"  # the days before a season don't count
        with pytest.raises(ValueError, match=f"needs the series from {date} on"):
            old.ev.extend(since(data, pd.Timestamp(date) + pd.Timedelta(after)))
    else:
        assert "separation" not in old.attrs or old.separation == "none" or "months" in old.attrs
    assert_same(found, sampled(name, data))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("name", ["maxima", "r largest", "long storms", "peaks by month"])
def test_year_after_year_through_files(name, calendar, tmp_path, no_compute):
    data, path = weather(calendar, "6h", cells=12), tmp_path / "sample.nc"
    sampled(name, until(data, "2005-02")).ev.to_netcdf(path)
    for start, end in (("2004-12", "2005-04"), ("2004-12", "2006"), ("2005-12", None)):
        with xrextremes.open(path) as saved:
            with no_compute():
                longer = saved.ev.extend(data.sel(time=slice(start, end)).chunk(time=500, cell=5))
            longer.ev.to_netcdf(path)
    assert_same(xrextremes.open(path).compute(), sampled(name, data))


@pytest.mark.parametrize("rule", [{}, {"events_per_year": 5}, {"quantile": 0.9}, {"by": "season"}])
def test_a_threshold_that_the_data_chose_is_kept(rule):
    wind = weather().wind.astype(float)
    old = until(wind, "2005-10").ev.peaks(**rule)
    found, whole = old.ev.extend(wind), wind.ev.peaks(old.threshold, by=rule.get("by"))
    xr.testing.assert_equal(found.threshold, old.threshold)
    assert found.n_extremes.sum() > 1.3 * old.n_extremes.sum()
    assert found.sizes["event"] <= whole.sizes["event"]
    whole = whole.isel(event=slice(found.sizes["event"]))
    names = ["extremes", "event_time", "status", "rate"]
    xr.testing.assert_allclose(found[names], whole[names])


def test_only_the_last_year_of_an_overlap_is_read_and_its_revised_values_count():
    wind, read = weather().wind, []

    def noted(block, block_info=None):
        read.append(block_info[0]["array-location"][0][0])
        return block

    old = until(wind, "2006-12").ev.block_maxima()
    lazy = dask.array.from_array(wind.values + 1, (100, -1))
    revised = wind.copy(data=lazy.map_blocks(noted, meta=np.empty((0, 0), "f4")))
    with pytest.warns(UserWarning, match="kept as it is until 2006-01-01"):
        found = old.ev.extend(revised).compute()
    first = int((wind.time.dt.year < 2006).sum())
    assert sorted(read) == list(range(first // 100 * 100, len(wind), 100))
    expected = wind.where(wind.time.dt.year < 2006, wind + 1).ev.block_maxima()
    xr.testing.assert_equal(found.extremes, expected.extremes)


@pytest.mark.parametrize("name", ["maxima", "r largest", "peaks", "by month"])
def test_a_gap_between_the_two_is_mentioned_and_is_not_observed(name):
    data = weather()
    parts = until(data, "2004-11-20"), since(data, "2007-02-01")
    with pytest.warns(UserWarning, match="ends on 2004-11-20, and the series starts on 2007-02-01"):
        found = sampled(name, parts[0]).ev.extend(parts[1])
    assert_same(found, sampled(name, xr.concat(parts, "time")))


@pytest.mark.parametrize("name", ["maxima", "r largest", "peaks", "long storms"])
def test_years_that_were_cut_from_a_sample_are_sampled_again(name):
    data = weather()
    old = sampled(name, until(data, "2007-06"))
    cut = old.sel(year=slice(None, 2004)) if "year" in old.dims else until(old, "2004")
    found, whole = cut.ev.extend(since(data, "2004-12-20")), sampled(name, data)
    xr.testing.assert_equal(found.extremes, whole.extremes)


@pytest.mark.parametrize("name", ["maxima", "peaks"])
def test_a_season_that_was_read_off_the_file_is_kept(name):
    data = weather()
    day = 100 * data.time.dt.month + data.time.dt.day
    data = data.sel(time=(day >= 1115) | (day <= 310))
    found = sampled(name, until(data, "2007-06")).ev.extend(since(data, "2007-07"))
    assert found.season_days == "01-01/03-10 11-15/12-31"
    assert_same(found, sampled(name, data))


@pytest.mark.parametrize("freq", ["MS", "YS"])
def test_series_of_monthly_and_yearly_maxima(freq):
    wind = weather(years=(1990, 2008)).wind.resample(time=freq).max()
    found = until(wind, "2003").ev.block_maxima().ev.extend(since(wind, "2004"))
    assert_same(found, wind.ev.block_maxima())


@pytest.mark.parametrize("call", ["block_maxima", "peaks"])
@pytest.mark.parametrize(
    "chosen",
    [
        lambda x: x.isel(lat=[2], lon=slice(1, 3)),
        lambda x: x.isel(lat=1, lon=2),
        lambda x: x.isel(lon=slice(None, None, -1)).transpose("lon", ...),
        lambda x: x.ev.sites({"A": (x.lat[1], x.lon[1]), "B": (x.lat[2], x.lon[3])}),
    ],
)
def test_the_series_may_have_more_cells_and_other_names(call, chosen):
    wind = recipes.source(8).wind
    old, whole = (
        getattr(x.ev, call)(*[float(wind.quantile(0.97))] * (call == "peaks"))
        for x in (until(wind, "1995-05"), wind)
    )
    new = wind.rename(lat="latitude", time="valid_time").isel(latitude=slice(None, None, -1))
    found, expected = chosen(old).ev.extend(new.chunk(valid_time=400)), chosen(whole)
    xr.testing.assert_equal(found.extremes.transpose(*expected.extremes.dims), expected.extremes)


def test_stations_that_close_or_open_are_named():
    wind = weather(cells=8).wind[:, 5:].rename(cell="station").assign_coords(station=list("ABC"))
    old = until(wind, "2005").sel(station=["A", "B"]).ev.block_maxima()
    with pytest.warns(UserWarning) as caught:
        found = old.ev.extend(since(wind, "2006").sel(station=["C", "B"]))
    assert [re.search("lacks the stations (.)", str(x.message))[1] for x in caught] == ["C", "A"]
    expected = wind[:, :2].where((wind.station == "B") | (wind.time.dt.year < 2006))
    assert_same(found, expected.ev.block_maxima())


def test_a_fault_in_either_part_spoils_or_flags_the_cell():
    wind = weather().wind.copy()
    wind[100, 5] = wind[-100, 6] = 1e20
    wind[-900:, 7] = np.arange(900) / 10
    found, whole = until(wind, "2005").ev.block_maxima().ev.extend(wind), wind.ev.block_maxima()
    xr.testing.assert_equal(found[["status", "extremes"]], whole[["status", "extremes"]])
    assert found.status[5:8].values.tolist() == [6, 6, 0]


@pytest.mark.parametrize("name", ["maxima", "peaks"])
def test_a_partial_new_year_raises_no_caution_of_its_own(name):
    data = weather(years=(1980, 2008), cells=200).isel(cell=slice(5, None))
    found = sampled(name, until(data, "2007")).ev.extend(until(data, "2008-05"))
    assert not found.caution.any()


def test_new_gaps_in_the_stormy_season_are_flagged_but_the_usual_ones_are_not_tested_again():
    wind = weather(years=(1980, 2008), cells=60).wind[:, 5:]
    month, year = wind.time.dt.month, wind.time.dt.year
    wind = wind * (1 + 0.5 * np.cos(np.pi * (month - 1) / 6))

    def flagged(series, end):
        old = until(series, end).ev.peaks(20.0)
        return [x.caution & Caution.SEASONAL_GAPS > 0 for x in (old, old.ev.extend(series))]

    before, after = flagged(wind.where((year < 2000) | ~month.isin([1, 2, 3])), "1999")
    assert not before.any() and after.mean() > 0.5
    xr.testing.assert_equal(*flagged(wind.where(month.isin(range(3, 10))), "2005"))


@pytest.mark.parametrize(("end", "days"), [("2005-12-31", 110), ("2005-11-20", 60)])
@pytest.mark.parametrize(
    "name", ["maxima", "minima from July", "by month", "by sector", "peaks", "peaks by month"]
)
def test_a_gap_in_the_overlap_takes_no_storm_from_the_sample(name, end, days):
    data = weather().isel(cell=slice(5, None))
    end = "2005-06-30" if name == "minima from July" else end
    is_gap = data.time.isin(xr.date_range("2005-02-10", periods=days))
    found = sampled(name, until(data, end)).ev.extend(data.where(~is_gap | (data.cell > 300)))
    assert_same(found, sampled(name, data))


@pytest.mark.parametrize("call", ["block_maxima", "peaks"])
def test_a_single_place_is_extended_only_by_its_own_series(call):
    wind = recipes.source(8).wind.assign_coords(height=10.0)
    here, there = wind[:, 1, 1], wind[:, 2, 1]
    old = getattr(until(here, "1995").ev, call)()
    with pytest.raises(ValueError, match=r"different places: 52\.0, -4\.0 against 51\.0, -4\.0"):
        old.ev.extend(there.rename(lat="latitude"))
    with pytest.raises(ValueError, match=r"has the height 100\.0, and the sample 10\.0"):
        old.ev.extend(here.assign_coords(height=100.0))
    named = old.assign_coords(station="A")
    with pytest.raises(ValueError, match="different places: B against A"):
        named.ev.extend(here.assign_coords(station="B"))
    assert named.ev.extend(there.assign_coords(station="A")).record_years > 7


def test_a_fit_is_extended_as_its_sample():
    wind = weather(years=(1990, 2008)).wind
    old = until(wind, "2005").ev.block_maxima()
    assert_same(old.ev.fit().ev.extend(wind), wind.ev.block_maxima())


def test_data_within_the_record_add_nothing():
    wind = weather().wind
    with pytest.warns(UserWarning, match="adds nothing, since the sample runs to 2008-09-20"):
        found = wind.ev.peaks(10.0).ev.extend(since(wind, "2007"))
    assert_same(found, wind.ev.peaks(10.0))


@pytest.mark.parametrize(
    ("version", "name"),
    [(1, "gev"), (1, "gpd"), (1, "r_largest"), (2, "months"), (2, "by_sector"), (2, "durations")],
)
def test_samples_of_earlier_releases_can_be_extended(version, name):
    """They don't say where their record ends, so their last year is always sampled again."""
    stored = xrextremes.open(Path(recipes.STORED.parent, str(version), f"{name}_sample.nc"))
    early = recipes.source().isel(lat=slice(2), lon=slice(2))
    later = early.isel(time=slice(731)).assign_coords(time=xr.date_range("2006", periods=731))
    data = xr.concat([early, later], "time")
    direction = {"direction": "direction"} if name == "by_sector" else {}
    with pytest.raises(ValueError, match=r"needs the series from 200[345]-"):
        stored.ev.extend(since(data, "2005-07"), **direction)
    found = stored.ev.extend(data, **direction).compute()
    if "threshold" in stored:
        by = {"by": "direction", "sectors": 3} if direction else {}
        whole = recipes.peaks(data, threshold=stored.threshold.compute(), **by)
        whole = whole.isel(event=slice(found.sizes["event"]))
    else:
        whole = recipes.RECIPES[name].sample(data)
    xr.testing.assert_allclose(found.extremes, whole.extremes)
    xr.testing.assert_allclose(found.record_years, whole.record_years)


@pytest.mark.parametrize(
    ("sample", "series", "words"),
    [
        (lambda x: x, None, "needs a sample, but this is a raw series"),
        (lambda x: x.ev.exceedances(), None, "Exceedances can't be extended"),
        (lambda x: x[:20].ev.as_maxima("time"), None, "declared from a list"),
        (lambda x: x.ev.block_maxima().ev.fit(pool="cell"), None, "pooled, joined or adjusted"),
        (lambda x: x.ev.block_maxima(by="month").sel(month=1), None, "lost its dimension 'month'"),
        (lambda x: x.ev.peaks(by=(30 * x).drop_attrs()), None, "where its directions came from"),
        (None, lambda x: x.assign_attrs(units="knots"), "in 'm s-1', and the series in 'knots'"),
        (None, lambda x: x.convert_calendar("noleap"), "the series the noleap one"),
        (None, lambda x: x[:, 3:], "does not match the data along 'cell'"),
        (None, lambda x: x.isel(cell=4, drop=True), "has the dimension 'cell', but the series"),
        (None, lambda x: x.expand_dims(height=[2, 10]), "has the dimension 'height'"),
        (lambda x: since(x, "2003").ev.peaks(), lambda x: until(x, "2003"), "adds later data"),
        (
            lambda x: x.ev.block_maxima(durations="2D", statistic="mean"),
            lambda x: x[::2],
            "time step of 24h, but the series has one of 48h",
        ),
    ],
)
def test_what_cannot_be_extended_is_refused(sample, series, words):
    wind = weather().wind
    with warnings.catch_warnings(action="ignore"):
        old = (sample or (lambda x: x.ev.block_maxima()))(until(wind, "2005"))
    with pytest.raises(ValueError, match=words):
        old.ev.extend(series(wind) if series else wind)
