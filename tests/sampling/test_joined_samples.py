"""Samples joined in time are right or refused, and members join whatever their calendars."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from xrextremes.cli import main

WAYS = {
    "default": {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"},
    "fast": {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "outer"},
}
CALENDARS = {"standard": (1981, 2010), "noleap": (1986, 2012), "360_day": (1979, 2008)}


def wind(calendar="standard", years=(1990, 2019)):
    time = xr.date_range(f"{years[0]}", f"{years[1] + 1}", calendar=calendar, inclusive="left")
    values = np.random.default_rng(len(time)).gumbel(8, 2, (len(time), 3))
    return xr.DataArray(values, {"time": time, "x": [0, 5, 10]}, name="v", attrs={"units": "m/s"})


def pieces(data, end="2004", start="2005"):
    return data.sel(time=slice(None, end)), data.sel(time=slice(start, None))


def levels(sample, **options):
    return sample.ev.fit(**options).ev.return_levels(50, interval="delta").compute()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("options", [{}, {"block": "quarter"}, {"by": "season", "start_month": 3}])
def test_maxima_that_follow_each_other_are_those_of_the_whole_record(way, options):
    data = wind().copy()
    data.loc[:"2005-02", 10] = np.nan
    ends = ("2005-02", "2005-03") if "by" in options else ("2004", "2005")
    samples = [x.ev.block_maxima(**options) for x in pieces(data, *ends)]
    found, whole = (
        levels(xr.concat(samples, "time", **WAYS[way])),
        levels(data.ev.block_maxima(**options)),
    )
    names = ["return_level", "record_years", "status"]
    xr.testing.assert_allclose(found[names], whole[names])
    assert (found.status == 0).all()


def test_the_cautions_of_both_pieces_stay():
    one, other = (x.ev.block_maxima() for x in pieces(wind()))
    samples = one.assign(caution=one.caution + 2**18), other.assign(caution=other.caution + 2**22)
    fit = xr.concat(samples, "time", **WAYS["default"]).ev.fit()
    assert (fit.ev.flagged("running_total") & fit.ev.flagged("seasonal_gaps")).all()


def test_joined_maxima_can_be_extended():
    data = wind()
    joined = xr.concat(
        [x.ev.block_maxima() for x in pieces(data.sel(time=slice("2015-06")))],
        "time",
        **WAYS["fast"],
    )
    with pytest.raises(ValueError, match="needs the series from 2015-01-01"):
        joined.ev.extend(data.sel(time=slice("2015-07", None)))
    found = joined.ev.extend(data.sel(time=slice("2015", None)))
    xr.testing.assert_equal(found.extremes, data.ev.block_maxima().extremes)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("is_old", [False, True], ids=["format 3", "earlier formats"])
@pytest.mark.parametrize(
    ("ends", "first", "second"),
    [
        (("2007", "2005"), {}, {}),
        (("2005-06", "2005-07"), {}, {}),
        (("2019", "2005"), {}, {}),
        (("2004", "2005"), {}, {"start_month": 7}),
        (("2005-01-20", "2005-01-10"), {"block": "20D"}, {"block": "20D"}),
    ],
)
def test_blocks_that_overlap_are_refused(way, is_old, ends, first, second):
    one, other = pieces(wind(), *ends)
    samples = [one.ev.block_maxima(**first), other.ev.block_maxima(**second)]
    if is_old:
        samples[0].attrs = {k: x for k, x in samples[0].attrs.items() if "sampled" not in k}
    with pytest.raises(ValueError, match=r"blocks that overlap, from 200\d-.*ev\.extend"):
        levels(xr.concat(samples, "time", **WAYS[way]))


def test_years_may_be_drawn_with_replacement():
    sample, drawn = wind().ev.block_maxima(), np.random.default_rng(0).integers(30, size=30)
    listed = sample.extremes.isel(time=drawn).drop_vars("time").ev.as_maxima("time")
    assert_allclose(levels(sample.isel(time=drawn)).return_level, levels(listed).return_level)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("sampler", "dim"),
    [
        (lambda x: x.ev.r_largest(3), "time"),
        (lambda x: x.ev.block_maxima(durations="3D", statistic="mean"), "time"),
        (lambda x: x.ev.peaks(16.0, capacity=300), "year"),
        (lambda x: x.ev.peaks(16.0, capacity=300), "event"),
    ],
)
def test_storms_and_windows_are_not_joined_in_time(way, is_lazy, order, sampler, dim):
    samples = [sampler(x.chunk() if is_lazy else x) for x in pieces(wind())][::order]
    joined = xr.concat(samples, dim, **WAYS[way])
    with pytest.raises(ValueError, match=r"concat\(\).*extend"):
        levels(joined)


SAMPLERS = {
    "maxima": lambda x: x.ev.block_maxima(start_month=7),
    "months": lambda x: x.ev.block_maxima(by="month"),
    "r largest": lambda x: x.ev.r_largest(3),
    "durations": lambda x: x.ev.block_maxima(durations=["1D", "3D"], statistic="mean"),
    "peaks": lambda x: x.ev.peaks(),
}


def assert_each_member_is_as_alone(joined, samples):
    maps = levels(joined)
    for index, sample in enumerate(samples):
        own, alone = maps.isel(member=index), levels(sample)
        for name in ("return_level", "return_level_upper", "record_years", "status"):
            assert_allclose(own[name].transpose(*alone[name].dims), alone[name], rtol=1e-7)


@pytest.mark.parametrize("name", ["maxima", "r largest", "peaks"])
def test_concat_joins_members_of_other_years(name):
    sampler = (lambda x: x.ev.peaks(capacity=150)) if name == "peaks" else SAMPLERS[name]
    samples = [sampler(wind(years=years)) for years in CALENDARS.values()]
    assert_each_member_is_as_alone(xr.concat(samples, "member", **WAYS["default"]), samples)


@pytest.mark.parametrize("name", SAMPLERS)
def test_members_of_any_calendar_keep_their_own_results(name, tmp_path, no_compute):
    series = {calendar: wind(calendar, years) for calendar, years in CALENDARS.items()}
    series["noleap"] = series["noleap"].isel(x=[2, 0, 1]).rename(time="date").chunk(date=4000)
    samples = {calendar: SAMPLERS[name](x) for calendar, x in series.items()}
    with no_compute():
        joined = xrextremes.join_members(samples)
    joined.ev.to_netcdf(tmp_path / "joined.nc")
    joined = xrextremes.open(tmp_path / "joined.nc")
    assert joined.member.values.tolist() == list(CALENDARS)
    assert_each_member_is_as_alone(joined, [x.sortby("x") for x in samples.values()])
    pooled = joined.ev.fit(pool="member").compute()
    assert (pooled.status == 0).all()
    years = sum(x.record_years.sortby("x") for x in samples.values())
    assert_allclose(
        pooled.record_years * pooled.design_effect, years.transpose(*pooled.status.dims)
    )


def test_a_peak_keeps_its_month():
    sample = wind("360_day").ev.peaks()
    joined = xrextremes.join_members([wind().ev.peaks(), sample]).isel(member=1)
    is_peak = sample.extremes.notnull()
    months = sample.event_time.values[is_peak] // (30 * 86400)
    dates = joined.event_time.values[: len(is_peak)][is_peak]
    assert_array_equal(dates.astype("M8[M]").astype(int), months)


def test_the_command_takes_saved_samples_as_members(tmp_path):
    samples = {calendar: wind(calendar).ev.block_maxima() for calendar in CALENDARS}
    for name, sample in samples.items():
        sample.ev.to_netcdf(tmp_path / f"{name}.nc")
    paths = [str(x) for x in tmp_path.iterdir()]
    done = CliRunner().invoke(main, ["atlas", *paths, "--pool", "member", "-o", tmp_path / "a.nc"])
    assert done.exit_code == 0, done.output
    expected = (
        xrextremes.join_members(samples).ev.fit(pool="member").ev.return_levels([10, 50, 100])
    )
    assert_allclose(
        xr.load_dataset(tmp_path / "a.nc").return_level, expected.return_level, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda x: x.ev.block_maxima(tail="lower"), "differ in their tail: 0 has upper"),
        (lambda x: x.ev.block_maxima(start_month=7), "differ in their start_month"),
        (lambda x: x.assign_attrs(units="knots").ev.block_maxima(), "their source_units"),
        (lambda x: x.ev.peaks(), "differ in their sample_kind"),
        (lambda x: x.isel(x=[0, 1]).ev.block_maxima(), "The member 1 does not match"),
        (lambda x: x.to_dataset(), "needs a sample, but this is a raw series"),
    ],
)
def test_members_that_mean_other_things_are_refused(other, words):
    with pytest.raises(ValueError, match=words):
        xrextremes.join_members([wind().ev.block_maxima(), other(wind("noleap"))])


def test_members_of_other_places_are_refused():
    samples = [wind()[:, 0].assign_coords(lat=x, lon=0.0).ev.block_maxima() for x in (50.0, 51.0)]
    with pytest.raises(ValueError, match="The member 1 and the data are for different places"):
        xrextremes.join_members(samples)


def test_periods_of_one_record_are_not_taken_for_members_without_a_word():
    with pytest.warns(UserWarning, match="follow each other in time"):
        joined = xrextremes.join_members([x.ev.block_maxima() for x in pieces(wind())])
    with pytest.raises(ValueError, match="pooled, joined or adjusted"):
        joined.isel(member=0).ev.extend(wind())
