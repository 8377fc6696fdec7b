"""Speed, and the direction it comes from, out of whatever the data holds."""

import dataclasses
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core.results import rename_reserved, select_labels
from xrextremes.sampling.series import Data, Reading, choose_variable

_TOWARDS = re.compile(r"_to_direction|^direction_of_.*velocity")
_EASTWARD = re.compile(r"eastward|^x_wind|_x_velocity")
_PAIRS = ((r"u(\d*n?)", r"v\1"), (r"U(\d*M?)", r"V\1"), (r"ua(s?\d*m?)", r"va\1"), (r"uo", "vo"))


def find_components(data: xr.Dataset) -> list[tuple[Hashable, Hashable]]:
    """The pairs of eastward and northward components, by CF name or by custom."""
    by_standard_name = {array.attrs.get("standard_name"): name for name, array in data.items()}
    pairs: list[tuple[Hashable, Hashable]] = []
    for name, array in data.items():
        standard = str(array.attrs.get("standard_name"))
        partners = [
            match.expand(north)
            for east, north in _PAIRS
            if (match := re.fullmatch(east, str(name)))
        ]
        if _EASTWARD.search(standard):
            northward = re.sub(r"(^|_)x_", r"\1y_", standard.replace("eastward", "northward"))
            partners.append(str(by_standard_name.get(northward)))
        pairs += [(name, partner) for partner in partners if partner in data.data_vars][:1]
    return pairs


def speed_of(u: xr.DataArray, v: xr.DataArray) -> xr.DataArray:
    if u.attrs.get("units") != v.attrs.get("units"):
        raise ValueError(
            f"The components have different units: {u.attrs.get('units')!r} and "
            f"{v.attrs.get('units')!r}. Convert one."
        )
    speed = u.copy(data=_combine(_magnitude, u, v).data, deep=False)
    speed.attrs = {key: u.attrs[key] for key in ("units", "grid_mapping") if key in u.attrs}
    speed.attrs["long_name"] = f"speed from {u.name or 'u'} and {v.name or 'v'}"
    speed.encoding = {key: u.encoding[key] for key in ("grid_mapping",) if key in u.encoding}
    return speed


def _magnitude(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    speed = np.hypot(u, v)
    # A fill value in a component must still look like one afterwards, so that it is caught.
    for component in (u, v):
        speed = np.where((component <= -999) & (component == np.round(component)), component, speed)
    return speed


def _origin(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(-u, -v)) % 360


def _combine(function: Any, u: xr.DataArray, v: xr.DataArray) -> xr.Variable:
    other = _matched("v", v, u)
    dtype = np.result_type(u.dtype, other.dtype, np.float32)
    return xr.apply_ufunc(function, u.variable, other, dask="parallelized", output_dtypes=[dtype])


def _matched(name: str, array: xr.DataArray, speed: xr.DataArray) -> xr.Variable:
    """An array at the speed's own times and cells."""
    if extra := set(array.dims) - set(speed.dims):
        raise ValueError(f"{name} has dimensions that the speed lacks: {extra}. Select along them.")
    for dim in array.dims:
        if dim in array.indexes and dim in speed.indexes:
            array = select_labels(name, array, dim, speed.indexes[dim])
        elif array.sizes[dim] != speed.sizes[dim]:
            raise ValueError(f"{name} and the speed differ in length along {dim!r}. Align them.")
    return array.variable


def _pick(data: Data, name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return value
    available = list(data.data_vars if isinstance(data, xr.Dataset) else data.coords)
    if not isinstance(value, str) or value not in available:
        raise ValueError(f"{name} must be a DataArray or one of {available}, not {value!r:.60}.")
    return data[value]


def speed_and_direction(
    data: Data, reading: Reading, direction: Any, components: tuple[Any, Any]
) -> tuple[Data, Reading, xr.Variable]:
    """The data that holds the speed, how to read it, and degrees that it comes from."""
    if direction is not None and any(component is not None for component in components):
        raise ValueError("Give either direction, or the components u= and v=, but not both.")
    if direction is None:
        return _from_components(data, reading, components)
    angles = _pick(data, "direction", direction)
    if isinstance(data, xr.Dataset):
        others = data.drop_vars([angles.name], errors="ignore") if reading.var is None else data
        reading = dataclasses.replace(reading, var=choose_variable(others, reading.var))
    speed = data[reading.var] if isinstance(data, xr.Dataset) else data
    degrees = _matched("direction", rename_reserved(angles), rename_reserved(speed))
    units = str(angles.attrs.get("units", "degree")).lower()
    if units.startswith("rad"):
        degrees = degrees * (180 / np.pi)
    elif "deg" not in units and "°" not in units:
        raise ValueError(f"The direction is in {units!r}. It must be in degrees or radians.")
    if _TOWARDS.search(str(angles.attrs.get("standard_name"))):
        degrees = degrees.where(abs(degrees) > 720, degrees + 180)  # fill values stay as they are
    return data, reading, degrees


def _from_components(
    data: Data, reading: Reading, components: tuple[Any, Any]
) -> tuple[Data, Reading, xr.Variable]:
    if all(component is None for component in components) and isinstance(data, xr.Dataset):
        if len(pairs := find_components(data)) == 1:
            components = pairs[0]
    elif components[0] is None and isinstance(data, xr.DataArray):
        components = (data, components[1])
    if any(component is None for component in components):
        raise ValueError(
            "directional() needs the direction, as a DataArray or a name, or else the eastward and "
            "northward components as u= and v=."
        )
    u, v = _pick(data, "u", components[0]), _pick(data, "v", components[1])
    origin = rename_reserved(u.copy(data=_combine(_origin, u, v).data, deep=False)).variable
    if isinstance(data, xr.DataArray):
        return speed_of(u, v).rename("speed"), reading, origin
    return data.assign(speed=speed_of(u, v)), dataclasses.replace(reading, var="speed"), origin
