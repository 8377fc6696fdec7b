"""One lazy Dataset from files as they were downloaded."""

import contextlib
import dataclasses
import uuid
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from xrextremes.core.chunking import portable, reading_chunks, split_chunks
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import SAMPLE, check_format, stage_of
from xrextremes.io.reading.backends import open_source
from xrextremes.io.reading.common_form import Part, time_axes, with_values
from xrextremes.io.reading.detection import TABLE, is_workbook
from xrextremes.io.reading.identity import same_labels
from xrextremes.io.reading.joining import join, with_static_fields
from xrextremes.io.reading.labels import with_labels
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.quality import with_good_values
from xrextremes.io.reading.sources import Source, find_sources
from xrextremes.io.reading.tables import NoRowsError, element_names, sheets_of
from xrextremes.io.reading.templates import Templates
from xrextremes.io.reading.versions import with_checked_reads
from xrextremes.sampling.columns import ELEMENT
from xrextremes.sampling.components import find_speeds, speed_of
from xrextremes.sampling.members import join_members

_RESULT_CHUNK_BYTES = 32 * 2**20
Opened = list[tuple[Source, xr.Dataset]]


def open_files(
    paths: Any, variables: Any = None, storage_options: Any = None, **options: Any
) -> xr.Dataset:
    checked = ReadOptions.of(variables, **options)
    return open_sources(find_sources(paths, storage_options), checked)


def open_sources(sources: Sequence[Source], options: ReadOptions) -> xr.Dataset:
    _check_options(sources, options)
    has_many_files = len(sources) > xr.get_options()["file_cache_maxsize"]
    options = dataclasses.replace(options, has_many_files=has_many_files)
    with contextlib.ExitStack() as stack:
        templates = Templates(options)
        opened, skipped = _opened(sources, options, stack, templates)
        result = _stored_result(opened)
        if result is None:
            result = _series(opened, skipped, options, templates)
        elif options.quality or options.station:
            raise ValueError(
                f"{sources[0]} is a saved result, so quality= and station= can't apply. Leave them "
                "out."
            )
        elif options.selection.period:
            raise ValueError(
                f"{sources[0]} is a saved result, so start= and end= can't apply. Choose its years "
                "with .sel(), or with --drop-years."
            )
        if options.selection and stage_of(result):
            result = portable(options.selection.of_joined(result, {}))
        elif options.selection:
            result = options.selection.of_joined(result, time_axes(result))
        options.downloads.announce()
        result.set_close(stack.pop_all().close)
    return result


def open_fields(path: Path, name: str | None, **table_options: Any) -> xr.Dataset:
    """One file of maps or covariates, decoded, on its own dimensions and under their own names."""
    source, *others = find_sources(path)
    options = dataclasses.replace(ReadOptions.of(**table_options), is_side_file=True)
    if source.kind == TABLE and name is not None:
        options = dataclasses.replace(options, variables=(name,))
    if others or source.kind == TABLE:
        return open_sources([source, *others], options)
    with contextlib.ExitStack() as stack:
        data = open_source(source, options, stack)[0]
        result = _stored_result([(source, data)])
        if result is None:
            result = with_static_fields(with_values(source, with_labels(source, data), options), [])
        result.set_close(stack.pop_all().close)
    return result


def _check_options(sources: Sequence[Source], options: ReadOptions) -> None:
    if options.where and (other := next((x for x in sources if x.kind != TABLE), None)):
        raise ValueError(
            f"where= selects the rows of tables, and {other} is not a table. Open it without "
            "where=, and use .sel()."
        )
    if options.sheets and not any(x.kind == TABLE and is_workbook(x.local()) for x in sources):
        raise ValueError(
            "sheet= chooses a sheet of a workbook, and none of the files is a workbook. Leave it "
            "out."
        )


def _opened(
    sources: Sequence[Source],
    options: ReadOptions,
    stack: contextlib.ExitStack,
    templates: Templates,
) -> tuple[Opened, list[Source]]:
    """The files, and the tables that lack the chosen variables."""
    opened, skipped, errors = Opened(), list[Source](), list[NoRowsError]()
    for source in (sheet for file in sources for sheet in sheets_of(file, options)):
        try:
            is_alone = len(sources) == 1
            held = (
                open_source(source, options, stack) if is_alone else templates.open(source, stack)
            )
            opened += [(source, data) for data in held]
        except NoRowsError as error:
            errors.append(error) if error.args else skipped.append(source)
    if errors and not opened:
        raise ValueError(str(errors[0]))
    if errors and not options.where:
        notify(
            f"{errors[0]} It adds nothing"
            + f", nor do {len(errors) - 1:,} more such files" * bool(errors[1:])
            + "."
        )
    if not opened:  # so that the error can say which variables there are
        largest = max(skipped, key=lambda source: source.local().stat().st_size)
        opened = [(largest, data) for data in open_source(largest, options, stack)]
    options.findings.warn()
    return opened if options.variables else _with_elements_named(opened), skipped


def _with_elements_named(opened: Opened) -> Opened:
    """A table of one element keeps its column's name, unless other tables have other elements."""
    names = [_names_by_element(data) if source.kind == TABLE else {} for source, data in opened]
    elements = {
        data[column].attrs[ELEMENT]
        for (_, data), own in zip(opened, names, strict=True)
        for column in own
    }
    made = {name for own in names for name in own.values()}
    if len(elements) < 2 and not any(made & set(data) for _, data in opened):
        return opened
    return [(source, data.rename(own)) for (source, data), own in zip(opened, names, strict=True)]


def _names_by_element(data: xr.Dataset) -> dict[str, str]:
    columns = [str(name) for name, x in data.data_vars.variables.items() if ELEMENT in x.attrs]
    return element_names(columns, data[columns[0]].attrs[ELEMENT]) if columns else {}


def _stored_result(opened: Opened) -> xr.Dataset | None:
    for source, data in opened:
        check_format(data.attrs, str(source))
    if opened[1:] and all(stage_of(data) == SAMPLE for _, data in opened):
        names = [Path(source.label).stem for source, _ in opened]
        names = names if len(set(names)) == len(names) else [x.label for x, _ in opened]
        samples = [_stored_result([one]) for one in opened]
        return join_members(dict(zip(names, samples, strict=True)), "member")
    for source, data in opened:
        if "xrextremes_stage" in data.attrs:
            if len(opened) > 1:
                raise ValueError(
                    f"{source} holds an xrextremes result. Open it alone, without other files."
                )
            return with_checked_reads(_chunked_result(xr.decode_cf(data, decode_timedelta=False)))
    return None


def _series(
    opened: Opened, unused: list[Source], options: ReadOptions, templates: Templates
) -> xr.Dataset:
    variables = options.variables
    opened = [(source, templates.with_labels(source, data)) for source, data in opened]
    if options.selection:
        cut = options.selection.of_files(
            [(data, templates.time_axes(x, data)) for x, data in opened]
        )
        opened = [(x, data) for (x, _), data in zip(opened, cut, strict=True) if data is not None]
    axes = [templates.time_axes(source, data) for source, data in opened]
    series = {
        name: data.variables[name].attrs
        for (_, data), own in zip(opened, axes, strict=True)
        for names in own.values()
        for name in names
    }
    if len(opened) == 1 and not series:  # such as maxima along a dimension without labels
        source, data = opened[0]
        names = [name for name in data if variables is None or name in variables]
        return with_static_fields(
            with_good_values(source, with_values(source, data, options), names, options), []
        )
    chosen = None if variables is None or not series else _sources_of(variables, series)
    parts, static = list[Part](), Opened()
    for (source, data), own in zip(opened, axes, strict=True):
        if not own and (not series or set(data) & set(series if chosen is None else chosen)):
            raise ValueError(
                f"{source} has no time axis: none of its variables holds dates or years, so it "
                "can't be joined to the other files."
            )
        found = templates.parts_of(source, data, chosen, own)
        parts += found
        if not found:
            static.append((source, data)) if not own and chosen is None else unused.append(source)
    _mention_constants(parts, options)
    result = join(parts, options)
    for source, data in static:
        if _is_on_grid(data, result):
            result = with_static_fields(result, [with_values(source, data, options)])
        else:
            notify(f"{source} has no time axis and is on a different grid, so it is left out.")
    used = {part.source for part in parts}
    if unused := [x for x in dict.fromkeys(unused) if x not in used]:
        notify(
            f"{len(unused):,} of the files have no {listing(map(repr, variables or ()))}, and add "
            f"nothing: {listing(unused)}. If they hold it under another name, rename it."
        )
    return (
        result
        if parts[0].is_track and "time" in result["lat"].dims
        else _with_speeds(result, variables)
    )


def _mention_constants(parts: list[Part], options: ReadOptions) -> None:
    """Tables that have no station, but differ in a column that each keeps constant."""
    if options.station or not options.findings.constants:
        return
    if len({str(part.data.coords.get("station", "")) for part in parts}) > 1:
        return
    files = {str(part.source) for part in parts}
    for column, values in options.findings.constants.items():
        if files <= set(values) and len(distinct := {values[x] for x in files}) > 1:
            notify(
                f"The files differ in their column {column!r} ({listing(sorted(distinct), 3)}), "
                f'but were read as one series. If it names stations, give station="{column}".'
            )


def _is_on_grid(data: xr.Dataset, grid: xr.Dataset) -> bool:
    dims = {dim for array in data.values() for dim in array.dims}
    return dims <= set(grid.dims) and all(
        data.sizes[dim] == grid.sizes[dim]
        and same_labels(dim, grid[dim].variable, data[dim].variable)
        for dim in dims
    )


def _sources_of(variables: Iterable[Any], series: dict[Hashable, Any]) -> set[Hashable]:
    """The series that these names need: themselves, or the components of a speed."""
    every = xr.Dataset({name: ((), 0, attrs) for name, attrs in series.items()})
    sources: dict[Any, Any] = find_speeds(every) | {name: (name,) for name in every}
    if unknown := [name for name in variables if name not in sources]:
        raise ValueError(f"There is no variable {unknown[0]!r}. Choose from {list(sources)}.")
    return {source for name in variables for source in sources[name]}


def _chunked_result(result: xr.Dataset) -> xr.Dataset:
    """Chunks of whole cells."""
    if "status" not in result:
        return result.chunk(reading_chunks(max(result.variables.values(), key=lambda x: x.ndim)))
    status = result["status"]
    limit = max(1, _RESULT_CHUNK_BYTES * status.size // result.nbytes)
    chunks = split_chunks([(size,) for size in status.shape], limit)
    whole = dict.fromkeys(result.dims, -1)
    # A key of its own for each opening, as for a series.
    return result.chunk(whole | dict(zip(status.dims, chunks, strict=True)), token=uuid.uuid4().hex)


def _with_speeds(data: xr.Dataset, variables: Any) -> xr.Dataset:
    made = {name: speed_of(data[u], data[v]) for name, (u, v) in find_speeds(data).items()}
    # Alone, a pair's speed has lost the suffix that told it from the others.
    for name in set(variables or ()) - set(made) - set(data):
        if (plain := next((x for x in made if name.startswith(x)), None)) is None:
            raise ValueError(
                f"{name!r} can't be made, since its components have different heights or "
                "dimensions, as on a staggered grid. Interpolate them to the same points first."
            )
        made[name] = made.pop(plain)
    return data.assign(made) if made else data
