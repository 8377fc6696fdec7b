"""The cells that `bounds=` chooses, on any kind of grid and in either convention of longitude."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_positions
from xrextremes.core.notices import notify
from xrextremes.core.projection import degrees_of, with_marked_axes
from xrextremes.core.results import referenced_names
from xrextremes.sampling.places import in_degrees, with_fixed_positions

_SLACK = 1e-4  # degrees: a position on an edge may have been stored in single precision
Degrees = tuple[xr.Variable, xr.Variable]


@dataclass(frozen=True)
class Region:
    """The edges are included."""

    west: float
    east: float  # never less than `west`
    south: float
    north: float

    @classmethod
    def of(cls, bounds: Any) -> "Region | None":
        return None if bounds is None else cls(*arguments.bounds(bounds))

    def _eastward(self, longitude: NDArray) -> NDArray:
        """Degrees from the western edge."""
        return (longitude.astype(float) - self.west + _SLACK) % 360 - _SLACK

    def holds(self, degrees: Degrees) -> xr.Variable:
        latitude, longitude = (x.values for x in degrees)
        is_inside = (latitude >= self.south - _SLACK) & (latitude <= self.north + _SLACK)
        is_inside &= self._eastward(longitude) <= self.east - self.west + _SLACK
        return xr.Variable(degrees[0].dims, is_inside)

    def positions(self, data: xr.Dataset, inside: xr.Variable) -> dict[Hashable, NDArray]:
        """Along each dimension of the cells. A curved grid keeps whole rows and columns."""
        found = {
            dim: np.flatnonzero(inside.any([x for x in inside.dims if x != dim]).values)
            for dim in inside.dims
        }
        if (name := _longitude_axis(data, inside.dims)) is not None:
            dim, longitude = data[name].dims[0], data[name].values
            eastward = self._eastward(longitude[found[dim]]).round(4)
            is_westward = (np.diff(eastward) < 0).all() and (np.diff(found[dim]) == 1).all()
            if np.diff(np.sort(eastward)).max(initial=0) > 180:
                notify(
                    f"bounds= runs east from {self.west:g}° to {self.east:g}°, and so keeps two "
                    "separate parts of the grid. Check that west comes before east."
                )
            elif not is_westward:  # the two ends of the axis may meet in the region
                found[dim] = found[dim][np.unique(eastward, return_index=True)[1]]
        return found


def degrees_of_cells(data: xr.Dataset, name: Hashable, time: Hashable | None) -> Degrees | None:
    """As the samplers would place a variable's cells."""
    data = in_degrees(with_marked_axes(data, name))
    return degrees_of(data if time is None else with_fixed_positions(data, time), name)


def _longitude_axis(data: xr.Dataset, dims: tuple[Hashable, ...]) -> Hashable | None:
    """Of a grid in plain latitude and longitude."""
    names = find_positions(data.coords, dims)
    axes = [data[name].dims for name in names]
    is_plain = [len(x) for x in axes] == [1, 1] and axes[0] != axes[1]
    return names[1] if is_plain and "rad" not in str(data[names[1]].attrs.get("units")) else None


def with_unbroken_longitudes(data: xr.Dataset) -> xr.Dataset:
    """An axis that runs 355, 0, 5 becomes -5, 0, 5, and 175, -180, -175 becomes 175, 180, 185."""
    if (name := _longitude_axis(data, tuple(data.dims))) is None:
        return data
    axis = data.variables[name]
    unbroken = np.unwrap(axis.values.astype(float), period=360)
    if not (turns := np.round((unbroken - axis.values) / 360)).any():
        return data
    shift = xr.Variable(axis.dims, 360 * (turns - (unbroken.max() >= 360)))
    moved = {}
    for key in {name, *referenced_names(axis, "bounds")} & set(data.variables):
        own = loaded(data.variables[key].to_base_variable())
        dtype = own.dtype if own.dtype.kind == "f" else int
        moved[key] = own.copy(data=(own + shift).values.astype(dtype))
    return data.assign_coords(moved)
