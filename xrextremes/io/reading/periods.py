"""The dates that `start=` and `end=` choose, in any calendar."""

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, HOUR, Calendar, to_seconds

_DATE = re.compile(
    r"(\d{1,4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d(?:\.\d*)?))?)?Z?)?)?)?"
)
_LIMITS = ((0, 9999), (1, 12), (1, 31), (0, 23), (0, 59), (0, 60))
_LENGTHS = (DAY, HOUR, 60.0, 1.0)  # of the fields from the day on
_SLACK = 0.05  # seconds: times that were decoded from fractions of days are a little off
Fields = tuple[float, ...]  # the year, the month and so on, as far as they were given


@dataclass(frozen=True)
class Period:
    """Both ends are included, each with all the time that it names: "2020" ends with December."""

    start: Fields | None
    end: Fields | None

    @classmethod
    def of(cls, start: Any, end: Any) -> "Period | None":
        first, last = _fields("start", start), _fields("end", end)
        if first and last and first[: len(last)] > last:
            raise ValueError(f"start={start} is after end={end}. Give the earlier date first.")
        return cls(first, last) if first or last else None

    def holds_dates(self, times: NDArray, earlier: float = 0.0) -> NDArray:
        """`earlier` moves the start back by so many seconds."""
        calendar, seconds = Calendar.of(times), to_seconds(times) + _SLACK
        first = _span(self.start, calendar)[0] if self.start else -np.inf
        stop = _span(self.end, calendar)[1] if self.end else np.inf
        return (seconds >= first - earlier) & (seconds < stop)

    def holds_years(self, years: NDArray) -> NDArray:
        first, last = (self.start or (-np.inf,))[0], (self.end or (np.inf,))[0]
        return (years >= first) & (years < last + 1)


def _fields(name: str, given: Any) -> Fields | None:
    if given is None:
        return None
    if isinstance(given, datetime.datetime) and given.tzinfo is not None:
        given = given.astimezone(datetime.UTC).replace(tzinfo=None)
    value = given.values[()] if getattr(given, "dims", None) == () else given
    is_date = isinstance(value, str | numbers.Integral | np.datetime64) or hasattr(value, "year")
    match = _DATE.fullmatch(str(value).strip()) if is_date else None
    fields = tuple(float(x) for x in match.groups() if x is not None) if match else ()
    if not fields or any(not low <= x <= high for x, (low, high) in zip(fields, _LIMITS)):  # noqa: B905
        raise ValueError(
            f'{name}={given!r:.60} is no date. Write it as in "1990", "1990-07" or '
            '"1990-07-01 06:00".'
        )
    return fields


def _span(fields: Fields, calendar: Calendar) -> tuple[float, float]:
    """The seconds at which the named time begins and ends. A day that a month lacks is empty."""
    month = int(12 * fields[0] + (fields[1] - 1 if fields[1:] else 0))
    first, stop = calendar.month_starts(np.array([month, month + (1 if fields[1:] else 12)]))
    if not fields[2:]:
        return first, stop
    begins = first - DAY + sum(x * length for x, length in zip(fields[2:], _LENGTHS, strict=False))
    return min(begins, stop), min(begins + _LENGTHS[len(fields) - 3], stop)
