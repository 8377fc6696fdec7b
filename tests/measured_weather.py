"""Synthetic weather at scattered places, a model that misses it, and its true levels.

The world's weather at a place is a rising function of one climate of `weather.py`, so its true
levels are that function of the climate's own. The model has the climate itself, and storms that
only resemble the world's. No part of the correction is a Gaussian field.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tests import weather

SIDE, KM_PER_DEGREE = 400.0, 111.2  # the region lies on the equator
YEARS = 30


class TwoWeathers(weather.Draws):
    """The model's draws at every place, and then the world's. Neighbours share their storms."""

    def __init__(self, seed, points, storm_size, skill, per_day):
        super().__init__(seed, YEARS, 2 * len(points), per_day)
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        self.root = np.linalg.cholesky(np.exp(-apart / storm_size)).T.astype(np.float32)
        self.skill = skill

    def _normal(self, steps):
        model, other = self.rng.standard_normal((2, steps, len(self.root)), np.float32) @ self.root
        return np.hstack([model, self.skill * model + (1 - self.skill**2) ** 0.5 * other])


def _bumps(rng, points, size):
    """Hills and hollows of about this size in km, with a standard deviation of about 1."""
    waves, phases = rng.normal(0, 1 / size, (2, 6)), rng.uniform(0, 2 * np.pi, 6)
    return np.cos(points @ waves + phases).sum(axis=1) / 3**0.5


@dataclass(frozen=True)
class Region:
    """The sizes are in the logarithm of the weather, or in units of 10 K for heat."""

    climate: str = "wind"
    sites: int = 40
    measured_years: int = 8
    bias: float = 0.15
    smooth: float = 0.06  # the part that varies over about 80 km
    local: float = 0.04  # the part that each place has to itself
    of_elevation: float = 0.05
    coast: float = 0.0  # a step along the western 40 km
    growth: float = 0.1  # of the correction with the level
    skill: float = 0.9  # the correlation of the model's draws with the world's
    storm_size: float = 300.0
    is_held_out: bool = False

    def world(self, seed, places=60, points=None, per_day=1):
        rng, climate = np.random.default_rng(seed), weather.CLIMATES[self.climate]
        points = rng.uniform(0, SIDE, (self.sites + places, 2)) if points is None else points
        count, is_heat = len(points), self.climate == "heat"
        height = np.exp(0.5 * _bumps(rng, points, 40))
        shift = self.bias + self.smooth * _bumps(rng, points, 80) + self.coast * (points[:, 0] < 40)
        shift += self.of_elevation * 2 * (height - 1) + self.local * rng.laplace(0, 0.7, count)
        exponent = 1 + self.growth + 0.06 * _bumps(rng, points, 120)
        typical = climate.level(2)

        def of_world(values):
            if is_heat:
                return typical + 10 * shift + exponent * (values - typical)
            return typical * np.exp(shift) * (values / typical) ** exponent

        draws = TwoWeathers(seed, points, self.storm_size, self.skill, per_day)
        values = climate.make(draws)
        coords = {"time": xr.date_range("1991", periods=len(values), freq=f"{24 // per_day}h")}
        coords |= {"place": np.arange(count), "elevation": ("place", 500 * height)}
        coords |= {
            k: ("place", x / KM_PER_DEGREE) for k, x in zip(("lon", "lat"), points.T, strict=True)
        }
        attrs, dims = {"units": "degC"} if is_heat else {}, ("time", "place")
        return xr.Dataset(
            {
                "model": (dims, values[:, :count], attrs),
                "world": (dims, of_world(values[:, count:]), attrs),
                "truth": ("place", of_world(climate.level(50)), attrs),
            },
            coords,
        )

    def measured(self, world, seed, years=None):
        """The first `sites` places, each for some of the years and with outages."""
        rng, series = np.random.default_rng(seed + 1), world.world.isel(place=slice(self.sites))
        length = 365 * (self.measured_years if years is None else years)
        rows = np.arange(series.sizes["time"])[:, None]
        first = rng.uniform(0.6, 1, self.sites) * (len(rows) - length)
        is_out = (rng.random((len(rows) // 20 + 1, self.sites)) < 0.05).repeat(20, 0)[: len(rows)]
        return series.where((rows >= first) & (rows < first + length) & ~is_out)


def passes_over(world, seed, a_day=1.0):
    """Straight tracks over a grid, with a point every 7 km and 5% of noise."""
    rng, series = np.random.default_rng(seed + 2), world.world
    steps = series.sizes["time"]
    rows = np.sort(rng.choice(np.arange(steps // 2, steps), round(a_day * 365 * YEARS / 2), False))
    along = np.arange(0, SIDE, 7.0)
    start, lean = rng.integers(0, 6, len(rows)) * 70.0, rng.choice([-0.4, 0.4], len(rows))
    lon = (start[:, None] + lean[:, None] * (along - SIDE / 2)) / KM_PER_DEGREE
    lat = np.broadcast_to(along / KM_PER_DEGREE, lon.shape)
    times = series.time.values[rows, None] + np.arange(len(along)) * np.timedelta64(1, "s")
    is_over = (lon >= 0) & (lon <= SIDE / KM_PER_DEGREE)
    at = {"time": times, "lon": lon, "lat": lat}
    at = {name: xr.DataArray(x[is_over], dims="point") for name, x in at.items()}
    values = series.sel(at, method="nearest").values * rng.lognormal(0, 0.05, is_over.sum())
    return xr.DataArray(values, {name: ("time", x.values) for name, x in at.items()}, "time")


def gridded_world(region, seed, side=8):
    axis = (np.arange(side) + 0.5) * SIDE / side
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    return region.world(seed, points=points).set_index(place=["lat", "lon"]).unstack("place")


CALIBRATED = {
    "wind, 40 masts": Region(),
    "wind, 8 masts": Region(sites=8),
    "wind, 3 masts": Region(sites=3),
    "wind, 1 mast for 2 years": Region(sites=1, measured_years=2),
    "wind, a model without bias": Region(
        sites=8, bias=0, smooth=0, local=0, of_elevation=0, growth=0
    ),
    "waves, 2 buoys": Region("waves", 2, 5, local=0.02, of_elevation=0, skill=0.97),
    "rain, 40 gauges": Region("rain", bias=0.3, smooth=0.12, skill=0.6, storm_size=50),
    "heat, 20 stations": Region("heat", 20, of_elevation=-0.15, skill=0.97, storm_size=1000),
    "wind, an exposed coast": Region(coast=0.15, is_held_out=True),
    "river, 15 gauges": Region("river", 15, smooth=0.15, local=0.1, skill=0.7, is_held_out=True),
}
BY_SATELLITE = {
    "waves": Region("waves", local=0, of_elevation=0, skill=0.97),
    "wind": Region(local=0.02, of_elevation=0, is_held_out=True),
}
INTERPOLATED = {
    "wind, 40 masts": Region(),
    "wind, 8 masts": Region(sites=8),
    "rain, 40 gauges": Region("rain", smooth=0.2, of_elevation=0.1, storm_size=50),
    "rain, 150 gauges": Region("rain", 150, smooth=0.2, of_elevation=0.1, storm_size=50),
    "heat, 40 stations": Region("heat", of_elevation=-0.3, storm_size=1000),
    "wind, an exposed coast": Region(coast=0.25, is_held_out=True),
    "river, 25 gauges": Region("river", 25, smooth=0.2, local=0.15, is_held_out=True),
}
