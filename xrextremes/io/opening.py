"""One lazy Dataset from files as they were downloaded."""

import dataclasses
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.chunking import reading_chunks, split_chunks
from xrextremes.core.results import check_format
from xrextremes.io.files import find_files, open_file
from xrextremes.io.forms import Part, common_form, has_time
from xrextremes.io.joining import join_grids, join_tracks
from xrextremes.io.reading import lazy_and_checked
from xrextremes.sampling.compass import find_components, speed_of

_RESULT_CHUNK_BYTES = 32 * 2**20


def open_files(paths: Any, variables: Any = None, fill_values: Any = None) -> xr.Dataset:
    fills = (
        np.empty(0) if fill_values is None else arguments.number_list("fill_values", fill_values)
    )
    opened = [(path, data) for path in find_files(paths) for data in open_file(path)]

    def close() -> None:
        for _, data in opened:
            data.close()

    try:
        result = _combine(opened, [variables] if isinstance(variables, str) else variables, fills)
    except BaseException:
        close()
        raise
    result.set_close(close)
    return result


def _combine(
    opened: list[tuple[Path, xr.Dataset]], variables: Any, fill_values: np.ndarray
) -> xr.Dataset:
    for path, data in opened:
        check_format(data.attrs, str(path))
        if "xrextremes_stage" in data.attrs:
            if len(opened) > 1:
                raise ValueError(
                    f"{path} holds an xrextremes result. Open it alone, without other files."
                )
            return _chunked_result(data)
        if len(opened) == 1 and not has_time(data):
            return lazy_and_checked(path, data, fill_values)
    parts = [common_form(path, data, fill_values) for path, data in opened]
    parts = parts if variables is None else _only(parts, list(variables))
    if len(kinds := {part.is_track: part.path for part in parts}) > 1:
        raise ValueError(
            f"{kinds[True]} holds tracks and {kinds[False]} a grid. Open them separately."
        )
    return join_tracks(parts) if parts[0].is_track else _with_speeds(join_grids(parts), variables)


def _only(parts: list[Part], variables: list[Any]) -> list[Part]:
    """The parts with only these series, and the components of any speed among them."""
    every = xr.Dataset(
        {name: ((), 0, part.data[name].attrs) for part in parts for name in part.series}
    )
    sources: dict[Any, Any] = _speeds(every) | {name: (name,) for name in every}
    if unknown := [name for name in variables if name not in sources]:
        raise ValueError(f"There is no variable {unknown[0]!r}. Choose from {list(sources)}.")
    kept = {source for name in variables for source in sources[name]}
    return [
        dataclasses.replace(part, data=part.data.drop_vars(set(part.series) - kept))
        for part in parts
        if kept & set(part.series)
    ]


def _chunked_result(result: xr.Dataset) -> xr.Dataset:
    """Chunks of whole cells."""
    if "status" not in result:
        return result.chunk(reading_chunks(max(result.variables.values(), key=lambda x: x.ndim)))
    status = result["status"]
    limit = max(1, _RESULT_CHUNK_BYTES * status.size // result.nbytes)
    chunks = split_chunks([(size,) for size in status.shape], limit)
    whole = dict.fromkeys(result.dims, -1)
    return result.chunk(whole | dict(zip(status.dims, chunks, strict=True)))


def _speeds(data: xr.Dataset) -> dict[str, tuple[Hashable, Hashable]]:
    """The name of each speed that can be made, and its components."""
    pairs, speeds = find_components(data), {}
    for u, v in pairs:
        is_current = u == "uo" or "sea_water" in str(data[u].attrs.get("standard_name"))
        name = ("current_speed" if is_current else "wind_speed") + (
            f"_{u}" if len(pairs) > 1 else ""
        )
        if name not in data.variables and data[u].dims == data[v].dims:
            speeds[name] = (u, v)
    return speeds


def _with_speeds(data: xr.Dataset, variables: Any) -> xr.Dataset:
    made = {name: speed_of(data[u], data[v]) for name, (u, v) in _speeds(data).items()}
    # Alone, a pair's speed has lost the suffix that told it from the others.
    for name in set(variables or ()) - set(made) - set(data):
        made[name] = made.pop(name.rpartition("_")[0])
    return data.assign(made)
