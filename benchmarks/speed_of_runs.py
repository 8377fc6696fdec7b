"""Whole runs on two threads: the globe, growth with size, and start-up."""

import shutil
import subprocess
import sys

import dask
import numpy as np
import xarray as xr

import xrextremes
from benchmarks.archives import JOBS, write_years
from benchmarks.speed_of_fits import xclim_seconds
from benchmarks.timing import isolated, median_of, once
from tests import synthetic

PERIODS = [10, 50, 100]


def from_files(folder, sampler):
    waves = xrextremes.open(folder).swh

    def run():
        JOBS[sampler](waves).ev.return_levels(PERIODS, interval="delta").compute(num_workers=2)

    return median_of(run)


def growth_rows(folder):
    sizes = {"base": (20, (40, 50)), "record": (200, (40, 50)), "cells": (20, (100, 200))}
    found = {}
    for name, size in sizes.items():
        files = write_years(folder / name, False, *size)
        found[name] = {sampler: isolated(from_files, files, sampler) for sampler in list(JOBS)[:2]}
        shutil.rmtree(files)
    for name in ("record", "cells"):
        for sampler, (ours, peak) in found[name].items():
            base, memory = found["base"][sampler]
            beside = f"20 years × 2,000 cells: {base:.2f} s, {memory:.2f} GB"
            yield [
                f"{sampler}, ten times the {name}",
                f"{ours:.2f} s, {peak:.2f} GB",
                beside,
                f"{ours / base:.1f}×",
                "≤ 12",
            ]


def globe(folder, threads):
    def run(**cells):
        with (
            xr.open_dataarray(folder / "globe.nc", chunks={}) as maxima,
            dask.config.set(num_workers=threads),
        ):
            maxima.isel(cells).ev.return_levels(PERIODS).ev.to_netcdf(folder / "atlas.nc")

    run(lat=slice(2))
    return once(run)


def globe_rows(folder):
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
        isolated(globe, folder, 2),
        isolated(globe, folder, 1),
        5000 * xclim_seconds("ML"),
    )
    what = "1,038,240 cells × 45 maxima, 3 corrected intervals, to NetCDF"
    yield [
        what,
        f"{two:.1f} s, {peak:.2f} GB",
        f"xclim, 5,000 cells: {theirs:.0f} s",
        f"{two / theirs:.2f}×",
        "< 1, under 2 GB",
    ]
    yield ["the same on one thread", f"{one:.1f} s", "two threads", f"{one / two:.2f}×", "≥ 1.7"]


def binning(millions):
    points = synthetic.track_points(
        100_000, seed=0, bounds=(-180, 180, -66, 66), points=10 * millions
    )
    points.isel(obs=slice(99)).ev.bin_tracks()
    return once(lambda: points.ev.bin_tracks().compute())


def import_seconds():
    script = "import xarray, timeit; print(timeit.timeit('import xrextremes', number=1))"
    return min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3))


def rows(folder):
    yield from growth_rows(folder)
    yield from globe_rows(folder)
    (small, _), (large, peak) = isolated(binning, 1), isolated(binning, 10)
    yield [
        "binning 10 million points",
        f"{large:.1f} s, {peak:.2f} GB",
        f"1 million: {small:.2f} s",
        f"{large / small:.1f}×",
        "about 10, under 2 GB",
    ]
    yield ["import, after xarray", f"{import_seconds():.3f} s", "", "", "< 0.2 s"]
