"""A first look at the values of opened series: all of a small one, and pieces of a large one."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.geography import find_positions, horizontal_dims
from xrextremes.io.reading.chunks import FillValueError
from xrextremes.io.reading.common_form import time_axes

_MOST_VALUES = 10**8  # of all series together
_FEWEST_PIECES = 4
NOT_READ = "no values were read from the server."


@dataclass
class Probe:
    dim: Hashable  # that the series runs along
    share_read: float = 1.0
    lowest: float = np.inf
    highest: float = -np.inf
    coverage: float = 0.0  # of the rows, in the cells that have any value
    least_coverage: float = 0.0
    empty_cells: int = 0
    row_coverage: NDArray = field(default_factory=lambda: np.empty(0))  # NaN where none was read
    fill_values: list[float] = field(default_factory=list)
    problem: str = ""


def probe_series(data: xr.Dataset, most: int, is_remote: bool = False) -> dict[Hashable, Probe]:
    """Of the first so many series. Nothing is asked of a server, which may count the requests."""
    dims = {
        name: data[axis].dims[0]
        for axis, names in time_axes(data).items()
        for name in names
        if data[axis].ndim
    }
    if not dims:  # such as maxima along a dimension without labels
        places = {*horizontal_dims(tuple(data.dims), data.coords), "station"}
        places |= {dim for name in find_positions(data.coords) for dim in data[name].dims}
        for name, x in data.data_vars.variables.items():
            if x.dtype.kind in "iuf" and (own := [dim for dim in x.dims if dim not in places]):
                dims[name] = own[0]
    chosen = list(dims)[:most]
    if is_remote:
        return {name: Probe(dims[name], problem=NOT_READ) for name in chosen}
    return {
        name: _probe(data.variables[name], dims[name], _MOST_VALUES // len(chosen))
        for name in chosen
    }


def _pieces(variable: xr.Variable, budget: int) -> Iterator[tuple[slice, ...]]:
    """Whole chunks from all over the array, since reading less of one costs as much."""
    chunks = variable.chunks or [(size,) for size in variable.shape]
    if variable.size <= budget:
        yield tuple(slice(None) for _ in chunks)
        return
    edges, counts = [np.cumsum([0, *sizes]) for sizes in chunks], [len(sizes) for sizes in chunks]
    total = int(np.prod(counts))
    wanted = min(total, max(_FEWEST_PIECES, budget * total // variable.size))
    for flat in np.sort(np.random.default_rng(0).choice(total, wanted, replace=False)):
        places = np.unravel_index(flat, counts)
        yield tuple(slice(own[k], own[k + 1]) for own, k in zip(edges, places, strict=True))


def _probe(variable: xr.Variable, dim: Hashable, budget: int) -> Probe:
    variable, probe = variable.transpose(dim, ...), Probe(dim)
    of_cells, of_rows = (
        np.zeros((2, *variable.shape[1:])),
        np.zeros((2, variable.shape[0])),
    )  # known, read
    for piece in _pieces(variable, budget):
        try:
            values = variable[piece].values
        except FillValueError as error:
            return Probe(
                dim,
                fill_values=[error.value],
                problem=f"holds {error.value:.7g}, which looks like an undeclared fill value.",
            )
        except OSError as error:
            return Probe(dim, problem=str(error))
        is_known = ~np.isnan(values)
        probe.lowest = float(np.fmin.reduce(values, axis=None, dtype=float, initial=probe.lowest))
        probe.highest = float(np.fmax.reduce(values, axis=None, dtype=float, initial=probe.highest))
        of_cells[0, ...][piece[1:]] += is_known.sum(axis=0)
        of_cells[1, ...][piece[1:]] += len(values)
        of_rows[0, piece[0]] += is_known.reshape(len(values), -1).sum(axis=1)
        of_rows[1, piece[0]] += values[0].size
    known, read = of_cells.reshape(2, -1)
    probe.share_read, probe.empty_cells = (
        read.sum() / variable.size,
        int(((known == 0) & (read > 0)).sum()),
    )
    if known.any():
        shares = known[known > 0] / read[known > 0]
        probe.coverage, probe.least_coverage = (
            float(known.sum() / read[known > 0].sum()),
            shares.min(),
        )
    probe.row_coverage = of_rows[0] / np.where(of_rows[1] > 0, of_rows[1], np.nan)
    return probe
