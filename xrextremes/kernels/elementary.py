"""`log` and `exp` as branch-free arithmetic, so that loops over observations vectorise.

The C library's versions are opaque calls that keep a loop scalar. These are good to a few units
in the last place.
"""

import numpy as np

from xrextremes.kernels.jit import inlined

_LN2_HIGH = 0.693145751953125  # few enough bits that a multiple of it is exact
_LN2_LOW = 1.4286068203094173e-06
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def vector_log(x: float) -> float:
    """Natural logarithm of a positive, finite, normal number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    # log m = 2 atanh(s), and |s| < 0.172 for m between sqrt(1/2) and sqrt(2).
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    even = 1 / 3 + s4 * (1 / 7 + s4 * (1 / 11 + s4 * (1 / 15 + s4 * (1 / 19))))
    odd = 1 / 5 + s4 * (1 / 9 + s4 * (1 / 13 + s4 * (1 / 17)))
    k = np.float64(np.int32(exponent))
    return k * _LN2_HIGH + (2.0 * s * (1.0 + s2 * even + s4 * odd) + k * _LN2_LOW)


@inlined
def vector_exp(x: float) -> float:
    """Exponential of x held within ±700, so that it is always finite and positive."""
    x = x if x < 700.0 else 700.0
    x = x if x > -700.0 else -700.0
    k = np.floor(x * 1.4426950408889634 + 0.5)
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1.0 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    series = low + r4 * (middle + r4 * (high + r4 * (1 / 479001600)))
    return series * np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
