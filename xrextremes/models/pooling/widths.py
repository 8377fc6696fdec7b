"""Pooling one estimate over a map, as widely as its left-out years advise.

An estimate is (cells, 1 + groups): from all years, and then without each group of years. Every
cell leaves out the same years, so the jackknife sees the storms that neighbours share.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.models.pooling.averaging import Neighbourhood

_SCORED = 30_000  # cells on which widths are compared
_BLOCK = 4096  # cells at a time, which spares a copy of the map
_LOCAL = (2, 8)  # spacings, within which a bias is estimated
_EDGE_REACH = 3  # spacings, within which an edge is sought
_WIDEST_EDGE = 16  # spacings of width, up to which the bias of an edge grows
_OF_CHANCE = 0.9  # of a jackknife's variance, which runs a little high
_EDGE_NOISE = 2.0  # times a cell's own variance: the most to which chance roughness is magnified
_REJECTED = 14.0  # squared standard errors of a cell's own estimate
Smoother = Callable[[float, Any], NDArray]  # from a width and some cells to their estimates


class Pooled(NamedTuple):
    estimate: NDArray
    width: float
    bias: NDArray  # its likely size in each cell
    is_rejected: NDArray  # by the cell's own record
    gain: NDArray  # the share of the cell's own variance that pooling removed


def jackknife(one: NDArray, other: NDArray) -> NDArray:
    """The covariance of two estimates."""
    found = np.empty(len(one))
    for some in (slice(start, start + _BLOCK) for start in range(0, len(one), _BLOCK)):
        a, b = (x[some, 1:] - x[some, 1:].mean(axis=1, keepdims=True) for x in (one, other))
        found[some] = np.einsum("cg,cg->c", a, b)
    return found * (1 - 1 / (one.shape[1] - 1))


def without_bias(own: NDArray) -> NDArray:
    """A small record's bias is lost in one cell's noise, but not in that of a thousand."""
    groups = own.shape[1] - 1
    return own - (groups - 1) * (own[:, 1:].mean(axis=1) - own[:, 0])[:, None]


def pool(
    cells: Neighbourhood, own: NDArray, unit: NDArray, width: float | None, *smoothers: Smoother
) -> Pooled:
    """By the best of the `smoothers`, and of all widths if none is given. Errors are in `unit`."""
    smoothers = smoothers or (lambda width, at: cells.mean(own, width, at),)
    scored = cells.evenly(_SCORED)

    def risk(choice: tuple[float, Smoother]) -> float:
        """The squared error that years left out would show, less what no choice changes."""
        found, mine = choice[1](choice[0], scored), own[scored]
        errors = (found[:, 0] - mine[:, 0]) ** 2 + 2 * jackknife(found, mine)
        return float(
            np.float32(np.average(errors / unit[scored] ** 2, weights=cells.weights[scored]))
        )

    choices = [(x, how) for x in (cells.widths if width is None else [width]) for how in smoothers]
    width, smoother = min(choices, key=risk) if choices[1:] else choices[0]
    if width == 0:
        return Pooled(own, 0.0, np.zeros(len(own)), np.zeros(len(own), bool), np.zeros(len(own)))
    estimate = smoother(width, slice(None))
    moved, own_noise = (estimate[:, 0] - own[:, 0]) ** 2, jackknife(own, own)
    variance = jackknife(estimate, estimate)
    by_chance = own_noise - 2 * jackknife(estimate, own) + variance
    squares = np.column_stack([moved - by_chance, own_noise, variance])
    local = float(np.clip(width, *np.multiply(_LOCAL, cells.spacing)))
    excess, noise, left = cells.mean(squares / unit[:, None] ** 2, local).T
    is_rejected = moved > _REJECTED * (noise * unit**2 + own_noise) / 2
    near_edges = _edge_bias(cells, own, estimate, unit, width, noise)
    bias = unit * np.sqrt(np.maximum(excess, 0) + near_edges)
    return Pooled(estimate, width, bias, is_rejected, np.fmax(1 - left / noise, 0.0))


def _edge_bias(
    cells: Neighbourhood,
    own: NDArray,
    estimate: NDArray,
    unit: NDArray,
    width: float,
    own_variance: NDArray,
) -> NDArray:
    """The squared bias near an edge, such as a coast, in units of `unit`.

    A narrow strip is lost in a wide mean of noisy cells. But next neighbours share their storms, so
    they differ little by chance, and an edge between them shows. The squared bias that an edge
    causes grows in proportion to the width.
    """
    # On a small map, the wide mean is hardly wider than the search for an edge.
    spacings = min(width / cells.spacing, cells.extent / cells.spacing - 2 * _EDGE_REACH)
    if spacings <= 1:
        return np.zeros(len(own))
    sharp = own - estimate
    sharp /= unit[:, None]
    sharp -= cells.mean(sharp, cells.spacing)
    squares = np.column_stack([sharp[:, 0] ** 2, jackknife(sharp, sharp)])
    seen, by_chance = cells.mean(squares, _EDGE_REACH * cells.spacing).T
    # Where neighbours share few storms, a large factor would only magnify their noise.
    most = _EDGE_NOISE * np.maximum(own_variance / by_chance - 1, 0.0)
    factor = np.fmin(min(spacings, _WIDEST_EDGE), most)
    # Roughness that the whole map has is no edge, and the wide mean has found it.
    usual = max(float(np.median(np.nan_to_num(seen / by_chance, posinf=0.0))), 1.0)
    return factor * np.maximum(seen - _OF_CHANCE * usual * by_chance, 0.0)


def pool_spread(
    cells: Neighbourhood, spread: NDArray, own_centre: NDArray, centre: NDArray, width: float | None
) -> Pooled:
    """As it is, or relative to the centre, as for rain.

    The centre is measured from where a line through the map has no spread, and not from the data's
    own zero, so that no shift of the data changes the result.
    """
    if width == 0:
        return pool(cells, spread, spread[:, 0], width)
    unit = cells.mean(spread[:, :1], _LOCAL[0] * cells.spacing)[:, 0]
    unit = np.sqrt(unit * spread[:, 0])
    smoothers: list[Smoother] = [lambda width, at: cells.mean(spread, width, at)]
    weights = cells.weights / unit**2
    x, y = (z[:, 0] - np.average(z[:, 0], weights=weights) for z in (own_centre, spread))
    slope = np.average(x * y, weights=weights) / np.average(x * x, weights=weights)
    if np.isfinite(slope) and abs(slope) * np.ptp(x) > 1e-6 * unit.mean():
        origin = own_centre[:, 0].mean() - x.mean()
        at_origin = spread[:, 0].mean() - y.mean()

        def line(at: NDArray, some: Any = slice(None)) -> NDArray:
            return np.maximum(at_origin + slope * (at[some] - origin), unit[some, None] / 4)

        ratio = spread / line(own_centre)
        smoothers.append(lambda width, at: cells.mean(ratio, width, at) * line(centre, at))
    return pool(cells, spread, unit, width, *smoothers)
