"""A table's columns as a sampler sees them: which are measurements, and which are stations."""

from collections.abc import Hashable

import xarray as xr

from xrextremes.core.units import same_units

COLUMNS = "xrextremes_table"  # marks a Dataset whose variables are a table's columns
ROLE = "column_role"  # of a column that is fitted only if it is named, such as a flag
ELEMENT = "element"  # what a column of values holds, by the table's column of elements
LIMIT = "reporting_limit"  # the highest number that a column gives as "less than"


def station_columns(table: xr.Dataset) -> list[Hashable]:
    """The columns of a table are so many stations, unless their units show that they are not."""
    columns = {name: x for name, x in table.data_vars.variables.items() if ROLE not in x.attrs}
    if COLUMNS not in table.attrs or len(columns) < 2:
        return []
    units = [x.attrs.get("units") for x in columns.values()]
    are_alike = all(same_units(units[0], own) for own in set(units))
    return list(columns) if are_alike and all(x.ndim == 1 for x in columns.values()) else []


def as_stations(table: xr.Dataset) -> xr.Dataset:
    """With its `station_columns` as one variable."""
    if not (names := station_columns(table)):
        return table
    attrs = [table.variables[name].attrs for name in names]
    # The columns may be the elements of one station, whose name is then in the way.
    columns = table[names].drop_vars("station", errors="ignore")
    values = columns.to_dataarray("station").transpose(..., "station")
    values.attrs = {key: attrs[0][key] for key in ("units",) if key in attrs[0]}
    if limits := [own[LIMIT] for own in attrs if LIMIT in own]:
        values.attrs[LIMIT] = max(limits)
    positions = {
        kind: ("station", [own[kind] for own in attrs])
        for kind in ("latitude", "longitude")
        if all(kind in own for own in attrs)
    }
    return values.assign_coords(positions).to_dataset(name="value")
