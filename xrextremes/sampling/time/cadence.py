"""The time that a cell's values stand for when they come at a coarser step than the rows.

A buoy may log waves hourly in rows of ten minutes. The NaN rows between its values are then no
gap: dropping them would change nothing. Skips that repeat the wait before them show such a step.
So do values at the same few hours of every day.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, HOUR
from xrextremes.core.cells import Arrays, dense
from xrextremes.kernels.sampling import cadence
from xrextremes.sampling.streaming.reducers import Span


@dataclass(frozen=True)
class Cadence:
    """Adds `edges`, `skips` and `seen` (see `kernels.sampling.cadence`) to a survey's summaries.

    Most grids need none of them: each cell has a value in every row, or in none.
    """

    seconds: NDArray
    weights: NDArray
    of_row: NDArray
    slot_of_row: NDArray  # its part of the year

    def _blocks(self, span: Span) -> NDArray:
        return self.of_row - self.of_row[span.start]

    def _edges(self, summary: Arrays, span: Span) -> NDArray:
        if "edges" in summary:
            return dense(summary["edges"], np.int32)
        whole = np.array([span.start, span.start + 1, span.stop - 2, span.stop - 1], np.int32)
        whole[1:3] = whole[1:3] if span.stop - span.start > 1 else -1
        return np.where(summary["observed"].any(axis=1, keepdims=True), whole, np.int32(-1))

    def _bits(self, rows: slice) -> NDArray:
        """One for the row's hour of the day, and above those one for its part of the year."""
        hours = (self.seconds[rows] % DAY // HOUR).astype(np.int64)
        return 1 << hours | 1 << 24 + self.slot_of_row[rows].astype(np.int64)

    def slots_seen(self, summary: Arrays, cells: NDArray) -> NDArray:
        own = {name: summary[name][cells] for name in {"observed", "seen"} & set(summary)}
        return self._seen(own, Span(0, len(self.seconds))) >> 24

    def _seen(self, summary: Arrays, span: Span) -> NDArray:
        if "seen" in summary:
            return summary["seen"]
        starts = np.flatnonzero(np.diff(self.of_row[slice(*span)], prepend=-1))
        of_axis = np.zeros(summary["observed"].shape[1], np.int64)
        blocks = self.of_row[span.start + starts] - self.of_row[span.start]
        of_axis[blocks] = np.bitwise_or.reduceat(self._bits(slice(*span)), starts)
        return np.ascontiguousarray(np.where(summary["observed"] > 0, of_axis, 0))

    def _no_skips(self, observed: NDArray) -> NDArray:
        return np.zeros((*observed.shape, cadence.COUNTERS))

    def summarise(self, values: NDArray, span: Span, observed: NDArray) -> Arrays:
        total = observed.sum(axis=1)
        ragged = np.flatnonzero((total > 0) & (total < self.weights[slice(*span)].sum()))
        if not len(ragged):
            return {}
        edges, skips = self._edges({"observed": observed}, span), self._no_skips(observed)
        axis = (self.seconds, self.weights, self._blocks(span))
        seen, bits = self._seen({"observed": observed}, span), self._bits(slice(*span))
        cadence.count_skips(values, ragged, span.start, axis, edges, skips, bits, seen)
        return {"edges": edges, "seen": seen} | ({"skips": skips} if skips.any() else {})

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span], observed: NDArray) -> Arrays:
        if not any("edges" in part for part in parts):
            is_seen = [part["observed"].any(axis=1) for part in parts]
            if all(np.array_equal(is_seen[0], other) for other in is_seen[1:]):
                return {}
        edges, skips = np.full((len(observed), 4), -1, np.int32), self._no_skips(observed)
        blocks = self._blocks(spans[0])
        seen: NDArray = np.zeros(observed.shape, np.int64)
        for part, span in zip(parts, spans, strict=True):
            own = slice(blocks[span.start], blocks[span.stop - 1] + 1)
            seen[:, own] |= self._seen(part, span)
            if "skips" in part:
                skips[:, own] += part["skips"]
            axis = (self.seconds, self.weights, blocks)
            cadence.append_edges(self._edges(part, span), axis, edges, skips)
        return {"edges": edges, "seen": seen} | ({"skips": skips} if skips.any() else {})

    def observed(self, summary: Arrays) -> NDArray:
        """Seconds observed in each block, with each value standing for the step of its kind."""
        observed = summary["observed"]
        if "skips" not in summary:
            return observed
        skips, steady, extra = (x.copy() for x in np.moveaxis(summary["skips"], -1, 0))
        last = summary["edges"][:, -1]
        own = np.arange(len(last)), self.of_row[last]
        skips[own] += (last >= 0) & (skips[own] * np.median(self.weights) > observed[own] / 2)
        is_coarse = steady > np.maximum(skips / 2, 0)
        # As for absent rows: a step of over a day is a string of gaps, unless it is the only one.
        values = observed.sum(axis=1) / np.median(self.weights)
        is_only = (steady.sum(axis=1) > 0.6 * values)[:, None]
        usual = (extra.sum(axis=1) / steady.sum(axis=1))[:, None]
        beyond = np.where(is_coarse & (extra < DAY * steady), extra / steady, 0.0)
        beyond = np.where(is_only, np.where(is_coarse, extra / steady, usual), beyond)
        skips[own] += is_only[:, 0] & (skips[own] == 0)
        at_steps = np.minimum(observed + skips * beyond, np.bincount(self.of_row, self.weights))
        return np.maximum(at_steps, self._by_daily_round(summary))

    def _by_daily_round(self, summary: Arrays) -> NDArray:
        """Seconds observed if a block's rows count only at the hours that the cell ever has."""
        observed, blocks = summary["observed"], summary["observed"].shape[1]
        slots = 24 * self.of_row + (self.seconds % DAY // HOUR).astype(int)
        by_hour = np.bincount(slots, self.weights, 24 * blocks).reshape(blocks, 24)
        possible = sum((summary["seen"] >> hour & 1) * by_hour[:, hour] for hour in range(24))
        share, whole = observed / possible, by_hour.sum(axis=1)
        return np.where((share > 0.7) & (possible < whole) & (whole > 20 * DAY), share * whole, 0.0)
