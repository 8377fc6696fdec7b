"""The two-parameter Weibull law of all values of a series, such as mean wind speeds."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output, dense, floats, map_cells
from xrextremes.core.flags import Status, first_failure
from xrextremes.core.results import DIAGNOSTIC
from xrextremes.kernels.sampling import parent
from xrextremes.models.datasets import blank_failures
from xrextremes.sampling.series import Data, SeriesOptions, read_series
from xrextremes.sampling.streaming import match_source, reduce_series
from xrextremes.sampling.streaming.reducers import Piece, Span
from xrextremes.sampling.survey import surveys_of
from xrextremes.sampling.time.blocks import BLOCK, cut_blocks

_FEWEST_VALUES = 30


class _PowerSums:
    @property
    def outputs(self) -> Mapping[str, Output]:
        return floats("estimates", __parameter__=2) | floats("positive", "count")

    def bytes_per_cell(self, span: Span) -> int:
        return 16 * parent.NODES + 8

    def summarise(self, piece: Piece) -> Arrays:
        values = piece.own(piece.values)
        sums = np.moveaxis(parent.power_sums(values), -1, 0)
        return {"sums": sums, "count": len(values) - np.isnan(values).sum(axis=0)}

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        return {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}

    def finish(self, summary: Arrays) -> Arrays:
        estimates = parent.weibull_estimates(dense(summary["sums"]))
        return {
            "estimates": estimates,
            "positive": summary["sums"][:, 0, 0],
            "count": summary["count"],
        }


def parent_weibull(data: Data, options: SeriesOptions) -> xr.Dataset:
    series = read_series(data, options, irregular=True)
    found = reduce_series(
        series, [*surveys_of(series, cut_blocks(series.axis, "year", None)), _PowerSums()]
    )
    variables = map_cells(
        functools.partial(_results, series.axis.season.length),
        {name: Input(found[name]) for name in ("positive", "count", "status")}
        | {
            "estimates": Input(found["estimates"], ("__parameter__",)),
            "observed": Input(found["observed"], (BLOCK,)),
        },
        floats("weibull_scale", "weibull_shape", "calm_fraction", "record_years")
        | {"status": Output(dtype=np.int8)},
    )
    return match_source(
        series,
        series.grid.result(DIAGNOSTIC, variables, model="parent-weibull", method="mle", tail=None),
    )


def _results(
    year: float,
    estimates: NDArray,
    positive: NDArray,
    count: NDArray,
    observed: NDArray,
    status: NDArray,
) -> Arrays:
    results = {
        "weibull_scale": estimates[:, 0],
        "weibull_shape": estimates[:, 1],
        "calm_fraction": 1 - positive / count,
        "record_years": observed.sum(axis=1) / year,
    }
    checks = (
        (positive < _FEWEST_VALUES, Status.TOO_SHORT),
        (np.isnan(estimates[:, 1]), Status.DEGENERATE),
    )
    return blank_failures(results, first_failure(status, *checks))
