"""One value per satellite pass through a box, and the time that sparse observations cover."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner

_SPIKE_REACH = 2  # a point is compared with the median of up to this many on each side, and itself


@inner
def _median(values: Array, count: int) -> float:
    """Of the first `count` values, which it sorts. Passes are short."""
    for i in range(1, count):
        x, j = values[i], i
        while j > 0 and values[j - 1] > x:
            values[j] = values[j - 1]
            j -= 1
        values[j] = x
    return 0.5 * (values[(count - 1) // 2] + values[count // 2])


@entry
def reduce_passes(
    values: Array, distances: Array, edges: Array, use_median: bool, spike: float
) -> tuple[Array, Array, Array, Array]:
    """Reduce the runs of points between `edges`, leaving out NaN and spikes.

    Returns each pass's value, its point nearest the box's centre, its number of spikes, and the
    largest of those.
    """
    passes = len(edges) - 1
    result, nearest = np.full(passes, math.nan), np.zeros(passes, np.int64)
    spikes, largest = np.zeros(passes, np.int32), np.full(passes, math.nan)
    longest = 1
    for p in range(passes):
        longest = max(longest, edges[p + 1] - edges[p])
    valid, kept, around = (
        np.empty(longest, np.int64),
        np.empty(longest),
        np.empty(2 * _SPIKE_REACH + 1),
    )
    for p in range(passes):
        count = good = 0
        for i in range(edges[p], edges[p + 1]):
            valid[count] = i
            count += not math.isnan(values[i])
        for k in range(count):
            i = valid[k]
            if count >= 3 and spike < math.inf:
                first = max(min(k - _SPIKE_REACH, count - len(around)), 0)
                size = min(len(around), count)
                for j in range(size):
                    around[j] = values[valid[first + j]]
                if abs(values[i] - _median(around, size)) > spike:
                    spikes[p] += 1
                    largest[p] = values[i] if not largest[p] > values[i] else largest[p]
                    continue
            if good == 0 or distances[i] < distances[nearest[p]]:
                nearest[p] = i
            kept[good] = values[i]
            good += 1
        if good:
            result[p] = _median(kept, good) if use_median else values[nearest[p]]
    return result, nearest, spikes, largest


@entry
def covered_time(bits: Array, times: Array, step: float, longest_wait: float) -> Array:
    """Seconds of record in each cell. `bits` says, eight to a byte, which of its `times` it has.

    A series that is mostly at its step covers one step per value. A sparse one covers the waits
    between its observations, but for gaps: those over `longest_wait` and over eight times the mean.
    """
    covered, seen = np.zeros(len(bits)), np.empty(times.shape[1] + 1)
    for cell in range(len(bits)):
        own, count = times[cell % len(times)], 0
        for i in range(len(own)):
            seen[count] = own[i]
            count += bits[cell, i >> 3] >> (7 - (i & 7)) & 1
        if count < 2:
            continue
        longest = max(longest_wait, 8.0 * (seen[count - 1] - seen[0]) / count)
        steps = waits = 0
        for i in range(1, count):
            wait = seen[i] - seen[i - 1]
            steps += wait < 1.5 * step
            if wait <= longest:
                covered[cell] += wait
                waits += 1
        # The last value, and one before a gap, stand for an ordinary wait.
        covered[cell] = count * (step if steps > 0.8 * count else covered[cell] / waits)
    return covered
