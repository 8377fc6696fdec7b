"""The likelihood of one location, scale and shape, and its maximum in every cell.

Maxima, r largest values, peaks and censored series differ only in the weights of their points
(see `terms`). Peaks are a Poisson process whose unit of time holds one peak on average: the
location is then the threshold, and to hold it fixed is to hold the rate fixed.
"""

import math
from typing import NamedTuple

import numpy as np

from xrextremes.kernels.jit import (
    Array,
    allocating,
    entry,
    inner,
    on_stack,
    prefer_wide_vectors,
    summing,
)
from xrextremes.kernels.likelihood.optimiser import (
    NEWTON_RECORD,
    TIGHT,
    Newton,
    copy_into,
    invert,
    is_interior,
    limit_location,
    minimiser,
    set_limits,
)
from xrextremes.kernels.likelihood.terms import (
    SHAPE_MAX,
    SHAPE_MIN,
    Terms,
    intensity_location_terms,
    intensity_sums,
    point_terms,
)

LANES = 8  # points are padded to a multiple of this, so that no scalar remainder loop runs
CRITICAL_ROOT = 1.959963984540054  # of the test of ξ = 0 at the 5% level
_MANY_PEAKS = 48  # with fewer, summing them together gains little
_NEAR_ZERO = 0.01  # a shape under which `intensity_sums` loses too many digits
_RESTART_SHAPES = (-0.9, -0.75, -0.55, -0.3, 0.0, 0.3, 0.6, 0.9, 1.2, 1.5, 1.8)

Prior = tuple[float, float, float, float]
"""Exponents of (0.5 + ξ) and (0.5 - ξ) in a beta prior; mean and precision of a normal one."""
NO_PRIOR: Prior = (0.0, 0.0, 0.0, 0.0)


class Samples(NamedTuple):
    """The points of many cells, one row each. All arrays are contiguous float64."""

    values: Array  # (cells, n): ascending, then NaN
    tail_weights: Array  # (cells, n), or (1, n) if all cells share them: b of each value
    threshold: Array  # (cells,)
    threshold_weight: Array  # (cells,): b of the threshold, 0 where there is none


class Points(NamedTuple):
    """One cell's standardised points."""

    rows: Array  # (7, n): x, a and b; then m, mm, ms and mx at the last evaluation
    extent: Array  # points in use with padding, sum of a, smallest x, largest x, leading peaks
    prior: Prior


@allocating
def new_points(capacity: int, prior: Prior) -> Points:
    return Points(np.empty((7, (capacity // LANES + 1) * LANES)), np.empty(5), prior)


@inner
def load(points: Points, samples: Samples, cell: int, location: float, scale: float) -> None:
    """Fill `points` with one cell's sample, in units where the given location is 0 and scale 1."""
    x, a, b = points.rows[0], points.rows[1], points.rows[2]
    values = samples.values[cell]
    weights = samples.tail_weights[cell if len(samples.tail_weights) > 1 else 0]
    count = len(values)
    while count > 0 and math.isnan(values[count - 1]):
        count -= 1
    inverse = 1.0 / scale
    for i in range(count):
        x[i] = (values[i] - location) * inverse
        a[i] = 1.0
        b[i] = weights[i]
    used, smallest = count, x[0]
    if samples.threshold_weight[cell] > 0.0:
        smallest = (samples.threshold[cell] - location) * inverse
        x[used], a[used], b[used] = smallest, 0.0, samples.threshold_weight[cell]
        used += 1
    while used % LANES:
        x[used], a[used], b[used] = smallest, 0.0, 0.0
        used += 1
    peaks = 0
    while peaks < count and b[peaks] == 0.0:
        peaks += 1
    extent = points.extent
    extent[0], extent[1], extent[2], extent[3] = used, count, smallest, x[count - 1]
    extent[4] = peaks - peaks % LANES


@inner
def prior_terms(prior: Prior, shape: float) -> tuple[float, float, float]:
    """Negative log prior of the shape, up to a constant, and its two derivatives."""
    low, high, mean, precision = prior
    if low == 0.0:
        return 0.5 * precision * (shape - mean) ** 2, precision * (shape - mean), precision
    if not abs(shape) < 0.5:
        return math.inf, 0.0, 0.0
    above, below = 0.5 + shape, 0.5 - shape
    return (
        -low * math.log(above) - high * math.log(below),
        high / below - low / above,
        low / (above * above) + high / (below * below),
    )


@summing
def _sum_peaks(points: Points, location: float, inverse: float, shape: float) -> tuple[int, Terms]:
    """How many leading points this sums, and their terms. One logarithm serves them all."""
    prefer_wide_vectors()
    rows, count = points.rows, int(points.extent[4])
    if count >= _MANY_PEAKS and abs(shape) > _NEAR_ZERO:
        product, total, squares = 1.0, 0.0, 0.0
        for i in range(count):
            z = (rows[0, i] - location) * inverse
            t = z / (1.0 + shape * z)
            product *= 1.0 + shape * z
            total += t
            squares += t * t
            rows[3, i], rows[4, i], rows[5, i], rows[6, i] = intensity_location_terms(t, shape)
        if 1e-250 < product < 1e250:  # a very large sample is left to the general loop
            return count, intensity_sums(count, math.log(product), total, squares, shape)
    return 0, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@summing
def negative_log_likelihood(points: Points, theta: Array, gradient: Array, hessian: Array) -> float:
    """The objective in theta = (μ, log σ, ξ), with the prior. Infinity has no derivatives."""
    prefer_wide_vectors()
    location, shape = theta[0], theta[2]
    inverse = math.exp(-theta[1])
    rows, edge = points.rows, points.rows[0, 0] if shape > 0.0 else points.extent[3]
    if shape * ((edge - location) * inverse) <= -1.0:  # `_sum_peaks` does not test the support
        return math.inf
    first, (f, m, s, g, mm, ms, mx, ss, sx, xx) = _sum_peaks(points, location, inverse, shape)
    # An unsigned index needs no test for wrapping around, which would keep the loop scalar.
    for i in range(np.uint64(first), np.uint64(points.extent[0])):
        terms = point_terms((rows[0, i] - location) * inverse, shape, rows[1, i], rows[2, i])
        f += terms[0]
        m += terms[1]
        s += terms[2]
        g += terms[3]
        mm += terms[4]
        ms += terms[5]
        mx += terms[6]
        ss += terms[7]
        sx += terms[8]
        xx += terms[9]
        rows[3, i], rows[4, i], rows[5, i], rows[6, i] = terms[1], terms[4], terms[5], terms[6]
    penalty, slope, curvature = prior_terms(points.prior, shape)
    gradient[0], gradient[1], gradient[2] = m * inverse, s, g + slope
    hessian[0, 0], hessian[1, 1], hessian[2, 2] = mm * inverse * inverse, ss, xx + curvature
    hessian[0, 1] = hessian[1, 0] = ms * inverse
    hessian[0, 2] = hessian[2, 0] = mx * inverse
    hessian[1, 2] = hessian[2, 1] = sx
    return f + points.extent[1] * theta[1] + penalty


minimise = minimiser(negative_log_likelihood)


@inner
def start_at(points: Points, newton: Newton, shape: float, hold_shape: bool) -> None:
    """Start from location 0 and this shape, with a scale that puts every point in the support."""
    edge = points.extent[2] if shape > 0.0 else points.extent[3]
    newton.theta[0] = 0.0
    newton.theta[1] = math.log(-1.1 * shape * edge) if -1.1 * shape * edge > 1.0 else 0.0
    newton.theta[2] = shape
    if hold_shape:
        set_limits(newton, 2, shape, shape)
    else:
        set_limits(newton, 2, SHAPE_MIN, SHAPE_MAX)


@inner
def maximise_likelihood(
    points: Points, newton: Newton, shape: float, hold_shape: bool, best: Array
) -> tuple[bool, float]:
    """Find the best interior maximum. Returns whether there is one, and the objective there.

    Without one, theta and the value are those of the first search, at the edge it ran to.
    """
    if points.prior[0] > 0.0 and not hold_shape:
        shape = min(max(shape, -0.3), 0.3)
    start_at(points, newton, shape, hold_shape)
    found, value = minimise(points, newton, TIGHT)
    found = found and is_interior(newton)
    # Second maxima turn up with tiny samples and wild shapes; elsewhere a search is wasted.
    if hold_shape or (found and abs(newton.theta[2]) < 0.7 and points.extent[1] >= 15):
        return found, value
    copy_into(best, newton.theta)
    for restart in _RESTART_SHAPES:
        start_at(points, newton, restart, True)
        minimise(points, newton, 1e-3)
        set_limits(newton, 2, SHAPE_MIN, SHAPE_MAX)
        converged, other = minimise(points, newton, TIGHT)
        if converged and is_interior(newton) and (not found or other < value - 1e-7):
            found, value = True, other
            copy_into(best, newton.theta)
    copy_into(newton.theta, best)
    if found:
        return minimise(points, newton, TIGHT)
    return False, value


@entry
def fit_cells(
    samples: Samples,
    start: Array,
    hold_location: bool,
    hold_shape: bool,
    prior: Prior,
    test_shape: bool,
) -> tuple[Array, Array, Array, Array]:
    """Maximise each cell's likelihood from `start` = (location, scale, shape); NaN skips a cell.

    Returns the parameters (NaN without an interior maximum), their covariance, the
    log-likelihood without the prior, and, if `test_shape`, the signed root of the likelihood ratio
    against ξ = 0. That root is only exact near `CRITICAL_ROOT`.
    """
    cells = len(start)
    parameters, covariance = np.empty((cells, 3)), np.empty((cells, 3, 3))
    log_likelihood, signed_root = np.empty(cells), np.empty(cells)
    points, best = new_points(samples.values.shape[1], prior), np.empty(3)
    newton = on_stack(NEWTON_RECORD)
    limit_location(newton, hold_location)
    for cell in range(cells):
        location, scale = start[cell, 0], start[cell, 1]
        found, value, signed_root[cell] = False, math.nan, math.nan
        if scale > 0.0:
            load(points, samples, cell, location, scale)
            found, value = maximise_likelihood(points, newton, start[cell, 2], hold_shape, best)
        shape = newton.theta[2]
        blank = 0.0 if found else math.nan
        fitted_scale = scale * math.exp(newton.theta[1])
        parameters[cell, 0] = location + scale * newton.theta[0] + blank
        parameters[cell, 1] = fitted_scale + blank
        parameters[cell, 2] = shape + blank
        invert(newton, covariance[cell])
        best[0], best[1], best[2] = scale + blank, fitted_scale + blank, 1.0 + blank
        for i in range(3):
            for j in range(3):
                covariance[cell, i, j] *= best[i] * best[j]
        jacobian = points.extent[1] * math.log(scale)
        log_likelihood[cell] = prior_terms(prior, shape)[0] - value - jacobian + blank
        if scale > 0.0 and test_shape:
            start_at(points, newton, 0.0, True)
            _start_light_tail(points, newton, shape, hold_location)
            for tolerance in (0.5, TIGHT):
                root = math.sqrt(2.0 * max(minimise(points, newton, tolerance)[1] - value, 0.0))
                signed_root[cell] = math.copysign(root, shape)
                if abs(root - CRITICAL_ROOT) > 0.2:
                    break
    return parameters, covariance, log_likelihood, signed_root


@inner
def _start_light_tail(points: Points, newton: Newton, shape: float, hold_location: bool) -> None:
    """Move the start to where the ξ = 0 fit typically lies, given the shape of the free one."""
    if abs(shape) < 0.7:
        newton.theta[0] = 0.0 if hold_location else 0.55 * shape
        newton.theta[1] = shape if hold_location else shape * (0.5 + shape)
    else:
        newton.theta[1] = math.log(max(1.0, 0.2 * (points.extent[3] - points.extent[2])))


@entry
def log_likelihood_at(samples: Samples, parameters: Array) -> Array:
    """Each cell's log-likelihood at given parameters; -inf if a point is outside the support."""
    result = np.empty(len(parameters))
    points, newton = new_points(samples.values.shape[1], NO_PRIOR), on_stack(NEWTON_RECORD)
    for cell in range(len(parameters)):
        scale = parameters[cell, 1]
        result[cell] = math.nan
        if scale > 0.0:
            load(points, samples, cell, parameters[cell, 0], scale)
            newton.theta[2] = parameters[cell, 2]
            value = negative_log_likelihood(points, newton.theta, newton.gradient, newton.hessian)
            result[cell] = -value - points.extent[1] * math.log(scale)
    return result
