"""Whether a map has a trend, by the tests of a fit without one."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xrextremes.automatic.choices import Choice, Options, as_asked
from xrextremes.automatic.steps import YEAR, is_trend
from xrextremes.automatic.trials import Trials, share
from xrextremes.core.signs import is_amount
from xrextremes.models.spec import COVARIATE_ROLES, Spec
from xrextremes.models.years import calendar_years, is_seen

_SIGNIFICANT = 0.02  # p-value of the trend around a cell
_OF_HISTORY = ("trend", "step", "dependent_blocks")
_LEAST_SHARE = 1 / 3  # of the cells, in which the extremes must change. Fewer keep their caution


def is_asked_for(given: Options) -> bool:
    """Whether the user wants the levels of some year, and leaves the covariate open."""
    climates = [given[name] for name in ("at", "reference") if name in given]
    is_open = not given.keys() & set(COVARIATE_ROLES)
    return is_open and any(isinstance(x, dict) and set(x) == {YEAR} for x in climates)


def lacks_year(given: Options) -> bool:
    """Whether the user wants a trend in time, and leaves the year of its levels open."""
    covariates = {name: given[name] for name in COVARIATE_ROLES if given.get(name)}
    are_years = [is_trend(name, x) or set(x) == {YEAR} for name, x in covariates.items()]
    return bool(are_years) and all(are_years) and "at" not in given


def forms(sample: xr.Dataset) -> list[dict[str, str]]:
    """The options of a trend, the best first and the plainest last.

    All extremes of an amount change by one factor, so their spread changes too.
    """
    extremes = sample["extremes"]
    is_scaled = is_amount(sample.attrs) and not extremes.chunks and not (extremes < 0).any()
    if Spec.of(sample).kind.over_threshold:
        return [{"scale": YEAR, "rate": YEAR}] * is_scaled + [{"rate": YEAR}]
    return [{"proportional": YEAR}] * is_scaled + [{"location": YEAR}]


def _span(sample: xr.Dataset) -> tuple[int, int] | None:
    """The first and last years of the record."""
    spec = Spec.of(sample)
    if spec.kind.is_series:
        years = [sample.attrs.get(name) for name in ("first_year", "last_year")]
        return None if None in years else (int(years[0]), int(years[1]))  # type: ignore[arg-type]
    if (labels := calendar_years(sample)) is None or spec.covariate_dim not in sample.coords:
        return None
    seen = labels.values[is_seen(sample, spec).values]
    ends_later = int(sample.attrs.get("start_month", 1) > 1)
    return int(seen.min()), int(min(seen.max() + ends_later, labels.values.max()))


def trend(trials: Trials, options: Options, allows: Callable[..., bool]) -> Choice:
    span = _span(trials.sample)
    if chosen := as_asked("Trend", options, *COVARIATE_ROLES):
        if not any(options.get(name) for name in COVARIATE_ROLES):
            return Choice("Trend", f"No trend is fitted. {chosen.words}")
        if not (span and lacks_year(options)):
            return chosen
        words = f"{chosen.words} The levels are those of {span[1]}, the record's last year."
        return Choice("Trend", words, {"at": {YEAR: span[1]}})
    at = {"at": {YEAR: span[1]}} if span and "at" not in options else {}

    def best_form() -> dict[str, str] | None:
        """Each form may cost a rehearsal, which a steady map doesn't need."""
        return next((x for x in forms(trials.sample) if span and allows(**x, **at)), None)

    if is_asked_for(options) and (form := best_form()):
        words = (
            f"{_described(form).capitalize()} is fitted, since the levels of a particular year "
            "were asked for."
        )
        return Choice("Trend", words, form | at)
    steady = trials.fit(options)
    changing = share(steady, "trend", "step")
    if (significant := _share_with_slope(steady)) >= _LEAST_SHARE:
        changing = max(changing, significant)
    if changing < _LEAST_SHARE:
        return Choice("Trend", _steady_in_words(changing, trials.is_usable.size))
    found = "The extremes change over the record"
    if trials.is_usable.size > 1:
        found = f"In {changing:.0%} of the cells, the local or regional extremes change over time"
    if span is None or not (form := best_form()):
        why = (
            "this kind of fit can't include a trend"
            if span
            else "the sample's labels are not years or dates"
        )
        return Choice("Trend", f"{found}, but {why}. Cells with a clear change have a caution.")
    fit = trials.fit({**options, **form})
    changes = _changes(fit, span)
    is_milder = Spec.of(fit).tail.turn(changes) < 0
    if (steady.ev.flagged("step") & is_milder).sum() >= _LEAST_SHARE * max(int(changes.count()), 1):
        words = (
            f"{found}, but much of the change is a step to milder years. The cause may be a change "
            "in the data's source or a temporary calm spell. The levels therefore describe the "
            'whole record, and have the caution "step".'
        )
        return Choice("Trend", words)
    words = (
        f"{found}, so {_described(form)} is fitted. The levels are those of {span[1]}, the "
        f"record's last year. {_change_in_words(changes, fit.attrs.get('source_units', ''))}"
    )
    if is_milder.sum() >= _LEAST_SHARE * max(int(changes.count()), 1):
        words += " Where the levels have grown milder, check that the cause is the climate."
    if left := [x for x in _OF_HISTORY if share(fit, x) >= _LEAST_SHARE]:
        words += (
            f' The fitted trend misses part of the change, as the caution "{left[0]}" shows. A '
            "shorter record, or a covariate such as global warming, may fit better."
        )
    return Choice("Trend", words, form | at)


def _described(form: Options) -> str:
    if "rate" in form:
        return (
            "a trend in how often " + "and how far " * ("scale" in form) + "the threshold is passed"
        )
    return "a linear trend" if "location" in form else "a trend of a fixed percentage a year"


def _share_with_slope(steady: xr.Dataset) -> float:
    """A pooled interval is narrow enough to miss by a trend that is too faint for a caution."""
    if "regional_trend_pvalue" not in steady:
        return 0.0
    pvalues = steady["regional_trend_pvalue"].values
    return float(np.sum(pvalues < _SIGNIFICANT) / max(np.isfinite(pvalues).sum(), 1))


def _steady_in_words(changing: float, cells: int) -> str:
    if not changing:
        hint = (
            " The record of one site may not reveal a weak trend, so ask for a trend if you know "
            "that the climate is changing."
        )
        return "The climate is taken as steady, since no test finds a trend." + hint * (cells == 1)
    return (
        f"The climate is taken as steady, since only {max(changing, 0.01):.0%} of the cells show a "
        "trend or a step. Those cells have a caution."
    )


def _changes(fit: xr.Dataset, span: tuple[int, int]) -> xr.DataArray:
    """Of each cell's 10-year level, over the record."""
    first, last = (
        fit.ev.return_levels(10, interval=None, at={YEAR: year})["return_level"] for year in span
    )
    return (last - first).squeeze("return_period", drop=True)


def _change_in_words(changes: xr.DataArray, units: str) -> str:
    if not changes.count():
        return ""
    low, usual, high = (f"{x:+.2g}" for x in np.nanquantile(changes, [0.1, 0.5, 0.9]))
    words = f"Over the record, the 10-year level changes by {usual} {units}".strip()
    return words + f" in a typical cell, and by {low} to {high} in most cells" * (low != high) + "."
