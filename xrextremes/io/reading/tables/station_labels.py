"""What a table says about the station of each row: its name, position, elevation and numbers."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.core.geography import is_coordinate
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.stations import NAMES_STATION, STATION_LABEL, name_key
from xrextremes.io.reading.tables import places
from xrextremes.io.reading.tables.columns import Column, Table
from xrextremes.io.reading.tables.headers import position_kind
from xrextremes.io.reading.tables.keys import IDENTIFIER, groups_of

Labels = dict[Hashable, tuple[NDArray, dict[str, Any]]]  # each row's value, and the attributes
_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
_NAME = r"(.*[ _])?(name|nom|navn|naam)([ _]\w+)?|stationsname"


def with_one_spelling(names: Column) -> Column:
    """Names that differ only in case, spacing or a last full stop are one station's."""
    first: dict[str, str] = {}
    by_use = np.argsort(-np.bincount(names.codes), kind="stable")
    spelled = {k: first.setdefault(name_key(names.texts[k]), names.texts[k]) for k in by_use}
    codes, distinct = pd.factorize(np.array([spelled[k] for k in range(len(spelled))], object))
    return dataclasses.replace(names, codes=codes[names.codes], distinct=distinct)


def take_labels(table: Table, station: Column | None, options: ReadOptions) -> Labels:
    """Takes their columns from the table, and adds what the lines above it say."""
    labels = _positions(table)
    has_positions, stated = bool(labels), places.stated_above(table.preamble)
    if station is not None:
        names = np.where(station.texts == "", np.nan, station.texts)[station.codes]
        labels |= {"station": (names, NAMES_STATION)} | _of_stations(table, station, options)
    elif "station" in stated:
        labels["station"] = np.full(len(table), stated["station"], object), NAMES_STATION
    listed = places.listed_above(table.preamble)
    if station is not None and set(station.texts) & set(listed):
        facts = pd.DataFrame.from_dict(listed, "index").reindex(station.texts).iloc[station.codes]
    elif station is None or station.count == 1:
        one = next(iter(listed.values())) if len(listed) == 1 else stated
        facts = pd.DataFrame({k: x for k, x in one.items() if k != "station"}, range(len(table)))
    else:
        return labels
    for role, values in facts.items():
        if role in _UNITS and not has_positions:
            labels[role] = (
                values.to_numpy(float),
                {"standard_name": role, "units": _UNITS[str(role)]},
            )
        elif role not in _UNITS and "station" in labels and not table.named(places.ELEVATION):
            labels.setdefault(role, (values.to_numpy(float), {STATION_LABEL: 1}))
    return labels


def _positions(table: Table) -> Labels:
    columns = {position_kind(x.name): x for x in reversed(table.of_kind("number", "empty"))}
    if not set(_UNITS) <= set(columns):
        return {}
    labels: Labels = {}
    for kind, units in _UNITS.items():
        column = columns[kind]
        degrees = places.take_degrees(table, column)
        if column.units.lower().startswith("rad"):
            degrees = np.degrees(degrees)
        is_wrong = ~(np.abs(degrees) <= (90 if kind == "latitude" else 360))
        if len(wrong := column.codes[is_wrong & ~column.is_blank[column.codes]]):
            table.warnings.append(
                f"{column.texts[wrong[0]]!r} in {column.name!r} is no {kind} in degrees, and was "
                "read as missing."
            )
        name = column.name if is_coordinate(kind, column.name, {}) else kind
        labels[name] = (
            np.where(is_wrong, np.nan, degrees),
            {"standard_name": kind, "units": units},
        )
    return labels


def _of_stations(table: Table, station: Column, options: ReadOptions) -> Labels:
    """The columns that name or place a station, and are the same in all of its rows."""
    labels: Labels = {}
    pattern = f"{_NAME}|{IDENTIFIER}|{places.ELEVATION}|[xy]|easting|northing"
    for column in table.named(pattern, "text", "number"):
        known = ~column.is_blank[column.codes]
        is_fixed = len(np.unique(groups_of(station.codes, column)[known])) == len(
            np.unique(station.codes[known])
        )
        if (
            is_fixed
            and column.name not in (options.variables or ())
            and len(table.of_kind("number")) > (column.kind == "number")
        ):
            is_measure = column.kind == "number" and not column.is_named(IDENTIFIER)
            values = column.numbers if is_measure else np.where(known, column.cells, np.nan)
            attrs: dict[str, Any] = {STATION_LABEL: 1} | (
                {"units": column.units} if column.units else {}
            )
            name = (
                "station_name"
                if column.is_named(_NAME) and "station_name" not in labels
                else column.name
            )
            labels[name] = values, attrs
            table.take(column)
    return labels
