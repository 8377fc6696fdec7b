"""Computing a lazy result tile by tile into a folder, and reading it back from there."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import NDArray

from xrextremes.core.checkpoints import load_arrays, save_arrays
from xrextremes.core.chunking import as_chunked, split_chunks

Compute = Callable[[Sequence[Any]], Any]


def _tile_path(folder: Path, tile: Sequence[int]) -> Path:
    return folder / f"tile{''.join(f'-{index}' for index in tile)}.npz"


def _save(folder: Path, names: tuple[str, ...], *blocks: NDArray) -> NDArray:
    *arrays, tile = blocks
    save_arrays(_tile_path(folder, tile.ravel().tolist()), dict(zip(names, arrays, strict=True)))
    return np.zeros(tile.shape[:-1])


def _load(folder: Path, tile: tuple[int, ...], name: str) -> NDArray:
    return load_arrays(_tile_path(folder, tile), name)[name]


def through_tiles(
    result: xr.Dataset,
    folder: Path,
    compute: Compute = lambda tasks: dask.compute(*tasks),
    most_cells: int | None = None,
) -> xr.Dataset:
    """The same result, read lazily from `folder`. Only tiles that it lacks are computed.

    All variables of a tile are computed together, so that they share the work.
    """
    template = result.variables["status" if "status" in result else next(iter(result.data_vars))]
    dims, chunks = template.dims, template.chunks or tuple((size,) for size in template.shape)
    chunks = split_chunks(chunks, most_cells) if most_cells else chunks
    along = dict(zip(dims, chunks, strict=True))
    tiled = {
        str(name): as_chunked(variable.data, tuple(along.get(dim, -1) for dim in variable.dims))
        for name, variable in result.variables.items()
        if variable.chunks is not None
        and set(dims) <= set(variable.dims)
        and variable.dtype != object
    }
    counts = tuple(map(len, chunks))
    positions = np.moveaxis(np.indices(counts), 0, -1)
    operands = [
        item for name, array in tiled.items() for item in (array, result.variables[name].dims)
    ]
    saved = dask.array.blockwise(
        functools.partial(_save, folder, tuple(tiled)),
        dims,
        *operands,
        as_chunked(positions, (*[1] * len(dims), -1)),
        (*dims, "__position__"),
        concatenate=True,
        align_arrays=False,
        token="save",
        meta=np.empty((0,) * len(dims)),
    ).to_delayed()
    missing = [tile for tile in np.ndindex(counts) if not _tile_path(folder, tile).exists()]
    compute([saved[tile] for tile in missing])
    if not all(_tile_path(folder, tile).exists() for tile in missing):
        raise OSError(
            f"The workers' tiles did not appear in {folder}. Write to a folder that they share."
        )
    restored = result.copy()
    for name, array in tiled.items():
        own, key = result.variables[name].dims, f"load-{name}-{tokenize(str(folder), array.name)}"
        graph = {
            (key, *(dict(zip(dims, tile, strict=True)).get(dim, 0) for dim in own)): (
                functools.partial(_load, folder, tile, name),
            )
            for tile in np.ndindex(counts)
        }
        data: Any = dask.array.Array(
            graph, key, array.chunks, meta=np.empty((0,) * array.ndim, array.dtype)
        )
        restored[name] = result.variables[name].copy(data=data, deep=False)
    return restored.set_coords(list(result.coords))
