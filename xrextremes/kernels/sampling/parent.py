"""Maximum likelihood for the Weibull law of a whole series, from sums that merge across chunks.

The estimate of k solves m(k) - 1/k = mean log x, where m is the slope of log Σ x^k. That function
is so smooth that its values and slopes at half-integer k fix it to about 1e-7.
"""

import math

import numpy as np

from xrextremes.kernels.elementary import vector_log
from xrextremes.kernels.jit import Array, entry, inner
from xrextremes.kernels.roots import root_finder

NODES, _SPACING = 31, 0.5
_SUPPORT = 6  # nodes under each interpolating polynomial
_LANES = 256


@entry
def power_sums(values: Array) -> Array:
    """Σ x^k and Σ x^k·log x over the positive values of (rows, cells): (2, NODES, cells)."""
    rows, cells = values.shape
    sums = np.zeros((2, NODES, cells))
    power, root, log = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for start in range(0, cells, _LANES):
        lanes = min(_LANES, cells - start)
        for row in range(rows):
            line = values[row, start:]
            for lane in range(lanes):
                x = float(np.float64(line[lane]))
                power[lane] = 1.0 if x > 0.0 else 0.0
                x = x if x > 0.0 else 1.0
                root[lane], log[lane] = math.sqrt(x), vector_log(x)
            for node in range(NODES):
                plain, weighted = sums[0, node, start:], sums[1, node, start:]
                for lane in range(lanes):
                    plain[lane] += power[lane]
                    weighted[lane] += power[lane] * log[lane]
                    power[lane] *= root[lane]
    return sums


@inner
def _interpolate(sums: Array, table: Array, k: float) -> tuple[float, float, float]:
    """log Σ x^k and its two derivatives, by Hermite's divided differences."""
    first = min(max(int(k / _SPACING) - _SUPPORT // 2 + 1, 0), NODES - _SUPPORT)
    for i in range(2 * _SUPPORT):
        table[i] = math.log(sums[0, first + i // 2])
    for order in range(1, 2 * _SUPPORT):
        for i in range(2 * _SUPPORT - 1, order - 1, -1):
            apart = _SPACING * (i // 2 - (i - order) // 2)
            node = first + i // 2
            table[i] = (table[i] - table[i - 1]) / apart if apart else sums[1, node] / sums[0, node]
    value = slope = bend = 0.0
    for i in range(2 * _SUPPORT - 1, -1, -1):
        offset = k - _SPACING * (first + i // 2)
        bend = bend * offset + 2.0 * slope
        slope = slope * offset + value
        value = value * offset + table[i]
    return value, slope, bend


@inner
def _score(problem: tuple[Array, Array], k: float) -> tuple[float, float]:
    sums, table = problem
    _, slope, bend = _interpolate(sums, table, k)
    return slope - 1.0 / k - sums[1, 0] / sums[0, 0], bend + 1.0 / (k * k)


_solve = root_finder(_score)


@entry
def weibull_estimates(sums: Array) -> Array:
    """Scale and exponent from each cell's (2, NODES) sums; NaN unless 0.3 < k < 15."""
    result, table = np.full((len(sums), 2), math.nan), np.empty(2 * _SUPPORT)
    for cell in range(len(sums)):
        k = _solve((sums[cell], table), 2.0, 0.3, _SPACING * (NODES - 1))
        if k > 0.0:
            log_mean = _interpolate(sums[cell], table, k)[0] - math.log(sums[cell, 0, 0])
            result[cell, 0], result[cell, 1] = math.exp(log_mean / k), k
    return result
