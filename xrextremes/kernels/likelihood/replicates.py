"""Bootstrap draws of a cell's parameters, from a table of refitted standard samples."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner

# Shapes at which the replicates are simulated. The estimators are equivariant in location and
# scale, so one table over these serves every cell with a sample of that size.
SHAPE_FIRST, SHAPE_STEP, SHAPE_NODES = -1.0, 0.1, 31


@inner
def _invert(estimates: Array, shape: float) -> tuple[float, bool]:
    """Where a replicate's (nodes, 3) estimates reach `shape`, and whether a fit failed there."""
    last = -1
    for node in range(len(estimates)):
        reached = estimates[node, 2]
        if reached >= shape:
            if node == 0:
                return -math.inf, False
            if last < node - 1:
                return float(node), True
            return node - (reached - shape) / (reached - estimates[last, 2]), False
        last = node if reached == reached else last
    return math.inf, last < len(estimates) - 1


@entry
def draw_parameters(table: Array, shapes: Array, hold_shape: bool) -> tuple[Array, Array]:
    """For each replicate, the law under which it would have given each cell's own estimate.

    `table` is (replicates, nodes, 3): location, log scale and shape as estimated. Returns
    (3, cells, replicates) in units of the cell's estimate, with an infinite shape where none in
    range would do, and the number of replicates that rest on a failed fit.
    """
    draws = np.empty((3, len(shapes), len(table)))
    failed = np.zeros(len(shapes), np.int32)
    for replicate in range(len(table)):
        estimates = table[replicate]
        for cell in range(len(shapes)):
            position, lost = (shapes[cell] - SHAPE_FIRST) / SHAPE_STEP, False
            if not hold_shape:
                position, lost = _invert(estimates, shapes[cell])
            inside = min(max(position, 0.0), SHAPE_NODES - 1.0)
            low, high = estimates[int(inside)], estimates[math.ceil(inside)]
            share = inside - int(inside)
            scale = math.exp(-(low[1] + share * (high[1] - low[1])))
            draws[0, cell, replicate] = -scale * (low[0] + share * (high[0] - low[0]))
            draws[1, cell, replicate] = scale
            shape = shapes[cell] if hold_shape else SHAPE_FIRST + SHAPE_STEP * position
            draws[2, cell, replicate] = shape
            failed[cell] += lost or math.isnan(scale)
    return draws, failed
