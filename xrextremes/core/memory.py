"""How much memory, and how many threads, a computation may count on."""

import contextlib
import ctypes
import math
import mmap
import sys
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import dask
import numpy as np
import psutil
from dask.system import CPU_COUNT
from numpy.typing import DTypeLike, NDArray

from xrextremes.core import arguments

_PROCESS_BYTES = 0.5e9  # Python, its libraries and the compiler
_WORKER_SHARE = 0.85  # of its limit: above this a worker stops working
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# By the controller's name, which version 2 leaves empty.
_GROUP_LIMITS = {"": ("memory.max", "memory.high"), "memory": ("memory.limit_in_bytes",)}
_STACK_BYTES, _ARENA_BYTES = 8 * 2**20, 64 * 2**20  # that each thread reserves
_OWN_PAGES, _HUGE_PAGE = 2**20, 2**21  # bytes
_AWAITED_THREADS = 64  # of a cluster whose workers have not arrived yet


class _Ulimit(NamedTuple):
    """A limit on what a process maps, which is more than the memory that it uses."""

    size: float = math.inf
    unused: float = 0.0  # of that size: libraries, and what threads reserve
    command: str = ""


@dataclass(frozen=True)
class Budget:
    """For all threads together."""

    limit: float
    threads: int
    workers: int  # 0 without a cluster
    is_given: bool
    ulimit: _Ulimit = _Ulimit()  # noqa: RUF009

    @classmethod
    def of(cls, memory: Any = None) -> "Budget":
        """That of the active cluster or else of this machine, unless `memory` is given."""
        threads, workers = dask.config.get("num_workers", None) or CPU_COUNT, 0
        ulimit = _tightest_ulimit(threads)
        limit = min(_machine_memory(), ulimit.size)
        if (client := active_client()) is not None:
            found = client.run_on_scheduler(_workers_of)
            workers, ulimit = len(found) or 1, _Ulimit()
            threads = sum(own for own, _ in found) or _AWAITED_THREADS
            limit = sum(own or limit / workers for _, own in found) or math.inf
        if memory is not None and memory != math.inf:
            given = arguments.byte_count("memory", memory)
            return cls(min(given, limit) if workers else given, threads, workers, True, ulimit)
        return cls(memory or limit, threads, workers, False, ulimit)

    def limit_for(self, data_bytes: float) -> float:
        """The limit under which this much data fits."""
        if not self.workers:
            needed = data_bytes + _PROCESS_BYTES
            mapped = needed + self.ulimit.unused
            return mapped if mapped > self.ulimit.size else needed
        return (data_bytes + self.workers * _PROCESS_BYTES / 2) / _WORKER_SHARE


def lasting_array(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """As `numpy.empty`, but in pages of its own if it is large, which go back to the system.

    Among the short-lived arrays of a thread's heap, it would leave holes that double the process.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _OWN_PAGES or sys.platform != "linux":
        return np.empty(shape, dtype)
    # Small pages at the ends of a large array would take longer to get than all its huge ones.
    spare = -size % _HUGE_PAGE if size > 2 * _HUGE_PAGE else 0
    pages = mmap.mmap(-1, size + spare, mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):  # a kernel without them
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype, math.prod(shape)).reshape(shape)


def lasting_copy(array: NDArray) -> NDArray:
    copy = lasting_array(array.shape, array.dtype)
    copy[...] = array
    return copy


def release_freed_memory() -> None:
    """glibc keeps the holes in each thread's heap, which a later step's large arrays can't use."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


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
    for path in _group_limit_files():
        with contextlib.suppress(OSError, ValueError):  # none, or "max"
            limits.append(int(path.read_text()))
    return min(limits)


def _group_limit_files() -> list[Path]:
    """Of this process's control group and all above it. A container sees its own at the top."""
    groups = dict.fromkeys(_GROUP_LIMITS, "/")
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    files = []
    for controller, names in _GROUP_LIMITS.items():
        own = PurePosixPath(groups[controller].lstrip("/"))
        files += [_GROUPS / controller / x / name for x in (own, *own.parents) for name in names]
    return files


def _tightest_ulimit(threads: int) -> _Ulimit:
    if sys.platform != "linux":  # no other system enforces them
        return _Ulimit()
    import resource

    used, found = psutil.Process().memory_info(), [_Ulimit()]
    for kind, command, mapped, per_thread in (
        (resource.RLIMIT_AS, "ulimit -v", used.vms, _STACK_BYTES + _ARENA_BYTES),
        (resource.RLIMIT_DATA, "ulimit -d", used.data, _STACK_BYTES),
    ):
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            found.append(_Ulimit(size, max(mapped - used.rss, 0) + threads * per_thread, command))
    return min(found, key=lambda x: x.size - x.unused)
