"""Cells and sites as points in one space."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xrextremes.core.cells import Input
from xrextremes.core.geography import STATION_NAME, find_positions, is_coordinate, on_sphere
from xrextremes.core.projection import LEAST_METRES, degrees_of, plane_of, with_marked_axes
from xrextremes.core.results import Grid, rename_reserved
from xrextremes.core.units import converted
from xrextremes.io.reading.tables.places import Places
from xrextremes.io.sites import check_latitudes, usual_distance
from xrextremes.sampling.places import ONE_SITE_KM, in_degrees, label_names

AXIS = "__axis__"
_VALUES = "__values__"
_SPACINGS = 2.0  # how far a site may lie from its cell, if that is more than ONE_SITE_KM


@dataclass(frozen=True)
class Located:
    """Cells with whatever tells where they are."""

    grid: Grid
    degrees: tuple[xr.Variable, xr.Variable] | None
    plane: tuple[xr.Variable, xr.Variable] | None

    @classmethod
    def of(cls, data: xr.Dataset, name: Hashable, without: tuple[Hashable, ...] = ()) -> "Located":
        """The cells of a variable, along only those dimensions that its positions have."""
        grid = Grid.around(data, name, {}, without)
        cells = _with_blank(grid.coords, grid.sizes, grid.links)
        degrees, plane = degrees_of(cells, _VALUES), plane_of(cells, _VALUES)
        if axes := degrees or plane:
            others = [dim for dim in grid.sizes if all(dim not in x.dims for x in axes)]
            grid = Grid.around(data, name, {}, (*without, *others))
        return cls(grid, degrees, plane)

    def points(self, is_round: bool, units: str = "km") -> "Points":
        """`units` are those of an x and y that state none."""
        axes = self.degrees if is_round else self.plane
        assert axes is not None
        y, x = (a.to_base_variable().set_dims(self.grid.sizes).values.astype(float) for a in axes)
        if is_round:
            return Points(self.grid, np.stack(on_sphere(y, x), axis=-1))
        points = np.stack([y, x, np.zeros(y.shape)], axis=-1)
        return Points(self.grid, converted(points, axes[0].attrs.get("units", units), "km"))


def _with_blank(coords: xr.Dataset, sizes: Mapping[Hashable, int], attrs: Any) -> xr.Dataset:
    blank = np.broadcast_to(np.int8(0), tuple(sizes.values()))
    return coords.assign({_VALUES: xr.Variable(tuple(sizes), blank, attrs)})


def located(data: xr.DataArray | xr.Dataset) -> Located:
    """The places of anything that has positions."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=_VALUES)
    else:
        data = data.set_coords(label_names(data))
        spans = {dim for x in find_positions(data.coords) for dim in data[x].dims}
        names = [x for x, array in data.items() if array.ndim and spans <= set(array.dims)]
        if not names:
            data = _with_blank(data, data.sizes, {})
        else:
            data = data.rename({"status" if "status" in names else names[0]: _VALUES})
    return Located.of(rename_reserved(in_degrees(with_marked_axes(data, _VALUES))), _VALUES)


def is_placing(name: Hashable, coord: xr.DataArray) -> bool:
    """Whether a coordinate is a position, a grid mapping or a mesh."""
    kinds = ("latitude", "longitude", "y", "x")
    marks = {"grid_mapping_name", "crs_wkt", "spatial_ref", "topology_dimension"}
    return any(is_coordinate(x, name, coord.attrs) for x in kinds) or bool(marks & set(coord.attrs))


def named_places(places: Places, beside: Located) -> Located:
    """Along `site`. They are (y, x) if the cells `beside` them have nothing else."""
    north, east = np.array(list(places.values())).T
    coords: dict[str, Any] = {"site": ("site", list(places), {"long_name": "place"})}
    if beside.degrees is None and beside.plane is not None:
        y, x = (axis.attrs for axis in beside.plane)
        return located(
            xr.Dataset(coords=coords | {"y": ("site", north, y), "x": ("site", east, x)})
        )
    check_latitudes(places)
    coords["lat"] = ("site", north, {"standard_name": "latitude", "units": "degrees_north"})
    coords["lon"] = ("site", east, {"standard_name": "longitude", "units": "degrees_east"})
    return located(xr.Dataset(coords=coords))


def in_one_space(*places: Located) -> "list[Points] | None":
    """On the globe if all have degrees, and else on their plane; None if they share neither."""
    if all(x.degrees for x in places):
        return [x.points(True) for x in places]
    if not all(x.plane for x in places):
        return None
    axes = [axis for x in places for axis in x.plane or ()]
    guess = "m" if max(np.nanmax(np.abs(x.values)) for x in axes) > LEAST_METRES else "km"
    units = next((x.attrs["units"] for x in axes if "units" in x.attrs), guess)
    return [x.points(False, units) for x in places]


@dataclass(frozen=True)
class Points:
    grid: Grid
    axes: NDArray  # (*cells, 3), in km

    @property
    def flat(self) -> NDArray:
        return self.axes.reshape(-1, 3)

    def input(self, is_lazy: bool = False) -> Input:
        """Positions are in memory even where their data are not."""
        variable = xr.Variable((*self.grid.sizes, AXIS), self.axes)
        return Input(variable.chunk() if is_lazy else variable, (AXIS,))

    @cached_property
    def _placed(self) -> NDArray:
        return np.flatnonzero(np.isfinite(self.flat).all(axis=1))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.flat[self._placed], balanced_tree=False)

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbouring cells."""
        if len(self._placed) < 2:
            return 0.0
        rank = min(len(self._placed), 4 if len(self.grid.sizes) > 1 else 2)
        return usual_distance(self._tree, rank)

    @property
    def step(self) -> float:
        """The spacing of a grid, and 0 for a list of places."""
        return self.spacing if len(self.grid.sizes) > 1 else 0.0

    @property
    def reach(self) -> float:
        """How far a site may lie from the cell that stands for it."""
        return max(_SPACINGS * self.spacing, ONE_SITE_KM)

    def nearest(self, points: NDArray, count: int = 1) -> tuple[NDArray, NDArray]:
        """The (points, count) distances and flat numbers of cells; inf and 0 beyond the reach."""
        is_placed = np.isfinite(points).all(axis=1, keepdims=True)
        distances, cells = self._tree.query(np.where(is_placed, points, 0), range(1, count + 1))
        is_near = is_placed & (distances <= self.reach)
        return np.where(is_near, distances, np.inf), self._placed[np.where(is_near, cells, 0)]

    def pick(self, variable: xr.Variable, cells: NDArray, *dims: Hashable) -> xr.Variable:
        return pick(variable, self.grid, cells, *dims)


def pick(variable: xr.Variable, grid: Grid, cells: NDArray, *dims: Hashable) -> xr.Variable:
    """The variable at the cells of these flat numbers, which lie along `dims`."""
    index = np.unravel_index(cells, tuple(grid.sizes.values())) if grid.sizes else ()
    indexers = {dim: xr.Variable(dims, x) for dim, x in zip(grid.sizes, index, strict=True)}
    picked = variable.isel(indexers, missing_dims="ignore")
    return picked.set_dims(dict(zip(dims, cells.shape, strict=True)) | dict(picked.sizes))


def label_of(sites: Grid) -> Hashable | None:
    """The coordinate that names the sites, if they lie along at most one dimension."""
    dims, coords = tuple(sites.sizes), sites.coords.coords
    candidates = (*dims, "name", *filter(STATION_NAME.fullmatch, map(str, coords)))
    labels = (x for x in candidates if x in coords and coords[x].dims == dims and len(dims) < 2)
    return next(labels, None)


def names_of(sites: Grid) -> NDArray:
    """The sites' labels, or else their numbers."""
    if (label := label_of(sites)) is None:
        return np.arange(math.prod(sites.sizes.values()))
    return np.atleast_1d(sites.coords[label].values)
