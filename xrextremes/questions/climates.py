"""Changes between two climates of one fit, for an event or for a return level.

Both take their intervals from one confidence region of the fit's coefficients.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import FLAGS, Arrays, Input, floats
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.quantities import ENDS
from xrextremes.core.results import inputs_of, optional_inputs
from xrextremes.models import cautions, zeros
from xrextremes.models.curve import Curve
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.declarations import Setting
from xrextremes.models.design.covariates import mean_of
from xrextremes.models.design.formula import Formula
from xrextremes.models.fitting import record_inputs
from xrextremes.models.intervals.region import Likelihood, Region
from xrextremes.models.intervals.zero_mass import levels_with
from xrextremes.models.levels import prepare
from xrextremes.models.options import IntervalOptions, LevelOptions
from xrextremes.models.spec import Spec
from xrextremes.questions import engine

_LONGEST = 1e12  # years, or times: as good as infinite, while a level still means something
_RATIO = [f"probability_ratio{end}" for end in ENDS]
_OfCoefficients = Callable[[NDArray], NDArray]
_Levels = Callable[[NDArray], engine.Pair]


def interval_name(spec: Spec) -> str:
    """Pooled and composite fits have no likelihood ratio, so their region is the covariance's."""
    return "ellipsoid" if spec.smooth or spec.has_harmonics or spec.kind.is_series else "profile"


def between(
    fit: xr.Dataset,
    asked: dict[str, Input],
    options: LevelOptions,
    before: Setting,
    interval: IntervalOptions,
) -> dict[str, xr.Variable]:
    """The changes from the climate `before`, for the `level` or the `period` that is asked for."""
    curve, after, inputs = prepare(fit, options)
    if interval_name(curve.spec) == "profile":
        inputs |= record_inputs(fit, curve.spec) | inputs_of(fit, "n_extremes")
    function, name = (_event, "intensity_change") if "level" in asked else (_levels, "level_change")
    has_percent = engine.has_true_zero(fit)
    outputs = floats(*engine.names_of(name, has_percent), *_RATIO)
    if "period" in asked:
        outputs |= floats("pvalue") | {"level_caution": FLAGS["caution"]}
    inputs = asked | dict(before.inputs) | inputs | zeros.floor_inputs(fit, curve.spec)
    inputs |= optional_inputs(fit, "adjustment_relative_se")
    bound = functools.partial(function, interval, has_percent)
    variables = curve.map_cells(bound, inputs, outputs, cells_per_task=1024)
    return variables | engine.per_unit(fit, variables, name, after, before)


class _Climate:
    """One climate's levels and periods under any coefficients, one for each cell."""

    def __init__(
        self, curve: Curve, batch: Arrays, is_reference: Any, interval: IntervalOptions
    ) -> None:
        self._curve, self._interval = curve, interval
        self._batch = dict(batch)
        for name in curve.spec.covariate_names:
            reference, at = batch[f"reference_{name}"], batch[f"at_{name}"]
            self._batch[f"at_{name}"] = np.where(is_reference, reference, at)
            self._batch[f"middle_{name}"] = (reference + at) / 2

    def period(self, coefficients: NDArray, level: NDArray) -> NDArray:
        return self._curve.period(self._batch | {"coefficients": coefficients}, level)

    def level(self, coefficients: NDArray, period: NDArray, with_zeros: bool = True) -> NDArray:
        possible = np.clip(period, self._curve.recurrence.shortest * (1 + 1e-12), _LONGEST**2)
        fitted = self._batch | {"coefficients": coefficients}
        batch = self._curve.batch(fitted, possible[:, None], self._interval)
        if not with_zeros:
            return batch.level.ravel()
        levels = levels_with(batch, zeros.fraction_in(fitted)).ravel()
        return zeros.floored(batch.spec, fitted["has_floor"], levels)

    def region(self, level: NDArray) -> Region:
        """The confidence region. Values that share a year are weighted as for this level."""
        spec, fitted = self._curve.spec, self._batch
        law = self._curve.law(fitted)[0]
        if interval_name(spec) == "profile":
            # Far from the record's own covariates, the likelihood would be too ill-conditioned.
            means = {f"at_{x}": mean_of(fitted[COVARIATE + x]) for x in spec.covariate_names}
            batch = self._curve.batch(fitted | means, np.empty(0), self._interval)
            reduced = np.clip(np.nan_to_num(law.reduced(level[:, None])), 1, 5)
            batch = dataclasses.replace(batch, reduced=reduced)
            return Region(self._curve.family.likelihood(batch))
        reach = np.asarray(self._interval.student(law.freedom))
        if spec.proportional_covariates:
            return Region(_normal_between_climates(spec, fitted, reach))
        return Region(Likelihood.normal(fitted["coefficients"], fitted["covariance"], reach))


def _normal_between_climates(spec: Spec, batch: Arrays, reach: NDArray) -> Likelihood:
    """A proportional location is far from normal at a covariate of 0, such as the year 0."""
    formula, middle = Formula.of(spec), {x: batch[f"middle_{x}"] for x in spec.covariate_names}
    centred, jacobian = formula.recentred(batch["coefficients"], middle)
    covariance = jacobian @ batch["covariance"] @ jacobian.swapaxes(1, 2)
    normal, back = Likelihood.normal(centred, covariance, reach), {k: -x for k, x in middle.items()}
    return normal._replace(
        coefficients=lambda x: formula.recentred(normal.coefficients(x), back)[0]
    )


class _TwoClimates:
    """The `engine.TwoLevels` of a function from coefficients to the two levels.

    A climb may stop at a local extreme, so the extremes of similar functions are tried too.
    """

    def __init__(
        self, region: Region, estimate: NDArray, quantile: float, levels: _Levels, *guides: _Levels
    ) -> None:
        self._levels, self._guides, self._region, self._quantile = levels, guides, region, quantile
        self.estimate = levels(estimate)

    def edge(self, quantity: engine.Quantity, side: int) -> engine.Pair:
        def furthest(guide: _Levels) -> NDArray:
            return self._region.furthest(lambda _: lambda x: side * quantity(*guide(x)))

        new, old = zip(
            *(self._levels(furthest(x)) for x in (self._levels, *self._guides)), strict=True
        )
        return np.stack(new), np.stack(old)

    def root_of_no_change(self) -> NDArray:
        return self._quantile * self._region.distance(lambda x: np.subtract(*self._levels(x)))


def _ratios(
    region: Region,
    estimate: NDArray,
    ratio: _OfCoefficients,
    excess: Callable[[NDArray, NDArray], NDArray],
) -> NDArray:
    """A probability ratio and its two bounds.

    The ratio is 0 or infinite beyond an endpoint. So the climb follows `excess(coefficients, r)`,
    which is always finite, and is above 0 where the ratio is above r.
    """

    def goal(side: int, so_far: NDArray) -> _OfCoefficients:
        reached = np.clip(ratio(so_far), 1 / _LONGEST, _LONGEST)
        return lambda coefficients: side * excess(coefficients, reached)

    lower, upper = (ratio(region.furthest(functools.partial(goal, side))) for side in (-1, 1))
    own, is_known = ratio(estimate), ~np.isnan(excess(estimate, np.ones(len(estimate))))
    # Beyond the endpoint in both climates, a ratio is 0 over 0.
    lower = np.where(np.isnan(lower) & is_known, 0.0, np.minimum(lower, own))
    is_open = (np.isnan(upper) | (upper > _LONGEST)) & is_known
    return np.stack([own, lower, np.where(is_open, np.inf, np.maximum(upper, own))])


def _changes(
    name: str, pair: _TwoClimates, has_percent: bool, batch: Arrays, interval: IntervalOptions
) -> Arrays:
    results, error = engine.changes(name, pair, has_percent), batch.get("adjustment_relative_se", 0)
    return engine.with_adjustment(results, name, error, interval.quantile)


def _event(
    interval: IntervalOptions, has_percent: bool, curve: Curve, /, **batch: NDArray
) -> Arrays:
    batch = zeros.as_fitted(curve.spec, batch)
    estimate, level = batch["coefficients"], batch["level"]
    now, then = (_Climate(curve, batch, x, interval) for x in (False, True))
    # Start from the climate in which the event is likelier, so that a swap inverts every result.
    is_rarer = now.period(estimate, level) > then.period(estimate, level)
    likelier, rarer = (_Climate(curve, batch, x, interval) for x in (is_rarer, ~is_rarer))
    region = likelier.region(level)
    ratios = _ratios(
        region,
        estimate,
        lambda x: rarer.period(x, level) / likelier.period(x, level),
        lambda x, ratio: (
            level - rarer.level(x, ratio * likelier.period(x, level), with_zeros=False)
        ),
    )
    ratios[:, np.isnan(rarer.period(estimate, level))] = np.nan
    ratios = np.where(is_rarer, 1 / ratios[[0, 2, 1]], ratios)

    def levels(coefficients: NDArray, for_period: NDArray | None = None) -> engine.Pair:
        period = now.period(coefficients if for_period is None else for_period, level)
        period = np.minimum(period, _LONGEST)
        return now.level(coefficients, period), then.level(coefficients, period)

    pair = _TwoClimates(region, estimate, interval.quantile, levels, lambda x: levels(x, estimate))
    results = _changes("intensity_change", pair, has_percent, batch, interval)
    return results | dict(zip(_RATIO, ratios, strict=True))


def _levels(
    interval: IntervalOptions, has_percent: bool, curve: Curve, /, **batch: NDArray
) -> Arrays:
    batch = zeros.as_fitted(curve.spec, batch)
    estimate, period = batch["coefficients"], batch["period"]
    now, then = (_Climate(curve, batch, x, interval) for x in (False, True))
    region = now.region(now.level(estimate, period))
    ratios = _ratios(
        region,
        estimate,
        lambda x: period / now.period(x, then.level(x, period)),
        lambda x, ratio: now.level(x, period / ratio, with_zeros=False) - then.level(x, period),
    )
    pair = _TwoClimates(
        region, estimate, interval.quantile, lambda x: (now.level(x, period), then.level(x, period))
    )
    # A level of zero is reached in every year of both climates.
    ratios[:, (pair.estimate[0] == 0) & (pair.estimate[1] == 0)] = 1.0
    results = _changes("level_change", pair, has_percent, batch, interval)
    results = engine.tested(results, pair, interval.quantile)
    change = results["level_change"]
    is_below = np.isnan(change) & ~np.isnan(estimate[:, 0]) & curve.spec.kind.over_threshold
    is_floored = np.equal(pair.estimate, 0).any(axis=0) & (zeros.fraction_in(batch)[:, 0] == 0)
    results["level_caution"] |= (
        cautions.of_period(period[:, None], batch["record_years"], change[:, None]).ravel()
        | caution_where(np.isinf(ratios[2]), Caution.OPEN_INTERVAL)
        | caution_where(is_below, Caution.BELOW_THRESHOLD)
        | caution_where(is_floored, Caution.BELOW_ZERO)
    )
    return results | dict(zip(_RATIO, ratios, strict=True))
