"""Synthetic maps of yearly maxima, with the features that pooling over neighbours can hide.

The maxima are those of a climate in `weather.py`, or of a law that is not the GEV. Neighbours share
their storms, and each cell's true level is known.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage, signal, special

from tests import weather

SIDE, YEARS, FIRST_YEAR = 24, 40, 1981
Y, X = np.indices((SIDE, SIDE))
COAST, RIDGE = X < 2, abs(X - Y) < 2
ISLAND = np.hypot(X - 15, Y - 8) < 3
EAST = X >= SIDE // 2
DIPOLE = np.sqrt(2) * np.cos(np.pi * (Y + 0.5) / SIDE)


def maxima_of(name):
    """The quantile function of a daily climate's yearly maxima."""

    def quantile(chance):
        known = weather.CLIMATES[name].maxima(60_000)
        return np.interp(chance, (np.arange(len(known)) + 0.5) / len(known), known)

    return quantile


def logistic(chance):
    return 40 + 8 * np.expm1(0.15 * special.logit(chance)) / 0.15


def lognormal(chance):
    return 10 + 30 * np.exp(0.55 * special.ndtri(chance))


def two_storms(chance):
    """One year in fifteen has a storm of a second kind, far above the usual maxima."""
    levels = np.linspace(10, 120, 20_000)
    rare = np.exp(-((np.maximum(levels - 22, 0) / 14) ** 2)) / 15
    measure = np.exp(-(levels - 20) / 1.5) + rare
    return np.interp(chance, np.exp(-measure), levels)


def swings(rng, years, runs):
    shocks = rng.standard_normal((years + 30, runs)) * np.sqrt(1 - 0.85**2)
    return signal.lfilter([1], [1, -0.85], shocks, axis=0)[30:]


def rise(rng, years, runs):
    return np.linspace(-1, 0, years)[:, None]


def step(rng, years, runs):
    return -1.0 * (np.arange(years) < 0.6 * years)[:, None]


def part_year(rng, years, runs):
    return -3.0 * (np.arange(years) == 11)[:, None]


WIND, RAIN, WAVES, RIVER = (maxima_of(name) for name in ("wind", "rain", "waves", "river"))


@dataclass(frozen=True)
class MapClimate:
    quantile: Callable = WIND
    reach: float = 1.0  # cells: the width of the Gaussian kernel that shares the storms
    feature: np.ndarray | bool = True  # the cells in which the next two act
    heavier: np.ndarray | float = 0.0  # about what is added to the shape
    wider: float = 1.0  # the factor on the scale
    rough: float = 0.0  # the spread of the cells' sizes about a smooth map
    history: Callable | None = None  # gives (years, runs) shifts of the maxima's normal scores
    loading: np.ndarray | float = 0.0  # of each cell on those shifts
    is_held_out: bool = False  # from all tuning of methods and cautions

    def maxima(self, seed, runs, years=YEARS, period=100):
        """The (year, run, y, x) maxima, and the true levels at the end of the record."""
        rng, edge = np.random.default_rng(seed), int(4 * self.reach) + 1
        white = rng.standard_normal((years, runs, SIDE + 2 * edge, SIDE + 2 * edge), np.float32)
        normal = ndimage.gaussian_filter(white, (0, 0, self.reach, self.reach))
        normal = normal[..., edge:-edge, edge:-edge] / normal[..., edge:-edge, edge:-edge].std()
        if self.history is swings:  # they are part of the climate
            normal = normal * np.sqrt(1 - self.loading**2)
        if self.history:
            normal = normal + self.history(rng, years, runs)[..., None, None] * self.loading
        phases = rng.uniform(0, 7, (2, runs, 1, 1))
        size = np.exp(0.2 * np.sin(X / 6 + phases[0]) + 0.1 * np.sin(Y / 4 + phases[1]))
        size = size * np.exp(self.rough * rng.standard_normal((runs, SIDE, SIDE)))
        location = self.quantile(np.exp(-1))

        def level(chance):
            growth = special.exprel(-np.log(-np.log(chance)) * self.heavier * self.feature)
            growth = growth * np.where(self.feature, self.wider, 1.0)
            return size * (location + (self.quantile(chance) - location) * growth)

        coords = {"year": FIRST_YEAR + np.arange(years), "y": np.arange(SIDE), "x": np.arange(SIDE)}
        dims = ("run", "y", "x")
        maxima = xr.DataArray(level(special.ndtr(normal.astype(float))), coords, ("year", *dims))
        return maxima, xr.DataArray(level(1 - 1 / period), dims=dims)

    @property
    def regions(self):
        """Masks of sixteen tiles, and of the feature."""
        tiles = 4 * (4 * Y // SIDE) + 4 * X // SIDE
        return [*(tiles == k for k in range(16)), (tiles >= 0) & self.feature]


ORDINARY = {
    "wind": MapClimate(),
    "rain, local storms": MapClimate(RAIN, 0.5),
    "waves, broad storms": MapClimate(WAVES, 3.0),
    "heat, one storm for the map": MapClimate(maxima_of("heat"), 12.0),
    "rain, in hills": MapClimate(RAIN, 1.5, heavier=0.08 * np.sin(Y / 4), rough=0.05),
    "river": MapClimate(RIVER, 1.5, is_held_out=True),
}
UNEVEN = {
    "heavy coast": MapClimate(RAIN, 1.5, COAST, heavier=0.2),
    "heavy half": MapClimate(reach=1.5, feature=EAST, heavier=0.2),
    "exposed coast": MapClimate(WAVES, 1.5, COAST, wider=1.4),
    "heavy ridge": MapClimate(RIVER, 1.0, RIDGE, heavier=0.15, wider=1.15, is_held_out=True),
    "heavy island": MapClimate(reach=2.0, feature=ISLAND, heavier=0.25, is_held_out=True),
}
OTHER_LAWS = {
    "logistic maxima": MapClimate(logistic),
    "two kinds of storm": MapClimate(two_storms),
    "lognormal maxima": MapClimate(lognormal, is_held_out=True),
    "hurricanes": MapClimate(maxima_of("hurricanes"), is_held_out=True),
}
HISTORIES = {
    "slow swings": MapClimate(history=swings, loading=np.sqrt(0.15)),
    "trend": MapClimate(history=rise, loading=1.0),
    "step": MapClimate(RAIN, history=step, loading=0.6),
    "part year": MapClimate(RAIN, history=part_year, loading=1.0),
    "swinging dipole": MapClimate(
        WAVES, 1.5, history=swings, loading=np.sqrt(0.15) * DIPOLE, is_held_out=True
    ),
    "step in the east": MapClimate(
        feature=EAST, history=step, loading=0.8 * EAST, is_held_out=True
    ),
}
MAP_CLIMATES = ORDINARY | UNEVEN | OTHER_LAWS | HISTORIES
