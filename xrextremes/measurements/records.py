"""The values of one site or cell, with their times and their step."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_STRETCH = 20  # values, of which the two closest in time show the step in force


class Record(NamedTuple):
    """Values that are not missing, in time order."""

    seconds: NDArray
    values: NDArray
    step: float  # NaN if the times are irregular

    @classmethod
    def of(cls, seconds: NDArray, values: NDArray, is_passes: bool = False) -> "Record":
        is_there = np.isfinite(seconds) & np.isfinite(values)
        seconds, first = np.unique(seconds[is_there].round(), return_index=True)
        waits, step = np.diff(seconds), np.nan
        if len(waits) and not is_passes:
            usual = float(np.median(waits))
            step = usual if np.mean(np.abs(waits - usual) <= min(60, usual / 20)) > 0.5 else step
        return cls(seconds, values[is_there][first].astype(float), step)

    def where(self, is_kept: NDArray) -> "Record":
        return Record(self.seconds[is_kept], self.values[is_kept], self.step)

    def at_one_step(self) -> "Record":
        """An amount means nothing without its step, so only the longest-used step is kept."""
        if len(waits := np.diff(self.seconds)) < 2:
            return self
        padded = np.pad(waits, _STRETCH, "reflect")
        shortest = sliding_window_view(padded, _STRETCH).min(axis=1)
        local = np.maximum(shortest[:-_STRETCH], shortest[_STRETCH:])
        steps, counts = np.unique(local, return_counts=True)
        step = float(steps[(steps * counts).argmax()])
        return self.where(np.abs(local - step) <= step / 20)._replace(step=step)

    def is_code(self) -> NDArray:
        """Where an end of the range is repeated, and lies further out than the rest of it spans."""
        distinct, counts = np.unique(self.values, return_counts=True)
        if len(distinct) < _STRETCH:
            return np.zeros(len(self.values), bool)
        gaps, span = np.diff(distinct)[[0, -1]], distinct[-2] - distinct[1]
        return np.isin(self.values, distinct[[0, -1]][(gaps > span) & (counts[[0, -1]] > 1)])


def over_windows(
    reduction: np.ufunc, record: Record, starts: NDArray, ends: NDArray
) -> tuple[NDArray, NDArray]:
    """The reduction of the values from each start to before each end, and their number."""
    edges = np.searchsorted(record.seconds, np.column_stack([starts, ends]).ravel())
    count = np.diff(edges)[::2]
    return reduction.reduceat(np.append(record.values, 0.0), edges)[::2], count
