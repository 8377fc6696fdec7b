"""Fits whose shape, scale, location and slopes are each pooled over their own distance."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import MAXIMA, PEAKS, R_LARGEST, SampleKind
from xrextremes.core.results import inputs_of
from xrextremes.models import checks, fitting, laws
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import Formula, covariates_at_extremes
from xrextremes.models.estimators import STEADYING, Estimator, wald_tail_type
from xrextremes.models.families import linear
from xrextremes.models.family import GEV, GPD
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.intervals.skewed import SKEWED
from xrextremes.models.laws import LOCATION, PARAMETERS, SCALE, SHAPE
from xrextremes.models.observations import (
    Observations,
    design_effect_in,
    last_of_block,
    observations_of,
)
from xrextremes.models.options import FitOptions
from xrextremes.models.parts import sharing as parts
from xrextremes.models.pooling import distance as smoothing
from xrextremes.models.pooling import summaries
from xrextremes.models.pooling.maps import WIDTHS, Pooling
from xrextremes.models.recurrence import year_positions
from xrextremes.models.spec import Spec

_NO_LIKELIHOOD = "pooled parameters have no likelihood of the cell's own. Use validate()"


class Regional(linear.Linear):
    name = "regional"
    title = "a fit with smooth="
    models = tuple(
        dataclasses.replace(x, samples=kinds)
        for x, kinds in ((GEV, (MAXIMA, R_LARGEST)), (GPD, (PEAKS,)))
    )
    chosen_by = ("smooth", "regions")
    borrows_law = True
    refused_calls = dict.fromkeys(("compare", "plot.profile"), _NO_LIKELIHOOD)

    def methods(self, kind: SampleKind) -> tuple[str, ...]:
        return ("jackknife",)

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        own = [name for name in super().options(kind) if name not in ("shape", "prior")]
        return (*self.chosen_by, *own, *["share_shape"] * (not kind.is_ranked))

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        return {"log-delta": SKEWED, "delta": DELTA, "credible": SKEWED}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        spec = super().specify(spec, options, sample)
        return dataclasses.replace(spec, shape_rule="smoothed", smooth=smoothing.described(options))

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        formula, groups = Formula.of(spec), _groups(sample, spec)
        size, count = len(formula.terms), int(groups.max()) + 1
        part = None if spec.kind.has_rate else 2 / (sample.sizes.get("rank", 1) + 1)
        inputs = covariates.covariate_inputs(sample, spec)
        own = self.tail(spec).map_cells(
            functools.partial(_summaries, self, spec, groups, part),
            fitting.record_inputs(sample, spec) | inputs,
            smoothing.summary_outputs(size, count),
            cells_per_task=8192,
        )
        pooling = Pooling(formula, smoothing.widths_of(spec), part)
        if spec.share_shape:
            own |= parts.with_shared_shape(own, str(spec.by))
            pooling = dataclasses.replace(pooling, shape_bias=parts.SHAPE_BIAS)
        inputs |= smoothing.pooled_inputs(sample, spec, pooling, own)
        names = [*PARAMETERS, *(x.label for x in formula.terms if x.covariate)]
        recorded = smoothing.width_names(spec, pooling)
        variables = fitting.fit_cells(
            self,
            sample,
            spec,
            functools.partial(_results, self, count - 1),
            inputs,
            fitting.estimate_outputs(names, size)
            | floats("coefficients", parameter=size)
            | floats("covariance_freedom", *recorded, *["endpoint"] * (not spec.covariate_names))
            | fitting.CODES,
        )
        covariates.describe_slopes(variables, sample, formula)
        smoothing.describe_widths(variables, sample)
        return variables

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return super().law_inputs(fit, spec) | inputs_of(fit, "covariance_freedom")


def _groups(sample: xr.Dataset, spec: Spec) -> NDArray:
    """Of each block, or of each year of peaks."""
    return checks.years_to_leave_out(sample, spec, "smooth=") % smoothing.MOST_GROUPS


def _mean_covariates(spec: Spec, batch: Arrays) -> dict[str, NDArray]:
    """Over the whole axis, so that cells with gaps are pooled at the same climate as the rest."""
    found = {name: batch[COVARIATE + name] for name in spec.covariate_names}
    means = {k: np.nansum(x, axis=1) / (~np.isnan(x)).sum(axis=1) for k, x in found.items()}
    return means | {"": np.zeros(len(batch["extremes"]))}


def _summaries(
    family: Regional, spec: Spec, groups: NDArray, part: float | None, /, **batch: NDArray
) -> Arrays:
    """Each cell's own `summary`, and the `changes` in it without each group of years."""
    batch, seen, record = fitting.screened(family, spec, batch)
    batch, extremes = batch | {"status": record["status"]}, batch["extremes"].astype(float)
    of_value = groups[None]
    if spec.kind.has_rate:
        of_value = np.append(groups, -1)[year_positions(np.array(spec.years), batch["event_year"])]
    of_value = of_value.reshape(of_value.shape + (1,) * (extremes.ndim - 2))
    summarise = _by_likelihood if spec.kind.is_ranked or spec.covariate_names else _by_moments
    found, status = list[NDArray](), record["status"]
    for group in (-2, *range(groups.max() + 1)):
        rest = batch | {"extremes": np.where(of_value == group, np.nan, extremes)}
        if spec.kind.has_rate:
            rest["observed"] = batch["observed"] * (groups != group)
            rest["event_year"] = np.where(of_value == group, -1, batch["event_year"])
        summary, own_status = summarise(spec, part, rest)
        status = status if found else own_status
        found.append(summary)
    changes = np.stack(found[1:], axis=-1) - found[0][..., None]
    is_flat = ~(np.min([x[:, SCALE] for x in found], axis=0) > 0)
    status = first_failure(
        status, (~np.isfinite(changes).all(axis=(1, 2)) | is_flat, Status.NO_MAXIMUM)
    )
    weight = np.where(status == Status.OK, seen.blocks / design_effect_in(batch), 0.0)
    return {"summary": found[0], "changes": changes, "weight": weight, "own_status": status}


def _by_moments(spec: Spec, part: float | None, batch: Arrays) -> tuple[NDArray, NDArray]:
    mean, l_scale, third = summaries.l_moments(batch["extremes"])
    if part is not None:
        return np.column_stack([mean, l_scale, third / l_scale]), batch["status"]
    excess = mean - batch["threshold"]
    rate = (~np.isnan(batch["extremes"])).sum(axis=1) / batch["observed"].sum(axis=1)
    columns = [batch["threshold"], excess, summaries.skew_of(2 - excess / l_scale), np.log(rate)]
    return np.column_stack(columns), batch["status"]


def _by_likelihood(spec: Spec, part: float | None, batch: Arrays) -> tuple[NDArray, NDArray]:
    formula = Formula.of(spec)
    estimator = Estimator(over_threshold=spec.kind.has_rate, prior=STEADYING)
    held = {"held_shape": np.full(len(batch["status"]), np.nan)}
    found = linear.estimate(estimator, formula, spec, observations_of(batch), batch | held, False)
    recentring = formula.recentring(_mean_covariates(spec, batch))
    summary = np.einsum("cij,cj->ci", recentring, found["coefficients"])
    scale, shape = np.exp(summary[:, SCALE]), summary[:, SHAPE].copy()
    if part is None:
        summary[:, SCALE] = scale * summaries.mean_excess(shape)
    else:
        mean, l_scale = summaries.standard_moments(shape, part)
        summary[:, LOCATION], summary[:, SCALE] = (
            summary[:, LOCATION] + scale * mean,
            scale * l_scale,
        )
    summary[:, SHAPE] = summaries.skew_of(shape)
    summary[:, formula.is_slope & (formula.roles == LOCATION)] /= summary[:, SCALE, None]
    return summary, found["status"]


def _results(
    family: Regional, freedom: int, spec: Spec, seen: Observations, batch: Arrays
) -> Arrays:
    formula = Formula.of(spec)
    back = formula.recentring({k: -x for k, x in _mean_covariates(spec, batch).items()})
    coefficients = np.einsum("cij,cj->ci", back, batch["pooled"])
    # The jackknife has seen what members share, and every fit's covariance is raised for that.
    covariance = back @ batch["pooled_covariance"] @ back.swapaxes(1, 2)
    covariance /= design_effect_in(batch)[:, None, None]
    results = linear.results_of(formula, coefficients, covariance)
    is_placed = ~np.isnan(batch["widths"][:, 0])
    return results | {
        "log_likelihood": _log_likelihood(family, spec, batch | {"coefficients": coefficients}),
        "tail_type": wald_tail_type(results["shape"], results["shape_se"], freedom),
        "endpoint": laws.endpoint(laws.stacked_parameters(results)),
        "n_parameters": (batch["widths"] == 0).sum(axis=1),  # those that are the cell's own
        "covariance_freedom": np.full(len(back), freedom),
        "status": first_failure(batch["own_status"], (~is_placed, Status.MISSING_INPUT)),
        "caution": caution_where(batch["is_rejected"], Caution.SHAPES_DISAGREE),
        **{f"{name}_smoothing": batch["widths"][:, k] for k, name in enumerate(WIDTHS)},
    }


def _log_likelihood(family: Regional, spec: Spec, fitted: Arrays) -> NDArray:
    """Of the cell's own values; -inf if the pooled law rules one out."""
    values = covariates_at_extremes(spec, fitted)
    parameters = Formula.of(spec).parameters(fitted["coefficients"][:, None], values)
    reduced = family.residuals(spec, fitted)
    reduced = -np.sort(-reduced.reshape(*reduced.shape[:2], -1), axis=2)
    terms = np.log(parameters[..., SCALE, None]) + (1 + parameters[..., SHAPE, None]) * reduced
    if not spec.kind.has_rate:
        terms = terms + last_of_block(reduced) * np.exp(-reduced)
    total = np.where(np.isinf(reduced).any(axis=(1, 2)), -np.inf, -np.nansum(terms, axis=(1, 2)))
    return np.where(np.isfinite(fitted["coefficients"]).all(axis=1), total, np.nan)
