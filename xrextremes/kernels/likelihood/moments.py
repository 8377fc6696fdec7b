"""Estimates by probability-weighted moments, and their jackknife covariance."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner, summing
from xrextremes.kernels.likelihood.terms import growth
from xrextremes.kernels.roots import root_finder

_LOG2, _LOG3 = math.log(2.0), math.log(3.0)


@summing
def _weighted_sums(values: Array, count: int, origin: float) -> tuple[float, float, float]:
    plain = linear = quadratic = 0.0
    for i in range(count):
        x, rank = values[i] - origin, float(i)
        plain += x
        linear += x * rank
        quadratic += x * rank * (rank - 1.0)
    return plain, linear, quadratic


@inner
def _skewness_gap(ratio: float, shape: float) -> tuple[float, float]:
    """(3^ξ - 1)/(2^ξ - 1), which is (3 + τ₃)/2, less its observed value; and the slope."""
    top, top_slope, _ = growth(_LOG3, shape)
    bottom, bottom_slope, _ = growth(_LOG2, shape)
    return top / bottom - ratio, (top_slope - top / bottom * bottom_slope) / bottom


_solve_shape = root_finder(_skewness_gap)


@inner
def _estimate(
    sums: tuple[float, float, float], count: int, over_threshold: bool, shape: float, exact: bool
) -> tuple[float, float, float]:
    """Location, scale and shape from the weighted sums. A shape that is not NaN is kept."""
    mean = sums[0] / count
    spread = 2.0 * sums[1] / (count * (count - 1.0)) - mean
    if over_threshold:
        shape = 2.0 - mean / spread if math.isnan(shape) else shape
        shape = shape if exact else min(max(shape, -0.7), 0.7)
        return 0.0, mean * (1.0 - shape), shape
    if math.isnan(shape):
        ratio = (3.0 * sums[2] / (count * (count - 1.0) * (count - 2.0)) - mean) / spread
        c = 1.0 / ratio - _LOG2 / _LOG3
        shape = -c * (7.859 + 2.9554 * c)  # Hosking's approximation
        if exact:
            shape = _solve_shape(ratio, shape, -30.0, 1.0)
    shape = shape if exact else min(max(shape, -0.7), 0.7)
    if not shape < 1.0:  # the law has no mean
        return math.nan, math.nan, math.nan
    gamma = math.gamma(1.0 - shape)
    scale = spread / (growth(_LOG2, shape)[0] * gamma)
    offset = (gamma - 1.0) / shape if abs(shape) > 1e-5 else np.euler_gamma + 0.989056 * shape
    return mean - scale * offset, scale, shape


@inner
def _count(values: Array) -> int:
    count = len(values)
    while count > 0 and math.isnan(values[count - 1]):
        count -= 1
    return count


@entry
def moment_estimates(values: Array, threshold: Array, shape: Array, exact: bool) -> Array:
    """(location, scale, shape) of each ascending row: GPD over a threshold, GEV if it is NaN.

    A shape that is not NaN is held fixed. Unless `exact`, the result is only a safe start.
    """
    result = np.empty((len(values), 3))
    for cell in range(len(values)):
        row, over_threshold = values[cell], not math.isnan(threshold[cell])
        count = _count(row)
        location = scale = fitted = math.nan
        if count >= 3:
            origin = threshold[cell] if over_threshold else row[count // 2]
            sums = _weighted_sums(row, count, origin)
            location, scale, fitted = _estimate(sums, count, over_threshold, shape[cell], exact)
            location += origin
        blank = 0.0 if scale > 0.0 else math.nan
        result[cell, 0], result[cell, 1] = location + blank, scale + blank
        result[cell, 2] = (fitted if math.isnan(shape[cell]) else shape[cell]) + blank
    return result


@entry
def moment_covariance(values: Array, threshold: Array, shape: Array) -> Array:
    """Jackknife covariance of the exact `moment_estimates`."""
    result = np.empty((len(values), 3, 3))
    left_out = np.empty((3, values.shape[1]))
    for cell in range(len(values)):
        row, over_threshold = values[cell], not math.isnan(threshold[cell])
        count = _count(row)
        origin = threshold[cell] if over_threshold or count == 0 else row[count // 2]
        # Without the smallest value every rank drops by one; each later omission moves one value.
        plain, linear, quadratic = _weighted_sums(row[1:], count - 1, origin)
        for i in range(count):
            if i > 0:
                change, rank = row[i - 1] - row[i], i - 1.0
                plain += change
                linear += change * rank
                quadratic += change * rank * (rank - 1.0)
            left_out[0, i], left_out[1, i], left_out[2, i] = _estimate(
                (plain, linear, quadratic), count - 1, over_threshold, shape[cell], True
            )
        for j in range(3):
            for k in range(3):
                product = total_j = total_k = 0.0
                for i in range(count):
                    one, other = left_out[j, i] - left_out[j, 0], left_out[k, i] - left_out[k, 0]
                    product += one * other
                    total_j += one
                    total_k += other
                result[cell, j, k] = (product - total_j * total_k / count) * (count - 1.0) / count
    return result
