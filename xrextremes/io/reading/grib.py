"""GRIB through cfgrib, and what that passes over: repeats, scanning orders and spans of sums."""

import contextlib
import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.notices import listing, notify
from xrextremes.io.reading.sources import Source

# Of messages that agree in all of these, cfgrib keeps the first.
_IDENTITY = (
    *("paramId", "dataType", "stepType", "typeOfLevel", "topLevel", "bottomLevel", "number"),
    *("directionNumber", "frequencyNumber", "dataDate", "dataTime", "endStep"),
)
_GRID = (
    *("gridType", "Ni", "Nj", "numberOfDataPoints", "scanningMode", "DxInMetres", "DyInMetres"),
    *(
        f"{x}Of{end}GridPointInDegrees"
        for x in ("latitude", "longitude")
        for end in ("First", "Last")
    ),
    *("LoVInDegrees", "LaDInDegrees", "Latin1InDegrees", "Latin2InDegrees"),
    *("latitudeOfSouthernPoleInDegrees", "longitudeOfSouthernPoleInDegrees"),
    "orientationOfTheGridInDegrees",
)
_REGULAR = ("regular_ll", "regular_gg")
Axes = dict[str, NDArray]


class GridError(ValueError):
    """cfgrib would put values at other places than their own."""


def span_name(name: Hashable) -> str:
    """The coordinate that holds the seconds over which a variable's values were accumulated."""
    return f"__span_of_{name}__"


def open_grib(source: Source) -> list[xr.Dataset]:
    import cfgrib

    path = source.local()
    # cfgrib would otherwise write an index beside the data, and skip damaged messages.
    options: dict[str, Any] = {
        "cache": False,
        "decode_timedelta": True,
        "backend_kwargs": {"indexpath": "", "errors": "raise"},
    }
    try:
        datasets = [xr.open_dataset(str(path), engine="cfgrib", **options)]
    except cfgrib.DatasetBuildError:  # analyses and forecasts in one file
        datasets = list(cfgrib.open_datasets(str(path), **options))
    accumulated = [
        (data, name)
        for data in datasets
        for name, array in data.items()
        if array.attrs.get("GRIB_stepType") == "accum" and "step" in data.coords
    ]
    starts, axes = _scan(source)
    for data, name in accumulated:
        ends = data["step"].values / np.timedelta64(1, "s")
        own = [starts.get((data[name].attrs["GRIB_paramId"], end), np.nan) for end in ends.flat]
        data.coords[span_name(name)] = data["step"].dims, ends - np.reshape(own, ends.shape)
    for data in datasets:
        _put_axes_in_order(source, data, axes)
    return datasets


def _put_axes_in_order(source: Source, data: xr.Dataset, axes: dict[Any, Axes]) -> None:
    """cfgrib sorts longitudes without their values: east to west, or across the first meridian."""
    keys = ("GRIB_paramId", "GRIB_typeOfLevel")
    of_variables = [axes.get(tuple(str(x.attrs.get(k)) for k in keys), {}) for x in data.values()]
    for dim in {dim for own in of_variables for dim in own} & set(data.dims):
        degrees, *others = (own[dim] for own in of_variables if dim in own)
        if len(degrees) != data.sizes[dim] or not all(np.array_equal(degrees, x) for x in others):
            raise GridError(
                f"The variables of {source} have different grids or scanning orders. Split it "
                "with grib_copy."
            )
        if not np.array_equal(degrees, data[dim].values):
            degrees = np.unwrap(degrees, period=360)
            data.coords[dim] = dim, degrees - 360 * (degrees.max() >= 360), data[dim].attrs


def _axes_of(eccodes: Any, source: Source, message: Any) -> Axes:
    """A regular grid's axes in the order of its values. Raises if values would be misplaced."""
    get = functools.partial(_value, eccodes, message)
    is_regular = get("gridType") in _REGULAR
    is_reversed = get("iScansNegatively", int) or get("jScansPositively", int) == 0
    is_projected = get("DxInMetres") is not None
    if get("jPointsAreConsecutive", int) or (
        is_projected and is_reversed and _ignores_scanning(eccodes, message)
    ):
        raise GridError(
            f"{source} has the scanning mode {get('scanningMode')}, in which its values can't be "
            "placed: they run down the columns, or backwards along a projected axis. Convert it "
            "to NetCDF with a tool that follows that order, such as wgrib2."
        )
    if not is_regular:
        return {}
    latitude, longitude = (
        eccodes.codes_get_array(message, key).reshape(get("Nj", int), -1)
        for key in ("latitudes", "longitudes")
    )
    return {"latitude": latitude[:, 0].copy(), "longitude": longitude[0].copy()}


def _ignores_scanning(eccodes: Any, message: Any) -> bool:
    """Whether ecCodes gives the same positions as if the axes ran forwards."""
    forwards = eccodes.codes_clone(message)
    try:
        eccodes.codes_set(forwards, "iScansNegatively", 0)
        eccodes.codes_set(forwards, "jScansPositively", 1)
        return np.array_equal(
            *(eccodes.codes_get_array(x, "latitudes") for x in (message, forwards))
        )
    finally:
        eccodes.codes_release(forwards)


def _scan(source: Source) -> tuple[dict[tuple[int, float], float], dict[Any, Axes]]:
    """The step in seconds at which each sum starts, and the axes of each variable."""
    import eccodes

    starts, grids, firsts = dict[Any, float](), dict[Any, str](), dict[Any, tuple[int, Any]]()
    conflicts: dict[str, None] = {}
    axes: dict[Any, Axes] = {}
    with source.local().open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            with contextlib.suppress(eccodes.CodesInternalError):  # steps of months
                eccodes.codes_set(message, "stepUnits", "s")
            try:
                get = functools.partial(_value, eccodes, message)
                key, name = tuple(map(get, _IDENTITY)), get("shortName")
                grid = " ".join(str(get(x)) for x in _GRID)
                if key[:4] not in grids:
                    axes[key[0], key[3]] = _axes_of(eccodes, source, message)
                if grids.setdefault(key[:4], grid) != grid:
                    raise GridError(
                        f"{source} holds {name!r} on more than one grid. Split it with grib_copy."
                    )
                start = get("startStep", int)
                if get("stepType") == "accum":
                    starts.setdefault((get("paramId", int), float(get("endStep", int))), start)
                offset, first_start = firsts.setdefault(key, (get("offset", int), start))
                is_repeat = offset != get("offset", int) and start == first_start
                if is_repeat and name != "unknown" and _differs(eccodes, source, offset, message):
                    conflicts[name] = None
            finally:
                eccodes.codes_release(message)
    if conflicts:
        notify(
            f"{source} gives {listing(conflicts)} more than once for the same time, with different "
            "values, as when ERA5T is followed by ERA5. The first in the file was kept. To keep "
            "another, split the file with grib_copy."
        )
    return starts, axes


def _value(eccodes: Any, message: Any, key: str, kind: type = str) -> Any:
    return eccodes.codes_get(message, key, kind) if eccodes.codes_is_defined(message, key) else None


def _differs(eccodes: Any, source: Source, offset: int, message: Any) -> bool:
    with source.local().open("rb") as file:
        file.seek(offset)
        first = eccodes.codes_grib_new_from_file(file)
    try:
        return not np.allclose(
            eccodes.codes_get_values(first), eccodes.codes_get_values(message), 1e-4
        )
    finally:
        eccodes.codes_release(first)
