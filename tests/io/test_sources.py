"""Folders, archives, groups, URLs, and the time axes that other tools write."""

import bz2
import gzip
import pickle
import shutil
import tarfile
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("error::UserWarning:xrextremes")


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=2, shape=(2, 3))


@pytest.fixture
def folder(wind, tmp_path):
    """The first year, with the second beside the folder as late.nc."""
    (tmp_path / "data").mkdir()
    wind[:365].to_netcdf(tmp_path / "data/early.nc")
    wind[365:].to_netcdf(tmp_path / "late.nc")
    return tmp_path / "data"


def pack(late, target):
    if target.suffix in (".zip", ".nc"):
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(late, "inner/../../data_stream-oper.nc")
    elif target.name.endswith(".tar.gz"):
        with tarfile.open(target, "w:gz") as archive:
            archive.add(late, "inner/late.nc")
    else:
        compress = {".gz": gzip.compress, ".bz2": bz2.compress}.get(target.suffix, bytes)
        target.write_bytes(compress(late.read_bytes()))


@pytest.mark.parametrize(
    "name", ["a.zip", "zipped.nc", "a.nc.gz", "a.nc.bz2", "a.tar.gz", "wrfout_d01_1991", "a.h5"]
)
def test_files_are_known_by_their_content(wind, folder, name):
    pack(folder.parent / "late.nc", folder / name)
    opened = xrextremes.open(folder).wind
    xr.testing.assert_equal(pickle.loads(pickle.dumps(opened)), wind)
    assert sorted(x.name for x in folder.iterdir()) == sorted(["early.nc", name])


@pytest.mark.parametrize("name", ["a.zip", "a.nc.gz", "a.tar.gz"])
def test_a_cut_archive_is_named(folder, name):
    pack(folder.parent / "late.nc", folder / name)
    (folder / name).write_bytes((folder / name).read_bytes()[:-300])
    with pytest.raises(OSError, match=f"{name} is a truncated or damaged archive"):
        xrextremes.open(folder)


def test_whatever_is_passed_over_is_named(wind, folder):
    (folder / "old").mkdir()
    for name in ("old/late.nc", "late.nc.part"):
        shutil.copy(folder.parent / "late.nc", folder / name)
    (folder / "gmst.csv").write_text("year,gmst\n1990,0.4\n")
    with pytest.warns(UserWarning, match=r"Passed over: .*late\.nc\.part.*old.*gmst\.csv"):
        xr.testing.assert_equal(xrextremes.open(folder).wind, wind[:365])


def test_a_folder_of_folders(wind, tmp_path):
    for year, part in wind.groupby("time.year"):
        (tmp_path / str(year)).mkdir()
        part.to_netcdf(tmp_path / f"{year}/wind.nc")
    wind.ev.block_maxima().to_zarr(tmp_path / "sample.zarr", consolidated=False)
    xr.testing.assert_equal(xrextremes.open(tmp_path).wind, wind)


def test_files_without_the_variable_are_named(wind, folder):
    wind[365:].rename("WIND").to_netcdf(folder / "late.nc")
    with pytest.warns(UserWarning, match=r"1 of the files have no 'wind'.*late\.nc"):
        assert len(xrextremes.open(folder, variables="wind").time) == 365


def test_an_error_page_is_shown(tmp_path):
    (tmp_path / "a.nc").write_text("<html>401 Unauthorized</html>")
    with pytest.raises(OSError, match=r"401 Unauthorized.*download may have failed"):
        xrextremes.open(tmp_path)


def test_groups(wind, tmp_path):
    path = tmp_path / "a.nc"
    wind.coords.to_dataset().to_netcdf(path, group="data_01")
    with netCDF4.Dataset(path, "a") as file:
        for band, factor in (("ku", 1), ("c", 2)):
            file.createVariable(f"data_01/{band}/swh", "f8", wind.dims)[:] = factor * wind.values
        file.createVariable("data_01/ku/sigma0", "f8", wind.dims)[:] = 0
    opened = xrextremes.open(path)
    assert sorted(opened) == ["data_01_c_swh", "data_01_ku_swh", "sigma0"]
    xr.testing.assert_equal(opened.data_01_c_swh, 2 * wind)
    wind.to_netcdf(tmp_path / "b.nc")
    wind[::2].rename("gust").to_netcdf(tmp_path / "b.nc", "a", group="more")
    with pytest.warns(UserWarning, match="groups /more"):
        assert list(xrextremes.open(tmp_path / "b.nc")) == ["wind"]
    assert_array_equal(xrextremes.open(tmp_path / "b.nc", variables="gust").gust, wind[::2])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_zarr_by_url(wind, tmp_path):
    wind[:365].to_zarr("memory://tests/a.zarr", mode="w")
    wind[365:].to_zarr("memory://tests/b.zarr", mode="w", consolidated=False)
    wind.to_zarr(tmp_path / "a.zarr", group="surface", consolidated=False)
    zipped = shutil.make_archive(tmp_path / "zipped", "zip", tmp_path / "a.zarr")
    for paths in ("memory://tests/*.zarr", f"file://{tmp_path}/a.zarr", zipped):
        xr.testing.assert_equal(xrextremes.open(paths).wind, wind)
    with pytest.raises(FileNotFoundError, match=r"no Zarr store at memory://tests/c\.zarr"):
        xrextremes.open("memory://tests/c.zarr")


@pytest.mark.parametrize(
    ("numbers", "attrs", "expected"),
    [
        (
            [0, 1, 14],
            {"units": "months since 1990-01-01"},
            ["1990-01-01", "1990-02-01", "1991-03-01"],
        ),
        (
            [0, 1, 2],
            {"units": "months since 1990-1-31"},
            ["1990-01-31", "1990-02-28", "1990-03-31"],
        ),
        (
            [0.5, 1.5],
            {"units": "months since 1960-01-01", "calendar": "360"},
            ["1960-01-16", "1960-02-16"],
        ),
        ([0, 2], {"units": "years since 1990-07-01 00:00:00"}, ["1990-07-01", "1992-07-01"]),
        ([19900131.75, 19900201], {"units": "day as %Y%m%d.%f"}, ["1990-01-31 18", "1990-02-01"]),
        (
            [19900230.5, 19900301],
            {"units": "day as %Y%m%d.%f", "calendar": "360_day"},
            ["1990-02-30 12", "1990-03-01"],
        ),
        ([199012, 199101], {"units": "month as %Y%m.%f"}, ["1990-12-01", "1991-01-01"]),
        ([1990, 1991], {"units": "year as %Y.%f"}, ["1990-01-01", "1991-01-01"]),
        (
            [0, 59],
            {"units": "Days Since 1992-01-01", "calendar": "365_days"},
            ["1992-01-01", "1992-03-01"],
        ),
    ],
)
def test_time_axes(tmp_path, numbers, attrs, expected):
    data = xr.Dataset({"x": ("time", np.ones(len(numbers)))}, {"time": ("time", numbers, attrs)})
    data.to_netcdf(tmp_path / "a.nc")
    found = xrextremes.open(tmp_path).time.dt.strftime("%Y-%m-%d %H").values
    assert [text.removesuffix(" 00") for text in found] == expected


def test_times_that_mean_nothing_or_are_not_written(tmp_path):
    data = xr.Dataset({"x": ("time", [1.0, 2, 3])}, {"time": [0, 1, np.nan]})
    data.time.attrs["units"] = "days since the flood"
    data.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match=r"'time' in .*a\.nc.*'days since the flood'"):
        xrextremes.open(tmp_path / "a.nc")
    data.time.attrs["units"] = "days since 1990-01-01"
    data.to_netcdf(tmp_path / "b.nc")
    with pytest.warns(UserWarning, match="1 of the 3 rows"):
        assert xrextremes.open(tmp_path / "b.nc").x.values.tolist() == [1, 2]


def test_wrf(wind, tmp_path):
    dims = ("Time", "south_north", "west_east")
    for name, part in (("wrfout_d01_1990", wind[:365]), ("wrfout_d01_1991", wind[365:])):
        lat, lon = (x.broadcast_like(part).values for x in (part.lat, part.lon))
        xr.Dataset(
            {
                "Times": ("Time", part.time.dt.strftime("%Y-%m-%d_%H:%M:%S").values.astype("S19")),
                "XTIME": ("Time", np.zeros(365), {"units": "minutes since simulation start"}),
                "U10": (dims, 0.6 * part.values),
                "V10": (dims, 0.8 * part.values),
                "XLAT": (dims, lat, {"units": "degree_north"}),
                "XLONG": (dims, lon, {"units": "degree_east"}),
                "XLAT_U": (
                    ("Time", "south_north", "west_east_stag"),
                    np.zeros((365, 2, 4)),
                    {"units": "degree_north"},
                ),
            }
        ).to_netcdf(tmp_path / name)
    opened = xrextremes.open(tmp_path)
    assert_allclose(opened.wind_speed, wind)
    assert opened.indexes["time"].equals(pd.DatetimeIndex(wind.time))
    assert_array_equal(opened.wind_speed.ev.block_maxima().XLONG[0], wind.lon)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    ("clock", "expected"),
    [
        (" 6", "06:00"),
        ("T06", "06:00"),
        (" 0630", "06:30"),
        (" 6:00:00 0:00", "06:00"),
        (" 6 -3", "09:00"),
    ],
)
def test_abbreviated_clocks_in_a_time_origin(tmp_path, calendar, clock, expected):
    attrs = {"units": f"hours since 1992-10-08{clock}", "calendar": calendar}
    xr.Dataset({"x": ("time", [1.0, 2])}, {"time": ("time", [0, 1], attrs)}).to_netcdf(
        tmp_path / "a.nc"
    )
    assert xrextremes.open(tmp_path).time.dt.strftime("%d %H:%M")[0] == f"08 {expected}"


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_an_archives_last_entry_counts(wind, folder):
    import zarr

    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}
    with zarr.storage.ZipStore(folder / "a.zip", mode="w") as store:
        wind.to_zarr(store, consolidated=False, encoding={"wind": packing})
    assert_allclose(xrextremes.open(folder / "a.zip").wind, wind, atol=0.0051)
    with zipfile.ZipFile(folder / "b.zip", "w") as archive:
        for path in (folder / "early.nc", folder.parent / "late.nc"):
            archive.write(path, "wind.nc")
    with pytest.warns(UserWarning, match="wind.nc more than once. The last entry"):
        xr.testing.assert_equal(xrextremes.open(folder / "b.zip").wind, wind[365:])


def test_marks_of_a_format_count_only_in_their_place(wind, folder):
    (folder / "a.nc").write_bytes(bytes(8192) + (folder / "early.nc").read_bytes())
    xr.testing.assert_equal(xrextremes.open(folder / "a.nc").wind, wind[:365])
    for title in ("BZh, a gauge", "# Flux tower".ljust(257 - len("\nyear,"), "-")):
        (folder / "a.csv").write_text(
            f"{title}\nyear,ustar\n" + "".join(f"{y},0.5\n" for y in range(1950, 2000))
        )
        assert xrextremes.open(folder / "a.csv").ustar.size == 50


def test_a_variable_with_the_name_of_its_second_dimension(wind, tmp_path):
    longitude = np.arange(6.0).reshape(2, 3)
    wind.drop_vars(["lat", "lon"]).to_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file.createVariable("lon", "f8", ("lat", "lon"), zlib=True)[:] = longitude
    assert_array_equal(xrextremes.open(tmp_path / "a.nc")["lon"], longitude)


def test_a_valid_range_in_zarr_is_in_stored_numbers(wind, tmp_path):
    stored = (10 * wind).astype("i2").where(wind.time.dt.day > 1, 9999).astype("i2")
    stored.attrs = {"scale_factor": 0.1, "valid_range": np.array([0, 1100], "i2")}
    stored.to_zarr(tmp_path / "a.zarr", consolidated=False)
    assert_allclose(xrextremes.open(tmp_path / "a.zarr").wind, 0.1 * stored.where(stored < 9999))
