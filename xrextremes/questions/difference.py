"""The change in levels between two independent fits, such as those of two periods.

Each level's default interval gives the scale and the skew of its likelihood. The change's interval
and p-value are those of the two likelihoods' product.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import exprel

from xrextremes import models
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.flags import CAUTION_TYPE
from xrextremes.core.matching import select_labels
from xrextremes.core.quantities import ENDS
from xrextremes.core.results import FIT, MAPS, Grid, require
from xrextremes.core.units import same_units
from xrextremes.diagnostics.goodness import discoveries_by_period
from xrextremes.models.datasets import ADJUSTMENT_ERRORS
from xrextremes.models.laws import bisect
from xrextremes.models.spec import Spec
from xrextremes.models.years import calendar_years
from xrextremes.questions import engine

_ANGLES = np.linspace(0, np.pi / 2, 25)[:, None, None]  # by which two fits share an error
_HALVINGS = 30
_FURTHEST = 12.0  # standard errors


def separate_spans(at: Any, reference: Any) -> list[tuple[int, int]]:
    """The first and last years of two periods."""
    spans = []
    for name, years in (("at", at), ("reference", reference)):
        try:
            first, last = map(int, (years.start, years.stop) if isinstance(years, slice) else years)
        except (TypeError, ValueError):
            raise ValueError(
                f"On a sample, {name} must be a first and a last year, such as (1961, 1990), not "
                f"{years!r:.60}. For covariates, call .ev.fit() first."
            ) from None
        spans.append((first, last))
    if spans[0][0] <= spans[1][1] and spans[1][0] <= spans[0][1]:
        raise ValueError(
            "The two periods overlap, so their fits would not be independent. Choose periods that "
            "share no year."
        )
    return spans


def in_years(sample: xr.Dataset, span: tuple[int, int]) -> xr.Dataset:
    spec, years = Spec.of(sample), calendar_years(sample)
    if spec.kind.is_series or years is None:
        raise ValueError(
            "This sample has no labelled years. Fit each period separately, and compare the two "
            "fits."
        )
    labels = years.values
    if not (kept := (labels >= span[0]) & (labels <= span[1])).any():
        raise ValueError(
            f"{span} lies outside the sample's years, {labels.min()} to {labels.max()}."
        )
    return sample.isel({spec.covariate_dim: kept})


def _matched(earlier: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    units = [x.attrs.get("source_units") for x in (earlier, later)]
    if (all(units) and not same_units(*units)) or earlier.attrs["tail"] != later.attrs["tail"]:
        raise ValueError(
            f"The two fits differ in their tail, or in their units {units}. Both must be the same."
        )
    own, other = (dict(x["return_level"].sizes) for x in (later, earlier))
    if own.keys() != other.keys():
        raise ValueError(f"The fits have different cells, {own} and {other}. Regrid the series.")
    for dim in own:
        if dim in earlier.indexes and dim in later.indexes:
            earlier = select_labels("reference", earlier, dim, later.indexes[dim])  # type: ignore[arg-type, assignment]
        elif own[dim] != other[dim]:
            raise ValueError(
                f"The fits have {own[dim]} and {other[dim]} cells along {dim!r}. Put both on the "
                "same cells."
            )
    return earlier


def between_fits(
    fit: Any,
    reference: Any,
    periods: Any,
    options: models.LevelOptions,
    confidence: float,
    rate: float,
) -> xr.Dataset:
    fits = [require(x, "level_change", FIT) for x in (fit, reference)]
    is_mixed = len({Spec.of(x).kind.over_threshold for x in fits}) > 1
    if is_mixed and not options.annual_probability:
        raise ValueError(
            "One fit is of blocks and the other of peaks, which define a return period "
            "differently. Give annual_probability=True."
        )
    interval, shared_error = models.IntervalOptions(confidence=confidence), xr.Variable((), 0.0)
    if "adjustment" in fits[0].attrs and len({x.attrs.get("adjustment") for x in fits}) == 1:
        shared_error = fits[0].variables["adjustment_relative_se"]
        fits = [x.drop_vars(ADJUSTMENT_ERRORS) for x in fits]
    later, earlier = (models.return_levels(x, periods, options, interval) for x in fits)
    earlier, has_percent = _matched(earlier, later), engine.has_true_zero(later)
    size = later.sizes["return_period"]
    inputs = {
        f"{when}{end}": Input(
            Spec.of(maps).tail.turn(maps.variables[f"return_level{end}"]), ("return_period",)
        )
        for when, maps in (("later", later), ("earlier", earlier))
        for end in ENDS
    }
    found = Spec.of(later).tail.map_cells(
        functools.partial(_change, interval.checked(None, None).quantile, has_percent),
        inputs | {"shared_error": Input(shared_error)},
        floats(*engine.names_of("level_change", has_percent), "pvalue", return_period=size)
        | {"level_caution": Output({"return_period": size}, CAUTION_TYPE)},
        cells_per_task=4096,
    )

    def of_both(name: str) -> list[xr.Variable]:
        return [
            x.variables[name].fillna(name == "status").astype(CAUTION_TYPE)
            for x in (later, earlier)
        ]

    status = of_both("status")
    found["status"] = status[0].where(status[0] != 0, status[1]).astype(np.int8)
    found["caution"] = functools.reduce(lambda a, b: a | b, of_both("caution"))
    found["level_caution"] |= functools.reduce(lambda a, b: a | b, of_both("level_caution"))
    found |= {
        name: later.variables[name] + earlier.variables[name]
        for name in ("n_extremes", "record_years")
    }
    found |= {"return_level_at": later.variables["return_level"]}
    found |= {"return_level_reference": earlier.variables["return_level"]}
    for variable in found.values():
        variable.attrs = {}
    grid = Grid.of(later)
    coords = {x: later.variables[x] for x in later["return_level"].indexes if x not in grid.sizes}
    return grid.result(
        MAPS,
        found | discoveries_by_period(found["pvalue"], rate),
        coords,
        interval="two fits",
        false_discovery_rate=rate,
        first_year=min(x.attrs.get("first_year", 0) for x in (later, earlier)) or None,
        at_years=_years(later),
        reference_years=_years(earlier),
    )


def _years(maps: xr.Dataset) -> str | None:
    known = "first_year" in maps.attrs
    return f"{maps.attrs['first_year']}-{maps.attrs['last_year']}" if known else None


class _Level:
    """A level z whose bound at a signed root is z + s·(exp(k·root) - 1)/k, as its interval sets."""

    def __init__(self, quantile: float, level: NDArray, *ends: NDArray) -> None:
        below, above = level - np.minimum(*ends), np.maximum(*ends) - level
        self.level, self._is_open = level, (np.isinf(below), np.isinf(above))
        below, above = (
            np.where(np.isinf(below), above, below),
            np.where(np.isinf(above), below, above),
        )
        self._skew = np.nan_to_num(np.log(above / below) / quantile, posinf=0.0, neginf=0.0)
        self._scale = above / (quantile * exprel(self._skew * quantile))

    def at(self, root: NDArray, side: int) -> NDArray:
        bound = self.level + self._scale * side * root * exprel(self._skew * side * root)
        return np.where(self._is_open[side > 0], side * np.inf, bound)


class _TwoFits:
    """Two independent levels. The squares of their signed roots add up to that of the region."""

    def __init__(self, quantile: float, maps: Arrays) -> None:
        self._quantile = quantile
        self._later, self._earlier = (
            _Level(quantile, *(maps[when + end] for end in ENDS)) for when in ("later", "earlier")
        )
        self.estimate = self._later.level, self._earlier.level

    def _pairs(self, root: Any, side: int) -> engine.Pair:
        later, earlier = root * np.cos(_ANGLES), root * np.sin(_ANGLES)
        return self._later.at(later, side), self._earlier.at(earlier, -side)

    def edge(self, quantity: engine.Quantity, side: int) -> engine.Pair:
        return self._pairs(self._quantile, side)

    def root_of_no_change(self) -> NDArray:
        def excludes_zero(root: NDArray) -> NDArray:
            lower, upper = (np.subtract(*self._pairs(root, side)) for side in (-1, 1))
            return (lower.min(axis=0) > 0) | (upper.max(axis=0) < 0)

        zero = np.zeros(self._later.level.shape)
        return bisect(excludes_zero, zero, zero + _FURTHEST, _HALVINGS)


def _change(
    quantile: float, has_percent: bool, /, shared_error: NDArray, **maps: NDArray
) -> Arrays:
    levels = _TwoFits(quantile, maps)
    results = engine.changes("level_change", levels, has_percent)
    results = engine.with_adjustment(results, "level_change", shared_error[:, None], quantile)
    return engine.tested(results, levels, quantile)
