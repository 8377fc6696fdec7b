"""Whole runs on two threads: start-up, growth with size, a million cells, and binning tracks."""

import functools
import os
import shutil
import subprocess
import sys

import dask
import numpy as np
import xarray as xr

from benchmarks.archives import PERIODS, to_maps, to_maxima
from benchmarks.sources import daily_files, yearly_files
from benchmarks.speed_of_fits import xclim_seconds
from benchmarks.timing import isolated, median_of, once
from tests import synthetic


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)


def start_rows(folder):
    """The command on a tiny file, beside importing the libraries that it can't do without."""
    time = xr.date_range("1990", "2019-12-31")
    values = np.random.default_rng(0).gumbel(8, 2, (len(time), 4))
    xr.DataArray(values, {"time": time}, ("time", "cell"), "wind").to_netcdf(folder / "tiny.nc")
    command = "-m", "xrextremes", "atlas", folder / "tiny.nc", "-o", folder / "tiny_maps.nc"
    job = functools.partial(python, *command, "--overwrite", NUMBA_CACHE_DIR=str(folder / "cache"))
    libraries = "import dask.array, netCDF4, numba, scipy.special, xarray"
    base = median_of(lambda: python("-c", libraries))

    def row(what, seconds):
        return [what, f"{seconds:.3g}", f"{seconds / base:.2f}"]

    yield row(f"`{libraries}`", base)
    yield row("the command's first run, which compiles", once(job))
    yield row("the command's later runs", median_of(job))
    script = "import xarray, timeit; print(timeit.timeit('import xrextremes', number=1))"
    yield row("`import xrextremes`, after xarray", float(python("-c", script).stdout))


def timed(job, files, *arguments, runs=3):
    """The job's seconds, opening included, and the GB of its process."""
    return isolated(median_of, functools.partial(job, files, *arguments), runs)


def growth(what, job, small, large):
    return [what, job, f"{large[0] / small[0]:.1f}", f"{small[1]:.2f}", f"{large[1]:.2f}"]


def growth_rows(folder, days=150, years=20, shape=(40, 50)):
    files = daily_files(folder / "daily", 10 * days)
    small, large = timed(to_maxima, files[:days]), timed(to_maxima, files, runs=1)
    yield growth(f"daily files, from {days}", "block maxima, with no fit", small, large)
    samplers = "block maxima", "automatic peaks"
    files = yearly_files(folder / "base", False, years, shape)
    base = {x: timed(to_maps, files, x) for x in samplers}
    for what, size in {
        f"record, from {years} years": (10 * years, shape),
        f"cells, from {shape[0] * shape[1]:,}": (years, (5 * shape[0], 2 * shape[1])),
    }.items():
        files = yearly_files(folder / "large", False, *size)
        yield from (growth(what, x, base[x], timed(to_maps, files, x)) for x in samplers)
        shutil.rmtree(folder / "large")


def maxima_to_maps(folder, threads):
    def run(**cells):
        with (
            xr.open_dataarray(folder / "globe.nc", chunks={}) as maxima,
            dask.config.set(num_workers=threads),
        ):
            maxima.isel(cells).ev.return_levels(PERIODS).ev.to_netcdf(folder / "atlas.nc")

    run(lat=slice(2))
    return once(run)


def maxima_rows(folder):
    values = synthetic.gev_maxima(721 * 1440, 45, -0.05, seed=0, location=25, scale=3).values
    coords = {
        "time": xr.date_range("1979", periods=45, freq="YS"),
        "lat": np.linspace(90, -90, 721),
        "lon": np.arange(1440) / 4,
    }
    xr.DataArray(values.astype(np.float32).reshape(45, 721, 1440), coords, name="wind").to_netcdf(
        folder / "globe.nc"
    )
    (two, peak), (one, _), theirs = (
        isolated(maxima_to_maps, folder, 2),
        isolated(maxima_to_maps, folder, 1),
        5000 * xclim_seconds("ML"),
    )
    what = "1,038,240 cells × 45 maxima, 3 corrected intervals, to NetCDF"
    yield [
        what,
        f"{two:.1f} s, {peak:.2f} GB",
        f"xclim, 5,000 cells: {theirs:.0f} s",
        f"{two / theirs:.2f}×",
    ]
    yield ["the same on one thread", f"{one:.1f} s", "two threads", f"{one / two:.2f}×"]


def binning(millions):
    points = synthetic.track_points(
        100_000, seed=0, bounds=(-180, 180, -66, 66), points=10 * millions
    )
    points.isel(obs=slice(99)).ev.bin_tracks()
    return once(lambda: points.ev.bin_tracks().compute())


def large_rows(folder):
    yield from maxima_rows(folder)
    (small, _), (large, peak) = isolated(binning, 1), isolated(binning, 10)
    yield [
        "binning 10 million points",
        f"{large:.1f} s, {peak:.2f} GB",
        f"1 million: {small:.2f} s",
        f"{large / small:.1f}×",
    ]
