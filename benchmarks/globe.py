"""`atlas()` from end to end on two threads: 45 years of days on a quarter-degree globe (68 GB)."""

import tempfile
from pathlib import Path

import dask
import xarray as xr

import xrextremes  # noqa: F401
from benchmarks.common import percent, table
from benchmarks.sources import source
from benchmarks.timing import isolated, once

OPTIONS = {"yearly maxima": {}, "peaks": {"sample": "peaks"}}


def run(shape, options):
    """Seconds from the lazy series to the NetCDF file, and what that file holds."""
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=2):
        path = Path(folder, "atlas.nc")

        def job(wind):
            wind.ev.atlas(progress=False, **options).ev.to_netcdf(path, progress=False)

        job(source((9, 16)))  # This loads the kernels.
        seconds = once(lambda: job(source(shape)))
        with xr.open_dataset(path) as maps:
            return seconds, f"{maps.model}, {maps.method}", percent(maps.status == 0)


def rows(shape=(721, 1440)):
    for name, options in OPTIONS.items():
        (seconds, model, fitted), peak = isolated(run, shape, options)
        yield [name, model, fitted, f"{seconds:.0f}", f"{peak:.1f}"]


def main():
    table("atlas() of the globe", ["sample", "model", "cells fitted %", "seconds", "GB"], rows())
