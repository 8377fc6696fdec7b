"""Counting how often each cell's series rises and falls.

`ends` is (2, cells): the first and the last value. `counts` is (counters, cells): rises, falls,
those of each that are beyond the noise of packing, and falls to under half.
"""

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner

COUNTERS = 5
_NOISE = 1e-3


@inner
def _add_row(line: Array, ends: Array, counts: Array) -> None:
    for cell in range(len(line)):
        x, last = np.float32(line[cell]), ends[1, cell]
        margin = np.float32(_NOISE) * abs(last)
        counts[0, cell] += x > last
        counts[1, cell] += x < last
        counts[2, cell] += x > last + margin
        counts[3, cell] += x < last - margin
        counts[4, cell] += (x < last - margin) & (x + x < last) & (x >= 0)
        ends[0, cell] = x if last != last else ends[0, cell]
        ends[1, cell] = x if x == x else last


@entry
def count_steps(values: Array, rows: Array) -> tuple[Array, Array]:
    """Over some `rows` of (rows, cells)."""
    ends = np.full((2, values.shape[1]), np.nan, np.float32)
    counts = np.zeros((COUNTERS, values.shape[1]), np.int16)
    for row in rows:
        _add_row(values[row], ends, counts)
    return ends, counts


@entry
def append_ends(later: Array, ends: Array, counts: Array) -> None:
    """Count the step across a seam, and take the last values from beyond it."""
    _add_row(later[0], ends, counts)
    for cell in range(later.shape[1]):
        if not np.isnan(later[1, cell]):
            ends[1, cell] = later[1, cell]
