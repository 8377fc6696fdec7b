"""Decoding the times of one variable, in CF's units and in those that other tools write."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, HOUR, Calendar, to_seconds

_CALENDARS = {"360": "360_day", "365": "noleap", "366": "all_leap", "none": "standard"}
_CALENDARS |= {"gregorian_proleptic": "proleptic_gregorian", "365.25": "julian"}  # of ROMS
_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")
_ABSOLUTE = re.compile(r"(day|month|year) as %Y(%m)?(%d)?(\.%f)?")
_BY_MONTHS = re.compile(r"(?:calendar[ _])?(month|year)s? since (.+)", re.I)
_SECONDS = {"days": DAY, "hours": HOUR, "minutes": 60.0, "seconds": 1.0}
_PLAIN = re.compile(
    rf"(?P<step>{'|'.join(_SECONDS)}) since (?P<origin>\d{{4}}-\d\d-\d\d( \d\d:\d\d:\d\d)?)(\.0+)?"
)
_ORIGIN = re.compile(
    r"(?P<day>\d{1,4}-\d\d?-\d\d?|\d{8})[ T_]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?))?"
    r"(?::?(?P<second>\d\d?(?:\.\d*)?))? *(?:Z|UTC|GMT)?"
    r"(?:(?: *(?P<sign>[-+])| +)(?P<zone>\d\d?):?(?P<past>\d\d)?)?"
)


def has_time_units(attrs: Mapping[Any, Any]) -> bool:
    return bool(re.search(r"\w (since|as) \S", str(attrs.get("units")), re.I))


def decode_dates(numbers: NDArray, attrs: Mapping[Any, Any]) -> tuple[NDArray, NDArray]:
    """The dates, and which of them are known. Raises ValueError for units that mean nothing."""
    known = np.isfinite(numbers)
    if not known.any():
        raise ValueError("all of its times are missing")
    # cftime has no missing date, so a known one stands in.
    numbers = np.where(known, numbers, numbers[known].flat[0])
    units = str(attrs["units"]).strip()
    calendar = re.sub(
        r"(\.0+)?[_ ]?days?( in every year)?$",
        "",
        str(attrs.get("calendar", "standard")).strip().lower(),
    )
    calendar = _CALENDARS.get(calendar, calendar)
    if match := _ABSOLUTE.fullmatch(units):
        dates = _absolute(numbers.astype(float), match[1], _calendar(calendar))
    elif match := _BY_MONTHS.fullmatch(units):
        months = numbers.astype(float) * (12 if match[1].lower() == "year" else 1)
        dates = _by_months(months, match[2], calendar)
    else:
        units = _with_whole_origin(units)
        plain = _by_whole_seconds(numbers, units) if calendar in _GREGORIAN else None
        dates = _by_xarray(numbers, units, calendar) if plain is None else plain
    if dates.dtype.kind == "M":
        known &= ~np.isnat(dates)
        dates = np.where(known, dates, np.array("NaT", dates.dtype))
    return dates, known


def dates_of_text(texts: NDArray) -> NDArray | None:
    """The dates in WRF's and FVCOM's `Times`, or None for other text."""
    texts = np.char.strip(texts.astype(str))
    if not re.fullmatch(r"\d{4}-\d\d-\d\d([_T ]\d\d:\d\d(:[\d.]+)?Z?)?", str(texts.flat[0])):
        return None
    try:
        dates = np.char.rstrip(np.char.replace(texts, "_", "T"), "Z").astype("datetime64[us]")
    except ValueError:  # another calendar, which the text doesn't name
        return None
    return None if np.isnat(dates).any() else Calendar().times(to_seconds(dates))


def _calendar(name: str) -> Calendar:
    return Calendar() if name in _GREGORIAN else Calendar(name, uses_cftime=True)


def _with_whole_origin(units: str) -> str:
    """UDUNITS may abbreviate a clock or a zone, and xarray and cftime would drop those.

    >>> _with_whole_origin("hours Since 1992-10-08 6 -3")
    'hours since 1992-10-08 06:00:00-03:00'
    """
    step, _, origin = re.sub(r"(?i) since +", " since ", units).partition(" since ")
    if match := _ORIGIN.fullmatch(origin):
        field = {key: text.zfill(2) for key, text in match.groupdict("0").items()}
        day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", field["day"])
        origin = f"{day} {field['hour']}:{field['minute']}:{field['second']}"
        if int(field["zone"] + field["past"]):
            origin += f"{match['sign'] or '+'}{field['zone']}:{field['past']}"
    return f"{step} since {origin}"


def _by_whole_seconds(numbers: NDArray, units: str) -> NDArray | None:
    """The commonest times, for which xarray takes ten times as long. None for any others."""
    if not (match := _PLAIN.fullmatch(units)):
        return None
    try:
        origin = np.datetime64(match["origin"], "s").astype(np.int64)
    except ValueError:
        return None
    seconds = numbers.astype(float) * _SECONDS[match["step"]]
    # Within these limits the dates fit in nanoseconds, and xarray's product of floats is exact.
    if np.abs(seconds).max() > 4.5e9 or abs(origin) > 4.5e9 or (seconds % 1).any():
        return None
    if numbers.dtype.kind == "f" and (numbers.astype(float) * 8 % 1).any():
        return None
    return (origin + seconds.astype(np.int64)).astype("datetime64[s]").astype("datetime64[ns]")


def _by_xarray(numbers: NDArray, units: str, calendar: str) -> NDArray:
    variable = xr.Variable("row", numbers.ravel(), {"units": units, "calendar": calendar})
    try:
        dates = xr.coders.CFDatetimeCoder().decode(variable).values
    except Exception as error:  # pandas and cftime each have errors of their own
        raise ValueError(f"its units {units!r} and calendar {calendar!r} give no dates") from error
    return dates.reshape(numbers.shape)


def _within_months(months: NDArray, calendar: Calendar) -> NDArray:
    """Seconds since 1970 of a fractional count of months."""
    whole = np.floor(months + 1e-4).astype(int).ravel()
    start, end = calendar.month_starts(whole), calendar.month_starts(whole + 1)
    return (start + np.maximum(months.ravel() - whole, 0) * (end - start)).reshape(months.shape)


def _by_months(months: NDArray, origin: str, name: str) -> NDArray:
    """Calendar months, which is what files mean, and not UDUNITS' twelfths of a mean year."""
    origin = re.sub(r"^(\d{4})(\d\d)(\d\d)\b", r"\1-\2-\3", origin)
    pattern = (
        r"(\d{1,4})(?:[-/](\d\d?))?(?:[-/](\d\d?))?(?:[ T]+(\d+)(?::(\d+))?[\d:.]*)? ?(?:Z|UTC)?"
    )
    match = re.fullmatch(pattern, origin)
    if match is None:
        raise ValueError(f"its months are counted since {origin!r}, which is no date")
    year, month, day, hour, minute = (int(x or 0) for x in match.groups())
    calendar, months = _calendar(name), months + 12 * year + max(month, 1) - 1
    into = max(day - 1, 0) * DAY + 3600 * hour + 60 * minute
    seconds = _within_months(months, calendar) + into
    if day > 28:  # counted from a month's end, which shorter months must not pass
        seconds = np.minimum(seconds, _within_months(months + 1, calendar) - DAY + into % DAY)
    return calendar.times(np.round(seconds))


def _absolute(numbers: NDArray, unit: str, calendar: Calendar) -> NDArray:
    """CDO's times, such as 19900131.5."""
    if unit == "year":
        return calendar.times(np.round(_within_months(12 * numbers, calendar)))
    year_month, days = np.divmod(numbers, 100) if unit == "day" else (numbers, 1.0)
    year, month = np.divmod(year_month, 100)
    if (month < 1).any() or (month >= 13).any():
        raise ValueError("its numbers don't have the form that its units describe")
    seconds = _within_months(12 * year + month - 1, calendar) + (days - 1) * DAY
    return calendar.times(np.round(seconds))
