"""What the benchmarks share."""

import os
import sys
from pathlib import Path

import numpy as np

import xrextremes


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def percent(mask):
    return f"{100 * float(np.mean(mask)):.1f}"


def rmse(errors):
    return float(np.sqrt(np.nanmean(np.asarray(errors) ** 2)))


def misses(maps, truth):
    """Percent of fitted cells whose interval lies below the truth, and above it."""
    fitted = maps.return_level.notnull()
    sides = (truth > maps.return_level_upper, truth < maps.return_level_lower)
    return [100 * float(side.sum() / fitted.sum()) for side in sides]


def real_data(name):
    if "XREXTREMES_TEST_DATA" not in os.environ:
        sys.exit("This benchmark needs real data: set XREXTREMES_TEST_DATA.")
    return xrextremes.open(Path(os.environ["XREXTREMES_TEST_DATA"], name))
