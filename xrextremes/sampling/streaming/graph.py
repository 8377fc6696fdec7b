"""The task graph of a streamed reduction.

Runs follow the source's own chunks, so the raw series is never gathered along time. Each tile of
the result folds their summaries in, in time order. A run starts only once an earlier one is folded
in, which bounds the memory and tells it how low a value can no longer matter.
"""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize

from xrextremes.core.checkpoints import summary_folder
from xrextremes.core.chunking import regular_chunks, split_chunks
from xrextremes.core.memory import Budget
from xrextremes.sampling.streaming import tasks
from xrextremes.sampling.streaming.pacing import Needs, Pace
from xrextremes.sampling.streaming.reducers import Span
from xrextremes.sampling.streaming.rows import Reach, Run
from xrextremes.sampling.streaming.sources import Key, Recipe, SourceGraph

TILE_BYTES = (16 * 2**20, 128 * 2**20)  # of a result tile's summary
_TILES = 64  # in one tile of the source, as far as those sizes allow
_PIECE_BYTES = (8 * 2**20, 64 * 2**20)
_PIECE_ROWS = 256  # between those sizes: each piece costs some work per cell
_MOST_GROWTH = 4  # of a piece that is summarised in several tiles
_PIECE_SHARE = 1 / 16  # of a thread's memory, up to which a piece may grow so
_RUN_BYTES = 4 * 2**30  # what an interrupt waits for
_RUNS = 64  # in all: enough to share out, and for a kill to lose little
_SPARE_BYTES = 256 * 2**20  # for summaries that wait to merge
_HUGE_SUMMARY = 4 * 2**30  # bytes, above which merging more often is worth its time
_MOST_INPUTS = 4  # such as a mask, which a tile's runs take from outside
Index = tuple[int, ...]


class _Tile(NamedTuple):
    """Of the result."""

    position: Index
    shape: Index
    cells: Span  # of the source's tile, flattened


class Graph:
    def __init__(self, job: tasks.Job, arrays: Sequence[Any], reach: Reach, budget: Budget) -> None:
        self._job, self._arrays, self._reach = job, arrays, reach
        chunks, axis = arrays[0].chunks, job.time_axis
        self._time, self._cells = chunks[axis], chunks[:axis] + chunks[axis + 1 :]
        self._source_tiles = list(np.ndindex(*map(len, self._cells)))
        self._tile_cells = math.prod(map(max, self._cells))
        self._row_bytes = self._tile_cells * job.dtype.itemsize * len(arrays)
        self._whole = job.bytes_per_cell(Span(0, sum(self._time)))
        summary = self._tile_cells * sum(self._whole)
        tile_bytes = min(max(summary // _TILES, TILE_BYTES[0]), TILE_BYTES[1])
        self.chunks = split_chunks(self._cells, max(1, tile_bytes // sum(self._whole)))
        least = 1 / 8 if summary > _HUGE_SUMMARY else 1 / 4
        self._slack = min(max(_SPARE_BYTES / summary / budget.threads, least), 1)
        self._source, self._threads = SourceGraph(arrays), budget.threads
        self._runs, self._recipes, self._is_paced = self._cut_rows(budget)
        self._pace = self._needs().pace(budget, self._is_paced)
        if not self._is_paced:
            self._pace = Pace(1, len(self._source_tiles), len(self._runs))

    @property
    def plan(self) -> Any:
        """All that the tasks depend on, apart from the job and its inputs."""
        return self._pace, self._slack, self.chunks, [tuple(run.held) for run in self._runs]

    def _cut_rows(self, budget: Budget) -> tuple[list[Run], dict[Index, list[Recipe]], bool]:
        """Long runs; or short ones if they share tasks, whose results would wait for them."""
        room = _PIECE_SHARE * budget.limit / budget.threads / _PIECE_BYTES[1]
        growth = max(1, int(min(self._most_tiles, _MOST_GROWTH, room)))
        least, most = (x // self._row_bytes for x in (_PIECE_BYTES[0], growth * _PIECE_BYTES[1]))
        piece = max(2 * self._reach.rows, least, min(_PIECE_ROWS, most), 1)
        share = sum(self._time) * len(self._source_tiles) / max(_RUNS, 4 * self._threads)
        long = max(8 * self._reach.rows, min(share, _RUN_BYTES / self._row_bytes))
        for is_paced, length in ((True, long), (False, min(long, piece))):  # noqa: B007
            runs = self._reach.runs(self._time, length, piece)
            keys = [self._keys(tile, run) for tile in self._source_tiles for run in runs]
            flat = iter(self._source.recipes(keys))
            recipes = {tile: list(itertools.islice(flat, len(runs))) for tile in self._source_tiles}
            inputs = ({key for x in own for key in x.inputs} for own in recipes.values())
            if all(sum(map(self._source.is_costly, own)) <= _MOST_INPUTS for own in inputs):
                break
        return runs, recipes, is_paced

    def _keys(self, tile: Index, run: Run) -> list[list[Key]]:
        axis = self._job.time_axis
        return [[(x.name, *tile[:axis], k, *tile[axis:]) for x in self._arrays] for k in run.chunks]

    def _needs(self) -> Needs:
        def length(span: Span) -> int:
            return span.stop - span.start

        def summary(span: Span) -> int:
            return self._tile_cells * sum(self._job.bytes_per_cell(span))

        run = max((run.owned for run in self._runs), key=length)
        piece = max((x.held for run in self._runs for x in run.pieces), key=length)
        ends = 2 * self._reach.rows * self._row_bytes * (len(self._runs) > 1)
        values = length(piece) * self._row_bytes
        of_tiles = (1 + self._job.tail.is_lower) * values + 2 * summary(piece)
        return Needs(
            source_tiles=len(self._source_tiles),
            result_tiles=self._most_tiles,
            runs=len(self._runs),
            chunk=max(self._time) * self._row_bytes,
            series=sum(array.nbytes for array in self._arrays),
            folded=(1 + self._slack) * self._tile_cells * sum(self._whole),
            unfolded=summary(run) + ends,
            working=ends + (1 + self._slack) * summary(run) + values,
            summarising=max(of_tiles, summary(run)) / self._most_tiles,
            borders=self._border_bytes(),
        )

    def _border_bytes(self) -> int:
        """A result's regular chunks may cross the source's tiles, which are read row by row."""
        cells = 0
        for axis, regular in enumerate(regular_chunks(self.chunks)):
            overhang = max(np.cumsum(self._cells[axis][:-1]) % max(regular[0], 1), default=0)
            across = [*map(max, self._cells[:axis]), *map(sum, self._cells[axis + 1 :])]
            cells += int(overhang) * math.prod(across)
        outputs = (x for reducer in self._job.reducers for x in reducer.outputs.values())
        return cells * sum(math.prod(x.core.values()) * np.dtype(x.dtype).itemsize for x in outputs)

    @property
    def _most_tiles(self) -> int:
        return max(map(len, self._tiles.values()))

    @functools.cached_property
    def _tiles(self) -> dict[Index, list[_Tile]]:
        """Those of each tile of the source. Leading axes are cut first, so each is one range."""
        parents = [
            np.searchsorted(np.cumsum(old), np.cumsum(new)).tolist()
            for old, new in zip(self._cells, self.chunks, strict=True)
        ]
        tiles: dict[Index, list[_Tile]] = {}
        for position in np.ndindex(*map(len, self.chunks)):
            own = tiles.setdefault(tuple(map(operator.getitem, parents, position)), [])
            shape = tuple(sizes[i] for sizes, i in zip(self.chunks, position, strict=True))
            start = own[-1].cells.stop if own else 0
            own.append(_Tile(position, shape, Span(start, start + math.prod(shape))))
        return tiles

    def tasks(self, token: str, floor: Any = None) -> dict[Key, Any]:
        """Their results are named `finish-{token}`. `floor` has the source's tiles, or is None."""
        graph = self._source.tasks_for(x for own in self._recipes.values() for x in own)
        graph[f"sampling-job-{token}"] = self._job
        ends: list[Key] = []
        lanes, most = self._pace.lanes, len(self._source_tiles) * self._pace.bands
        # With a lane for each thread, no band has to wait, and a selection reads only its own.
        is_queued = self._is_paced and (lanes < min(self._threads, most) or self._pace.bands > 1)
        for parent, tiles in self._tiles.items():
            given = None if floor is None else (floor.name, *parent)
            count = math.ceil(len(tiles) / self._pace.bands)
            for start in range(0, len(tiles), count):
                after = ends[-lanes] if is_queued and len(ends) >= lanes else None
                band = tiles[start : start + count]
                ends.append(self._add_band(graph, token, parent, band, given, after))
        return graph

    def _add_band(
        self,
        graph: dict[Key, Any],
        token: str,
        parent: Index,
        tiles: list[_Tile],
        given: Key,
        after: Key,
    ) -> Key:
        """Returns the key of a small result that comes at its end."""
        job, band = f"sampling-job-{token}", tiles[0].position
        floors: list[Key] = []
        folded: list[Key] = [None] * len(tiles)

        def add(name: str, index: Index, *task: Any) -> Key:
            graph[(f"{name}-{token}", *index)] = task
            return (f"{name}-{token}", *index)

        spans = [tile.cells for tile in tiles]
        for k, (run, recipe) in enumerate(zip(self._runs, self._recipes[parent], strict=True)):
            own, reading = (k, *band), tasks.Reading(run, recipe, spans, self._slack, None)
            if (folder := summary_folder()) is not None:
                name = "-".join(map(str, ("run", *parent, *run.held, tokenize(spans))))
                reading = dataclasses.replace(reading, checkpoint=folder / f"{name}.npz")
            floor = floors[k - self._pace.window] if k >= self._pace.window else None
            if reading.checkpoint is not None and reading.checkpoint.exists():
                reads = add("read", own, reading.restore, job, floor, after)
            else:
                reads = add(
                    "read", own, reading.read, job, given, floor, list(recipe.inputs), after
                )
            of_tiles = []
            for i, (position, shape, cells) in enumerate(tiles):
                own = (k, *position)
                read = add("summary", own, operator.itemgetter(i), reads)
                most = [self._slack * math.prod(shape) * size for size in self._whole]
                fold = functools.partial(tasks.fold, run, cells, most)
                folded[i] = add("fold", own, fold, job, given, folded[i], read)
                of_tiles.append(add("floor", own, tasks.floors_after, folded[i]))
            floors.append(add("floors", (k, *band), list, of_tiles))
        for tile, last in zip(tiles, folded, strict=True):
            add("finish", tile.position, functools.partial(tasks.finish, tile.shape), job, last)
        return floors[-1]
