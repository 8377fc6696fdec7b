"""Units, compared by what they mean."""

import functools
import math
import re
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.definitions import Definition, definition_of
from xrextremes.core.spellings import Term, terms_of

_PER_WATER_DENSITY = [Term(0.001, "", 1), Term(1, "m", 3), Term(1, "kg", -1)]
# As in UDUNITS. A column called "m2020" has no unit for its name.
_HIGHEST_POWER = 255
# What a difference of temperatures is called, by each attribute.
_DIFFERENCES = {
    "name": r"anom|^(ssta|[de]tr|[hcg]dd|delta.*)$",
    "standard_name": r"_(anomaly|difference|depression|change|range)$|^(difference|change)_",
    "long_name": r"(temp\w*|sst|dew ?point)\W+(anomal|change|differ|range|depart|depress)"
    r"|^(anomaly|change|difference|range) (of|in)|degree.days",
    "cell_methods": r": (range|standard_deviation)",
}


def plain_units(units: Any) -> str:
    """One spelling for "m s**-1", "m s^-1", "m.s-1" and "m/s"."""
    text = re.sub(r"\*\*|\^", "", str(units).strip().translate(str.maketrans("⁻¹²³·", "-123 ")))
    text = re.sub(r"\s*/\s*([A-Za-z]+)(\d*)", lambda x: f" {x.group(1)}-{x.group(2) or 1}", text)
    return re.sub(r"[\s*]+|\.(?=[A-Za-z])", " ", text)


@functools.cache
def _parsed(text: str, is_water: bool = False) -> Definition | None:
    """What a unit measures, or None for text whose meaning is not certain."""
    if not (terms := terms_of(text)):
        return None
    if is_water:
        terms += _PER_WATER_DENSITY
    words = [term for term in terms if term.word]
    if any(term.word == "percent" for term in words[1:]):  # "water (%)" names a column
        return None
    is_alone = len(words) == 1 and words[0].power == 1
    size, zero, dimensions = Fraction(1), Fraction(0), Counter[str]()
    for term in terms:
        if abs(term.power) > _HIGHEST_POWER or math.isinf(term.size):
            return None
        size *= Fraction(str(term.size)) ** term.power
        if not term.word:
            continue
        if (word := definition_of(term.word)) is None:
            return None
        size *= word.size**term.power
        dimensions.update({key: x * term.power for key, x in word.dimensions.items()})
        if is_alone:  # in "degC/day", a temperature is a difference
            zero = word.zero
    return Definition(size, zero, {key: x for key, x in dimensions.items() if x})


def _factor(
    source: Any, target: Any, is_source_water: bool = False, is_target_water: bool = False
) -> tuple[float, float] | None:
    """The slope and offset that turn `source` units into `target` ones. Water counts by volume."""
    source, target = str(source), str(target)
    if source == target:
        return 1.0, 0.0
    one, other = _parsed(source, is_source_water), _parsed(target, is_target_water)
    if one is None or other is None:
        return (1.0, 0.0) if plain_units(source).lower() == plain_units(target).lower() else None
    slope, offset = one.size / other.size, (one.zero - other.zero) / other.size
    if one.dimensions != other.dimensions or not 1e-300 < abs(slope) < 1e300:
        return None
    return float(slope), float(offset)


def is_unit(text: str) -> bool:
    return _parsed(text) is not None and not text.replace(".", "").isdigit()


def same_units(one: Any, other: Any) -> bool:
    factor = _factor(one, other)
    return factor is not None and bool(np.allclose(factor, (1, 0), rtol=1e-9, atol=1e-12))


def converted(values: NDArray, source: Any, target: Any) -> NDArray:
    """The values in the `target` units, or as they are if there is no way to them."""
    factor = _factor(source, target) if source and target else None
    return values if factor in (None, (1.0, 0.0)) else values * factor[0] + factor[1]


def conversion(source: Any, target: Any) -> tuple[float, float] | None:
    """The slope and the offset, or None. A kilogram of water on a square metre is a millimetre."""
    if (factor := _factor(source, target)) is not None:
        return factor
    is_per_area = [Term(1, "m", -2) in (terms_of(str(x)) or ()) for x in (source, target)]
    if is_per_area[0] == is_per_area[1]:
        return None
    return _factor(source, target, *is_per_area)


def is_temperature(units: Any) -> bool:
    return bool(units) and _factor(units, "K") is not None


def is_difference(name: Any, attrs: Mapping[Any, Any]) -> bool:
    """Whether a temperature is a difference: by CF's `units_metadata`, or else by its names."""
    declared = re.search(r"temperature: *(difference|on.scale)", str(attrs.get("units_metadata")))
    if declared:
        return declared[1] == "difference"
    words = {**attrs, "name": name}
    return any(re.search(x, str(words.get(key)), re.I) for key, x in _DIFFERENCES.items())


def hours_in(units: Any) -> float | None:
    """The length of a unit of time; None for any other."""
    factor = _factor(units, "h")
    return None if factor is None or factor[1] else factor[0]


def accumulated(units: str | None, span: float) -> tuple[str | None, float]:
    """The units of a sum of values of `span` seconds, and its factor: a rate gives an amount.

    >>> accumulated("mm/h", 1800), accumulated("W m**-2", 60), accumulated("mm", 60)
    (('mm', 0.5), ('J m-2', 60), ('mm', 1.0))
    """
    terms = terms_of(units or "", keeps_unknown=True) or []
    for index, term in enumerate(terms):
        before, after = terms[:index], terms[index + 1 :]
        if term.power == -1 and (length := hours_in(term.word)):
            seconds = round(3600 * length * term.size, 6)
            return " ".join(map(str, before + after)) or "1", span / seconds
        if term.power == 1 and re.fullmatch("[kMG]?W", term.word):
            energy = Term(term.size, term.word.replace("W", "J"), 1)
            return " ".join(map(str, [*before, energy, *after])), span
    return units, 1.0


def _is_quantity(value: Any) -> bool:
    return type(value).__module__.startswith("pint") and hasattr(value, "magnitude")


def dequantified(value: Any) -> Any:
    """A Pint quantity, or a DataArray that holds one, as plain numbers with a `units` attribute."""
    if _is_quantity(value) and not np.ndim(value.magnitude):
        return xr.DataArray(value.magnitude, attrs={"units": _text_of(value.units)})
    # Only a quantity lends `data` without loading a file; nothing else need be asked for it.
    if not isinstance(value, xr.DataArray | xr.Variable) or not _is_quantity(
        getattr(getattr(value, "variable", value), "_data", None)
    ):
        return value
    plain = value.copy(data=value.data.magnitude, deep=False)
    plain.attrs = value.attrs | {"units": _text_of(value.data.units)}
    return plain


def _text_of(unit: Any) -> str:
    text = plain_units(f"{unit:~C}").replace("°", "deg") or "1"
    # Pint's symbol for a knot depends on its version.
    return name if (name := f"{unit:C}") in ("degree", "knot") else text


def in_units(name: str, value: Any, data_units: str | None) -> Any:
    """A number or a map, which must be in the data's units if it states any."""
    value = dequantified(value)
    own = getattr(value, "attrs", {}).get("units")
    if own and data_units and not np.allclose(conversion(own, data_units) or 0, (1, 0), rtol=1e-9):
        raise ValueError(f"{name} is in {own!r}, but the data are in {data_units!r}. Convert it.")
    return value
