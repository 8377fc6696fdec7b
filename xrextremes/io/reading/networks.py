"""Files with different stations: one station each, or a network that changes over the years."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import loaded
from xrextremes.core.geography import find_positions
from xrextremes.core.notices import notify
from xrextremes.io.reading.common_form import Part
from xrextremes.io.reading.detection import TABLE
from xrextremes.io.reading.members import follow_each_other
from xrextremes.io.reading.options import BY_FILE
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.stations import NAMES_STATION, STATION_LABEL, name_key
from xrextremes.sampling.places import ONE_SITE_KM, spread_km


@dataclass(frozen=True)
class Network:
    """Parts in groups that share no station. Within a group, all have the same stations.

    So each group is joined along time like any grid, and the groups then stand side by side.
    """

    dim: Hashable
    groups: list[list[Part]]  # with each station's number along `dim`, and none of its labels
    labels: xr.Dataset  # of the stations, in the order of their numbers
    is_one_station: bool

    @classmethod
    def of(cls, parts: Sequence[Part], station: str | None) -> "Network | None":
        """None unless every part names its stations, and they need this joining."""
        if station == BY_FILE:
            parts = _named_after_files(parts)
        elif len(parts) == 1:
            return None
        parts = _named_after_positions([_fixed(part) for part in parts])
        names = [_name_of(part) for part in parts]
        if None in names or any(part.is_track for part in parts):
            return None
        keys = [
            [name_key(x) for x in part.data[name].values.flat]
            for part, name in zip(parts, names, strict=True)
        ]
        is_tabular = any(part.source.kind == TABLE for part in parts)
        is_repeating = any(len(set(own)) < len(own) for own in keys)
        if is_repeating or not (is_tabular or station or len(set(map(frozenset, keys))) > 1):
            return None
        numbers = {key: k for k, key in enumerate(dict.fromkeys(x for own in keys for x in own))}
        dims = [
            dim for part, name in zip(parts, names, strict=True) for dim in part.data[name].dims
        ]
        dim = dims[0] if dims else "station"
        split = [
            _split(part, name, names[0], dim, [numbers[key] for key in own])
            for part, name, own in zip(parts, names, keys, strict=True)
        ]
        groups = _groups([part for part, _ in split], dim, len(numbers))
        labels = _labels(split, names[0], dim)
        return cls(dim, groups, labels, len(numbers) == 1 and not dims)

    def labelled(self, joined: xr.Dataset) -> xr.Dataset:
        labels = self.labels.isel({self.dim: joined[self.dim].values})
        joined = joined.drop_vars([self.dim]).assign_coords(labels.coords).assign(labels.data_vars)
        return joined.isel({self.dim: 0}) if self.is_one_station else joined


def _name_of(part: Part) -> Hashable | None:
    """The coordinate that names the part's stations."""
    coords = part.data.coords.variables
    named = (
        k for k, x in coords.items() if x.attrs.get("cf_role") == "timeseries_id" and x.ndim < 2
    )
    return next((name for name in named if "time" not in coords[name].dims), None)


def _with_name(part: Part, name: str) -> Part:
    data, own = part.data, _name_of(part)
    dims = {"station", *(() if own is None else data[own].dims)} & set(data.dims)
    data = data.squeeze([dim for dim in dims if data.sizes[dim] == 1])
    if dims & set(data.dims):
        raise ValueError(f'{part.source} holds several stations. Leave out station="file".')
    data = data if own is None else data.drop_vars([own])
    return dataclasses.replace(part, data=data.assign_coords(station=((), name, NAMES_STATION)))


def _named_after_files(parts: Sequence[Part]) -> list[Part]:
    """By the shortest end of their paths that tells the files apart."""
    paths = {part.source: _path_of(part.source) for part in parts}
    stems = {
        source: path if source.label.endswith("]") else path.with_suffix("")
        for source, path in paths.items()
    }
    paths = stems if len(set(stems.values())) == len(paths) else paths
    length = 1
    while len({path.parts[-length:] for path in paths.values()}) < len(set(paths.values())):
        length += 1
    return [_with_name(part, "/".join(paths[part.source].parts[-length:])) for part in parts]


def _path_of(source: Source) -> PurePath:
    """One of several sheets is like a file in the workbook."""
    file = source.label.removesuffix(f"[{source.sheet}]")
    return PurePath(file) if file == source.label else PurePath(file, str(source.sheet))


def _named_after_positions(parts: list[Part]) -> list[Part]:
    """Tables for different places at the same time are stations, even without names."""
    places = []
    for part in parts:
        positions = find_positions(part.data.coords, ())
        if part.source.kind != TABLE or not positions or _name_of(part) is not None:
            return parts
        places.append(" ".join(f"{float(part.data[name]):g}" for name in positions))
    if len(set(places)) < 2 or follow_each_other(parts, places):
        return parts
    return [_with_name(part, place) for part, place in zip(parts, places, strict=True)]


def _fixed(part: Part) -> Part:
    """A named station that was moved a little is still one place."""
    if not part.is_track or _name_of(part) is None:
        return part
    places = np.stack([part.data[name].values for name in ("lat", "lon")])
    known = places[:, ~np.isnan(places).any(axis=0)]
    if known.size and spread_km(*known) > ONE_SITE_KM:
        return part
    first = known[:, 0] if known.size else places[:, 0]
    fixed = {
        name: ((), x, part.data[name].attrs) for name, x in zip(("lat", "lon"), first, strict=True)
    }
    return dataclasses.replace(part, data=part.data.assign_coords(fixed))


def _split(
    part: Part, name: Any, usual_name: Any, dim: Hashable, numbers: list[int]
) -> tuple[Part, xr.Dataset]:
    """The series along `dim`, which holds the stations' numbers; and the stations' labels."""
    data, own_dims = part.data, part.data[name].dims
    positions = find_positions(data.coords, own_dims)

    def is_label(key: Hashable, variable: xr.Variable) -> bool:
        """A scalar that is a height or a grid mapping stays, and must agree between the files."""
        is_fact = key in data.data_vars and "grid_mapping_name" not in variable.attrs
        is_marked = key in (name, *positions) or STATION_LABEL in variable.attrs
        return variable.dims == own_dims and (bool(own_dims) or is_fact or is_marked)

    labelled = {key: loaded(x) for key, x in data.variables.items() if is_label(key, x)}
    called = {name: usual_name}
    labels = xr.Dataset(
        {called.get(k, k): ([dim], np.ravel(x.values), x.attrs) for k, x in labelled.items()}
    )
    labels = labels.set_coords([called.get(key, key) for key in labelled if key in data.coords])
    data = data.drop_vars(list(labelled))
    if not own_dims:
        series = {key: data.variables[key] for key in part.series}
        data = data.assign(
            {k: x.set_dims((dim, *x.dims)).transpose("time", ...) for k, x in series.items()}
        )
    elif own_dims != (dim,):
        data = data.rename_dims({own_dims[0]: dim})
    return dataclasses.replace(part, data=data.assign_coords({dim: numbers})), labels


def _groups(parts: list[Part], dim: Hashable, count: int) -> list[list[Part]]:
    numbers = [part.data[dim].values for part in parts]
    firsts = np.concatenate([np.full(len(own), own[0]) for own in numbers])
    links = scipy.sparse.coo_array(
        (np.ones(len(firsts)), (firsts, np.concatenate(numbers))), (count, count)
    )
    total, group = scipy.sparse.csgraph.connected_components(links, directed=False)
    groups: list[list[Part]] = [[] for _ in range(total)]
    for part, own in zip(parts, numbers, strict=True):
        stations = np.flatnonzero(group == group[own[0]])
        data = part.data if np.array_equal(own, stations) else part.data.reindex({dim: stations})
        groups[group[own[0]]].append(dataclasses.replace(part, data=data))
    return groups


def _labels(split: list[tuple[Part, xr.Dataset]], name: Any, dim: Hashable) -> xr.Dataset:
    """Each station's first label that is not missing. Raises if one name is for two places."""
    usual = next((x for _, labels in split if (x := find_positions(labels.coords))), ())
    frames, like, coords = [], dict[Hashable, xr.Variable](), set[Hashable]()
    for part, labels in split:
        called = dict(zip(find_positions(labels.coords), usual, strict=False))
        variables = {called.get(key, key): x for key, x in labels.variables.items()}
        like, coords = variables | like, coords | {called.get(key, key) for key in labels.coords}
        values: dict[Hashable, Any] = {key: x.values for key, x in variables.items()}
        frames.append(pd.DataFrame(values | {"__file__": str(part.source)}, part.data[dim].values))
    rows = pd.concat(frames)
    first = rows.groupby(level=0).first()
    texts = [[key] for key, x in like.items() if STATION_LABEL in x.attrs and x.dtype.kind == "U"]
    for compared in [list(usual)] * bool(usual) + texts:
        known = rows[compared].dropna()
        differs = known.ne(first.loc[known.index, compared]).any(axis=1)
        for number in known.index[differs].unique():
            _check_same(
                first.loc[number, name], rows.loc[[number]], compared, compared == list(usual)
            )
    joined = {key: ([dim], _as_array(first[key], x.dtype), x.attrs) for key, x in like.items()}
    return xr.Dataset(joined).set_coords(list(coords))


def _as_array(labels: pd.Series, dtype: np.dtype) -> NDArray:
    if dtype.kind not in "USO":
        return labels.to_numpy()
    return labels.fillna("").to_numpy("S" if dtype.kind == "S" else str)


def _check_same(station: Any, rows: pd.DataFrame, columns: list[Any], are_positions: bool) -> None:
    rows = rows.dropna(subset=columns).drop_duplicates(columns)
    one, other = (
        f"{' '.join(map(str, rows.iloc[k][columns]))} in {rows.iloc[k]['__file__']}"
        for k in (0, -1)
    )
    if not are_positions:
        notify(
            f"The station {station} has the {columns[0]} {one}, but {other}. The records were "
            "joined as one station."
        )
    elif spread_km(*(rows[column].to_numpy(float) for column in columns)) > ONE_SITE_KM:
        raise ValueError(
            f"The station {station} is at {one}, but at {other}. If these are two stations, name a "
            "column that tells them apart with station=, or open the files separately."
        )
