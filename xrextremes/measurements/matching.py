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
from xrextremes.measurements import places, storms
from xrextremes.measurements.kriging import SAME_PLACE
from xrextremes.measurements.observations import SITE, Series
from xrextremes.measurements.pairing import Comparison, Record, pair
from xrextremes.measurements.places import Points
from xrextremes.measurements.storms import Storms

_CANDIDATES = 9  # cells that are tried for a site whose nearest is empty, as on a coast
_MOST_VALUES = 2**26  # that are read at a time, from the model and from the measurements
_LONGEST_FOR_READINGS = 6 * HOUR  # the model's step, if it is to be compared with single readings
_UNPLACED_KM = 1e3  # between cells that have no positions
_FAULTS = {
    "far": "have no position, or lie over {reach:.0f} km from any cell of the model",
    "empty": "have no cell nearby with values at their times",
    "apart": "have no time in common with the model",
    "few": f"have fewer than {storms.FEWEST_PEAKS} storms in common with the model",
}
_NOTES = {
    **{
        statistic: f"were compared by each step's {statistic}, which suits them best. If that is "
        "wrong, set the attribute cell_methods"
        for statistic in ("maximum", "minimum")
    },
    "readings": "are single readings, and the model's step is over 6 hours, so their averaging "
    "times may differ",
    "wild": "have values far beyond all their other storms, which were left out",
}


class Match(NamedTuple):
    site: int
    cell: int
    distance: float
    storms: Storms
    correlation: float
    step: float


class Layout(NamedTuple):
    """The model's cells and the sites, in one space."""

    cells: Points
    sites: Points
    has_positions: bool

    @classmethod
    def of(cls, model: Series, observed: Series) -> "Layout":
        if points := places.in_one_space(model.cells, observed.cells):
            return cls(points[0], points[1], True)
        own, other = (places.names_of(x.cells.grid).astype(str) for x in (model, observed))
        numbers = {name: k for k, name in enumerate(own)}
        is_named = len(model.cells.grid.sizes) == 1 and any(x in numbers for x in other)
        if len(own) > 1 and not (
            is_named and model.cells.grid.coords.coords and observed.cells.grid.coords.coords
        ):
            raise ValueError(
                "The measurements can't be matched to the model's cells. Give both latitude and "
                "longitude, or both x and y, or both the same names of stations."
            )
        placed = places.in_one_space(model.cells)
        line = np.outer(np.arange(len(own)), [_UNPLACED_KM, 0, 0])
        cells = (
            placed[0]
            if placed
            else Points(model.cells.grid, line.reshape(*model.cells.grid.sizes.values(), 3))
        )
        at = [
            cells.flat[numbers.get(x, 0)] + (0 if x in numbers or len(own) == 1 else np.nan)
            for x in other
        ]
        shape = (*observed.cells.grid.sizes.values(), 3)
        return cls(cells, Points(observed.cells.grid, np.reshape(at, shape)), bool(placed))

    def point_of(self, match: Match) -> NDArray:
        """The only site of a model's only cell is that cell's own."""
        is_own = len(self.cells.flat) == len(self.sites.flat) == 1 or match.distance < SAME_PLACE
        return self.cells.flat[match.cell] if is_own else self.sites.flat[match.site]


def matches(model: Series, observed: Series, layout: Layout, tail: Tail) -> list[Match]:
    """Of the sites that can be used. The others are named in a warning, or in the error."""
    comparison, names = Comparison(model.attrs, observed.attrs), places.names_of(layout.sites.grid)
    comparison.check_units()
    _check_overlap(model, observed)
    distances, cells = layout.cells.nearest(
        layout.sites.flat, min(_CANDIDATES, len(layout.cells.flat))
    )
    faults, notes, found = defaultdict(list), defaultdict(list), []
    faults["far"] = np.flatnonzero(np.isinf(distances[:, 0])).tolist()
    for site, rank, of_model, record in _records(model, observed, layout.cells, distances, cells):
        if not len(of_model.seconds):
            faults["empty" if len(record.seconds) else "apart"].append(site)
            continue
        pairs, guess = pair(of_model, record, comparison)
        if guess:
            notes[guess].append(site)
        if np.isnan(record.step) and of_model.step > _LONGEST_FOR_READINGS:
            notes["readings"].append(site)
        pairs = pairs._replace(model=tail.turn(pairs.model), observed=tail.turn(pairs.observed))
        of_model = of_model._replace(values=tail.turn(of_model.values))
        own = storms.storms_of(pairs, of_model)
        if own and (is_wild := storms.is_wild(own)).any():
            notes["wild"].append(site)
            is_kept = pairs.observed < own.observed[is_wild].min()
            pairs = pairs.where(is_kept)
            own = storms.storms_of(pairs, of_model)
        if own is None:
            faults["few" if len(pairs.seconds) else "apart"].append(site)
            continue
        cell, distance = int(cells[site, rank]), float(distances[site, rank])
        found.append(Match(site, cell, distance, own, pairs.correlation, pairs.step))
    reasons = {_FAULTS[k].format(reach=layout.cells.reach): x for k, x in faults.items() if x}
    said = [f"The measurements of {listing(names[x])} {text}" for text, x in reasons.items()]
    if not found:
        raise ValueError(
            f"No site can calibrate the model. {'. '.join(said)}. A site needs about four months "
            "of values within the model's years and area."
        )
    for text in said:
        notify(f"{text}, and were left out.")
    for key, sites in notes.items():
        notify(f"The measurements of {listing(names[sites])} {_NOTES[key]}.")
    return found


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
            yield from ((int(site), 0, nothing, nothing) for site in sites)
            continue
        probe = cells.pick(model.values.isel({model.dim: rows[0]}), candidates[sites, 0], SITE)
        is_tried = np.isfinite(distances[sites]) & np.isnan(probe.values)[:, None]
        is_tried[:, 0] = True
        values = _read(model, cells, rows, candidates[sites][is_tried])
        edges = itertools.pairwise(np.append(0, is_tried.sum(axis=1).cumsum()))
        for site, record, span, (start, stop) in zip(sites, records, spans, edges, strict=True):
            is_within = (seconds[rows] >= span[0] - DAY) & (seconds[rows] <= span[1] + DAY)
            own = values[start:stop, is_within]
            counts = (~np.isnan(own)).sum(axis=1)
            rank = int((2 * counts > counts.max()).argmax())
            yield int(site), rank, Record.of(seconds[rows][is_within], own[rank]), record


def _read(model: Series, cells: Points, rows: NDArray, wanted: NDArray) -> NDArray:
    """(cells, rows)."""
    is_run = rows[-1] - rows[0] == len(rows) - 1
    values: xr.Variable = model.values.isel(
        {model.dim: slice(rows[0], rows[-1] + 1) if is_run else rows}
    )
    return cells.pick(values, wanted, SITE).transpose(SITE, model.dim).values
