"""Writing a result as NetCDF, whole or not at all.

Only the calling process touches the file. A cluster's workers never do, so no lock is shared with
them and none can be left behind.
"""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import dask.local
import dask.threaded
import xarray as xr
from dask.base import get_scheduler
from xarray.backends.common import ArrayWriter
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xrextremes.core import arguments
from xrextremes.core.checkpoints import (
    explaining_full_disk,
    partial_name,
    replacing,
    revealing_cause,
)
from xrextremes.core.integrity import verified, warn_if_unfitted
from xrextremes.core.memory import Budget
from xrextremes.core.progress import showing
from xrextremes.core.results import LINKS, stage_of
from xrextremes.core.threads import draining, local_scheduler
from xrextremes.io.locks import has_locks, locked_output, scratch
from xrextremes.io.reading.backends import disable_chunk_cache
from xrextremes.io.writing.conventions import conforming
from xrextremes.io.writing.destinations import check_format, check_target
from xrextremes.io.writing.tiles import through_tiles

_IN_MEMORY_BYTES = 400 * 2**20  # a larger result comes back from a cluster through tiles on disk


def write_netcdf(
    result: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    overwrite: bool,
    progress: bool | None = None,
) -> None:
    if stage_of(result) is None:
        raise ValueError(
            "ev.to_netcdf() writes a sample, a fit or maps, but this is a raw series. Use "
            "xarray's own to_netcdf() for it."
        )
    check_format(path, "netcdf")
    target = check_target(path, arguments.flag("overwrite", overwrite))
    dataset = _as_dataset(result) if isinstance(result, xr.DataArray) else verified(result)
    is_lazy = dask.is_dask_collection(dataset)
    scheduler = (local_scheduler() or get_scheduler(collections=[dataset])) if is_lazy else None
    with locked_output(target), showing("Computing", progress) as bar:
        if scheduler in (None, dask.threaded.get, dask.local.get_sync):
            _write(dataset, target, scheduler, **bar.options)
        elif dataset.nbytes <= _most_in_memory():
            _write(bar.load(dataset), target, None)
        else:
            folder = partial_name(target)
            try:
                write_stored(through_tiles(dataset, folder, bar.compute), target)
            finally:
                shutil.rmtree(folder, ignore_errors=True)


def _most_in_memory() -> float:
    """One worker gathers such a result, and needs several times its size to send it."""
    budget = Budget.of()
    return min(_IN_MEMORY_BYTES, budget.limit / max(budget.workers, 1) / 16)


def write_stored(result: xr.Dataset, target: Path) -> None:
    """Write a result that is in tiles, whatever cluster is active. The caller holds the lock."""
    _write(result, target, dask.local.get_sync)


def _write(result: xr.Dataset, target: Path, scheduler: Any, **options: Any) -> None:
    """Store each chunk as it is computed, so that compressing overlaps with fitting.

    This is `to_netcdf` with the readers' own lock. Some versions of xarray take theirs and the
    writer's in different orders, and hang.
    """
    result = conforming(result)
    with replacing(target) as partial, contextlib.ExitStack() as stack:
        store = stack.enter_context(_creating(partial))
        writer = ArrayWriter()
        result.dump_to_store(store, writer=writer)
        file = store.ds
        with NETCDF4_PYTHON_LOCK:
            disable_chunk_cache(file)
        scheduler = stack.enter_context(draining(scheduler))
        writer.sync(chunkmanager_store_kwargs={"scheduler": scheduler} | options)
        if "status" in result:
            with NETCDF4_PYTHON_LOCK:
                file["status"].set_auto_mask(False)
                status = file["status"][...]
            warn_if_unfitted(status, result.attrs)


@contextlib.contextmanager
def _creating(path: Path) -> Iterator[Any]:
    """HDF5 insists on a lock of its own. Where there are none, it writes under TMPDIR instead."""
    if (store := _try_creating(path)) is not None:
        with contextlib.closing(store):
            yield store
        return
    staged = scratch() / path.name
    try:
        with explaining_full_disk(f"{staged} can't be written"), revealing_cause(staged):
            if (store := _try_creating(staged)) is None:
                raise OSError(
                    f"The NetCDF library needs file locks, and neither {path.parent} nor "
                    f"{staged.parents[1]} has them. Point TMPDIR at a local disk, or set the "
                    "environment variable HDF5_USE_FILE_LOCKING=FALSE before you start."
                )
            with contextlib.closing(store):
                yield store
        shutil.copyfile(staged, path)
    finally:
        staged.unlink(missing_ok=True)


def _try_creating(path: Path) -> Any:
    """A store, or None for want of locks."""
    try:
        return xr.backends.NetCDF4DataStore.open(str(path), "w", lock=NETCDF4_PYTHON_LOCK)
    except PermissionError:
        if has_locks(path.parent):
            raise
        return None


def _as_dataset(array: xr.DataArray) -> xr.Dataset:
    """A single map carries the attributes of its file beside its own."""
    own = {key: array.attrs[key] for key in ("long_name", "units", *LINKS) if key in array.attrs}
    dataset = array.drop_attrs(deep=False).assign_attrs(own).to_dataset()
    return dataset.assign_attrs(
        {key: value for key, value in array.attrs.items() if key not in own}
    )
