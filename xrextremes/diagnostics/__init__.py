"""Whether a model suits its record: tests, comparisons, thresholds and scores."""

from xrextremes.diagnostics.clustering import extremal_index
from xrextremes.diagnostics.comparison import compare
from xrextremes.diagnostics.goodness import goodness_of_fit
from xrextremes.diagnostics.storms import simulate, storm_statistics
from xrextremes.diagnostics.thresholds import mean_excess, threshold_stability
from xrextremes.diagnostics.validation import validate

__all__ = [
    "compare",
    "extremal_index",
    "goodness_of_fit",
    "mean_excess",
    "simulate",
    "storm_statistics",
    "threshold_stability",
    "validate",
]
