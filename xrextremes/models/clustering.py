"""The extremal index of a sample of exceedances: about 1 over the mean size of a cluster."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import HOUR
from xrextremes.core.cells import Arrays, Output, floats, map_cells
from xrextremes.core.flags import Status, first_failure
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of, sign_of
from xrextremes.models import censored, datasets
from xrextremes.models.observations import FEWEST_EXTREMES


def extremal_index(
    sample: xr.Dataset, method: str | None, separation: arguments.Duration | None
) -> xr.Dataset:
    if sample.attrs["sample_kind"] != "exceedances" or "step" not in sample.attrs:
        raise ValueError(
            "extremal_index() needs a regular series, or its exceedances(). For irregular times, "
            "fit the exceedances and call storm_statistics()."
        )
    if method is None:
        method = "intervals" if separation is None else "runs"
    if (
        arguments.choice("method", method, ("intervals", "runs")) == "intervals"
        and separation is not None
    ):
        raise ValueError(
            'The intervals estimator has no separation=. Leave it out, or use method="runs".'
        )
    reach = arguments.seconds("separation", separation or "48h") if method == "runs" else None
    variables = map_cells(
        functools.partial(_estimate, sign_of(sample), reach),
        censored.series_inputs(sample) | inputs_of(sample, "status"),
        floats("extremal_index")
        | {"n_extremes": Output(dtype=np.int32), "status": Output(dtype=np.int8)},
    )
    variables["threshold"] = sample.variables["threshold"]
    described = arguments.describe_duration(reach) if reach else None
    return Grid.of(sample).result(DIAGNOSTIC, variables, method=method, separation=described)


def _estimate(sign: int, separation: float | None, **batch: NDArray) -> Arrays:
    count = (~np.isnan(batch["extremes"])).sum(axis=1)
    status = first_failure(batch["status"], (count < FEWEST_EXTREMES, Status.TOO_SHORT))
    index = np.full(len(count), np.nan)
    for cell, series in censored.each_series(sign, batch, status == Status.OK):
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
