"""What the attributes of a model and of measurements say about their units and statistics."""

import re
from typing import NamedTuple

from xrextremes.core.calendars import DAY
from xrextremes.core.meanings import Attributes
from xrextremes.core.notices import notify
from xrextremes.core.units import conversion

_AMOUNT = re.compile(r"precip|rain|snowfall|runoff|\b(pr|tp|rr|prcp)\b", re.I)
_OF_RAIN = ("mm", "kg m-2")  # units that mean an amount, unless the name is that of a state
_STATE = re.compile(r"depth|level|height|surge|snow|swe|content|column|water|moisture", re.I)
_STATISTICS = {
    "maximum": re.compile(r"gust|max|highest|\b(tx|fx|mx2t)\b", re.I),
    "minimum": re.compile(r"min(?!ute|\b)|[a-z]min\b|lowest|\b(tn|mn2t)\b", re.I),
}


def _words(attrs: Attributes) -> str:
    keys = ("name", "standard_name", "long_name")
    return " ".join(str(attrs.get(key) or "") for key in keys).replace("_", " ")


def _stated(attrs: Attributes) -> str | None:
    """The first statistic over time in CF's `cell_methods`."""
    stated = re.search(r"time: *(maximum|minimum|mean|sum|point)", str(attrs.get("cell_methods")))
    return stated[1] if stated else None


def _adds_up(attrs: Attributes) -> bool:
    words, units = _words(attrs), attrs.get("units")
    if _stated(attrs) == "sum" or (units in _OF_RAIN and not _STATE.search(words)):
        return True
    return bool(_AMOUNT.search(words) and _as_rate(units or "mm", 1.0))


class Comparison(NamedTuple):
    """How the two series' attributes say that they are to be compared."""

    model: Attributes
    observed: Attributes

    @property
    def is_accumulated(self) -> bool:
        """Whether the values are amounts or rates of something that adds up, as rain does."""
        return any(map(_adds_up, self))

    def check(self) -> None:
        statistics = [_stated(x) for x in self]
        if len({*statistics} & {"mean", "maximum", "minimum"}) > 1:
            notify(
                f"According to their cell_methods, the model holds a {statistics[0]} over time, "
                f"and the measurements a {statistics[1]}. If their time steps are equal, the "
                "correction includes the difference between these two statistics."
            )
        units = self.observed.get("units"), self.model.get("units")
        if bool(units[0]) != bool(units[1]):
            notify(
                f"Only one of the model and the measurements states its units, so both were taken "
                f"to be in {units[0] or units[1]!r}."
            )
        self.in_model_units(1.0, 1.0)

    def in_model_units(self, observed_step: float, model_step: float) -> tuple[float, float]:
        """The slope and the offset. An amount becomes what would fall in one step of the model."""
        stated = self.observed.get("units"), self.model.get("units")
        source, target = (str(x or stated[0] or stated[1] or "mm") for x in stated)
        if self.is_accumulated:
            rates = _as_rate(source, observed_step), _as_rate(target, model_step)
            if rates[0] and rates[1]:
                return rates[0] / rates[1], 0.0
            if factor := conversion(source, target):
                return factor[0] * model_step / observed_step, 0.0
        if (factor := conversion(source, target)) is None:
            raise ValueError(
                f"The measurements are in {source!r}, which can't be converted to the model's "
                f"{target!r}. Give the same quantity, or correct the units attribute."
            )
        return factor

    def statistics(self, coarse: Attributes, step: float) -> tuple[str, ...]:
        """Those that may stand for the coarser series' values; several if nothing tells which."""
        if self.is_accumulated:
            return ("mean",)
        if stated := _stated(coarse):
            return (stated,)
        named = [x for x, pattern in _STATISTICS.items() if pattern.search(_words(coarse))]
        if named:  # a gust every six hours may still be that of one moment
            return (named[0],) if step >= DAY else (named[0], "point")
        return ("mean", "point", "maximum", "minimum")


def _as_rate(units: str, step: float) -> float | None:
    """One unit in mm per second."""
    if amount := conversion(units, "mm"):
        return amount[0] / step
    rate = conversion(units, "mm s-1")
    return rate[0] if rate else None
