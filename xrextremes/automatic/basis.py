"""`design_basis`: the all-year fit that `atlas` chooses, and months and sectors tied to it."""

import math
import os
from collections.abc import Hashable
from typing import Any, NamedTuple

import xarray as xr

from xrextremes.automatic import contents, record, running, steps
from xrextremes.automatic.choices import Choice, Data, Options
from xrextremes.core.associations import DEGREE
from xrextremes.core.meanings import CHOICES
from xrextremes.core.notices import notify
from xrextremes.core.progress import showing
from xrextremes.core.results import place_dims, stage_of
from xrextremes.io.locks import locked_output
from xrextremes.io.sites import nearest_cells, read_places
from xrextremes.sampling.associated import read_associated
from xrextremes.sampling.compass import is_named_as_direction, speed_and_direction
from xrextremes.sampling.components import components_of
from xrextremes.sampling.series import SeriesOptions, select_source

_MOST_SITES = 200
_DIRECTION = "__direction__"
_REFUSED = ("sample", "by", "overall", "ensemble", "tracks", "capacity")
# What the parts share with the all-year fit. A threshold, a model or a trend is that fit's alone.
_OF_PARTS = (
    *("sample", "separation", "start_month", "dim", "tail", "months", "jitter", "seed"),
    *("drop_years", "min_years", "pool", "counts"),
)


class Request(NamedTuple):
    """The arguments of `design_basis` that `atlas` lacks, and two that it takes apart."""

    sites: Any = None
    max_distance: float | None = None
    var: Hashable | None = None
    direction: Any = None
    sectors: Any = None
    progress: bool | None = None


def design_basis(
    data: Data,
    request: Request,
    periods: Any,
    options: Options,
    path: str | os.PathLike[str] | None,
    title: str | None,
    overwrite: bool,
) -> dict[str, xr.Dataset]:
    from xrextremes.report import workbook  # which no other automatic call needs

    given = running.checked_options("design_basis", periods, options)
    if refused := [name for name in _REFUSED if name in given]:
        raise ValueError(f"{refused[0]}= does not apply to a design basis. Leave it out.")
    if stage := stage_of(data):
        raise ValueError(f"design_basis() needs the series, but this is an xrextremes {stage}.")
    target = None if path is None else workbook.checked_target(path, overwrite)
    basis = _maps(running.with_speeds(data)[0], request, given)
    if title is not None:
        basis = {name: maps.assign_attrs(title=str(title)) for name, maps in basis.items()}
    if target is not None:
        with locked_output(target):
            workbook.write(basis, target)
    return basis


def _maps(data: Data, request: Request, given: dict[str, Any]) -> dict[str, xr.Dataset]:
    places = None if request.sites is None else read_places(request.sites)
    var = _variable(data, request, given.get("associated"))
    series, associated = _series(data, var, request, given)
    parts = {"by_month": {"by": "month"}}
    if _DIRECTION in series:
        parts["by_direction"] = {"by": _DIRECTION, "sectors": request.sectors}
    of_series = {"sample": "peaks", "var": next(iter(series.data_vars)), "associated": associated}
    for by in parts.values():  # lazily, so that a mistake shows before the read
        sample = steps.through(steps.sampling_calls(given | of_series | by), series.chunk())
    _check_size(sample, request)
    own = {"sample": "peaks"} | ({} if var is None else {"var": var})
    _, fit, options, choices = running.chosen_fit(data, given | own, request.progress)
    if "ensemble" in options:
        raise ValueError(
            f"The members along {options['ensemble']} can't be fitted as one record, so they have "
            "no common design basis. Select one member, or give pool= to join them anyway."
        )
    with showing("Fitting", request.progress) as bar:
        fit = bar.persist(fit)
    if places is not None:
        cells = nearest_cells(fit, places, request.max_distance)
        fit, series = cells.result(fit), cells.taken_from(series)
    with showing("Reading the sites", request.progress) as bar:
        fit, series = bar.load(fit), bar.load(series)
    shared = {key: x for key, x in options.items() if key in _OF_PARTS} | of_series
    (levels,) = steps.mapping_calls(options)
    basis = {"all_year": levels.on(fit)}
    for key, by in parts.items():
        sample = steps.through(steps.sampling_calls(shared | by), series)
        tied = steps.Call(levels.name, {**levels.keywords, "overall": fit})
        basis[key] = tied.on(steps.fitted(sample, shared))
    return _described(basis, choices, request)


def _variable(data: Data, request: Request, associated: Any) -> Hashable | None:
    if request.var is not None:
        return request.var
    names = contents.variables_to_map(data, associated)[0]
    names = [x for x in names if x != getattr(request.direction, "name", request.direction)]
    if len(names) > 1:
        raise ValueError(f"A design basis is of one variable. Choose it from {names} with var=.")
    return next(iter(names), None)


def _series(
    data: Data, var: Hashable | None, request: Request, given: Options
) -> tuple[xr.Dataset, dict[str, str]]:
    """The series with its companions as one lazy Dataset, and the argument `associated` for it."""
    source = select_source(data, SeriesOptions(var=var, tail=given.get("tail", "upper")))
    series, associated = source.array.to_dataset(), {}
    for own, values in read_associated(data, given.get("associated"), var).items():
        described = {"units": own.units, "long_name": own.long_name}
        series[own.variable] = (values.dims, values.data, {k: x for k, x in described.items() if x})
        associated[own.name] = own.variable
    if (degrees := _degrees(data, var, request)) is not None:
        series[_DIRECTION] = (degrees.dims, degrees.data, {"units": DEGREE})
    return series, associated


def _degrees(data: Data, var: Hashable | None, request: Request) -> xr.Variable | None:
    """A direction is never guessed by its name, since the wind's might then divide the waves."""
    pair = components_of(data, var) if isinstance(data, xr.Dataset) else None
    if request.direction is not None or pair:
        components = pair if pair and request.direction is None else (None, None)
        return speed_and_direction(data, SeriesOptions(var=var), request.direction, components)[2]
    if request.sectors is not None:
        raise ValueError("sectors= needs the direction. Give it with direction=.")
    names = data.data_vars if isinstance(data, xr.Dataset) else ()
    if found := [x for x in names if is_named_as_direction(x, data[x].attrs.get("standard_name"))]:
        notify(f"There are no levels by direction. To get them, give direction={found[0]!r}.")
    return None


def _check_size(sample: xr.Dataset, request: Request) -> None:
    if request.sites is None and request.max_distance is not None:
        raise ValueError("max_distance= only applies with sites=. Leave it out.")
    count = math.prod(sample.sizes[dim] for dim in place_dims(sample))
    if request.sites is None and count > _MOST_SITES:
        raise ValueError(
            f"A design basis is for a few sites, but the input has {count:,} cells. Name the "
            "places with sites=."
        )


def _described(
    basis: dict[str, xr.Dataset], choices: list[Choice], request: Request
) -> dict[str, xr.Dataset]:
    """The parts were sampled from a copy of the series, which lacks the input's names."""
    whole = basis["all_year"].attrs
    of_input = ("source", "institution", "references", "license", "associated_")
    attrs = {key: x for key, x in whole.items() if key.startswith(of_input)}
    basis = {name: maps.assign_attrs(attrs) for name, maps in basis.items()}
    basis["all_year"].attrs[CHOICES] = record.in_words(x for x in choices if x.topic != "Sample")
    if "by_direction" in basis:
        name = getattr(request.direction, "name", request.direction)
        basis["by_direction"].attrs["direction_variable"] = str(name or "u and v")
    return basis
