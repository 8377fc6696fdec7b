"""Units, compared by what they mean."""

import functools
import re
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray


def plain_units(units: Any) -> str:
    """One spelling for "m s**-1", "m s^-1", "m.s-1" and "m/s"."""
    text = re.sub(r"\*\*|\^", "", str(units).strip().translate(str.maketrans("⁻¹²³·", "-123 ")))
    text = re.sub(r"\s*/\s*([A-Za-z]+)(\d*)", lambda x: f" {x.group(1)}-{x.group(2) or 1}", text)
    return re.sub(r"[\s*]+|\.(?=[A-Za-z])", " ", text)


@functools.cache
def _parsed(text: str) -> Any:
    """The UDUNITS unit, or None for text that is none."""
    import cf_units

    # UDUNITS reads "degrees C" as an angle times a charge.
    text = re.sub(r"(?i)^deg(?:ree)?s?[ _.]*(C|F|K)(elsius|ahrenheit|elvin)?$", r"deg\1", text)
    text = re.sub(r"^(mb|millibars)$", "mbar", text)  # and not a millibarn
    for spelling in (text, text.lower(), text.upper()):
        try:
            with cf_units.suppress_errors():
                unit = cf_units.Unit(spelling)
        except ValueError:
            continue
        return unit if unit.is_udunits() else None
    return None


def _factor(source: Any, target: Any) -> tuple[float, float] | None:
    """The slope and offset that turn `source` units into `target` ones."""
    one, other = plain_units(source), plain_units(target)
    if one == other:
        return 1.0, 0.0
    units = _parsed(one), _parsed(other)
    if any(unit is None for unit in units) or not units[0].is_convertible(units[1]):
        return (1.0, 0.0) if one.lower() == other.lower() else None
    zero, unit, two = units[0].convert(np.arange(3.0), units[1])
    is_linear = np.isclose(two - unit, unit - zero)  # UDUNITS also converts to the reciprocal
    return (unit - zero, zero) if is_linear else None


def is_unit(text: str) -> bool:
    return _parsed(plain_units(text)) is not None and not text.replace(".", "").isdigit()


def same_units(one: Any, other: Any) -> bool:
    factor = _factor(one, other)
    return factor is not None and bool(np.allclose(factor, (1, 0), rtol=1e-9, atol=1e-12))


def converted(values: NDArray, source: Any, target: Any) -> NDArray:
    """The values in the `target` units, or as they are if there is no way to them."""
    factor = _factor(source, target) if source and target else None
    return values if factor in (None, (1.0, 0.0)) else values * factor[0] + factor[1]


def conversion(source: str, target: str) -> tuple[float, float]:
    """The slope and the offset. A kilogram of water on a square metre is a millimetre."""
    as_depths = (plain_units(x).replace("kg m-2", "mm") for x in (source, target))
    if (factor := _factor(source, target) or _factor(*as_depths)) is None:
        raise ValueError(f"The data are in {source!r}, which can't be converted to {target!r}.")
    return float(factor[0]), float(factor[1])


def is_temperature(units: Any) -> bool:
    return bool(units) and _factor("degC" if units in ("C", "°C") else units, "K") is not None


def hours_in(units: Any) -> float | None:
    """The length of a unit of time; None for any other."""
    factor = _factor({"mins": "min", "hrs": "h"}.get(str(units), units), "h")
    return None if factor is None or factor[1] else float(factor[0])


def accumulated(units: str | None, step: float) -> tuple[str | None, float]:
    """The units of a sum of values `step` seconds apart, and its factor: a rate gives an amount.

    >>> accumulated("mm/h", 1800), accumulated("W m**-2", 60), accumulated("mm", 60)
    (('mm', 0.5), ('J m-2', 60), ('mm', 1.0))
    """
    text = re.sub(r"(?:/|\bper\b)\s*\(?(\d*)\s*([A-Za-z]+)\b\)?", r" \1\2-1", units or "")
    words = plain_units(text).split()
    for k, word in enumerate(words):
        per = re.fullmatch(r"(\d*)([A-Za-z]+)-1", word)
        if per and (length := hours_in(per[2])):
            rest = " ".join(words[:k] + words[k + 1 :])
            return rest or "1", step / round(3600 * length * int(per[1] or 1), 6)
        if re.fullmatch("[kMG]?W", word):
            return " ".join([*words[:k], word.replace("W", "J"), *words[k + 1 :]]), step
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
    return {"deg": "degree", "kn": "knot"}.get(text, text)


def in_units(name: str, value: Any, data_units: str | None) -> Any:
    """A number or a map, which must be in the data's units if it states any."""
    value = dequantified(value)
    own = getattr(value, "attrs", {}).get("units")
    if own and data_units and not same_units(own, data_units):
        raise ValueError(f"{name} is in {own!r}, but the data are in {data_units!r}. Convert it.")
    return value
