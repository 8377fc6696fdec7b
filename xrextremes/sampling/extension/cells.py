"""A new series on the cells of a sample."""

import dataclasses
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xrextremes.core import matching
from xrextremes.core.chunking import as_indexer, loaded
from xrextremes.core.geography import LEVEL_NAME
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import Grid, place_dims
from xrextremes.sampling.series import Series


def on_cells_of(
    sample: xr.Dataset, series: Series, companions: Mapping[str, xr.Variable]
) -> tuple[Series, dict[str, xr.Variable]]:
    """The series and its companions. They may have more cells, and in another order."""
    dims = place_dims(sample)
    cells = Grid.of(sample, without=tuple(x for x in sample["status"].dims if x not in dims))
    array = series.source.array
    matching.check_same_place("The series", array.coords, cells.coords.coords)
    _check_levels(array, cells.coords)
    data = _with_stations_of(cells, array.to_dataset(name="values").assign(companions))
    indexers = _indexers(cells, data["values"].isel({series.dim: 0}, drop=True))
    along_time = [name for name, x in data.coords.items() if x.dims == (series.dim,)]
    data = _picked(data.drop_vars(set(data.coords) - set(along_time)), indexers)
    if lacking := [dim for dim in dims if dim not in data.dims]:
        raise ValueError(f"The sample has the dimension {lacking[0]!r}, but the series lacks it.")
    sizes = {dim: size for dim, size in data["values"].sizes.items() if dim != series.dim}
    # The bounds of the times stay, since they show what a sum is over.
    source = series.source.dataset.drop_vars([series.source.name])
    source = source.drop_dims({*series.grid.sizes, *sizes} & set(source.dims))
    source = source.assign({series.source.name: data["values"].variable})
    series = dataclasses.replace(
        series,
        source=dataclasses.replace(series.source, dataset=source),
        grid=Grid(sizes, xr.Dataset(), {}, series.grid.attrs),
    )
    return series, {name: data.variables[name] for name in companions}


def _check_levels(array: xr.DataArray, cells: xr.Dataset) -> None:
    for name in set(array.coords) & set(cells.coords):
        pair = [loaded(x[name].variable) for x in (array, cells)]
        is_level = LEVEL_NAME.fullmatch(str(name)) and not any(x.ndim for x in pair)
        if is_level and not np.isclose(pair[0].values, pair[1].values):
            raise ValueError(
                f"The series has the {name} {pair[0].values}, and the sample {pair[1].values}. "
                "Extend it with data of the same level."
            )


def _with_stations_of(cells: Grid, data: xr.Dataset) -> xr.Dataset:
    """A station that has closed gets NaN."""
    for dim in set(cells.coords.indexes) & set(data.indexes) & set(cells.sizes):
        own, given = cells.coords.indexes[dim], data.indexes[dim]
        if not (matching.is_station(dim, cells.coords.coords) and own.isin(given).any()):
            continue
        if len(added := given.difference(own)):
            notify(f"The sample lacks the stations {listing(added)}, so they are left out.")
        if len(closed := own.difference(given)):
            notify(f"The series lacks the stations {listing(closed)}, which gain no new values.")
            data = data.reindex({dim: own})
    return data


def _indexers(cells: Grid, template: xr.DataArray) -> dict[Hashable, xr.Variable]:
    """Along each dimension of the series: the position of each of the sample's cells."""
    found, names = {}, cells.named(template).dims
    for axis, dim in enumerate(template.dims):
        positions = np.indices(template.shape, sparse=True)[axis]
        numbered = template.copy(data=np.broadcast_to(positions, template.shape), deep=False)
        own = cells.align("The series", numbered.drop_attrs(deep=False))
        for other in own.dims:
            is_constant = own.ndim > 1 and bool((own == own.isel({other: 0})).all())
            own = own.isel({other: 0}) if is_constant and other != names[axis] else own
        found[dim] = own
    return found


def _picked(data: xr.Dataset, indexers: dict[Hashable, xr.Variable]) -> xr.Dataset:
    """By slices where they serve, since those keep the series' own chunks."""
    if len({dim for x in indexers.values() for dim in x.dims}) < sum(
        x.ndim for x in indexers.values()
    ):
        return data.isel(indexers)  # sites
    plain = {dim: as_indexer(own.values) for dim, own in indexers.items()}
    names = {dim: x.dims[0] for dim, x in indexers.items() if x.ndim and x.dims[0] != dim}
    return data.isel(plain).rename_dims(names)
