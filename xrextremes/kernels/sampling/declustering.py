"""Storm peaks in a piece of a series, in a form that merges across pieces.

A peak is a value that nothing within the separation exceeds; of equal values the earliest counts.
The link between two peaks is the highest threshold that still joins them in one cluster: the
least, over the rows between, of the largest value in the separation before that row. Peaks and
links hold all that runs declustering needs, at every threshold at once, and dropping a low peak
only replaces its two links by the smaller.
"""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner, prefer_wide_vectors
from xrextremes.kernels.sampling.strips import (
    Strip,
    Windows,
    fill,
    list_peaks,
    mark_peaks,
    new_strip,
    place_of,
)


@entry
def find_peaks(
    values: Array, windows: Windows, floor: Array, heights: Array, places: Array
) -> tuple[Array, Array]:
    """Note the peaks of (rows, cells) that are above their cell's floor, in one line.

    `heights` gets each peak and its earlier link, and `places` its cell and row. A cell's peaks
    come in time order. Returns their number, and the link from the last to the end of the piece.
    """
    cells, strip, total = values.shape[1], new_strip(values, windows), np.uint64(0)
    counts, trailing = np.zeros(cells, np.int32), np.full(cells, math.inf, values.dtype)
    for first in range(0, cells, strip.lanes):
        for start in range(windows.start, windows.stop, strip.rows):
            stop, origin = min(start + strip.rows, windows.stop), windows.first[start]
            fill(strip, values[origin : windows.last[stop - 1]], first)
            mark_peaks(strip, windows, start, stop)
            _link_peaks(strip, start - origin, stop - origin, floor[first:], trailing[first:])
            for k in range(list_peaks(strip, start - origin, stop - origin)):
                row, lane = place_of(strip, k)
                cell = np.uint32(first + lane)
                heights[total, 0] = strip.values[row, lane]
                heights[total, 1] = strip.before[row, lane]
                places[total, 0], places[total, 1] = cell, origin + row
                counts[cell] += 1
                total += np.uint64(1)
    return counts, trailing


@entry
def list_by_cell(
    heights: Array, places: Array, counts: Array, first_row: int, lists: tuple[Array, Array, Array]
) -> None:
    """Move what `find_peaks` noted to the (cells, width) lists of peaks, links and rows."""
    (peaks, links, rows), filled = lists, np.zeros(len(counts), np.uint32)
    for k in range(counts.sum()):
        cell = places[k, 0]
        slot = filled[cell]
        peaks[cell, slot], links[cell, slot] = heights[k, 0], heights[k, 1]
        rows[cell, slot], filled[cell] = first_row + places[k, 1], slot + 1


@inner
def _link_peaks(strip: Strip, start: int, stop: int, floor: Array, link: Array) -> None:
    """Unmark the peaks up to the floor. At the others, `before` becomes the earlier link."""
    prefer_wide_vectors()
    for row in range(start, stop):
        before, line, marks = strip.before[row], strip.values[row], strip.marks[row]
        for lane in range(min(strip.lanes, len(link))):
            is_kept = (marks[lane] != 0) & (line[lane] > floor[lane])
            lowest = before[lane] if before[lane] < link[lane] else link[lane]
            marks[lane], before[lane] = is_kept, lowest
            link[lane] = np.float32(math.inf) if is_kept else lowest


@entry
def count_above(peaks: Array, links: Array, level: Array) -> tuple[Array, Array]:
    """Each cell's peaks above its level, and how many of those surely start a cluster."""
    prefer_wide_vectors()
    above, clusters = np.empty(len(peaks), np.int64), np.empty(len(peaks), np.int64)
    for cell in range(len(peaks)):
        tops, joins, least, count, starts = peaks[cell], links[cell], level[cell], 0, 0
        for k in range(len(tops)):
            count += tops[k] > least
            starts += (tops[k] > least) & (not joins[k] > least)
        above[cell], clusters[cell] = count, starts
    return above, clusters


@entry
def append_peaks(
    part: tuple[Array, Array, Array, Array],
    floor: Array,
    whole: tuple[Array, Array, Array, Array],
    counts: Array,
) -> None:
    """Append the peaks above the floor from one (peaks, links, rows, trailing link) to another.

    That one needs a column to spare.
    """
    peaks, links, rows, trailing = part
    all_peaks, all_links, all_rows, all_trailing = whole
    ceilings = np.array([-math.inf, math.inf], peaks.dtype)
    for cell in range(len(peaks)):
        slot, link, least = np.uint64(counts[cell]), all_trailing[cell], floor[cell]
        for k in range(peaks.shape[1]):
            peak = peaks[cell, k]
            if peak == -math.inf:
                break
            link = link if link < links[cell, k] else links[cell, k]
            # Written either way and kept or not, since a branch here can't be predicted.
            all_peaks[cell, slot], all_links[cell, slot] = peak, link
            all_rows[cell, slot] = rows[cell, k]
            is_kept = np.uint64(peak > least)
            slot += is_kept
            link = link if link > ceilings[is_kept] else ceilings[is_kept]
        all_peaks[cell, slot] = -math.inf
        counts[cell], all_trailing[cell] = slot, min(link, trailing[cell])


@inner
def _rank_peaks(
    strip: Strip, windows: Windows, start: int, stop: int, block: Array, largest: Array
) -> None:
    """Insert a filled strip's peaks in `largest`, which is (lanes, blocks, r) and descending."""
    mark_peaks(strip, windows, start, stop)
    origin = windows.first[start]
    for k in range(list_peaks(strip, start - origin, stop - origin)):
        row, lane = place_of(strip, k)
        x, ranked = strip.values[row, lane], largest[lane, block[origin + row - windows.start]]
        place = len(ranked) - 1
        if x > ranked[place]:
            while place > 0 and x > ranked[place - 1]:
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = x


@entry
def largest_peaks(values: Array, windows: Windows, block: Array, largest: Array) -> None:
    """Rank the peaks of (rows, cells) into `largest`: (cells, blocks, r), starting at -inf."""
    strip = new_strip(values, windows)
    for first in range(0, values.shape[1], strip.lanes):
        for start in range(windows.start, windows.stop, strip.rows):
            stop = min(start + strip.rows, windows.stop)
            fill(strip, values[windows.first[start] : windows.last[stop - 1]], first)
            _rank_peaks(strip, windows, start, stop, block, largest[first:])


@inner
def _split(
    speed: Array, direction: Array, first: int, sectors: int, resolve: bool, parts: Array
) -> None:
    """Each value's northward and eastward parts or, unresolved, its size and its sector."""
    for row in range(len(speed)):
        for lane in range(parts.shape[2]):
            size = degrees = math.nan
            if first + lane < speed.shape[1] and speed[row, first + lane] > 0.0:
                size, degrees = speed[row, first + lane], direction[row, first + lane]
            if resolve:
                angle = math.radians(degrees % 360.0)
                parts[0, row, lane], parts[1, row, lane] = (
                    size * math.cos(angle),
                    size * math.sin(angle),
                )
            else:
                parts[0, row, lane] = size
                parts[1, row, lane] = np.floor(degrees * sectors / 360.0 + 0.5 + 1e-9) % sectors


@inner
def _fill_sector(
    strip: Strip, parts: Array, rows: int, sector: int, sectors: int, resolve: bool
) -> None:
    prefer_wide_vectors()
    north, east = (
        math.cos(2.0 * math.pi * sector / sectors),
        math.sin(2.0 * math.pi * sector / sectors),
    )
    for row in range(rows):
        a, b, own = parts[0, row], parts[1, row], strip.values[row]
        for lane in range(len(own)):
            x = a[lane] * north + b[lane] * east
            present = x > 1e-9 * (abs(a[lane]) + abs(b[lane]))  # cos 90° is not quite 0
            if not resolve:
                x, present = a[lane], b[lane] == sector
            own[lane] = x if present else -math.inf


@entry
def largest_directional_peaks(
    speed: Array, direction: Array, resolve: bool, windows: Windows, block: Array, largest: Array
) -> None:
    """As `largest_peaks` for each direction; `largest` is (cells, blocks, sectors, r).

    One direction of one strip exists at a time. A component of 0 is no storm.
    """
    strip, sectors = new_strip(speed, windows), largest.shape[2]
    parts = np.empty((2, len(strip.values), strip.lanes))
    for first in range(0, speed.shape[1], strip.lanes):
        for start in range(windows.start, windows.stop, strip.rows):
            stop = min(start + strip.rows, windows.stop)
            low, high = windows.first[start], windows.last[stop - 1]
            _split(speed[low:high], direction[low:high], first, sectors, resolve, parts)
            for sector in range(sectors):
                _fill_sector(strip, parts, high - low, sector, sectors, resolve)
                _rank_peaks(strip, windows, start, stop, block, largest[first:, :, sector])
