"""Means over each cell's neighbours, with nearly Gaussian weights of any width."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy  # It imports its subpackages at their first use.
from numpy.typing import NDArray

from xrextremes.core.cells import dense
from xrextremes.kernels import lattice

_FINEST = 1e-6  # share of the map's extent, so that a node's number fits 64 bits
_MEASURED = 5000  # cells whose distance to their nearest is measured
_MOST_SUMS = 2**26  # at a time: a fine lattice has several nodes for each cell


class Neighbourhood:
    """The cells of one region, with their points and weights."""

    def __init__(self, points: NDArray, weights: NDArray) -> None:
        self._points, self.weights = points, dense(weights)
        self.extent = float(np.linalg.norm(np.ptp(points, axis=0)))
        self._lattice = functools.lru_cache(maxsize=1)(functools.partial(_lattice, points))
        self._order = np.lexsort(points.T.round(3))

    def evenly(self, most: int) -> NDArray:
        """Some of the cells, whatever order they came in."""
        return np.sort(self._order[:: math.ceil(len(self._order) / most)])

    def nearest(self, some: NDArray) -> NDArray:
        """Each cell's nearest among some of them, as an index into those."""
        if len(some) == len(self._points):
            return np.arange(len(some))
        order = np.lexsort(self._points[some].T.round(3))  # so that ties fall alike in any order
        return order[scipy.spatial.KDTree(self._points[some[order]]).query(self._points)[1]]

    @functools.cached_property
    def spacing(self) -> float:
        """The usual distance to the next cells. The fourth is taken, as rows close up at a pole."""
        some = self._points[self.evenly(_MEASURED)]
        distances = scipy.spatial.KDTree(self._points).query(some, min(5, len(self._points)))[0]
        usual = float(np.median(distances.reshape(len(some), -1)[:, -1]))
        return float(f"{usual:.2g}") or self.extent or 1.0

    @property
    def widths(self) -> list[float]:
        """From none to the whole map."""
        doublings = math.ceil(math.log2(max(self.extent / self.spacing, 1)))
        return [0.0, *(self.spacing * 2.0**k for k in range(-1, doublings - 1)), math.inf]

    def mean(self, values: NDArray, width: float, at: Any = slice(None)) -> NDArray:
        """Of (cells, columns), at some cells. The width is the weights' standard deviation."""
        if width < _FINEST * self.extent or width == 0:
            return values[at]
        if width == math.inf:
            mean = np.einsum("c,ck->k", self.weights, values) / self.weights.sum()
            return np.broadcast_to(mean, values.shape)[at]
        offsets, home, around = self._lattice(width * math.sqrt(2))

        def mean_of(columns: NDArray) -> NDArray:
            sums = lattice.spread(offsets, home, around, self.weights, dense(columns))
            return lattice.gather(offsets[at], home[at], around, sums)

        parts = min(math.ceil(values.shape[1] * int(around.max()) / _MOST_SUMS), values.shape[1])
        if parts <= 1:
            return mean_of(values)
        return np.hstack([mean_of(own) for own in np.array_split(values, parts, axis=1)])


def _lattice(points: NDArray, step: float) -> tuple[NDArray, NDArray, NDArray]:
    """Only the nodes near a point exist."""
    nearest = np.rint(points / step)
    offsets, index = points / step - nearest, (nearest - nearest.min(axis=0) + 1).astype(np.int64)
    sizes = index.max(axis=0) + 2
    homes, home = np.unique(np.ravel_multi_index(tuple(index.T), sizes), return_inverse=True)
    strides = (sizes[1] * sizes[2], sizes[2], 1)
    nodes = homes
    for stride in strides:
        nodes = np.sort(np.concatenate([nodes - stride, nodes, nodes + stride]), kind="stable")
        nodes = nodes[np.diff(nodes, prepend=-1) > 0]
    around = np.empty((len(homes), lattice.NODES), np.int32)
    for k, move in enumerate(itertools.product((-1, 0, 1), repeat=3)):
        is_next = move[-1] > -1  # along the last axis, nodes are consecutive
        around[:, k] = (
            around[:, k - 1] + 1 if is_next else nodes.searchsorted(homes + np.dot(move, strides))
        )
    return offsets, home, around
