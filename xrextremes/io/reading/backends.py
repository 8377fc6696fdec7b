"""Opening one source with its library, with no value read or decoded."""

import contextlib
import importlib.util
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xrextremes.core.notices import listing, notify
from xrextremes.io.locks import has_locks
from xrextremes.io.reading import detection
from xrextremes.io.reading.dates import has_time_units
from xrextremes.io.reading.decoding import Decoder
from xrextremes.io.reading.grib import GridError, open_grib
from xrextremes.io.reading.inflating import STORED_AS
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.remote import Remote, RemoteError
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.tables import read_table
from xrextremes.io.reading.versions import VERSION, ChangedInputError, Version

_EXTRAS = {detection.ZARR: "zarr", detection.GRIB: "grib"}
_RAW: dict[str, Any] = dict.fromkeys(
    ("cache", "mask_and_scale", "decode_times", "decode_timedelta"), False
)


def open_source(
    source: Source, options: ReadOptions, stack: contextlib.ExitStack, may_skip: bool = False
) -> list[xr.Dataset]:
    """GRIB may hold several Datasets. `stack` closes them."""
    if source.kind == detection.TABLE:
        return [read_table(source, options, may_skip)]
    variables = options.variables
    if source.kind in _EXTRAS and importlib.util.find_spec(source.kind) is None:
        extra = _EXTRAS[source.kind]
        raise ImportError(f"{source} needs the {extra} extra: pip install 'xrextremes[{extra}]'.")
    try:
        if source.kind == detection.GRIB:
            version = None if source.members else _version(source)  # an unpacked copy is our own
            return [stack.enter_context(_marked(data, version)) for data in open_grib(source)]
        opener = _zarr_groups if source.kind == detection.ZARR else _netcdf_groups
        groups = {path: stack.enter_context(data) for path, data in opener(source)}
    except Exception as error:  # each backend has errors of its own
        if isinstance(
            error, PermissionError | RemoteError | ChangedInputError | GridError | Warning
        ):
            raise
        cure = "It may be truncated or damaged: download it again."
        if source.kind == detection.NETCDF and not has_locks(source.local()):
            cure = (
                "Its file system has no locks. Set the environment variable "
                "HDF5_USE_FILE_LOCKING=FALSE before you start."
            )
        raise OSError(f"{source} can't be read ({str(error)[:200]}). {cure}") from error
    root = groups.pop("/")
    groups = {path: data for path, data in groups.items() if data.variables}
    if not groups:
        return [root]
    if not _holds_series(root) or not {*(variables or ()), *options.quality} <= set(root.variables):
        return [_flattened(root, groups)]
    if variables is None and (left := [path for path, x in groups.items() if x.data_vars]):
        notify(
            f"Only the root of {source} was read, and not its groups {listing(left)}. Choose "
            "their variables with variables=."
        )
    return [root]


def _version(source: Source, is_held: bool = False) -> Version:
    """Of the file itself, or of the archive that holds it."""
    assert isinstance(source.origin, Path)
    return Version.of(source.label, source.origin, is_held)


def _marked(data: xr.Dataset, version: Version | None) -> xr.Dataset:
    for variable in data.variables.values():
        variable.encoding[VERSION] = version
    return data


def file_manager(source: Source) -> tuple[Any, Version]:
    """What opens a NetCDF file whenever it is needed, and the one version that it accepts."""
    version = _version(source, is_held=True)
    # The library is not thread-safe, so opening and closing take the readers' lock too.
    manager = xr.backends.CachingFileManager(
        _without_chunk_cache, source, version, mode="r", lock=NETCDF4_PYTHON_LOCK
    )
    return manager, version


def mark_stored(variable: xr.Variable, path: str) -> None:
    """Lets a NetCDF-4 variable be read outside the library."""
    is_netcdf4 = "contiguous" in variable.encoding
    if is_netcdf4 and variable.ndim and variable.dtype.kind in "iuf":
        variable.encoding[STORED_AS] = path


def _netcdf_groups(source: Source) -> Iterator[tuple[str, xr.Dataset]]:
    manager, version = file_manager(source)
    with NETCDF4_PYTHON_LOCK:
        paths = [group.path for group in _walk(manager.acquire(needs_lock=False))]
    for path in paths:
        store = xr.backends.NetCDF4DataStore(manager, None if path == "/" else path, mode="r")
        data = xr.open_dataset(store, engine=xr.backends.StoreBackendEntrypoint, **_RAW)
        for name, variable in data.variables.items():
            mark_stored(variable, f"{path.rstrip('/')}/{name}")
        yield path, _marked(data, version)


def _walk(group: netCDF4.Dataset) -> Iterator[netCDF4.Dataset]:
    yield group
    for child in group.groups.values():
        yield from _walk(child)


def _without_chunk_cache(source: Source, version: Version, mode: str) -> Any:
    version.check_path()  # xarray closes files when too many are open, and each worker opens anew
    file = netCDF4.Dataset(source.local(), "r")
    disable_chunk_cache(file)
    return file


def disable_chunk_cache(file: netCDF4.Dataset) -> None:
    """Each chunk passes once, but the library would keep up to 64 MB of them per open variable."""
    if file.data_model.startswith("NETCDF4"):
        for variable in (x for group in _walk(file) for x in group.variables.values()):
            # If a dimension has the variable's name, the library would reopen that in its place.
            is_shadowed = variable.name in variable.group().dimensions
            if variable.ndim > 1 and variable.chunking() != "contiguous" and not is_shadowed:
                variable.set_var_chunk_cache(size=1)  # 0 can mean the default


def _zarr_groups(source: Source) -> Iterator[tuple[str, xr.Dataset]]:
    if isinstance(source.origin, Remote):
        yield from _remote_groups(source.origin).items()
        return
    folder = source.local()
    # Consolidated metadata may be out of date.
    groups = xr.open_groups(str(folder), engine="zarr", consolidated=False, **_RAW)
    for path, data in groups.items():
        for name, variable in data.variables.items():
            own = [folder / path.lstrip("/") / str(name) / x for x in ("zarr.json", ".zarray")]
            if not source.members and (metadata := next(filter(Path.exists, own), None)):
                variable.encoding[VERSION] = Version.of(source.label, metadata)
        yield path, data


def _remote_groups(remote: Remote) -> dict[str, xr.Dataset]:
    import zarr

    from xrextremes.io.reading.remote_store import RemoteStore

    store: Any = RemoteStore(remote)
    # A web server can't list a store that lacks consolidated metadata.
    root = zarr.open_group(store, mode="r")
    consolidated = root.metadata.consolidated_metadata is not None
    # One by one, since older versions of xarray lose the root of a consolidated store's groups.
    inner = [path for path, x in root.members(max_depth=None) if isinstance(x, zarr.Group)]
    groups, fills = {}, {}
    for group in ("", *inner):
        settings = {"group": group or None, "consolidated": consolidated, **_RAW}
        data = groups[f"/{group}"] = xr.open_dataset(store, engine="zarr", **settings)
        for name, variable in data.variables.items():
            if variable.ndim and variable.dtype.kind in "iuf":
                array: Any = root[path := f"{group}/{name}".lstrip("/")]
                stored = np.array([array.fill_value or 0], variable.dtype)
                decoder = Decoder.of(variable.dtype, variable.attrs, is_netcdf=False)
                # An axis that is whole has each label once.
                is_spoilt = name in data.indexes and not _are_distinct(variable.values)
                fills[path] = None if is_spoilt else float(decoder.decode(stored)[0][0])
    store.learn_fills(fills)
    return groups


def _are_distinct(labels: NDArray) -> bool:
    return len(np.unique(labels)) == len(labels) and not np.isnan(labels).any()


def _holds_series(data: xr.Dataset) -> bool:
    timed = {dim for x in data.variables.values() if has_time_units(x.attrs) for dim in x.dims}
    return "xrextremes_stage" in data.attrs or any(
        timed & set(x.dims) and not has_time_units(x.attrs) for x in data.data_vars.values()
    )


def _flattened(root: xr.Dataset, groups: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """One Dataset of all groups. A name that several use gets its group's path before it."""
    uses = Counter(name for data in (root, *groups.values()) for name in data.variables)
    variables, coords, attrs = dict(root.variables), set(root.coords), dict(root.attrs)
    sizes, scopes = dict(root.sizes), dict[PurePosixPath, dict[Hashable, Hashable]]()
    for text, data in sorted(groups.items()):
        path = PurePosixPath(text)
        names = dict(next((scopes[x] for x in path.parents if x in scopes), {}))
        clashing = [name for name in data.variables if uses[name] > 1]
        clashing += [d for d, n in data.sizes.items() if sizes.get(names.get(d, d), n) != n]
        names |= {name: "_".join([*path.parts[1:], str(name)]) for name in clashing}
        scopes[path] = names
        for name, variable in data.variables.items():
            renamed = variable.to_base_variable()
            renamed.dims = tuple(names.get(dim, dim) for dim in variable.dims)
            variables[names.get(name, name)] = renamed
            sizes |= renamed.sizes
        coords |= {names.get(name, name) for name in data.coords}
        attrs = data.attrs | attrs
    return xr.Dataset(variables, attrs=attrs).set_coords(list(coords))
