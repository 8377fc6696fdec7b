"""What every sampler needs to know: coverage by block, and values that can't be data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import FLAGS, Arrays, Output, dense
from xrextremes.core.flags import CAUTION_TYPE, Caution, Status, caution_where, first_failure
from xrextremes.kernels.sampling import survey
from xrextremes.sampling import bearings
from xrextremes.sampling.series import Series
from xrextremes.sampling.streaming.reducers import Piece, Reducer, Span
from xrextremes.sampling.time.blocks import BLOCK, Blocks
from xrextremes.sampling.time.cadence import Cadence
from xrextremes.sampling.time.gaps import Gaps
from xrextremes.sampling.totals import Totals

_LEAST_SPEED = -0.5  # packing and retrievals leave values a little under 0
_NEVER = np.uint8(255)  # as a slot
_SIGNS = survey.NEGATIVE | survey.POSITIVE


def status_from(evidence: NDArray, is_empty: NDArray) -> NDArray:
    return first_failure(
        np.zeros(len(evidence), np.int8),
        (survey.holds_fill_values(evidence), Status.FILL_VALUES),
        (evidence & survey.INFINITE != 0, Status.INFINITE_VALUES),
        (evidence & _SIGNS == _SIGNS, Status.NEGATIVE_SPEEDS),  # all negative is on purpose
        (is_empty, Status.NO_DATA),
    )


def _signs(lowest: NDArray | float, highest: NDArray) -> NDArray:
    bits = survey.NEGATIVE * (lowest < _LEAST_SPEED) + survey.POSITIVE * (highest > 0)
    return np.asarray(bits, np.uint8)


def status_of_values(values: NDArray, is_speed: bool = False) -> NDArray:
    """The status of cells whose whole record is at hand, as rows."""
    flat = values.reshape(len(values), -1)
    evidence = np.zeros(len(flat), np.uint8)
    if (np.abs(flat) > survey.SUSPECT_MAGNITUDE).any():
        evidence = survey.gather_evidence(dense(flat.T))
    if is_speed:
        evidence |= _signs(np.fmin.reduce(flat, axis=1), np.fmax.reduce(flat, axis=1))
    return status_from(evidence, np.isnan(flat).all(axis=1))


def join_blocks(
    parts: Sequence[NDArray],
    spans: Sequence[Span],
    of_row: NDArray,
    empty: float | np.integer,
    combine: Callable[[NDArray, NDArray], NDArray],
) -> NDArray:
    """Join arrays of (cells, blocks, ...), combining the block that two spans share."""
    first = of_row[spans[0].start]
    shape = (len(parts[0]), of_row[spans[-1].stop - 1] - first + 1, *parts[0].shape[2:])
    # Blocks stay the slowest axis in memory, so that each copy is one contiguous run.
    joined = np.full((shape[1], shape[0], *shape[2:]), empty, parts[0].dtype).swapaxes(0, 1)
    for part, span in zip(parts, spans, strict=True):
        start = of_row[span.start] - first
        joined[:, start] = combine(joined[:, start], part[:, 0])
        joined[:, start + 1 : start + part.shape[1]] = part[:, 1:]
    return joined


@dataclass(frozen=True)
class Survey:
    """Each block's maximum and observed seconds, and each cell's status."""

    cadence: Cadence
    gaps: Gaps
    dim: str
    dtype: np.dtype
    is_speed: bool
    has_directions: bool = False  # see `bearings`

    @property
    def of_row(self) -> NDArray:
        return self.cadence.of_row

    @property
    def outputs(self) -> Mapping[str, Output]:
        blocks = {self.dim: int(self.of_row[-1]) + 1}
        return {
            "maxima": Output(blocks, self.dtype),
            "observed": Output(blocks),
            "status": Output(dtype=np.int8),
            "gap_caution": FLAGS["caution"],
        }

    def bytes_per_cell(self, span: Span) -> int:
        blocks = int(self.of_row[span.stop - 1] - self.of_row[span.start]) + 1
        own = blocks * (self.dtype.itemsize + 41) + 17  # the cadence of gaps takes 32 and 16
        return own + self.has_directions * 8 * (blocks * len(bearings.OF_BLOCKS) + 2)

    def summarise(self, piece: Piece) -> Arrays:
        block = self.of_row[slice(*piece.owned)] - self.of_row[piece.owned.start]
        values, raw = piece.own(piece.values), piece.own(piece.raw)
        evidence, directions = np.zeros(values.shape[1], np.uint8), {}
        weights = dense(self.cadence.weights[slice(*piece.owned)])
        if self.has_directions:
            degrees = piece.own(piece.companions[0])
            evidence = survey.gather_evidence(degrees)
            directions = bearings.summarise(raw, degrees, block, weights)
            values = np.where(np.isnan(degrees) & (raw > 0), np.nan, values)  # calms have none
        shape = (block[-1] + 1, values.shape[1])
        maxima, observed = np.full(shape, -np.inf, self.dtype), np.zeros(shape)
        least = _LEAST_SPEED if self.is_speed else -survey.SUSPECT_MAGNITUDE
        slot, when = (
            dense(self.gaps.slot_of_row[slice(*piece.owned)], np.uint8),
            np.zeros(shape, np.uint8),
        )
        is_suspect = survey.survey_blocks(
            values, block, slot, weights, least, maxima, when, observed
        )
        if is_suspect or piece.values is not piece.raw:
            evidence |= survey.gather_evidence(raw)
            if self.is_speed:
                evidence |= _signs(np.fmin.reduce(raw), np.fmax.reduce(raw))
        elif self.is_speed:
            evidence |= _signs(0.0, maxima.max(axis=0))
        summary = {"maxima": maxima.T, "when": when.T, "observed": observed.T, "evidence": evidence}
        return summary | directions | self.cadence.summarise(values, piece.owned, observed.T)

    def merge(self, parts: Sequence[Arrays], spans: Sequence[Span]) -> Arrays:
        def join(name: str, empty: float, combine: np.ufunc) -> NDArray:
            return join_blocks([part[name] for part in parts], spans, self.of_row, empty, combine)

        observed, maxima = join("observed", 0.0, np.add), join("maxima", -np.inf, np.maximum)
        slots = []
        for part, span in zip(parts, spans, strict=True):  # only end blocks can be shared
            start, own = (
                self.of_row[span.start] - self.of_row[spans[0].start],
                part["when"].copy("K"),
            )
            for end in {0, own.shape[1] - 1}:
                own[:, end] |= (part["maxima"][:, end] < maxima[:, start + end]) * _NEVER
            slots.append(own)
        directions = bearings.merge(parts, join) if self.has_directions else {}
        return (
            self.cadence.merge(parts, spans, observed)
            | directions
            | {
                "maxima": maxima,
                "when": join_blocks(slots, spans, self.of_row, _NEVER, np.minimum),
                "observed": observed,
                "evidence": np.bitwise_or.reduce([part["evidence"] for part in parts]),
            }
        )

    def finish(self, summary: Arrays) -> Arrays:
        status = status_from(summary["evidence"], summary["observed"].sum(axis=1) == 0)
        observed, caution = self.cadence.observed(summary), np.zeros(len(status), CAUTION_TYPE)
        if self.has_directions:
            whole = np.bincount(self.of_row, self.cadence.weights)
            observed = np.fmin(observed + bearings.light_seconds(summary), np.fmax(whole, observed))
            status = first_failure(
                status, (bearings.are_not_degrees(summary), Status.MISSING_INPUT)
            )
            caution |= caution_where(bearings.lack_their_storms(summary), Caution.SEASONAL_GAPS)
        if len(cells := self.gaps.suspects(observed)):
            seen = self.cadence.slots_seen(summary, cells)
            caution[cells] |= self.gaps.caution(observed[cells], summary["when"][cells], seen)
        return summary | {"observed": observed, "status": status, "gap_caution": caution}


def surveys_of(
    series: Series, blocks: Blocks, min_coverage: float = 0.0, has_directions: bool = False
) -> list[Reducer]:
    """What every sampler finds out: `maxima` and `observed` by block, `status` and cautions."""
    axis, least = series.axis, arguments.number("min_coverage", min_coverage, 0, 1, closed=True)
    gaps = Gaps.of(axis, blocks, least)
    cadence = Cadence(dense(axis.seconds), dense(axis.weights), blocks.of_row, gaps.slot_of_row)
    survey = Survey(cadence, gaps, BLOCK, series.dtype, series.source.is_speed, has_directions)
    return [survey, Totals(len(series.rows))]
