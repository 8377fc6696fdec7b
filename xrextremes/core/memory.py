"""How much memory, and how many threads, a computation may count on."""

import contextlib
import math
import mmap
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np
import psutil
from dask.system import CPU_COUNT
from numpy.typing import DTypeLike, NDArray

from xrextremes.core import arguments

_PROCESS_BYTES = 0.5e9  # Python, its libraries and the compiler
_WORKER_SHARE = 0.85  # of its limit: above this a worker stops working
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_OWN_PAGES = 2**20  # bytes
_AWAITED_THREADS = 64  # of a cluster whose workers have not arrived yet


@dataclass(frozen=True)
class Budget:
    """For all threads together."""

    limit: float
    threads: int
    workers: int  # 0 without a cluster
    is_given: bool

    @classmethod
    def of(cls, memory: Any = None) -> "Budget":
        """That of the active cluster or else of this machine, unless `memory` is given."""
        threads, workers = dask.config.get("num_workers", None) or CPU_COUNT, 0
        limit = _machine_memory()
        if (client := active_client()) is not None:
            found = client.run_on_scheduler(_workers_of)
            workers = len(found) or 1
            threads = sum(own for own, _ in found) or _AWAITED_THREADS
            limit = sum(own or limit / workers for _, own in found) or math.inf
        if memory is not None and memory != math.inf:
            given = arguments.byte_count("memory", memory)
            return cls(min(given, limit) if workers else given, threads, workers, True)
        return cls(memory or limit, threads, workers, False)

    def limit_for(self, data_bytes: float) -> float:
        """The limit under which this much data fits."""
        if not self.workers:
            return data_bytes + _PROCESS_BYTES
        return (data_bytes + self.workers * _PROCESS_BYTES / 2) / _WORKER_SHARE


def lasting_array(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """As `numpy.empty`, but in pages of its own if it is large, which go back to the system.

    Among the short-lived arrays of a thread's heap, it would leave holes that double the process.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _OWN_PAGES or sys.platform != "linux":
        return np.empty(shape, dtype)
    pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):  # a kernel without them
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype).reshape(shape)


def lasting_copy(array: NDArray) -> NDArray:
    if array.ndim > 1 and array.strides[0] < array.strides[1]:  # keep that order
        return lasting_copy(array.swapaxes(0, 1)).swapaxes(0, 1)
    copy = lasting_array(array.shape, array.dtype)
    copy[...] = array
    return copy


def _workers_of(dask_scheduler: Any) -> list[tuple[int, int]]:
    return [(worker.nthreads, worker.memory_limit) for worker in dask_scheduler.workers.values()]


def active_client() -> Any:
    """The client of a cluster, if that is where Dask would compute."""
    if dask.config.get("scheduler", None) in ("dask.distributed", "distributed"):
        with contextlib.suppress(KeyError, ValueError):
            return sys.modules["distributed"].get_client()
    return None


def _machine_memory() -> float:
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # none, or "max"
            limits.append(int(Path(path).read_text()))
    return min(limits)
