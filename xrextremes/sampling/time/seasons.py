"""The part of the year that a record is about: all of it, chosen months, or what a file holds."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, Calendar

_SHORTEST_BREAK = 20  # days of the year that must be absent, every year, to set a season apart


@dataclass(frozen=True)
class Season:
    calendar: Calendar
    days: NDArray  # (12, 31): whether each day of each month belongs to it
    is_chosen: bool = True  # and not read off the rows that a file has

    @classmethod
    def of_months(cls, calendar: Calendar, months: tuple[int, ...] | None) -> "Season":
        chosen = np.isin(np.arange(1, 13), months) if months else np.ones(12, bool)
        return cls(calendar, np.repeat(chosen[:, None], 31, axis=1))

    @classmethod
    def detect(cls, calendar: Calendar, seconds: NDArray, daily: bool) -> "Season":
        """The season of a record that skips the same part of every year."""
        if seconds[-1] - seconds[0] < 366 * DAY:
            return cls.of_months(calendar, None)
        month, day = calendar.month_and_day(seconds)
        if not daily:
            months = tuple(np.unique(month % 12) + 1)
            return cls(calendar, cls.of_months(calendar, months).days, is_chosen=False)
        seen = np.unique(month % 12 * 31 + day)
        days = np.ones(12 * 31, bool)
        for last, following in zip(seen, np.append(seen[1:], seen[0] + days.size), strict=True):
            if following - last > _SHORTEST_BREAK:
                days[np.arange(last + 1, following) % days.size] = False
        season = days.reshape(12, 31)
        season[1, 28:] |= season[1, 27]  # a record without a leap year still means all February
        return cls(calendar, season, is_chosen=False)

    @classmethod
    def of_text(cls, calendar: Calendar, text: str) -> "Season":
        days = np.zeros(12 * 31, bool)
        for fields in re.findall(r"(\d+)-(\d+)/(\d+)-(\d+)", text):
            first, last = (
                31 * int(month) + int(day) - 32 for month, day in (fields[:2], fields[2:])
            )
            days[first : last + 1] = True
        return cls(calendar, days.reshape(12, 31), is_chosen=False)

    @property
    def text(self) -> str:
        """Its runs of days, as in "01-01/03-15 11-15/12-31"."""
        edges = np.flatnonzero(np.diff(self.days.ravel(), prepend=False, append=False))
        runs = edges.reshape(-1, 2) - [0, 1]
        return " ".join("/".join(f"{x // 31 + 1:02}-{x % 31 + 1:02}" for x in run) for run in runs)

    @property
    def months(self) -> NDArray:
        """The months that it touches, from 1."""
        return np.flatnonzero(self.days.any(axis=1)) + 1

    @property
    def is_whole_year(self) -> bool:
        return bool(self.days.all())

    @property
    def start_month(self) -> int:
        """The month after the longest break, so that a year starting there keeps it whole."""
        inside = np.flatnonzero(self.days)
        breaks = np.diff(inside, prepend=inside[-1] - self.days.size)
        return int(inside[np.argmax(breaks)]) // 31 + 1

    @property
    def length(self) -> float:
        """Mean seconds of season in a year."""
        share = np.clip(self.calendar.month_days[:, None] - np.arange(31), 0.0, 1.0)
        return float((share * self.days).sum()) * DAY

    def contains(self, seconds: NDArray) -> NDArray:
        month, day = self.calendar.month_and_day(seconds)
        return self.days[month % 12, day]

    def elapsed(self, seconds: NDArray) -> NDArray:
        """Seconds of season up to each time, from an origin common to them."""
        if self.is_whole_year:
            return seconds
        midnights = np.arange(seconds.min() // DAY, seconds.max() // DAY + 2) * DAY
        passed = np.concatenate([[0.0], np.cumsum(self.contains(midnights[:-1])) * DAY])
        return np.round(np.interp(seconds, midnights, passed))
