"""Fits whose location and scale change by one factor, as attribution studies take for rain."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, dense
from xrextremes.core.flags import FEWEST_EXTREMES, Status, first_failure
from xrextremes.core.kinds import MAXIMA, R_LARGEST
from xrextremes.kernels.likelihood.scaling import (
    Scaled,
    fit_scaled,
    scaled_bounds,
    scaled_derivatives,
)
from xrextremes.kernels.likelihood.stationary import NO_PRIOR, Prior
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models.declarations import GEV, GUMBEL
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import INTERCEPTS, Formula, covariates_at_extremes
from xrextremes.models.design.standardising import centre_and_spread, standard_values
from xrextremes.models.estimators import signed_root, starting_values, tail_type
from xrextremes.models.families import linear
from xrextremes.models.intervals.by_year import worth_and_quantile
from xrextremes.models.intervals.levels import LevelBatch, Levels
from xrextremes.models.intervals.likelihood import region_reach, takes_years_whole, with_uncorrected
from xrextremes.models.intervals.region import Derivatives, Likelihood
from xrextremes.models.laws import LOCATION, SCALE, SHAPE
from xrextremes.models.observations import Observations, last_of_block, present_blocks
from xrextremes.models.spec import Spec


class _Problem(NamedTuple):
    """A batch for the kernel, with its intercepts at the covariates `centre`."""

    spec: Spec
    scaled: Scaled
    unit: NDArray
    centre: NDArray
    spread: NDArray

    @classmethod
    def of(
        cls, spec: Spec, batch: Arrays, law: NDArray, prior: Prior, centre: NDArray | None = None
    ) -> "_Problem":
        """The (cells, 3) `law` is roughly that at the centre, by default the covariates' mean."""
        values = batch["extremes"].astype(float)
        values = -np.sort(-values.reshape(*values.shape[:2], -1), axis=2)
        columns = _columns(spec, batch)
        mean, spread = centre_and_spread(columns, ~np.isnan(values[..., 0]))
        centre, unit = mean if centre is None else centre, law[:, SCALE]
        shape = (len(values), *columns.shape[1:])
        standard = standard_values(np.broadcast_to(columns, shape), centre, spread)
        scaled = Scaled(
            values=dense(values / unit[:, None, None]),
            tail_weights=dense(last_of_block(values)),
            columns=dense(standard.swapaxes(1, 2)[:, :, None].repeat(values.shape[2], axis=2)),
            origin=dense(law[:, LOCATION] / unit),
            shortest=0.0,
            prior=prior,
        )
        return cls(spec, scaled, unit, centre, spread)

    def in_own_units(self, theta: NDArray) -> tuple[NDArray, NDArray]:
        """The user's coefficients, and their derivatives in θ."""
        units = np.ones(theta.shape)
        units[:, LOCATION], units[:, INTERCEPTS:] = self.unit, 1 / self.spread
        centred = theta * units
        centred[:, LOCATION] += self.scaled.origin * self.unit
        centred[:, SCALE] += np.log(self.unit)
        back = dict(zip(self.spec.covariate_names, -self.centre.T, strict=True))
        coefficients, jacobian = Formula.of(self.spec).recentred(centred, back)
        return coefficients, jacobian * units[:, None]


def _columns(spec: Spec, batch: Arrays) -> NDArray:
    """(cells or 1, covariates, blocks)."""
    return np.stack(np.broadcast_arrays(*covariates_at_extremes(spec, batch).values()), axis=1)


def _limits(size: int, held_shape: NDArray) -> NDArray:
    limits, held = np.tile([-np.inf, np.inf], (len(held_shape), size, 1)), held_shape[:, None]
    limits[:, SHAPE] = np.where(np.isnan(held), [SHAPE_MIN, SHAPE_MAX], held)
    return limits


class Proportional(linear.Linear):
    name = "proportional"
    takes_offset = False
    title = "a fit with proportional="
    models = tuple(dataclasses.replace(x, samples=(MAXIMA, R_LARGEST)) for x in (GEV, GUMBEL))
    options = ("proportional", "shape", "prior")

    def estimate(self, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
        formula, held = Formula.of(spec), batch["held_shape"]
        size, slopes = len(formula.terms), Formula(formula.terms[INTERCEPTS:], log_scale=True)
        present = present_blocks(batch["extremes"])
        status = first_failure(
            batch["status"],
            (seen.blocks < FEWEST_EXTREMES + 2 * len(slopes.terms), Status.TOO_SHORT),
            *covariates.covariate_failures(slopes, _columns(spec, batch), present),
        )
        law = starting_values(seen, np.zeros(len(held)), status == Status.OK)
        problem, start = _Problem.of(spec, batch, law, NO_PRIOR), np.zeros((len(held), size))
        start[:, SCALE] = np.where(np.isnan(law[:, SCALE]), np.nan, 0.0)
        root = np.full(len(held), np.nan)
        if (prior := self.estimator(spec).prior) == NO_PRIOR or not spec.smooth:
            theta, covariance, log_likelihood = fit_scaled(
                problem.scaled, start, _limits(size, held)
            )
            light = np.full(len(held), -np.inf)
            if not spec.holds_shape:
                light = fit_scaled(problem.scaled, theta, _limits(size, np.zeros(len(held))))[2]
            root = signed_root(theta[:, SHAPE], log_likelihood - light)
        if prior != NO_PRIOR:
            steadied = problem.scaled._replace(prior=prior)
            theta, covariance, log_likelihood = fit_scaled(steadied, start, _limits(size, held))
        coefficients, jacobian = problem.in_own_units(theta)
        results = formula.results(coefficients, jacobian @ covariance @ jacobian.swapaxes(1, 2))
        return results | {
            "log_likelihood": log_likelihood - seen.size * np.log(problem.unit),
            "tail_type": tail_type(root),
            "n_parameters": np.full(len(held), size - spec.holds_shape),
            "status": status,
        }

    def bounds(self, batch: LevelBatch, corrected: bool) -> Levels:
        problem, theta, limits, weights = _at_climate(batch, corrected)
        bounds, uncorrected = scaled_bounds(
            problem.scaled, theta, limits, dense(batch.reduced), corrected=corrected, **weights
        )
        origin, unit = problem.scaled.origin[:, None, None], problem.unit[:, None, None]
        bounds[:, :-1] = (origin + bounds[:, :-1]) * unit
        return with_uncorrected(bounds, uncorrected)

    def likelihood(self, batch: LevelBatch) -> Likelihood:
        problem, theta, limits, weights = _at_climate(batch, True)
        evaluate = functools.partial(_negative, problem.scaled)
        reach = region_reach(batch, weights)
        free = limits[..., 0] < limits[..., 1]
        return Likelihood(theta, free, evaluate, lambda x: problem.in_own_units(x)[0], reach)


def _negative(scaled: Scaled, theta: NDArray) -> Derivatives:
    value, gradient, hessian = scaled_derivatives(scaled, dense(theta), scaled.values.shape[1])
    return value[:, 0], gradient[:, 0], hessian[:, 0]


def _at_climate(batch: LevelBatch, corrected: bool) -> tuple[_Problem, NDArray, NDArray, Arrays]:
    """The problem in the units of the law asked for, its estimate and limits, and its weights."""
    spec, fitted, law = batch.spec, batch.fitted, batch.law.parameters
    centre = np.column_stack(list(covariates.values_in(spec, "at", fitted).values()))
    problem = _Problem.of(spec, fitted, law, batch.estimator.prior, centre)
    theta = fitted["coefficients"].copy()
    theta[:, :SHAPE] = np.where(np.isnan(law[:, SCALE]), np.nan, 0.0)[:, None]
    theta[:, INTERCEPTS:] *= problem.spread
    limits = _limits(theta.shape[1], law[:, SHAPE] if spec.holds_shape else law[:, SHAPE] * np.nan)
    derivatives = None
    if takes_years_whole(batch, corrected):
        derivatives = scaled_derivatives(problem.scaled._replace(prior=NO_PRIOR), theta, 1)[1:]
    weights = worth_and_quantile(batch, derivatives, limits[..., 0] < limits[..., 1])
    return problem, dense(theta), limits, weights
