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
    """In several loops, since one that writes to seven arrays does not vectorise."""
    first, last = ends[0], ends[1]
    rises, falls, clear_rises, clear_falls, resets = (
        counts[0], counts[1], counts[2], counts[3], counts[4]
    )  # fmt: skip
    for cell in range(len(line)):
        x = np.float32(line[cell])
        rises[cell] += x > last[cell]
        falls[cell] += x < last[cell]
    for cell in range(len(line)):
        x, before = np.float32(line[cell]), last[cell]
        margin = np.float32(_NOISE) * abs(before)
        clear_rises[cell] += x > before + margin
        clear_falls[cell] += x < before - margin
        resets[cell] += (x + x < before) & (x >= 0)
    for cell in range(len(line)):
        x, before = np.float32(line[cell]), last[cell]
        first[cell] = x if before != before else first[cell]
        last[cell] = x if x == x else before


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
