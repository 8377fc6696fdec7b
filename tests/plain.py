"""Slow, obvious implementations to check the real ones against. Nothing here uses xrextremes."""

import numpy as np
from scipy import optimize, stats


def cluster_maxima(hours, values, threshold, separation):
    """Rows of the runs-declustered peaks."""
    rows, previous = [], None
    for row in np.flatnonzero(values > threshold):
        if previous is None or separation is None or hours[row] - hours[previous] > separation:
            rows.append(row)
        elif values[row] > values[rows[-1]]:
            rows[-1] = row
        previous = row
    return np.array(rows, int)


def storm_peaks(hours, values, separation):
    """Rows that nothing within the separation exceeds, the earliest of equals."""
    rows = []
    for row in np.flatnonzero(~np.isnan(values)):
        near = np.abs(hours - hours[row]) <= separation
        earlier = near & (hours < hours[row])
        if not (values[near] > values[row]).any() and not (values[earlier] == values[row]).any():
            rows.append(row)
    return np.array(rows, int)


def gev_nll(values, location, scale, shape):
    """Parameters may vary with the values."""
    t = 1 + shape * (values - location) / scale
    if np.any(scale <= 0) or np.any(t <= 0):
        return np.inf
    return float(np.sum(np.log(scale * t ** (1 + 1 / shape)) + t ** (-1 / shape)))


def largest_nll(ranked, location, scale, shape):
    """(..., rank) values, descending and whole; parameters broadcast against (..., 1)."""
    t = 1 + shape * (ranked - location) / scale
    if np.any(scale <= 0) or np.any(t <= 0):
        return np.inf
    return float(
        np.sum(np.log(scale * t ** (1 + 1 / shape))) + np.sum((t ** (-1 / shape))[..., -1])
    )


def minimum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 20_000, "maxfev": 20_000}
    with np.errstate(all="ignore"):
        return optimize.minimize(function, start, method="Nelder-Mead", options=options)


def jacobian(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.stack(
        [(function(point + h) - function(point - h)) / (2 * step) for h in moves], axis=-1
    )


def hessian(function, point, step=1e-4):
    return jacobian(lambda x: jacobian(function, x, step), point, step)


def pair_nll(parameters, values, hours, threshold, markov=False):
    """Censored Brown-Resnick likelihood of consecutive pairs: (μ, σ, ξ, ν, α)."""
    location, scale, shape, duration, alpha = parameters
    t = 1 + shape * (np.maximum(values, threshold) - location) / scale
    if scale <= 0 or duration <= 0 or not 0 < alpha <= 2 or np.any(t <= 0):
        return np.inf
    z, above = t ** (1 / shape), values > threshold
    slope = np.where(above, z / (scale * t), 1.0)
    a, x, y = (np.diff(hours) / duration) ** (alpha / 2), z[:-1], z[1:]
    w = a / 2 + np.log(y / x) / a
    first, second = stats.norm.cdf(w), stats.norm.cdf(a - w)
    both = first * second / (x * y) ** 2 + stats.norm.pdf(w) / (a * x * x * y)
    cases = [above[:-1] & above[1:], above[:-1], above[1:]]
    factor = np.select(cases, [both, first / x**2, second / y**2], 1.0)
    total = np.sum(np.log(factor * slope[:-1] * slope[1:]) - first / x - second / y)
    if markov:
        total -= np.sum((np.log(np.where(above, slope / z**2, 1.0)) - 1 / z)[1:-1])
    return -float(total)
