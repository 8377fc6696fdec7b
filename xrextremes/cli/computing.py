"""Where the command's tasks run, and the bar that shows how far they are."""

import contextlib
import functools
import importlib.util
from collections.abc import Iterator, Sequence
from typing import Any

import dask
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from xrextremes.io.tiles import Compute


class Computer:
    def __init__(self, client: Any, quiet: bool) -> None:
        self.client, self.quiet = client, quiet

    def stage(self, title: str) -> Compute:
        return functools.partial(self._compute, title)

    def _compute(self, title: str, tasks: Sequence[Any]) -> None:
        columns = (*Progress.get_default_columns(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), disable=self.quiet) as progress:
            bar = progress.add_task(f"{title:<9}", total=None)
            show = functools.partial(progress.update, bar)
            (_on_cluster if self.client else _on_threads)(tasks, show)
            show(total=1, completed=1)


def _on_threads(tasks: Sequence[Any], show: Any) -> None:
    def advance(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        show(
            completed=done, total=done + sum(len(state[k]) for k in ("ready", "waiting", "running"))
        )

    # As an argument, since the context manager would watch every computation of the process.
    dask.compute(*tasks, callbacks=[(None, None, None, advance, None)])


def _on_cluster(tasks: Sequence[Any], show: Any) -> None:
    """The bar counts tiles here; the cluster's dashboard shows the tasks behind them."""
    import distributed

    futures = distributed.get_client().compute(list(tasks))
    for done, future in enumerate(distributed.as_completed(futures), 1):
        try:
            future.result()
        except distributed.KilledWorker as error:
            raise OSError(
                f"Workers keep dying, most likely for lack of memory ({error}). Give each more, "
                "and go on with --resume."
            ) from error
        show(completed=done, total=len(futures))


@contextlib.contextmanager
def computer(
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    quiet: bool = False,
) -> Iterator[Computer]:
    """Threads, a local cluster of processes, or someone else's cluster."""
    if scheduler is None and workers is None and memory_limit is None:
        yield Computer(None, quiet)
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
            client = stack.enter_context(distributed.Client(target))
        except (OSError, ValueError) as error:
            raise OSError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check the address."
            ) from error
        yield Computer(client, quiet)
