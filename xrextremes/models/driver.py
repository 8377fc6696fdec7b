"""From a sample and the options of `fit` to a fit, for any family and any pooling."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.cells import Input
from xrextremes.core.kinds import kind_of
from xrextremes.core.results import FIT, SAMPLE, Grid, require
from xrextremes.kernels.likelihood.terms import SHAPE_MAX, SHAPE_MIN
from xrextremes.models import datasets, fitting, registry
from xrextremes.models.declarations import Model
from xrextremes.models.design.alignment import align_covariates
from xrextremes.models.design.covariates import check_covariates, describe_slopes
from xrextremes.models.estimators import prior_settings
from xrextremes.models.family import Family
from xrextremes.models.options import FitOptions, given, refuse_others
from xrextremes.models.parts import directions, durations, sharing
from xrextremes.models.pooling.members import pool
from xrextremes.models.pooling.regions import with_regions
from xrextremes.models.recurrence import COUNTS, count_variables
from xrextremes.models.registry import Pipeline
from xrextremes.models.spec import COVARIATE_ROLES, Spec

Data = xr.DataArray | xr.Dataset


def fit(data: Data, options: FitOptions) -> xr.Dataset:
    sample = datasets.sample_of(require(data, "fit", SAMPLE, FIT))
    sample, options, is_by_sector = directions.settle_harmonics(sample, options)
    options = sharing.settle_sharing(sample, options)
    kind, asked = kind_of(sample.attrs), given(options)
    pipeline, model = registry.choose(
        kind, options.model, asked + ["prior"] * (options.method == "penalized" and kind.is_series)
    )
    family, stage = pipeline
    refuse_others(options, pipeline.options(kind), f"{pipeline.title}, on {kind.name}")
    sample = (durations.as_one if family.joined_dim == "duration" else durations.as_cells)(sample)
    covariates = {role: getattr(options, role) for role in COVARIATE_ROLES if role in asked}
    sample = sample.assign(align_covariates(sample, covariates))
    if options.pool is not None:
        if "adjustment" in sample.attrs:
            raise ValueError("pool= can't join adjusted members. Pool first, and then adjust().")
        sample = pool(sample, options.pool)
    if options.regions is not None:
        sample = with_regions(sample, options.regions)
    spec = family.specify(_specify(sample, pipeline, model, options), options, sample)
    spec = stage.specify(spec, options)
    check_covariates(sample, spec)
    sample = stage.resample(sample, spec)
    spec = dataclasses.replace(
        spec,
        parameters=tuple(x.name for x in family.coefficients(spec)),
        harmonics="none" if is_by_sector else spec.harmonics,
    )
    cells = (
        directions.sectors_as_cells(sample)
        if is_by_sector
        else sharing.without_calm_sectors(sample)
    )
    layout = fitting.layout_of(family, cells, spec, _held_shape(cells, model, options.shape))
    variables = stage.fit(family, cells, spec, layout)
    describe_slopes(variables, sample, spec)
    if kind.has_rate:
        variables |= count_variables(sample, variables)
    return datasets.fit_dataset(sample, spec, _described(variables, family, sample))


def _specify(sample: xr.Dataset, pipeline: Pipeline, model: Model, options: FitOptions) -> Spec:
    """The settings that mean the same in every family."""
    spec = Spec.of(sample)
    methods, method = pipeline.methods(spec.kind), options.method
    # Releases took these two names for the default, and the fit records what the default is.
    is_default = (method == "mle" and spec.kind.is_series) or (
        method == "jackknife" and options.smooth
    )
    method = methods[0] if method is None or is_default else method
    arguments.choice("method", method, methods, f" for {pipeline.title}, on {spec.kind.name}")
    if options.shape is not None and model.shape != "free":
        raise ValueError(
            f"model={model.name!r} sets the shape itself. Leave out shape=, or choose another "
            "model."
        )
    is_held = options.shape is not None or model.shape == "zero"
    if is_held and method == "penalized":
        raise ValueError(
            'method="penalized" puts a prior on the shape, but the shape is fixed here. Use "mle".'
        )
    counts = arguments.choice("counts", options.counts or COUNTS[0], COUNTS)
    return dataclasses.replace(
        spec,
        family=pipeline.family.name,
        model=model.name,
        method=method,
        min_years=arguments.number("min_years", options.min_years, 0, closed=True),
        shape_rule="fixed" if is_held else "estimated",
        counts=counts if spec.kind.has_rate else None,
        location_covariates=tuple(options.location or ()),
        scale_covariates=tuple(options.scale or ()),
        rate_covariates=tuple(options.rate or ()),
        proportional_covariates=tuple(options.proportional or ()),
        share_shape=int(bool(options.share_shape)) if spec.by and not is_held else None,
        **prior_settings(method, options.prior),
    )


def _held_shape(sample: xr.Dataset, model: Model, shape: Any) -> Input:
    """The shape that each cell is held at; NaN where it is estimated."""
    if shape is None:
        return Input(xr.Variable((), 0.0 if model.shape == "zero" else np.nan))
    if not isinstance(shape, xr.DataArray):
        arguments.number("shape", shape, SHAPE_MIN, SHAPE_MAX)
    return Input(Grid.of(sample).align("shape", shape))


def _described(
    variables: dict[str, xr.Variable], family: Family, sample: xr.Dataset
) -> dict[str, xr.Variable]:
    units = sample.attrs.get("source_units")
    for parameter in family.parameters:
        if parameter.description and parameter.name in variables:
            datasets.describe(
                variables, parameter.name, parameter.description, parameter.units, units
            )
    return variables
