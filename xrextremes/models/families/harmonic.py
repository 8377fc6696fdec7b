"""Location, scale and shape as Fourier series in direction, perhaps with covariates too."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import FEWEST_EXTREMES, Caution, Status, caution_where, first_failure
from xrextremes.core.kinds import DIRECTIONAL, SampleKind
from xrextremes.core.results import inputs_of
from xrextremes.models import cautions, checks, fitting, laws
from xrextremes.models.design import covariates
from xrextremes.models.design.formula import (
    DIRECTION,
    INTERCEPTS,
    Formula,
    LocalLaw,
    covariates_at_extremes,
    harmonic_orders,
)
from xrextremes.models.design.harmonics import Sectors, fit_harmonics, select_harmonics
from xrextremes.models.estimators import wald_tail_type
from xrextremes.models.families.linear import Linear
from xrextremes.models.family import GEV, GUMBEL, Setting
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.levels import IntervalMethod
from xrextremes.models.intervals.skewed import LOG_DELTA
from xrextremes.models.laws import LOG_RATE, PARAMETERS, SCALE, SHAPE
from xrextremes.models.observations import design_effect_in
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.parts import directions
from xrextremes.models.spec import Spec

MAX_HARMONICS = 12
_RICHEST = (4, 3, 2)  # where automatic selection starts
_ORDERS = tuple(f"{name}_harmonics" for name in PARAMETERS)
_WAVES = tuple(f"{name}_{part}" for name in PARAMETERS for part in ("amplitude", "phase"))
_BY_DIRECTION = (*PARAMETERS, *(f"{name}_se" for name in PARAMETERS))


class Harmonic(Linear):
    name = "directional"
    title = "a fit with harmonics"
    models = tuple(dataclasses.replace(model, samples=(DIRECTIONAL,)) for model in (GEV, GUMBEL))
    chosen_by = ("harmonics",)
    ignored_options = ("rate_uncertainty",)
    level_dims_lead = False
    joins_by = "harmonics"

    def methods(self, kind: SampleKind) -> tuple[str, ...]:
        return ("mle",)

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        return ("harmonics", "location", "scale", "shape")

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        return {"log-delta": LOG_DELTA, "delta": DELTA}

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        is_auto = isinstance(options.harmonics, str) and options.harmonics == "auto"
        most = (sample.sizes["direction"] - 1) // 2
        orders = [min(x, most) for x in _RICHEST] if is_auto else _checked(options.harmonics, most)
        if spec.holds_shape and orders[SHAPE] and not is_auto:
            raise ValueError(
                f"harmonics={tuple(orders)} lets the shape vary with direction, but it is held. "
                "Make the last of the three 0."
            )
        orders[SHAPE] *= not spec.holds_shape
        for name in spec.covariate_names:
            if re.fullmatch(r"(cos|sin)\d+|amplitude|phase|harmonics|direction", name):
                raise ValueError(f"{name!r} can't name a covariate beside harmonics. Rename it.")
        cosines = [
            f"{x}_cos{k + 1}" for x, n in zip(PARAMETERS, orders, strict=True) for k in range(n)
        ]
        harmonics = "auto" if is_auto else " ".join(map(str, orders))
        spec = dataclasses.replace(spec, harmonics=harmonics, parameters=tuple(cosines))
        return super().specify(spec, options, sample)

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        formula, degrees = Formula.of(spec), sample["direction"].values
        slopes, size = [x.label for x in formula.terms if x.covariate], len(formula.terms)
        kept = inputs_of(sample, "extremes")["extremes"]._replace(
            variable=spec.tail.turn(directions.without_rare_sectors(sample))
        )
        outputs = fitting.estimate_outputs(slopes, size)
        variables = fitting.fit_cells(
            self,
            sample,
            spec,
            functools.partial(_estimate, formula, degrees),
            covariates.covariate_inputs(sample, spec)
            | {"kept": kept, "held_shape": held_shape}
            | {DIRECTION: Input(xr.Variable("direction", degrees), ("direction",))},
            outputs
            | floats(*_BY_DIRECTION, *["endpoint"] * (not slopes), direction=len(degrees))
            | floats("coefficients", parameter=size)
            | floats("covariance_freedom")
            | {"naive_covariance": outputs["covariance"]}
            | {"tail_type": Output({"direction": len(degrees)}, np.int8)}
            | dict.fromkeys((*_ORDERS, "n_parameters"), Output(dtype=np.int8)),
            screen=_screen,
            cells_per_task=256,
        )
        covariates.describe_slopes(variables, sample, formula)
        count = max(*harmonic_orders(spec), 1) + 1
        # In the data's own sign, which decides the phases.
        waves = map_cells(
            functools.partial(_waves, formula, count),
            {"coefficients": Input(variables["coefficients"], ("parameter",))},
            floats(*_WAVES, harmonic=count),
        )
        return (
            variables
            | waves
            | {"harmonic": xr.Variable("harmonic", np.arange(count, dtype=np.int32))}
        )

    def has_zero_mass(self, spec: Spec) -> bool:
        return False

    def check(self, spec: Spec, seen: Any, fitted: Arrays) -> NDArray:
        degrees = fitted[DIRECTION][0]
        values = {name: x[:, :, None] for name, x in covariates_at_extremes(spec, fitted).items()}
        parameters = Formula.of(spec).parameters(
            fitted["coefficients"][:, None, None], values | {DIRECTION: degrees[None, None]}
        )
        reduced = laws.reduced_at(parameters[..., :LOG_RATE], seen.swapaxes(2, 3))
        return checks.of_directions(reduced.swapaxes(1, 2), spec, design_effect_in(fitted))

    def level_options(self, spec: Spec) -> tuple[str, ...]:
        return ("directions", *super().level_options(spec))

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        """Directions are cells here, each with a law where its nearest sector has one."""
        degrees, has_law = (
            fit.variables["direction"].to_base_variable(),
            fit.variables["shape"].notnull(),
        )
        coords = {"direction": degrees.values} if degrees.ndim else {}
        if options.directions is not None:
            if not degrees.ndim:
                raise ValueError(
                    "This fit has lost its dimension 'direction'. Use directions= on the whole fit."
                )
            coords["direction"] = asked = arguments.number_list("directions", options.directions)
            apart = np.abs((asked[:, None] - degrees.values + 180) % 360 - 180)
            degrees, has_law = (
                xr.Variable("direction", asked),
                has_law.isel(direction=apart.argmin(axis=1)),
            )
        climate = super().setting(fit, spec, options)
        inputs = dict(climate.inputs) | {DIRECTION: Input(degrees), "has_law": Input(has_law)}
        return Setting(inputs, coords | dict(climate.coords), climate.attrs, ("direction",))

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return super().law_inputs(fit, spec) | inputs_of(fit, "covariance_freedom")

    def law(self, spec: Spec, fitted: Arrays) -> LocalLaw:
        law = super().law(spec, fitted)
        return _only_where(fitted["has_law"] & (law.parameters[..., SCALE] > 0), law)

    def map_outputs(self, spec: Spec) -> dict[str, Output]:
        return floats(*_BY_DIRECTION, "endpoint") | {"tail_type": fitting.CODES["tail_type"]}

    def maps(self, spec: Spec, law: LocalLaw, fitted: Arrays) -> Arrays:
        return _by_direction(law)

    def residual_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        inputs = super().residual_inputs(fit, spec)
        extremes = inputs["extremes"]
        inputs["extremes"] = extremes._replace(
            core=tuple(x for x in extremes.core if x != "direction")
        )
        return {DIRECTION: Input(fit.variables["direction"].to_base_variable())} | inputs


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


def _screen(spec: Spec, batch: Arrays) -> tuple[NDArray, Arrays]:
    """The (cells, years, rank, directions) values, without the directions that can't be fitted."""
    values = -np.sort(-batch["kept"].astype(float), axis=2)
    maxima = np.fmax.reduce(values, axis=2)
    usable = np.fmax.reduce(maxima, axis=1) - np.fmin.reduce(maxima, axis=1) > spec.jitter
    years = (~np.isnan(maxima)).any(axis=2).sum(axis=1)
    values = np.where(usable[:, None, None], values, np.nan)
    status = first_failure(
        np.where(years == 0, np.nan_to_num(batch["status"], nan=Status.NO_DATA), Status.OK),
        (np.isinf(values).any(axis=(1, 2, 3)), Status.INFINITE_VALUES),
        (years < max(spec.min_years - cautions.LEAP_SLACK, FEWEST_EXTREMES), Status.TOO_SHORT),
        (~usable.any(axis=1), Status.DEGENERATE),
    )
    return values, {
        "n_extremes": (~np.isnan(values)).sum(axis=(1, 2, 3)),
        "record_years": years / design_effect_in(batch),
        "status": status,
        "caution": caution_where(years < cautions.ADVISED, Caution.SHORT_RECORD)
        | directions.sector_cautions(np.fmax.reduce(batch["extremes"], axis=2), usable),
    }


def _estimate(
    formula: Formula, degrees: NDArray, spec: Spec, values: NDArray, batch: Arrays
) -> Arrays:
    sectors = Sectors(
        formula, degrees, values, covariates_at_extremes(spec, batch), batch["held_shape"]
    )
    usable = (~np.isnan(sectors.maxima)).any(axis=1)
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
    return (
        laws.with_errors(formula.labels, found.coefficients, found.covariance)
        | results
        | _by_direction(_only_where(has_law, law))
        | dict(zip(_ORDERS, orders.T, strict=True))
        | {
            "naive_covariance": found.naive_covariance,
            "log_likelihood": found.log_likelihood,
            "n_parameters": fixed + 2 * orders.sum(axis=1),
            "status": status,
        }
    )


def _only_where(has_law: NDArray, law: LocalLaw) -> LocalLaw:
    return dataclasses.replace(
        law,
        parameters=np.where(has_law[..., None], law.parameters, np.nan),
        covariance=np.where(has_law[..., None, None], law.covariance, np.nan),
    )


def _by_direction(law: LocalLaw) -> Arrays:
    results = laws.with_errors(PARAMETERS, law.parameters, law.covariance)
    return results | {
        "endpoint": laws.endpoint(law.parameters),
        "tail_type": wald_tail_type(results["shape"], results["shape_se"], law.freedom),
    }


def _waves(formula: Formula, count: int, coefficients: NDArray) -> Arrays:
    """Each harmonic as amplitude·cos(k·(direction - phase)). Harmonic 0 is the mean."""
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
