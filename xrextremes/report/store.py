"""The arrays that the page's script reads, each in the order of the map's cells."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.quantities import ENDS
from xrextremes.plot.layout import ONE_CELL, PARTS, layout_of
from xrextremes.report import packing

PERIOD = "return_period"


class Store:
    """Reads one variable at a time. `arrays` describes each, and `blocks` holds them all.

    A selector is a dimension that the map does not span, such as the period or the month.
    """

    def __init__(self, maps: xr.Dataset, shown: Iterable[str]) -> None:
        self.maps, self.layout = maps, layout_of(maps)
        if set(self.layout.dims) <= set(PARTS):  # a table says more of them than a map
            self.layout = ONE_CELL
        dims = dict.fromkeys(dim for name in (*shown, "status") for dim in maps[name].dims)
        self.selectors = [dim for dim in dims if dim not in self.layout.dims]
        self.cells = math.prod(self.layout.sizes.values())
        self.arrays: dict[str, dict[str, Any]] = {}
        self.blocks: list[str] = []

    def has(self, name: str) -> bool:
        dims = {*self.selectors, *self.layout.dims}
        return name in self.maps.data_vars and set(self.maps[name].dims) <= dims

    def selectors_of(self, variable: xr.Variable | xr.DataArray) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.selectors if dim in variable.dims)

    def positions_of(self, selectors: Iterable[Hashable]) -> list[int]:
        """The numbers by which the script knows these selectors."""
        return [self.selectors.index(dim) for dim in selectors]

    def arranged(self, variable: xr.Variable) -> NDArray:
        """The values with their selectors first, and then one axis of cells."""
        leading = self.selectors_of(variable)
        values = self.layout.arranged(variable, leading)
        return values.reshape(*values.shape[: len(leading)], self.cells)

    def read(self, name: str) -> NDArray:
        return self.arranged(self.maps.variables[name])

    def pack(self, key: str, values: NDArray, digits: int, dims: Iterable[Hashable] = ()) -> str:
        positions = self.positions_of(dims)
        self.arrays[key] = {"first": len(self.blocks), "digits": digits, "selectors": positions}
        self.blocks.extend(packing.blocks(values, digits))
        return key

    def pack_variable(self, key: str, variable: xr.Variable, digits: int) -> str:
        return self.pack(key, self.arranged(variable), digits, self.selectors_of(variable))

    def pack_with_bounds(self, name: str) -> NDArray:
        """Pack an estimate and any bounds with the same digits, and return the estimate."""
        arrays = {name + end: self.read(name + end) for end in ENDS if self.has(name + end)}
        is_count = self.maps[name].dtype.kind in "iub"
        digits = 0 if is_count else packing.digits_for(arrays[name], arrays.get(f"{name}_lower"))
        for key, array in arrays.items():
            self.pack(key, array, digits, self.selectors_of(self.maps[key]))
        return arrays[name]
