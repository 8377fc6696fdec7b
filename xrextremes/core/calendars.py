"""Times of any CF calendar as float seconds since 1970, and back."""

import re
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
from numpy.typing import NDArray

DAY = 86400.0
HOUR = 3600.0
BLOCK_MONTHS = {"year": 12, "quarter": 3, "month": 1}
EPOCH_UNITS = "seconds since 1970-01-01"
_NUMPY = "proleptic_gregorian"
_GREGORIAN = ("standard", "gregorian", _NUMPY)
_FEBRUARY = {"noleap": 28.0, "365_day": 28.0, "all_leap": 29.0, "366_day": 29.0}


def holds_dates(variable: Any) -> bool:
    """Whether an xarray variable holds decoded times. Never computes a lazy one."""
    if variable.dtype.kind == "M":
        return True
    if variable.dtype != object or variable.size == 0 or variable.chunks is not None:
        return False
    return isinstance(variable.values.flat[0], cftime.datetime)


def to_seconds(times: NDArray) -> NDArray:
    """Seconds since 1970 in the times' own calendar; NaN where a time is missing."""
    if times.dtype.kind == "M":
        return (times.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    if times.dtype != object:
        return times.astype(float)
    first = times.flat[0]
    epoch = cftime.datetime(1970, 1, 1, calendar=first.calendar, has_year_zero=first.has_year_zero)
    elapsed = [(time - epoch).total_seconds() for time in times.flat]
    return np.array(elapsed).reshape(times.shape)


def to_datetime64(seconds: NDArray) -> NDArray:
    """The inverse of `to_seconds` for NumPy times, to the millisecond."""
    missing = np.isnan(seconds)
    whole = np.round(np.where(missing, 0.0, seconds) * 1e3).astype(np.int64)
    return np.where(missing, np.datetime64("NaT", "ms"), whole.astype("datetime64[ms]"))


@dataclass(frozen=True)
class Calendar:
    name: str = _NUMPY
    uses_cftime: bool = False

    @classmethod
    def of(cls, times: NDArray) -> "Calendar":
        return cls(times.flat[0].calendar, True) if times.dtype == object else cls()

    @classmethod
    def named(cls, name: str | None) -> "Calendar":
        """By a result's attribute."""
        return cls() if name in (None, _NUMPY) else cls(str(name), True)

    def is_like(self, other: "Calendar") -> bool:
        """The Gregorian calendars only differ before 1582."""
        return self.name == other.name or {self.name, other.name} <= set(_GREGORIAN)

    def text_of(self, seconds: float) -> str:
        """As in "2020-02-30T06:00:00"."""
        return cftime.num2date(round(seconds), EPOCH_UNITS, self.name).isoformat()

    def seconds_of(self, text: str) -> float:
        """The inverse of `text_of`."""
        year, month, day, *clock = map(int, re.findall(r"^-?\d+|\d+", text))
        start = self.month_starts(np.array([12 * year + month - 1]))[0]
        return float(start + (day - 1) * DAY + np.dot(clock, [HOUR, 60, 1]))

    @property
    def month_days(self) -> NDArray:
        """Mean length of each month."""
        if self.name == "360_day":
            return np.full(12, 30.0)
        february = _FEBRUARY.get(self.name, 28.25)
        return np.array([31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])

    def times(self, seconds: NDArray) -> NDArray:
        if self.uses_cftime:
            return np.asarray(cftime.num2date(seconds, EPOCH_UNITS, self.name))
        times = to_datetime64(seconds)
        # Nanoseconds are what xarray reads back from files, but they only span 1678 to 2262.
        return times if (np.abs(seconds) > 9e9).any() else times.astype("datetime64[ns]")

    def month_starts(self, months: NDArray) -> NDArray:
        """Start of each month, where months are counted as 12·year + (0 to 11)."""
        if not self.uses_cftime:
            return to_seconds((months - 1970 * 12).astype("datetime64[M]"))
        # Callers pad by a year on each side, which may reach a year 0 that the calendar lacks.
        dates = [
            cftime.datetime(month // 12, month % 12 + 1, 1, calendar=self.name, has_year_zero=True)
            for month in months.tolist()
        ]
        return to_seconds(np.array(dates))

    def months_around(self, seconds: NDArray) -> NDArray:
        """Every month of the years that hold these times, and of a year on each side."""
        year = self.month_days.sum() * DAY
        first, last = 1970 + seconds.min() / year, 1970 + seconds.max() / year
        return np.arange(12 * (int(np.floor(first - 0.2)) - 1), 12 * (int(last + 0.2) + 2) + 1)

    def month_and_day(self, seconds: NDArray) -> tuple[NDArray, NDArray]:
        """The month of each time, counted as in `month_starts`, and its day from 0."""
        months = self.months_around(seconds)
        starts = self.month_starts(months)
        index = np.searchsorted(starts, seconds, side="right") - 1
        return months[index], ((seconds - starts[index]) // DAY).astype(int)
