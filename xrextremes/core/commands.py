"""How the command and Python spell the accessor's options."""

import datetime
import json
import numbers
import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.secrets import public_url

# The choices of --sample, and the accessor's call for each.
SAMPLERS = {
    "block-maxima": "block_maxima",
    "maxima": "as_maxima",
    "r-largest": "r_largest",
    "peaks": "peaks",
    "as-peaks": "as_peaks",
    "exceedances": "exceedances",
    "directional": "directional",
}
_NONE_COUNTS = ("separation", "harmonics", "interval")  # None is not the default of these
_TRUE_OR_FALSE = ("share_shape", "valid_range")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def assignment(name: str, values: Iterable[str]) -> str:
    """What `--where` and `--quality` take, quoted for a shell."""
    return shlex.quote(f"{name}=" + ",".join(f'"{x}"' if "," in x else x for x in values))


def as_words(options: Mapping[str, Any]) -> Iterator[str]:
    """A list repeats its option. Data that only a file could hold stand as FILE.

    >>> " ".join(as_words({"months": (12, 1), "at": {"year": 2020}, "predictive": True}))
    '--months 12,1 --at year=2020 --predictive'
    """
    for name, given in options.items():
        if isinstance(given, Mapping) and name != "smooth":
            given = [{key: x} for key, x in given.items()]
        for value in given if isinstance(given, list) else [given]:
            if word := _word(name, value):
                yield word


def _word(name: str, value: Any) -> str:
    if name in ("where", "quality") and isinstance(value, tuple):
        return f"{flag(name)} {assignment(*value)}"
    if name in ("at", "reference") and isinstance(value, tuple):
        value = dict([value])
    if value is None:
        return f"{flag(name)} none" * (name in _NONE_COUNTS)
    if isinstance(value, bool):
        if name in _TRUE_OR_FALSE:
            return f"{flag(name)} {str(value).lower()}"
        return flag(name) if value else "--no-resolve" * (name == "resolve")
    text = _text(value)
    return text and flag(name) + ("=" if text.startswith("-") else " ") + shlex.quote(text)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_text(x)}" for key, x in value.items())
    if isinstance(value, tuple | list):
        return ",".join(map(_text, value))
    if isinstance(value, numbers.Real):
        return f"{value:.15g}"
    return public_url(str(value)) if isinstance(value, str | os.PathLike) else "FILE"


def plain_value(value: Any) -> Any:
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        return {key: plain_value(x) for key, x in value.items()}
    if isinstance(value, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return str(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        return tuple(map(plain_value, value))
    return value


def as_code(name: str, value: Any) -> str:
    """Data stand under the option's name, and a URL loses its credentials."""
    value = plain_value(value)
    if isinstance(value, str | os.PathLike):
        return json.dumps(public_url(os.fspath(value)), ensure_ascii=False)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_code('', k)}: {as_code(k, x)}" for k, x in value.items()) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(as_code(name, x) for x in value) + "]"
    if value is None or isinstance(value, bool):
        return str(value)
    if isinstance(value, numbers.Real):
        return f"{value:.15g}" if np.isfinite(float(value)) else f'float("{value}")'
    return name
