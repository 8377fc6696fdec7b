"""The highest running total of each block."""

import numpy as np

from xrextremes.kernels.jit import Array, entry

_STRIP = 128  # cells


@entry
def highest_totals(
    values: Array, steps: Array, first: int, block: Array, length: int
) -> tuple[Array, Array, Array]:
    """Over `length` steps, for the windows that end in row `first` and on, one for each `block`.

    `values` are (rows, cells), and `steps` number the rows' times. Returns (blocks, cells) arrays:
    the highest total of a window that has all its values, that of any window, and how many have.

    Time is cut into fixed runs of `length` steps, and a total is the end of one run plus the start
    of the next. So no rounding depends on where the values begin, and nothing is subtracted.
    """
    cells, shape = values.shape[1], (block[-1] + 1, values.shape[1])
    whole, partial, counts = np.full(shape, -np.inf), np.full(shape, -np.inf), np.zeros(shape)
    endings = np.zeros((min(length, len(values)) + 1, _STRIP))
    beginning, last_gap = np.empty(_STRIP), np.empty(_STRIP, np.int64)
    for left in range(0, cells, _STRIP):
        width, oldest, run, run_before = min(_STRIP, cells - left), 0, 0, 0
        for c in range(width):
            beginning[c], last_gap[c], endings[0, c] = 0.0, -1, 0.0
        for row in range(first + len(block)):
            if row and steps[row] // length != steps[row - 1] // length:
                run_before, run = run, row
                for c in range(width):
                    beginning[c] = endings[run - run_before, c] = 0.0
                for k in range(run - run_before - 1, -1, -1):
                    own, later, ending = values[run_before + k, left:], endings[k + 1], endings[k]
                    for c in range(width):
                        ending[c] = later[c] + (own[c] if own[c] == own[c] else 0.0)
            own = values[row, left:]
            for c in range(width):
                beginning[c] += own[c] if own[c] == own[c] else 0.0
                last_gap[c] = last_gap[c] if own[c] == own[c] else row
            while steps[oldest] <= steps[row] - length:
                oldest += 1
            if row >= first:
                b, ending = block[row - first], endings[min(oldest, run) - run_before]
                of_whole, of_any, count = whole[b, left:], partial[b, left:], counts[b, left:]
                has_rows = row - oldest + 1 == length
                for c in range(width):
                    total, is_whole = ending[c] + beginning[c], has_rows & (last_gap[c] < oldest)
                    of_any[c] = max(of_any[c], total)
                    of_whole[c] = max(of_whole[c], total if is_whole else -np.inf)
                    count[c] += is_whole
    return whole, partial, counts
