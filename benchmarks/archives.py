"""From files to maps on two threads, beside xarray's opening and maximum of the same files."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import dask
import xarray as xr

import xrextremes
from benchmarks.common import table
from benchmarks.sources import daily_files, yearly_files
from benchmarks.timing import median_of, once

PERIODS = [10, 50, 100]
SAMPLERS = {
    "block maxima": lambda x: x.ev.block_maxima(),
    "automatic peaks": lambda x: x.ev.peaks(),
    "peaks over a quantile": lambda x: x.ev.peaks(quantile=0.99),
}


def plain_maximum(files):
    with dask.config.set(num_workers=2), xr.open_mfdataset(files) as data:
        (series,) = data.values()
        series.max(series.dims[0]).compute()


def to_maps(files, sampler, threads=2):
    with dask.config.set(num_workers=threads), xrextremes.open(files) as data:
        SAMPLERS[sampler](data.si10).ev.fit().ev.return_levels(PERIODS).compute()


def to_maxima(files):
    """A few years are too few for a fit."""
    with dask.config.set(num_workers=2), xrextremes.open(files) as data:
        data.pr.ev.block_maxima().compute()


def row(kind, job, seconds, base, alone=None):
    gain = f"{alone / seconds:.2f}" if alone else ""
    return [kind, job, f"{seconds:.2f}", f"{seconds / base:.2f}", gain]


def yearly_rows(kind, files):
    base = median_of(lambda: plain_maximum(files))
    yield row(kind, "xarray's maximum", base, base)
    for sampler in SAMPLERS:
        job = functools.partial(to_maps, files, sampler)
        seconds = median_of(job)
        is_shared = kind == "compressed" and "quantile" not in sampler
        alone = once(functools.partial(job, threads=1)) if is_shared else None
        yield row(kind, sampler, seconds, base, alone)
    if kind == "compressed" and shutil.which("cdo"):
        command = ["cdo", "-s", "-O", "yearmax", "-mergetime", *files, files[0].with_stem("cdo")]
        yield row(kind, "`cdo yearmax`", once(lambda: subprocess.run(command, check=True)), base)


def daily_rows(files):
    base = median_of(lambda: plain_maximum(files), 1)
    yield row("daily", "xarray's maximum", base, base)
    yield row("daily", "block maxima, with no fit", median_of(lambda: to_maxima(files), 1), base)


def rows(folder, shape=(100, 100), days=1500):
    for kind in ("plain", "compressed"):
        files = yearly_files(folder / kind, kind == "compressed", shape=shape)
        yield from yearly_rows(kind, files)
        shutil.rmtree(folder / kind)
    yield from daily_rows(daily_files(folder / "daily", days))


def main():
    header = ["files", "job", "seconds", "over xarray's", "one thread over two"]
    with tempfile.TemporaryDirectory() as folder:
        table("From files to maps", header, rows(Path(folder)))
