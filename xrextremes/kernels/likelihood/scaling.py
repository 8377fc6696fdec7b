"""The likelihood of values that follow one GEV once each is divided by its own factor exp(t).

The coefficients are (μ, log σ, ξ) where t is 0, and then those of t. For covariates, t is linear
in them. For durations d, in units of a middle one, t = -η log((d + θ)/(1 + θ)); its coefficients
are φ = log(1 + θ/shortest) and η.
"""

import math
from typing import NamedTuple

import numpy as np

from xrextremes.kernels.jit import Array, allocating, entry, inner
from xrextremes.kernels.likelihood.design_bounds import corrector
from xrextremes.kernels.likelihood.optimiser import (
    TIGHT,
    Newton,
    copy_into,
    invert,
    minimiser,
    new_newton,
    set_limits,
)
from xrextremes.kernels.likelihood.profile import interval_solver, new_path
from xrextremes.kernels.likelihood.stationary import Prior, prior_terms
from xrextremes.kernels.likelihood.terms import point_terms, reduced_variate


class Scaled(NamedTuple):
    """Many cells' points. An array whose first axis has length 1 is shared by all."""

    values: Array  # (cells, blocks, points per block), about 1 to a scale; NaN where there is none
    tail_weights: Array  # b of `kernels.likelihood.terms`
    columns: Array  # (cells, blocks, points per block, k): the covariates, or the duration
    origin: Array  # (cells,): of μ, which the optimiser wants near 0
    shortest: float  # duration; 0 for covariates
    prior: Prior


class _Problem(NamedTuple):
    cells: Scaled
    where: Array  # the cell, and the range of its blocks that counts
    slopes: Array  # of t
    estimate: Array
    phi: Array  # these two as in `kernels.likelihood.design_bounds`
    at_estimate: Array


@allocating
def _new_problem(cells: Scaled, estimate: Array) -> _Problem:
    size, where = len(estimate), np.zeros(3, np.int64)
    where[2] = cells.values.shape[1]
    phi = np.empty((size, size + 1))
    return _Problem(cells, where, np.zeros(size), estimate, phi, np.empty(size + 1))


@inner
def _exponent(problem: _Problem, theta: Array, block: int, k: int) -> tuple[float, float, float]:
    """t, and its second derivatives in φφ and φη. Sets the `slopes`."""
    columns, shortest = problem.cells.columns, problem.cells.shortest
    own, slopes = columns[problem.where[0] % len(columns), block, k], problem.slopes
    if shortest == 0.0:
        total = 0.0
        for j in range(len(own)):
            slopes[3 + j] = own[j]
            total += theta[3 + j] * own[j]
        return total, 0.0, 0.0
    lever = shortest * math.exp(theta[3])
    length, middle = own[0] + lever - shortest, 1.0 + lever - shortest
    of_own, of_middle = lever / length, lever / middle
    slopes[3], slopes[4] = theta[4] * (of_middle - of_own), math.log(middle / length)
    bend = theta[4] * (of_middle * (1.0 - of_middle) - of_own * (1.0 - of_own))
    return theta[4] * slopes[4], bend, of_middle - of_own


@inner
def _objective(problem: _Problem, theta: Array, gradient: Array, hessian: Array) -> float:
    cell, size, slopes = problem.where[0], len(theta), problem.slopes
    values, weights = problem.cells.values[cell], problem.cells.tail_weights[cell]
    for i in range(size):
        gradient[i] = 0.0
        for j in range(size):
            hessian[i, j] = 0.0
    value, gradient[2], hessian[2, 2] = prior_terms(problem.cells.prior, theta[2])
    location, inverse = problem.cells.origin[cell] + theta[0], math.exp(-theta[1])
    for block in range(problem.where[1], problem.where[2]):
        for k in range(values.shape[1]):
            if math.isnan(values[block, k]):
                continue
            t, t_pp, t_pe = _exponent(problem, theta, block, k)
            v = values[block, k] * math.exp(-t) * inverse
            terms = point_terms(v - location * inverse, theta[2], 1.0, weights[block, k])
            f, m, s, x, mm, ms, mx, ss, sx, xx = terms
            value += f + theta[1] + t
            gradient[0] += m * inverse
            gradient[1] += s
            gradient[2] += x
            hessian[0, 0] += mm * inverse * inverse
            hessian[1, 0] += ms * inverse
            hessian[2, 0] += mx * inverse
            hessian[1, 1] += ss
            hessian[2, 1] += sx
            hessian[2, 2] += xx
            f_t, f_tt = 1.0 + v * m, v * (v * mm - m)
            for i in range(3, size):
                gradient[i] += f_t * slopes[i]
                hessian[i, 0] += v * mm * inverse * slopes[i]
                hessian[i, 1] += v * ms * slopes[i]
                hessian[i, 2] += v * mx * slopes[i]
                for j in range(3, i + 1):
                    hessian[i, j] += f_tt * slopes[i] * slopes[j]
            if problem.cells.shortest != 0.0:
                hessian[3, 3] += f_t * t_pp
                hessian[4, 3] += f_t * t_pe
    for i in range(size):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    return value


_minimise = minimiser(_objective)


@inner
def _place(newton: Newton, start: Array, limits: Array) -> None:
    copy_into(newton.theta, start)
    for k in range(len(start)):
        set_limits(newton, k, limits[k, 0], limits[k, 1])


@entry
def fit_scaled(cells: Scaled, start: Array, limits: Array) -> tuple[Array, Array, Array]:
    """As `fit_designs`, within (cells, p, 2) limits, which only the shape may not end on."""
    count, size = start.shape
    theta, covariance = np.full((count, size), math.nan), np.full((count, size, size), math.nan)
    log_likelihood, newton = np.full(count, math.nan), new_newton(size)
    problem = _new_problem(cells, newton.theta)
    for cell in range(count):
        if math.isnan(start[cell, 1]):
            continue
        problem.where[0], low, high = cell, limits[cell, 2, 0], limits[cell, 2, 1]
        for shape in (0.0, -0.4, 0.4, -0.7, 0.9):  # settle the rest there, and set out
            _place(newton, start[cell], limits[cell])
            set_limits(newton, 2, min(max(shape, low), high), min(max(shape, low), high))
            for _ in range(40):
                if _minimise(problem, newton, 1e-2)[1] < math.inf:
                    break
                newton.theta[1] += 0.3
            set_limits(newton, 2, low, high)
            found, value = _minimise(problem, newton, TIGHT)
            if found and (low == high or low < newton.theta[2] < high):
                copy_into(theta[cell], newton.theta)
                invert(newton, covariance[cell])
                log_likelihood[cell] = prior_terms(cells.prior, newton.theta[2])[0] - value
                break
    return theta, covariance, log_likelihood


@entry
def scaled_derivatives(cells: Scaled, theta: Array, blocks: int) -> tuple[Array, Array, Array]:
    """The negative log-likelihood of each run of so many `blocks`, with gradient and Hessian."""
    (count, size), runs = theta.shape, cells.values.shape[1] // blocks
    values = np.zeros((count, runs))
    gradients, hessians = np.zeros((count, runs, size)), np.zeros((count, runs, size, size))
    problem = _new_problem(cells, np.empty(size))
    for cell in range(count):
        for run in range(0 if math.isnan(theta[cell, 1]) else runs):
            problem.where[0], problem.where[1] = cell, run * blocks
            problem.where[2] = (run + 1) * blocks
            own = theta[cell], gradients[cell, run], hessians[cell, run]
            values[cell, run] = _objective(problem, *own)
    return values, gradients, hessians


@inner
def _project(problem: _Problem, theta: Array) -> None:
    """Each point's ∂ℓ/∂x and its derivatives, times how x moves with each coefficient."""
    cell, size, slopes, phi = problem.where[0], len(theta), problem.slopes, problem.phi
    values, weights = problem.cells.values[cell], problem.cells.tail_weights[cell]
    fitted, origin, inverse = problem.estimate, problem.cells.origin[cell], math.exp(-theta[1])
    for i in range(size):
        for j in range(size + 1):
            phi[i, j] = 0.0
    for block in range(len(values)):
        for k in range(values.shape[1]):
            x = values[block, k]
            if math.isnan(x):
                continue
            factor = math.exp(_exponent(problem, fitted, block, k)[0])
            scale, excess = factor * math.exp(fitted[1]), x - factor * (origin + fitted[0])
            z = excess / scale
            per_shape = -scale * reduced_variate(z, fitted[2])[2] * (1.0 + fitted[2] * z)
            per_x = inverse * math.exp(-_exponent(problem, theta, block, k)[0])
            z = x * per_x - (origin + theta[0]) * inverse
            terms = point_terms(z, theta[2], 1.0, weights[block, k])
            m, mm, ms, mx = terms[1], terms[4], terms[5], terms[6]
            for i in range(size):
                move = per_x * ((factor, excess, per_shape)[i] if i < 3 else x * slopes[i])
                phi[i, 0] += move * m
                phi[i, 1] += move * mm * inverse
                phi[i, 2] += move * ms
                phi[i, 3] += move * mx
                for j in range(3, size):
                    phi[i, j + 1] += move * (x * per_x * mm - m) * slopes[j]


_interval = interval_solver(_objective, corrector(_project))


@entry
def scaled_bounds(
    cells: Scaled,
    theta: Array,
    limits: Array,
    reduced: Array,
    worth: Array,
    quantile: Array,
    corrected: bool,
) -> tuple[Array, Array]:
    """As `design_bounds`, for covariates: the intervals where t is 0."""
    (count, levels), size = reduced.shape, theta.shape[1]
    bounds = np.full((count, levels + 1, 2), math.nan)
    uncorrected = np.zeros((count, levels + 1), np.bool_)
    fit, path = new_newton(size), new_path(size)
    problem = _new_problem(cells, fit.theta)
    for cell in range(count):
        if math.isnan(theta[cell, 1]):
            continue
        problem.where[0] = cell
        _place(fit, theta[cell], limits[cell])
        for k in range(levels + 1):
            variate = reduced[cell, k] if k < levels else math.nan
            if k == levels and fit.lower[2] == fit.upper[2]:
                bounds[cell, k, 0] = bounds[cell, k, 1] = theta[cell, 2]
            elif k == levels or not math.isnan(variate):
                found = _interval(
                    problem, fit, path, 2, variate, quantile[cell], worth[cell, k], corrected
                )
                bounds[cell, k, 0], bounds[cell, k, 1], uncorrected[cell, k] = found
    return bounds, uncorrected
