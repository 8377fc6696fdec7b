"""The max-stable family: its options, and its fit in a batch of cells."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, floats
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status, caution_where
from xrextremes.core.kinds import EXCEEDANCES
from xrextremes.models import checks, laws
from xrextremes.models.declarations import (
    CODES,
    GEV_PARAMETERS,
    Layout,
    Model,
    Parameter,
    estimate_outputs,
)
from xrextremes.models.estimators import Estimator, estimate, wald_tail_type
from xrextremes.models.families.max_stable import composite
from xrextremes.models.families.max_stable.checks import rejects_upcrossings, yearly_excess
from xrextremes.models.families.max_stable.composite import Plan, Scheme
from xrextremes.models.families.max_stable.intervals import BOOTSTRAP, CORRECTED
from xrextremes.models.families.max_stable.upcrossings import (
    LOG_A,
    SIZE,
    SMOOTHNESS,
    CensoredLaw,
    UpcrossingRecurrence,
)
from xrextremes.models.family import Family
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.laws import EXTREME_VALUE, LOCATION, PARAMETERS, SCALE, SHAPE
from xrextremes.models.observations import Observations
from xrextremes.models.options import FitOptions, LevelOptions, refuse_others
from xrextremes.models.series import (
    Series,
    each_series,
    month_numbers,
    months_seen,
    observation_counts,
)
from xrextremes.models.spec import Spec

MAX_NEIGHBOURS = 100
_IRREGULAR_MIN_LAG = "1h"
_DISAGREEMENT = 3.0  # standard errors of the two-stage shape
_MARGIN_WEIGHT = 0.5
_SEEN_MONTH = 20  # values a month; with fewer, a month may be empty by chance
_BY_METHOD = {
    "pairwise": ("shape", "joint", "margin_weight", "neighbours", "window", "min_lag"),
    "markov": ("shape", "joint", "min_lag"),
    "independent": ("shape",),
}
_SMOOTHNESS = Parameter(name="smoothness", description="exponent α of the variogram", units="1")
_DURATION = Parameter(
    name="storm_duration",
    label="Storm duration",
    description="storm duration ν of the max-stable process",
    units="h",
)


class MaxStable(Family):
    name = "max_stable"
    title = "a max-stable fit"
    models = tuple(
        Model(
            name=name.lower(),
            label=name,
            description=f"{name} max-stable process",
            samples=(EXCEEDANCES,),
        )
        for name in ("Brown-Resnick", "Smith")
    )
    parameters = (*GEV_PARAMETERS, _DURATION, _SMOOTHNESS)
    refused_calls: ClassVar[dict[str, str]] = {
        "goodness_of_fit": "it assumes independent extremes. Use storm_statistics()",
        "compare": "a composite likelihood has no plain likelihood ratio",
    }
    distribution = EXTREME_VALUE
    methods: ClassVar[tuple[str, ...]] = tuple(_BY_METHOD)
    options: ClassVar[tuple[str, ...]] = _BY_METHOD["pairwise"]
    level_options = ("step",)
    stages = ("alone",)
    stored: ClassVar[tuple[str, ...]] = ("coefficients", "threshold", "extremes")
    mapped = ()

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        return {"corrected": CORRECTED, "delta": DELTA, "bootstrap": BOOTSTRAP}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        refuse_others(options, _BY_METHOD[spec.method], f"method={spec.method!r}")
        return dataclasses.replace(spec, **pair_settings(spec, options))

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        return (*GEV_PARAMETERS, Parameter(name="log_a_at_1h"), _SMOOTHNESS)

    def layout(self, sample: xr.Dataset, spec: Spec) -> Layout:
        outputs = estimate_outputs([x.name for x in self.parameters], SIZE)
        outputs |= floats("endpoint", "two_stage_shape") | floats("coefficients", parameter=SIZE)
        return Layout(outputs | {"tail_type": CODES["tail_type"]}, cells_per_task=256)

    def estimate(self, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
        return _estimate(spec, seen, batch)

    def margins_at(self, spec: Spec, fitted: Arrays, cell: int, series: Series) -> NDArray:
        """The GEV of each of a cell's values, (values or 1, 3)."""
        return fitted["coefficients"][cell, None, :LOG_A]

    def _variates(
        self, spec: Spec, fitted: Arrays
    ) -> Iterator[tuple[int, Series, NDArray, NDArray]]:
        """The variates of each cell's values, and of its threshold, under their own margins."""
        for cell, series in each_series(fitted, ~np.isnan(fitted["coefficients"]).any(axis=1)):
            own = self.margins_at(spec, fitted, cell, series)
            levels = np.column_stack([series.values, np.full(len(series.values), series.threshold)])
            reduced, lowest = laws.reduced_at(own, levels).T
            yield cell, series, reduced, lowest

    def residuals(self, spec: Spec, fitted: Arrays) -> NDArray:
        found = np.full(fitted["extremes"].shape, np.nan)
        for cell, series, reduced, _ in self._variates(spec, fitted):
            found[cell, ~np.isnan(fitted["extremes"][cell])] = reduced[~np.isnan(series.values)]
        return found

    def check(self, spec: Spec, fitted: Arrays) -> Any:
        if spec.is_pooled:  # pooled members have lost their dates
            return 0
        is_rejected = np.zeros(len(fitted["extremes"]), bool)
        trends = np.zeros(len(is_rejected), CAUTION_TYPE)
        for cell, series, reduced, lowest in self._variates(spec, fitted):
            coefficients, years = fitted["coefficients"][cell], fitted["record_years"][cell]
            is_rejected[cell] = spec.method != "independent" and rejects_upcrossings(
                series, reduced, coefficients, years, np.median(lowest)
            )
            by_year = yearly_excess(series, month_numbers(spec, series.hours * HOUR) // 12, lowest)
            trends[cell] = checks.trend(by_year[None])[0]
        is_dense = observation_counts(fitted) > _SEEN_MONTH * len(spec.months)
        is_hidden = is_dense & (months_seen(spec, fitted).sum(axis=1) < len(spec.months))
        caution = caution_where(is_rejected, Caution.UPCROSSINGS_DISAGREE) | trends
        return caution | caution_where(is_hidden, Caution.SEASONAL_GAPS)

    def recurrence(self, spec: Spec, options: LevelOptions) -> UpcrossingRecurrence:
        return UpcrossingRecurrence.of(spec, options)

    def law(self, spec: Spec, fitted: Arrays) -> Any:
        threshold, step = fitted["threshold"][:, None], fitted["step"][:, None]
        freedom = composite.BLOCKS - 1
        return CensoredLaw(fitted["coefficients"], fitted["covariance"], threshold, step, freedom)


def ladder_options(spec: Spec) -> dict[str, Any]:
    """The options of `fit` that repeat a fit's pairs, under constant margins and a free shape."""
    method = spec.method if spec.method in _BY_METHOD else "pairwise"
    options = {name: getattr(spec, name) for name in _BY_METHOD[method] if name != "shape"}
    if "joint" in options:
        options["joint"] = {"yes": True, "no": False}.get(options["joint"], "auto")
    return options | {"model": spec.model, "method": method}


def pair_settings(spec: Spec, options: FitOptions) -> dict[str, Any]:
    if options.neighbours is not None and options.window is not None:
        raise ValueError("neighbours= and window= each choose the pairs. Give only one.")
    is_auto = options.joint == "auto"
    joint = "auto" if is_auto else "yes" if arguments.flag("joint", options.joint) else "no"
    settings: dict[str, Any] = {"joint": joint}
    if options.window is None:
        count = 1 if options.neighbours is None else options.neighbours
        settings["neighbours"] = arguments.whole_number("neighbours", count, 1, MAX_NEIGHBOURS)
    if joint != "no" and spec.method == "pairwise":
        weight = _MARGIN_WEIGHT if options.margin_weight is None else options.margin_weight
        settings["margin_weight"] = arguments.number("margin_weight", weight, 0, 1000, closed=True)
    elif options.margin_weight is not None:
        raise ValueError("margin_weight= only applies with joint=. Add that, or leave it out.")
    min_lag = options.min_lag
    if min_lag is None and spec.step is None:
        min_lag = _IRREGULAR_MIN_LAG
    for name, value in (("window", options.window), ("min_lag", min_lag)):
        if value is not None:
            settings[name] = arguments.describe_duration(arguments.seconds(name, value))
    return settings


def _margins(spec: Spec, seen: Observations, batch: Arrays) -> NDArray:
    """The independent likelihood's maximum, to start from, through the GPD's."""
    gpd = Estimator(over_threshold=True, hold_shape=spec.holds_shape)
    to_fit = batch["status"] == Status.OK
    excess = estimate(gpd, seen, batch["held_shape"], to_fit, with_covariance=False).parameters
    return composite.margins_of(excess, seen.size / observation_counts(batch))


class _CellFit(NamedTuple):
    coefficients: NDArray
    covariance: NDArray
    log_likelihood: Any
    two_stage_shape: Any
    disagrees: Any


def _fit_cell(scheme: Scheme, plan: Plan, shape: float) -> _CellFit | None:
    theta = np.zeros(SIZE)
    theta[SHAPE], theta[SMOOTHNESS] = shape, 2.0 if scheme.is_smith else 1.0
    stages, disagrees = plan.two_stages, False
    if np.isnan(log_likelihood := composite.run(plan, stages, theta)):
        return None
    two_stage_shape = theta[SHAPE]
    if scheme.joint != "no":
        joint, refined = composite.joint_stages(scheme, plan, theta), theta.copy()
        value = composite.run(plan, joint, refined)
        variance = composite.sandwich(*composite.equations(plan, stages[:1], theta))[SHAPE, SHAPE]
        is_near = abs(refined[SHAPE] - theta[SHAPE]) < _DISAGREEMENT * np.sqrt(variance)
        disagrees = np.isnan(value) or not (is_near or scheme.hold_shape)
        if scheme.joint == "yes" or not disagrees:
            stages, theta, log_likelihood = joint, refined, value
        if np.isnan(log_likelihood):
            return None
    coefficients, jacobian = composite.natural(plan, theta)
    covariance = composite.sandwich(*composite.equations(plan, stages, theta))
    if scheme.method == "independent":
        coefficients[LOG_A] = np.inf
    covariance = jacobian @ covariance @ jacobian.T
    return _CellFit(coefficients, covariance, log_likelihood, two_stage_shape, bool(disagrees))


def duration_results(coefficients: NDArray, covariance: NDArray) -> Arrays:
    log_a, alpha = coefficients[:, LOG_A], coefficients[:, SMOOTHNESS]
    duration, own = np.exp(-2 * log_a / alpha), covariance[:, LOG_A:SIZE, LOG_A:SIZE]
    slopes = np.stack([-2 / alpha, 2 * log_a / alpha**2], axis=1)[:, None] * duration[:, None, None]
    return {
        "storm_duration": duration,
        "storm_duration_se": laws.standard_error(slopes, own).ravel(),
        "smoothness": np.where(np.isinf(log_a), np.nan, alpha),
        "smoothness_se": np.where(np.isinf(log_a), np.nan, np.sqrt(own[:, 1, 1])),
    }


def _estimate(spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
    scheme, start, status = Scheme.of(spec), _margins(spec, seen, batch), batch["status"].copy()
    shapes = ((SIZE,), (SIZE, SIZE), (), (), ())
    found = _CellFit(*(np.full((len(status), *shape), np.nan) for shape in shapes))
    for cell, series in each_series(batch, ~np.isnan(start[:, SCALE])):
        plan = composite.plan_fit(scheme, series, start[cell, LOCATION], start[cell, SCALE])
        if plan is None:
            status[cell] = Status.TOO_SHORT
        elif fitted := _fit_cell(scheme, plan, start[cell, SHAPE]):
            for array, value in zip(found, fitted, strict=True):
                array[cell] = value
    coefficients, covariance = found.coefficients, found.covariance
    results = laws.with_errors(PARAMETERS, coefficients, covariance)
    results |= duration_results(coefficients, covariance)
    return results | {
        "coefficients": coefficients,
        "covariance": covariance,
        "endpoint": laws.endpoint(coefficients[:, :LOG_A]),
        "log_likelihood": found.log_likelihood,
        "two_stage_shape": found.two_stage_shape,
        "tail_type": wald_tail_type(results["shape"], results["shape_se"]),
        "status": status,
        "caution": caution_where(np.equal(found.disagrees, 1), Caution.SHAPES_DISAGREE),
    }
