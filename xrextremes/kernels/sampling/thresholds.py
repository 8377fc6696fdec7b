"""Clusters at a threshold, and the choice of that threshold, from the lists of `storms`."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner

_FEWEST_IN_MEAN = 5  # a mean excess of fewer peaks is mostly noise


@entry
def decluster(
    peaks: Array, links: Array, rows: Array, threshold: Array, capacity: int
) -> tuple[Array, Array, Array]:
    """Each cell's cluster maxima in time order, their rows, and their number, stored or not."""
    maxima = np.full((len(peaks), capacity), math.nan)
    when = np.full((len(peaks), capacity), -1, np.int32)
    counts = np.zeros(len(peaks), np.int32)
    for cell in range(len(peaks)):
        count, link = 0, -math.inf
        for k in range(peaks.shape[1]):
            x = peaks[cell, k]
            if x == -math.inf:
                break
            link = min(link, links[cell, k])
            if x > threshold[cell]:
                is_new = not link > threshold[cell]
                count += is_new
                if count <= capacity and (is_new or x > maxima[cell, count - 1]):
                    maxima[cell, count - 1], when[cell, count - 1] = x, rows[cell, k]
                link = math.inf
        counts[cell] = count
    return maxima, when, counts


@inner
def _between(higher: float, lower: float) -> float:
    """Midway between two values: for rounded data, the edge of a rounding class."""
    middle = 0.5 * (higher + lower)
    return middle if middle < higher else lower


@entry
def threshold_for_count(
    peaks: Array, links: Array, floor: Array, target: Array, at_most: bool
) -> tuple[Array, Array]:
    """Lower each cell's threshold until its clusters number `target`.

    `peaks` and `links` are ascending rows, padded with -inf, and exact down to `floor`. The count
    is the closest to the target that a threshold gives or, if `at_most`, the last one within it.
    Returns the thresholds, and whether the lists ran out before the target was passed.
    """
    result, exhausted = np.full(len(peaks), math.nan), np.ones(len(peaks), np.bool_)
    for cell in range(len(peaks)):
        tops, joins, last = peaks[cell], links[cell], peaks.shape[1] - 1
        lowest = floor[cell]
        if lowest == -math.inf:  # nothing was dropped, so the lowest link is a known value too
            for k in range(last, -1, -1):
                lowest = joins[k] if joins[k] > -math.inf else lowest
        join, best = last, 0
        for k in range(last, -1, -1):
            below = tops[k - 1] if k > 0 and tops[k - 1] > -math.inf else lowest
            if tops[k] == -math.inf or below == -math.inf:
                break
            if not below < tops[k]:
                continue
            threshold = _between(tops[k], below)
            while join >= 0 and joins[join] > threshold:
                join -= 1
            count = join - k + 1  # peaks above the threshold, less the links that join them
            passed = count > target[cell]
            closer = abs(count - target[cell]) < abs(best - target[cell])
            if best == 0 or (closer and not (at_most and passed)):
                result[cell], best = threshold, count
            if passed:
                exhausted[cell] = False
                break
    return result, exhausted


@entry
def most_linear_threshold(maxima: Array, lowest: Array, fewest: Array) -> Array:
    """Of the thresholds that leave at least `fewest` maxima, the best by the mean excess.

    `maxima` are ascending rows of cluster maxima over `lowest`, followed by NaN. Each threshold
    midway between two of them has a mean excess e, weighted by its count, which is proportional
    to 1/variance. For each candidate a line is fitted to the e at and above it. The winner has the
    least weighted mean squared residual, relative to the square of its own mean excess.
    """
    result = np.empty(len(maxima))
    for cell in range(len(maxima)):
        row, best = maxima[cell], math.inf
        result[cell] = lowest[cell]
        size = len(row)
        while size > 0 and math.isnan(row[size - 1]):
            size -= 1
        points, total = 0, 0.0
        w = wu = we = wuu = wue = wee = 0.0
        for k in range(size - 1, -1, -1):
            total += row[k] - lowest[cell]
            count = size - k
            if count < _FEWEST_IN_MEAN or (k > 0 and row[k - 1] == row[k]):
                continue
            threshold = _between(row[k], row[k - 1]) if k > 0 else lowest[cell]
            u = threshold - lowest[cell]
            e = total / count - u
            points += 1
            w += count
            wu += count * u
            we += count * e
            wuu += count * u * u
            wue += count * u * e
            wee += count * e * e
            if count >= fewest[cell] and points > 2:
                covariance = wue - wu * we / w
                residual = wee - we * we / w - covariance * covariance / (wuu - wu * wu / w)
                score = residual / ((points - 2) * e * e)
                if score < best:
                    result[cell], best = threshold, score
    return result
