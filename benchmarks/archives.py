"""From compressed yearly files, encoded as new ERA5 downloads are, to maps with intervals."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xrextremes
from benchmarks.common import table
from benchmarks.timing import once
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
    """Opening is part of it."""
    if job == "`cdo yearmax`":
        command = ["cdo", "-s", "-O", "yearmax", "-mergetime", *sorted(folder.iterdir())]
        subprocess.run([*command, folder.parent / "cdo.nc"], check=True)
        return
    opener = xrextremes.open if job in JOBS else xr.open_mfdataset
    with dask.config.set(num_workers=threads), opener(f"{folder}/*.nc") as data:
        if job in JOBS:
            maps = JOBS[job](data.swh).ev.return_levels([10, 50, 100])
            maps.ev.to_netcdf(folder.parent / "maps.nc", progress=False)
        else:
            data.swh.max("time").compute()


def rows(folder, kind):
    """Jobs take turns, so that all see the same machine. The first round only warms the caches."""
    runs = [('xarray\'s `max("time")`', 2), *((job, 2) for job in JOBS)]
    if kind == "compressed":
        runs += [("`cdo yearmax`", 2)] * bool(shutil.which("cdo")) + [
            (x, 1) for x in list(JOBS)[:2]
        ]
    rounds = [[once(functools.partial(run, folder, *x)) for x in runs] for _ in range(REPEATS + 1)]
    seconds = dict(zip(runs, np.median(rounds[1:], axis=0), strict=True))
    for job in (job for job, threads in runs if threads == 2):
        own, alone = seconds[job, 2], seconds.get((job, 1))
        gain = f"{alone / own:.2f}" if alone else ""
        yield [kind, job, f"{own:.2f}", f"{own / seconds[runs[0]]:.2f}", gain]


def main():
    found = []
    for kind in ("compressed", "plain"):
        with tempfile.TemporaryDirectory() as folder:
            found += rows(write_years(Path(folder) / kind, kind == "compressed"), kind)
    header = ["files", "job", "seconds", "over xarray's", "one thread over two"]
    table("1.75 GB in 30 files", header, found)
