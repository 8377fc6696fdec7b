"""The start of the block from which a sample is taken anew, and the rows that this needs."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY
from xrextremes.core.cells import Arrays
from xrextremes.core.flags import Status
from xrextremes.core.notices import notify
from xrextremes.sampling.extension.saved import Saved
from xrextremes.sampling.plans import Plan
from xrextremes.sampling.series import Series
from xrextremes.sampling.streaming.reducers import Piece, Span, Wrapper
from xrextremes.sampling.survey import Survey
from xrextremes.sampling.time.axis import Earlier


def _lengths(step: float) -> tuple[float, float]:
    """The shortest and the longest time that a row stands for. Months and years vary."""
    return (step, step) if step < 25 * DAY else (0.9 * step, 1.02 * step)


def _are_final(saved: Saved, starts: NDArray, step: float) -> NDArray:
    """For each start: whether no later value can change the sample's blocks before it."""
    reached, *needed = saved.season.elapsed(np.append(saved.reached, starts + saved.look_ahead))
    is_final = (np.array(needed) - reached <= _lengths(step)[1]) | (starts <= saved.starts.min())
    return is_final & (starts <= saved.stop)


def first_useful_time(saved: Saved) -> str:
    """From when a series lets the sample's last block be taken again."""
    starts = saved.blocks_until(saved.last)
    starts = starts[_are_final(saved, starts, saved.step or 0) & (starts <= saved.last)]
    return saved.describe(starts[-1] - saved.look_back)


@dataclass(frozen=True)
class Junction:
    saved: Saved
    time: float  # the sample is kept before it, and the series counts from it on
    starts: NDArray  # of every block, from the sample's first to the series' last

    @classmethod
    def of(cls, saved: Saved, series: Series) -> "Junction | None":
        """None if the series lies within the sample's record."""
        axis, (first, last) = series.axis, series.axis.seconds[[0, -1]]
        if last <= min(saved.reached, saved.last):
            if first < saved.starts.min():
                raise ValueError(
                    f"extend() adds later data, but the series runs from {saved.describe(first)} "
                    f"to {saved.describe(last)}. Sample this earlier series first, and extend that "
                    "sample with the later data."
                )
            return None
        starts = saved.blocks_until(last)
        starts, since = starts[starts <= last], starts[starts <= last] - saved.look_back
        own, *needed = saved.season.elapsed(np.append(first, since))
        is_covered = (own - np.array(needed) < _lengths(axis.step)[0]) | (
            first <= _first_row(saved)
        )
        is_final = _are_final(saved, starts, saved.step or axis.step)
        is_apart = (saved.last < since) & (starts <= first)  # a gap, or the season's break
        if not (usable := starts[is_covered & is_final]).size:
            usable = starts[is_apart][-1:]
        if not usable.size:
            raise ValueError(
                "For an exact result, extend() needs the series from "
                f"{saved.describe(since[is_final][-1])} on, but it starts on "
                f"{saved.describe(first)}. {_why(saved)}"
            )
        # The last block is taken again if it can be, since its newest values are often revised.
        junction = cls(saved, max(usable[usable <= saved.last], default=usable[0]), starts)
        junction._mention(axis.seconds, axis.step)
        return junction

    def _mention(self, seconds: NDArray, step: float) -> None:
        saved, time = self.saved, self.saved.describe
        if np.diff(saved.season.elapsed(np.array([saved.last, seconds[0]]))) > 1.5 * step:
            notify(
                f"The sample ends on {time(saved.last)}, and the series starts on "
                f"{time(seconds[0])}. The time between them counts as not observed."
            )
        if ((self.starts >= seconds[0]) & (self.starts < self.time - saved.look_back)).any():
            notify(
                f"The sample is kept as it is until {time(self.time)}, so the series' earlier "
                "values are not read. To replace earlier years, first cut them from the sample."
            )

    def later_part(self, series: Series) -> Series:
        """The rows that are read, with what the samplers need to know of those before."""
        saved = self.saved
        series = series.at(series.axis.seconds >= self.time - saved.look_back)
        seconds, origin = series.axis.seconds, saved.starts.min()
        first = min(_first_row(saved), seconds[0])
        elapsed = saved.season.elapsed(np.array([origin, self.time, first, seconds[0]]))
        before, unread = np.maximum(elapsed[1::2] - elapsed[::2], 0.0)
        if "sampled_rows" in saved.attrs:
            rows = max(saved.attrs["sampled_rows"] - np.count_nonzero(seconds <= saved.reached), 0)
        else:
            rows = round(unread / series.axis.step)
        earlier = Earlier(first, int(rows), before)
        # Maxima of durations are jittered by block, and all other values by row.
        blocks = int(np.count_nonzero(self.starts <= seconds[0])) - 1
        draws = max(blocks, 0) if "duration_statistic" in saved.attrs else earlier.rows
        return dataclasses.replace(
            series,
            axis=dataclasses.replace(series.axis, origin=origin, earlier=earlier),
            source=dataclasses.replace(series.source, draws_before=draws),
        )

    @staticmethod
    def rows(series: Series, start: float, stop: float) -> Span:
        return Span(*np.searchsorted(series.axis.seconds, [start, stop]).tolist())

    @property
    def old_end(self) -> float:
        """Just after the sample's last row."""
        return self.saved.last + 0.5

    @property
    def unobserved(self) -> NDArray:
        """The starts of the blocks between the sample and the series."""
        return self.starts[(self.starts >= self.saved.stop) & (self.starts < self.time)]


def _first_row(saved: Saved) -> float:
    text = saved.attrs.get("sampled_from")
    return float(saved.starts.min()) if text is None else saved.calendar.seconds_of(text)


def _why(saved: Saved) -> str:
    reason = "The last block of the sample may be unfinished, so it has to be sampled again."
    if saved.look_back:
        span = "window" if "duration_statistic" in saved.attrs else "storm"
        reason += f" A {span} may also lie across the start of a block."
    return reason


@dataclass(frozen=True)
class _Within(Wrapper):
    """A reducer that sees the values outside some rows as NaN."""

    rows: Span

    def summarise(self, piece: Piece) -> Arrays:
        held = np.arange(*piece.held)[:, None]
        if not (is_seen := (held >= self.rows.start) & (held < self.rows.stop)).all():
            nothing = piece.values.dtype.type(np.nan)
            values, raw = (np.where(is_seen, x, nothing) for x in (piece.values, piece.raw))
            piece = dataclasses.replace(piece, values=values, raw=raw)
        return self.reducer.summarise(piece)


def within(plan: Plan[xr.Dataset], rows: Span, only: Any = object) -> Plan[xr.Dataset]:
    """The plan, with its reducers of this type blind to all other rows."""
    reducers = [_Within(x, rows) if isinstance(x, only) else x for x in plan.reducers]
    return dataclasses.replace(plan, reducers=reducers)


def observing(plan: Plan[xr.Dataset], rows: Span) -> Plan[xr.Dataset]:
    """Only these rows count as observed, but storms and windows may begin in the others."""
    return within(plan, rows, Survey)


def joined_status(old: NDArray, new: NDArray) -> NDArray:
    """A spoilt part spoils the cell, and a part without data changes nothing."""
    status = np.where(new >= Status.INFINITE_VALUES, new, Status.OK)
    return np.where((old >= Status.INFINITE_VALUES) | (new == Status.NO_DATA), old, status)
