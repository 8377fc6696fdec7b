"""Where the command's tasks run, and the bar that shows how far they are."""

import contextlib
import functools
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import dask
import dask.threaded
from dask.base import get_scheduler

from xrextremes.core.memory import active_client
from xrextremes.core.progress import showing
from xrextremes.core.threads import draining, local_scheduler
from xrextremes.io.writing.tiles import Compute


class Computer:
    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    @contextlib.contextmanager
    def drained(self) -> Iterator[None]:
        """For calls that compute by themselves. Their tasks have all ended when this does."""
        if dask.config.get("scheduler", None):
            yield
            return
        with draining(dask.threaded.get) as scheduler, dask.config.set(scheduler=scheduler):
            yield

    def stage(self, title: str) -> Compute:
        return functools.partial(self._compute, title)

    def _compute(self, title: str, tasks: Sequence[Any]) -> None:
        killed = getattr(sys.modules.get("distributed"), "KilledWorker", ())
        local = None if active_client() else local_scheduler() or get_scheduler(collections=tasks)
        try:
            with showing(title, not self.quiet) as bar, draining(local) as scheduler:
                bar.compute(tasks, scheduler)
        except killed as error:  # type: ignore[misc]
            raise OSError(
                f"Workers keep dying, most likely for lack of memory ({error}). Give each more, "
                "and go on with --resume."
            ) from error


@contextlib.contextmanager
def computer(
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    quiet: bool = False,
) -> Iterator[Computer]:
    """Threads, a local cluster of processes, or someone else's cluster."""
    if scheduler is None and workers is None and memory_limit is None:
        yield Computer(quiet)
        return
    if scheduler is not None and (workers or memory_limit):
        raise ValueError(
            "--workers and --memory-limit start a local cluster. Leave them out with --scheduler."
        )
    if importlib.util.find_spec("distributed") is None:
        raise ImportError(
            "A cluster needs the distributed extra: pip install 'xrextremes[distributed]'."
        )
    import distributed

    with contextlib.ExitStack() as stack:
        target: Any = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory_limit or "auto",
                dashboard_address=None,
                host="127.0.0.1",
            )
        )
        try:
            stack.enter_context(distributed.Client(target))
        except (OSError, ValueError) as error:
            raise OSError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
            ) from error
        yield Computer(quiet)
