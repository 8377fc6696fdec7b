"""Fitting the law of durations to a batch of cells, alone or for pooling."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, dense
from xrextremes.core.flags import FEWEST_EXTREMES, Caution, Status, caution_where, first_failure
from xrextremes.kernels.likelihood.scaling import Scaled, fit_scaled, scaled_derivatives
from xrextremes.kernels.likelihood.stationary import NO_PRIOR
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models import cautions, checks, laws
from xrextremes.models.design.formula import Formula, Term
from xrextremes.models.estimators import STEADYING, wald_tail_type
from xrextremes.models.families.idf.law import (
    EXPONENT,
    NAMES,
    OFFSET,
    by_duration,
    law_at,
)
from xrextremes.models.intervals.by_year import LEFT_OUT, sandwich_by_year
from xrextremes.models.laws import LOCATION, PARAMETERS, SCALE, SHAPE
from xrextremes.models.observations import design_effect_in
from xrextremes.models.parts import durations
from xrextremes.models.pooling import summaries
from xrextremes.models.pooling.maps import DURATION as OF_DURATION
from xrextremes.models.pooling.maps import WIDTHS
from xrextremes.models.spec import Spec

# What `smooth=` pools: the law of a middle duration, and the kernel's φ and η.
POOLED = Formula(
    (*(Term(name, role) for role, name in enumerate(PARAMETERS)),)
    + (Term("offset", SCALE, OF_DURATION), Term("exponent", SCALE, OF_DURATION)),
    log_scale=True,
)
_OF_CHANCE = 2.0  # the likelihood ratio that a duration's own fit gains where the law is true
_OF_SHAPE = 0.15  # beyond this, one duration's own shape is noise
_NEARBY = 0.9  # in the logarithm of the duration


def screen(spec: Spec, batch: Arrays) -> tuple[NDArray, Arrays]:
    """The (cells, years, durations) maxima."""
    values = batch["extremes"].astype(float)
    is_there = ~np.isnan(values)
    years = is_there.any(axis=2).sum(axis=1) / design_effect_in(batch)
    varies = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1) > spec.jitter
    is_long = is_there.sum(axis=1) >= FEWEST_EXTREMES
    status = first_failure(
        np.nan_to_num(batch["status"], nan=Status.NO_DATA)
        * ((years == 0) | (batch["status"] >= Status.INFINITE_VALUES)),
        (np.isinf(values).any(axis=(1, 2)), Status.INFINITE_VALUES),
        (
            (years < spec.min_years - cautions.LEAP_SLACK) | (is_long.sum(axis=1) < 2),
            Status.TOO_SHORT,
        ),
        ((varies & is_long).sum(axis=1) < 2, Status.DEGENERATE),
    )
    return values, {
        "n_extremes": is_there.sum(axis=(1, 2)),
        "record_years": years,
        "status": status,
        "caution": caution_where(years < cautions.ADVISED, Caution.SHORT_RECORD),
    }


class _Problem(NamedTuple):
    """A batch's means for the kernel, in the `unit` of each cell's scale at the middle duration."""

    scaled: Scaled
    unit: NDArray
    start: NDArray
    limits: NDArray

    @classmethod
    def of(cls, hours: NDArray, values: NDArray, batch: Arrays, prior: Any) -> "_Problem":
        lengths, is_there = hours / _middle(hours), ~np.isnan(values)
        means = values / hours ** durations.rises(values, hours)[:, None, None]
        counts = is_there.sum(axis=1)
        logs = np.log(np.nansum(means, axis=1) / counts)
        weights = counts * np.isfinite(logs)
        apart = np.log(lengths) - (weights @ np.log(lengths) / weights.sum(axis=1))[:, None]
        slope = np.nansum(weights * apart * logs, axis=1) / (weights * apart**2).sum(axis=1)
        exponent = np.clip(np.nan_to_num(-slope, nan=0.5), 0.05, 0.95)
        alike = (means * lengths ** exponent[:, None, None]).reshape(len(values), -1)
        centre, spread, _ = summaries.l_moments(alike)
        unit = np.where(batch["status"] == Status.OK, spread / np.log(2), np.nan)
        start = np.zeros((len(values), len(NAMES)))
        start[:, SCALE], start[:, EXPONENT] = np.where(unit > 0, 0.0, np.nan), exponent
        limits = np.tile([-np.inf, np.inf], (*start.shape, 1))
        held = batch["held_shape"][:, None]
        limits[:, SHAPE] = np.where(np.isnan(held), [SHAPE_MIN, SHAPE_MAX], held)
        limits[:, OFFSET], limits[:, EXPONENT] = (
            (0.0, np.log1p(hours.max() / hours.min())),
            (1e-3, 1),
        )
        limits[:, OFFSET] *= (counts > 0).sum(axis=1, keepdims=True) > 2  # two can't show it
        scaled = Scaled(
            values=dense(means / unit[:, None, None]),
            tail_weights=np.ones(values.shape),
            columns=dense(np.broadcast_to(lengths[:, None], (1, *values.shape[1:], 1))),
            origin=dense(centre / unit - np.euler_gamma),
            shortest=float(lengths.min()),
            prior=prior,
        )
        return cls(scaled, unit, start, limits)

    def in_own_units(self, theta: NDArray) -> NDArray:
        found = theta.copy()
        found[:, LOCATION] = (theta[:, LOCATION] + self.scaled.origin) * self.unit
        found[:, SCALE] += np.log(self.unit)
        return found


def _middle(hours: NDArray) -> float:
    return float(np.sqrt(hours.min() * hours.max()))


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


def _results(
    spec: Spec,
    hours: NDArray,
    values: NDArray,
    middle: NDArray,
    covariance: NDArray,
    freedom: NDArray,
) -> Arrays:
    """From the kernel's coefficients in the data's own units, and their covariance."""
    location, log_scale, shape, bend, exponent = middle.T
    offset, inverse = hours.min() * np.expm1(bend), np.exp(-log_scale)
    length, lever = _middle(hours) + offset, hours.min() + offset
    coefficients = np.column_stack(
        [location * inverse, log_scale + exponent * np.log(length), shape, offset, exponent]
    )
    jacobian = np.tile(np.eye(len(NAMES)), (len(middle), 1, 1))
    jacobian[:, LOCATION, LOCATION], jacobian[:, LOCATION, SCALE] = inverse, -location * inverse
    jacobian[:, SCALE, OFFSET], jacobian[:, SCALE, EXPONENT] = (
        exponent * lever / length,
        np.log(length),
    )
    jacobian[:, OFFSET, OFFSET] = lever
    fitted = {
        "coefficients": coefficients,
        "covariance": jacobian @ covariance @ jacobian.swapaxes(1, 2),
        "covariance_freedom": freedom,
        "is_total": durations.rises(values, hours),
    }
    results = fitted | laws.with_errors(NAMES, coefficients, fitted["covariance"])
    law = law_at({name: x[:, None] for name, x in fitted.items()}, hours)
    reduced = laws.reduced_at(law.parameters, values.swapaxes(1, 2))
    terms = np.log(law.parameters[..., SCALE, None]) + (1 + shape[:, None, None]) * reduced
    total = -np.nansum(terms + np.exp(-reduced), axis=(1, 2))
    total = np.where(np.isinf(reduced).any(axis=(1, 2)), -np.inf, total)
    return (
        results
        | by_duration(law)
        | {
            "log_likelihood": np.where(np.isfinite(covariance).all(axis=(1, 2)), total, np.nan),
            "variates": reduced.swapaxes(1, 2),
            "misfit": _misfit(hours, reduced, spec.holds_shape),
            "tail_type": wald_tail_type(shape, results["shape_se"], freedom),
            "n_parameters": (np.einsum("cii->ci", covariance) > 0).sum(axis=1),
        }
    )


def own_results(hours: NDArray, spec: Spec, values: NDArray, batch: Arrays) -> Arrays:
    problem = _Problem.of(hours, values, batch, NO_PRIOR)
    theta, naive, _ = fit_scaled(problem.scaled, problem.start, problem.limits)
    _, scores, slopes = scaled_derivatives(problem.scaled, theta, 1)
    free = np.einsum("cii->ci", naive) > 0
    covariance, years = sandwich_by_year(scores, slopes, free, naive, LEFT_OUT)
    units = np.where(np.arange(len(NAMES)) == LOCATION, problem.unit[:, None], 1.0)
    covariance *= units[:, :, None] * units[:, None]
    return _results(spec, hours, values, problem.in_own_units(theta), covariance, years - 1)


def own_summaries(spec: Spec, hours: NDArray, groups: NDArray, /, **batch: NDArray) -> Arrays:
    """As `smooth=` pools them: of all years, and their changes without each group of years."""
    values, record = screen(spec, batch)
    problem = _Problem.of(hours, values, batch | record, STEADYING)
    start, found = problem.start, list[NDArray]()
    for group in range(-1, groups.max() + 1):
        kept = np.where((groups == group)[:, None], np.nan, problem.scaled.values)
        theta = fit_scaled(problem.scaled._replace(values=kept), start, problem.limits)[0]
        start = start if found else theta
        summary = problem.in_own_units(theta)
        scale, (mean, spread) = (
            np.exp(summary[:, SCALE]),
            summaries.standard_moments(theta[:, SHAPE], 1),
        )
        summary[:, LOCATION] += scale * mean
        summary[:, SCALE], summary[:, SHAPE] = scale * spread, summaries.skew_of(theta[:, SHAPE])
        found.append(summary)
    changes = np.stack(found[1:], axis=-1) - found[0][..., None]
    status = first_failure(
        record["status"], (~np.isfinite(changes).all(axis=(1, 2)), Status.NO_MAXIMUM)
    )
    weight = np.where(status == Status.OK, record["record_years"], 0.0)
    return {"summary": found[0], "changes": changes, "weight": weight, "own_status": status}


def pooled_results(
    hours: NDArray, freedom: int, spec: Spec, values: NDArray, batch: Arrays
) -> Arrays:
    pooled, is_placed = batch["pooled"].copy(), ~np.isnan(batch["widths"][:, 0])
    pooled[:, SHAPE] = np.where(
        np.isnan(batch["held_shape"]), pooled[:, SHAPE], batch["held_shape"]
    )
    # The jackknife has seen what members share, and every fit's covariance is raised for that.
    covariance = batch["pooled_covariance"] / design_effect_in(batch)[:, None, None]
    return _results(spec, hours, values, pooled, covariance, np.full(len(pooled), freedom)) | {
        "status": first_failure(batch["own_status"], (~is_placed, Status.MISSING_INPUT)),
        "caution": caution_where(batch["is_rejected"], Caution.SHAPES_DISAGREE),
        **{f"{name}_smoothing": batch["widths"][:, k] for k, name in enumerate(WIDTHS)},
    }
