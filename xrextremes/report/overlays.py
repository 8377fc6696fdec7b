"""What is drawn over the report's map: the coast, and named places."""

from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.notices import listing, notify
from xrextremes.io.sites import nearest_cells, read_places
from xrextremes.plot import coast, labels
from xrextremes.plot.layout import Layout
from xrextremes.report.store import Store

_STEPS = 20_000  # across the map, to which the coast is rounded
_MARGIN = 0.6  # of its size: stations are shown in a frame that may be much wider


def coast_of(layout: Layout) -> dict[str, Any]:
    """Lines of whole `step`s, as changes from one point to the next: x, y, x, y..."""
    if layout.is_geographic:
        x, y = coast.around(layout.x)
    elif layout.degrees is not None and layout.kind == "grid":
        x, y = coast.on_grid(layout, *coast.world())
    else:
        return {"coast": None}
    lows, highs = (np.array([own(layout.x), own(layout.y)]) for own in (np.nanmin, np.nanmax))
    size = float((highs - lows).max()) or 1.0
    margin, points = (
        (_MARGIN if layout.kind == "points" else 0.1) * size + layout.is_geographic,
        np.column_stack([x, y]),
    )
    is_near = ((points > lows - margin) & (points < highs + margin)).all(axis=1)
    runs = np.split(np.arange(len(x)), np.flatnonzero(np.diff(is_near)) + 1)
    whole = (np.round(points[run] * _STEPS / size).astype(int) for run in runs if is_near[run[0]])
    lines = [np.diff(line, axis=0, prepend=0).ravel().tolist() for line in whole if len(line) > 1]
    return {"coast": {"step": size / _STEPS, "lines": lines} if lines else None}


def places_on(store: Store, sites: Any) -> dict[str, Any]:
    """Each with its position on the map, and the nearest cell that has a result."""
    if sites is None:
        return {"places": []}
    layout, places, maps = store.layout, read_places(sites), store.maps
    numbers = xr.Variable(layout.dims, np.arange(store.cells).reshape([*layout.sizes.values()]))
    numbers = numbers.isel({dim: np.argsort(order) for dim, order in layout.order.items()})
    near = nearest_cells(maps, places, None, skip_far=True)
    if not near.names:
        raise ValueError(
            "None of the places lies near a cell that has a result. Check that each position "
            "is (latitude, longitude), or (y, x) on a map without degrees."
        )
    if far := [name for name in places if name not in near.names]:
        notify(f"The report leaves out {listing(far)}, which no result lies near.")
    # As a variable and not a coordinate, the number of a single cell is repeated for each place.
    cells = near.result(maps.assign(__cell__=numbers))["__cell__"].values
    north, east = np.array([places[name] for name in near.names]).T
    x, y = coast.placed(layout, east, north, layout.is_geographic)
    rows = zip(near.names, x, y, cells, near.distance, strict=True)
    return {
        "places": [
            {
                "name": labels.label_text(name),
                "at": None if np.isnan(a + b) else [a, b],
                "cell": int(cell),
                "distance": float(km),
                "units": "km",
            }
            for name, a, b, cell, km in rows
        ]
    }
