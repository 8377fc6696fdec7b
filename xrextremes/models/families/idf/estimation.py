"""Fitting the law of durations to a batch of cells, alone or for pooling."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, dense
from xrextremes.core.flags import FEWEST_EXTREMES, Status, first_failure
from xrextremes.kernels.likelihood.scaling import Scaled, fit_scaled, scaled_derivatives
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models import checks, laws
from xrextremes.models.design.formula import OF_STORMS, Formula, Term
from xrextremes.models.estimators import prior_of, wald_tail_type
from xrextremes.models.families.idf.law import EXPONENT, HOURS, NAMES, OFFSET, law_at
from xrextremes.models.intervals.by_year import LEFT_OUT, sandwich_by_year
from xrextremes.models.laws import LOCATION, PARAMETERS, SCALE, SHAPE
from xrextremes.models.observations import design_effect_in, l_moments
from xrextremes.models.parts import durations
from xrextremes.models.spec import Spec

# What `smooth=` averages: the law of a middle duration, and the slope and the bend of the log scale
# over the log duration. The kernel's φ and η trade off along a curve, so a mean of them can lie
# far from every law that it is the mean of.
POOLED = Formula(
    (*(Term(name, role) for role, name in enumerate(PARAMETERS)),)
    + (Term("bend", SCALE, OF_STORMS), Term("slope", SCALE, OF_STORMS)),
    log_scale=True,
)
_EXPONENTS = (1e-3, 1.0)
_OF_CHANCE = 2.0  # the likelihood ratio that a duration's own fit gains where the law is true
_OF_SHAPE = 0.15  # beyond this, one duration's own shape is noise
_NEARBY = 0.9  # in the logarithm of the duration


def _status(spec: Spec, batch: Arrays) -> NDArray:
    """The law needs two durations that can be fitted, and none that is spoilt."""
    values, of_sample = batch["extremes"], np.nan_to_num(batch["sample_status"])
    varies = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1) > spec.jitter
    is_long = (~np.isnan(values)).sum(axis=1) >= FEWEST_EXTREMES
    return first_failure(
        np.where(of_sample >= Status.INFINITE_VALUES, of_sample, batch["status"]),
        (is_long.sum(axis=1) < 2, Status.TOO_SHORT),
        ((varies & is_long).sum(axis=1) < 2, Status.DEGENERATE),
    )


class _Problem(NamedTuple):
    """A batch's means for the kernel, in the `unit` of each cell's scale at the middle duration."""

    scaled: Scaled
    unit: NDArray
    start: NDArray
    limits: NDArray
    status: NDArray

    @classmethod
    def of(cls, spec: Spec, batch: Arrays) -> "_Problem":
        hours = batch[HOURS][0]
        values = batch["extremes"].astype(float)
        status = _status(spec, batch)
        lengths, is_there = hours / _middle(hours), ~np.isnan(values)
        means = values / hours ** durations.rises(values, hours)[:, None, None]
        counts = is_there.sum(axis=1)
        logs = np.log(np.nansum(means, axis=1) / counts)
        weights = counts * np.isfinite(logs)
        apart = np.log(lengths) - (weights @ np.log(lengths) / weights.sum(axis=1))[:, None]
        slope = np.nansum(weights * apart * logs, axis=1) / (weights * apart**2).sum(axis=1)
        exponent = np.clip(np.nan_to_num(-slope, nan=0.5), 0.05, 0.95)
        alike = (means * lengths ** exponent[:, None, None]).reshape(len(values), -1)
        centre, spread, _ = l_moments(alike)
        unit = np.where(status == Status.OK, spread / np.log(2), np.nan)
        start = np.zeros((len(values), len(NAMES)))
        start[:, SCALE], start[:, EXPONENT] = np.where(unit > 0, 0.0, np.nan), exponent
        limits = np.tile([-np.inf, np.inf], (*start.shape, 1))
        held = batch["held_shape"][:, None]
        limits[:, SHAPE] = np.where(np.isnan(held), [SHAPE_MIN, SHAPE_MAX], held)
        limits[:, OFFSET], limits[:, EXPONENT] = (0.0, _most_bend(hours)), _EXPONENTS
        limits[:, OFFSET] *= (counts > 0).sum(axis=1, keepdims=True) > 2  # two can't show it
        scaled = Scaled(
            values=dense(means / unit[:, None, None]),
            tail_weights=np.ones(values.shape),
            columns=dense(np.broadcast_to(lengths[:, None], (1, *values.shape[1:], 1))),
            origin=dense(centre / unit - np.euler_gamma),
            shortest=float(lengths.min()),
            prior=prior_of(spec),
        )
        return cls(scaled, unit, start, limits, status)

    def in_own_units(self, theta: NDArray) -> NDArray:
        found = theta.copy()
        found[:, LOCATION] = (theta[:, LOCATION] + self.scaled.origin) * self.unit
        found[:, SCALE] += np.log(self.unit)
        return found


def _middle(hours: NDArray) -> float:
    return float(np.sqrt(hours.min() * hours.max()))


def _most_bend(hours: NDArray) -> float:
    return float(np.log1p(hours.max() / hours.min()))


def _misfit(hours: NDArray, reduced: NDArray, holds_shape: bool) -> NDArray:
    """The GEV of each duration's variates, drawn towards Gumbel's by what chance explains.

    A true misfit changes slowly with the duration, so neighbouring durations are averaged.
    """
    own, ratio = checks.separate_fit(reduced.reshape(-1, reduced.shape[2], 1), holds_shape)
    share, gumbel = np.sqrt(np.fmax(1 - _OF_CHANCE / ratio, 0.0))[:, None], np.eye(3)[SCALE]
    apart = np.nan_to_num(share * (own - gumbel)).reshape(*reduced.shape[:2], -1)
    apart[..., SHAPE] = np.clip(apart[..., SHAPE], -_OF_SHAPE, _OF_SHAPE)
    weights = np.exp(-(np.log(hours[:, None] / hours) ** 2) / (2 * _NEARBY**2))
    weights /= weights.sum(axis=1, keepdims=True)
    return gumbel + (weights[:, :, None] * apart[:, None]).sum(axis=2)


def _results(spec: Spec, batch: Arrays) -> Arrays:
    """The fit's variables, from the kernel's coefficients and their covariance."""
    hours, middle = batch[HOURS][0], batch["coefficients"]
    covariance, freedom = batch["covariance"], batch["covariance_freedom"]
    location, log_scale, shape, bend, exponent = middle.T
    offset, inverse = hours.min() * np.expm1(bend), np.exp(-log_scale)
    length, lever = _middle(hours) + offset, hours.min() + offset
    coefficients = np.column_stack(
        [location * inverse, log_scale + exponent * np.log(length), shape, offset, exponent]
    )
    jacobian = np.tile(np.eye(len(NAMES)), (len(middle), 1, 1))
    jacobian[:, LOCATION, LOCATION], jacobian[:, LOCATION, SCALE] = inverse, -location * inverse
    jacobian[:, SCALE, OFFSET] = exponent * lever / length
    jacobian[:, SCALE, EXPONENT] = np.log(length)
    jacobian[:, OFFSET, OFFSET] = lever
    fitted = {
        "coefficients": coefficients,
        "covariance": jacobian @ covariance @ jacobian.swapaxes(1, 2),
        "covariance_freedom": freedom,
        "is_total": batch["is_total"]
        if spec.is_interpolated
        else durations.rises(batch["extremes"].astype(float), hours),
    }
    estimates = fitted | laws.with_errors(NAMES, coefficients, fitted["covariance"])
    law = law_at({name: x[:, None] for name, x in fitted.items()}, hours)
    results = law.maps | estimates
    results["tail_type"] = wald_tail_type(shape, estimates["shape_se"], freedom)
    results["n_parameters"] = (np.einsum("cii->ci", covariance) > 0).sum(axis=1)
    if spec.is_interpolated:
        return results
    reduced = law.reduced(batch["extremes"].astype(float).swapaxes(1, 2))
    total = laws.log_likelihood(law.distribution, law.parameters, reduced, 1.0)
    return results | {
        "log_likelihood": np.where(np.isfinite(covariance).all(axis=(1, 2)), total, np.nan),
        "variates": reduced.swapaxes(1, 2),
        "misfit": _misfit(hours, reduced, spec.shape_rule == "fixed"),
    }


def with_sandwich(spec: Spec, batch: Arrays) -> Arrays:
    """A cell's own fit, whose covariance takes each year as one observation."""
    problem = _Problem.of(spec, batch)
    theta, naive, _ = fit_scaled(problem.scaled, problem.start, problem.limits)
    derivatives, effect = scaled_derivatives(problem.scaled, theta, 1)[1:], design_effect_in(batch)
    free = np.einsum("cii->ci", naive) > 0
    covariance, years = sandwich_by_year(derivatives, free, naive, spec.members, effect, LEFT_OUT)
    units = np.where(np.arange(len(NAMES)) == LOCATION, problem.unit[:, None], 1.0)
    estimate = {
        "coefficients": problem.in_own_units(theta),
        "covariance": covariance * units[:, :, None] * units[:, None],
        "covariance_freedom": years - 1,
    }
    return _results(spec, batch | estimate) | {"status": problem.status}


def of_middle(spec: Spec, seen: Any, batch: Arrays) -> Arrays:
    """The `POOLED` coefficients alone."""
    problem = _Problem.of(spec, batch)
    theta = fit_scaled(problem.scaled, problem.start, problem.limits)[0]
    coefficients = problem.in_own_units(theta)
    coefficients[:, OFFSET:] = (
        theta[:, EXPONENT, None] * _curve(batch[HOURS][0], theta[:, OFFSET])[0]
    )
    return {"coefficients": coefficients, "status": problem.status}


def _curve(hours: NDArray, phi: NDArray) -> tuple[NDArray, NDArray]:
    """The (cells, 2) bend and slope for an η of 1, and their derivatives in φ.

    Both are falls of the log scale over the whole range of the log duration. The slope is the fall
    from end to end, and the bend is that of the longer half less that of the shorter.
    """
    lever = hours.min() * np.exp(phi)[:, None]
    lengths = np.array([hours.min(), _middle(hours), hours.max()]) + lever - hours.min()
    contrasts = np.array([[1, -2, 1], [-1, 0, 1]]).T / np.log(hours.max() / hours.min())
    return np.log(lengths) @ contrasts, (lever / lengths) @ contrasts


def pooled_results(spec: Spec, batch: Arrays) -> Arrays:
    """The fit's variables, from the batch's `POOLED` coefficients and their covariance."""
    hours, coefficients = batch[HOURS][0], batch["coefficients"].copy()
    bend, slope = coefficients[:, OFFSET:].T

    def is_low(phi: NDArray) -> NDArray:
        return np.divide(*_curve(hours, phi)[0].T) < bend / slope

    low, high = (np.full(len(bend), x) for x in (0.0, _most_bend(hours)))
    phi = np.where(bend > 1e-12, laws.bisect(is_low, low, high, 50), 0.0)
    curve, per_phi = _curve(hours, phi)
    exponent = np.clip(slope / curve[:, 1], *_EXPONENTS)
    jacobian = np.tile(np.eye(len(NAMES)), (len(bend), 1, 1))
    jacobian[:, OFFSET:, OFFSET:] = laws.inverse(np.stack([exponent[:, None] * per_phi, curve], 2))
    coefficients[:, OFFSET], coefficients[:, EXPONENT] = phi, exponent
    covariance = jacobian @ batch["covariance"] @ jacobian.swapaxes(1, 2)
    return _results(spec, batch | {"coefficients": coefficients, "covariance": covariance})
