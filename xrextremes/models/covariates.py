"""Fits whose location, scale or rate follow covariates."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Output, floats, map_cells, once
from xrextremes.core.flags import Status, first_failure
from xrextremes.core.results import inputs_of
from xrextremes.models import datasets, law, regression, stationary
from xrextremes.models.alignment import covariate_dim
from xrextremes.models.climates import formula_of, return_levels, return_period
from xrextremes.models.estimators import Estimator, starting_values, tail_type
from xrextremes.models.observations import FEWEST_EXTREMES, Sampling, shape_cautions
from xrextremes.models.options import FitOptions, refuse_others
from xrextremes.models.periods import yearly_counts
from xrextremes.models.regression import ROLES, Formula, Points, stack_columns

__all__ = ["fit", "reduced_variates", "return_levels", "return_period"]
MAX_COVARIATES = 20


def fit(sample: xr.Dataset, options: FitOptions) -> xr.Dataset:
    """The sample holds each covariate, aligned, as `covariate_<name>`."""
    is_peaks = sample.attrs["sample_kind"] == "peaks"
    accepted = ("scale", "rate", "counts") if is_peaks else ("location", "scale")
    refuse_others(
        options, (*accepted, "shape"), f"a fit of {sample.attrs['sample_kind']} with covariates"
    )
    arguments.choice("method", options.method, ("mle",), " with covariates")
    models = ("gpd", "exponential") if is_peaks else ("gev", "gumbel")
    arguments.choice("model", options.model, models, " with covariates")
    attrs = stationary.fit_attributes(sample, options)
    attrs |= {
        f"{r}_covariates": " ".join(getattr(options, r)) for r in ROLES if getattr(options, r)
    }
    formula = Formula.of(attrs, sample["year"].values if is_peaks else ())
    arguments.whole_number("The number of covariates", len(formula.names), 1, MAX_COVARIATES)
    stored = {f"covariate_{name}": sample.variables[f"covariate_{name}"] for name in formula.names}
    _refuse_singular(formula, stored, covariate_dim(sample))
    labels = formula.labels
    slopes = [label for label in labels[3:] if label != "log_rate"]
    named = [*datasets.PARAMETERS, *slopes]
    variables = map_cells(
        functools.partial(
            _fit, Sampling.of(attrs), Estimator.of(attrs), formula, options.min_years
        ),
        stationary.record_inputs(sample)
        | inputs_of(sample, *stored, *["event_year"] * is_peaks)
        | {"shape": stationary.held_shape(sample, options)},
        floats(*named, *(f"{name}_se" for name in named), "log_likelihood")
        | floats("coefficients", parameter=len(labels))
        | {"covariance": datasets.covariance_output(len(labels))}
        | dict.fromkeys(("tail_type", "n_parameters"), Output(dtype=np.int8))
        | stationary.RECORD_OUTPUTS,
    )
    _describe(variables, slopes, stored, attrs.get("source_units"))
    variables |= stationary.count_variables(sample, variables) | stored
    return datasets.fit_dataset(sample, variables, None, **attrs | {"parameters": " ".join(labels)})


def _refuse_singular(formula: Formula, stored: Mapping[str, xr.Variable], dim: Any) -> None:
    """Covariates that all cells share can be checked at once; the others get a status."""
    for role in ROLES:
        variables = {name: stored[f"covariate_{name}"] for name in getattr(formula, role)}
        shared = {
            k: x.values[None] for k, x in variables.items() if x.dims == (dim,) and not x.chunks
        }
        if not shared:
            continue
        columns = stack_columns(list(shared.values()), 0)
        with np.errstate(all="ignore"):
            is_singular = regression.is_singular(columns, np.isfinite(columns).all(axis=1))[0]
        if is_singular:
            raise ValueError(
                f"The covariates of the {role}, {list(shared)}, are constant or collinear over the "
                "sample, so their effects can't be told apart. Leave one out."
            )


def _describe(
    variables: dict[str, xr.Variable],
    slopes: list[str],
    stored: Mapping[str, xr.Variable],
    units: Any,
) -> None:
    for label in slopes:
        role, _, name = label.partition("_")
        changed = "location" if role == "location" else f"logarithm of the {role}"
        attrs = {"long_name": f"change in the {changed} per unit of {name}"}
        top, per = (
            units if role == "location" else "1",
            stored[f"covariate_{name}"].attrs.get("units"),
        )
        if top:
            attrs["units"] = f"({top})/({per})" if per not in (None, "", "1") else top
        variables[label].attrs = attrs
        variables[f"{label}_se"].attrs = attrs | {
            "long_name": f"standard error of the {attrs['long_name']}"
        }
    for name in ("location", "scale"):
        variables[name].attrs = {"long_name": f"{name} parameter where all covariates are 0"}


def _fit(
    sampling: Sampling,
    estimator: Estimator,
    formula: Formula,
    min_years: float,
    shape: NDArray,
    **batch: NDArray,
) -> Arrays:
    seen, results = stationary.screened(sampling, min_years, **batch)
    points = Points.of(sampling.sign, batch["extremes"], sampling.over_threshold)
    covariates, present = formula.at_extremes(batch), points.present
    designs = [
        (stack_columns([covariates[name] for name in names], present.shape[1]), present)
        for names in (formula.location, formula.scale)
    ]
    if formula.years:
        yearly = [once(batch[f"covariate_{name}"]) for name in formula.rate]
        designs.append((stack_columns(yearly, len(formula.years)), batch["observed"] > 0))
    status = first_failure(
        results["status"],
        (seen.blocks < FEWEST_EXTREMES + 2 * (formula.size - 3), Status.TOO_SHORT),
        (stationary.lacks_held_shape(estimator, shape), Status.MISSING_INPUT),
        *[(regression.standardise(*x)[2], Status.MISSING_INPUT) for x in designs if x[0].shape[1]],
        *[(regression.is_singular(*x), Status.BAD_COVARIATE) for x in designs if x[0].shape[1]],
    )
    wanted, size = status == Status.OK, formula.size
    fitted = regression.regress(
        points,
        stack_columns(
            [covariates[name] for name in formula.location + formula.scale], present.shape[1]
        ),
        formula.roles[:size],
        starting_values(seen, shape, wanted),
        (not sampling.over_threshold, True, not estimator.hold_shape),
    )
    coefficients, covariance, log_likelihood = fitted[:3]
    gain = np.nan_to_num(fitted.log_likelihood - fitted.light_log_likelihood, nan=np.inf)
    root = np.sign(coefficients[:, 2]) * np.where(
        coefficients[:, 2] == 0, 0, np.sqrt(2 * np.maximum(gain, 0))
    )
    if formula.years:
        counts = yearly_counts(np.array(formula.years), batch["event_year"])
        rate = regression.regress_counts(counts, batch["observed"], designs[2][0], wanted)
        coefficients = np.concatenate([coefficients, rate.coefficients], axis=1)
        covariance = np.zeros((len(status), len(formula.labels), len(formula.labels)))
        covariance[:, :size, :size], covariance[:, size:, size:] = (
            fitted.covariance,
            rate.covariance,
        )
        log_likelihood = log_likelihood + rate.log_likelihood
    signs = np.where(formula.roles == 0, sampling.sign, 1)
    coefficients, errors = coefficients * signs, np.sqrt(np.einsum("cii->ci", covariance))
    for i, label in enumerate(formula.labels):
        results[label], results[f"{label}_se"] = coefficients[:, i], errors[:, i]
    results |= {
        "scale": np.exp(coefficients[:, 1]),
        "scale_se": np.exp(coefficients[:, 1]) * errors[:, 1],
        "coefficients": coefficients,
        "covariance": covariance * np.outer(signs, signs),
        "log_likelihood": log_likelihood,
        "tail_type": tail_type(root),
        "n_parameters": (errors > 0).sum(axis=1) - bool(formula.years),
        "caution": results["caution"] | shape_cautions(coefficients[:, 2]),
    }
    status = first_failure(status, (np.isnan(log_likelihood), Status.NO_MAXIMUM))
    return datasets.blank_failures(results, status)


def reduced_variates(fit: xr.Dataset) -> xr.Variable:
    sampling = Sampling.of(fit.attrs)
    formula = formula_of(fit)
    names = [f"covariate_{name}" for name in formula.names] + [
        "event_year"
    ] * sampling.over_threshold
    inputs = inputs_of(fit, "extremes", "coefficients", *names)
    outputs = {"reduced": Output({dim: fit.sizes[dim] for dim in inputs["extremes"].core})}
    return map_cells(functools.partial(_reduced, sampling.sign, formula), inputs, outputs)[
        "reduced"
    ]


def _reduced(sign: int, formula: Formula, **batch: NDArray) -> Arrays:
    linear = formula.predictors(batch["coefficients"][:, None], formula.at_extremes(batch))
    parameters = np.stack([sign * linear[..., 0], np.exp(linear[..., 1]), linear[..., 2]], axis=-1)
    extremes = batch["extremes"]
    reduced = law.reduced_at(parameters, sign * extremes.reshape(*extremes.shape[:2], -1))
    return {"reduced": reduced.reshape(extremes.shape)}
