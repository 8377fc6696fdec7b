"""Recognising a running total, such as rain since a model run or a forecast began."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output, dense
from xrextremes.core.flags import Caution, caution_where
from xrextremes.kernels import steps
from xrextremes.sampling.reducers import Piece, Span

_WINDOW, _WINDOWS = 96, 16  # consecutive rows that are looked at, and how many such runs


@dataclass(frozen=True)
class Totals:
    """Counts each cell's rises and falls in windows spread over the record, which costs little."""

    rows: int

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"caution": Output(dtype=np.int32)}

    def bytes_per_cell(self, span: Span) -> int:
        return 0 if not len(self._watched(span)) else 8 + 2 * steps.COUNTERS

    def _watched(self, span: Span) -> NDArray:
        rows = np.arange(*span)
        # An odd distance, so that the windows don't all fall in one season or hour.
        return rows[rows % max(_WINDOW, int(self.rows / (_WINDOWS - 0.618))) < _WINDOW]

    def summarise(self, piece: Piece) -> Arrays:
        if not len(rows := self._watched(piece.owned)):
            return {}
        ends, counts = steps.count_steps(piece.raw, rows - piece.held.start)
        return {"ends": ends.T, "counts": counts.T}

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        if len(parts := [part for part in parts if part]) < 2:
            return parts[0] if parts else {}
        ends, counts = parts[0]["ends"].T.copy(), parts[0]["counts"].T.copy()
        for part in parts[1:]:
            counts += part["counts"].T
            steps.append_ends(dense(part["ends"].T, ends.dtype), ends, counts)
        return {"ends": ends.T, "counts": counts.T}

    def finish(self, summary: Arrays) -> Arrays:
        rises, falls, clear_rises, clear_falls, resets = summary["counts"].T.astype(int)
        never_falls = (rises >= 20) & (50 * falls <= rises)
        # Weather falls about as often as it rises. A total falls only to start again from 0.
        starts_again = (clear_rises >= 50) & (clear_rises > 2.5 * clear_falls)
        starts_again &= (resets >= 3) & (2 * resets > clear_falls)
        return {"caution": caution_where(never_falls | starts_again, Caution.RUNNING_TOTAL)}
