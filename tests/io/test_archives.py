"""Archives are unpacked once, and only so far."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xrextremes
from xrextremes.io.reading import archives


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(archives, "scratch", lambda: folder)
    return folder


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, content in files.items():
            bundle.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as bundle:
        for name, content in files.items():
            (info := tarfile.TarInfo(name)).size = len(content)
            bundle.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def netcdf(year, values):
    times = pd.date_range(str(year), periods=len(values))
    dataset = xr.Dataset({"hs": (("time", "y", "x"), values)}, {"time": times})
    return bytes(dataset.to_netcdf(engine="scipy"))


# Each way of packing, and how many archives it makes of three files.
PACKINGS = {
    "a.zip": (zipped, 1),
    "a.tar": (tarred, 1),
    "a.tar.gz": (lambda files: gzip.compress(tarred(files)), 2),
    "nested.zip": (lambda files: zipped({"inner.zip": zipped(files)}), 2),
    "each.tar": (lambda files: tarred({f"{k}.gz": gzip.compress(x) for k, x in files.items()}), 4),
}


@pytest.mark.parametrize("name", PACKINGS)
def test_each_archive_is_unpacked_once(name, tmp_path, scratch, monkeypatch):
    values = np.random.default_rng(0).gumbel(3, 1, (3, 365, 2, 2))
    (pack, count), calls, unpack = PACKINGS[name], [], archives._unpack
    monkeypatch.setattr(archives, "_unpack", lambda *x: calls.append(x[0]) or unpack(*x))
    files = {f"{year}.nc": netcdf(year, own) for year, own in enumerate(values, 2001)}
    (tmp_path / name).write_bytes(pack(files))
    for _ in range(2):
        np.testing.assert_array_equal(xrextremes.open(tmp_path / name).hs, np.concatenate(values))
    assert len(calls) == count
    assert sorted(x.name for x in scratch.rglob("*.nc")) == list(files)


@pytest.fixture
def small_limits(monkeypatch):
    """The true ratios, without the allowance that every download has."""
    monkeypatch.setattr(archives, "_MOST_IN_ALL", (10**5, archives._MOST_IN_ALL[1]))
    monkeypatch.setattr(archives, "_MOST_OF_NO_FORMAT", (10**5, archives._MOST_OF_NO_FORMAT[1]))
    monkeypatch.setattr(archives, "_BLOCK", 2**16)


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz"])
def test_an_empty_grid_is_within_the_limit(name, tmp_path, scratch, small_limits):
    values = np.zeros((365, 80, 80))
    (tmp_path / name).write_bytes(PACKINGS[name][0]({"2001.nc": netcdf(2001, values)}))
    assert values.nbytes > 800 * (tmp_path / name).stat().st_size
    assert xrextremes.open(tmp_path / name).hs.shape == values.shape


TEXT = b"1,1\n" * 2**22
TOO_MUCH = {
    "zeros.nc.gz": (lambda: gzip.compress(bytes(2**24)), "'zeros.nc', which is not NetCDF"),
    "text.csv.bz2": (lambda: bz2.compress(TEXT[: 2**21]), "MB of files"),
    "text.csv.xz": (lambda: lzma.compress(TEXT), "MB of files"),
    "twice.zip": (lambda: zipped({"inner.zip": zipped({"a.csv": TEXT})}), "MB of files"),
    "many.zip": (  # each is within the limit, but not all together
        lambda: zipped(dict.fromkeys(map(str, range(40)), zipped({"a.csv": TEXT[: 2**21]}))),
        "MB of files",
    ),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_too_much_is_refused_and_nothing_stays(name, tmp_path, scratch, small_limits):
    make, cause = TOO_MUCH[name]
    (tmp_path / name).write_bytes(content := make())
    for _ in range(2):
        with pytest.raises(OSError, match=f"{name}.* {len(content):,} bytes.*{cause}.*unpack it"):
            xrextremes.open(tmp_path / name)
        assert not any(scratch.iterdir())


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_a_declared_size_is_refused_before_writing(pack, tmp_path, scratch, monkeypatch):
    monkeypatch.setattr(archives, "_MOST_IN_ALL", (10**5, 0))
    monkeypatch.setattr(archives, "_copy", lambda *given: pytest.fail("An entry was written"))
    (tmp_path / "a").write_bytes(pack({"a.csv": TEXT[: 10**6]}))
    with pytest.raises(OSError, match="would expand"):
        xrextremes.open(tmp_path / "a")


def test_empty_entries_count(tmp_path, scratch, monkeypatch):
    monkeypatch.setattr(archives, "_MOST_IN_ALL", (10**5, 0))
    (tmp_path / "a.zip").write_bytes(zipped(dict.fromkeys(map(str, range(25)), b"")))
    with pytest.raises(OSError, match="would expand"):
        xrextremes.open(tmp_path / "a.zip")


def test_a_damaged_archive_leaves_nothing(tmp_path, scratch):
    cut = gzip.compress(np.random.default_rng(0).bytes(10**5))[:-999]
    (tmp_path / "a.zip").write_bytes(zipped({"a.nc.gz": cut}))
    with pytest.raises(OSError, match="truncated or damaged"):
        xrextremes.open(tmp_path / "a.zip")
    assert not any(scratch.iterdir())
