"""Undoing two of HDF5's filters, on bytes."""

import numpy as np

from xrextremes.kernels.jit import Array, entry, prefer_wide_vectors


@entry
def unshuffle(planes: Array, sources: Array, words: Array, targets: Array, length: int) -> None:
    """Gather (bytes of a word, words) into little-endian unsigned `words` of 2, 4 or 8 bytes.

    Runs of `length` words go from each of the `sources` to its place among the `targets`.
    """
    prefer_wide_vectors()
    for run in range(len(sources)):
        own, start = words[targets[run] : targets[run] + length], sources[run]
        a, b = planes[0, start:], planes[1, start:]
        if len(planes) == 2:
            for i in range(length):
                own[i] = np.uint32(a[i]) | np.uint32(b[i]) << 8
            continue
        c, d = planes[2, start:], planes[3, start:]
        for i in range(length):
            low = np.uint32(a[i]) | np.uint32(b[i]) << 8
            own[i] = low | np.uint32(c[i]) << 16 | np.uint32(d[i]) << 24
        for plane in range(4, len(planes)):
            line, shift = planes[plane, start:], np.uint64(8 * plane)
            for i in range(length):
                own[i] |= np.uint64(line[i]) << shift


@entry
def fletcher32(data: Array) -> int:
    """HDF5's checksum: sums of big-endian pairs, modulo 65535, in which only nothing gives 0."""
    low = high = 0
    pairs = len(data) // 2
    for start in range(0, pairs, 2**16):
        own = data[2 * start : 2 * min(start + 2**16, pairs)]
        count, total, weighted = len(own) // 2, 0, 0
        for i in range(count):
            word = int(np.int64(own[2 * i]) << 8 | np.int64(own[2 * i + 1]))
            total += word
            weighted += word * (count - i)
        high += count * low + weighted
        low += total
        if low:
            low, high = (low - 1) % 65535 + 1, (high - 1) % 65535 + 1
    if len(data) % 2:
        low += int(np.int64(data[-1]) << 8)
        high += low
    return ((high - 1) % 65535 + 1) << 16 | (low - 1) % 65535 + 1 if low else 0
