"""A bar on standard error that shows how far a computation is."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask
import xarray as xr
from tqdm import tqdm

from xrextremes.core import arguments
from xrextremes.core.memory import active_client
from xrextremes.core.threads import local_scheduler

_PATIENCE = 2.0  # seconds: a shorter computation shows nothing unless it is asked to
_LINE = "{desc:<9} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} to go"


class Bar:
    def __init__(self, meter: Any) -> None:
        self._meter = meter

    def _show(self, done: int, total: int) -> None:
        self._meter.total = total
        self._meter.update(done - self._meter.n)

    @property
    def options(self) -> dict[str, Any]:
        """For Dask's own schedulers. Its context manager would watch the whole process."""

        def advance(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
            done = len(state["finished"])
            self._show(done, done + sum(len(state[k]) for k in ("ready", "waiting", "running")))

        return {} if self._meter.disable else {"callbacks": [(None, None, None, advance, None)]}

    def load(self, dataset: xr.Dataset, scheduler: Any = None) -> xr.Dataset:
        return self.load_all(dataset, scheduler=scheduler)[0]

    def load_all(self, *datasets: xr.Dataset, scheduler: Any = None) -> list[xr.Dataset]:
        """By their arrays, since a variable that was added to a result makes it not `portable`."""
        return _with_arrays(datasets, lambda arrays: self.compute(arrays, scheduler))

    def persist(self, dataset: xr.Dataset) -> xr.Dataset:
        """Computed, but still in chunks, since joining those would double the memory.

        Coordinates are brought here, where `chunking.loaded` looks for them.
        """
        held = _with_arrays([dataset], self._persisted)[0]
        return held.assign_coords(self.load(held.coords.to_dataset()).coords)

    def _persisted(self, arrays: Sequence[Any]) -> Sequence[Any]:
        if (client := active_client()) is None:
            return dask.persist(*arrays, scheduler=local_scheduler(), **self.options)
        persisted = client.persist(list(arrays))
        self._follow(client, client.futures_of(persisted))
        return persisted

    def compute(self, collections: Sequence[Any], scheduler: Any = None) -> Sequence[Any]:
        client = None if scheduler else active_client()
        if client is None or self._meter.disable:
            scheduler = scheduler or local_scheduler()
            return dask.compute(*collections, scheduler=scheduler, **self.options)
        futures = client.compute(list(collections))
        self._follow(
            client, [x for x in futures if isinstance(x, sys.modules["distributed"].Future)]
        )
        return client.gather(futures)

    def _follow(self, client: Any, futures: list[Any]) -> None:
        """By the tasks that the scheduler still has to run, whoever sent them."""
        most = 1
        while futures and not any(x.status in ("error", "cancelled") for x in futures):
            with contextlib.suppress(TimeoutError):
                futures[0].exception(timeout=0.5)
            futures = [x for x in futures if x.status != "finished"]
            if left := client.run_on_scheduler(_unfinished):
                most = max(most, left)
                self._show(most - left, most)


def _with_arrays(
    datasets: Sequence[xr.Dataset], compute: Callable[[list[Any]], Sequence[Any]]
) -> list[xr.Dataset]:
    copies = [dataset.copy() for dataset in datasets]
    lazy = [x for own in copies for x in own.variables.values() if x.chunks is not None]
    for variable, own in zip(lazy, compute([x.data for x in lazy]), strict=True):
        variable.data = own
    return copies


def _unfinished(dask_scheduler: Any) -> int:
    states = ("waiting", "queued", "no-worker", "processing")
    return sum(x.states[state] for x in dask_scheduler.task_groups.values() for state in states)


@contextlib.contextmanager
def showing(title: str, progress: bool | None) -> Iterator[Bar]:
    """With None, the bar appears in a terminal or a notebook, once the wait has grown long."""
    is_watched = "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
    is_shown = is_watched if progress is None else arguments.flag("progress", progress)
    with tqdm(
        desc=title,
        total=1,
        bar_format=_LINE,
        disable=not is_shown,
        delay=0 if progress else _PATIENCE,
        mininterval=0.2 if is_watched else 30,  # a log keeps every line
        miniters=0,
        smoothing=0,
    ) as meter:
        yield Bar(meter)
        meter.n = meter.total
    if is_shown:
        sys.stderr.flush()
