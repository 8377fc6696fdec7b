"""Results that must not pass unnoticed: those spoilt by arithmetic, and those without a value."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output, map_cells
from xrextremes.core.flags import FEWEST_EXTREMES, Status, TailType, name_of
from xrextremes.core.meanings import Attributes, with_advice
from xrextremes.core.notices import notify
from xrextremes.core.results import FIT, MAPS, stage_of

_TELLING = ("n_extremes", "n_parameters", "tail_type", "caution", "record_years", "shape")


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
    fractions = [
        abs((counts.get(x, usual) + 0.5) % 1 - 0.5) for x in ("n_extremes", "n_parameters")
    ]
    is_impossible = (
        (status < 0)
        | (status > max(Status))
        | ((status % 1 > 0) & np.isfinite(counts.get("shape", np.nan)))
        | (is_fitted & (np.fmax(*fractions) > 1e-6))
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


def warn_if_unfitted(status: xr.DataArray | NDArray, attrs: Attributes) -> None:
    """Warn if no cell of a fit or of maps has a result. A lazy `status` is left uncomputed."""
    if attrs.get("xrextremes_stage") not in (FIT, MAPS) or getattr(status, "chunks", None):
        return
    codes = np.nan_to_num(np.ravel(status), nan=Status.NO_DATA).astype(int)
    if codes.size and not (codes == Status.OK).any():
        # Empty cells, such as those on land, don't explain why the other cells failed.
        failures = codes[codes != Status.NO_DATA]
        code = Status(int(np.bincount(failures).argmax())) if failures.size else Status.NO_DATA
        notify(f"No cell has a result. The status is {name_of(code)}: {with_advice(code, attrs)}.")
