"""The covariates of a kriging, at the cells of the result and at the sites."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xrextremes.core.geography import STATION_NAME
from xrextremes.core.units import conversion, dequantified
from xrextremes.measurements.kriging import SAME_PLACE
from xrextremes.measurements.places import Located, in_one_space, located

COVARIATES = "__covariates__"
_MOST_COVARIATES = 10


@dataclass(frozen=True)
class Covariates:
    """The user's maps by name."""

    maps: Mapping[str, Any]

    @classmethod
    def checked(cls, given: Any) -> "Covariates":
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise TypeError('covariates must map names to maps, as in {"elevation": height}.')
        if len(given) > _MOST_COVARIATES:
            raise ValueError(f"There are {len(given)} covariates. Give {_MOST_COVARIATES} at most.")
        maps = {name: dequantified(x) for name, x in given.items()}
        for name, x in maps.items():  # a reanalysis's level may still have its one period
            if isinstance(x, xr.DataArray) and x.sizes.get("return_period") == 1:
                maps[name] = x.squeeze("return_period", drop=True)
        return cls(maps)

    def at_cells(self, cells: Located) -> dict[str, xr.Variable]:
        return {name: _at_cells(name, x, cells).astype(float) for name, x in self.maps.items()}

    def coordinates_of(self, sites: Located) -> dict[str, xr.Variable]:
        """The covariates that the sites have as coordinates, in the units of the maps."""
        coordinates = {}
        for name in (x for x in self.maps if x in sites.grid.coords.coords):
            values = sites.grid.coords.variables[name].to_base_variable().astype(float)
            units = values.attrs.get("units"), getattr(self.maps[name], "attrs", {}).get("units")
            if not (factor := conversion(*units) if all(units) else (1.0, 0.0)):
                raise ValueError(
                    f"The sites' {name!r} is in {units[0]!r}, which can't be converted to the "
                    f"covariate's {units[1]!r}. Convert one of them, and correct its units."
                )
            coordinates[name] = factor[0] * values + factor[1]
        return coordinates

    def at_stations(
        self, stations: Located, on_cells: Mapping[str, xr.Variable], cells: Located
    ) -> dict[str, xr.Variable]:
        """A station's own coordinate, or else the map's value at its position."""
        values = self.coordinates_of(stations)
        for name, given in self.maps.items():
            if name in values:
                continue
            variable, source = on_cells[name], cells
            if isinstance(given, xr.DataArray) and _is_placed(wider := located(given)):
                variable, source = given.variable.astype(float), wider
            values[name] = _sampled(name, variable, source, stations)
        return {name: values[name] for name in self.maps}

    def in_words(self) -> str:
        return f", with {' and '.join(self.maps)}" if self.maps else ""


def _is_placed(cells: Located) -> bool:
    return bool((cells.degrees or cells.plane) and cells.grid.sizes)


def _is_map(cells: Located, beside: Located) -> bool:
    """A grid, or a mesh. A list of places can't tell a station between them its elevation."""
    dims, sizes = (
        list(cells.grid.sizes),
        [math.prod(x.grid.sizes.values()) for x in (cells, beside)],
    )
    is_mesh = len(dims) == 1 and sizes[0] > sizes[1] and not STATION_NAME.fullmatch(str(dims[0]))
    return len(dims) > 1 or is_mesh


def _sampled(name: str, values: xr.Variable, source: Located, places: Located) -> xr.Variable:
    """The value of the nearest cell; NaN for places that a map doesn't cover."""
    if (points := in_one_space(source, places)) is None:
        raise ValueError(
            f"The covariate {name!r} and the places share neither latitude and longitude nor x and "
            "y. Give both the same kind of position."
        )
    shape = tuple(places.grid.sizes.values())
    distances, cells = (x.reshape(shape) for x in points[0].nearest(points[1].flat))
    if not _is_map(source, places) and (distances > SAME_PLACE).any():
        raise ValueError(
            f"The stations have no coordinate {name!r}, and the covariate is no map that covers "
            "them. Give them that coordinate, or give a map."
        )
    dims = [f"__{k}__" for k in range(len(shape))]  # the places' own may be the map's too
    is_covered = xr.Variable(dims, distances <= max(points[0].spacing, SAME_PLACE))
    sampled = points[0].pick(values, cells, *dims).where(is_covered)
    return xr.Variable(tuple(places.grid.sizes), sampled.data)


def _at_cells(name: str, given: Any, cells: Located) -> xr.Variable:
    """Named places also take a list, a mapping by name, or a grid around them."""
    grid, what = cells.grid, f"The covariate {name!r}"
    if list(grid.sizes) != ["site"] or "site" not in grid.coords:
        return grid.align(what, given)
    names = grid.coords["site"].values.tolist()
    if isinstance(given, pd.Series):
        given = given.to_dict() if set(names) <= set(given.index) else given.to_numpy()
    if isinstance(given, Mapping):
        if lacking := [x for x in names if x not in given]:
            raise ValueError(f"{what} has no value for {lacking[0]!r}. Give one for each place.")
        given = [given[x] for x in names]
    if isinstance(given, list | tuple | np.ndarray):
        if np.shape(given) != (len(names),):
            raise ValueError(f"{what} needs one value for each of the {len(names)} places.")
        return xr.Variable("site", np.asarray(given, float))
    if isinstance(given, xr.DataArray) and given.ndim > 1 and _is_placed(source := located(given)):
        return _sampled(name, given.variable, source, cells)
    return grid.align(what, given)


def stacked(covariates: Mapping[str, xr.Variable], sizes: Mapping[Hashable, int]) -> xr.Variable:
    """Along the cells and a last axis. For lack of any there is a constant, which has no effect."""
    covariates = covariates or {"": xr.Variable((), 0.0)}
    every = [x.set_dims(sizes).transpose(*sizes) for x in covariates.values()]
    return xr.Variable.concat(every, COVARIATES).transpose(..., COVARIATES)
