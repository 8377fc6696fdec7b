"""The chance of a level under a mixture of laws, each of which is a table of levels."""

import math

import numpy as np

from xrextremes.kernels.elementary import vector_exp
from xrextremes.kernels.jit import Array, entry, inlined, prefer_wide_vectors

_FURTHEST = 20.0  # steps of the table, by which it is extended at most


@entry
def mean_chance(
    curves: Array, shifts: Array, weights: Array, measure: Array, level: Array
) -> Array:
    """That each cell's level is exceeded, over the weighted laws of its (laws, shifts) `curves`.

    A curve rises. It holds the levels at which the tail's measure is `measure` × exp(-shift), for
    evenly spaced `shifts`.
    """
    prefer_wide_vectors()
    cells, laws, size = curves.shape
    chances, step = np.empty(cells), shifts[1] - shifts[0]
    reached = np.zeros((laws + 7) // 8 * 8)  # whole vectors
    for cell in range(cells):
        for law in range(laws):
            curve, below = curves[cell, law], 0
            for k in range(size):
                below += curve[k] < level[cell]
            k = min(max(below, 1), size - 1) - 1
            share = (level[cell] - curve[k]) / (curve[k + 1] - curve[k])
            share = 0.0 if math.isnan(share) else min(max(share, -_FURTHEST), _FURTHEST)
            reached[law] = shifts[k] + share * step
        for law in range(len(reached)):
            reached[law] = _at_least_one(measure[cell] * vector_exp(-reached[law]))
        chances[cell] = 0.0 * measure[cell]  # NaN stays NaN
        for law in range(laws):
            chances[cell] += weights[law] * reached[law]
    return chances


@inlined
def _at_least_one(x: float) -> float:
    """1 - exp(-x), by its series where the difference would cancel."""
    series = x * (1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5 * (1 - x / 6)))))
    return series if x < 0.01 else 1.0 - vector_exp(-x)
