"""Maps as a table for people: a row for each level, rounded, with its cautions in words."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.associations import associated_variables, associations_in
from xrextremes.core.caution_bits import cautions_by_level
from xrextremes.core.flags import OF_ASSOCIATED, Caution, Status
from xrextremes.core.grid_mappings import mapping_names
from xrextremes.core.integrity import verified, warn_if_unfitted
from xrextremes.core.meanings import Attributes, changes_made, in_words, season_of
from xrextremes.core.quantities import ENDS, QUANTITIES, main_quantity, quantities_in
from xrextremes.core.results import place_dims

_FLAGS = ("status", "caution", "level_caution", "overall_caution")
_TESTS = [x.removesuffix("pvalue") + "rejected" for x in QUANTITIES if x.endswith("pvalue")]
_ALSO = (*_TESTS, "design_effect", "n_members", "observed_extreme", "record_years", "flagged")
_DIGITS, _MOST_DIGITS = 3, 6


def tabulated(result: xr.Dataset) -> xr.Dataset:
    """The variables that `table_of` needs, still lazy."""
    shown = [x for x in quantities_in(result) if x != "interval_width"]
    names = [name + end for name in shown for end in ENDS[: 1 if name == "shape" else None]]
    names += associated_variables(result)
    return verified(result)[[x for x in (*names, *_ALSO, *_FLAGS) if x in result.data_vars]]


def _rows_of(result: xr.Dataset) -> xr.Dataset:
    return tabulated(result).drop_vars(mapping_names(result), errors="ignore")


def most_rows(result: xr.Dataset) -> int:
    """Of `table_of`. While `status` is lazy, the cells that may turn out empty count too."""
    status, rows = result.variables["status"], math.prod(_rows_of(result).sizes.values())
    if "site" in result.dims or status.chunks is not None or not rows:
        return rows
    filled = int((status.fillna(Status.NO_DATA) != Status.NO_DATA).sum())
    return rows // status.size * filled or rows


def rounded(name: str, *values: NDArray) -> list[NDArray]:
    """An estimate and any bounds. A period, a ratio or a p-value gets just three digits."""
    if name in QUANTITIES and QUANTITIES[name].scale.is_logarithmic:
        return [_to_digits(_DIGITS, x)[0] for x in values]
    return _to_digits(_DIGITS + (len(values) == 1 and name != "shape"), *values)


def decimals_for(value: NDArray, *bounds: NDArray, digits: int = _DIGITS) -> NDArray:
    """For so many digits, or more if the interval's nearer end would not show two."""
    with np.errstate(all="ignore"):
        size = np.floor(np.log10(np.abs(value)))
        reach = np.floor(np.log10(np.fmin.reduce([np.abs(x - value) for x in bounds] or [value])))
        places = np.fmax(digits - 1 - size, np.where(np.isfinite(reach), 1 - reach, np.nan))
        return np.nan_to_num(np.fmin(places, _MOST_DIGITS - 1 - size), posinf=2, neginf=0)


def _to_digits(digits: int, value: NDArray, *bounds: NDArray) -> list[NDArray]:
    places = decimals_for(value, *bounds, digits=digits)
    with np.errstate(all="ignore"):
        up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
        return [np.round(x * up / down) / up * down for x in (value, *bounds)]


def _in_words(bits: pd.Series, attrs: Attributes) -> pd.Series:
    codes = bits.fillna(0).astype(int)
    texts = {
        own: "; ".join(in_words(code, attrs) for code in Caution if own & code)
        for own in codes.unique()
    }
    return codes.map(texts)


def _dimensions(result: xr.Dataset) -> list[Hashable]:
    """Places first, and the period last."""
    places = place_dims(result)
    return sorted(result.dims, key=lambda dim: (dim == "return_period", dim not in places))


def table_of(data: xr.Dataset | xr.DataArray, call: str = "to_table()") -> pd.DataFrame:
    main = main_quantity(data, call)
    assert isinstance(data, xr.Dataset)
    result = _rows_of(data).compute()
    result = result.drop_vars(
        [k for k, x in result.coords.items() if "cf_role" in x.attrs and not x.ndim]
    )
    warn_if_unfitted(result["status"], data.attrs)
    flat = result if result.dims else result.expand_dims("__row__")
    frame = flat.to_dataframe(_dimensions(flat))
    frame = frame.drop(columns=[x for x in frame.index.names if x in frame]).reset_index()
    status = frame["status"].fillna(Status.NO_DATA).astype(int)
    if "site" not in result.dims and (status != Status.NO_DATA).any():
        frame = frame[status != Status.NO_DATA].reset_index(drop=True)
    labels = [x for x in frame if x not in result.data_vars and x != "__row__"]
    labels.sort(
        key=lambda x: (x == "return_period", list(frame).index(x) if x in result.dims else 0.5)
    )
    columns: dict[Hashable, Any] = {}
    for name in labels:
        own = frame[name]  # by way of text, single precision keeps its short digits
        columns[name] = own.astype(str).astype(float) if own.dtype == np.float32 else own
        if name == "duration" and "units" in result[name].attrs:
            columns["duration_units"] = result[name].attrs["units"]
    if "distance" in columns and "site" in result.coords:
        columns["distance"] = columns["distance"].round(1)
    associated = [x.variable for x in associations_in(data)]
    for name in (x for x in (*QUANTITIES, *associated, *_ALSO) if x in frame):
        names = [name + end for end in ENDS if name + end in frame]
        values = rounded(name, *(frame[x].to_numpy(float) for x in names))
        columns |= dict(zip(names, values, strict=True))
        units = result[name].attrs.get("units", "1")
        if name == main:
            columns |= {"units": units} if units != "1" else {}
            columns |= {"confidence": data.attrs["confidence"]} if names[1:] else {}
        elif units not in ("1", result[main].attrs.get("units")) and name != "record_years":
            columns[f"{name}_units"] = units
    codes = frame["status"].fillna(Status.NO_DATA).astype(int)
    columns["status"] = codes.map({int(code): in_words(code, data.attrs) for code in Status})
    if "caution" in frame:
        bits = cautions_by_level(frame)
        columns["caution"] = _in_words(bits & ~int(OF_ASSOCIATED), data.attrs)
    for name in (f"{x}_caution" for x in ("overall", *associated) if f"{x}_caution" in frame):
        columns[name] = _in_words(frame[name], data.attrs)
    if season := season_of(data.attrs):
        columns["months_used"] = season
    if "at_year" in data.attrs:
        columns["climate_of"] = f"{data.attrs['at_year']:g}"
    columns |= {heading.lower(): text for heading, text in changes_made(data.attrs).items()}
    return pd.DataFrame(columns).rename(columns=str)
