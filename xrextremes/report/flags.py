"""The status and the cautions that belong to each quantity, and how many cells have each."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.caution_bits import cautions_by_level, stored_bits
from xrextremes.core.flags import OF_ASSOCIATED, OF_ONE_LEVEL, Caution, Status, name_of
from xrextremes.core.integrity import warn_if_unfitted
from xrextremes.core.meanings import fact_of
from xrextremes.plot.fields import status_codes
from xrextremes.plot.style import STATUS_COLOURS
from xrextremes.report.store import PERIOD, Store

_Conversion = Callable[[NDArray], NDArray]
_LISTED_FAILURES = 30


class Count(NamedTuple):
    name: str
    meaning: str
    cells: int
    colour: str = ""


class Flags:
    """Packs each quantity's flags once, and counts each cell once, whatever its selectors."""

    def __init__(self, store: Store) -> None:
        self.store, maps = store, store.maps
        names = [x for x in map(str, maps) if x == "caution" or x.endswith("_caution")]
        self._bits = xr.Dataset({x: self._read(x, stored_bits) for x in names if store.has(x)})
        self.is_masked = maps["status"].dtype.kind == "f" and bool(maps["status"].isnull().any())
        self._status = self._read("status", status_codes)
        warn_if_unfitted(self._status.values, maps.attrs)
        # The script gets positions in this list, because its bitwise operators have only 32 bits.
        self._sets = {0: 0}
        by_cell = self._status.values.reshape(-1, store.cells)
        self.is_fitted: NDArray = (by_cell == Status.OK).any(axis=0)
        worst = by_cell.max(axis=0)
        self._cell_status = np.where(self.is_fitted & (worst == Status.NO_DATA), Status.OK, worst)
        self._cell_bits = np.zeros(store.cells, np.int64)

    def _read(self, name: str, decode: _Conversion) -> xr.Variable:
        dims = (*self.store.selectors_of(self.store.maps[name]), "__cell__")
        return xr.Variable(dims, decode(self.store.read(name)))

    def _cautions_of(self, name: str) -> tuple[str, xr.Variable]:
        """The cautions that apply to a quantity, and a key that quantities with the same share."""
        bits = self._bits
        if name.startswith("overall_") and "overall_caution" in bits:
            return "overall", bits.variables["overall_caution"]
        if "caution" not in bits:
            return "none", xr.Variable("__cell__", np.zeros(self.store.cells, np.int64))
        if name in ("shape", "adjustment_factor", "adjustment_offset"):
            return "fit", bits.variables["caution"] & ~int(OF_ONE_LEVEL)
        if PERIOD not in self.store.maps[name].dims:
            return "cell", bits.variables["caution"] & ~int(OF_ASSOCIATED)
        of_level = cautions_by_level(bits).variable & ~int(OF_ASSOCIATED)
        if f"{name}_caution" in bits:
            return name, of_level | bits.variables[f"{name}_caution"]
        return "level", of_level

    def keys_of(self, name: str) -> dict[str, str]:
        """The arrays with a quantity's status and cautions, merged over the selectors it lacks."""
        source, bits = self._cautions_of(name)
        return {
            "status": self._packed("status", name, self._status, np.minimum, np.asarray),
            "caution": self._packed(source, name, bits, np.bitwise_or, self._positions),
        }

    def _packed(
        self, source: str, name: str, flags: xr.Variable, merge: np.ufunc, encode: _Conversion
    ) -> str:
        dims = self.store.selectors_of(self.store.maps[name])
        kept = tuple(dim for dim in dims if dim in flags.dims)
        key = f"{source} flags by {kept}"
        if key not in self.store.arrays:
            self.store.pack(key, encode(_merged(flags, merge, kept)), 0, kept)
        return key

    def _positions(self, bits: NDArray) -> NDArray:
        self._cell_bits |= np.bitwise_or.reduce(bits.reshape(-1, self.store.cells))
        distinct = np.unique(bits)
        positions = [self._sets.setdefault(int(x), len(self._sets)) for x in distinct]
        return np.array(positions)[distinct.searchsorted(bits)]

    def _meaning(self, status: Status) -> str:
        text = fact_of(status, self.store.maps.attrs)
        return f"{text}, or masked" if self.is_masked and status is Status.NO_DATA else text

    def description(self) -> dict[str, Any]:
        """Call this after `keys_of` for every quantity."""
        return {
            "statuses": [
                {"name": name_of(code), "meaning": self._meaning(code), "colour": colour}
                for code, colour in sorted(STATUS_COLOURS.items())
            ],
            "cautions": {x.name: x.meaning for x in self.caution_counts()},
            "cautionSets": [[name_of(x) for x in Caution if x & bits] for bits in self._sets],
            "failures": self._failures(),
        }

    def _failures(self) -> list[dict[str, Any]]:
        """The first cells that had data and still failed, each with a choice under which it did."""
        positions = self.store.positions_of(self._status.dims[:-1])
        failures = []
        for cell in np.flatnonzero(self._cell_status > Status.NO_DATA)[:_LISTED_FAILURES]:
            status = self._status.values[..., cell]
            index = map(int, np.unravel_index(status.argmax(), status.shape))
            choices = list(zip(positions, index, strict=True))
            failures.append({"cell": int(cell), "status": int(status.max()), "choices": choices})
        return failures

    def tally(self) -> dict[str, int]:
        status = self._cell_status
        masks = {
            "fitted": status == Status.OK,
            "failed": status > Status.NO_DATA,
            "empty": status == Status.NO_DATA,
            "cautioned": self.is_fitted & (self._cell_bits != 0),
        }
        return {"total": status.size} | {key: int(mask.sum()) for key, mask in masks.items()}

    def status_counts(self) -> list[Count]:
        counts = {code: int(np.count_nonzero(self._cell_status == code)) for code in Status}
        return [
            Count(name_of(code), self._meaning(code), cells, STATUS_COLOURS[code])
            for code, cells in counts.items()
            if cells or code is Status.OK
        ]

    def caution_counts(self) -> list[Count]:
        """The most widespread caution comes first."""
        counts = [
            Count(name_of(code), fact_of(code, self.store.maps.attrs), cells)
            for code in Caution
            if (cells := int(np.count_nonzero(self._cell_bits & int(code))))
        ]
        return sorted(counts, key=lambda count: -count.cells)


def _merged(flags: xr.Variable, merge: np.ufunc, kept: tuple[Hashable, ...]) -> NDArray:
    values = flags.transpose(..., *kept, "__cell__").values
    return merge.reduce(values, axis=tuple(range(flags.ndim - len(kept) - 1)))
