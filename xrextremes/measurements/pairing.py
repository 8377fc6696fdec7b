"""A site's measurements and the model's values at their common times, and at one averaging time."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, HOUR
from xrextremes.core.notices import notify
from xrextremes.core.units import conversion

_WHOLE_WINDOW = 0.8  # share of the finer series' values that an average needs
_STRETCH = 20  # values, of which the two closest in time show the step in force
_AMOUNT = re.compile(r"precip|rain|snowfall|runoff|\b(pr|tp|rr|prcp)\b", re.I)
_OF_RAIN = ("mm", "kg m-2")  # units that mean an amount, unless the name is that of a state
_STATE = re.compile(r"depth|level|height|surge|snow|swe|content|column|water|moisture", re.I)
_STATISTICS = {
    "maximum": re.compile(r"gust|max|highest|\b(tx|fx|mx2t)\b", re.I),
    "minimum": re.compile(r"min(?!ute|\b)|[a-z]min\b|lowest|\b(tn|mn2t)\b", re.I),
}
Attributes = Mapping[Any, Any]


class Record(NamedTuple):
    """Values that are not missing, in time order."""

    seconds: NDArray
    values: NDArray
    step: float  # NaN if the times are irregular

    @classmethod
    def of(cls, seconds: NDArray, values: NDArray, is_passes: bool = False) -> "Record":
        is_there = np.isfinite(seconds) & np.isfinite(values)
        seconds, first = np.unique(seconds[is_there].round(), return_index=True)
        waits, step = np.diff(seconds), np.nan
        if len(waits) and not is_passes:
            usual = float(np.median(waits))
            step = usual if np.mean(np.abs(waits - usual) <= min(60, usual / 20)) > 0.5 else step
        return cls(seconds, values[is_there][first].astype(float), step)

    def where(self, is_kept: NDArray) -> "Record":
        return Record(self.seconds[is_kept], self.values[is_kept], self.step)

    def at_one_step(self) -> "Record":
        """An amount means nothing without its step, so only the longest-used step is kept."""
        if len(waits := np.diff(self.seconds)) < 2:
            return self
        padded = np.pad(waits, _STRETCH, "reflect")
        shortest = sliding_window_view(padded, _STRETCH).min(axis=1)
        local = np.maximum(shortest[:-_STRETCH], shortest[_STRETCH:])
        steps, counts = np.unique(local, return_counts=True)
        step = float(steps[(steps * counts).argmax()])
        return self.where(np.abs(local - step) <= step / 20)._replace(step=step)

    def is_code(self) -> NDArray:
        """Where an end of the range is repeated, and lies further out than the rest of it spans."""
        distinct, counts = np.unique(self.values, return_counts=True)
        if len(distinct) < _STRETCH:
            return np.zeros(len(self.values), bool)
        gaps, span = np.diff(distinct)[[0, -1]], distinct[-2] - distinct[1]
        return np.isin(self.values, distinct[[0, -1]][(gaps > span) & (counts[[0, -1]] > 1)])


class Pairs(NamedTuple):
    seconds: NDArray
    model: NDArray
    observed: NDArray
    step: float  # the averaging time; NaN for single readings at irregular times

    def where(self, is_kept: NDArray) -> "Pairs":
        return Pairs(self.seconds[is_kept], self.model[is_kept], self.observed[is_kept], self.step)

    @property
    def correlation(self) -> float:
        if len(self.seconds) < 3 or not (np.ptp(self.model) and np.ptp(self.observed)):
            return 0.0
        return float(np.corrcoef(self.model, self.observed)[0, 1])


def _words(attrs: Attributes) -> str:
    keys = ("name", "standard_name", "long_name")
    return " ".join(str(attrs.get(key) or "") for key in keys).replace("_", " ")


def _stated(attrs: Attributes) -> str | None:
    """The first statistic over time in CF's `cell_methods`."""
    found = re.search(r"time: *(maximum|minimum|mean|sum|point)", str(attrs.get("cell_methods")))
    return found[1] if found else None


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
                f"By their cell_methods, the model holds a {statistics[0]} over time, and the "
                f"measurements a {statistics[1]}. At equal steps the correction is between the two."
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
            steps = observed_step, model_step
            rates = [
                _as_rate(units, step) for units, step in zip((source, target), steps, strict=True)
            ]
            if rates[0] and rates[1]:
                return rates[0] / rates[1], 0.0
            if factor := conversion(source, target):
                return factor[0] * steps[1] / steps[0], 0.0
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


def pair(model: Record, observed: Record, comparison: Comparison) -> tuple[Pairs, str | None]:
    """The pairs, and the statistic that was guessed for lack of attributes, if it was unusual.

    Files stamp an average with the start, the middle or the end of its window, and seldom say
    which. The window that correlates best is taken.
    """
    slope, offset = comparison.in_model_units(observed.step, model.step)
    observed = observed._replace(values=slope * observed.values + offset)
    if not max(model.step / observed.step, observed.step / model.step) > 1.5:
        return _at_same_times(model, observed), None
    is_model_finer = model.step < observed.step
    fine, coarse = (model, observed) if is_model_finer else (observed, model)
    statistics = comparison.statistics(
        comparison.observed if is_model_finer else comparison.model, coarse.step
    )
    trials = []
    for statistic in statistics:
        for start in (-0.5,) if statistic == "point" else (-0.5, 0.0, -1.0 + 1e-6):
            values = _aggregated(fine, coarse, statistic, start, comparison.is_accumulated)
            both = (values, coarse.values) if is_model_finer else (coarse.values, values)
            pairs = Pairs(coarse.seconds, *both, coarse.step)
            trials.append((pairs.where(~np.isnan(values)), statistic))
    pairs, statistic = max(trials, key=lambda trial: trial[0].correlation)
    return pairs, statistic if "mean" in statistics and statistic in _STATISTICS else None


def _nearest(seconds: NDArray, wanted: NDArray) -> NDArray:
    return np.searchsorted((seconds[1:] + seconds[:-1]) / 2, wanted)


def _at_same_times(model: Record, observed: Record) -> Pairs:
    """Each value is used once, with the other series' nearest within half a step."""
    step = model.step if model.step > 0 else observed.step
    rows = _nearest(model.seconds, observed.seconds)
    apart = np.abs(model.seconds[rows] - observed.seconds)
    close = np.flatnonzero(apart <= (step if step > 0 else HOUR) / 2)
    close = close[np.argsort(apart[close], kind="stable")]
    kept = close[np.unique(rows[close], return_index=True)[1]]
    return Pairs(
        model.seconds[rows[kept]],
        model.values[rows[kept]],
        observed.values[kept],
        np.maximum(model.step, observed.step),
    )


def over_windows(
    reduction: np.ufunc, record: Record, starts: NDArray, ends: NDArray
) -> tuple[NDArray, NDArray]:
    """The reduction of the values from each start to before each end, and their number."""
    edges = np.searchsorted(record.seconds, np.column_stack([starts, ends]).ravel())
    count = np.diff(edges)[::2]
    return reduction.reduceat(np.append(record.values, 0.0), edges)[::2], count


def _aggregated(
    fine: Record, coarse: Record, statistic: str, start: float, is_amount: bool
) -> NDArray:
    """At the coarse times, over windows that start so many steps after them; NaN at gaps."""
    if statistic == "point":
        rows = _nearest(fine.seconds, coarse.seconds)
        is_close = np.abs(fine.seconds[rows] - coarse.seconds) <= fine.step / 2
        return np.where(is_close, fine.values[rows], np.nan)
    reduction = {"maximum": np.maximum, "minimum": np.minimum}.get(statistic, np.add)
    starts = coarse.seconds + start * coarse.step
    values, count = over_windows(reduction, fine, starts, starts + coarse.step)
    whole = coarse.step / fine.step
    if statistic == "mean" and not is_amount and count.any():  # such as three readings a day
        whole = max(min(whole, np.quantile(count[count > 0], 0.9)), whole / 2)
    is_whole = count >= _WHOLE_WINDOW * whole
    return np.where(
        is_whole, values / np.maximum(count, 1) if reduction is np.add else values, np.nan
    )
