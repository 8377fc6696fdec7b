"""The tracks of several missions as one, each read by its own names, flags and calibration."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.units import same_units
from xrextremes.io.reading.opening import open_files

_READING = ("quality", "fill_values", "valid_range", "overlap", "start", "end")
_KEYS = ("paths", "var", "slope", "offset", *_READING)


def read_missions(missions: Any) -> dict[str, dict[str, Any]]:
    """From a mapping, or from a TOML file, whose paths start in its own folder."""
    folder = None
    if isinstance(missions, str | os.PathLike):
        path = Path(missions).expanduser()
        try:
            missions, folder = tomllib.loads(path.read_text("utf-8")), path.parent
        except ValueError as error:
            raise ValueError(f"{path} is not a TOML file of missions ({error}).") from error
    if not isinstance(missions, Mapping) or not missions:
        raise TypeError("missions must map each name to its settings, or be a TOML file that does.")
    found = {}
    for name, own in missions.items():
        if not isinstance(own, Mapping) or not {"paths", "var"} <= set(own) <= set(_KEYS):
            raise ValueError(
                f"The mission {name!r} needs paths and var. Its only other settings are "
                f"{_KEYS[2:]}."
            )
        paths = [own["paths"]] if isinstance(own["paths"], str | os.PathLike) else own["paths"]
        found[str(name)] = {**own, "paths": [folder / x for x in paths] if folder else paths}
    return found


def open_missions(missions: Any) -> xr.Dataset:
    settings = read_missions(missions)
    opened = {name: _opened(own) for name, own in settings.items()}
    tracks = [_calibrated(name, opened[name], own) for name, own in settings.items()]
    units = [track.attrs.get("units") for track in tracks]
    for name, own in zip(settings, units, strict=True):
        if not same_units(units[0], own):
            raise ValueError(
                f"The mission {name!r} is in {own!r}, but the first mission is in {units[0]!r}. "
                "Convert them to the same units."
            )
    joined = xr.concat(tracks, "point", combine_attrs="override")
    codes = np.repeat(np.arange(len(tracks), dtype=np.int16), [track.size for track in tracks])
    names = {"flag_values": np.arange(len(tracks), dtype=np.int16), "names": "\n".join(settings)}
    notes = [
        f"{k}: {x.get('slope', 1):g} x {x['var']} {x.get('offset', 0):+g}"
        for k, x in settings.items()
    ]
    result = joined.assign_coords(mission=("point", codes, names)).to_dataset(name="value")
    result.attrs = {"source": "; ".join(notes)}
    result.set_close(lambda: [data.close() for data in opened.values()])  # type: ignore[arg-type, func-returns-value]
    return result


def _opened(own: Mapping[str, Any]) -> xr.Dataset:
    return open_files(own["paths"], own["var"], **{key: own[key] for key in _READING if key in own})


def _calibrated(name: str, data: xr.Dataset, own: Mapping[str, Any]) -> xr.DataArray:
    array = data[own["var"]]
    if array.ndim != 1 or any(x not in array.coords or not array[x].ndim for x in ("lat", "lon")):
        raise ValueError(
            f"The mission {name!r} has no tracks: {own['var']!r} has the dimensions {array.dims}. "
            "Tracks need one dimension, with a latitude and a longitude for each point."
        )
    values = arguments.number("slope", own.get("slope", 1), 0) * array.variable.astype(float)
    values = values + arguments.number("offset", own.get("offset", 0))
    coords = {key: ("point", array[key].values) for key in ("time", "lat", "lon")}
    attrs = {k: x for k, x in array.attrs.items() if k in ("standard_name", "long_name", "units")}
    return xr.DataArray(values.data, coords, "point", attrs=attrs)
