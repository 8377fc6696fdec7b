"""Whole runs on two threads: files, the globe, growth with size, graphs and start-up."""

import shutil
import subprocess
import sys

import dask
import dask.array
import numpy as np
import xarray as xr

import xrextremes
from benchmarks.speed_of_fits import xclim_seconds
from benchmarks.timing import best_of, isolated, once
from tests import synthetic

PERIODS = [10, 50, 100]
SAMPLERS = {
    "block maxima": lambda x: x.ev.block_maxima(),
    "automatic peaks": lambda x: x.ev.peaks(),
    "peaks over a quantile": lambda x: x.ev.peaks(quantile=0.99),
    "r largest": lambda x: x.ev.r_largest(5),
    "exceedances": lambda x: x.ev.exceedances(),
    "directional": lambda x: x.ev.directional(x.drop_attrs() * 10),
}


def write_years(folder, years, shape, compressed=False):
    """Six-hourly winds in yearly files, rounded so that they compress as real ones do."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    for year in range(1800, 1800 + years):
        time = xr.date_range(str(year), str(year + 1), freq="6h", inclusive="left")
        normal = synthetic.autoregressive(rng, len(time), np.prod(shape), 0.8)
        speed = (np.round(512 * np.exp(0.4 * normal)) / 64).astype(np.float32).reshape(-1, *shape)
        wind = xr.DataArray(speed, {"time": time}, ("time", "lat", "lon"), name="wind")
        encoding = {"zlib": True, "complevel": 1, "chunksizes": speed.shape} if compressed else {}
        wind.to_netcdf(folder / f"{year}.nc", encoding={"wind": encoding})
    return folder


def from_files(folder, sampler, repeats=3):
    # xarray's own reader would keep each compressed file in memory between repeats.
    opener = xrextremes.open if folder.name == "compressed" else xr.open_mfdataset
    wind = opener(f"{folder}/*.nc").wind

    def run():
        result = (
            wind.max("time")
            if sampler is None
            else SAMPLERS[sampler](wind).ev.return_levels(PERIODS, interval="delta")
        )
        result.compute(num_workers=2)

    return best_of(repeats, run)


def file_rows(folder):
    for kind in ("plain", "compressed"):
        files = write_years(folder / kind, 30, (100, 100), kind == "compressed")
        base, memory = isolated(from_files, files, None)
        for sampler, target in (
            ("block maxima", "≤ 1.5"),
            ("automatic peaks", "≤ 3, under 1 GB"),
            ("peaks over a quantile", ""),
        ):
            ours, peak = isolated(from_files, files, sampler)
            beside = f'max("time"): {base:.2f} s, {memory:.2f} GB'
            yield [
                f"{sampler} to maps, 1.75 GB in 30 {kind} files",
                f"{ours:.2f} s, {peak:.2f} GB",
                beside,
                f"{ours / base:.2f}×",
                target,
            ]
        shutil.rmtree(files)


def growth_rows(folder):
    sizes = {"base": (20, (40, 50)), "record": (200, (40, 50)), "cells": (20, (100, 200))}
    found = {}
    for name, size in sizes.items():
        files = write_years(folder / name, *size)
        found[name] = {
            sampler: isolated(from_files, files, sampler) for sampler in list(SAMPLERS)[:2]
        }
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


def graph_rows():
    time = xr.date_range("1979", "2024", freq="h", inclusive="left")
    never_read = dask.array.ones((len(time), 721, 1440), chunks=(24, -1, -1), dtype=np.float32)
    wind = xr.DataArray(never_read, {"time": time}, ("time", "lat", "lon"), name="wind")
    for name, sampler in SAMPLERS.items():
        built = []
        seconds = once(
            lambda sampler=sampler, built=built: built.append(
                sampler(wind).ev.return_levels(PERIODS)
            )
        )
        tasks, size = len(built[0].__dask_graph__()), sampler(wind).nbytes / 1e9
        yield [
            f"graph of 45 years of hourly ERA5: {name}",
            f"{seconds:.1f} s",
            f"{tasks:,} tasks, sample of {size:.1f} GB",
            "",
            "seconds",
        ]


def global_days(sampler, days=48):
    def read(block_id=None):
        rows = np.random.default_rng(block_id).random((24, 1, 1440), np.float32)
        return rows + np.zeros((721, 1), np.float32)

    chunks = ((24,) * days, (721,), (1440,))
    data = dask.array.map_blocks(read, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    time = xr.date_range("1979", periods=24 * days, freq="h")
    sample = SAMPLERS[sampler](xr.DataArray(data, {"time": time}, ("time", "lat", "lon")))
    return once(lambda: sample.status.compute(num_workers=2))


def worker_rows():
    for sampler in ("block maxima", "automatic peaks"):
        seconds, peak = isolated(global_days, sampler)
        yield [
            f"48 days of that, computed: {sampler}",
            f"{seconds:.0f} s, {peak:.1f} GB",
            "chunks of 0.1 GB",
            "",
            "",
        ]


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
    yield from file_rows(folder)
    yield from growth_rows(folder)
    yield from globe_rows(folder)
    yield from graph_rows()
    yield from worker_rows()
    (small, _), (large, peak) = isolated(binning, 1), isolated(binning, 10)
    yield [
        "binning 10 million points",
        f"{large:.1f} s, {peak:.2f} GB",
        f"1 million: {small:.2f} s",
        f"{large / small:.1f}×",
        "about 10, under 2 GB",
    ]
    yield ["import, after xarray", f"{import_seconds():.3f} s", "", "", "< 0.2 s"]
