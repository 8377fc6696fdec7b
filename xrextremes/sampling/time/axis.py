"""The time axis of a series: finding it, its step, and the time that each row stands for."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.arguments import describe_duration
from xrextremes.core.calendars import DAY, Calendar, holds_dates, to_seconds
from xrextremes.sampling.time.bounds import shares_seen
from xrextremes.sampling.time.seasons import Season

_MONTH = 30.436875 * DAY
_STRETCH = 28 * DAY
# Of several coordinates that hold dates, the one that scores highest is time.
_TIME_MARKS = {("standard_name", "time"): 4, ("axis", "T"): 2}
_TIME_NAMES = ("time", "valid_time", "t", "date")


def time_score(name: Hashable, coord: xr.DataArray) -> float:
    marks = sum(score for (key, mark), score in _TIME_MARKS.items() if coord.attrs.get(key) == mark)
    return marks + (str(name).lower() in _TIME_NAMES) + 0.5 * (name in coord.dims)


def find_time(data: xr.DataArray, dim: Hashable | None = None, label: Any = None) -> Hashable:
    """The name of the coordinate that holds the times, along `dim` if that is given."""
    if dim is not None and dim not in data.dims and dim not in data.coords:
        raise ValueError(f"dim={dim!r} is not a dimension. The data has {data.dims}.")
    scores = {
        name: time_score(name, coord)
        for name, coord in data.coords.items()
        if coord.ndim and holds_dates(coord) and (dim in (None, name) or dim in coord.dims)
    }
    if not scores:
        raise ValueError(
            f"{label or data.name or 'The data'} has no time axis: no coordinate along "
            f"{dim or data.dims} holds dates. {without_time_cure(data)}"
        )
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len({data[name].dims for name in best}) > 1:
        raise ValueError(f"{best} could each be the time axis. Choose one with dim=.")
    return best[0]


def without_time_cure(data: xr.DataArray | xr.Dataset) -> str:
    for name, coord in data.coords.items():
        if " since " in str(units := coord.attrs.get("units")) or " as %" in str(units):
            return f"{name!r} is still in {units!r}: open the file with xrextremes.open()."
        if str(name).lower() in _TIME_NAMES and coord.dtype.kind in "OUS" and coord.size:
            return (
                f"{name!r} holds text, such as {str(coord.values.flat[0])!r}: convert it with "
                "pandas.to_datetime(), or open the file with xrextremes.open()."
            )
    return (
        "Decode or assign a time coordinate. If these are maxima or peaks already, call "
        ".ev.as_maxima(dim) or .ev.as_peaks(), which the command has as --sample maxima and "
        "--sample as-peaks."
    )


class Earlier(NamedTuple):
    """The part of a record that has been sampled already."""

    first: float  # the time of its first row
    rows: int
    seconds: float  # of the season


@dataclass(frozen=True)
class TimeAxis:
    """Ascending times, all within the season."""

    seconds: NDArray
    weights: NDArray  # seconds that each row stands for, rounded so that sums of them are exact
    step: float  # NaN if the times are irregular
    season: Season
    origin: float | None = None  # of blocks of a fixed length, if not the first row's midnight
    earlier: Earlier | None = None

    @property
    def rows(self) -> int:
        """Of the whole record."""
        return len(self.seconds) + (self.earlier.rows if self.earlier else 0)

    @property
    def attrs(self) -> dict[str, Any]:
        """What a sample records of the whole record's times, so that it can be extended."""
        first = self.earlier.first if self.earlier else self.seconds[0]
        has_whole_months = self.season.days[self.season.months - 1].all()
        return {
            "calendar": self.calendar.name,
            "sampled_from": self.calendar.text_of(first),
            "sampled_until": self.calendar.text_of(self.seconds[-1]),
            "sampled_step": describe_duration(round(self.step, 3)),
            "season_days": None if has_whole_months else self.season.text,
        }

    @property
    def calendar(self) -> Calendar:
        return self.season.calendar

    @property
    def is_uniform(self) -> bool:
        """Whether most rows are one step apart, which passes at similar hours of day are not."""
        tolerance = 0.02 if self.step < 25 * DAY else 0.1
        return bool(np.mean(np.abs(np.diff(self.seconds) / self.step - 1) < tolerance) > 0.6)

    @property
    def is_list(self) -> bool:
        """Whether the rows come days or weeks apart and on any day, as storms do."""
        if len(self.seconds) < 10 or np.median(np.diff(self.seconds)) < 3 * DAY:
            return False
        month, day = self.calendar.month_and_day(self.seconds)
        is_monthly = np.mean(np.diff(month) == 1) > 0.8  # the dates of monthly maxima
        return not (
            is_monthly or len(np.unique(day)) <= 6 or (self.is_uniform and self.step < 25 * DAY)
        )

    @property
    def years(self) -> float:
        """The record of a cell that misses nothing."""
        return float(self.weights.sum()) / self.season.length


def read_axis(
    times: NDArray, months: tuple[int, ...] | None, spans: NDArray | None = None
) -> tuple[TimeAxis, NDArray]:
    """The axis of these times, and the rows that it keeps, in its order.

    `spans` are the lengths of the rows' time bounds.
    """
    calendar, seconds = Calendar.of(times), to_seconds(times)
    if np.isnan(seconds).any():
        raise ValueError(
            f"{np.isnan(seconds).sum()} of the times are missing (NaT). Drop those rows first."
        )
    if len(seconds) < 2:
        raise ValueError("The time axis has a single time. Extremes need a series of many years.")
    rows = np.argsort(seconds, kind="stable")
    seconds = seconds[rows]
    if (repeated := np.flatnonzero(np.diff(seconds) == 0)).size:
        raise ValueError(
            f"The time axis has duplicate times: {repeated.size}, the first at "
            f"{times[rows[repeated[0]]]}. Drop them with .drop_duplicates(dim), or open "
            "overlapping files with xrextremes.open(). Along-track points need bin_tracks(), or "
            "--tracks, and a list of storm peaks needs as_peaks()."
        )
    if np.diff(seconds).min() > 2:  # times decoded from fractions of days are a little off
        seconds = np.round(seconds)
    step, weights = _sampling(calendar, seconds)
    if spans is not None:
        weights = weights * shares_seen(spans[rows], weights)
    weights = (
        np.maximum(np.round(weights * 1024), 1) / 1024
        if step <= 2
        else np.maximum(np.round(weights), 1)
    )
    if months and step > 1.5 * _MONTH:
        raise ValueError("months= needs a series of monthly or shorter steps. Leave it out.")
    if months or not step < 1.5 * _MONTH:
        season = Season.of_months(calendar, months)
    else:
        season = Season.detect(calendar, seconds, daily=step <= DAY)
    inside = season.contains(seconds)
    if not inside.any():
        raise ValueError(
            f"No time falls in months={list(months or ())}. Choose months that the series covers."
        )
    return TimeAxis(seconds[inside], weights[inside], step, season), rows[inside]


def _sampling(calendar: Calendar, seconds: NDArray) -> tuple[float, NDArray]:
    """The step, and each row's share of time. A longer wait than the step is a gap."""
    waits = np.diff(seconds)
    if np.median(waits) > 25 * DAY and (monthly := _monthly_sampling(calendar, seconds)):
        return monthly
    step = _common_wait(waits)
    if step < DAY and (per_day := _uneven_times_of_day(seconds, step)):
        slots = np.unique(seconds % DAY)
        until_next = np.diff(slots, append=slots[0] + DAY)
        return DAY / per_day, until_next[np.searchsorted(slots, seconds % DAY)]
    local = np.where(_is_routine(seconds), waits, _local_steps(seconds, step))
    multiples = waits / local
    on_lattice = (np.abs(multiples - np.round(multiples)) < 0.2) & (multiples > 0.5)
    weights = np.where(multiples < 1.5, waits, local)
    is_regular = on_lattice.mean() > 0.7 and (np.median(multiples) < 60 or step >= 600)
    return step if is_regular else np.nan, np.append(weights, weights[-1])


def _is_routine(seconds: NDArray) -> NDArray:
    """The waits of a daily round such as 7, 14 and 21 h, in weeks that keep to it."""
    yesterday = np.minimum(np.searchsorted(seconds, seconds - DAY), len(seconds) - 1)
    was_made = seconds[yesterday] == seconds - DAY
    repeats = was_made[:-1] & was_made[1:] & (np.diff(yesterday) == 1) & (np.diff(seconds) < DAY)
    stretch = (seconds[:-1] - seconds[0]) // _STRETCH
    alike = np.unique(stretch * DAY + np.minimum(np.diff(seconds), DAY - 1), return_inverse=True)[1]
    return repeats & (np.bincount(alike, repeats) > 0.7 * _STRETCH / DAY)[alike]


def _local_steps(seconds: NDArray, step: float) -> NDArray:
    """The step in force at each wait.

    Weeks in which most waits are alike, and no longer than a day, are at a resolution of their
    own: not a string of gaps.
    """
    waits, local = np.diff(seconds), np.full(len(seconds) - 1, step)
    changes = np.flatnonzero(np.diff((seconds[:-1] - seconds[0]) // _STRETCH)) + 1
    for start, stop in itertools.pairwise([0, *changes, len(waits)]):
        own = waits[start:stop]
        usual = np.partition(own, len(own) // 2)[len(own) // 2]
        alike = np.count_nonzero(np.abs(own - usual) < 0.02 * usual)
        if usual <= DAY and alike > 0.7 * len(own) and alike * usual > 0.5 * _STRETCH:
            local[start:stop] = usual if abs(usual / step - 1) > 0.2 else step
    # In the stretch where the resolution changes, each wait takes the neighbour's step that it has.
    for side in (np.append(local[0], local[changes - 1]), np.append(local[changes], local[-1])):
        beside = np.repeat(side, np.diff([0, *changes, len(waits)]))
        local = np.where(waits == beside, beside, local) if len(changes) else local
    return local


def _monthly_sampling(calendar: Calendar, seconds: NDArray) -> tuple[float, NDArray] | None:
    """Rows that each stand for whole months or a year, wherever in them they are stamped."""
    month, _ = calendar.month_and_day(seconds)
    apart = np.diff(month)
    if apart.min() < 1:
        return None
    is_annual = np.median(apart) >= 8
    span = 12 if is_annual else int(np.bincount(apart).argmax())
    return span * _MONTH, calendar.month_starts(month + span) - calendar.month_starts(month)


def _common_wait(waits: NDArray) -> float:
    """The shortest wait that is common, or the unit of which all waits are small multiples."""
    ordered = np.sort(waits)
    similar = np.searchsorted(ordered, ordered * 1.3) - np.arange(len(ordered))
    first = np.argmax(similar >= min(0.1 * len(waits), similar.max()))
    common = ordered[first : first + similar[first]]
    step = float(np.median(common))
    unit = float(np.gcd.reduce(np.round(waits).astype(np.int64)))
    off_step = np.mean(waits % step != 0) > 0.3
    if off_step and len(common) > max(0.7 * len(waits), 20):  # such as twice a month
        return float(np.round(common.mean()))
    return unit if off_step and unit >= 600 and step <= 100 * unit else step


def _uneven_times_of_day(seconds: NDArray, step: float) -> int:
    """How many times a day a series such as 0, 6, 12, 18 and 23 h is sampled; else 0."""
    slots, counts = np.unique(seconds % DAY, return_counts=True)
    days = len(np.unique(seconds // DAY))
    if days < 5 or counts.min() < 0.7 * days or len(slots) * step == DAY:
        return 0
    return len(slots)
