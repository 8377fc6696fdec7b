"""The words for each status and caution, as they suit one result's tail and settings."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from xrextremes.core.flags import Caution, Status, name_of

Attributes = Mapping[Any, Any]
IS_ONE_PLACE = "is_one_place"  # a key that a caller may add to a result's attributes
# The attributes in which `atlas` says what it chose, and how to get the same maps without it.
CHOICES, CALLS, COMMAND = "atlas_choices", "atlas_calls", "atlas_command"
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)
# The words of the upper tail, and those that replace them in the lower one.
_IN_LOWER_TAIL = {
    "maxima": "minima",
    "highest": "lowest",
    "high": "low",
    "low": "high",
    "over": "under",
    "under": "over",
    "raise": "lower",
    "storms": "events",
}


class _Advice(NamedTuple):
    text: str
    helps: Callable[[Attributes], Any] = lambda attrs: True


def _lacks(*keys: str) -> Callable[[Attributes], bool]:
    return lambda attrs: not any(key in attrs for key in keys)


def _has_mle(attrs: Attributes) -> bool:
    """Whether the fit's method can be changed to "penalized"."""
    is_plain = attrs.get("method") == "mle" and attrs.get("shape_rule") == "estimated"
    return is_plain and attrs.get("family") not in ("idf", "directional")


def can_smooth(attrs: Attributes) -> bool:
    if attrs.get(IS_ONE_PLACE):
        return False
    if attrs.get("sample_kind") == "exceedances":
        is_plain = attrs.get("method") in ("pairwise", "penalized") and attrs.get("joint") == "no"
        return is_plain and _lacks("smooth", "pooled_over")(attrs)
    is_refused = attrs.get("sample_kind") == "directional" or attrs.get("model") in (
        "weibull",
        "auto",
    )
    return _lacks("smooth", "smooth_shape")(attrs) and not is_refused


_FACTS: dict[str, str] = {
    "ok": "fitted",
    "no_data": "no values",
    "too_short": "too few years or extremes",
    "degenerate": "constant or heavily tied values",
    "no_maximum": "the likelihood has no maximum with a shape between -1 and 2",
    "infinite_values": "the series holds infinite values",
    "fill_values": "the series holds an undeclared fill value such as 1e20 or -9999",
    "overflow": "more extremes than the sample can hold",
    "missing_input": (
        "an input is missing for this cell: its threshold, shape, covariate, correction, position, "
        "region, overall fit or direction in degrees"
    ),
    "bad_covariate": (
        "in the cell's record, a covariate is constant or is collinear with other covariates"
    ),
    "negative_speeds": "a speed or wave height is negative",
    "short_record": (
        "the record has fewer than 25 years of {maxima}, or fewer than 25 peaks or exceedances"
    ),
    "long_period": "the return period is over 4 times the length of the record",
    "low_shape": "the shape parameter is below -0.5, where standard errors are unreliable",
    "high_shape": (
        "the shape parameter is above 0.5, so the fitted tail is too heavy to have a finite "
        "variance"
    ),
    "open_interval": "a confidence interval has an infinite bound",
    "open_shape_interval": "the confidence interval of the shape parameter has an infinite bound",
    "uncorrected": (
        "a confidence bound comes from the plain profile likelihood, without the small-sample "
        "correction"
    ),
    "failed_replicates": "some bootstrap replicates could not be fitted",
    "ties": "the data are rounded coarsely enough to bias the fit",
    "outside_support": (
        "an observed value lies outside the range that the fitted distribution allows"
    ),
    "below_threshold": (
        "a level lies {under} the threshold, where the fitted distribution does not apply"
    ),
    "rate_off_target": "no threshold gives the intended number of {storms} a year",
    "below_observed": (
        "a return level is {under} the {highest} observed value, although its return period is "
        "over twice the length of the record"
    ),
    "shapes_disagree": (
        "a pooled or joint estimate of a parameter is far from the estimate of a separate fit"
    ),
    "unresolved_storms": (
        "the observations are too far apart in time to show how long {storms} last"
    ),
    "empty_sectors": "some directions or months have too little data for a result",
    "skipped_storms": "some of the worst {storms} fall in a direction or month that has no result",
    "partial_years": (
        "most years have large gaps, and the fit assumes that the missing time was like the "
        "observed time"
    ),
    "running_total": (
        "the series keeps rising, so it may be a running total instead of a value per time step"
    ),
    "listed_peaks": (
        "most values lie {over} the threshold, so the input may be a list of peaks instead of a "
        "full series"
    ),
    "threshold_gap": (
        "no listed peak is near the threshold, so the list may have been made with another "
        "threshold"
    ),
    "dependent_blocks": (
        "the {maxima} show a seasonal cycle, autocorrelation or a trend that the fit does not model"
    ),
    "seasonal_gaps": (
        "the gaps in the record are concentrated in {storms} or in one season, which can bias the "
        "return levels"
    ),
    "improbable_maximum": (
        "the {highest} observed value is improbable under the fitted distribution"
    ),
    "low_outliers": "a few very {low} {maxima} distort the fitted tail",
    "ranks_disagree": (
        "the annual {maxima} and the lesser {storms} of each year do not fit the same model"
    ),
    "dropped_shape": (
        "a positive shape parameter was set to 0, so the return levels tend to be too {low}"
    ),
    "wide_interval": "a confidence interval is too wide to be of use",
    "parts_disagree": (
        "separate fits of the directions, months or durations disagree with a fit of all of them "
        "together"
    ),
    "upcrossings_disagree": "the fit expects more or fewer severe {storms} than were observed",
    "levels_cross": (
        "the return levels of two durations contradict each other, as when the longer duration has "
        "the smaller total"
    ),
    "trend": "the extremes rise or fall over the record, and the fit does not model that trend",
    "step": "the extremes across the map shift abruptly from one year onwards",
    "odd_year": "a year stands out across the map, and its data may be incomplete or faulty",
    "poor_fit": "the distribution is a poor fit to the extremes in the cell's neighbourhood",
    "borrowed_bound": (
        "a confidence bound was out of order with those of other return periods, and was replaced "
        "by one of them"
    ),
    "below_zero": "the fit gives a negative level, which is impossible and was replaced by 0",
    "inflated_predictive": (
        "a predictive level lies far {over} the return level, because the record can't rule out a "
        "much heavier tail"
    ),
    "unstable_threshold": (
        "the threshold is too {low}, since the pooled shape parameter still changes with the "
        "threshold"
    ),
    "far_from_sites": "the cell is far from every site that was measured",
    "outside_covariates": (
        "a covariate of the cell lies outside the range that the measured sites cover"
    ),
    "odd_site": "the nearest measured site disagrees with the other sites, or could not be fitted",
    "extrapolated_trend": "the trend is extrapolated to a year far outside the cell's record",
    "weak_association": (
        "the relation between an associated variable and the size of {storms} is too weak to "
        "extrapolate"
    ),
    "few_associated": (
        "an associated value is based on fewer than 19 {storms}, too few to estimate its range"
    ),
    "untied_months": (
        "the overall level is combined from fits of monthly {maxima}, and so tends to be too "
        "{high} for rain and rivers"
    ),
    "incomplete_blocks": "the blocks have large gaps, so their {maxima} tend to be too {low}",
}
_WITH_COVARIATE = [
    _Advice("add a covariate", lambda attrs: attrs.get("model") != "idf"),
    _Advice("fit each duration with a covariate", lambda attrs: attrs.get("model") == "idf"),
]
_ADVICE: dict[str, list[_Advice]] = {
    "too_short": [_Advice("check min_years=, min_coverage= and months=")],
    "degenerate": [
        _Advice("if the data are rounded, give the rounding step as jitter=", _lacks("jitter"))
    ],
    "no_maximum": [_Advice('try method="penalized"', _has_mle)],
    "infinite_values": [_Advice("mask those values")],
    "fill_values": [_Advice("mask that value")],
    "overflow": [_Advice("raise capacity="), _Advice("{raise} the threshold")],
    "negative_speeds": [_Advice("look for error codes, or a component given as a speed")],
    "ties": [_Advice("give the rounding step as jitter=")],
    "shapes_disagree": [
        _Advice("keep different climates apart with regions=", lambda attrs: "smooth" in attrs),
        _Advice("try a smaller smooth_shape=", lambda attrs: attrs.get("smooth_shape", 0) > 1),
        _Advice("try share_shape=False", lambda attrs: attrs.get("share_shape")),
        _Advice('try joint="auto"', lambda attrs: attrs.get("joint") == "yes"),
    ],
    "partial_years": [_Advice("if only one season was observed, give it as months=")],
    "running_total": [_Advice("if so, take the differences between time steps first")],
    "listed_peaks": [_Advice("if so, use as_peaks()")],
    "threshold_gap": [_Advice("give the threshold that the list was made with")],
    "dependent_blocks": [
        _Advice("use yearly blocks", lambda attrs: attrs.get("blocks_per_year", 1) > 1),
        *_WITH_COVARIATE,
    ],
    "seasonal_gaps": [
        _Advice("fill the gaps"),
        _Advice("choose a well-observed season with months=", _lacks("months")),
    ],
    "improbable_maximum": [
        _Advice(
            "check that value, and if it comes from a different kind of weather, fit those "
            "{storms} separately"
        )
    ],
    "low_outliers": [
        _Advice("mask those {maxima}"),
        _Advice(
            "use peaks()", lambda attrs: "block" in attrs and "duration_statistic" not in attrs
        ),
    ],
    "ranks_disagree": [_Advice("use a smaller r")],
    "dropped_shape": [_Advice('use a model other than "auto"')],
    "wide_interval": [
        _Advice("try smooth=", can_smooth),
        _Advice('try method="penalized"', _has_mle),
        _Advice("use more data"),
    ],
    "parts_disagree": [_Advice("compare the return levels of both fits")],
    "trend": _WITH_COVARIATE,
    "step": [
        _Advice(
            "check whether the data's source changed, and use only the years before or after the "
            "step"
        ),
        *_WITH_COVARIATE,
    ],
    "odd_year": [_Advice("check that year, and leave it out if it is faulty")],
    "poor_fit": [
        _Advice(
            "estimate the shape instead of fixing it",
            lambda attrs: attrs.get("shape_rule") == "fixed",
        ),
        _Advice("fit different kinds of {storms} separately"),
    ],
    "below_zero": [_Advice("for values near 0, fit their logarithms instead")],
    "inflated_predictive": [
        _Advice(
            "give prior=, such as (0, 0.1) for wind and waves", _lacks("smooth", "smooth_shape")
        ),
        _Advice("pool with smooth=", can_smooth),
        _Advice("design to the return level with a safety factor"),
    ],
    "unstable_threshold": [
        _Advice("let exceedances() choose the threshold", _lacks("threshold_may_rise")),
        _Advice("use larger boxes or more years", lambda attrs: "threshold_may_rise" in attrs),
    ],
    "incomplete_blocks": [
        _Advice("use exceedances() for sparse data"),
        _Advice("give months= for a season", _lacks("months")),
    ],
    "odd_site": [_Advice("check that site, and leave it out if it is faulty")],
    "weak_association": [
        _Advice("design for the whole range of the associated value, not for its median")
    ],
    "few_associated": [
        _Advice("look for gaps and fill values in that variable"),
        _Advice("sample more {storms}"),
    ],
    "untied_months": [_Advice("tie the months to a fit of the whole year with overall=")],
    "upcrossings_disagree": [_Advice("{raise} the threshold")],
    "levels_cross": [_Advice('use the model "idf"', lambda attrs: attrs.get("tail") != "lower")],
}


def _in_tail(text: str, attrs: Attributes) -> str:
    is_lower = attrs.get("tail") == "lower"
    return text.format_map({word: x if is_lower else word for word, x in _IN_LOWER_TAIL.items()})


def changes_made(attrs: Attributes) -> dict[str, str]:
    """How a result differs from a fit of its own input, by a heading for each way."""
    headings = {"adjustment": "Adjusted", "interpolation": "Interpolated", "tied": "Tied"}
    return {heading: str(attrs[key]) for key, heading in headings.items() if key in attrs}


def season_of(attrs: Attributes) -> str:
    """The months that were sampled, unless they are the whole year.

    >>> season_of({"months": "1 2 12"}), season_of({"months": "3 9"}), season_of({})
    ('December to February', 'March, September', '')
    """
    months = {int(x) for x in str(attrs.get("months", "")).split()}
    firsts = [x for x in months if (x - 2) % 12 + 1 not in months]
    if len(firsts) == 1 and len(months) > 1:
        first, last = firsts[0] - 1, (firsts[0] + len(months) - 2) % 12
        return f"{MONTHS[first]} to {MONTHS[last]}"
    return ", ".join(MONTHS[x - 1] for x in sorted(months)) if firsts else ""


def climate_year(attrs: Attributes) -> str:
    """The year whose levels these are, if the fit has a trend in time.

    >>> climate_year({"at_year": 2024.0}), climate_year({})
    ('in the climate of 2024', '')
    """
    return f"in the climate of {attrs['at_year']:g}" if "at_year" in attrs else ""


def fact_of(code: Status | Caution, attrs: Attributes) -> str:
    """What a code means, for anyone who is handed a result with these attributes."""
    return _in_tail(_FACTS[name_of(code)], attrs)


def with_advice(code: Status | Caution, attrs: Attributes) -> str:
    """The fact, and what whoever runs the analysis can still do about it."""
    advice = ", or ".join(x.text for x in _ADVICE.get(name_of(code), []) if x.helps(attrs))
    return "; ".join(filter(None, [fact_of(code, attrs), _in_tail(advice, attrs)]))


def in_words(code: Status | Caution, attrs: Attributes) -> str:
    name = name_of(code).replace("_", " ")
    return name if code is Status.OK else f"{name} ({fact_of(code, attrs)})"
