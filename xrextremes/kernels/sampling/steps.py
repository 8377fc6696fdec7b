"""Counting how often each cell's series rises and falls, within windows of rows.

`ends` is (4, cells): the first and the last value, and the window of each. `counts` is (counters,
cells): rises; falls; rises and falls beyond the noise of packing; falls to under half; and steps
that leave a positive value as it was.
"""

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner

COUNTERS = 6
_NOISE = 1e-3


@inner
def _add_row(line: Array, window: Array, ends: Array, counts: Array) -> None:
    """In several loops, since one that writes to ten arrays does not vectorise."""
    first, last, first_window, last_window = ends[0], ends[1], ends[2], ends[3]
    rises, falls, clear_rises, clear_falls = counts[0], counts[1], counts[2], counts[3]
    resets, flats = counts[4], counts[5]
    for cell in range(len(line)):
        x, is_near = np.float32(line[cell]), window[cell] == last_window[cell]
        rises[cell] += is_near & (x > last[cell])
        falls[cell] += is_near & (x < last[cell])
        resets[cell] += is_near & (x + x < last[cell]) & (x >= 0)
    for cell in range(len(line)):
        x, is_near = np.float32(line[cell]), window[cell] == last_window[cell]
        change, margin = x - last[cell], np.float32(_NOISE) * abs(last[cell])
        clear_rises[cell] += is_near & (change > margin)
        clear_falls[cell] += is_near & (change < -margin)
        flats[cell] += is_near & (abs(change) <= margin) & (x > 0)
    for cell in range(len(line)):
        is_new = last[cell] != last[cell]
        first[cell] = np.float32(line[cell]) if is_new else first[cell]
        first_window[cell] = window[cell] if is_new else first_window[cell]
    for cell in range(len(line)):
        x = np.float32(line[cell])
        last[cell] = x if x == x else last[cell]
        last_window[cell] = window[cell] if x == x else last_window[cell]


@entry
def count_steps(values: Array, rows: Array, windows: Array) -> tuple[Array, Array]:
    """Over some `rows` of (rows, cells), each in one of the `windows`."""
    ends = np.full((4, values.shape[1]), np.nan, np.float32)
    counts = np.zeros((COUNTERS, values.shape[1]), np.int16)
    window = np.empty(values.shape[1], np.float32)
    for i, row in enumerate(rows):
        if i == 0 or windows[i] != windows[i - 1]:
            window[:] = windows[i]
        _add_row(values[row], window, ends, counts)
    return ends, counts


@entry
def append_ends(later: Array, ends: Array, counts: Array) -> None:
    """Count the step across a seam, and take the last values from beyond it."""
    _add_row(later[0], later[2], ends, counts)
    for cell in range(later.shape[1]):
        if not np.isnan(later[1, cell]):
            ends[1, cell], ends[3, cell] = later[1, cell], later[3, cell]
