"""Where each cell of a result lies on a picture."""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.geography import find_coordinate, horizontal_dims, is_coordinate
from xrextremes.core.projection import degrees_of
from xrextremes.plot import labels

_WORTH_RECUTTING = 20.0  # degrees of empty map, for positions that are not a regular grid
PARTS = ("direction", "month", "season", "duration", "choice")  # of one place
_NOT_PLACES = (*PARTS, "member", "number", "realization", "ensemble", "model", "height")


@dataclass(frozen=True)
class Layout:
    """A "grid" has ascending axes, "points" have positions, and a "list" has only names.

    A single cell is a list with no dimensions.
    """

    kind: Literal["grid", "points", "list"]
    dims: tuple[Hashable, ...]
    x: NDArray
    y: NDArray
    x_label: str = ""
    y_label: str = ""
    is_geographic: bool = False
    order: dict[Hashable, NDArray] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    # The longitude and latitude of a curvilinear grid, if it can be drawn in them without a seam.
    mesh: tuple[NDArray, NDArray] | None = None
    # The longitude and latitude of each cell, if x and y are something else.
    degrees: tuple[NDArray, NDArray] | None = None

    @property
    def sizes(self) -> dict[Hashable, int]:
        shape = (len(self.y), len(self.x)) if self.kind == "grid" else (len(self.x),)
        return dict(zip(self.dims, shape, strict=False))

    def arranged(self, variable: xr.Variable, leading: tuple[Hashable, ...] = ()) -> NDArray:
        """The values with the `leading` dimensions first, then the cells in this layout's order."""
        whole = variable.to_base_variable().compute().set_dims(self.sizes | dict(variable.sizes))
        return whole.transpose(*leading, *self.dims).isel(self.order).values


ONE_CELL = Layout("list", (), np.zeros(1), np.zeros(1), names=[""])


def layout_of(result: xr.Dataset) -> Layout:
    """The layout of the dimensions of `status` that are places. It may have others too."""
    layout = _layout(result)
    found = None if layout.is_geographic or layout.kind == "list" else degrees_of(result)
    if found is None or set(found[0].dims) != set(layout.dims):
        return layout
    north, east = (layout.arranged(axis).astype(float) for axis in found)
    return dataclasses.replace(layout, degrees=(east, north))


def _layout(result: xr.Dataset) -> Layout:
    dims = result["status"].dims
    coords = {
        name: coord.variable
        for name, coord in result.coords.items()
        if coord.ndim and set(coord.dims) <= set(dims) and coord.dtype.kind in "fiu"
    }
    lon, lat = _pair(coords, "longitude", "latitude")
    if lon is not None and lat is not None and lon.ndim == 2:
        return _curvilinear(dims, coords, lon, lat)
    spanning = horizontal_dims(dims, coords)
    if len(set(spanning)) == 2:
        return _grid(spanning, coords)
    if lon is not None and lat is not None and lon.ndim == 1:
        x = gathered(np.asarray(lon.values, float), _WORTH_RECUTTING)
        return Layout("points", lon.dims, x, np.asarray(lat.values, float), is_geographic=True)
    east, north = _pair(coords, "x", "y")
    if east is not None and north is not None and east.ndim == 1:
        positions = (np.asarray(axis.values, float) for axis in (east, north))
        return Layout(
            "points", east.dims, next(positions), next(positions), _named("x", east),
            _named("y", north),
        )  # fmt: skip
    places = tuple(dim for dim in dims if dim not in _NOT_PLACES) or tuple(
        dim for dim in dims if dim != "direction"
    )
    if len(places) == 2 and not any(set(x.dims) & set(places) for x in result.coords.values()):
        return _grid(places, {dim: xr.Variable(dim, np.arange(result.sizes[dim])) for dim in dims})
    if not places:
        return ONE_CELL
    dim = max(places, key=lambda dim: result.sizes[dim])
    names = station_names(result, dim)
    return Layout(
        "list", (dim,), np.arange(len(names)) * 1.0, np.zeros(len(names)), str(dim), names=names
    )


def station_names(result: xr.Dataset, dim: Hashable) -> list[str]:
    texts = [x for x in result.coords.values() if x.dims == (dim,) and x.dtype.kind in "USO"]
    texts.sort(key=lambda x: -len(set(x.values.tolist())))  # the one that tells most apart
    source = texts[0] if texts and dim not in result.coords else result[dim]
    if dim in ("month", "duration"):
        return [labels.option_text(dim, value, source.attrs) for value in source.values]
    names = [labels.label_text(value) for value in source.values]
    return names if len(set(names)) == len(names) else [f"{x} ({k})" for k, x in enumerate(names)]


def _pair(coords: Mapping[Any, xr.Variable], *kinds: str) -> list[xr.Variable | None]:
    """Two coordinates that share their dimensions, and so give positions."""
    positions = {name: x for name, x in coords.items() if x.dims != (name,)}
    first, second = (positions.get(find_coordinate(kind, positions)) for kind in kinds)
    if first is None or second is None or set(first.dims) != set(second.dims):
        return [None, None]
    return [first, second] if (first + second).notnull().any() else [None, None]


def _named(name: Hashable, coord: xr.Variable) -> str:
    text = labels.sentence(str(coord.attrs.get("long_name", ""))) or str(name)
    return labels.with_units(text, coord.attrs.get("units"))


def _grid(dims: tuple[Hashable, ...], coords: Mapping[Any, xr.Variable]) -> Layout:
    rows, columns = (coords[dim] for dim in dims)
    y, x = (np.asarray(axis.values, float) for axis in (rows, columns))
    is_geographic = is_coordinate("latitude", dims[0], rows.attrs) and is_coordinate(
        "longitude", dims[1], columns.attrs
    )
    if is_geographic and len(x) > 1:
        x = gathered(x, 0.5 * float(np.median(np.diff(np.sort(x)))))
    order = {dims[0]: np.argsort(y, kind="stable"), dims[1]: np.argsort(x, kind="stable")}
    x_label, y_label = _named(dims[1], columns), _named(dims[0], rows)
    return Layout("grid", dims, np.sort(x), np.sort(y), x_label, y_label, is_geographic, order)


def _curvilinear(
    dims: tuple[Hashable, ...], coords: Mapping[Any, Any], lon: xr.Variable, lat: xr.Variable
) -> Layout:
    spanning = horizontal_dims(dims, coords)
    if set(spanning) != set(lon.dims):
        spanning = lon.dims
    numbered = {dim: xr.Variable(dim, np.arange(size)) for dim, size in lon.sizes.items()}
    grid = _grid(spanning, {**numbered, **coords})
    east, north = (grid.arranged(axis).astype(float) for axis in (lon, lat))
    if min(east.shape) < 2 or not np.isfinite(east + north).all():
        return grid
    east = gathered(east, _WORTH_RECUTTING)
    east[:, 0] = np.unwrap(east[:, 0], period=360)
    east = np.unwrap(east, period=360, axis=1)
    # Around a pole no cut makes the longitudes continuous, and cells would smear over the map.
    is_smooth = all(np.abs(np.diff(east, axis=axis)).max() < 90 for axis in (0, 1))
    return dataclasses.replace(grid, mesh=(east, north)) if is_smooth else grid


def gathered(longitudes: NDArray, least_gain: float) -> NDArray:
    """Longitudes cut at their widest gap, so that a region over the date line stays in one piece.

    >>> gathered(np.array([-175.0, 170.0, 175.0]), 1)
    array([185., 170., 175.])
    """
    known = longitudes[np.isfinite(longitudes)]
    if known.size < 2:
        return longitudes
    around = np.unique(known % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if np.ptp(known) - (360 - gaps.max()) <= least_gain:
        return longitudes
    west = around[(gaps.argmax() + 1) % len(around)] - gaps.max() / 2
    moved = (longitudes - west) % 360 + west
    return moved - 360 * (np.nanmin(moved) >= 180)


def edges(centres: NDArray, axis: int = 0, lone_width: float = 1.0) -> NDArray:
    """The boundaries between cells, and half a cell beyond the outer ones."""
    along = np.moveaxis(centres, axis, 0)
    if len(along) == 1:
        found = np.concatenate([along - lone_width / 2, along + lone_width / 2])
    else:
        middle = (along[1:] + along[:-1]) / 2
        found = np.concatenate([2 * along[:1] - middle[:1], middle, 2 * along[-1:] - middle[-1:]])
    return np.moveaxis(found, 0, axis)


def grid_edges(layout: Layout) -> tuple[NDArray, NDArray]:
    width = float(np.concatenate([np.diff(layout.x), np.diff(layout.y), [1.0]])[0])
    y = edges(layout.y, lone_width=width)
    return edges(layout.x, lone_width=width), np.clip(y, -90, 90) if layout.is_geographic else y


def stretch(latitudes: NDArray) -> float:
    """How much longer a degree of latitude is than one of longitude, mid-map."""
    middle = (np.nanmin(latitudes) + np.nanmax(latitudes)) / 2
    return float(1 / np.cos(np.radians(min(abs(middle), 75))))
