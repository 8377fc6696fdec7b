"""Maxima of running totals or means, and the durations that they are over."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, Input, Output, dense, map_cells
from xrextremes.core.flags import CAUTION_TYPE, Caution, caution_where
from xrextremes.core.notices import notify
from xrextremes.core.tails import Tail
from xrextremes.core.units import accumulated, hours_in
from xrextremes.kernels.sampling.windows import highest_totals
from xrextremes.sampling.plans import Found
from xrextremes.sampling.series import Series
from xrextremes.sampling.streaming.reducers import Piece, Span
from xrextremes.sampling.summing import check_summable, stride_of
from xrextremes.sampling.survey import join_blocks
from xrextremes.sampling.time.blocks import BLOCK, Blocks

_MOST_LOST = 0.02  # share of the maxima's sum that windows with gaps are seen to exceed them by
_OF_WINDOWS = {
    "whole": (-np.inf, np.maximum),
    "partial": (-np.inf, np.maximum),
    "windows": (0.0, np.add),
}


def sliding_factor(steps: NDArray, tail: Tail) -> NDArray:
    """From a maximum of so many fixed intervals to that of a window that may start at any time.

    Young and McEnroe (2003), whose factor for one interval is Hershfield's 1.13.
    """
    if tail.is_lower:
        raise ValueError("fixed_interval_correction= is for maxima of rain. Leave it out here.")
    return 1 + 0.13 * steps**-1.5


def steps_in(hours: NDArray, step: float) -> NDArray:
    counts = hours * HOUR / step
    if (odd := ~np.isclose(counts, np.maximum(counts.round(), 1), rtol=1e-4)).any():
        raise ValueError(
            f"A duration of {arguments.describe_duration(hours[odd][0] * HOUR)} is not a whole "
            f"number of steps of {arguments.describe_duration(step)}, the time that each value "
            "covers. Give multiples of that step."
        )
    return counts.round().astype(np.int64)


@dataclass(frozen=True)
class _Windows:
    """By block and duration, what `highest_totals` finds. Jitter is added to the maxima later."""

    steps: NDArray
    of_row: NDArray
    lengths: tuple[int, ...]  # in values
    stride: int  # steps from one value of a window to the next
    tail: Tail

    @property
    def outputs(self) -> Mapping[str, Output]:
        sizes = {BLOCK: int(self.of_row[-1]) + 1, "duration": len(self.lengths)}
        return dict.fromkeys(_OF_WINDOWS, Output(sizes))

    def bytes_per_cell(self, span: Span) -> int:
        blocks = int(self.of_row[span.stop - 1] - self.of_row[span.start]) + 1
        return blocks * len(self.lengths) * 8 * len(_OF_WINDOWS)

    def summarise(self, piece: Piece) -> Arrays:
        values, steps = self.tail.turn(piece.raw), self.steps[slice(*piece.held)]
        block = self.of_row[slice(*piece.owned)] - self.of_row[piece.owned.start]
        first = piece.owned.start - piece.held.start
        shape = (values.shape[1], block[-1] + 1, len(self.lengths))
        summary = {name: np.full(shape, empty) for name, (empty, _) in _OF_WINDOWS.items()}
        for phase in range(self.stride):
            rows = np.flatnonzero(steps % self.stride == phase)
            owned = rows[(rows >= first) & (rows < first + len(block))]
            if not len(owned):
                continue
            own = dense(values if self.stride == 1 else values[rows], values.dtype)
            place = dense(steps[rows] // self.stride, np.int64), int(np.searchsorted(rows, first))
            for index, length in enumerate(self.lengths):
                found = highest_totals(own, *place, block[owned - first], length)
                for (name, (_, combine)), part in zip(_OF_WINDOWS.items(), found, strict=True):
                    total = summary[name][:, : len(part), index]
                    combine(total, part.T, out=total)
        return summary

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        return {
            name: join_blocks([part[name] for part in parts], spans, self.of_row, empty, combine)
            for name, (empty, combine) in _OF_WINDOWS.items()
        }

    def finish(self, summary: Arrays) -> Arrays:
        return summary


class Running:
    """What `block_maxima(durations=)` adds to a plain reading. A window is in its end's block."""

    def __init__(
        self, series: Series, blocks: Blocks, durations: Any, statistic: str, is_corrected: bool
    ) -> None:
        axis, tail = series.axis, series.source.tail
        self._series, self._blocks = series, blocks
        self.hours = np.sort(arguments.hours("durations", durations))
        is_sum = arguments.choice("statistic", statistic, ("sum", "mean")) == "sum"
        if is_sum:
            check_summable(series.source)
        stride = stride_of(series, is_sum)
        lengths = steps_in(self.hours, stride * axis.step)
        self._reaches = (lengths - 1) * stride * axis.step  # from a window's last row to its first
        steps = (axis.seconds - axis.seconds[0]) / axis.step
        if not np.diff(steps.round()).all() or np.abs(steps - steps.round()).max() > 0.25:
            raise ValueError("durations= needs one regular time step. Resample the series first.")
        self.reducer = _Windows(
            steps.round().astype(np.int64), blocks.of_row, (*lengths,), stride, tail
        )
        self.reach = self._reaches.max() + 0.5 * axis.step
        units, factor = series.source.attrs["source_units"], 1 / lengths
        if is_sum:
            units, factor = accumulated(units, stride * axis.step)
        self._factors = np.broadcast_to(factor, lengths.shape)
        if arguments.flag("fixed_interval_correction", is_corrected):
            self._factors = self._factors * sliding_factor(stride * lengths, tail)
        self.attrs = {
            "duration_statistic": statistic,
            "source_units": units,
            "fixed_interval": arguments.describe_duration(axis.step) if is_corrected else None,
        }

    def _cut_short(self) -> NDArray:
        """(blocks, durations): windows that start before the record or its season, not in a gap."""
        axis, found = self._series.axis, []
        for back in self._reaches:
            starts = np.maximum(axis.seconds - back, axis.seconds[0])
            ends = axis.season.elapsed(np.stack([starts, axis.seconds]).ravel()).reshape(2, -1)
            found.append(np.bincount(self._blocks.of_row, ends[1] - ends[0] < back - axis.step / 2))
        return np.stack(found, axis=1)

    def by_block(self, found: Found) -> dict[str, xr.Variable]:
        """The survey's results, with those of each duration in place of the single values'."""
        source, core = self._series.source, self.reducer.outputs["whole"].core
        noise = source.noise(len(self._blocks.starts))
        jitter = 0.0 if noise is None else noise[:, None]
        settings = (self._factors, jitter, self._cut_short(), self._series.axis.step, source.tail)
        return dict(found) | map_cells(
            functools.partial(_of_durations, *settings),
            {name: Input(found[name], tuple(core)) for name in _OF_WINDOWS}
            | {"observed": Input(found["observed"], (BLOCK,)), "caution": Input(found["caution"])},
            {
                "maxima": Output(core, source.dtype),
                "observed": Output(core),
                "caution": Output({"duration": len(self.hours)}, CAUTION_TYPE),
            },
        )


def _of_durations(
    factors: NDArray, jitter: Any, cut_short: NDArray, step: float, tail: Tail, /, **found: NDArray
) -> Arrays:
    whole, observed = found["whole"], found["observed"][..., None]
    observed = np.minimum(observed, (found["windows"] + cut_short) * step)
    is_counted = whole > 0
    lost = np.where(is_counted, found["partial"] - whole, 0).sum(axis=1)
    is_low = (lost > _MOST_LOST * np.where(is_counted, whole, 0).sum(axis=1)) & (not tail.is_lower)
    return {
        "maxima": (whole + tail.turn(jitter)) * factors,
        "observed": observed,
        "caution": found["caution"][:, None] | caution_where(is_low, Caution.SEASONAL_GAPS),
    }


def declared_hours(array: xr.DataArray, dim: Any) -> NDArray:
    """The durations of maxima that the user has."""
    if dim not in array.coords or dim not in array.dims:
        raise ValueError(
            f"duration_dim={dim!r} must be a dimension whose coordinate is in hours, or has time "
            f"units. The data has {array.dims}."
        )
    coord = array[dim]
    if coord.dtype.kind not in "iuf":
        return arguments.hours(f"durations along {dim!r}", coord.values)
    if (units := coord.attrs.get("units")) is None:
        words = f"{dim} {coord.attrs.get('long_name', '')}"
        other = re.search(r"(?i)\b(second|minute|day)s\b", words)
        if other and coord.dtype.kind != "f":
            notify(
                f"{dim!r} has no units, so it is taken as hours, but its name mentions {other[0]}. "
                f'If those are its units, set its attrs["units"] = "{other[0].lower()}".'
            )
    elif (factor := hours_in(units)) is None:
        raise ValueError(f'{dim!r} is in {units!r}. Give it time units, such as "minutes" or "h".')
    hours = coord.values * (1.0 if units is None else factor)
    return arguments.hours(f"durations along {dim!r}", hours)
