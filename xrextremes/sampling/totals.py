"""Recognising a running total, such as rain since a model run or a forecast began."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import FLAGS, Arrays, Output, dense
from xrextremes.core.flags import Caution, caution_where
from xrextremes.kernels.sampling import steps
from xrextremes.sampling.streaming.reducers import Piece, Span

_WINDOW, _WINDOWS = 96, 12  # consecutive rows that are looked at, and how many such runs


@dataclass(frozen=True)
class Totals:
    """Counts each cell's rises and falls in windows spread over the record, which costs little."""

    rows: int

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"caution": FLAGS["caution"]}

    def bytes_per_cell(self, span: Span) -> int:
        return 0 if not len(self._watched(span)) else 16 + 2 * steps.COUNTERS

    @property
    def _distance(self) -> int:
        """Between windows: an odd one, so that they don't all fall in one season or hour."""
        return max(_WINDOW, int(self.rows / (_WINDOWS - 0.618)))

    def _watched(self, span: Span) -> NDArray:
        rows = np.arange(*span)
        return rows[rows % self._distance < _WINDOW]

    def summarise(self, piece: Piece) -> Arrays:
        if not len(rows := self._watched(piece.owned)):
            return {}
        ends, counts = steps.count_steps(piece.raw, rows - piece.held.start, rows // self._distance)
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
        rises, falls, clear_rises, clear_falls, resets, flats = summary["counts"].T.astype(int)
        never_falls = (rises >= 20) & (50 * falls <= rises)
        # Weather falls about as often as it rises. A total falls only to start again from 0, and
        # in between it either rises or, where it is dry, stays just as it is.
        mostly_rises = (clear_rises >= 50) & (clear_rises > 2.5 * clear_falls)
        mostly_rises &= (resets >= 3) & (2 * resets > clear_falls)
        stays = (clear_rises >= 10) & (clear_rises > 1.15 * clear_falls) & (flats > clear_falls)
        stays &= (resets >= 0.85 * clear_falls) & (resets > 0)
        return {"caution": caution_where(never_falls | mostly_rises | stays, Caution.RUNNING_TOTAL)}
