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
    lowest, most = np.float32(least), np.float32(SUSPECT_MAGNITUDE)
    near, recent = False, np.full(values.shape[1], -np.inf, maxima.dtype)
    present = np.zeros(values.shape[1], np.int32)
    for row in range(len(values)):
        line = values[row]
        for cell in range(len(line)):
            x = line[cell]
            recent[cell] = x if x > recent[cell] else recent[cell]
            present[cell] += np.int32(x == x)
            near |= (x > most) | (x < lowest)
        later = min(row + 1, len(values) - 1)
        is_last = later == row or slot[later] != slot[row] or block[later] != block[row]
        if is_last or weights[later] != weights[row]:
            total, weight = observed[block[row]], weights[row]
            for cell in range(len(line)):
                total[cell] += weight * present[cell]
                present[cell] = 0
        if is_last:
            highest, at, now = maxima[block[row]], when[block[row]], slot[row]
            for cell in range(len(line)):
                x, before = recent[cell], highest[cell]
                at[cell] = now if x > before else at[cell]
                highest[cell] = x if x > before else before
                recent[cell] = -np.inf
    return near
