"""A model's cells and the measured sites in one space, by their positions or by their names."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.measurements import places
from xrextremes.measurements.kriging import SAME_PLACE
from xrextremes.measurements.places import Located, Points

_UNPLACED_KM = 1e3  # between cells that have no positions


class Layout(NamedTuple):
    cells: Points
    sites: Points
    has_positions: bool

    @classmethod
    def of(cls, cells: Located, sites: Located) -> "Layout":
        if both := places.in_one_space(cells, sites):
            return cls(both[0], both[1], True)
        placed = places.in_one_space(cells)
        points = placed[0] if placed else _in_a_row(cells)
        of_sites = _cells_by_name(cells, sites)
        axes = np.where(of_sites[:, None] < 0, np.nan, points.flat[of_sites])
        return cls(
            points, Points(sites.grid, axes.reshape(*sites.grid.sizes.values(), 3)), bool(placed)
        )

    @property
    def is_one_place(self) -> bool:
        """The only site of a model's only cell is that cell's own, wherever it lies."""
        return len(self.cells.flat) == len(self.sites.flat) == 1

    def point_of(self, site: int, cell: int, distance: float) -> NDArray:
        is_at_cell = self.is_one_place or distance < SAME_PLACE
        return self.cells.flat[cell] if is_at_cell else self.sites.flat[site]

    def in_words(self, sites: list[int]) -> list[str]:
        """What messages call these sites."""
        if places.label_of(self.sites.grid) is not None:
            return places.names_of(self.sites.grid)[sites].astype(str).tolist()
        return ["the site" if len(self.sites.flat) == 1 else f"site number {k}" for k in sites]


def _in_a_row(cells: Located) -> Points:
    shape = tuple(cells.grid.sizes.values())
    numbers = np.arange(np.prod(shape, dtype=int)).reshape(*shape, 1)
    return Points(cells.grid, numbers * np.array([_UNPLACED_KM, 0, 0]))


def _cells_by_name(cells: Located, sites: Located) -> NDArray:
    """The number of each site's cell, or -1."""
    cell_names, site_names = (places.names_of(x.grid).astype(str) for x in (cells, sites))
    if len(cell_names) == len(site_names) == 1:
        return np.zeros(1, int)
    numbers = {name: k for k, name in enumerate(cell_names)}
    are_named = all(places.label_of(x.grid) is not None for x in (cells, sites))
    if not are_named or numbers.keys().isdisjoint(site_names):
        raise ValueError(
            "The measured series can't be matched to the model's cells. The model and the "
            "measurements must both have latitude and longitude, or x and y, or the same station "
            "names. If the model is for one place, select one measured series."
        )
    return np.array([numbers.get(name, -1) for name in site_names])
