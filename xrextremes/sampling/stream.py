"""Reducing a long series in one read: summarise each piece as it comes, and merge the summaries.

Pieces follow the source's own chunks, so the raw series is never gathered along time. Summaries
merge in a tree, and are cut into smaller tiles of cells wherever they would outgrow their budget.
"""

import bisect
import functools
import itertools
import math
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output, cells_last, dense, unpack
from xrextremes.core.checkpoints import load_arrays, save_arrays, summary_folder
from xrextremes.core.chunking import Chunks, as_chunked, reading_chunks, split_chunks
from xrextremes.sampling.series import Series

_FAN_IN = (4, 16)  # more summaries merge at once where they are small, which saves copies
_SUMMARY_BYTES = 32 * 2**20
_MOST_MERGES = 20_000  # in one level of the tree
_CHECKPOINTS = 32  # at most this many along time, in a run that keeps them


class Span(NamedTuple):
    start: int
    stop: int


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of some cells. Arrays are (rows, cells), with the reach on either side."""

    values: NDArray  # turned so that extremes are high, and jittered
    raw: NDArray
    companion: NDArray | None  # a second series, such as direction
    floor: NDArray  # (cells,): values up to this can't matter
    held: Span
    owned: Span

    def own(self, array: NDArray) -> NDArray:
        return array[self.owned.start - self.held.start : self.owned.stop - self.held.start]


class Reducer(Protocol):
    """One thing to find out about each cell. A summary's arrays have the cells first."""

    @property
    def outputs(self) -> Mapping[str, Output]: ...

    def bytes_per_cell(self, span: Span) -> int:
        """The most that a summary of these rows can take."""

    def summarise(self, piece: Piece) -> Arrays: ...

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        """One summary from those of consecutive spans."""

    def finish(self, summary: Arrays) -> Arrays:
        """The outputs, from the summary of all rows."""


Summary = list[Arrays]  # one entry per reducer


@dataclass(frozen=True)
class _Job:
    """What every task needs. The graph holds it once."""

    reducers: tuple[Reducer, ...]
    time_axis: int
    dtype: np.dtype
    sign: int
    noise: NDArray | None

    def flatten(self, parts: list[NDArray]) -> NDArray:
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts, self.time_axis)
        joined = np.moveaxis(joined, self.time_axis, 0)
        return dense(joined, self.dtype).reshape(len(joined), -1)


def _cut(chunk: NDArray, axis: int, start: int, stop: int) -> NDArray:
    """A copy, so that the chunk itself can be freed."""
    return np.asarray(chunk)[(*[slice(None)] * axis, slice(start, stop))].copy()


def _summarise(job: _Job, rows: list[int], floor: Any, series: list[list[NDArray]]) -> Summary:
    held, owned = Span(*rows[:2]), Span(*rows[2:])
    raw = values = job.flatten(series[0])
    companion = job.flatten(series[1]) if len(series) > 1 else None
    with np.errstate(all="ignore"):
        if job.noise is not None:
            values = values + job.noise[slice(*held), None]
        values = -values if job.sign < 0 else values
        floor = np.full(raw.shape[1], -np.inf) if floor is None else np.ravel(floor)
        piece = Piece(values, raw, companion, dense(floor, job.dtype), held, owned)
        return [reducer.summarise(piece) for reducer in job.reducers]


def _merge(job: _Job, edges: list[int], tile: list[list[int]], parts: list[Summary]) -> Summary:
    """Merge the cells of one tile, given as (size, start, stop) along each axis of the parts."""
    shape = tuple(size for size, _, _ in tile)
    cells = tuple(slice(start, stop) for _, start, stop in tile)
    count = math.prod(stop - start for _, start, stop in tile)

    def crop(array: NDArray) -> NDArray:
        return array.reshape(shape + array.shape[1:])[cells].reshape(count, *array.shape[1:])

    spans = [Span(*pair) for pair in itertools.pairwise(edges)]
    with np.errstate(all="ignore"):
        return [
            reducer.merge([{k: crop(v) for k, v in part[i].items()} for part in parts], spans)
            for i, reducer in enumerate(job.reducers)
        ]


def _keep(path: Path, summary: Summary) -> Summary:
    save_arrays(
        path, {f"{i}.{name}": x for i, part in enumerate(summary) for name, x in part.items()}
    )
    return summary


def _restore(path: Path, job: _Job) -> Summary:
    summary: Summary = [{} for _ in job.reducers]
    for key, array in load_arrays(path).items():
        summary[int(key.partition(".")[0])][key.partition(".")[2]] = array
    return summary


def _finish(job: _Job, shape: list[int], summary: Summary) -> Arrays:
    results = {}
    for reducer, part in zip(job.reducers, summary, strict=True):
        with np.errstate(all="ignore"):
            finished = reducer.finish(part)
        for name, output in reducer.outputs.items():
            results[name] = cells_last(finished[name].astype(output.dtype, copy=False), shape)
    return results


def reduce_series(
    series: Series,
    reducers: Sequence[Reducer],
    *,
    reach: float = 0.0,
    companion: xr.Variable | None = None,
    floor: xr.Variable | None = None,
) -> dict[str, xr.Variable]:
    """The reducers' outputs, always as Dask arrays; see `match_source`.

    Each piece also holds the rows within `reach` seconds of those it owns.
    """
    variable = series.source.array.variable
    time_axis = variable.dims.index(series.dim)
    arrays = [_ordered(series, variable, None)]
    if companion is not None:
        companion = companion.set_dims(variable.sizes)
        arrays.append(_ordered(series, companion, arrays[0].chunks))
    tiles = arrays[0].chunks[:time_axis] + arrays[0].chunks[time_axis + 1 :]
    floors = [] if floor is None else [as_chunked(floor.set_dims(series.grid.sizes).data, tiles)]
    noise = series.source.noise(len(series.rows))
    job = _Job(tuple(reducers), time_axis, series.dtype, series.source.sign, noise)
    graph = _Graph(job, tokenize(job, reach, *arrays, *floors), tiles)
    graph.add_pieces(arrays, floors, series.axis.seconds, reach)
    while graph.add_merges():
        pass
    name = graph.add_finish()
    layers = HighLevelGraph.from_collections(name, graph.tasks, dependencies=[*arrays, *floors])
    together = dask.array.Array(layers, name, graph.tiles, meta=np.empty((0,) * len(tiles), object))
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
    is_whole = np.array_equal(series.rows, np.arange(variable.sizes[series.dim]))
    if variable.chunks is None:
        # Slices of an unloaded file are read one by one, so it may be larger than memory.
        # A fresh token spares hashing an array in memory.
        unloaded = xr.Dataset({"series": variable})
        variable = unloaded.chunk(reading_chunks(variable), token=uuid.uuid4().hex).variables[
            "series"
        ]
    array = (variable if is_whole else variable.isel({series.dim: series.rows})).data
    return array if chunks is None else array.rechunk(chunks)


def _plan_pieces(edges: list[int], seconds: NDArray, reach: float) -> Iterator[tuple[Span, Span]]:
    """The rows that each piece holds, and those that it owns.

    A long chunk is a piece that owns the rows whose reach stays inside it. The rows left over, at
    seams and in short chunks, make pieces of their own from copies, so no long chunk has to wait
    in memory for its neighbour.
    """
    first = np.searchsorted(seconds, seconds - reach, side="left")
    last = np.searchsorted(seconds, seconds + reach, side="right")

    def seam(start: int, stop: int) -> Iterator[tuple[Span, Span]]:
        if start < stop:
            yield Span(int(first[start]), int(last[stop - 1])), Span(start, stop)

    done = 0
    for start, stop in itertools.pairwise(edges):
        inner = Span(int(np.searchsorted(first, start)), int(np.searchsorted(last, stop, "right")))
        if start < stop and 2 * (inner.stop - inner.start) >= stop - start:
            yield from seam(done, inner.start)
            yield Span(start, stop), inner
            done = inner.stop
        elif done < stop and seconds[stop - 1] - seconds[done] >= 2 * reach:
            yield from seam(done, stop)
            done = stop
    yield from seam(done, len(seconds))


class _Graph:
    """The tasks, built level by level. A node's key is (name, position in time, *tile)."""

    def __init__(self, job: _Job, token: str, tiles: Chunks) -> None:
        self.job, self.token, self.tiles = job, token, tiles
        self.job_key = f"sampling-job-{token}"
        self.tasks: dict[Any, Any] = {self.job_key: job}
        self.name = f"summarise-{token}"
        self.edges = [0]
        self.level = 0
        self.folder = summary_folder()

    def add_pieces(
        self, arrays: list[Any], floors: list[Any], seconds: NDArray, reach: float
    ) -> None:
        axis = self.job.time_axis
        edges = [0, *itertools.accumulate(arrays[0].chunks[axis])]
        for position, (held, owned) in enumerate(_plan_pieces(edges, seconds, reach)):
            self.edges.append(owned.stop)
            touched = range(
                bisect.bisect(edges, held.start) - 1, bisect.bisect_left(edges, held.stop)
            )
            for tile in np.ndindex(*map(len, self.tiles)):
                series = [
                    [self._rows_of(array, tile, chunk, edges, held) for chunk in touched]
                    for array in arrays
                ]
                floor = (floors[0].name, *tile) if floors else None
                task = (_summarise, self.job_key, [*held, *owned], floor, series)
                self.tasks[(self.name, position, *tile)] = task

    def _rows_of(
        self, array: Any, tile: tuple[int, ...], chunk: int, edges: list[int], held: Span
    ) -> tuple[Any, ...]:
        axis, start, stop = self.job.time_axis, edges[chunk], edges[chunk + 1]
        key = (array.name, *tile[:axis], chunk, *tile[axis:])
        if held.start <= start and stop <= held.stop:
            return key
        rows = max(held.start, start) - start, min(held.stop, stop) - start
        cut = (f"edge-{array.name}-{self.token}", chunk, *rows, *tile)
        self.tasks[cut] = (_cut, key, axis, *rows)
        return cut

    def _cell_bytes(self, edges: Sequence[int]) -> int:
        return sum(part.bytes_per_cell(Span(edges[0], edges[-1])) for part in self.job.reducers)

    def add_merges(self) -> bool:
        """Add one level of the tree. Returns whether another is needed."""
        sizes = [self._cell_bytes(pair) for pair in itertools.pairwise(self.edges)]
        at_once = 5 * _SUMMARY_BYTES / (np.mean(sizes) * math.prod(map(max, self.tiles)))
        fan_in = _FAN_IN[0] if self.folder else int(np.clip(at_once, *_FAN_IN))
        groups = [self.edges[i : i + fan_in + 1] for i in range(0, len(self.edges) - 1, fan_in)]
        cell_bytes = max(map(self._cell_bytes, groups))
        # Summaries as large as the series itself would otherwise be cut into millions of tasks.
        total = cell_bytes * len(groups) * math.prod(map(sum, self.tiles))
        limit = max(1, max(_SUMMARY_BYTES, total // _MOST_MERGES) // cell_bytes)
        fits = math.prod(map(max, self.tiles)) <= limit
        tiles = self.tiles if fits else split_chunks(self.tiles, limit)
        within = [_nest(old, new) for old, new in zip(self.tiles, tiles, strict=True)]
        self.level += 1
        name = f"merge-{self.token}-{self.level}"
        for tile in np.ndindex(*map(len, tiles)):
            parent = [within[axis][index][0] for axis, index in enumerate(tile)]
            cells = [within[axis][index][1] for axis, index in enumerate(tile)]
            for position, group in enumerate(groups):
                parts = [(self.name, position * fan_in + i, *parent) for i in range(len(group) - 1)]
                self.tasks[(name, position, *tile)] = (_merge, self.job_key, group, cells, parts)
        self.name, self.tiles = name, tiles
        self.edges = [0, *(group[-1] for group in groups)]
        if self.folder is not None and 1 < len(groups) <= _CHECKPOINTS:
            self._keep_level(self.folder)
            self.folder = None
        return len(groups) > 1

    def _keep_level(self, folder: Path) -> None:
        """Save this level's summaries as they finish, and read back those of an earlier run."""
        for index in np.ndindex(len(self.edges) - 1, *map(len, self.tiles)):
            key, path = (self.name, *index), folder / f"summary-{'-'.join(map(str, index))}.npz"
            if path.exists():
                self.tasks[key] = (functools.partial(_restore, path), self.job_key)
            else:
                self.tasks[key] = (functools.partial(_keep, path), self.tasks[key])

    def add_finish(self) -> str:
        name = f"finish-{self.token}"
        for tile in np.ndindex(*map(len, self.tiles)):
            shape = [sizes[index] for sizes, index in zip(self.tiles, tile, strict=True)]
            self.tasks[(name, *tile)] = (_finish, self.job_key, shape, (self.name, 0, *tile))
        return name


def _nest(old: tuple[int, ...], new: tuple[int, ...]) -> list[tuple[int, list[int]]]:
    """For each new chunk: the old one that holds it, and [its size, start, stop] within that."""
    result, parent, start = [], 0, 0
    for size in new:
        if start + size > old[parent]:
            parent, start = parent + 1, 0
        result.append((parent, [old[parent], start, start + size]))
        start += size
    return result
