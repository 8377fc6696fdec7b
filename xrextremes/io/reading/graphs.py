"""Dask arrays whose few tasks are listed one by one.

Dask spends a millisecond on building, joining and optimising the layers of each array, which is
more than a daily file takes to read. Listed tasks need one layer for all files.
"""

import functools
import itertools
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask.array
import numpy as np
from dask.array.core import slices_from_chunks
from numpy.typing import NDArray

from xrextremes.core.chunking import Chunks

MOST_LISTED_TASKS = 8  # of one file
_LISTED = "read-listed-"


def listed(read: Callable[[Any], NDArray], chunks: Chunks, dtype: np.dtype) -> Any:
    """Each task reads the slices of its chunk."""
    tasks = [(functools.partial(read, box),) for box in slices_from_chunks(chunks)]
    return _of_tasks(tasks, chunks, dtype)


def end_to_end(arrays: Sequence[Any]) -> Any:
    """Along their first axis, with the first array's chunks along the others."""
    first = arrays[0]
    cells = first.chunks[1:]
    arrays = [x if x.chunks[1:] == cells else x.rechunk(dict(enumerate(cells, 1))) for x in arrays]
    if not all(x.name.startswith(_LISTED) and x.dtype == first.dtype for x in arrays):
        return dask.array.concatenate(arrays)
    tasks = [x.dask.layers[x.name][key] for x in arrays for key in _keys(x.name, x.chunks)]
    return _of_tasks(tasks, (tuple(n for x in arrays for n in x.chunks[0]), *cells), first.dtype)


def _keys(name: str, chunks: Chunks) -> list[tuple[Any, ...]]:
    return list(itertools.product([name], *(range(len(own)) for own in chunks)))


def _of_tasks(tasks: list[Any], chunks: Chunks, dtype: np.dtype) -> Any:
    # A key of its own for each opening: no date or size proves that a file is unchanged.
    name = _LISTED + uuid.uuid4().hex
    graph = dict(zip(_keys(name, chunks), tasks, strict=True))
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
