"""Does the model fit? Anderson-Darling, information criteria, and a test for trend."""

import functools
import math

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import gammaincc, ndtr

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, dense, floats, map_cells
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of, optional_inputs
from xrextremes.kernels.ranks import mann_kendall
from xrextremes.models import laws, levels
from xrextremes.models.checks import separate_pvalue
from xrextremes.models.estimators import Estimator
from xrextremes.models.observations import design_effect_in, observe
from xrextremes.models.registry import fit_for
from xrextremes.models.simulation import Size, by_size, nearby_sizes, reduced_variates, refits
from xrextremes.models.spec import Spec
from xrextremes.models.years import block_order

_NULL_REPLICATES = 9999
_NULL_SEED = 20_011
_NULL_SHAPES = (-0.8, 1.0, 0.1)  # first, last and step of those at which the null is simulated
_TAIL = 50  # beyond this many of the largest simulated statistics, the null decays exponentially


def anderson_darling(reduced: NDArray, over_threshold: bool) -> NDArray:
    """The statistic of each cell's reduced variates, (cells, n) or (cells, blocks, rank)."""
    measure = np.exp(-reduced)
    if over_threshold:
        uniform = measure
    elif reduced.ndim == 2:
        uniform = np.exp(-measure)
    else:  # the measure of the l-th largest has a gamma law
        uniform = gammaincc(np.arange(1, reduced.shape[2] + 1), measure).reshape(len(reduced), -1)
    uniform = np.sort(np.clip(uniform, 1e-12, 1 - 1e-12), axis=1)
    count = (~np.isnan(uniform)).sum(axis=1)
    weight = 2.0 * np.arange(uniform.shape[1]) + 1
    terms = weight * np.log(uniform) + (2 * count[:, None] - weight) * np.log1p(-uniform)
    return -count - np.nansum(terms, axis=1) / count


@functools.lru_cache(maxsize=1024)
def _null(estimator: Estimator, size: Size, shape: float) -> NDArray:
    """Sorted statistics of samples that follow the model and were refitted in the same way."""
    statistics = []
    for values, fit in refits(estimator, size, shape, _NULL_REPLICATES, _NULL_SEED):
        variates = laws.reduced_at(fit.parameters, values.reshape(len(values), -1))
        reduced = estimator.distribution.to_reduced(variates)
        statistics.append(anderson_darling(reduced.reshape(values.shape), estimator.over_threshold))
    joined = np.concatenate(statistics)
    return np.sort(joined[~np.isnan(joined)])  # cells without a fit are not tested either


@functools.lru_cache(maxsize=64)
def _known_null(over_threshold: bool, size: Size) -> NDArray:
    rng = np.random.default_rng([_NULL_SEED, *size])
    reduced = reduced_variates(rng, over_threshold, size, _NULL_REPLICATES)
    return np.sort(anderson_darling(reduced, over_threshold))


def _survival(null: NDArray, statistic: NDArray) -> NDArray:
    if len(null) < 2 * _TAIL:
        return np.full(len(statistic), np.nan)
    larger = len(null) - np.searchsorted(null, statistic)
    edge = null[-_TAIL - 1]
    far = _TAIL * np.exp(-(statistic - edge) / (null[-_TAIL:] - edge).mean())
    return np.where(statistic > edge, far, larger + 1) / (len(null) + 1)


def _fit_test(
    null_estimator: Estimator, over_threshold: bool, reduced: NDArray, shape: NDArray
) -> Arrays:
    statistic = anderson_darling(reduced, over_threshold)
    first, last, step = _NULL_SHAPES
    position = np.clip(shape, first, last) / step
    pvalue = np.where(np.isnan(statistic), np.nan, 0.0)
    sizes = nearby_sizes(observe(reduced), 20, 1.25)
    for size, cells in by_size(sizes, ~np.isnan(statistic)):
        for node in range(math.floor(position[cells].min()), math.ceil(position[cells].max()) + 1):
            share = 1 - np.abs(position[cells] - node)
            if (near := share > 1e-9).any():
                null = _null(null_estimator, size, round(node * step, 9))
                pvalue[cells[near]] += share[near] * _survival(null, statistic[cells[near]])
    return {"anderson_darling": statistic, "anderson_darling_pvalue": np.minimum(pvalue, 1.0)}


def _known_test(over_threshold: bool, reduced: NDArray, shape: NDArray) -> Arrays:
    """Take a law that many cells share as known. It has seen these values, so the test is mild."""
    statistic = np.where(np.isnan(shape), np.nan, anderson_darling(reduced, over_threshold))
    pvalue = np.full(len(statistic), np.nan)
    for size, cells in by_size(nearby_sizes(observe(reduced), 20, 1.25), ~np.isnan(statistic)):
        pvalue[cells] = _survival(_known_null(over_threshold, size), statistic[cells])
    return {"anderson_darling": statistic, "anderson_darling_pvalue": np.minimum(pvalue, 1.0)}


def _part_test(test: str, holds_shape: bool, reduced: NDArray, **batch: NDArray) -> Arrays:
    results = _known_test(False, reduced, batch["shape"])
    separate = separate_pvalue(reduced, holds_shape, design_effect_in(batch))
    is_missing = np.isnan(results["anderson_darling"])
    return results | {f"{test}pvalue": np.where(is_missing, np.nan, separate)}


def _trend_test(extremes: NDArray, when: NDArray, status: NDArray) -> Arrays:
    if extremes.ndim == 3:
        extremes = np.fmax.reduce(extremes, axis=2)
    ordered = np.take_along_axis(extremes, np.argsort(when, axis=1, kind="stable"), 1)
    score = np.where(status == 0, mann_kendall(dense(ordered)), np.nan)
    return {"trend": score, "trend_pvalue": 2 * ndtr(-np.abs(score))}


def _time_order(fit: xr.Dataset, spec: Spec) -> Input:
    dim = spec.sample_dim
    if "event_year" in fit:
        return inputs_of(fit, "event_year")["event_year"]
    return Input(xr.Variable(dim, block_order(fit, spec)), (dim,))


def _benjamini_hochberg(pvalues: NDArray) -> NDArray:
    from scipy.stats import false_discovery_control  # slow to import

    adjusted, is_tested = np.array(pvalues, float), ~np.isnan(pvalues)
    adjusted[is_tested] = false_discovery_control(adjusted[is_tested].clip(0, 1))
    return adjusted


def control_discoveries(pvalue: xr.Variable, prefix: str, rate: float) -> dict[str, xr.Variable]:
    """q-values over the whole map, and where they reject at this false discovery rate."""
    data = pvalue.data
    if isinstance(data, dask.array.Array):
        whole = data.rechunk(-1).map_blocks(_benjamini_hochberg, meta=data._meta)
        qvalue = xr.Variable(pvalue.dims, whole.rechunk(data.chunks))
    else:
        qvalue = xr.Variable(pvalue.dims, _benjamini_hochberg(data))
    return {f"{prefix}qvalue": qvalue, f"{prefix}rejected": (qvalue <= rate).astype(np.int8)}


def discoveries_by_period(pvalue: xr.Variable, rate: float) -> dict[str, xr.Variable]:
    """Each return period's map is a family of tests of its own."""
    dim = "return_period"
    each = [
        control_discoveries(pvalue.isel({dim: [k]}), "", rate) for k in range(pvalue.sizes[dim])
    ]
    return {name: xr.Variable.concat([x[name] for x in each], dim) for name in each[0]}


def goodness_of_fit(data: xr.Dataset | xr.DataArray, false_discovery_rate: float) -> xr.Dataset:
    fit, spec, family = fit_for(data, "goodness_of_fit")
    rate = arguments.number("false_discovery_rate", false_discovery_rate, 0, 1)
    residuals, tests = {"reduced": levels.residuals(fit, spec, family)}, ["anderson_darling_"]
    if family.joined_dim:
        tests.append("harmonics_" if spec.has_harmonics else "durations_")
        function = functools.partial(_part_test, tests[-1], spec.shape_rule == "fixed")
        by_part = fit.assign(status=fit["status"].broadcast_like(fit["scale"]))
    else:
        refitted = functools.partial(_fit_test, family.estimator(spec))
        function = functools.partial(
            _known_test if spec.smooth else refitted, spec.kind.over_threshold
        )
        by_part = fit
    inputs = inputs_of(by_part, "extremes", "status")
    variables = map_cells(
        function,
        residuals | optional_inputs(by_part, "shape", *["design_effect"] * bool(family.joined_dim)),
        floats("anderson_darling", *(f"{test}pvalue" for test in tests)),
    )
    variables |= spec.tail.map_cells(
        _trend_test, inputs | {"when": _time_order(fit, spec)}, floats("trend", "trend_pvalue")
    )
    for test in (*tests, "trend_"):
        variables |= control_discoveries(variables[f"{test}pvalue"], test, rate)
    deviance, count = -2 * fit.variables["log_likelihood"], fit.variables["n_parameters"]
    variables["aic"] = deviance + 2 * count
    variables["bic"] = deviance + count * np.log(fit.variables["n_extremes"].clip(1))
    for name in ("aic", "bic"):
        variables[name].attrs = {}
    variables["status"] = fit.variables["status"]
    return Grid.of(by_part).result(
        DIAGNOSTIC, variables, false_discovery_rate=rate, parameters=None
    )
