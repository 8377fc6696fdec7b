"""Reading stored cautions, and merging those of several cells or blocks."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import FLAGS, Arrays, Input, map_cells
from xrextremes.core.flags import CAUTION_TYPE, OF_ONE_LEVEL


def stored_bits(caution: NDArray | int) -> NDArray:
    """A selection with `where` leaves cautions as floats, and NaN."""
    return np.nan_to_num(caution).astype(CAUTION_TYPE)


def cautions_by_level(maps: Any) -> Any:
    """Of maps or their table: each level's own cautions, and those of its whole cell."""
    bits = maps["caution"].fillna(0).astype(CAUTION_TYPE)
    if "level_caution" not in maps:
        return bits
    return bits & ~int(OF_ONE_LEVEL) | maps["level_caution"].fillna(0).astype(CAUTION_TYPE)


def any_of(bits: NDArray) -> NDArray:
    """The cautions that each cell has anywhere along its other axes."""
    return np.bitwise_or.reduce(stored_bits(bits).reshape(len(bits), -1), axis=1)


def any_along(caution: xr.Variable, *dims: Hashable) -> xr.Variable:
    if not (dims := tuple(dim for dim in dims if dim in caution.dims)):
        return caution
    outputs = {"caution": FLAGS["caution"]}
    return map_cells(_merge_cautions, {"bits": Input(caution, dims)}, outputs)["caution"]


def _merge_cautions(bits: NDArray) -> Arrays:
    return {"caution": any_of(bits)}
