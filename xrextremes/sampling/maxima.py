"""Samples of block maxima, taken from a series."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, map_cells
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import MAXIMA
from xrextremes.core.results import SAMPLE
from xrextremes.sampling.durations import Running
from xrextremes.sampling.parts import Sectors, Undivided, read_in_parts
from xrextremes.sampling.plans import Found, Plan
from xrextremes.sampling.series import Data, Series, SeriesOptions, read_series
from xrextremes.sampling.streaming import match_source
from xrextremes.sampling.streaming.reducers import Piece, Span
from xrextremes.sampling.survey import join_blocks, surveys_of
from xrextremes.sampling.time.blocks import BLOCK, Blocks, cut_blocks

COUNTS = {
    "status": Output(dtype=np.int8),
    "n_extremes": Output(dtype=np.int32),
    "record_years": Output(),
}


@dataclass(frozen=True, kw_only=True)
class BlockOptions:
    block: Any = "year"
    start_month: int | None = None
    min_coverage: float = 0.8
    by: Any = None
    sectors: Any = None
    durations: Any = None
    statistic: str = "sum"
    fixed_interval_correction: bool = False


def block_maxima(data: Data, options: SeriesOptions, asked: BlockOptions) -> xr.Dataset:
    if asked.durations is None and (asked.statistic != "sum" or asked.fixed_interval_correction):
        raise ValueError("statistic= and fixed_interval_correction= only apply with durations=.")
    if asked.by is None and asked.sectors is None:
        series = read_series(data, options, may_be_maxima=True)
        plan = plan_maxima(series, asked)
    elif asked.durations is not None or not (
        isinstance(asked.block, str) and asked.block == "year"
    ):
        raise ValueError(
            "by= takes one maximum a year in each part, so it can't be combined with block= or "
            "durations=. For the durations of one season, give months= instead of by=."
        )
    else:
        series, parts = read_in_parts(data, options, asked.by, asked.sectors, asked.start_month)
        plan = plan_parts(series, parts, asked.min_coverage)
    return match_source(series, plan.carry_out(series))


def plan_maxima(series: Series, asked: BlockOptions) -> Plan[xr.Dataset]:
    blocks = cut_blocks(series.axis, asked.block, asked.start_month)
    surveys = surveys_of(series, blocks, asked.min_coverage)

    def build(found: Found, coords: Any = None, **attrs: Any) -> xr.Dataset:
        highest = Input(found["maxima"], (BLOCK,))
        return block_sample(series, blocks, found, highest, asked.min_coverage, coords, **attrs)

    if asked.durations is None:
        return Plan(surveys, build)
    own = Running(series, blocks, asked.durations, asked.statistic, asked.fixed_interval_correction)
    return Plan(
        [*surveys, own.reducer],
        lambda found: build(own.by_block(found), {"duration": own.hours}, **own.attrs),
        own.reach,
    )


@dataclass(frozen=True)
class _Highest:
    """Each block's maximum, and nothing of its coverage."""

    of_row: NDArray
    dtype: np.dtype

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"highest": Output({BLOCK: int(self.of_row[-1]) + 1}, self.dtype)}

    def bytes_per_cell(self, span: Span) -> int:
        return int(self.of_row[span.stop - 1] - self.of_row[span.start] + 1) * self.dtype.itemsize

    def summarise(self, piece: Piece) -> Arrays:
        block = self.of_row[slice(*piece.owned)] - self.of_row[piece.owned.start]
        groups = np.split(piece.own(piece.values), np.searchsorted(block, range(1, block[-1] + 1)))
        return {"highest": np.stack([np.fmax.reduce(x, axis=0, initial=-np.inf) for x in groups]).T}

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        arrays = [part["highest"] for part in parts]
        return {"highest": join_blocks(arrays, spans, self.of_row, -np.inf, np.maximum)}

    def finish(self, summary: Arrays) -> Arrays:
        return summary


def plan_parts(series: Series, parts: Undivided, min_coverage: float) -> Plan[xr.Dataset]:
    reducers, years = parts.surveys(series, min_coverage), parts.years
    if isinstance(parts, Sectors):
        reducers.append(parts.each(_Highest(years.of_row, series.dtype)))

    def build(found: Found) -> xr.Dataset:
        found = parts.by_year(found)
        maxima = found["maxima"]
        if isinstance(parts, Sectors):
            maxima = map_cells(
                _with_calm_years,
                {"highest": Input(found["highest"], (BLOCK,))},
                {"maxima": Output({BLOCK: len(years.starts)}, series.dtype)},
            )["maxima"]
        highest = Input(maxima.transpose(*parts.attrs.values(), ...), (BLOCK,))
        return block_sample(
            series, years, found, highest, min_coverage, parts.coords, **parts.attrs
        )

    return Plan(reducers, build, companions=parts.companions)


def _with_calm_years(highest: NDArray) -> Arrays:
    """A year with nothing from a sector has a speed of 0 there, unless values can be negative."""
    is_seen = highest > -np.inf
    has_zero = (np.where(is_seen, highest, 0) >= 0).all(axis=1, keepdims=True)
    return {"maxima": np.where(~is_seen & has_zero, 0, highest)}


def block_sample(
    series: Series,
    blocks: Blocks,
    surveyed: Mapping[str, xr.Variable],
    highest: Input,
    min_coverage: float,
    coords: Mapping[str, Any] | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """The sample of the `highest` values in the blocks that each cell has seen enough of."""
    min_coverage = arguments.number("min_coverage", min_coverage, 0, 1, closed=True)
    needed = np.maximum(blocks.expected * (min_coverage - 1e-9), 1e-4)
    core = {
        series.dim if dim == BLOCK else dim: highest.variable.sizes[dim] for dim in highest.core
    }
    variables = series.source.tail.map_cells(
        functools.partial(_drop_incomplete, needed, blocks.expected, blocks.per_year),
        {
            "highest": highest,
            "observed": Input(surveyed["observed"], (BLOCK,)),
            "status": Input(surveyed["status"]),
            "caution": Input(surveyed["caution"]),
            "gap_caution": Input(surveyed["gap_caution"]),
        },
        {"extremes": Output(core, series.dtype)}
        | COUNTS
        | {"n_incomplete": Output(dtype=np.int32), "caution": FLAGS["caution"]},
    )
    starts = series.axis.calendar.times(blocks.starts)
    described = {"standard_name": "time", "long_name": "start of the block"}
    return series.grid.result(
        SAMPLE,
        variables,
        {series.dim: xr.Variable(series.dim, starts, described), **(coords or {})},
        **{"sample_kind": MAXIMA.name} | attrs | series.attrs,
        sample_dim=str(series.dim),
        block=blocks.name,
        blocks_per_year=blocks.per_year,
        start_month=blocks.start_month,
        min_coverage=min_coverage,
    )


def _drop_incomplete(
    needed: NDArray,
    expected: NDArray,
    per_year: float,
    highest: NDArray,
    observed: NDArray,
    status: NDArray,
    caution: NDArray,
    gap_caution: NDArray,
) -> Arrays:
    complete = (observed >= needed) & (status == Status.OK)[:, None]
    kept = complete.reshape(complete.shape + (1,) * (highest.ndim - 2)) & (highest > -np.inf)
    coverage = (np.where(complete, observed / expected, 0.0)).sum(axis=1) / complete.sum(axis=1)
    caution = caution | caution_where(
        coverage < BlockOptions.min_coverage - 1e-6, Caution.INCOMPLETE_BLOCKS
    )
    return counted(np.where(kept, highest, np.nan), status, per_year) | {
        "n_incomplete": ((observed > 0) & (observed < needed)).sum(axis=1),
        "caution": caution | gap_caution,
    }


def counted(extremes: NDArray, status: NDArray, per_year: float) -> Arrays:
    present = ~np.isnan(extremes).reshape(*extremes.shape[:2], -1)
    count = present.sum(axis=(1, 2))
    return {
        "extremes": extremes,
        "status": first_failure(status, (count == 0, Status.TOO_SHORT)),
        "n_extremes": count,
        "record_years": present.any(axis=2).sum(axis=1) / per_year,
    }
