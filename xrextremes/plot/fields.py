"""One map as plain arrays: its values, why some are missing, and its colour range."""

import enum
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.associations import RANGE, associations_in
from xrextremes.core.caution_bits import cautions_by_level
from xrextremes.core.flags import OF_ASSOCIATED, Caution, Status, cautions_named
from xrextremes.core.grid_mappings import mapping_names
from xrextremes.core.integrity import verified
from xrextremes.core.quantities import ENDS, QUANTITIES, Scale, rejection_of
from xrextremes.core.results import stage_of
from xrextremes.plot import labels
from xrextremes.plot.layout import Layout, layout_of

_ALWAYS_THERE = Caution.SHORT_RECORD | Caution.LONG_PERIOD  # as a rule, over a whole map
_AGREEING = 0.8  # share of the members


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
    scale: Scale = Scale.LEVEL
    marks: Mapping[str, NDArray] = {}  # "caution" or "significant": where


def result_of(data: xr.Dataset | xr.DataArray, call: str) -> xr.Dataset:
    if not isinstance(data, xr.Dataset) or stage_of(data) is None or "status" not in data:
        raise ValueError(
            f"{call} needs a whole result, with its `status`: the Dataset that .ev.fit() or "
            ".ev.return_levels() returns, not a raw series or a single variable."
        )
    if 0 in data["status"].shape:
        raise ValueError(f"{call} got no cells. A slice must run in its coordinate's own order.")
    return verified(data)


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


def label_of(result: xr.Dataset, name: str) -> str:
    array = result[name]
    period = array["return_period"] if "return_period" in array.coords else None
    years = period.item() if period is not None and not period.ndim else None
    if name == "shape":
        return "Shape ξ (positive: heavy tail)"
    if name == "interval_width" and years is not None:
        text = f"{labels.percent(result.attrs['confidence'])} interval width, {years:g}-year level"
    elif name in QUANTITIES:
        text = QUANTITIES[name].title(years) + ", median" * (
            result.attrs.get("interval") == "members" and f"{name}_lower" in result
        )
    else:
        text = labels.sentence(str(array.attrs.get("long_name", name)))
    return labels.with_units(text, array.attrs.get("units"))


def shown_by(result: xr.Dataset, name: str, cautions: Any, significance: bool) -> xr.Dataset:
    """What a map of one variable needs, in one computation, with `status` on the map's cells."""
    shown = {x: result[x] for x in (name + end for end in ENDS) if x in result}
    status = result["status"]
    shown["status"] = status.min([dim for dim in status.dims if dim not in result[name].dims])
    if cautions is not False:
        shown["mark_caution"] = _cautioned(result, name, cautions)
    if arguments.flag("significance", significance):
        shown["mark_significant"] = _significant(result, name)
    for key in [x for x in shown if x.startswith("mark_")]:
        shown[key] = shown[key].any([x for x in shown[key].dims if x not in result[name].dims])
    kept = result.assign(shown).set_coords(mapping_names(result))
    return kept[list(shown)].compute()


def _cautioned(result: xr.Dataset, name: str, cautions: Any) -> xr.DataArray:
    own = "overall_caution" if name == "overall_level" else f"{name}_caution"
    own = own if own in result or name == "overall_level" else "caution"
    if own not in result:
        raise ValueError("cautions= needs a result that has them. Leave it out.")
    asked = ~(_ALWAYS_THERE | OF_ASSOCIATED) if own == "caution" else ~_ALWAYS_THERE
    if cautions is not True:
        asked = cautions_named("cautions", [cautions] if isinstance(cautions, str) else cautions)
    bits = cautions_by_level(result) if own == "caution" else result[own].fillna(0).astype(int)
    return bits & int(asked) > 0


def _significant(result: xr.Dataset, name: str) -> xr.DataArray:
    scale = QUANTITIES[name].scale if name in QUANTITIES else Scale.LEVEL
    if rejected := rejection_of(result, name):
        return result[rejected] == 1
    if not scale.is_centred or f"{name}_lower" not in result:
        raise ValueError(f"significance= is for a change, a ratio or a test, and not {name!r}.")
    if "sign_agreement" in result and name != "shape":
        return result["sign_agreement"] >= _AGREEING
    none = float(scale.is_logarithmic)
    return (result[f"{name}_lower"] > none) | (result[f"{name}_upper"] < none)


def significance_label(result: xr.Dataset, name: str) -> str:
    if rejection_of(result, name):
        rate = labels.percent(result.attrs["false_discovery_rate"])
        return f"Significant at a false discovery rate of {rate}"
    if "sign_agreement" in result and name != "shape":
        return f"At least {labels.percent(_AGREEING)} of members agree in sign"
    level = labels.percent(1 - result.attrs.get("confidence", 0.95))
    return f"Significant at {level}, cell by cell"


def field_of(result: xr.Dataset, name: str, call: str) -> Field:
    """From what `shown_by` gives."""
    layout = layout_of(result)
    for key in (name, "status"):
        problem = f"{call} draws one map, or panels with col="
        result = only_dims(result, result[key].dims, layout.dims, problem)

    def arranged(key: str) -> NDArray:
        return np.atleast_1d(layout.arranged(result.variables[key]))

    values, status = arranged(name).astype(float), status_codes(arranged("status"))
    gaps = np.select(
        [status == Status.NO_DATA, status != Status.OK, np.isnan(values), np.isinf(values)],
        [Gap.NO_DATA, Gap.FAILED, Gap.UNDEFINED, Gap.INFINITE],
        Gap.NONE,
    )
    marks = {
        str(x).removeprefix("mark_"): arranged(str(x)) for x in result if str(x).startswith("mark_")
    }
    field = Field(
        layout,
        status if name == "status" else values,
        gaps,
        "" if name == "status" else label_of(result, name),
        labels.title(result),
        scale=QUANTITIES[name].scale if name in QUANTITIES else Scale.LEVEL,
        marks={key: x & (status == Status.OK) for key, x in marks.items()},
    )
    associated = next((x for x in associations_in(result) if x.variable == name), None)
    if associated and associated.is_direction:  # whose range may pass through north
        return field._replace(scale=Scale.DIRECTION)
    if layout.kind != "list" or f"{name}_upper" not in result:
        return field
    bounds = (arranged(f"{name}_lower"), arranged(f"{name}_upper"))
    label = f"{RANGE:.0%} of the storms" if associated else labels.interval_name(result.attrs)
    return field._replace(bounds=bounds, bounds_label=label)


def range_on(scale: Scale, values: NDArray) -> tuple[float, float]:
    if scale == Scale.PVALUE:
        return 1e-3, 1.0
    if scale == Scale.DIRECTION:
        return 0.0, 360.0
    if not scale.is_logarithmic:
        return colour_range(values, scale.is_centred)
    with np.errstate(all="ignore"):
        low, high = np.clip(colour_range(np.log10(values), scale.is_centred), -4, 4)
    return 10 ** min(low, high - 0.3), 10 ** max(high, low + 0.3)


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
