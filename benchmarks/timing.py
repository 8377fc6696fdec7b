"""Clocks, and fresh processes whose peak memory can be read."""

import concurrent.futures
import multiprocessing
import resource
import statistics
import sys
import time


def median_of(function, runs=3):
    """Median seconds of some runs, after one that warms the caches."""
    function()
    return statistics.median(once(function) for _ in range(runs))


def once(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def peak_gigabytes():
    if sys.platform == "linux":  # there, getrusage remembers the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _with_peak(function, *arguments):
    return function(*arguments), peak_gigabytes()


def isolated(function, *arguments):
    """The function's result in a new process, and that process's peak memory in GB."""
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_with_peak, function, *arguments).result()
