"""One map as plain arrays: its values, why some are missing, and its colour range."""

import enum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.flags import Status
from xrextremes.core.results import stage_of
from xrextremes.plot import labels
from xrextremes.plot.layout import Layout, layout_of

LEVEL_NAMES = {
    "return_level": "return level",
    "level_change": "change in the return level",
    "design_level": "design level",
    "predictive_level": "predictive level",
}


class Gap(enum.IntEnum):
    """Why a cell has no colour from the scale."""

    NONE = 0
    NO_DATA = 1
    FAILED = 2
    UNDEFINED = 3
    INFINITE = 4


class Field(NamedTuple):
    layout: Layout
    values: NDArray
    gaps: NDArray
    label: str
    title: str
    bounds: tuple[NDArray, NDArray] | None = None
    bounds_label: str = ""


def result_of(data: xr.Dataset | xr.DataArray, call: str) -> xr.Dataset:
    if not isinstance(data, xr.Dataset) or stage_of(data) is None or "status" not in data:
        raise ValueError(
            f"{call} needs a whole result, with its `status`: the Dataset that .ev.fit() or "
            ".ev.return_levels() returns, not a raw series or a single variable."
        )
    if 0 in data["status"].shape:
        raise ValueError(f"{call} got no cells. A slice must run in its coordinate's own order.")
    return data


def level_name(result: xr.Dataset, call: str) -> str:
    for name in LEVEL_NAMES:
        if name in result.data_vars:
            return name
    raise ValueError(
        f"{call} needs maps of levels, but this {stage_of(result)} has none. Give it what "
        ".ev.return_levels(periods) returns."
    )


def at_period(result: xr.Dataset, period: Any, call: str) -> xr.Dataset:
    """The maps of one period, which may be left out if there is only one."""
    if "return_period" not in result.coords:
        raise ValueError(f"{call} needs the coordinate return_period. Select without drop=True.")
    own = np.atleast_1d(result["return_period"].values)
    listed = ", ".join(f"{x:g}" for x in own)
    if period is None and len(own) > 1:
        raise ValueError(f"{call} needs a period. These maps have {listed} years.")
    asked = own[0] if period is None else arguments.number("period", period, 0)
    found = np.flatnonzero(np.isclose(own, asked, rtol=1e-9, atol=0))
    if not found.size:
        raise ValueError(
            f"These maps have no period of {asked:g} years, only {listed}. Choose one of those, "
            "or ask return_levels() for it."
        )
    return result.isel(return_period=found[0]) if "return_period" in result.dims else result


def only_dims(result: xr.Dataset, dims: Any, kept: Any, problem: str) -> xr.Dataset:
    """The result without those of `dims` that aren't `kept`, which must have one label each."""
    others = [dim for dim in dims if dim not in kept]
    if many := [dim for dim in others if result.sizes[dim] != 1]:
        sizes = ", ".join(f"{dim} ({result.sizes[dim]})" for dim in many)
        example = ", ".join(f"{dim}=0" for dim in many)
        raise ValueError(
            f"{problem}, but this still has {sizes}. Select first, with .sel() or .isel({example})."
        )
    return result.isel(dict.fromkeys(others, 0))


def status_codes(values: NDArray) -> NDArray:
    """Masking a result with `where` leaves NaN in its status."""
    return np.nan_to_num(values, nan=Status.NO_DATA).astype(np.int8)


def field_of(result: xr.Dataset, name: str, label: str, call: str, bounded: bool = False) -> Field:
    layout = layout_of(result)
    result = only_dims(result, result[name].dims, layout.dims, f"{call} draws one map")
    result = only_dims(result, result["status"].dims, layout.dims, f"{call} draws one map")
    ends = [f"{name}_{end}" for end in ("lower", "upper")]
    has_bounds = bounded and layout.kind == "list" and all(end in result for end in ends)
    # One computation, so that a lazy fit is not made again for each variable.
    loaded = result[list({name, "status", *ends * has_bounds})].compute()

    def arranged(key: str) -> NDArray:
        return np.atleast_1d(layout.arranged(loaded.variables[key]))

    values, status = arranged(name).astype(float), status_codes(arranged("status"))
    gaps = np.select(
        [status == Status.NO_DATA, status != Status.OK, np.isnan(values), np.isinf(values)],
        [Gap.NO_DATA, Gap.FAILED, Gap.UNDEFINED, Gap.INFINITE],
        Gap.NONE,
    )
    field = Field(layout, status if name == "status" else values, gaps, label, labels.title(result))
    if not has_bounds:
        return field
    bounds = (arranged(ends[0]), arranged(ends[1]))
    return field._replace(bounds=bounds, bounds_label=labels.interval_name(result.attrs))


def colour_range(values: NDArray, centred: bool = False) -> tuple[float, float]:
    """The range of the values, or of all but their outer 2% where those would flatten the rest.

    >>> colour_range(np.array([*range(100), 1e6]))
    (0.0, 98.0)
    """
    finite = values[np.isfinite(values)]
    if not finite.size:
        return (-1.0 if centred else 0.0), 1.0
    low, high = float(finite.min()), float(finite.max())
    if finite.size >= 8:
        # Rounded inwards, so that even a small map sheds its wildest cell.
        inner_low = float(np.quantile(finite, 0.02, method="higher"))
        inner_high = float(np.quantile(finite, 0.98, method="lower"))
        if (spread := inner_high - inner_low) > 0:
            slack = spread * (0.25 if finite.size >= 100 else 1.0)
            low = inner_low if low < inner_low - slack else low
            high = inner_high if high > inner_high + slack else high
    if centred:
        reach = max(abs(low), abs(high)) or 0.1
        return -reach, reach
    margin = (0.05 * abs(low) or 0.5) * (low == high)
    return low - margin, high + margin
