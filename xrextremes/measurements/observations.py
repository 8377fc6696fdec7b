"""Measurements in any form, as the records of some sites."""

import dataclasses
import os
import tempfile
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import Calendar, to_seconds
from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_positions
from xrextremes.core.results import stage_of
from xrextremes.io.reading.opening import open_files
from xrextremes.measurements.places import Located, pick
from xrextremes.measurements.records import Record
from xrextremes.sampling.places import ONE_SITE_KM, check_one_station, spread_km
from xrextremes.sampling.series import SeriesOptions, Source, select_source

SITE, ROW = "__site__", "__row__"
_REAL_CALENDARS = ("proleptic_gregorian", "gregorian", "standard")


@dataclass(frozen=True)
class Series:
    """The model, or the measurements. Times may differ from cell to cell."""

    values: xr.Variable  # along `dim` and the cells
    seconds: xr.Variable
    dim: Hashable
    cells: Located
    attrs: dict[Any, Any]  # the variable's, and its `name`
    track: NDArray | None = None  # (2, rows) degrees, if the series moves
    is_passes: bool = False

    @classmethod
    def of(cls, source: Source, label: str) -> "Series":
        data, times = source.dataset, source.time(None)
        calendar = Calendar.of(stamps := loaded(times.variable).values).name
        if calendar not in _REAL_CALENDARS:
            raise ValueError(
                f"{label} has the calendar {calendar!r}, so its storms are not those of real days. "
                "Calibrate a reanalysis or a hindcast instead, or give adjust() a factor for this "
                "model."
            )
        dim, track = _time_dim(data, times), None
        check_one_station(data, dim)
        names = find_positions(source.array.coords, (dim,))
        if names and all(data[x].ndim for x in names):
            track = np.stack([loaded(data.variables[x]).values.astype(float) for x in names])
            known = track[:, (np.abs(track) <= 360).all(axis=0)]
            if known.size and spread_km(*known) <= ONE_SITE_KM:  # a mooring
                fixed = zip(names, np.median(known, axis=1), strict=True)
                data = data.assign_coords({k: ((), x, data[k].attrs) for k, x in fixed})
                track = None
        return cls(
            data.variables[source.name],
            xr.Variable(times.dims, to_seconds(stamps)),
            dim,
            Located.of(data, source.name, (dim,)),
            source.array.attrs | {"name": source.attrs["source_variable"]},
            track,
            times.ndim > 1,
        ).without_single_dims(label)

    def without_single_dims(self, label: str) -> "Series":
        others = [x for x in self.values.dims if x != self.dim and x not in self.cells.grid.sizes]
        if several := [dim for dim in others if self.values.sizes[dim] > 1]:
            raise ValueError(
                f"{label} has several values at each place and time, along {several[0]!r}. Select "
                "the one to compare."
            )
        return dataclasses.replace(self, values=self.values.squeeze(others))

    def records(self, sites: NDArray) -> Iterator[Record]:
        """Of these cells, by their flat numbers. They are read together."""
        sizes = {SITE: len(sites), self.dim: self.values.sizes[self.dim]}
        values, seconds = (
            pick(x, self.cells.grid, sites, SITE).transpose(*sizes).values
            for x in (self.values, self.seconds)
        )
        return (Record.of(*x, self.is_passes) for x in zip(seconds, values, strict=True))


def _time_dim(data: xr.Dataset, times: xr.DataArray) -> Hashable:
    """Binned tracks have times along their cells too."""
    placed = {dim for name in find_positions(data.coords) for dim in data[name].dims}
    return next((dim for dim in times.dims if dim not in placed), times.dims[0])


def read_observed(observed: Any, model: Series, covariates: Collection[str]) -> Series:
    if isinstance(observed, pd.Series):
        observed = xr.DataArray(observed.rename_axis("time"))
    elif isinstance(observed, pd.DataFrame):
        observed = _from_table(observed)
    elif isinstance(observed, str | os.PathLike | list | tuple):
        observed = open_files(observed)
    if not isinstance(observed, xr.DataArray | xr.Dataset) or stage_of(observed):
        raise TypeError(
            "observed must be the measured series with their times: a DataArray, a Dataset, a "
            "pandas table, or the paths of files. Maxima alone can't be paired with the model."
        )
    var = None
    if isinstance(observed, xr.Dataset):
        var = _same_variable(observed, model)
        observed = observed.set_coords([x for x in covariates if x in observed and x != var])
    try:
        source = select_source(observed, SeriesOptions(var=var))
    except ValueError as error:
        message = str(error).replace(
            "Choose one with var=.",
            "Select the measured variable, as in observed.NAME or --observed FILE:NAME.",
        )
        raise ValueError(message) from None
    return Series.of(source, "The measured series")


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    """By way of a file, so that a table means what it would mean in `open`."""
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.rename_axis(table.index.name or "time")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "observed.csv"
        table.to_csv(path, index=any(table.index.names))
        with open_files(path) as data:
            return data.load(scheduler="synchronous")


def _same_variable(observed: xr.Dataset, model: Series) -> Hashable | None:
    """The only one with the model's name or standard name. A file may hold the model too."""
    name, wanted = model.attrs["name"], model.attrs.get("standard_name", object())
    alike = [k for k, x in observed.items() if k == name or x.attrs.get("standard_name") == wanted]
    return alike[0] if len(alike) == 1 else None
