"""How arrays are cut into chunks."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr

Chunks = tuple[tuple[int, ...], ...]
_READ_BYTES = 30 * 2**20  # larger arrays get fresh pages from the system each time, which is slow


def as_chunked(array: Any, chunks: Any) -> Any:
    """A NumPy or Dask array as a Dask array with these chunks."""
    if isinstance(array, dask.array.Array):
        return array.rechunk(chunks)
    return dask.array.from_array(np.asarray(array), chunks=chunks, name=False)


def loaded(variable: xr.Variable) -> xr.Variable:
    """Labels, which are small and needed at once: read here, whatever scheduler is set."""
    return variable if variable.chunks is None else variable.compute(scheduler="synchronous")


def split_chunks(chunks: Sequence[tuple[int, ...]], limit: int) -> Chunks:
    """Cut chunks, along the leading axes first, until none holds more than `limit` cells."""
    result = list(chunks)
    for axis, sizes in enumerate(chunks):
        others = math.prod(max(other) for index, other in enumerate(result) if index != axis)
        longest = max(1, limit // max(others, 1))
        pieces: list[int] = []
        for size in sizes:
            even = -(-size // -(-size // longest)) if size else 1
            pieces += [min(even, size - start) for start in range(0, max(size, 1), even)]
        result[axis] = tuple(pieces)
    return tuple(result)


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
