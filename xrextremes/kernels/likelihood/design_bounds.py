"""Profile and corrected intervals of a design whose terms add to μ, log σ and ξ.

The correction is that of `bounds.py`, in as many dimensions as there are coefficients.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner
from xrextremes.kernels.likelihood.design import (
    STRIP,
    Designs,
    Problem,
    load,
    new_problem,
    objective,
    place,
)
from xrextremes.kernels.likelihood.optimiser import new_newton
from xrextremes.kernels.likelihood.profile import Correction, Path, interval_solver, new_path
from xrextremes.kernels.likelihood.terms import point_terms, reduced_variate


class _Tangent(NamedTuple):
    """One cell's points, with the tangent model at its estimate."""

    problem: Problem
    estimate: Array  # the coefficients
    phi: Array  # (p, 1 + p): φ, then its derivatives in the path's coordinates
    at_estimate: Array  # φ, then sqrt(det j)/det ∂φ
    sums: Array  # (3, 4): one group's part of φ and its derivatives, by role


@inner
def _objective(tangent: _Tangent, theta: Array, gradient: Array, hessian: Array) -> float:
    return objective(tangent.problem, theta, gradient, hessian)


@inner
def _law(problem: Problem, theta: Array, strip: int, group: int) -> tuple[float, float, float]:
    location = log_scale = shape = 0.0
    for k in range(len(theta)):
        term, role = theta[k] * problem.design[strip, k, group], problem.roles[k]
        location += term * (role == 0)
        log_scale += term * (role == 1)
        shape += term * (role == 2)
    return location, math.exp(log_scale), shape


@inner
def _sum_group(tangent: _Tangent, theta: Array, strip: int, group: int) -> None:
    """Each point's ∂ℓ/∂x and its derivatives, times how x moves with μ, log σ and ξ."""
    problem, sums = tangent.problem, tangent.sums
    location, scale, shape = _law(problem, theta, strip, group)
    fitted_location, fitted_scale, fitted_shape = _law(problem, tangent.estimate, strip, group)
    for role in range(3):
        for term in range(4):
            sums[role, term] = 0.0
    for row in range(problem.points.shape[1]):
        points = problem.points[strip, row]
        x, a, b = points[group], points[STRIP + group], points[2 * STRIP + group]
        if a + b > 0.0:
            _, m, _, _, mm, ms, mx, _, _, _ = point_terms((x - location) / scale, shape, a, b)
            z = (x - fitted_location) / fitted_scale
            per_shape = -reduced_variate(z, fitted_shape)[2] * (1.0 + fitted_shape * z)
            for role, move in enumerate((1.0, fitted_scale * z, fitted_scale * per_shape)):
                sums[role, 0] += move * m / scale
                sums[role, 1] += move * mm / (scale * scale)
                sums[role, 2] += move * ms / scale
                sums[role, 3] += move * mx / scale


@inner
def _project(tangent: _Tangent, theta: Array) -> None:
    problem, phi, size = tangent.problem, tangent.phi, len(theta)
    for i in range(size):
        for j in range(size + 1):
            phi[i, j] = 0.0
    for strip in range(len(problem.widths)):
        design = problem.design[strip]
        for group in range(problem.widths[strip]):
            _sum_group(tangent, theta, strip, group)
            for i in range(size):
                sums, column = tangent.sums[problem.roles[i]], design[i, group]
                phi[i, 0] += column * sums[0]
                for j in range(size):
                    phi[i, j + 1] += column * design[j, group] * sums[1 + problem.roles[j]]


@inner
def _determinant(phi: Array, path: Path) -> float:
    """Of φ's derivatives, without the coefficients that the model holds fixed. It destroys them."""
    size, determinant = len(phi), 1.0
    for i in range(size):
        if path.newton.held[i] and i != int(path.target[0]):
            for j in range(size):
                phi[i, j + 1] = 1.0 if i == j else 0.0
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            pivot = i if abs(phi[i, k + 1]) > abs(phi[pivot, k + 1]) else pivot
        for j in range(k + 1, size + 1):
            phi[k, j], phi[pivot, j] = phi[pivot, j], phi[k, j]
        determinant *= phi[k, k + 1] if pivot == k else -phi[k, k + 1]
        for i in range(k + 1, size):
            factor = phi[i, k + 1] / phi[k, k + 1]
            for j in range(k + 1, size + 1):
                phi[i, j] -= factor * phi[k, j]
    return determinant


def corrector(project: Callable[[Any, Array], None]) -> Correction:
    """For a problem with `phi` and `at_estimate`, whose `phi` at θ is what `project` fills in."""

    @inner
    def correction(tangent: Any, path: Path, root: float) -> float:
        phi, estimate, newton, slot = (
            tangent.phi,
            tangent.at_estimate,
            path.newton,
            int(path.target[0]),
        )
        project(tangent, path.theta)
        size, information = len(phi), 1.0
        for i in range(size):
            through_slot = phi[i, slot + 1]
            for j in range(size):
                phi[i, j + 1] += through_slot * path.bend[j]
                phi[i, 0] += phi[i, j + 1] * newton.step[j]  # the optimiser's last step came after
            if not newton.held[i]:
                information /= newton.factor[i, i]
        if root == 0.0:
            for i in range(size):
                estimate[i] = phi[i, 0]
            estimate[size] = math.sqrt(information * path.origin[2, 1]) / _determinant(phi, path)
            return 0.0
        for i in range(size):
            phi[i, slot + 1] = estimate[i] - phi[i, 0]
        q = _determinant(phi, path) * estimate[size] / math.sqrt(information)
        return math.log(q / root) / root

    return correction


_interval = interval_solver(_objective, corrector(_project))


@entry
def design_bounds(
    cells: Designs,
    theta: Array,
    free: Array,
    reduced: Array,
    worth: Array,
    quantile: Array,
    corrected: bool,
) -> tuple[Array, Array]:
    """Intervals where the design is 0 but for its intercepts: of levels, then of the shape.

    `worth` is as in `likelihood_bounds`. Also returns where a correction was undefined.
    """
    (count, levels), size = reduced.shape, theta.shape[1]
    bounds = np.full((count, levels + 1, 2), math.nan)
    uncorrected = np.zeros((count, levels + 1), np.bool_)
    problem, fit, path = new_problem(cells), new_newton(size), new_path(size)
    phi, at_estimate = np.empty((size, size + 1)), np.empty(size + 1)
    tangent = _Tangent(problem, fit.theta, phi, at_estimate, np.empty((3, 4)))
    for cell in range(count):
        if math.isnan(theta[cell, 1]):
            continue
        load(problem, cells, cell)
        place(fit, theta[cell], free[cell % len(free)])
        for k in range(levels + 1):
            variate = reduced[cell, k] if k < levels else math.nan
            if k == levels and fit.lower[2] == fit.upper[2]:
                bounds[cell, k, 0] = bounds[cell, k, 1] = theta[cell, 2]
            elif variate == 0.0 and fit.lower[0] == fit.upper[0]:
                bounds[cell, k, 0] = bounds[cell, k, 1] = theta[cell, 0]
            elif k == levels or not math.isnan(variate):
                found = _interval(
                    tangent, fit, path, 2, variate, quantile[cell], worth[cell, k], corrected
                )
                bounds[cell, k, 0], bounds[cell, k, 1], uncorrected[cell, k] = found
    return bounds, uncorrected
