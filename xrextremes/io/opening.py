"""One lazy Dataset from files as they were downloaded."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.chunking import reading_chunks, split_chunks
from xrextremes.core.results import check_format
from xrextremes.io.files import find_files, open_file
from xrextremes.io.forms import common_form, has_time, lazy_and_checked
from xrextremes.io.joining import join_grids, join_tracks
from xrextremes.sampling.compass import find_components, speed_of

_RESULT_CHUNK_BYTES = 32 * 2**20


def open_files(paths: Any, fill_values: Any = None) -> xr.Dataset:
    fills = (
        np.empty(0) if fill_values is None else arguments.number_list("fill_values", fill_values)
    )
    opened = {path: open_file(path) for path in find_files(paths)}

    def close() -> None:
        for data in opened.values():
            data.close()

    try:
        result = _combine(opened, fills)
    except BaseException:
        close()
        raise
    result.set_close(close)
    return result


def _combine(opened: dict[Path, xr.Dataset], fill_values: np.ndarray) -> xr.Dataset:
    for path, data in opened.items():
        check_format(data.attrs, str(path))
        if "xrextremes_stage" in data.attrs:
            if len(opened) > 1:
                raise ValueError(
                    f"{path} holds an xrextremes result. Open it alone, without other files."
                )
            return _chunked_result(data)
        if len(opened) == 1 and not has_time(data):
            return lazy_and_checked(path, data, fill_values)
    parts = [common_form(path, data, fill_values) for path, data in opened.items()]
    if len(kinds := {part.is_track: part.path for part in parts}) > 1:
        raise ValueError(
            f"{kinds[True]} holds tracks and {kinds[False]} a grid. Open them separately."
        )
    return join_tracks(parts) if parts[0].is_track else _with_speeds(join_grids(parts))


def _chunked_result(result: xr.Dataset) -> xr.Dataset:
    """Chunks of whole cells."""
    if "status" not in result:
        return result.chunk(reading_chunks(max(result.variables.values(), key=lambda x: x.ndim)))
    status = result["status"]
    limit = max(1, _RESULT_CHUNK_BYTES * status.size // result.nbytes)
    chunks = split_chunks([(size,) for size in status.shape], limit)
    whole = dict.fromkeys(result.dims, -1)
    return result.chunk(whole | dict(zip(status.dims, chunks, strict=True)))


def _with_speeds(data: xr.Dataset) -> xr.Dataset:
    pairs = [pair for pair in find_components(data) if data[pair[0]].dims == data[pair[1]].dims]
    for u, v in pairs:
        is_current = u == "uo" or "sea_water" in str(data[u].attrs.get("standard_name"))
        name = ("current_speed" if is_current else "wind_speed") + (
            f"_{u}" if len(pairs) > 1 else ""
        )
        if name not in data.variables:
            data = data.assign({name: speed_of(data[u], data[v])})
    return data
