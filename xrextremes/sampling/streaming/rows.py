"""How the rows are cut: into runs that one task reads, and pieces that it summarises at once."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.sampling.streaming.reducers import Span


class Rows(NamedTuple):
    """Those that a piece answers for, and those that it needs for that."""

    held: Span
    owned: Span


@dataclass(frozen=True)
class Run:
    """Whole chunks. It owns the rows whose reach stays inside it; the others lie in seams."""

    first_chunk: int
    edges: tuple[int, ...]  # of its chunks
    pieces: tuple[Rows, ...]
    seam_before: Rows | None
    seam_after: Rows | None

    @property
    def held(self) -> Span:
        return Span(self.edges[0], self.edges[-1])

    @property
    def owned(self) -> Span:
        return Span(self.pieces[0].owned.start, self.pieces[-1].owned.stop)

    @property
    def chunks(self) -> range:
        return range(self.first_chunk, self.first_chunk + len(self.edges) - 1)


class Reach:
    """For each row, the first row that it needs and the one after the last."""

    def __init__(self, seconds: NDArray, reach: float) -> None:
        self._first = np.searchsorted(seconds, seconds - reach, side="left")
        self._last = np.searchsorted(seconds, seconds + reach, side="right")
        self.rows = int((self._last - self._first).max()) - 1  # on both sides together

    def _around(self, start: int, stop: int) -> Rows:
        return Rows(Span(int(self._first[start]), int(self._last[stop - 1])), Span(start, stop))

    def _inside(self, start: int, stop: int) -> Span:
        return Span(
            int(self._first.searchsorted(start)), int(self._last.searchsorted(stop, "right"))
        )

    def runs(self, chunks: Sequence[int], run_rows: float, piece_rows: int) -> list[Run]:
        """Runs and pieces of at least these many rows."""
        edges, cuts = [0, *itertools.accumulate(chunks)], [0]
        shortest = 2 * self.rows + 1  # so that no seam reaches beyond the next run
        for index, edge in enumerate(edges):
            if edge - edges[cuts[-1]] >= max(run_rows, shortest) and edges[-1] - edge >= shortest:
                cuts.append(index)
        groups = [edges[a : b + 1] for a, b in itertools.pairwise([*cuts, len(chunks)])]
        owned = [self._inside(group[0], group[-1]) for group in groups]
        seams = [
            self._around(one.stop, other.start) if one.stop < other.start else None
            for one, other in itertools.pairwise(owned)
        ]
        return [
            Run(cut, tuple(group), tuple(self._pieces(group, span, piece_rows)), before, after)
            for cut, group, span, before, after in zip(
                cuts, groups, owned, [None, *seams], [*seams, None], strict=True
            )
        ]

    def _pieces(self, edges: Sequence[int], owned: Span, least: int) -> Iterator[Rows]:
        """A long chunk is a piece, which spares a copy. The rows left over are gathered."""
        done = owned.start
        for start, stop in itertools.pairwise(edges):
            inner = self._inside(start, stop)
            if stop - start >= max(least, self.rows + 1) and done <= inner.start < inner.stop:
                if done < inner.start:
                    yield self._around(done, inner.start)
                yield Rows(Span(start, stop), inner)
                done = inner.stop
            elif inner.stop - done >= least:
                yield self._around(done, inner.stop)
                done = inner.stop
        if done < owned.stop:
            yield self._around(done, owned.stop)
