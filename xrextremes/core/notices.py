"""Saying what was done to the input that the user didn't ask for."""

import contextlib
import contextvars
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_NOTED: contextvars.ContextVar[tuple[list[str], ...]] = contextvars.ContextVar("noted", default=())


class InputWarning(UserWarning):
    """Part of the input was left out, masked or changed."""


class CostWarning(UserWarning):
    """What a computation will take, where that may be more than the user expects."""


class OutOfRange(NamedTuple):
    """The values that a declared range removed from a chunk, apart from codes for no value."""

    number: int = 0
    lowest: float = math.inf
    highest: float = -math.inf


@dataclass
class Tally:
    """What the declared ranges of one variable have removed. It grows as chunks are read."""

    name: str
    chunks: dict[tuple[str, str], tuple[OutOfRange, str]] = field(default_factory=dict)
    number: int = 0
    reported: int = 0

    def add(self, path: str, chunk: str, outside: OutOfRange, declared: str) -> None:
        if (path, chunk) not in self.chunks:
            self.chunks[path, chunk] = outside, declared
            self.number += outside.number

    @classmethod
    def totals(cls, tallies: Iterable["Tally"]) -> list["Tally"]:
        """One for each variable, from those that several workers have kept."""
        totals: dict[str, Tally] = {}
        for tally in tallies:
            totals.setdefault(tally.name, cls(tally.name)).chunks.update(tally.chunks)
        return list(totals.values())

    def __str__(self) -> str:
        chunks = dict(self.chunks)
        (path, _), (_, declared) = max(chunks.items(), key=lambda item: item[1][0].highest)
        others = len({path for path, _ in chunks}) - 1
        numbers, lowest, highest = zip(*(outside for outside, _ in chunks.values()), strict=True)
        return (
            f"Of {self.name!r} in {path}" + f" and {others:,} other files" * bool(others) + ", "
            f"{sum(numbers):,} values from {min(lowest):.6g} to {max(highest):.6g} lie outside the "
            f"declared range ({declared}), and were read as missing. If they are real, open the "
            "files with valid_range=False."
        )


def notify(notice: str | Tally) -> None:
    """Warn the user. From a cluster's worker, the warning travels to the client."""
    warning = InputWarning(notice)
    for noted in _NOTED.get() if isinstance(notice, str) else ():
        noted.append(str(notice))
    if on_worker():
        sys.modules["distributed"].warn(warning)
    else:
        warnings.warn(warning, stacklevel=2)


@contextlib.contextmanager
def noting() -> Iterator[list[str]]:
    """The warnings about the input that this thread gives meanwhile."""
    noted: list[str] = []
    token = _NOTED.set((*_NOTED.get(), noted))
    try:
        yield noted
    finally:
        _NOTED.reset(token)


def describe_size(count: float) -> str:
    """Of so many bytes."""
    return f"{count / 1e9:,.1f} GB" if count >= 0.99e8 else f"{count / 1e6:.2g} MB"


def on_worker() -> bool:
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, AttributeError, ValueError):
        return False
    return True


def listing(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
