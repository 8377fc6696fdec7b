"""The words for each status and caution, as they suit one result's tail and settings."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from xrextremes.core.flags import Caution, Status, name_of

Attributes = Mapping[Any, Any]
IS_ONE_PLACE = "is_one_place"  # a key that a caller may add to a result's attributes
# The attributes in which `atlas` says what it chose, and how to get the same maps without it.
CHOICES, CALLS, COMMAND = "atlas_choices", "atlas_calls", "atlas_command"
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
    "stormy": "extreme",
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
        "the cell's threshold, shape, covariate, correction, position, region, overall fit or "
        "direction in degrees is missing"
    ),
    "bad_covariate": "a covariate is constant, or collinear with others, in the cell's record",
    "negative_speeds": "a speed or wave height is negative",
    "short_record": "under 25 years of {maxima}, or under 25 peaks or exceedances",
    "long_period": "the return period is over 4 times the record",
    "low_shape": "the shape is below -0.5, where standard errors are unreliable",
    "high_shape": "the shape is above 0.5, a tail too heavy to have a variance",
    "open_interval": "an interval has an infinite bound",
    "open_shape_interval": "the shape's interval has an infinite bound",
    "uncorrected": (
        "a bound is that of the plain profile likelihood, without the small-sample correction"
    ),
    "failed_replicates": "some bootstrap replicates could not be fitted",
    "ties": "the data are rounded coarsely enough to bias the fit",
    "outside_support": "the fitted distribution rules out an observed value",
    "below_threshold": "a level lies {under} the threshold, where the fit is silent",
    "rate_off_target": "no threshold gives the intended number of {storms} a year",
    "below_observed": "a level for over twice the record's length is {under} the {highest} value",
    "shapes_disagree": "a pooled or joint estimate is far from the cell's own",
    "unresolved_storms": "the sampling is too sparse to show how long {storms} last",
    "empty_sectors": "some directions or months have too little data for a result",
    "skipped_storms": "a direction or month without a result has some of the worst {storms}",
    "partial_years": "most years have large gaps, which are taken to be like the rest",
    "running_total": "the series rises like a running total",
    "listed_peaks": "most values lie {over} the threshold, as in a list of peaks",
    "threshold_gap": "no listed peak is near the threshold",
    "dependent_blocks": "the {maxima} are seasonal, autocorrelated or have a trend",
    "seasonal_gaps": "gaps fall in {storms} or in the {stormy} season",
    "improbable_maximum": "the {highest} observed value is improbable under the fit",
    "low_outliers": "a few very {low} {maxima} distort the fitted tail",
    "ranks_disagree": "the lesser {storms} of each year disagree with the annual {maxima}",
    "dropped_shape": "a positive shape was set to 0, so levels err {low}",
    "wide_interval": "an interval is too wide to be of use",
    "parts_disagree": "separate and joint fits of the directions, months or durations disagree",
    "upcrossings_disagree": "the fit expects another number of {high} {storms} than was observed",
    "levels_cross": "the levels of two durations contradict each other",
    "trend": "the extremes rise or fall over the record, and the fit doesn't follow them",
    "step": "the map's extremes change abruptly in one year",
    "odd_year": "a year stands out across the map, as an incomplete or faulty one does",
    "poor_fit": "the distribution doesn't suit the extremes of the cell's neighbourhood",
    "borrowed_bound": "a bound fell as the period grew, and was replaced by another period's",
    "below_zero": "the fit gives a negative level, which is impossible and was replaced by 0",
    "inflated_predictive": "a predictive level rests on tails far heavier than the estimate's",
    "unstable_threshold": "the pooled shape changes with the threshold, which is too {low}",
    "far_from_sites": "the cell is far from every site that was measured",
    "outside_covariates": "a covariate lies outside the range of the sites that were measured",
    "odd_site": "the nearest measured site disagrees with the other sites",
    "extrapolated_trend": "the year of the levels lies far outside the cell's own record",
    "weak_association": (
        "an associated variable's relation to the size of {storms} is too weak to extrapolate"
    ),
    "few_associated": "an associated value rests on under 19 {storms}, too few for its range",
    "untied_months": (
        "the overall level is the total of monthly {maxima}, which runs {high} for rain and rivers"
    ),
    "incomplete_blocks": "the blocks lack much of their time, so their {maxima} are too {low}",
}
_WITH_COVARIATE = [
    _Advice("add a covariate", lambda attrs: attrs.get("model") != "idf"),
    _Advice("fit each duration with a covariate", lambda attrs: attrs.get("model") == "idf"),
]
_ADVICE: dict[str, list[_Advice]] = {
    "too_short": [_Advice("see min_years=, min_coverage= and months=")],
    "degenerate": [_Advice("jitter= helps rounded data", _lacks("jitter"))],
    "no_maximum": [_Advice('try method="penalized"', _has_mle)],
    "infinite_values": [_Advice("mask them")],
    "fill_values": [_Advice("mask it")],
    "overflow": [_Advice("raise capacity="), _Advice("{raise} the threshold")],
    "negative_speeds": [_Advice("look for error codes, or a component given as a speed")],
    "ties": [_Advice("see jitter=")],
    "shapes_disagree": [
        _Advice("see regions=", lambda attrs: "smooth" in attrs),
        _Advice("try a smaller smooth_shape=", lambda attrs: attrs.get("smooth_shape", 0) > 1),
        _Advice("try share_shape=False", lambda attrs: attrs.get("share_shape")),
        _Advice('try joint="auto"', lambda attrs: attrs.get("joint") == "yes"),
    ],
    "partial_years": [_Advice("see months=")],
    "running_total": [_Advice("take its differences first")],
    "listed_peaks": [_Advice("see as_peaks()")],
    "threshold_gap": [_Advice("give the list's own threshold")],
    "dependent_blocks": [
        _Advice("use yearly blocks", lambda attrs: attrs.get("blocks_per_year", 1) > 1),
        *_WITH_COVARIATE,
    ],
    "seasonal_gaps": [_Advice("fill them"), _Advice("give months=", _lacks("months"))],
    "improbable_maximum": [_Advice("check it, and fit {storms} of another kind separately")],
    "low_outliers": [
        _Advice("mask them"),
        _Advice(
            "use peaks()", lambda attrs: "block" in attrs and "duration_statistic" not in attrs
        ),
    ],
    "ranks_disagree": [_Advice("use a smaller r")],
    "dropped_shape": [_Advice('leave out the model "auto"')],
    "wide_interval": [
        _Advice("try smooth=", can_smooth),
        _Advice('try method="penalized"', _has_mle),
        _Advice("use more data"),
    ],
    "parts_disagree": [_Advice("compare the two")],
    "trend": _WITH_COVARIATE,
    "step": [_Advice("check the source, and use the years on one side"), *_WITH_COVARIATE],
    "odd_year": [_Advice("check it, and leave it out if it is faulty")],
    "poor_fit": [
        _Advice("free the shape", lambda attrs: attrs.get("shape_rule") == "fixed"),
        _Advice("fit {storms} of another kind separately"),
    ],
    "below_zero": [_Advice("a fit of the logarithms suits values near 0 better")],
    "inflated_predictive": [
        _Advice(
            "give prior=, such as (0, 0.1) for wind and waves", _lacks("smooth", "smooth_shape")
        ),
        _Advice("pool with smooth=", can_smooth),
        _Advice("design to the return level with a safety factor"),
    ],
    "unstable_threshold": [
        _Advice("let exceedances() choose it", _lacks("threshold_may_rise")),
        _Advice("use larger boxes or more years", lambda attrs: "threshold_may_rise" in attrs),
    ],
    "incomplete_blocks": [
        _Advice("use exceedances() for sparse data"),
        _Advice("give months= for a season", _lacks("months")),
    ],
    "odd_site": [_Advice("check it, and leave it out if it is faulty")],
    "weak_association": [_Advice("design for its whole range, and not for its median")],
    "few_associated": [
        _Advice("look for gaps and fill values in that variable"),
        _Advice("take more {storms}"),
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
