"""Levels of months, seasons or sectors that add up to those of one fit of the whole record.

A part's own level is exceeded in all parts together at some yearly rate. Its tied level is the
level that the whole record's fit exceeds at that rate. This moves every part along one rising
curve, so the tied rates add up to the whole's at every level, even beyond the parts' endpoints.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.caution_bits import cautions_by_level, stored_bits
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.flags import CAUTION_TYPE, OF_ONE_LEVEL, Caution, Status, caution_where
from xrextremes.core.quantities import ENDS
from xrextremes.models import cautions
from xrextremes.models.family import tail_of
from xrextremes.models.intervals.adjustment import AdjustmentError
from xrextremes.models.intervals.rising import in_order
from xrextremes.models.parts.ladder import (
    BOUNDS,
    COLUMNS,
    LEVEL,
    PREDICTIVE,
    SIGNS,
    UPPER,
    Ladder,
    columns_of,
)
from xrextremes.models.parts.overall import OF_ALL_PARTS
from xrextremes.models.parts.total import Errors, Question, Total
from xrextremes.models.zeros import floored

Maps = Mapping[str, xr.Variable]
_PERIOD = "return_period"


class Whole(NamedTuple):
    """The maps of the whole record's fit, on the cells of the parts."""

    asked: Maps  # at the periods that were asked for
    ladder: Maps  # at the `ladder_periods`
    coords: Mapping[Any, xr.Variable]
    attrs: Mapping[str, Any]


def levels(
    question: Question, fit: xr.Dataset, law_inputs: Mapping[str, Input], parts: Maps, whole: Whole
) -> dict[str, xr.Variable]:
    """The parts' tied variables, and the `overall_*` variables."""
    tail, dim = question.spec.tail, str(question.spec.by)
    own = {"own": columns_of(tail, parts), "own_caution": Input(parts["level_caution"], (_PERIOD,))}
    own["cell_caution"] = Input(parts["caution"])
    inputs = question.inputs(fit, dict(law_inputs) | own)
    inputs |= {
        "whole": columns_of(tail, whole.asked),
        "ladder": columns_of(tail, whole.ladder),
        "whole_caution": Input(cautions_by_level(whole.asked), (_PERIOD,)),
    }
    size, by_part = {_PERIOD: len(question.periods)}, {dim: fit.sizes[dim]}
    found = tail_of(question.family, question.spec).map_cells(
        functools.partial(_tied, question.totals(fit)),
        inputs,
        floats(*(name for name in (*COLUMNS, "interval_width") if name in parts), **by_part | size)
        | {
            "level_caution": Output(by_part | size, CAUTION_TYPE),
            "caution": Output(by_part, CAUTION_TYPE),
            "overall_caution": Output(size, CAUTION_TYPE),
        },
        cells_per_task=1024,
    )
    for name in found.keys() & parts.keys():
        found[name] = found[name].transpose(..., *parts[name].dims)
    status = fit.variables["status"]
    is_lost = (status == Status.OK) & (whole.asked["status"] != Status.OK)
    found["status"] = status.where(~is_lost, np.int8(Status.MISSING_INPUT))
    like = found["overall_caution"]
    for end in (end for end in ENDS if f"return_level{end}" in parts):
        found[f"overall_level{end}"] = whole.asked[f"return_level{end}"].set_dims(like.sizes)
    return found


def _tied(
    total_of: Callable[[Arrays], Total],
    /,
    whole: NDArray,
    ladder: NDArray,
    whole_caution: NDArray,
    **batch: NDArray,
) -> Arrays:
    """`own` and the tied `columns` are (cells, parts, periods, columns)."""
    total, adjustment = total_of(batch), AdjustmentError.of(batch)
    question, own = total.question, batch["own"]
    if adjustment:  # all parts share its error with the whole, so it is set aside while they move
        adjustment = AdjustmentError(*(x[:, 0] for x in adjustment))
        own, ladder = (_with_bounds(adjustment.narrowed, question, x) for x in (own, ladder))
    curve = Ladder(ladder)
    # Under this level, some part or the whole has no fitted curve.
    at_highest_rate = total.level(question.period(math.e), math.e / curve.highest_rate)
    lowest = np.fmax(at_highest_rate, total.threshold)
    columns, pull = np.empty(own.shape), np.empty(own.shape[:3])
    for part, period in np.ndindex(own.shape[1:3]):
        at = (slice(None), part, period)
        columns[at], pull[at] = _moved(total, curve, lowest, part, own[at], adjustment)
    if adjustment:
        columns = _with_bounds(adjustment.widened, question, columns)
    has_floor = (batch["has_floor"] | ~total.is_fitted).all(axis=1)
    columns[(own == 0) & has_floor[:, None, None, None] & ~np.isnan(columns)] = 0.0  # a dry month
    # No part's true level lies above the whole's, so the whole's bounds hold for it too.
    columns = np.where(columns > whole[:, None], whole[:, None], columns)
    flat = floored(question.spec, has_floor, columns).reshape(-1, *whole.shape[1:])
    flat[..., BOUNDS], borrowed = in_order(question.periods, flat[..., LEVEL], flat[..., BOUNDS])
    results = dict(zip(COLUMNS, np.moveaxis(flat.reshape(own.shape), -1, 0), strict=True))
    results["interval_width"] = results["return_level_upper"] - results["return_level_lower"]
    disagrees = total.estimate().rejects(whole[..., LEVEL])
    overall = stored_bits(whole_caution) | caution_where(disagrees, Caution.PARTS_DISAGREE)
    added = borrowed.reshape(pull.shape) | _from_the_whole(total, overall, pull)
    return _with_cautions(total, results, batch, added) | {"overall_caution": overall}


def _with_bounds(change: Callable[..., NDArray], question: Question, columns: NDArray) -> NDArray:
    """The (cells, ..., columns), after an adjustment's error has changed their bounds."""
    flat, interval = columns.reshape(len(columns), -1, len(COLUMNS)).copy(), question.interval
    is_linear = interval.method == "delta"
    flat[..., BOUNDS] = change(flat[..., LEVEL], flat[..., BOUNDS], interval.quantile, is_linear)
    return flat.reshape(columns.shape)


def _moved(
    total: Total,
    curve: Ladder,
    lowest: NDArray,
    part: int,
    own: NDArray,
    adjustment: AdjustmentError | None,
) -> tuple[NDArray, NDArray]:
    """One part's (cells, columns) at one period, and how far the whole decides them, from 0 to 1.

    Under the `lowest` level the move fades away, so that a calm month keeps its own levels.
    """
    start = np.maximum(own[:, LEVEL], lowest)
    rate = np.minimum(total.measures(start).sum(axis=1), curve.highest_rate)
    whole, errors = curve.at(rate), total.errors(start)
    shift, scale = whole[:, LEVEL] - start, curve.scale(rate)
    pull = np.exp((own[:, LEVEL] - start) / np.maximum(errors.scale, np.abs(shift)))
    # The whole's error replaces the total's. What is left of a part's error is that of its share.
    left = _left_of_variance(errors, part, 0.0)[:, None]
    own_reach, whole_reach = (x - x[:, [LEVEL]] for x in (own, whole))
    stretched = own_reach * (scale / errors.scale)[:, None]
    reach = SIGNS * np.hypot(whole_reach, _times(np.sqrt(left), stretched))
    # A predictive level rises with the variance, and still has that of an adjustment.
    if adjustment:
        left = _left_of_variance(errors, part, adjustment.at(start[:, None])[0][:, 0])[:, None]
    reach[:, PREDICTIVE] = (whole_reach + left * stretched)[:, PREDICTIVE]
    # Adding up divides a storm between the parts that it crosses, though each feels all of it.
    reach[:, [UPPER, PREDICTIVE]] -= (scale * np.log(np.minimum(total.record.storms, 1)))[:, None]
    reach = _times(pull[:, None], reach) + _times(1 - pull[:, None], own_reach)
    return (own[:, LEVEL] + pull * shift)[:, None] + reach, pull


def _left_of_variance(errors: Errors, part: int, of_adjustment: NDArray | float) -> NDArray:
    """The variance of a part's level less the total's, over that of the part's level."""
    variance, common = errors.variance[:, part], errors.common[:, part]
    of_total = errors.mean(errors.weights * errors.variance)
    apart = variance * (1 - 2 * errors.weights[:, part]) + of_total
    of_difference = apart + (common - errors.mean(errors.common)) ** 2
    return np.nan_to_num(of_difference / (variance + common**2 + of_adjustment**2), nan=1.0).clip(0)


def _times(weight: NDArray, distance: NDArray) -> NDArray:
    """An open bound that has no weight counts for nothing."""
    return np.where(weight == 0, 0.0, weight * distance)


def _from_the_whole(total: Total, overall: NDArray, pull: NDArray) -> NDArray:
    """A part has the overall level's cautions wherever the whole decides most of its level."""
    of_total = total.record.caution | caution_where(~total.is_sound, Caution.SKIPPED_STORMS)
    of_all = overall & OF_ALL_PARTS | of_total[:, None]  # the parts that are left take on the rest
    inherited = (overall & ~int(Caution.BELOW_THRESHOLD))[:, None] * (pull > 0.5)
    return inherited | of_all[:, None] * ~np.isnan(pull)


def _with_cautions(total: Total, tied: Arrays, batch: Arrays, added: NDArray) -> Arrays:
    bits, width = stored_bits(batch["own_caution"]) | added, tied["interval_width"]
    bits &= ~int(Caution.OPEN_INTERVAL | Caution.WIDE_INTERVAL)
    bits |= caution_where(np.isinf(width), Caution.OPEN_INTERVAL)
    bits |= cautions.of_width(width, total.heights(tied["return_level"]))
    of_cell = stored_bits(batch["cell_caution"]) & ~int(OF_ONE_LEVEL)
    caution = of_cell | np.bitwise_or.reduce(bits, axis=2)
    return tied | {"level_caution": bits & OF_ONE_LEVEL, "caution": caution}
