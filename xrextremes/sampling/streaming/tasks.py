"""What the tasks of a streamed reduction do."""

import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, cells_last, dense
from xrextremes.core.checkpoints import load_arrays, save_arrays
from xrextremes.core.memory import lasting_copy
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

    def summarise(
        self, rows: Rows, series: Sequence[NDArray], given: NDArray, floors: Floors
    ) -> Summary:
        raw = values = series[0]
        companion, none = series[1] if series[1:] else None, np.full_like(given, -np.inf)
        with np.errstate(all="ignore"):
            if self.noise is not None:
                values = values + self.noise[slice(*rows.held), None]
            values = self.tail.turn(values)
            return [
                reducer.summarise(
                    Piece(values, raw, companion, given, none if floor is None else floor, *rows)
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

    def rows(self, span: Span, copy: bool = False) -> list[NDArray]:
        """Of each series. No later call may start in an earlier chunk."""
        edges = self._edges
        touched = range(bisect.bisect(edges, span.start) - 1, bisect.bisect_left(edges, span.stop))
        self._held = {index: x for index, x in self._held.items() if index >= touched.start}
        while self._read < touched.stop:
            self._held[self._read] = [self._flat(chunk) for chunk in next(self._chunks)]
            self._read += 1
        parts = [
            [x[max(span.start - edges[i], 0) : span.stop - edges[i]] for x in self._held[i]]
            for i in touched
        ]
        is_whole = len(parts) == 1 and not copy
        return parts[0] if is_whole else [np.concatenate(x) for x in zip(*parts, strict=True)]


@dataclass(frozen=True)
class Reading:
    """One run of one band of cells."""

    run: Run
    recipe: Recipe
    cells: Span  # of the source's tile, flattened
    slack: float  # summaries that wait to merge, as a share of their merged size
    checkpoint: Path | None

    def given_floor(self, job: Job, of_tile: Any) -> NDArray:
        if of_tile is None:
            return np.full(self.cells.stop - self.cells.start, -np.inf, job.dtype)
        return dense(np.ravel(of_tile)[slice(*self.cells)], job.dtype)

    def read(
        self, job: Job, given: Any, floors: Floors | None, inputs: list[Any], after: Any
    ) -> dict[str, list[Arrays]]:
        """The `summary` of the rows that it owns, and its `head` and `tail` for the seams."""
        run, given = self.run, self.given_floor(job, given)
        floors = floors or [None] * len(job.reducers)
        window = _Window(job, run, self.cells, self.recipe.make(inputs))
        most_bytes = [self.slack * len(given) * size for size in job.bytes_per_cell(run.owned)]
        piles, head, tail = list[Pile](), list[NDArray](), list[NDArray]()
        if run.seam_before is not None:
            head = window.rows(Span(run.held.start, run.seam_before.held.stop), copy=True)
        for piece in run.pieces:
            summary = job.summarise(piece, window.rows(piece.held), given, floors)
            piles = job.piled(piles, summary, piece.owned, most_bytes)
            floors = floors_of(piles)
        if run.seam_after is not None:
            tail = window.rows(Span(run.seam_after.held.start, run.held.stop), copy=True)
        del window
        result = {
            "summary": [x.merged(reducer) for x, reducer in zip(piles, job.reducers, strict=True)],
            "head": [{"rows": rows} for rows in head],
            "tail": [{"rows": rows} for rows in tail],
        }
        if self.checkpoint is not None:
            arrays = {
                f"{kind}.{index}.{name}": array
                for kind, parts in result.items()
                for index, part in enumerate(parts)
                for name, array in part.items()
            }
            save_arrays(self.checkpoint, arrays)
        return result

    def restore(self, job: Job, *after: Any) -> dict[str, list[Arrays]]:
        assert self.checkpoint is not None
        counts = {"summary": len(job.reducers), "head": 0, "tail": 0}
        found: dict[tuple[str, int], Arrays] = {}
        for key, array in load_arrays(self.checkpoint).items():
            kind, index, name = key.split(".")
            found.setdefault((kind, int(index)), {})[name] = array
            counts[kind] = max(counts[kind], int(index) + 1)
        return {kind: [found.get((kind, i), {}) for i in range(n)] for kind, n in counts.items()}

    def seam(
        self, job: Job, given: Any, floors: Floors | None, tail: list[Arrays], head: list[Arrays]
    ) -> Summary:
        """The summary of the rows between the run before and this one."""
        assert self.run.seam_before is not None
        series = [np.concatenate([a["rows"], b["rows"]]) for a, b in zip(tail, head, strict=True)]
        floors = floors or [None] * len(job.reducers)
        return job.summarise(self.run.seam_before, series, self.given_floor(job, given), floors)


def crop(cells: Span, summaries: list[Summary]) -> list[Summary]:
    """Copies, so that the band's summaries can be freed."""
    return [
        [{name: lasting_copy(x[slice(*cells)]) for name, x in part.items()} for part in summary]
        for summary in summaries
    ]


def fold(
    spans: Sequence[Span],
    most_bytes: Sequence[float],
    job: Job,
    piles: list[Pile],
    summaries: list[Summary],
) -> list[Pile]:
    for summary, span in zip(summaries, spans, strict=True):
        piles = job.piled(piles, summary, span, most_bytes)
    return piles


def floors_of(piles: Sequence[Pile]) -> Floors:
    return [pile.floor for pile in piles]


def join_floors(tiles: Sequence[Floors]) -> Floors:
    return [None if own[0] is None else np.concatenate(own) for own in zip(*tiles, strict=True)]


def finish(shape: Sequence[int], job: Job, piles: Sequence[Pile]) -> Arrays:
    results = {}
    for reducer, pile in zip(job.reducers, piles, strict=True):
        with np.errstate(all="ignore"):
            finished = reducer.finish(pile.merged(reducer))
        for name, output in reducer.outputs.items():
            results[name] = cells_last(finished[name].astype(output.dtype, copy=False), shape)
    return results
