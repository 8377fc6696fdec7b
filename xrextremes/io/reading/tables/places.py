"""Named places in a table: a list of sites, or the stations that are listed above the data."""

import csv
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.core.geography import is_coordinate
from xrextremes.core.notices import listing, notify
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.tables.columns import Column, Table, kind_of, name_and_units
from xrextremes.io.reading.tables.headers import names_places, position_kind
from xrextremes.io.reading.tables.layout import find_table
from xrextremes.io.reading.tables.numbers import parse_degrees
from xrextremes.io.reading.tables.text import text_of

ELEVATION = r"(\w+[ _])?(elev(ation)?|alti?(tude)?)|stationsh(ö|oe)he"
_NAMES = (
    r"(.*[ _])?(name|nome?|nombre|navn|naam)",
    r"sites?|place|station|location|port|city|town|ort",
)
_STATED = re.compile(
    r"(?i)\b(latitude|longitude|lat|lon|elevation|altitude) ?(?:\(.*?\))?[\"\s:=,;]+"
    r"([-+]?\d+(?:[.,]\d+)?°? ?(?-i:[NSEW]\b)?)(?![\d:.°'])(?! +\d)"
)
_STATED_NAME = re.compile(
    r"(?i)[#\s\"]*(?:station|site)(?:[ _,]?(?:name|id|number|code)[\"\s:=,;]+|\s*[:=][\s,;]*)"
    r"(\w.*?)[\"\s,;]*"
)
_TOTAL = re.compile(r"(?i)(grand )?totals?|sum(me)?|mean|average")
Places = dict[str, tuple[float, float]]


def take_degrees(table: Table, column: Column) -> NDArray:
    """Each row's latitude or longitude. Its units, or the next column, may say south or west."""
    is_reversed = re.search(r"(?i)(^|[°_ ]|deg)(w|west|s|south)$", table.take(column).units)
    degrees = parse_degrees(column.texts)[column.codes] * (-1 if is_reversed else 1)
    hemispheres = {"N", "S"} if position_kind(column.name) == "latitude" else {"E", "W"}
    for other in table.of_kind("text"):
        if other.number == column.number + 1 and set(other.texts) <= hemispheres | {""}:
            return np.where(np.isin(table.take(other).cells, ["S", "W"]), -np.abs(degrees), degrees)
    return degrees


def places_in(given: Source | pd.DataFrame) -> Places:
    """The names and positions in a table of sites."""
    try:
        if isinstance(given, pd.DataFrame):
            return _places(_of_frame(given))
        text, delimiter = text_of(given)
        # A name such as "#1 turbine" is no comment.
        table = find_table(
            re.sub(r"(?m)^(#\d[^,;\t\n]*)(?=[,;\t])", r'"\1"', text), delimiter, ReadOptions()
        )
        places = _places(table)
    except (ValueError, csv.Error) as error:
        name = given if isinstance(given, Source) else "The DataFrame"
        raise ValueError(f"{name} can't be read as a table of places: {error}.") from None
    if table.left_out:
        notify(
            f"{given}: These lines hold no position, and are left out: "
            f"{listing(sorted(table.left_out))}."
        )
    return places


def _of_frame(frame: pd.DataFrame) -> Table:
    frame = frame if frame.index.dtype.kind in "iu" else frame.reset_index(allow_duplicates=True)
    columns = [
        Column.of(str(name).strip(), k + 1, np.array([str(x) for x in frame.iloc[:, k]], object))
        for k, name in enumerate(frame.columns)
    ]
    return Table(columns, np.arange(len(frame)) + 1)


def _places(table: Table) -> Places:
    last = [column.cells[-1] for column in table.columns] if len(table) > 1 else []
    if any(map(_TOTAL.fullmatch, last)):
        table.left_out[table.lines[-1]] = []
        table.keep_rows(np.arange(len(table) - 1))
    headings = [column.heading for column in table.columns]
    axes = [
        x
        for kind in ("latitude", "longitude")
        for x in [y for y in table.columns if position_kind(y.name) == kind][:1]
    ]
    if len(axes) == 2:
        positions = [take_degrees(table, column) for column in axes]
    else:
        axes = [
            x
            for kind in "yx"
            for x in [y for y in table.columns if is_coordinate(kind, y.name, {})][:1]
        ]
        positions = [column.numbers for column in axes]
    others = [column for column in table.columns if column not in axes and any(column.texts)]
    if len(axes) < 2 or not others:
        raise ValueError(
            f"it needs the columns name, lat and lon, and has {listing(map(repr, headings), 10)}"
        )
    named = [x for pattern in _NAMES for x in others if x.is_named(pattern)]
    choices = named + [x for x in others if x.kind == "text"] + others
    names = next((x for x in named if x.count == len(table)), choices[0]).cells
    for column, values in zip(axes, positions, strict=True):
        if (is_wrong := ~np.isfinite(values)).any():
            row = is_wrong.argmax()
            raise ValueError(
                f"{names[row]!r} has {column.cells[row]!r} as its {column.name}. Give a number"
            )
    for line, cells in table.left_out.items():
        stated = [cell for x in axes for cell in cells[x.number - 1 : x.number]]
        if {kind_of(cell) == "number" for cell in stated} == {True, False}:
            raise ValueError(f"line {line} has only half of a position. Complete or remove it")
    if (is_repeated := pd.Index(names).duplicated()).any():
        raise ValueError(f"{names[is_repeated][0]!r} names two places. Rename one")
    return dict(zip(names, zip(*(x.tolist() for x in positions), strict=True), strict=True))


def _role(heading: str) -> str | None:
    name = name_and_units(heading)[0]
    return position_kind(name) or ("elevation" if re.fullmatch(ELEVATION, name, re.I) else None)


def listed_above(preamble: list[str]) -> dict[str, dict[str, float]]:
    """The latitude, longitude and elevation of each station in a small table above the data."""
    rows = [
        re.split(
            r"\s*[,;\t]\s*" if re.search(r"[,;\t]", x) else r":?\s+",
            x.strip("# \t").replace('"', ""),
        )
        for x in preamble
    ]
    start = next((k for k, row in enumerate(rows) if len(row) < 20 and names_places(row)), None)
    if start is None:
        return {}
    roles = {role: k for k, heading in enumerate(rows[start]) if (role := _role(heading))}
    listed = {}
    for row in rows[start + 1 :]:
        if len(row) <= max(roles.values()):
            break
        facts = dict(
            zip(roles, parse_degrees(row[k] for k in roles.values()).tolist(), strict=True)
        )
        if not (abs(facts["latitude"]) <= 90 and abs(facts["longitude"]) <= 360):
            break
        listed[row[0]] = facts
    return listed


def stated_above(preamble: list[str]) -> dict[str, Any]:
    """The one station, and its position, that lines such as "Latitude: 51.2" give."""
    stated: dict[str, list[Any]] = {}
    for line in (x for x in preamble if len(x) < 200):
        for word, number in _STATED.findall(line):
            stated.setdefault(str(_role(word)), []).append(
                float(parse_degrees([number.strip()])[0])
            )
        if (match := _STATED_NAME.fullmatch(line)) and not re.search(r"[;\t]|,\S", match[1]):
            stated.setdefault("station", []).append(match[1])
    facts = {
        role: values[0]
        for role, values in stated.items()
        if len(values) == 1 or (role == "station" and len(values) == 2)
    }
    if not (
        abs(facts.get("latitude", np.nan)) <= 90 and abs(facts.get("longitude", np.nan)) <= 360
    ):
        facts = {role: x for role, x in facts.items() if role not in ("latitude", "longitude")}
    return facts
