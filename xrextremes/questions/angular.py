"""Dependence between directions: de Haan's max-stable process with a von Mises storm profile.

A storm from direction s has size f(α - s) along α, so the yearly maxima stay under a design with
tail measures Λⱼ with probability exp(-∫ maxⱼ Λⱼ·f(αⱼ - s) ds).

The model bounds the ratio of any two directions' maxima, so in the pairwise density a single odd
year would dictate ζ. The pairwise likelihood here is that of the maxima's classes by rank instead.
"""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import i0e

from xrextremes.core.caution_bits import any_of
from xrextremes.core.cells import FLAGS, Arrays, Input, floats
from xrextremes.core.flags import Status, first_failure
from xrextremes.core.results import DIAGNOSTIC, FIT, Grid, inputs_of, require
from xrextremes.models.laws import EXTREME_VALUE
from xrextremes.models.parts.directions import sector_cautions
from xrextremes.models.registry import family_of
from xrextremes.models.spec import Spec

_STORMS = np.radians(np.arange(0.25, 360, 0.5))  # nodes of the integral over a storm's direction
_LOG_CONCENTRATIONS = np.linspace(np.log(0.05), np.log(1000.0), 100)
_CLASSES = 3
_STRAY = 1e-3  # share of pairs allowed to be independent, so that no class is impossible


def _profile(concentration: NDArray, degrees: float) -> NDArray:
    """(..., nodes) weights, which sum to 1."""
    zeta = concentration[..., None]
    return np.exp(zeta * (np.cos(_STORMS - np.radians(degrees)) - 1)) / (i0e(zeta) * len(_STORMS))


def joint_measure(concentration: NDArray, degrees: NDArray, measures: NDArray) -> NDArray:
    """-log P(no direction exceeds), for (cells, directions) tail measures. NaN is left out."""
    highest = np.zeros((len(concentration), len(_STORMS)))
    for angle, measure in zip(degrees, measures.T, strict=True):
        highest = np.fmax(
            highest, np.minimum(measure[:, None], 1e300) * _profile(concentration, angle)
        )
    return np.where(
        np.isnan(measures).all(axis=1) | np.isnan(concentration), np.nan, highest.sum(axis=1)
    )


@functools.lru_cache(maxsize=512)
def _class_table(angle: float) -> NDArray:
    """log P(class i, class j) of two directions this far apart, for each concentration."""
    edges = -np.log(np.arange(1, _CLASSES + 1) / _CLASSES)
    zeta = np.exp(_LOG_CONCENTRATIONS)
    one, other = _profile(zeta, 0.0)[:, None, None], _profile(zeta, angle)[:, None, None]
    cdf = np.exp(-np.maximum(edges[:, None, None] * one, edges[:, None] * other).sum(axis=-1))
    classes = np.diff(np.diff(cdf, axis=1, prepend=0), axis=2, prepend=0)
    return np.log((1 - _STRAY) * np.maximum(classes, 0) + _STRAY / _CLASSES**2).reshape(
        len(zeta), -1
    )


def _peak(log_likelihood: NDArray) -> NDArray:
    """The log concentration at the top of the parabola through the three best nodes."""
    best = np.clip(np.argmax(log_likelihood, axis=-1), 1, len(_LOG_CONCENTRATIONS) - 2)[..., None]
    left, middle, right = (
        np.take_along_axis(log_likelihood, best + k, -1)[..., 0] for k in (-1, 0, 1)
    )
    bend = np.minimum(left - 2 * middle + right, -1e-12)
    offset = np.clip(0.5 * (left - right) / bend, -1, 1)
    step = _LOG_CONCENTRATIONS[1] - _LOG_CONCENTRATIONS[0]
    return _LOG_CONCENTRATIONS[best[..., 0]] + offset * step


def _angles(degrees: NDArray) -> tuple[NDArray, NDArray]:
    """The angle between each two directions, and the distinct ones."""
    between = np.round(np.abs((degrees[:, None] - degrees + 180) % 360 - 180), 6)
    return between, np.unique(between)


def _dependence(
    degrees: NDArray, extremes: NDArray, scale: NDArray, status: NDArray, caution: NDArray
) -> Arrays:
    everywhere = np.fmax.reduce(extremes, axis=2)
    maxima = np.where(np.isnan(scale)[:, None], np.nan, everywhere)
    present = ~np.isnan(maxima)
    others = maxima[:, None]
    lower, equal = (test(others, maxima[:, :, None]).sum(axis=2) for test in (np.less, np.equal))
    ranks = lower + (equal + 1) / 2
    count = present.sum(axis=1, keepdims=True)
    # A rank that straddles the edge of a class belongs to both, in proportion.
    edges = count[..., None] * np.arange(_CLASSES + 1) / _CLASSES
    member = np.diff(np.clip(edges - (ranks[..., None] - 1), 0, 1), axis=-1) * present[..., None]
    uniform = np.where(present, ranks / (count + 1), np.nan)
    between, angles = _angles(degrees)
    yearly = np.zeros((*maxima.shape[:2], len(_LOG_CONCENTRATIONS)))
    observed = np.ones((len(maxima), len(angles)))
    for k, angle in enumerate(angles[1:], 1):
        i, j = np.nonzero(np.triu(between == angle))
        pairs = member[:, :, i].swapaxes(2, 3) @ member[:, :, j]
        yearly += pairs.reshape(*pairs.shape[:2], -1) @ _class_table(float(angle)).T
        gaps = np.abs(uniform[:, :, i] - uniform[:, :, j])
        madogram = np.nansum(gaps, axis=(1, 2)) / (~np.isnan(gaps)).sum(axis=(1, 2))
        observed[:, k] = (1 + madogram) / (1 - madogram)
    total, in_year = yearly.sum(axis=1), present.any(axis=2)
    years, is_known = in_year.sum(axis=1), (~np.isnan(scale)).sum(axis=1) > 1
    zeta = np.where(is_known, np.exp(_peak(total)), np.nan)
    left_out = np.where(in_year, _peak(total[:, None] - yearly), np.nan)
    mean = np.nansum(left_out, axis=1, keepdims=True) / years[:, None]
    spread = np.nansum((left_out - mean) ** 2, axis=1)
    fitted = [
        joint_measure(zeta, np.array([0, angle]), np.ones((len(zeta), 2))) for angle in angles
    ]
    status = np.where(is_known, Status.OK, status.reshape(len(zeta), -1).max(axis=1))
    caution = any_of(caution)
    return {
        "concentration": zeta,
        "concentration_se": zeta * np.sqrt(spread * (1 - 1 / years)),
        "extremal_coefficient": np.stack(fitted, axis=1),
        "observed_extremal_coefficient": np.where(is_known[:, None], observed, np.nan),
        "record_years": years,
        "status": first_failure(status, (~is_known, Status.TOO_SHORT)),
        "caution": caution | is_known * sector_cautions(everywhere, ~np.isnan(scale)),
    }


def directional_fit(data: xr.Dataset | xr.DataArray, call: str) -> xr.Dataset:
    fit = require(data, call, FIT)
    spec = Spec.of(fit)
    if not spec.kind.has_directions or fit.sizes.get("direction", 0) < 2:
        raise ValueError(f"{call}() needs the fit of a directional() sample, with its directions.")
    if family_of(spec).distribution is not EXTREME_VALUE:
        raise ValueError(f"{call}() is only valid for the GEV. Fit that model.")
    if spec.covariate_names:
        raise ValueError(f"{call}() assumes a steady climate. Fit without covariates.")
    return fit


def by_cell(fit: xr.Dataset, *names: str) -> dict[str, Input]:
    """Inputs with direction whole, however the directions were fitted."""
    template = fit["status"].isel(direction=0, missing_dims="ignore", drop=True)
    inputs = inputs_of(fit.assign(status=template), *names)
    if "status" in names:
        status = fit.variables["status"]
        inputs["status"] = Input(status, ("direction",) * ("direction" in status.dims))
    return inputs


def cell_grid(fit: xr.Dataset) -> Grid:
    return Grid.of(fit, without=("direction",))


def angular_dependence(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    fit = directional_fit(data, "angular_dependence")
    inputs = by_cell(fit, "extremes", "scale", "status", "caution")
    degrees = fit["direction"].values
    angles = _angles(degrees)[1]
    variables = Spec.of(fit).tail.map_cells(
        functools.partial(_dependence, degrees),
        inputs,
        floats("concentration", "concentration_se", "record_years")
        | floats("extremal_coefficient", "observed_extremal_coefficient", angle=len(angles))
        | FLAGS,
        cells_per_task=256,
    )
    return cell_grid(fit).result(DIAGNOSTIC, variables, {"angle": angles}, parameters=None)
