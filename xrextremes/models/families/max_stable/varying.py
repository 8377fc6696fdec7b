"""Max-stable fits whose margins follow the season or covariates, have a prior, or are pooled."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import SampleKind
from xrextremes.core.results import inputs_of
from xrextremes.models import fitting, laws
from xrextremes.models.datasets import COVARIATE, COVARIATE_MONTH
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import Formula
from xrextremes.models.estimators import STEADYING, Estimator, estimate, wald_tail_type
from xrextremes.models.families import linear
from xrextremes.models.families.max_stable import margins
from xrextremes.models.families.max_stable.family import MaxStable, duration_results, pair_settings
from xrextremes.models.families.max_stable.margins import GROUPS, formula_of, waves
from xrextremes.models.families.max_stable.mixture import MixtureLaw
from xrextremes.models.family import Parameter, Setting
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch
from xrextremes.models.intervals.skewed import SKEWED
from xrextremes.models.laws import LOG_RATE, SCALE, SHAPE
from xrextremes.models.observations import Observations
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.pooling import distance as smoothing
from xrextremes.models.pooling.maps import DURATION, WIDTHS, Pooling
from xrextremes.models.series import (
    Series,
    each_series,
    month_numbers,
    months_seen,
    series_inputs,
)
from xrextremes.models.spec import Spec

MAX_SEASONS = 3
_MONTH = "__month__"  # the one that is asked for, from 1


class Varying(MaxStable):
    name = "max_stable_regression"
    title = "a max-stable fit with seasons, covariates, a prior or smooth="
    chosen_by = ("seasons", "scale", "rate", "prior", "smooth", "regions")
    own_calls = ("storm_statistics",)
    refused_calls = MaxStable.refused_calls | {
        "simulate": "it needs constant margins",
        "level_change": "give return_levels() both climates in at=",
    }
    ignored_options = ()

    def methods(self, kind: SampleKind) -> tuple[str, ...]:
        return ("pairwise", "penalized")

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        return (*self.chosen_by, "shape", "neighbours", "window", "min_lag")

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        return {"log-delta": dataclasses.replace(SKEWED, predictive=None), "delta": DELTA}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        if spec.is_pooled:
            raise ValueError(f"pool= does not apply to {self.title}. Fit the members one by one.")
        if taken := [x for x in spec.covariate_names if re.fullmatch(r"(cos|sin)\d+", x)]:
            raise ValueError(f"{taken[0]!r} names a harmonic of the season. Rename the covariate.")
        seasons = options.seasons
        if seasons is not None:
            seasons = arguments.whole_number("seasons", seasons, 1, MAX_SEASONS)
        smooth = smoothing.described(options)
        return dataclasses.replace(
            spec, seasons=seasons, smooth=smooth, **pair_settings(spec, options)
        )

    def ladder_options(self, spec: Spec) -> dict[str, Any]:
        return {name: getattr(spec, name) for name in ("model", "neighbours", "window", "min_lag")}

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        return covariates.coefficients_of(formula_of(spec))

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        formula, widths = formula_of(spec), smoothing.widths_of(spec)
        size = len(formula.terms)
        inputs = (
            series_inputs(sample) | _covariate_inputs(sample, spec) | {"held_shape": held_shape}
        )
        own = self.tail(spec).map_cells(
            functools.partial(_summaries, self, spec),
            fitting.record_inputs(sample, spec) | inputs,
            smoothing.summary_outputs(size, GROUPS)
            | floats("centres", parameter=size)
            | floats("vague", parameter=size, parameter_2=size),
            cells_per_task=128,
        )
        widths |= {"shape": 0.0} if spec.holds_shape else {}
        pooling = Pooling(formula, widths, None, is_shape_biased=spec.prior is None)
        slopes = Formula(
            tuple(x for x in formula.terms if x.covariate in spec.covariate_names), True
        )
        variables = fitting.fit_cells(
            self,
            sample,
            spec,
            functools.partial(_results, self),
            inputs | smoothing.pooled_inputs(sample, spec, pooling, own),
            fitting.estimate_outputs([*(x.name for x in self.parameters), *slopes.labels], size)
            | floats("coefficients", parameter=size)
            | floats(*smoothing.width_names(spec, pooling))
            | {"tail_type": fitting.CODES["tail_type"], "months_seen": Output(dtype=np.int32)},
            cells_per_task=1024,
        )
        covariates.describe_slopes(variables, sample, slopes)
        smoothing.describe_widths(variables, sample)
        return variables

    def level_options(self, spec: Spec) -> tuple[str, ...]:
        return ("step", *["at"] * bool(spec.covariate_names), *["months"] * bool(spec.seasons))

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        climate = covariates.climate(fit, spec, "at", options.at)
        if (months := arguments.months(options.months)) is None:
            return climate
        asked = xr.Variable("month", np.array(months, np.int32))
        inputs, coords = (
            {_MONTH: Input(asked), **climate.inputs},
            {"month": asked, **climate.coords},
        )
        return Setting(inputs, coords, climate.attrs, ("month",))

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return super().law_inputs(fit, spec) | inputs_of(fit, "months_seen")

    def law(self, spec: Spec, fitted: Arrays) -> MixtureLaw:
        formula, coefficients = formula_of(spec), fitted["coefficients"]
        months = np.arange(12 if spec.seasons else 1)
        values = {k: x[:, None] for k, x in covariates.values_in(spec, "at", fitted).items()}
        values |= waves(spec, months) | {DURATION: np.zeros((len(coefficients), len(months)))}
        shares = np.ones((len(coefficients), 1))
        if spec.seasons:  # months that were never seen are taken to be like the rest, and flagged
            shares = (np.nan_to_num(fitted["months_seen"]).astype(int)[:, None] >> months & 1) * 1.0
            shares /= shares.sum(axis=1, keepdims=True)
        if _MONTH in fitted:
            shares = (shares > 0) * (months + 1 == fitted[_MONTH][:, None]) / len(spec.months)
        return MixtureLaw(
            coefficients=coefficients,
            covariance=fitted["covariance"],
            threshold=fitted["threshold"][:, None],
            step=fitted["step"][:, None],
            freedom=GROUPS - 1,
            parameters=formula.parameters(coefficients[:, None], values),
            loadings=formula.loadings(values),
            shares=shares,
        )

    def level_cautions(self, batch: LevelBatch) -> NDArray:
        """The record's highest value says nothing of one month, or of another climate."""
        is_partial = _MONTH in batch.fitted or bool(batch.spec.covariate_names)
        return super().level_cautions(batch) & ~caution_where(is_partial, Caution.BELOW_OBSERVED)

    def series_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return series_inputs(fit) | _covariate_inputs(fit, spec)

    def margins_at(self, spec: Spec, fitted: Arrays, cell: int, series: Series) -> NDArray:
        months, month = np.unique(month_numbers(spec, series.hours * HOUR), return_inverse=True)
        values = _covariates_in(spec, fitted, cell, months) | waves(spec, months)
        found = formula_of(spec).parameters(
            fitted["coefficients"][cell], values | {DURATION: np.zeros(len(months))}
        )
        return laws.shifted(found[:, :LOG_RATE], found[:, LOG_RATE])[month]


def _covariate_inputs(sample: xr.Dataset, spec: Spec) -> dict[str, Input]:
    names = [COVARIATE + name for name in spec.covariate_names]
    return inputs_of(sample, *names, *[COVARIATE_MONTH] * bool(names))


def _covariates_in(spec: Spec, batch: Arrays, cell: int, months: NDArray) -> dict[str, NDArray]:
    return {
        name: np.interp(
            months, batch[COVARIATE_MONTH][0], batch[COVARIATE + name][cell], np.nan, np.nan
        )
        for name in spec.covariate_names
    }


def _summaries(family: Varying, spec: Spec, /, **batch: NDArray) -> Arrays:
    batch, seen, record = fitting.screened(family, spec, batch)
    formula, status, held = formula_of(spec), record["status"].copy(), batch["held_shape"]
    if spec.holds_shape:
        status = first_failure(status, (~(np.abs(held) < 0.9), Status.MISSING_INPUT))
    prior = family.estimator(spec).prior if spec.prior else STEADYING
    plain = Estimator(over_threshold=True, hold_shape=spec.holds_shape, prior=prior)
    starts = estimate(plain, seen, held, status == Status.OK, with_covariance=False).parameters
    status = first_failure(status, (np.isnan(starts[:, SCALE]), Status.NO_MAXIMUM))
    cells, size = len(status), len(formula.terms)
    found, vague = np.full((cells, size, 1 + GROUPS), np.nan), np.zeros((cells, size, size))
    centres, weight = np.zeros((cells, size)), np.zeros(cells)
    for cell, series in each_series(batch, status == Status.OK):
        months = np.unique(month_numbers(spec, series.hours * HOUR))
        values = _covariates_in(spec, batch, cell, months)
        means = {name: x.mean() for name, x in values.items()}
        values = {name: x - means[name] for name, x in values.items()}
        own = margins.Estimation(spec, prior).of(series, values, starts[cell])
        if isinstance(own, Status) or not np.isfinite(own.summaries).all():
            status[cell] = own if isinstance(own, Status) else Status.NO_MAXIMUM
            continue
        found[cell], vague[cell], weight[cell] = own.summaries.T, own.vague, own.storms
        centres[cell] = [means.get(term.covariate, 0.0) for term in formula.terms]  # type: ignore[arg-type]
    summary = {"summary": found[..., 0], "changes": found[..., 1:] - found[..., :1]}
    return summary | {"weight": weight, "own_status": status, "centres": centres, "vague": vague}


def _results(family: Varying, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
    formula, coefficients = formula_of(spec), batch["pooled"].copy()
    covariance = batch["pooled_covariance"] + batch["vague"]
    if spec.holds_shape:
        coefficients[:, SHAPE] = batch["held_shape"]
    means = {x.covariate: -batch["centres"][:, k] for k, x in enumerate(formula.terms)}
    back = formula.recentring(means)  # type: ignore[arg-type]
    coefficients = np.einsum("cij,cj->ci", back, coefficients)
    covariance = back @ covariance @ back.swapaxes(1, 2)
    results = linear.results_of(formula, coefficients, covariance)
    is_placed = ~np.isnan(batch["widths"][:, 0])
    return (
        results
        | duration_results(coefficients, covariance)
        | {
            "log_likelihood": _log_likelihood(family, spec, batch | results),
            "tail_type": wald_tail_type(results["shape"], results["shape_se"], GROUPS - 1),
            "months_seen": months_seen(spec, batch) @ 2 ** np.arange(12),
            "status": first_failure(batch["own_status"], (~is_placed, Status.MISSING_INPUT)),
            "caution": caution_where(batch["is_rejected"], Caution.SHAPES_DISAGREE),
            **{f"{name}_smoothing": batch["widths"][:, k] for k, name in enumerate(WIDTHS)},
        }
    )


def _log_likelihood(family: Varying, spec: Spec, fitted: Arrays) -> NDArray:
    """Of the margins, as if the values were independent; -inf if the law rules one out."""
    total = np.full(len(fitted["shape"]), np.nan)
    for cell, series in each_series(fitted, np.isfinite(fitted["coefficients"]).all(axis=1)):
        own, is_event = family.margins_at(spec, fitted, cell, series), ~np.isnan(series.values)
        reduced = laws.reduced_at(own, np.fmax(series.values, series.threshold)[:, None]).ravel()
        densities = (np.log(own[:, SCALE]) + (1 + own[:, SHAPE]) * reduced)[is_event]
        total[cell] = -densities.sum() - np.exp(-reduced).sum()
    return total
