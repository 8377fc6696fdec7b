"""What a sampler needs from a series, apart from the reading, so that several can share one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import xarray as xr
from dask.base import tokenize

from xrextremes.core.cells import Arrays, Output
from xrextremes.sampling.series import Series
from xrextremes.sampling.streaming import reduce_series
from xrextremes.sampling.streaming.reducers import Reducer, Wrapper

Found = Mapping[str, xr.Variable]
Result = TypeVar("Result")


@dataclass(frozen=True)
class Plan(Generic[Result]):
    """The last three are as in `reduce_series`."""

    reducers: Sequence[Reducer]
    build: Callable[[Found], Result]  # lazily
    reach: float = 0.0
    companions: Sequence[xr.Variable] = ()
    floor: xr.Variable | None = None

    def carry_out(self, series: Series) -> Result:
        found = reduce_series(
            series, self.reducers, reach=self.reach, companions=self.companions, floor=self.floor
        )
        return self.build(found)


@dataclass(frozen=True)
class _Prefixed(Wrapper):
    prefix: str

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {self.prefix + name: output for name, output in self.reducer.outputs.items()}

    def finish(self, summary: Arrays) -> Arrays:
        return {self.prefix + name: x for name, x in self.reducer.finish(summary).items()}


def carry_out_together(series: Series, plans: Sequence[Plan[Result]]) -> list[Result]:
    """In one read, for plans with the same companions and floor. Equal reducers run once."""
    distinct: dict[str, _Prefixed] = {}
    used = [
        [
            distinct.setdefault(tokenize(x), _Prefixed(x, f"r{len(distinct)}_"))
            for x in plan.reducers
        ]
        for plan in plans
    ]
    reach = max(x.reach for x in plans)
    every = Plan(list(distinct.values()), dict, reach, plans[0].companions, plans[0].floor)
    found = every.carry_out(series)
    return [
        plan.build({name: found[x.prefix + name] for x in own for name in x.reducer.outputs})
        for plan, own in zip(plans, used, strict=True)
    ]
