"""What every fit does to a batch of cells, before and after the family's own estimate."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats
from xrextremes.core.flags import FEWEST_EXTREMES, Caution, Status, caution_where, first_failure
from xrextremes.core.results import inputs_of
from xrextremes.kernels.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models import cautions
from xrextremes.models.datasets import blank_failures
from xrextremes.models.family import Family
from xrextremes.models.observations import PARTIAL, Observations, observations_of, sample_inputs
from xrextremes.models.spec import Spec

RECORD_OUTPUTS = {"n_extremes": Output(dtype=np.int32), "record_years": Output()} | FLAGS
CODES = dict.fromkeys(("tail_type", "n_parameters"), Output(dtype=np.int8))
# From a batch to what the estimate works on, and the batch's `RECORD_OUTPUTS`.
Screen = Callable[[Spec, Arrays], tuple[Any, Arrays]]


def estimate_outputs(names: Any, size: int) -> dict[str, Output]:
    """Parameters with their standard errors, a covariance of this size, and the log-likelihood."""
    covariance = Output({"parameter": size, "parameter_2": size})
    errors = [f"{name}_se" for name in names]
    return floats(*names, *errors, "log_likelihood") | {"covariance": covariance}


def record_inputs(sample: xr.Dataset, spec: Spec) -> dict[str, Input]:
    """The variables that `screen` takes."""
    names = ["status", *{"caution"} & set(sample)]
    names += ["observed"] * spec.kind.has_rate + ["record_years"] * spec.kind.is_series
    return sample_inputs(sample, spec) | inputs_of(sample, *names)


def screen(spec: Spec, batch: Arrays) -> tuple[Observations, Arrays]:
    """Whether each cell can be fitted, and what its record alone gives cause for."""
    seen, kind = observations_of(batch), spec.kind
    years = seen.blocks / spec.per_year
    if kind.over_threshold:
        years = batch["observed"].sum(axis=1) if kind.has_rate else batch["record_years"]
    count, lowest, highest = seen.size, seen.lowest, seen.highest
    # A complete record can also fall short of whole years by part of a block.
    slack = cautions.LEAP_SLACK + (0.0 if spec.per_year.is_integer() else 1 / spec.per_year)
    # Rounded peaks pile up just over their threshold, so more ties are normal there.
    fewest_distinct, most_shared = (3, 0.8) if kind.over_threshold else (4, 0.5)
    is_tied = (seen.distinct < fewest_distinct) | (seen.most_equal > most_shared * count)
    status = first_failure(
        np.where(count == 0, np.nan_to_num(batch["status"], nan=Status.NO_DATA), Status.OK),
        (np.isinf(lowest) | np.isinf(highest), Status.INFINITE_VALUES),
        (~(years > 0), Status.NO_DATA),
        ((years < spec.min_years - slack) | (seen.blocks < FEWEST_EXTREMES), Status.TOO_SHORT),
        (is_tied | (highest - lowest <= spec.jitter + 1e-14 * np.abs(highest)), Status.DEGENERATE),
    )
    is_short = (count if kind.over_threshold else years + slack) < cautions.ADVISED
    has_ties = (seen.most_equal > 0.2 * count) & (seen.most_equal > 2)
    if kind.over_threshold:
        has_ties |= _cuts_rounding_class(seen)
    caution = caution_where(is_short, Caution.SHORT_RECORD) | caution_where(has_ties, Caution.TIES)
    if spec.per_year > 1:
        present = ~np.isnan(batch["extremes"]).reshape(*batch["extremes"].shape[:2], -1).all(axis=2)
        span = present.shape[1] - present.argmax(axis=1) - present[:, ::-1].argmax(axis=1)
        caution |= caution_where(seen.blocks < PARTIAL * span, Caution.PARTIAL_YEARS)
    return seen, {"n_extremes": count, "record_years": years, "status": status, "caution": caution}


def _cuts_rounding_class(seen: Observations) -> NDArray:
    """Whether a threshold is far enough from midway between rounded values to bias the fit."""
    values, threshold = seen.samples.values, seen.samples.threshold
    tied = (values == seen.lowest[:, None]).sum(axis=1)
    following = values[np.arange(len(values)), np.minimum(tied, values.shape[1] - 1)]
    offset = seen.lowest - threshold - (following - seen.lowest) / 2
    mean_excess = np.nansum(values, axis=1) / seen.size - threshold
    return (tied > 2) & (np.abs(offset) > 0.025 * mean_excess)


def fit_cells(
    family: Family,
    sample: xr.Dataset,
    spec: Spec,
    estimate: Callable[[Spec, Any, Arrays], Arrays],
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    *,
    screen: Screen = screen,
    cells_per_task: int = 32768,
) -> dict[str, xr.Variable]:
    """Map `estimate(spec, observations, batch)` over the cells that pass the screening.

    The batch has the `inputs`, and the `status` of the screening. The estimate gives the `outputs`,
    among them `shape` and a `log_likelihood` that is NaN where it failed. It may add a `status`
    and a `caution` of its own.
    """
    return family.tail(spec).map_cells(
        functools.partial(_fit, spec, screen, estimate),
        record_inputs(sample, spec) | dict(inputs),
        dict(outputs) | RECORD_OUTPUTS,
        cells_per_task=cells_per_task,
    )


def _fit(spec: Spec, screen: Screen, estimate: Any, /, **batch: NDArray) -> Arrays:
    seen, record = screen(spec, batch)
    if spec.shape_rule == "fixed" and "held_shape" in batch:
        is_held = (batch["held_shape"] > SHAPE_MIN) & (batch["held_shape"] < SHAPE_MAX)
        record["status"] = first_failure(record["status"], (~is_held, Status.MISSING_INPUT))
    results = record | estimate(spec, seen, batch | {"status": record["status"]})
    results["caution"] = (
        results["caution"]
        | record["caution"]
        | cautions.of_sample(batch)
        | cautions.any_of(cautions.of_shape(results["shape"]))
        | caution_where(results["log_likelihood"] == -np.inf, Caution.OUTSIDE_SUPPORT)
    )
    has_failed = np.isnan(results["log_likelihood"])
    return blank_failures(
        results, first_failure(results["status"], (has_failed, Status.NO_MAXIMUM))
    )
