"""Cells and sites in one space, and the covariates of each."""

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
from xrextremes.core.projection import degrees_of, plane_of, with_marked_axes
from xrextremes.core.results import Grid, rename_reserved
from xrextremes.core.units import converted, dequantified
from xrextremes.io.reading.tables.places import Places
from xrextremes.sampling.places import ONE_SITE_KM, in_degrees, label_names

AXIS, COVARIATES = "__axis__", "__covariates__"
_VALUES = "__values__"
_MOST_COMPARED = 5000  # cells from which their spacing is judged
_SPACINGS = 2.0  # how far a site may lie from its cell, if that is more than ONE_SITE_KM
_MOST_COVARIATES = 10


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
        if found := degrees or plane:
            others = [dim for dim in grid.sizes if all(dim not in x.dims for x in found)]
            grid = Grid.around(data, name, {}, (*without, *others))
        return cls(grid, degrees, plane)

    def points(self, is_round: bool) -> "Points":
        axes = self.degrees if is_round else self.plane
        assert axes is not None
        y, x = (a.to_base_variable().set_dims(self.grid.sizes).values.astype(float) for a in axes)
        if is_round:
            return Points(self.grid, np.stack(on_sphere(y, x), axis=-1))
        points = np.stack([y, x, np.zeros(y.shape)], axis=-1)
        return Points(self.grid, converted(points, axes[0].attrs.get("units"), "km"))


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
    if (beyond := np.abs(north) > 90).any():
        name = list(places)[beyond.argmax()]
        raise ValueError(f"{name!r} is at {places[name]}. Give the latitude first.")
    coords["lat"] = ("site", north, {"standard_name": "latitude", "units": "degrees_north"})
    coords["lon"] = ("site", east, {"standard_name": "longitude", "units": "degrees_east"})
    return located(xr.Dataset(coords=coords))


def in_one_space(*places: Located) -> "list[Points] | None":
    """On the globe if all have degrees, and else on their plane; None if they share neither."""
    for is_round in (True, False):
        if all((x.degrees if is_round else x.plane) is not None for x in places):
            return [x.points(is_round) for x in places]
    return None


@dataclass(frozen=True)
class Points:
    grid: Grid
    axes: NDArray  # (*cells, 3), in km

    @property
    def flat(self) -> NDArray:
        return self.axes.reshape(-1, 3)

    @property
    def input(self) -> Input:
        return Input(xr.Variable((*self.grid.sizes, AXIS), self.axes), (AXIS,))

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
        some = self.flat[self._placed[:: -(-len(self._placed) // _MOST_COMPARED)]]
        rank = min(len(self._placed), 4 if len(self.grid.sizes) > 1 else 2)
        return float(np.median(self._tree.query(some, [rank])[0]))

    @property
    def reach(self) -> float:
        """How far a site may lie from the cell that stands for it."""
        return max(_SPACINGS * self.spacing, ONE_SITE_KM)

    def nearest(self, points: NDArray, count: int = 1) -> tuple[NDArray, NDArray]:
        """The (points, count) distances and flat numbers of cells; inf and 0 beyond the reach."""
        is_placed = np.isfinite(points).all(axis=1, keepdims=True)
        distances, found = self._tree.query(np.where(is_placed, points, 0), range(1, count + 1))
        is_near = is_placed & (distances <= self.reach)
        return np.where(is_near, distances, np.inf), self._placed[np.where(is_near, found, 0)]

    def indexers(self, cells: NDArray, *dims: Hashable) -> dict[Hashable, xr.Variable]:
        """For `isel`, to pick cells by their flat numbers."""
        shape = tuple(self.grid.sizes.values())
        index = np.unravel_index(cells, shape) if shape else ()
        return {dim: xr.Variable(dims, x) for dim, x in zip(self.grid.sizes, index, strict=True)}

    def pick(self, variable: xr.Variable, cells: NDArray, *dims: Hashable) -> xr.Variable:
        """The variable at these cells, which lie along `dims`."""
        found = variable.isel(self.indexers(cells, *dims), missing_dims="ignore")
        return found.set_dims(dict(zip(dims, cells.shape, strict=True)) | dict(found.sizes))


@dataclass(frozen=True)
class Covariates:
    """The user's maps by name."""

    maps: Mapping[str, Any]

    @classmethod
    def checked(cls, given: Any) -> "Covariates":
        if given is not None and not (
            isinstance(given, Mapping) and all(isinstance(name, str) for name in given)
        ):
            raise TypeError('covariates must map names to maps, as in {"elevation": height}.')
        if len(given or ()) > _MOST_COVARIATES:
            raise ValueError(f"There are too many covariates. Give {_MOST_COVARIATES} at most.")
        maps = {name: dequantified(x) for name, x in (given or {}).items()}
        for name, x in maps.items():  # a reanalysis's level may still have its one period
            if isinstance(x, xr.DataArray) and x.sizes.get("return_period") == 1:
                maps[name] = x.squeeze("return_period", drop=True)
        return cls(maps)

    def at_cells(self, cells: Located) -> dict[str, xr.Variable]:
        return {name: _on(name, x, cells).astype(float) for name, x in self.maps.items()}

    def own_coordinates(self, sites: Located) -> dict[str, xr.Variable]:
        """The covariates that the sites have as coordinates, in the units of the maps."""
        found = {}
        for name in self.maps.keys() & sites.grid.coords.coords.keys():
            own = sites.grid.coords.variables[name].to_base_variable().astype(float)
            units = own.attrs.get("units"), getattr(self.maps[name], "attrs", {}).get("units")
            found[str(name)] = own.copy(data=converted(own.data, *units))
        return found

    def at_sites(
        self, sites: Located, on_cells: Mapping[str, xr.Variable], cells: Located
    ) -> dict[str, xr.Variable]:
        """A site's own coordinate, or else the map's value at the site. NaN where there is none."""
        found = self.own_coordinates(sites)
        for name, value in self.maps.items():
            if name in found:
                continue
            source, values = cells, on_cells[name]
            if isinstance(value, xr.DataArray) and _is_map(own_cells := located(value)):
                source, values = own_cells, value.variable.astype(float)
            if not _is_map(source):
                raise ValueError(
                    f"The stations have no coordinate {name!r}, and the covariate is no map that "
                    "covers them. Give them that coordinate, or give a map."
                )
            found[name] = _sampled(values, source, sites)
        return {name: found[name] for name in self.maps}

    def in_words(self) -> str:
        return f", with {' and '.join(self.maps)}" if self.maps else ""


def _is_map(cells: Located) -> bool:
    """A few named places can't tell a station what its elevation is."""
    return bool(
        (cells.degrees or cells.plane) and cells.grid.sizes and "site" not in cells.grid.sizes
    )


def _sampled(values: xr.Variable, source: Located, places: Located) -> xr.Variable:
    """The value of the nearest cell; NaN for places that the cells don't cover."""
    if (points := in_one_space(source, places)) is None:
        raise ValueError(
            "A covariate's map and the places share neither latitude and longitude nor x and y. "
            "Give both the same kind of position."
        )
    distances, cells = points[0].nearest(points[1].flat)
    sizes = places.grid.sizes
    is_covered = distances.reshape(tuple(sizes.values())) <= max(points[0].spacing, 0.1)
    dims = [f"__{k}__" for k in range(len(sizes))]  # the places' own may be the map's too
    found = points[0].pick(values, cells.reshape(is_covered.shape), *dims)
    return xr.Variable(tuple(sizes), found.where(xr.Variable(dims, is_covered)).data)


def _on(name: str, value: Any, cells: Located) -> xr.Variable:
    grid, what = cells.grid, f"The covariate {name!r}"
    if list(grid.sizes) == ["site"]:
        names = grid.coords["site"].values.tolist() if "site" in grid.coords else []
        if isinstance(value, Mapping) and set(names) <= set(value):
            value = [value[x] for x in names]
        if isinstance(value, list | tuple | np.ndarray) and np.shape(value) == (
            grid.sizes["site"],
        ):
            return xr.Variable("site", np.asarray(value, float))
        if isinstance(value, xr.DataArray) and value.ndim > 1 and _is_map(source := located(value)):
            return _sampled(value.variable, source, cells)
    return grid.align(what, value)


def names_of(sites: Grid) -> NDArray:
    """The sites' labels if they lie along one dimension that has some, and else their numbers."""
    dims, coords = list(sites.sizes), sites.coords.coords
    for name in (
        *dims[: len(dims) == 1],
        "name",
        *filter(STATION_NAME.fullmatch, map(str, coords)),
    ):
        if name in coords and list(coords[name].dims) == dims and len(dims) < 2:
            return np.atleast_1d(coords[name].values)
    return np.arange(np.prod(list(sites.sizes.values()), dtype=int))


def stacked(covariates: Mapping[str, xr.Variable], sizes: Mapping[Hashable, int]) -> xr.Variable:
    """Along the cells and a last axis. For lack of any there is a constant, which has no effect."""
    covariates = covariates or {"": xr.Variable((), 0.0)}
    every = [x.set_dims(sizes).transpose(*sizes) for x in covariates.values()]
    return xr.Variable.concat(every, COVARIATES).transpose(..., COVARIATES)
