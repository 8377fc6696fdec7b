"""Cutting a time axis into blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import BLOCK_MONTHS, DAY
from xrextremes.sampling.time.axis import TimeAxis

BLOCK = "__block__"  # the blocks' dimension until it takes the name of the series' time


@dataclass(frozen=True)
class Blocks:
    """Every block of the season from the record's first to its last, observed or not."""

    name: str
    starts: NDArray
    expected: NDArray  # seconds in a block that misses nothing
    of_row: NDArray
    per_year: float
    start_month: int


def cut_blocks(axis: TimeAxis, block: Any, start_month: int | None) -> Blocks:
    season = axis.season
    if start_month is None:
        start_month = season.start_month
    start_month = arguments.whole_number("start_month", start_month, 1, 12)
    if isinstance(block, str) and block in BLOCK_MONTHS:
        name, span = block, BLOCK_MONTHS[block]
        nominal = span * 31 * DAY
        edges = _month_edges(axis, span, start_month)
        expected = np.diff(season.elapsed(edges))
        members = np.unique((season.months - start_month) % 12 // span, return_counts=True)[1]
        if len(set(members)) > 1:
            raise ValueError(
                f"The months {season.months.tolist()} do not fill whole quarters from month "
                f'{start_month}, so blocks would differ in length. Use "year" or "month".'
            )
        per_year = float(len(members))
    else:
        nominal = _block_length(block)
        name, per_year = arguments.describe_duration(nominal), season.length / nominal
    if nominal < axis.step * 0.999:
        raise ValueError(
            f"block={block!r} is shorter than the series' step of {axis.step / DAY:.3g} days. "
            "Choose a longer block."
        )
    if name not in BLOCK_MONTHS:
        edges = _duration_edges(axis, nominal, start_month)
        expected = np.where(np.diff(season.elapsed(edges)) > 0, nominal, 0.0)
    position = np.searchsorted(edges, axis.seconds, side="right") - 1
    if name == "year" and axis.step > 360 * DAY and (np.diff(position) == 0).any():
        raise ValueError(
            "These look like annual maxima, but two fall in the same year if years start in month "
            f"{start_month}. Give the right start_month=, or declare them with .ev.as_maxima(dim)."
        )
    kept = np.flatnonzero(expected > 0)
    kept = kept[(kept >= position[0]) & (kept <= position[-1])]
    of_row = np.searchsorted(kept, position)
    return Blocks(name, edges[kept], expected[kept], of_row, per_year, start_month)


def _block_length(block: Any) -> float:
    try:
        return DAY if isinstance(block, str) and block == "day" else arguments.seconds("", block)
    except (TypeError, ValueError):
        raise ValueError(
            f'block={block!r} is not a block. Give "year", "quarter", "month", "day" or a '
            'duration such as "20D".'
        ) from None


def _month_edges(axis: TimeAxis, span: int, start_month: int) -> NDArray:
    months = axis.calendar.months_around(axis.seconds)
    return axis.calendar.month_starts(months[(months - start_month + 1) % span == 0])


def _duration_edges(axis: TimeAxis, length: float, start_month: int) -> NDArray:
    """Blocks run on from the record's first midnight, or afresh from each season's."""
    if axis.season.is_whole_year:
        origin = axis.seconds[0] // DAY * DAY if axis.origin is None else axis.origin
        origin += min((axis.seconds[0] - origin) // length, 0) * length
        return np.arange(origin, axis.seconds[-1] + 2 * length, length)
    if length > axis.season.length + DAY:
        raise ValueError('The block is longer than the season. Use block="year" for whole seasons.')
    years = _month_edges(axis, 12, start_month)
    midnights = np.arange(years[0], years[-1], DAY)
    inside = axis.season.contains(midnights)
    turns = midnights[np.flatnonzero(np.diff(inside, prepend=False))]
    stops = np.append(turns[1:], years[-1])
    return np.concatenate(
        [
            np.append(np.arange(start, stop, length), stop)
            for start, stop in zip(turns[::2], stops[::2], strict=True)
        ]
    )
