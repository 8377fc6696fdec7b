"""Which covariates and harmonics act on which parameter, and the laws that follow from them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, shared_row
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.laws import (
    EXTREME_VALUE,
    LOCATION,
    LOG_RATE,
    PARAMETERS,
    SCALE,
    SHAPE,
    Distribution,
    LocalLaw,
    with_errors,
)
from xrextremes.models.spec import Spec
from xrextremes.models.years import year_positions

DIRECTION = "__direction__"  # its degrees, among the values of covariates
OF_STORMS = "__storms__"  # the covariate, always 0, of terms that describe storms and no margin
INTERCEPTS = len(PARAMETERS)
_ROLES = {"location": LOCATION, "scale": SCALE, "rate": LOG_RATE, "proportional": SCALE}


class Term(NamedTuple):
    """A coefficient times a covariate, a wave in direction, or 1."""

    label: str
    role: int  # the column of the parameter that it adds to
    covariate: str | None = None
    harmonic: int = 0
    wave: str = "cos"

    def column(self, values: Mapping[str, NDArray]) -> Any:
        if self.covariate is not None:
            return values[self.covariate]
        if self.harmonic:
            return getattr(np, self.wave)(self.harmonic * np.radians(values[DIRECTION]))
        return 1.0


@dataclass(frozen=True)
class Formula:
    """Three intercepts, the waves, the slopes, and for peaks the rate's intercept and slopes.

    Intercepts are at covariates of 0. Terms add to the logarithm of the scale, unless there are
    harmonics: Coles and Walshaw's model is linear in the scale itself. If it `is_proportional`,
    the location changes by the same factor as the scale.
    """

    terms: tuple[Term, ...]
    log_scale: bool
    is_proportional: bool = False

    @classmethod
    def of(cls, spec: Spec) -> "Formula":
        log_scale = not spec.has_harmonics
        names = ("location", "log_scale" if log_scale else "scale", "shape")
        terms = [Term(name, role) for role, name in enumerate(names)]
        for role, order in enumerate(harmonic_orders(spec)):
            terms += [
                Term(f"{PARAMETERS[role]}_{wave}{k}", role, harmonic=k, wave=wave)
                for k in range(1, order + 1)
                for wave in ("cos", "sin")
            ]
        for name, role in _ROLES.items():
            terms += [Term("log_rate", role)] * (role == LOG_RATE and spec.kind.has_rate)
            terms += [Term(f"{name}_{x}", role, covariate=x) for x in spec.covariates[name]]
        return cls(tuple(terms), log_scale, bool(spec.proportional_covariates))

    @property
    def labels(self) -> list[str]:
        return [term.label for term in self.terms]

    @property
    def slopes(self) -> list[str]:
        return [term.label for term in self.terms if term.covariate]

    @property
    def roles(self) -> NDArray:
        return np.array([term.role for term in self.terms])

    @property
    def is_slope(self) -> NDArray:
        return np.array([term.covariate is not None for term in self.terms])

    @property
    def of_extremes(self) -> "Formula":
        """Without the rate's terms, which have a likelihood of their own."""
        return replace(self, terms=tuple(x for x in self.terms if x.role != LOG_RATE))

    def columns(self, values: Mapping[str, NDArray]) -> NDArray:
        """What multiplies each coefficient at these values, along a last axis."""
        shape = np.broadcast_shapes(*(np.shape(x) for x in values.values()))
        return np.stack([np.broadcast_to(x.column(values), shape) for x in self.terms], axis=-1)

    def loadings(self, values: Mapping[str, NDArray]) -> NDArray:
        """(..., 4, coefficients): from the coefficients to the sums of each parameter's terms."""
        return self.columns(values)[..., None, :] * np.eye(LOG_RATE + 1)[self.roles].T

    def recentred(
        self, coefficients: NDArray, values: Mapping[str, NDArray]
    ) -> tuple[NDArray, NDArray]:
        """The coefficients whose intercepts are at these covariates, and their derivatives."""
        columns = self.columns({"": coefficients[:, SHAPE], **values})
        terms = range(len(self.terms))
        constant = np.where(self.is_slope, -1, self.roles).tolist()
        jacobian = np.zeros((*columns.shape, len(terms)))
        jacobian[:, [constant.index(role) for role in self.roles], terms] = columns * self.is_slope
        jacobian[:, terms, terms] = 1.0
        moved = np.einsum("cij,cj->ci", jacobian, coefficients)
        if self.is_proportional:
            factor = np.exp(moved[:, SCALE] - coefficients[:, SCALE])
            moved[:, LOCATION] *= factor
            jacobian[:, LOCATION] = moved[:, LOCATION, None] * jacobian[:, SCALE] * self.is_slope
            jacobian[:, LOCATION, LOCATION] = factor
        return moved, jacobian

    def parameters(self, coefficients: NDArray, values: Mapping[str, NDArray]) -> NDArray:
        """Location, scale, shape and log rate, along a last axis."""
        sums = (coefficients * self.columns(values)) @ np.eye(LOG_RATE + 1)[self.roles]
        if self.is_proportional:
            sums[..., LOCATION] *= np.exp(sums[..., SCALE] - coefficients[..., SCALE])
        if self.log_scale:
            sums[..., SCALE] = np.exp(sums[..., SCALE])
        return sums

    def law(
        self,
        fitted: Arrays,
        values: Mapping[str, NDArray],
        distribution: Distribution = EXTREME_VALUE,
    ) -> LocalLaw:
        """At one value of each covariate and of the direction."""
        parameters = self.parameters(fitted["coefficients"], values)
        gradient = self.loadings({"": parameters[..., SHAPE], **values})
        if self.is_proportional:
            slopes = gradient[..., SCALE, :] * self.is_slope
            factor = parameters[..., SCALE] * np.exp(-fitted["coefficients"][..., SCALE])
            gradient[..., LOCATION, :] = parameters[..., LOCATION, None] * slopes
            gradient[..., LOCATION, LOCATION] = factor
        if self.log_scale:
            gradient[..., SCALE, :] *= parameters[..., SCALE, None]
        covariance = gradient @ fitted["covariance"] @ gradient.swapaxes(-1, -2)
        of_rate = {
            "rate": np.exp(parameters[..., LOG_RATE]),
            "log_rate_variance": covariance[..., LOG_RATE, LOG_RATE],
        }
        covariance = covariance[..., :LOG_RATE, :LOG_RATE]
        freedom = fitted.get("covariance_freedom")
        return LocalLaw(
            parameters[..., :LOG_RATE], covariance, freedom, distribution, of_rate=of_rate
        )

    def results(self, coefficients: NDArray, covariance: NDArray) -> Arrays:
        """A fit's variables: the coefficients together, and each by its name with its error."""
        results = with_errors(self.labels, coefficients, covariance)
        if self.log_scale:
            results["scale"] = np.exp(results["log_scale"])
            results["scale_se"] = results["scale"] * results["log_scale_se"]
        return results | {"coefficients": coefficients, "covariance": covariance}


def harmonic_orders(spec: Spec) -> tuple[int, ...]:
    """The highest orders that any cell may have, in location, scale and shape."""
    if not spec.has_harmonics:
        return (0,) * INTERCEPTS
    return tuple(
        sum(bool(re.fullmatch(rf"{name}_cos\d+", x)) for x in spec.parameters)
        for name in PARAMETERS
    )


def covariates_at_extremes(spec: Spec, batch: Arrays) -> dict[str, NDArray]:
    """Each covariate at each block or event: (cells, n), or (1, n) if all cells share it."""
    covariates = {name: shared_row(batch[COVARIATE + name]) for name in spec.covariate_names}
    if not spec.kind.has_rate:
        return covariates
    positions = year_positions(np.array(spec.years), batch["event_year"])
    positions = np.minimum(positions, len(spec.years) - 1)
    return {name: np.take_along_axis(x, positions, 1) for name, x in covariates.items()}
