"""What the order of a cell's values says: ties, and trend."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry


@entry
def count_ties(values: Array) -> Array:
    """For ascending rows followed by NaN: values, distinct values, and the most that are equal."""
    counts = np.empty((3, len(values)), np.int64)
    for cell in range(len(values)):
        row = values[cell]
        count = repeats = run = most = 0
        for i in range(len(row)):
            count += row[i] == row[i]
        for i in range(1, count):
            repeats += row[i] == row[i - 1]
        for i in range(1, count if repeats else 0):
            run = run + 1 if row[i] == row[i - 1] else 0
            most = max(most, run)
        counts[0, cell], counts[1, cell], counts[2, cell] = count, count - repeats, most + 1
    return counts


@entry
def mann_kendall(values: Array) -> Array:
    """Kendall's trend statistic of rows in time order, as a normal score. NaN is skipped."""
    scores = np.empty(len(values))
    kept = np.empty(values.shape[1])
    for cell in range(len(values)):
        count = 0
        for x in values[cell]:
            kept[count] = x
            count += x == x
        total, variance = 0, count * (count - 1.0) * (2.0 * count + 5.0)
        for i in range(count):
            x, later, equal = kept[i], kept[i + 1 : count], 0
            for j in range(len(later)):
                total += int(later[j] > x) - int(later[j] < x)
                equal += later[j] == x
            # Summed over a group of t equal values, this is the usual t(t - 1)(2t + 5).
            variance -= 6.0 * equal * (equal + 2.0)
        scores[cell] = (total - np.sign(total)) / math.sqrt(variance / 18.0)
    return scores
