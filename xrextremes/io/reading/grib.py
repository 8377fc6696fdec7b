"""GRIB through cfgrib, and what that passes over: repeated messages, and the span of a sum."""

import contextlib
import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.notices import listing, notify
from xrextremes.io.reading.sources import Source

# Of messages that agree in all of these, cfgrib keeps the first.
_IDENTITY = (
    *("paramId", "dataType", "stepType", "typeOfLevel", "topLevel", "bottomLevel", "number"),
    *("directionNumber", "frequencyNumber", "dataDate", "dataTime", "endStep"),
)
_GRID = (
    "gridType",
    "Ni",
    "Nj",
    "latitudeOfFirstGridPointInDegrees",
    "longitudeOfFirstGridPointInDegrees",
)


class MixedGridsError(ValueError):
    """cfgrib would put all messages on the first one's grid."""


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
    starts = _scan(source)
    for data, name in accumulated:
        ends = data["step"].values / np.timedelta64(1, "s")
        own = [starts.get((data[name].attrs["GRIB_paramId"], end), np.nan) for end in ends.flat]
        data.coords[span_name(name)] = data["step"].dims, ends - np.reshape(own, ends.shape)
    return datasets


def _scan(source: Source) -> dict[tuple[int, float], float]:
    """The step at which each sum starts, by parameter and end step, in seconds."""
    import eccodes

    starts, grids, firsts = dict[Any, float](), dict[Any, str](), dict[Any, tuple[int, Any]]()
    conflicts: dict[str, None] = {}
    with source.local().open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            with contextlib.suppress(eccodes.CodesInternalError):  # steps of months
                eccodes.codes_set(message, "stepUnits", "s")
            try:
                get = functools.partial(_value, eccodes, message)
                key, name = tuple(map(get, _IDENTITY)), get("shortName")
                grid = " ".join(str(get(x)) for x in _GRID)
                if grids.setdefault(key[:4], grid) != grid:
                    raise MixedGridsError(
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
            f"{source} gives {listing(conflicts)} more than once for the same time, with other "
            "values, as when ERA5T is followed by ERA5. The first in the file was kept. Split it "
            "with grib_copy to choose."
        )
    return starts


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
