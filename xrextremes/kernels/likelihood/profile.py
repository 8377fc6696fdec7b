"""The one interval solver: follow a profile likelihood out to where its root reaches a quantile.

It serves any objective whose first three parameters are (μ, log σ, ξ), standardised so that the
estimate has μ near 0 and σ near 1. The quantity of interest takes the place of one parameter,
the `slot`, and is held fixed while the optimiser finds the others. A level enters as its
inverse hyperbolic sine, in which a heavy tail's profile is close to quadratic.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xrextremes.kernels.jit import Array, allocating, inner, unrolling
from xrextremes.kernels.likelihood.optimiser import (
    NEWTON_RECORD,
    Newton,
    Objective,
    copy_into,
    is_interior,
    minimiser,
    new_newton,
    set_limits,
    solve,
)
from xrextremes.kernels.likelihood.terms import growth
from xrextremes.kernels.roots import guarded_step

_FARTHEST_LEVEL = 40.0  # asinh of a level some 1e17 scales away
_MAX_STEPS = 80
# At a shape of -1 the best law ends right on the highest value, where Newton's method stalls.
_LEAST_SHAPE = -0.98
_LOOSE, _FINE = 0.05, 1e-4  # Newton decrements far from a bound and at it


class Path(NamedTuple):
    """State of the walk along a profile."""

    newton: Newton  # in the coordinates that hold the quantity of interest
    target: Array  # slot, and the level's reduced variate (NaN if the target is a parameter)
    theta: Array  # the objective's own parameters at the last evaluation
    bend: Array  # ∂θ[slot]/∂coordinates, less the unit vector of the slot
    anchor: Array  # the last point known to be on the profile
    tangent: Array  # how the coordinates move there with the quantity of interest
    origin: Array  # rows: the estimate, its tangent, and (objective, profile curvature)


# The same state for three parameters, as a record for `on_stack`.
PATH_RECORD = np.dtype(
    [("newton", NEWTON_RECORD), ("target", float, 2), ("origin", float, (3, 3))]
    + [(name, float, 3) for name in ("theta", "bend", "anchor", "tangent")],
    align=True,
)


@allocating
def new_path(size: int) -> Path:
    rows = np.empty((4, size))
    return Path(
        new_newton(size), np.empty(2), rows[0], rows[1], rows[2], rows[3], np.empty((3, size))
    )


@unrolling
def _eliminate(path: Path, at: Array) -> tuple[float, float, float, float, float]:
    """Set θ and `bend` from the coordinates. Returns θ[slot]'s curvature: 00 01 11 12 22."""
    slot, reduced = int(path.target[0]), path.target[1]
    copy_into(path.theta, at)
    for i in range(len(at)):
        path.bend[i] = 0.0
    if math.isnan(reduced):
        return 0.0, 0.0, 0.0, 0.0, 0.0
    z, z_x, z_xx = growth(reduced, at[2])
    power = math.exp(at[slot])
    level, stretch = 0.5 * (power - 1.0 / power), 0.5 * (power + 1.0 / power)
    if slot == 0:
        scale = math.exp(at[1])
        path.theta[0] = level - scale * z
        path.bend[0], path.bend[1], path.bend[2] = stretch - 1.0, -scale * z, -scale * z_x
        return level, 0.0, -scale * z, -scale * z_x, -scale * z_xx
    inverse, rate = 1.0 / (level - at[0]), z_x / z
    path.theta[1] = math.log((level - at[0]) / z)
    path.bend[0], path.bend[1], path.bend[2] = -inverse, stretch * inverse - 1.0, -rate
    square = inverse * inverse
    own = level * inverse - stretch * stretch * square
    return -square, stretch * square, own, 0.0, rate * rate - z_xx / z


@unrolling
def _change_coordinates(
    path: Path, curvature: tuple[float, ...], gradient: Array, hessian: Array
) -> None:
    """Apply the chain rule, in place, from θ to the coordinates."""
    slot, bend = int(path.target[0]), path.bend
    size, pull = len(bend), gradient[slot]
    for i in range(size):
        entry = hessian[i, slot]
        for j in range(3):
            hessian[i, j] += entry * bend[j]
    for j in range(size):
        entry = hessian[slot, j]
        for i in range(3):
            hessian[i, j] += entry * bend[i]
    for i in range(3):
        gradient[i] += pull * bend[i]
    hessian[0, 0] += pull * curvature[0]
    hessian[1, 1] += pull * curvature[2]
    hessian[2, 2] += pull * curvature[4]
    hessian[0, 1] = hessian[1, 0] = hessian[0, 1] + pull * curvature[1]
    hessian[1, 2] = hessian[2, 1] = hessian[1, 2] + pull * curvature[3]


@inner
def _settle(path: Path) -> tuple[float, float]:
    """Take the optimiser's result as the anchor. Returns the profile's slope and curvature."""
    newton, slot, tangent = path.newton, int(path.target[0]), path.tangent
    copy_into(path.anchor, newton.theta)
    for i in range(len(tangent)):
        tangent[i] = -newton.hessian[i, slot]
    solve(newton, tangent)
    tangent[slot] = 1.0
    slope, curvature = newton.gradient[slot], 0.0
    for i in range(len(tangent)):
        slope += newton.hessian[slot, i] * newton.step[i]
        curvature += newton.hessian[slot, i] * tangent[i]
    return slope, curvature


@inner
def no_correction(problem: Any, path: Path, root: float) -> float:
    """The correction of models that have none."""
    return 0.0


Correction = Callable[[Any, Path, float], float]


def interval_solver(
    objective: Objective, correction: Correction = no_correction
) -> Callable[[Any, Newton, Path, int, float, float, float, bool], tuple[float, float, bool]]:
    """Build `interval(problem, fit, path, index, reduced, quantile, worth, corrected)`.

    `fit` holds the estimate and its limits. The interval is that of the level with the given
    reduced variate or, if that is NaN, of parameter `index`. It ends where the signed root of the
    likelihood ratio is ±`quantile`, once the log-likelihood is multiplied by `worth`: what each of
    its values counts for, beside an independent one. Returns both bounds, infinite where the
    profile does not close, and whether a correction that was asked for had to be left out.

    `correction(problem, path, root)` returns what to add to the root at the path's current point,
    or NaN. It is first called at the estimate, with a root of 0.
    """

    @unrolling
    def held_objective(both: Any, at: Array, gradient: Array, hessian: Array) -> float:
        problem, path = both
        curvature = _eliminate(path, at)
        if math.isnan(path.theta[1]):
            return math.inf
        value = objective(problem, path.theta, gradient, hessian)
        if not math.isnan(path.target[1]):
            _change_coordinates(path, curvature, gradient, hessian)
        return value

    minimise = minimiser(held_objective)

    @inner
    def walk(
        problem: Any,
        path: Path,
        side: float,
        reach: float,
        quantile: float,
        worth: float,
        corrected: bool,
    ) -> float:
        """Distance from the estimate to the bound on one side: infinite if open, NaN if lost."""
        newton, slot, origin = path.newton, int(path.target[0]), path.origin
        copy_into(path.anchor, origin[0])
        copy_into(path.tangent, origin[1])
        low, high, anchored = 0.0, math.inf, 0.0
        distance = min(quantile / math.sqrt(worth * origin[2, 1]), 2.0)
        tolerance, shift, shift_slope, shifted_at = _LOOSE, 0.0, 0.0, math.nan
        for _ in range(_MAX_STEPS):
            distance = min(distance, reach)
            for i in range(len(path.anchor)):
                moved = path.anchor[i] + side * (distance - anchored) * path.tangent[i]
                if i == slot:
                    set_limits(newton, i, moved, moved)
                newton.theta[i] = min(max(moved, newton.lower[i]), newton.upper[i])
            converged, value = minimise((problem, path), newton, tolerance)
            if not value < math.inf and slot == 0 and newton.lower[1] < newton.upper[1]:
                # At a given level, a larger scale moves either end of the support away.
                newton.theta[1] = max(newton.theta[1], path.anchor[1]) + 0.3
                converged, value = minimise((problem, path), newton, tolerance)
            if not converged:
                distance = 0.5 * (distance + anchored)
                continue
            slope, curvature = _settle(path)
            anchored = distance
            root = math.sqrt(2.0 * worth * max(value - origin[2, 0], 1e-12))
            defined = True
            if corrected:
                shrink = math.sqrt(worth)
                update = -side * correction(problem, path, -side * root / shrink) / shrink
                defined = is_interior(newton) and abs(update) < 3.0
                if defined:
                    if abs(distance - shifted_at) > 0.02 * distance:
                        shift_slope = (update - shift) / (distance - shifted_at)
                    shift, shifted_at = update, distance
            miss = root + shift - quantile
            rise = side * worth * slope / root
            # Halley's step, unless the curvature would more than double Newton's.
            move = -miss / (rise + shift_slope)
            move /= max(1.0 + 0.5 * move * (worth * curvature - rise * rise) / (root * rise), 0.5)
            error = 0.0
            for i in range(len(path.anchor)):
                error -= newton.gradient[i] * newton.step[i]
            # The last step is cubic for a profile, but a correction's slope is only a secant.
            is_close = (
                abs(miss) < 2e-4 and error < 1e-7
                if corrected
                else abs(miss) < 2e-3 and error < _FINE
            )
            if is_close and rise > 0.0:
                if not defined:
                    return math.nan
                # A bound that rests on the cap of the shape would be a made-up number.
                capped = slot != 2 and newton.lower[2] < newton.upper[2] <= newton.theta[2]
                return math.inf if capped else distance + move
            if abs(miss) > (3.0 * math.sqrt(error) if corrected else 3.0 * error):
                if miss > 0.0:
                    high = distance
                elif distance >= reach:
                    return math.inf
                else:
                    low = distance
            if high - low < 1e-7 * distance:  # the profile jumps across the quantile here
                return math.nan if corrected else high
            tolerance = min(_LOOSE, max(0.05 * miss * miss, 1e-6))
            farthest = min(high, 3.0 * distance)
            distance = guarded_step(distance + move if rise > 0.0 else math.nan, low, farthest)
        return math.nan

    @inner
    def interval(
        problem: Any,
        fit: Newton,
        path: Path,
        index: int,
        reduced: float,
        quantile: float,
        worth: float,
        corrected: bool,
    ) -> tuple[float, float, bool]:
        newton, is_level = path.newton, not math.isnan(reduced)
        copy_into(newton.theta, fit.theta)
        copy_into(newton.lower, fit.lower)
        copy_into(newton.upper, fit.upper)
        slot, centre, least, most = index, fit.theta[index], fit.lower[index], fit.upper[index]
        if is_level:
            # Far from the location a level is best traded against the scale; near it, it can't be.
            slot = 1 if abs(reduced) > 1.5 or fit.lower[0] == fit.upper[0] else 0
            z = growth(reduced, fit.theta[2])[0]
            centre = math.asinh(fit.theta[0] + math.exp(fit.theta[1]) * z)
            least, most = -_FARTHEST_LEVEL, _FARTHEST_LEVEL
            if fit.theta[2] > _LEAST_SHAPE:
                newton.lower[2] = max(fit.lower[2], _LEAST_SHAPE)
        path.target[0], path.target[1] = slot, reduced
        set_limits(newton, slot, centre, centre)
        converged, path.origin[2, 0] = minimise((problem, path), newton, _FINE)
        path.origin[2, 1] = _settle(path)[1]
        if not (converged and path.origin[2, 1] > 0.0):
            return -math.inf, math.inf, corrected
        copy_into(path.origin[0], path.anchor)
        copy_into(path.origin[1], path.tangent)
        if corrected:
            correction(problem, path, 0.0)
        lower = upper = math.nan
        uncorrected = False
        for attempt in range(4):  # each side, with the correction and then without
            side, correcting = (-1.0 if attempt < 2 else 1.0), corrected and attempt % 2 == 0
            if attempt % 2 == 1 and not (corrected and math.isnan(lower if side < 0 else upper)):
                continue
            uncorrected = uncorrected or attempt % 2 == 1
            reach = centre - least if side < 0.0 else most - centre
            bound = centre + side * walk(problem, path, side, reach, quantile, worth, correcting)
            lower, upper = (bound, upper) if side < 0.0 else (lower, bound)
        lower = -math.inf if math.isnan(lower) else lower
        upper = math.inf if math.isnan(upper) else upper
        if is_level:
            return math.sinh(lower), math.sinh(upper), uncorrected
        return lower, upper, uncorrected

    return interval
