"""The cells that stand for named places."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # It imports its subpackages at their first use.
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.chunking import portable
from xrextremes.core.flags import Status
from xrextremes.core.geography import find_positions, on_sphere
from xrextremes.core.integrity import verified
from xrextremes.core.notices import listing, notify
from xrextremes.core.projection import degrees_of, placement_of, plane_of
from xrextremes.core.results import mesh_parts, stage_of
from xrextremes.core.units import converted
from xrextremes.io.reading.detection import TABLE
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.tables.places import Places, places_in

_SPACINGS, _LEAST_REACH = 5, 25.0  # between cells, and km: how far a place may be by default
_MOST_COMPARED = 5000  # cells from which their spacing is judged
_DIAMETER = 2 * float(np.linalg.norm(on_sphere(np.zeros(()), np.zeros(()))))


def read_places(places: Any) -> Places:
    """Names with latitude and longitude, from a mapping or from a table."""
    if isinstance(places, str | os.PathLike):
        path = Path(places).expanduser()
        places = places_in(Source(str(places), TABLE, path))
    elif isinstance(places, pd.DataFrame):
        places = places_in(places)
    if not isinstance(places, Mapping) or not places:
        raise TypeError(
            'Places must map names to (latitude, longitude), as in {"Perth": (-31.95, 115.86)}, or '
            "be a table with the columns name, lat and lon."
        )
    found = {}
    for name, position in places.items():
        if np.shape(position) != (2,):
            raise ValueError(f"{name!r} must have a (latitude, longitude), not {position!r:.60}.")
        north, east = (arguments.number(f"The position of {name!r}", x) for x in position)
        found[str(name)] = north, east
    return found


def check_latitudes(places: Places) -> None:
    for name, position in places.items():
        if abs(position[0]) > 90:
            raise ValueError(f"{name!r} is at {position}, beyond a pole. Give the latitude first.")


def usual_distance(tree: "scipy.spatial.KDTree", rank: int) -> float:
    """From a cell to the `rank`-th nearest, of which the cell itself is the first."""
    some = tree.data[:: -(-tree.n // _MOST_COMPARED)]
    return float(np.median(tree.query(some, [rank])[0]))


def cell_spacing(tree: "scipy.spatial.KDTree") -> float:
    return usual_distance(tree, 4) if tree.n > 3 else float(np.ptp(tree.data, axis=0).max()) / 3


def default_reach(spacing: float, in_km: bool = True) -> float:
    """How far a place may be from the cell that stands for it."""
    return max(_SPACINGS * spacing, _LEAST_REACH if in_km else 0.0)


def _in_space(result: xr.Dataset, places: Places) -> tuple[xr.Variable, NDArray, NDArray, bool]:
    """A coordinate of the cells, the cells and places as points in km, and if on a globe."""
    north, east = np.array(list(places.values())).T
    if (
        not find_positions(result.coords)
        and np.abs(north).max() <= 90
        and np.abs(east).max() <= 360
    ):
        placement_of(result)  # which raises, where these degrees would be taken for y and x
    if (degrees := degrees_of(result)) is not None:
        check_latitudes(places)
        cells = on_sphere(*(x.values.ravel() for x in degrees))
        return degrees[0], np.column_stack(cells), np.column_stack(on_sphere(north, east)), True
    if (plane := plane_of(result)) is None:
        raise ValueError(
            "sites() needs to know where the cells are, but they have no latitude and longitude, "
            "or x and y. Add them as coordinates, or pick cells with .sel()."
        )
    sizes, units = {k: n for x in plane for k, n in x.sizes.items()}, plane[0].attrs.get("units")
    y, x = (axis.to_base_variable().set_dims(sizes) for axis in plane)
    points = np.column_stack([y.values.ravel(), x.values.ravel()]), np.column_stack([north, east])
    return y, converted(points[0], units, "km"), converted(points[1], units, "km"), False


class SiteCells(NamedTuple):
    """The cell of each place."""

    names: list[str]
    indexers: dict[Any, xr.Variable]
    distance: NDArray

    def taken_from(self, data: xr.Dataset) -> xr.Dataset:
        """From anything on the same cells, along `site`."""
        found = data.isel(self.indexers)
        found = found if self.indexers else found.expand_dims(__site__=len(self.names))
        taken = {"site", "distance"} & set(found.coords)
        found = found.rename({name: f"cell_{name}" for name in taken}).rename(__site__="site")
        described = {"long_name": "distance from the place to its cell", "units": "km"}
        return found.assign_coords(
            site=("site", self.names, {"long_name": "place"}),
            distance=("site", self.distance, described),
        )

    def result(self, result: xr.Dataset) -> xr.Dataset:
        return portable(self.taken_from(_without_topology(result)))


def at_sites(data: xr.Dataset | xr.DataArray, given: Any, max_distance: float | None) -> xr.Dataset:
    if not isinstance(data, xr.Dataset) or stage_of(data) is None or "status" not in data:
        raise ValueError("sites() picks from a sample, a fit or maps. Call it on one of those.")
    places, result = read_places(given), verified(data)
    return nearest_cells(result, places, max_distance).result(result)


def nearest_cells(
    result: xr.Dataset, places: Places, max_distance: float | None, skip_far: bool = False
) -> SiteCells:
    """Among the cells that have a result. A place beyond reach is an error, unless `skip_far`."""
    template, cells, points, is_round = _in_space(result, places)
    placed = np.flatnonzero(np.isfinite(cells).all(axis=1))
    if template.ndim == 1 and template.dims[0] in result.indexes and len(placed) < len(cells):
        unplaced = np.delete(result[template.dims[0]].values, placed)
        notify(f"No site can get the result of {listing(unplaced)}, whose position is missing.")
    tree = scipy.spatial.KDTree(cells[placed])
    if max_distance is None:
        max_distance = default_reach(cell_spacing(tree))
    reach = arguments.number("max_distance", max_distance, 0)

    def picked(flat: NDArray) -> dict[Any, xr.Variable]:
        index = np.unravel_index(flat, template.shape) if template.ndim else ()
        return {
            dim: xr.Variable("__site__", own) for dim, own in zip(template.dims, index, strict=True)
        }

    # Only the cells within reach of a place are computed.
    to_place, _ = scipy.spatial.KDTree(points).query(
        tree.data, distance_upper_bound=1.001 * reach + 1e-6
    )
    near = placed[to_place <= reach]
    status = result.variables["status"].isel(picked(near)).compute()
    is_fitted = (status == Status.OK).any([dim for dim in status.dims if dim != "__site__"])
    usable = near[np.broadcast_to(is_fitted.values, near.shape)]
    chords, nearest = scipy.spatial.KDTree(cells[usable]).query(points)
    distance = _DIAMETER * np.arcsin(np.minimum(chords / _DIAMETER, 1)) if is_round else chords
    is_near = distance <= reach
    if not (skip_far or is_near.all()):
        names = ", ".join(map(repr, itertools.compress(places, ~is_near)))
        raise ValueError(
            f"No cell within {reach:.3g} km of {names} has a result. Check that positions are "
            f"({'latitude, longitude' if is_round else 'y, x'}), or raise max_distance=."
        )
    kept = list(itertools.compress(places, is_near))
    return SiteCells(kept, picked(usable[nearest[is_near]]), distance[is_near])


def _without_topology(result: xr.Dataset) -> xr.Dataset:
    """A few cells are no mesh."""
    meshes = [k for k, x in result.variables.items() if x.attrs.get("cf_role") == "mesh_topology"]
    parts = [
        x for name in meshes for x in mesh_parts(result.variables[name]) if x in result.variables
    ]
    cells = set(result["status"].dims)
    return result.drop_vars([*meshes, *(x for x in parts if not set(result[x].dims) <= cells)])
