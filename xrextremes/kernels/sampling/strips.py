"""Marking the storm peaks in a strip: some rows of some cells, small enough to stay in cache.

Cells share their time axis, so every loop here runs across cells, where it vectorises. A value is
a record if it exceeds all within the separation before it. It is a peak if no other record follows
within the separation.
"""

import math
from typing import NamedTuple

import numpy as np

from xrextremes.kernels.jit import (
    Array,
    allocating,
    inlined,
    inner,
    lowest_set_bit,
    prefer_wide_vectors,
)

_LANES = 256
_ROWS = 160


class Windows(NamedTuple):
    """For each row of a piece, the rows within the separation: first, and one past the last."""

    first: Array
    last: Array
    start: int  # the rows that the piece owns
    stop: int


class Strip(NamedTuple):
    """Row 0 is the piece's row `windows.first[start]`, for the `start` that was marked."""

    values: Array  # missing ones are -inf
    before: Array  # the largest value within the separation before each
    suffix: Array
    next_record: Array
    marks: Array
    mark_words: Array  # the same bytes in one line, eight at a time, and some to spare
    found: Array  # the marked places, as row × lanes + lane
    rows: int  # how many a strip owns
    lanes: int


@allocating
def new_strip(values: Array, windows: Windows) -> Strip:
    widest = 1
    for row in range(len(values)):
        widest = max(widest, windows.last[row] - windows.first[row])
    rows, lanes = max(_ROWS, 4 * widest), min(_LANES, (values.shape[1] + 7) // 8 * 8)
    height = min(rows + 2 * widest, len(values)) + 1
    room = np.full((3, height, lanes), -math.inf, values.dtype)
    words = np.zeros(height * lanes // 8 + 8, np.uint64)
    marks = words.view(np.uint8)[: height * lanes].reshape(height, lanes)
    following, found = np.empty(lanes, np.int32), np.empty(8 * len(words), np.uint32)
    return Strip(room[0], room[1], room[2], following, marks, words, found, rows, lanes)


@inner
def fill(strip: Strip, values: Array, cell: int) -> None:
    """Copy rows of (rows, cells), from this cell on. Lanes beyond the last cell are emptied."""
    prefer_wide_vectors()
    for row in range(len(values)):
        line, own = values[row, cell:], strip.values[row]
        lanes = min(len(line), len(own))
        for lane in range(lanes):
            own[lane] = line[lane] if line[lane] == line[lane] else -math.inf
        for lane in range(lanes, len(own)):
            own[lane] = -math.inf


@inner
def _slide(strip: Strip, first: Array, origin: int, start: int, stop: int) -> None:
    """Set `before`, at a fixed cost per row: a window is a stored suffix plus a running maximum."""
    prefer_wide_vectors()
    values, suffix, lanes = strip.values, strip.suffix, strip.values.shape[1]
    running, pivot = suffix[0], -1
    for row in range(start - origin, stop - origin):
        low, out = first[row + origin] - origin, strip.before[row]
        if low >= pivot:
            pivot = row
            for lane in range(lanes):
                running[lane] = -math.inf
            for back in range(1, pivot - low + 1):
                line, later, own = values[pivot - back], suffix[back - 1], suffix[back]
                for lane in range(lanes):
                    own[lane] = line[lane] if line[lane] > later[lane] else later[lane]
            whole = suffix[pivot - low]
            for lane in range(lanes):
                out[lane] = whole[lane]
        else:
            line, earlier = values[row - 1], suffix[pivot - low]
            for lane in range(lanes):
                recent = line[lane] if line[lane] > running[lane] else running[lane]
                running[lane] = recent
                out[lane] = earlier[lane] if earlier[lane] > recent else recent


@inner
def mark_peaks(strip: Strip, windows: Windows, start: int, stop: int) -> None:
    """Mark the peaks of rows `start` to `stop`, once the rows within their reach are filled."""
    prefer_wide_vectors()
    origin, end, following = windows.first[start], windows.last[stop - 1], strip.next_record
    _slide(strip, windows.first, origin, start, end)
    for lane in range(len(following)):
        following[lane] = end
    for row in range(end - 1, start - 1, -1):
        line, before, marks = (
            strip.values[row - origin],
            strip.before[row - origin],
            strip.marks[row - origin],
        )
        here, reach = np.int32(row), np.int32(windows.last[row])
        for lane in range(len(following)):
            is_record = line[lane] > before[lane]
            marks[lane] = is_record & (following[lane] >= reach)
            following[lane] = here if is_record else following[lane]


@inner
def list_peaks(strip: Strip, start: int, stop: int) -> int:
    """Write to `found` the marked places in these rows of the strip, and return how many."""
    found, count = strip.found, np.uint64(0)
    for first in range(start * strip.lanes // 8, stop * strip.lanes // 8, 8):
        words, bits = strip.mark_words[first:], np.uint64(0)
        for k in range(8):
            # The product gathers the low bit of each byte in the top byte.
            bits |= (words[k] * np.uint64(0x0102040810204080)) >> np.uint64(56) << np.uint64(8 * k)
        while bits:
            found[count] = 8 * first + lowest_set_bit(bits)
            bits &= bits - np.uint64(1)
            count += np.uint64(1)
    listed = np.int64(count)
    while listed and found[listed - 1] >= stop * strip.lanes:  # the last words may reach further
        listed -= 1
    return int(listed)


@inlined
def place_of(strip: Strip, peak: int) -> tuple[np.uint32, np.uint32]:
    """The row and the lane of a listed peak."""
    place, lanes = strip.found[peak], np.uint32(strip.lanes)
    return np.uint32(place // lanes), np.uint32(place % lanes)
