"""Reading synthetic tables, beside pandas with dates, and writing maps as CSV."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import xrextremes
from benchmarks.common import table
from benchmarks.timing import median_of
from tests import synthetic


def wide(stations, rows=3650, step="D"):
    values = np.random.default_rng(0).gumbel(3, 1, (rows, stations)).round(2)
    dates = pd.date_range("1990", periods=rows, freq=step, name="date")
    return pd.DataFrame(values, dates).add_prefix("S")


def long(stations):
    return wide(stations).rename_axis(columns="station").stack().rename("hs")


TABLES = {
    "long: 100 stations, 365,000 rows": lambda: long(100),
    "long: 1,000 stations": lambda: long(1000),
    "wide: 300 stations, 3,650 rows": lambda: wide(300),
    "wide: 3,000 stations": lambda: wide(3000),
    "one station, 300,000 hours": lambda: wide(2, 300_000, "h"),
}


def row(name, ours, theirs):
    ours, theirs = median_of(ours), median_of(theirs)
    return [name, f"{ours:.2f}", f"{theirs:.3f}", f"{ours / theirs:.1f}"]


def reading_rows(path):
    for name, make in TABLES.items():
        make().to_csv(path)
        theirs = functools.partial(pd.read_csv, path, parse_dates=["date"])
        yield row(name, lambda: xrextremes.open(path).load(), theirs)


def writing_rows(path, cells=100_000):
    """Our time includes building the table, which pandas is given."""
    maxima = synthetic.gev_maxima(cells, 45, -0.05, seed=0, location=25, scale=3)
    maps = maxima.ev.as_maxima("year").ev.return_levels([10, 50, 100]).compute()
    theirs = functools.partial(maps.ev.to_table().to_csv, path, index=False)
    yield row(f"{cells:,} cells, three periods", lambda: maps.ev.to_table(path), theirs)


def main():
    header = ["table", "seconds", "pandas", "ratio"]
    with tempfile.TemporaryDirectory() as folder:
        table("Reading CSV", header, reading_rows(Path(folder, "series.csv")))
        table("Writing CSV", header, writing_rows(Path(folder, "maps.csv")))
