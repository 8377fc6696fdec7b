"""Which cell stands for each site, and the storms that the two have in common."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, HOUR, to_datetime64
from xrextremes.core.notices import listing, notify
from xrextremes.core.tails import Tail
from xrextremes.measurements import storms
from xrextremes.measurements.comparison import Comparison
from xrextremes.measurements.layout import Layout
from xrextremes.measurements.observations import SITE, Series
from xrextremes.measurements.pairing import pair
from xrextremes.measurements.places import Points
from xrextremes.measurements.records import Record
from xrextremes.measurements.storms import Storms

_CANDIDATES = 9  # cells that are tried for a site whose nearest is empty, as on a coast
_MOST_VALUES = 2**26  # that are read at a time, from the model and from the measurements
_LONGEST_FOR_READINGS = 6 * HOUR  # the model's step, if it is to be compared with single readings
_MOST_OF_RECORD = 0.95  # if less of a rain gauge's values are at one step, a warning says so
_FAULTS = {
    "far": "lie over {reach:.0f} km from any cell of the model, or can't be placed",
    "empty": "have no cell nearby with values at their times",
    "blank": "have no value",
    "apart": "cover no whole time step of the model",
    "few": f"have fewer than {storms.FEWEST_PEAKS} storms in common with the model",
}
_NOTES = {
    **{
        statistic: (
            f"were compared with the model by the {statistic} of each time step, which matches "
            "best. If that is wrong, set the attribute cell_methods"
        )
        for statistic in ("maximum", "minimum")
    },
    "readings": "are single readings, and the model's step is over 6 hours, so their averaging "
    "times may differ",
    "steps": (
        "are amounts whose time step changes, so only the part with the longest-used step was "
        "compared"
    ),
    "wild": "have values far beyond all their other storms, and those values were left out",
}


class Match(NamedTuple):
    site: int
    cell: int
    distance: float
    storms: Storms
    correlation: float
    step: float


def matches(model: Series, observed: Series, layout: Layout, tail: Tail) -> list[Match]:
    """Of the sites that can be used. The others are named in a warning, or in the error."""
    comparison, cells = Comparison(model.attrs, observed.attrs), layout.cells
    comparison.check()
    _check_overlap(model, observed)
    distances, candidates = cells.nearest(layout.sites.flat, min(_CANDIDATES, len(cells.flat)))
    sites_by_remark, matched = defaultdict(list), []
    sites_by_remark["far"] = np.flatnonzero(np.isinf(distances[:, 0])).tolist()
    for site, rank, of_model, record in _records(model, observed, cells, distances, candidates):
        remarks: list[str] = []
        if compared := _compared(of_model, record, comparison, tail, remarks):
            cell, distance = int(candidates[site, rank]), float(distances[site, rank])
            matched.append(Match(site, cell, distance, *compared))
        for remark in remarks:
            sites_by_remark[remark].append(site)

    def said(texts: dict[str, str]) -> list[str]:
        return [
            f"The measurements of {listing(layout.in_words(sites))} "
            + texts[remark].format(reach=cells.reach)
            for remark, sites in sites_by_remark.items()
            if sites and remark in texts
        ]

    if not matched:
        raise ValueError(
            f"No site can calibrate the model. {'. '.join(said(_FAULTS))}. A site needs a whole "
            "series of about four months or more, within the model's years and area."
        )
    for text in [f"{x}, and were left out" for x in said(_FAULTS)] + said(_NOTES):
        notify(f"{text}.")
    return matched


def _compared(
    model: Record, observed: Record, comparison: Comparison, tail: Tail, remarks: list[str]
) -> tuple[Storms, float, float] | None:
    """A site's storms, correlation and step. This adds its faults and notes to the `remarks`."""
    if not len(observed.seconds) or not len(model.seconds):
        remarks.append("empty" if len(observed.seconds) else "blank")
        return None
    if (is_code := observed.is_code()).any():
        remarks.append("wild")
        observed = observed.where(~is_code)
    if comparison.is_accumulated:
        model, steady = model.at_one_step(), observed.at_one_step()
        if len(steady.seconds) < _MOST_OF_RECORD * len(observed.seconds):
            remarks.append("steps")
        observed = steady
    pairs, guess = pair(model, observed, comparison)
    if guess:
        remarks.append(guess)
    if np.isnan(observed.step) and model.step > _LONGEST_FOR_READINGS:
        remarks.append("readings")
    pairs = pairs._replace(model=tail.turn(pairs.model), observed=tail.turn(pairs.observed))
    model = model._replace(values=tail.turn(model.values))
    common = storms.storms_of(pairs, model)
    if common and (is_wild := storms.is_wild(common, comparison.is_accumulated)).any():
        remarks += [] if "wild" in remarks else ["wild"]
        pairs = pairs.where(~np.isin(pairs.observed, common.observed[is_wild]))
        common = storms.storms_of(pairs, model)
    if common is None:
        remarks.append("few" if len(pairs.seconds) else "apart")
        return None
    return common, pairs.correlation, pairs.step


def _check_overlap(model: Series, observed: Series) -> None:
    spans = [np.array([x.seconds.min(), x.seconds.max()], float) for x in (model, observed)]
    if not max(x[0] for x in spans) < min(x[1] for x in spans):
        model_dates, dates = (
            " to ".join(to_datetime64(x).astype("M8[D]").astype(str)) for x in spans
        )
        raise ValueError(
            f"The model ({model_dates}) and the measurements ({dates}) don't overlap in time. "
            "Storms are compared at common times, so give the model for the measured years."
        )


def _records(
    model: Series, observed: Series, cells: Points, distances: NDArray, candidates: NDArray
) -> Iterator[tuple[int, int, Record, Record]]:
    """Each site, the rank of its cell among the candidates, and the records of the two.

    Only the sites' cells are read, and only in the years that were measured. One time step is read
    first, to see which sites have an empty nearest cell.
    """
    seconds, near = model.seconds.values, np.flatnonzero(np.isfinite(distances[:, 0]))
    longest = max(x.values.sizes[x.dim] for x in (model, observed))
    for sites in np.array_split(near, max(1, -(-len(near) * longest // _MOST_VALUES))):
        records = list(observed.records(sites)) if len(sites) else []
        spans = np.array([x.seconds[[0, -1]] if len(x.seconds) else [np.nan] * 2 for x in records])
        is_needed = np.zeros(len(seconds), bool)
        for first, last in np.unique(spans.reshape(-1, 2), axis=0):
            is_needed |= (seconds >= first - DAY) & (seconds <= last + DAY)
        if not len(rows := np.flatnonzero(is_needed)):
            nothing = Record(np.empty(0), np.empty(0), np.nan)
            yield from ((int(k), 0, nothing, x) for k, x in zip(sites, records, strict=True))
            continue
        probe = cells.pick(model.values.isel({model.dim: rows[0]}), candidates[sites, 0], SITE)
        is_tried = np.isfinite(distances[sites]) & np.isnan(probe.values)[:, None]
        is_tried[:, 0] = True
        values = _read(model, cells, rows, candidates[sites][is_tried])
        times = seconds[rows]
        edges = itertools.pairwise(np.append(0, is_tried.sum(axis=1).cumsum()))
        for site, record, span, (start, stop) in zip(sites, records, spans, edges, strict=True):
            is_within = (times >= span[0] - DAY) & (times <= span[1] + DAY)
            tried = values[start:stop, is_within]
            counts = (~np.isnan(tried)).sum(axis=1)
            rank = int((2 * counts > counts.max()).argmax())
            yield int(site), rank, Record.of(times[is_within], tried[rank]), record


def _read(model: Series, cells: Points, rows: NDArray, wanted: NDArray) -> NDArray:
    """(cells, rows)."""
    is_run = rows[-1] - rows[0] == len(rows) - 1
    values: xr.Variable = model.values.isel(
        {model.dim: slice(rows[0], rows[-1] + 1) if is_run else rows}
    )
    return cells.pick(values, wanted, SITE).transpose(SITE, model.dim).values
