"""A synthetic sea with seasons and moving storms, seen along repeating orbits. No GEV is in it."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import signal

YEAR = 8766.0  # hours
SIDE = 6.0  # degrees of the region, which lies on the equator
_REACH = 4.0  # radii, beyond which a storm is nothing
# Days of a cycle, and degrees between tracks: those of the Jason and the Envisat orbits.
ORBITS = {"jason": (9.9156, 2.83), "envisat": (35.0, 0.72)}


@dataclass(frozen=True)
class Sea:
    """Storms of a Gaussian shape cross from west to east, over a swell that comes and goes.

    The defaults give about the quantiles that altimeters see off Sydney.
    """

    seasonal: float = 0.4  # the swing in the storms' number, and a third of that in their size
    exponent: float = 1.8  # of their sizes' Weibull law: lower is heavier
    size: float = 2.7  # metres
    radius: float = 3.0  # degrees
    speed: float = 0.35  # degrees an hour
    a_year: float = 250  # within a radius of any place

    def storms(self, rng, years, width):
        """When each passes longitude 0, its latitude, and its height."""
        span = width + 2 * _REACH * self.radius
        count = rng.poisson(years * self.a_year * (1 + self.seasonal) * span / (2 * self.radius))
        hours = np.sort(rng.uniform(0, years * YEAR, count))
        season = self.seasonal * np.cos(2 * np.pi * (hours / YEAR - 0.04))
        is_kept = rng.random(count) * (1 + self.seasonal) < 1 + season
        heights = self.size * (1 + season / 3) * rng.weibull(self.exponent, count)
        latitudes = rng.uniform(0, span, count) - _REACH * self.radius
        return hours[is_kept], latitudes[is_kept], heights[is_kept]

    def _swell(self, normal, hours):
        return 1.3 * np.exp(0.25 * normal + self.seasonal / 4 * np.cos(2 * np.pi * hours / YEAR))

    @functools.cache  # noqa: B019
    def level(self, period, month=None, years=12_000):
        """The same at every place."""
        rng = np.random.default_rng(1)
        hours, latitudes, heights = self.storms(rng, years, 0.0)
        peaks = heights * np.exp(-0.5 * (latitudes / self.radius) ** 2)
        peaks = np.hypot(peaks, self._swell(rng.standard_normal(len(hours)), hours))
        if month is not None:
            peaks = peaks[hours % YEAR // (YEAR / 12) == month - 1]
        return float(np.sort(peaks)[-round(years / period)])

    def heights(self, rng, hours, lat, lon):
        passes, latitudes, sizes = self.storms(rng, hours.max() / YEAR + 0.1, SIDE)
        own, reach = hours - lon / self.speed, _REACH * self.radius / self.speed
        first, last = passes.searchsorted(own - reach), passes.searchsorted(own + reach)
        highest = np.zeros(len(hours))
        for k in range((last - first).max()):
            storm = np.minimum(first + k, len(passes) - 1)
            away = (self.speed * (own - passes[storm])) ** 2 + (lat - latitudes[storm]) ** 2
            highest = np.maximum(highest, sizes[storm] * np.exp(-0.5 * away / self.radius**2))
        normal = signal.lfilter([0.2], [1, -0.98], rng.standard_normal(int(hours.max()) + 1))
        return np.hypot(highest, self._swell(normal[hours.astype(int)], hours))

    def tracks(self, seed, years=25, noise=0.03):
        """Points every 25 km or so, with each one's `mission`."""
        rng, lat, parts = np.random.default_rng(seed), np.arange(0.1, SIDE, 0.25), []
        for mission, (days, spacing) in ORBITS.items():
            cycles = 24 * days * np.arange(int(years * YEAR / 24 / days))[:, None]
            for slant in (-0.4, 0.4):
                for start in np.arange(-SIDE, 2 * SIDE, spacing) + rng.uniform(0, spacing):
                    lon = start + slant * lat
                    inside = (lon > 0) & (lon < SIDE)
                    hours = cycles + rng.uniform(0, 24 * days) + 4 * np.flatnonzero(inside) / 3600
                    places = np.broadcast_arrays(hours, lat[inside], lon[inside], np.array(mission))
                    parts.append([x.ravel() for x in places])
        hours, lat, lon, mission = (np.concatenate(x) for x in zip(*parts, strict=True))
        hs = self.heights(rng, hours, lat, lon) * (1 + noise * rng.standard_normal(len(hours)))
        time = np.datetime64("1995-01-01", "ns") + (3600 * hours).astype("timedelta64[s]")
        coords = {"time": time, "lat": lat, "lon": lon, "mission": mission}
        return xr.Dataset(
            {"hs": ("obs", hs, {"units": "m"})}, {k: ("obs", x) for k, x in coords.items()}
        )


SEAS = {
    "winter storms": Sea(),
    "no seasons": Sea(seasonal=0.0),
    "rare storms over swell": Sea(seasonal=0.6, exponent=1.5, size=2.5, a_year=40),
    "heavy, quick storms": Sea(
        seasonal=0.7, exponent=1.3, size=2.0, radius=2.0, speed=0.5, a_year=500
    ),
    "broad, slow storms": Sea(exponent=2.2, size=4.0, radius=5.0, speed=0.3, a_year=120),
    "a few great storms": Sea(seasonal=0.5, exponent=2.0, size=4.5, radius=2.0, a_year=20),
}
