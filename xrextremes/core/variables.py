"""What each name in a result means: its description, its units and its flags."""

import re
from typing import Any

from xrextremes.core.flags import Caution, CountModel, Status, TailType, flag_attributes

DATA = "{units}"

# Durations are in "h" and "d": xarray would turn "hours" and "days" into timedeltas on reading.
_VARIABLES: dict[str, tuple[str, str | None]] = {
    # Samples
    "extremes": ("extreme values of {subject}", DATA),
    "event_time": ("time of the event", None),
    "event_year": ("year of the event", None),
    "event_index": ("position of the event among the sampling times", None),
    "observed": ("part of the year that was observed", "1"),
    "observed_bits": ("which sampling times hold a value, eight to a byte", None),
    "sampling_time": ("time of each observation", None),
    "threshold": ("threshold", DATA),
    "sample_threshold": ("threshold of the sample, which the fit may have raised", DATA),
    "unused_extremes": ("values of {subject} between the sample's and the fit's threshold", DATA),
    "rate": ("events per observed year", "year-1"),
    "n_extremes": ("number of extremes", "1"),
    "record_years": ("time observed", "year"),
    "n_incomplete": ("number of blocks with values that were dropped for their coverage", "1"),
    "status": ("why a cell has no result", None),
    "caution": ("why a result needs care", None),
    # Fits
    "location": ("location parameter", DATA),
    "scale": ("scale parameter", DATA),
    "shape": ("shape parameter (positive for a heavy tail)", "1"),
    "covariance": ("covariance of the parameters", None),
    "naive_covariance": ("covariance of the parameters if directions were independent", None),
    "coefficients": ("parameters, in the order of the covariance", None),
    "log_likelihood": ("log-likelihood", "1"),
    "n_parameters": ("number of estimated parameters", "1"),
    "tail_type": ("type of tail, by a test of zero shape at the 5% level", None),
    "endpoint": ("limiting value of a bounded tail", DATA),
    "dispersion": ("variance of the yearly counts over their mean", "1"),
    "dispersion_pvalue": ("p-value of the test that yearly counts are Poisson", "1"),
    "count_model": ("law of the yearly counts behind the levels", None),
    "weibull_scale": ("scale of the two-parameter Weibull law", DATA),
    "weibull_shape": ("exponent of the two-parameter Weibull law", "1"),
    "calm_fraction": ("share of values that are zero or less", "1"),
    "zero_fraction": ("share of the blocks whose extreme is zero", "1"),
    "design_effect": ("number of pooled members that count as one, for their shared weather", "1"),
    "n_neighbours": ("number of cells that share in the shape", "1"),
    "smoothing_region": ("number of the region within which cells are pooled", None),
    "location_smoothing": ("width over which the location is pooled", None),
    "scale_smoothing": ("width over which the scale is pooled", None),
    "shape_smoothing": ("width over which the shape is pooled", None),
    "slopes_smoothing": ("largest width over which a slope is pooled", None),
    "duration_smoothing": ("largest width over which the storms' duration is pooled", None),
    "mild_year": ("year whose extreme is suspiciously mild", None),
    "severe_year": ("year whose extreme is suspiciously severe", None),
    "regional_trend": ("test for a trend in the cell's wide neighbourhood", "1"),
    "step_year": ("first year after an abrupt change in the map's extremes", None),
    "months_seen": ("months with their share of values, as bits from January's 1", None),
    "shape_allowance": ("error of a shared shape that intervals add to its standard error", "1"),
    "shape_freedom": ("degrees of freedom of the shape's standard error", "1"),
    "two_stage_shape": ("shape from the margins alone", "1"),
    "covariance_freedom": ("degrees of freedom of the covariance", "1"),
    "location_harmonics": ("number of harmonics in the location", "1"),
    "scale_harmonics": ("number of harmonics in the scale", "1"),
    "shape_harmonics": ("number of harmonics in the shape", "1"),
    "concentration": ("concentration ζ of the von Mises storm profile", "1"),
    "location_ratio": ("location over scale, at every duration", "1"),
    "duration_offset": ("offset θ in the law of durations", "h"),
    "duration_exponent": ("exponent η in the law of durations", "1"),
    "misfit": ("GEV parameters of a duration's reduced variates: 0, 1, 0 if the law fits", "1"),
    "variates": ("reduced variate of each maximum under the fitted law", "1"),
    "is_total": ("1 where the maxima are totals over their duration, 0 where they are means", None),
    "has_floor": ("1 where the quantity can't be negative", None),
    "adjustment_factor": ("factor by which the input was multiplied", "1"),
    "adjustment_offset": ("offset that was added to the input, after the factor", DATA),
    "adjustment_pivot": ("level at which the adjustment's error is least", DATA),
    "adjustment_absolute_se": ("standard error of the adjustment at its pivot", DATA),
    "adjustment_relative_se": ("standard error of the adjustment per height over its pivot", "1"),
    # Maps
    "overall_level": ("return level of {subject} in all parts together", DATA),
    "overall_caution": ("why the overall level needs care", None),
    "level_spread": ("highest less lowest return level of the choices that no check rejects", DATA),
    "return_level": ("return level of {subject}", DATA),
    "predictive_level": (
        "predictive return level of {subject}, which allows for its own error",
        DATA,
    ),
    "interval_width": ("width of the return level's interval", DATA),
    "level_caution": ("why the level of one period needs care", None),
    "failed_replicates": ("number of bootstrap replicates that could not be fitted", "1"),
    "level_change": ("change in the return level of {subject}", DATA),
    "probability_ratio": ("number of times likelier than in the reference climate", "1"),
    "return_level_at": ("return level of {subject} in the fit in question", DATA),
    "return_level_reference": ("return level of {subject} in the reference fit", DATA),
    "observed_extreme": ("most extreme value of {subject} in the sample", DATA),
    "event_level": ("event's value of {subject}", DATA),
    "event_period": ("return period of the event", "year"),
    "reference_period": ("return period of the event in the reference climate", "year"),
    "overall_period": ("return period of the event in all parts together", "year"),
    "intensity_change": ("change in {subject} at the event's return period", DATA),
    "member_spread": ("high less low quantile of the members", None),
    "sign_agreement": ("share of the members whose change has the median's sign", "1"),
    "n_members": ("number of members with a result", "1"),
    "shared_weather": ("test that the members share no weather", "1"),
    "different_climates": ("test that the members have one climate", "1"),
    "design_level": ("directional design level of {subject}", DATA),
    "directional_period": ("return period of the design level in each single direction", "year"),
    "exceedance_probability": ("yearly chance that the design is exceeded in any direction", "1"),
    "extremal_coefficient": ("extremal coefficient of two directions", "1"),
    # Calibrations and interpolations
    "correction": ("correction of the model's 2-year level", "1"),
    "correction_slope": ("growth of the correction with the level", "1"),
    "correction_lever": ("how far the 2-year level lies beyond the storms that were compared", "1"),
    "site": ("site that was measured", None),
    "site_correction": ("correction by the site's own storms", "1"),
    "site_disagrees": ("1 where the site disagrees with the others", None),
    "site_distance": ("distance from the site to its cell", "km"),
    "site_years": ("years that the site has in common with the model", "year"),
    "site_storms": ("number of storms that were compared", "1"),
    "site_correlation": ("correlation of the site with the model", "1"),
    "site_step": ("averaging time at which the site was compared", "h"),
    "storm_model": ("the model's peak in a storm", DATA),
    "storm_observed": ("the measured peak in a storm", DATA),
    "storm_time": ("time of the storm", None),
    "source": ("station that the fit was interpolated from", None),
    "source_mean": ("station's mean extreme, or its threshold at a common rate of peaks", DATA),
    "source_spread": ("L-scale of the station's extremes, or the mean excess of its peaks", DATA),
    "source_disagrees": ("1 where the station's mean disagrees with the others", None),
    # Diagnostics
    "mean_excess": ("mean excess over the threshold", DATA),
    "modified_scale": ("scale less shape times threshold", DATA),
    "extremal_index": ("extremal index", "1"),
    "upcrossing_rate": ("up-crossings of the level per year", "year-1"),
    "time_above": ("mean time above the level", "h"),
    "time_between": ("mean time below the level between up-crossings", "h"),
    "harmonics": ("test of the harmonics against each direction's own fit", "1"),
    "durations": ("test of the law of durations against each duration's own fit", "1"),
    "anderson_darling": ("Anderson-Darling statistic", "1"),
    "trend": ("Mann-Kendall trend statistic, as a normal score", "1"),
    "likelihood_ratio": ("likelihood-ratio statistic", "1"),
    "degrees_of_freedom": ("degrees of freedom of the test", "1"),
    "pvalue": ("p-value", "1"),
    "qvalue": ("p-value adjusted for the false discovery rate of the map", "1"),
    "rejected": ("1 where the test rejects at the map's false discovery rate", "1"),
    "quantile_score": ("mean quantile score of left-out years; lower is better", DATA),
    "relative_score": ("quantile score over that of the first method", "1"),
    "exceeded_share": ("share of the left-out years that exceed the level", "1"),
    "fitted_share": ("share of the left-out values for which the method has a level", "1"),
    "aic": ("Akaike information criterion", "1"),
    "bic": ("Bayesian information criterion", "1"),
    "simulated": ("synthetic values of {subject}", DATA),
    # Coordinates
    "return_period": ("return period", "year"),
    "year": ("year in which the season starts", None),
    "year_coverage": ("part of the year that the time axis covers", "1"),
    "rank": ("rank within the block, from the most extreme", "1"),
    "direction": ("direction that it comes from, clockwise from north", "degree"),
    "harmonic": ("cycles per turn of the compass", "1"),
    "month": ("month of the year", None),
    "season": ("season, by its months' initials", None),
    "sector_start": ("direction at which the sector starts, clockwise", "degree"),
    "sector_end": ("direction at which the sector ends, clockwise", "degree"),
    "duration": ("duration", "h"),
    "choice": ("method", None),
    "angle": ("angle between two directions", "degree"),
    "level": ("level of {subject}", DATA),
    "quantile": ("quantile that sets the threshold", "1"),
}

_FLAGS: dict[str, Any] = {
    "status": Status,
    "tail_type": TailType,
    "count_model": CountModel,
}

# A name made from another: the pattern, the description, and units unless they are the other's.
_DERIVED: tuple[tuple[str, str, str | None], ...] = (
    (r"(.+)_se", "standard error of the {}", None),
    (r"(.+)_predicted", "{}, as the others predict it", None),
    (r"(.+)_lower", "lower bound of the {}", None),
    (r"(.+)_upper", "upper bound of the {}", None),
    (r"(.+)_percent", "percentage {}", "percent"),
    (r"(.+)_per_unit", "{}, per unit of the covariate", None),
    (r"(.+)_amplitude", "amplitude of each harmonic of the {}", None),
    (r"(.+)_phase", "first direction at which each harmonic of the {} peaks", "degree"),
    (r"(.+)_pvalue", "p-value of the {}", "1"),
    (r"(.+)_qvalue", "p-value, adjusted for the false discovery rate, of the {}", "1"),
    (r"(.+)_rejected", "rejection at the map's false discovery rate by the {}", "1"),
    (r"observed_(.+)", "{}, as observed", None),
    (r"simulated_(.+)", "{}, in simulations of the fit at the sampling times", None),
    (r"expected_(.+)", "{}, as the fit expects it at the sampling times", None),
)

# An input's coordinate of one of these names would clash with a variable in every fit.
RESERVED = frozenset(
    {"extremes", "location", "scale", "shape", "status", "caution", "threshold", "rate", "endpoint"}
)


def _describe(name: str) -> tuple[str, str | None] | None:
    if name in _VARIABLES:
        return _VARIABLES[name]
    for pattern, text, units in _DERIVED:
        if (match := re.fullmatch(pattern, name)) and (base := _describe(match.group(1))):
            return text.format(base[0]), units or base[1]
    return None


def attributes(name: str, subject: str, data_units: str | None) -> dict[str, Any]:
    """The attributes of a result's variable; none for a name that a model made up."""
    if (described := _describe(name)) is None:
        return {}
    text, units = described
    result: dict[str, Any] = {"long_name": text.replace("{subject}", subject)}
    if units := data_units if units == DATA else units:
        result["units"] = units
    return result


def flags_of(name: str) -> dict[str, Any]:
    """The attributes that name a variable's codes, if it holds any."""
    flags = Caution if name.split("_")[-1] == "caution" else _FLAGS.get(name)
    return flag_attributes(flags) if flags else {}
