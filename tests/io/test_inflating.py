"""Compressed chunks read outside the NetCDF library, against the library itself."""

import itertools
import zlib

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xrextremes
from tests import synthetic
from xrextremes.io.reading import inflating

TYPES = ["i1", "u1", "<i2", ">i2", "<u2", "<i4", ">u4", "<f4", ">f4", "<f8", ">f8", "<i8"]


@pytest.fixture(autouse=True, scope="module")
def any_size():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inflating, "_FEWEST_BYTES", 0)
        patch.setattr(inflating, "_SHORTEST_RUN", 0)
        patch.setattr(inflating, "_LEAST_READ", 1)
        yield


@st.composite
def layouts(draw):
    shape = tuple(draw(st.lists(st.integers(1, 9), min_size=1, max_size=4)))
    chunk = tuple(draw(st.integers(1, size)) for size in shape)
    starts = [draw(st.integers(0, size - 1)) for size in shape]
    key = tuple(slice(a, draw(st.integers(a + 1, b))) for a, b in zip(starts, shape, strict=True))
    dtype = np.dtype(draw(st.sampled_from(TYPES)))
    raw = np.random.default_rng(draw(st.integers(0, 99))).bytes(np.prod(shape) * dtype.itemsize)
    raw = draw(st.sampled_from([raw, raw, bytes(len(raw)), b"\xff" * len(raw)]))
    return np.frombuffer(raw, dtype).reshape(shape), chunk, key


def by_library(path, key):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return file["x"][key]


def assert_same_bits(found, expected):
    assert found.shape == expected.shape
    assert found.astype(expected.dtype).tobytes() == expected.tobytes()


@settings(max_examples=200, deadline=None)
@given(layouts(), st.booleans(), st.booleans(), st.booleans())
def test_any_layout(tmp_path_factory, layout, shuffle, checksum, is_by_h5py):
    """The two libraries put the checksum at opposite ends of the filters."""
    (values, chunk, key), path = layout, tmp_path_factory.mktemp("layout") / "a.nc"
    filters = {"shuffle": shuffle, "fletcher32": checksum}
    if is_by_h5py:
        with h5py.File(path, "w") as file:
            file.create_dataset("x", data=values, chunks=chunk, compression="gzip", **filters)
    else:
        with netCDF4.Dataset(path, "w") as file:
            dims = [file.createDimension(f"d{i}", size) for i, size in enumerate(values.shape)]
            endian = "big" if values.dtype.byteorder == ">" else "native"
            options = filters | {"zlib": True, "chunksizes": chunk, "endian": endian}
            file.createVariable("x", values.dtype, dims, **options)[:] = values
    assert_same_bits(inflating.inflated(path, "/x", values.shape, key), by_library(path, key))


@settings(max_examples=100, deadline=None)
@given(layouts(), st.booleans())
def test_any_layout_without_filters(tmp_path_factory, layout, is_contiguous):
    (values, chunk, key), path = layout, tmp_path_factory.mktemp("layout") / "a.nc"
    with netCDF4.Dataset(path, "w") as file:
        dims = [file.createDimension(f"d{i}", size) for i, size in enumerate(values.shape)]
        endian = "big" if values.dtype.byteorder == ">" else "native"
        storage = {"contiguous": True} if is_contiguous else {"chunksizes": chunk}
        file.createVariable("x", values.dtype, dims, endian=endian, **storage)[:] = values
    assert_same_bits(inflating.inflated(path, "/x", values.shape, key), by_library(path, key))


def test_values_that_lie_elsewhere_or_nowhere_are_left_to_the_library(tmp_path):
    values, path = np.arange(24.0).reshape(4, 6), tmp_path / "a.nc"
    with h5py.File(tmp_path / "other.nc", "w") as file:
        file["x"] = values
    with h5py.File(path, "w") as file:
        file.create_dataset("unwritten", values.shape, "f8")
        file.create_dataset("partly", values.shape, "f8", chunks=(2, 6))[:2] = 1
        file.create_dataset("external", data=values, external=str(tmp_path / "raw"))
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other.nc"), "x")
        virtual = h5py.VirtualLayout(values.shape, "f8")
        virtual[:] = h5py.VirtualSource(tmp_path / "other.nc", "x", values.shape)
        file.create_virtual_dataset("virtual", virtual)
        compact = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        compact.set_layout(h5py.h5d.COMPACT)
        file.create_dataset("compact", data=values, dcpl=compact)
        names = list(file)
    for name in names:
        assert inflating.inflated(path, f"/{name}", values.shape, np.s_[:, :]) is None, name


@pytest.mark.parametrize("size", [131_071, 400_001])
@pytest.mark.parametrize("byte", [0, 255, None])
def test_checksums_of_long_chunks(tmp_path, size, byte):
    values = np.random.default_rng(0).integers(0, 256, size) if byte is None else [byte] * size
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("n", size)
        options = {"zlib": True, "fletcher32": True, "chunksizes": (size,)}
        file.createVariable("x", "u1", "n", **options)[:] = values
    found = inflating.inflated(tmp_path / "a.nc", "/x", (size,), (slice(None),))
    np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize("skipped", range(4))
def test_chunks_that_skipped_a_filter(tmp_path, skipped):
    values = np.arange(24, dtype="<f4").reshape(4, 6)
    stored = values[2:].tobytes()
    stored = stored if skipped & 1 else np.frombuffer(stored, "u1").reshape(-1, 4).T.tobytes()
    with h5py.File(tmp_path / "a.nc", "w") as file:
        data = file.create_dataset("x", (4, 6), "<f4", chunks=(2, 6), compression=1, shuffle=True)
        data[:2] = values[:2]
        data.id.write_direct_chunk(
            (2, 0), stored if skipped & 2 else zlib.compress(stored), skipped
        )
    found = inflating.inflated(tmp_path / "a.nc", "/x", (4, 6), np.s_[:, :])
    assert_same_bits(found, by_library(tmp_path / "a.nc", np.s_[:, :]))
    assert_same_bits(found, values)


def write(path, wind, **encoding):
    encoding = {"zlib": True, "shuffle": True, "chunksizes": (100, 2, 3)} | encoding
    wind.rename("x").to_netcdf(path, encoding={"x": encoding}, unlimited_dims=["time"])
    return path


@pytest.fixture
def wind():
    return synthetic.wind_grid(years=2, shape=(3, 4)).astype(np.float32)


def test_packed_integers_pass_the_library_by(tmp_path, wind, monkeypatch):
    packing = {"dtype": "i2", "scale_factor": 0.002, "add_offset": 20.0, "_FillValue": -32767}
    path = write(tmp_path / "a.nc", wind.where(wind > 3), **packing)
    expected, opened = xr.load_dataset(path).x, xrextremes.open(path).x
    monkeypatch.setattr("xarray.backends.netCDF4_.NetCDF4ArrayWrapper._getitem", None)
    assert_same_bits(opened.values, expected.values)


def test_contiguous_values_pass_the_library_by(tmp_path, wind, monkeypatch):
    wind.rename("x").to_netcdf(tmp_path / "a.nc")
    opened = xrextremes.open(tmp_path / "a.nc").x
    monkeypatch.setattr("xarray.backends.netCDF4_.NetCDF4ArrayWrapper._getitem", None)
    assert_same_bits(opened.values, wind.values)


def test_unwritten_chunks_and_rows(tmp_path, wind):
    path = write(tmp_path / "a.nc", wind[:300])
    with netCDF4.Dataset(path, "a") as file:
        file["time"][300:] = np.arange(300, 730)
        file["x"][500:650] = wind[500:650].values
    expected = xr.load_dataset(path).x.values
    assert np.isnan(expected[300:500]).all() and np.isnan(expected[650:]).all()
    assert_same_bits(xrextremes.open(path).x.values, expected)
    assert inflating.inflated(path, "/x", (650, 3, 4), np.s_[250:350, :, :]) is None


@pytest.mark.parametrize("checksum", [False, True])
def test_a_damaged_chunk_names_its_file(tmp_path, wind, checksum):
    path = write(tmp_path / "spoilt.nc", wind, fletcher32=checksum)
    with h5py.File(path) as file:
        start = file["x"].id.get_chunk_info(3).byte_offset
    with path.open("rb+") as file:
        file.seek(start + 200)
        file.write(b"damage")
    with pytest.raises(OSError, match=r"spoilt\.nc can't be read"):
        xrextremes.open(path).x.load()


def test_other_filters_are_left_to_the_library(tmp_path, wind):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("x", data=wind.values, compression=1, scaleoffset=2)
    assert inflating.inflated(tmp_path / "a.nc", "/x", wind.shape, np.s_[:, :, :]) is None


def test_a_file_that_is_written_again(tmp_path, wind):
    for values in (wind, wind + 1):
        with xrextremes.open(write(tmp_path / "a.nc", values)) as opened:
            assert_same_bits(opened.x.values, values.values)


@pytest.mark.parametrize("version", ["earliest", "latest"])
@pytest.mark.parametrize("written", [4, 8])
def test_any_index_of_chunks(tmp_path, version, written):
    """Each pattern of unlimited dimensions has its own index. Some are left to the library."""
    values = np.arange(192, dtype="f4").reshape(4, 6, 8)
    for number, limits in enumerate(itertools.product(*[(n, None, 3 * n) for n in values.shape])):
        with h5py.File(path := tmp_path / f"{number}.nc", "w", libver=(version, "latest")) as file:
            data = file.create_dataset(
                "x", values.shape, "f4", chunks=(2, 6, 1), compression=1, maxshape=limits
            )
            data[..., :written] = values[..., :written]
        found = inflating.inflated(path, "/x", values.shape, np.s_[:2, :, :4])
        if found is None:
            assert limits.count(None) == 1 and limits[0]
        else:
            assert_same_bits(found, values[:2, :, :4])
