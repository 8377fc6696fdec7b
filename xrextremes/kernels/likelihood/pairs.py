"""The censored pair density of the Smith and Brown-Resnick processes, with its derivatives.

With w = log z the reduced variates, p = a/2 + (w₂ - w₁)/a and q = a - p, put A = Φ(p)/z₁,
B = Φ(q)/z₂ and C = φ(p)/(a·z₁). The pair's distribution function is exp(-A - B). Its density in w
has the further factor A, B or AB + C, as the first, the second or both values are observed.
"""

import math

from xrextremes.kernels.jit import inlined, inner

# A value with its derivatives in (w₁, w₂, log a): f, 1, 2, a, 11, 12, 1a, 22, 2a, aa.
Jet = tuple[float, float, float, float, float, float, float, float, float, float]
_LOG_ROOT_2PI = 0.9189385332046727


@inlined
def _mix(s: float, x: Jet, t: float, y: Jet) -> Jet:
    """s·x + t·y."""
    return (
        s * x[0] + t * y[0],
        s * x[1] + t * y[1],
        s * x[2] + t * y[2],
        s * x[3] + t * y[3],
        s * x[4] + t * y[4],
        s * x[5] + t * y[5],
        s * x[6] + t * y[6],
        s * x[7] + t * y[7],
        s * x[8] + t * y[8],
        s * x[9] + t * y[9],
    )


@inlined
def _apply(f: tuple[float, float, float], x: Jet) -> Jet:
    """A function of x, given its value and two derivatives there."""
    value, slope, bend = f
    return (
        value,
        slope * x[1],
        slope * x[2],
        slope * x[3],
        slope * x[4] + bend * x[1] * x[1],
        slope * x[5] + bend * x[1] * x[2],
        slope * x[6] + bend * x[1] * x[3],
        slope * x[7] + bend * x[2] * x[2],
        slope * x[8] + bend * x[2] * x[3],
        slope * x[9] + bend * x[3] * x[3],
    )


@inner
def _log_normal_cdf(x: float) -> tuple[float, float, float]:
    if x > -25.0:
        cdf = 0.5 * math.erfc(-x / math.sqrt(2.0))
        ratio = math.exp(-0.5 * x * x - _LOG_ROOT_2PI) / cdf
        return math.log(cdf), ratio, -ratio * (x + ratio)
    excess = -1.0 / (x + 2.0 / (x + 3.0 / (x + 4.0 / x)))  # φ/Φ + x, by a continued fraction
    ratio = excess - x
    return -0.5 * x * x - _LOG_ROOT_2PI - math.log(ratio), ratio, -ratio * excess


@inner
def pair_terms(w1: float, w2: float, log_a: float, first_seen: bool, second_seen: bool) -> Jet:
    """The pair's negative log density, less -log λ of each value that is above the threshold.

    A censored value has the threshold's w.
    """
    a = math.exp(log_a)
    half, inverse = 0.5 * a, 1.0 / a
    if not (first_seen or second_seen):
        measure = 2.0 * math.exp(-w1)
        cdf = 0.5 * math.erfc(-half / math.sqrt(2.0))
        slope = measure * half * math.exp(-0.5 * half * half - _LOG_ROOT_2PI)
        value = measure * cdf  # both w are the threshold's, so all of its slope can go to the first
        return value, -value, 0.0, slope, value, 0.0, -slope, 0.0, 0.0, slope * (1.0 - half * half)
    gap = (w2 - w1) * inverse
    one = (w1, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    two = (w2, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    p = (half + gap, -inverse, inverse, half - gap, 0.0, 0.0, inverse, 0.0, -inverse, half + gap)
    q = (half - gap, inverse, -inverse, half + gap, 0.0, 0.0, -inverse, 0.0, inverse, half - gap)
    log_p, log_q = _apply(_log_normal_cdf(p[0]), p), _apply(_log_normal_cdf(q[0]), q)
    log_first, log_second = _mix(1.0, log_p, -1.0, one), _mix(1.0, log_q, -1.0, two)
    first, second = math.exp(log_first[0]), math.exp(log_second[0])
    exponent = _mix(
        1.0,
        _apply((first, first, first), log_first),
        1.0,
        _apply((second, second, second), log_second),
    )
    if not (first_seen and second_seen):
        return _mix(1.0, exponent, -1.0, log_p if first_seen else log_q)
    apart = _mix(1.0, log_p, 1.0, log_q)
    together = _mix(
        1.0,
        _apply((-0.5 * p[0] * p[0] - _LOG_ROOT_2PI, -p[0], -1.0), p),
        1.0,
        (w2 - log_a, 0.0, 1.0, -1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    )
    odds = _mix(1.0, apart, -1.0, together)
    small = math.exp(-abs(odds[0]))
    share = (1.0 if odds[0] > 0.0 else small) / (1.0 + small)
    softplus = (max(odds[0], 0.0) + math.log1p(small), share, share * (1.0 - share))
    return _mix(1.0, exponent, -1.0, _mix(1.0, together, 1.0, _apply(softplus, odds)))
