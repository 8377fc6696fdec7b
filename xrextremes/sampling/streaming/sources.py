"""Moving the tasks that make a source's chunks into the runs that need them.

Dask starts any task whose inputs are ready, so chunks that are tasks of their own pile up whenever
reading is ahead. Inside a run, a chunk is made when it is wanted, and again for another band.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import dask.core
from dask.highlevelgraph import HighLevelGraph

Key = Any
_MOST_REPEATED = 0.25  # share of the tasks, if those that two runs need are made by both


@dataclass(frozen=True)
class Recipe:
    """The tasks of one run. Those in `inputs` stay in Dask's graph."""

    chunks: Sequence[Sequence[Key]]  # in time order; the series' key, then its companions'
    tasks: Mapping[Key, tuple[Any, Sequence[Key]]]  # each with the keys that it needs
    inputs: Sequence[Key]

    def make(self, inputs: Sequence[Any]) -> Iterator[list[Any]]:
        made = dict(zip(self.inputs, inputs, strict=True))
        uses = Counter(key for _, needs in self.tasks.values() for key in needs)
        uses.update(key for keys in self.chunks for key in keys)

        def take(key: Key) -> Any:
            if key not in made:
                task, needs = self.tasks[key]
                made[key] = _result(key, task, {x: take(x) for x in needs})
            uses[key] -= 1
            return made[key] if uses[key] else made.pop(key)

        for keys in self.chunks:
            yield [take(key) for key in keys]


def _result(key: Key, task: Any, inputs: dict[Key, Any]) -> Any:
    """Dask's own tasks are called directly, since ordering a graph costs more than a small read."""
    return task(inputs) if callable(task) else dask.core.get({key: task}, [key], inputs)[0]


class SourceGraph:
    def __init__(self, arrays: Sequence[Any]) -> None:
        keys = [array.__dask_keys__() for array in arrays]
        together = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
        self._tasks = dict(dask.array.optimize(together, keys))
        self._needs = {
            key: tuple(dask.core.get_dependencies(self._tasks, key)) for key in self._tasks
        }

    def _is_task(self, key: Key) -> bool:
        return bool(dask.core.istask(self._tasks.get(key)))

    def is_costly(self, key: Key) -> bool:
        """Whether an input is computed, or held by a cluster, and so no constant of the graph."""
        return key not in self._tasks or self._is_task(key)

    def recipes(self, runs: Sequence[Sequence[Sequence[Key]]]) -> list[Recipe]:
        """From the keys of each run's chunks."""
        users: Counter[Key] = Counter()
        for run in runs:
            users.update(self._ancestors(run, lambda key: users[key] < 3))
        shares = Counter(count for key, count in users.items() if self._is_task(key))
        most = 2 if shares[2] <= _MOST_REPEATED * shares[1] else 1

        def is_own(key: Key) -> bool:
            return users[key] <= most and self._is_task(key)

        found = [self._ancestors(run, is_own) for run in runs]
        return [
            Recipe(
                run,
                {key: (self._tasks[key], self._needs[key]) for key in keys if is_own(key)},
                [key for key in keys if not is_own(key)],
            )
            for run, keys in zip(runs, found, strict=True)
        ]

    def tasks_for(self, recipes: Iterable[Recipe]) -> dict[Key, Any]:
        keys = self._ancestors([recipe.inputs for recipe in recipes], lambda key: True)
        return {key: self._tasks[key] for key in keys if key in self._tasks}

    def _ancestors(self, groups: Iterable[Iterable[Key]], goes_on: Any) -> list[Key]:
        """The keys themselves too."""
        waiting, found = [key for keys in groups for key in keys], dict[Key, None]()
        while waiting:
            if (key := waiting.pop()) not in found:
                found[key] = None
                if goes_on(key):
                    waiting += self._needs.get(key, ())
        return list(found)
