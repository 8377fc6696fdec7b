"""Counting the waits between a cell's values that skip rows.

`axis` is each row's seconds, weight and block. `edges` holds each cell's first two and last two
rows with a value, or -1. `skips` holds, by cell and block: the waits that skip a row, those of them
that are as long as the wait before, and the seconds by which these outlast their row's weight.
`seen` has, by cell and block, the `bits` of all rows with a value.
"""

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner

COUNTERS = 3
SKIPS, STEADY, EXTRA = range(COUNTERS)
FIRST, SECOND, BEFORE_LAST, LAST = range(4)
_ALIKE = 0.11  # months differ by this much
Axis = tuple[Array, Array, Array]


@inner
def _count_if_steady(before: int, start: int, end: int, axis: Axis, skips: Array) -> None:
    seconds, weights, block = axis
    if before >= 0 and end > start + 1:
        wait = seconds[end] - seconds[start]
        if abs(wait - (seconds[start] - seconds[before])) <= _ALIKE * wait:
            skips[block[start], STEADY] += 1
            skips[block[start], EXTRA] += np.rint(wait - weights[start])


@inner
def _append(row: int, axis: Axis, edges: Array, skips: Array) -> None:
    last = edges[LAST]
    if last < 0:
        edges[FIRST] = row
    else:
        skips[axis[2][last], SKIPS] += row > last + 1
        _count_if_steady(edges[BEFORE_LAST], last, row, axis, skips)
        if edges[SECOND] < 0:
            edges[SECOND] = row
    edges[BEFORE_LAST], edges[LAST] = last, row


@entry
def count_skips(
    values: Array,
    cells: Array,
    start: int,
    axis: Axis,
    edges: Array,
    skips: Array,
    bits: Array,
    seen: Array,
) -> None:
    """For some `cells` of (rows, cells), whose first row is number `start` of the axis."""
    for cell in cells:
        edges[cell], seen[cell] = -1, 0
    for row in range(len(values)):
        for cell in cells:
            if not np.isnan(values[row, cell]):
                own = edges[cell]
                seen[cell, axis[2][start + row]] |= bits[row]
                if own[LAST] == start + row - 1 and own[SECOND] >= 0:  # by far the most common
                    own[BEFORE_LAST], own[LAST] = own[LAST], start + row
                else:
                    _append(start + row, axis, own, skips[cell])


@entry
def append_edges(later: Array, axis: Axis, edges: Array, skips: Array) -> None:
    """Go on with the rows that have the `later` edges, and count the waits around the seam."""
    for cell in range(len(later)):
        own, new = edges[cell], later[cell]
        if new[FIRST] >= 0:
            _append(new[FIRST], axis, own, skips[cell])
        if new[SECOND] >= 0:
            _count_if_steady(own[BEFORE_LAST], new[FIRST], new[SECOND], axis, skips[cell])
            if own[SECOND] < 0:
                own[SECOND] = new[SECOND]
            own[BEFORE_LAST], own[LAST] = new[BEFORE_LAST], new[LAST]
