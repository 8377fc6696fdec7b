"""Testing a value whose pass is too short for that against its neighbours in time and space."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.geography import on_sphere
from xrextremes.core.notices import notify

_WINDOWS = (60, 48 * 3600)  # seconds: its own track first, and only then other passes
_HOURS, _KILOMETRES = 6.0, 100.0  # over each of which a real sea may change by one more `spike`
_ALIKE = 1.5  # times the nearest witness's allowance, within which others count too


@dataclass(frozen=True)
class Witnesses:
    """All points, and the order of their times."""

    seconds: NDArray
    latitude: NDArray
    longitude: NDArray
    order: NDArray
    ordered_seconds: NDArray

    @classmethod
    def of(cls, seconds: NDArray, latitude: NDArray, longitude: NDArray) -> "Witnesses":
        order = np.argsort(seconds, kind="stable")
        return cls(seconds, latitude, longitude, order, seconds[order])

    def _places(self, points: NDArray) -> NDArray:
        return np.column_stack(on_sphere(self.latitude[points], self.longitude[points]))

    def judge(self, values: NDArray, point: int, spike: float) -> bool | None:
        """False if the sea that others saw can't have grown to this value; None if it only may."""
        for window in _WINDOWS:
            ends = self.ordered_seconds.searchsorted(self.seconds[point] + [-window, window + 1])
            others = self.order[slice(*ends)]
            others = others[(others != point) & ~np.isnan(values[others])]
            away = np.linalg.norm(self._places(others) - self._places(np.array([point])), axis=1)
            hours = np.abs(self.seconds[others] - self.seconds[point]) / 3600
            allowed = spike * (1 + hours / _HOURS + away / _KILOMETRES)
            if (away < _KILOMETRES).sum() >= 2:
                break
        near = allowed <= _ALIKE * np.fmin.reduce(allowed, initial=np.inf)
        if not near.any():
            return None
        rises = values[point] - values[others[near]]
        if np.median(rises - allowed[near]) > 0:
            return False
        return True if np.median(rises) <= spike else None


def lone_spikes(
    values: NDArray,
    points: NDArray,
    edges: NDArray,
    boxes: NDArray,
    spike: float,
    witnesses: Witnesses,
) -> NDArray:
    """Their places among the `points`, whose passes start at `edges` and lie in `boxes`.

    Only values well over their box's median are tested.
    """
    own = values[points]
    is_lone = np.repeat(np.add.reduceat(~np.isnan(own), edges[:-1]) < 3, np.diff(edges))
    starts = edges[np.flatnonzero(np.diff(boxes, prepend=-1))]
    removed, doubtful = list[int](), set[int]()
    for start, stop in itertools.pairwise([*starts, len(own)]):
        box = start + np.flatnonzero(~np.isnan(own[start:stop]))
        if len(box) < 3:
            continue
        suspects = box[is_lone[box] & (own[box] > np.median(own[box]) + spike)]
        verdicts = {place: witnesses.judge(values, points[place], spike) for place in suspects}
        removed += (false := [place for place, verdict in verdicts.items() if verdict is False])
        kept = np.setdiff1d(box, false)
        second, first = kept[np.argsort(own[kept])[-2:]]
        if verdicts.get(first, True) is None and own[first] > own[second] + spike:
            doubtful.add(points[first])
    if doubtful:
        worst = max(doubtful, key=values.__getitem__)
        when = np.datetime64(int(witnesses.seconds[worst]), "s")
        notify(
            f"The value {values[worst]:.4g} at {when} is far above all others in its box, but no "
            "point is near enough for spike= to rule it out. It is kept"
            + f", as are {len(doubtful) - 1:,} like it" * (len(doubtful) > 1)
            + ". Check the data, and mask any false values with quality=."
        )
    return np.array(removed, int)
