"""The quantities that a reader can choose: their words, their units and their colour scales."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.associations import RANGE, associations_in
from xrextremes.core.extras import from_extra
from xrextremes.core.meanings import season_of
from xrextremes.core.quantities import QUANTITIES, Quantity, Scale, quantities_in, rejection_of
from xrextremes.plot import labels, style
from xrextremes.plot.fields import colour_range, range_on, significance_label
from xrextremes.report import explanations
from xrextremes.report.explanations import ALL_PARTS
from xrextremes.report.flags import Flags
from xrextremes.report.store import PERIOD, Store

# Each adjustment is shown unless it is neutral everywhere.
_ADJUSTMENTS = {
    "adjustment_factor": (Quantity("adjustment factor", Scale.RATIO), 1),
    "adjustment_offset": (Quantity("adjustment offset", Scale.CENTRED), 0),
}
_ALSO_OF_A_PERIOD = ("interval_width", "member_spread", "sign_agreement", "pvalue")
_OWN_SCALES = (PERIOD, "duration")  # months, directions and members share one, to be compared
_OF_AN_EVENT = ("event_", "overall_period", "reference_", "probability_", "intensity_")
_LONGEST_BUTTON = 30  # characters
_RISING, _FALLING = "Reds", "Blues_r"  # the two halves of the centred scale
_PALETTES = style.SCALES | {Scale.DIRECTION: "hsv"}  # the plots' north is as grey as no data


def quantities_of(maps: xr.Dataset) -> dict[str, Quantity]:
    """The main quantity comes first."""
    shown = {x: QUANTITIES[x] for x in quantities_in(maps) if x != "event_level"}
    for x in associations_in(maps):
        scale = Scale.DIRECTION if x.is_direction else Scale.LEVEL
        is_brief = len(x.subject) <= _LONGEST_BUTTON and not {"{", "}"} & set(x.subject)
        shown[x.variable] = Quantity(f"associated {x.subject if is_brief else x.name}", scale)
    for name, (quantity, neutral) in _ADJUSTMENTS.items():
        if name in maps and (abs(maps[name] - neutral) > 1e-9).any():
            shown[name] = quantity
    return shown


def is_of_a_period(name: str, quantity: Quantity) -> bool:
    return "{}" in quantity.words or name in _ALSO_OF_A_PERIOD or name.startswith("associated_")


def describe(store: Store, flags: Flags, name: str, quantity: Quantity) -> dict[str, Any]:
    """Pack a quantity's arrays, and return what the script needs to show it."""
    maps, dims = store.maps, store.selectors_of(store.maps[name])
    own_scales: list[Hashable] = [dim for dim in dims if dim in _OWN_SCALES]
    values = _by_scale(store.pack_with_bounds(name), dims, own_scales)
    rejected = rejection_of(maps, name) if quantity.scale.is_centred else None
    if rejected and rejected not in store.arrays:
        store.pack_variable(rejected, maps.variables[rejected], 0)
    units = maps[name].attrs.get("units")
    return {
        "name": name,
        **_words(store, name, quantity),
        **flags.keys_of(name),
        "units": None if units is None else labels.pretty_units(units),
        "fileUnits": "not stated" if units is None else str(units),
        "selectors": store.positions_of(dims),
        "scaleSelectors": store.positions_of(own_scales),
        "scales": [_colour_scale(quantity.scale, part, name != "shape") for part in values],
        "gaps": list(style.gaps_on(quantity.scale).values()),
        "kind": quantity.scale.name.lower(),
        "isLogarithmic": quantity.scale.is_logarithmic,
        "rejected": rejected,
        "significance": rejected and significance_label(maps, name),
    }


def _words(store: Store, name: str, quantity: Quantity) -> dict[str, Any]:
    maps, has_period = store.maps, PERIOD in store.maps[name].dims
    parts = [x for x in ALL_PARTS if x in maps.coords]
    is_of_all_parts = name.startswith("overall_")
    # A month that was selected beforehand is no label for the level of the whole year.
    labelled = maps.drop_vars(parts) if is_of_all_parts else maps
    merged = [
        x for x in parts if (is_of_all_parts or x in store.selectors) and x not in maps[name].dims
    ]
    heading = labels.sentence(quantity.words.format("{period}-year "))
    if has_period and "{period}" not in heading:
        heading += ", {period}-year return period"
    covariates = [key.removeprefix("at_") for key in maps.attrs if key.startswith("at_")]
    if name.endswith("_per_unit") and len(covariates) == 1:
        heading = heading.replace(" per unit", f" per unit of {covariates[0]}")
    is_of_event = name.startswith(_OF_AN_EVENT) and store.has("event_level")
    context = [labels.selection(labelled), season_of(maps.attrs)]
    if is_of_event:
        context.insert(0, _event_words(maps["event_level"]))
    words = {
        "isOfEvent": is_of_event,
        "title": quantity.title() + (" (%)" if "_percent" in name else ""),
        "heading": heading,
        "merged": {x: ALL_PARTS[x] for x in merged},
        "context": [text for text in context if text],
    }
    association = next((x for x in associations_in(maps) if x.variable == name), None)
    if association:
        return words | {
            "heading": f"Associated {association.subject}, {{period}}-year return period",
            "explanation": explanations.of_association(association),
            "bounds": f"Range of {RANGE:.0%} of the storms",
            "isAssociated": True,
        }
    return words | {
        "explanation": explanations.explanation(name, maps.attrs, parts),
        "bounds": _interval_words(maps.attrs) if store.has(f"{name}_lower") else None,
        "isAssociated": False,
    }


def _event_words(level: xr.DataArray) -> str:
    low, high = float(level.min()), float(level.max())
    units = labels.pretty_units(level.attrs.get("units"))
    return f"for {low:.6g} {units}".strip() if low == high else "for each cell's own event"


def _interval_words(attrs: dict[Any, Any]) -> str:
    if attrs.get("interval") == "members":
        return labels.interval_name(attrs)
    kind = "credible" if attrs.get("interval") == "credible" else "confidence"
    return f"{labels.percent(attrs['confidence'])} {kind} interval"


def _by_scale(values: NDArray, dims: tuple[Hashable, ...], own: list[Hashable]) -> NDArray:
    """A row of values for each colour scale."""
    moved = np.moveaxis(values, [dims.index(dim) for dim in own], range(len(own)))
    return moved.reshape(int(np.prod(moved.shape[: len(own)])), -1)


def _colour_scale(scale: Scale, values: NDArray, is_change: bool) -> dict[str, Any]:
    """A change that has one sign everywhere would use only a few colours of a centred scale."""
    if scale.is_centred and is_change:
        with np.errstate(all="ignore"):
            changes = np.log10(values) if scale.is_logarithmic else values
        known = changes[~np.isnan(changes)]
        if np.isfinite(known).any() and ((known > 0).all() or (known < 0).all()):
            ends = np.array(colour_range(known))
            ends = 10**ends if scale.is_logarithmic else ends
            return {"range": ends.tolist(), "palette": _RISING if known[0] > 0 else _FALLING}
    return {"range": range_on(scale, values), "palette": _PALETTES[scale]}


def palettes(described: list[dict[str, Any]]) -> dict[str, list[list[int]]]:
    """The 256 colours of each scale in use. No scale of one sign starts at white, which is zero."""
    spans = {_RISING: (0.12, 1.0), _FALLING: (0.0, 0.88)}
    maps = from_extra("matplotlib").colormaps
    return {
        name: maps[name](np.linspace(*spans.get(name, (0, 1)), 256), bytes=True)[:, :3].tolist()
        for name in sorted({scale["palette"] for x in described for scale in x["scales"]})
    }
