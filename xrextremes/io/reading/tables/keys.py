"""The columns that say whose each row is: its station, its element, and any other key."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xrextremes.core.geography import STATION_NAME
from xrextremes.io.reading.tables.columns import Column, Table
from xrextremes.io.reading.tables.flags import is_flag
from xrextremes.io.reading.tables.headers import position_kind
from xrextremes.io.reading.tables.time_columns import Times

_SUFFIX = r"[ _.]?(names?|navn|id|code|c[oó]digo|no|nr|number|nummer|abbr)"
_OTHER_STATION_NAMES = (
    r"id|name|location|place|ort|num_poste|staid|indicativo|icao|stasjon|estaci[oó]n|stazione|messstelle|poste"
    r"|(.*[ _])?(stations?|sta[ts]j?on|esta[cç][aãi]\w*|location|loc|site|climate|gau?ge)" + _SUFFIX
)
IDENTIFIER = r"(?-i:.*[a-z]Id|[A-Z]{2,4}ID)|(.*[ _.])?(id|no|nr|number|code)"
_ELEMENT = r"(elem(ent)?|param(eter)?|var(iable)?|data_?type|metric|quantity)([ _]?(id|name|code))?"
DIMENSION = r".*(dur|dauer|member|ens|realiz|height|level|depth).*|minutes|hours"
_OF_EVENTS = r".*(rank|order|event|storm|peak).*|[nrk]|no|nr"
_OF_TIME = r"(hour|hora|heure|stunde|minute|time|zeit)(\W.*)?"
_IN_WORDS = r".*name.*|location|place|ort"
_FEWEST_ROWS = 3  # for each value of a key that is a number
UNITS = r"units?|einheit|unit[eé]"
_LEFT_OVER = 0.01  # of the repeated times: so few that keys don't explain are faults of the file


@dataclass
class Keys:
    station: Column | None = None
    element: Column | None = None
    others: list[Column] = field(default_factory=list)  # each becomes a dimension


def groups_of(groups: NDArray, *columns: Column | None) -> NDArray:
    """Numbers the rows from 0, so that those in one group with equal cells have one number."""
    groups = pd.factorize(groups)[0] if groups.dtype.kind == "f" or not any(columns) else groups
    for column in filter(None, columns):
        groups = pd.factorize(groups * column.count + column.codes)[0]
    return groups


def find_keys(table: Table, times: Times, station: Column | None, may_guess: bool) -> Keys:
    """Takes their columns from the table. `station` is the one that the user named."""
    moments = groups_of(times.values)
    keys = Keys(station or (_named_station(table, moments) if may_guess else None))
    elements = [
        x
        for x in table.named(_ELEMENT, "text", "number")
        if _is_key(x, moments) and _has_values(table, x)
    ]
    keys.element = table.take(elements[0]) if elements else None
    for column in _telling_apart(table, times, groups_of(moments, keys.station, keys.element)):
        if column in table.columns:
            table.take(column)
        is_dimension = not np.isnan(column.values).any() and column.is_named(DIMENSION)
        if keys.station is None and may_guess and not is_dimension:
            keys.station = column
        else:
            keys.others.append(column)
        if column.kind == "number" or column is not keys.station or not column.name:
            role = "taken for the station" if column is keys.station else "made a dimension"
            table.warnings.append(
                f"The times repeat for each value of {str(column)!r} ({column.examples(3)}), so "
                f"that column was {role}. If that is wrong, name the station's column with "
                "station=, or select rows with where=."
            )
    return keys


def _has_values(table: Table, beside: Column) -> bool:
    return any(column is not beside for column in table.of_kind("number"))


def _is_key(column: Column, groups: NDArray) -> bool:
    """Text may be a key if it repeats. Numbers must also be few, or they may be measurements."""
    count = column.count
    if column.kind == "text":
        return count == 1 or 2 * count <= len(groups) or count <= np.bincount(groups).max()
    return count <= 2 * np.bincount(groups).max()


def comes_in_runs(column: Column) -> bool:
    return np.count_nonzero(np.diff(column.codes)) + 1 == column.count


def _named_station(table: Table, moments: NDArray) -> Column | None:
    pattern = STATION_NAME.pattern.removeprefix("(?i)")
    named = [
        x for own in (pattern, _OTHER_STATION_NAMES) for x in table.named(own, "text", "number")
    ]
    repeats, left = len(table) - moments.max() - 1, dict[Column, int]()
    for column in (x for x in dict.fromkeys(named) if _has_values(table, x)):
        # Numbers under a heading such as "gauge" may as well be measurements.
        is_label = (
            column.kind == "text"
            or column.is_named(IDENTIFIER + "|.*(id|num).*")
            or comes_in_runs(column)
        )
        remaining = len(table) - groups_of(moments, column).max() - 1 if repeats else 0
        is_repeating = 2 * column.count <= len(table) or column.count == 1
        if (is_label and is_repeating) or (
            remaining < _LEFT_OVER * repeats and _is_key(column, moments)
        ):
            left[column] = remaining
    best = [x for x, count in left.items() if count <= min(left.values()) + _LEFT_OVER * repeats]
    # Stations are renamed, and share names. So their number counts where the two disagree.
    numbered = [x for x in best if x.is_named(IDENTIFIER) and x.count != best[0].count]
    return (
        table.take((numbered if numbered and best[0].is_named(_IN_WORDS) else best)[0])
        if best
        else None
    )


def _telling_apart(table: Table, times: Times, groups: NDArray) -> list[Column]:
    """The fewest columns that explain why rows with different values have the same time."""
    if times.dim == "row" or groups.max() + 1 == len(table):
        return []
    distinct = groups_of(groups, *table.columns).max() + 1
    repeats = distinct - groups.max() - 1
    candidates = [
        x
        for x in table.of_kind("text", "number")
        if x.count > 1
        and _is_key(x, groups)
        and _has_values(table, x)
        and not (position_kind(x.name) or x.is_named(f"{UNITS}|{_OF_TIME}") or is_flag(x, table))
        and (x.kind == "text" or np.bincount(x.codes).min() >= _FEWEST_ROWS)
        and (x.kind == "text" or not x.is_blank.any())
        and (x.kind == "text" or times.has_days or not x.is_named(_OF_EVENTS))
    ]
    if len(positions := [x for x in table.columns if position_kind(x.name)]) == 2:
        places = Column.of("position", 0, positions[0].cells + " " + positions[1].cells)
        places.kind = "text"
        candidates += [places] * (places.count > 1 and 2 * places.count <= len(table))
    chosen: list[Column] = []
    while candidates and distinct - groups.max() - 1 > _LEFT_OVER * repeats and len(chosen) < 3:
        best = max(
            candidates, key=lambda x: (groups_of(groups, x).max(), x.kind == "text", -x.count)
        )
        groups, chosen = groups_of(groups, best), [*chosen, best]
        candidates.remove(best)
    if not repeats or distinct - groups.max() - 1 > _LEFT_OVER * repeats:
        return []
    # A few conflicting rows differ in something by chance, and so do the storms of one year.
    is_systematic = repeats > 0.1 * len(table) or all(comes_in_runs(x) for x in chosen)
    cells = len(np.unique(times.values)) * np.prod([x.count for x in chosen])
    is_list = (
        not times.has_days
        and len(table) < 0.8 * cells
        and any(x.kind == "number" and not x.is_named(f"{DIMENSION}|{IDENTIFIER}") for x in chosen)
    )
    return chosen if is_systematic and not is_list else []
