"""What one cell contributes to a shape that it shares with its neighbours."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, on_stack
from xrextremes.kernels.likelihood.optimiser import (
    NEWTON_RECORD,
    factorise,
    limit_location,
    set_limits,
    solve,
)
from xrextremes.kernels.likelihood.stationary import (
    NO_PRIOR,
    Samples,
    load,
    minimise,
    new_points,
    start_at,
)
from xrextremes.kernels.likelihood.terms import point_terms


@entry
def shape_profiles(samples: Samples, start: Array, hold_location: bool, shapes: Array) -> Array:
    """Each cell's profile log-likelihood at the shapes, up to a constant; NaN where it fails."""
    profiles = np.full((len(start), len(shapes)), math.nan)
    points, newton = new_points(samples.values.shape[1], NO_PRIOR), on_stack(NEWTON_RECORD)
    limit_location(newton, hold_location)
    for cell in range(len(start)):
        if not start[cell, 1] > 0.0:
            continue
        load(points, samples, cell, start[cell, 0], start[cell, 1])
        converged = False
        for k in range(len(shapes)):
            value = math.nan
            if converged:  # the last shape's fit is a good start, if it is a possible one
                set_limits(newton, 2, shapes[k], shapes[k])
                converged, value = minimise(points, newton, 1e-6)
            if not converged:
                start_at(points, newton, shapes[k], True)
                converged, value = minimise(points, newton, 1e-6)
            profiles[cell, k] = -value if converged else math.nan
    return profiles


@entry
def shape_scores(
    values: Array, tail_weights: Array, parameters: Array, hold_location: bool
) -> tuple[Array, Array]:
    """Each value's score for the shape once location and scale have adapted to it.

    Also returns how (location, scale, shape) then move with the shape. NaN values score 0.
    """
    cells, size = values.shape
    scores, drift = np.zeros((cells, size)), np.zeros((cells, 3))
    newton, slopes = on_stack(NEWTON_RECORD), np.empty((size, 3))
    newton.held[0], newton.held[1], newton.held[2] = hold_location, False, True
    for cell in range(cells):
        location, scale, shape = parameters[cell, 0], parameters[cell, 1], parameters[cell, 2]
        mm = ms = mx = ss = sx = 0.0
        for i in range(size):
            z = (values[cell, i] - location) / scale
            a = 1.0 if z == z else 0.0
            terms = point_terms(z if z == z else 0.0, shape, a, a * tail_weights[cell, i])
            slopes[i, 0], slopes[i, 1], slopes[i, 2] = terms[1], terms[2], terms[3]
            mm, ms, mx, ss, sx = (
                mm + terms[4],
                ms + terms[5],
                mx + terms[6],
                ss + terms[7],
                sx + terms[8],
            )
        hessian, step = newton.hessian, newton.step
        hessian[0, 0], hessian[1, 0], hessian[1, 1], hessian[2, 2] = mm, ms, ss, 1.0
        step[0], step[1], step[2] = -mx, -sx, 0.0
        if scale > 0.0 and factorise(newton, 0.0):
            solve(newton, step)
            drift[cell, 0], drift[cell, 1], drift[cell, 2] = scale * step[0], scale * step[1], 1.0
            for i in range(size):
                scores[cell, i] = -(slopes[i, 0] * step[0] + slopes[i, 1] * step[1] + slopes[i, 2])
    return scores, drift
