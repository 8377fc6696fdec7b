"""Testing a value whose pass is too short for that against its neighbours in time and space."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.geography import on_sphere

_WINDOWS = (60, 48 * 3600)  # seconds: its own track first, and only then other passes
_HOURS, _KILOMETRES = 6.0, 100.0  # over each of which a real sea may change by one more `spike`
_ALIKE = 1.5  # times the nearest witness's allowance, within which others count too


@dataclass(frozen=True)
class Witnesses:
    """All points, and the order of their times."""

    seconds: NDArray
    latitude: NDArray
    longitude: NDArray
    order: NDArray
    ordered_seconds: NDArray

    @classmethod
    def of(cls, seconds: NDArray, latitude: NDArray, longitude: NDArray) -> "Witnesses":
        order = np.argsort(seconds, kind="stable")
        return cls(seconds, latitude, longitude, order, seconds[order])

    def _places(self, points: NDArray) -> NDArray:
        return np.column_stack(on_sphere(self.latitude[points], self.longitude[points]))

    def contradict(self, values: NDArray, point: int, spike: float) -> bool:
        """Whether the value is higher than the sea that others saw could have grown."""
        for window in _WINDOWS:
            ends = self.ordered_seconds.searchsorted(self.seconds[point] + [-window, window + 1])
            others = self.order[slice(*ends)]
            others = others[(others != point) & ~np.isnan(values[others])]
            away = np.linalg.norm(self._places(others) - self._places(np.array([point])), axis=1)
            hours = np.abs(self.seconds[others] - self.seconds[point]) / 3600
            allowed = spike * (1 + hours / _HOURS + away / _KILOMETRES)
            if (away < _KILOMETRES).sum() >= 2:
                break
        near = allowed <= _ALIKE * np.fmin.reduce(allowed, initial=np.inf)
        return bool(near.any() and np.median((values[point] - values[others] - allowed)[near]) > 0)
