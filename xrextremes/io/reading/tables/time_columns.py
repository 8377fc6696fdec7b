"""Which columns of a table hold its time."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, Calendar
from xrextremes.io.reading.chunks import ReadOptions
from xrextremes.io.reading.tables import times
from xrextremes.io.reading.tables.layout import DATE, YEAR, Layout
from xrextremes.io.reading.tables.numbers import decimal_mark, parse_numbers

# The other parts of a time: their names, and the highest value that each can have.
_PARTS = {
    "month": ("months?|mon?|mm|monat|mois|mes", 12),
    "day": ("day|dd|dy|tag|jour|d[ií]a", 31),
    "day_of_year": ("doy|day|day.?of.?year|jday|yday", 366),
    "hour": ("hour|hh?|hr|stunde|heure|hora|uur", 24),
    "clock": ("hour|hhmm|time|zeit|uhrzeit|heure", 2400),
    "minute": ("minutes?|min|mn|mm", 59),
}
_SPLIT_YEAR = r"(\d{4})[/-](\d\d|\d{4})"  # 1950/51, which counts as the year in which it starts


class TimedColumns:
    """A table's columns. Those whose role has been found are taken from `unused`."""

    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self.layout, self.cells, self.options = layout, layout.cells, options
        headings = [re.fullmatch(r"(?s)(.+?)(?:\s*[(\[](.*)[)\]])?|", x) for x in layout.names]
        self.names = [(match and match[1]) or "" for match in headings]
        self.units = [(match and match[2]) or "" for match in headings]
        numeric = [i for i, kind in enumerate(layout.kinds) if kind == "number"]
        decimal = options.decimal or decimal_mark(
            [self.cells[i] for i in numeric], layout.delimiter
        )
        self.numbers = {i: parse_numbers(self.cells[i], decimal) for i in numeric}
        self.notes: list[str] = []
        self.has_days = True
        self.unused = list(self.cells)

    def _named(self, pattern: Any, among: Any) -> list[int]:
        pattern = getattr(pattern, "pattern", pattern).removeprefix("(?i)")
        return [i for i in among if i in self.unused and re.fullmatch(pattern, self.names[i], re.I)]

    def _of_kind(self, kind: str) -> list[int]:
        return [i for i in self.unused if self.layout.kinds[i] == kind]

    def _take(self, column: int) -> int:
        self.unused.remove(column)
        return column

    def _part(self, name: str) -> NDArray | None:
        pattern, highest = _PARTS[name]
        for column in self._named(pattern, self.numbers):
            values = self.numbers[column]
            is_a_minimum = self.names[column].lower() == "min" and self._named("max", self.numbers)
            if not is_a_minimum and ((values % 1 == 0) & (values >= 0) & (values <= highest)).all():
                return self.numbers[self._take(column)]
        return None

    def _times(self) -> tuple[str, NDArray | None]:
        """The dimension and its labels."""
        if not any(self.names):
            self._name_leading_parts()
        years = self._named(YEAR, self.numbers)[:1]
        dates = self._named(DATE, self._of_kind("date")) or self._of_kind("date")
        if (
            dates
            and self._named(YEAR, dates)
            and self.cells[dates[0]].str.fullmatch(_SPLIT_YEAR).all()
        ):
            self.has_days = False
            return "year", self.cells[self._take(dates[0])].str[:4].to_numpy(int)
        year = self.numbers[self._take(years[0])] if years else None
        month = None if year is None else self._part("month")
        day = None if month is None else self._part("day")
        is_yearly = year is not None and month is None and len(set(year)) == len(year)
        if dates and not (is_yearly and years[0] < dates[0]):
            seconds = self._noting(*self._of_text(self._take(dates[0])))
        elif year is not None and month is not None:
            if re.search("(?i)water|hydro|season", self.names[years[0]]):
                raise ValueError(
                    f"{self.names[years[0]]!r} is not the months' calendar year. Give that"
                )
            if year.max() < 100:
                year = times.with_century(year)
                self.notes.append(
                    f"Its two-digit years were read as {year.min():.0f} to {year.max():.0f}"
                )
            seconds, self.has_days = (
                times.seconds_of(year, month, 1 if day is None else day),
                day is not None,
            )
        elif year is not None and (day := self._part("day_of_year")) is not None:
            seconds = times.seconds_of(year, np.ones_like(year)) + (day - 1) * DAY
        else:
            return self._of_numbers(years)
        return "time", self._with_hours(seconds)

    def _noting(self, seconds: NDArray, assumption: str | None) -> NDArray:
        self.notes += [assumption] if assumption else []
        return seconds

    def _name_leading_parts(self) -> None:
        """Without a header, columns that run like a year, a month, a day and an hour are those."""
        limits = {"year": (1600, 2400), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
        for column, (name, (low, high)) in enumerate(limits.items()):
            values = self.numbers.get(column, np.full(1, np.nan))
            fits = ((values % 1 == 0) & (values >= low) & (values <= high)).all()
            if not fits or column >= len(self.names) - 1:
                return
            self.names[column] = self.layout.names[column] = name
            if not self.cells[list(range(column + 1))].duplicated().any():
                return

    def _of_text(self, column: int) -> tuple[NDArray, str | None]:
        texts = self.cells[column]
        if (clocks := self._of_kind("clock")) and ":" not in texts.iloc[0]:
            texts = (texts + " " + self.cells[self._take(clocks[0])]).str.strip()
        for zone in (
            self._named(r"tz\w*|(time_?)?zone", self._of_kind("text"))
            if ":" in texts.iloc[0]
            else ()
        ):
            texts = texts + " " + self.cells[self._take(zone)]
        if self.options.date_format is not None:
            seconds = times.by_format(texts, self.options.date_format)
            is_iso = re.match(r"\d{4}-\d\d-\d\d", texts.iloc[0]) and np.isnan(seconds[0])
            if np.isnan(seconds).any() and not is_iso:  # the format may be for another table
                problem = f'does not match date_format="{self.options.date_format}"'
                raise times.DateError(np.isnan(seconds).argmax(), problem)
            if not is_iso:
                return seconds, None
        return times.from_text(texts)

    def _of_numbers(self, years: list[int]) -> tuple[str, NDArray | None]:
        """The time is in a column that is named for it or spells dates, or else in the first."""
        numeric = [i for i in self.unused if i in self.numbers]
        spelling = [
            i
            for i in numeric
            if self.numbers[i].min() > 1e7 and times.from_digits(self.numbers[i]) is not None
        ]
        named = spelling or years or self._named(DATE, numeric)
        if not named and len(numeric) < 2:
            return "row", None
        column = (named or numeric)[0]
        values = self.numbers[column]
        is_whole, steps = (values % 1 == 0).all(), np.diff(values)
        if not named and not (
            (steps > 0).mean() > 0.9
            or (steps < 0).all()
            or (is_whole and 1600 < values.min() < values.max() < 2400)
        ):
            return "row", None
        if column in self.unused:
            self._take(column)
        if is_whole and (values.max() < 3000 or (years and values.min() < 1000)):
            self.has_days = False
            return "year", values.astype(int)
        if np.isnan(values).any() or (found := times.from_numbers(values)) is None:
            raise times.DateError(np.isnan(values).argmax(), "is neither a year nor a date")
        return "time", self._with_hours(self._noting(*found))

    def _with_hours(self, seconds: NDArray) -> NDArray:
        if np.isnan(seconds).any():
            raise times.DateError(np.isnan(seconds).argmax(), "is not in the calendar")
        if not (seconds % DAY).any():
            if clocks := self._of_kind("clock"):
                seconds = seconds + times.from_text("1970-01-01 " + self.cells[clocks[0]])[0]
            elif (hour := self._part("hour")) is not None:
                minute = self._part("minute")
                seconds = seconds + 3600 * hour + (0 if minute is None else 60 * minute)
            elif (clock := self._part("clock")) is not None:  # 0930
                seconds = seconds + 3600 * (clock // 100) + 60 * (clock % 100)
        return Calendar().times(seconds)
