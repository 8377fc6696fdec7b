"""What each column of a table is: the time, the station, a position or a series."""

import csv
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, Calendar
from xrextremes.core.geography import is_coordinate
from xrextremes.core.notices import listing, notify
from xrextremes.io.reading import ReadOptions
from xrextremes.io.sources import Source
from xrextremes.io.tables import times
from xrextremes.io.tables.layout import DATE, YEAR, Layout, decode_text, find_layout
from xrextremes.io.tables.numbers import MISSING, NUMBER, decimal_mark, parse_numbers
from xrextremes.sampling.places import STATION_NAME
from xrextremes.sampling.series import COLUMNS

# The other parts of a time: their names, and the highest value that each can have.
_PARTS = {
    "month": ("months?|mon?|mm|monat|mois|mes", 12),
    "day": ("day|dd|dy|tag|jour|d[ií]a", 31),
    "day_of_year": ("doy|day|day.?of.?year|jday|yday", 366),
    "hour": ("hour|hh|hr|stunde|heure|hora", 24),
    "minute": ("minutes?|min|mn|mm", 59),
}
_FLAG = re.compile(r"(?i)(\w+[ _])?(q[cn]?|flags?|quality|status|code)([ _]\w+)?")


def read_table(source: Source, options: ReadOptions, variables: list[Any] | None) -> xr.Dataset:
    """Each column of numbers as a variable along `time`, `year`, or else `row`."""
    try:
        layout = find_layout(decode_text(source.local().read_bytes()))
        data, notes = _Table(layout, options).dataset(variables)
    except times.DateError as error:
        line = layout.cells.index[error.row]
        shown = layout.delimiter.join(layout.cells.loc[line])[:60]
        raise ValueError(f"The date in line {line} of {source}, {shown!r}, {error}.") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{source} can't be read as a table: {error}.") from None
    if layout.left_out:
        notes.append(
            f"These lines hold no date or data, and are left out: {listing(layout.left_out)}"
        )
    for note in notes:
        notify(f"{source}: {note}.")
    return data


def _one_spelling(names: pd.Series) -> NDArray:
    """Names that differ only in case, spacing or a last full stop are one station's."""
    first: dict[str, str] = {}
    spelled = {
        name: first.setdefault(" ".join(name.casefold().split()).rstrip("."), name)
        for name in names.value_counts().index
    }
    return names.map(spelled).to_numpy(str)


class _Table:
    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self.layout, self.cells, self.options = layout, layout.cells, options
        headings = [re.fullmatch(r"(?s)(.+?)(?:\s*[(\[](.*)[)\]])?|", x) for x in layout.names]
        self.names = [(match and match[1]) or "" for match in headings]
        self.units = [(match and match[2]) or "" for match in headings]
        numeric = [i for i, kind in enumerate(layout.kinds) if kind == "number"]
        texts = pd.Series(pd.unique(self.cells[numeric].to_numpy().ravel()), dtype=object)
        texts = texts[[bool(NUMBER.fullmatch(text)) for text in texts]] if len(texts) else texts
        decimal = options.decimal or decimal_mark(texts, layout.delimiter)
        self.numbers = {i: parse_numbers(self.cells[i], decimal) for i in numeric}
        self.unused = list(self.cells)

    def _named(self, pattern: Any, among: Any) -> list[int]:
        pattern = getattr(pattern, "pattern", pattern).removeprefix("(?i)")
        return [i for i in among if i in self.unused and re.fullmatch(pattern, self.names[i], re.I)]

    def _of_kind(self, kind: str) -> list[int]:
        return [i for i in self.unused if self.layout.kinds[i] == kind]

    def _take(self, column: int) -> int:
        self.unused.remove(column)
        return column

    def dataset(self, variables: list[Any] | None) -> tuple[xr.Dataset, list[str]]:
        for i in list(self.numbers):  # row numbers, unless they are all the labels there are
            is_count = self.numbers[i][0] in (0, 1) and (np.diff(self.numbers[i]) == 1).all()
            if (
                is_count
                and len(self.numbers) + len(self._of_kind("date")) > 2
                and len(self.cells) > 2
                and not self._named(YEAR, [i])
                and not self._named(DATE, [i])
            ):
                self._take(i)
        dim, labels, note = self._times()
        coords: dict[Hashable, Any] = {} if labels is None else {dim: labels}
        if labels is not None and (station := self._station(labels)) is not None:
            coords["station"] = (
                dim,
                _one_spelling(self.cells[station]),
                {"cf_role": "timeseries_id"},
            )
        series = {}
        for i in [i for i in self.unused if i in self.numbers or self._is_blank_series(i)]:
            name = self.names[i] or ("value" if len(self.unused) == 1 else f"column_{i + 1}")
            if self.names.count(name) > 1 or self.layout.names[i] in (variables or ()):
                name = self.layout.names[i]
            if name in series:
                raise ValueError(f"two columns are called {name!r}. Rename one")
            values = self.numbers.get(i, np.full(len(self.cells), np.nan))
            if variables is None or name in variables:
                self._check_numbers(i, name, values)
            series[name] = (dim, values, self._attributes(i))
        if not series:
            raise ValueError("it has no column of numbers beside its times")
        return xr.Dataset(series, coords, {COLUMNS: 1}), [note] if note else []

    def _is_blank_series(self, column: int) -> bool:
        """A station without a value is still a station, if its neighbours in the table are."""
        return (
            self.layout.kinds[column] == "empty"
            and bool(self.names[column])
            and sum(i in self.numbers for i in self.unused) > 1
        )

    def _check_numbers(self, column: int, name: str, values: NDArray) -> None:
        for line, text in self.cells[column][np.isnan(values)].drop_duplicates().items():
            if not MISSING.fullmatch(text):
                raise ValueError(
                    f"{text!r} in line {line} is not a number like the rest of {name!r}. Correct "
                    "it, or leave the cell empty"
                )

    def _attributes(self, column: int) -> dict[str, Any]:
        attrs: dict[str, Any] = {"units": self.units[column]} if self.units[column] else {}
        if self.layout.names[column] != self.names[column]:
            attrs["heading"] = self.layout.names[column]
        if _FLAG.fullmatch(self.names[column]):
            attrs["standard_name"] = "quality_flag"
        for row in self.layout.below_header:
            text = row[column] if column < len(row) else ""
            kind = next(
                (k for k in ("latitude", "longitude") if is_coordinate(k, row[0], {})), None
            )
            if kind and NUMBER.fullmatch(text):
                attrs[kind] = float(text.replace(",", "."))
            elif text.strip("-") and not NUMBER.fullmatch(text):
                attrs.setdefault("units", text.strip("()[]"))
        return attrs

    def _station(self, labels: NDArray) -> int | None:
        """The column that says whose row it is: by its name, or by telling equal times apart."""
        is_repeated = pd.Index(labels).has_duplicates
        named = [i for i in self._named(STATION_NAME, self.unused) if len(self.unused) > 1]
        named += self._named("id|name|location|code", self.unused) * is_repeated
        for column in named + self._of_kind("text") * is_repeated:
            pairs = pd.MultiIndex.from_arrays([labels, self.cells[column]])
            is_key = pairs.duplicated().sum() <= 0.01 * pd.Index(labels).duplicated().sum()
            is_key &= is_repeated
            names = self.cells[column]  # numbers under such a heading may as well be measurements
            is_in_turn = (names != names.shift()).sum() == names.nunique()
            is_label = column in named and (column not in self.numbers or is_in_turn)
            if (is_label or is_key) and 2 * self.cells[column].nunique() <= len(labels):
                self.unused = [i for i in self.unused if i not in (column, *named)]
                return column
        return None

    def _part(self, name: str) -> NDArray | None:
        pattern, highest = _PARTS[name]
        for column in self._named(pattern, self.numbers):
            values = self.numbers[column]
            if ((values % 1 == 0) & (values >= 0) & (values <= highest)).all():
                return self.numbers[self._take(column)]
        return None

    def _times(self) -> tuple[str, NDArray | None, str | None]:
        """The dimension, its labels, and what reading them assumed."""
        years = self._named(YEAR, self.numbers)[:1]
        dates = self._named(DATE, self._of_kind("date")) or self._of_kind("date")
        year = self.numbers[self._take(years[0])] if years else None
        month = None if year is None else self._part("month")
        day = None if month is None else self._part("day")
        is_yearly = year is not None and month is None and len(set(year)) == len(year)
        note = None
        if dates and not (is_yearly and years[0] < dates[0]):
            seconds, note = self._of_text(self._take(dates[0]))
        elif year is not None and month is not None:
            year = np.where(year < 100, year + 1900, year)
            seconds = times.seconds_of(year, month, 1 if day is None else day)
        elif year is not None and (day := self._part("day_of_year")) is not None:
            seconds = times.seconds_of(year, np.ones_like(year)) + (day - 1) * DAY
        else:
            return self._of_numbers(years, year)
        return "time", self._with_hours(seconds), note

    def _of_text(self, column: int) -> tuple[NDArray, str | None]:
        texts = self.cells[column]
        if (clocks := self._of_kind("clock")) and ":" not in texts.iloc[0]:
            texts = (texts + " " + self.cells[self._take(clocks[0])]).str.strip()
        if self.options.date_format is not None:
            seconds = times.by_format(texts, self.options.date_format)
            is_iso = re.match(r"\d{4}-\d\d-\d\d", texts.iloc[0]) and np.isnan(seconds[0])
            if np.isnan(seconds).any() and not is_iso:  # the format may be for another table
                problem = f'does not match date_format="{self.options.date_format}"'
                raise times.DateError(np.isnan(seconds).argmax(), problem)
            if not is_iso:
                return seconds, None
        return times.from_text(texts)

    def _of_numbers(
        self, years: list[int], year: NDArray | None
    ) -> tuple[str, NDArray | None, str | None]:
        """The time is in a column of numbers that is named for it, or else in the first."""
        numeric = [i for i in self.unused if i in self.numbers]
        named = years or self._named(DATE, numeric)
        if not named and len(numeric) < 2:
            return "row", None, None
        column = (named or numeric)[0]
        values = self.numbers[column]
        is_whole, steps = (values % 1 == 0).all(), np.diff(values)
        if not named and not (
            (steps > 0).mean() > 0.9
            or (steps < 0).all()
            or (is_whole and 1600 < values.min() < values.max() < 2400)
        ):
            return "row", None, None
        if column in self.unused:
            self._take(column)
        if is_whole and (values.max() < 3000 or (years and values.min() < 1000)):
            return "year", values.astype(int), None
        if np.isnan(values).any() or (found := times.from_numbers(values)) is None:
            raise times.DateError(np.isnan(values).argmax(), "is neither a year nor a date")
        return "time", self._with_hours(found[0]), found[1]

    def _with_hours(self, seconds: NDArray) -> NDArray:
        if np.isnan(seconds).any():
            raise times.DateError(np.isnan(seconds).argmax(), "is not in the calendar")
        if not (seconds % DAY).any():
            if clocks := self._of_kind("clock"):
                seconds = seconds + times.from_text("1970-01-01 " + self.cells[clocks[0]])[0]
            elif (hour := self._part("hour")) is not None:
                minute = self._part("minute")
                seconds = seconds + 3600 * hour + (0 if minute is None else 60 * minute)
        return Calendar().times(seconds)
