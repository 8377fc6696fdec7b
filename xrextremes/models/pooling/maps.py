"""From all cells' own summaries to each cell's pooled coefficients, with their covariance."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output
from xrextremes.models.design.formula import OF_STORMS, Formula, Term
from xrextremes.models.laws import LOCATION, LOG_RATE, SCALE, SHAPE, reduced_at
from xrextremes.models.pooling.averaging import Neighbourhood
from xrextremes.models.pooling.summaries import Summaries
from xrextremes.models.pooling.widths import Pooled, pool, pool_spread, without_bias

WIDTHS = ("location", "scale", "shape", "slopes", "duration")
_UNSEEN = 1.2  # on the variance, for the widths' own error and the storms that a record lacks
# Real maxima are not quite GEV. Pooling removes the noise that hides this error of the shape.
MODEL_ERROR = 0.05
_BLOCK = 20_000  # cells whose covariance is worked out at a time


@dataclass(frozen=True)
class Pooling:
    """Pools the summaries of a map, whose intercepts are at the mean covariates."""

    summaries: Summaries
    widths: Mapping[str, float | None]  # None to choose
    is_shape_biased: bool  # by a small sample, and not on purpose, as by a prior
    shape_bias: float  # the likely size of a bias that no record shows

    @property
    def formula(self) -> Formula:
        return self.summaries.formula

    def width_name(self, term: Term) -> str:
        if term.covariate is not None:
            return "duration" if term.covariate == OF_STORMS else "slopes"
        return WIDTHS[term.role % LOG_RATE]  # a rate of peaks is pooled as a location

    @property
    def outputs(self) -> dict[str, Output]:
        size = len(self.formula.terms)
        return {
            "pooled": Output({"parameter": size}),
            "pooled_covariance": Output({"parameter": size, "parameter_2": size}),
            "is_rejected": Output(dtype=bool),
            "widths": Output({"__width__": len(WIDTHS)}),
        }

    def of_region(
        self, cells: Neighbourhood, used: NDArray, given: Arrays, results: Arrays
    ) -> None:
        summary, changes = given["summary"], given["changes"]

        def own(term: int) -> NDArray:
            found = np.repeat(summary[used, term, None], 1 + changes.shape[2], axis=1)
            found[:, 1:] += changes[used, term]
            return found

        is_over_threshold = self.summaries.part is None
        rate = float(np.median(summary[used, self._rate_term])) if is_over_threshold else math.nan
        pooled = self._pool(cells, own, rate)
        for start in range(0, len(used), _BLOCK):
            some = slice(start, start + _BLOCK)
            estimates = {term: (x.estimate[some], x.bias[some]) for term, x in pooled.items()}
            convert = functools.partial(self._coefficients, summary[used[some], :SCALE], rate)
            coefficients, covariance = with_covariance(estimates, len(self.formula.terms), convert)
            results["pooled"][used[some]] = coefficients
            results["pooled_covariance"][used[some]] = _UNSEEN * covariance
        results["is_rejected"][used] = np.any([x.is_rejected for x in pooled.values()], axis=0)
        for term, (_, width, *_) in pooled.items():
            own_width = used, WIDTHS.index(self.width_name(self.formula.terms[term]))
            results["widths"][own_width] = np.fmax(results["widths"][own_width], width)

    @property
    def _rate_term(self) -> int:
        return self.formula.labels.index("log_rate")

    def _pool(
        self, cells: Neighbourhood, own: Callable[[int], NDArray], log_rate: float
    ) -> dict[int, Pooled]:
        ones = np.ones(len(cells.weights))
        skew = without_bias(own(SHAPE)) if self.is_shape_biased else own(SHAPE)
        pooled = {SHAPE: pool(cells, skew, ones, self.widths["shape"])}
        del skew  # On a global map, each of these arrays takes hundreds of megabytes.
        shape_error = np.maximum(self.shape_bias, MODEL_ERROR * np.sqrt(pooled[SHAPE].gain))
        unseen = self.summaries.skew_error(shape_error)
        pooled[SHAPE] = pooled[SHAPE]._replace(bias=np.hypot(pooled[SHAPE].bias, unseen))
        centre, spread = own(LOCATION), own(SCALE)
        if self.summaries.part is None:  # move each threshold to where peaks are equally common
            shape = self.summaries.shape_of(pooled[SHAPE].estimate)
            move = own(self._rate_term) - log_rate
            centre, spread = self.summaries.at_rate(centre, spread, shape, move)
            del shape, move
        pooled[LOCATION] = pool(cells, centre, spread[:, 0], self.widths["location"])
        pooled[SCALE] = pool_spread(
            cells, spread, centre, pooled[LOCATION].estimate, self.widths["scale"]
        )
        for term in np.flatnonzero(self.formula.is_slope).tolist():
            width = self.widths[self.width_name(self.formula.terms[term])]
            pooled[term] = pool(cells, own(term), ones, width)
        return pooled

    def _coefficients(self, threshold: NDArray, log_rate: float, summary: NDArray) -> NDArray:
        found = self.summaries.to_coefficients(summary)
        if self.summaries.part is None:  # move back to each cell's own threshold
            location, log_scale, shape = np.moveaxis(found[..., :LOG_RATE], -1, 0)
            law = np.stack([location, np.exp(log_scale), shape], axis=-1)
            reduced = reduced_at(law, np.broadcast_to(threshold, shape.shape)[..., None])[..., 0]
            found[..., LOCATION], found[..., self._rate_term] = threshold, log_rate - reduced
            found[..., SCALE] += shape * reduced
        return found


def with_covariance(
    estimates: Mapping[int, tuple[NDArray, NDArray]],
    size: int,
    to_coefficients: Callable[[NDArray], NDArray],
) -> tuple[NDArray, NDArray]:
    """The coefficients and their covariance, from each term's jackknife rows and its other error.

    Each such error adds one more replicate, in which its own term is off by that much.
    """
    cells, groups = len(estimates[SHAPE][0]), estimates[SHAPE][0].shape[1] - 1
    replicates = np.zeros((cells, 1 + groups + len(estimates), size))
    for k, (term, (rows, error)) in enumerate(estimates.items()):
        replicates[:, :, term] = rows[:, :1]
        replicates[:, : 1 + groups, term] = rows
        replicates[:, 1 + groups + k, term] += error
    found = to_coefficients(replicates)
    left_out, biased = found[:, 1 : 1 + groups], found[:, 1 + groups :] - found[:, :1]
    left_out = (left_out - left_out.mean(axis=1, keepdims=True)) * math.sqrt(1 - 1 / groups)
    errors = np.concatenate([left_out, biased], axis=1)
    return found[:, 0], np.einsum("cgi,cgj->cij", errors, errors)
