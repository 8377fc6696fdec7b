"""One pass over a chunk: each block's maximum and coverage, and values that can't be data."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner, prefer_wide_vectors

# Bits of evidence. They combine across chunks by OR, so the verdict is the same for any chunking.
INFINITE, HUGE, LOW_SENTINEL, LOW_ORDINARY, HIGH_SENTINEL, HIGH_ORDINARY = 1, 2, 4, 8, 16, 32
NEGATIVE, POSITIVE = 64, 128  # only sought in speeds
SUSPECT_MAGNITUDE = 500.0  # smaller values are evidence of nothing
_NEAR_HIGH = 5000.0


@inner
def _evidence(x: float) -> int:
    """What one value says. A sentinel only counts in a cell with no ordinary value near it."""
    size = abs(x)
    round_number = (size == 9999.0) | (size == 99999.0) | (size == 999999.0) | (size == 32767.0)
    round_number |= (abs(size - 9999.9) < 1e-3) | (size == 65535.0)
    low = (x < 0.0) & (round_number | (size == 999.0) | (size == 32768.0))
    low |= abs(x + 999.9) < 1e-4
    high = (x > 0.0) & round_number
    return (
        INFINITE * (size == math.inf)
        | HUGE * ((size >= 9e19) & (size < math.inf))
        | LOW_SENTINEL * low
        | LOW_ORDINARY * ((x < -SUSPECT_MAGNITUDE) & ~low)
        | HIGH_SENTINEL * high
        | HIGH_ORDINARY * ((x > _NEAR_HIGH) & ~high)
    )


@entry
def gather_evidence(values: Array) -> Array:
    """The evidence in each column of (rows, cells)."""
    evidence = np.zeros(values.shape[1], np.uint8)
    for row in range(len(values)):
        line = values[row]
        near = False
        for cell in range(len(line)):
            near |= abs(line[cell]) > SUSPECT_MAGNITUDE
        if near:
            for cell in range(len(line)):
                evidence[cell] |= _evidence(np.float64(line[cell]))
    return evidence


def holds_fill_values(evidence: Array) -> Array:
    low = evidence & (LOW_SENTINEL | LOW_ORDINARY) == LOW_SENTINEL
    high = evidence & (HIGH_SENTINEL | HIGH_ORDINARY) == HIGH_SENTINEL
    return low | high | (evidence & HUGE != 0)


@entry
def survey_blocks(
    values: Array,
    block: Array,
    slot: Array,
    weights: Array,
    least: float,
    maxima: Array,
    when: Array,
    observed: Array,
) -> bool:
    """Add the rows of (rows, cells) to the `maxima` and `observed` time of their blocks.

    `when` gets the `slot` of each maximum's row. Returns whether any value is under `least`, or
    large enough to interest `gather_evidence`.
    """
    prefer_wide_vectors()
    cells, near, start = values.shape[1], False, 0
    recent, present = np.empty(cells, maxima.dtype), np.empty(cells, np.int32)
    for stop in range(1, len(values) + 1):
        own = block[start], slot[start], weights[start]
        if stop < len(values) and (block[stop], slot[stop], weights[stop]) == own:
            continue
        near |= _survey_rows(values[start:stop], np.float32(least), recent, present)
        highest, at, total, start = maxima[own[0]], when[own[0]], observed[own[0]], stop
        for cell in range(cells):
            total[cell] += own[2] * present[cell]
        for cell in range(cells):
            x, before = recent[cell], highest[cell]
            at[cell] = own[1] if x > before else at[cell]
            highest[cell] = x if x > before else before
            near |= x > SUSPECT_MAGNITUDE
    return near


@inner
def _survey_rows(values: Array, least: np.float32, highest: Array, present: Array) -> bool:
    """Set each cell's highest value and count. Returns whether any value is under `least`.

    Four rows at a time spare most loads and stores. The last row fills any that are lacking.
    """
    prefer_wide_vectors()
    is_low, last = False, len(values) - 1
    for cell in range(len(highest)):
        highest[cell], present[cell] = -math.inf, 0
    for row in range(0, last + 1, 4):
        a, b = values[row], values[min(row + 1, last)]
        c, d = values[min(row + 2, last)], values[min(row + 3, last)]
        repeats = np.int32(max(row + 3 - last, 0))
        for cell in range(len(highest)):
            most, count = highest[cell], present[cell] - repeats * (d[cell] == d[cell])
            for x in (a[cell], b[cell], c[cell], d[cell]):
                most, count = (x if x > most else most), count + (x == x)
                is_low |= x < least
            highest[cell], present[cell] = most, count
    return is_low
