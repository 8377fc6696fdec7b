"""From a sample to a fit to levels.

Each family in `families/` estimates a batch of cells, and each stage in `pooling/` pools the cells.
`driver.py` and `levels.py` do the rest, once for all of them.
"""

from xrextremes.models.driver import fit
from xrextremes.models.levels import return_levels, return_period
from xrextremes.models.options import FitOptions, IntervalOptions, LevelOptions
from xrextremes.models.parts.tying import tied_levels

__all__ = [
    "FitOptions",
    "IntervalOptions",
    "LevelOptions",
    "fit",
    "return_levels",
    "return_period",
    "tied_levels",
]
