"""Dates in a table: as text in any order, as numbers, or spread over several columns."""

import datetime
import functools
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, Calendar, to_seconds
from xrextremes.io.reading.tables.numbers import shapes_of

# In the languages of western Europe, by their first letters.
_MONTHS = (
    *(
        "jan|ene|jän|gen",
        "feb|f[eé]v",
        "m[aä]r|mr[zt]|maart",
        "apr|avr|abr",
        "ma[yig]|mei",
        "jun|juin|giu",
        "jul|juil|lug",
    ),
    *("aug|ao[uû]|ago", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]"),
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]*"
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:h.]?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone_name>Z|UTC|[A-Z]{2,3}T)?\s*(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<past>\d\d)?)?"
)
_BETWEEN = r"(?:st|nd|rd|th)?(?:[-/. ,年月]+|(?<=[a-z])|(?=[a-z]))"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>\d{{1,4}}|{_MONTH}){_BETWEEN}"
    rf"(?P<b>\d{{1,4}}|{_MONTH})(?:{_BETWEEN}(?P<c>\d{{1,4}}))?[日月.]?"
    rf"(?:(?:[T _,]+|[-:](?=\d\d(?:$|:))){_CLOCK})?",
    re.I,
)
_COMPACT = re.compile(rf"(?P<a>\d{{4}})(?P<b>\d\d)(?P<c>\d\d)(?:[T _:]|(?=\d\d:)){_CLOCK}", re.I)
_YEAR_ALONE = re.compile(r"(?P<a>\d{4})")
_CLOCK_ALONE = re.compile(f"(?:{_CLOCK})?", re.I)
_FIELDS = ("a", "b", "c", "hour", "minute", "second", "zone", "past")
_PARTIAL = "Dates without a day or a month were read as the first of the month or year."
CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]\.?m\.?|Z|UTC)?|\d{4} ?(Z|UTC)", re.I)
_ORDERS = {"ymd": "%Y{0}%m{0}%d", "dmy": "%d{0}%m{0}%Y", "mdy": "%m{0}%d{0}%Y"}
_SPREADSHEET_EPOCH = -25569 * DAY  # 30 December 1899


class DateError(ValueError):
    """`row` is the first that shows the problem."""

    def __init__(self, row: Any, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


def _match(text: str) -> re.Match[str] | None:
    return _COMPACT.fullmatch(text) or _DATE.fullmatch(text)


def is_date(text: str, date_format: str | None = None) -> bool:
    """Whether text that is no number has the form of a date, or of this format."""
    if date_format is not None and _pattern_of(date_format).fullmatch(text):
        return True
    match = _match(text)
    return bool(match and (match["c"] or re.search(r"\d{4}|[^\W\d]{3}", text)))


@functools.cache
def _pattern_of(date_format: str) -> re.Pattern[str]:
    forms = {"%Y": r"\d{4}", "%z": r"\S+"} | dict.fromkeys(
        ("%a", "%A", "%b", "%B", "%p", "%Z"), r"[^\W\d]+\.?"
    )
    pieces = re.findall("%.|.", date_format)
    return re.compile(
        "".join(forms.get(x, r" ?\d+" if x[1:] else re.escape(x)) for x in pieces)
        + rf"( {_CLOCK})?",
        re.I,
    )


def seconds_of(year: NDArray, month: NDArray, day: NDArray | float = 1) -> NDArray:
    """Since 1970; NaN for a day that the calendar lacks."""
    is_month = (month >= 1) & (month <= 12) & (year >= 1) & (year <= 9999)
    months = np.where(is_month, 12 * year + month - 1, 24000).astype(int)
    start, end = Calendar().month_starts(months), Calendar().month_starts(months + 1)
    seconds = start + (day - 1) * DAY
    return np.where(is_month & (seconds >= start) & (seconds < end), seconds, np.nan)


def seconds_of_partial(
    year: NDArray, month: NDArray, day: NDArray | float
) -> tuple[NDArray, str | None]:
    """As `seconds_of`, where a month or day may be unknown, and so 0 or NaN; with a note."""
    lacks_month, lacks_day = ~(month > 0), ~(np.asarray(day) > 0)
    if not lacks_month.any() and not lacks_day.any():
        return seconds_of(year, month, day), None
    # A day without its month is no date.
    return seconds_of(
        year, np.where(lacks_month & lacks_day, 1, month), np.where(lacks_day, 1, day)
    ), _PARTIAL


def by_format(texts: NDArray, date_format: str) -> NDArray:
    """NaN for what doesn't match. The format may leave out a time of day that follows the date."""
    try:
        dates = pd.to_datetime(
            pd.Series(texts, dtype=object), format=date_format, errors="coerce", utc=True
        )
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format={date_format!r} is not a valid format ({error})") from None
    seconds = to_seconds(dates.dt.tz_convert(None).to_numpy())
    if "%y" in date_format:  # whose years end in 2068
        years = dates.dt.year.fillna(2000).to_numpy(float)
        shifts = [seconds_of(x, np.full(len(x), 3)) for x in (with_century(years % 100), years)]
        seconds = seconds + shifts[0] - shifts[1]
    words = date_format.count(" ") + 1
    if (
        np.isnan(seconds).any()
        and "%H" not in date_format
        and any(x.count(" ") >= words for x in texts)
    ):
        parts = [text.split(" ") for text in texts]
        days, clocks = (
            np.array([" ".join(x[own]) for x in parts], object)
            for own in (slice(words), slice(words, None))
        )
        return by_format(days, date_format) + time_of_day(clocks)
    return seconds


def _fields(
    texts: NDArray, match: Callable[[str], re.Match[str] | None]
) -> tuple[dict[str, NDArray], list[re.Match[str]]]:
    """Each field's numbers, which are NaN where it lacks; and a match for each shape of text.

    Texts of one shape have their digits in the same places, so each shape is matched once.
    """
    codes, shapes = pd.factorize(np.array(shapes_of(texts), object))
    digits = texts.astype(str).reshape(-1, 1).view(np.uint32)
    fields = {key: np.full(len(texts), np.nan) for key in (*_FIELDS, "shape")}
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    matches: list[re.Match[str]] = []
    for shape, rows in zip(shapes, groups, strict=True):
        if (found := match(shape)) is None:
            continue
        fields["shape"][rows] = len(matches)
        matches.append(found)
        for key in (x for x in _FIELDS if found.groupdict().get(x)):
            if found[key][0] == "0":
                whole = len(re.split("[.,]", found[key])[0])
                places = [k for k in range(*found.span(key)) if shape[k] == "0"]
                fields[key][rows] = (digits[rows[:, None], places] - 48) @ 10.0 ** (
                    whole - 1 - np.arange(len(places))
                )
            else:
                fields[key][rows] = months_named([found[key]])
    return fields, matches


def from_text(texts: NDArray) -> tuple[NDArray, list[str]]:
    """Seconds since 1970, and any assumptions that they rest on."""
    fields, matches = _fields(texts, lambda x: _YEAR_ALONE.fullmatch(x) or _match(x))
    written = {key: {x.groupdict().get(key) or "" for x in matches} - {""} for key in "abc"}
    readings = {}
    for order in _ORDERS if written["c"] else ("ym", "my"):
        role = dict(zip(order, "abc", strict=False))
        is_misplaced = any(
            x != "m" if text[0] != "0" else len(text) > 2 and x != "y"
            for x, key in role.items()
            for text in written[key]
        )
        if not is_misplaced:
            is_short = all(len(text) < 3 for text in written[role["y"]])
            year, month = fields[role["y"]], fields[role["m"]]
            day = fields[role["d"]] if "d" in role else np.where(month > 0, 1.0, 0.0)
            seconds, partial = (
                (seconds_of(with_century(year), month, day), None)
                if is_short
                else seconds_of_partial(year, month, day)
            )
            readings[order] = seconds, is_short, partial
    valid = {order: x for order, x in readings.items() if not np.isnan(x[0]).any()}
    if not valid:
        row = max((np.isnan(x[0]).argmax() for x in readings.values()), default=0)
        raise DateError(row, "is no date, or is not written like the other dates")
    if len(valid) > 1 and any(x[1] for x in valid.values()):
        # A year of two digits could be a day, but then the rows would be out of order.
        valid = {k: x for k, x in valid.items() if (np.diff(x[0]) >= 0).mean() > 0.99} or valid
    (seconds, is_short, partial), *others = valid.values()
    for other, *_ in others:
        if (seconds != other).any():
            row = (seconds != other).argmax()
            mark = next(iter(re.findall(r"[-/. ]", texts[row])), "/")
            forms = [_ORDERS.get(x, "{0}".join(f"%{k}" for k in x)).format(mark) for x in valid]
            forms = [x.replace("%Y", "%y") if is_short else x for x in forms]
            raise DateError(
                row,
                "is ambiguous: nothing in the table shows the order of day, month and year. Give "
                + " or ".join(f'date_format="{x}"' for x in forms)
                + ", or write dates as 2001-07-31",
            )
    assumptions = [partial] if partial else []
    if is_short:
        years = Calendar().times(np.array([seconds.min(), seconds.max()])).astype("M8[Y]")
        assumptions.append(f"Its years have two digits, and were read as {years[0]} to {years[1]}.")
    return seconds + _time_of_day(fields, matches), assumptions


def months_named(texts: Iterable[str]) -> NDArray | None:
    """The number of each month; None if any text is not a month's name."""
    numbers = [
        next(
            (
                k + 1
                for k, x in enumerate(_MONTHS)
                if re.fullmatch(rf"(?:{x})[^\W\d_]*\.?", text, re.I)
            ),
            0,
        )
        for text in texts
    ]
    return np.array(numbers, float) if all(numbers) else None


def with_century(years: NDArray) -> NDArray:
    """The latest years that are not in the future."""
    now = datetime.date.today().year
    return now - (now - years) % 100


def time_of_day(clocks: NDArray) -> NDArray:
    """In seconds: 0 for a blank, and NaN for what is no clock."""
    fields, matches = _fields(clocks, _CLOCK_ALONE.fullmatch)
    return _time_of_day(fields, matches) + 0 * fields["shape"]


def _time_of_day(fields: dict[str, NDArray], matches: list[re.Match[str]]) -> NDArray:
    def having(key: str, pattern: str) -> NDArray:
        found = [bool(re.fullmatch(pattern, x.groupdict().get(key) or "", re.I)) for x in matches]
        return np.array([*found, False])[np.nan_to_num(fields["shape"], nan=-1).astype(int)]

    hour, minute, second, zone, past = (np.nan_to_num(fields[key]) for key in _FIELDS[3:])
    hour = np.where(having("half", ".+"), hour % 12 + 12 * having("half", "p.*"), hour)
    if (is_wrong := (hour > 24) | (minute > 59) | (second >= 61)).any():
        raise DateError(is_wrong.argmax(), "has no valid time of day")
    ahead = np.where(having("sign", "-"), -1, 1) * (3600 * zone + 60 * past)
    # Named zones stay local, but in standard time, so that no hour comes twice in autumn.
    is_summer = having("zone_name", ".*DT|[CEMW]EST|BST")
    return 3600 * (hour - is_summer) + 60 * minute + second - ahead


def from_digits(numbers: NDArray) -> NDArray | None:
    """Of 199001, 19900131, 1990013123 and so on."""
    for digits in (6, 8, 10, 12, 14):
        leading = numbers / 10 ** (digits - 1)
        if ((leading > 1.5) & (leading < 2.5) & (numbers % 1 == 0)).all():
            full = numbers.astype(np.int64) * 10 ** (14 - digits)
            month, day, hour, minute, second = (full // 10**k % 100 for k in (8, 6, 4, 2, 0))
            if digits == 8 and np.mean(day > 0) > 0.5:
                seconds = seconds_of_partial(full // 10**10, month, day)[0]
            else:
                seconds = seconds_of(full // 10**10, month, 1 if digits == 6 else day)
            if not np.isnan(seconds).any() and hour.max() <= 24:
                return seconds + 3600 * hour + 60 * minute + second
    return None


def from_numbers(numbers: NDArray) -> tuple[NDArray, str | None] | None:
    """Seconds since 1970 and what they assume, or None if the numbers are no kind of date."""
    low, high, is_whole = numbers.min(), numbers.max(), (numbers % 1 == 0).all()
    if (seconds := from_digits(numbers)) is not None:
        is_partial = 1e7 < low < 1e8 and not (numbers % 100).all()
        return seconds, _PARTIAL if is_partial else None
    if not is_whole and low >= 1000 and high < 3000:
        year = np.floor(numbers)
        if np.allclose(month := 100 * (numbers - year), np.clip(np.round(month), 1, 12), atol=1e-6):
            return seconds_of(year, np.round(month)), "Its times were read as year.month."
        months = np.floor(12 * numbers + 0.06)  # twelfths, written with few decimals
        if np.allclose(np.diff(numbers), 1 / 12, atol=0.011):
            return seconds_of(months // 12, months % 12 + 1), None
        start, end = (seconds_of(x, np.ones_like(x)) for x in (year, year + 1))
        return np.round((start + (numbers - year) * (end - start)) / 60) * 60, None
    if low > 0 and 3000 <= high < 110_000:
        seconds = np.round((_SPREADSHEET_EPOCH + numbers * DAY) / 10) * 10
        ends = Calendar().times(np.array([seconds.min(), seconds.max()])).astype("M8[D]")
        return seconds, f"Its times were read as a spreadsheet's days, {ends[0]} to {ends[1]}."
    for name, per_second in (("seconds", 1), ("milliseconds", 1000)):
        if 1e8 < high / per_second < 5e9 and high - low > DAY * per_second:
            return numbers / per_second, f"Its times were read as {name} since 1970."
    return None
