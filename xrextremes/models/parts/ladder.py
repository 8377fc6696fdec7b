"""A fit's level, bounds and predictive level at any yearly rate, from its maps at a few rates.

The rates are fixed, so a result doesn't depend on which other periods are asked for.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Input
from xrextremes.core.tails import Tail
from xrextremes.models.laws import growth

COLUMNS = ("return_level", "return_level_lower", "return_level_upper", "predictive_level")
LEVEL, BOUNDS, UPPER, PREDICTIVE = 0, slice(1, 3), 2, 3
SIGNS = np.array([0.0, -1.0, 1.0, 1.0])  # the side of the level on which each column lies
_STEP = 0.01  # in the log of a rate, over which a scale is measured


def ladder_periods(longest: float) -> NDArray:
    """Those of the yearly rates 1, 1/e, 1/e² and so on, as the inverse of a yearly chance."""
    rungs = np.arange(np.ceil(np.log(max(longest, 1.0))) + 3)
    return -1 / np.expm1(-np.exp(-rungs))


def columns_of(tail: Tail, maps: Mapping[str, xr.Variable]) -> Input:
    """The `COLUMNS` in the upper tail. The level stands in for any that were not asked for."""
    level, lower, upper, predictive = (maps.get(name, maps["return_level"]) for name in COLUMNS)
    bounds = (upper, lower) if tail.is_lower else (lower, upper)
    columns = xr.Variable.concat([level, *bounds, predictive], "__column__")
    return Input(tail.turn(columns), ("return_period", "__column__"))


class Ladder:
    """It interpolates through three rungs, by a curve that is exact for a GEV or a GPD."""

    def __init__(self, rungs: NDArray) -> None:
        self._rungs, self._first = rungs, np.isnan(rungs[..., LEVEL]).argmin(axis=1)
        # One rung under its first, a fit is near its threshold or its mildest years.
        self.highest_rate = np.exp(1.0 - self._first)

    def at(self, rate: NDArray) -> NDArray:
        """The (cells, columns) at each cell's rate."""
        position, cells, last = -np.log(rate), np.arange(len(rate)), self._rungs.shape[1] - 3
        rung = np.fmax(np.floor(position), self._first).clip(0, last).astype(int)
        low, middle, high = (self._rungs[cells, rung + k] for k in range(3))
        shape = np.nan_to_num(np.log((high - middle) / (middle - low))).clip(-1, 2)
        found = low + (middle - low) * growth((position - rung)[:, None], shape) / growth(1, shape)
        # Only the level is extrapolated. The others keep their distance from it.
        found = np.where((position < rung)[:, None], low + (found - low)[:, [LEVEL]], found)
        return np.where(np.isinf(low) | np.isinf(middle), SIGNS * np.inf, found)

    def scale(self, rate: NDArray) -> NDArray:
        """The rise of the level that would make it e times rarer."""
        return (self.at(rate * np.exp(-_STEP)) - self.at(rate))[:, LEVEL] / _STEP
