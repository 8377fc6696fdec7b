"""What a survey finds out about the directions that go with a series of speeds.

A speed without a direction is a gap. But many stations give no direction in light winds, and those
hours hold no storm. So they count as observed, in a block where all of them are below the mean of
the speeds that have a direction.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays
from xrextremes.core.notices import notify

# Of each block: the value that stands for nothing, and how two summaries combine.
OF_BLOCKS = {
    "undirected_seconds": (0.0, np.add),
    "undirected_highest": (-np.inf, np.fmax),
    "directed_seconds": (0.0, np.add),
    "directed_total": (0.0, np.add),
}
_NOTABLE_SHARE = 0.2  # of a block, whose loss drops it at the default min_coverage
_CALM = -9  # some agencies' code
_TENS, _VARIABLE = 36, 99  # north in tens of degrees, and that code's variable wind


def summarise(speed: NDArray, direction: NDArray, block: NDArray, weights: NDArray) -> Arrays:
    """Of arrays of (rows, cells), with each row's block and seconds."""
    shape = (speed.shape[1], block[-1] + 1)
    summary = {name: np.full(shape, empty) for name, (empty, _) in OF_BLOCKS.items()}
    for index in np.unique(block):
        rows = slice(*np.searchsorted(block, [index, index + 1]))
        own, seconds, lacks = speed[rows], weights[rows], np.isnan(direction[rows])
        undirected, directed = (own > 0) & lacks, (own > 0) & ~lacks
        summary["directed_seconds"][:, index] = np.einsum("i,ij->j", seconds, directed)
        summary["directed_total"][:, index] = np.einsum(
            "i,ij->j", seconds, np.where(directed, own, 0)
        )
        if undirected.any():
            summary["undirected_seconds"][:, index] = np.einsum("i,ij->j", seconds, undirected)
            summary["undirected_highest"][:, index] = own.max(axis=0, where=undirected, initial=0)
    is_bearing = (direction != _CALM) & (direction <= 360) & (direction != _VARIABLE)  # and no code
    ends = [(sign * direction).max(axis=0, where=is_bearing, initial=-np.inf) for sign in (-1, 1)]
    return summary | {"bearings": np.stack(ends, axis=1)}


def merge(parts: Sequence[Arrays], join: Callable[[str, float, np.ufunc], NDArray]) -> Arrays:
    bearings = np.fmax.reduce([part["bearings"] for part in parts])
    return {name: join(name, *how) for name, how in OF_BLOCKS.items()} | {"bearings": bearings}


def light_seconds(summary: Arrays) -> NDArray:
    """The time in each block that has no direction and no storm either."""
    seconds, directed = summary["undirected_seconds"], summary["directed_seconds"]
    is_light = summary["undirected_highest"] * directed < summary["directed_total"]
    if (~is_light & (seconds > _NOTABLE_SHARE * (seconds + summary["observed"]))).any():
        notify(
            f"In some years over {_NOTABLE_SHARE:.0%} of the speeds have no direction, and some of "
            "those speeds are strong. They count as gaps, and a year with too many gaps is "
            "dropped. Fill in the directions of the strong speeds."
        )
    return np.where(is_light, seconds, 0.0)


def lack_their_storms(summary: Arrays) -> NDArray:
    """The cells whose highest speeds often have no direction."""
    years = (summary["undirected_seconds"] + summary["directed_seconds"] > 0).sum(axis=1)
    undirected = (summary["undirected_highest"] > summary["maxima"]).sum(axis=1)
    if (is_often := undirected > np.maximum(_NOTABLE_SHARE * years, 2)).any():
        notify(
            f"In over {_NOTABLE_SHARE:.0%} of the years the highest speed has no direction. Those "
            "storms are in no sector, so the levels are too low. Fill in their directions."
        )
    return is_often


def are_not_degrees(summary: Arrays) -> NDArray:
    """The cells whose directions fill a much smaller circle: of tens, points or radians."""
    lowest, highest = -summary["bearings"][:, 0], summary["bearings"][:, 1]
    is_small = (
        (lowest >= -np.pi - 0.01) & (lowest <= 1) & (highest <= _TENS) & (highest - lowest >= 6)
    )
    if is_small.any():
        notify(
            f"Some cells' directions never exceed {_TENS}, so they can't be in degrees, and those "
            'cells get no result. State the units, such as "10s deg" for tens of degrees, or '
            '"radian". In a table, put the units in brackets after the column\'s heading.'
        )
    return is_small
