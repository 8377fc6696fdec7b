"""The levels of one series under several choices of method, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes import models
from xrextremes.core.cells import Arrays, Input, floats, map_cells
from xrextremes.core.flags import Caution
from xrextremes.core.results import MAPS, Grid

# The record shows that such a choice's assumptions fail, so its level says nothing of the spread.
REJECTED = Caution.DEPENDENT_BLOCKS | Caution.RANKS_DISAGREE | Caution.OUTSIDE_SUPPORT
_COMPARED = (
    *("return_level", "return_level_lower", "return_level_upper", "interval_width"),
    *("level_caution", "shape", "shape_lower", "shape_upper", "n_extremes", "record_years"),
    *("status", "caution"),
)


def compared_levels(
    fits: Mapping[str, tuple[xr.Dataset, Mapping[str, Any]]],
    grid: Grid,
    periods: Any,
    confidence: float,
) -> xr.Dataset:
    """From each choice's sample and options of `fit`. Periods mean an annual chance in all."""
    meaning = models.LevelOptions(annual_probability=True)
    interval = models.IntervalOptions(confidence=confidence)
    maps = [
        models.return_levels(
            models.fit(sample, models.FitOptions(**options)), periods, meaning, interval
        )
        for sample, options in fits.values()
    ]
    variables = {
        name: xr.Variable.concat([x.variables[name] for x in maps], "choice") for name in _COMPARED
    }
    variables = {
        name: x.transpose("return_period", ..., missing_dims="ignore")
        for name, x in variables.items()
    }
    variables |= map_cells(
        _spread,
        {
            "level": Input(variables["return_level"], ("return_period", "choice")),
            "caution": Input(variables["caution"], ("choice",)),
        },
        floats("level_spread", return_period=maps[0].sizes["return_period"]),
    )
    coords = {"return_period": maps[0]["return_period"].values, "choice": np.array(list(fits))}
    recorded = {name: maps[0].attrs.get(name) for name in ("confidence", "smooth", "min_years")}
    return grid.result(MAPS, variables, coords, annual_probability=1, **recorded)


def _spread(level: NDArray, caution: NDArray) -> Arrays:
    sound = np.where((caution & REJECTED == 0)[:, None], level, np.nan)
    spread = np.fmax.reduce(sound, axis=2) - np.fmin.reduce(sound, axis=2)
    return {"level_spread": np.where((~np.isnan(sound)).sum(axis=2) > 1, spread, np.nan)}
