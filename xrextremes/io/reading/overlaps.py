"""Rows that stand for the same time: checking that they agree, and keeping what each has."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array
import numpy as np
from numpy.typing import NDArray

from xrextremes.core.notices import listing, notify
from xrextremes.io.reading.common_form import Part

_COMPARED_VALUES = 2**22  # at a time


@dataclass(frozen=True)
class Rows:
    """All files' rows of one variable, end to end."""

    name: Hashable
    parts: Sequence[Part]
    values: Any  # time first
    times: NDArray

    @property
    def owners(self) -> NDArray:
        return np.repeat(np.arange(len(self.parts)), [x.data.sizes["time"] for x in self.parts])


def without_repeats(rows: Rows, groups: NDArray, rule: str) -> tuple[Any, NDArray]:
    """The values, and the row of them that stands for each of the `groups`, numbered from 0.

    Rows may differ by what their packing explains. Where one is NaN, as in padded forecasts, the
    other counts; rows that are completed so are added to the end of the values.
    """
    order = np.lexsort((np.arange(len(groups)) * (-1 if rule == "last" else 1), groups))
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    rank = np.arange(len(order)) - firsts[groups[order]]
    values, kept, owners = rows.values, order[firsts], rows.owners
    steps = np.array([part.steps.get(rows.name, 0.0) for part in rows.parts])
    conflicts: list[tuple[int, int]] = []
    for layer in range(1, rank.max() + 1):
        repeats = order[rank == layer]
        earlier = kept[groups[repeats]]
        tolerance = 0.51 * (steps[owners[earlier]] + steps[owners[repeats]])
        adds, lacks = np.zeros((2, len(repeats)), bool)
        batch = max(1, _COMPARED_VALUES * len(values) // values.size)
        for start in range(0, len(repeats), batch):
            some = slice(start, start + batch)
            read = dask.compute(values[earlier[some]], values[repeats[some]], scheduler="sync")
            one, other = (x.reshape(len(x), -1) for x in read)
            absent = np.isnan(one), np.isnan(other)
            adds[some] = (absent[0] & ~absent[1]).any(axis=1)
            lacks[some] = ~absent[0].all(axis=1)
            differs = ~np.isclose(one, other, rtol=2e-7, atol=tolerance[some, None])
            differs &= ~(absent[0] | absent[1])
            for row in np.flatnonzero(differs.any(axis=1)):
                conflicts.append((owners[earlier[some][row]], repeats[some][row]))
                if rule == "error":
                    cell = differs[row].argmax()
                    raise _conflict(rows, *conflicts[0], one[row, cell], other[row, cell])
        kept[groups[repeats[adds & ~lacks]]] = repeats[adds & ~lacks]
        if (mixed := adds & lacks).any():
            own, others = values[earlier[mixed]], values[repeats[mixed]]
            kept[groups[repeats[mixed]]] = len(values) + np.arange(mixed.sum())
            values = dask.array.concatenate([values, dask.array.where(np.isnan(own), others, own)])
            owners = np.append(owners, owners[earlier[mixed]])
    if conflicts:
        sources = dict.fromkeys(rows.parts[owner].source for owner, _ in conflicts)
        notify(
            f"{rows.name!r} has conflicting values at {len(conflicts):,} times, from "
            f"{rows.times[conflicts[0][1]]} on. The {rule} values were kept, from "
            f"{listing(sources)}."
        )
    return values, kept


def _conflict(rows: Rows, owner: int, row: int, value: float, other: float) -> ValueError:
    first, second = (rows.parts[index].source for index in (owner, rows.owners[row]))
    if first == second:
        return ValueError(
            f"Two rows of {first} overlap and conflict: at {rows.times[row]} {rows.name!r} is both "
            f"{value:.7g} and {other:.7g}. If a column tells such rows apart, name it with "
            "station= or select by it with where=. If one row corrects the other, keep one with "
            'overlap="first" or overlap="last".'
        )
    return ValueError(
        f"{first} and {second} overlap and conflict: at {rows.times[row]} {rows.name!r} is "
        f"{value:.7g} in one and {other:.7g} in the other. If they are different stations, name "
        'their column with station=, or give station="file". If they are different runs, open them '
        'separately. Otherwise keep the one that starts earlier with overlap="first", or the later '
        'with overlap="last".'
    )


def selected(values: Any, kept: NDArray, most_runs: int) -> Any:
    """Runs of consecutive rows keep the files' own chunks; a general selection regroups them."""
    runs = np.split(kept, np.flatnonzero(np.diff(kept) != 1) + 1)
    if len(runs) == 1:
        return values[kept[0] : kept[-1] + 1]
    if len(runs) > most_runs or isinstance(values, np.ndarray):
        return values[kept]
    return dask.array.concatenate([values[run[0] : run[-1] + 1] for run in runs])
