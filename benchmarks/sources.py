"""The synthetic inputs of the speed benchmarks: files, and a globe that is made as it is read."""

import functools
import math

import dask.array
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter


def yearly_files(folder, compressed=False, years=30, shape=(100, 100)):
    """Six-hourly wind with values of 16 bits in single precision, encoded as ERA5 downloads are."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    field = gaussian_filter(rng.standard_normal((2200, *shape), "f4"), (1.5, 4, 4), mode="wrap")
    spread = field.std()
    places = {"latitude": 60 - np.arange(shape[0]) / 4, "longitude": np.arange(shape[1]) / 4}
    for year in range(1991, 1991 + years):
        time = xr.date_range(str(year), str(year + 1), freq="6h", inclusive="left")
        u, v = (np.roll(field, rng.integers(0, 2200, 3), (0, 1, 2))[: len(time)] for _ in "uv")
        values = np.round(5120 * np.hypot(u / spread, v / spread)) / 1024 + np.float32(0.0123)
        wind = xr.DataArray(values, {"valid_time": time} | places, name="si10")
        if compressed:
            halves = [size // 2 for size in wind.shape]
            wind.encoding = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": halves}
        wind.to_netcdf(folder / f"{year}.nc")
    return sorted(folder.iterdir())


def daily_files(folder, days=1500):
    """Compressed rain on 60 × 120 cells, a day in each file, as satellite products come."""
    folder.mkdir()
    rng, places = np.random.default_rng(0), {"lat": np.arange(60.0), "lon": np.arange(120.0)}
    for day in xr.date_range("2001", periods=days):
        values = rng.gamma(0.5, 8, (1, 60, 120)).astype("f4")
        rain = xr.DataArray(values, {"time": [day]} | places, name="pr")
        rain.to_netcdf(folder / f"{day:%Y%m%d}.nc", encoding={"pr": {"zlib": True}})
    return sorted(folder.iterdir())


@functools.cache
def _pool(size):
    """Independent speeds, which have more peaks than any weather."""
    pool = np.random.default_rng(0).standard_exponential(size, "f4")
    return np.multiply(np.sqrt(pool, pool), 8, pool)


def _copy_from_pool(largest, block_info=None):
    """Each chunk starts at another remainder by the number of cells, so no cell repeats a value."""
    shape, location = block_info[None]["chunk-shape"], block_info[None]["chunk-location"]
    cells, spare = math.prod(shape[1:]), min(max(3 * largest, 2 * 10**6), 20 * 10**6)
    row = np.random.default_rng(location).integers(spare // cells)
    start = row * cells + location[0] * 7919 % cells
    return _pool(largest + spare)[start : start + math.prod(shape)].reshape(shape).copy()


def source(shape, chunks=(24, -1, -1), years=45, freq="D"):
    """A lazy global wind whose reading costs only a copy, so that it hides no other cost."""
    steps = math.ceil(years * {"D": 365.25, "h": 8766}[freq])
    chunks = dask.array.core.normalize_chunks(chunks, (steps, *shape))
    read = functools.partial(_copy_from_pool, math.prod(map(max, chunks)))
    values = dask.array.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))
    edge = 90 if shape[0] % 2 else 90 - 90 / shape[0]
    coords = {
        "time": xr.date_range("1980", periods=steps, freq=freq),
        "lat": np.linspace(edge, -edge, shape[0]),
        "lon": np.linspace(0, 360, shape[1], endpoint=False),
    }
    return xr.DataArray(values, coords, name="wind", attrs={"units": "m s-1"})
