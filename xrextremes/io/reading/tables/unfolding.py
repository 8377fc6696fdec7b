"""Tables whose columns are days, hours, months or years, turned into a row for each time."""

import dataclasses
import re

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, HOUR, Calendar
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.tables import times
from xrextremes.io.reading.tables.columns import Column, Table
from xrextremes.io.reading.tables.headers import DATE, YEAR
from xrextremes.io.reading.tables.time_columns import Times, find_times, take_part

OF_WHOLE_ROW = "of_whole_row"  # in a column's attributes: it was repeated for each time of its row
_NUMBERED = re.compile(r"(\D*)(\d\d?|\d{4})(?::00)?(\D*)")
_DAY_WORDS = r"days?|d|dd|d[ií]a|jour|j|tag|dag|giorno"
_HOUR_WORDS = r"hours?|hr?|hh|hora|heure|stunde|uur"
_FEWEST_YEARS = 3
Families = dict[str, dict[int, Column]]  # the columns of each quantity, by their number


def timed_rows(table: Table, options: ReadOptions) -> Times:
    """The time of each row, once the table has a row for each. A chosen column stays a column."""
    if set(options.variables or ()) & {
        x for column in table.of_kind("number") for x in (column.name, column.heading)
    }:
        return find_times(table, options)
    families = _families(table)
    years = {
        k: x
        for k, x in families.items()
        if len(x) >= _FEWEST_YEARS and 1600 <= min(x) <= max(x) <= min(2400, min(x) + 2 * len(x))
    }
    if (
        years
        and not (table.of_kind("date") or table.named(YEAR))
        and (found := _by_year(table, years))
    ):
        return found
    found = find_times(table, options)
    if found.dim == "time":
        return (
            _by_day(table, families, found)
            or _by_hour(table, families, found)
            or _by_month(table, found)
            or found
        )
    if found.dim == "year" and _months(table) and not options.is_side_file:
        table.warnings.append(
            "Its columns are months, and each was read as a separate series. For the whole year, "
            "take the maximum over those columns."
        )
    return found


def _families(table: Table) -> Families:
    families: Families = {}
    for column in table.columns:
        if match := _NUMBERED.fullmatch(column.name):
            name = " ".join(filter(None, (match[k].strip(" _.-") for k in (1, 3))))
            families.setdefault(name or "h" * (":" in column.name), {})[int(match[2])] = column
    return families


def _months(table: Table) -> dict[int, Column]:
    named = [(times.months_named([column.name]), column) for column in table.columns[:40]]
    months = {int(number[0]): column for number, column in named if number is not None}
    return months if len(months) == 12 else {}


def _calendar_parts(seconds: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The year, month and day, as columns."""
    months, days = Calendar().month_and_day(seconds)
    return months[:, None] // 12, months[:, None] % 12 + 1, days[:, None] + 1


def _by_year(table: Table, years: Families) -> Times | None:
    """Rows of stations, or of the months and days of each year."""
    numbers = sorted(next(iter(years.values())))
    if (month := take_part(table, "month")) is not None:
        day = take_part(table, "day")
        seconds = times.seconds_of(
            np.array(numbers), month[:, None], 1 if day is None else day[:, None]
        )
        return _unfold(table, years, numbers, Times("time", seconds, day is not None), "years")
    if table.named(DATE):
        return None
    return _unfold(
        table, years, numbers, Times("year", np.tile(numbers, (len(table), 1)), False), "years"
    )


def _by_day(table: Table, families: Families, found: Times) -> Times | None:
    """31 stations have values in every month, and days have none on 30 February."""
    days = {
        name: x for name, x in families.items() if set(x) in (set(range(1, 32)), set(range(1, 31)))
    }
    if not days:
        return None
    year, month, day = _calendar_parts(found.values)
    if (day != 1).any():
        return None
    name, columns = next(iter(days.items()))
    numbers = sorted(columns)
    seconds = times.seconds_of(year, month, np.array(numbers)) + found.values[:, None] % DAY
    values = np.stack([columns[k].numbers for k in numbers], axis=1)[np.isnan(seconds)]
    is_called_day = re.search(rf"(?i)(^|[ _])({_DAY_WORDS})$", name)
    if len(np.unique(values[~np.isnan(values)])) > 2:
        if is_called_day:
            raise ValueError(
                "its columns are days, but it has values on days that their month lacks. Correct "
                "or remove those values"
            )
        return None
    return _unfold(table, days, numbers, Times("time", seconds), "days of the month")


def _by_hour(table: Table, families: Families, found: Times) -> Times | None:
    hours = {
        name: x for name, x in families.items() if set(x) in (set(range(24)), set(range(1, 25)))
    }
    if not hours or (found.values % DAY).any() or not found.has_days:
        return None
    name, columns = next(iter(hours.items()))
    if not re.search(rf"(?i)(^|[ _])({_HOUR_WORDS})$", name):
        if not re.match("(?i)s|g|buoy|p$", name):
            table.warnings.append(
                "Its 24 numbered columns were read as series. If they are hours, call them h1, h2 "
                "and so on."
            )
        return None
    numbers = sorted(columns)
    return _unfold(
        table,
        hours,
        numbers,
        Times("time", found.values[:, None] + HOUR * np.array(numbers)),
        "hours",
    )


def _by_month(table: Table, found: Times) -> Times | None:
    """Rows of a year and a day, which so far count as days of January."""
    if not (months := _months(table)):
        return None
    year, month, day = _calendar_parts(found.values)
    if (month != 1).any() or (day == 1).all():
        return None
    numbers, order = sorted(months), list(months)
    if order[0] != 1 and (np.diff(order) % 12 == 1).all():
        raise ValueError(
            "its months don't start with January, so its years may not be calendar years. Arrange "
            "the table by calendar year, from January to December"
        )
    return _unfold(
        table,
        {"": months},
        numbers,
        Times("time", times.seconds_of(year, np.array(numbers), day)),
        "months",
    )


def _unfold(
    table: Table, families: Families, numbers: list[int], found: Times, meaning: str
) -> Times:
    """`found` has a time for each row and number, which is NaN if the calendar lacks it."""
    exists = ~np.isnan(found.values)
    folded = []
    for name, columns in families.items():
        if sorted(columns) == numbers:
            cells = np.stack([table.take(columns[k]).cells for k in numbers], axis=1)[exists]
            first = columns[numbers[0]]
            plain = (
                re.sub(rf"(?i)(^|[ _])({_DAY_WORDS}|{_HOUR_WORDS}|{YEAR}|[xy])$", "", name)
                or "value"
            )
            folded.append(
                dataclasses.replace(
                    Column.of(plain, first.number, cells), units=first.units, decimal=first.decimal
                )
            )
    table.keep_rows(np.nonzero(exists)[0])
    for column in table.columns:
        column.attrs = column.attrs | {OF_WHOLE_ROW: True}
    table.columns += folded
    table.remarks.append(f"The columns are {meaning}, and were read as one series.")
    return dataclasses.replace(found, values=found.values[exists])
