"""How levels change: between two climates of one fit, or else as in `difference`."""

import dataclasses
import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from xrextremes.core import arguments
from xrextremes.core.cells import FLAGS, Arrays, floats
from xrextremes.core.flags import Caution, caution_where
from xrextremes.core.results import SAMPLE, inputs_of, require, stage_of
from xrextremes.diagnostics.goodness import discoveries_by_period
from xrextremes.models import cautions, datasets, laws
from xrextremes.models.design.covariates import climate, values_in
from xrextremes.models.design.formula import Formula
from xrextremes.models.driver import fit as fit_sample
from xrextremes.models.driver import prepare
from xrextremes.models.family import Family
from xrextremes.models.intervals.bootstrap import percentiles
from xrextremes.models.laws import LOG_RATE
from xrextremes.models.options import FitOptions, IntervalOptions, LevelOptions
from xrextremes.models.recurrence import Recurrence
from xrextremes.models.registry import fit_for
from xrextremes.models.simulation import normal_draws
from xrextremes.models.spec import Spec
from xrextremes.questions import difference, relative

_DRAWS = 2000
_CELLS_AT_ONCE = 32
_RESULTS = ("level_change", "probability_ratio", "level_change_percent")


@dataclasses.dataclass(frozen=True)
class _Question:
    family: Family
    spec: Spec
    recurrence: Recurrence
    periods: NDArray
    interval: IntervalOptions


def level_change(
    data: xr.Dataset | xr.DataArray,
    periods: Any,
    reference: Any,
    options: LevelOptions,
    confidence: float,
    false_discovery_rate: float,
) -> xr.Dataset:
    rate = arguments.number("false_discovery_rate", false_discovery_rate, 0, 1)
    if isinstance(reference, xr.Dataset) and stage_of(reference):
        return difference.between_fits(data, reference, periods, options, confidence, rate)
    if stage_of(data) == SAMPLE:
        spans = difference.separate_spans(options.at, reference)
        sample = require(data, "level_change", SAMPLE)
        later, earlier = (fit_sample(difference.in_years(sample, x), FitOptions()) for x in spans)
        options = dataclasses.replace(options, at=None)
        return difference.between_fits(later, earlier, periods, options, confidence, rate)
    fit, spec, family = fit_for(data, "level_change")
    recurrence, after, inputs = prepare(fit, spec, family, options)
    before, periods = climate(fit, spec, "reference", reference), recurrence.checked(periods)
    confidence = arguments.number("confidence", confidence, 0, 0.999, closed=True)
    question = _Question(family, spec, recurrence, periods, IntervalOptions(confidence=confidence))
    results = _RESULTS[: len(_RESULTS) - (not relative.has_true_zero(fit))]
    names = [name + end for name in results for end in ("", "_lower", "_upper")] + ["pvalue"]
    tail = family.tail(spec)
    variables = tail.map_cells(
        functools.partial(_change, question),
        dict(before.inputs) | inputs | inputs_of(fit, "caution"),
        floats(*names, return_period=len(periods)) | {"caution": FLAGS["caution"]},
        cells_per_task=4096,
    )
    variables["caution"] = cautions.any_along(variables["caution"], *after.within_cell)
    variables |= tail.map_cells(
        functools.partial(_maps, question), inputs, family.map_outputs(spec)
    )
    variables |= relative.per_unit(fit, variables, "level_change", after, before)
    variables |= discoveries_by_period(variables["pvalue"], rate)
    attrs = recurrence.attrs | {**before.attrs, **after.attrs, "false_discovery_rate": rate}
    coords = {**before.coords, **after.coords}
    return datasets.maps_dataset(
        fit, variables, periods, coords, **attrs, interval="sampled", confidence=confidence
    )


def _maps(question: _Question, /, **batch: NDArray) -> Arrays:
    family, spec = question.family, question.spec
    return family.maps(spec, family.law(spec, batch), batch)


def _change(question: _Question, /, **batch: NDArray) -> Arrays:
    parts = [
        _sampled_change(question, {k: x[start : start + _CELLS_AT_ONCE] for k, x in batch.items()})
        for start in range(0, len(batch["caution"]), _CELLS_AT_ONCE)
    ]
    results = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    is_open = np.isinf(results["probability_ratio_upper"])
    is_open |= np.isinf(results["level_change_upper"] - results["level_change_lower"])
    caution = cautions.of_period(question.periods, batch["record_years"], results["level_change"])
    caution = cautions.any_of(caution | caution_where(is_open, Caution.OPEN_INTERVAL))
    return results | {"caution": cautions.stored_bits(batch["caution"]) | caution}


def _sampled_change(question: _Question, batch: Arrays) -> Arrays:
    """Push draws from the estimate's normal law through both results.

    A ratio can be 0 or very large near an endpoint, where the delta method has nothing to say.
    """
    spec, recurrence, periods, interval = (
        question.spec, question.recurrence, question.periods, question.interval
    )  # fmt: skip
    formula, law = Formula.of(spec), question.family.law(spec, batch)
    before, after = values_in(spec, "reference", batch), values_in(spec, "at", batch)
    # Measured from the reference climate, the draws don't depend on the covariates' origin.
    centre, recentre = formula.recentred(batch["coefficients"], before)
    centre[np.isnan(law.shape)] = np.nan
    covariance = recentre @ batch["covariance"] @ recentre.swapaxes(1, 2)
    if law.freedom is not None:
        covariance *= ((interval.student(law.freedom) / interval.quantile) ** 2)[:, None, None]
    draws = normal_draws(centre, covariance, _DRAWS)
    cells, count, size = draws.shape
    counted = {name: np.repeat(x, count) for name, x in batch.items() if x.ndim == 1}

    def laws_in(values: dict[str, NDArray]) -> tuple[NDArray, Arrays]:
        moved = values | {name: values[name] - before[name] for name in spec.covariate_names}
        repeated = {name: np.repeat(x, count) for name, x in moved.items()}
        parameters = formula.parameters(draws.reshape(-1, size), repeated)
        return parameters[:, :LOG_RATE], counted | {"rate": np.exp(parameters[:, LOG_RATE])}

    (then, counted_then), (now, counted_now) = laws_in(before), laws_in(after)
    old = laws.level_at(then, recurrence.reduced(periods, counted_then))
    new = laws.level_at(now, recurrence.reduced(periods, counted_now))
    shorter = [recurrence.period(variate, counted_now) for variate in laws.reduced_at(now, old).T]
    drawn = new - old, periods / np.stack(shorter, axis=1), relative.percent(new, old)
    changes = drawn[0].reshape(cells, count, -1)
    quantiles = percentiles(changes[:, 1:].swapaxes(1, 2), interval.upper_probability)
    # The error on the side of zero, so that the test agrees with the interval.
    error = np.where(changes[:, 0] > 0, quantiles[..., 0], quantiles[..., 1]) - changes[:, 0]
    score = np.where(changes[:, 0] == 0, 0.0, np.abs(changes[:, 0] / error) * interval.quantile)
    results = {"pvalue": 2 * ndtr(-score)}
    for name, found in zip(_RESULTS, drawn, strict=True):
        found = found.reshape(cells, count, -1).swapaxes(1, 2)
        estimate, others = found[..., 0], found[..., 1:]  # the first draw is the estimate itself
        lower, upper = np.moveaxis(percentiles(others, interval.upper_probability), -1, 0)
        results[name] = estimate
        results[f"{name}_lower"] = np.minimum(lower, estimate)
        results[f"{name}_upper"] = np.maximum(upper, estimate)
    results["probability_ratio_lower"] = np.maximum(results["probability_ratio_lower"], 0.0)
    return results
