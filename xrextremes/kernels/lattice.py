"""Weighted sums over near points, in a time that doesn't grow with how many are near.

Each point spreads its values over the 27 nearest nodes of a cubic lattice by a quadratic B-spline,
and gathers them again in the same way. Together that is nearly a Gaussian weight, whose variance
along each axis is half the square of the lattice's step.
"""

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner

NODES = 27


@inner
def _shares(offset: Array, along: Array, shares: Array) -> None:
    """Of a point that lies this far from its nearest node, in steps."""
    for axis in range(3):
        x = offset[axis]
        along[axis, 0], along[axis, 2] = 0.5 * (0.5 - x) ** 2, 0.5 * (0.5 + x) ** 2
        along[axis, 1] = 0.75 - x * x
    for k in range(NODES):
        shares[k] = along[0, k // 9] * along[1, k // 3 % 3] * along[2, k % 3]


@entry
def spread(offsets: Array, home: Array, around: Array, weights: Array, values: Array) -> Array:
    """(nodes, columns + 1): sums of weight times values, and last of the weights.

    `around` holds the 27 nodes about each of those that is `home` to a point.
    """
    columns = values.shape[1]
    sums = np.zeros((around.max() + 1, columns + 1))
    along, shares = np.empty((3, 3)), np.empty(NODES)
    for point in range(len(offsets)):
        if weights[point] > 0.0:
            _shares(offsets[point], along, shares)
            own = values[point]
            for k in range(NODES):
                node, share = sums[around[home[point], k]], shares[k] * weights[point]
                for column in range(columns):
                    node[column] += share * own[column]
                node[columns] += share
    return sums


@entry
def gather(offsets: Array, home: Array, around: Array, sums: Array) -> Array:
    """(points, columns): the weighted means."""
    columns = sums.shape[1] - 1
    means = np.zeros((len(offsets), columns))
    along, shares = np.empty((3, 3)), np.empty(NODES)
    for point in range(len(offsets)):
        _shares(offsets[point], along, shares)
        own, total = means[point], 0.0
        for k in range(NODES):
            node = sums[around[home[point], k]]
            for column in range(columns):
                own[column] += shares[k] * node[column]
            total += shares[k] * node[columns]
        for column in range(columns):
            own[column] /= total
    return means
