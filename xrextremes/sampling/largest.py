"""Samples of the r largest storm peaks per block, overall or by direction."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, dense
from xrextremes.core.kinds import DIRECTIONAL, R_LARGEST
from xrextremes.kernels.sampling import declustering
from xrextremes.sampling.compass import speed_and_direction
from xrextremes.sampling.highest import windows_of
from xrextremes.sampling.maxima import block_sample
from xrextremes.sampling.parts import MAX_SECTORS
from xrextremes.sampling.plans import Found, Plan
from xrextremes.sampling.series import Data, Series, SeriesOptions, read_series
from xrextremes.sampling.streaming import match_source
from xrextremes.sampling.streaming.reducers import Piece, Span
from xrextremes.sampling.survey import join_blocks, surveys_of
from xrextremes.sampling.time.blocks import BLOCK, Blocks, cut_blocks

MAX_RANK = 1000


@dataclass(frozen=True)
class _Largest:
    """The r largest peaks of each block, and of each direction if there are sectors."""

    seconds: NDArray
    of_row: NDArray
    separation: float
    r: int
    dtype: np.dtype
    sectors: int = 0
    resolve: bool = True

    @property
    def _per_block(self) -> dict[str, int]:
        return {"direction": self.sectors, "rank": self.r} if self.sectors else {"rank": self.r}

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"largest": Output({BLOCK: int(self.of_row[-1]) + 1} | self._per_block, self.dtype)}

    def bytes_per_cell(self, span: Span) -> int:
        blocks = int(self.of_row[span.stop - 1] - self.of_row[span.start]) + 1
        return blocks * max(self.sectors, 1) * self.r * self.dtype.itemsize

    def summarise(self, piece: Piece) -> Arrays:
        block = self.of_row[slice(*piece.owned)] - self.of_row[piece.owned.start]
        shape = (piece.values.shape[1], block[-1] + 1, *self._per_block.values())
        largest = np.full(shape, -np.inf, self.dtype)
        windows = windows_of(self.seconds, piece, self.separation)
        if not self.sectors:
            declustering.largest_peaks(piece.values, windows, block, largest)
        else:
            speed = dense(np.where(piece.raw > 0, piece.values, 0), self.dtype)  # no jittered calms
            declustering.largest_directional_peaks(
                speed, piece.companions[0], self.resolve, windows, block, largest
            )
        return {"largest": largest}

    def _combine(self, one: NDArray, other: NDArray) -> NDArray:
        return np.sort(np.concatenate([one, other], axis=-1))[..., : -self.r - 1 : -1]

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        arrays = [part["largest"] for part in parts]
        return {"largest": join_blocks(arrays, spans, self.of_row, -np.inf, self._combine)}

    def finish(self, summary: Arrays) -> Arrays:
        return summary


def plan_largest(
    series: Series,
    blocks: Blocks,
    r: int,
    separation: Any,
    min_coverage: float,
    direction: xr.Variable | None = None,
    sectors: int = 0,
    resolve: bool = True,
) -> Plan[xr.Dataset]:
    r = arguments.whole_number("r", r, 1, MAX_RANK)
    reach = 0.0 if separation is None else arguments.seconds("separation", separation)
    largest = _Largest(series.axis.seconds, blocks.of_row, reach, r, series.dtype, sectors, resolve)
    surveys = surveys_of(series, blocks, min_coverage, has_directions=direction is not None)
    coords: dict[str, Any] = {"rank": np.arange(1, r + 1, dtype=np.int32)}
    if sectors:
        coords["direction"] = np.arange(sectors) * 360 / sectors

    def build(found: Found) -> xr.Dataset:
        return block_sample(
            series,
            blocks,
            found,
            Input(found["largest"], (BLOCK, *coords)),
            min_coverage,
            coords,
            sample_kind=(DIRECTIONAL if sectors else R_LARGEST).name,
            separation=arguments.describe_duration(reach) if reach else "none",
            resolved=int(resolve) if sectors else None,
        )

    return Plan([*surveys, largest], build, reach, () if direction is None else (direction,))


def r_largest(
    data: Data,
    options: SeriesOptions,
    r: int,
    separation: Any,
    block: Any,
    start_month: int | None,
    min_coverage: float,
) -> xr.Dataset:
    series = read_series(data, options)
    blocks = cut_blocks(series.axis, block, start_month)
    plan = plan_largest(series, blocks, r, separation, min_coverage)
    return match_source(series, plan.carry_out(series))


def directional(
    data: Data,
    options: SeriesOptions,
    direction: xr.DataArray | Hashable | None,
    components: tuple[Any, Any],
    sectors: int,
    r: int,
    separation: Any,
    resolve: bool,
    start_month: int | None,
    min_coverage: float,
) -> xr.Dataset:
    sectors = arguments.whole_number("sectors", sectors, 2, MAX_SECTORS)
    resolve = arguments.flag("resolve", resolve)
    speed, options, degrees = speed_and_direction(data, options, direction, components)
    series = read_series(speed, replace(options, is_speed=True))
    blocks = cut_blocks(series.axis, "year", start_month)
    plan = plan_largest(series, blocks, r, separation, min_coverage, degrees, sectors, resolve)
    return match_source(series, plan.carry_out(series))
