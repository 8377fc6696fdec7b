"""How much of a reduction may be under way at once, for it to stay within its memory."""

import math
import warnings
from dataclasses import dataclass

from xrextremes.core.memory import Budget
from xrextremes.core.notices import CostWarning, describe_size


@dataclass(frozen=True)
class Pace:
    bands: int  # into which each tile of the source is cut; each reads it again
    lanes: int  # bands under way
    window: int  # runs of a band that have started, and are not folded in yet


@dataclass(frozen=True)
class Needs:
    """Bytes at most, for one whole tile of the source."""

    source_tiles: int
    result_tiles: int  # in each of those; a band is some of them
    runs: int
    chunk: float  # of the source, with its companions
    series: float  # the whole source
    folded: float  # the summaries of all runs so far
    unfolded: float  # what one run returns
    working: float  # what it needs meanwhile, apart from making a chunk
    summarising: float  # and what it needs besides, for one tile of the result at a time
    borders: float  # in all: results that wait for the next tile, to share a chunk with it

    def _running(self, pace: Pace, threads: int) -> int:
        return min(threads, pace.lanes * min(pace.window, self.runs))

    def memory(self, pace: Pace, threads: int) -> float:
        share = math.ceil(self.result_tiles / pace.bands) / self.result_tiles
        running = self._running(pace, threads)
        waiting = pace.lanes * min(pace.window, self.runs) - running + pace.lanes
        kept = (pace.lanes * self.folded + waiting * self.unfolded) * (self.runs > 1)
        # A thread either reads a run, or merges, finishes and fits one tile of the result.
        reading = 2 * self.chunk + share * self.working + self.summarising
        busy = max(reading, 3 * self.folded / self.result_tiles)
        return share * kept + running * busy + self.borders

    def pace(self, budget: Budget, is_free: bool) -> Pace:
        """The fastest that fits. Only a limit that the user gave can refuse a job."""
        threads = budget.threads
        every = [
            Pace(bands, lanes, window)
            for bands in {math.ceil(self.result_tiles / x) for x in _ladder(self.result_tiles)}
            for lanes in _ladder(min(threads, bands * self.source_tiles))
            for window in _ladder(threads + 1)
        ]
        if not is_free:
            every = [Pace(1, min(threads, self.source_tiles), threads + 1)]
        limits = {x: budget.limit_for(self.memory(x, threads)) for x in every}

        def slowness(x: Pace) -> tuple[float, ...]:
            # Another reading costs as much again, and more threads seldom win it all back.
            return x.bands**1.5 / self._running(x, threads), -x.lanes, -x.window

        least = min(limits.values())
        if least > budget.limit:
            setting = budget.ulimit.command if least > budget.ulimit.size else "memory="
            problem = (
                f"Sampling this series needs at least {describe_size(least)} of memory, and the "
                f"limit is {describe_size(budget.limit)}. Raise {setting}, or give the series "
                f"smaller chunks: each has {describe_size(self.chunk)}."
                + " The chunks of the series depend on shared Dask tasks, so it can't be read in "
                "bands of cells. Save it to a file first." * (not is_free)
            )
            if budget.is_given:
                raise ValueError(problem)
            warnings.warn(problem, CostWarning, stacklevel=8)
        best = min(every, key=slowness)
        pace = min((x for x in every if limits[x] <= max(least, budget.limit)), key=slowness)
        costs = [
            f"works through {pace.bands} bands of cells, and so reads the series "
            f"({describe_size(self.series)}) {pace.bands} times"
        ] * (pace.bands > 1)
        if (running := self._running(pace, threads)) < self._running(best, threads):
            costs.append(f"reads on {running} of {threads} threads")
        if costs and least <= budget.limit:
            warnings.warn(
                f"To stay within {describe_size(budget.limit)} of memory, sampling "
                f"{', and '.join(costs)}. With {describe_size(limits[best])} it would read once, "
                "at full speed.",
                CostWarning,
                stacklevel=8,
            )
        return pace


def _ladder(most: int) -> list[int]:
    """Every small number up to `most`, and larger ones a fifth apart."""
    return sorted({min(most, round(1.2**k)) for k in range(int(math.log(most, 1.2)) + 2)})
