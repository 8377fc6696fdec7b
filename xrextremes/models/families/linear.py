"""Fits whose location, scale or rate follow covariates."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output, dense, floats, shared_row
from xrextremes.core.flags import FEWEST_EXTREMES, Status, first_failure
from xrextremes.core.kinds import SampleKind
from xrextremes.core.results import inputs_of
from xrextremes.kernels.likelihood.design import Designs, negative_likelihood
from xrextremes.kernels.likelihood.design_bounds import design_bounds
from xrextremes.kernels.likelihood.stationary import NO_PRIOR
from xrextremes.models import fitting, laws
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import (
    DIRECTION,
    INTERCEPTS,
    Formula,
    LocalLaw,
    covariates_at_extremes,
)
from xrextremes.models.design.regression import (
    Maximum,
    Points,
    Regression,
    from_stationary,
    regress_counts,
)
from xrextremes.models.design.standardising import Standardisation
from xrextremes.models.estimators import Estimator, starting_values, tail_type
from xrextremes.models.family import (
    EXPONENTIAL,
    GEV,
    GPD,
    GUMBEL,
    Family,
    Model,
    Parameter,
    Setting,
)
from xrextremes.models.intervals.by_year import block_derivatives, worth_and_quantile
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch, Levels
from xrextremes.models.intervals.likelihood import PROFILE, takes_years_whole, with_uncorrected
from xrextremes.models.intervals.posterior import Evidence, credible, own_evidence
from xrextremes.models.intervals.region import Likelihood
from xrextremes.models.laws import LOCATION, LOG_RATE, PARAMETERS, SCALE, SHAPE
from xrextremes.models.observations import Observations
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.recurrence import yearly_counts
from xrextremes.models.spec import Spec


class Linear(Family):
    name = "covariates"
    title = "a fit with covariates"
    models: ClassVar[tuple[Model, ...]] = (GEV, GUMBEL, GPD, EXPONENTIAL)
    chosen_by: ClassVar[tuple[str, ...]] = ("location", "scale", "rate")
    level_dims_lead = True

    def methods(self, kind: SampleKind) -> tuple[str, ...]:
        return ("mle", "penalized")

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        roles = ("scale", "rate") if kind.has_rate else ("location", "scale")
        return (*roles, "shape", "prior", *super().options(kind))

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        by_likelihood = {
            name: IntervalMethod(
                bounds=functools.partial(self.bounds, corrected=name == "corrected"),
                inputs=_sample_inputs,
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

    def likelihood_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return _sample_inputs(fit, spec)

    def likelihood(self, batch: LevelBatch) -> Likelihood:
        if self.borrows_law or self.joins_by:
            return super().likelihood(batch)
        regression, theta, free, weights = _at_climate(batch, True)
        worth, size, fitted = weights["worth"][:, 0], theta.shape[1], batch.fitted
        own = Likelihood(
            theta,
            free,
            lambda x: negative_likelihood(regression.designs, dense(x)),
            regression.units.coefficients,
            weights["quantile"] / np.sqrt(worth),
        )
        if not batch.spec.kind.has_rate:
            return own
        covariance = fitted["covariance"][:, size:, size:] * worth[:, None, None]
        return own.joined(
            Likelihood.normal(fitted["coefficients"][:, size:], covariance, own.reach)
        )

    def estimate(self, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
        return estimate(self.estimator(spec), Formula.of(spec), spec, seen, batch)

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        covariates.check_covariates(sample, spec)
        return spec

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        return covariates.coefficients_of(Formula.of(spec))

    def estimated_terms(self, spec: Spec) -> set[str]:
        added = {x.label for x in Formula.of(spec).terms if x.covariate or x.harmonic}
        return super().estimated_terms(spec) | added

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        formula = Formula.of(spec)
        names = [*PARAMETERS, *(x.label for x in formula.terms if x.covariate)]
        variables = fitting.fit_cells(
            self,
            sample,
            spec,
            self.estimate,
            covariates.covariate_inputs(sample, spec) | {"held_shape": held_shape},
            fitting.estimate_outputs(names, len(formula.terms))
            | floats("coefficients", parameter=len(formula.terms))
            | fitting.CODES,
        )
        covariates.describe_slopes(variables, sample, formula)
        return variables

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        return covariates.climate(fit, spec, "at", options.at)

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return inputs_of(fit, "coefficients", "covariance")

    def law(self, spec: Spec, fitted: Arrays) -> LocalLaw:
        return Formula.of(spec).law(fitted, covariates.values_in(spec, "at", fitted))

    def map_outputs(self, spec: Spec) -> dict[str, Output]:
        names = ("location", "location_se", "scale", "scale_se", "endpoint")
        return floats(*names, *["rate"] * spec.kind.has_rate)

    def maps(self, spec: Spec, law: LocalLaw, fitted: Arrays) -> Arrays:
        """Maps show the parameters of the climate that they are for, not the fit's intercepts."""
        return laws.with_errors(PARAMETERS, law.parameters, law.covariance) | {
            "endpoint": laws.endpoint(law.parameters),
            "rate": law.rate,
            "log_rate_variance": law.log_rate_variance,
        }

    def residual_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return inputs_of(fit, "extremes", "coefficients") | covariates.covariate_inputs(fit, spec)

    def residuals(self, spec: Spec, fitted: Arrays) -> NDArray:
        values = covariates_at_extremes(spec, fitted)
        values |= {name: fitted[name][:, None] for name in (DIRECTION,) if name in fitted}
        parameters = Formula.of(spec).parameters(fitted["coefficients"][:, None], values)
        extremes = fitted["extremes"]
        by_block = extremes.reshape(*extremes.shape[:2], -1)
        return laws.reduced_at(parameters[..., :LOG_RATE], by_block).reshape(extremes.shape)


def _columns(formula: Formula, values: Mapping[str, NDArray], groups: int) -> NDArray:
    """(cells or 1, terms, groups), from the covariates that the formula's terms name."""
    own = {x.covariate: values[x.covariate] for x in formula.terms if x.covariate}
    return formula.columns(own | {"": np.ones((1, groups))}).swapaxes(1, 2)


def estimate(
    estimator: Estimator,
    formula: Formula,
    spec: Spec,
    seen: Observations,
    batch: Arrays,
    tests_shape: bool = True,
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
        estimator, own, points, columns, start, tests_shape
    )
    if spec.kind.has_rate:
        counts = yearly_counts(np.array(spec.years), batch["event_year"])
        rate = regress_counts(formula, counts, batch["observed"], yearly, status == Status.OK)
        coefficients, size = np.concatenate([coefficients, rate.theta], axis=1), len(own.terms)
        covariance = np.pad(covariance, [(0, 0), *[(0, len(of_rate.terms))] * 2])
        covariance[:, size:, size:] = rate.covariance
        log_likelihood = log_likelihood + rate.log_likelihood
    return results_of(formula, coefficients, covariance) | {
        "log_likelihood": log_likelihood,
        "tail_type": tail_type(root),
        "n_parameters": (np.einsum("cii->ci", covariance) > 0).sum(axis=1) - spec.kind.has_rate,
        "status": status,
    }


def results_of(formula: Formula, coefficients: NDArray, covariance: NDArray) -> Arrays:
    results = laws.with_errors(formula.labels, coefficients, covariance)
    scale = np.exp(coefficients[:, SCALE])
    return results | {
        "scale": scale,
        "scale_se": scale * results["log_scale_se"],
        "coefficients": coefficients,
        "covariance": covariance,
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
    gain = np.full(len(start), np.inf)
    if not estimator.hold_shape:
        is_shape = formula.roles == SHAPE
        light = plain.maximise(np.where(is_shape, 0.0, found.theta), free & ~is_shape, 1e-3)
        gain = np.nan_to_num(found.log_likelihood - light.log_likelihood, nan=np.inf)
    shape = found.theta[:, SHAPE]
    root = np.sign(shape) * np.where(shape == 0, 0, np.sqrt(2 * np.maximum(gain, 0)))
    if estimator.prior != NO_PRIOR:
        theta[:, SHAPE] = np.clip(theta[:, SHAPE], -0.3, 0.3)  # inside any prior's range
        found = Regression.of(points, columns, units, estimator.prior).maximise(theta, free)
    return plain.in_own_units(found), root


def _sample_inputs(fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
    return inputs_of(fit, "extremes") | covariates.covariate_inputs(fit, spec)


def _posterior_inputs(fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
    return _sample_inputs(fit, spec) | PROFILE.inputs(fit, spec)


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
        + x.log_rate_variance[:, None] * (law.parameters[:, SCALE, None] * slope) ** 2
        for x in (known, law)
    ]
    return found._replace(guess=law.shape, other_variance=np.fmax(variances[1] - variances[0], 0))


def _at_climate(batch: LevelBatch, corrected: bool) -> tuple[Regression, NDArray, NDArray, Arrays]:
    """The regression, its estimate, what is free in it, and what its values are worth.

    With the covariates measured from the climate in question, its law is the intercepts'.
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
