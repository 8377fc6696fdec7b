"""Tests of a fit against its own record. Each sets a caution where an assumption visibly fails.

docs/proving-ground.md has their false alarms.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, digamma, fdtri, polygamma

from xrextremes.core.cells import Arrays, dense
from xrextremes.core.flags import CAUTION_TYPE, FEWEST_EXTREMES, Caution, caution_where
from xrextremes.kernels.ranks import lag_one_scores, mann_kendall, widest_low_gap
from xrextremes.models import yearly
from xrextremes.models.estimators import Estimator, estimate
from xrextremes.models.family import Family
from xrextremes.models.laws import EXTREME_VALUE, PARAMETERS
from xrextremes.models.observations import (
    Observations,
    design_effect_in,
    last_of_block,
    observe,
)
from xrextremes.models.series import observation_counts
from xrextremes.models.spec import Spec
from xrextremes.models.years import leading_extremes

_SEASONAL, _LOW_GAP = 0.005, 0.01  # p-values
_MISFIT = 0.01  # p-value of the worst part, whose values the joint law has seen too
_PERSISTENT, _TREND, _RANK_LIMIT = 3.3, 2.9, 2.7  # normal scores
_ABSORBED = (0.9, 0.41, 0.85)  # the spread that a fit leaves to each rank score, by simulation
_FREE_OFFSET = 0.25  # by which the two-sided score of the annual maxima's offset is lowered
# An extreme is improbable if its fitted chance is under a·(b / values)^c, for these (a, b, c).
_HIGHEST_CHANCE, _LOWEST_CHANCE = (0.12, 30, 0.3), (0.07, 40, 0.7)
_LEAST_CHANCE = 0.02  # the highest value's limit in a very large sample
_UNBENT = 0.3  # share of that limit for a law that can't bend to its highest value
_LOWEST_SHARE = 0.15  # of the blocks, among which outliers are looked for
_MOST_BLOCKS = 1000  # a few low values among more blocks no longer move the fit
_USUAL_SHAPE = -0.1  # against whose lower tail the gaps are measured


def of_fit(family: Family, spec: Spec, seen: Observations, fitted: Arrays) -> Arrays:
    """The `caution` of every test that applies, and the years of the values that fail one."""
    effect, blocks = design_effect_in(fitted), fitted["n_blocks"]
    # The low gaps are judged by the GEV's lower tail, which the residuals of any law share.
    varies = bool(spec.covariate_names or family.joined_dim)
    is_one_gev = family.distribution is EXTREME_VALUE and not varies
    # Residuals cost as much as the fit, and mostly the values serve as well.
    is_plain = not (spec.kind.is_ranked or spec.kind.is_series or spec.per_year > 1)
    if uses_values := is_one_gev and is_plain:
        reduced = leading = fitted["extremes"]
        ends = np.column_stack([seen.lowest, seen.highest])
        lowest, highest = family.law(spec, fitted).reduced(ends).T
    else:
        reduced = yearly.residuals(family, spec, fitted)
        leading = np.fmax.reduce(reduced, axis=(1, 3))
        lowest, highest = (x.reduce(leading, axis=1) for x in (np.fmin, np.fmax))
    # The milder test of time steps or parts keeps its full limit under a pooled shape.
    is_mild = bool(spec.kind.is_series or family.joined_dim) and spec.shape_rule != "fixed"
    bends = _bends(spec) or (is_mild and spec.method != "penalized")
    chance = chance_of_highest(family, spec, highest, fitted)
    caution = improbable_maximum(chance, fitted["n_extremes"], bends) | family.check(spec, fitted)
    if spec.kind.is_series:
        return {"caution": caution}
    if spec.kind.has_rate:
        labels = fitted["event_year"]
        if uses_values:
            by_year = leading_extremes(spec, fitted, fitted["threshold"])
            by_year = np.where(yearly.is_seen(fitted["observed"]), by_year, np.nan)
        else:
            by_year = yearly.chances_of_peaks(spec, leading, fitted)
    else:
        labels, by_year = fitted["calendar_years"], leading
        if family.joined_dim:
            caution |= _parts_disagree(reduced, spec, effect)
        if spec.kind.is_ranked and reduced.shape[3] > 1:
            caution |= ranks_disagree(reduced if family.joined_dim else reduced[:, 0], effect)
        caution |= improbable_minimum(lowest, blocks, spec)
        # Members that share their weather come in clumps, with gaps between them.
        ascending = seen.leading if is_one_gev else np.sort(leading, axis=1)
        caution |= low_outliers(ascending, blocks) * (effect == 1)
        caution |= dependent_blocks(leading, fitted["block_starts"][0], spec.per_year, effect)
    if not np.isnan(fitted["block_starts"][0]).any():
        caution |= trend(yearly.by_year(by_year, fitted["year_numbers"][0]))
    return {
        "caution": caution,
        "mild_year": _year_of_highest(caution & Caution.LOW_OUTLIERS, -1, leading, labels),
        "severe_year": _year_of_highest(caution & Caution.IMPROBABLE_MAXIMUM, 1, leading, labels),
    }


def _year_of_highest(caution: NDArray, sign: int, values: NDArray, years: NDArray) -> NDArray:
    """Of the values times the sign, in the cells that have the caution."""
    rows, found = np.flatnonzero(caution), np.full(len(caution), np.nan)
    found[rows] = years[rows, np.nan_to_num(sign * values[rows], nan=-np.inf).argmax(axis=1)]
    return found


def trend(by_year: NDArray) -> NDArray:
    """Mann and Kendall's test of (cells, years) values."""
    return caution_where(np.abs(mann_kendall(dense(by_year))) > _TREND, Caution.TREND)


def _bends(spec: Spec) -> bool:
    return not spec.holds_shape and spec.method not in ("pwm", "penalized")


def _limit(rule: tuple[float, float, float], values: NDArray) -> NDArray:
    chance, size, power = rule
    return chance * (size / values) ** power


def improbable_minimum(lowest: NDArray, count: NDArray, spec: Spec) -> NDArray:
    """Test the lowest of `count` blocks, by its reduced variate."""
    limit = _limit(_LOWEST_CHANCE, count) * (_bends(spec) and not spec.kind.is_ranked)
    return caution_where(count * np.exp(-np.exp(-lowest)) < limit, Caution.LOW_OUTLIERS)


def chance_of_highest(family: Family, spec: Spec, highest: NDArray, fitted: Arrays) -> NDArray:
    """The fitted chance that a record's highest reduced variate is this high.

    Every time step, direction or duration counts as a storm, which can only raise the chance.
    """
    storms = observation_counts(fitted) if spec.kind.is_series else fitted["n_blocks"]
    if family.joined_dim:
        storms = storms * fitted["extremes"].shape[-1]
    return -np.expm1(-np.exp(-highest) * storms)


def improbable_maximum(chance: NDArray, values: NDArray, bends: bool) -> NDArray:
    """Test the chance of the highest value, in a fit of so many `values`.

    A law bends to the maximum that it has seen, most of all with few values and a free shape. The
    limit follows that, so that one or two true laws in a hundred fall under it.
    """
    limit = np.maximum(_limit(_HIGHEST_CHANCE, values), _LEAST_CHANCE)
    return caution_where(chance < limit * (1 if bends else _UNBENT), Caution.IMPROBABLE_MAXIMUM)


@functools.lru_cache(maxsize=64)
def _gap_weights(most: int) -> tuple[NDArray, NDArray]:
    """By number of values: the inverse of each expected gap, and the ratio that is too large."""
    count = np.arange(most + 1)[:, None]
    with np.errstate(all="ignore"):
        position = (np.arange(most // 2 + 1) + 1.0) / count
        weights = position * (-np.log(position)) ** (1 + _USUAL_SHAPE)
        tested = np.ceil(_LOWEST_SHARE * count.ravel())
        above = np.maximum(count.ravel() // 2 - tested / 2, 1)
        return dense(weights), fdtri(2, 2 * above, 1 - _LOW_GAP / tested) / above


def low_outliers(ascending: NDArray, count: NDArray) -> NDArray:
    """Several low outliers hide each other from a fit, but leave a wide gap above them."""
    if ascending.shape[1] > _MOST_BLOCKS:
        return np.zeros(len(count), CAUTION_TYPE)
    weights, limits = _gap_weights(ascending.shape[1])
    ratios = widest_low_gap(dense(ascending), dense(count, np.int64), weights, _LOWEST_SHARE)
    return caution_where(ratios > limits[count], Caution.LOW_OUTLIERS)


def dependent_blocks(
    values: NDArray, years: NDArray, per_year: float, design_effect: NDArray
) -> NDArray:
    """Test (cells, blocks) values that the model takes as alike and independent."""
    if np.isnan(years).any():
        return np.zeros(len(values), CAUTION_TYPE)
    if (np.diff(years) < 0).any():
        order = np.argsort(years, kind="stable")
        values, years = values[:, order], years[order]
    # The members of an ensemble each keep their own order.
    members = np.count_nonzero(years == years[0])
    runs = np.hstack([values[:, k::members] for k in range(members)]) if members > 1 else values
    is_off = lag_one_scores(dense(runs)) > _PERSISTENT * np.sqrt(design_effect)
    if per_year > 1:
        is_off |= _seasonal_pvalue(values, years, per_year) < _SEASONAL
    return caution_where(is_off, Caution.DEPENDENT_BLOCKS)


def _seasonal_pvalue(values: NDArray, years: NDArray, per_year: float) -> NDArray:
    """The score test of yearly and half-yearly waves."""
    phase = 2 * np.pi * (years - years[0])
    waves = np.stack([wave(k * phase) for k in (1, 2) for wave in (np.cos, np.sin)], axis=1)
    freedom = int(min(np.ceil(per_year) - 1, waves.shape[1]))
    basis = np.linalg.svd(waves - waves.mean(axis=0), full_matrices=False)[0][:, :freedom]
    count = (~np.isnan(values)).sum(axis=1, keepdims=True)
    centred = np.nan_to_num(values - np.nansum(values, axis=1, keepdims=True) / count)
    explained = ((centred @ basis) ** 2).sum(axis=1) / (centred**2).mean(axis=1)
    return chdtrc(freedom, explained)


def _rank_scores(reduced: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Three scores of (..., years, rank) variates, each about standard normal after a fit.

    They are high where the lowest rank varies more over the years than independent storms make it,
    where the annual maxima are lower than the fit says, and where the top ranks crowd together.
    """
    ranked = -np.sort(-reduced, axis=-1)
    ranks = (~np.isnan(ranked)).sum(axis=-1)
    years, lowest = (ranks > 0).sum(axis=-1), np.nansum(ranked * last_of_block(ranked), axis=-1)
    # The tail measure of the l-th largest is gamma with shape l.
    table = np.maximum(np.arange(reduced.shape[-1] + 1), 1)
    squares = (lowest + digamma(table)[ranks]) ** 2 / polygamma(1, table)[ranks] * (ranks > 0)
    spread = (np.cbrt(squares.sum(axis=-1) / years) - 1) * np.sqrt(4.5 * years)
    offset = np.nansum(np.euler_gamma - ranked[..., 0], axis=-1) / np.sqrt(years * np.pi**2 / 6)
    # And l times the gap below it is standard exponential.
    order = np.arange(1, reduced.shape[-1])
    depth = np.log(order) - np.log(order).mean()
    crowding = np.nansum((-np.diff(ranked) * order - 1) * depth, axis=(-2, -1))
    crowding = np.nan_to_num(crowding / np.sqrt(years * (depth**2).sum()))
    return spread / _ABSORBED[0], offset / _ABSORBED[1], crowding / _ABSORBED[2]


def ranks_disagree(reduced: NDArray, design_effect: NDArray) -> NDArray:
    """Test (cells, years, rank) variates, or (cells, directions, years, rank) under one law."""
    scores = _rank_scores(reduced)
    if reduced.ndim == 4:  # the directions are worth about two independent ones
        known = ~np.isnan(scores[1])
        scores = tuple(np.sqrt(2) * np.nansum(x * known, 1) / known.sum(1) for x in scores)  # type: ignore[assignment]
    spread, offset, crowding = scores / np.sqrt(design_effect)
    worst = np.fmax(
        np.fmax(spread, np.abs(offset) - _FREE_OFFSET), (offset + crowding) / np.sqrt(2)
    )
    return caution_where(worst > _RANK_LIMIT, Caution.RANKS_DISAGREE)


def separate_fit(reduced: NDArray, holds_shape: bool) -> tuple[NDArray, NDArray]:
    """The GEV of (cells, years, rank) variates, and its likelihood ratio to their own law."""
    seen = observe(reduced)
    held = np.full(len(reduced), 0.0 if holds_shape else np.nan)
    is_usable = (seen.blocks >= FEWEST_EXTREMES) & np.isfinite(seen.highest - seen.lowest)
    own = estimate(Estimator(hold_shape=holds_shape), seen, held, is_usable, with_covariance=False)
    values, weights = seen.samples.values, seen.samples.tail_weights
    ratio = 2 * (own.log_likelihood + np.nansum(values + weights * np.exp(-values), axis=1))
    return own.parameters, np.maximum(ratio, 0)


def separate_pvalue(reduced: NDArray, holds_shape: bool, design_effect: NDArray) -> NDArray:
    ratio = separate_fit(reduced, holds_shape)[1]
    return chdtrc(len(PARAMETERS) - holds_shape, ratio / design_effect)


def _parts_disagree(reduced: NDArray, spec: Spec, design_effect: NDArray) -> NDArray:
    """Whether the (cells, parts, years, rank) variates of any part reject the joint law."""
    cells, parts = reduced.shape[:2]
    flat, is_held = reduced.reshape(-1, *reduced.shape[2:]), spec.shape_rule == "fixed"
    pvalues = separate_pvalue(flat, is_held, np.repeat(design_effect, parts))
    lowest = np.fmin.reduce(pvalues.reshape(cells, parts), axis=1)
    return caution_where(lowest < _MISFIT, Caution.PARTS_DISAGREE)
