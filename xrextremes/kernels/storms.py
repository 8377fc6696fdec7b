"""Storm peaks in a piece of a series, in a form that merges across pieces.

A peak is a value that nothing within the separation exceeds; of equal values the earliest counts.
The link between two peaks is the highest threshold that still joins them in one cluster: the
least, over the rows between, of the largest value in the separation before that row. Peaks and
links hold all that runs declustering needs, at every threshold at once, and dropping a low peak
only replaces its two links by the smaller.

Cells share their time axis, so the loops run across cells, where they vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from xrextremes.kernels.jit import Array, allocating, entry, inner


class Windows(NamedTuple):
    """For each row that a piece owns, the rows within the separation: first to one past last."""

    rows: Array
    first: Array
    last: Array


class _Strip(NamedTuple):
    """Some cells' columns, with missing values as -inf, and the maxima around each owned row."""

    values: Array
    suffix: Array
    before: Array
    after: Array


@allocating
def _new_strip(values: Array) -> _Strip:
    lanes = min(values.shape[1], max(8, min(1024, 2**17 // len(values) // 8 * 8)))
    room = np.empty((4, len(values) + 1, lanes), values.dtype)
    return _Strip(room[0], room[1], room[2], room[3])


@inner
def _window_maxima(strip: _Strip, starts: Array, stops: Array, after: int, result: Array) -> None:
    """Maxima over rows starts[i] + after to stops[i], both ascending, at a fixed cost per row."""
    values, suffix = strip.values, strip.suffix
    running, lanes = suffix[len(suffix) - 1], values.shape[1]
    pivot = reached = -1
    for i in range(len(starts)):
        start, stop, out = starts[i] + after, stops[i], result[i]
        if start >= stop:
            for lane in range(lanes):
                out[lane] = -math.inf
            continue
        if start >= pivot:
            pivot = reached = stop
            for lane in range(lanes):
                running[lane] = -math.inf
            later = running
            for row in range(stop - 1, start - 1, -1):
                line, own = values[row], suffix[row]
                for lane in range(lanes):
                    own[lane] = max(line[lane], later[lane])
                later = own
        while reached < stop:
            line = values[reached]
            for lane in range(lanes):
                running[lane] = max(running[lane], line[lane])
            reached += 1
        earlier = suffix[start]
        for lane in range(lanes):
            out[lane] = max(earlier[lane], running[lane])


@inner
def _look_around(strip: _Strip, windows: Windows) -> None:
    _window_maxima(strip, windows.first, windows.rows, 0, strip.before)
    _window_maxima(strip, windows.rows, windows.last, 1, strip.after)


@inner
def _fill(strip: _Strip, values: Array, start: int, lanes: int) -> None:
    for row in range(len(values)):
        line, own = values[row, start : start + lanes], strip.values[row]
        for lane in range(lanes):
            own[lane] = line[lane] if line[lane] == line[lane] else -math.inf


@inner
def _list_peaks(strip: _Strip, i: int, row: int, lanes: int, found: Array) -> int:
    """Write the lanes that have a peak in this row, and return how many do."""
    line, before, after = strip.values[row], strip.before[i], strip.after[i]
    count = 0
    for lane in range(lanes):  # without a branch, which peaks would make unpredictable
        found[count] = lane
        count += (line[lane] > before[lane]) & (line[lane] >= after[lane])
    return count


@entry
def find_peaks(
    values: Array, windows: Windows, floor: Array, peaks: Array, links: Array, rows: Array
) -> tuple[Array, Array]:
    """List, in time order, each cell's peaks above its floor with their rows and earlier links.

    `values` is (rows, cells) and the lists are (cells, room). Returns the number of peaks, and the
    link from the last of them to the end of the piece.
    """
    cells = values.shape[1]
    counts, trailing = np.zeros(cells, np.int64), np.full(cells, math.inf, values.dtype)
    strip = _new_strip(values)
    width = strip.values.shape[1]
    found = np.empty(width + 1, np.int64)
    for start in range(0, cells, width):
        lanes = min(width, cells - start)
        _fill(strip, values, start, lanes)
        _look_around(strip, windows)
        link = trailing[start : start + lanes]
        for i in range(len(windows.rows)):
            row, before = windows.rows[i], strip.before[i]
            for lane in range(lanes):
                link[lane] = min(link[lane], before[lane])
            for k in range(_list_peaks(strip, i, row, lanes, found)):
                lane = found[k]
                cell, x = start + lane, strip.values[row, lane]
                if x > floor[cell]:
                    slot = counts[cell]
                    peaks[cell, slot], links[cell, slot], rows[cell, slot] = x, link[lane], i
                    counts[cell] = slot + 1
                    link[lane] = math.inf
    return counts, trailing


@entry
def append_peaks(
    part: tuple[Array, Array, Array, Array],
    floor: Array,
    whole: tuple[Array, Array, Array, Array],
    counts: Array,
) -> None:
    """Append the peaks above the floor from one (peaks, links, rows, trailing link) to another."""
    peaks, links, rows, trailing = part
    all_peaks, all_links, all_rows, all_trailing = whole
    for cell in range(len(peaks)):
        slot, link = counts[cell], all_trailing[cell]
        for k in range(peaks.shape[1]):
            if peaks[cell, k] == -math.inf:
                break
            link = min(link, links[cell, k])
            if peaks[cell, k] > floor[cell]:
                all_peaks[cell, slot], all_links[cell, slot] = peaks[cell, k], link
                all_rows[cell, slot] = rows[cell, k]
                slot += 1
                link = math.inf
        counts[cell], all_trailing[cell] = slot, min(link, trailing[cell])


@inner
def _rank_peaks(
    strip: _Strip, windows: Windows, block: Array, found: Array, lanes: int, largest: Array
) -> None:
    """Insert a strip's peaks in `largest`, which is (lanes, blocks, r) and descending."""
    _look_around(strip, windows)
    for i in range(len(windows.rows)):
        row = windows.rows[i]
        for k in range(_list_peaks(strip, i, row, lanes, found)):
            x, ranked = strip.values[row, found[k]], largest[found[k], block[i]]
            place = len(ranked) - 1
            if x > ranked[place]:
                while place > 0 and x > ranked[place - 1]:
                    ranked[place] = ranked[place - 1]
                    place -= 1
                ranked[place] = x


@entry
def largest_peaks(values: Array, windows: Windows, block: Array, largest: Array) -> None:
    """Rank the peaks of (rows, cells) into `largest`: (cells, blocks, r), starting at -inf."""
    strip = _new_strip(values)
    cells, width = values.shape[1], strip.values.shape[1]
    found = np.empty(width + 1, np.int64)
    for start in range(0, cells, width):
        lanes = min(width, cells - start)
        _fill(strip, values, start, lanes)
        _rank_peaks(strip, windows, block, found, lanes, largest[start:])


@entry
def largest_directional_peaks(
    speed: Array, direction: Array, resolve: bool, windows: Windows, block: Array, largest: Array
) -> None:
    """As `largest_peaks` for each direction; `largest` is (cells, blocks, sectors, r).

    One direction of one strip of cells exists at a time. A component of 0 is no storm.
    """
    strip = _new_strip(speed)
    cells, width, sectors = speed.shape[1], strip.values.shape[1], largest.shape[2]
    found = np.empty(width + 1, np.int64)
    first, second = np.empty(strip.values.shape), np.empty(strip.values.shape)
    for start in range(0, cells, width):
        lanes = min(width, cells - start)
        for row in range(len(speed)):
            for lane in range(lanes):
                size, degrees = speed[row, start + lane], np.float64(direction[row, start + lane])
                size = size if size > 0.0 else math.nan
                if resolve:
                    angle = math.radians(degrees % 360.0)
                    first[row, lane] = size * math.cos(angle)
                    second[row, lane] = size * math.sin(angle)
                else:
                    first[row, lane] = size
                    second[row, lane] = np.floor(degrees * sectors / 360.0 + 0.5 + 1e-9) % sectors
        for sector in range(sectors):
            north = math.cos(2.0 * math.pi * sector / sectors)
            east = math.sin(2.0 * math.pi * sector / sectors)
            for row in range(len(speed)):
                a, b, own = first[row], second[row], strip.values[row]
                for lane in range(lanes):
                    x = a[lane] * north + b[lane] * east
                    present = x > 1e-9 * (abs(a[lane]) + abs(b[lane]))  # cos 90° is not quite 0
                    if not resolve:
                        x, present = a[lane], (b[lane] == sector) & (a[lane] > 0.0)
                    own[lane] = x if present else -math.inf
            _rank_peaks(strip, windows, block, found, lanes, largest[start:, :, sector])
