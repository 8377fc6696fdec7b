"""The maps that people are shown: in plots, tables, rasters and the report."""

import enum
from typing import NamedTuple

import xarray as xr

from xrextremes.core.results import stage_of

ENDS = ("", "_lower", "_upper")


class Scale(enum.Enum):
    LEVEL = enum.auto()
    WIDTH = enum.auto()
    DIRECTION = enum.auto()  # once round the compass
    CENTRED = enum.auto()  # on 0
    PERIOD = enum.auto()  # logarithmic, as are the next two
    RATIO = enum.auto()  # centred on 1
    PVALUE = enum.auto()

    @property
    def is_logarithmic(self) -> bool:
        return self in (Scale.PERIOD, Scale.RATIO, Scale.PVALUE)

    @property
    def is_centred(self) -> bool:
        return self in (Scale.CENTRED, Scale.RATIO)


class Quantity(NamedTuple):
    words: str  # with {} where "100-year " may stand
    scale: Scale

    def title(self, period: float | None = None) -> str:
        text = self.words.format("" if period is None else f"{period:g}-year ")
        return text[0].upper() + text[1:]


def _with_relatives(name: str, words: str) -> dict[str, Quantity]:
    endings = {"": "", "_percent": "", "_per_unit": " per unit", "_percent_per_unit": " per unit"}
    return {name + key: Quantity(words + text, Scale.CENTRED) for key, text in endings.items()}


# A result's main map is the first of these that it has.
QUANTITIES = {
    "return_level": Quantity("{}return level", Scale.LEVEL),
    "overall_level": Quantity("overall {}level", Scale.LEVEL),
    **_with_relatives("level_change", "change in the {}level"),
    "design_level": Quantity("{}design level", Scale.LEVEL),
    "predictive_level": Quantity("{}predictive level", Scale.LEVEL),
    "event_period": Quantity("return period of the event", Scale.PERIOD),
    "overall_period": Quantity("overall period of the event", Scale.PERIOD),
    "reference_period": Quantity("period in the reference climate", Scale.PERIOD),
    "probability_ratio": Quantity("probability ratio", Scale.RATIO),
    **_with_relatives("intensity_change", "change in intensity"),
    "event_level": Quantity("the event", Scale.LEVEL),
    "level_spread": Quantity("spread of the {}level between methods", Scale.WIDTH),
    "member_spread": Quantity("spread between members", Scale.WIDTH),
    "sign_agreement": Quantity("share of members that agree in sign", Scale.LEVEL),
    "anderson_darling_pvalue": Quantity("goodness of fit, p-value", Scale.PVALUE),
    "harmonics_pvalue": Quantity("fit of the harmonics, p-value", Scale.PVALUE),
    "durations_pvalue": Quantity("fit of the law of durations, p-value", Scale.PVALUE),
    "trend_pvalue": Quantity("trend test, p-value", Scale.PVALUE),
    "different_climates_pvalue": Quantity("test of one climate, p-value", Scale.PVALUE),
    "shared_weather_pvalue": Quantity("test of independent weather, p-value", Scale.PVALUE),
    "pvalue": Quantity("significance, p-value", Scale.PVALUE),
    "interval_width": Quantity("interval width", Scale.WIDTH),
    "shape": Quantity("shape ξ", Scale.CENTRED),
}
_SECONDARY = ("interval_width", "shape")


def quantities_in(result: xr.Dataset) -> list[str]:
    return [name for name in QUANTITIES if name in result.data_vars]


def main_quantity(result: xr.Dataset | xr.DataArray, call: str) -> str:
    is_whole = isinstance(result, xr.Dataset) and stage_of(result) and "status" in result
    found = [x for x in quantities_in(result) if x not in _SECONDARY] if is_whole else []  # type: ignore[arg-type]
    if not found:
        stage = stage_of(result)
        what = "not a result of xrextremes"
        if stage:
            what = f"a {stage}" if is_whole else "only a part of them, without `status`"
        raise ValueError(
            f"{call} needs maps, but this is {what}. Give it the Dataset that "
            ".ev.return_levels(periods) or .ev.event(level) returns."
        )
    return found[0]


def rejection_of(result: xr.Dataset, name: str) -> str | None:
    """The variable that says where a map is significant, with false discoveries controlled."""
    own = name.removesuffix("pvalue") + "rejected" if name.endswith("pvalue") else "rejected"
    applies = name.endswith("pvalue") or name.startswith("level_change")
    return own if applies and own in result else None
