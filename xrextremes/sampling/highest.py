"""Summaries of a series' upper tail that merge across pieces: its peaks, and its top values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output, dense
from xrextremes.kernels import declustering
from xrextremes.kernels.strips import Windows
from xrextremes.sampling.reducers import Piece, Span

PEAK = "__peak__"
_BATCH_VALUES = 2**19  # selection works on a copy of this many values at a time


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


def _largest(parts: Sequence[NDArray], count: int) -> NDArray:
    """The `count` largest of each cell's values in all parts, the least of them first."""
    width = sum(part.shape[1] for part in parts)
    if width < count:
        return np.concatenate(parts, axis=1)
    result = np.empty((len(parts[0]), count), parts[0].dtype)
    batch = max(1, _BATCH_VALUES // width)
    for start in range(0, len(result), batch):
        joined = np.concatenate([part[start : start + batch] for part in parts], axis=1)
        joined.partition(width - count, axis=1)
        result[start : start + batch] = joined[:, width - count :]
    return result


@dataclass(frozen=True)
class Peaks:
    """Each cell's highest peaks with their links (see `kernels.declustering`), in time order.

    `dropped` is the highest peak that there was no room for: the lists are exact for every
    threshold from there up. They don't depend on where the pieces were cut.
    """

    seconds: NDArray
    separation: float
    room: int
    dtype: np.dtype

    @property
    def outputs(self) -> Mapping[str, Output]:
        listed = Output({PEAK: self.room}, self.dtype)
        rows = Output({PEAK: self.room}, np.int32)
        return {"peaks": listed, "links": listed, "rows": rows, "dropped": Output()}

    def bytes_per_cell(self, span: Span) -> int:
        peaks = min(self.room, most_peaks(self.seconds, span, self.separation))
        return peaks * (2 * self.dtype.itemsize + 4)

    def _empty(self, cells: int, width: int) -> tuple[NDArray, NDArray, NDArray]:
        """A list ends at its first peak of -inf. Links and rows beyond it mean nothing."""
        peaks = np.full((cells, width), -np.inf, self.dtype)
        return peaks, np.empty_like(peaks), np.empty(peaks.shape, np.int32)

    def summarise(self, piece: Piece) -> Arrays:
        cells = piece.values.shape[1]
        lists = self._empty(cells, most_peaks(self.seconds, piece.owned, self.separation))
        windows = windows_of(self.seconds, piece, self.separation)
        counts, trailing = declustering.find_peaks(piece.values, windows, piece.floor, *lists)
        width = counts.max()
        summary = {
            "peaks": lists[0][:, :width].copy(),
            "links": lists[1][:, :width].copy(),
            "rows": lists[2][:, :width] + np.int32(piece.held.start),
            "trailing": trailing,
            "dropped": np.full(cells, -np.inf, self.dtype),
        }
        return summary if width <= self.room else self.merge([summary], [piece.owned])

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        dropped = np.maximum.reduce([part["dropped"] for part in parts])
        width = sum(part["peaks"].shape[1] for part in parts)
        if width > self.room:
            least = _largest([part["peaks"] for part in parts], self.room + 1)[:, 0]
            dropped = np.maximum(dropped, least)
        cells = len(dropped)
        joined: Any = (
            *self._empty(cells, min(width, self.room) + 1),
            np.full(cells, np.inf, self.dtype),
        )
        names, counts = ("peaks", "links", "rows", "trailing"), np.zeros(cells, np.int64)
        for part in parts:
            peaks, links, rows, trailing = (dense(part[name], part[name].dtype) for name in names)
            declustering.append_peaks((peaks, links, rows, trailing), dropped, joined, counts)
        used = int(counts.max())
        if used < 0.8 * joined[0].shape[1]:
            joined = (*(array[:, :used].copy() for array in joined[:3]), joined[3])
        return dict(zip(names, joined, strict=True)) | {"dropped": dropped}

    def finish(self, summary: Arrays) -> Arrays:
        padded = dict(
            zip(self.outputs, self._empty(len(summary["peaks"]), self.room), strict=False)
        )
        for name, array in padded.items():
            array[:, : summary[name].shape[1]] = summary[name][:, : self.room]
        is_padding = padded["peaks"] == -np.inf
        padded["links"][is_padding], padded["rows"][is_padding] = -np.inf, 0
        padded["links"][:, 0] = -np.inf  # nothing comes before the first peak
        return padded | {"dropped": summary["dropped"]}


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
        values = piece.own(piece.values)
        top = _largest([np.fmax(values, -np.inf).T], self.room)
        return {"top": top, "count": len(values) - np.isnan(values).sum(axis=0)}

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        return {
            "top": _largest([part["top"] for part in parts], self.room),
            "count": np.sum([part["count"] for part in parts], axis=0),
        }

    def finish(self, summary: Arrays) -> Arrays:
        top, count = np.sort(summary["top"], axis=1), summary["count"][:, None]
        position = np.fmax((count - 1) * np.array(self.probabilities), count - 1 - self.most_above)
        below = np.floor(position).astype(int)
        low, high = (
            np.take_along_axis(top, np.clip(top.shape[1] - count + rank, 0, top.shape[1] - 1), 1)
            for rank in (below, below + 1)
        )
        between = low + (high.astype(float) - low) * (position - below)
        return {"quantiles": np.where(count > 0, between, np.nan)}
