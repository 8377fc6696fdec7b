"""The one rule by which a map that is given as an argument meets the cells of a result.

Dimensions match by name, or by being the same axis. Cells then match by label, and else by their
order, which their positions must bear out. A map is never spread over cells that are not its own.
"""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import loaded
from xrextremes.core.geography import STATION_NAME, find_positions, is_coordinate, on_sphere

Sizes = Mapping[Hashable, int]
_AXES = ("latitude", "longitude", "y", "x")
_NOT_CELLS = (
    "level",
    "nominal_period",
    "quantile",
    "direction",
    "duration",
    "month",
    "year",
    "member",
)
_ROUNDING = 1e-6  # relative: a label that was once in single precision
_SAME_DEGREES, _SAME_KM = 1e-3, 2.0  # positions that were written with few decimals


def _kind(dim: Hashable, coords: Mapping[Any, Any]) -> str | None:
    """Which axis a dimension is, or "station"."""
    attrs = coords[dim].attrs if dim in coords else {}
    if attrs.get("cf_role") == "timeseries_id" or STATION_NAME.fullmatch(str(dim)):
        return "station"
    return next((kind for kind in _AXES if is_coordinate(kind, dim, attrs)), None)


def is_station(dim: Hashable, coords: Mapping[Any, Any]) -> bool:
    return _kind(dim, coords) == "station"


def with_names_of(sizes: Sizes, cells: xr.Dataset, value: xr.DataArray) -> xr.DataArray:
    """With `latitude` as `lat`, and so on. Labels will show whether the cells are the same."""
    lacking = [x for x, own in cells.coords.items() if own.ndim < 2 and x not in value.dims]
    by_kind = {_kind(x, cells.coords): x for x in sorted(lacking, key=lambda x: x in sizes)}
    unknown = [x for x in value.dims if x in value.indexes and x not in (*sizes, *cells.coords)]
    kinds = {dim: _kind(dim, value.coords) for dim in unknown}
    names = {dim: by_kind[kind] for dim, kind in kinds.items() if kind and kind in by_kind}
    for dim, own in itertools.product(set(unknown) - set(names), set(sizes) - set(value.dims)):
        if own not in names.values() and _same_names(_names(dim, value), _names(own, cells)):
            names[dim] = own
    return value.drop_vars(list(names.values()), errors="ignore").rename(names) if names else value


def on_cells(
    name: str,
    value: xr.DataArray,
    sizes: Sizes,
    cells: xr.Dataset,
    extra: tuple[Hashable, ...] | None,
) -> xr.Variable:
    """The map in the order of the cells. It may have the `extra` dimensions, or any if None."""
    picked = {}  # one cell was selected, or some sites
    for dim in set(value.indexes) & set(value.dims) & set(cells.variables) - set(sizes):
        own = loaded(cells.variables[dim])
        labels, positions = np.unique(own.values, return_inverse=True)
        value = select_labels(name, value, dim, pd.Index(labels))
        picked[dim] = xr.Variable(own.dims, positions.reshape(own.shape))
    value = value.isel(picked)
    others = [dim for dim in value.dims if dim not in sizes]
    refused = (
        _own_cells(value, others, sizes, cells)
        if extra is None
        else [x for x in others if x not in extra]
    )
    if refused:
        raise ValueError(
            f"{name} has the dimension {refused[0]!r}, but the cells' dimensions are "
            f"{tuple(sizes)}. Select along that dimension or rename it. If it is not a dimension "
            "of space, give it a coordinate."
        )
    named = set()
    for dim in (x for x in value.dims if x in sizes):
        if pair := _same_names(_names(dim, value), _names(dim, cells)):
            names = (dim, pair[0].to_numpy(), {"cf_role": "timeseries_id"})
            by_name = xr.DataArray(np.arange(value.sizes[dim]), {dim: names}, [dim])
            value = value.isel({dim: select_labels(name, by_name, dim, pair[1]).values})
            named.add(dim)
        elif dim in value.indexes and dim in cells.indexes:
            value = select_labels(name, value, dim, cells.indexes[dim])
        elif value.sizes[dim] != sizes[dim]:
            raise ValueError(
                f"{name} has {value.sizes[dim]} cells along {dim!r}, not {sizes[dim]}. "
                "Put it on the data's grid."
            )
    _check_positions(name, value, {x: n for x, n in sizes.items() if x not in named}, cells)
    return xr.Variable(value.dims, value.data)


def _own_cells(
    value: xr.DataArray, others: list[Hashable], sizes: Sizes, cells: xr.Dataset
) -> list[Hashable]:
    """Those of a map's other dimensions that are places, or stand in for the cells."""
    lacking = [
        x for x, size in sizes.items() if x not in value.dims and size > 1 and x not in _NOT_CELLS
    ]
    placed = {dim for x in find_positions(value.coords) for dim in value[x].dims}
    kinds = {dim: _kind(dim, value.coords) for dim in others}
    if found := [x for x in others if x in placed or kinds[x] in _AXES or (kinds[x] and lacking)]:
        return found
    labels = [cells.indexes[dim] for dim in lacking if dim in cells.indexes]
    suspects = [
        dim
        for dim in others
        if dim not in _NOT_CELLS
        and (_is_count(value[dim].values) or any(value.indexes[dim].equals(own) for own in labels))
    ]
    have, needed = Counter(value.sizes[x] for x in suspects), Counter(sizes[x] for x in lacking)
    return suspects if lacking and (needed <= have or math.prod(needed.elements()) in have) else []


def _is_count(labels: NDArray) -> bool:
    is_whole = labels.dtype.kind in "iu" and labels.size > 0
    return bool(is_whole and labels[0] in (0, 1) and (np.diff(labels) == 1).all())


def _names(dim: Hashable, data: xr.Dataset | xr.DataArray) -> dict[Hashable, pd.Index]:
    """The coordinates that give each cell along a dimension a name of its own, its index first."""
    found = {}
    for key, own in sorted(data.coords.variables.items(), key=lambda item: item[0] != dim):
        is_name = (
            own.dtype.kind in "US"
            or _kind(key, data.coords) == "station"
            or (own.dtype == object and own.size and isinstance(loaded(own).values.flat[0], str))
        )
        if own.dims == (dim,) and is_name and (labels := pd.Index(loaded(own).values)).is_unique:
            found[key] = labels
    return {key: x for key, x in found.items() if not (key == dim and _is_count(x.to_numpy()))}


def _same_names(
    own: dict[Hashable, pd.Index], wanted: dict[Hashable, pd.Index]
) -> tuple[pd.Index, pd.Index] | None:
    """A map's names and the cells': of one coordinate, or of two that hold the same names."""
    shared = [(labels, wanted[key]) for key, labels in own.items() if key in wanted]
    pairs = itertools.product(own.values(), wanted.values())
    alike = ((one, other) for one, other in pairs if other.astype(str).isin(one.astype(str)).all())
    return next(itertools.chain(shared, alike), None)


def _check_positions(name: str, value: xr.DataArray, sizes: Sizes, cells: xr.Dataset) -> None:
    """Cells that are merely counted, or on another projection, may be other places."""
    pairs = [
        [loaded(x.coords[key].variable) for key in find_positions(x.coords, sizes)]
        for x in (value, cells)
    ]
    spans = [{dim: sizes[dim] for x in pair for dim in x.dims} for pair in pairs]
    if not spans[0] or spans[0] != spans[1]:
        return
    own, theirs = (
        np.array(on_sphere(*(x.to_base_variable().set_dims(spans[0]).values for x in pair)))
        for pair in pairs
    )
    steps = [np.linalg.norm(np.diff(theirs, axis=k), axis=0) for k in range(1, theirs.ndim)]
    spacing = min((np.median(x[x > 0]) for x in steps if (x > 0).any()), default=np.inf)
    apart = np.nan_to_num(np.linalg.norm(own - theirs, axis=0)).max()
    if apart > min(_SAME_KM, spacing / 2):
        raise ValueError(
            f"{name} is for other places than the data: by latitude and longitude, its cells lie "
            f"up to {apart:,.1f} km from the data's cells. Put it on the data's cells, in the same "
            "order."
        )


def check_same_place(name: str, own: xr.Coordinates, cells: xr.Coordinates) -> None:
    """By the scalar coordinates of a single place, which has no dimension to match."""
    one, other = (
        {key: loaded(x) for key, x in coords.variables.items() if not x.ndim}
        for coords in (own, cells)
    )
    if stations := [key for key in one if key in other and is_station(key, one)]:
        keys, places = stations, [[str(x[key].values) for key in stations] for x in (one, other)]
        is_same = places[0] == places[1]  # a station may have been moved
    elif (keys := list(find_positions(one))) and find_positions(other):
        degrees = [[x[key].values for key in find_positions(x)] for x in (one, other)]
        places = [list(map(str, pair)) for pair in degrees]
        is_same = not math.dist(on_sphere(*degrees[0]), on_sphere(*degrees[1])) > _SAME_KM
    else:
        return
    if not is_same:
        raise ValueError(
            f"{name} and the data are for different places: {', '.join(places[0])} against "
            f"{', '.join(places[1])}. If the two are one site, drop the coordinate {keys[0]!r}."
        )


def select_labels(name: str, value: xr.DataArray, dim: Hashable, labels: Any) -> xr.DataArray:
    """The value at these labels, in their order."""
    own = value.indexes[dim]
    if own.equals(labels):
        return value
    if not own.is_unique:
        raise ValueError(f"{name} repeats a label along {dim!r}. Give one value per label.")
    positions = own.get_indexer(labels)
    if (positions < 0).any():
        positions = np.where(
            positions < 0, _alike(own, labels, _kind(dim, value.coords)), positions
        )
    if (positions < 0).any():
        raise ValueError(
            f"{name} does not match the data along {dim!r}: it has no value at "
            f"{labels[positions < 0][0]} ({(positions < 0).sum()} of {len(labels)} labels are "
            "missing). Give it the data's own labels."
        )
    return value.isel({dim: positions})


def _alike(own: pd.Index, labels: pd.Index, kind: str | None) -> NDArray:
    """Where each label is among `own` if it was rounded, or written another way; else -1."""
    if not {own.dtype.kind, labels.dtype.kind} <= set("iuf"):
        texts = own.astype(str)  # a table's station numbers are text
        is_named = kind == "station" and texts.is_unique
        return texts.get_indexer(labels.astype(str)) if is_named else np.full(len(labels), -1)
    have, wanted = own.to_numpy(float), labels.to_numpy(float)
    tolerance = (
        _ROUNDING
        * np.abs(wanted).max()
        * ("f" in (own.dtype.kind, labels.dtype.kind) and kind != "station")
    )
    if kind in ("latitude", "longitude"):
        tolerance = _SAME_DEGREES
    if kind == "longitude":
        have, wanted = ((x + tolerance) % 360 for x in (have, wanted))
    distinct, first = np.unique(have, return_index=True)
    tolerance = min(tolerance, 0.2 * np.diff(distinct).min(initial=np.inf))
    nearest = pd.Index(distinct).get_indexer(wanted, "nearest", tolerance=tolerance)
    return np.where(nearest < 0, -1, first[nearest])
