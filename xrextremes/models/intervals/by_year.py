"""Errors that take the year as the unit, where its values depend on each other."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from xrextremes.core.cells import dense
from xrextremes.kernels.likelihood.sandwich import group_derivatives, jackknife_covariance
from xrextremes.models import laws
from xrextremes.models.intervals.levels import LevelBatch
from xrextremes.models.laws import LOCATION, SCALE, SHAPE
from xrextremes.models.observations import design_effect_in, last_of_block
from xrextremes.models.years import year_positions

# The share of a year's curvature that its jackknife step leaves out. With a share of 1, the year
# of the highest value alone decides the variance.
LEFT_OUT = 0.35
_UNEVEN_YEARS = 0.02  # p-value of the dispersion of the counts
_FEWEST_YEARS = 19.5  # for that test, and the variance between years, to mean much
_VERY_UNEVEN = 1e-6  # the p-value that a shorter record needs


def block_derivatives(extremes: NDArray, parameters: NDArray) -> tuple[NDArray, NDArray]:
    """Of each block's ranks, for (cells, blocks or 1, 3) parameters, in units of its own scale."""
    ranked = -np.sort(-extremes.astype(float), axis=2)
    standard = (ranked - parameters[..., LOCATION, None]) / parameters[..., SCALE, None]
    return group_derivatives(
        dense(standard), dense(last_of_block(ranked)), dense(parameters[:, 0, SHAPE])
    )


def peak_derivatives(batch: LevelBatch) -> tuple[NDArray, NDArray] | None:
    """Of each year's Poisson process, in the cells whose yearly counts show that years differ."""
    fitted, parameters = batch.fitted, batch.law.parameters
    limit = np.where(fitted["record_years"] > _FEWEST_YEARS, _UNEVEN_YEARS, _VERY_UNEVEN)
    is_uneven = (fitted["dispersion_pvalue"] < limit) & (design_effect_in(fitted) == 1)
    if not len(cells := np.flatnonzero(is_uneven)):
        return None
    location, scale, shape = parameters[cells].T[..., None]
    standard = dense((fitted["extremes"][cells] - location) / scale)[..., None]
    of_peaks = group_derivatives(standard, np.zeros(standard.shape), dense(shape.ravel()))
    years = len(batch.spec.years)
    scores, slopes = (np.zeros((len(parameters), years + 1, *x.shape[2:])) for x in of_peaks)
    own = cells[:, None], year_positions(np.array(batch.spec.years), fitted["event_year"][cells])
    np.add.at(scores, own, of_peaks[0])
    np.add.at(slopes, own, of_peaks[1])
    # Each year also adds its expected count times Λ(threshold), which is 1 at the estimate.
    observed = fitted["observed"][cells]
    expected = observed * fitted["n_extremes"][cells, None] / observed.sum(axis=1, keepdims=True)
    scores[cells, :years, LOCATION] += expected
    slopes[cells, :years, LOCATION, LOCATION] += expected * (1 + shape)
    slopes[cells, :years, LOCATION, SCALE] -= expected
    slopes[cells, :years, SCALE, LOCATION] -= expected
    return scores[:, :years], slopes[:, :years]


def whole_years(derivatives: Any, members: int, design_effect: NDArray) -> list[NDArray]:
    """Where members share their weather, add each year's derivatives up in its first member's."""
    if not (is_shared := design_effect > 1).any():
        return list(derivatives)
    merged, firsts = [], np.arange(0, derivatives[0].shape[1], members)
    for blocks in derivatives:
        sums = np.zeros(blocks.shape)
        sums[:, firsts] = np.add.reduceat(blocks, firsts, axis=1)
        merged.append(dense(np.where(is_shared, sums.T, blocks.T).T))
    return merged


def worth_and_quantile(
    batch: LevelBatch, derivatives: Any = None, free: Any = None
) -> dict[str, NDArray]:
    """Return each level's likelihood weight (1 / design effect) and the Student quantile.

    The last column of the weights is the shape's. `derivatives` are those of each year's likelihood
    in (μ/σ, log σ, ξ) and any slopes, of which some are `free`. Without derivatives, only the
    values of pooled members have a weight under 1.
    """
    cells, periods = batch.reduced.shape
    of_members, freedom = design_effect_in(batch.fitted), None
    effect = np.repeat(of_members[:, None], periods + 1, axis=1)
    if derivatives is not None:
        if not batch.spec.kind.has_rate:  # the derivatives of peaks are by year already
            derivatives = whole_years(derivatives, batch.spec.members, of_members)
        of_years, years = _design_effects(batch, derivatives[0], derivatives[1], free)
        effect, freedom = np.fmax(effect, of_years), np.where(years > 1, years - 1, np.inf)
    return {
        "worth": dense(1 / effect),
        "quantile": dense(np.broadcast_to(batch.options.student(freedom), cells)),
    }


def _design_effects(
    batch: LevelBatch, scores: NDArray, slopes: NDArray, free: Any
) -> tuple[NDArray, NDArray]:
    """The sandwich variance of the levels and the shape over the likelihood's; and the years."""
    is_seen = (slopes[:, :, LOCATION, LOCATION] != 0)[..., None]
    effects, all_years = np.ones((len(scores), batch.reduced.shape[1] + 1)), np.zeros(len(scores))
    # Among peaks, few cells have any derivatives.
    rows, size = np.flatnonzero(is_seen.any(axis=(1, 2))), scores.shape[2]
    free = dense(np.broadcast_to(free, (len(scores), size))[rows], bool)
    cells, is_seen, scores, slopes = len(rows), is_seen[rows], scores[rows], slopes[rows]
    # A prior, or a shared shape, leaves the scores a mean that is no sampling error.
    scores = scores - is_seen * scores.sum(axis=1, keepdims=True) / is_seen.sum(axis=1)[:, None]
    information = slopes.sum(axis=1)
    robust, years = jackknife_covariance(dense(scores), dense(slopes), free, share=LEFT_OUT)
    naive = laws.free_inverse(information, free)
    standard = np.column_stack([np.zeros(cells), np.ones(cells), batch.law.shape[rows]])
    of_shape = np.tile(np.arange(SHAPE + 1) == SHAPE, (cells, 1, 1))
    of_levels = laws.level_gradient(standard, batch.reduced[rows])
    gradient = np.concatenate([of_levels, of_shape], axis=1)
    errors = [
        laws.standard_error(gradient, x[:, : SHAPE + 1, : SHAPE + 1]) for x in (robust, naive)
    ]
    own = np.where(errors[1] > 0, errors[0] / errors[1], 1.0) ** 2
    # The design effect of location and scale shows even in a record without great storms.
    bulk = scores[..., :SHAPE]
    bulk = laws.inverse(information[:, :SHAPE, :SHAPE]) @ bulk.swapaxes(1, 2) @ bulk
    bulk_effect = np.einsum("cii->c", bulk) / SHAPE * years / (years - SHAPE)
    effects[rows], all_years[rows] = np.fmax(own, bulk_effect[:, None]), years
    return effects, all_years


def sandwich_by_year(
    derivatives: Any, free: NDArray, naive: NDArray, members: int, effect: NDArray, share: float
) -> tuple[NDArray, NDArray]:
    """The covariance from each block's derivatives, and the number of years."""
    scores, slopes = whole_years(derivatives, members, effect)
    covariance, years = jackknife_covariance(scores, slopes, free, share=share)
    # With fewer years than coefficients the sandwich is singular: lean a little on the naive one.
    return covariance + (naive * effect[:, None, None] - covariance) / years[:, None, None], years


def adjusted_pvalue(statistic: float, covariance: NDArray, naive: NDArray, years: float) -> float:
    """P(Σ λᵢzᵢ² > statistic), with the λ of the tested blocks of the two covariances.

    The sum is matched to a scaled χ² by its first two moments, with Σλ² corrected for the noise of
    λ estimated from few years.
    """
    ratio = np.linalg.solve(naive, covariance)
    total, squares, freedom = np.trace(ratio), np.trace(ratio @ ratio), years - 1
    unbiased = (squares - total**2 / freedom) * freedom**2 / ((freedom - 1) * (freedom + 2))
    terms = np.clip(total**2 / max(unbiased, 1e-300), 1, len(ratio))
    return float(chdtrc(terms, terms * statistic / total))
