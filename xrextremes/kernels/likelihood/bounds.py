"""Profile and corrected intervals of stationary fits.

The correction is that of the modified likelihood root r* = r + log(q/r)/r, with q from Fraser and
Reid's tangent exponential model. docs/methods.md gives the formula.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner, on_stack, summing
from xrextremes.kernels.likelihood.optimiser import NEWTON_RECORD, limit_location
from xrextremes.kernels.likelihood.profile import PATH_RECORD, Path, interval_solver
from xrextremes.kernels.likelihood.stationary import (
    NO_PRIOR,
    Points,
    Samples,
    load,
    negative_log_likelihood,
    new_points,
)
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN, reduced_variate

# φ and its derivatives in the path's coordinates; and φ, then sqrt(det j)/det ∂φ, at the estimate.
_MODEL_RECORD = np.dtype([("phi", float, (3, 4)), ("at_estimate", float, 4)], align=True)


class _Tangent(NamedTuple):
    """One cell's points, with the tangent model at its estimate."""

    points: Points
    shape_direction: Array  # ∂x/∂ξ at fixed probability; for μ it is 1, and for log σ it is x
    model: Any  # a `_MODEL_RECORD`


@inner
def _objective(tangent: _Tangent, theta: Array, gradient: Array, hessian: Array) -> float:
    return negative_log_likelihood(tangent.points, theta, gradient, hessian)


@summing
def _project(rows: Array, direction: Array, used: int, phi: Array) -> None:
    """Sum the last evaluation's derivatives in x along the three directions."""
    x = rows[0]
    for term in range(4):
        row = rows[3 + term]
        location = scale = shape = 0.0
        for i in range(used):
            location += row[i]
            scale += row[i] * x[i]
            shape += row[i] * direction[i]
        phi[0, term], phi[1, term], phi[2, term] = location, scale, shape


@inner
def _determinant(phi: Array, path: Path) -> float:
    """Determinant of φ's derivatives, without the parameters that the model holds fixed."""
    for i in range(3):
        if path.newton.held[i] and i != int(path.target[0]):
            for j in range(3):
                phi[i, j + 1] = 1.0 if i == j else 0.0
    return (
        phi[0, 1] * (phi[1, 2] * phi[2, 3] - phi[1, 3] * phi[2, 2])
        - phi[0, 2] * (phi[1, 1] * phi[2, 3] - phi[1, 3] * phi[2, 1])
        + phi[0, 3] * (phi[1, 1] * phi[2, 2] - phi[1, 2] * phi[2, 1])
    )


@inner
def _correction(tangent: _Tangent, path: Path, root: float) -> float:
    points, direction, model = tangent
    phi, estimate, newton, slot = model.phi, model.at_estimate, path.newton, int(path.target[0])
    inverse = math.exp(-path.theta[1])
    _project(points.rows, direction, int(points.extent[0]), phi)
    # What others know of the shape counts as one more value: a normal one, with the shape as mean.
    precision = points.prior[3] / inverse
    phi[2, 0] += precision * path.theta[2]
    phi[2, 3] += precision
    information = 1.0
    for i in range(3):
        phi[i, 1] *= inverse
        through_slot = phi[i, slot + 1]
        phi[i, 0] *= inverse
        for j in range(3):
            phi[i, j + 1] = (phi[i, j + 1] + through_slot * path.bend[j]) * inverse
            phi[i, 0] += phi[i, j + 1] * newton.step[j]  # the optimiser's last step came after
        if not newton.held[i]:
            information /= newton.factor[i, i]
    if root == 0.0:
        for i in range(3):
            estimate[i] = phi[i, 0]
        estimate[3] = math.sqrt(information * path.origin[2, 1]) / _determinant(phi, path)
        return 0.0
    for i in range(3):
        phi[i, slot + 1] = estimate[i] - phi[i, 0]
    q = _determinant(phi, path) * estimate[3] / math.sqrt(information)
    return math.log(q / root) / root


_interval = interval_solver(_objective, _correction)


@summing
def _set_directions(tangent: _Tangent, shape: float) -> None:
    x, direction = tangent.points.rows[0], tangent.shape_direction
    for i in range(int(tangent.points.extent[0])):
        direction[i] = -reduced_variate(x[i], shape)[2] * (1.0 + shape * x[i])


@entry
def likelihood_bounds(
    samples: Samples,
    parameters: Array,
    reduced: Array,
    worth: Array,
    hold_location: bool,
    hold_shape: bool,
    priors: Array,
    quantile: Array,
    corrected: bool,
) -> tuple[Array, Array]:
    """Intervals of the levels with reduced variates `reduced` (cells, k), and last of the shape.

    In each of these (cells, k + 1) intervals the points count for `worth` of independent ones.
    `priors` has a `Prior` for each cell, or one for all. Returns the bounds, (cells, k + 1, 2), and
    where a correction was undefined. Cells with NaN parameters, and NaN variates, get NaN.
    """
    cells, levels = reduced.shape
    bounds = np.empty((cells, levels + 1, 2))
    uncorrected = np.empty((cells, levels + 1), np.bool_)
    room = new_points(samples.values.shape[1], NO_PRIOR)
    fit, path = on_stack(NEWTON_RECORD), on_stack(PATH_RECORD)
    direction, model = np.empty(room.rows.shape[1]), on_stack(_MODEL_RECORD)
    limit_location(fit, hold_location)
    for cell in range(cells):
        own = priors[cell % len(priors)]
        prior = own[0], own[1], own[2], own[3]
        points = Points(room.rows, room.extent, prior)
        tangent = _Tangent(points, direction, model)
        location, scale, shape = parameters[cell, 0], parameters[cell, 1], parameters[cell, 2]
        if scale > 0.0:
            load(points, samples, cell, location, scale)
            fit.theta[2] = shape
            fit.lower[2], fit.upper[2] = (shape, shape) if hold_shape else (SHAPE_MIN, SHAPE_MAX)
            if corrected:
                _set_directions(tangent, shape)
        for k in range(levels + 1):
            is_level = k < levels
            variate = reduced[cell, k] if is_level else math.nan
            lower, upper, plain = math.nan, math.nan, False
            if scale > 0.0 and not is_level and hold_shape:
                lower = upper = shape
            elif scale > 0.0 and variate == 0.0 and hold_location:
                lower = upper = 0.0
            elif scale > 0.0 and not (is_level and math.isnan(variate)):
                lower, upper, plain = _interval(
                    tangent, fit, path, 2, variate, quantile[cell], worth[cell, k], corrected
                )
            bounds[cell, k, 0] = location + scale * lower if is_level else lower
            bounds[cell, k, 1] = location + scale * upper if is_level else upper
            uncorrected[cell, k] = plain
    return bounds, uncorrected
