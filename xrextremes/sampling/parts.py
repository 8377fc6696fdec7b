"""Dividing a record by month, season or sector. Each part becomes one more cell."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, dense, map_cells
from xrextremes.core.results import Grid
from xrextremes.sampling.compass import speed_and_direction
from xrextremes.sampling.plans import Found
from xrextremes.sampling.series import Data, Series, SeriesOptions, read_series
from xrextremes.sampling.streaming.reducers import FLOOR, Piece, Reducer, Span
from xrextremes.sampling.survey import surveys_of
from xrextremes.sampling.time.blocks import BLOCK, Blocks, cut_blocks

SEASONS = ("DJF", "MAM", "JJA", "SON")
MAX_SECTORS = 360
_SECTORS = 8


@dataclass(frozen=True)
class Undivided:
    """The whole record. Parts answer the same questions, with their dimension added."""

    years: Blocks

    @property
    def coords(self) -> dict[str, xr.Variable]:
        return {}

    @property
    def attrs(self) -> dict[str, Any]:
        return {}

    @property
    def companions(self) -> tuple[xr.Variable, ...]:
        return ()

    def surveys(self, series: Series, min_coverage: float = 0.0) -> list[Reducer]:
        return surveys_of(series, self.years, min_coverage)

    def by_year(self, found: Found) -> dict[str, xr.Variable]:
        """What the surveys found, with the time `observed` scaled to whole years."""
        return dict(found)

    def each(self, reducer: Reducer) -> Reducer:
        return reducer

    def align(self, grid: Grid, name: str, value: Any) -> xr.Variable:
        """A number or a map, which may differ by part."""
        labels = {dim: x for dim, x in self.coords.items() if x.dims == (dim,)}
        sizes = grid.sizes | {dim: x.size for dim, x in labels.items()}
        wider = dataclasses.replace(grid, sizes=sizes, coords=grid.coords.assign_coords(labels))
        return wider.align(name, value, ("level",))


@dataclass(frozen=True)
class _Parts(Undivided):
    dim: str
    labels: NDArray

    @property
    def coords(self) -> dict[str, xr.Variable]:
        return {self.dim: xr.Variable(self.dim, self.labels)}

    @property
    def attrs(self) -> dict[str, Any]:
        return {"by": self.dim}

    def index(self, piece: Piece) -> NDArray:
        """The part of each value."""
        raise NotImplementedError

    def each(self, reducer: Reducer) -> Reducer:
        return _InEachPart(reducer, self)


@dataclass(frozen=True)
class _Calendar(_Parts):
    blocks: Blocks  # each is one part of one year
    part_of_block: NDArray

    @classmethod
    def of(cls, series: Series, by: str, start_month: int | None) -> "_Calendar":
        axis = series.axis
        if by == "season" and start_month is None and axis.season.is_whole_year:
            start_month = 12  # so that no winter is cut in two
        years = cut_blocks(axis, "year", start_month)
        if by == "season" and (years.start_month % 3 or not _fills_seasons(axis.season.months)):
            raise ValueError(
                f'by="season" needs whole seasons of {", ".join(SEASONS)}, and years that start '
                'in the first month of a season. Change months= or start_month=, or use by="month".'
            )
        blocks = cut_blocks(axis, "month" if by == "month" else "quarter", years.start_month)
        number = axis.calendar.month_and_day(blocks.starts)[0] % 12 + 1
        codes, index = np.unique(number if by == "month" else number % 12 // 3, return_inverse=True)
        labels = codes.astype(np.int32) if by == "month" else np.array(SEASONS)[codes]
        return cls(years, by, labels, blocks, index)

    def index(self, piece: Piece) -> NDArray:
        return self.part_of_block[self.blocks.of_row[slice(*piece.held)], None]

    def surveys(self, series: Series, min_coverage: float = 0.0) -> list[Reducer]:
        return surveys_of(series, self.blocks, min_coverage)

    def by_year(self, found: Found) -> dict[str, xr.Variable]:
        sizes = {BLOCK: len(self.years.starts), self.dim: len(self.labels)}
        year = np.searchsorted(self.years.starts, self.blocks.starts, side="right") - 1
        whole = self.years.expected[year] / self.blocks.expected
        return dict(found) | map_cells(
            functools.partial(_arranged, (*sizes.values(),), year, self.part_of_block, whole),
            {name: Input(found[name], (BLOCK,)) for name in ("maxima", "observed")},
            {"maxima": Output(sizes, found["maxima"].dtype), "observed": Output(sizes)},
        )


def _fills_seasons(months: NDArray) -> bool:
    return set(np.unique(months % 12 // 3, return_counts=True)[1]) == {3}


def _arranged(
    shape: tuple[int, ...],
    year: NDArray,
    part: NDArray,
    whole: NDArray,
    maxima: NDArray,
    observed: NDArray,
) -> Arrays:
    highest, seen = np.full((len(maxima), *shape), -np.inf), np.zeros((len(maxima), *shape))
    highest[:, year, part], seen[:, year, part] = maxima, observed * whole
    return {"maxima": highest, "observed": seen}


@dataclass(frozen=True)
class Sectors(_Parts):
    """Each holds its first edge, and ends at the next one's."""

    starts: NDArray  # in the order of their centres, which are the labels
    degrees: xr.Variable | None

    @classmethod
    def of(cls, years: Blocks, sectors: Any, degrees: xr.Variable) -> "Sectors":
        edges = _edges(_SECTORS if sectors is None else sectors)
        centres = (edges + (np.roll(edges, -1) - edges) % 360 / 2).round(9) % 360
        order = np.argsort(centres)
        return cls(years, "direction", centres[order], edges[order], degrees)

    @property
    def coords(self) -> dict[str, xr.Variable]:
        ends = {"sector_start": self.starts, "sector_end": np.roll(self.starts, -1)}
        return super().coords | {name: xr.Variable(self.dim, x) for name, x in ends.items()}

    @property
    def companions(self) -> tuple[xr.Variable, ...]:
        return () if self.degrees is None else (self.degrees,)

    def surveys(self, series: Series, min_coverage: float = 0.0) -> list[Reducer]:
        return surveys_of(series, self.years, min_coverage, has_directions=True)

    def index(self, piece: Piece) -> NDArray:
        order, degrees = np.argsort(self.starts), piece.companions[0]
        edges = self.starts[order].astype(degrees.dtype)
        found = order.astype(np.int16)[np.searchsorted(edges, degrees % 360, "right") - 1]
        return np.where(np.isnan(degrees), np.int16(-1), found)

    def each(self, reducer: Reducer) -> Reducer:
        return _InEachPart(reducer, dataclasses.replace(self, degrees=None))  # tasks carry it


def _edges(sectors: Any) -> NDArray:
    if not np.ndim(sectors):
        count = arguments.whole_number("sectors", sectors, 2, MAX_SECTORS)
        return (np.arange(count) - 0.5) * 360 / count % 360
    listed = list(sectors)
    if len(listed) > 2 and np.isreal(listed).all() and (listed[-1] - listed[0]) % 360 == 0:
        listed.pop()
    edges = arguments.number_list("sectors", listed) % 360
    widths = (np.roll(edges, -1) - edges) % 360
    if not (widths.all() and np.isclose(widths.sum(), 360)):
        raise ValueError(
            f"sectors={list(sectors)} must be a count, or edges in degrees that go once round the "
            "compass clockwise, such as [0, 90, 200, 270]."
        )
    return edges


@dataclass(frozen=True)
class _InEachPart:
    """A reducer that sees one part at a time, with the other values as NaN."""

    reducer: Reducer
    parts: _Parts

    @property
    def _count(self) -> int:
        return len(self.parts.labels)

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            name: output._replace(core={self.parts.dim: self._count, **output.core})
            for name, output in self.reducer.outputs.items()
        }

    def bytes_per_cell(self, span: Span) -> int:
        return self._count * self.reducer.bytes_per_cell(span)

    def _joined(self, summaries: Sequence[Arrays]) -> Arrays:
        joined = {f"{k} {name}": x for k, own in enumerate(summaries) for name, x in own.items()}
        if FLOOR in summaries[0]:
            joined[FLOOR] = np.stack([own[FLOOR] for own in summaries], axis=1)
        return joined

    @staticmethod
    def _own(summary: Arrays, part: int) -> Arrays:
        prefix = f"{part} "
        return {k.removeprefix(prefix): x for k, x in summary.items() if k.startswith(prefix)}

    def summarise(self, piece: Piece) -> Arrays:
        index, nothing = self.parts.index(piece), piece.values.dtype.type(np.nan)
        floors = np.broadcast_to(piece.floor.T, (self._count, len(piece.floor)))
        pieces = (
            dataclasses.replace(
                piece,
                values=np.where(index == k, piece.values, nothing),
                floor=dense(floor, floor.dtype),
            )
            for k, floor in enumerate(floors)
        )
        return self._joined([self.reducer.summarise(own) for own in pieces])

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        every = ([self._own(summary, k) for summary in parts] for k in range(self._count))
        return self._joined([self.reducer.merge(own, spans) for own in every])

    def finish(self, summary: Arrays) -> Arrays:
        found = [self.reducer.finish(self._own(summary, k)) for k in range(self._count)]
        return {name: np.stack([own[name] for own in found], axis=1) for name in self.outputs}


def read_in_parts(
    data: Data, options: SeriesOptions, by: Any, sectors: Any, start_month: int | None
) -> tuple[Series, Undivided]:
    is_calendar = isinstance(by, str) and by in ("month", "season")
    if by is None or is_calendar:
        if sectors is not None:
            raise ValueError("sectors= only applies when by= is a direction. Leave it out.")
        series = read_series(data, options)
        return series, divided(series, by, None, start_month, None)
    names = [*data.coords, *(data.data_vars if isinstance(data, xr.Dataset) else ())]
    if isinstance(by, str) and by == "direction" and by not in names:
        by = None  # from the components
    elif not (isinstance(by, xr.DataArray) or (isinstance(by, str) and by in names)):
        raise ValueError(
            f'by must be "month", "season" or a direction: a DataArray, one of {names}, or '
            f'"direction" to take it from u and v. It is {by!r:.60}.'
        )
    data, options, degrees = speed_and_direction(data, options, by, (None, None))
    series = read_series(data, options)
    return series, divided(series, None, sectors, start_month, degrees)


def divided(
    series: Series, by: Any, sectors: Any, start_month: int | None, degrees: xr.Variable | None
) -> Undivided:
    """Into sectors if there are `degrees`, and else by month or season, or not at all."""
    if degrees is None and by is not None:
        return _Calendar.of(series, by, start_month)
    years = cut_blocks(series.axis, "year", start_month)
    return Undivided(years) if degrees is None else Sectors.of(years, sectors, degrees)
