"""The one root finder: Newton's method kept inside a bracket."""

import math
from collections.abc import Callable
from typing import Any

from xrextremes.kernels.jit import inner


@inner
def guarded_step(proposal: float, low: float, high: float) -> float:
    """The proposal if it lies inside the bracket, and otherwise the bracket's middle."""
    return proposal if low < proposal < high else 0.5 * (low + high)


def root_finder(
    function: Callable[[Any, float], tuple[float, float]],
) -> Callable[[Any, float, float, float], float]:
    """Build `find(problem, start, low, high)` for an increasing function.

    `function(problem, x)` returns its value and its slope; a slope of NaN asks for bisection.
    The result is NaN if no root lies between `low` and `high`.
    """

    @inner
    def find(problem: Any, start: float, low: float, high: float) -> float:
        first_low, first_high = low, high
        x = guarded_step(start, low, high)
        for _ in range(200):
            value, slope = function(problem, x)
            if math.isnan(value):
                break
            if value == 0.0:
                return x
            proposal = x - value / slope
            precision = 1.0 + abs(x)
            if abs(proposal - x) < 1e-9 * precision and slope < math.inf:
                return proposal
            if value > 0.0:
                high = x
            else:
                low = x
            if high - low < 1e-13 * precision:
                return x if first_low < low and high < first_high else math.nan
            x = guarded_step(proposal, low, high)
        return math.nan

    return find
