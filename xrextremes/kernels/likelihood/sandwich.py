"""The covariance of estimates whose likelihood treats dependent data as independent."""

import math

import numpy as np

from xrextremes.kernels.jit import Array, entry, inner
from xrextremes.kernels.likelihood.terms import point_terms


@entry
def group_derivatives(values: Array, tail_weights: Array, shape: Array) -> tuple[Array, Array]:
    """Of each group's negative log-likelihood in (μ, log σ, ξ), at location 0 and scale 1.

    `values` are (cells, groups, points), and NaN is skipped.
    """
    cells, groups, size = values.shape
    scores, slopes = np.zeros((cells, groups, 3)), np.zeros((cells, groups, 3, 3))
    for cell in range(cells):
        for group in range(groups):
            first, second = scores[cell, group], slopes[cell, group]
            for k in range(size):
                z = values[cell, group, k]
                if z == z:
                    terms = point_terms(z, shape[cell], 1.0, tail_weights[cell, group, k])
                    position = 4
                    for i in range(3):
                        first[i] += terms[1 + i]
                        for j in range(i, 3):
                            second[j, i] = second[i, j] = second[i, j] + terms[position]
                            position += 1
    return scores, slopes


@inner
def _solve_general(system: Array) -> float:
    """Solve (p, p + 1) in place. Returns the determinant, or NaN unless all pivots are positive."""
    size, determinant = len(system), 1.0
    for k in range(size):
        pivot = system[k, k]
        if not pivot > 0.0:
            return math.nan
        determinant *= pivot
        for j in range(k, size + 1):
            system[k, j] /= pivot
        for i in range(size):
            factor = system[i, k] if i != k else 0.0
            for j in range(k, size + 1):
                system[i, j] -= factor * system[k, j]
    return determinant


@entry
def jackknife_covariance(
    scores: Array, slopes: Array, free: Array, share: float
) -> tuple[Array, Array]:
    """The sandwich over independent clusters, with the small-sample correction of the jackknife.

    `scores` (cells, clusters, p) sum to 0 at the estimate, and `slopes` (cells, clusters, p, p) are
    their derivatives. Leaving out a cluster moves the estimate by (J - J_c)⁻¹ s_c, where the plain
    sandwich has J⁻¹ s_c, which is too small when clusters are few. `share` is how much of J_c to
    take out. Clusters without data are passed over. Returns the covariance and their number.
    """
    cells, clusters, size = scores.shape
    covariance, counts = np.zeros((cells, size, size)), np.zeros(cells)
    system, moves = np.empty((size, size + 1)), np.empty((clusters, size))
    for cell in range(cells):
        own, total, count = free[cell % len(free)], np.zeros((size, size)), 0
        for cluster in range(clusters):
            for i in range(size):
                for j in range(size):
                    total[i, j] += slopes[cell, cluster, i, j]
        for cluster in range(clusters):
            if slopes[cell, cluster, 0, 0] == 0.0:
                continue
            of_all = math.nan
            for left_out in (0.0, share):
                for i in range(size):
                    system[i, size] = scores[cell, cluster, i] if own[i] else 0.0
                    for j in range(size):
                        slope = total[i, j] - left_out * slopes[cell, cluster, i, j]
                        system[i, j] = slope if own[i] and own[j] else 1.0 * (i == j)
                determinant = _solve_general(system)
                of_all = determinant if left_out == 0.0 else of_all
                # One step can't follow a cluster that carries nearly all of some information.
                if left_out == 0.0 or determinant > 0.02 * of_all:
                    for i in range(size):
                        moves[count, i] = system[i, size] if determinant > 0.0 else math.nan
            count += 1
        counts[cell] = count
        for i in range(size):
            for j in range(size):
                for cluster in range(count):
                    covariance[cell, i, j] += (
                        moves[cluster, i] * moves[cluster, j] * (1.0 - 1.0 / count)
                    )
    return covariance, counts
