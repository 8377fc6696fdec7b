"""A site's measurements and the model's values at their common times, and at one averaging time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import HOUR
from xrextremes.measurements.comparison import Comparison
from xrextremes.measurements.records import Record, over_windows

_WHOLE_WINDOW = 0.8  # share of the finer series' values that an average needs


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
    return pairs, statistic if "mean" in statistics and statistic in (
        "maximum",
        "minimum",
    ) else None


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
