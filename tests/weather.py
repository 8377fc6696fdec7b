"""Synthetic weather whose levels are known by simulating many years. Nothing here is a GEV.

A climate gives (steps, cells) values from 1 January on. It never sees xrextremes.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import signal, special

YEAR = 365  # days, in the calendar without leap years


class Draws:
    """The ingredients of a climate. Along `copies`, a share of every draw is common to all."""

    def __init__(self, seed, years, cells, per_day=1, copies=1, shared=0.0):
        self.rng, self.years, self.cells = np.random.default_rng(seed), years, cells
        self.per_day, self.copies, self.shared = per_day, copies, shared
        self.days = (np.arange(years * YEAR * per_day, dtype=np.float32) / per_day)[:, None]

    def _normal(self, steps):
        shape = (steps, self.cells, self.copies)
        draws = self.rng.standard_normal(shape, np.float32)
        if self.shared:
            common = self.rng.standard_normal((*shape[:2], 1), np.float32)
            draws = self.shared**0.5 * common + (1 - self.shared) ** 0.5 * draws
        return draws.reshape(steps, -1)

    def persistent(self, daily):
        """Standard normal, with this correlation from one day to the next."""
        step, shocks = daily ** (1 / self.per_day), self._normal(len(self.days))
        shocks[1:] *= (1 - step**2) ** 0.5
        return signal.lfilter(np.float32([1]), np.float32([1, -step]), shocks, axis=0)

    def yearly(self):
        return np.repeat(self._normal(self.years), YEAR * self.per_day, axis=0)

    def season(self, peak=15):
        return np.cos(2 * np.pi * (self.days - peak) / YEAR)

    def weibull(self, daily, exponent=2):
        return (-np.log(special.ndtr(-self.persistent(daily)))) ** (1 / exponent)


def wind(d):
    return 8 * (1 + 0.2 * d.season()) * d.weibull(0.6)


def waves(d):
    return 2 * np.exp(0.4 * d.season() + 0.35 * d.persistent(0.7))


def heat(d):
    return 20 + 10 * d.season(200) + 3 * d.persistent(0.85)


def rain(d):
    return 10 * (1 + 0.8 * d.season(190)) * np.maximum(d.persistent(0.4) - 0.5, 0) ** 1.8


def showers(d):
    """Hourly rain: long winter fronts, and summer showers of an hour or two."""
    fronts = (1 + 0.3 * d.season()) * np.maximum(d.persistent(0.1) - 1.1, 0) ** 1.4
    return (
        1.5 * fronts + 5 * (1 + 0.8 * d.season(190)) * np.maximum(d.persistent(1e-6) - 2.3, 0) ** 2
    )


def uneven_years(d):
    return 8 * np.exp(0.1 * d.yearly()) * d.weibull(0.7)


def hurricanes(d, a_year=0.1):
    speeds = 6.4 * d.weibull(0.7)
    hit = d.rng.random(speeds.shape, np.float32) < a_year / (YEAR * d.per_day)
    speeds[hit] = np.maximum(speeds[hit], 22 + 8 * d.rng.weibull(1.3, hit.sum()))
    return speeds


def monsoon(d):
    wet = np.maximum(d.season(210), 0) ** 2 * np.exp(0.2 * d.yearly())
    return 12 * wet * d.weibull(0.3, 0.8) * (d.persistent(0.7) > 0)


def two_seas(d):
    swell = 1.5 * np.exp(0.3 * d.persistent(0.9) + 0.2 * d.season(170))
    return np.hypot(swell, 0.025 * (7 * (1 + 0.25 * d.season(30)) * d.weibull(0.5)) ** 2)


def dry_summers(d):
    return 22 + 8 * d.season(200) + 1.2 * d.yearly() + 3 * d.persistent(0.75)


def snow(d):
    """None at all in about one year in eight."""
    return np.maximum(6 * d.season(182) + 3 * d.persistent(0.5) + 3 * d.yearly() - 9, 0) ** 1.5


def river(d):
    """Runoff: rain that a soil of slowly changing wetness lets through, over a few days."""
    runoff = rain(d) * special.ndtr(d.persistent(0.98) + 0.5 * d.season(60))
    return 2 + signal.lfilter([0.4], [1, -0.6], runoff, axis=0)


def high_water(d):
    """The day's highest tide, with springs every fortnight, plus a winter surge."""
    tide = 2 + 0.5 * np.cos(2 * np.pi * d.days / 14.77 + d.rng.uniform(0, 7, d.cells * d.copies))
    return tide + 0.15 * (1 + 0.5 * d.season()) * d.weibull(0.5, 1.2)


def westerlies(d, spreads=(5, 5), mean=3):
    """Eastward plus i times northward wind."""
    u, v = (spread * d.persistent(0.6) for spread in spreads)
    return (1 + 0.2 * d.season()) * (u + mean + 1j * v)


def channelled(d):
    return westerlies(d, (6, 2), 1)


def veering(d):
    turned = westerlies(d, (5, 4), 2) * np.exp(0.5j * d.season(100) + 0.6j).astype(np.complex64)
    return turned * np.exp(0.05 * d.yearly())


def speed_and_origin(vectors):
    return np.abs(vectors), np.degrees(np.arctan2(-vectors.real, -vectors.imag)) % 360


@dataclass(frozen=True)
class Climate:
    make: Callable
    per_day: int = 1
    is_held_out: bool = False  # from all tuning of methods and cautions

    def series(self, seed, years, cells, copies=1, shared=0.0):
        values = self.make(Draws(seed, years, cells, self.per_day, copies, shared))
        step = f"{24 // self.per_day}h"
        time = xr.date_range("1981", periods=len(values), freq=step, calendar="noleap")
        array = xr.DataArray(values.reshape(-1, cells, copies), {"time": time}, _DIMS, "x")
        return array if copies > 1 else array.squeeze("member")

    def years(self, count):
        """Batches of independent years."""
        batch = 10_000 // self.per_day
        for seed in range(-(-count // batch)):
            yield self.make(Draws([seed, 2**31], 1, batch, self.per_day))

    @functools.cache  # noqa: B019
    def maxima(self, years):
        return np.sort(np.concatenate([x.max(axis=0) for x in self.years(years)]))

    def level(self, period, years=60_000):
        return float(np.quantile(self.maxima(years), 1 - 1 / period))

    def maxima_by_direction(self, sectors, resolve, years=20_000):
        """(years, directions)."""
        parts = []
        for vectors in self.years(years):
            speed, origin = speed_and_origin(vectors)
            off = [(origin - 360 * k / sectors + 180) % 360 - 180 for k in range(sectors)]
            shares = [np.cos(np.radians(x)) if resolve else abs(x) < 180 / sectors for x in off]
            parts.append(np.stack([(speed * x).max(axis=0) for x in shares], axis=1))
        return np.concatenate(parts)


_DIMS = ("time", "cell", "member")
CLIMATES = {
    "wind": Climate(wind),
    "waves": Climate(waves),
    "heat": Climate(heat),
    "rain": Climate(rain),
    "uneven years": Climate(uneven_years),
    "hurricanes": Climate(hurricanes),
    "hourly wind": Climate(wind, per_day=24),
    "monsoon": Climate(monsoon),
    "hourly two seas": Climate(two_seas, per_day=24),
    "dry summers": Climate(dry_summers),
    "snow": Climate(snow),
    "river": Climate(river, is_held_out=True),
    "high water": Climate(high_water, is_held_out=True),
}
VECTOR_CLIMATES = {
    "westerlies": Climate(westerlies),
    "channelled": Climate(channelled),
    "veering": Climate(veering, is_held_out=True),
}


def wave_period(height, share, exponent=0.5):
    """The period that this share of the waves of a height stay under. The scatter is skewed."""
    return 5 * height**exponent * np.exp(0.1 * np.log(-np.log1p(-share)))


def with_periods(heights, seed, exponent=0.5):
    shares = np.random.default_rng(seed).random(heights.shape)
    return wave_period(heights, shares, exponent).rename("tp").assign_attrs(units="s")
