"""What the page's script needs: a description of the maps, and their packed values."""

import functools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.caution_bits import stored_bits
from xrextremes.core.extras import from_extra
from xrextremes.core.flags import (
    CAUTION_TYPE,
    OF_ONE_LEVEL,
    Caution,
    Status,
    name_of,
)
from xrextremes.core.integrity import warn_if_unfitted
from xrextremes.core.meanings import fact_of
from xrextremes.core.quantities import ENDS, QUANTITIES, quantities_in, rejection_of
from xrextremes.models.registry import shown_parameters
from xrextremes.plot import labels, style
from xrextremes.plot.fields import range_on, status_codes
from xrextremes.plot.layout import ONE_CELL, PARTS, grid_edges, layout_of, station_names, stretch
from xrextremes.report import packing
from xrextremes.report.observed import RANK

PERIOD = "return_period"
_EXACT = ("status", "n_extremes", "n_members")
_CAUTIONS = ("caution", "level_caution", "overall_caution")
_OF_ALL_PARTS = ("overall_level", "overall_period", "level_spread")  # whatever one part's status
_OTHERS = {"directional_period": "Period in each direction", "qvalue": "Adjusted p-value (q)"}
_OF_RECORD = {
    "threshold": "Threshold",
    "rate": "Rate",
    "observed_extreme": "Most extreme observed",
    "n_extremes": "Extremes",
    "n_members": "Members",
    "design_effect": "Members that count as one",
    "record_years": "Record",
}
_MOST_LABELS = 5000  # beyond this, numeric labels are packed like any other values
_LISTED_FAILURES = 30


class Atlas:
    """Reads one variable at a time. `arrays` describes each, and `blocks` holds them all."""

    def __init__(self, maps: xr.Dataset, level: str) -> None:
        self.maps, self.level, self.layout = maps, level, layout_of(maps)
        if set(self.layout.dims) <= set(PARTS):  # a table says more of them than a map
            self.layout = ONE_CELL
        self.mapped = [x for x in quantities_in(maps) if x != "event_level"]
        dims = dict.fromkeys(dim for x in (level, *self.mapped, "status") for dim in maps[x].dims)
        self.selectors = [dim for dim in dims if dim not in self.layout.dims]
        parameters = {name: x.label for name, x in shown_parameters().items()}
        results = {x: QUANTITIES[x].title() for x in quantities_in(maps) if x != "interval_width"}
        if PERIOD in self.selectors:  # the main quantity then has a table of its own
            del results[level]
        self.details = results | _OTHERS | parameters | _OF_RECORD
        self.cells = math.prod(self.layout.sizes.values())
        self.arrays: dict[str, dict[str, Any]] = {}
        self.blocks: list[str] = []
        self.status = status_codes(self._read("status"))
        warn_if_unfitted(self.status, maps.attrs)

    def _leading(self, name: str) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.selectors if dim in self.maps[name].dims)

    def _read(self, name: str) -> NDArray:
        return self.layout.arranged(self.maps.variables[name], self._leading(name))

    def _has(self, name: str) -> bool:
        dims = {*self.selectors, *self.layout.dims}
        return name in self.maps.data_vars and set(self.maps[name].dims) <= dims

    def _pack(self, key: str, values: NDArray, digits: int, dims: Any = ()) -> str:
        positions = [self.selectors.index(dim) for dim in dims]
        self.arrays[key] = {"first": len(self.blocks), "digits": digits, "selectors": positions}
        self.blocks.extend(packing.blocks(values, digits))
        return key

    def _pack_with_bounds(self, name: str) -> None:
        if name in _EXACT:
            values = self.status if name == "status" else self._read(name)
            self._pack(name, values, 0, self._leading(name))
            return
        with_bounds = {name + end: self._read(name + end) for end in ENDS if self._has(name + end)}
        digits = packing.digits_for(with_bounds[name])
        if name == self.level:  # a cell's bounds must differ too, however wide the map's range
            digits = max(digits, self._digits_within_cells(with_bounds))
        for key, values in with_bounds.items():
            self._pack(key, values, digits, self._leading(key))
        if name in self.mapped:
            self.arrays[name]["ranges"] = self._ranges(name, with_bounds[name])

    def _pack_cautions(self) -> list[list[str]]:
        """Pack each cell's position in the returned list of the sets of cautions that occur.

        The page can't take the bits themselves, since JavaScript's bitwise operators have only 32.
        """
        bits = {name: stored_bits(self._read(name)) for name in _CAUTIONS if self._has(name)}
        distinct = functools.reduce(np.union1d, bits.values(), np.zeros(1, CAUTION_TYPE))
        for name, values in bits.items():
            self._pack(name, distinct.searchsorted(values), 0, self._leading(name))
        return [[name_of(code) for code in Caution if code & int(own)] for own in distinct]

    def _digits_within_cells(self, with_bounds: dict[str, NDArray]) -> int:
        level, lower = with_bounds[self.level], with_bounds.get(f"{self.level}_lower")
        if lower is None:
            return packing.FEWEST_DIGITS
        with np.errstate(all="ignore"):
            ratio = np.abs(level / (level - lower))
        ratio = ratio[np.isfinite(ratio) & (ratio > 0)]
        needed = 3 + math.floor(math.log10(np.median(ratio))) if ratio.size else 0
        return min(needed, packing.MOST_DIGITS)

    def _ranges(self, name: str, values: NDArray) -> list[tuple[float, float]]:
        """One colour range per period, so that directions or members can be compared."""
        leading = self._leading(name)
        parts = np.moveaxis(values, leading.index(PERIOD), 0) if PERIOD in leading else [values]
        return [range_on(QUANTITIES[name].scale, part) for part in parts]

    def _pack_observed(self, points: xr.Dataset) -> None:
        for k in range(points.sizes.get(RANK, 0)):
            for kind in ("period", "level"):
                variable = points.variables[kind].isel({RANK: k})
                leading = tuple(dim for dim in self.selectors if dim in variable.dims)
                values = self.layout.arranged(variable, leading)
                digits = self.arrays[self.level]["digits"] if kind == "level" else 3
                self._pack(f"observed {kind} {k}", values, digits, leading)

    def description(self, observed: xr.Dataset) -> dict[str, Any]:
        maps, has_periods = self.maps, PERIOD in self.selectors
        for name in dict.fromkeys([self.level, "interval_width", *_EXACT, *self.details]):
            if self._has(name):
                self._pack_with_bounds(name)
        self._pack_observed(observed)
        count = observed.sizes.get(RANK, 0)
        has_interval = f"{self.level}_lower" in self.arrays
        return {
            "cells": self.cells,
            "geometry": self._geometry(),
            "coordinates": self._coordinates(),
            "selectors": [self._selector(dim) for dim in self.selectors],
            "periodSelector": self.selectors.index(PERIOD) if has_periods else None,
            "periods": maps[PERIOD].values.astype(float).tolist() if has_periods else [],
            "observed": count,
            "observedLabel": "Observed"
            + ", adjusted to this climate" * any(x.startswith("at_") for x in maps.attrs)
            if count > 1
            else "Most extreme observed",
            "units": maps[self.level].attrs.get("units", ""),
            "periodLabel": labels.period_label(maps.attrs),
            "level": self.level,
            "levelLabel": self._label(self.level, QUANTITIES[self.level].title()),
            "intervalLabel": labels.percent(maps.attrs["confidence"]) if has_interval else None,
            "layers": self._layers(),
            "details": [
                {"name": name, "label": self._label(name, self.details[name])}
                for name in self.details
                if name in self.arrays
            ],
            "statuses": [
                {"name": code.name.lower(), "meaning": fact_of(code, maps.attrs), "colour": colour}
                for code, colour in sorted(style.STATUS_COLOURS.items())
            ],
            "cautions": [
                {
                    "name": name_of(code),
                    "meaning": fact_of(code, maps.attrs),
                    "isOfOneLevel": code in OF_ONE_LEVEL,
                }
                for code in Caution
            ],
            "cautionSets": self._pack_cautions(),
            "failures": self._failures(),
            "arrays": self.arrays,
            "packing": {
                "block": packing.BLOCK,
                "offset": packing.EXPONENT_OFFSET,
                "infinite": packing.INFINITE,
                "missing": packing.MISSING,
            },
        }

    def _label(self, name: str, text: str) -> str:
        return labels.with_units(text, self.maps[name].attrs.get("units"))

    def _selector(self, dim: Hashable) -> dict[str, Any]:
        label = "Return period" if dim == PERIOD else str(dim)
        return {
            "name": str(dim),
            "label": label if dim == "duration" else self._label(str(dim), label),
            "options": station_names(self.maps, dim),
        }

    def _layer(self, name: str) -> dict[str, Any]:
        quantity, rejected = QUANTITIES[name], rejection_of(self.maps, name)
        colours = from_extra("matplotlib").colormaps[style.SCALES[quantity.scale]]
        title = quantity.title() + " (%)" * ("_percent" in name)
        if rejected is not None and rejected not in self.arrays:
            self._pack(rejected, self._read(rejected), 0, self._leading(rejected))
        return {
            "name": name,
            "title": title,
            "label": self._label(name, quantity.title())
            + ", positive for a heavy tail" * (name == "shape"),
            "colours": colours(np.linspace(0, 1, 256), bytes=True)[:, :3].tolist(),
            "gaps": list(style.gaps_on(quantity.scale).values()),
            "isLogarithmic": quantity.scale.is_logarithmic,
            "isOfAllParts": name in _OF_ALL_PARTS,
            "rejected": rejected if quantity.scale.is_centred else None,
        }

    def _layers(self) -> list[dict[str, Any]]:
        status = {"name": "status", "title": "Status", "label": "Status"}
        return [*map(self._layer, self.mapped), status]

    def _geometry(self) -> dict[str, Any]:
        layout = self.layout
        geometry: dict[str, Any] = {
            "kind": layout.kind,
            "geographic": layout.is_geographic,
            "stretch": stretch(layout.y) if layout.is_geographic else 1.0,
            "xLabel": "Longitude" if layout.is_geographic else layout.x_label,
            "yLabel": "Latitude" if layout.is_geographic else layout.y_label,
        }
        if layout.kind == "grid":
            x, y = grid_edges(layout)
            return geometry | {"xEdges": x.tolist(), "yEdges": y.tolist()}
        if layout.dims and self.cells <= _MOST_LABELS:
            geometry["names"] = station_names(self.maps, layout.dims[0])
        if layout.kind == "points":
            # From the corner, so that the digits go to what tells the points apart.
            origin = [float(np.nanmin(axis)) for axis in (layout.x, layout.y)]
            self._pack("position x", layout.x - origin[0], packing.MOST_DIGITS)
            self._pack("position y", layout.y - origin[1], packing.MOST_DIGITS)
            geometry |= {"origin": origin, "unplaced": int(np.isnan(layout.x + layout.y).sum())}
        return geometry

    def _coordinates(self) -> list[dict[str, Any]]:
        """What names a cell: labels along one axis of the layout, or a value for each cell."""
        dims, found = self.layout.dims, []
        names = [k for k, x in self.maps.coords.items() if x.ndim and set(x.dims) <= set(dims)]
        if any(self.maps[x].dtype.kind in "USO" for x in names):  # names say more than numbers
            dims_shown = [dim for dim in dims if dim in self.maps.coords]
        else:
            dims_shown = list(dims)
        for name in dict.fromkeys([*dims_shown, *names]):
            coord = self.maps[name]
            entry: dict[str, Any] = {"name": str(name)}
            if coord.ndim == 1 and (coord.size <= _MOST_LABELS or coord.dtype.kind != "f"):
                dim = coord.dims[0]
                values = coord.values[self.layout.order.get(dim, slice(None))]
                entry["isRow"] = len(dims) == 2 and dim == dims[0]
                entry["labels"] = [labels.label_text(value) for value in values]
            elif coord.dtype.kind in "fiu":
                values = self.layout.arranged(coord.variable)
                entry["array"] = self._pack(f"coordinate {name}", values, packing.MOST_DIGITS)
            else:
                continue
            found.append(entry)
        return found

    def _failures(self) -> list[dict[str, Any]]:
        """The first cells that had data and still failed, and the choices under which they did."""
        leading = self._leading("status")
        status = self.status.reshape(*(self.maps.sizes[dim] for dim in leading), self.cells)
        return [
            {
                "cell": int(index[-1]),
                "status": int(status[tuple(index)]),
                "choices": [
                    [self.selectors.index(dim), int(i)]
                    for dim, i in zip(leading, index, strict=False)
                ],
            }
            for index in np.argwhere(status > Status.NO_DATA)[:_LISTED_FAILURES]
        ]
