"""Profile-likelihood intervals of anything that follows from a fit's coefficients.

Such an interval is the range of the quantity over the region in which the log-likelihood is within
q²/2 of its maximum. Each end is found by climbing along the region's edge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_CLIMBS = 16
_PROJECTIONS = 12
_STEP = 1e-5  # of a standardised coefficient
Derivatives = tuple[NDArray, NDArray, NDArray]
# From the coefficients so far to the function of coefficients that is to be raised next.
Goal = Callable[[NDArray], Callable[[NDArray], NDArray]]


class Likelihood(NamedTuple):
    """The likelihood of a batch of cells, in standardised coefficients θ."""

    estimate: NDArray
    free: NDArray
    negative: Callable[[NDArray], Derivatives]  # log-likelihood, with its gradient and Hessian
    coefficients: Callable[[NDArray], NDArray]
    reach: NDArray  # the root of the likelihood ratio at the region's edge

    @classmethod
    def normal(cls, coefficients: NDArray, covariance: NDArray, reach: NDArray) -> "Likelihood":
        """For a fit that is known only by its covariance."""
        errors = np.sqrt(np.einsum("cii->ci", np.nan_to_num(covariance)))
        correlation = np.nan_to_num(covariance / errors[:, :, None] / errors[:, None], posinf=0.0)
        values, vectors = np.linalg.eigh(correlation)
        root = errors[:, :, None] * vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
        unit = np.broadcast_to(np.eye(errors.shape[1]), covariance.shape)
        return cls(
            np.zeros(errors.shape),
            np.ones(errors.shape, bool),
            lambda theta: ((theta**2).sum(axis=1) / 2, theta, unit),
            lambda theta: coefficients + np.einsum("cij,cj->ci", root, theta),
            reach,
        )

    def joined(self, other: "Likelihood") -> "Likelihood":
        """With the coefficients of an independent likelihood after its own."""
        size, total = self.estimate.shape[1], self.estimate.shape[1] + other.estimate.shape[1]

        def negative(theta: NDArray) -> Derivatives:
            one, two = self.negative(theta[:, :size]), other.negative(theta[:, size:])
            hessian = np.zeros((len(theta), total, total))
            hessian[:, :size, :size], hessian[:, size:, size:] = one[2], two[2]
            return one[0] + two[0], np.hstack([one[1], two[1]]), hessian

        return Likelihood(
            np.hstack([self.estimate, other.estimate]),
            np.hstack([self.free, other.free]),
            negative,
            lambda x: np.hstack([self.coefficients(x[:, :size]), other.coefficients(x[:, size:])]),
            self.reach,
        )


def _unless_settled(move: NDArray) -> NDArray:
    """NaN in the cells whose move no longer matters. The kernels skip those."""
    return np.where(np.abs(move).max(axis=1, keepdims=True) < 10 * _STEP, np.nan, move)


class Region:
    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, size = likelihood, likelihood.estimate.shape[1]
        self._is_pair = likelihood.free[:, :, None] & likelihood.free[:, None]
        self._least, _, hessian = likelihood.negative(likelihood.estimate)
        self._covariance = self._inverse(hessian, np.eye(size))

    def _inverse(self, hessian: NDArray, otherwise: NDArray) -> NDArray:
        unit = np.eye(hessian.shape[1])
        known = np.nan_to_num(np.where(self._is_pair, hessian, unit), posinf=0.0, neginf=0.0)
        values = np.linalg.eigvalsh(known)
        is_regular = (values[:, 0] > 1e-10 * values[:, -1])[:, None, None]
        inverse = np.linalg.inv(np.where(is_regular, known, unit))
        return np.where(is_regular, inverse, otherwise) * self._is_pair

    def _on_edge(self, theta: NDArray) -> NDArray:
        """The point of the edge on the way from the estimate through θ, or else one inside it."""
        estimate, reach = self._likelihood.estimate, self._likelihood.reach
        ray, length = theta - estimate, np.ones(len(theta))
        inside, outside = np.zeros(len(theta)), np.full(len(theta), np.inf)
        is_found = np.zeros(len(theta), bool)
        for _ in range(_PROJECTIONS):
            trial = estimate + np.where(is_found, np.nan, length)[:, None] * ray
            value, gradient, _ = self._likelihood.negative(trial)
            root = np.sqrt(2 * np.maximum(value - self._least, 0.0))
            is_found |= np.abs(root - reach) < 1e-4
            if (is_found | np.isnan(ray.sum(axis=1) + self._least)).all():
                break
            inside = np.where(root < reach, length, inside)
            outside = np.where(root < reach, outside, length)
            newton = length + (reach - root) * root / (gradient * ray).sum(axis=1)
            halfway = np.minimum((inside + outside) / 2, 2 * length)
            following = np.where((inside < newton) & (newton < outside), newton, halfway)
            length = np.where(is_found, length, following)
        return estimate + np.where(is_found, length, inside)[:, None] * ray

    def _slopes(
        self, function: Callable[[NDArray], NDArray], theta: NDArray
    ) -> tuple[NDArray, NDArray]:
        """A function of the coefficients at θ, and its gradient in θ."""
        coefficients = self._likelihood.coefficients
        value, steps = function(coefficients(theta)), _STEP * np.eye(theta.shape[1])
        rises = np.column_stack([function(coefficients(theta + step)) - value for step in steps])
        return value, np.nan_to_num(rises / _STEP, posinf=0, neginf=0)

    def _steps(self, theta: NDArray, rise: NDArray) -> tuple[NDArray, ...]:
        """The negative log-likelihood, its gradient, and the Newton steps of that and of `rise`."""
        value, gradient, hessian = self._likelihood.negative(theta)
        inverse = self._inverse(hessian, self._covariance)
        return value, gradient, *(np.einsum("cij,cj->ci", inverse, x) for x in (gradient, rise))

    def distance(self, function: Callable[[NDArray], NDArray]) -> NDArray:
        """The reach at which the region first includes a zero of the function, over its own reach.

        Each step goes to the best zero of a linear function under a quadratic likelihood.
        """
        likelihood = self._likelihood
        theta, share = likelihood.estimate, np.ones(len(likelihood.estimate))
        for _ in range(_CLIMBS):
            gap, rise = self._slopes(function, theta)
            value, _, back, along = self._steps(theta, rise)
            pull = ((rise * back).sum(axis=1) - gap) / (rise * along).sum(axis=1)
            move = _unless_settled(share[:, None] * (along * pull[:, None] - back))
            if np.isnan(move).all():
                break
            trial, penalty = theta + move, 2 * np.abs(pull)
            left = np.abs(function(likelihood.coefficients(trial)))
            is_better = likelihood.negative(trial)[0] + penalty * left < value + penalty * np.abs(
                gap
            )
            theta = np.where(is_better[:, None], trial, theta)
            share = np.where(is_better, np.minimum(2 * share, 1.0), 0.35 * share)
        fall = np.maximum(likelihood.negative(theta)[0] - self._least, 0.0)
        return np.sqrt(2 * fall) / likelihood.reach

    def furthest(self, goal: Goal) -> NDArray:
        """The coefficients at which the goal is highest."""
        likelihood = self._likelihood
        theta, share = likelihood.estimate, np.ones(len(likelihood.estimate))
        for _ in range(_CLIMBS):
            height = goal(likelihood.coefficients(theta))
            now, rise = self._slopes(height, theta)
            # The edge's highest point if the goal were linear, and the likelihood quadratic.
            value, gradient, back, along = self._steps(theta, rise)
            room = likelihood.reach**2 - 2 * (value - self._least) + (gradient * back).sum(axis=1)
            move = along * np.sqrt(np.maximum(room, 0) / (rise * along).sum(axis=1))[:, None] - back
            move = _unless_settled(share[:, None] * move)
            if np.isnan(move).all():
                break
            trial = self._on_edge(theta + move)
            is_better = height(likelihood.coefficients(trial)) > now
            theta = np.where(is_better[:, None], trial, theta)
            share = np.where(is_better, np.minimum(1.5 * share, 1.0), 0.35 * share)
        return likelihood.coefficients(theta)
