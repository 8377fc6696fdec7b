"""What every fit does to a batch of cells, before and after the family's own estimate."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats
from xrextremes.core.flags import FEWEST_EXTREMES, Caution, Status, caution_where, first_failure
from xrextremes.core.results import inputs_of, optional_inputs
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models import cautions, checks, zeros
from xrextremes.models.datasets import blank_failures
from xrextremes.models.family import Family
from xrextremes.models.observations import (
    PARTIAL,
    Observations,
    design_effect_in,
    observations_of,
    sample_inputs,
)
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
    names = ["status"] + ["observed"] * spec.kind.has_rate + ["record_years"] * spec.kind.is_series
    return (
        sample_inputs(sample, spec)
        | inputs_of(sample, *names)
        | optional_inputs(sample, "caution", "design_effect")
    )


def screen(spec: Spec, batch: Arrays) -> tuple[Observations, Arrays]:
    """Whether each cell can be fitted, and what its record alone gives cause for."""
    seen, kind, effect = observations_of(batch), spec.kind, design_effect_in(batch)
    blocks = seen.blocks + batch.get("zero_blocks", 0)
    years = blocks / spec.per_year / effect
    if kind.over_threshold:
        years = batch["observed"].sum(axis=1) / effect if kind.has_rate else batch["record_years"]
    count, lowest, highest = seen.size, seen.lowest, seen.highest
    # A complete record can also fall short of whole years by part of a block.
    slack = cautions.LEAP_SLACK + (0.0 if spec.per_year.is_integer() else 1 / spec.per_year)
    # Rounded peaks pile up just over their threshold, so more ties are normal there.
    fewest_distinct, most_shared = (3, 0.8) if kind.over_threshold else (4, 0.5)
    is_tied = (seen.distinct < fewest_distinct) | (seen.most_equal > most_shared * count)
    # Only zeros, which are set aside, can leave fewer than half of the blocks.
    fewest = np.maximum(np.minimum(spec.min_years * spec.per_year, blocks / 2), FEWEST_EXTREMES)
    status = first_failure(
        np.where(count == 0, np.nan_to_num(batch["status"], nan=Status.NO_DATA), Status.OK),
        (np.isinf(lowest) | np.isinf(highest), Status.INFINITE_VALUES),
        (~(years > 0), Status.TOO_SHORT if kind.is_series else Status.NO_DATA),
        ((years < spec.min_years - slack) | (seen.blocks < fewest), Status.TOO_SHORT),
        (is_tied | (highest - lowest <= spec.jitter + 1e-14 * np.abs(highest)), Status.DEGENERATE),
    )
    is_short = (
        count / effect if kind.over_threshold else seen.blocks / spec.per_year / effect + slack
    ) < cautions.ADVISED
    has_ties = (seen.most_equal > 0.2 * count) & (seen.most_equal > 2)
    if kind.over_threshold:
        has_ties |= _cuts_rounding_class(seen)
    caution = caution_where(is_short, Caution.SHORT_RECORD) | caution_where(has_ties, Caution.TIES)
    if spec.per_year > 1:
        present = ~np.isnan(batch["extremes"]).reshape(*batch["extremes"].shape[:2], -1).all(axis=2)
        span = present.shape[1] - present.argmax(axis=1) - present[:, ::-1].argmax(axis=1)
        caution |= caution_where(blocks < PARTIAL * span, Caution.PARTIAL_YEARS)
    record = {"n_extremes": count, "record_years": years, "status": status, "caution": caution}
    return seen, record | {"zero_fraction": 1 - seen.blocks / blocks}


def screened(
    family: Family, spec: Spec, batch: Arrays, screen: Screen = screen
) -> tuple[Arrays, Any, Arrays]:
    """The batch as it is fitted, and the results of its `screen`."""
    batch = zeros.set_aside(spec, batch) if family.has_zero_mass(spec) else batch
    return batch, *screen(spec, batch)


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
    order = {} if spec.kind.over_threshold else {"block_years": checks.block_years(sample, spec)}
    return family.tail(spec).map_cells(
        functools.partial(_fit, family, spec, screen, estimate),
        record_inputs(sample, spec) | order | dict(inputs),
        dict(outputs) | RECORD_OUTPUTS | floats(*["zero_fraction"] * family.has_zero_mass(spec)),
        cells_per_task=cells_per_task,
    )


def _fit(family: Family, spec: Spec, screen: Screen, estimate: Any, /, **batch: NDArray) -> Arrays:
    batch, seen, record = screened(family, spec, batch, screen)
    if spec.shape_rule == "fixed" and "held_shape" in batch:
        is_held = (batch["held_shape"] > SHAPE_MIN) & (batch["held_shape"] < SHAPE_MAX)
        record["status"] = first_failure(record["status"], (~is_held, Status.MISSING_INPUT))
    results = record | estimate(spec, seen, batch | {"status": record["status"]})
    results["caution"] = (
        results["caution"]
        | record["caution"]
        | family.check(spec, seen, batch | results)
        | cautions.of_sample(batch)
        | cautions.any_of(cautions.of_shape(results["shape"]))
        | caution_where(results["log_likelihood"] == -np.inf, Caution.OUTSIDE_SUPPORT)
    )
    if "design_effect" in batch:
        for name in [x for x in results if x == "covariance" or x.endswith("_se")]:
            factor = batch["design_effect"] ** (1 if name == "covariance" else 0.5)
            results[name] = (results[name].T * factor).T
    has_failed = np.isnan(results["log_likelihood"])
    return blank_failures(
        results, first_failure(results["status"], (has_failed, Status.NO_MAXIMUM))
    )
