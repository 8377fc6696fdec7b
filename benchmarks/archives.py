"""From compressed yearly files, encoded as new ERA5 downloads are, to maps with intervals."""

import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xrextremes
from benchmarks.common import table
from benchmarks.timing import isolated, once
from tests import synthetic

REPEATS = 3
JOBS = {
    "block maxima": lambda x: x.ev.block_maxima(),
    "automatic peaks": lambda x: x.ev.peaks(),
    "peaks over a quantile": lambda x: x.ev.peaks(quantile=0.99),
}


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


def run(folder, job, threads):
    """Opening is part of it. The first run loads the kernels, and is not counted."""

    def whole():
        with (xrextremes.open if job else xr.open_mfdataset)(f"{folder}/*.nc") as data:
            if job is None:
                data.swh.max("time").compute()
            else:
                maps = JOBS[job](data.swh).ev.return_levels([10, 50, 100])
                maps.ev.to_netcdf(folder.parent / "maps.nc", progress=False)

    with dask.config.set(num_workers=threads):
        return statistics.median([once(whole) for _ in range(REPEATS + 1)][1:])


def cdo(folder):
    command = ["cdo", "-s", "-O", "yearmax", "-mergetime", *sorted(folder.iterdir())]
    command.append(folder.parent / "cdo.nc")
    return statistics.median(once(lambda: subprocess.run(command, check=True)) for _ in range(3))


def rows(folder, kind):
    base, memory = isolated(run, folder, None, 2)
    yield [kind, 'xarray\'s `max("time")`', f"{base:.2f}", "1", "", f"{memory:.2f}"]
    if kind == "compressed" and shutil.which("cdo"):
        seconds = cdo(folder)
        yield [kind, "`cdo yearmax`", f"{seconds:.2f}", f"{seconds / base:.2f}", "", ""]
    for job in JOBS:
        (two, memory), (one, _) = (isolated(run, folder, job, threads) for threads in (2, 1))
        yield [kind, job, f"{two:.2f}", f"{two / base:.2f}", f"{one / two:.2f}", f"{memory:.2f}"]


def main():
    found = []
    for kind in ("compressed", "plain"):
        with tempfile.TemporaryDirectory() as folder:
            found += rows(write_years(Path(folder) / kind, kind == "compressed"), kind)
    header = ["files", "job", "seconds", "over xarray's", "one thread over two", "GB"]
    table("1.75 GB in 30 files", header, found)
