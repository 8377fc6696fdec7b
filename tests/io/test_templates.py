"""Files that reuse the analysis of an earlier one, against the same files opened one by one."""

import pickle
import warnings

import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xrextremes
from xrextremes.io.reading import dates, templates

COUNT, ODD = 5, 2


def daily(day, rows=4):
    """As a file stores it, with its own origin of time and its own history."""
    values = np.random.default_rng(day).gamma(2, 3, (rows, 3, 4)).astype("f4")
    return xr.Dataset(
        {"pr": (("time", "lat", "lon"), values, {"units": "mm"})},
        {
            "time": ("time", np.arange(rows) * 24 / rows, {"units": since(day)}),
            "lat": ("lat", [50.0, 51, 52], {"units": "degrees_north"}),
            "lon": ("lon", [0.0, 1, 2, 3], {"units": "degrees_east"}),
        },
        {"history": f"made on day {day}", f"note_{day}": day},
    )


def since(day):
    return f"hours since 2001-01-{day + 1:02}"


def attributed(data, name=None, **attrs):
    data = data.copy(deep=True)
    (data if name is None else data[name]).attrs.update(attrs)
    return data


def timed(data, values):
    return data.assign_coords(time=("time", values, data.time.attrs))


def bounded(data, before=6, **attrs):
    ends = data.time.values
    bounds = (("time", "nv"), np.stack([ends - before, ends], axis=1), attrs)
    return attributed(data, "time", bounds="time_bnds").assign(time_bnds=bounds)


def packed(data):
    scale, offset = float(data.pr.max()) / 60_000, float(data.pr.max()) / 2
    attrs = {"scale_factor": scale, "add_offset": offset, "_FillValue": -32767, "units": "mm"}
    return data.assign(pr=((data.pr - offset) / scale).round().astype("i2").assign_attrs(attrs))


def encoded(data, **encoding):
    data = data.copy(deep=True)
    data.pr.encoding = encoding
    return data


def curved(data, shift=0.0):
    lat, lon = (x.variable for x in xr.broadcast(data.lat + shift, data.lon))
    plain = data.drop_vars(["lat", "lon"]).rename_dims(lat="y", lon="x")
    return plain.assign_coords(lat=(("y", "x"), lat.values), lon=(("y", "x"), lon.values))


def as_era5(data):
    data = data.assign_coords(number=0, expver=("time", ["0001"] * data.sizes["time"]))
    return data.rename(time="valid_time")


def with_height(data, height=2.0):
    return data.assign_coords(height=((), height, {"positive": "up", "units": "m"}))


def with_fields(data):
    return data.assign(tas=data.pr + 1, land=data.pr.isel(time=0, drop=True), crs=0)


def of_cmip(data, **attrs):
    usual = {"experiment_id": "ssp126", "variant_label": "r1i1p1f1", "source_id": "A"}
    return attributed(with_height(bounded(data)), **usual | attrs)


def of_wrf(data, longitude=10.0):
    return attributed(data.drop_vars(["lat", "lon"]), MAP_PROJ=1, CEN_LON=longitude)


def of_buoy(data, name="A"):
    return attributed(data.isel(lat=0, lon=0, drop=True), platform_code=name)


def same(data):
    return data


ARCHIVES = {
    "plain": same,
    "compressed": lambda x: encoded(x, zlib=True, chunksizes=(2, 3, 2)),
    "packed": packed,
    "whole numbers": lambda x: x.assign(pr=x.pr.astype("i4")),
    "bounds": bounded,
    "sums": lambda x: attributed(bounded(x), "pr", cell_methods="time: sum"),
    "running sums": lambda x: attributed(
        bounded(timed(x, x.time.values + 6), x.time.values + 6), "pr", cell_methods="time: sum"
    ),
    "calendar": lambda x: attributed(bounded(x), "time", calendar="360_day"),
    "curved": curved,
    "era5": as_era5,
    "fields": lambda x: with_height(with_fields(x)),
    "cmip": of_cmip,
    "time last": lambda x: x.transpose("lat", "lon", "time"),
    "time on rows": lambda x: x.rename_dims(time="row"),
    "members": lambda x: x.expand_dims(realization=[1, 2]),
}
SELECTIONS = [
    {},
    {"start": "2001-01-02 06:00", "end": "2001-01-04 12:00"},
    {"bounds": (0.5, 2.5, 50.5, 53), "variables": "pr", "start": "2001-01-02"},
]
# What all files have, and what the odd one has in its place.
ODDITIES = {
    "units": (same, lambda x: attributed(x, "pr", units="m")),
    "spelling": (same, lambda x: attributed(x, "pr", units="millimetre")),
    "calendar": (same, lambda x: attributed(x, "time", calendar="noleap")),
    "shifted": (same, lambda x: x.assign_coords(lat=x.lat.copy(data=x.lat + 0.5))),
    "rounded": (same, lambda x: x.assign_coords(lat=x.lat.copy(data=x.lat + 1e-5))),
    "reversed": (same, lambda x: x.isel(lat=slice(None, None, -1))),
    "renamed": (same, lambda x: x.rename(lat="latitude")),
    "smaller": (same, lambda x: x.isel(lon=slice(3))),
    "transposed": (same, lambda x: x.transpose("time", "lon", "lat")),
    "curved": (curved, lambda x: curved(x, 0.3)),
    "height": (with_height, lambda x: with_height(x, 10.0)),
    "other series": (same, lambda x: x.rename(pr="rain")),
    "other fields": (with_fields, lambda x: with_fields(x).assign(land=lambda y: y.land * 2)),
    "scenario": (of_cmip, lambda x: of_cmip(x, experiment_id="ssp585")),
    "variant": (of_cmip, lambda x: of_cmip(x, variant_label="r2i1p1f1")),
    "projection": (of_wrf, lambda x: of_wrf(x, 20.0)),
    "platform": (of_buoy, lambda x: of_buoy(x, "B")),
    "result": (same, lambda x: attributed(x, xrextremes_stage="fit")),
    "format": (same, lambda x: attributed(x, xrextremes_format=999)),
    "undeclared fill": (same, lambda x: x.assign(pr=x.pr.where(x.lon > 0, -9999))),
    "declared fill": (
        lambda x: encoded(x, _FillValue=-1),
        lambda x: encoded(x.assign(pr=x.pr.where(x.lon > 0)), _FillValue=-2),
    ),
    "range": (
        lambda x: attributed(x, "pr", valid_max=99.0),
        lambda x: attributed(x, "pr", valid_max=5.0),
    ),
    "empty range": (lambda x: attributed(with_fields(x), "land", valid_range=[1, 0]),) * 2,
    "unwritten rows": (
        lambda x: x.assign(pr=x.pr.astype("i4")),
        lambda x: x.assign(pr=x.pr.astype("i4").where(x.time < 18, -2147483647)),
    ),
    "overlap": (same, lambda x: timed(x, x.time.values - 6)),
    "repeat": (lambda x: packed(x), lambda x: packed(daily(ODD - 1))),
    "woven": (same, lambda x: timed(x, x.time.values - 23)),
    "backwards": (same, lambda x: timed(x, x.time.values[::-1])),
    "missing time": (same, lambda x: timed(x, [0, np.nan, 12, 18])),
    "unwritten time": (
        lambda x: timed(x, np.int32([0, 6, 12, 18])),
        lambda x: timed(x, np.int32([0, 6, 12, -2147483647])),
    ),
    "no dates": (same, lambda x: attributed(x, "time", units="hours since lunch")),
    "no time": (same, lambda x: attributed(x, "time", units="m")),
    "far future": (same, lambda x: attributed(x, "time", units="hours since 2400-01-01")),
    "no rows": (same, lambda x: x.isel(time=slice(0))),
    "stale bounds": (bounded, lambda x: timed(bounded(x), x.time.values + 20)),
    "longer bounds": (bounded, lambda x: bounded(x, 12)),
    "units of bounds": (
        lambda x: bounded(x, units=x.time.units),
        lambda x: bounded(x, units=since(20)),
    ),
}


def write(folder, files, **options):
    paths = [folder / f"{index}.nc" for index in range(len(files))]
    for path, data in zip(paths, files, strict=True):
        data.to_netcdf(path, **options)
    return paths


def outcome(paths, **options):
    """The Dataset or the error, its chunks, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with xrextremes.open(paths, **options) as data:
                chunks = {name: (x.dims, x.dtype, x.chunks) for name, x in data.variables.items()}
                result = data.compute(scheduler="synchronous")
        except (ValueError, OSError) as error:
            result, chunks = repr(error), None
    return result, chunks, [str(x.message) for x in caught if issubclass(x.category, UserWarning)]


@pytest.fixture
def compare(monkeypatch):
    """Asserts that templates change nothing, and gives the names of the files that used one."""

    def both_ways(paths, **options):
        reused, part_like = [], templates._part_like
        with monkeypatch.context() as patch:
            patch.setattr(
                templates, "_part_like", lambda *x: reused.append(x[1].origin.stem) or part_like(*x)
            )
            found, *facts = outcome(paths, **options)
            patch.setattr(templates.Header, "of", lambda source: None)
            expected, *expected_facts = outcome(paths, **options)
        assert facts == expected_facts
        if isinstance(expected, str):
            assert found == expected
        else:
            xr.testing.assert_identical(found, expected)
        return reused

    return both_ways


@pytest.mark.parametrize("name", ARCHIVES)
def test_an_archive_is_analysed_once(tmp_path, compare, name):
    paths = write(tmp_path, [ARCHIVES[name](daily(day)) for day in range(COUNT)])
    assert compare(paths) == ["1", "2", "3", "4"]
    for options in SELECTIONS[1:]:
        assert "3" in compare(paths, **options)


@pytest.mark.parametrize("options", [{"format": "NETCDF3_64BIT"}, {"unlimited_dims": ["time"]}])
def test_other_layouts(tmp_path, compare, options):
    paths = write(tmp_path, [packed(bounded(daily(day))) for day in range(COUNT)], **options)
    assert len(compare(paths)) == COUNT - 1


@pytest.mark.parametrize("name", ODDITIES)
@pytest.mark.parametrize("odd", [{0}, {ODD}, {ODD, 3, 4}], ids=["first", "middle", "rest"])
def test_odd_files_are_noticed(tmp_path, compare, name, odd):
    compare(write(tmp_path, [ODDITIES[name][day in odd](daily(day)) for day in range(COUNT)]))


def test_a_change_of_the_time_step(tmp_path, compare):
    paths = write(tmp_path, [daily(day, 48 if day == ODD else 12) for day in range(COUNT)])
    assert len(compare(paths)) == COUNT - 1
    assert "2.nc, but" in outcome(paths)[2][0]


def test_series_in_files_of_their_own(tmp_path, compare):
    files = [daily(day).rename(pr=name) for day in range(3) for name in ("pr", "snow")]
    files[1::2] = [x.isel(lat=slice(None, None, -1)) for x in files[1::2]]
    assert compare(paths := write(tmp_path, files)) == ["2", "3", "4", "5"]
    assert compare(paths, variables="snow") == ["3", "5"]


def test_members_in_files_of_their_own(tmp_path, compare):
    files = [
        of_cmip(daily(day).map(lambda x, n=n: x + n, keep_attrs=True), variant_label=f"r{n}")
        for n in (1, 2)
        for day in range(2)
    ]
    assert len(compare(paths := write(tmp_path, files))) == 3
    assert outcome(paths)[0].sizes["member"] == 2


def test_tracks_and_groups_take_the_ordinary_steps(tmp_path, compare):
    tracks = [
        of_buoy(daily(day)).assign(lat=("time", np.arange(4.0)), lon=("time", np.arange(4.0) + day))
        for day in range(3)
    ]
    assert not compare(write(tmp_path, tracks))
    paths = write(tmp_path, [daily(day) for day in range(3)])
    daily(1).to_netcdf(paths[1], mode="a", group="more")
    assert compare(paths) == ["2"]


def test_a_damaged_file(tmp_path, compare):
    paths = write(tmp_path, [daily(day) for day in range(COUNT)])
    paths[ODD].write_bytes(paths[ODD].read_bytes()[:3000])
    compare(paths)
    assert "2.nc can't be read" in outcome(paths)[0]


@pytest.mark.parametrize("kept_open", [2, 128])
def test_files_are_sent_closed_and_watched(tmp_path, kept_open):
    files = [encoded(daily(day, 100), zlib=True) for day in range(COUNT)]
    paths = write(tmp_path, files)
    with xr.set_options(file_cache_maxsize=kept_open):
        with xrextremes.open(paths) as data:
            sent = pickle.dumps(data)
            np.testing.assert_array_equal(data.pr, np.concatenate([x.pr for x in files]))
            xr.testing.assert_identical(pickle.loads(sent).compute(), data.compute())
        assert not [x for x in psutil.Process().open_files() if str(tmp_path) in x.path]
        files[0].isel(time=slice(50)).to_netcdf(tmp_path / "new")
        (tmp_path / "new").replace(paths[ODD])
        with pytest.raises(OSError, match=r"2\.nc was changed after it was opened"):
            data.compute()


@pytest.mark.parametrize("odd", [same, packed], ids=["one layer", "concatenated"])
def test_the_tasks_of_many_files_keep_their_places(tmp_path, monkeypatch, odd):
    monkeypatch.setattr("xrextremes.core.chunking._READ_BYTES", 96)
    files = [encoded(daily(day, 4 + day % 2), chunksizes=(3, 2, 4)) for day in range(COUNT)]
    files[ODD] = odd(files[ODD])
    with xrextremes.open(write(tmp_path, files)) as data:
        assert data.pr.data.numblocks[1] == 2
        assert (len(data.pr.data.dask.layers) == 1) == (odd is same)
        expected = np.concatenate([xr.decode_cf(x).pr for x in files])
        np.testing.assert_array_equal(data.pr, expected)


def test_values_in_the_other_byte_order(tmp_path, compare):
    for day in range(3):
        with netCDF4.Dataset(tmp_path / f"{day}.nc", "w") as file:
            for name, x in daily(day).variables.items():
                if name in x.dims:
                    file.createDimension(name, x.size)
            for name, x in daily(day).variables.items():
                stored = file.createVariable(name, x.dtype.newbyteorder(">"), x.dims, endian="big")
                stored.setncatts(x.attrs)
                stored[...] = x.values
    assert compare(sorted(tmp_path.glob("*.nc"))) == ["1", "2"]


@settings(max_examples=300, deadline=None)
@given(
    st.sampled_from(["days", "hours", "minutes", "seconds"]),
    st.datetimes().map(lambda x: x.replace(year=1800 + x.year % 350, day=min(x.day, 28))),
    st.sampled_from(["%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M:%S.0"]),
    st.lists(st.floats(-4.6e9, 4.6e9), min_size=1, max_size=3),
    st.sampled_from(["i4", "i8", "u4", "f4", "f8"]),
    st.sampled_from([1, 2, 8, 24]),
)
def test_plain_times_are_those_of_xarray(step, origin, form, seconds, dtype, parts):
    numbers = np.round(np.array(seconds) / dates._SECONDS[step] * parts) / parts
    if dtype[0] != "f":
        numbers = numbers.clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    numbers, units = numbers.astype(dtype), f"{step} since {origin.strftime(form)}"
    if (found := dates._by_whole_seconds(numbers, units)) is not None:
        np.testing.assert_array_equal(
            found, dates._by_xarray(numbers, units, "standard"), strict=True
        )
