"""The values of a table's columns: numbers, what stands in for them, and the flags on them."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.tables import flags
from xrextremes.io.reading.tables.columns import Column, NoRowsError, Table
from xrextremes.io.reading.tables.keys import DIMENSION, IDENTIFIER, comes_in_runs
from xrextremes.io.reading.tables.numbers import MISSING, parse_compass, parse_numbers
from xrextremes.io.reading.tables.places import ELEVATION
from xrextremes.io.reading.tables.time_columns import spells_dates
from xrextremes.io.reading.tables.unfolding import OF_WHOLE_ROW
from xrextremes.sampling.columns import LIMIT, ROLE

_CURE = "If it names stations, give station=. To select rows by it, give where=."
_MOST_DURATIONS = 16  # or heights or members: a column with more values is taken for a measurement
_FEWEST_POINTS = 4  # of the compass, in a column whose name says nothing of a direction


@dataclass
class Series:
    name: str
    values: NDArray  # of each row
    attrs: dict[str, Any]


def take_series(
    table: Table, named_flags: dict[Column, Any], options: ReadOptions, reads_all: bool
) -> list[Series]:
    """The columns that are left once times and keys are taken. Those left out are named.

    `named_flags` have the values that the user accepts. Only the chosen series can be refused.
    """
    marks = dict.fromkeys([*(x for x in table.columns if flags.is_flag(x, table)), *named_flags])
    columns = {
        x: values for x in table.columns if (values := _values_of(x, table, x in marks)) is not None
    }
    names = _names(list(columns), table, options)
    roles = {column: _role(column, column in marks) for column in columns}
    # Dictionaries keep the columns' order, and find one among thousands at once.
    measured = dict.fromkeys(x for x in columns if roles[x] in (None, "compass point"))
    wanted = set(options.variables or ())
    chosen = dict.fromkeys(
        x for x in columns if names[x] in wanted or (x in measured and reads_all)
    )
    series = {}
    for column, values in columns.items():
        attrs = _attributes(column, roles[column])
        if column in chosen and column.kind == "number" and column not in marks:
            values = _mended(column, names[column], table, attrs)
        series[column] = Series(names[column], values[column.codes], attrs)
    for flag in marks:
        own = [x for x in flags.flagged_by(flag, measured, table) if x in chosen]
        if flag in named_flags:
            _mask(
                flag, named_flags[flag], [series[x] for x in own or chosen if x is not flag], table
            )
        elif own and flag not in chosen:
            _mention_flag(flag, [series[x] for x in own], table, options)
    for column in table.columns:
        if column not in columns and (column.name in wanted or column.heading in wanted):
            if column.kind == "empty":
                raise NoRowsError(f"has no values in its column {str(column)!r}")
            raise ValueError(
                f"the column {str(column)!r} holds text, such as {column.examples(3)}, and no "
                "series of numbers"
            )
        if column not in marks and column.name not in wanted:
            _mention_unused(column, roles.get(column, "left out"), table)
    return list(series.values())


def _values_of(column: Column, table: Table, is_flag: bool) -> NDArray | None:
    """Of each distinct text; None for a column that is no series."""
    if column.attrs.get(OF_WHOLE_ROW) or spells_dates(column):
        return None
    if column.kind == "number":
        return column.values
    if column.kind == "text" and not is_flag and column.count < 50:
        is_direction = column.count >= _FEWEST_POINTS or re.search(
            "(?i)dir|dd|wd|richt", column.name
        )
        return parse_compass(column.texts) if is_direction else None
    # A station without a value is still a station, if its neighbours in the table are.
    if column.kind == "empty" and column.name and not is_flag and len(table.of_kind("number")) > 1:
        return column.values
    return None


def _role(column: Column, is_flag: bool) -> str | None:
    if is_flag:
        return "quality flag"
    if column.kind == "text":
        return "compass point"
    is_constant = column.count == 1 and column.kind == "number" and len(column.codes) > 2
    if is_constant and (not column.name or column.is_named(ELEVATION)):
        return "constant"
    is_few = 2 * column.count <= len(column.codes) and not column.units
    return (
        "identifier"
        if is_few and column.is_named(IDENTIFIER) and not (column.values % 1).any()
        else None
    )


def _names(columns: list[Column], table: Table, options: ReadOptions) -> dict[Column, str]:
    uses, names = Counter(column.name for column in columns), dict[Column, str]()
    for column in columns:
        name = column.name or ("value" if len(table.columns) == 1 else str(column))
        if (column.name and uses[column.name] > 1) or column.heading in (options.variables or ()):
            name = column.heading
        names[column] = name
    for name in [x for x, count in Counter(names.values()).items() if count > 1]:
        twins = [column for column in columns if names[column] == name]
        if not all(flags.is_flag(column, table) for column in twins):
            raise ValueError(f"two columns are called {name!r}. Rename one")
        names |= {column: f"{name}_{column.number}" for column in twins}
    return names


def _attributes(column: Column, role: str | None) -> dict[str, Any]:
    units = "degree" if role == "compass point" else column.units
    attrs = {
        "units": units,
        "heading": column.heading * (column.heading != column.name),
        ROLE: role,
    }
    attrs["standard_name"] = "quality_flag" * (role == "quality flag")
    return {key: value for key, value in attrs.items() if value} | column.attrs


def _mended(column: Column, name: str, table: Table, attrs: dict[str, Any]) -> NDArray:
    """Reads what agencies put for a trace of rain, for too little to report, and for no value."""
    values = column.values.copy()
    for index in np.flatnonzero(np.isnan(values) & (not column.is_parsed)):
        if MISSING.fullmatch(text := column.texts[index]):
            continue
        limit = parse_numbers(np.array([text.lstrip("<≤= ")], object), column.decimal)[0]
        if text.lower() in ("t", "tr", "trace", "ip"):
            values[index] = 0.0
            table.warnings.append(f"{text!r} in {name!r} was read as a trace, and so as 0.")
        elif text[0] in "<≤" and not np.isnan(limit):
            values[index], attrs[LIMIT] = limit, max(limit, attrs.get(LIMIT, -np.inf))
        elif text.isalpha():
            table.warnings.append(f"{text!r} in {name!r} was read as missing.")
        else:
            line = table.lines[(column.codes == index).argmax()]
            cure = "Correct it, or leave the cell empty"
            if text[0] in ">≥":
                cure = (
                    "A lower limit says too little about an extreme. Replace it with an estimate "
                    "of the value"
                )
            raise ValueError(
                f"{text!r} in line {line} is not a number like the rest of {name!r}. {cure}"
            )
    if LIMIT in attrs:
        table.warnings.append(
            f"Values such as '<{attrs[LIMIT]:g}' in {name!r} were read as that limit. This is "
            "right for maxima and peaks above it, and too high for sums and means."
        )
    return values


def _mask(flag: Column, good: Any, series: list[Series], table: Table) -> None:
    is_bad = ~flag.holds(good)
    for own in series:
        known = ~np.isnan(own.values)
        count = np.count_nonzero(is_bad & known)
        own.values = np.where(is_bad, np.nan, own.values)
        if 2 * count > known.sum():
            table.warnings.append(
                f"quality= masks most of {own.name!r}. The flag {str(flag)!r} has the values "
                f"{flag.examples(10)}: list all the good ones."
            )
        table.remarks.append(f"The flag {str(flag)!r} masks {count:,} values of {own.name!r}.")


def _mention_flag(flag: Column, series: list[Series], table: Table, options: ReadOptions) -> None:
    """A flag that is the same beside every value tells no value from another."""
    has_value = np.any([~np.isnan(own.values) for own in series], axis=0)
    counts = np.bincount(flag.codes[has_value], minlength=1)
    usual = flag.texts[counts.argmax()]
    if np.count_nonzero(counts) > 1:
        table.warnings.append(
            f"{str(flag)!r} seems to be a quality flag, with the values {flag.examples(8)}, and is "
            "not applied. To keep only some, name them, as in "
            f'quality={{"{flag}": ["{usual}"]}}.'
        )
    elif counts.any():
        table.remarks.append(f"The flag {str(flag)!r} is {usual!r} for every value.")
        options.findings.flags.setdefault(str(flag), set()).add(repr(usual))


def _mention_unused(column: Column, role: str | None, table: Table) -> None:
    """Of a column that may be a key, and of any other that is left out."""
    is_repeating = 1 < column.count <= len(table) / 2
    if role == "left out" and column.kind == "text":
        may_be_key = 2 * column.is_blank[column.codes].sum() < len(table)
    else:
        is_few = column.count <= min(_MOST_DURATIONS, len(table) / 5)
        is_whole = is_few and len(table.of_kind("number")) > 1 and not (column.values % 1).any()
        is_like_key = is_whole and (
            column.is_named(DIMENSION) or (comes_in_runs(column) and not column.units)
        )
        may_be_key = role == "identifier" or is_like_key
    if is_repeating and may_be_key:
        table.warnings.append(
            f"The rows differ in {str(column)!r} ({column.examples(3)}), but were read as one "
            f"series. {_CURE}"
        )
    elif role == "left out" and any(column.texts):
        table.remarks.append(
            f"The column {str(column)!r} is left out: it holds {column.examples(2)}."
        )
