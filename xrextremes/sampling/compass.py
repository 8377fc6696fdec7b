"""Speed, and the direction it comes from, out of whatever the data holds."""

import dataclasses
import re
from typing import Any

import xarray as xr

from xrextremes.core.results import rename_reserved
from xrextremes.core.units import conversion
from xrextremes.sampling.components import find_components, matched, origin_of, speed_of
from xrextremes.sampling.places import label_names, with_fixed_positions
from xrextremes.sampling.plain import plain_array, with_plain_types
from xrextremes.sampling.series import Data, SeriesOptions, choose_variable
from xrextremes.sampling.time.axis import find_time

FROM_COMPONENTS = "u and v"  # in place of the name of a variable of directions
MOST_DEGREES = 720  # a larger direction is a code for a calm or a missing value
_TOWARDS = re.compile(r"_to_direction|^direction_of_.*velocity")
_DIRECTION = re.compile(r"(?i)direction|(^|[\s_])(w|wind|wave)?dir(\b|_)|^(mwd|dd|wd)\b")


def is_named_as_direction(*names: Any) -> bool:
    return any(_DIRECTION.search(str(name)) for name in names)


def pick(data: Data, name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return plain_array(value)
    available = list(data.data_vars if isinstance(data, xr.Dataset) else data.coords)
    if not isinstance(value, str) or value not in available:
        raise ValueError(f"{name} must be a DataArray or one of {available}, not {value!r:.60}.")
    return data[value]


def speed_and_direction(
    data: Data, options: SeriesOptions, direction: Any, components: tuple[Any, Any]
) -> tuple[Data, SeriesOptions, xr.Variable]:
    """The data that holds the speed, how to read it, and degrees that it comes from."""
    if direction is not None and any(component is not None for component in components):
        raise ValueError("Give either direction, or the components u= and v=, but not both.")
    if isinstance(data, xr.Dataset):
        data = with_plain_types(data).set_coords(label_names(data))
    else:
        data = plain_array(data)
    if direction is None:
        return _from_components(data, options, components)
    angles = pick(data, "direction", direction)
    if isinstance(direction, str):  # an array may have kept the name of what it was made from
        options = dataclasses.replace(options, direction=direction)
    if isinstance(data, xr.Dataset):
        others = data.drop_vars([angles.name], errors="ignore") if options.var is None else data
        options = dataclasses.replace(options, var=choose_variable(others, options.var))
    speed = data[options.var] if isinstance(data, xr.Dataset) else data
    degrees = matched("direction", rename_reserved(angles), rename_reserved(speed))
    return data, options, degrees_of_origin(degrees)


def points_ahead(angles: xr.Variable) -> bool:
    """Whether these are the directions that the flow goes to."""
    return bool(_TOWARDS.search(str(angles.attrs.get("standard_name"))))


def degrees_of_origin(angles: xr.Variable) -> xr.Variable:
    units = str(angles.attrs.get("units") or "degree")
    # Words around the unit, as in "degrees clockwise from north", change nothing.
    plain = re.search(r"(?i)(10s? |tens of )?(deg|°)|\brad", units)
    if (
        factor := conversion(units, "degree") or (plain and conversion(plain[0], "degree"))
    ) is None:
        raise ValueError(
            f"The direction is in {units!r}. It must be in degrees, tens of degrees or radians."
        )
    degrees = angles if factor[0] == 1 else angles * factor[0]
    if factor[0] == 10:  # 99 stands for a variable wind
        degrees = degrees.where(degrees != 990)
    if points_ahead(angles):
        degrees = degrees.where(abs(degrees) > MOST_DEGREES, degrees + 180)
    return degrees


def _from_components(
    data: Data, options: SeriesOptions, components: tuple[Any, Any]
) -> tuple[Data, SeriesOptions, xr.Variable]:
    if all(component is None for component in components) and isinstance(data, xr.Dataset):
        if len(pairs := find_components(data)) == 1:
            components, options = pairs[0], dataclasses.replace(options, direction=FROM_COMPONENTS)
    elif components[0] is None and isinstance(data, xr.DataArray):
        components = (data, components[1])
    if any(component is None for component in components):
        raise ValueError(
            "directional() needs the direction, as a DataArray or a name, or else the eastward and "
            "northward components as u= and v=."
        )
    u, v = pick(data, "u", components[0]), pick(data, "v", components[1])
    time = u[find_time(u, options.dim)].dims[0]
    placed = with_fixed_positions(u.to_dataset(name="__u__"), time)["__u__"].rename(u.name)
    context = data if isinstance(data, xr.Dataset) else u.coords.to_dataset()
    origin = origin_of(placed, v, context).transpose(*u.dims)
    origin = rename_reserved(u.copy(data=origin.data, deep=False)).variable
    if isinstance(data, xr.DataArray):
        return speed_of(u, v).rename("speed"), options, origin
    return data.assign(speed=speed_of(u, v)), dataclasses.replace(options, var="speed"), origin
