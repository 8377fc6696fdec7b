"""Where the cells are and what they are called, so that the page can draw them and find them."""

import re
from typing import Any

import numpy as np
import scipy  # It imports its subpackages at their first use.
from numpy.typing import NDArray

from xrextremes.core.geography import on_sphere
from xrextremes.io.sites import cell_spacing, default_reach
from xrextremes.plot import labels
from xrextremes.plot.layout import grid_edges, station_names, stretch
from xrextremes.report import packing
from xrextremes.report.store import Store

_MOST_LABELS = 5000  # beyond this, numeric labels are packed like any other values


def description(store: Store, is_fitted: NDArray) -> dict[str, Any]:
    return {
        "cells": store.cells,
        "geometry": _geometry(store),
        "coordinates": _coordinates(store),
        "stations": _stations(store),
        "search": _search(store, is_fitted),
    }


def _geometry(store: Store) -> dict[str, Any]:
    layout = store.layout
    geometry: dict[str, Any] = {
        "kind": layout.kind,
        "geographic": layout.is_geographic,
        "stretch": stretch(layout.y) if layout.is_geographic else 1.0,
        "xLabel": "Longitude" if layout.is_geographic else layout.x_label,
        "yLabel": "Latitude" if layout.is_geographic else layout.y_label,
    }
    if layout.kind == "grid":
        x, y = grid_edges(layout)
        axes = {"x": layout.x, "y": layout.y, "xEdges": x, "yEdges": y}
        return geometry | {key: values.tolist() for key, values in axes.items()}
    if layout.kind == "points":
        # From the corner, so that the digits go to what tells the points apart.
        origin = [float(np.nanmin(axis)) for axis in (layout.x, layout.y)]
        store.pack("position x", layout.x - origin[0], packing.MOST_DIGITS)
        store.pack("position y", layout.y - origin[1], packing.MOST_DIGITS)
        geometry |= {"origin": origin, "unplaced": int(np.isnan(layout.x + layout.y).sum())}
    return geometry


def _stations(store: Store) -> dict[str, Any] | None:
    """Each station's name with its number, and the coordinates that those came from."""
    maps, dims = store.maps, store.layout.dims
    if len(dims) != 1:
        return None
    texts = [str(k) for k, x in maps.coords.items() if x.dims == dims and x.dtype.kind in "USO"]
    if not texts and store.cells > _MOST_LABELS:
        return None
    titles = station_names(maps, dims[0])
    named = next((x for x in texts if "name" in x.lower() and x != dims[0]), None)
    if named is not None and dims[0] in maps.coords:
        names = (labels.label_text(value).strip() for value in maps[named].values)
        titles = [
            f"{name} ({label})" if name not in ("", label) else label
            for name, label in zip(names, titles, strict=True)
        ]
    return {"titles": titles, "from": [named, str(dims[0])] if named else None}


def _holds_sites(store: Store) -> bool:
    """Whether the cells were picked by `sites`. Other maps may have a `distance` of their own."""
    return "distance" in store.maps.coords and store.maps["distance"].dims == ("site",)


def _search(store: Store, is_fitted: NDArray) -> dict[str, Any] | None:
    """What the script needs to give a typed position the cell that `sites` would give it."""
    layout = store.layout
    if layout.kind == "list" or _holds_sites(store):  # a site stands only for itself
        return None
    x, y = np.meshgrid(layout.x, layout.y) if layout.kind == "grid" else (layout.x, layout.y)
    if layout.degrees is not None:
        x, y = layout.degrees
        store.pack("longitude", x, packing.MOST_DIGITS)
        store.pack("latitude", y, packing.MOST_DIGITS)
    in_degrees = layout.is_geographic or layout.degrees is not None
    points = np.column_stack(
        on_sphere(y.ravel(), x.ravel()) if in_degrees else [y.ravel(), x.ravel()]
    )
    tree = scipy.spatial.KDTree(points[np.isfinite(points).all(axis=1)], balanced_tree=False)
    store.pack("is fitted", is_fitted, 0)
    spacing, axis_units = cell_spacing(tree), re.search(r"\((.+)\)$", layout.x_label)
    return {
        "inDegrees": in_degrees,
        "units": "km" if in_degrees else axis_units[1] if axis_units else "map units",
        "spacing": spacing,
        "reach": default_reach(spacing, in_km=in_degrees),
    }


def _coordinates(store: Store) -> list[dict[str, Any]]:
    """What names a cell: labels along one axis of the layout, or a value for each cell."""
    maps, layout, entries = store.maps, store.layout, []
    dims = layout.dims
    names = [k for k, x in maps.coords.items() if x.ndim and set(x.dims) <= set(dims)]
    if any(maps[x].dtype.kind in "USO" for x in names):  # names say more than numbers
        dims_shown = [dim for dim in dims if dim in maps.coords]
    else:
        dims_shown = list(dims)
    for name in dict.fromkeys([*dims_shown, *names]):
        coord = maps[name]
        entry: dict[str, Any] = {"name": str(name), "isText": coord.dtype.kind in "USO"}
        if coord.ndim == 1 and (coord.size <= _MOST_LABELS or coord.dtype.kind != "f"):
            dim = coord.dims[0]
            values = coord.values[layout.order.get(dim, slice(None))]
            entry["isRow"] = len(dims) == 2 and dim == dims[0]
            entry["labels"] = [labels.label_text(value) for value in values]
        elif coord.dtype.kind in "fiu":
            entry["array"] = store.pack_variable(
                f"coordinate {name}", coord.variable, packing.MOST_DIGITS
            )
        else:
            continue
        if name == "distance" and _holds_sites(store):  # from a site to its cell
            entry["labels"] = [f"{x:.1f}" for x in coord.values]
            entry["units"] = coord.attrs.get("units", "")
        entries.append(entry)
    return entries
