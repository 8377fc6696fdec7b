"""The description of the maps that the page's script reads."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.models.registry import shown_parameters
from xrextremes.plot import labels
from xrextremes.plot.layout import station_names
from xrextremes.report import cells, method, overlays, packing, quantities
from xrextremes.report.explanations import ALL_PARTS
from xrextremes.report.flags import Flags
from xrextremes.report.observed import RANK
from xrextremes.report.store import PERIOD, Store

_OF_RESULT = {
    "event_level": "The event",
    "return_level_at": "Level in the chosen climate",
    "return_level_reference": "Level in the reference climate",
    "directional_period": "Return period of the design level in this direction alone",
    "qvalue": "Adjusted p-value (q)",
}
_OF_RECORD = {
    "threshold": "Threshold",
    "rate": "Rate of peaks",
    "observed_extreme": "Most extreme value in the record",
    "n_extremes": "Number of extremes",
    "n_members": "Number of members",
    "design_effect": "Design effect: members that together are worth one independent member",
    "record_years": "Length of the record",
}


def describe(store: Store, flags: Flags, observed: xr.Dataset, sites: Any) -> dict[str, Any]:
    """This packs every array into the store."""
    maps, has_periods = store.maps, PERIOD in store.selectors
    shown = quantities.quantities_of(maps)
    described = [quantities.describe(store, flags, name, x) for name, x in shown.items()]
    return {
        "quantities": described,
        "palettes": quantities.palettes(described),
        "details": _details(store, shown),
        "selectors": [_selector(maps, dim) for dim in store.selectors],
        "firstChoices": [_first_choice(maps, dim) for dim in store.selectors],
        "isTied": "tied" in maps.attrs,
        "periodSelector": store.selectors.index(PERIOD) if has_periods else None,
        "periods": maps[PERIOD].values.astype(float).tolist() if has_periods else [],
        "periodLabel": labels.period_label(maps.attrs),
        "provenance": method.provenance(maps),
        **_observed(store, observed),
        **flags.description(),
        **cells.description(store, flags.is_fitted),
        **overlays.coast_of(store.layout),
        **overlays.places_on(store, sites),
        "arrays": store.arrays,
        "packing": {
            "block": packing.BLOCK,
            "offset": packing.EXPONENT_OFFSET,
            "infinite": packing.INFINITE,
            "missing": packing.MISSING,
        },
    }


def _details(store: Store, shown: dict[str, Any]) -> list[dict[str, str]]:
    """The numbers of a cell that have no map."""
    parameters = {name: x.label for name, x in shown_parameters().items()}
    of_record = _OF_RECORD
    if "interpolation" in store.maps.attrs:
        of_record = _OF_RECORD | {
            name: f"{_OF_RECORD[name]} at the nearest stations"
            for name in ("n_extremes", "record_years")
        }
    details = []
    for name, text in (_OF_RESULT | parameters | of_record).items():
        if name not in shown and store.has(name):
            store.pack_with_bounds(name)
            units = labels.pretty_units(store.maps[name].attrs.get("units"))
            details.append({"name": name, "title": text, "units": units})
    return details


def _selector(maps: xr.Dataset, dim: Hashable) -> dict[str, Any]:
    """`options` go into files and addresses, `texts` stand by the label, `phrases` stand alone."""
    options, attrs = station_names(maps, dim), maps[dim].attrs
    label = {PERIOD: "Return period", "direction": "Direction of origin"}.get(str(dim), str(dim))
    label = labels.sentence(label)
    has_words = dim in ("season", "choice") or maps[dim].dtype.kind in "fiu"
    if dim == PERIOD:
        phrases = [f"at the {option}-year level" for option in options]
    elif has_words and dim in maps.coords and dim != "duration":
        phrases = [labels.option_text(dim, value, attrs) for value in maps[dim].values]
    else:
        phrases = [f"{dim} {option}" for option in options]
    texts = options
    if dim == "direction" and "sector_start" in maps.coords:
        ends = zip(maps["sector_start"].values, maps["sector_end"].values, strict=True)
        spans = [f"{start:g}° to {end:g}°" for start, end in ends]
        texts = [f"{text} ({span})" for text, span in zip(options, spans, strict=True)]
        phrases = [f"{text} (sector {span})" for text, span in zip(phrases, spans, strict=True)]
    units = None if dim == "duration" else attrs.get("units")  # a duration's options have theirs
    return {
        "name": str(dim),
        "label": labels.with_units(label, units),
        "options": options,
        "texts": texts,
        "phrases": phrases,
    }


def _first_choice(maps: xr.Dataset, dim: Hashable) -> int:
    """The page opens on the longest period and the most severe part, since readers quote that."""
    if dim == PERIOD:
        return maps.sizes[dim] - 1
    if dim not in ALL_PARTS or "return_level" not in maps or dim not in maps["return_level"].dims:
        return 0
    level = maps["return_level"].isel({PERIOD: -1})
    severity = -level if maps.attrs.get("tail") == "lower" else level
    by_part = severity.mean([x for x in level.dims if x != dim]).fillna(-np.inf)
    return int(by_part.values.argmax())


def _observed(store: Store, points: xr.Dataset) -> dict[str, Any]:
    count, attrs = points.sizes.get(RANK, 0), store.maps.attrs
    for k in range(count):
        for kind, digits in (("period", 3), ("level", store.arrays["return_level"]["digits"])):
            store.pack_variable(f"observed {kind} {k}", points.variables[kind][{RANK: k}], digits)
    label = "Observed" if count > 1 else "Most extreme observed"
    if any(x.startswith("at_") for x in attrs):
        label += ", moved to this climate"
    elif "adjustment" in attrs:
        label += ", after the adjustment"
    return {"observed": count, "observedLabel": label}
