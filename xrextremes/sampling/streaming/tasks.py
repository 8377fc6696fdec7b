"""What the tasks of a streamed reduction do."""

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, cells_last, dense
from xrextremes.core.checkpoints import load_arrays, save_arrays
from xrextremes.core.tails import Tail
from xrextremes.sampling.streaming.reducers import FLOOR, Piece, Reducer, Span
from xrextremes.sampling.streaming.rows import Rows, Run
from xrextremes.sampling.streaming.sources import Recipe

_MOST_PARTS = 32
Summary = list[Arrays]  # one entry per reducer
Floors = list[NDArray | None]  # likewise


class Pile(NamedTuple):
    """One reducer's summaries of consecutive spans. They merge once that frees enough memory."""

    parts: tuple[Arrays, ...] = ()
    spans: tuple[Span, ...] = ()

    def plus(self, reducer: Reducer, part: Arrays, span: Span, most_bytes: float) -> "Pile":
        pile = Pile((*self.parts, part), (*self.spans, span))
        size = sum(array.nbytes for own in pile.parts[1:] for array in own.values())
        if size <= most_bytes and len(pile.parts) < _MOST_PARTS:
            return pile
        return Pile((pile.merged(reducer),), (Span(pile.spans[0].start, span.stop),))

    def merged(self, reducer: Reducer) -> Arrays:
        with np.errstate(all="ignore"):
            return reducer.merge(self.parts, self.spans) if self.parts[1:] else self.parts[0]

    @property
    def floor(self) -> NDArray | None:
        return self.parts[0].get(FLOOR) if self.parts else None


@dataclass(frozen=True)
class Job:
    """What every task needs. The graph holds it once."""

    reducers: tuple[Reducer, ...]
    time_axis: int
    dtype: np.dtype
    tail: Tail
    noise: NDArray | None

    def bytes_per_cell(self, span: Span) -> list[int]:
        return [reducer.bytes_per_cell(span) for reducer in self.reducers]

    @property
    def no_floors(self) -> Floors:
        return [None] * len(self.reducers)

    def summarise(
        self, rows: Rows, series: Sequence[NDArray], cells: Span, given: Any, floors: Floors
    ) -> Summary:
        """`given` is the lowest threshold of each cell in the source's whole tile, or None."""
        raw = values = series[0]
        none = np.full(cells.stop - cells.start, -np.inf, self.dtype)
        given = none if given is None else dense(np.ravel(given)[slice(*cells)], self.dtype)
        with np.errstate(all="ignore"):
            if self.noise is not None:
                values = values + self.noise[slice(*rows.held), None]
            values = self.tail.turn(values)
            return [
                reducer.summarise(
                    Piece(values, raw, series[1:], given, none if floor is None else floor, *rows)
                )
                for reducer, floor in zip(self.reducers, floors, strict=True)
            ]

    def piled(
        self, piles: Sequence[Pile], summary: Summary, span: Span, most_bytes: Sequence[float]
    ) -> list[Pile]:
        every = zip(
            piles or [Pile()] * len(summary), self.reducers, summary, most_bytes, strict=True
        )
        return [pile.plus(reducer, part, span, most) for pile, reducer, part, most in every]

    def merged(self, piles: Sequence[Pile]) -> Summary:
        return [pile.merged(reducer) for pile, reducer in zip(piles, self.reducers, strict=True)]


class _Window:
    """A run's chunks as (rows, cells of the band), from the first that is still needed."""

    def __init__(self, job: Job, run: Run, cells: Span, chunks: Iterator[list[Any]]) -> None:
        self._job, self._edges, self._cells, self._chunks = job, run.edges, cells, chunks
        self._held: dict[int, list[NDArray]] = {}
        self._read = 0

    def _flat(self, chunk: Any) -> NDArray:
        chunk = np.moveaxis(np.asarray(chunk), self._job.time_axis, 0)
        flat = chunk.reshape(len(chunk), np.prod(chunk.shape[1:], dtype=int))
        return dense(flat[:, slice(*self._cells)], self._job.dtype)

    def take(self, span: Span, cells: Span, copy: bool = False) -> list[NDArray]:
        """These rows and cells of each series. No later call may start in an earlier chunk."""
        edges = self._edges
        touched = range(bisect.bisect(edges, span.start) - 1, bisect.bisect_left(edges, span.stop))
        self._held = {index: x for index, x in self._held.items() if index >= touched.start}
        while self._read < touched.stop:
            self._held[self._read] = [self._flat(chunk) for chunk in next(self._chunks)]
            self._read += 1
        own = slice(cells.start - self._cells.start, cells.stop - self._cells.start)
        parts = [
            [x[max(span.start - edges[i], 0) : span.stop - edges[i], own] for x in self._held[i]]
            for i in touched
        ]
        if len(parts) == 1 and not copy:
            return [dense(x, x.dtype) for x in parts[0]]
        return [np.concatenate(x) for x in zip(*parts, strict=True)]


class Read(NamedTuple):
    """What a run found in one tile: the summary of the rows that it owns, and its end rows."""

    summary: Summary
    head: list[NDArray]  # of each series, for the seam before
    tail: list[NDArray]


@dataclass(frozen=True)
class Reading:
    """One run of one band of cells."""

    run: Run
    recipe: Recipe
    tiles: Sequence[Span]  # of the result, in the source's flattened tile
    slack: float  # summaries that wait to merge, as a share of their merged size
    checkpoint: Path | None

    def read(
        self, job: Job, given: Any, floors: list[Floors] | None, inputs: list[Any], after: Any
    ) -> list[Read]:
        """A piece is summarised tile by tile, so that its values and temporaries stay in cache."""
        run, tiles = self.run, self.tiles
        window = _Window(job, run, Span(tiles[0].start, tiles[-1].stop), self.recipe.make(inputs))
        floors = list(floors or [job.no_floors] * len(tiles))
        sizes = [self.slack * size for size in job.bytes_per_cell(run.owned)]
        piles: list[list[Pile]] = [[] for _ in tiles]

        def ends(seam: Rows | None) -> list[list[NDArray]]:
            if seam is None:
                return [[]] * len(tiles)
            span = Span(max(seam.held.start, run.held.start), min(seam.held.stop, run.held.stop))
            return [window.take(span, cells, copy=True) for cells in tiles]

        heads = ends(run.seam_before)
        for piece, (i, cells) in itertools.product(run.pieces, enumerate(tiles)):
            summary = job.summarise(piece, window.take(piece.held, cells), cells, given, floors[i])
            most_bytes = [(cells.stop - cells.start) * size for size in sizes]
            piles[i] = job.piled(piles[i], summary, piece.owned, most_bytes)
            floors[i] = floors_of(piles[i])
        tails = ends(run.seam_after)
        reads = [Read(job.merged(piles.pop(0)), *own) for own in zip(heads, tails, strict=True)]
        if self.checkpoint is not None:
            save_arrays(self.checkpoint, _by_name(reads))
        return reads

    def restore(self, job: Job, *after: Any) -> list[Read]:
        assert self.checkpoint is not None
        reads = [Read([{} for _ in job.reducers], [], []) for _ in self.tiles]
        for key, array in load_arrays(self.checkpoint).items():
            tile, field, index, name = key.split(".")
            if field == "summary":
                reads[int(tile)].summary[int(index)][name] = array
            else:
                getattr(reads[int(tile)], field).append(array)
        return reads


def _by_name(reads: Sequence[Read]) -> Arrays:
    arrays: Arrays = {}
    for tile, read in enumerate(reads):
        for index, part in enumerate(read.summary):
            arrays |= {f"{tile}.summary.{index}.{name}": x for name, x in part.items()}
        for field, series in (("head", read.head), ("tail", read.tail)):
            arrays |= {f"{tile}.{field}.{index}.rows": x for index, x in enumerate(series)}
    return arrays


class Folded(NamedTuple):
    """One tile after some runs."""

    piles: list[Pile]
    tail: list[NDArray]  # of the last run


def fold(
    run: Run,
    cells: Span,
    most_bytes: Sequence[float],
    job: Job,
    given: Any,
    before: Folded | None,
    read: Read,
) -> Folded:
    """Add the rows between the run before and this one, and then this one's."""
    piles, tail = before or ([], [])
    if (seam := run.seam_before) is not None:
        series = [np.concatenate(ends) for ends in zip(tail, read.head, strict=True)]
        summary = job.summarise(seam, series, cells, given, floors_of(piles))
        piles = job.piled(piles, summary, seam.owned, most_bytes)
    return Folded(job.piled(piles, read.summary, run.owned, most_bytes), read.tail)


def floors_of(piles: Sequence[Pile]) -> Floors:
    return [pile.floor for pile in piles]


def floors_after(folded: Folded) -> Floors:
    return floors_of(folded.piles)


def finish(shape: Sequence[int], job: Job, folded: Folded) -> Arrays:
    results = {}
    for reducer, summary in zip(job.reducers, job.merged(folded.piles), strict=True):
        with np.errstate(all="ignore"):
            finished = reducer.finish(summary)
        for name, output in reducer.outputs.items():
            results[name] = cells_last(finished[name].astype(output.dtype, copy=False), shape)
    return results
