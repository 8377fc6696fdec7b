"""The extremal index of a sample of exceedances: about 1 over the mean size of a cluster."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, Output, floats
from xrextremes.core.flags import FEWEST_EXTREMES, Status, first_failure
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of
from xrextremes.models import datasets
from xrextremes.models.series import each_series, series_inputs
from xrextremes.models.spec import Spec


def extremal_index(
    sample: xr.Dataset, method: str | None, separation: arguments.Duration | None
) -> xr.Dataset:
    spec = Spec.of(sample)
    if not spec.kind.is_series or spec.step is None:
        raise ValueError(
            "extremal_index() needs a regular series, or its exceedances(). For irregular times, "
            "fit the exceedances and call storm_statistics()."
        )
    if method is None:
        method = "intervals" if separation is None else "runs"
    arguments.choice("method", method, ("intervals", "runs"))
    if method == "intervals" and separation is not None:
        raise ValueError(
            "separation= does not apply to the intervals estimator. Leave it out, or use "
            'method="runs".'
        )
    reach = arguments.seconds("separation", separation or "48h") if method == "runs" else None
    variables = spec.tail.map_cells(
        functools.partial(_estimate, reach),
        series_inputs(sample) | inputs_of(sample, "status"),
        floats("extremal_index")
        | {"n_extremes": Output(dtype=np.int32), "status": Output(dtype=np.int8)},
    )
    variables["threshold"] = sample.variables["threshold"]
    described = arguments.describe_duration(reach) if reach else None
    return Grid.of(sample).result(DIAGNOSTIC, variables, method=method, separation=described)


def _estimate(separation: float | None, **batch: NDArray) -> Arrays:
    count = (~np.isnan(batch["extremes"])).sum(axis=1)
    status = first_failure(batch["status"], (count < FEWEST_EXTREMES, Status.TOO_SHORT))
    index = np.full(len(count), np.nan)
    for cell, series in each_series(batch, status == Status.OK):
        above = np.flatnonzero(~np.isnan(series.values))
        if separation is None:
            index[cell] = _intervals(np.diff(above) * 1.0)  # in observations, so gaps don't count
        else:
            breaks = np.diff(series.hours[above]) * HOUR > separation + 1e-3
            index[cell] = (1 + np.count_nonzero(breaks)) / len(above)
    return datasets.blank_failures({"extremal_index": index, "n_extremes": count}, status)


def _intervals(waits: NDArray) -> float:
    """Ferro and Segers' estimator."""
    if waits.max() <= 2:
        return min(1.0, 2 * waits.mean() ** 2 / (waits**2).mean())
    return min(1.0, 2 * (waits - 1).mean() ** 2 / ((waits - 1) * (waits - 2)).mean())
