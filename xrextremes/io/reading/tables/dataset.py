"""A table as a Dataset along its rows. Stations are put side by side later, as for any file."""

import csv
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import Calendar
from xrextremes.core.notices import listing
from xrextremes.io.reading.options import BY_FILE, ReadOptions
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.tables.columns import Column, NoRowsError, Table
from xrextremes.io.reading.tables.flags import is_flag
from xrextremes.io.reading.tables.keys import UNITS, Keys, find_keys, groups_of
from xrextremes.io.reading.tables.layout import find_table
from xrextremes.io.reading.tables.series import Series, take_series
from xrextremes.io.reading.tables.station_labels import take_labels, with_one_spelling
from xrextremes.io.reading.tables.text import text_of
from xrextremes.io.reading.tables.time_columns import TIME_NAME, Times
from xrextremes.io.reading.tables.times import DateError
from xrextremes.io.reading.tables.unfolding import timed_rows
from xrextremes.sampling.columns import COLUMNS, ELEMENT, ROLE

_VALUE = re.compile(
    r"(?i)(\w+[ _])?(val(ue|eur|ore?)?s?|wert|waarde|amount|reading|result|obs|data)"
)


def read_table(source: Source, options: ReadOptions, may_skip: bool) -> xr.Dataset:
    """Each series as a variable along `time`, `year`, or else `row`."""
    text, delimiter = text_of(source, options.decimal)
    if (
        may_skip
        and options.variables
        and not any(_may_hold(text, str(x)) for x in options.variables)
    ):
        raise NoRowsError()  # such as the metadata in an archive, which need not be a table
    try:
        table = find_table(text, delimiter, options)
        _select_rows(table, options)
        data = _dataset(source, table, options)
    except DateError as error:
        line = table.lines[error.row]
        shown = re.split(r"\r\n|\r|\n", text, maxsplit=line)[line - 1].strip()[:60]
        raise ValueError(f"The date in line {line} of {source}, {shown!r}, {error}.") from None
    except NoRowsError as error:
        raise NoRowsError(f"{source} {error}.") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{source} can't be read as a table: {error}.") from None
    if table.left_out:
        table.warnings.append(
            "These lines hold no date or data, and are left out: "
            f"{listing(sorted(table.left_out))}."
        )
    for found, said in (
        (options.findings.warnings, table.warnings),
        (options.findings.remarks, table.remarks),
    ):
        for note in dict.fromkeys(said):
            found.setdefault(note, []).append(str(source))
    return data


def _may_hold(text: str, name: str) -> bool:
    is_made = re.match(r"value|column_|\w+_speed", name)
    # A name such as RR_amount is put together from an element and a column.
    parts = name.split("_")
    is_joined = max(map(len, parts)) > 2 and all(part in text for part in parts)
    return bool(is_made) or is_joined or name in text


def _select_rows(table: Table, options: ReadOptions) -> None:
    for name, wanted in options.where.items():
        column = table.find(name, "where")
        if not (is_kept := column.holds(wanted)).any():
            raise NoRowsError(
                f"has no row in which {name!r} is {listing(map(repr, wanted))}. It has "
                f"{column.examples(10)}"
            )
        table.keep_rows(is_kept)


def _drop_row_numbers(table: Table) -> None:
    """Unless they are all the labels there are."""
    for column in table.of_kind("number") if len(table) > 2 else ():
        is_count = (
            column.count == len(table)
            and column.values[0] in (0, 1)
            and (np.diff(column.numbers) == 1).all()
        )
        if is_count and len(table.of_kind("number", "date")) > 2 and not column.is_named(TIME_NAME):
            table.take(column)


def _dataset(source: Source, table: Table, options: ReadOptions) -> xr.Dataset:
    # The columns that the user names are set aside, so that nothing else can claim them.
    is_by_file = options.station == BY_FILE and not table.named(BY_FILE)
    if options.station and not is_by_file:
        table.find(options.station, "station").kind = "station"
    for name in options.quality:
        table.find(name, "quality").attrs["good"] = options.quality[name]
    if not options.where:
        _drop_row_numbers(table)
    times = timed_rows(table, options)
    named = next(map(table.take, table.of_kind("station")), None)
    keys = find_keys(table, times, named, not is_by_file)
    if keys.station is not None:
        keys.station = with_one_spelling(keys.station)
        table.remarks.append(f"The stations are from {str(keys.station)!r}.")
    labels = take_labels(table, keys.station, options)
    units = next(map(table.take, table.named(UNITS, "text")), None)
    _note_constants(source, table, options)
    good = {x: x.attrs.pop("good") for x in table.columns if "good" in x.attrs}
    wanted = [str(name) for name in options.variables or ()]
    is_made = keys.element is not None or any("_speed" in name for name in wanted)
    series = take_series(table, good, options, not wanted or is_made)
    if not series:
        raise NoRowsError("has no column of numbers beside its times")
    by_element = _by_element(series, keys, wanted, table)
    for own, rows in by_element:
        _set_units(own, units, rows, keys, table)
    return _arranged(by_element, times, keys, labels)


def _note_constants(source: Source, table: Table, options: ReadOptions) -> None:
    """A column with one value in each file may be what tells the files apart."""
    for column in table.of_kind("text", "number") if len(table) > 10 else ():
        if (
            column.count == 1
            and column.name not in (options.variables or ())
            and not is_flag(column, table)
        ):
            options.findings.constants.setdefault(str(column), {})[str(source)] = column.texts[0]


def _by_element(
    series: list[Series], keys: Keys, wanted: list[str], table: Table
) -> list[tuple[Series, NDArray | slice]]:
    """Each series with its rows. A column of elements gives a series for each."""
    whole: list[tuple[Series, NDArray | slice]] = [(own, slice(None)) for own in series]
    if (element := keys.element) is None:
        return whole
    names = [text if element.kind == "text" else f"{element}_{text}" for text in element.texts]
    measured = [own for own in series if ROLE not in own.attrs]
    is_asked_for = bool(set(wanted) & {own.name for own in series})
    if len(names) == 1 and (is_asked_for or not wanted):
        for own in measured:
            own.attrs[ELEMENT] = names[0]
        return whole
    if is_asked_for:
        raise ValueError(
            f"its column {str(element)!r} names several quantities: {element.examples(10)}. Choose "
            f'one with variables=, or with where={{"{element}": ["{element.texts[0]}"]}}'
        )
    table.remarks.append(f"Each value of {str(element)!r} is a variable.")
    found: list[tuple[Series, NDArray | slice]] = []
    columns = {own.name: own for own in measured}
    for code, name in enumerate(names):
        for column, called in element_names(list(columns), name).items():
            own = columns[column]
            attrs = {key: x for key, x in own.attrs.items() if key != "heading"}
            found.append((Series(called, own.values, attrs), element.codes == code))
    kept = list(element_names(list(columns), names[0]))
    if others := [repr(column) for column in columns if column not in kept]:
        table.remarks.append(
            f"The values are taken from {kept[0]!r}, and {listing(others)} is left out."
        )
    return found


def element_names(columns: list[str], element: str) -> dict[str, str]:
    """What the columns that hold an element are called as variables."""
    values = [column for column in columns if _VALUE.fullmatch(column)]
    if len(values) == 1:
        return {values[0]: element}
    # Any other column keeps its name: it may be the hour of the reading, or a count of gaps.
    return {column: f"{element}_{column}" for column in columns}


def _set_units(
    series: Series, units: Column | None, rows: NDArray | slice, keys: Keys, table: Table
) -> None:
    if units is None or "units" in series.attrs or ROLE in series.attrs:
        return
    codes = units.codes[rows][~np.isnan(series.values[rows])]
    stated = [text for text in units.texts[np.unique(codes)] if text]
    if len(stated) == 1:
        series.attrs["units"] = stated[0]
    elif stated:
        problem = (
            f"rows have different units, {listing(stated)}. Convert them, or select some with "
            f'where={{"{units}": ["{stated[0]}"]}}'
        )
        station = keys.station
        if station is None or groups_of(station.codes, units).max() >= station.count:
            raise ValueError(f"its {problem}")
        table.warnings.append(f"Its stations' {problem}.")


def _arranged(
    series: list[tuple[Series, NDArray | slice]], times: Times, keys: Keys, labels: Any
) -> xr.Dataset:
    """Rows that differ only in their element or in other keys become one."""
    row = np.arange(len(times.values))
    first: NDArray | slice = slice(None)
    if times.dim != "row" and (keys.others or any(not isinstance(x, slice) for _, x in series)):
        moments = groups_of(times.values, keys.station)
        # Rows that repeat even then stay apart, and are compared like any overlap.
        repeat = pd.Series(row).groupby(groups_of(moments, keys.element, *keys.others)).cumcount()
        _, first, row = np.unique(
            moments + (moments.max() + 1) * repeat.to_numpy(),
            return_index=True,
            return_inverse=True,
        )
    dim, values = times.dim, times.values[first]
    coords: dict[Hashable, Any] = {}
    if (
        dim != "row"
        and not times.has_days
        and keys.station is None
        and pd.Index(values).has_duplicates
    ):
        # Several values in a year or a month, and no days: a list of events.
        years = values if dim == "year" else Calendar().month_and_day(values)[0] // 12
        dim, coords = "row", {"year": ("row", years)}
    elif dim != "row":
        coords[dim] = Calendar().times(values) if dim == "time" else values
    coords |= {name: (dim, own[first], attrs) for name, (own, attrs) in labels.items()}
    places = []
    for key in keys.others:
        names = key.texts.astype(str) if np.isnan(key.values).any() else key.values
        names = names.astype(int) if names.dtype.kind == "f" and not (names % 1).any() else names
        distinct, place = np.unique(names, return_inverse=True)
        coords[str(key)] = (str(key), distinct, {"units": key.units} if key.units else {})
        places.append(place[key.codes])
    dims = (dim, *map(str, keys.others))
    variables = {}
    for own, rows in series:
        array = np.full((len(values), *(place.max() + 1 for place in places)), np.nan)
        array[tuple(index[rows] for index in (row, *places))] = own.values[rows]
        variables[own.name + "_column" * (own.name in coords)] = (dims, array, own.attrs)
    data = xr.Dataset(variables, coords, {COLUMNS: 1})
    if dim == "row" and "station" in coords and pd.Index(labels["station"][0]).is_unique:
        return data.swap_dims(row="station")  # a value for each station, such as a threshold
    return data
