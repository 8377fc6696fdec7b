"""Which columns of a table hold its time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY
from xrextremes.core.geography import STATION_NAME
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.tables import times
from xrextremes.io.reading.tables.columns import Column, Table, kind_of
from xrextremes.io.reading.tables.headers import DATE, YEAR, position_kind

# The other parts of a time: their names, and the highest value that each can have.
_PARTS = {
    "month": ("months?|mon?|mm?|monat|mois|mes", 12),
    "day": ("day|dd?|dy|tag|jour|d[ií]a", 31),
    "day_of_year": ("doy|day|day.?of.?year|jday|yday", 366),
    "hour": ("hour|hh?|hr|stunde|heure|hora|uur", 24),
    "clock": ("hour|hhmm|time|zeit|uhrzeit|heure|hora|uur|stunde", 2400),
    "minute": ("minutes?|min|mn|mm", 59),
}
TIME_NAME = "|".join([YEAR, DATE, *(pattern for pattern, _ in _PARTS.values())])
_SPLIT_YEAR = r"(\d{4})[/-](\d\d|\d{4})"  # 1950/51, which counts as the year in which it starts


@dataclass(frozen=True)
class Times:
    dim: str  # "time", "year", or "row" for a table without either
    values: NDArray  # of each row: seconds since 1970, the year, or nothing
    has_days: bool = True


def find_times(table: Table, options: ReadOptions) -> Times:
    """Takes their columns from the table."""
    if not any(column.name for column in table.columns):
        _name_leading_parts(table)
    before = list(table.columns)
    found = _by_format(table, options) or _without_format(table)
    left = set(table.columns)
    if used := [column for column in before if column not in left]:
        table.remarks.append(f"The times are from {' and '.join(repr(str(x)) for x in used)}.")
    if found.dim == "time":
        _drop_repeated_parts(table, found)
        _check_other_dates(table, [column for column in used if column.kind == "date"])
    return found


def _checked(seconds: NDArray, problem: str) -> NDArray:
    if np.isnan(seconds).any():
        raise times.DateError(np.isnan(seconds).argmax(), problem)
    return seconds


def _joined(columns: list[Column]) -> Column:
    if len(columns) == 1:
        return columns[0]
    return Column.of(
        "",
        0,
        np.array([" ".join(x) for x in zip(*(own.cells for own in columns), strict=True)], object),
    )


def _by_format(table: Table, options: ReadOptions) -> Times | None:
    """From the columns that `date_format` describes, whether they hold text or numbers."""
    if (date_format := options.date_format) is None:
        return None
    dates = table.named(DATE, "date") + table.of_kind("date")
    starts = dict.fromkeys([*dates, *table.named(f"{DATE}|{YEAR}"), *table.columns[:4]])
    for start in starts:
        at = table.columns.index(start)
        for count in range(
            min(len(re.findall("%", date_format)), len(table.columns) - at - 1), 0, -1
        ):
            columns = table.columns[at : at + count]
            # A format may run over several columns, and then has a space or the delimiter there.
            own = date_format if count == 1 else re.sub(r"[,;\t|] ?", " ", date_format)
            if own.count(" ") < count - 1:
                continue
            rows = np.unique(np.linspace(0, len(table) - 1, 20).astype(int))
            if (
                np.isnan(times.by_format(_joined([x.at(rows) for x in columns]).texts, own)).mean()
                > 0.5
            ):
                continue
            texts = _joined([table.take(column) for column in columns])
            problem = f'does not match date_format="{date_format}"'
            seconds = _checked(times.by_format(texts.texts, own)[texts.codes], problem)
            if re.findall("%.", date_format) in (["%Y"], ["%y"]):
                table.columns.insert(at, _years_of(seconds, start))
                return None
            has_days = bool(re.search("%[dj]", date_format))
            return Times("time", _with_hours(table, seconds), has_days)
    # The format may be meant for another of the files, and ISO dates need none.
    if dates and not re.match(r"\d{4}-\d\d-\d\d", dates[0].texts[0]):
        seconds = times.by_format(dates[0].texts, date_format)[dates[0].codes]
        _checked(seconds, f'does not match date_format="{date_format}"')
    if not options.is_side_file:
        table.warnings.append(f'No column matches date_format="{date_format}", so it was not used.')
    return None


def _years_of(seconds: NDArray, like: Column) -> Column:
    years = pd.to_datetime(seconds, unit="s").year.astype(str).to_numpy(object)
    return Column.of("year", like.number, years)


def _without_format(table: Table) -> Times:
    years = table.named(YEAR, "number")[:1]
    dates = table.named(DATE, "date") or table.of_kind("date")
    if (
        dates
        and dates[0].is_named(YEAR)
        and all(re.fullmatch(_SPLIT_YEAR, x) for x in dates[0].texts)
    ):
        return Times(
            "year",
            np.array([int(x[:4]) for x in table.take(dates[0]).texts])[dates[0].codes],
            False,
        )
    is_yearly = bool(years) and years[0].count == len(table) and not _part_column(table, "month")
    is_sparse = bool(dates) and "" in dates[0].texts
    if dates and not is_sparse and not (is_yearly and years[0].number < dates[0].number):
        for column in years:  # a year beside a date says nothing more
            table.take(column)
        return Times("time", _with_hours(table, _of_text(table, table.take(dates[0]))))
    if years and (month := take_part(table, "month")) is not None:
        return _of_parts(table, table.take(years[0]), month)
    if years and (day := take_part(table, "day_of_year")) is not None:
        year = _calendar_years(table.take(years[0]))
        return Times(
            "time", _with_hours(table, times.seconds_of(year, np.ones_like(year)) + (day - 1) * DAY)
        )
    return _of_numbers(table, years)


def _part_column(table: Table, name: str) -> Column | None:
    pattern, highest = _PARTS[name]
    for column in table.named(pattern, "number"):
        is_a_minimum = column.name.lower() == "min" and table.named("max", "number")
        # Old peaks may lack their month or day.
        values = column.values[~column.is_blank] if name in ("month", "day") else column.values
        if not is_a_minimum and ((values % 1 == 0) & (values >= 0) & (values <= highest)).all():
            return column
    return None


def take_part(table: Table, name: str) -> NDArray | None:
    if name == "month":
        for words in table.named(_PARTS[name][0], "text"):
            if (numbers := times.months_named(words.texts)) is not None:
                return numbers[table.take(words).codes]
    column = _part_column(table, name)
    return None if column is None else table.take(column).numbers


def _calendar_years(years: Column) -> NDArray:
    if re.search("(?i)water|hydro|season", years.name):
        raise ValueError(
            f"{years.name!r} is not the months' calendar year. Give a column of calendar years"
        )
    return years.numbers


def _of_parts(table: Table, years: Column, month: NDArray) -> Times:
    year, day = _calendar_years(years), take_part(table, "day")
    if year.max() < 100:
        year = times.with_century(year)
        table.warnings.append(
            f"Its two-digit years were read as {year.min():.0f} to {year.max():.0f}."
        )
    seconds, partial = times.seconds_of_partial(
        year, month, np.where(month > 0, 1, 0) if day is None else day
    )
    table.warnings += [partial] if partial else []
    return Times("time", _with_hours(table, seconds), day is not None)


def _name_leading_parts(table: Table) -> None:
    """Without a header, columns that run like a year, a month, a day and an hour are those."""
    limits = {"year": (1600, 2400), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
    # A station's number may come first.
    first = table.columns[0]
    has_station = (
        len(table.columns) > 2 and first.count == 1 and not 1600 <= first.values[0] <= 2400
    )
    leading = table.columns[has_station:-1]
    for count, (column, (name, (low, high))) in enumerate(
        zip(leading, limits.items(), strict=False), 1
    ):
        values = column.values
        if (
            column.kind != "number"
            or not ((values % 1 == 0) & (values >= low) & (values <= high)).all()
        ):
            return
        column.name = column.heading = name
        if pd.MultiIndex.from_arrays([x.codes for x in leading[:count]]).is_unique:
            return


def _clocks(table: Table) -> list[Column]:
    """Not those with words among them, which are such as the time of a day's highest gust."""
    return [
        x
        for x in table.of_kind("clock")
        if not any(t.isalpha() and kind_of(t) == "text" for t in x.texts)
    ]


def _of_text(table: Table, dates: Column) -> NDArray:
    columns, has_clock = [dates], ":" in dates.texts[0]
    if (clocks := _clocks(table)) and not has_clock:
        columns, has_clock = [dates, table.take(clocks[0])], True
    if has_clock:
        columns += [table.take(x) for x in table.named(r"tz\w*|(time_?)?zone", "text")]
    texts = _joined(columns)
    try:
        seconds, assumptions = times.from_text(texts.texts)
    except times.DateError as error:
        raise times.DateError((texts.codes == error.row).argmax(), str(error)) from None
    table.warnings += assumptions
    return seconds[texts.codes]


def spells_dates(column: Column) -> bool:
    """Whether a column's numbers are such as 19900131."""
    return (
        column.kind == "number"
        and column.values[0] > 1e7
        and column.values.min() > 1e7
        and times.from_digits(column.values) is not None
    )


def _of_numbers(table: Table, years: list[Column]) -> Times:
    """The time is in a column that is named for it or spells dates, or else in the first."""
    numeric = [
        x
        for x in table.of_kind("number")
        if not (position_kind(x.name) or STATION_NAME.fullmatch(x.name))
    ]
    dated = [
        x
        for x in table.named(DATE, "number")
        if not re.match("(?i)data", x.name) or len(numeric) > 1
    ]
    spelling = sorted(filter(spells_dates, numeric), key=lambda x: (x not in dated, x.count == 1))
    named, untimed = spelling or years or dated, Times("row", np.zeros(len(table)))
    if not named and len(numeric) < 2:
        return untimed
    column = (named or numeric)[0]
    values = column.numbers
    is_whole, steps = (values % 1 == 0).all(), np.diff(values)
    is_ordered = len(steps) > 0 and ((steps > 0).mean() > 0.9 or (steps < 0).all())
    if not (named or is_ordered or (is_whole and 1600 < values.min() < values.max() < 2400)):
        return untimed
    table.take(column)
    for other in (x for x in years if x is not column):
        table.take(other)
    if is_whole and (values.max() < 3000 or (years and values.min() < 1000)):
        return Times("year", values.astype(int), False)
    if np.isnan(values).any() or (found := times.from_numbers(values)) is None:
        raise times.DateError(
            np.isnan(values).argmax(), "is neither a year nor a date. Describe it with date_format="
        )
    table.warnings += [found[1]] if found[1] else []
    return Times("time", _with_hours(table, found[0]))


def _with_hours(table: Table, seconds: NDArray) -> NDArray:
    if (_checked(seconds, "is not in the calendar") % DAY).any():
        return seconds
    if clocks := _clocks(table):
        clock = table.take(clocks[0])
        return _checked(
            seconds + times.time_of_day(np.where(clock.is_blank, "", clock.texts))[clock.codes],
            "has no valid time of day",
        )
    for column in table.columns[:1]:  # without a header, the hour follows the date
        if not column.name and column.count == 24 and set(column.values) == set(range(24)):
            column.name = "hour"
    if (hour := take_part(table, "hour")) is not None:
        minute = take_part(table, "minute")
        return seconds + 3600 * hour + (0 if minute is None else 60 * minute)
    if (digits := take_part(table, "clock")) is not None:  # 0930
        return seconds + 3600 * (digits // 100) + 60 * (digits % 100)
    return seconds


def _check_other_dates(table: Table, used: list[Column]) -> None:
    """Tables that stand side by side each have their own dates, under much the same heading."""
    stems = {re.sub(r"[\W\d_]", "", column.name) for column in used}
    for column in table.of_kind("date"):
        is_twin = re.sub(r"[\W\d_]", "", column.name) in stems
        between = [x.number < column.number for x in table.of_kind("number")]
        if is_twin and len(set(between)) == 2 and not np.array_equal(column.cells, used[0].cells):
            raise ValueError(
                f"its column {column.number} has other dates than its column {used[0].number}, as "
                "if tables stood side by side. Save each table on its own"
            )


def _drop_repeated_parts(table: Table, found: Times) -> None:
    """A month or a day that stands beside the date is no series."""
    for name in ("month", "day"):
        if (column := _part_column(table, name)) is not None:
            own = getattr(pd.to_datetime(found.values, unit="s", errors="coerce"), name)
            if np.mean(column.numbers == own) > 0.5:
                table.take(column)
