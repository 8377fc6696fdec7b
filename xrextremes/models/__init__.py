"""From a sample to a fit to levels.

Each family in `families/` declares what it is and estimates a batch of cells. `driver` does the
rest, once for all of them.
"""

from xrextremes.models.driver import fit, return_levels, return_period
from xrextremes.models.options import FitOptions, IntervalOptions, LevelOptions

__all__ = ["FitOptions", "IntervalOptions", "LevelOptions", "fit", "return_levels", "return_period"]
