"""What each word of a unit measures, as Pint works it out from `units.txt`."""

import functools
import threading
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

# In kelvins.
_ZEROS = {"celsius": Fraction("273.15"), "fahrenheit": Fraction("459.67") * 5 / 9}
# Every fit asks whether its data are temperatures or amounts. These words spare it the registry.
_COMMON = {
    "length": {"m": "1", "cm": "0.01", "mm": "0.001", "km": "1000"},
    "time": {"s": "1", "min": "60", "h": "3600", "day": "86400"},
    "mass": {"kg": "1", "ug": "1e-9"},
    "temperature": {"K": "1", "degC": "1"},
}
# A registry writes to itself as it is read.
_LOCK = threading.Lock()


class Definition(NamedTuple):
    """A value x in this unit is `size * x + zero` in SI units."""

    size: Fraction
    zero: Fraction
    dimensions: dict[str, int]


@functools.cache
def _registry() -> tuple[Any, frozenset[str]]:
    """A registry that nobody else uses, and its names before it has learnt any with a prefix."""
    import pint

    registry: Any = pint.UnitRegistry(Path(__file__).with_name("units.txt"), non_int_type=Fraction)
    return registry, frozenset(registry)


def definition_of(word: str) -> Definition | None:
    for dimension, sizes in _COMMON.items():
        if word in sizes:
            zero = _ZEROS["celsius"] if word == "degC" else Fraction(0)
            return Definition(Fraction(sizes[word]), zero, {f"[{dimension}]": 1})
    return _looked_up(word)


@functools.cache
def _looked_up(word: str) -> Definition | None:
    with _LOCK:
        registry, names = _registry()
        readings = [x[:2] for x in registry.parse_unit_name(word) if x[1] in names]
        if not readings:
            return None
        # A whole name wins, so "nmiles" are not nanomiles.
        prefix, name = min(readings, key=lambda x: len(x[0]))
        size, base = registry.get_root_units(prefix + name)
        dimensions = {key: int(power) for key, power in base.dimensionality.items()}
    return Definition(Fraction(size), _ZEROS.get(name, Fraction(0)), dimensions)
