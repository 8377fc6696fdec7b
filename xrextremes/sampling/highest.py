"""Summaries of a series' upper tail that merge across pieces: its peaks, and its top values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output, dense
from xrextremes.core.memory import lasting_array, lasting_copy
from xrextremes.kernels.sampling import declustering, selection
from xrextremes.kernels.sampling.strips import Windows
from xrextremes.sampling.streaming.reducers import FLOOR, Piece, Span

PEAK = "__peak__"
_LISTS = ("peaks", "links", "rows", "trailing")
_BATCH_VALUES = 2**17


def windows_of(seconds: NDArray, piece: Piece, separation: float) -> Windows:
    held = seconds[slice(*piece.held)]
    return Windows(
        np.searchsorted(held, held - separation, side="left"),
        np.searchsorted(held, held + separation, side="right"),
        piece.owned.start - piece.held.start,
        piece.owned.stop - piece.held.start,
    )


def most_peaks(seconds: NDArray, span: Span, separation: float) -> int:
    """An upper limit on the peaks, and so on the clusters, in these rows."""
    rows = span.stop - span.start
    if separation == 0:
        return rows
    return min(rows, int((seconds[span.stop - 1] - seconds[span.start]) // separation) + 1)


def _batches(lists: Sequence[NDArray]) -> Iterator[slice]:
    """As many cells at a time as keep all their lists in cache."""
    batch = max(1, _BATCH_VALUES // max(1, sum(own.shape[1] for own in lists)))
    return (slice(start, start + batch) for start in range(0, len(lists[0]), batch))


def _joined(lists: Sequence[NDArray], cells: slice) -> NDArray:
    return dense(np.concatenate([own[cells] for own in lists], axis=1), lists[0].dtype)


def _kth_largest(lists: NDArray, ranks: NDArray | int) -> NDArray:
    """-inf for a rank beyond the list."""
    ranks = np.full(len(lists), ranks, np.int64)
    found = selection.kth_largest_bits(lists.view(f"i{lists.itemsize}"), ranks).view(lists.dtype)
    return np.where(ranks <= lists.shape[1], found, -np.inf)


@dataclass(frozen=True)
class Peaks:
    """Each cell's highest peaks by time, with links (`kernels.sampling.declustering`).

    `dropped` is the highest peak that there was no room for, or no need: the lists are exact for
    every threshold from there up.
    """

    seconds: NDArray
    separation: float
    room: int
    dtype: np.dtype
    enough: int | None = None  # clusters, if the threshold is the highest that gives fewer

    @property
    def outputs(self) -> Mapping[str, Output]:
        listed = Output({PEAK: self.room}, self.dtype)
        rows = Output({PEAK: self.room}, np.int32)
        return {"peaks": listed, "links": listed, "rows": rows, "dropped": Output()}

    def bytes_per_cell(self, span: Span) -> int:
        peaks = min(self.room, most_peaks(self.seconds, span, self.separation))
        return peaks * (2 * self.dtype.itemsize + 4)

    def _empty(self, cells: int, width: int, allocate: Any = np.empty) -> Any:
        """A list ends at its first peak of -inf. Links and rows beyond it mean nothing."""
        peaks, links, rows = (
            allocate((cells, width), x) for x in (self.dtype, self.dtype, np.int32)
        )
        peaks.fill(-np.inf)
        return peaks, links, rows

    def summarise(self, piece: Piece) -> Arrays:
        cells, floor = piece.values.shape[1], np.maximum(piece.threshold, piece.floor)
        windows = windows_of(self.seconds, piece, self.separation)
        most = cells * most_peaks(self.seconds, piece.owned, self.separation)
        noted = np.empty((most, 2), self.dtype), np.empty((most, 2), np.uint32)
        counts, trailing = declustering.find_peaks(piece.values, windows, floor, *noted)
        lists = self._empty(cells, width := int(counts.max()))
        declustering.list_by_cell(*noted, counts, piece.held.start, lists)
        summary = dict(zip(_LISTS, (*lists, trailing), strict=True)) | {FLOOR: piece.floor}
        return summary if width <= self.room else self.merge([summary], [piece.owned])

    def _needless(self, peaks: NDArray, links: NDArray) -> NDArray:
        """A peak with enough clusters above it, or else the first that there is no room for."""
        floor, cells = np.empty(len(peaks), self.dtype), np.arange(len(peaks))
        ranks = np.full(len(peaks), min((self.enough or self.room) * 11 // 10, self.room) + 1)
        while len(cells):
            floor[cells] = level = _kth_largest(peaks, ranks)
            lacking = (self.enough or 0) - declustering.count_above(peaks, links, level)[1]
            again = (lacking > 0) & (ranks <= self.room) & (level > -np.inf)
            ranks = np.minimum(ranks + ranks // 16 + 2 * lacking, self.room + 1)[again]
            cells, peaks, links = cells[again], peaks[again], links[again]
        return floor

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        lists = [[dense(part[name], part[name].dtype) for name in _LISTS] for part in parts]
        floor = np.maximum.reduce([part[FLOOR] for part in parts])
        peaks, links = ([own[i] for own in lists] for i in range(2))
        width = sum(own.shape[1] for own in peaks)
        if width > min(self.enough or self.room, self.room):
            width = 0
            for some in _batches(peaks):
                every = _joined(peaks, some), _joined(links, some)
                floor[some] = np.maximum(floor[some], self._needless(*every))
                width = max(width, declustering.count_above(*every, floor[some])[0].max())
        trailing, counts = np.full(len(floor), np.inf, self.dtype), np.zeros(len(floor), np.int64)
        joined: Any = (*self._empty(len(floor), width + 1, lasting_array), trailing)
        for some in _batches(peaks):
            whole: Any = tuple(array[some] for array in joined)
            for own in lists:
                part: Any = tuple(array[some] for array in own)
                declustering.append_peaks(part, floor[some], whole, counts[some])
        if (used := int(counts.max())) < 0.8 * width:
            joined = (*(lasting_copy(array[:, :used]) for array in joined[:3]), trailing)
        return dict(zip(_LISTS, joined, strict=True)) | {FLOOR: floor}

    def finish(self, summary: Arrays) -> Arrays:
        padded = dict(
            zip(self.outputs, self._empty(len(summary["peaks"]), self.room), strict=False)
        )
        for name, array in padded.items():
            array[:, : summary[name].shape[1]] = summary[name][:, : self.room]
        is_padding = padded["peaks"] == -np.inf
        padded["links"][is_padding], padded["rows"][is_padding] = -np.inf, 0
        padded["links"][:, 0] = -np.inf  # nothing comes before the first peak
        return padded | {"dropped": summary[FLOOR]}


@dataclass(frozen=True)
class Quantiles:
    """Exact quantiles of each cell's values, as `numpy.nanquantile` gives them."""

    probabilities: tuple[float, ...]
    rows: int
    dtype: np.dtype
    most_above: float = np.inf  # a quantile is raised until no more values exceed it

    @property
    def room(self) -> int:
        return int(min((1 - min(self.probabilities)) * self.rows, self.most_above)) + 3

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"quantiles": Output({"quantile": len(self.probabilities)})}

    def bytes_per_cell(self, span: Span) -> int:
        return min(self.room, span.stop - span.start) * self.dtype.itemsize

    def summarise(self, piece: Piece) -> Arrays:
        top, count = selection.values_above(piece.own(piece.values), piece.floor)
        summary = {"top": top, "count": count, FLOOR: piece.floor}
        return summary if top.shape[1] <= self.room else self.merge([summary], [piece.owned])

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        tops, floor = [part["top"] for part in parts], np.maximum.reduce([x[FLOOR] for x in parts])
        if sum(top.shape[1] for top in tops) <= self.room:
            top = np.concatenate(tops, axis=1)
        else:
            top = lasting_array((len(floor), self.room), self.dtype)
            for cells in _batches(tops):
                lists = _joined(tops, cells)
                floor[cells] = np.maximum(floor[cells], _kth_largest(lists, self.room))
                selection.fill_highest(lists, floor[cells], top[cells])
        return {"top": top, "count": np.sum([x["count"] for x in parts], axis=0), FLOOR: floor}

    def finish(self, summary: Arrays) -> Arrays:
        top = np.sort(np.column_stack([summary["top"], summary[FLOOR]]), axis=1)  # never empty
        count = summary["count"][:, None]
        position = np.fmax((count - 1) * np.array(self.probabilities), count - 1 - self.most_above)
        below = np.floor(position).astype(int)
        low, high = (
            np.take_along_axis(top, np.clip(top.shape[1] - count + rank, 0, top.shape[1] - 1), 1)
            for rank in (below, below + 1)
        )
        between = low + (high.astype(float) - low) * (position - below)
        return {"quantiles": np.where(count > 0, between, np.nan)}
