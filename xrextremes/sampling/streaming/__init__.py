"""Reducing a long series in one read: summarise each piece as it comes, and merge."""

import uuid
from collections.abc import Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xrextremes.core.cells import unpack
from xrextremes.core.chunking import Chunks, as_chunked, as_indexer, reading_chunks, split_chunks
from xrextremes.core.memory import Budget
from xrextremes.sampling.series import Series
from xrextremes.sampling.streaming.graph import TILE_BYTES, Graph
from xrextremes.sampling.streaming.reducers import Reducer, Span
from xrextremes.sampling.streaming.rows import Reach
from xrextremes.sampling.streaming.tasks import Job


def reduce_series(
    series: Series,
    reducers: Sequence[Reducer],
    *,
    reach: float = 0.0,
    companions: Sequence[xr.Variable] = (),
    floor: xr.Variable | None = None,
) -> dict[str, xr.Variable]:
    """The reducers' outputs, always as Dask arrays; see `match_source`.

    Each piece also holds the rows within `reach` seconds of those it owns.
    """
    variable = series.source.array.variable
    time_axis = variable.dims.index(series.dim)
    arrays = [_ordered(series, variable, None)]
    if arrays[0].numblocks[time_axis] == 1:  # nothing will merge, so cut the tiles before reading
        cell_bytes = sum(reducer.bytes_per_cell(Span(0, len(series.rows))) for reducer in reducers)
        cells = [own for axis, own in enumerate(arrays[0].chunks) if axis != time_axis]
        cut = split_chunks(cells, max(1, TILE_BYTES[1] // cell_bytes))
        arrays = [arrays[0].rechunk((*cut[:time_axis], -1, *cut[time_axis:]))]
    arrays += [_ordered(series, x.set_dims(variable.sizes), arrays[0].chunks) for x in companions]
    tiles = arrays[0].chunks[:time_axis] + arrays[0].chunks[time_axis + 1 :]
    floors = [] if floor is None else [as_chunked(floor.set_dims(series.grid.sizes).data, tiles)]
    noise = series.source.noise(len(series.rows))
    job = Job(tuple(reducers), time_axis, series.dtype, series.source.tail, noise)
    graph = Graph(job, arrays, Reach(series.axis.seconds, reach), Budget.of(series.memory))
    token = tokenize(job, reach, graph.plan, *arrays, *floors)
    name, tasks = f"finish-{token}", graph.tasks(token, *floors)
    layers = HighLevelGraph.from_collections(name, tasks, dependencies=[*arrays, *floors])
    together = dask.array.Array(
        layers, name, graph.chunks, meta=np.empty((0,) * len(tiles), object)
    )
    outputs = {name: output for reducer in reducers for name, output in reducer.outputs.items()}
    return {
        name: xr.Variable((*outputs[name].core, *series.grid.sizes), array)
        for name, array in unpack(together, outputs).items()
    }


def match_source(series: Series, result: xr.Dataset) -> xr.Dataset:
    """Dask in, Dask out. Anything else was streamed all the same, and is computed here."""
    return result if series.source.array.chunks is not None else result.compute(scheduler="threads")


def _ordered(series: Series, variable: xr.Variable, chunks: Chunks | None) -> Any:
    """The rows that the axis keeps, in its order, as a Dask array."""
    if variable.chunks is None:
        # Slices of an unloaded file are read one by one, so it may be larger than memory.
        # A fresh token spares hashing an array in memory.
        unloaded = xr.Dataset({"series": variable})
        variable = unloaded.chunk(reading_chunks(variable), token=uuid.uuid4().hex).variables[
            "series"
        ]
    array = variable.isel({series.dim: as_indexer(series.rows)}).data
    return array if chunks is None else array.rechunk(chunks)
