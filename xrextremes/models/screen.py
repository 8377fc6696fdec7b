"""The one screen: whether each cell can be fitted, and the cautions that its record alone earns."""

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays
from xrextremes.core.flags import FEWEST_EXTREMES, Caution, Status, caution_where, first_failure
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models import cautions, zeros
from xrextremes.models.family import Family
from xrextremes.models.observations import (
    PARTIAL,
    Observations,
    design_effect_in,
    observe,
    parts_as_cells,
    present_blocks,
)
from xrextremes.models.spec import Spec
from xrextremes.models.years import LEAP_SLACK

# The fewest distinct values, and the largest share of equal ones, in a cell that can be fitted.
_BLOCK_TIES = (4, 0.5)
_PEAK_TIES = (3, 0.8)  # rounded peaks pile up just over their threshold
_MANY_TIES = 0.2  # share of equal values that earns a caution
_OFF_MIDWAY = 0.025  # mean excesses by which a threshold may miss the middle of a rounding step


def has_zero_mass(family: Family, spec: Spec) -> bool:
    """Whether blocks of exactly zero are a point mass beside the law."""
    return not (spec.kind.over_threshold or family.joined_dim)


def screen(family: Family, spec: Spec, batch: Arrays) -> tuple[Observations, Arrays]:
    """The observations, and the batch as it is fitted, with its `status` and `caution`.

    If the family joins directions or durations, each of them is one row of the observations.
    """
    batch = zeros.set_aside(spec, batch) if has_zero_mass(family, spec) else batch
    extremes, kind, effect = batch["extremes"], spec.kind, design_effect_in(batch)
    seen = observe(
        parts_as_cells(extremes) if family.joined_dim else extremes, batch.get("threshold")
    )

    def by_cell(values: NDArray) -> NDArray:
        return values.reshape(len(extremes), -1)

    count = by_cell(seen.size).sum(axis=1)
    fitted_blocks = present_blocks(extremes).sum(axis=1) if family.joined_dim else seen.blocks
    blocks = fitted_blocks + batch.get("zero_blocks", 0)
    years = blocks / spec.per_year / effect
    if kind.over_threshold:
        years = batch["observed"].sum(axis=1) / effect if kind.has_rate else batch["record_years"]
    # A complete record can also fall short of whole years by part of a block.
    slack = LEAP_SLACK + (0.0 if spec.per_year.is_integer() else 1 / spec.per_year)
    # Only zeros, which are set aside, can leave fewer than half of the blocks.
    fewest = np.maximum(np.minimum(spec.min_years * spec.per_year, blocks / 2), FEWEST_EXTREMES)
    is_held = (batch["held_shape"] > SHAPE_MIN) & (batch["held_shape"] < SHAPE_MAX)
    status = first_failure(
        np.where(count == 0, np.nan_to_num(batch["status"], nan=Status.NO_DATA), Status.OK),
        (
            by_cell(np.isinf(seen.lowest) | np.isinf(seen.highest)).any(axis=1),
            Status.INFINITE_VALUES,
        ),
        (~(years > 0), Status.TOO_SHORT if kind.is_series else Status.NO_DATA),
        ((years < spec.min_years - slack) | (fitted_blocks < fewest), Status.TOO_SHORT),
        (by_cell(_is_degenerate(spec, seen)).all(axis=1), Status.DEGENERATE),
        (~is_held & (spec.shape_rule == "fixed"), Status.MISSING_INPUT),
    )
    length = (
        count / effect if kind.over_threshold else fitted_blocks / spec.per_year / effect + slack
    )
    caution = (
        cautions.of_sample(batch)
        | caution_where(length < cautions.ADVISED, Caution.SHORT_RECORD)
        | caution_where(by_cell(_has_ties(spec, seen)).any(axis=1), Caution.TIES)
    )
    if spec.per_year > 1:
        present = present_blocks(extremes)
        span = present.shape[1] - present.argmax(axis=1) - present[:, ::-1].argmax(axis=1)
        caution |= caution_where(blocks < PARTIAL * span, Caution.PARTIAL_YEARS)
    return seen, batch | {
        "n_extremes": count,
        "n_blocks": fitted_blocks,
        "record_years": years,
        "zero_fraction": 1 - fitted_blocks / blocks,
        "status": status,
        "caution": caution,
    }


def _is_degenerate(spec: Spec, seen: Observations) -> NDArray:
    fewest_distinct, most_equal = _PEAK_TIES if spec.kind.over_threshold else _BLOCK_TIES
    is_tied = (seen.distinct < fewest_distinct) | (seen.most_equal > most_equal * seen.size)
    return is_tied | (seen.highest - seen.lowest <= spec.jitter + 1e-14 * np.abs(seen.highest))


def _has_ties(spec: Spec, seen: Observations) -> NDArray:
    has_ties = (seen.most_equal > _MANY_TIES * seen.size) & (seen.most_equal > 2)
    return has_ties | _cuts_rounding_class(seen) if spec.kind.over_threshold else has_ties


def _cuts_rounding_class(seen: Observations) -> NDArray:
    """Whether a threshold is far enough from midway between rounded values to bias the fit."""
    values, threshold = seen.samples.values, seen.samples.threshold
    tied = (values == seen.lowest[:, None]).sum(axis=1)
    following = values[np.arange(len(values)), np.minimum(tied, values.shape[1] - 1)]
    offset = seen.lowest - threshold - (following - seen.lowest) / 2
    mean_excess = np.nansum(values, axis=1) / seen.size - threshold
    return (tied > 2) & (np.abs(offset) > _OFF_MIDWAY * mean_excess)
