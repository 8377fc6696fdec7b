"""Every sampler on long, wide sources that are generated as they are read: time and peak memory."""

import contextlib
import functools
import re
import statistics
import sys
import tempfile
import threading
import warnings
from pathlib import Path

import dask
import dask.array
import numpy as np
import psutil
import xarray as xr

import xrextremes  # noqa: F401
from benchmarks.common import table
from benchmarks.timing import isolated, once

SAMPLERS = {
    "block maxima": lambda x, **more: x.ev.block_maxima(**more),
    "automatic peaks": lambda x, **more: x.ev.peaks(**more),
    "peaks over a quantile": lambda x, **more: x.ev.peaks(quantile=0.99, capacity=400, **more),
    "r largest": lambda x, **more: x.ev.r_largest(5, **more),
    "exceedances": lambda x, **more: x.ev.exceedances(**more),
    "directional": lambda x, **more: x.ev.directional(
        x.drop_attrs() * 3600, sectors=8, r=3, **more
    ),
}


def _noise(block_info=None):
    own = block_info[None]
    return np.random.default_rng(own["chunk-location"]).random(own["chunk-shape"], np.float32)


def source(shape, chunks, years=45, freq="D"):
    """Uniform noise, which is quick to make and has more peaks than any weather."""
    time = xr.date_range("1979", periods=round(years * {"D": 365.25, "h": 8766}[freq]), freq=freq)
    chunks = dask.array.core.normalize_chunks(chunks, (len(time), *shape))
    data = dask.array.map_blocks(_noise, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    return xr.DataArray(data, {"time": time}, ("time", "lat", "lon"), name="x")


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
    series, peak = xr.open_zarr(given).x if isinstance(given, Path) else source(*given), [0]

    def job(data):
        if sampler is None:
            return data.max("time").compute()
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


def row(name, given, sampler, base, repeats=1, **options):
    found = [isolated(functools.partial(run, **options), given, sampler) for _ in range(repeats)]
    seconds = statistics.median(x[0][0] for x in found)
    (_, said, workers), own = max(found, key=lambda x: x[1])
    readings = re.search(r"(\d+) times", " ".join(said))
    limit = options.get("memory") or (workers and f"2 × {options['worker_limit']}") or ""
    used = f"{workers:.1f} + {own:.1f}" if options.get("worker_limit") else f"{own:.1f}"
    cells = [name, sampler, limit, used, readings[1] if readings else 1, f"{seconds:.0f}"]
    print(*cells, seconds / base, file=sys.stderr)
    return [*cells, f"{seconds / base:.1f}"]


def plain_maximum(given, repeats=1):
    return statistics.median(isolated(run, given, None)[0][0] for _ in range(repeats))


def rows(folder):
    half, quarter = ((360, 720), (24, -1, -1)), ((721, 1440), (24, -1, -1))
    yield row("half a degree", half, "automatic peaks", plain_maximum(half, 3), 3)
    yield row("a quarter degree", quarter, "automatic peaks", plain_maximum(quarter))
    coarse = ((180, 360), (24, -1, -1))
    base = plain_maximum(coarse)
    for limit in ({"memory": "1GB"}, {"worker_limit": "1GB"}):
        yield from (row("one degree", coarse, name, base, **limit) for name in SAMPLERS)
    stepwise = ((180, 360), (1, -1, -1))
    source((180, 360), (-1, 20, 40)).to_zarr(folder / "by_cell.zarr")
    for name, given in (("one step a chunk", stepwise), ("Zarr by cell", folder / "by_cell.zarr")):
        base = plain_maximum(given)
        for limit in ({"memory": "1.5GB"}, {"worker_limit": "1GB"}):
            yield from (row(name, given, x, base, **limit) for x in list(SAMPLERS)[:2])
    hourly = ((721, 1440), (24, -1, -1), 0.25, "h")
    base = plain_maximum(hourly)
    yield from (row("hourly", hourly, name, base) for name in list(SAMPLERS)[:2])


def main():
    header = ["source", "sampler", "limit", "GB", "readings", "seconds", "over a plain maximum"]
    with tempfile.TemporaryDirectory() as folder:
        table("From a lazy series to its sample in NetCDF", header, list(rows(Path(folder))))
