"""Whether a cell's gaps fall in the season of its extremes."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY
from xrextremes.core.flags import Caution, caution_where
from xrextremes.sampling.time.axis import TimeAxis
from xrextremes.sampling.time.blocks import Blocks

SLOTS = 36  # parts of a year
_SLOT = 366 * DAY / SLOTS
_MOST_OF_YEAR = 235 * DAY  # a file with a shorter season was surely cut to it
LEAST_MISSING = 0.04  # share of the time, under which no gap can matter
_REACH = 2.0  # slots, over which the rate of extremes is smoothed
_FEWEST, _MOST = 0.86, 1.25  # extremes seen, over those that the observed time stands for


@dataclass(frozen=True)
class Gaps:
    slot_of_row: NDArray
    in_season: NDArray  # of each slot; of none unless the blocks are years
    expected: NDArray  # seconds in each block
    least_coverage: float  # of a block that is used
    has_break: bool  # rows that are absent every year, in what may be meant as a whole year
    earlier: float = 0.0  # seconds of the record that were sampled before, and count as seen

    @classmethod
    def of(cls, axis: TimeAxis, blocks: Blocks, least_coverage: float) -> "Gaps":
        slots = (axis.seconds - blocks.starts[blocks.of_row]) // _SLOT
        in_season = axis.season.contains(blocks.starts[0] + _SLOT * (np.arange(SLOTS) + 0.5))
        season = axis.season
        has_break = not (season.is_chosen or season.is_whole_year) and season.length > _MOST_OF_YEAR
        return cls(
            np.clip(slots, 0, SLOTS - 1).astype(np.uint8),
            (in_season | has_break) & (blocks.name == "year"),
            blocks.expected,
            least_coverage,
            has_break,
            axis.earlier.seconds if axis.earlier else 0.0,
        )

    def _is_used(self, observed: NDArray) -> NDArray:
        return (observed > 0) & (observed >= (self.least_coverage - 1e-9) * self.expected)

    def suspects(self, observed: NDArray) -> NDArray:
        """The cells that lack enough time for it to matter."""
        if not self.in_season.any():
            return np.empty(0, int)
        used = self._is_used(observed)
        seen, whole = ((x * used).sum(axis=1) + self.earlier for x in (observed, self.expected))
        is_break = self.has_break and not self.earlier  # which the earlier part has been tested for
        return np.flatnonzero(seen < (1 - LEAST_MISSING + is_break) * whole)

    def caution(self, observed: NDArray, when: NDArray, seen: NDArray) -> NDArray:
        """From each block's slot of its maximum, and its bit for each slot with a value."""
        used, slots = self._is_used(observed), np.flatnonzero(self.in_season)
        exposure = np.stack([(used & (seen >> k & 1 > 0)).sum(axis=1) for k in slots], axis=1)
        maxima = np.stack([(used & (when == k)).sum(axis=1) for k in slots], axis=1)
        # Inside a gap of every year, this is the rate at its edges.
        weights = _smoother()[np.ix_(slots, slots)]
        rate = (maxima @ weights) / (exposure @ weights)
        ratio = (rate * exposure).sum(axis=1) / (rate.mean(axis=1) * exposure.sum(axis=1))
        # A rate of events, unlike a maximum, is raised by gaps in the calm season.
        is_raised = (ratio > _MOST) & (self.least_coverage == 0 and not self.has_break)
        return caution_where((ratio < _FEWEST) | is_raised, Caution.SEASONAL_GAPS)


@functools.cache
def _smoother() -> NDArray:
    apart = (np.arange(SLOTS)[:, None] - np.arange(SLOTS) + SLOTS // 2) % SLOTS - SLOTS // 2
    return np.exp(-np.abs(apart) / _REACH)
