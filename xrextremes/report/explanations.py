"""One or two sentences on each quantity, for a reader who never ran the analysis.

`{period}` stays in the text, and the page's script fills in the return period that is chosen.
"""

from collections.abc import Mapping
from typing import Any

from xrextremes.core.associations import RANGE, Association
from xrextremes.report import method

_SMALL = "A p-value below 0.05 suggests that"
_EXPLANATIONS = {
    "return_level": "The best estimate of the level that is {exceeded} {often}.",
    "overall_level": "The level that is {exceeded} {often}, counting the events of {all_parts}.",
    "design_level": (
        "The level to design for in this direction. A structure that has the design level in every "
        "direction sees one of those levels {exceeded} about once in {period} years."
    ),
    "predictive_level": (
        "The level that is {exceeded} {often}, allowing for the uncertainty of the estimate. "
        "It has no interval, because it already includes that uncertainty."
    ),
    "level_change": (
        "The {period}-year level in the chosen climate minus the level in the reference climate"
    ),
    "event_period": "The mean number of years between events at least as extreme as the given one.",
    "overall_period": "The return period of the event, counting the events of {all_parts}.",
    "reference_period": "The return period that the same event has in the reference climate.",
    "probability_ratio": (
        "How many times as likely the event is in the chosen climate as in the reference climate. "
        "A ratio of 1 means no change."
    ),
    "intensity_change": (
        "The size of the event minus that of an equally rare event in the reference climate"
    ),
    "level_spread": "The highest minus the lowest level among the methods that no check rejects.",
    "member_spread": "The width of the range that holds the central members of the ensemble.",
    "sign_agreement": "The share of the members whose change has the same sign as their median.",
    "anderson_darling_pvalue": f"{_SMALL} the distribution does not suit the extremes.",
    "harmonics_pvalue": f"{_SMALL} the smooth curve over the directions does not suit the data.",
    "durations_pvalue": f"{_SMALL} the law that links the durations does not suit the data.",
    "trend_pvalue": f"{_SMALL} the extremes rise or fall over the record.",
    "different_climates_pvalue": f"{_SMALL} the members do not share one climate.",
    "shared_weather_pvalue": f"{_SMALL} the members share their weather.",
    "pvalue": (
        f"{_SMALL} the difference is more than chance. Among many cells some are that small by "
        "chance, so significance is judged by the adjusted p-value (q)."
    ),
    "interval_width": (
        "The upper minus the lower bound of the interval. The wider it is, the less certain the "
        "estimate. The width is not a level to design for."
    ),
    "shape": (
        "The shape sets how fast levels grow with the return period. A positive shape means a "
        "heavy tail, and a negative shape means that the values have a limit."
    ),
    "adjustment_factor": "The input was multiplied by this factor. The levels already include it.",
    "adjustment_offset": "This offset was added to the input. The levels already include it.",
}
_RELATIVES = {
    "_percent_per_unit": ", in percent for each unit of the covariate.",
    "_per_unit": ", for each unit of the covariate.",
    "_percent": ", in percent of the reference.",
    "": ".",
}
ALL_PARTS = {
    "month": "all months together",
    "season": "all seasons together",
    "direction": "all directions together",
}


def explanation(name: str, attrs: Mapping[Any, Any], parts: list[str]) -> str:
    """`parts` names the months, seasons or directions that the maps are split by."""
    ending = next(x for x in _RELATIVES if name.endswith(x))
    text = _EXPLANATIONS[name.removesuffix(ending)]
    if not text.endswith("."):
        text += _RELATIVES[ending]
    if parts and name in ("return_level", "predictive_level", "event_period"):
        all_parts = " and ".join(ALL_PARTS[x] for x in parts)
        text += f" Only the events of this {' and '.join(parts)} count, not those of {all_parts}."
    if attrs.get("interval") == "members" and "{period}" in text:
        text += " The number is the median of the members."
    often = "once in {period} years on average"
    if method.is_annual_probability(attrs):
        often = "with a chance of 1 in {period} each year"
    return text.format(
        period="{period}",
        often=often,
        exceeded="undercut" if attrs.get("tail") == "lower" else "exceeded",
        all_parts=" and ".join(ALL_PARTS[x] for x in parts) or "all parts together",
    )


def of_association(association: Association) -> str:
    way = ", clockwise from its first end to its second" if association.is_direction else ""
    return (
        "The median value in the storms that reach the {period}-year level. The "
        f"range holds {RANGE:.0%} of such storms{way}. It is not a confidence interval."
    )
