"""The one optimiser: damped Newton steps inside a box, with the linear algebra it needs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xrextremes.kernels.jit import Array, allocating, inner, rounded_product, unrolling

# Newton decrement (squared distance to the optimum, in standard errors) at which a fit stops.
TIGHT = 1e-8
_MAX_STEPS = 100
_MAX_BACKTRACKS = 30
_MAX_MOVE = 2.0  # parameters are standardised, so a longer step is a wild one

Objective = Callable[[Any, Array, Array, Array], float]


class Newton(NamedTuple):
    """The optimiser's state. A parameter whose two limits are equal is held fixed."""

    theta: Array
    lower: Array
    upper: Array
    gradient: Array
    hessian: Array
    held: Array  # fixed, or pressed against a limit
    factor: Array  # L D Lᵀ of the Hessian, with 1/D on the diagonal
    step: Array
    trial: Array


# The same state for three parameters, as a record for `on_stack`.
NEWTON_RECORD = np.dtype(
    [(name, float, 3) for name in ("theta", "lower", "upper", "gradient", "step", "trial")]
    + [("hessian", float, (3, 3)), ("factor", float, (3, 3)), ("held", np.int8, 3)],
    align=True,
)


@allocating
def new_newton(size: int) -> Newton:
    """State for `size` unbounded parameters, to be reused from cell to cell."""
    vectors = np.empty((6, size))
    matrices = np.empty((2, size, size))
    for i in range(size):
        vectors[0, i] = 0.0
        vectors[1, i] = -math.inf
        vectors[2, i] = math.inf
    return Newton(
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        matrices[0],
        np.empty(size, np.bool_),
        matrices[1],
        vectors[4],
        vectors[5],
    )


@inner
def set_limits(newton: Newton, index: int, lower: float, upper: float) -> None:
    """Confine one parameter, and move it inside if it is not."""
    newton.lower[index] = lower
    newton.upper[index] = upper
    newton.theta[index] = min(max(newton.theta[index], lower), upper)


@inner
def limit_location(newton: Newton, is_held: bool) -> None:
    """Hold the location at 0 or set it free, and set the scale free."""
    reach = 0.0 if is_held else math.inf
    newton.lower[0], newton.upper[0] = -reach, reach
    newton.lower[1], newton.upper[1] = -math.inf, math.inf


@inner
def factorise(newton: Newton, ridge: float) -> bool:
    """Factorise the Hessian of the parameters not held; False unless it is positive definite."""
    matrix, held, factor = newton.hessian, newton.held, newton.factor
    for i in range(len(held)):
        pivot = matrix[i, i] + ridge * (abs(matrix[i, i]) + 1.0)
        for j in range(i):
            total = 0.0
            if not (held[i] or held[j]):
                total = matrix[i, j]
                for k in range(j):
                    total -= factor[k, i] * factor[j, k]
            factor[j, i] = total
            factor[i, j] = total * factor[j, j]
            pivot -= total * factor[i, j]
        if held[i]:
            factor[i, i] = 0.0
        elif 1e-13 * abs(matrix[i, i]) < pivot < math.inf:
            factor[i, i] = 1.0 / pivot
        else:
            return False
    return True


@unrolling
def solve(newton: Newton, vector: Array) -> None:
    """Multiply `vector`, in place, by the factorised Hessian's inverse. Held entries become 0."""
    factor, size = newton.factor, len(newton.factor)
    for i in range(size):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
    for i in range(size - 1, -1, -1):
        vector[i] = rounded_product(vector[i], factor[i, i])
        for j in range(i + 1, size):
            vector[i] -= factor[j, i] * vector[j]


@inner
def invert(newton: Newton, inverse: Array) -> None:
    """Write the inverse of the factorised Hessian; held rows and columns are 0."""
    for i in range(len(newton.factor)):
        for j in range(len(newton.factor)):
            inverse[i, j] = 1.0 if i == j else 0.0
        solve(newton, inverse[i])


@unrolling
def copy_into(target: Array, source: Array) -> None:
    """`target[:] = source` for vectors, which compiles far more slowly."""
    for i in range(len(target)):
        target[i] = source[i]


@inner
def is_interior(newton: Newton) -> bool:
    """Whether every free parameter lies strictly inside its limits."""
    for i in range(len(newton.theta)):
        low, high = newton.lower[i], newton.upper[i]
        if low < high and not low < newton.theta[i] < high:
            return False
    return True


@inner
def _descend(newton: Newton) -> tuple[bool, float]:
    """Set the step. Returns whether it is an undamped Newton step, and its decrement."""
    theta, gradient, step, held = newton.theta, newton.gradient, newton.step, newton.held
    size = len(theta)
    for i in range(size):
        at_lower, at_upper = theta[i] <= newton.lower[i], theta[i] >= newton.upper[i]
        held[i] = (at_lower and (at_upper or gradient[i] > 0.0)) or (at_upper and gradient[i] < 0.0)
        step[i] = 0.0 if held[i] else -gradient[i]
    ridge = 0.0
    while not factorise(newton, ridge):
        ridge = 4.0 * ridge + 1e-3
        if ridge > 1e12:
            return False, math.nan
    solve(newton, step)
    decrement = 0.0
    for i in range(size):
        if not held[i]:
            decrement -= gradient[i] * step[i]
    return ridge == 0.0, decrement


@inner
def _advance(newton: Newton, length: float) -> None:
    for i in range(len(newton.theta)):
        moved = newton.theta[i] + length * newton.step[i]
        newton.trial[i] = min(max(moved, newton.lower[i]), newton.upper[i])


def minimiser(objective: Objective) -> Callable[[Any, Newton, float], tuple[bool, float]]:
    """Build `minimise(problem, newton, tolerance) -> (converged, value)` for an objective.

    `objective(problem, theta, gradient, hessian)` fills the derivatives and returns the value,
    or infinity where theta is impossible. The search starts from `newton.theta` and leaves its
    result there, with the Hessian factorised. It always ends, whatever the objective does.
    """

    @inner
    def minimise(problem: Any, newton: Newton, tolerance: float) -> tuple[bool, float]:
        value = objective(problem, newton.theta, newton.gradient, newton.hessian)
        if not abs(value) < math.inf:
            return False, math.inf
        for _ in range(_MAX_STEPS):
            undamped, decrement = _descend(newton)
            if not decrement < math.inf:
                break
            if undamped and decrement < tolerance:
                # This close the quadratic model is exact enough to spare the last evaluation.
                _advance(newton, 1.0)
                copy_into(newton.theta, newton.trial)
                return True, value - 0.5 * decrement
            length = 1.0
            for i in range(len(newton.theta)):
                if length * abs(newton.step[i]) > _MAX_MOVE:
                    length = _MAX_MOVE / abs(newton.step[i])
            rounding = 1e-13 * (abs(value) + 1.0)
            for _ in range(_MAX_BACKTRACKS):
                _advance(newton, length)
                tried = objective(problem, newton.trial, newton.gradient, newton.hessian)
                if -math.inf < tried <= value - 1e-4 * length * decrement + rounding:
                    break
                length *= 0.4
            else:
                break
            value = tried
            copy_into(newton.theta, newton.trial)
        return False, value

    return minimise
