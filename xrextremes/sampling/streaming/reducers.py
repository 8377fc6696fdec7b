"""What a sampler provides to be streamed: summaries of pieces of a series, which merge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output

FLOOR = "floor"  # in a summary: no value up to this can change the result any more


class Span(NamedTuple):
    start: int
    stop: int


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of some cells. Arrays are (rows, cells), with the reach on either side."""

    values: NDArray  # turned so that extremes are high, and jittered
    raw: NDArray
    companions: Sequence[NDArray]  # any direction comes first, and then associated series
    threshold: NDArray  # (cells,): the lowest that was given, or -inf
    floor: NDArray  # (cells,): the `FLOOR` of this reducer's summary of earlier rows, or -inf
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


@dataclass(frozen=True)
class Wrapper:
    """A reducer that does as another does. A subclass changes some of that."""

    reducer: Reducer

    @property
    def outputs(self) -> Mapping[str, Output]:
        return self.reducer.outputs

    def bytes_per_cell(self, span: Span) -> int:
        return self.reducer.bytes_per_cell(span)

    def summarise(self, piece: Piece) -> Arrays:
        return self.reducer.summarise(piece)

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        return self.reducer.merge(parts, spans)

    def finish(self, summary: Arrays) -> Arrays:
        return self.reducer.finish(summary)
