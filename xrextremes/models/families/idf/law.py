"""The GEV of any duration, from the five coefficients."""

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays
from xrextremes.models.laws import LOCATION, SHAPE, LocalLaw

OFFSET, EXPONENT = 3, 4
NAMES = ("location_ratio", "log_scale", "shape", "duration_offset", "duration_exponent")
HOURS = "__duration__"  # the durations, in a batch


def parameters_at(fitted: Arrays, hours: NDArray) -> tuple[NDArray, NDArray]:
    """The GEV's at these durations, and their derivatives in the coefficients."""
    ratio, log_scale, shape, offset, exponent = np.moveaxis(fitted["coefficients"], -1, 0)
    length = hours + offset
    scale = np.exp(log_scale) * hours ** fitted["is_total"] / length**exponent
    zero = np.zeros_like(scale)
    of_scale = np.stack([zero, zero + 1, zero, -exponent / length, -np.log(length)], axis=-1)
    own = np.eye(len(NAMES))
    rows = (
        scale[..., None] * (ratio[..., None] * of_scale + own[LOCATION]),
        scale[..., None] * of_scale,
        zero[..., None] + own[SHAPE],
    )
    return np.stack([ratio * scale, scale, zero + shape], axis=-1), np.stack(rows, axis=-2)


def law_at(fitted: Arrays, hours: NDArray) -> LocalLaw:
    parameters, gradient = parameters_at(fitted, hours)
    covariance = gradient @ fitted["covariance"] @ gradient.swapaxes(-1, -2)
    return LocalLaw(parameters, covariance, fitted["covariance_freedom"])
