"""The grid of boxes that along-track points are binned into."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core import arguments

MAX_BOXES = 30_000_000  # a global grid of 0.05° has 26 million
MAX_OVERLAP = 10  # box size over grid step, along each axis


@dataclass(frozen=True)
class Axis:
    """Boxes of `size` degrees, centred on `count` cells of `step` degrees from `edge`."""

    edge: float
    step: float
    size: float
    count: int
    is_longitude: bool

    @property
    def centres(self) -> NDArray:
        return np.round(self.edge + self.step * (np.arange(self.count) + 0.5), 10)

    @property
    def margin(self) -> float:
        return (self.size - self.step) / 2

    @property
    def wraps(self) -> bool:
        return self.is_longitude and abs(self.count * self.step - 360) < 1e-6

    def boxes(self, degrees: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """For each point in each box: its position, the box, and degrees from the centre."""
        shifted = (
            degrees - self.edge + self.margin + 1e-9
        )  # a point on an edge goes to the east or north
        shifted = shifted % 360 if self.is_longitude else shifted
        last = np.floor(shifted / self.step).astype(np.int32)
        found = []
        for back in range(math.ceil(self.size / self.step - 1e-9)):
            box = last - back
            inside = shifted - box * self.step
            box = box % self.count if self.wraps else box
            points = np.flatnonzero((inside < self.size) & (box >= 0) & (box < self.count))
            found.append((points, box[points], inside[points] - self.size / 2))
        points, box, offset = (np.concatenate(parts) for parts in zip(*found, strict=True))
        return points, box, offset


def _pair(name: str, value: Any) -> tuple[float, float]:
    pair = value if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2:
        raise ValueError(f"{name} must be degrees, or a pair (latitude, longitude) of them.")
    return arguments.number(name, pair[0], 0, 180.001), arguments.number(name, pair[1], 0, 360.001)


def lay_out(
    latitude: NDArray, longitude: NDArray, resolution: Any, box: Any, bounds: Any
) -> tuple[Axis, Axis]:
    """Axes within `bounds`, or else on multiples of the step and just covering the points."""
    steps = _pair("resolution", resolution)
    sizes = steps if box is None else _pair("box", box)
    if any(size > MAX_OVERLAP * step for size, step in zip(sizes, steps, strict=True)):
        raise ValueError(
            f"box={box} is over {MAX_OVERLAP} times the resolution. Use a coarser grid."
        )
    if bounds is None:
        south, north = _snap(latitude.min(), min(latitude.max(), 90 - 1e-6), steps[0])
        west, east = _occupied_arc(longitude, steps[1])
    else:
        west, east, south, north = arguments.bounds(bounds)
        east += 360 * (east == west)  # all the way round
        if south == north:
            raise ValueError(f"bounds={bounds} holds no box. Put north above south.")
    rows = math.ceil((north - south) / steps[0] - 1e-9)
    columns = math.ceil((east - west) / steps[1] - 1e-9)
    if rows * columns > MAX_BOXES:
        raise ValueError(
            f"resolution={resolution} gives {rows * columns:,} boxes, over the limit of "
            f"{MAX_BOXES:,}. Use a coarser resolution, or smaller bounds=."
        )
    return Axis(south, steps[0], sizes[0], rows, False), Axis(
        west, steps[1], sizes[1], columns, True
    )


def _snap(low: float, high: float, step: float) -> tuple[float, float]:
    return math.floor(low / step + 1e-9) * step, (math.floor(high / step + 1e-9) + 1) * step


def _occupied_arc(longitude: NDArray, step: float) -> tuple[float, float]:
    """The shortest run of longitudes that holds every point, in the points' own convention."""
    is_signed = bool(longitude.min() < 0)
    occupied = np.flatnonzero(np.bincount((longitude % 360).astype(np.int16), minlength=360))
    gaps = np.diff(occupied, prepend=occupied[-1] - 360)
    if gaps.max() <= max(2 * step + 1, 30):
        west = -math.floor(180 / step + 1e-9) * step if is_signed else 0.0
        return west, west + 360
    start = (occupied[np.argmax(gaps)] + 180) % 360 - 180
    unwrapped = (longitude - start) % 360 + start
    west, east = _snap(unwrapped.min(), unwrapped.max(), step)
    return (west + 360, east + 360) if east <= 0 and not is_signed else (west, east)
