"""The time of `atlas()` over that of the explicit calls that it records, from opening to maps."""

import shutil
import statistics
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import xrextremes
from benchmarks.common import real_data, table
from benchmarks.timing import once
from tests import map_weather, synthetic

REAL = (
    "grids/era5_portugal_swh_3h_1989-2020.nc",
    "grids/agcd_precip_annmax_1980-2019.nc",
    "grids/ukcp_local_hourly_rain_annmax.nc",
    "series/buoy_44007.nc",
    "altimeter/sydney_1985-2018.nc",
)


def write_years(folder, compressed, years=30, shape=(100, 100)):
    """Six-hourly waves of 16 bits, stored in single precision."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    for year in range(1980, 1980 + years):
        time = xr.date_range(str(year), str(year + 1), freq="6h", inclusive="left")
        normal = synthetic.autoregressive(rng, len(time), np.prod(shape), 0.8)
        values = (np.round(4096 * np.exp(0.4 * normal)) / 2048).astype(np.float32)
        waves = xr.DataArray(values.reshape(-1, *shape), {"time": time}, ("time", "lat", "lon"))
        encoding = {"zlib": True, "complevel": 1, "shuffle": True} if compressed else {}
        waves.rename("swh").to_netcdf(folder / f"{year}.nc", encoding={"swh": encoding})
    return folder


def row(name, opened):
    calls = opened().ev.atlas().atlas_calls

    def explicit():
        names = {"data": opened()}
        exec(calls, names)
        names["maps"].compute()

    explicit()
    times = [(once(lambda: opened().ev.atlas()), once(explicit)) for _ in range(3)]
    ours, theirs = map(statistics.median, zip(*times, strict=True))
    return [name, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"]


def rows(folder):
    for years, compressed in ((30, True), (30, False), (15, True)):
        files = write_years(folder / "years", compressed, years)
        name = (
            f"{years} {'compressed' if compressed else 'plain'} files of 100 × 100 cells, 6-hourly"
        )
        yield row(name, lambda files=files: xrextremes.open(files))
        shutil.rmtree(files)
    maxima = synthetic.gev_maxima(200 * 200, map_weather.YEARS, 0.0, seed=0).drop_attrs()
    grid = maxima.coarsen(cell=200).construct(cell=("y", "x")).chunk(y=25)
    yield row("40 maxima in 200 × 200 cells", lambda: grid)
    yield row("the same with a trend", lambda: grid + grid.std().compute() * grid.year / 30)
    for name in REAL:
        yield row(f"`{name}`", lambda name=name: real_data(name))


def main():
    with tempfile.TemporaryDirectory() as folder:
        table("One call", ["input", "atlas(), s", "explicit, s", "ratio"], rows(Path(folder)))
