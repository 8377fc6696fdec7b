"""`interpolate`: from a fit of stations to a fit of places that have no record."""

import dataclasses
import functools
import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from xrextremes.core.associations import associations_in, attributes_of
from xrextremes.core.cells import FLAGS, Input, Output, floats, map_cells
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import FIT, Grid, inputs_of, place_dims
from xrextremes.core.signs import stops_at_zero
from xrextremes.io.reading.detection import TABLE
from xrextremes.io.reading.opening import open_fields
from xrextremes.io.reading.sources import find_sources
from xrextremes.io.sites import read_places
from xrextremes.measurements import places, stations
from xrextremes.measurements.covariates import COVARIATES, Covariates, stacked
from xrextremes.measurements.kriging import FEWEST_FOR_FIELD
from xrextremes.measurements.places import Located
from xrextremes.measurements.stations import Method
from xrextremes.models import datasets, fitting, zeros
from xrextremes.models.datasets import ADJUSTMENT, COVARIATE
from xrextremes.models.family import Family, tail_of
from xrextremes.models.parts import durations
from xrextremes.models.parts.sharing import with_shared_shape, without_calm_sectors
from xrextremes.models.pooling import distance
from xrextremes.models.pooling.jackknife import own_summaries
from xrextremes.models.registry import Pipeline, fit_for
from xrextremes.models.spec import KRIGING, Spec

SOURCE = "source"  # the dimension of the stations, in the result
# What each place takes from its nearest stations, as a weighted mean.
_NEARBY = (
    *("record_years", "n_extremes", "zero_fraction", "dispersion", "dispersion_pvalue", "misfit"),
    *ADJUSTMENT,
)
_OF_RECORD = ("log_likelihood", "variates")


def interpolate(data: xr.Dataset | xr.DataArray, target: Any, covariates: Any) -> xr.Dataset:
    fit, spec, family = fit_for(data, "interpolate")
    spec, covariates = _specified(spec, family), Covariates.checked(covariates)
    sources = _stations(fit)
    target = _opened(target)
    if isinstance(target, xr.DataArray | xr.Dataset):
        cells = places.located(target)
    else:
        cells = places.named_places(read_places(target), sources)
    if (points := places.in_one_space(sources, cells)) is None:
        raise ValueError(
            "The stations and the target share neither latitude and longitude nor x and y. Give "
            "both the same kind of position, or give the projected one a grid mapping."
        )
    on_cells = covariates.at_cells(cells)
    on_sources = stacked(covariates.at_stations(sources, on_cells, cells), sources.grid.sizes)
    method = Method(
        family, spec, distance.summaries_of(family, fit, spec), stops_at_zero(fit.attrs)
    )
    inputs = _station_inputs(fit, method) | {
        "points": points[0].input(),
        "covariates": Input(on_sources, (COVARIATES,)),
    }
    if clash := set(cells.grid.sizes) & set(fit["status"].dims) - set(sources.grid.sizes):
        raise ValueError(
            f"The target and the fit both have the dimension {clash}. Rename it in one of them."
        )
    learnt = map_cells(
        functools.partial(stations.learn, method),
        {name: _along_sources(x, sources.grid.sizes) for name, x in inputs.items()},
        {"fields": Output(dtype=object)} | stations.report_outputs(SOURCE, len(points[0].flat)),
        cells_per_task=1,
    )
    inputs = {
        "fields": Input(learnt.pop("fields")),
        "points": points[1].input(dask.is_dask_collection(target)),
        "covariates": Input(stacked(on_cells, cells.grid.sizes), (COVARIATES,)),
    }
    variables = _variables(fit, method, inputs, points[1].step)
    described = f"kriged from a network of {len(points[0].flat):,} stations{covariates.in_words()}"
    return _result(fit, spec, sources, cells.grid, variables | learnt, described)


def _opened(target: Any) -> Any:
    """A file that is no table of places is a grid or a mesh."""
    if isinstance(target, str | os.PathLike) and find_sources(target)[0].kind != TABLE:
        return open_fields(Path(target).expanduser(), None).chunk()
    return target


def _specified(spec: Spec, family: Family) -> Spec:
    """The spec of a pooled fit: the stations are estimated as `smooth=` estimates its cells."""
    pipeline = Pipeline(family, distance.DISTANCE)
    models = [x.name for x in pipeline.models(spec.kind) if "distance" in family.stages]
    if spec.model not in models or spec.kind.is_series:
        raise ValueError(
            f"interpolate() does not apply to this {spec.model} fit of {spec.kind.name}. Fit the "
            'stations\' maxima, r largest or peaks with the model "gev", "gumbel", "gpd", '
            '"exponential" or "idf". For levels by direction, take the sample with by=.'
        )
    is_kept = spec.smooth or spec.method == "penalized"
    method = spec.method if is_kept else pipeline.methods(spec.kind)[0]
    spec = dataclasses.replace(
        spec, method=method, smooth=KRIGING, smooth_shape=None, steadying_spread=None
    )
    spec = distance.with_shape_rule(spec)
    return dataclasses.replace(spec, parameters=tuple(x.name for x in family.coefficients(spec)))


def _stations(fit: xr.Dataset) -> Located:
    parts = tuple(dim for dim in fit["status"].dims if dim not in place_dims(fit))
    sources = Located.of(fit, "status", parts)
    if sources.degrees is None and sources.plane is None:
        raise ValueError(
            "interpolate() needs to know where the stations are, but they have no latitude and "
            "longitude, or x and y. Add them as coordinates."
        )
    if (count := int(np.prod(list(sources.grid.sizes.values())))) < FEWEST_FOR_FIELD:
        raise ValueError(f"interpolate() needs {FEWEST_FOR_FIELD} stations or more, not {count}.")
    if count > stations.MOST:
        raise ValueError(
            f"interpolate() takes at most {stations.MOST:,} stations, and the fit has {count:,} "
            "cells. Interpolate one region at a time, or pick cells of a grid with sites()."
        )
    return sources


def _station_inputs(fit: xr.Dataset, method: Method) -> dict[str, Input]:
    """Each station's own summary with its jackknife, and what places take from nearby stations."""
    family, spec, cells = method.family, method.spec, fit["status"].dims
    sample = without_calm_sectors(datasets.sample_of(fit))
    sample = sample.assign({x: fit[x] for x in fit.data_vars if str(x).startswith(COVARIATE)})
    held = fit.variables["shape"] if spec.shape_rule == "fixed" else xr.Variable((), np.nan)
    layout = fitting.layout_of(family, sample, spec, Input(held))
    variables = own_summaries(family, sample, spec, layout, method.summaries)
    if spec.share_shape:
        variables |= with_shared_shape(variables, str(spec.by))
    variables["held_shape"] = held
    variables["has_floor"] = zeros.floor_inputs(fit, Spec.of(fit))["has_floor"].variable
    if spec.has_durations:
        variables["is_total"] = durations.is_total(fit, spec)
    inputs = {k: Input(x, tuple(d for d in x.dims if d not in cells)) for k, x in variables.items()}
    inputs |= inputs_of(fit, "caution", *(name for name in _NEARBY if name in fit))
    return inputs | {name: x for name, x in layout.inputs.items() if name.startswith("__duration")}


def _along_sources(given: Input, sizes: Mapping[Hashable, int]) -> Input:
    """With the stations, however many dimensions they span, as a first core dimension."""
    variable, core = given
    in_a_row = variable.set_dims(dict(sizes) | dict(variable.sizes)).stack(__source__=list(sizes))
    return Input(in_a_row, ("__source__", *core))


def _variables(
    fit: xr.Dataset, method: Method, inputs: dict[str, Input], step: float
) -> dict[str, xr.Variable]:
    family, spec = method.family, method.spec
    outputs = {k: x for k, x in family.layout(fit, spec).outputs.items() if k not in _OF_RECORD}
    outputs |= floats(*(x for x in _NEARBY if x in fit and x not in outputs), "covariance_freedom")
    outputs |= FLAGS | {"n_extremes": Output(dtype=np.int32), "has_floor": Output(dtype=np.int8)}
    outputs |= floats(*["threshold", "rate"] * spec.kind.has_rate)
    outputs |= floats(*(COVARIATE + name for name in spec.covariate_names))
    if spec.has_durations:
        outputs["is_total"] = Output(dtype=np.int8)
    function = functools.partial(stations.at_places, method, outputs, step)
    variables = tail_of(family, spec).map_cells(function, inputs, outputs)
    for name, variable in variables.items():
        variable.attrs = dict(fit[name].attrs) if name in fit else {}
    variables["record_years"].attrs["long_name"] = "time observed at the nearest stations"
    return variables


def _result(
    fit: xr.Dataset,
    spec: Spec,
    sources: Located,
    cells: Grid,
    variables: dict[str, xr.Variable],
    described: str,
) -> xr.Dataset:
    kept = Grid.of(fit, without=tuple(sources.grid.sizes))
    # One station's position is gone, but a selected month or a mast's height still holds.
    labels = {k: x.variable for k, x in kept.coords.coords.items() if not places.is_placing(k, x)}
    selected = [
        k for k, x in cells.coords.coords.items() if not (x.ndim or places.is_placing(k, x))
    ]
    coords = cells.coords.drop_vars(selected).assign_coords(labels)
    grid = Grid(kept.sizes | cells.sizes, coords, cells.links, fit.attrs)
    added = {SOURCE: xr.Variable(SOURCE, places.names_of(sources.grid))}
    if spec.has_durations and "duration" not in labels:
        added["duration"] = fit.variables["duration"]
    attrs = spec.attrs | {"interpolation": described, "fitted_size": None}
    if associated := associations_in(fit):
        names = listing([x.name for x in associated])
        notify(f"An interpolated fit has no storms, so its maps lack the associated {names}.")
        attrs |= dict.fromkeys(attributes_of(associated))
    return grid.result(FIT, variables, added, **attrs)
