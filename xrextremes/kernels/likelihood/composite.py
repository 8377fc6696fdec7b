"""Composite likelihoods of one cell's censored series: independent, pairwise and Markov.

The parameters are (μ, log σ, ξ, log a₀, α), where a pair Δ apart has a = a₀·(Δ/Δ₀)^(α/2) and Δ₀ is
a typical lag. Each stage of a fit gathers its own terms and moves its own parameters.
"""

import math
from typing import NamedTuple

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner
from xrextremes.kernels.likelihood.optimiser import (
    TIGHT,
    copy_into,
    minimiser,
    new_newton,
    set_limits,
)
from xrextremes.kernels.likelihood.pairs import pair_terms
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN, point_terms, reduced_variate

LOWER = (-math.inf, -math.inf, SHAPE_MIN, -8.0, 0.1)
UPPER = (math.inf, math.inf, SHAPE_MAX, 4.0, 2.0)
# Independent data say nothing about a₀ or α. These faint priors keep both finite.
PRIOR_MEAN = (0.0, 0.0, 0.0, 0.5, 1.0)
PRIOR_PRECISION = (0.0, 0.0, 0.0, 0.1, 1.0)
# Pairs of two censored values are grouped by lag, in classes 1% wide, at their mean log lag.
_CLASSES_PER_UNIT, _CLASSES = 100.0, 4000


class Record(NamedTuple):
    """A cell's standardised observations in time order; NaN if not above `threshold`."""

    values: Array
    threshold: float
    block_edges: Array


class Pairs(NamedTuple):
    """Pairs of observations, ordered by the first, and the margins that are summed with them.

    The independent likelihood has each margin once and no pairs. The Markov likelihood adds pairs
    and takes both of their margins out again.
    """

    first: Array
    second: Array
    log_lag: Array  # log(Δ/Δ₀)
    own_margin: float  # weight of each observation's margin
    pair_margins: float  # and its weight for each pair that it is in


class Terms(NamedTuple):
    """What an objective sums. NaN stands for the threshold."""

    pairs: Array  # rows of first value, second value, log lag and weight
    points: Array  # rows of value, a and b
    threshold: float
    prior_weight: float


@entry
def list_pairs(times: Array, neighbours: int, window: float, min_lag: float) -> tuple[Array, Array]:
    """Pair each time with the next `neighbours` that are from `min_lag` to `window` later."""
    starts, stops = np.empty(len(times), np.int64), np.empty(len(times), np.int64)
    near = far = total = 0
    for i in range(len(times)):
        while near < len(times) and not (
            times[near] > times[i] and times[near] - times[i] >= min_lag
        ):
            near += 1
        while far < len(times) and times[far] - times[i] <= window:
            far += 1
        starts[i], stops[i] = near, max(near, min(far, near + neighbours))
        total += stops[i] - starts[i]
    first, second = np.empty(total, np.int64), np.empty(total, np.int64)
    total = 0
    for i in range(len(times)):
        for j in range(starts[i], stops[i]):
            first[total], second[total] = i, j
            total += 1
    return first, second


@entry
def gather(record: Record, pairs: Pairs, weights: Array, start: int, stop: int) -> Terms:
    """The terms of blocks `start` to `stop`, each counted `weights` times."""
    values, edges = record.values, record.block_edges
    k, last = np.searchsorted(pairs.first, edges[start]), np.searchsorted(pairs.first, edges[stop])
    rows, points = (
        np.empty((last - k, 4)),
        np.empty((edges[stop] - edges[start] + 2 * (last - k) + 1, 3)),
    )
    slots = np.full(_CLASSES, -1, np.int32)
    used, counted, censored = 0, 0, 0.0
    own, paired = pairs.own_margin, pairs.pair_margins
    for block in range(start, stop):
        weight = weights[block]
        for i in range(edges[block], edges[block + 1]):
            if math.isnan(values[i]):
                censored += own * weight
            elif own * weight > 0.0:
                points[counted, 0], points[counted, 1], points[counted, 2] = (
                    values[i],
                    weight,
                    weight,
                )
                counted += 1
            while k < last and pairs.first[k] == i:
                x, y, lag = values[i], values[pairs.second[k]], pairs.log_lag[k]
                k += 1
                if weight == 0.0:
                    continue
                for z in (x, y):
                    if math.isnan(z):
                        censored += paired * weight
                    else:
                        points[counted, 0], points[counted, 2] = z, paired * weight
                        points[counted, 1] = (1.0 + paired) * weight
                        counted += 1
                slot = used
                if math.isnan(x) and math.isnan(y):
                    place = min(max(int(lag * _CLASSES_PER_UNIT + _CLASSES // 2), 0), _CLASSES - 1)
                    slots[place] = slot = slots[place] if slots[place] >= 0 else used
                if slot == used:
                    rows[slot, 0], rows[slot, 1], rows[slot, 2], rows[slot, 3] = x, y, lag, 0.0
                    used += 1
                rows[slot, 3] += weight
                rows[slot, 2] += (lag - rows[slot, 2]) * weight / rows[slot, 3]
    points[counted, 0], points[counted, 1], points[counted, 2] = record.threshold, 0.0, censored
    share = (stop - start) / (len(edges) - 1)
    return Terms(rows[:used], points[: counted + 1], record.threshold, share)


@inner
def _variate(x: float, theta: Array, inverse: float) -> tuple[float, ...]:
    """w and its derivatives in (μ, log σ, ξ), ordered like a jet."""
    z, shape = (x - theta[0]) * inverse, theta[2]
    w, w_z, w_x, w_xx = reduced_variate(z, shape)
    square = w_z * w_z
    mm, ms, mx = -shape * square * inverse * inverse, square * inverse, z * square * inverse
    return w, -w_z * inverse, -z * w_z, w_x, mm, ms, mx, z * square, z * z * square, w_xx


@inner
def _objective(problem: tuple[Terms, bool], theta: Array, gradient: Array, hessian: Array) -> float:
    """Derivatives in the margins are only summed if the problem's flag asks for them."""
    terms, in_margins = problem
    value, inverse = 0.0, math.exp(-theta[1])
    for i in range(5):
        pull = terms.prior_weight * PRIOR_PRECISION[i]
        value += 0.5 * pull * (theta[i] - PRIOR_MEAN[i]) ** 2
        gradient[i] = pull * (theta[i] - PRIOR_MEAN[i])
        for j in range(5):
            hessian[i, j] = pull if i == j else 0.0
    for row in range(len(terms.points)):
        x, a, b = terms.points[row, 0], terms.points[row, 1], terms.points[row, 2]
        found = point_terms((x - theta[0]) * inverse, theta[2], a, b)
        value += found[0] + a * theta[1]
        k = 4
        for i in range(3):
            unit = inverse if i == 0 else 1.0
            gradient[i] += found[1 + i] * unit
            for j in range(i, 3):
                hessian[i, j] += found[k] * unit * (inverse if j == 0 else 1.0)
                k += 1
    if not value < math.inf:
        return math.inf
    at_threshold = _variate(terms.threshold, theta, inverse)
    for row in range(len(terms.pairs)):
        x, y, weight = terms.pairs[row, 0], terms.pairs[row, 1], terms.pairs[row, 3]
        lever = 0.5 * terms.pairs[row, 2]
        u = _variate(x, theta, inverse) if x == x else at_threshold
        v = _variate(y, theta, inverse) if y == y else at_threshold
        f = pair_terms(u[0], v[0], theta[3] + lever * theta[4], x == x, y == y)
        value += weight * f[0]
        gradient[3] += weight * f[3]
        gradient[4] += weight * f[3] * lever
        hessian[3, 3] += weight * f[9]
        hessian[3, 4] += weight * f[9] * lever
        hessian[4, 4] += weight * f[9] * lever * lever
        k = 4
        for i in range(3 if in_margins else 0):
            u_i, v_i = weight * u[1 + i], weight * v[1 + i]
            gradient[i] += f[1] * u_i + f[2] * v_i
            hessian[i, 3] += f[6] * u_i + f[8] * v_i
            hessian[i, 4] += (f[6] * u_i + f[8] * v_i) * lever
            for j in range(i, 3):
                hessian[i, j] += (f[4] * u_i + f[5] * v_i) * u[1 + j] + (
                    f[5] * u_i + f[7] * v_i
                ) * v[1 + j]
                hessian[i, j] += weight * (f[1] * u[k] + f[2] * v[k])
                k += 1
    for i in range(5):
        for j in range(i):
            hessian[i, j] = hessian[j, i]
    return value


_minimise = minimiser(_objective)


@entry
def maximise(terms: Terms, theta: Array, free: Array) -> float:
    """Move the `free` entries of theta to the maximum. Returns the log-likelihood there, or NaN."""
    newton = new_newton(5)
    copy_into(newton.theta, theta)
    for i in range(5):
        set_limits(newton, i, LOWER[i] if free[i] else theta[i], UPPER[i] if free[i] else theta[i])
    converged, value = _minimise((terms, free[0]), newton, TIGHT)
    copy_into(theta, newton.theta)
    for i in range(5):
        value -= 0.5 * PRIOR_PRECISION[i] * (theta[i] - PRIOR_MEAN[i]) ** 2
    return -value if converged and SHAPE_MIN < theta[2] < SHAPE_MAX else math.nan


@entry
def block_derivatives(record: Record, pairs: Pairs, theta: Array) -> tuple[Array, Array]:
    """Gradient and Hessian of each block's negative log-likelihood."""
    blocks = len(record.block_edges) - 1
    gradients, hessians, weights = np.empty((blocks, 5)), np.empty((blocks, 5, 5)), np.ones(blocks)
    for block in range(blocks):
        terms = gather(record, pairs, weights, block, block + 1)
        _objective((terms, weights[0] > 0.0), theta, gradients[block], hessians[block])
    return gradients, hessians
