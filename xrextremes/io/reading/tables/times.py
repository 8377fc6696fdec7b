"""Dates in a table: as text in any order, as numbers, or spread over several columns."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, Calendar, to_seconds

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
    rf"(?P<b>\d{{1,4}}|{_MONTH})(?:{_BETWEEN}(?P<c>\d{{1,4}}))?[日月.]?(?:[T _,]+{_CLOCK})?",
    re.I,
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?:(?=[T _]\d)|(?=\d\d:))[T _]?")
CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]\.?m\.?|Z|UTC)?", re.I)
_ORDERS = {"ymd": "%Y{0}%m{0}%d", "dmy": "%d{0}%m{0}%Y", "mdy": "%m{0}%d{0}%Y"}
_SPREADSHEET_EPOCH = -25569 * DAY  # 30 December 1899


class DateError(ValueError):
    """`row` is the first that shows the problem."""

    def __init__(self, row: Any, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


def is_date(text: str) -> bool:
    """Whether text that is no number has the form of a date."""
    match = _DATE.fullmatch(_COMPACT.sub(r"\1-\2-\3 ", text))
    return bool(match) and bool(match["c"] or re.search(r"\d{4}|[^\W\d]{3}", text))  # type: ignore[index]


def seconds_of(year: NDArray, month: NDArray, day: NDArray | float = 1) -> NDArray:
    """Since 1970; NaN for a day that the calendar lacks."""
    is_month = (month >= 1) & (month <= 12) & (year >= 1) & (year <= 9999)
    months = np.where(is_month, 12 * year + month - 1, 24000).astype(int)
    start, end = Calendar().month_starts(months), Calendar().month_starts(months + 1)
    seconds = start + (day - 1) * DAY
    return np.where(is_month & (seconds >= start) & (seconds < end), seconds, np.nan)


def by_format(texts: pd.Series, date_format: str) -> NDArray:
    dates = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
    if dates.isna().any() and "%H" not in date_format:  # the format may leave out the time of day
        days, _, clocks = (x for _, x in texts.str.partition(" ").items())
        fields = clocks.str.extract(f"^{_CLOCK}$", flags=re.I)
        dates = pd.to_datetime(days, format=date_format, errors="coerce", utc=True)
        return to_seconds(dates.dt.tz_convert(None).to_numpy()) + _time_of_day(fields)
    return to_seconds(dates.dt.tz_convert(None).to_numpy())


def from_text(texts: pd.Series) -> tuple[NDArray, str | None]:
    """Seconds since 1970, and any assumption that they rest on."""
    fields = texts.str.replace(_COMPACT, r"\1-\2-\3 ", regex=True).str.extract(
        f"^(?:{_DATE.pattern})$", flags=re.I
    )
    numbers = {key: _numbers(fields[key]) for key in "abc"}
    is_word = {key: fields[key].str.contains(r"\D", na=False).any() for key in "abc"}
    is_long = {key: (fields[key].str.fullmatch(r"\d{3,}", na=False)).any() for key in "abc"}
    orders = ("ym", "my") if fields["c"].isna().all() else tuple(_ORDERS)
    readings, assumption = {}, None
    for order in orders:
        role = dict(zip(order, "abc", strict=False))
        if any(
            (is_word[key] and x != "m") or (is_long[key] and x != "y") for x, key in role.items()
        ):
            continue
        year = numbers[role["y"]]
        if not is_long[role["y"]]:
            year = with_century(year)
        day = numbers[role["d"]] if "d" in role else 1
        readings[order] = seconds_of(year, numbers[role["m"]], day), not is_long[role["y"]]
    valid = {order: x for order, x in readings.items() if not np.isnan(x[0]).any()}
    if not valid:
        row = max((np.isnan(x).argmax() for x, _ in readings.values()), default=0)
        raise DateError(row, "is no date, or is not written like the other dates")
    if len(valid) > 1 and any(is_short for _, is_short in valid.values()):
        # A year of two digits could be a day, but then the rows would be out of order.
        valid = {k: x for k, x in valid.items() if (np.diff(x[0]) >= 0).mean() > 0.99} or valid
    (seconds, is_short), *others = valid.values()
    for other, _ in others:
        if (seconds != other).any():
            row = (seconds != other).argmax()
            mark = next(iter(re.findall(r"[-/. ]", texts.iloc[row])), "/")
            forms = [_ORDERS.get(x, "{0}".join(f"%{k}" for k in x)).format(mark) for x in valid]
            forms = [x.replace("%Y", "%y") if is_short else x for x in forms]
            raise DateError(
                row,
                "is ambiguous: nothing in the table shows the order of day, month and year. Give "
                + " or ".join(f'date_format="{x}"' for x in forms)
                + ", or write dates as 2001-07-31",
            )
    if is_short:
        years = Calendar().times(np.array([seconds.min(), seconds.max()])).astype("M8[Y]")
        assumption = f"Its years have two digits, and were read as {years[0]} to {years[1]}"
    return seconds + _time_of_day(fields), assumption


def _numbers(field: pd.Series) -> NDArray:
    """Of digits, or of a month's name."""
    codes, distinct = pd.factorize(field)
    values = [
        float(x) if x.isdigit() else 1 + [bool(re.match(m, x, re.I)) for m in _MONTHS].index(True)
        for x in distinct
    ]
    return np.array([*values, np.nan])[codes]


def with_century(years: NDArray) -> NDArray:
    """The latest years that are not in the future."""
    now = datetime.date.today().year
    return now - (now - years) % 100


def _time_of_day(fields: pd.DataFrame) -> NDArray:
    hour, minute, second, zone, past = (
        pd.to_numeric(
            fields[key].astype(object).map(lambda x: str(x).replace(",", ".")), errors="coerce"
        )
        .fillna(0)
        .to_numpy(float)
        if fields[key].notna().any()
        else np.zeros(len(fields))
        for key in ("hour", "minute", "second", "zone", "past")
    )
    half = fields["half"].fillna("").astype(str).str[:1].str.lower().to_numpy()
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    ahead = np.where(fields["sign"].fillna("").to_numpy() == "-", -1, 1) * (3600 * zone + 60 * past)
    if (is_wrong := (hour > 24) | (minute > 59) | (second >= 61)).any():
        raise DateError(is_wrong.argmax(), "has no valid time of day")
    # Named zones stay local, but in standard time, so that no hour comes twice in autumn.
    is_summer = (
        fields["zone_name"]
        .fillna("")
        .astype(str)
        .str.fullmatch("(?i).*DT|[CEMW]EST|BST")
        .to_numpy(bool)
    )
    return 3600 * (hour - is_summer) + 60 * minute + second - ahead


def from_digits(numbers: NDArray) -> NDArray | None:
    """Of 199001, 19900131, 1990013123 and so on."""
    for digits in (6, 8, 10, 12, 14):
        leading = numbers / 10 ** (digits - 1)
        if ((leading > 1.5) & (leading < 2.5) & (numbers % 1 == 0)).all():
            full = numbers.astype(np.int64) * 10 ** (14 - digits)
            month, day, hour, minute, second = (full // 10**k % 100 for k in (8, 6, 4, 2, 0))
            seconds = seconds_of(full // 10**10, month, 1 if digits == 6 else day)
            if not np.isnan(seconds).any() and hour.max() <= 24:
                return seconds + 3600 * hour + 60 * minute + second
    return None


def from_numbers(numbers: NDArray) -> tuple[NDArray, str | None] | None:
    """Seconds since 1970 and what they assume, or None if the numbers are no kind of date."""
    low, high, is_whole = numbers.min(), numbers.max(), (numbers % 1 == 0).all()
    if (seconds := from_digits(numbers)) is not None:
        return seconds, None
    if not is_whole and low >= 1000 and high < 3000:
        year = np.floor(numbers)
        if np.allclose(month := 100 * (numbers - year), np.clip(np.round(month), 1, 12), atol=1e-6):
            return seconds_of(year, np.round(month)), "Its times were read as year.month"
        months = np.floor(12 * numbers + 0.06)  # twelfths, written with few decimals
        if np.allclose(np.diff(numbers), 1 / 12, atol=0.011):
            return seconds_of(months // 12, months % 12 + 1), None
        start, end = (seconds_of(x, np.ones_like(x)) for x in (year, year + 1))
        return np.round((start + (numbers - year) * (end - start)) / 60) * 60, None
    if low > 0 and 3000 <= high < 110_000:
        seconds = np.round((_SPREADSHEET_EPOCH + numbers * DAY) / 10) * 10
        ends = Calendar().times(np.array([seconds.min(), seconds.max()])).astype("M8[D]")
        return seconds, f"Its times were read as a spreadsheet's days, {ends[0]} to {ends[1]}"
    for name, per_second in (("seconds", 1), ("milliseconds", 1000)):
        if 1e8 < high / per_second < 5e9 and high - low > DAY * per_second:
            return numbers / per_second, f"Its times were read as {name} since 1970"
    return None
