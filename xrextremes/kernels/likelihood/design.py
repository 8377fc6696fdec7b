"""The likelihood whose location, scale and shape are linear in a design matrix.

Points fall in groups that share a row of the design: a block with its covariates, or a direction
with its harmonics. Coefficient k adds design[k, group] times itself to parameter roles[k], which is
0 for μ, 1 for σ (or log σ) and 2 for ξ. The first three coefficients are the intercepts.

Groups lie side by side in strips, so the loops run across groups and vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from xrextremes.kernels.elementary import vector_exp, vector_log
from xrextremes.kernels.jit import Array, allocating, entry, inner, prefer_wide_vectors, summing
from xrextremes.kernels.likelihood.optimiser import (
    TIGHT,
    Newton,
    copy_into,
    invert,
    is_interior,
    minimiser,
    new_newton,
    set_limits,
)
from xrextremes.kernels.likelihood.stationary import Prior, prior_terms
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN, point_terms

# Rows of a strip sit at constant offsets in one array, so the compiler can see they don't overlap.
STRIP = _W = 64
_MU, _SIGMA, _XI, _INVERSE, _COUNT, _TERMS = 0, _W, 2 * _W, 3 * _W, 4 * _W, 5 * _W
_SECOND = ((4, 5, 6), (5, 7, 8), (6, 8, 9))  # which of `point_terms` a pair of roles takes


class Designs(NamedTuple):
    """Many cells' points. An array whose first axis has length 1 is shared by all."""

    values: Array  # (cells, points per group, groups), standardised; NaN where there is none
    a: Array
    b: Array
    design: Array  # (cells, coefficients, groups)
    roles: Array
    log_link: bool
    prior: Prior  # on the shape's intercept


class Problem(NamedTuple):
    points: Array  # (strips, points per group, x a b)
    design: Array  # (strips, coefficients, groups)
    work: Array
    widths: Array  # groups in each strip, padded to whole vectors
    rows: Array  # the range of each group's points that counts
    roles: Array
    log_link: bool
    prior: Prior  # on the shape's intercept


@allocating
def new_problem(cells: Designs) -> Problem:
    _, rows, groups = cells.values.shape
    strips = (groups + _W - 1) // _W
    widths, span = np.empty(strips, np.int64), np.zeros(2, np.int64)
    for strip in range(strips):
        widths[strip] = (min(_W, groups - strip * _W) + 7) // 8 * 8
    span[1] = rows
    points, design = np.zeros((strips, rows, 3 * _W)), np.zeros((strips, len(cells.roles), _W))
    return Problem(
        points,
        design,
        np.empty(_TERMS + 10 * _W),
        widths,
        span,
        cells.roles,
        cells.log_link,
        cells.prior,
    )


@inner
def load(problem: Problem, cells: Designs, cell: int) -> None:
    values, a, b = cells.values[cell], cells.a[cell % len(cells.a)], cells.b[cell % len(cells.b)]
    design = cells.design[cell % len(cells.design)]
    for strip in range(len(problem.widths)):
        first = strip * _W
        count = min(_W, values.shape[1] - first)
        for row in range(len(values)):
            own, x = problem.points[strip, row], values[row, first:]
            own_a, own_b = a[row, first:], b[row, first:]
            for g in range(count):
                present = x[g] == x[g]
                own[g] = x[g] if present else 0.0
                own[_W + g] = own_a[g] if present else 0.0
                own[2 * _W + g] = own_b[g] if present else 0.0
        for k in range(len(design)):
            own, given = problem.design[strip, k], design[k, first:]
            for g in range(problem.widths[strip]):
                x_g = given[min(g, count - 1)]
                own[g] = x_g if x_g == x_g else 0.0


@summing
def _sum_strip(problem: Problem, theta: Array, strip: int) -> float:
    """Leave each group's summed terms in `work`, and return the strip's value."""
    prefer_wide_vectors()
    work, width = problem.work, problem.widths[strip]
    for i in range(len(work)):
        work[i] = 0.0
    for k in range(len(theta)):
        target, column, coefficient = (
            work[problem.roles[k] * _W :],
            problem.design[strip, k],
            theta[k],
        )
        for g in range(width):
            target[g] += coefficient * column[g]
    if problem.log_link:
        for g in range(width):
            work[_INVERSE + g] = vector_exp(-work[_SIGMA + g])
    else:
        for g in range(width):
            work[_INVERSE + g] = 1.0 / work[_SIGMA + g]
            work[_SIGMA + g] = vector_log(work[_SIGMA + g])
    for row in range(problem.rows[0], problem.rows[1]):
        points = problem.points[strip, row]
        for g in range(width):
            a, b = points[_W + g], points[2 * _W + g]
            z = (points[g] - work[_MU + g]) * work[_INVERSE + g] if a + b > 0.0 else 0.0
            terms = point_terms(z, work[_XI + g], a, b)
            work[_COUNT + g] += a
            work[_TERMS + g] += terms[0]
            work[_TERMS + _W + g] += terms[1]
            work[_TERMS + 2 * _W + g] += terms[2]
            work[_TERMS + 3 * _W + g] += terms[3]
            work[_TERMS + 4 * _W + g] += terms[4]
            work[_TERMS + 5 * _W + g] += terms[5]
            work[_TERMS + 6 * _W + g] += terms[6]
            work[_TERMS + 7 * _W + g] += terms[7]
            work[_TERMS + 8 * _W + g] += terms[8]
            work[_TERMS + 9 * _W + g] += terms[9]
    value, linear = 0.0, 0.0 if problem.log_link else 1.0
    for g in range(width):
        inverse, count = work[_INVERSE + g], work[_COUNT + g]
        possible = (inverse > 0.0) & (work[_XI + g] > -1.0)
        own = work[_TERMS + g] + (count * work[_SIGMA + g] if possible else math.inf)
        value += own if count > 0.0 else work[_TERMS + g]
        # From derivatives in (μ/σ, log σ, ξ) to those in the parameters that the design is for.
        link = 1.0 + linear * (inverse - 1.0)
        slope = work[_TERMS + 2 * _W + g]
        work[_TERMS + _W + g] *= inverse
        work[_TERMS + 2 * _W + g] = slope * link
        work[_TERMS + 4 * _W + g] *= inverse * inverse
        work[_TERMS + 5 * _W + g] *= inverse * link
        work[_TERMS + 6 * _W + g] *= inverse
        work[_TERMS + 7 * _W + g] = (work[_TERMS + 7 * _W + g] - linear * slope) * link * link
        work[_TERMS + 8 * _W + g] *= link
    return value


@summing
def objective(problem: Problem, theta: Array, gradient: Array, hessian: Array) -> float:
    size, roles, value = len(theta), problem.roles, 0.0
    for j in range(size):
        gradient[j] = 0.0
        for k in range(size):
            hessian[j, k] = 0.0
    for strip in range(len(problem.widths)):
        value += _sum_strip(problem, theta, strip)
        width, design = problem.widths[strip], problem.design[strip]
        for j in range(size):
            column, first, total = design[j], problem.work[_TERMS + (1 + roles[j]) * _W :], 0.0
            for g in range(width):
                total += column[g] * first[g]
            gradient[j] += total
            for k in range(j + 1):
                second = problem.work[_TERMS + _SECOND[roles[j]][roles[k]] * _W :]
                other, total = design[k], 0.0
                for g in range(width):
                    total += column[g] * other[g] * second[g]
                hessian[j, k] = hessian[k, j] = hessian[j, k] + total
    penalty, slope, curvature = prior_terms(problem.prior, theta[2])
    gradient[2] += slope
    hessian[2, 2] += curvature
    return value + penalty


_minimise = minimiser(objective)


@inner
def place(newton: Newton, start: Array, free: Array) -> None:
    copy_into(newton.theta, start)
    for k in range(len(start)):
        low, high = (SHAPE_MIN, SHAPE_MAX) if k == 2 else (-math.inf, math.inf)
        set_limits(newton, k, low if free[k] else start[k], high if free[k] else start[k])


@inner
def _descend_from(problem: Problem, newton: Newton, tolerance: float) -> tuple[bool, float]:
    """Minimise, first widening the scale until every point is inside the support."""
    for _ in range(40):
        converged, value = _minimise(problem, newton, tolerance)
        if value < math.inf or newton.lower[1] == newton.upper[1]:
            break
        newton.theta[1] += 0.3
    return converged and is_interior(newton), value


@entry
def fit_designs(
    cells: Designs, start: Array, free: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Maximise over the coefficients marked `free`, from `start`; NaN there skips a cell.

    Returns the coefficients, the inverse of the information, and the log-likelihood without the
    prior, all NaN without an interior maximum.
    """
    count, size = start.shape
    theta, covariance = np.full((count, size), math.nan), np.full((count, size, size), math.nan)
    log_likelihood = np.full(count, math.nan)
    problem, newton = new_problem(cells), new_newton(size)
    for cell in range(count):
        if math.isnan(start[cell, 1]):
            continue
        load(problem, cells, cell)
        own = free[cell % len(free)]
        for shape in (math.nan, 0.0, -0.4, 0.4, -0.7, 0.9):
            place(newton, start[cell], own)
            if not math.isnan(shape):  # settle the rest at another shape, and set out from there
                set_limits(newton, 2, shape, shape)
                _descend_from(problem, newton, 1e-2)
                set_limits(newton, 2, SHAPE_MIN, SHAPE_MAX)
            found, value = _descend_from(problem, newton, max(tolerance, TIGHT))
            if found:
                copy_into(theta[cell], newton.theta)
                invert(newton, covariance[cell])
                log_likelihood[cell] = prior_terms(cells.prior, newton.theta[2])[0] - value
            if found or not own[2]:
                break
    return theta, covariance, log_likelihood


@entry
def negative_likelihood(cells: Designs, theta: Array) -> tuple[Array, Array, Array]:
    """Its logarithm, with the prior; and the gradient and the Hessian."""
    count, size = theta.shape
    values, problem = np.full(count, math.nan), new_problem(cells)
    gradients, hessians = np.zeros((count, size)), np.zeros((count, size, size))
    for cell in range(count):
        if not math.isnan(theta[cell, 1]):
            load(problem, cells, cell)
            values[cell] = objective(problem, theta[cell], gradients[cell], hessians[cell])
    return values, gradients, hessians


@entry
def cluster_derivatives(cells: Designs, theta: Array, rows: int) -> tuple[Array, Array]:
    """Gradient and Hessian of the negative log-likelihood of each run of `rows` points."""
    count, size = theta.shape
    clusters = cells.values.shape[1] // rows
    gradients, hessians = np.zeros((count, clusters, size)), np.zeros((count, clusters, size, size))
    problem = new_problem(cells)
    for cell in range(count):
        if not math.isnan(theta[cell, 1]):
            load(problem, cells, cell)
            for cluster in range(clusters):
                problem.rows[0], problem.rows[1] = cluster * rows, (cluster + 1) * rows
                objective(problem, theta[cell], gradients[cell, cluster], hessians[cell, cluster])
    return gradients, hessians
