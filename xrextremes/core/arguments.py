"""Checks of what users pass. Each error names the argument and what would do instead."""

import datetime
import math
import numbers
import re
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from dask.utils import parse_bytes
from numpy.typing import NDArray

Duration = str | datetime.timedelta | np.timedelta64
Numbers = float | Iterable[float]
Choice = TypeVar("Choice")

MAX_LIST_LENGTH = 1000  # periods, levels, thresholds or directions in one call


def choice(name: str, value: Choice, allowed: Collection[Any], context: str = "") -> Choice:
    if not (value is None or isinstance(value, str)) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise ValueError(f"{name}={value!r} is not available{context}. Choose from {options}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    if not least <= int(value) <= most:
        raise ValueError(f"{name}={value!r} is outside its limits: give {least} to {most:,}.")
    return int(value)


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """A finite number between the limits, which it may equal only if `closed`."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__} {value!r:.60}.")
    result = float(value)
    if not (math.isfinite(result) and (low <= result <= high if closed else low < result < high)):
        limits = [f"{'at least' if closed else 'above'} {low:g}"] * math.isfinite(low)
        limits += [f"{'at most' if closed else 'below'} {high:g}"] * math.isfinite(high)
        raise ValueError(f"{name}={value!r} must be {' and '.join(['finite', *limits])}.")
    return result


def number_list(name: str, values: Any, low: float = -math.inf, high: float = math.inf) -> NDArray:
    """One or more distinct numbers, strictly between the limits, in the order given."""
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        array = np.array([None])
    if array.dtype.kind not in "iuf" or array.ndim != 1:
        raise TypeError(f"{name} must be a number or a list of numbers, not {values!r:.60}.")
    if not 1 <= array.size <= MAX_LIST_LENGTH:
        raise ValueError(f"Give 1 to {MAX_LIST_LENGTH:,} {name}, not {array.size:,}.")
    result = np.array([number(name, value, low, high) for value in array.tolist()])
    if len(np.unique(result)) < len(result):
        raise ValueError(f"{name} lists a value twice: {array.tolist()}. Give each once.")
    return result


def bounds(value: Any) -> tuple[float, float, float, float]:
    """West, east, south and north. Across the date line or the first meridian, east gains 360."""
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 4:
        raise ValueError(f"bounds must be (west, east, south, north) in degrees, not {value!r}.")
    west, east = (number("bounds", x, -360, 720, closed=True) for x in value[:2])
    south, north = (number("bounds", x, -90, 90, closed=True) for x in value[2:])
    east += 360 * math.ceil(max(west - east, 0) / 360)
    if south > north or east - west > 360:
        raise ValueError(f"bounds={value} must be (west, east, south, north), at most 360° wide.")
    return west, east, south, north


def seconds(name: str, value: Any) -> float:
    """The length of a positive duration."""
    hint = (
        f'{name} must be a positive duration with its unit, such as "48h" or "2D", not {value!r}.'
    )
    if not isinstance(value, Duration) or (
        isinstance(value, str) and not re.search("[a-zA-Z]", value)
    ):
        raise TypeError(hint)
    if isinstance(value, str):
        # pandas reads "1M" as a minute or refuses it, and spells its units differently by version.
        if re.search(r"\d\s*[MmYy]\s*$", value):
            raise ValueError(hint + ' Months and years have no fixed length; minutes are "min".')
        value = re.sub(r"(?<=\d)\s*[Hd]$", lambda unit: unit.group().swapcase(), value)
    try:
        length = pd.Timedelta(value).total_seconds()
    except (ValueError, OverflowError):
        raise ValueError(hint) from None
    if not length > 0:
        raise ValueError(hint)
    return length


def hours(name: str, values: Any) -> NDArray:
    """One or more durations, each with its unit or as a number of hours."""
    listed = (
        np.atleast_1d(values) if isinstance(values, Duration) or not np.ndim(values) else values
    )
    listed = listed if isinstance(listed, list | tuple) else list(np.asarray(listed))
    found = [seconds(name, x) / 3600 if isinstance(x, Duration) else x for x in listed]
    # To the millisecond, so that 5 minutes are one label however they were written.
    return (number_list(name, found, 0) * 3600).round(3) / 3600


def describe_duration(length: float) -> str:
    """A duration as `seconds` reads it."""
    for unit, size in (("h", 3600), ("min", 60)):
        if length % size == 0:
            return f"{int(length // size)}{unit}"
    return f"{length:.10g}s"


def byte_count(name: str, value: Any) -> float:
    hint = (
        f'{name} must be a size with its unit, such as "8GB", or a number of bytes, not {value!r}.'
    )
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise TypeError(hint)
    try:
        count = float(parse_bytes(value if isinstance(value, str) else float(value)))
    except (ValueError, OverflowError):
        raise ValueError(hint) from None
    if count < 1e6:  # surely not meant as bytes
        raise ValueError(hint)
    return count


def months(value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    listed = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not listed:
        raise ValueError("months is empty. List months from 1 to 12, such as [12, 1, 2].")
    return tuple(sorted({whole_number("months", month, 1, 12) for month in listed}))


def seed(value: Any) -> int:
    return 0 if value is None else whole_number("seed", value, 0, 2**63 - 1)
