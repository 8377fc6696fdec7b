"""The kinds of sample, by the properties that a likelihood, a plot or a selection cares about."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class SampleKind:
    name: str  # files store it as `sample_kind`
    description: str
    own_dims: tuple[str, ...] = ()  # beside the one that the extremes lie along
    over_threshold: bool = False
    has_rate: bool = False  # independent events, counted by year
    is_series: bool = False  # values that depend on each other, with their sampling times
    has_directions: bool = False

    @property
    def is_ranked(self) -> bool:
        return "rank" in self.own_dims


MAXIMA = SampleKind("maxima", "the extreme of each block")
R_LARGEST = SampleKind("r_largest", "the r largest storm peaks of each block", ("rank",))
DIRECTIONAL = SampleKind(
    "directional",
    "the largest storm peaks of each year and direction",
    ("rank",),
    has_directions=True,
)
PEAKS = SampleKind(
    "peaks", "storm peaks over a threshold", ("year",), over_threshold=True, has_rate=True
)
EXCEEDANCES = SampleKind(
    "exceedances",
    "every value over a threshold",
    ("observation", "time_byte"),
    over_threshold=True,
    is_series=True,
)
BLOCKS = (MAXIMA, R_LARGEST, DIRECTIONAL)
KINDS = {kind.name: kind for kind in (*BLOCKS, PEAKS, EXCEEDANCES)}


def kind_of(attrs: Mapping[Any, Any]) -> SampleKind:
    return KINDS[attrs["sample_kind"]]
