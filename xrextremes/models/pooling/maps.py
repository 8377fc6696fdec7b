"""From all cells' own summaries to each cell's pooled coefficients, with their covariance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output
from xrextremes.models.design.formula import OF_STORMS, Formula, Term
from xrextremes.models.laws import LOCATION, LOG_RATE, SCALE, SHAPE, growth, reduced_at
from xrextremes.models.pooling.averaging import Neighbourhood
from xrextremes.models.pooling.summaries import Summaries
from xrextremes.models.pooling.widths import Pooled, pool, pool_spread, without_bias

WIDTHS = ("location", "scale", "shape", "slopes", "duration")
_UNSEEN = 1.2  # on the variance, for the widths' own error and the storms that a record lacks
# Real maxima are not quite GEV. Pooling removes the noise that hides this error of the shape.
_MODEL_ERROR = 0.05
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
            found = self._with_covariance(pooled, some, summary[used[some], LOCATION], rate)
            results["pooled"][used[some]], results["pooled_covariance"][used[some]] = found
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
        shape_error = np.maximum(self.shape_bias, _MODEL_ERROR * np.sqrt(pooled[SHAPE].gain))
        unseen = np.diff(self.summaries.distribution.skew(np.outer(shape_error, [0, 1]))).ravel()
        pooled[SHAPE] = pooled[SHAPE]._replace(bias=np.hypot(pooled[SHAPE].bias, unseen))
        centre, spread = own(LOCATION), own(SCALE)
        if self.summaries.part is None:  # move each threshold to where peaks are equally common
            shape = self.summaries.shape_of(pooled[SHAPE].estimate)
            move = own(self._rate_term) - log_rate
            centre = centre + spread / self.summaries.standard(shape)[1] * growth(move, shape)
            spread = spread * np.exp(shape * move)
        pooled[LOCATION] = pool(cells, centre, spread[:, 0], self.widths["location"])
        pooled[SCALE] = pool_spread(
            cells, spread, centre, pooled[LOCATION].estimate, self.widths["scale"]
        )
        for term in np.flatnonzero(self.formula.is_slope).tolist():
            width = self.widths[self.width_name(self.formula.terms[term])]
            pooled[term] = pool(cells, own(term), ones, width)
        return pooled

    def _with_covariance(
        self, pooled: Mapping[int, Pooled], some: slice, threshold: NDArray, log_rate: float
    ) -> tuple[NDArray, NDArray]:
        """Each bias adds one more replicate, in which its own term is off by that much."""
        groups = pooled[SHAPE].estimate.shape[1] - 1
        replicates = np.zeros((len(threshold), 1 + groups + len(pooled), len(self.formula.terms)))
        for k, (term, own) in enumerate(pooled.items()):
            replicates[:, :, term] = own.estimate[some, :1]
            replicates[:, : 1 + groups, term] = own.estimate[some]
            replicates[:, 1 + groups + k, term] += own.bias[some]
        found = self._coefficients(replicates, threshold[:, None], log_rate)
        left_out, biased = found[:, 1 : 1 + groups], found[:, 1 + groups :] - found[:, :1]
        left_out = (left_out - left_out.mean(axis=1, keepdims=True)) * math.sqrt(1 - 1 / groups)
        errors = np.concatenate([left_out, biased], axis=1)
        return found[:, 0], _UNSEEN * np.einsum("cgi,cgj->cij", errors, errors)

    def _coefficients(self, summary: NDArray, threshold: NDArray, log_rate: float) -> NDArray:
        found = self.summaries.to_coefficients(summary)
        if self.summaries.part is None:  # move back to each cell's own threshold
            location, log_scale, shape = np.moveaxis(found[..., :LOG_RATE], -1, 0)
            law = np.stack([location, np.exp(log_scale), shape], axis=-1)
            reduced = reduced_at(law, np.broadcast_to(threshold, shape.shape)[..., None])[..., 0]
            found[..., LOCATION], found[..., self._rate_term] = threshold, log_rate - reduced
            found[..., SCALE] += shape * reduced
        return found
