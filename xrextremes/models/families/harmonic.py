"""Location, scale and shape as Fourier series in direction, perhaps with covariates too."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.flags import Status, first_failure
from xrextremes.core.kinds import DIRECTIONAL
from xrextremes.core.results import inputs_of
from xrextremes.models.declarations import GEV, GUMBEL, Layout, Setting, estimate_outputs
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import (
    DIRECTION,
    INTERCEPTS,
    Formula,
    covariates_at_extremes,
    harmonic_orders,
)
from xrextremes.models.design.harmonics import Sectors, fit_harmonics, select_harmonics
from xrextremes.models.estimators import wald_tail_type
from xrextremes.models.family import Family, tail_of
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.intervals.skewed import SKEW, log_delta
from xrextremes.models.laws import EXTREME_VALUE, PARAMETERS, SCALE, SHAPE, Law, LocalLaw
from xrextremes.models.observations import Observations, design_effect_in
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.parts import directions
from xrextremes.models.spec import Spec

MAX_HARMONICS = 12
_RICHEST = (4, 3, 2)  # where automatic selection starts
_ORDERS = tuple(f"{name}_harmonics" for name in PARAMETERS)
_WAVES = tuple(f"{name}_{part}" for name in PARAMETERS for part in ("amplitude", "phase"))
_BY_DIRECTION = (*PARAMETERS, *(f"{name}_se" for name in PARAMETERS))


class Harmonic(Family):
    name = "directional"
    title = "a fit with harmonics"
    models = tuple(dataclasses.replace(model, samples=(DIRECTIONAL,)) for model in (GEV, GUMBEL))
    distribution = EXTREME_VALUE
    options = ("harmonics", "location", "scale", "shape")
    level_options = ("directions",)
    stages = ("alone",)
    stored = ("coefficients", "covariance_freedom")
    mapped = (*_BY_DIRECTION, "endpoint", "tail_type")
    joined_dim = "direction"

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        return {"log-delta": log_delta(SKEW, SKEW), "delta": DELTA}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        is_auto = isinstance(options.harmonics, str) and options.harmonics == "auto"
        most = (sample.sizes["direction"] - 1) // 2
        orders = [min(x, most) for x in _RICHEST] if is_auto else _checked(options.harmonics, most)
        if spec.holds_shape and orders[SHAPE] and not is_auto:
            raise ValueError(
                f"harmonics={tuple(orders)} lets the shape vary with direction, but the shape is "
                "fixed here. Set the third number to 0."
            )
        orders[SHAPE] *= not spec.holds_shape
        for name in spec.covariate_names:
            if re.fullmatch(r"(cos|sin)\d+|amplitude|phase|harmonics|direction", name):
                raise ValueError(
                    f"{name!r} can't name a covariate in a fit with harmonics, which uses that "
                    "name itself. Rename the covariate."
                )
        cosines = [
            f"{x}_cos{k + 1}" for x, n in zip(PARAMETERS, orders, strict=True) for k in range(n)
        ]
        harmonics = "auto" if is_auto else " ".join(map(str, orders))
        return dataclasses.replace(spec, harmonics=harmonics, parameters=tuple(cosines))

    def layout(self, sample: xr.Dataset, spec: Spec) -> Layout:
        formula, sectors = Formula.of(spec), sample.sizes["direction"]
        size, count = len(formula.terms), max(*harmonic_orders(spec), 1) + 1
        outputs = estimate_outputs(formula.slopes, size)
        outputs |= (
            floats(*_BY_DIRECTION, *([] if formula.slopes else ["endpoint"]), direction=sectors)
            | floats("coefficients", parameter=size)
            | floats(*_WAVES, harmonic=count)
            | floats("covariance_freedom")
            | {"naive_covariance": outputs["covariance"]}
            | {"tail_type": Output({"direction": sectors}, np.int8)}
            | dict.fromkeys((*_ORDERS, "n_parameters"), Output(dtype=np.int8))
        )
        extremes, core = inputs_of(sample, "extremes")["extremes"]
        inputs = {
            "extremes": Input(directions.without_rare_sectors(sample), core),
            "all_extremes": Input(spec.tail.turn(extremes), core),
        }
        labels = {"harmonic": xr.Variable("harmonic", np.arange(count, dtype=np.int32))}
        return Layout(outputs, inputs, labels, cells_per_task=256)

    def estimate(self, spec: Spec, seen: Observations, batch: Arrays) -> Arrays:
        results = _estimate(Formula.of(spec), spec, batch)
        # The data's own sign decides the phases.
        turned = tail_of(self, spec).turn_all({"coefficients": results["coefficients"]})
        return results | _waves(spec, turned["coefficients"])

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        """Directions are cells here, each with a law where its nearest sector has one."""
        degrees = fit.variables["direction"].to_base_variable()
        has_law = fit.variables["shape"].notnull()
        coords = {"direction": degrees.values} if degrees.ndim else {}
        if options.directions is not None:
            if not degrees.ndim:
                raise ValueError(
                    "This fit has lost its dimension 'direction'. Use directions= on the whole fit."
                )
            coords["direction"] = asked = arguments.number_list("directions", options.directions)
            apart = np.abs((asked[:, None] - degrees.values + 180) % 360 - 180)
            degrees = xr.Variable("direction", asked)
            has_law = has_law.isel(direction=apart.argmin(axis=1))
        climate = super().setting(fit, spec, options)
        inputs = dict(climate.inputs) | {DIRECTION: Input(degrees), "has_law": Input(has_law)}
        return Setting(inputs, coords | dict(climate.coords), climate.attrs, ("direction",))

    def law(self, spec: Spec, fitted: Arrays) -> Law:
        law = Formula.of(spec).law(fitted, covariates.values_in(spec, "at", fitted))
        return _only_where(fitted["has_law"] & (law.parameters[..., SCALE] > 0), law)


class _DirectionLaw(LocalLaw):
    @property
    def maps(self) -> Arrays:
        maps = super().maps
        return maps | {"tail_type": wald_tail_type(maps["shape"], maps["shape_se"], self.freedom)}


def _checked(harmonics: Any, most: int) -> list[int]:
    if not isinstance(harmonics, tuple | list) or len(harmonics) != INTERCEPTS:
        raise ValueError(
            f"harmonics={harmonics!r} must be three counts, for location, scale and shape, such as "
            '(3, 2, 0); or "auto"; or None to fit each direction alone.'
        )
    orders = [arguments.whole_number("harmonics", n, 0, MAX_HARMONICS) for n in harmonics]
    if max(orders) > most:
        raise ValueError(
            f"harmonics={tuple(orders)} needs at least {2 * max(orders) + 1} directions, and the "
            f"sample has fewer. Use at most {most} harmonics, or more sectors."
        )
    return orders


def _estimate(formula: Formula, spec: Spec, batch: Arrays) -> Arrays:
    values, degrees = -np.sort(-batch["extremes"].astype(float), axis=2), batch[DIRECTION][0]
    usable = (
        np.fmax.reduce(values[:, :, 0], axis=1) - np.fmin.reduce(values[:, :, 0], axis=1)
        > spec.jitter
    )
    values = np.where(usable[:, None, None], values, np.nan)
    given = covariates_at_extremes(spec, batch), batch["held_shape"], design_effect_in(batch)
    sectors = Sectors(formula, degrees, values, *given, spec.members)
    most = (usable.sum(axis=1, keepdims=True) - 1) // 2
    orders = np.tile(harmonic_orders(spec), (len(values), 1))
    if spec.harmonics == "auto":
        orders = np.clip(orders, 0, np.maximum(most, 0))
    status = first_failure(
        batch["status"],
        ((orders > most).any(axis=1), Status.TOO_SHORT),
        *covariates.covariate_failures(formula, sectors.columns(), sectors.points().present),
    )
    if spec.harmonics == "auto":
        found, orders = select_harmonics(sectors, orders, status == Status.OK)
    else:
        found = fit_harmonics(sectors, orders, status == Status.OK)
    results = {
        "coefficients": found.coefficients,
        "covariance": found.covariance,
        "covariance_freedom": found.years - 1,
    }
    at_zero = dict.fromkeys(spec.covariate_names, np.zeros(1)) | {DIRECTION: degrees}
    law = formula.law({name: x[:, None] for name, x in results.items()}, at_zero)
    # Where all covariates are 0 may be far from any climate, and the scale there below 0.
    has_law = usable & ((law.parameters[..., SCALE] > 0) | bool(spec.covariate_names))
    fixed = INTERCEPTS - spec.holds_shape + formula.is_slope.sum()
    all_maxima = np.fmax.reduce(batch["all_extremes"], axis=2)
    return {
        **results,
        **formula.results(found.coefficients, found.covariance),
        **_only_where(has_law, law).maps,
        **dict(zip(_ORDERS, orders.T, strict=True)),
        "naive_covariance": found.naive_covariance,
        "log_likelihood": found.log_likelihood,
        "n_parameters": fixed + 2 * orders.sum(axis=1),
        "extremes": values,
        "n_extremes": (~np.isnan(values)).sum(axis=(1, 2, 3)),
        "status": status,
        "caution": directions.sector_cautions(all_maxima, usable),
    }


def _only_where(has_law: NDArray, law: LocalLaw) -> LocalLaw:
    parameters = np.where(has_law[..., None], law.parameters, np.nan)
    covariance = np.where(has_law[..., None, None], law.covariance, np.nan)
    return _DirectionLaw(parameters, covariance, law.freedom)


def _waves(spec: Spec, coefficients: NDArray) -> Arrays:
    """Each harmonic as amplitude·cos(k·(direction - phase)). Harmonic 0 is the mean."""
    formula, count = Formula.of(spec), max(*harmonic_orders(spec), 1) + 1
    cosine, sine = np.zeros((2, INTERCEPTS, len(coefficients), count))
    for term, values in zip(formula.terms, coefficients.T, strict=True):
        if term.covariate is None:
            (sine if term.wave == "sin" else cosine)[term.role, :, term.harmonic] = values
    amplitude = np.where(
        np.isnan(coefficients).any(axis=1, keepdims=True), np.nan, np.hypot(cosine, sine)
    )
    amplitude[..., 0] = cosine[..., 0]
    phase = np.degrees(np.arctan2(sine, cosine)) % 360 / np.arange(count)
    phase = np.where(np.isfinite(phase) & (np.abs(amplitude) > 0), phase, np.nan)
    both = [part[role] for role in range(INTERCEPTS) for part in (amplitude, phase)]
    return dict(zip(_WAVES, both, strict=True))
