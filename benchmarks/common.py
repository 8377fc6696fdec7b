"""What the benchmarks share."""

import os
import sys
from pathlib import Path

import numpy as np

import xrextremes
from xrextremes.core.flags import Caution

OF_NO_FAULT = Caution.SHORT_RECORD | Caution.LONG_PERIOD
HEADER = ["bias %", "misses %", "silent misses %", "flagged %", "commonest caution"]


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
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


def figures(maps, truth):
    maps = maps.squeeze()
    bits = maps.caution & ~int(OF_NO_FAULT)
    is_quiet = (maps.status == 0) & (bits == 0)
    sides = truth > maps.return_level_upper, truth < maps.return_level_lower
    shares = {x.name.lower(): float((bits & int(x) != 0).mean()) for x in Caution}
    return [
        f"{100 * float((maps.return_level / truth - 1).median()):+.0f}",
        " / ".join(f"{100 * float(x.mean()):.1f}" for x in sides),
        " / ".join(f"{100 * float((x & is_quiet).mean()):.1f}" for x in sides),
        f"{100 * float((~is_quiet).mean()):.0f}",
        f"`{max(shares, key=shares.get)}`" if max(shares.values()) > 0.05 else "",
    ]


def label(name, climate):
    return f"*{name}*" if climate.is_held_out else name


def real_data(name):
    if "XREXTREMES_TEST_DATA" not in os.environ:
        sys.exit("This benchmark needs real data: set XREXTREMES_TEST_DATA.")
    return xrextremes.open(Path(os.environ["XREXTREMES_TEST_DATA"], name))
