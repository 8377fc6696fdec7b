"""Opening synthetic tables and loading their values, beside pandas with dates."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import xrextremes
from benchmarks.common import table
from benchmarks.timing import median_of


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


def rows(path):
    for name, make in TABLES.items():
        make().to_csv(path)
        ours = median_of(lambda: xrextremes.open(path).load())
        theirs = median_of(functools.partial(pd.read_csv, path, parse_dates=["date"]))
        yield name, f"{ours:.2f}", f"{theirs:.3f}", f"{ours / theirs:.1f}"


def main():
    with tempfile.TemporaryDirectory() as folder:
        table("Tables", ["table", "seconds", "pandas", "ratio"], rows(Path(folder, "table.csv")))
