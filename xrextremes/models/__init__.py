"""Private. From a sample to a fit to levels: one module per model, chosen by `dispatch`."""

from xrextremes.models.angular import angular_dependence
from xrextremes.models.clustering import extremal_index
from xrextremes.models.designs import design_levels, exceedance_probability
from xrextremes.models.dispatch import (
    compare,
    fit,
    goodness_of_fit,
    level_change,
    return_levels,
    return_period,
    simulate,
    storm_statistics,
    threshold_stability,
)
from xrextremes.models.options import Conditions, FitOptions, Uncertainty
from xrextremes.models.stability import mean_excess

__all__ = [
    "Conditions",
    "FitOptions",
    "Uncertainty",
    "angular_dependence",
    "compare",
    "design_levels",
    "exceedance_probability",
    "extremal_index",
    "fit",
    "goodness_of_fit",
    "level_change",
    "mean_excess",
    "return_levels",
    "return_period",
    "simulate",
    "storm_statistics",
    "threshold_stability",
]
