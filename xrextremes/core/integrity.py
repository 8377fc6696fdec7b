"""Refusing what arithmetic has made of two results, which xarray still labels as a result."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.flags import FEWEST_EXTREMES, Status, TailType
from xrextremes.core.results import FIT, MAPS, stage_of

_TELLING = ("n_extremes", "n_parameters", "tail_type", "caution", "record_years")


def verified(result: xr.Dataset) -> xr.Dataset:
    """The same, but computing its `status` raises an error if its counts are impossible."""
    if stage_of(result) not in (FIT, MAPS) or "status" not in result:
        return result
    status = result.variables["status"]
    own = [x for x in _TELLING if x in result and result[x].dims == status.dims]
    check = functools.partial(_verify, "smooth" in result.attrs)
    inputs = {name: Input(result.variables[name]) for name in ("status", *own)}
    checked = map_cells(check, inputs, {"status": Output(dtype=status.dtype)})["status"]
    return result.assign(status=status.copy(data=checked.data))


def _verify(is_pooled: bool, /, status: NDArray, **counts: NDArray) -> Arrays:
    is_fitted, usual = status == Status.OK, np.full(len(status), FEWEST_EXTREMES)
    is_impossible = (
        (status < 0)
        | (counts.get("caution", usual) < 0)
        | (counts.get("tail_type", 0) > max(TailType))
        | (np.isnan(status) & (counts.get("n_extremes", usual) == 1))
        | (is_fitted & (counts.get("n_extremes", usual) < FEWEST_EXTREMES))
        | (is_fitted & (counts.get("record_years", usual) <= 0))
        | (is_fitted & (counts.get("n_parameters", usual) <= 0) & (not is_pooled))
    )
    if is_impossible.any():
        raise ValueError(
            "These maps come from arithmetic on whole results, so their status, cautions and "
            "intervals mean nothing. For a change with its interval, call "
            "later_fit.ev.level_change(periods, reference=earlier_fit). For plain arithmetic, take "
            "one variable, such as return_level."
        )
    return {"status": status}
