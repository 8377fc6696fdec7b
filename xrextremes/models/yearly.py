"""A record year by year, as its fit sees it. Under a right fit, the years are alike."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import eval_legendre, log_ndtr, ndtri, ndtri_exp

from xrextremes.core.cells import Arrays, Input
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.design.formula import Formula
from xrextremes.models.family import Family
from xrextremes.models.laws import LOG_RATE, growth, reduced_at
from xrextremes.models.observations import parts_as_cells
from xrextremes.models.recurrence import WHOLE_YEAR
from xrextremes.models.spec import Spec
from xrextremes.models.years import (
    block_starts,
    calendar_years,
    leading_extremes,
    year_numbers,
    yearly_counts,
)

_RAREST = 1e-4  # chance, so that a value that the fit rules out has a finite score
_USUAL_SHAPE = 0.1
_FAR = (4.0, 8.0)  # normal scores: from which a maximum is far out, and the highest


def inputs(sample: xr.Dataset, spec: Spec) -> dict[str, Input]:
    """When each block, or each year of peaks, starts; its year's number; and its calendar year."""
    starts, labels = block_starts(sample, spec), calendar_years(sample)
    by_block = {
        "block_starts": starts,
        "year_numbers": year_numbers(sample, spec),
        "calendar_years": starts * np.nan if labels is None else labels.values.astype(float),
    }
    dim = spec.covariate_dim
    return {name: Input(xr.Variable(dim, x), (dim,)) for name, x in by_block.items()}


def residuals(family: Family, spec: Spec, fitted: Arrays) -> NDArray:
    """The reduced variates, as (cells, joined parts or 1, blocks or events, ranks or 1)."""
    cells, blocks = fitted["extremes"].shape[:2]
    parts = fitted["extremes"].shape[-1] if family.joined_dim else 1
    if family.joined_dim:
        names = ("covariance", *family.stored, *(COVARIATE + x for x in spec.covariate_names))
        by_part = {x: parts_as_cells(fitted[x]) for x in ("extremes", f"__{family.joined_dim}__")}
        fitted = by_part | {name: np.repeat(fitted[name], parts, axis=0) for name in names}
    return family.residuals(spec, fitted).reshape(cells, parts, blocks, -1)


def by_year(values: NDArray, numbers: NDArray) -> NDArray:
    """The mean of (cells, blocks) values in each year, in the order of time."""
    if np.array_equal(numbers, np.arange(len(numbers))):
        return values
    order = np.argsort(numbers, kind="stable")
    firsts = np.flatnonzero(np.diff(numbers[order], prepend=-1))
    total, count = (
        np.add.reduceat(x[:, order], firsts, axis=1)
        for x in (np.nan_to_num(values), (~np.isnan(values)).astype(int))
    )
    return total / count


def is_seen(observed: NDArray) -> NDArray:
    """Whether each year of peaks was observed about as fully as the cell's fullest."""
    return (observed > 0) & (observed >= WHOLE_YEAR * observed.max(axis=1, keepdims=True))


def chances_of_peaks(spec: Spec, reduced: NDArray, fitted: Arrays) -> NDArray:
    """The fitted chance that a year stays under its highest peak, from (cells, events) variates.

    A year without a peak has half the chance of that, and a year that was partly seen has NaN.
    """
    observed = fitted["observed"]
    rate = (fitted["n_extremes"] / observed.sum(axis=1))[:, None]
    if spec.covariate_names:
        values = {name: fitted[COVARIATE + name] for name in spec.covariate_names}
        by_year = Formula.of(spec).parameters(fitted["coefficients"][:, None], values)
        rate = np.exp(by_year[..., LOG_RATE])
    highest = leading_extremes(spec, fitted | {"extremes": reduced}, np.full(len(rate), np.nan))
    chances = np.exp(-rate * observed * np.exp(-np.nan_to_num(highest)))
    return np.where(is_seen(observed), chances / (1 + np.isnan(highest)), np.nan)


def scores(family: Family, spec: Spec, fitted: Arrays) -> Arrays:
    """Two (cells, years) scores, each with a mean of 0 and a variance of about 1 under the fit.

    `severity` is the normal score of the year's highest value. `asymmetry` is the third Legendre
    polynomial of the values' fitted chances, which a second kind of storm moves furthest.
    """
    leading = np.fmax.reduce(residuals(family, spec, fitted), axis=3)
    if spec.kind.has_rate:
        chances = chances_of_peaks(spec, leading[:, 0], fitted)[:, None]
        each = np.nan_to_num(_asymmetry(-np.expm1(-leading[:, 0])))
        sums = yearly_counts(np.array(spec.years), fitted["event_year"], each)
        rate = fitted["n_extremes"] / fitted["observed"].sum(axis=1)
        asymmetry = sums[:, None] / np.where(np.isnan(chances), np.nan, rate[:, None, None])
    else:
        chances = np.exp(-np.exp(-leading))
        asymmetry = _asymmetry(chances)
        if "is_zero" in fitted:  # a year that is missing is often stored as zeros
            zeros = fitted["zero_fraction"][:, None, None]
            chances = np.where(fitted["is_zero"][:, None], zeros / 2, zeros + (1 - zeros) * chances)
    severity = ndtri(np.clip(chances, _RAREST, 1 - _RAREST))
    if not (spec.kind.has_rate or family.joined_dim):
        maxima = leading_extremes(spec, fitted, np.empty(0))
        severity = np.fmax(severity, _far_scores(maxima)[:, None])
    both = {"severity": severity, "asymmetry": asymmetry}
    return {
        name: by_year(np.nansum(x, axis=1) / (~np.isnan(x)).sum(axis=1), fitted["year_numbers"][0])
        for name, x in both.items()
    }


def _far_scores(maxima: NDArray) -> NDArray:
    """The normal scores of maxima that lie so far above the others that the fit has bent to them.

    They come from the quartiles, which such values can't move. All other maxima get NaN.
    """
    chances, ordered = np.array([0.25, 0.5, 0.75]), np.sort(maxima, axis=1)
    ranks = np.rint(chances * ((~np.isnan(maxima)).sum(axis=1, keepdims=True) - 1)).astype(int)
    low, middle, high = np.take_along_axis(ordered, ranks, 1).T
    standard = growth(-np.log(-np.log(chances)), np.array(_USUAL_SHAPE))
    scale = np.where(high > low, high - low, np.nan) / (standard[2] - standard[0])
    law = np.stack(np.broadcast_arrays(middle - scale * standard[1], scale, _USUAL_SHAPE), axis=1)
    reduced, found = reduced_at(law, maxima), np.full(maxima.shape, np.nan)
    is_far = reduced > -log_ndtr(-_FAR[0])
    found[is_far] = np.minimum(-ndtri_exp(-reduced[is_far]), _FAR[1])
    return found


def _asymmetry(chances: NDArray) -> NDArray:
    return np.sqrt(7) * eval_legendre(3, 2 * chances - 1)
