"""The selected part of a stored variable: its tasks, and the boxes of the file that each reads."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import Chunks, as_indexer, reading_chunks

TAKEN = "xrextremes_taken"  # in a variable's encoding
_REMOTE_TASKS = 64  # at least, if there are so many chunks: a fault then loses little
Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Taken:
    """A variable as it is in its file, and the positions that are selected along some axes."""

    whole: xr.Variable
    positions: Mapping[Hashable, NDArray]

    @classmethod
    def of(cls, variable: xr.Variable) -> "Taken":
        return variable.encoding.get(TAKEN) or cls(variable, {})

    def _along(self, dim: Hashable) -> NDArray:
        return self.positions[dim] if dim in self.positions else np.arange(self.whole.sizes[dim])

    def _stored_length(self, dim: Hashable) -> int | None:
        """Of the file's own chunks, if it has any. Those of a sharded store lie within shards."""
        lengths = self.whole.encoding.get("preferred_chunks") or {}
        if self.whole.encoding.get("shards"):
            lengths = dict(zip(self.whole.dims, self.whole.encoding["chunks"], strict=True))
        return int(np.max(lengths[dim])) if dim in lengths else None

    def task_chunks(self, dtype: np.dtype, is_remote: bool) -> Chunks:
        """The tasks of the whole variable, cut to the selection. None splits a stored chunk."""
        empty = np.broadcast_to(np.empty((), dtype), self.whole.shape)
        lengths = reading_chunks(self.whole.copy(deep=False, data=empty))
        if is_remote:
            lengths = self._shortened(lengths)
        chunks: list[tuple[int, ...]] = []
        for dim, length in lengths.items():
            if dim not in self.positions and length == self.whole.sizes[dim]:
                chunks.append((length,))
                continue
            tasks = self._along(dim) // length
            starts = np.flatnonzero(np.diff(tasks, prepend=-1))
            chunks.append(tuple(np.diff(starts, append=len(tasks)).tolist()))
        return tuple(chunks)

    def _shortened(self, lengths: dict[Hashable, int]) -> dict[Hashable, int]:
        stored = {dim: self._stored_length(dim) or 1 for dim in lengths}
        numbers = {dim: self._along(dim) // length for dim, length in stored.items()}
        counts = {dim: len(np.unique(own)) for dim, own in numbers.items()}
        most = max(1, math.prod(counts.values()) // _REMOTE_TASKS)  # stored chunks in a task
        shortened = dict(lengths)
        for dim in reversed(lengths):
            together = min(-(-lengths[dim] // stored[dim]), counts[dim])
            # Both edges of a region may lie in one chunk, which two tasks would each fetch.
            has_chunk_twice = np.count_nonzero(np.diff(numbers[dim])) >= counts[dim]
            if together > most and not has_chunk_twice:
                together, shortened[dim] = most, most * stored[dim]
            most = max(1, most // together)
        return shortened

    def read(self, key: Box, read_box: Callable[[Box], NDArray]) -> NDArray:
        """The values in these slices of the selection, from no chunk that holds none of them."""
        if not self.positions:
            return read_box(key)
        axes = [self._spans(dim, wanted) for dim, wanted in zip(self.whole.dims, key, strict=True)]

        def joined(box: Box) -> NDArray:
            if len(box) == len(axes):
                return read_box(box)
            spans, picks = axes[len(box)]
            parts = [joined((*box, span)) for span in spans]
            values = np.concatenate(parts, len(box)) if parts[1:] else parts[0]
            return values if picks is None else values.take(picks, len(box))

        return joined(())

    def _spans(self, dim: Hashable, wanted: slice) -> tuple[list[slice], NDArray | None]:
        """The slices of the file to read, and where the wanted values lie in those together."""
        if dim not in self.positions:
            return [wanted], None
        if not len(positions := self.positions[dim][wanted]):
            return [slice(0, 0)], None
        ordered = np.sort(positions)
        chunks = ordered // (self._stored_length(dim) or self.whole.sizes[dim])
        groups = np.split(ordered, np.flatnonzero(np.diff(chunks) > 1) + 1)
        read = np.concatenate([np.arange(own[0], own[-1] + 1) for own in groups])
        picks = None if np.array_equal(read, positions) else read.searchsorted(positions)
        return [slice(int(own[0]), int(own[-1]) + 1) for own in groups], picks

    def download_cost(self, chunks: Chunks) -> tuple[int, int]:
        """Of these tasks in a Zarr store: the requests, and the bytes before compression."""

        def touched(lengths: Sequence[int]) -> int:
            return math.prod(
                sum(len(np.unique(x)) for x in np.split(self._along(dim) // length, np.cumsum(own)))
                for dim, length, own in zip(self.whole.dims, lengths, chunks, strict=True)
            )

        stored, shards = (self.whole.encoding.get(key) for key in ("chunks", "shards"))
        assert stored is not None
        count, indexes = touched(stored), touched(shards) if shards else 0
        return count + indexes, count * math.prod(stored) * self.whole.dtype.itemsize


def cut(data: xr.Dataset, positions: Mapping[Hashable, NDArray]) -> xr.Dataset:
    """A dimension of which nothing is kept goes, with its variables."""
    indexers = {dim: as_indexer(own) for dim, own in positions.items() if len(own)}
    return data.drop_dims(positions.keys() - indexers.keys()).isel(indexers)


def taken_from(data: xr.Dataset, positions: Mapping[Hashable, NDArray]) -> xr.Dataset:
    """As `cut`, and each variable still knows its place in the file."""
    result = cut(data, positions).copy()
    for name, variable in result.data_vars.variables.items():
        if own := {dim: positions[dim] for dim in variable.dims if dim in positions}:
            variable.encoding[TAKEN] = Taken(data.variables[name], own)
    return result
