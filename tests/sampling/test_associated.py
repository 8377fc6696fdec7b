"""`peaks(associated=)` keeps other variables at each storm's peak."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import recipes

BOTH = {"period": "tp", "heading": "direction"}


@pytest.fixture(scope="module")
def sea():
    data = recipes.source(12)
    periods = np.random.default_rng(5).uniform(5, 15, data.wind.shape).astype(data.wind.dtype)
    periods[::7] = np.nan
    return data.assign(tp=(data.wind.dims, periods, {"units": "s", "long_name": "peak period"}))


def at_peaks(series, sample):
    times = sample.event_time
    rows = series.indexes["time"].get_indexer(times.values.ravel()).reshape(times.shape)
    cells = {dim: xr.Variable(dim, range(series.sizes[dim])) for dim in ("lat", "lon")}
    found = series.variable.isel(time=xr.Variable(times.dims, rows), **cells)
    return found.where(times.variable.notnull()).transpose(*times.dims)


@pytest.mark.parametrize("chunks", [None, {"time": 37, "lat": 2}, {"time": 1000}])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"threshold": 17.0, "separation": None},
        {"quantile": 0.02, "tail": "lower"},
        {"by": "month", "jitter": 0.5},
        {"by": "direction", "sectors": 3},
    ],
)
def test_values_are_those_at_each_peak(sea, chunks, options):
    data = sea if chunks is None else sea.chunk(chunks)
    sample = data.ev.peaks(var="wind", associated=BOTH, **options).compute()
    assert sample.extremes.count() > 200
    for name, source in BOTH.items():
        assert_allclose(sample[f"associated_{name}"], at_peaks(sea[source], sample) % 360, 1e-6)
    plain = data.ev.peaks(var="wind", **options)
    xr.testing.assert_equal(sample[list(plain.data_vars)], plain)


def test_each_chunk_is_read_once(sea):
    reads = []

    def noted(block, name, block_id=None):
        reads.append((name, *block_id))
        return block

    lazy = sea.chunk(time=500)
    for name in ("wind", "tp"):
        meta = np.empty((0, 0, 0), sea[name].dtype)
        lazy[name].data = dask.array.map_blocks(noted, lazy[name].data, name, meta=meta)
    maps = lazy.wind.ev.peaks(associated=[lazy.tp]).ev.fit().ev.return_levels(10)
    assert not reads and maps.compute().associated_tp.count() == 11
    assert len(reads) == len(set(reads)) == 2 * lazy.wind.data.numblocks[0]


def test_the_one_other_variable_is_the_series(sea):
    sample = sea.ev.peaks(associated=["tp", sea.direction])
    assert sample.source_variable == "wind" and sample.attrs["associated"] == "tp direction"
    assert sample.associated_tp.attrs == {
        "long_name": "peak period at the storm's peak",
        "units": "s",
    }


def test_values_are_matched_by_label_and_converted(sea):
    expected = sea.ev.peaks(var="wind", associated=BOTH)
    others = {
        "period": (sea.tp.astype(float) * np.timedelta64(10**9, "ns")).drop_attrs()[::-1, ::-1].T,
        "heading": np.radians(sea.direction - 360).assign_attrs(units="rad"),
    }
    found = sea.wind.ev.peaks(associated=others)
    xr.testing.assert_allclose(found, expected, atol=1e-3)
    assert (found.associated_period.units, found.associated_heading.units) == ("s", "degree")


@pytest.mark.parametrize(
    ("name", "attrs", "is_direction"),
    [
        ("mwd", {}, True),
        ("x", {"units": "degrees"}, True),
        ("wind_dir", {"units": "Degree true"}, True),
        ("temperature", {"units": "degrees"}, False),
        ("t2m", {"units": "degC"}, False),
        ("direct_beam", {"units": "W m-2", "long_name": "flux in the sun's direction"}, False),
    ],
)
def test_what_counts_as_a_direction(sea, name, attrs, is_direction):
    values = (0 * sea.wind - 10).drop_attrs().rename(name).assign_attrs(attrs)
    sample = sea.wind.ev.peaks(associated=values)
    assert sample[f"associated_{name}"].max() == (350 if is_direction else -10)


def test_a_direction_is_that_of_origin_however_it_is_given(sea):
    expected, angle = sea.ev.peaks(var="wind", associated=["direction"]), np.radians(sea.direction)
    towards = (sea.direction + 180).assign_attrs(standard_name="wind_to_direction", long_name="to")
    parts = {"u10": -sea.wind * np.sin(angle), "v10": -sea.wind * np.cos(angle), "wind": sea.wind}
    for data in (sea.assign(direction=towards), xr.Dataset(parts).drop_attrs()):
        found = data.ev.peaks(var="wind", associated=["direction"]).associated_direction
        assert abs((found - expected.associated_direction + 180) % 360 - 180).max() < 1e-3
        assert "comes from" in found.long_name


@pytest.mark.parametrize("code", [-9999, 99, 999])
def test_a_fill_value_is_never_taken_for_a_period(sea, code):
    spoilt = sea.tp.where((sea.lon != sea.lon[1]) | sea.tp.notnull(), code)
    maps = (
        sea.wind.ev.peaks(associated=[spoilt]).ev.fit().ev.return_levels(10).isel(lat=1).squeeze()
    )
    assert_array_equal(maps.associated_tp.isnull(), [0, 1, 0, 0])
    assert maps.ev.flagged("few_associated")[1] and maps.return_level.notnull().all()


@pytest.mark.parametrize("options", [{}, {"by": "month"}, {"by": "direction", "sectors": 3}])
def test_an_extended_sample_is_that_of_the_whole_record(sea, options, tmp_path):
    def sampled(data):
        return data.ev.peaks(15.0, var="wind", associated=BOTH, capacity=300, **options)

    sampled(sea.sel(time=slice("1997-06"))).ev.to_netcdf(tmp_path / "sample.nc")
    later = sea.sel(time=slice("1996-12", None)).isel(lat=slice(None, None, -1))
    longer = xrextremes.open(tmp_path / "sample.nc").ev.extend(later)
    for name in ("extremes", "associated_period", "associated_heading"):
        assert_allclose(longer[name], sampled(sea)[name])


def test_extending_needs_the_same_variables(sea):
    sample = sea.wind[:3000].ev.peaks(15.0, associated={"period": sea.tp})
    with pytest.raises(ValueError, match="keeps 'period' at each peak"):
        sample.ev.extend(sea)
    with pytest.raises(ValueError, match="in 's', and the series in 'min'"):
        sample.ev.extend(sea, associated={"period": sea.tp.assign_attrs(units="min")})
    with pytest.raises(ValueError, match="no associated variable 'tp'"):
        sample.ev.extend(sea, associated=["tp"])
    assert sample.ev.extend(sea, associated={"period": "tp"}).associated_period.count() > 0


def test_pooled_members_keep_each_storm_with_its_values(sea):
    members = [sea.wind.isel(lat=k, drop=True) for k in (1, 2)]
    samples = [x.ev.peaks(associated={"twice": (2 * x).assign_attrs(units="m")}) for x in members]
    fit = xrextremes.join_members(samples).ev.fit(pool="member")
    assert_allclose(fit.associated_twice.where(fit.extremes.notnull()), 2 * fit.extremes)
    maps = fit.ev.return_levels(50)
    assert_allclose(maps.associated_twice, 2 * maps.return_level, rtol=1e-5)
    assert maps.associated_twice.units == "m"
    with pytest.raises(ValueError, match="differ in their associated"):
        xrextremes.join_members([samples[0], members[1].ev.peaks()])


@pytest.mark.parametrize(
    ("associated", "message"),
    [
        (lambda sea: {"period": "nothing"}, "must be a DataArray or one of"),
        (lambda sea: {"peak period": "tp"}, "can't name an associated variable"),
        (lambda sea: {"tp_upper": "tp"}, "without an ending"),
        (lambda sea: [sea.tp.rename(None)], "needs a name"),
        (lambda sea: ["tp", sea.tp], "repeats a name"),
        (lambda sea: [sea.tp[100:]], "does not match the data along 'time'"),
        (lambda sea: [sea.tp[0]], "It needs 'time'"),
        (lambda sea: [sea.tp.expand_dims(height=2)], "dimensions that the series lacks"),
        (lambda sea: [sea.tp.astype(str)], "need numbers"),
    ],
)
def test_refusals(sea, associated, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sea.ev.peaks(var="wind", associated=associated(sea))
