"""How arrays are cut into chunks."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import dask.array
import dask.local
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.threads import may_have_cluster

Chunks = tuple[tuple[int, ...], ...]
_READ_BYTES = 30 * 2**20  # larger arrays get fresh pages from the system each time, which is slow


def as_chunked(array: Any, chunks: Any) -> Any:
    """A NumPy or Dask array as a Dask array with these chunks."""
    if isinstance(array, dask.array.Array):
        return array.rechunk(chunks, method=None if may_have_cluster() else "tasks")
    return dask.array.from_array(np.asarray(array), chunks=chunks, name=False)


def loaded(variable: xr.Variable) -> xr.Variable:
    """Labels, which are small and needed at once: read here, whatever scheduler is set."""
    return variable if variable.chunks is None else variable.compute(scheduler=dask.local.get_sync)


def as_indexer(positions: NDArray) -> slice | NDArray:
    """A slice if the positions follow each other, since a slice keeps the array's own chunks."""
    is_run = positions.ndim and (np.diff(positions) == 1).all()
    return slice(positions[0], positions[-1] + 1) if is_run else positions


def split_chunks(chunks: Sequence[tuple[int, ...]], limit: int) -> Chunks:
    """Cut chunks, along the leading axes first, until none holds more than `limit` cells."""
    result = list(chunks)
    for axis, sizes in enumerate(chunks):
        others = math.prod(max(other) for index, other in enumerate(result) if index != axis)
        result[axis] = _split_axis(sizes, max(1, limit // max(others, 1)))
    return tuple(result)


def _split_axis(sizes: tuple[int, ...], longest: int) -> tuple[int, ...]:
    """A length that divides the chunks keeps them regular, and is worth twice as many pieces."""
    if max(sizes) <= longest:
        return sizes

    def even(size: int) -> int:
        return math.ceil(size / math.ceil(size / longest)) if size else 1

    shared, shortest = math.gcd(*sizes[:-1]), math.ceil(even(max(sizes)) / 2)
    lengths = range(min(longest, shared), shortest - 1, -1)
    divisor = next((length for length in lengths if shared % length == 0), None)
    return tuple(piece for size in sizes for piece in _pieces(size, divisor or even(size)))


def _pieces(size: int, length: int) -> tuple[int, ...]:
    return tuple(min(length, size - start) for start in range(0, max(size, 1), length))


def regular_chunks(chunks: Sequence[tuple[int, ...]]) -> Chunks:
    """Chunks that Zarr can store, no larger than these: equal along each axis, but for the last."""
    return tuple(_pieces(sum(sizes), max(*sizes, 1)) for sizes in chunks)


def portable(dataset: xr.Dataset) -> xr.Dataset:
    """The same values, in a form that `to_zarr` and all of Dask's calls on a Dataset accept."""
    if all(variable.chunks is None for variable in dataset.variables.values()):
        return dataset
    dataset = dataset.copy()
    lazy = [x for x in dataset.variables.values() if x.chunks is not None]
    for variable in lazy:
        for key in ("chunks", "shards"):  # those of the store that a coordinate came from
            variable.encoding.pop(key, None)
        if (chunks := regular_chunks(variable.data.chunks)) != variable.data.chunks:
            variable.data = variable.data.rechunk(chunks, method="tasks")
    # Dask fuses away a variable that another is made from, unless a last layer sets it apart.
    layers = dataset.__dask_graph__().dependencies
    inputs = set().union(*layers.values())
    for variable in lazy:
        while variable.data.name in inputs:
            variable.data = variable.data.map_blocks(_keep, meta=variable.data, token="keep")
    return dataset


def _keep(block: Any) -> Any:
    return block


def reading_chunks(variable: xr.Variable) -> dict[Hashable, int]:
    """Chunks of about 30 MB that are whole multiples of those on disk, and read in long runs."""
    stored = variable.encoding.get("preferred_chunks") or {}
    if variable.encoding.get("contiguous"):
        stored = {}
    sizes = {
        dim: max(1, min(np.max(stored.get(dim, 1)), size)) for dim, size in variable.sizes.items()
    }
    for dim in reversed(variable.dims):
        room = max(1, _READ_BYTES // (variable.dtype.itemsize * math.prod(sizes.values())))
        sizes[dim] = int(max(1, min(sizes[dim] * room, variable.sizes[dim])))
    return sizes
