"""What a family of models declares and provides. docs/architecture.md walks through adding one."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, floats
from xrextremes.core.flags import Caution, Status, caution_where
from xrextremes.core.tails import Tail
from xrextremes.models import estimators, laws
from xrextremes.models.declarations import (
    CODES,
    GEV_PARAMETERS,
    TESTED,
    Layout,
    Model,
    Parameter,
    Setting,
    Subsets,
    estimate_outputs,
)
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import DIRECTION, Formula, covariates_at_extremes
from xrextremes.models.estimators import Estimator
from xrextremes.models.intervals.bootstrap import BOOTSTRAP
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch
from xrextremes.models.intervals.region import Likelihood
from xrextremes.models.laws import (
    LOG_RATE,
    PARAMETERS,
    SCALE,
    SHAPE,
    Distribution,
    Law,
    ParametricLaw,
)
from xrextremes.models.observations import Observations, last_of_block
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.recurrence import BlockRecurrence, PeakRecurrence, Recurrence
from xrextremes.models.spec import Spec


class Family:
    """An estimate, a law and residuals, for a batch of cells in the upper tail.

    The methods' defaults serve any family that declares a `Distribution`.
    """

    name: ClassVar[str]  # fits store it as `family`
    title: ClassVar[str]  # as in "shape= does not apply to {title}"
    models: ClassVar[tuple[Model, ...]]
    distribution: ClassVar[Distribution]
    parameters: ClassVar[tuple[Parameter, ...]] = GEV_PARAMETERS
    methods: ClassVar[tuple[str, ...]] = ("mle",)  # the first is the default
    options: ClassVar[tuple[str, ...]] = ()  # of `fit`, beside those of the stages and the sample
    level_options: ClassVar[tuple[str, ...]] = ()
    stages: ClassVar[tuple[str, ...]] = ("alone", "distance")  # by which it may be pooled
    stored: ClassVar[tuple[str, ...]] = ()  # variables that `law` reads beside the estimates
    # The variables that the maps take from the law, if it follows from coefficients.
    mapped: ClassVar[tuple[str, ...]] = ("location", "location_se", "scale", "scale_se", "endpoint")
    refused_calls: ClassVar[Mapping[str, str]] = {}  # why not, and what to do instead
    # "direction" or "duration", if one likelihood takes all of them together.
    joined_dim: ClassVar[str | None] = None
    takes_offset: ClassVar[bool] = True  # False if its location is tied to its scale

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        """Check the family's own options, and add them to the spec."""
        return spec

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        """The estimates that the fit's `covariance` is of."""
        return covariates.coefficients_of(Formula.of(spec)) if spec.has_formula else self.parameters

    def layout(self, sample: xr.Dataset, spec: Spec) -> Layout:
        size = len(self.coefficients(spec))
        outputs = estimate_outputs([*PARAMETERS, *Formula.of(spec).slopes], size) | CODES
        if spec.has_formula:
            outputs |= floats("coefficients", parameter=size)
        return Layout(outputs if spec.covariate_names else outputs | floats("endpoint"))

    def estimator(self, spec: Spec) -> Estimator:
        """How a sample without covariates is fitted, whether it is real or simulated."""
        return Estimator(
            over_threshold=spec.kind.has_rate,
            method=spec.method,
            prior=estimators.prior_of(spec),
            hold_shape=spec.shape_rule == "fixed" if spec.smooth else spec.holds_shape,
            is_tested=spec.model == TESTED.name,
            distribution=self.distribution,
        )

    def estimate(self, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
        """The layout's outputs, in the cells whose `status` is still OK.

        `log_likelihood` is NaN where the estimate failed. A `status` or a `caution` may be added.
        """
        estimator = self.estimator(spec)
        found = estimators.estimate(
            estimator, seen, batch["held_shape"], batch["status"] == Status.OK
        )
        is_dropped = (found.parameters[:, SHAPE] == 0) & ~np.signbit(found.signed_root)
        caution = caution_where(is_dropped & estimator.is_tested, Caution.DROPPED_SHAPE)
        return estimators.results_of(estimator, found) | {"caution": caution}

    def subsets(self, spec: Spec) -> Subsets:
        estimate = self.estimate if spec.covariate_names else functools.partial(_intercepts, self)
        return Subsets(Formula.of(spec), estimate, functools.partial(_results, self))

    def check(self, spec: Spec, fitted: Arrays) -> Any:
        """Cautions of the family's own, beyond the tests that `checks.py` makes of every fit."""
        return 0

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        return covariates.climate(fit, spec, "at", options.at)

    def law(self, spec: Spec, fitted: Arrays) -> Law:
        """The law that the estimates give, at the inputs of the `setting`."""
        if spec.has_formula:
            values = covariates.values_in(spec, "at", fitted)
            return Formula.of(spec).law(fitted, values, self.distribution)
        parameters = laws.stacked_parameters(fitted)
        return ParametricLaw(parameters, fitted["covariance"], None, self.distribution)

    def residuals(self, spec: Spec, fitted: Arrays) -> NDArray:
        """The reduced variate of each extreme, under the law of its own block."""
        extremes = fitted["extremes"]
        if not spec.covariate_names and not spec.has_harmonics:
            flat = self.law(spec, fitted).reduced(extremes.reshape(len(extremes), -1))
            return flat.reshape(extremes.shape)
        by_block = extremes.reshape(*extremes.shape[:2], -1)
        variates = laws.reduced_at(_block_parameters(spec, fitted), by_block)
        return self.distribution.to_reduced(variates).reshape(extremes.shape)

    def recurrence(self, spec: Spec, options: LevelOptions) -> Recurrence:
        return (PeakRecurrence if spec.kind.has_rate else BlockRecurrence).of(spec, options)

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        """The first is the default. A stage that pools may replace them."""
        return {"bootstrap": BOOTSTRAP, "delta": DELTA}

    def likelihood(self, batch: LevelBatch) -> Likelihood:
        """The likelihood of the coefficients, which a family with covariates needs for changes."""
        raise NotImplementedError


def tail_of(family: Family, spec: Spec) -> Tail:
    """The fit's tail, which knows the variables of this family that change sign with the data."""
    coefficients = family.coefficients(spec)
    return dataclasses.replace(
        spec.tail,
        signed=frozenset(x.name for x in (*family.parameters, *coefficients) if x.is_signed),
        signed_coefficients=tuple(x.is_signed for x in coefficients),
    )


def _block_parameters(spec: Spec, fitted: Arrays) -> NDArray:
    """Location, scale and shape at each block or peak, (cells, blocks or 1, 3)."""
    values = covariates_at_extremes(spec, fitted)
    values |= {name: fitted[name][:, None] for name in (DIRECTION,) if name in fitted}
    return Formula.of(spec).parameters(fitted["coefficients"][:, None], values)[..., :LOG_RATE]


def _intercepts(family: Family, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
    """The estimate without covariates, as the coefficients of a formula."""
    to_fit = batch["status"] == Status.OK
    found = estimators.estimate(family.estimator(spec), seen, batch["held_shape"], to_fit, False)
    location, scale, shape = found.parameters.T
    columns = [location, np.log(scale), shape]
    if spec.kind.has_rate:
        columns.append(np.log(seen.size / batch["observed"].sum(axis=1)))
    results = {"coefficients": np.column_stack(columns)}
    if spec.prior is not None:
        jacobian = np.tile(np.eye(len(columns), len(PARAMETERS)), (len(scale), 1, 1))
        jacobian[:, SCALE, SCALE] = 1 / scale
        results["covariance"] = jacobian @ found.covariance @ jacobian.swapaxes(1, 2)
    return results


def _results(family: Family, spec: Spec, batch: Arrays) -> Arrays:
    """The variables of a fit whose coefficients came from elsewhere than its own likelihood."""
    results = Formula.of(spec).results(batch["coefficients"], batch["covariance"])
    results["endpoint"] = laws.endpoint(laws.stacked_parameters(results))
    if spec.is_interpolated:
        return results
    reduced = family.residuals(spec, batch)
    ranked = -np.sort(-reduced.reshape(*reduced.shape[:2], -1), axis=2)
    tail_weights = 0.0 if spec.kind.has_rate else last_of_block(ranked)
    parameters = _block_parameters(spec, batch)
    total = laws.log_likelihood(family.distribution, parameters, ranked, tail_weights)
    return results | {"log_likelihood": total}
