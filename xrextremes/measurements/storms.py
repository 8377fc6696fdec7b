"""What one site's storms say of the model: the correction, and how it grows with the level."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.calendars import DAY, to_datetime64
from xrextremes.measurements.pairing import Pairs
from xrextremes.measurements.records import Record, over_windows

FEWEST_PEAKS = 30  # independent ones, which take about four months of a regular series
_SEPARATION = 2 * DAY
_PER_YEAR, _FEWEST_COMPARED = 4, 15  # storms that have a weight, which falls with their rank
_GROUPS = 20  # of weeks, which the jackknife leaves out in turn at all sites
_WILDEST = 12.0  # mean excesses over the other storms, beyond which a value is no weather
# So is one that is so many times the model's, and so many mean excesses beyond the usual highest.
_UNMATCHED, _UNLIKELY = 2.5, 3.5


class Storms(NamedTuple):
    """In the upper tail, from the strongest down. There are twice as many as are `compared`."""

    seconds: NDArray
    model: NDArray
    observed: NDArray
    compared: int
    years: float
    typical: float  # the model's 2-year level


class Estimate(NamedTuple):
    """Of the values or their logarithms. `shift` and `log_stretch` are rows of a jackknife."""

    shift: NDArray
    log_stretch: NDArray
    lever: float  # how far the model's 2-year level lies over the storms' mean
    spread: float


def _peaks(record: Record, separation: float) -> NDArray:
    """The rows that nothing within the separation exceeds, from the highest down."""
    seconds, values = record.seconds, record.values
    rows = np.flatnonzero(values > np.median(values))
    if not len(rows):
        return rows
    starts, ends = seconds[rows] - separation, seconds[rows] + separation + 1
    rows = rows[values[rows] == over_windows(np.maximum, record, starts, ends)[0]]
    rows = rows[np.diff(seconds[rows], prepend=-np.inf) > separation]
    return rows[np.argsort(-values[rows], kind="stable")]


def years_of(seconds: NDArray) -> float:
    """How often the record has seen its own months, so that one season counts as a year."""
    months = np.unique(to_datetime64(seconds).astype("datetime64[M]").astype(int))
    return len(months) / len(np.unique(months % 12))


def storms_of(pairs: Pairs, model: Record) -> Storms | None:
    """None if there are too few. `model` is the model's own record, with the times between pairs.

    Storms are picked by both series together, since picking by one would bias the ratio towards
    it. Each series then has its own peak within the storm.
    """
    if len(pairs.seconds) < FEWEST_PEAKS or not (np.ptp(pairs.model) and np.ptp(pairs.observed)):
        return None
    separation = np.fmax(_SEPARATION, pairs.step)
    together = pairs.model / pairs.model.std() + pairs.observed / pairs.observed.std()
    rows = _peaks(Record(pairs.seconds, together, pairs.step), separation)
    if len(rows) < FEWEST_PEAKS:
        return None
    years = years_of(pairs.seconds)
    compared = min(max(round(_PER_YEAR * years), _FEWEST_COMPARED), len(rows) // 2)
    seconds = pairs.seconds[rows[: 2 * compared]]
    starts, ends = seconds - separation / 2, seconds + separation / 2 + 1
    peaks = [
        over_windows(np.maximum, Record(pairs.seconds, x, pairs.step), starts, ends)[0]
        for x in (pairs.model, pairs.observed)
    ]
    if pairs.step > 1.5 * model.step:  # the model was averaged, which lowers its storms
        model = Record(pairs.seconds, pairs.model, pairs.step)
    of_model = _peaks(model, separation)
    rank = int(np.log(2) * years_of(model.seconds))
    typical = model.values[of_model[: rank + 1]].min() if len(of_model) else peaks[0].max()
    return Storms(seconds, peaks[0], peaks[1], compared, years, float(typical))


def is_wild(storms: Storms, is_local: bool) -> NDArray:
    """Which measured peaks no tail explains, such as codes for a missing value.

    A model may miss a cloudburst altogether, so for what `is_local` its value says nothing.
    """
    observed, model = storms.observed, storms.model
    ordered = -np.sort(-observed)[: storms.compared]
    lowest, middle, is_unmatched = ordered[-1], np.median(ordered), False
    if lowest > 0:  # as logarithms, even a heavy tail is about exponential
        expected = middle / np.median(model) * np.maximum(model, np.median(model))
        is_unmatched = (observed > _UNMATCHED * expected) & (not is_local)
        observed, lowest, middle = np.log(observed.clip(lowest)), np.log(lowest), np.log(middle)
    excess, scale = observed - lowest, (middle - lowest) / np.log(2)
    furthest = np.where(is_unmatched, np.log(storms.compared) + _UNLIKELY, _WILDEST)
    return (excess > furthest * scale) & (scale > 0)


def estimate(storms: Storms, is_ratio: bool) -> Estimate | None:
    """Each series' peaks are ranked on their own, because their distributions are to agree.

    None if a ratio meets a storm of zero, or if a series' storms are all equal.
    """
    group = (storms.seconds // (7 * DAY)) % _GROUPS
    is_kept = np.vstack([np.ones(len(group), bool), group != np.arange(_GROUPS)[:, None]])
    count = np.full((1 + _GROUPS, 1), storms.compared * (1 - 1 / _GROUPS))
    count[0] = storms.compared
    ranks = np.arange(storms.compared) + 0.5
    weights = np.maximum(1 - ranks / count, 0) * (ranks < is_kept.sum(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    contrast = weights * ((weights * ranks).sum(axis=1, keepdims=True) - ranks)
    contrast /= np.abs(contrast @ np.log(ranks))[:, None]  # an exponential tail gives its scale

    def scaled(values: NDArray) -> NDArray:
        return (
            np.sign(storms.typical) * np.log(values * np.sign(storms.typical))
            if is_ratio
            else values
        )

    means, spreads = [], []
    with np.errstate(all="ignore"):
        for values in (storms.model, storms.observed):
            ordered = -np.sort(np.where(is_kept, -values, np.inf), axis=1)[:, : storms.compared]
            ordered = np.where(weights > 0, scaled(ordered), 0.0)
            means.append((weights * ordered).sum(axis=1))
            spreads.append((contrast * ordered).sum(axis=1))
        result = Estimate(
            means[1] - means[0],
            np.log(spreads[1] / spreads[0]),
            float(scaled(np.array(storms.typical)) - means[0][0]),
            float(np.sqrt(spreads[0][0] * spreads[1][0])),
        )
    is_flat = min(x.min() for x in spreads) <= 1e-9 * abs(means[0][0])
    return result if np.isfinite(np.hstack(result)).all() and not is_flat else None
