"""The words on a picture: quantities with their units, and which cell is shown."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.geography import is_coordinate
from xrextremes.core.meanings import MONTHS, changes_made, climate_year, season_of
from xrextremes.core.results import referenced_names
from xrextremes.models.registry import all_models

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNIT_WORDS = {
    "1": "",
    "year": "years",
    "degree": "°",
    "degrees": "°",
    "percent": "%",
    "degC": "°C",
    "yr": "years",
}
_LONGEST_NAME = 120  # titles wrap


def pretty_units(units: Any) -> str:
    """
    >>> pretty_units("m s**-1"), pretty_units("kg m-2"), pretty_units("1")
    ('m s⁻¹', 'kg m⁻²', '')
    """
    text = "" if units is None else str(units).strip()
    if text in _UNIT_WORDS:
        return _UNIT_WORDS[text]
    power = r"(?<=[A-Za-z])(?:\*\*|\^)?(-?\d)(?![\w.])"
    return re.sub(power, lambda found: found.group(1).translate(_SUPERSCRIPTS), text)


def with_units(text: str, units: Any) -> str:
    shown = pretty_units(units)
    return f"{text} ({shown})" if shown else text


def in_data_units(text: str, attrs: Mapping[Any, Any]) -> str:
    return with_units(text, attrs.get("source_units"))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def subject(attrs: Mapping[Any, Any]) -> str:
    return str(attrs.get("source_long_name") or attrs.get("source_variable") or "")


def model_name(attrs: Mapping[Any, Any]) -> str:
    model = all_models().get(attrs.get("model", ""))
    return f"{model.label} fit" if model and model.label else "Fit"


def percent(confidence: float) -> str:
    return f"{100 * confidence:g}%"


def interval_name(attrs: Mapping[Any, Any]) -> str:
    if attrs.get("interval") == "members":
        return f"Central {percent(attrs['confidence'])} of the members"
    method = f" ({attrs['interval']})" if "interval" in attrs else ""
    return f"{percent(attrs['confidence'])} interval{method}"


def period_label(attrs: Mapping[Any, Any]) -> str:
    is_annual = attrs.get("annual_probability")
    return "Return period, 1 / annual probability (years)" if is_annual else "Return period (years)"


def label_text(value: Any) -> str:
    """One label of a coordinate."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if isinstance(value, float | np.floating):
        return f"{value:.{7 if isinstance(value, np.float32) else 9}g}"
    return str(value)


def option_text(name: Any, value: Any, attrs: Mapping[Any, Any]) -> str:
    """A label that needs no name beside it, if it is of one of the package's own dimensions.

    >>> option_text("month", 2, {}), option_text("duration", 0.25, {"units": "h"})
    ('February', '15 min')
    """
    if isinstance(value, str | bytes):
        return label_text(value)
    if name == "month" and value in range(1, 13):
        return MONTHS[int(value) - 1]
    if name == "duration" and attrs.get("units") == "h":
        return f"{value * 60:.4g} min" if value < 1 else f"{value:.4g} h"
    if name == "return_period":
        return f"{value:g} year" + "s" * bool(value != 1)
    if name == "direction":
        return f"from {value:g}°"
    return f"{name} {label_text(value)} {pretty_units(attrs.get('units'))}".strip()


def degrees_text(value: float, kind: str) -> str:
    """
    >>> degrees_text(190, "longitude"), degrees_text(-33.5, "latitude")
    ('170°W', '33.5°S')
    """
    if kind == "longitude":
        value = (value + 180) % 360 - 180
    value = round(float(value), 4)
    sides = "EW" if kind == "longitude" else "NS"
    return f"{abs(value):.7g}°" + ("" if abs(value) in (0, 180) else sides[value < 0])


def selection(data: xr.Dataset) -> str:
    """What has been selected, from the scalar coordinates and the climate."""
    parts = []
    mappings = [
        name for x in data.variables.values() for name in referenced_names(x, "grid_mapping")
    ]
    for name, coord in data.coords.items():
        if coord.ndim or name in ("return_period", *mappings) or "grid_mapping_name" in coord.attrs:
            continue
        value = coord.values[()]
        kinds = [k for k in ("latitude", "longitude") if is_coordinate(k, name, coord.attrs)]
        if kinds and coord.dtype.kind in "fiu" and np.isfinite(value):
            parts.append(degrees_text(float(value), kinds[0]))
        elif name in ("direction", "month", "season", "duration", "site", "choice"):
            parts.append(option_text(name, value, coord.attrs))
        elif name not in ("sector_start", "sector_end", "distance"):
            units = pretty_units(coord.attrs.get("units"))
            text = (
                f"{value:.6g}"
                if coord.dtype.kind == "f" and abs(value) < 1e6
                else label_text(value)
            )
            parts.append(f"{name} {text} {units}".strip())
    return ", ".join(filter(None, [*parts, _climates(data.attrs)]))


def _climates(attrs: Mapping[Any, Any]) -> str:
    """
    >>> _climates({"at_gmst": 0.920163, "reference_gmst": 0.0, "at_year": 2020.0})
    'gmst = 0.9202 against 0, in the climate of 2020'
    """

    def text(value: Any) -> str:
        is_small = isinstance(value, float) and abs(value) < 1000
        return f"{value:.4g}" if is_small else label_text(value)

    parts = []
    for name in (key.removeprefix("at_") for key in attrs if key.startswith("at_")):
        both = [text(attrs[key]) for key in (f"at_{name}", f"reference_{name}") if key in attrs]
        if name == "year":
            both[0] = climate_year(attrs)
        parts.append(f"{name} = " * (name not in ("year", "years")) + " against ".join(both))
    return ", ".join(parts)


def own_title(attrs: Mapping[Any, Any]) -> str:
    """The user's, and not the one that a file is given for lack of it."""
    text = str(attrs.get("title", ""))
    return (
        "" if re.match(r"(Return levels|Sample of extremes|Extreme-value \w+) of ", text) else text
    )


def title(data: xr.Dataset) -> str:
    if own := own_title(data.attrs):
        return ", ".join(filter(None, [own, selection(data), season_of(data.attrs)]))
    name = subject(data.attrs)
    if len(name) > _LONGEST_NAME:
        name = name[: _LONGEST_NAME - 1] + "…"
    if "source_long_name" in data.attrs:  # a variable's name keeps its case
        name = sentence(name)
    if data.attrs.get("tail") == "lower":
        name = f"{name} (lower tail)".strip()
    if changes := changes_made(data.attrs):
        name = f"{name} ({' and '.join(changes).lower()})".strip()
    return ", ".join(filter(None, [name, selection(data), season_of(data.attrs)]))
