"""Fitting linear effects of covariates in a batch of cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, dense, once
from xrextremes.kernels.design import Designs, fit_designs
from xrextremes.models.observations import last_of_block
from xrextremes.models.periods import year_positions

ROLES = ("location", "scale", "rate")


@dataclass(frozen=True)
class Formula:
    """Which covariates act on which parameter.

    Coefficients run: location, log scale, shape, the slopes of location and of log scale; and for
    peaks the log rate and its slopes. Intercepts are at covariates of 0.
    """

    location: tuple[str, ...]
    scale: tuple[str, ...]
    rate: tuple[str, ...]
    years: tuple[int, ...] = ()  # of a sample of peaks; empty for blocks

    @classmethod
    def of(cls, attrs: Mapping[Any, Any], years: Any = ()) -> "Formula":
        location, scale, rate = (tuple(attrs.get(f"{r}_covariates", "").split()) for r in ROLES)
        return cls(location, scale, rate, tuple(years))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.location + self.scale + self.rate))

    @property
    def size(self) -> int:
        """Coefficients of the extremes' own law, which come before the rate's."""
        return 3 + len(self.location) + len(self.scale)

    @property
    def labels(self) -> list[str]:
        slopes = [f"{role}_{name}" for role in ROLES[:2] for name in getattr(self, role)]
        counts = ["log_rate", *(f"rate_{name}" for name in self.rate)] if self.years else []
        return ["location", "log_scale", "shape", *slopes, *counts]

    @property
    def roles(self) -> NDArray:
        """The parameter that each coefficient adds to: location, log scale, shape or log rate."""
        own = [0, 1, 2] + [0] * len(self.location) + [1] * len(self.scale)
        return np.array(own + [3] * (len(self.labels) - self.size))

    def loadings(self, values: Mapping[str, NDArray]) -> NDArray:
        """What multiplies each coefficient at these values of the covariates, along a last axis."""
        ones = np.ones(np.broadcast_shapes(*(values[name].shape for name in self.names)))
        columns = [ones] * 3 + [values[name] * ones for name in self.location + self.scale]
        columns += [ones, *(values[name] * ones for name in self.rate)] if self.years else []
        return np.stack(columns, axis=-1)

    def predictors(self, coefficients: NDArray, values: Mapping[str, NDArray]) -> NDArray:
        """Location, log scale, shape and log rate, along a last axis."""
        return (coefficients * self.loadings(values)) @ np.eye(4)[self.roles]

    def at_extremes(self, batch: Arrays) -> dict[str, NDArray]:
        """Each covariate at each block or event: (cells, n), or (1, n) if all cells share it."""
        covariates = {name: once(batch[f"covariate_{name}"]) for name in self.names}
        if not self.years:
            return covariates
        positions = year_positions(np.array(self.years), batch["event_year"])
        positions = np.minimum(positions, len(self.years) - 1)
        return {name: np.take_along_axis(x, positions, 1) for name, x in covariates.items()}


class Points(NamedTuple):
    """(cells, points per group, groups), with the weights of `kernels.terms`."""

    values: NDArray
    a: NDArray
    b: NDArray

    @classmethod
    def of(cls, sign: int, extremes: NDArray, over_threshold: bool) -> "Points":
        values = sign * extremes.astype(float)
        if values.ndim == 2:
            ones = np.ones((1, 1, values.shape[1]))
            return cls(values[:, None], ones, ones * (not over_threshold))
        ranked = -np.sort(-values, axis=2)
        values, last = ranked.swapaxes(1, 2), last_of_block(ranked).swapaxes(1, 2)
        return cls(values, np.ones((1, *values.shape[1:])), last)

    @property
    def present(self) -> NDArray:
        return ~np.isnan(self.values[:, 0])

    def designs(self, origin: NDArray, unit: NDArray, design: NDArray, roles: NDArray) -> Designs:
        """For the kernel: values from `origin` in `unit`s, and (cells, k, groups) covariates."""
        values = (self.values - origin[:, None, None]) / unit[:, None, None]
        columns = np.concatenate([np.ones((len(design), 3, design.shape[2])), design], axis=1)
        return Designs(
            dense(values), dense(self.a), dense(self.b), dense(columns), dense(roles, int), True
        )


def stack_columns(columns: list[NDArray], groups: int) -> NDArray:
    """(cells or 1, k, groups)."""
    return np.stack(np.broadcast_arrays(*columns), axis=1) if columns else np.zeros((1, 0, groups))


def standardise(columns: NDArray, present: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each covariate's mean and spread where there are data, and whether any is NaN there."""
    if len(columns) == 1 and present.all():
        present = present[:1]
    kept = np.where(present[:, None], columns, 0.0)
    count = present.sum(axis=1)[:, None]
    mean = kept.sum(axis=2) / count
    spread = np.sqrt(
        (np.where(present[:, None], kept - mean[..., None], 0.0) ** 2).sum(axis=2) / count
    )
    return mean, spread, ~np.isfinite(spread).all(axis=1)


def is_singular(columns: NDArray, present: NDArray) -> NDArray:
    """Whether the covariates of one parameter are constant or collinear where there are data."""
    mean, spread, _ = standardise(columns, present)
    is_constant = (spread <= 1e-12 * np.abs(mean)).any(axis=1)
    if columns.shape[1] < 2:
        return is_constant
    scores = np.where(
        present[: len(mean), None], (columns - mean[..., None]) / spread[..., None], 0.0
    )
    scores = np.nan_to_num(scores, posinf=0.0, neginf=0.0)
    least = np.linalg.eigvalsh(scores @ scores.swapaxes(1, 2))[:, 0]
    return is_constant | (least < 1e-8 * present.shape[1])


class Regression(NamedTuple):
    coefficients: NDArray
    covariance: NDArray
    log_likelihood: NDArray
    light_log_likelihood: NDArray  # with the shape held at 0


def regress(
    points: Points, columns: NDArray, roles: NDArray, start: NDArray, free: tuple[bool, bool, bool]
) -> Regression:
    """Fit from the stationary `start`; `free` is for the intercepts. Results are in user units."""
    cells, size = len(start), len(roles)
    mean, spread, _ = standardise(columns, points.present)
    designs = points.designs(
        start[:, 0], start[:, 1], (columns - mean[..., None]) / spread[..., None], roles
    )
    theta = np.zeros((cells, size))
    theta[:, 1], theta[:, 2] = 0 * start[:, 1], start[:, 2]
    mask = np.array([[*free, *[True] * (size - 3)]])
    theta, covariance, log_likelihood = fit_designs(designs, theta, mask, 0.0)
    light = np.full(cells, np.nan)
    if free[2]:
        null, mask[0, 2] = theta.copy(), False
        null[:, 2] = 0.0
        light = fit_designs(designs, null, mask, 1e-3)[2]
    # Back from standardised values and covariates: a linear map, and an offset.
    units = np.where(roles == 0, start[:, 1:2], 1.0)
    units[:, 3:] /= spread
    linear = np.zeros((cells, size, size))
    linear[:, np.arange(size), np.arange(size)] = units
    linear[:, roles[3:], np.arange(3, size)] = -mean * units[:, 3:]
    coefficients = np.einsum("cij,cj->ci", linear, theta)
    coefficients[:, 0] += start[:, 0]
    coefficients[:, 1] += np.log(start[:, 1])
    jacobian = (~np.isnan(points.values)).sum(axis=(1, 2)) * np.log(start[:, 1])
    covariance = linear @ covariance @ linear.swapaxes(1, 2)
    return Regression(coefficients, covariance, log_likelihood - jacobian, light - jacobian)


def regress_counts(
    counts: NDArray, exposure: NDArray, columns: NDArray, wanted: NDArray
) -> Regression:
    """Poisson regression of yearly counts. Its log-likelihood is the gain over a constant rate.

    A Gumbel point at 0 with unit scale has log λ = μ and Λ = exp μ, so the same kernel serves.
    """
    total = counts.sum(axis=1)
    rate = total / exposure.sum(axis=1)
    values = np.where(exposure > 0, 0.0, np.nan)[:, None]
    points = Points(values, counts[:, None], exposure[:, None])
    start = np.stack([np.log(rate), np.where(wanted, 1.0, np.nan), 0 * rate], axis=1)
    roles = np.array([0, 1, 2] + [0] * columns.shape[1])
    fitted = regress(points, columns, roles, start, (True, False, False))
    kept = np.flatnonzero(roles == 0)
    gain = fitted.log_likelihood - total * (np.log(rate) - 1)
    return Regression(
        fitted.coefficients[:, kept], fitted.covariance[:, kept][:, :, kept], gain, gain
    )
