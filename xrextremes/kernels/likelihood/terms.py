"""The two terms that every likelihood here is made of, and their derivatives.

With z = (x - μ)/σ and the reduced variate w = log(1 + ξz)/ξ, the tail measure is Λ = exp(-w) and
the log intensity is log λ = -log σ - (1 + ξ)w. A point with weights a and b adds a·log λ - b·Λ:

    GEV maximum, or the smallest of a block's r largest    a = 1, b = 1
    any other of the r largest, or a peak                  a = 1, b = 0
    a threshold                                            a = 0, b = exposure or censored count
"""

import math

from xrextremes.kernels.elementary import vector_exp, vector_log
from xrextremes.kernels.jit import inlined, inner

# Beyond these shapes the likelihood is unbounded, so an estimate must lie strictly between them.
SHAPE_MIN = -0.999
SHAPE_MAX = 2.0

Terms = tuple[float, float, float, float, float, float, float, float, float, float]


@inlined
def reduced_variate(z: float, shape: float) -> tuple[float, float, float, float]:
    """w, ∂w/∂z, ∂w/∂ξ and ∂²w/∂ξ². Meaningless unless 1 + ξz > 0."""
    u = shape * z
    w_z = 1.0 / (1.0 + u)
    inverse = 1.0 / shape if shape != 0.0 else 0.0
    w = vector_log(1.0 + u) * inverse
    w_x = (z * w_z - w) * inverse
    w_xx = (-z * z * w_z * w_z - 2.0 * w_x) * inverse
    # The quotients above cancel near u = 0. There the recurrence runs backwards from a series.
    u2 = u * u
    series = (2 / 3 - u * (3 / 2)) + u2 * (
        (12 / 5 - u * (10 / 3)) + u2 * ((30 / 7 - u * (21 / 4)) + u2 * (56 / 9))
    )
    near_xx = z * z * z * series
    near_x = -0.5 * (shape * near_xx + z * z * w_z * w_z)
    near = z * w_z - shape * near_x
    small = abs(u) < 0.02
    return (near if small else w), w_z, (near_x if small else w_x), (near_xx if small else w_xx)


@inlined
def point_terms(z: float, shape: float, a: float, b: float) -> Terms:
    """One point's negative log-likelihood, less a·log σ, and the derivatives of the whole.

    The order is f, m, s, x, mm, ms, mx, ss, sx, xx, where m is μ in units of σ, s is log σ and
    x is ξ. Outside the support f is infinite.
    """
    w, w_z, w_x, w_xx = reduced_variate(z, shape)
    measure = b * vector_exp(-w)
    f_w = a * (1.0 + shape) - measure
    f_z = f_w * w_z
    f_zz = (measure - f_w * shape) * w_z * w_z
    f_zx = (a + measure * w_x - f_z * z) * w_z
    f_ms = f_z + z * f_zz
    return (
        a * (1.0 + shape) * w + measure if shape * z > -1.0 else math.inf,
        -f_z,
        a - z * f_z,
        a * w + f_w * w_x,
        f_zz,
        f_ms,
        -f_zx,
        z * f_ms,
        -z * f_zx,
        (2.0 * a + measure * w_x) * w_x + f_w * w_xx,
    )


@inlined
def intensity_location_terms(t: float, shape: float) -> tuple[float, float, float, float]:
    """m, mm, ms and mx of `point_terms` with a = 1 and b = 0, from t = z/(1 + ξz)."""
    w_z = 1.0 - shape * t
    f_z = (1.0 + shape) * w_z
    return -f_z, -shape * f_z * w_z, f_z * w_z, f_z * t - w_z


@inlined
def intensity_sums(count: float, logs: float, t: float, squares: float, shape: float) -> Terms:
    """The sum of `point_terms` over points with a = 1 and b = 0, for a shape that is not near 0.

    It takes the sums of log(1 + ξz), of t = z/(1 + ξz) and of t².
    """
    inverse, f_w = 1.0 / shape, 1.0 + shape
    w = logs * inverse
    w_x = (t - w) * inverse
    w_xx = (-squares - 2.0 * w_x) * inverse
    w_z, t_w_z = count - shape * t, t - shape * squares
    f_ms = f_w * (w_z - shape * t_w_z)
    return (
        f_w * w,
        -f_w * w_z,
        count - f_w * t,
        w + f_w * w_x,
        -shape * f_ms,
        f_ms,
        f_w * t_w_z - w_z,
        f_w * t_w_z,
        f_w * squares - t,
        2.0 * w_x + f_w * w_xx,
    )


@inner
def growth(reduced: float, shape: float) -> tuple[float, float, float]:
    """The z whose reduced variate is given, (exp(ξw) - 1)/ξ, and its two derivatives in ξ."""
    u = shape * reduced
    if abs(u) < 0.02:
        second = 1 / 3 + u * (1 / 4 + u * (1 / 10 + u * (1 / 36 + u * (1 / 168 + u / 960))))
        power = math.exp(u)
        first = 0.5 * (power - u * second)
        value = power - u * first
    else:
        power = math.exp(u)
        value = (power - 1.0) / u
        first = (power - value) / u
        second = (power - 2.0 * first) / u
    square = reduced * reduced
    return reduced * value, square * first, square * reduced * second
