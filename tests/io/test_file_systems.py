"""Writing to a disk that is full, or that has no locks."""

import contextlib
import errno
import os
import socket
import subprocess
import sys
import threading
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xrextremes
from tests import recipes
from xrextremes.io import locks
from xrextremes.io.writing import netcdf

resource = pytest.importorskip("resource")
WRITERS = {
    "a.tif": "to_geotiff",
    "a.csv": "to_table",
    "a.xlsx": "to_table",
    "a.html": "to_html",
    "a.nc": "to_netcdf",
}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def maps_of(size, is_rotated=False):
    axis = np.arange(size) / 4
    coords = {"lat": axis, "lon": axis}
    if is_rotated:
        coords = {
            "rlat": ("rlat", axis, {"standard_name": "grid_latitude"}),
            "rlon": ("rlon", axis, {"standard_name": "grid_longitude"}),
            "pole": ((), 0, POLE),
        }
    values = np.random.default_rng(size).gumbel(20, 2, (30, size, size))
    maxima = xr.DataArray(values, coords, ("year", *list(coords)[:2]), "wind")
    return maxima.ev.as_maxima("year").ev.return_levels([10, 100], interval="delta")


@pytest.fixture(scope="module")
def maps():
    return maps_of(12)


def write(maps, path):
    getattr(maps.ev, WRITERS[path.name])(path)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextlib.contextmanager
def room_for(count):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (count, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(("name", "is_rotated"), [*((x, False) for x in WRITERS), ("a.tif", True)])
def test_a_full_disk_raises_and_changes_nothing(name, is_rotated, tmp_path):
    new = maps_of(12, is_rotated)
    write(new, tmp_path / name)
    size = (tmp_path / name).stat().st_size
    has_second_file = name == "a.tif" and not is_rotated
    write(maps_of(3, has_second_file), tmp_path / name)
    before = contents(tmp_path)
    assert ("a.tif.aux.xml" in before) == has_second_file
    for room in (100, size // 2, size * 9 // 10, size - 20):
        with pytest.raises(OSError, match="the disk is full"), room_for(room):
            write(new, tmp_path / name)
        assert contents(tmp_path) == before


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("lacking", [5, 500, 50_000])
def test_no_room_for_the_last_rows_of_a_workbook(lacking, maps, tmp_path):
    write(maps, tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        room = book.getinfo("xl/worksheets/sheet1.xml").file_size - lacking
    before = contents(tmp_path)
    assert room > len(before["a.xlsx"])
    with pytest.raises(OSError, match=r"the disk is full.*TMPDIR"), room_for(room):
        write(maps, tmp_path / "a.xlsx")
    assert contents(tmp_path) == before


def test_no_room_for_the_second_file_of_a_geotiff(tmp_path, monkeypatch):
    write(maps_of(3, is_rotated=True), tmp_path / "a.tif")
    before, write_bytes = contents(tmp_path), Path.write_bytes

    def fill(path, data):
        with room_for(10) if "aux" in path.name else contextlib.nullcontext():
            return write_bytes(path, data)

    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(OSError, match=r"aux\.xml can't be written: the disk is full"):
        write(maps_of(4, is_rotated=True), tmp_path / "a.tif")
    assert contents(tmp_path) == before


@pytest.fixture
def lockless(request, monkeypatch):
    code = getattr(request, "param", errno.ENOLCK)

    def flock(*given):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.parametrize("lockless", [errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS], indirect=True)
@pytest.mark.filterwarnings("error::UserWarning")
def test_every_output_is_written_without_locks(maps, lockless, tmp_path):
    for name in WRITERS:
        write(maps, tmp_path / name)
    assert sorted(contents(tmp_path)) == sorted(WRITERS)
    with locks.locked_output(tmp_path / "a.csv"):
        with pytest.raises(FileExistsError, match=r"Another run.*5 minutes or delete .*csv\.lock"):
            write(maps, tmp_path / "a.csv")
        assert (tmp_path / ".a.csv.lock").exists()


def ended_process():
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        return process.pid


HOLDERS = {
    "killed here": (lambda: f"{ended_process()} {socket.gethostname()}", 0, True),
    "running here": (lambda: f"{os.getpid()} {socket.gethostname()}", 0, False),
    "its number reused": (lambda: f"{os.getpid()} {socket.gethostname()}", 10**7, True),
    "running elsewhere": (lambda: "1 another-node", 200, False),
    "killed elsewhere": (lambda: "1 another-node", 400, True),
    "killed before it signed": (lambda: "", 400, True),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_only_a_live_run_blocks_the_next(name, maps, lockless, tmp_path):
    holder, age, has_ended = HOLDERS[name]
    (lease := tmp_path / ".a.csv.lock").write_text(holder())
    os.utime(lease, (time.time() - age,) * 2)
    (tmp_path / ".a.csv.0123abcd.partial").touch()
    left = set(contents(tmp_path))
    with contextlib.nullcontext() if has_ended else pytest.raises(FileExistsError):
        write(maps, tmp_path / "a.csv")
    assert set(contents(tmp_path)) == ({"a.csv"} if has_ended else left)


def test_a_long_run_renews_its_lease(lockless, tmp_path, monkeypatch):
    renewed = threading.Event()
    monkeypatch.setattr(locks, "_RENEWAL", 0.001)
    monkeypatch.setattr(os, "utime", lambda path: path.name == ".a.nc.lock" and renewed.set())
    with locks.locked_output(tmp_path / "a.nc"):
        assert renewed.wait(60)


def test_a_scratch_folder_without_locks(lockless, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    killed, live = locks.scratch.__wrapped__(), locks.scratch.__wrapped__()
    (killed / "lock").write_text(HOLDERS["killed here"][0]())
    own = locks.scratch.__wrapped__()
    assert set(tmp_path.iterdir()) == {live, own}


def refuse_hdf5(monkeypatch, *folders):
    """As the library fails where it gets no lock: after it has made the file."""
    open_store = xr.backends.NetCDF4DataStore.open

    def refusing(name, *given, **options):
        if given == ("w",) and Path(name).parent in folders:
            Path(name).touch()
            raise PermissionError(errno.EACCES, "Permission denied")
        return open_store(name, *given, **options)

    monkeypatch.setattr(xr.backends.NetCDF4DataStore, "open", refusing)


def test_netcdf_goes_by_way_of_tmpdir(maps, lockless, tmp_path, monkeypatch):
    for folder in (output := tmp_path / "output", scratch := tmp_path / "scratch"):
        folder.mkdir()
    monkeypatch.setattr(netcdf, "scratch", lambda: scratch)
    refuse_hdf5(monkeypatch, output)
    write(maps.chunk(lat=5), output / "a.nc")
    xr.testing.assert_equal(recipes.written(output / "a.nc"), maps)
    before = contents(output)
    with pytest.raises(OSError, match=r"scratch.*the disk is full"), room_for(9999):
        write(maps, output / "a.nc")
    refuse_hdf5(monkeypatch, output, scratch)
    with pytest.raises(OSError, match=r"needs file locks.*HDF5_USE_FILE_LOCKING=FALSE"):
        write(maps, output / "a.nc")
    assert contents(output) == before and list(before) == ["a.nc"] and not contents(scratch)


def test_a_file_that_cannot_be_opened_for_want_of_locks_is_not_called_damaged(
    maps, tmp_path, monkeypatch
):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    maps.ev.to_netcdf(tmp_path / "a.nc")
    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr("netCDF4.Dataset", refuse)
    with pytest.raises(OSError, match=r"has no locks\. Set .* HDF5_USE_FILE_LOCKING=FALSE"):
        xrextremes.open(tmp_path / "a.nc")
