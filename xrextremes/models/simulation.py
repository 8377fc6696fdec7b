"""Seeded draws: standard samples to refit, and parameters from an estimate's normal law."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from xrextremes.models.estimators import Estimate, Estimator, estimate
from xrextremes.models.observations import Observations, observe

_MOST_VALUES = 2000  # the laws of scaled estimates and of test statistics no longer change
_BATCH_VALUES = 2**19


class Size(NamedTuple):
    """Blocks (or peaks), and values in all."""

    blocks: int
    values: int


def nearby_sizes(seen: Observations, exact_up_to: int, ratio: float) -> NDArray:
    """(cells, 2) sizes from a sparse ladder, so that cells can share simulations."""

    def snap(count: NDArray) -> NDArray:
        rungs = np.round(np.log(np.maximum(count, 1) / exact_up_to) / math.log(ratio))
        return np.where(count <= exact_up_to, count, np.round(exact_up_to * ratio**rungs))

    per_block = np.round(seen.size / np.maximum(seen.blocks, 1) * 4) / 4
    blocks = snap(
        np.minimum(seen.blocks, np.maximum(_MOST_VALUES // np.maximum(per_block, 1), exact_up_to))
    )
    return np.stack([blocks, np.round(blocks * per_block)], axis=1).astype(int)


def by_size(sizes: NDArray, to_fit: NDArray) -> Iterator[tuple[Size, NDArray]]:
    for size in np.unique(sizes[to_fit], axis=0):
        yield Size(*size.tolist()), np.flatnonzero(to_fit & (sizes == size).all(axis=1))


def reduced_variates(
    rng: np.random.Generator, over_threshold: bool, size: Size, count: int
) -> NDArray:
    if over_threshold:
        return rng.standard_exponential((count, size.blocks))
    ranks = -(-size.values // size.blocks)
    # The tail measures of a block's largest values are the arrival times of a Poisson process.
    reduced = -np.log(rng.standard_exponential((count, size.blocks, ranks)).cumsum(axis=2))
    reduced[:, : ranks * size.blocks - size.values, -1] = np.nan
    return reduced if ranks > 1 else reduced[:, :, 0]


def refits(
    estimator: Estimator, size: Size, shape: float, replicates: int, seed: int
) -> Iterator[tuple[NDArray, Estimate]]:
    """Batches of samples with location 0, scale 1 and this shape, and their estimates.

    The random numbers don't depend on the shape, so each replicate changes smoothly with it.
    """
    rng = np.random.default_rng([seed, *size])
    batch = max(1, _BATCH_VALUES // size.values)
    for start in range(0, replicates, batch):
        count = min(batch, replicates - start)
        reduced = reduced_variates(rng, estimator.over_threshold, size, count)
        variates = estimator.distribution.from_reduced(reduced)
        values = np.expm1(shape * variates) / shape if shape else variates
        seen = observe(values, np.zeros(count) if estimator.over_threshold else None)
        held = np.full(count, shape if estimator.hold_shape else np.nan)
        yield values, estimate(estimator, seen, held, np.ones(count, bool), with_covariance=False)


@functools.cache
def _standard_draws(size: int, pairs: int) -> NDArray:
    """Zero, then a fixed Latin hypercube and its mirror image, whitened."""
    rng = np.random.default_rng(size)
    half = np.stack([ndtri((rng.permutation(pairs) + 0.5) / pairs) for _ in range(size)])
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / pairs), half)
    return np.concatenate([np.zeros((size, 1)), half, -half], axis=1).T


def normal_draws(mean: NDArray, covariance: NDArray, count: int) -> NDArray:
    """(..., 1 + count, p): the mean itself, then draws. The covariance may be singular."""
    errors = np.sqrt(np.einsum("...ii->...i", covariance))[..., None, :]
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance / errors / errors.swapaxes(-1, -2)))
    root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    return mean[..., None, :] + _standard_draws(mean.shape[-1], count // 2) @ root * errors
