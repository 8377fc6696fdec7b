"""Beyond a fit's levels: tests, thresholds, designs, summaries."""

from xrextremes.diagnostics.angular import angular_dependence
from xrextremes.diagnostics.change import level_change
from xrextremes.diagnostics.clustering import extremal_index
from xrextremes.diagnostics.comparison import compare
from xrextremes.diagnostics.directional_design import design_levels, exceedance_probability
from xrextremes.diagnostics.events import event
from xrextremes.diagnostics.goodness import goodness_of_fit
from xrextremes.diagnostics.members import compare_members, ensemble
from xrextremes.diagnostics.storms import simulate, storm_statistics
from xrextremes.diagnostics.summary import Summary, summarise
from xrextremes.diagnostics.thresholds import mean_excess, threshold_stability
from xrextremes.diagnostics.validation import validate

__all__ = [
    "Summary",
    "angular_dependence",
    "compare",
    "compare_members",
    "design_levels",
    "ensemble",
    "event",
    "exceedance_probability",
    "extremal_index",
    "goodness_of_fit",
    "level_change",
    "mean_excess",
    "simulate",
    "storm_statistics",
    "summarise",
    "threshold_stability",
    "validate",
]
