"""Samplers on long, wide sources that are generated as they are read: time and peak memory."""

import contextlib
import functools
import re
import tempfile
import threading
import warnings
from pathlib import Path

import dask
import psutil
import xarray as xr

import xrextremes  # noqa: F401
from benchmarks.common import table
from benchmarks.sources import source
from benchmarks.timing import isolated, median_of, once

SAMPLERS = {
    "block maxima": lambda x, **more: x.ev.block_maxima(**more),
    "automatic peaks": lambda x, **more: x.ev.peaks(**more),
    "exceedances": lambda x, **more: x.ev.exceedances(**more),
}


def peaks_to_map(shape):
    """Seconds from the lazy series to one map in NetCDF, and those of a plain maximum."""
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=2):

        def job(series):
            maps = series.ev.peaks().ev.fit().ev.return_levels(100)
            maps.ev.to_netcdf(Path(folder, "map.nc"), progress=False)

        wind = source(shape)
        job(source((2, 2)))  # This loads the kernels.
        base = median_of(lambda: wind.max("time").compute())
        return once(lambda: job(wind)), base


def map_rows(shape=(360, 720)):
    (seconds, base), peak = isolated(peaks_to_map, shape)
    yield [f"{peak:.1f}", f"{seconds:.0f}", f"{base:.1f}", f"{seconds / base:.1f}"]


@contextlib.contextmanager
def watching_workers(peak):
    """Their highest total memory, in GB."""
    done = threading.Event()

    def watch():
        while not done.wait(0.1):
            with contextlib.suppress(psutil.Error):
                workers = psutil.Process().children(recursive=True)
                peak.append(sum(x.memory_info().rss for x in workers) / 1e9)

    threading.Thread(target=watch, daemon=True).start()
    yield
    done.set()


def run(given, sampler, memory=None, worker_limit=None):
    """Seconds from the lazy series to its sample in NetCDF; warnings; the workers' memory."""
    series, peak = (
        xr.open_zarr(given, consolidated=False).wind if isinstance(given, Path) else source(*given),
        [0],
    )

    def job(data):
        sample = SAMPLERS[sampler](data, memory=memory)
        sample.ev.to_netcdf(Path(folder) / "sample.nc", progress=False)

    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(dask.config.set(num_workers=2))
        if worker_limit:
            from distributed import Client

            settings = {"memory_limit": worker_limit, "dashboard_address": None}
            stack.enter_context(Client(n_workers=2, threads_per_worker=1, **settings))
        job(source((2, 2), (365, 2, 2)))  # loads the kernels
        said = stack.enter_context(warnings.catch_warnings(record=True))
        stack.enter_context(watching_workers(peak))
        return once(lambda: job(series)), [str(x.message) for x in said], max(peak)


def row(name, given, sampler, **options):
    (seconds, said, workers), own = isolated(functools.partial(run, **options), given, sampler)
    readings = re.search(r"(\d+) times", " ".join(said))
    limit, used = options.get("memory", ""), f"{own:.1f}"
    if "worker_limit" in options:
        limit, used = f"2 × {options['worker_limit']}", f"{workers:.1f} + {used}"
    return [name, sampler, limit, used, readings[1] if readings else 1, f"{seconds:.0f}"]


def sample_rows(folder, coarse=(180, 360), fine=(721, 1440)):
    peaks, by_cell = "automatic peaks", folder / "by_cell.zarr"
    yield from (row("one degree", (coarse,), name, memory="1GB") for name in SAMPLERS)
    yield row("one degree", (coarse,), peaks, worker_limit="1GB")
    yield row("one step a chunk", (coarse, (1, -1, -1)), peaks, memory="1.5GB")
    source(coarse, (-1, 20, 40)).to_zarr(by_cell, consolidated=False)
    yield row("Zarr by cell", by_cell, peaks, memory="1.5GB")
    yield row("hourly", (fine, (24, -1, -1), 0.25, "h"), peaks)


def main():
    header = ["GB", "seconds", "a plain maximum, seconds", "ratio"]
    table("Peaks of the half-degree globe, to a map in NetCDF", header, map_rows())
    header = ["source", "sampler", "limit", "GB", "readings", "seconds"]
    with tempfile.TemporaryDirectory() as folder:
        table("From a lazy series to its sample in NetCDF", header, sample_rows(Path(folder)))
