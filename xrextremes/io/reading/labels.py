"""Telling a file's labels from its data, and decoding them: times, positions and names."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.calendars import holds_dates
from xrextremes.core.chunking import loaded
from xrextremes.core.notices import listing
from xrextremes.core.results import referenced_names
from xrextremes.io.reading.chunks import decoded_labels
from xrextremes.io.reading.dates import dates_of_text, decode_dates, has_time_units
from xrextremes.io.reading.detection import TABLE
from xrextremes.io.reading.options import BY_FILE
from xrextremes.io.reading.sources import Source
from xrextremes.sampling.places import label_names

KNOWN, PROBLEM = "known_times", "time_problem"  # keys of a time coordinate's encoding


def with_labels(source: Source, data: xr.Dataset, station: str | None = None) -> xr.Dataset:
    """Labels as decoded coordinates. Times that can't be decoded stay numbers, and say why."""
    data = _with_joined_characters(data)
    if station not in (None, BY_FILE) and source.kind != TABLE:
        if station not in data.variables:
            raise ValueError(
                f"station= names {station!r}, but {source} has only {listing(data.variables, 30)}."
            )
        data.variables[station].attrs["cf_role"] = "timeseries_id"
    owners = {
        name: owner
        for owner in data.variables.values()
        for name in referenced_names(owner, "bounds", "climatology")
        if name in data.variables
    }
    time_attrs = {
        name: attrs
        for name, x in data.variables.items()
        if has_time_units(attrs := (owners[name].attrs if name in owners else {}) | x.attrs)
    }
    names = {*data.coords, *owners, *time_attrs, *label_names(data)}
    names |= {name for name, x in data.data_vars.variables.items() if holds_dates(x)}
    labels: dict[Hashable, xr.Variable] = {}
    for name, variable in data.variables.items():
        if variable.dtype.kind in "iuf" and (name in names or not variable.ndim):
            labels[name] = decoded_labels(source, name, variable)
            if name in time_attrs:
                labels[name] = _dated(labels[name], time_attrs[name], name in data.coords)
        elif (
            _spells_times(name, variable) and (dates := dates_of_text(variable.values)) is not None
        ):
            # Marked so as to win over the single-precision minutes or days that stand beside it.
            marks = {"standard_name": "time", "axis": "T"}
            labels[name], names = xr.Variable(variable.dims, dates, marks), names | {name}
    coords = {name: x for name, x in labels.items() if name in names}
    others = {name: x for name, x in labels.items() if name not in names}
    result = (data.assign(others) if others else data).assign_coords(coords)
    return result.set_coords(list(names)) if names - set(result.coords) else result


def _spells_times(name: Hashable, variable: xr.Variable) -> bool:
    is_text = variable.dtype.kind in "SUO" and variable.ndim < 2 and variable.size > 0
    return is_text and str(name).lower() in ("times", "xtime", "time")


def _dated(variable: xr.Variable, attrs: dict[Any, Any], is_coordinate: bool) -> xr.Variable:
    if variable.ndim > 2 and not is_coordinate:  # a field of dates, such as the time of a maximum
        return variable
    try:
        dates, known = decode_dates(loaded(variable).values, attrs)
    except ValueError as error:
        return xr.Variable(variable.dims, variable.data, variable.attrs, {PROBLEM: str(error)})
    kept = {key: x for key, x in variable.attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(variable.dims, dates, kept, {} if known.all() else {KNOWN: known})


def _with_joined_characters(data: xr.Dataset) -> xr.Dataset:
    """xarray leaves names as single letters if their dimension has a coordinate (WAVEWATCH)."""
    spelled = [
        name
        for name, x in data.variables.items()
        if x.dtype == "S1" and x.ndim and re.search("str|char|len", str(x.dims[-1]), re.I)
    ]
    for name in spelled:
        variable = data.variables[name]
        letters = np.ascontiguousarray(variable.values)
        words = letters.view(f"S{letters.shape[-1]}")[..., 0]
        data = data.assign({name: xr.Variable(variable.dims[:-1], words, variable.attrs)})
    return data
