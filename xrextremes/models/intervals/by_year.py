"""Errors that take the year as the unit, where its values depend on each other."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from xrextremes.kernels.sandwich import jackknife_covariance


def sandwich_by_year(
    scores: NDArray, slopes: NDArray, free: NDArray, naive: NDArray
) -> tuple[NDArray, NDArray]:
    """The covariance from each year's derivatives, and the number of years."""
    covariance, years = jackknife_covariance(scores, slopes, free, share=1.0)
    # With fewer years than coefficients the sandwich is singular: lean a little on the naive one.
    return covariance + (naive - covariance) / years[:, None, None], years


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
