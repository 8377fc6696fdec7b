"""Choosing one cell of a result, and its levels."""

from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.flags import Status
from xrextremes.core.meanings import with_advice
from xrextremes.models.registry import fit_for
from xrextremes.plot.fields import only_dims, result_of, status_codes

Data = xr.Dataset | xr.DataArray


def one_cell(data: Data, call: str, along: tuple[Any, ...] = ()) -> xr.Dataset:
    """The result of a single cell, computed. It may keep the dimensions `along`."""
    result = result_of(data, call)
    dims = [*result["status"].dims]
    dims += [
        dim for dim in ("direction", "duration", "month") if dim in result.dims and dim not in dims
    ]
    result = only_dims(result, dims, along, f"{call} draws one cell").compute()
    codes = status_codes(result["status"].values)
    if not (codes == Status.OK).any():
        code = Status(codes.flat[0])
        raise ValueError(
            f"{call} has nothing to draw: this cell has the status {code.name.lower()}: "
            f"{with_advice(code, result.attrs)}."
        )
    return result


def one_fit(data: Data, call: str, refused_as: str | None = None) -> xr.Dataset:
    fit = one_cell(fit_for(data, refused_as or call.removesuffix("()"))[0], call)
    if np.isnan(fit["shape"]).all():
        raise ValueError(f"{call} has nothing to draw: this direction has too few storms.")
    return fit


def levels_of(fit: xr.Dataset, periods: Any, call: str, **options: Any) -> xr.Dataset:
    """One cell's maps, along return_period alone."""
    maps = fit.ev.return_levels(periods, **options)
    if any(size > 1 for dim, size in maps["return_level"].sizes.items() if dim != "return_period"):
        raise ValueError(f"{call} draws one climate. Give one number for each covariate in at=.")
    return only_dims(maps, maps["return_level"].dims, ("return_period",), call)
