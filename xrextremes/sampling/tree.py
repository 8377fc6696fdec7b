"""The task graph of a streamed reduction.

Pieces follow the source's own chunks, so the raw series is never gathered along time. Summaries
merge in a tree, and are cut into smaller tiles of cells wherever they would outgrow their budget.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, cells_last, dense
from xrextremes.core.checkpoints import load_arrays, save_arrays, summary_folder
from xrextremes.core.chunking import Chunks, split_chunks
from xrextremes.core.tails import Tail
from xrextremes.sampling.reducers import Piece, Reducer, Span

_FAN_IN = (4, 16)  # more summaries merge at once where they are small, which saves copies
SUMMARY_BYTES = 32 * 2**20
_MOST_MERGES = 20_000  # in one level of the tree
_CHECKPOINTS = 32  # at most this many along time, in a run that keeps them


Summary = list[Arrays]  # one entry per reducer


@dataclass(frozen=True)
class Job:
    """What every task needs. The graph holds it once."""

    reducers: tuple[Reducer, ...]
    time_axis: int
    dtype: np.dtype
    tail: Tail
    noise: NDArray | None

    def flatten(self, parts: list[NDArray]) -> NDArray:
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts, self.time_axis)
        joined = np.moveaxis(joined, self.time_axis, 0)
        return dense(joined, self.dtype).reshape(len(joined), -1)


def _cut(chunk: NDArray, axis: int, start: int, stop: int) -> NDArray:
    """A copy, so that the chunk itself can be freed."""
    return np.asarray(chunk)[(*[slice(None)] * axis, slice(start, stop))].copy()


def _summarise(job: Job, rows: list[int], floor: Any, series: list[list[NDArray]]) -> Summary:
    held, owned = Span(*rows[:2]), Span(*rows[2:])
    raw = values = job.flatten(series[0])
    companion = job.flatten(series[1]) if len(series) > 1 else None
    with np.errstate(all="ignore"):
        if job.noise is not None:
            values = values + job.noise[slice(*held), None]
        values = job.tail.turn(values)
        floor = np.full(raw.shape[1], -np.inf) if floor is None else np.ravel(floor)
        piece = Piece(values, raw, companion, dense(floor, job.dtype), held, owned)
        return [reducer.summarise(piece) for reducer in job.reducers]


def _merge(job: Job, edges: list[int], tile: list[list[int]], parts: list[Summary]) -> Summary:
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


def _restore(path: Path, job: Job) -> Summary:
    summary: Summary = [{} for _ in job.reducers]
    for key, array in load_arrays(path).items():
        summary[int(key.partition(".")[0])][key.partition(".")[2]] = array
    return summary


def _finish(job: Job, shape: list[int], summary: Summary) -> Arrays:
    results = {}
    for reducer, part in zip(job.reducers, summary, strict=True):
        with np.errstate(all="ignore"):
            finished = reducer.finish(part)
        for name, output in reducer.outputs.items():
            results[name] = cells_last(finished[name].astype(output.dtype, copy=False), shape)
    return results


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


class Tree:
    """The tasks, built level by level. A node's key is (name, position in time, *tile)."""

    def __init__(self, job: Job, token: str, tiles: Chunks) -> None:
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
        at_once = 5 * SUMMARY_BYTES / (np.mean(sizes) * math.prod(map(max, self.tiles)))
        fan_in = _FAN_IN[0] if self.folder else int(np.clip(at_once, *_FAN_IN))
        groups = [self.edges[i : i + fan_in + 1] for i in range(0, len(self.edges) - 1, fan_in)]
        cell_bytes = max(map(self._cell_bytes, groups))
        # Summaries as large as the series itself would otherwise be cut into millions of tasks.
        total = cell_bytes * len(groups) * math.prod(map(sum, self.tiles))
        limit = max(1, max(SUMMARY_BYTES, total // _MOST_MERGES) // cell_bytes)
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
