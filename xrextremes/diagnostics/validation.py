"""Which method predicts best the years that it hasn't seen?"""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.core.results import DIAGNOSTIC, FIT, SAMPLE, Grid, inputs_of, require
from xrextremes.models import datasets, driver
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.levels import return_levels
from xrextremes.models.options import FitOptions, IntervalOptions, LevelOptions
from xrextremes.models.pooling.places import places_of
from xrextremes.models.recurrence import WHOLE_YEAR
from xrextremes.models.spec import Spec
from xrextremes.models.years import calendar_years, leading_extremes, years_to_leave_out

METHODS: dict[str, dict[str, Any]] = {
    "mle": {},
    "pwm": {"method": "pwm"},
    "penalized": {"method": "penalized"},
    "zero-shape": {"shape": 0.0},
    "predictive": {"predictive": True},
    "smooth": {"smooth": "auto"},
}
_FEWEST_CELLS = 4  # for pooling to be among the default methods
_AHEAD = 10  # years, on which each forward fit is scored
_YEAR = "__year__"


class _Fold(NamedTuple):
    """Masks of the blocks, or of the years of peaks."""

    is_fitted: NDArray
    is_scored: NDArray
    latest: int | None  # the last fitted one, if all that are scored follow it


def _folds(years: NDArray, count: int, forward: bool) -> list[_Fold]:
    if not forward:
        return [_Fold(years % count != k, years % count == k, None) for k in range(count)]
    total = int(years.max()) + 1
    firsts = np.unique(np.linspace(math.ceil(total / 2), total, count, endpoint=False).astype(int))
    return [
        _Fold(years < x, (years >= x) & (years < x + _AHEAD), int(np.argmax(years == x - 1)))
        for x in firsts
    ]


def validate(
    data: xr.Dataset | xr.DataArray, periods: Any, methods: Any, folds: int, forward: bool
) -> xr.Dataset:
    sample = datasets.sample_of(require(data, "validate", SAMPLE, FIT))
    spec = Spec.of(sample)
    if spec.kind.is_series or spec.kind.has_directions:
        raise ValueError(
            f"validate() is for maxima, the r largest and peaks, not {spec.kind.name}."
        )
    periods, chosen = arguments.number_list("periods", periods, 1), _methods(sample, spec, methods)
    years = years_to_leave_out(sample, spec, "validate()")
    folds = arguments.whole_number("folds", folds, 2, max(2, int(years.max()) + 1))
    if (forward := arguments.flag("forward", forward)) and calendar_years(sample) is None:
        raise ValueError(
            "forward=True needs the order of the years. Give the dimension "
            f"{spec.covariate_dim!r} a coordinate of years or dates."
        )
    splits = _folds(years, folds, forward)
    fitted_share = 0.5 if forward else 1 - 1 / folds
    chance = xr.Variable("return_period", 1 / (periods * spec.per_year))
    unseen, cells, sums = _unseen(sample, spec), sample["status"].dims, []
    for fold in splits:
        levels = [_levels(sample, spec, periods, x, fold, fitted_share) for x in chosen.values()]
        shape = dict(sample["status"].sizes) | dict(chance.sizes)
        every = xr.Variable.concat([x.set_dims(shape) for x in levels], "choice")
        values = unseen.isel({_YEAR: fold.is_scored})
        excess = spec.tail.turn(values - every)
        # All methods are scored on the same values: those for which all have a level.
        scored = excess.where(np.isfinite(excess).all("choice"))
        parts = scored * ((scored > 0) - chance), scored > 0, scored.notnull(), excess.notnull()
        totals = [x.sum(cells) for x in (*parts, values.notnull())]
        sums.append(xr.Variable.concat([x.set_dims(totals[0].sizes) for x in totals], "__part__"))
    by_block = xr.Variable.concat(sums, _YEAR)
    order = np.unique(np.concatenate([years[x.is_scored] for x in splits]), return_inverse=True)[1]
    names = ("quantile_score", "relative_score", "relative_score_se", "exceeded_share")
    variables = spec.tail.map_cells(
        functools.partial(_scores, order, spec.per_year),
        {"sums": Input(by_block, ("__part__", "choice", _YEAR))},
        floats(*names, "fitted_share", choice=len(chosen)),
    )
    grid = Grid({}, xr.Dataset(), {}, dict(sample.attrs))
    coords = {"choice": list(chosen), "return_period": periods}
    return grid.result(DIAGNOSTIC, variables, coords, folds=len(splits), forward=int(forward))


def _methods(sample: xr.Dataset, spec: Spec, methods: Any) -> dict[str, dict[str, Any]]:
    if methods is None:
        can_pool = False
        with contextlib.suppress(ValueError):
            can_pool = places_of(sample).points.size >= 3 * _FEWEST_CELLS
        unfit = {"smooth": not can_pool, "pwm": spec.kind.is_ranked}
        return {name: options for name, options in METHODS.items() if not unfit.get(name)}
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    if not isinstance(methods, Mapping):
        methods = {name: METHODS[arguments.choice("methods", name, METHODS)] for name in methods}
    known = {"predictive", *(field.name for field in dataclasses.fields(FitOptions))}
    if not methods or not all(isinstance(x, Mapping) and set(x) <= known for x in methods.values()):
        raise ValueError(
            "methods must list names, or map each name to a dict of options of fit(), which may "
            'also hold "predictive", as in {"mine": {"smooth": "auto", "predictive": True}}.'
        )
    return {str(name): dict(options) for name, options in methods.items()}


def _unseen(sample: xr.Dataset, spec: Spec) -> xr.Variable:
    """Each block's extreme, or each whole year's highest peak."""
    names = ("threshold", "event_year", "observed") if spec.kind.has_rate else ()
    outputs = floats("extremes", **{_YEAR: sample.sizes[spec.covariate_dim]})
    inputs = inputs_of(sample, "extremes", *names)
    return spec.tail.map_cells(functools.partial(_leading, spec), inputs, outputs)["extremes"]


def _leading(spec: Spec, /, **batch: NDArray) -> Arrays:
    # A year without a peak counts at the threshold, which changes every score by the same.
    highest = leading_extremes(spec, batch, batch.get("threshold", np.empty(0)))
    return {"extremes": np.where(batch.get("observed", 1.0) >= WHOLE_YEAR, highest, np.nan)}


def _only(sample: xr.Dataset, spec: Spec, is_kept: NDArray) -> xr.Dataset:
    if spec.kind.has_rate:
        return sample.isel(year=is_kept)
    return sample.assign(extremes=sample["extremes"].where(xr.Variable(spec.sample_dim, is_kept)))


def _climate(fit: xr.Dataset, fold: _Fold) -> dict[str, xr.DataArray] | None:
    """That of the last fitted year, since a design can't know the covariates of later ones."""
    spec = Spec.of(fit)
    if not spec.covariate_names:
        return None
    if fold.latest is None or spec.is_pooled:
        raise ValueError(
            "validate() can score a method with covariates only with forward=True and without "
            "pool=, because it scores the levels of the last fitted year."
        )
    latest = int(fold.is_fitted[: fold.latest].sum()) if spec.kind.has_rate else fold.latest
    return {
        name: fit[COVARIATE + name].isel({spec.covariate_dim: latest}, drop=True)
        for name in spec.covariate_names
    }


def _levels(
    sample: xr.Dataset,
    spec: Spec,
    periods: NDArray,
    options: dict[str, Any],
    fold: _Fold,
    fitted_share: float,
) -> xr.Variable:
    own = {name: x for name, x in options.items() if name != "predictive"}
    own["min_years"] = np.floor(own.get("min_years", FitOptions.min_years) * fitted_share)
    fit = driver.fit(_only(sample, spec, fold.is_fitted), FitOptions(**own))
    is_predictive = options.get("predictive", False)
    maps = return_levels(
        fit,
        periods,
        LevelOptions(annual_probability=spec.kind.has_rate, at=_climate(fit, fold)),
        IntervalOptions(method=None, predictive=is_predictive),
    )
    return maps.variables["predictive_level" if is_predictive else "return_level"]


def _scores(years: NDArray, per_year: float, /, sums: NDArray) -> Arrays:
    """From (periods, parts, methods, blocks). The error is a jackknife over the years."""
    loss, over, scored, fitted, present = np.moveaxis(sums @ np.eye(years.max() + 1)[years], 1, 0)
    total, count = loss.sum(axis=2), scored.sum(axis=2)
    left_out = total[..., None] - loss
    return {
        "quantile_score": total / count,
        "relative_score": total / total[:, :1],
        "relative_score_se": (left_out / left_out[:, :1]).std(axis=2) * np.sqrt(years.max()),
        "exceeded_share": per_year * over.sum(axis=2) / count,
        "fitted_share": fitted.sum(axis=2) / present.sum(axis=2),
    }


def table_of(scores: xr.Dataset) -> str:
    lines = []
    if scores.attrs["forward"]:
        lines.append(f"Each fit is scored on the {_AHEAD} years that follow the fitted years.")
    for period in scores["return_period"].values:
        own = scores.sel(return_period=period)
        lines += [
            f"{period:g}-year level, which {100 / period:.3g}% of years should exceed",
            f"  {'method':<12}{'score':>11}{'relative':>17}{'exceeded':>10}{'fitted':>8}",
        ]
        for name in own["choice"].values:
            x = {key: float(value) for key, value in own.sel(choice=name).data_vars.items()}
            lines.append(
                f"  {name:<12}{x['quantile_score']:>11.4g}{x['relative_score']:>9.3f} ± "
                f"{x['relative_score_se']:.3f}{x['exceeded_share']:>10.1%}{x['fitted_share']:>8.0%}"
            )
    return "\n".join(
        [
            *lines,
            (
                "A lower score is better. A relative score is the score divided by that of the "
                "first method."
            ),
        ]
    )
