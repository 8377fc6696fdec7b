"""Max-stable fits whose margins follow the season or covariates, have a prior, or are pooled."""

import dataclasses
import functools
import re
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.flags import Status, first_failure
from xrextremes.models import laws
from xrextremes.models.datasets import COVARIATE, COVARIATE_MONTH
from xrextremes.models.declarations import (
    CODES,
    Layout,
    Parameter,
    Setting,
    Subsets,
    estimate_outputs,
)
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import OF_STORMS, Formula
from xrextremes.models.estimators import Estimator, estimate
from xrextremes.models.families.max_stable import margins
from xrextremes.models.families.max_stable.family import MaxStable, duration_results, pair_settings
from xrextremes.models.families.max_stable.margins import formula_of, waves
from xrextremes.models.families.max_stable.mixture import MixtureLaw
from xrextremes.models.families.max_stable.upcrossings import MONTH
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.intervals.skewed import POOLED, SKEW, log_delta
from xrextremes.models.laws import LOG_RATE, SCALE, SHAPE
from xrextremes.models.observations import Observations
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.series import GROUPS, Series, each_series, month_numbers, months_seen
from xrextremes.models.spec import Spec

MAX_SEASONS = 3


class Varying(MaxStable):
    name = "max_stable_regression"
    title = "a max-stable fit with seasons, covariates, a prior or smooth="
    methods = ("pairwise", "penalized")
    options = ("seasons", "scale", "rate", "prior", "shape", "neighbours", "window", "min_lag")
    stages = ("distance",)  # its covariance is a jackknife's, even with no neighbours
    stored = (*MaxStable.stored, "months_seen")
    refused_calls = MaxStable.refused_calls | {"simulate": "it needs constant margins"}

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        is_steady = spec.prior is not None or spec.shape_rule == "fixed"
        own = log_delta(1.0, 1.0 if is_steady else SKEW)  # a free shape skews the upper bound
        return {"log-delta": POOLED if spec.smooth else own, "delta": DELTA}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        if spec.is_pooled:
            raise ValueError(f"pool= does not apply to {self.title}. Fit the members one by one.")
        if taken := [x for x in spec.covariate_names if re.fullmatch(r"(cos|sin)\d+", x)]:
            raise ValueError(f"{taken[0]!r} names a harmonic of the season. Rename the covariate.")
        seasons = options.seasons
        if seasons is not None:
            seasons = arguments.whole_number("seasons", seasons, 1, MAX_SEASONS)
        return dataclasses.replace(spec, seasons=seasons, **pair_settings(spec, options))

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        return covariates.coefficients_of(formula_of(spec))

    def layout(self, sample: xr.Dataset, spec: Spec) -> Layout:
        size = len(formula_of(spec).terms)
        names = [*(x.name for x in self.parameters), *Formula.of(spec).slopes]
        outputs = estimate_outputs(names, size) | floats("coefficients", parameter=size)
        codes = {"tail_type": CODES["tail_type"], "months_seen": Output(dtype=np.int32)}
        return Layout(outputs | codes, cells_per_task=1024)

    def subsets(self, spec: Spec) -> Subsets:
        estimate, results = (functools.partial(x, self) for x in (_replicates, _results))
        return Subsets(formula_of(spec), estimate, results, cells_per_task=128, groups=GROUPS)

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        climate = covariates.climate(fit, spec, "at", options.at)
        if (months := arguments.months(options.months)) is None:
            return climate
        asked = xr.Variable("month", np.array(months, np.int32))
        inputs = {MONTH: Input(asked), **climate.inputs}
        coords = {"month": asked, **climate.coords}
        return Setting(inputs, coords, climate.attrs, ("month",))

    def law(self, spec: Spec, fitted: Arrays) -> MixtureLaw:
        formula, coefficients = formula_of(spec), fitted["coefficients"]
        months = np.arange(12 if spec.seasons else 1)
        values = {k: x[:, None] for k, x in covariates.values_in(spec, "at", fitted).items()}
        values |= waves(spec, months) | {OF_STORMS: np.zeros((len(coefficients), len(months)))}
        shares = np.ones((len(coefficients), 1))
        if spec.seasons:  # months that were never seen are taken to be like the rest, and flagged
            shares = (np.nan_to_num(fitted["months_seen"]).astype(int)[:, None] >> months & 1) * 1.0
            shares /= shares.sum(axis=1, keepdims=True)
        if MONTH in fitted:
            shares = (shares > 0) * (months + 1 == fitted[MONTH][:, None]) / len(spec.months)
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

    def margins_at(self, spec: Spec, fitted: Arrays, cell: int, series: Series) -> NDArray:
        months, month = np.unique(month_numbers(spec, series.hours * HOUR), return_inverse=True)
        values = _covariates_in(spec, fitted, cell, months) | waves(spec, months)
        found = formula_of(spec).parameters(
            fitted["coefficients"][cell], values | {OF_STORMS: np.zeros(len(months))}
        )
        return laws.shifted(found[:, :LOG_RATE], found[:, LOG_RATE])[month]


def _covariates_in(spec: Spec, batch: Arrays, cell: int, months: NDArray) -> dict[str, NDArray]:
    return {
        name: np.interp(
            months, batch[COVARIATE_MONTH][0], batch[COVARIATE + name][cell], np.nan, np.nan
        )
        for name in spec.covariate_names
    }


def _replicates(family: Varying, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
    """The (cells, 1 + GROUPS, terms) coefficients of all years, and without each group."""
    formula, status, held = formula_of(spec), batch["status"], batch["held_shape"]
    prior = family.estimator(spec).prior
    plain = Estimator(over_threshold=True, hold_shape=spec.shape_rule == "fixed", prior=prior)
    starts = estimate(plain, seen, held, status == Status.OK, with_covariance=False).parameters
    status = first_failure(status, (np.isnan(starts[:, SCALE]), Status.NO_MAXIMUM))
    cells, size = len(status), len(formula.terms)
    found, vague = np.full((cells, 1 + GROUPS, size), np.nan), np.zeros((cells, size, size))
    centres, weight = np.zeros((cells, size)), np.zeros(cells)
    for cell, series in each_series(batch, status == Status.OK):
        months = np.unique(month_numbers(spec, series.hours * HOUR))
        values = _covariates_in(spec, batch, cell, months)
        means = {name: x.mean() for name, x in values.items()}
        values = {name: x - means[name] for name, x in values.items()}
        own = margins.Estimation(spec, prior).of(series, values, starts[cell])
        if isinstance(own, Status):
            status[cell] = own
            continue
        found[cell], vague[cell], weight[cell] = own
        centres[cell] = [means.get(term.covariate, 0.0) for term in formula.terms]  # type: ignore[arg-type]
    return {
        "coefficients": found,
        "status": status,
        "weight": weight,
        "centres": centres,
        "vague": vague,
    }


def _results(family: Varying, spec: Spec, batch: Arrays) -> Arrays:
    estimate = batch["coefficients"], batch["covariance"]
    results = formula_of(spec).results(*estimate) | duration_results(*estimate)
    results["months_seen"] = months_seen(spec, batch) @ 2 ** np.arange(12)
    return results | {"log_likelihood": _log_likelihood(family, spec, batch)}


def _log_likelihood(family: Varying, spec: Spec, fitted: Arrays) -> NDArray:
    """The margins' log-likelihood, as if the values were independent."""
    total = np.full(len(fitted["extremes"]), np.nan)
    for cell, series in each_series(fitted, np.isfinite(fitted["coefficients"]).all(axis=1)):
        own, is_event = family.margins_at(spec, fitted, cell, series), ~np.isnan(series.values)
        reduced = laws.reduced_at(own, np.fmax(series.values, series.threshold)[:, None]).ravel()
        densities = (np.log(own[:, SCALE]) + (1 + own[:, SHAPE]) * reduced)[is_event]
        total[cell] = -densities.sum() - np.exp(-reduced).sum()
    return total
