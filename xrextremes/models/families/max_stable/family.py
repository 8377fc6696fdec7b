"""The max-stable family: its options, and its fit in a batch of cells."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.core.flags import Caution, Status, caution_where
from xrextremes.core.kinds import EXCEEDANCES, SampleKind
from xrextremes.core.results import inputs_of
from xrextremes.models import checks, fitting, laws
from xrextremes.models.estimators import Estimator, estimate, wald_tail_type
from xrextremes.models.families.max_stable import composite
from xrextremes.models.families.max_stable.checks import rejects_upcrossings
from xrextremes.models.families.max_stable.composite import Plan, Scheme
from xrextremes.models.families.max_stable.intervals import BOOTSTRAP, CORRECTED
from xrextremes.models.families.max_stable.upcrossings import (
    LOG_A,
    SIZE,
    SMOOTHNESS,
    CensoredLaw,
    UpcrossingRecurrence,
    extremal_index,
)
from xrextremes.models.family import GEV_PARAMETERS, Family, Model, Parameter
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch
from xrextremes.models.laws import LOCATION, PARAMETERS, SCALE, SHAPE
from xrextremes.models.observations import Observations
from xrextremes.models.options import FitOptions, LevelOptions, refuse_others
from xrextremes.models.series import (
    Series,
    each_series,
    months_seen,
    observation_counts,
    series_inputs,
)
from xrextremes.models.spec import Spec

MAX_NEIGHBOURS = 100
_IRREGULAR_MIN_LAG = "1h"
_DISAGREEMENT = 3.0  # standard errors of the two-stage shape
_MARGIN_WEIGHT = 0.5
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
    own_calls: ClassVar[tuple[str, ...]] = ("storm_statistics", "simulate")
    ignored_options: ClassVar[tuple[str, ...]] = ("rate_uncertainty",)
    level_dims_lead = True

    def methods(self, kind: SampleKind) -> tuple[str, ...]:
        return tuple(_BY_METHOD)

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        return _BY_METHOD["pairwise"]

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        return {"corrected": CORRECTED, "delta": DELTA, "bootstrap": BOOTSTRAP}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        refuse_others(options, _BY_METHOD[spec.method], f"method={spec.method!r}")
        return dataclasses.replace(spec, **pair_settings(spec, options))

    def ladder_options(self, spec: Spec) -> dict[str, Any]:
        """Without a held shape, whose stability is the question."""
        own = {name: getattr(spec, name) for name in _BY_METHOD[spec.method] if name != "shape"}
        if "joint" in own:
            own["joint"] = {"yes": True, "no": False}.get(own["joint"], "auto")
        return own | {"model": spec.model, "method": spec.method}

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        return (*GEV_PARAMETERS, Parameter(name="log_a_at_1h"), _SMOOTHNESS)

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        return fitting.fit_cells(
            self,
            sample,
            spec,
            _estimate,
            series_inputs(sample) | {"held_shape": held_shape},
            fitting.estimate_outputs([x.name for x in self.parameters], SIZE)
            | floats("endpoint", "two_stage_shape")
            | floats("coefficients", parameter=SIZE)
            | {"tail_type": fitting.CODES["tail_type"]},
            cells_per_task=256,
        )

    def series_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        """What `each_series` and `margins_at` take, beside the coefficients."""
        return series_inputs(fit)

    def margins_at(self, spec: Spec, fitted: Arrays, cell: int, series: Series) -> NDArray:
        """The GEV of each of a cell's values, (values or 1, 3)."""
        return fitted["coefficients"][cell, None, :LOG_A]

    def _variates(
        self, spec: Spec, fitted: Arrays
    ) -> Iterator[tuple[int, Series, NDArray, NDArray]]:
        """Of each cell's values, and of its threshold, under their own margins."""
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

    def residual_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return self.series_inputs(fit, spec) | inputs_of(fit, "coefficients")

    def check(self, spec: Spec, seen: Observations, fitted: Arrays) -> NDArray:
        highest, is_rejected = np.full(len(seen.size), np.nan), np.zeros(len(seen.size), bool)
        for cell, series, reduced, lowest in self._variates(spec, fitted):
            highest[cell], years = np.fmax.reduce(reduced), fitted["record_years"][cell]
            if spec.method != "independent" and not spec.is_pooled:
                coefficients = fitted["coefficients"][cell]
                is_rejected[cell] = rejects_upcrossings(
                    series, reduced, coefficients, years, np.median(lowest)
                )
        counts = observation_counts(fitted)
        # With few values a month may lack them by chance. Pooled members have lost their dates.
        is_hidden = (months_seen(spec, fitted).sum(axis=1) < len(spec.months)) & (
            counts > 20 * len(spec.months)
        )
        # Every step counts as a storm here, which only makes the test milder.
        return (
            checks.improbable_maximum(highest, counts, seen.size, spec)
            | caution_where(is_rejected, Caution.UPCROSSINGS_DISAGREE)
            | caution_where(is_hidden & (not spec.is_pooled), Caution.SEASONAL_GAPS)
        )

    def maps(self, spec: Spec, law: Any, fitted: Arrays) -> Arrays:
        return {"threshold_variate": law.reduced(law.threshold)}

    def level_options(self, spec: Spec) -> tuple[str, ...]:
        return ("step",)

    def recurrence(self, spec: Spec, options: LevelOptions) -> UpcrossingRecurrence:
        return UpcrossingRecurrence.of(spec, options)

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return inputs_of(fit, "coefficients", "covariance", "threshold", "extremes")

    def law(self, spec: Spec, fitted: Arrays) -> Any:
        threshold, step = fitted["threshold"][:, None], fitted["step"][:, None]
        freedom = composite.BLOCKS - 1
        return CensoredLaw(fitted["coefficients"], fitted["covariance"], threshold, step, freedom)

    def level_cautions(self, batch: LevelBatch) -> NDArray:
        law: CensoredLaw = batch.law
        highest = np.fmax.reduce(batch.fitted["extremes"], axis=1, keepdims=True)
        is_long = batch.periods > 2 * batch.fitted["record_years"][:, None]
        is_vague = (law.log_a_error > 0.5) & (extremal_index(law.coefficients, law.step) < 0.95)
        is_low = is_long & (batch.level < highest)
        return caution_where(is_low, Caution.BELOW_OBSERVED) | caution_where(
            is_vague, Caution.UNRESOLVED_STORMS
        )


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
    return (
        results
        | duration_results(coefficients, covariance)
        | {
            "coefficients": coefficients,
            "covariance": covariance,
            "endpoint": laws.endpoint(coefficients[:, :LOG_A]),
            "log_likelihood": found.log_likelihood,
            "two_stage_shape": found.two_stage_shape,
            "tail_type": wald_tail_type(results["shape"], results["shape_se"]),
            "status": status,
            "caution": caution_where(np.equal(found.disagrees, 1), Caution.SHAPES_DISAGREE),
        }
    )
