"""What the order of a cell's values says: ties, gaps, persistence and trend."""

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
def widest_low_gap(values: Array, counts: Array, weights: Array, share: float) -> Array:
    """Among the lowest `share` of ascending rows: the widest gap over the sum of those above it.

    Gaps go up to the median, and are multiplied by `weights[count]` to make them alike.
    """
    ratios = np.zeros(len(values))
    for cell in range(len(values)):
        row, weight, above = values[cell], weights[counts[cell]], 0.0
        for i in range(counts[cell] // 2 - 1, -1, -1):
            gap = (row[i + 1] - row[i]) * weight[i]
            if i < share * counts[cell] and above > 0.0 and gap > ratios[cell] * above:
                ratios[cell] = gap / above
            above += gap
    return ratios


@entry
def lag_one_scores(values: Array) -> Array:
    """The correlation of neighbours along each row, as a normal score. NaN is skipped."""
    scores = np.empty(len(values))
    for cell in range(len(values)):
        row, count, mean = values[cell], 0, 0.0
        for x in row:
            count += x == x
            mean += x if x == x else 0.0
        mean /= count
        pairs, products, squares, before = 0, 0.0, 0.0, math.nan
        for x in row:
            product = (x - mean) * before
            before = x - mean
            pairs += product == product
            products += product if product == product else 0.0
            squares += before * before if x == x else 0.0
        scores[cell] = (products / squares + pairs / count / (count - 1)) * count / math.sqrt(pairs)
    return scores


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
