"""Simulation of Smith and Brown-Resnick processes at any times.

It follows the method of extremal functions (Dombry, Engelke and Oesting, 2016): at each time, draw
storms in order of their size there until one is not already accounted for by an earlier time. A
storm's logarithm is a Gaussian path with variogram Δ^α, built here from waves of random frequency.
"""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner, summing

_WAVES = 96
_NEGLIGIBLE = -11.0  # log size at which a storm is left; the process is almost never under -2.5
_MOST_STEPS = 20_000  # on each side of a storm


@inner
def _draw_waves(
    rng: np.random.Generator, waves: Array, alpha: float, slowest: float, band: float
) -> None:
    """One wave per band of log frequency: its frequency, its variance, and two weights."""
    density = math.gamma(alpha + 1.0) * math.sin(0.5 * math.pi * alpha) / math.pi
    for k in range(_WAVES):
        log_frequency = slowest + band * (k + rng.random())
        variance = max(density, 0.0) * band * math.exp(-alpha * log_frequency)
        waves[0, k], waves[1, k] = math.exp(log_frequency), variance
        waves[2, k] = math.sqrt(variance) * rng.standard_normal()
        waves[3, k] = math.sqrt(variance) * rng.standard_normal()


@summing
def _advance(waves: Array) -> float:
    """Turn each wave by one step. Returns the path less half its variance."""
    cosine, sine, turn_cosine, turn_sine = waves[4], waves[5], waves[6], waves[7]
    total = 0.0
    for k in range(_WAVES):
        c = cosine[k] * turn_cosine[k] - sine[k] * turn_sine[k]
        s = sine[k] * turn_cosine[k] + cosine[k] * turn_sine[k]
        cosine[k], sine[k] = c, s
        total += (waves[2, k] + waves[1, k]) * (c - 1.0) + waves[3, k] * s
    return total


@entry
def simulate_process(rng: np.random.Generator, times: Array, alpha: float) -> Array:
    """log Z at distinct ascending times, which are in units of the storm duration ν."""
    count = len(times)
    result, waves = np.full(count, -math.inf), np.empty((8, _WAVES))
    shortest = 1.0
    for i in range(1, count):
        shortest = min(shortest, times[i] - times[i - 1])
    longest = max(min(times[-1] - times[0], 40.0 ** (1.0 / alpha)), shortest)
    slowest, fastest = math.log(0.3 / longest), math.log(30.0 / shortest)
    band = (fastest - slowest) / _WAVES
    # Slower waves add up to a straight line, and faster ones to white noise.
    rest = 1.0 - 0.5 * alpha
    gamma = math.gamma(alpha + 1.0)
    line = 0.5 * gamma * np.sinc(rest) * math.exp(2.0 * rest * slowest)
    noise = (
        gamma * max(math.sin(math.pi * rest), 0.0) / (math.pi * alpha) * math.exp(-alpha * fastest)
    )
    for i in range(count):
        arrival = rng.standard_exponential()
        while -math.log(arrival) > result[i]:
            size, is_new = -math.log(arrival), True
            arrival += rng.standard_exponential()
            if alpha < 2.0:
                _draw_waves(rng, waves, alpha, slowest, band)
            slope = math.sqrt(line) * rng.standard_normal()
            base = size - noise + math.sqrt(noise) * rng.standard_normal()
            for side in (-1, 1):
                step, j = math.nan, i + side
                for k in range(_WAVES):
                    waves[4, k], waves[5, k] = 1.0, 0.0
                while is_new and 0 <= j < count and abs(j - i) <= _MOST_STEPS:
                    lag = times[j] - times[i]
                    value = base + lag * (slope - 0.5 * line * lag)
                    if alpha < 2.0:
                        if not abs(times[j] - times[j - side] - step) < 1e-7 * abs(step):
                            step = times[j] - times[j - side]
                            for k in range(_WAVES):
                                waves[6, k] = math.cos(waves[0, k] * step)
                                waves[7, k] = math.sin(waves[0, k] * step)
                        value += _advance(waves) + math.sqrt(noise) * rng.standard_normal()
                    if side < 0:
                        is_new = value < result[j]
                    else:
                        result[j] = max(result[j], value)
                    if value < _NEGLIGIBLE and abs(lag) > 1.0:
                        break
                    j += side
            if is_new:
                result[i] = size
    return result
