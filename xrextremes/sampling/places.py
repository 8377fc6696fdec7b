"""Where a series is: its positions, its stations, and whether it stays in one place."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import loaded
from xrextremes.core.geography import STATION_NAME, find_positions, is_position
from xrextremes.core.results import mesh_parts, referenced_names

ONE_SITE_KM = 50.0  # a mooring's watch circle and its redeployments lie within this
_KM_PER_DEGREE = 111.2
_DRIFT_KM = 2.0  # the most that a mooring usually moves between two reports
_END_ROWS = 100_000  # at each end of a record, which show whether it moves
_STATION_MARKS = ("cf_role", "instance_dimension", "sample_dimension")


def label_names(data: xr.Dataset) -> list[Hashable]:
    """The data variables that say where the cells are, or what they are called."""
    names: list[Hashable] = []
    for name, x in data.data_vars.variables.items():
        # Some files give a direction in "degrees_north".
        is_place = x.dtype.kind in "iuf" and is_position(name, x)
        is_place &= "dir" not in f"{name} {x.attrs.get('standard_name')}".lower()
        is_measured = x.dtype.kind == "f" or x.attrs.keys() & {"units", "scale_factor"}
        is_name = (
            x.ndim < 2 and not is_measured and (STATION_NAME.fullmatch(str(name)) or name == "name")
        )
        is_level = not x.ndim and x.attrs.get("standard_name") in ("height", "depth")
        if is_place or is_name or is_level or x.attrs.keys() & set(_STATION_MARKS):
            names.append(name)
    for x in data.variables.values():
        names += mesh_parts(x) if x.attrs.get("cf_role") == "mesh_topology" else []
    bounds = {name for x in data.variables.values() for name in referenced_names(x, "bounds")}
    return [name for name in names if name in data.data_vars and name not in bounds]


def with_fixed_positions(data: xr.Dataset, time: Hashable) -> xr.Dataset:
    """Positions that a grid or several stations repeat at each time, given once."""
    fixed = {}
    for name, x in data.coords.variables.items():
        if (
            not is_position(name, x)
            or time not in x.dims
            or x.ndim < 2
            or x.dtype.kind not in "iuf"
        ):
            continue
        rows = np.unique(
            np.linspace(0, x.sizes[time] - 1, 2 if x.size > 10**6 else 1000).astype(int)
        )
        some = x.to_base_variable().transpose(time, ...)[rows]
        degrees = loaded(some).values
        first = np.take_along_axis(degrees, np.isnan(degrees).argmin(axis=0)[None], 0)[0]
        moved = np.nan_to_num(np.abs((degrees - first + 180) % 360 - 180)).max()
        if moved * _KM_PER_DEGREE > (ONE_SITE_KM if x.ndim == 2 else _DRIFT_KM):
            raise ValueError(
                f"{name!r} changes with time, by up to {moved:.3g}°, as in a moving nest or where "
                "stations change their order. A cell has to stay in one place: select a period "
                "in which each does."
            )
        fixed[name] = xr.Variable(some.dims[1:], first, x.attrs)
    return data.assign_coords(fixed) if fixed else data


def in_degrees(data: xr.Dataset) -> xr.Dataset:
    """ICON and MPAS give positions in radians."""
    turned = {}
    for name in find_positions(data.coords):
        if str(data[name].attrs.get("units")).lower().startswith("rad"):
            for own in (name, *referenced_names(data.variables[name], "bounds")):
                if (x := data.variables.get(own)) is not None:
                    links = {key: x.encoding[key] for key in ("bounds",) if key in x.encoding}
                    attrs = x.attrs | ({"units": "degree"} if "units" in x.attrs else {})
                    turned[own] = xr.Variable(x.dims, np.degrees(x.data), links | attrs)
    return data.assign_coords(turned) if turned else data


def station_label(data: xr.Dataset, time: Hashable) -> Hashable | None:
    """The coordinate along time that names more than one station, if there is one."""
    for name, x in data.coords.variables.items():
        is_label = x.attrs.get("cf_role") == "timeseries_id" or STATION_NAME.fullmatch(str(name))
        if is_label and x.dims == (time,) and pd.Series(loaded(x).values).nunique() > 1:
            return name
    return None


def _kilometres(latitude: NDArray, longitude: NDArray) -> NDArray:
    """North and east of the first point, (points, 2)."""
    east = ((longitude - longitude[0] + 180) % 360 - 180) * np.cos(np.radians(latitude))
    return _KM_PER_DEGREE * np.stack([latitude - latitude[0], east], axis=1)


def spread_km(latitude: NDArray, longitude: NDArray) -> float:
    """Across the positions, without the few wild ones that any GPS gives."""
    ends = np.quantile(_kilometres(latitude, longitude), [0.005, 0.995], axis=0)
    return float(np.hypot(*(ends[1] - ends[0])))


def are_tracks(data: xr.Dataset, dim: Hashable) -> bool:
    """Whether the positions change along a dimension by more than those of one site do."""
    names = [x for x in find_positions(data.coords) if data[x].dims == (dim,)]
    ends = (slice(_END_ROWS), slice(-_END_ROWS, None))
    positions = [np.append(*(loaded(data.variables[x][end]).values for end in ends)) for x in names]
    if len(positions) < 2 or not (is_known := ~np.isnan(sum(positions))).any():
        return False
    return spread_km(*(x[is_known] for x in positions)) > ONE_SITE_KM


def check_one_station(data: xr.Dataset, time: Hashable) -> None:
    label = station_label(data, time)
    for name, x in (
        data.variables.items() if "trajectory" not in str(data.attrs.get("featureType")) else ()
    ):
        is_index = (
            "instance_dimension" in x.attrs and time in x.dims and np.ptp(loaded(x).values) > 0
        )
        if is_index or (x.attrs.get("sample_dimension") == time and x.size > 1):
            label = name
    if label is not None:
        raise ValueError(
            f"The rows belong to several stations, as {label!r} shows. Select one, or open the "
            "file with xrextremes.open(), which gives each its own cell."
        )


def check_position(data: xr.Dataset, time: Hashable, rows: NDArray) -> None:
    """A series whose `rows`, in time order, have positions must stay in one place."""
    names = find_positions(data.coords, (time,))
    if not names or not all(data[name].ndim for name in names):
        return
    places = np.stack([loaded(data.variables[name]).values[rows] for name in names]).astype(float)
    places = places[:, np.abs(places).max(axis=0) <= 360]
    if places.shape[1] < 2:
        return
    spread = spread_km(*places)
    usual_move = np.median(np.hypot(*np.diff(_kilometres(*places), axis=0).T))
    if spread > ONE_SITE_KM or usual_move > _DRIFT_KM:
        raise ValueError(
            f"The positions along {time!r} spread over {spread:,.0f} km, so the rows come from "
            "several platforms or a moving one. Take each station alone, or use bin_tracks() "
            f"(--tracks). To take them as one place all the same, drop {names[0]!r} and "
            f"{names[1]!r}."
        )
