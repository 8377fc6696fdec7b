"""Whether a quantity can be negative, as far as its names and units tell."""

import re
from collections.abc import Mapping
from typing import Any

from xrextremes.core.units import conversion, is_temperature

_SIGNED = re.compile(
    r"anom|differen|(?<!climate )change|balance|minus|index|chill|tidal|component|(east|north)ward"
    r"|zonal|meridional|^[uv]\d*\b|\b([uv](10|50|100|200|850)?|[uv]wnd|net)\b",
    re.I,
)
_AMOUNT = re.compile(
    r"precip|\brain|snow|speed|gust|sfcwind|wave|discharge|flow|runoff|concentration|humidity"
    r"|\b(pr|tp|rr|prcp|hs|swh|vhm0|ws\d*m?|wspd|si\d+|wind)\b",
    re.I,
)
_AMOUNT_UNITS = ("m3 s-1", "ug m-3")
_FROM_A_DATUM = re.compile(
    r"level|surge|tide|elevation|temperature|surface height|\b(zos|zeta|ssh|sla|wl)\b", re.I
)


def _words(attrs: Mapping[Any, Any]) -> str:
    words = " ".join(str(attrs.get(key, "")) for key in ("source_variable", "source_long_name"))
    # The components that a speed was made from are signed, but the speed is not.
    return re.sub(r"speed from .*", "speed", words).replace("_", " ")


def _is_signed(attrs: Mapping[Any, Any]) -> bool:
    return bool(_SIGNED.search(_words(attrs))) or is_temperature(attrs.get("source_units"))


def is_amount(attrs: Mapping[Any, Any]) -> bool:
    """Whether a result's quantity is known to have a true zero, as rain and speeds do."""
    units = attrs.get("source_units")
    has_units = units and any(conversion(units, x) for x in _AMOUNT_UNITS)
    return not _is_signed(attrs) and bool(_AMOUNT.search(_words(attrs)) or has_units)


def stops_at_zero(attrs: Mapping[Any, Any]) -> bool:
    """Whether a result's levels can't be negative, in a cell that has no negative extreme.

    High extremes that are all positive say so themselves, unless the quantity is known to be
    signed. Low extremes don't: winters without frost don't rule out frost.
    """
    may_be = attrs.get("tail") != "lower" and not _FROM_A_DATUM.search(_words(attrs))
    return is_amount(attrs) or (may_be and not _is_signed(attrs))
