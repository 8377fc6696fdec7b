"""Fits whose location, scale or rate follow covariates."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, dense, shared_row
from xrextremes.core.flags import FEWEST_EXTREMES, Status, first_failure
from xrextremes.kernels.likelihood.design import Designs, negative_likelihood
from xrextremes.kernels.likelihood.design_bounds import design_bounds
from xrextremes.kernels.likelihood.stationary import NO_PRIOR
from xrextremes.models import laws
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.declarations import EXPONENTIAL, GEV, GPD, GUMBEL, Model
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import INTERCEPTS, Formula, covariates_at_extremes
from xrextremes.models.design.regression import (
    Maximum,
    Points,
    Regression,
    from_stationary,
    regress_counts,
)
from xrextremes.models.design.standardising import Standardisation
from xrextremes.models.estimators import Estimator, signed_root, starting_values, tail_type
from xrextremes.models.family import Family
from xrextremes.models.fitting import record_inputs
from xrextremes.models.intervals.by_year import block_derivatives, worth_and_quantile
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.intervals.likelihood import (
    PROFILE,
    region_reach,
    takes_years_whole,
    with_uncorrected,
)
from xrextremes.models.intervals.posterior import Evidence, credible, own_evidence
from xrextremes.models.intervals.region import Likelihood
from xrextremes.models.laws import EXTREME_VALUE, LOCATION, SCALE, SHAPE
from xrextremes.models.observations import Observations
from xrextremes.models.spec import Spec
from xrextremes.models.years import yearly_counts


class Linear(Family):
    name = "covariates"
    title = "a fit with covariates"
    models: ClassVar[tuple[Model, ...]] = (GEV, GUMBEL, GPD, EXPONENTIAL)
    distribution = EXTREME_VALUE
    methods = ("mle", "penalized")
    options: ClassVar[tuple[str, ...]] = ("location", "scale", "rate", "shape", "prior")

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        by_likelihood = {
            name: IntervalMethod(
                bounds=functools.partial(self.bounds, corrected=name == "corrected"),
                inputs=record_inputs,
                needs_gev=True,
            )
            for name in ("corrected", "profile")[spec.method != "mle" :]
        }
        posterior = credible(functools.partial(_evidence, self), inputs=_posterior_inputs)
        return by_likelihood | {"delta": DELTA, "credible": posterior}

    def bounds(self, batch: LevelBatch, corrected: bool) -> Levels:
        regression, theta, free, weights = _at_climate(batch, corrected)
        bounds, uncorrected = design_bounds(
            regression.designs, theta, free, dense(batch.reduced), corrected=corrected, **weights
        )
        origin, unit = regression.units.origin, regression.units.unit
        bounds[:, :-1] = origin[:, None, None] + unit[:, None, None] * bounds[:, :-1]
        return with_uncorrected(bounds, uncorrected)

    def likelihood(self, batch: LevelBatch) -> Likelihood:
        regression, theta, free, weights = _at_climate(batch, True)
        size, fitted = theta.shape[1], batch.fitted
        own = Likelihood(
            theta,
            free,
            lambda x: negative_likelihood(regression.designs, dense(x)),
            regression.units.coefficients,
            region_reach(batch, weights),
        )
        if not batch.spec.kind.has_rate:
            return own
        # The rate has its own covariance, which the common reach must not widen.
        shrink = (weights["quantile"] / own.reach) ** 2
        covariance = fitted["covariance"][:, size:, size:] * shrink[:, None, None]
        return own.joined(
            Likelihood.normal(fitted["coefficients"][:, size:], covariance, own.reach)
        )

    def estimate(self, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
        return _estimate(self.estimator(spec), Formula.of(spec), spec, seen, batch)


def _columns(formula: Formula, values: Mapping[str, NDArray], groups: int) -> NDArray:
    """(cells or 1, terms, groups), from the covariates that the formula's terms name."""
    own = {x.covariate: values[x.covariate] for x in formula.terms if x.covariate}
    return formula.columns(own | {"": np.ones((1, groups))}).swapaxes(1, 2)


def _estimate(
    estimator: Estimator, formula: Formula, spec: Spec, seen: Observations, batch: Arrays
) -> Arrays:
    own, points = formula.of_extremes, Points.of(batch["extremes"], spec.kind.over_threshold)
    columns = _columns(own, covariates_at_extremes(spec, batch), points.values.shape[2])
    failures = covariates.covariate_failures(own, columns, points.present)
    if spec.kind.has_rate:
        of_rate = Formula(formula.terms[len(own.terms) :], log_scale=True)
        yearly = _columns(
            of_rate,
            {x: shared_row(batch[COVARIATE + x]) for x in spec.covariate_names},
            len(spec.years),
        )
        failures += covariates.covariate_failures(of_rate, yearly, batch["observed"] > 0)
    is_short = seen.blocks < FEWEST_EXTREMES + 2 * (len(own.terms) - INTERCEPTS)
    status = first_failure(
        batch["status"], (is_short, Status.TOO_SHORT), *sorted(failures, key=lambda x: x[1])
    )
    start = starting_values(seen, batch["held_shape"], status == Status.OK)
    (coefficients, covariance, log_likelihood), root = _regress(
        estimator, own, points, columns, start, tests_shape=not spec.smooth
    )
    if spec.kind.has_rate:
        counts = yearly_counts(np.array(spec.years), batch["event_year"])
        rate = regress_counts(formula, counts, batch["observed"], yearly, status == Status.OK)
        coefficients, size = np.concatenate([coefficients, rate.theta], axis=1), len(own.terms)
        covariance = np.pad(covariance, [(0, 0), *[(0, len(of_rate.terms))] * 2])
        covariance[:, size:, size:] = rate.covariance
        log_likelihood = log_likelihood + rate.log_likelihood
    return formula.results(coefficients, covariance) | {
        "log_likelihood": log_likelihood,
        "tail_type": tail_type(root),
        "n_parameters": (np.einsum("cii->ci", covariance) > 0).sum(axis=1) - spec.kind.has_rate,
        "status": status,
    }


def _regress(
    estimator: Estimator,
    formula: Formula,
    points: Points,
    columns: NDArray,
    start: NDArray,
    tests_shape: bool,
) -> tuple[Maximum, NDArray]:
    """The maximum, and the signed root of the likelihood ratio against ξ = 0, without any prior."""
    units = Standardisation.of(
        formula, start[:, LOCATION], start[:, SCALE], columns, points.present
    )
    plain, theta = Regression.of(points, columns, units), from_stationary(formula, start)
    free = np.ones((1, len(formula.terms)), bool)
    free[:, LOCATION], free[:, SHAPE] = not estimator.over_threshold, not estimator.hold_shape
    skips_plain = estimator.prior != NO_PRIOR and not tests_shape
    found = plain.maximise(theta * np.nan if skips_plain else theta, free)
    gain: Any = np.inf
    if tests_shape and not estimator.hold_shape:
        is_shape = formula.roles == SHAPE
        light = plain.maximise(np.where(is_shape, 0.0, found.theta), free & ~is_shape, 1e-3)
        gain = found.log_likelihood - light.log_likelihood
    root = signed_root(found.theta[:, SHAPE], gain)
    if estimator.prior != NO_PRIOR:
        theta[:, SHAPE] = np.clip(theta[:, SHAPE], -0.3, 0.3)  # inside any prior's range
        found = Regression.of(points, columns, units, estimator.prior).maximise(theta, free)
    return plain.in_own_units(found), root


def _posterior_inputs(fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
    return record_inputs(fit, spec) | PROFILE.inputs(fit, spec)


def _evidence(family: Linear, batch: LevelBatch) -> Evidence:
    """The record as it would be in the climate asked for. The slopes' error is added apart."""
    spec, fitted, law = batch.spec, batch.fitted, batch.law
    residuals = family.residuals(spec, fitted)
    moved = law.level(residuals.reshape(len(residuals), -1)).reshape(residuals.shape)
    found = own_evidence(dataclasses.replace(batch, fitted=fitted | {"extremes": moved}))
    slopes, covariance = Formula.of(spec).is_slope, fitted["covariance"]
    across = covariance[:, :, slopes]
    explained = across @ laws.inverse(across[:, slopes]) @ across.swapaxes(1, 2)
    known = family.law(spec, fitted | {"covariance": covariance - explained})
    # The variate of a peak also moves with the rate.
    gradient, slope = law.gradient(batch.reduced), np.exp(law.shape[:, None] * batch.reduced)
    variances = [
        laws.standard_error(gradient, x.covariance) ** 2
        + x.maps["log_rate_variance"][:, None] * (law.parameters[:, SCALE, None] * slope) ** 2
        for x in (known, law)
    ]
    return found._replace(guess=law.shape, other_variance=np.fmax(variances[1] - variances[0], 0))


def _at_climate(batch: LevelBatch, corrected: bool) -> tuple[Regression, NDArray, NDArray, Arrays]:
    """The regression, its estimate, its free coefficients, and the weights of its values.

    Covariates are measured from the climate in question, so the intercepts are that climate's law.
    """
    spec, fitted, formula = batch.spec, batch.fitted, Formula.of(batch.spec).of_extremes
    points = Points.of(fitted["extremes"], spec.kind.over_threshold)
    columns = _columns(formula, covariates_at_extremes(spec, fitted), points.values.shape[2])
    location, scale = batch.law.parameters[:, LOCATION], batch.law.parameters[:, SCALE]
    units = Standardisation.of(formula, location, scale, columns, points.present)
    centre = formula.columns(covariates.values_in(spec, "at", fitted)) * formula.is_slope
    units = dataclasses.replace(units, centre=centre)
    size = len(formula.terms)
    theta = units.theta(fitted["coefficients"][:, :size])
    # These are 0 by construction, and the kernel holds a threshold at exactly that.
    theta[:, :SHAPE] = np.where(np.isnan(scale), np.nan, 0.0)[:, None]
    regression, derivatives = Regression.of(points, columns, units, batch.estimator.prior), None
    free = dense(np.einsum("cii->ci", fitted["covariance"])[:, :size] > 0, bool)
    if takes_years_whole(batch, corrected):
        derivatives = _yearly_derivatives(formula, regression.designs, theta)
    return regression, dense(theta), free, worth_and_quantile(batch, derivatives, free)


def _yearly_derivatives(
    formula: Formula, designs: Designs, theta: NDArray
) -> tuple[NDArray, NDArray]:
    """In the coefficients, by the chain rule from each block's own parameters."""
    columns, roles = np.nan_to_num(designs.design.swapaxes(1, 2)), formula.roles
    parameters = (columns * theta[:, None]) @ np.eye(SHAPE + 1)[roles]
    parameters[..., SCALE] = np.exp(parameters[..., SCALE])
    scores, slopes = block_derivatives(designs.values.swapaxes(1, 2), parameters)
    levers = columns / np.where(roles == LOCATION, parameters[..., SCALE, None], 1.0)
    slopes = slopes[:, :, roles][..., roles] * levers[..., None] * levers[..., None, :]
    return scores[..., roles] * levers, slopes
