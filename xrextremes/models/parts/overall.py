"""The level of all months, seasons or sectors together, from the parts' own total."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.caution_bits import any_of, stored_bits
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.flags import CAUTION_TYPE, Caution, caution_where
from xrextremes.models import cautions
from xrextremes.models.family import tail_of
from xrextremes.models.intervals.adjustment import AdjustmentError
from xrextremes.models.intervals.levels import SIDES
from xrextremes.models.intervals.rising import in_order
from xrextremes.models.parts.total import Question, Total
from xrextremes.models.years import LEAP_SLACK
from xrextremes.models.zeros import floored

_OF_ITS_SHARE = 0.1  # of the exceedances, from which a part's cautions are the overall level's
_OF_AN_EVEN_SHARE = 0.25  # from which a part's upper bound counts
_OF_PART_ALONE = Caution.RATE_OFF_TARGET | Caution.SHORT_RECORD
OF_ALL_PARTS = Caution.PARTS_DISAGREE | Caution.SKIPPED_STORMS


def levels(
    question: Question,
    fit: xr.Dataset,
    law_inputs: Mapping[str, Input],
    parts: Mapping[str, xr.Variable],
) -> dict[str, xr.Variable]:
    """The `overall_*` variables, and the parts' `caution` with what concerns them all."""
    spec, dim = question.spec, str(question.spec.by)
    inputs = dict(law_inputs) | {"level_cautions": Input(caution := parts["caution"])}
    if question.interval.method:  # in the upper tail, as the function sees it
        far = parts["return_level_lower" if spec.tail.is_lower else "return_level_upper"]
        inputs["far_bounds"] = Input(spec.tail.turn(far), ("return_period",))
    size = {"return_period": len(question.periods)}
    ends = ("", "_lower", "_upper") if question.interval.method else ("",)
    found = tail_of(question.family, spec).map_cells(
        functools.partial(_overall, question.totals(fit)),
        question.inputs(fit, inputs),
        floats(*(f"overall_level{end}" for end in ends), **size)
        | {
            "overall_caution": Output(size, CAUTION_TYPE),
            "caution": Output({dim: fit.sizes[dim]}, CAUTION_TYPE),
        },
        cells_per_task=4096,
    )
    return found | {"caution": found["caution"].transpose(*caution.dims)}


def _overall(total_of: Callable[[Arrays], Total], /, **batch: NDArray) -> Arrays:
    total = total_of(batch)
    question, record, estimate = total.question, total.record, total.estimate()
    spec, level, shares = question.spec, estimate.level, estimate.shares
    plain, limits = np.full(level.shape, np.nan), np.full((*level.shape, 2), np.nan)
    # The undivided fit has no covariates, and so another climate.
    if not (spec.covariate_names or spec.is_interpolated):
        effect = np.fmax.reduce(batch.get("design_effect", np.ones(total.size)), axis=1)
        plain, limits = record.levels(question.measure(question.periods), effect)
    # Where the plain fit differs, either may be the biased one, so the interval reaches towards it.
    reach = np.hypot(estimate.reach(question.interval.quantile), estimate.towards(plain))
    bounds = level[..., None] + SIDES * reach
    if adjustment := AdjustmentError.of(batch):  # that of the part with most exceedances
        main = np.nan_to_num(shares).argmax(axis=2)
        adjustment = AdjustmentError(*(np.take_along_axis(x[..., 0], main, 1) for x in adjustment))
        bounds = adjustment.widened(level, bounds, question.interval.quantile)
    if "far_bounds" in batch:  # whoever designs to this bound must not get less than a part's
        matters = shares > _OF_AN_EVEN_SHARE / total.size[1]
        of_parts = np.where(matters, batch["far_bounds"].swapaxes(1, 2), -np.inf)
        bounds[..., 1] = np.maximum(bounds[..., 1], np.fmax.reduce(of_parts, axis=2))
    disagrees = (level < limits[..., 0]) | (level > limits[..., 1]) | estimate.rejects(plain)
    has_floor = (batch["has_floor"] | ~total.is_fitted).all(axis=1)
    bounds, borrowed = in_order(question.periods, level, floored(spec, has_floor, bounds))
    inherited = stored_bits(batch["caution"])[:, None] & ~int(_OF_PART_ALONE)
    years = np.fmax.reduce(batch["record_years"], axis=1)
    caution = np.bitwise_or.reduce(inherited * (shares > _OF_ITS_SHARE), axis=2)
    caution |= cautions.of_period(question.periods, years, level) | record.caution[:, None]
    length = np.nansum(batch["n_extremes"], axis=1) if spec.kind.has_rate else years
    is_short = length < cautions.ADVISED - LEAP_SLACK
    caution |= caution_where(is_short[:, None], Caution.SHORT_RECORD)
    caution |= caution_where(np.isinf(bounds[..., 1]), Caution.OPEN_INTERVAL)
    caution |= caution_where(disagrees, Caution.PARTS_DISAGREE) | borrowed
    # A month's maximum is hardly extreme, so the shared shape comes out too heavy.
    caution |= caution_where(spec.by == "month" and not spec.kind.has_rate, Caution.UNTIED_MONTHS)
    possible = floored(spec, has_floor, level)
    caution |= caution_where(possible != level, Caution.BELOW_ZERO)
    caution = np.where(np.isnan(level), 0, caution)
    is_below = np.isnan(level) & (total.is_sound & total.is_fitted.any(axis=1))[:, None]
    shared = any_of(caution & OF_ALL_PARTS)
    return {
        "overall_level": possible,
        "overall_level_lower": bounds[..., 0],
        "overall_level_upper": bounds[..., 1],
        "overall_caution": caution | caution_where(is_below, Caution.BELOW_THRESHOLD),
        "caution": batch["level_cautions"] | shared[:, None] * total.is_fitted,
    }
