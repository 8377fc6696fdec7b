"""Dask's threads, made to finish before their caller goes on."""

import contextlib
import functools
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask
import dask.threaded
from dask.system import CPU_COUNT


def may_have_cluster() -> bool:
    """Dask would import `distributed` to find out, which takes longer than a small job."""
    return "distributed" in sys.modules


def local_scheduler() -> Any:
    """Dask's threads if nothing else can be meant, and otherwise None, which lets Dask choose."""
    return None if may_have_cluster() or dask.config.get("scheduler", None) else dask.threaded.get


@contextlib.contextmanager
def draining(scheduler: Any) -> Iterator[Any]:
    """The scheduler. If it is the threaded one, its tasks have all ended when the context does.

    Dask raises a task's error while other tasks still run, and those may go on writing files.
    """
    if scheduler is not dask.threaded.get:
        yield scheduler
        return
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        yield functools.partial(scheduler, pool=pool)
