"""The months that a series covers, and the month in which its years should start."""

import numpy as np
from numpy.typing import NDArray

from xrextremes.automatic.choices import Choice, in_prose, month_name
from xrextremes.automatic.probe import Probe
from xrextremes.core.calendars import DAY

_LEAST_PRESENT = 0.05  # of the fullest month's values: a month with fewer is outside the season
_HIGHEST_MONTHS = 1 / 6  # share of a cell's months that stand for its extremes
_REACH = 1.0  # months, over which the start of the year still cuts into a season
# A preferred start is kept if it cuts through no more than this many times the extremes that the
# best start does, or than this share of what it would if they were spread evenly over the year.
_NEARLY_BEST, _HARDLY_CUT = 1.3, 0.4
_PREFERRED = (1, 7, 10, 4)
_MONTHS = np.arange(1, 13)


def season(probe: Probe) -> Choice | None:
    """The months with values, if some months lack them in every year."""
    if probe.span * probe.share < 1.5 or probe.step > 45 * DAY:
        return None
    counts = probe.by_month(np.add, ~np.isnan(probe.series.values), dtype=int).sum(axis=1)
    present = np.bincount(probe.months % 12, counts, 12)
    months = _MONTHS[present > _LEAST_PRESENT * present.max()].tolist()
    if len(months) == 12:
        return None
    firsts = [x for x in months if (x - 2) % 12 + 1 not in months]
    months.sort(key=lambda x: (x - firsts[0]) % 12)
    names = [month_name(x) for x in months]
    named = f"{names[0]} to {names[-1]}" if len(firsts) == 1 < len(names) else in_prose(names)
    # Where regular rows are themselves absent, the samplers find the season, and to the day.
    is_regular = np.mean(np.abs(np.diff(probe.seconds) / probe.step - 1) < 0.1) > 0.9
    is_masked = not (is_regular and np.isin(probe.months % 12 + 1, months).all())
    return Choice(
        "Season",
        f"The levels are for {named} only, since the other months have hardly any values in any "
        "year. One season counts as one year.",
        {"months": tuple(months)} if is_masked else {},
    )


def year_start(probe: Probe, is_lower: bool, is_short: bool) -> Choice:
    """One month for the whole map. It spares the region whose season it would cut most."""
    if is_short:
        first = int(probe.month[0] % 12) + 1
        words = (
            f"Years start in {month_name(first)}, as the record does, since the record is too "
            "short to lose a partial year at each end."
        )
        return Choice("Year", words, {"start_month": first} if first > 1 else {})
    shares = _shares_of_extremes(probe, is_lower)
    if not len(shares):
        return Choice(
            "Year", "Years start in January, since the extremes show no seasonal pattern."
        )
    apart = np.abs((_MONTHS[:, None] + 0.5 - _MONTHS + 6) % 12 - 6)  # each month from each start
    weights = np.exp(-apart / _REACH)
    cut = np.sqrt(((shares @ weights / weights.mean()) ** 2).mean(axis=0))
    limit = max(_NEARLY_BEST * cut.min(), _HARDLY_CUT)
    start = next(x for x in (*_PREFERRED, int(cut.argmin()) + 1) if cut[x - 1] <= limit)
    if start == 1:
        words = (
            "Years start in January, since no other start would split the season of the extremes"
        )
        return Choice("Year", f"{words} much less.")
    return Choice(
        "Year",
        f"Years start in {month_name(start)}, since calendar years would split the season of the "
        f"extremes. {_peak_in_words(shares)}",
        {"start_month": start},
    )


def _shares_of_extremes(probe: Probe, is_lower: bool) -> NDArray:
    """(cells, 12): how each cell's highest months are spread over the year."""
    values = probe.series.values
    highest = -probe.by_month(np.fmin, values) if is_lower else probe.by_month(np.fmax, values)
    ordered, count = np.sort(highest, axis=0), (~np.isnan(highest)).sum(axis=0)
    floor = ordered[((1 - _HIGHEST_MONTHS) * (count - 1)).astype(int), np.arange(len(count))]
    counts = (highest > floor).T @ np.eye(12)[probe.months % 12]
    counts = counts[counts.any(axis=1)]
    return counts / counts.sum(axis=1, keepdims=True)


def _peak_in_words(shares: NDArray) -> str:
    waves = shares @ np.exp(2j * np.pi * _MONTHS / 12)
    if abs(waves.mean()) < 0.7 * np.abs(waves).mean():
        return (
            "That season differs across the map, and this start is a compromise between the "
            "regions."
        )
    peak = round(np.angle(waves.mean()) * 12 / (2 * np.pi) - 1) % 12 + 1
    return f"That season peaks around {month_name(peak)}."
